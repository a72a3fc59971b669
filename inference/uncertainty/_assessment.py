"""All that is asked of the likelihood around the optimum of one step.

`wider_bounds` asks whether a default bound holds the fit back from a better optimum. If none need be moved, `assess`
asks two things side by side, so that their descents share the device:

- the interval of every quantity (`_rivals`, `_intervals`);
- whether a constant size fits about as well, by a likelihood-ratio test. The history's parameters then mean nothing.

With `intervals="refit"`, the ends of the closed intervals are then replaced by those of the percentile bootstrap.
"""

from functools import lru_cache
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from ..likelihood._poisson import chi_square_tail
from ..likelihood._problem import Problem
from ..likelihood._request import Request
from ..models._kinds import Kind
from ..models._parameters import FreeParameter
from ..runtime._progress import track
from ..runtime._work import Work, together
from ..search._descent import descend
from ..search._starts import ranked
from ._intervals import Intervals
from ._quantities import Quantities
from ._region import LOWER, OPTIMUM, UPPER, ConfidenceRegion
from ._rivals import intervals_of_all_peaks
from ._steps import FitStep

# The level of the test of a constant size, and the tolerance of its fit in log-likelihood.
_CONSTANT_SIZE_LEVEL, _CONSTANT_SIZE_TOLERANCE = 0.01, 1e-3
# A bound holds the fit back if there is an optimum within so many e-folds beyond it, and this much better for
# unlinked sites.
_REACH_BEYOND, _GAIN_BEYOND = 7.0, 0.5
# In e-folds. The wider bound leaves this much room beyond that optimum.
_ROOM_BEYOND = 2


class Assessment(NamedTuple):
    """What the likelihood says around the optimum of one step.

    Attributes:
        region: the points that were visited, and the rival peaks among them.
        intervals: those of all the quantities, with the parameters of any other step at their estimates.
        moot: the parameters that mean nothing, because a constant size fits about as well.
        wider_bounds: for each parameter at a default bound beyond which the fit is better, a bound that would do.
        failed_refits: how many fits to bootstraps did not converge.
    """

    region: ConfidenceRegion
    intervals: Intervals
    moot: list[str]
    wider_bounds: dict[str, float]
    failed_refits: int


def region_around(request: Request, step: FitStep, quantities: Quantities) -> ConfidenceRegion:
    """The region of a step that has free parameters, with no point yet but its optimum."""
    problem = step.problem
    # A default bound that has been widened still stands for 0 or infinity, so judge the bounds as they were asked for.
    as_asked = tuple(parameter for parameter in request.problem.free if parameter.name in problem.names)
    kinds = tuple(request.kinds[name] for name in problem.names)
    return ConfidenceRegion(
        problem,
        step.curvature,
        misfit=step.optima.ends.misfits[0],
        quantities=quantities,
        is_artificial=_artificial_bounds(as_asked, kinds),
        noise=step.noise,
    )


def assess(request: Request, step: FitStep, region: ConfidenceRegion, wider: dict[str, float]) -> Work[Assessment]:
    """Explore the step's region. `wider` is the answer of `wider_bounds`."""
    if step.optima.chart:
        yield from region.begin_with(step.optima.chart)
    questions: list[Work[Any]] = [
        intervals_of_all_peaks(region, step.optima, step.replicates, profile_all=request.intervals == "profile"),
        _moot_parameters(region),
    ]
    intervals, moot = yield from together(questions)

    failed_refits = 0
    if request.intervals == "refit" and step.replicates is not None:
        estimates, failed_refits = yield from _refit(region, intervals, step.replicates)
        intervals = _percentile_intervals(region, intervals, estimates)
    return Assessment(region, intervals, moot, wider, failed_refits)


# The rows of a batch all share one answer.
@lru_cache(maxsize=256)
def _artificial_bounds(free: tuple[FreeParameter, ...], kinds: tuple[Kind | None, ...]) -> np.ndarray:
    """By side and parameter, whether the bound can be reached and only stands for 0 or infinity."""
    is_artificial = np.zeros((2, len(free)), bool)
    for axis, (parameter, kind) in enumerate(zip(free, kinds, strict=True)):
        for side, bound in ((LOWER, parameter.lower), (UPPER, parameter.upper)):
            if kind and kind.stands_for_a_limit(bound):
                is_artificial[side, axis] = 0 < abs(bound) < np.inf
    return is_artificial


# The test of a constant size.


class ConstantSizeTest(NamedTuple):
    """The likelihood-ratio test of a constant size: a descent with the history's parameters held at one.

    Attributes:
        names: the free parameters of the history.
        is_held: marks them among all the free parameters.
        starts: of the descent.
        options: those of the descent, which hold them.
    """

    names: list[str]
    is_held: np.ndarray
    starts: np.ndarray
    options: dict[str, Any]

    def rejects(self, loss: float) -> bool:
        """Whether a constant size is rejected, if the descent ends with this loss for unlinked sites."""
        return chi_square_tail(2 * loss, len(self.names)) <= _CONSTANT_SIZE_LEVEL


def constant_size_test(problem: Problem, optima: np.ndarray) -> ConstantSizeTest | None:
    """The test for each row of `optima`, or None if the usual intervals tell as much.

    It is needed only where a constant size leaves some parameter without effect, as a size of 1 leaves its duration.
    """
    space, model = problem.space, problem.model
    names = [name for name in problem.names if name in model.names]
    constant = {name: value for name, value in model.constant.items() if name in names}
    if not constant or len(constant) == len(names):
        return None
    values = space.values(optima)
    for name, value in constant.items():
        values[..., problem.names.index(name)] = value
    starts = space.points(values)
    is_held = np.array([name in names for name in problem.names])
    options = {
        "lower": np.where(is_held, starts, space.lower),
        "upper": np.where(is_held, starts, space.upper),
        "tolerance": _CONSTANT_SIZE_TOLERANCE,
    }
    return ConstantSizeTest(names, is_held, starts, options)


def _moot_parameters(region: ConfidenceRegion) -> Work[list[str]]:
    """The parameters of the history, if the data fail to reject a constant size."""
    test = constant_size_test(region.problem, region.points[[OPTIMUM]])
    if test is None:
        return []
    descent = yield from descend(region.problem, test.starts, **test.options)
    loss = descent.misfits[0] - region.least_misfit
    directions = np.eye(len(test.is_held))[test.is_held]
    inflation = median(np.maximum(region.inflation(directions), 1.0).tolist())
    return [] if test.rejects(loss / inflation) else test.names


# Default bounds that hold the fit back.


def wider_bounds(region: ConfidenceRegion) -> Work[dict[str, float]]:
    """If the optimum is at artificial bounds, and there is a better one beyond them: bounds that would let it in."""
    problem = region.problem
    space = problem.space
    is_reached = region.artificial_bounds_reached(OPTIMUM)
    if not is_reached.any():
        return {}
    descent = yield from descend(
        problem,
        region.points[[OPTIMUM]],
        lower=space.lower - _REACH_BEYOND * is_reached[LOWER],
        upper=space.upper + _REACH_BEYOND * is_reached[UPPER],
    )
    point = descent.points[0]
    overshoots = point - space.within(point)
    # A descent that runs on and on stands for 0 or infinity as well as the bound does, and no wider bound would help.
    is_optimum = descent.converged[0] and np.abs(overshoots).max() < _REACH_BEYOND - 1
    inflation = max(region.inflation(np.eye(len(point))[is_reached.any(axis=0)]).max(), 1.0)
    is_better = region.least_misfit - descent.misfits[0] > _GAIN_BEYOND * inflation
    if not (is_optimum and is_better):
        return {}

    bounds = {}
    for parameter, coordinate, overshoot in zip(problem.free, point, overshoots, strict=True):
        if overshoot:
            bounds[parameter.name] = float(parameter.value(coordinate + _ROOM_BEYOND * np.sign(overshoot)))
    return bounds


# The percentile bootstrap.


def _refit(region: ConfidenceRegion, intervals: Intervals, replicates: np.ndarray) -> Work[tuple[np.ndarray, int]]:
    """The optimum of each replicate, and the number of them that did not converge."""
    # On a flat ridge a refit would stay where it starts, so it starts from the ends of loose intervals too.
    optimum = region.points[OPTIMUM]
    is_far = np.abs(intervals.far_points - optimum).max(axis=1, initial=0) > 1
    starts = np.vstack([optimum, np.unique(intervals.far_points[is_far], axis=0)])
    problems = (region.problem.with_counts(np.maximum(counts, 0)) for counts in replicates)
    with track("Refitting the bootstraps", total=len(replicates)):
        descents = yield from together(descend(problem, starts) for problem in problems)
    refits = [ranked(ends) for ends in descents]
    estimates = np.array([refit.points[0] for refit in refits])
    failures = sum(not refit.converged[0] for refit in refits)
    return estimates, failures


def _percentile_intervals(region: ConfidenceRegion, intervals: Intervals, estimates: np.ndarray) -> Intervals:
    """The central 95% of each quantity over the replicates' `estimates`, in place of the closed `intervals`."""
    space = region.problem.space
    parameters = space.values(estimates)
    values = region.measure(estimates)
    columns = np.arange(values.shape[1])
    # Of the usual definitions of a quantile, Weibull's, at rank p (n + 1), covers at the stated rate with few
    # replicates. It lies `share` of the way from one replicate to the next.
    rank, share = divmod(max(0.025 * (len(estimates) + 1) - 1, 0.0), 1)
    ascending = np.argsort(values, axis=0)
    percentiles = []
    for order in (ascending, ascending[::-1]):
        outer, inner = order[int(rank)], order[int(rank) + 1]
        # Interpolate the parameters, so that a function of one parameter has the image of that one's interval.
        between = space.points((1 - share) * parameters[outer] + share * parameters[inner])
        least, greatest = np.sort([values[outer, columns], values[inner, columns]], axis=0)
        percentiles.append(np.clip(region.measure(between).diagonal(), least, greatest))

    # What the likelihood leaves open keeps the limit that the likelihood gives.
    is_open = intervals.is_open.any(axis=0)
    varies = np.ptp(values, axis=0) > 0
    return intervals._replace(
        ends=np.where(is_open, intervals.ends, percentiles),
        errors=np.where(varies, values.std(axis=0, ddof=1), 0.0),
        is_profiled=intervals.is_profiled & is_open,
    )
