"""How well a planned study would determine each number, from the Fisher information at supposed values.

That is the curvature of the log-likelihood when the counts are their own means. It takes one Jacobian, and no fit.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..likelihood._request import make_request
from ..likelihood._simulate import Chromosomes, simulate
from ..likelihood._units import Units
from ..models._histories import Choice
from ..models._selection import Selected
from ..runtime import _accelerators as accelerators
from ..runtime import _devices as devices
from ..runtime._work import run
from ..search._descent import linearised_at
from ..uncertainty._curvature import Z_95, curvature_at, standard_errors
from ..uncertainty._quantities import MAGNITUDE, PARAMETERS, SHARE, Quantities, Quantity
from ..uncertainty._region import ConfidenceRegion
from ..uncertainty._rows import Estimate

# The name of the class of sites that a `dfe` adds.
_SELECTED = "selected"
# In e-folds. With a larger error, the likelihood is too far from quadratic for its curvature to say how large.
_LARGEST_ERROR = 0.5


def power(
    model: Choice,
    n: Chromosomes,
    parameters: Mapping[str, float],
    *,
    fixed: Mapping[str, float] | None = None,
    folded: bool = False,
    dfe: str | Callable[..., Any] | None = None,
    theta_ratio: float | None = None,
    units: Units | None = None,
) -> dict[str, Estimate]:
    """The error that a fit would give each number, if these values were true and the sites unlinked.

    Args:
        model: a history, as for `fit`.
        n: the planned sample, as for `simulate`.
        parameters: the supposed value of `theta`, of each parameter that would be fitted, and of any `misid`.
        fixed: the value of each parameter that would be held.
        folded: whether minor alleles would be counted.
        dfe: the model of a second class of sites, which is under selection. Its parameters are named as in
            "selected.shape".
        theta_ratio: that class's θ over the neutral θ.
        units: also give N0, and the numbers in individuals, generations and years.

    Returns:
        An `Estimate` for each row that a fit would have, in its units. One whose error passes half its value is not
        `determined`.

    Example:
        >>> round(power("constant", 4, {"theta": 600})["theta"].se)
        18
    """
    if not isinstance(parameters, Mapping):
        raise ValueError('parameters takes values by name, as in {"nu": 2.0, "tau": 0.1, "theta": 1000.0}.')
    if (dfe is None) != (theta_ratio is None):
        raise ValueError("A selected class needs both --dfe (dfe=) and --theta-ratio (theta_ratio=).")
    values = {**parameters, **(fixed or {})}
    of_the_class = {name: value for name, value in values.items() if name.startswith(f"{_SELECTED}.")}
    of_the_history = {name: value for name, value in values.items() if name not in of_the_class}
    data = simulate(model, n, of_the_history, folded=folded, expected=True)

    selected = []
    if dfe is not None and theta_ratio is not None:
        short = {name.removeprefix(f"{_SELECTED}."): value for name, value in of_the_class.items()}
        if "misid" in values:
            values.setdefault(f"{_SELECTED}.misid", values["misid"])
        if "theta" in of_the_history:
            short["theta"] = theta_ratio * of_the_history["theta"]
        means = simulate(model, n, of_the_history | short, dfe=dfe, folded=folded, expected=True)
        selected.append(Selected(_SELECTED, means, theta_ratio, dfe))

    with devices.using(devices.find(accelerators.suited_to(0, "auto"))[:1]):
        has_misid = "misid" in values
        # A plain function's numbers have no kinds, and so no bounds. Any will do that hold the value.
        bounds = {name: _around(value) for name, value in parameters.items() if callable(model) and name != "theta"}
        request = make_request(
            data,
            model,
            selected=selected,
            misid=has_misid,
            inbreeding="F" in parameters or "F1" in parameters,
            auto_mask=False,
            unlinked=True,
            units=units,
            fixed=fixed,
            bounds={name: ends for name, ends in bounds.items() if name != "misid"},
        )
        problem = request.problem
        if problem.model.time_units == "relative":
            raise ValueError("A demes graph needs a mutation rate here, so that its values have their own units.")
        values = {**problem.model.guess, **values, **problem.fixed}
        point = problem.space.point_of(values)
        if not np.allclose(problem.space.values(point), [values[name] for name in problem.names]):
            raise ValueError("A value lies outside the bounds of its parameter, so no fit could find it.")
        if problem.can_be_expanded:
            problem = problem.anchored_at(values)
        else:
            problem = problem.at_level(problem.level)

        curvature = curvature_at(problem, point, run(linearised_at(problem, point)), replicates=None)
        quantities = Quantities(request, values, with_band=False)
        region = ConfidenceRegion(problem, curvature, 0.0, quantities, np.zeros((2, len(point)), bool), noise=None)
        errors = standard_errors(curvature.covariance, region.slopes(0))

    rows = {}
    for quantity, value, error in zip(quantities.all, quantities.values.tolist(), errors.tolist(), strict=True):
        is_of_the_class = quantity.table == _SELECTED
        rows[f"{_SELECTED}.{quantity.name}" if is_of_the_class else quantity.name] = _row(quantity, value, error)
    return rows


def _around(value: float) -> tuple[float, float]:
    return (value / 1e3, value * 1e3) if value > 0 else (10 * value - 1, 1.0)


def _row(quantity: Quantity, value: float, error: float) -> Estimate:
    """The Wald interval, which for a magnitude is symmetric in its logarithm."""
    if not error and quantity.table != PARAMETERS:
        return Estimate.held(value)
    if quantity.scale == MAGNITUDE:
        if not error <= _LARGEST_ERROR * abs(value):
            return Estimate.undetermined(value)
        low, high = sorted(value * math.exp(z * error / value) for z in (-Z_95, Z_95))
    else:
        low, high = value - Z_95 * error, value + Z_95 * error
    if quantity.scale == SHARE:
        low, high = max(low, 0.0), min(high, 1.0)
    return Estimate(value, error, (low, high))
