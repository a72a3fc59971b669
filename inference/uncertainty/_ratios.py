"""Ratios that are free of N0, for a fit whose data do not determine it.

After an old split or an old change of size, the ancestor leaves little trace. Every size and time is measured in its
size, and so is lost with it, though their ratios to a later size may be known well. This module decides whether a fit
needs such ratios, and which size is their *reference*. `Quantities` computes them.

The need is judged twice. The curvature foretells it before the intervals are found, which usually spares finding them
a second time. The intervals themselves then decide whether the ratios are shown.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..likelihood._request import Request
from ._curvature import standard_errors
from ._quantities import PARAMETERS, RATIOS, Quantities, Quantity
from ._region import DIFFERENCE_STEP
from ._steps import FitStep

# In e-folds. With a larger error by the curvature, a parameter may well prove not to be determined.
_LOOSE_ERROR = 0.5
# An interval that spans more than this factor tells little, though a bound of the user's may close it.
_WIDEST_FACTOR = 100.0
# The reference is the first size whose ratios have errors within this factor of those of the best.
_NEARLY_AS_GOOD = 2.0


def quantities_of(
    request: Request, values: Mapping[str, float], with_band: bool, step: FitStep, with_ratios: bool
) -> Quantities:
    """The quantities of a fit whose history is that of `step`, with ratios if they are asked for or foretold."""
    errors = np.sqrt(np.abs(step.curvature.covariance.diagonal()))
    is_loose = dict(zip(step.problem.names, (errors > _LOOSE_ERROR).tolist(), strict=True))
    reference = None
    if with_ratios or _has_lost_N0(request, is_loose):
        reference = _choose_reference(request, values, step)
    return Quantities(request, values, with_band, reference)


def needs_ratios(request: Request, rows: Mapping[Quantity, Any]) -> bool:
    """Whether the rows of a fit or a posterior show that N0 is not determined, or hardly so."""
    is_loose = {quantity.name: _is_loose(row) for quantity, row in rows.items() if quantity.table == PARAMETERS}
    return _has_lost_N0(request, is_loose)


def shows_ratios(request: Request, rows: Mapping[Quantity, Any]) -> bool:
    """Whether the ratios among the rows are needed, and any of them is determined."""
    is_any_determined = any(row.determined for quantity, row in rows.items() if quantity.table == RATIOS)
    return is_any_determined and needs_ratios(request, rows)


def _is_loose(row: Any) -> bool:
    if not row.determined:
        return True
    if row.interval is None:
        return False
    low, high = row.interval
    return high > _WIDEST_FACTOR * low


def _has_lost_N0(request: Request, is_loose: Mapping[str, bool]) -> bool:
    """Whether θ is loose, or else every size is, as when drift alone tells of the time since a split.

    `is_loose` has an entry for each free parameter.
    """
    model = request.problem.model
    is_history_held = is_loose.keys().isdisjoint(model.names)
    # A graph's sizes are in individuals already, and the band tells those of a model with a penalty.
    if model.N0 or model.penalty or is_history_held:
        return False
    if is_loose.get("theta"):
        return True
    sizes_are_loose = []
    for name, kind in model.kinds.items():
        if kind and kind.unit == "size" and name in is_loose:
            sizes_are_loose.append(is_loose[name])
    return bool(sizes_are_loose) and all(sizes_are_loose)


def _choose_reference(request: Request, values: Mapping[str, float], step: FitStep) -> str | None:
    """The size in which to measure the others and the times: the first whose ratios are about the best determined.

    Each size is judged by the median standard error of the logarithms of its ratios, by the delta method.
    """
    space = step.problem.space
    optimum = step.curvature.point
    offsets = DIFFERENCE_STEP * np.eye(len(optimum))
    nearby_points = space.within(np.concatenate([optimum + offsets, optimum - offsets]))
    nearby = dict(zip(space.names, space.values(nearby_points).T, strict=True))
    sizes, times = Quantities(request, values, with_band=False).sizes_and_times(nearby)
    if not sizes:
        return None
    # The mutation rate is a scale too: θ times a size is free of N0.
    inverse_theta = 1 / nearby.get("theta", np.ones(len(nearby_points)))

    errors = {}
    for name, size in sizes.items():
        others = [column for other, column in (sizes | times).items() if other != name]
        with np.errstate(all="ignore"):
            log_ratios = np.log(np.array([inverse_theta, *others]) / size)
        above, below = np.split(log_ratios, 2, axis=1)
        slopes = np.nan_to_num((above - below) / (2 * DIFFERENCE_STEP), posinf=0, neginf=0)
        errors[name] = np.median(standard_errors(step.curvature.covariance, slopes))
    least_error = min(errors.values())
    return next(name for name, error in errors.items() if error <= _NEARLY_AS_GOOD * least_error)
