"""Whether a problem's means are exact enough at some points, and what to put in their place if they are not.

A search runs on cheap means: at the coarsest resolution, and with any joint tables of S expanded about one history.
The checks here hold those against dearer ones, which need no derivatives.

- Joint means that a finer resolution contradicts are *corrected*: multiplied by their ratio to the finer ones at the
  optimum. That ratio changes far more slowly than the means do, so every later descent keeps the coarse level's cost.
- An expansion that the true tables contradict is anchored again, at the optimum.
"""

from functools import partial

import jax
import numpy as np

from jaxsfs._cores import side_by_side

from ..likelihood._poisson import log_likelihood_of
from ..likelihood._problem import ROUGH_LEVEL, Problem
from ..runtime import _devices as devices
from ..runtime._work import Work
from ._descent import linearised, linearised_at

# In log-likelihood: the error that a resolution may leave at the optimum, and far out in an interval or a posterior.
RESOLVED = 0.005
RESOLVED_FAR_OUT = 0.1
# The same for an expansion, far out. It moves the end of an interval by under the 10% that a Wald interval may be out.
EXPANDED_FAR_OUT = 0.35
# Each level of the joint engine has about this many times less error than the one before, or better.
_GAIN_OF_A_LEVEL = 15
# Added to a mean count before dividing by it.
_NEGLIGIBLE_MEAN = 1e-6
# A mean that is out by more than this factor has no error that a ratio could carry to other points.
_LARGEST_RATIO = 2.0


def resolves(problem: Problem, points: np.ndarray, tolerance: float) -> Work[bool]:
    """Whether a finer resolution agrees with the problem's own means at all `points`, to `tolerance`.

    It is the next, or the one to which they are corrected. The finest is held against the one before it.
    """
    if problem.levels == 1:
        return True
    is_finest = problem.level + 1 >= problem.levels
    level = problem.level - 1 if is_finest else max(problem.level + 1, problem.corrected_to, 1)
    linear = yield from linearised(problem, points)
    others = means_at(problem.at_level(level), points)
    return all(_agree(problem, means, other, tolerance) for means, other in zip(linear.means, others, strict=True))


def corrected(problem: Problem, point: np.ndarray) -> Work[Problem | None]:
    """The problem with means that are resolved at the point: itself if they are already, and None if none can be."""
    linear = yield from linearised_at(problem, point)
    coarse = linear.means / problem.ratios

    def exact_at(level: int) -> np.ndarray:
        return coarse if level == problem.level else means_at(problem.at_level(level), point[None])[0]

    level = max(problem.level, 0)
    if problem.level == ROUGH_LEVEL:
        # Each is a program to compile.
        fine, finer = side_by_side(exact_at, [level, level + 1])
    else:
        fine, finer = exact_at(level), exact_at(level + 1)
    while not _agree(problem, fine, finer, _GAIN_OF_A_LEVEL * RESOLVED):
        level += 1
        if level + 1 >= problem.levels:
            return None
        fine, finer = finer, exact_at(level + 1)

    if _agree(problem, linear.means, finer, RESOLVED):
        return problem
    ratios = np.divide(finer, coarse, out=np.ones(len(finer)), where=coarse > 0)
    ratios = np.clip(ratios, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
    if not _agree(problem, ratios * coarse, finer, RESOLVED / 2):
        return None
    return problem.corrected(ratios, level + 1)


def expansion_holds(problem: Problem, points: np.ndarray, tolerance: float) -> Work[bool]:
    """Whether the true tables agree with the problem's expansion, at the `points` that are furthest in the history."""
    if problem.expansion is None:
        return True
    axes = [problem.names.index(parameter.name) for parameter in problem.expansion.parameters]
    furthest = np.union1d(points[:, axes].argmin(axis=0), points[:, axes].argmax(axis=0))
    linear = yield from linearised(problem, points[furthest])
    for point, means in zip(points[furthest], linear.means, strict=True):
        exact = yield from linearised_at(problem.anchored_at(problem.space.named(point), keeps_slopes=True), point)
        if not _agree(problem, means, exact.means, tolerance):
            return False
    return True


def _agree(problem: Problem, means: np.ndarray, others: np.ndarray, tolerance: float) -> bool:
    """Whether two sets of means agree in log-likelihood: for these counts and, on average, for counts drawn anew."""
    log_likelihood = log_likelihood_of(means, problem.counts, problem.used)
    change = log_likelihood_of(others, problem.counts, problem.used) - log_likelihood
    # The Kullback–Leibler divergence between the two sets of Poisson counts, to second order.
    expected_change = problem.used @ ((means - others) ** 2 / (means + others + _NEGLIGIBLE_MEAN))
    # Written so that a NaN disagrees.
    return bool(abs(change) <= tolerance and expected_change <= tolerance)


def means_at(problem: Problem, points: np.ndarray) -> np.ndarray:
    """The means alone at each row of `points`, which compile far faster than a descent."""
    with devices.using(devices.in_use()[:1]):
        arguments = devices.stack([problem]), points[:1]
        program = devices.compiled(_means, *arguments)
        rows = side_by_side(partial(_run, program, arguments[0]), list(points), devices.bytes_of(program))
    return np.array(rows)


def _run(program: jax.stages.Compiled, problems: Problem, point: np.ndarray) -> np.ndarray:
    return np.asarray(program(problems, point[None]))[0]


def _means(problem: Problem, point: jax.Array) -> jax.Array:
    values = {}
    for parameter, coordinate in zip(problem.free, point, strict=True):
        values[parameter.name] = parameter.value(coordinate)
    return problem.means(values)
