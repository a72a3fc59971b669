"""The steps of a fit, and how their errors combine. Most fits have one step.

A fit in two steps takes the history from the neutral sites, and then holds it while it fits selection. An error in the
history shifts the means of the selected sites, which acts as the opposite shift in their counts would. So the second
step sees the first one's error, to first order, as more noise in its counts (`step_at`).

Each step then gives every quantity an interval, with the other step's parameters at their estimates. The counts of
fixed differences are one more source of error. `combined_intervals` makes one interval of them all.
"""

from typing import NamedTuple

import numpy as np

from ..likelihood._problem import Problem
from ..likelihood._request import Request
from ..runtime._work import Work, together
from ..search._descent import linearised_at
from ..search._optimise import Optima
from ._curvature import Z_95, Curvature
from ._intervals import Intervals
from ._noise import Noise, curvature_with_noise
from ._quantities import MAGNITUDE, Quantities
from ._region import SIGNS

# In coordinates, for the slope of one step's means in the parameters of an earlier one.
_HISTORY_DIFFERENCE = 1e-4
# In standard errors, for the slope of each quantity in a ratio of substitutions.
_DIVERGENCE_DIFFERENCE = 1e-4


class FitStep(NamedTuple):
    """One step of a fit, at its optimum.

    Attributes:
        optima: where its search ended.
        curvature: at the best of those.
        replicates: the bootstraps as it sees them: in the second step, less what the first one makes of each.
        noise: that of the replicates, or else what the first step's error adds to Poisson counts. None if neither.
        moves: in a fit of two steps, how the estimates move with each source of noise that the steps share. Each source
            has a row, and each coordinate a column. So one step's `moves.T @` another's is their covariance.
    """

    optima: Optima
    curvature: Curvature
    replicates: np.ndarray | None
    noise: Noise | None
    moves: np.ndarray | None

    @property
    def problem(self) -> Problem:
        return self.optima.problem


def step_at(request: Request, optima: Optima, first: FitStep | None) -> Work[FitStep]:
    """The step whose search ended at `optima`. `first` is the step before it, if there is one."""
    problem = optima.problem
    point = optima.ends.points[0]
    linear = yield from linearised_at(problem, point)
    replicates = request.replicates_of(problem)

    noise = None
    if first and first.moves is not None and first.problem.free:
        axes = range(len(first.problem.free))
        slopes = yield from together(_slope_of_means(request, first, axis, problem, point) for axis in axes)
        carried = -first.moves @ np.array(slopes)
        if replicates is None:
            noise = Noise(carried, has_poisson=True)
        else:
            # A replicate with more sites has a larger θ too. Holding θ would put that noise down to selection.
            replicates = replicates + np.sqrt(len(replicates) - 1) * carried
    if replicates is not None:
        noise = Noise.of_replicates(replicates)
    elif request.overlap > 1:
        noise = Noise(np.zeros((0, len(problem.counts))), has_poisson=True, overlap=request.overlap)
    curvature = curvature_with_noise(problem, point, linear, replicates, noise)

    moves = None
    if request.two_step and noise:
        moves = curvature.influence(problem, noise.deviations)
    elif request.two_step and not first:
        # With Poisson counts, the sources of noise are the principal axes of the history's own covariance.
        variances, principal_axes = np.linalg.eigh(curvature.covariance)
        moves = (principal_axes * np.sqrt(np.abs(variances))).T
    return FitStep(optima, curvature, replicates, noise, moves)


def _slope_of_means(
    request: Request, first: FitStep, axis: int, problem: Problem, point: np.ndarray
) -> Work[np.ndarray]:
    """The slope of the problem's means at `point`, in one coordinate of the first step.

    A central difference needs no program that the fit has not compiled already.
    """
    space = first.problem.space
    optimum = first.curvature.point
    offset = _HISTORY_DIFFERENCE * np.eye(len(optimum))[axis]
    above = space.within(optimum + offset)
    below = space.within(optimum - offset)
    whole = request.problem.at_level(problem.level)
    at_above, at_below = yield from together(
        linearised_at(whole.part(problem.classes, space.named(history)), point) for history in (above, below)
    )
    return (at_above.means - at_below.means) / (above - below)[axis]


class StepError(NamedTuple):
    """What one step gives every quantity.

    Attributes:
        intervals: with the parameters of any other step at their estimates.
        moves: how each quantity moves with each shared source of noise, by source and column. None for a lone step.
    """

    intervals: Intervals
    moves: np.ndarray | None


def combined_intervals(quantities: Quantities, by_step: list[StepError | None]) -> Intervals:
    """One interval for each quantity, from the steps, the divergence and the units. A held step has None."""
    from_the_data = _of_the_data(quantities, by_step)
    return _with_uncertain_units(quantities, from_the_data) if quantities.uncertain_units else from_the_data


def _with_uncertain_units(quantities: Quantities, intervals: Intervals) -> Intervals:
    """Add the error of the mutation rate and of the generation time, of which the data say nothing.

    A prior is one more independent error. A range is not: the interval spans what every value in it would give.
    """
    estimates = quantities.values
    for name, uncertainty in sorted(quantities.uncertain_units.items(), key=lambda item: item[1].is_bounded):
        reach = np.inf if uncertainty.is_bounded else Z_95
        ends = np.sort(quantities({name: uncertainty.at(np.array([-reach, reach])) / uncertainty.centre}), axis=0)
        errors = (ends[1] - ends[0]) / (2 * Z_95)
        alone = Intervals(ends, np.zeros(ends.shape, bool), errors, np.zeros(len(errors), bool), np.zeros(0))
        combined = _in_quadrature(quantities, [intervals, alone])
        if uncertainty.is_bounded:
            with np.errstate(all="ignore"):
                by_factor = intervals.ends * ends / estimates
            by_difference = intervals.ends + ends - estimates
            combined = combined._replace(ends=np.where(_has_logarithm(quantities), by_factor, by_difference))
        is_moved = ends[0] < ends[1]
        intervals = combined._replace(ends=np.where(is_moved, combined.ends, intervals.ends))
    return intervals


def _of_the_data(quantities: Quantities, by_step: list[StepError | None]) -> Intervals:
    sources = [error.intervals for error in by_step if error] + _intervals_from_divergence(quantities)
    if len(sources) == 1:
        return sources[0]
    independent = _in_quadrature(quantities, sources)
    first, *later = by_step
    if not later or first is None or first.moves is None:
        return independent
    later_moves = [error.moves for error in later if error and error.moves is not None]
    return _with_covariance_of_steps(quantities, independent, first.moves, later_moves)


def _intervals_from_divergence(quantities: Quantities) -> list[Intervals]:
    """The intervals that each class's fixed differences alone would give. They are no part of the likelihood."""
    deviates = np.array([-Z_95, Z_95, -_DIVERGENCE_DIFFERENCE, _DIVERGENCE_DIFFERENCE])
    sources = []
    for name, divergence in quantities.divergences.items():
        if not divergence.is_informative:
            continue
        low, high, below, above = quantities({name: divergence.ratio * np.exp(divergence.error * deviates)})
        ends = np.sort([low, high], axis=0)
        sources.append(
            Intervals(
                ends=ends,
                is_open=np.zeros(ends.shape, bool),
                errors=np.abs(above - below) / (2 * _DIVERGENCE_DIFFERENCE),
                is_profiled=np.zeros(len(low), bool),
                far_points=np.zeros(0),
            )
        )
    return sources


def _in_quadrature(quantities: Quantities, sources: list[Intervals]) -> Intervals:
    """Combine independent errors. On each side, the squares of the ends' distances add: for a magnitude, in logs."""
    estimates = quantities.values
    shape = (2, len(estimates))
    squares, log_squares, variances = np.zeros(shape), np.zeros(shape), np.zeros(len(estimates))
    is_open, is_profiled = np.zeros(shape, bool), np.zeros(len(estimates), bool)
    with np.errstate(all="ignore"):
        for source in sources:
            squares += (source.ends - estimates) ** 2
            log_squares += np.log(source.ends / estimates) ** 2
            variances += source.errors**2
            is_open |= source.is_open
            is_profiled |= source.is_profiled
        by_difference = estimates + np.sqrt(squares) * SIGNS
        by_factor = estimates * np.exp(np.sqrt(log_squares) * SIGNS * np.sign(estimates))
    return Intervals(
        ends=np.where(_has_logarithm(quantities), by_factor, by_difference),
        is_open=is_open,
        errors=np.sqrt(variances),
        is_profiled=is_profiled,
        far_points=np.zeros(0),
    )


def _with_covariance_of_steps(
    quantities: Quantities, independent: Intervals, first_moves: np.ndarray, later_moves: list[np.ndarray]
) -> Intervals:
    """Correct the quantities that follow from two steps at once, as s does from S and θ, for their covariance.

    Each interval is stretched about its estimate by as much as its standard error changes.
    """
    estimates = quantities.values
    variances = independent.errors**2
    for moves in later_moves:
        variances = variances + 2 * (first_moves * moves).sum(axis=0)
    errors = np.sqrt(np.abs(variances))
    with np.errstate(all="ignore"):
        stretch = errors / independent.errors
        by_factor = estimates * (independent.ends / estimates) ** stretch
        by_difference = estimates + (independent.ends - estimates) * stretch
    stretched = np.where(_has_logarithm(quantities), by_factor, by_difference)
    # The covariance is of first order, and says nothing of where an open interval ends.
    is_changed = (variances != independent.errors**2) & ~independent.is_open.any(axis=0)
    return independent._replace(ends=np.where(is_changed, stretched, independent.ends), errors=errors)


def _has_logarithm(quantities: Quantities) -> np.ndarray:
    is_magnitude = np.array([quantity.scale == MAGNITUDE for quantity in quantities.all], bool)
    return is_magnitude & (quantities.values != 0)
