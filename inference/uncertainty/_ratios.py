"""Ratios that are free of N0, for a fit whose data do not determine it.

After an old split or an old change of size, the ancestor leaves little trace. Every size and time is measured in its
size, and so is lost with it, though their ratios to a later size may be known well.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..likelihood._request import Request
from ._quantities import PARAMETERS, RATIOS, Quantities, Quantity
from ._steps import Step

# In e-folds. With a larger error by the curvature, a parameter may well prove not to be determined.
_LOOSE_ERROR = 0.5
# An interval that spans more than this factor tells little, though a bound of the user's may close it.
_WIDEST_FACTOR = 100.0
# The reference is the first size whose ratios have errors within this factor of those of the best.
_NEARLY_AS_GOOD = 2.0
# In coordinates, for the slopes of the ratios.
_DIFFERENCE = 1e-5


def quantities_of(
    request: Request, values: Mapping[str, float], with_band: bool, step: Step, with_ratios: bool
) -> Quantities:
    """The quantities of a fit whose history is that of `step`.

    They have ratios if those are asked for, or if the curvature foretells the need. That spares a second survey.
    """
    errors = np.sqrt(np.abs(step.curvature.covariance.diagonal()))
    is_loose = dict(zip(step.problem.names, (errors > _LOOSE_ERROR).tolist(), strict=True))
    is_wanted = with_ratios or _has_lost_its_unit(request, is_loose)
    return Quantities(request, values, with_band, _reference(request, values, step) if is_wanted else None)


def needs_ratios(request: Request, rows: Mapping[Quantity, Any]) -> bool:
    """Whether the rows of a fit or a posterior show that N0 is not determined, or hardly so."""
    is_loose = {key.name: _is_loose(row) for key, row in rows.items() if key.table == PARAMETERS}
    return _has_lost_its_unit(request, is_loose)


def _is_loose(row: Any) -> bool:
    if not row.determined:
        return True
    return row.interval is not None and row.interval[1] > _WIDEST_FACTOR * row.interval[0]


def shows_ratios(request: Request, rows: Mapping[Quantity, Any]) -> bool:
    """Whether the ratios among the rows are needed, and tell something."""
    is_telling = any(row.determined for key, row in rows.items() if key.table == RATIOS)
    return is_telling and needs_ratios(request, rows)


def _has_lost_its_unit(request: Request, is_loose: Mapping[str, bool]) -> bool:
    """Whether θ is loose, or else every size is, as when drift alone tells of the time since a split."""
    model = request.problem.model
    # A graph's sizes are in individuals already, and the band tells those of a model with a penalty.
    if model.N0 or model.penalty or not set(model.names) & set(is_loose):
        return False
    sizes = [name for name, kind in model.kinds.items() if kind and kind.unit == "size" and name in is_loose]
    return is_loose.get("theta", False) or (bool(sizes) and all(is_loose[name] for name in sizes))


def _reference(request: Request, values: Mapping[str, float], step: Step) -> str | None:
    """The size in which to measure the others and the times: the first whose ratios are about the best determined."""
    space, point = step.problem.space, step.curvature.point
    steps = _DIFFERENCE * np.eye(len(point))
    near = space.values(space.within(np.concatenate([point + steps, point - steps])))
    plain = Quantities(request, values, with_band=False)
    sizes, times = plain.sizes_and_times(dict(zip(space.names, near.T, strict=True)))
    if not sizes:
        return None
    # The mutation rate is a scale too: θ times a size is free of N0.
    theta = near[:, space.names.index("theta")] if "theta" in space.names else np.ones(len(near))
    errors = {}
    for name, size in sizes.items():
        others = [column for other, column in (sizes | times).items() if other != name]
        with np.errstate(all="ignore"):
            above, below = np.split(np.log(np.array([1 / theta, *others]) / size), 2, axis=1)
        slopes = np.nan_to_num((above - below) / (2 * _DIFFERENCE), posinf=0, neginf=0)
        errors[name] = np.median(np.sqrt(np.abs((slopes @ step.curvature.covariance * slopes).sum(axis=1))))
    return next(name for name, error in errors.items() if error <= _NEARLY_AS_GOOD * min(errors.values()))
