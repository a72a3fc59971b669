"""Other peaks of the likelihood that the data cannot tell from the highest. The intervals span those of each.

A **rival** is an optimum of the search that

- lies clearly outside a closed parameter interval of the highest peak, and of each rival before it;
- is tied with the highest peak, as two models are in `compare`, or is within the cutoff of an interval; and
- is parted from that peak by a valley, and so is not just a start that stalled on a shelf.

Each rival gets intervals of its own, with losses counted from its own height. Every reported interval then runs from
the lowest of its ends to the highest, and is open on any side on which one of them is.
"""

import numpy as np

from ..runtime._work import Work
from ..search._descent import descend, linearised, linearised_at
from ..search._optimise import Optima
from ..search._queue import Ends
from ..search._starts import RIVAL_MARGIN, SAME_OPTIMUM, ranked
from ._curvature import CUTOFF_95
from ._intervals import Intervals, PeakExtent, distinct_places, intervals_around
from ._noise import FitChanges, curvature_with_noise, is_tied
from ._profiles import OPEN_SENSITIVITY, Endpoint, follow
from ._region import OPTIMUM, SIGNS, ConfidenceRegion

# In log-likelihood. Optima that differ by less are equally high.
SAME_HEIGHT = 10 * SAME_OPTIMUM
# At most so many rivals get intervals.
_MOST_RIVALS = 3
# Of the starts that the search gave up elsewhere, so many are taken further, for so many steps.
_MOST_UNFINISHED, _FINISHING_STEPS = 4, 100
# As a share of an interval's cutoff. A shallower dip between two optima is no valley.
_SHALLOWEST_VALLEY = 0.05


def intervals_of_all_peaks(
    region: ConfidenceRegion, optima: Optima, replicates: np.ndarray | None, profile_all: bool
) -> Work[Intervals]:
    """The intervals around the best optimum, widened to hold those of each rival. The region records the rivals."""
    intervals, extent = yield from intervals_around(region, optima.ends, profile_all=profile_all, seek_shelves=True)
    candidates = yield from _tied_optima(region, extent, optima)

    rival_extents: list[PeakExtent] = []
    shelf_misfits: list[float] = []
    for k, (point, misfit) in enumerate(zip(candidates.points, candidates.misfits, strict=True)):
        is_on_a_known_shelf = any(abs(misfit - shelf) < SAME_HEIGHT for shelf in shelf_misfits)
        is_on_a_known_rival = any(not known.excludes(point).any() for known in rival_extents)
        if is_on_a_known_shelf or is_on_a_known_rival:
            continue
        if (yield from _is_on_a_shelf(region, extent, point, misfit)):
            shelf_misfits.append(misfit)
            continue

        linear = yield from linearised_at(region.problem, point)
        curvature = curvature_with_noise(region.problem, point, linear, replicates, region.noise)
        rival = region.around(curvature, misfit)
        # Shelves are weighed against the highest peak alone.
        rival_intervals, rival_extent = yield from intervals_around(
            rival, candidates.take([k]), profile_all=profile_all, seek_shelves=False
        )
        if _has_found_higher_ground(rival):
            # That point may even be better than the best, and the fit then moves there.
            highest = [rival.losses.argmin()]
            region.add(rival.points[highest], rival.least_misfit + rival.losses[highest])
            if rival.is_idle.any():
                # This is no peak. A start stalled on level ground, from which an idle parameter leads uphill.
                shelf_misfits.append(misfit)
                continue

        region.rivals.append(region.add(point[None], np.array([misfit])))
        intervals = _spanning(region, intervals, rival, rival_intervals)
        rival_extents.append(rival_extent)
        if len(rival_extents) == _MOST_RIVALS:
            break
    return intervals


def with_rivals(optima: Optima, region: ConfidenceRegion) -> Optima:
    """The optima with the region's rivals among them, since the search itself may have stopped short of those."""
    points = region.points[region.rivals]
    misfits = region.least_misfit + np.maximum(region.losses[region.rivals], 0.0)
    rivals = Ends(points, misfits, gradients=np.zeros(points.shape), gains=np.zeros(len(points)))
    return optima._replace(ends=ranked(optima.ends, rivals))


def _tied_optima(region: ConfidenceRegion, extent: PeakExtent, optima: Optima) -> Work[Ends]:
    """The optima outside the highest peak's extent that the data cannot tell from it, best first."""
    problem = region.problem
    # Linkage widens a tie, so the search may have given up a start that leads to one.
    inflation = max(region.inflation(np.eye(len(problem.free))).max(), 1.0)
    largest_misfit = region.least_misfit + RIVAL_MARGIN * inflation
    outsiders = _distinct_outsiders(optima.with_those_set_aside(), extent, largest_misfit)
    unfinished = outsiders.points[~outsiders.converged][:_MOST_UNFINISHED]
    if len(unfinished):
        finished = yield from descend(problem, unfinished, needed=largest_misfit, most_steps=_FINISHING_STEPS)
        converged = outsiders.take(outsiders.converged)
        outsiders = _distinct_outsiders(ranked(converged, finished), extent, largest_misfit)
    outsiders = outsiders.take(outsiders.converged)
    if not len(outsiders.points):
        return outsiders

    at_the_outsiders = yield from linearised(problem, outsiders.points)
    log_ratios = FitChanges.between(problem.used, region.curvature.linear, at_the_outsiders).log_means
    unlinked_spreads = np.sqrt(log_ratios**2 @ problem.counts)
    spreads = unlinked_spreads
    if region.noise:
        spreads = np.sqrt(region.noise.variance(log_ratios, problem.counts))
    gaps = outsiders.misfits - region.least_misfit
    is_within_the_cutoff = gaps <= CUTOFF_95 * inflation
    return outsiders.take(is_tied(gaps, spreads, unlinked_spreads) | is_within_the_cutoff)


def _distinct_outsiders(descents: Ends, extent: PeakExtent, largest_misfit: float) -> Ends:
    """One of the descents for each place outside the peak's extent at which they fit well enough."""
    is_outside = extent.excludes(descents.points).any(axis=1)
    descents = descents.take(is_outside & (descents.misfits <= largest_misfit))
    # Of starts that ended together, one that converged speaks for the rest.
    descents = descents.take(np.lexsort((descents.misfits, ~descents.converged)))
    return descents.take(distinct_places(descents.points))


def _is_on_a_shelf(region: ConfidenceRegion, extent: PeakExtent, point: np.ndarray, misfit: float) -> Work[bool]:
    """Whether a profile runs from the peak past the point to 0 or infinity, with no valley on the way."""
    # Follow the parameter in which the point lies furthest outside, with a cutoff just above the point's own loss.
    offsets = point - region.points[OPTIMUM]
    axis = int(np.where(extent.excludes(point), np.abs(offsets), 0.0).argmax())
    usual_cutoff = CUTOFF_95 * region.inflation(np.eye(len(point))[[axis]])[0]
    cutoff = misfit - region.least_misfit + _SHALLOWEST_VALLEY * usual_cutoff
    if cutoff <= usual_cutoff:
        # The peak's own interval has already ended at a valley.
        return False
    endpoint = Endpoint(region.parameter_columns[axis], sign=int(np.sign(offsets[axis])))
    end = yield from follow(region, endpoint, OPTIMUM, cutoff)
    return end.sensitivity >= OPEN_SENSITIVITY


def _has_found_higher_ground(rival: ConfidenceRegion) -> bool:
    """Whether the rival's profiles came upon a point that fits better than the rival itself."""
    return bool(rival.losses.min() < -SAME_HEIGHT)


def _spanning(
    region: ConfidenceRegion, intervals: Intervals, rival: ConfidenceRegion, rival_intervals: Intervals
) -> Intervals:
    """The region's intervals so far, widened to hold those of one rival."""
    is_counted = np.ones(intervals.ends.shape, bool)
    if _has_found_higher_ground(rival):
        # Its profiles crossed a shallow valley, so only the ends that face away from the highest peak are its own.
        is_counted = SIGNS * (rival.values[OPTIMUM] - region.values[OPTIMUM]) > 0
    with np.errstate(invalid="ignore"):
        is_wider = is_counted & (SIGNS * (rival_intervals.ends - intervals.ends) > 0)
    return Intervals(
        ends=np.where(is_wider, rival_intervals.ends, intervals.ends),
        is_open=intervals.is_open | (is_counted & rival_intervals.is_open),
        errors=intervals.errors,
        is_profiled=intervals.is_profiled | is_wider.any(axis=0),
        far_points=np.vstack([intervals.far_points, rival.points[OPTIMUM], rival_intervals.far_points]),
    )
