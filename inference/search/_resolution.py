"""Whether a problem's means are exact enough at some points, and what to put in their place if they are not.

A search runs on cheap means: at the coarsest resolution, and with any joint tables of S expanded about one history.
The checks here hold those against dearer ones, which need no derivatives.

- Joint means that a finer resolution contradicts are *corrected*: multiplied by their ratio to the finer ones at the
  optimum. That ratio changes far more slowly than the means do, so every later descent keeps the coarse level's cost.
- An expansion that the true tables contradict is anchored again, at the optimum.
"""

import itertools
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsfs._cores import in_the_background, side_by_side
from jaxsfs._xla import UNOPTIMISED

from ..likelihood._common_form import as_compiled
from ..likelihood._feasibility import MOST_ENTRIES_THAT_ARE_CHEAP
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
    linear = yield from linearised(problem, points)
    others = means_at(problem.at_level(_level_of_the_check(problem)), points)
    return all(_agree(problem, means, other, tolerance) for means, other in zip(linear.means, others, strict=True))


def _level_of_the_check(problem: Problem) -> int:
    is_finest = problem.level + 1 >= problem.levels
    return problem.level - 1 if is_finest else max(problem.level + 1, problem.corrected_to, 1)


def corrected(problem: Problem, point: np.ndarray) -> Work[Problem | None]:
    """The problem with means that are resolved at the point: itself if they are already, and None if none can be."""
    linear = yield from linearised_at(problem, point)
    coarse = linear.means / problem.ratios

    @cache
    def exact_at(level: int) -> np.ndarray:
        return coarse if level == problem.level else means_at(problem.at_level(level), point[None])[0]

    # Each level is a program to compile. Level 0 is spared if the rough one already comes close to level 1.
    pairs = list(itertools.pairwise(range(max(problem.level, 0), problem.levels)))
    if problem.level == ROUGH_LEVEL:
        pairs.insert(0, (ROUGH_LEVEL, 1))
    for coarser, level in pairs:
        finer = exact_at(level)
        if _agree(problem, exact_at(coarser), finer, _GAIN_OF_A_LEVEL * RESOLVED):
            break
    else:
        return None

    if _agree(problem, linear.means, finer, RESOLVED):
        return problem
    ratios = _ratios(finer, coarse)
    if not _agree(problem, ratios * coarse, finer, RESOLVED / 2):
        return None
    return problem.corrected(ratios, level)


def _ratios(finer: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    ratios = np.divide(finer, coarse, out=np.ones(finer.shape), where=coarse > 0)
    return np.clip(ratios, 1 / _LARGEST_RATIO, _LARGEST_RATIO)


class Chart(NamedTuple):
    """Some points, and for each the same problem with its means corrected there."""

    points: np.ndarray
    problems: list[Problem]

    def nearest(self, point: np.ndarray) -> Problem:
        return self.problems[np.linalg.norm(self.points - point, axis=1).argmin()]


def chart_of(problem: Problem, points: np.ndarray) -> Work[Chart]:
    """Correct a joint problem at each of the points, to the resolution that `resolves` holds it against."""
    level = _level_of_the_check(problem)
    linear = yield from linearised(problem, points)
    ratios = _ratios(means_at(problem.at_level(level), points), linear.means / problem.ratios)
    return Chart(points, [problem.corrected(row, level) for row in ratios])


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


@np.errstate(invalid="ignore", over="ignore")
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
    compiled, axes = as_compiled(problem, has_derivatives=False)
    program, stacked = _compiler_of_means(compiled)(), devices.stack([compiled])

    def at(point: np.ndarray) -> np.ndarray:
        position = np.zeros((1, len(compiled.free)))
        position[:, axes] = point
        return np.asarray(program(stacked, position))[0]

    return np.array(side_by_side(at, list(points), devices.bytes_of(program)))


def compile_the_check(problem: Problem) -> None:
    """Have a spare core compile what the first check of a neutral joint problem needs, while the search is traced."""
    if not problem.is_joint or problem.has_selection:
        return
    compile_means = _compiler_of_means(as_compiled(problem.at_level(1), has_derivatives=False).problem)

    def prepare() -> None:
        compile_means()
        # The first log-likelihood loads SciPy.
        log_likelihood_of(problem.counts, problem.counts, problem.used)

    in_the_background(prepare)


def _compiler_of_means(problem: Problem) -> Callable[[], Any]:
    """Trace the program of the means, and give the function that compiles it."""
    is_small = len(problem.counts) <= MOST_ENTRIES_THAT_ARE_CHEAP and problem.level <= 1
    with devices.using(devices.in_use()[:1]):
        program = devices.traced(_means, devices.stack([problem]), np.zeros((1, len(problem.free))))
    # Such a program runs for less time than it would take to optimise.
    is_brief = is_small and problem.is_joint and not problem.has_selection
    return partial(program.compiled, UNOPTIMISED if is_brief else None)


def _means(problem: Problem, point: jax.Array) -> jax.Array:
    values = {}
    for parameter, coordinate in zip(problem.free, point, strict=True):
        values[parameter.name] = parameter.value(coordinate)
    return problem.means(values)
