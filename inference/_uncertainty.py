"""Standard errors and intervals from the Fisher information."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._parameters import Parameter
from ._problem import Problem
from ._results import Estimate
from ._search import linearise

_Z_95 = 1.959963984540054
# An interval wider than this factor on each side says nothing, and the quadratic behind it has long failed.
_WIDEST_FACTOR = 100.0
# A direction without information gets this many e-folds, or ranges, of error and not a singular matrix.
_ERROR_WITHOUT_INFORMATION = 100.0


class Errors(NamedTuple):
    estimates: dict[str, Estimate]
    means: np.ndarray
    warnings: list[str]


@jax.jit
def _means_and_information(problem: Problem, values: Array) -> tuple[Array, Array]:
    def means_at(values: Array) -> Array:
        return problem.means({p.name: value for p, value in zip(problem.free, values, strict=True)})

    return means_at(values), linearise(problem, means_at, values).information


def fisher_errors(problem: Problem, values: dict[str, float]) -> Errors:
    free = problem.free
    means, information = jax.device_get(_means_and_information(problem, jnp.array([values[p.name] for p in free])))
    units = np.array([values[p.name] if p.logarithmic else min(p.upper - p.lower, 1e6) for p in free])
    scaled = information * np.outer(units, units)
    scaled += np.diag(_ERROR_WITHOUT_INFORMATION**-2 + 1e-15 * np.diag(scaled))
    errors = units * np.sqrt(np.abs(np.diag(np.linalg.inv(scaled))))
    estimates = {p.name: _estimate(p, values[p.name], float(se)) for p, se in zip(free, errors, strict=True)}

    warnings = [
        f"{p.name} is at its bound of {bound:g}, so the errors and intervals are only a rough guide."
        for p in free
        for bound in (p.lower, p.upper)
        if math.isclose(values[p.name], bound, rel_tol=1e-6, abs_tol=1e-12)
    ]
    if loose := [name for name, estimate in estimates.items() if estimate.se is None]:
        warnings.append(
            f"The data do not pin down {', '.join(loose)}: very different values fit about as well. "
            "Choose a simpler model, or fix a parameter."
        )
    return Errors(estimates, means, warnings)


def _estimate(parameter: Parameter, value: float, se: float) -> Estimate:
    margin = _Z_95 * se
    if parameter.logarithmic and margin < value * math.log(_WIDEST_FACTOR):
        low, high = value * math.exp(-margin / value), value * math.exp(margin / value)
    elif not parameter.logarithmic and margin < min(parameter.upper - parameter.lower, 1e6):
        low, high = value - margin, value + margin
    else:
        return Estimate(value, None, None)
    return Estimate(value, se, (max(low, parameter.lower), min(high, parameter.upper)))
