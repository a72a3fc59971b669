"""Other peaks of the likelihood that the data cannot tell from the highest. The intervals span those of each."""

import numpy as np

from ..runtime._work import Work
from ..search._descent import descend, linearised, linearised_at
from ..search._optimise import Optima
from ..search._queue import Ends
from ..search._race import RIVAL_MARGIN
from ..search._starts import SAME_OPTIMUM, ranked, some
from ._curvature import DROP_95
from ._intervals import Peak, Spans, spans_around
from ._noise import Changes, curvature_with, is_tied
from ._profiles import MOST_GIVE, follow
from ._region import SIGNS, Region

# Of the starts that ended elsewhere, so many may be taken further, for so many steps. So many rivals get intervals.
_MOST_UNFINISHED, _FINISHING_STEPS, _MOST_RIVALS = 4, 100, 3
# As a share of the loss that ends an interval. A shallower dip between two optima is no valley.
_SHALLOWEST_VALLEY = 0.05
# In log-likelihood. Optima that differ by less are equally high.
_SAME_HEIGHT = 10 * SAME_OPTIMUM


def spans_of_all_peaks(
    region: Region, optima: Optima, replicates: np.ndarray | None, profiles_all: bool
) -> Work[Spans]:
    """The intervals around the best optimum, widened to hold the intervals of each rival."""
    spans, peak = yield from spans_around(region, optima.ends, profiles_all, is_highest=True)
    candidates = yield from _tied_optima(region, peak, optima)
    rivals: list[Peak] = []
    shelves: list[float] = []
    for k, (point, misfit) in enumerate(zip(candidates.points, candidates.misfits, strict=True)):
        is_on_a_known_shelf = any(abs(misfit - shelf) < _SAME_HEIGHT for shelf in shelves)
        if is_on_a_known_shelf or not all(rival.excludes(point).any() for rival in rivals):
            continue
        if (yield from _is_on_a_shelf(region, peak, point, misfit)):
            shelves.append(misfit)
            continue
        linear = yield from linearised_at(region.problem, point)
        around = region.around(curvature_with(region.problem, point, linear, replicates, region.noise), misfit)
        theirs, rival = yield from spans_around(around, some(candidates, [k]), profiles_all, is_highest=False)
        if around.losses[highest := around.losses.argmin()] < -_SAME_HEIGHT:
            # It may even be better than the best, and the fit then moves there.
            region.add(around.points[[highest]], around.least_misfit + around.losses[[highest]])
            if around.is_idle.any():
                # A start stalled on level ground, from which an idle parameter leads uphill.
                shelves.append(misfit)
                continue
        spans = _united(region, spans, around, theirs)
        rivals.append(rival)
        if len(rivals) == _MOST_RIVALS:
            break
    return spans


def with_rivals(optima: Optima, region: Region) -> Optima:
    """The optima with the region's rivals among their ends, where the search itself may not have left them."""
    points = region.points[region.rivals]
    misfits = region.least_misfit + np.maximum(region.losses[region.rivals], 0.0)
    rivals = Ends(points, misfits, gradients=np.zeros(points.shape), gains=np.zeros(len(points)))
    return optima._replace(ends=ranked(optima.ends, rivals))


def _tied_optima(region: Region, peak: Peak, optima: Optima) -> Work[Ends]:
    """The optima outside the peak's intervals that tie with it as models do in `compare`, best first."""
    problem, best = region.problem, region.curvature.linear
    # Linkage widens a tie, so the search may have given up a start that leads to one.
    linkage = max(region.factors(np.eye(len(problem.free))).max(), 1.0)
    highest_misfit = region.least_misfit + RIVAL_MARGIN * linkage

    def distinct_outsiders(ends: Ends) -> Ends:
        ends = some(ends, (ends.misfits <= highest_misfit) & peak.excludes(ends.points).any(axis=1))
        # Of starts that ended together, one that converged speaks for the rest.
        ends = some(ends, np.lexsort((ends.misfits, ~ends.converged)))
        return some(ends, np.sort(np.unique(ends.points.round(), axis=0, return_index=True)[1]))

    ends = distinct_outsiders(optima.with_those_set_aside())
    if len(unfinished := ends.points[~ends.converged][:_MOST_UNFINISHED]):
        further = yield from descend(problem, unfinished, needed=highest_misfit, most_steps=_FINISHING_STEPS)
        ends = distinct_outsiders(ranked(some(ends, ends.converged), further))
    ends = some(ends, ends.converged)
    if not len(ends.points):
        return ends
    changes = Changes.between(problem.used, best, (yield from linearised(problem, ends.points))).log_means
    unlinked = np.sqrt(changes**2 @ problem.counts)
    spreads = np.sqrt(region.noise.variance(changes, problem.counts)) if region.noise else unlinked
    gaps = ends.misfits - region.least_misfit
    return some(ends, is_tied(gaps, spreads, unlinked) | (gaps <= DROP_95 * linkage))


def _is_on_a_shelf(region: Region, peak: Peak, point: np.ndarray, misfit: float) -> Work[bool]:
    """Whether a profile runs past the point to 0 or infinity, with no valley on the way. A start can stall there."""
    offsets = point - region.points[0]
    k = int(np.where(peak.excludes(point), np.abs(offsets), 0.0).argmax())
    usual_drop = DROP_95 * region.factors(np.eye(len(point))[[k]])[0]
    drop = misfit - region.least_misfit + _SHALLOWEST_VALLEY * usual_drop
    if drop <= usual_drop:
        # The peak's own interval has already ended at a valley.
        return False
    end = yield from follow(region, region.columns[k], int(np.sign(offsets[k])), 0, drop)
    return end.give >= MOST_GIVE


def _united(region: Region, spans: Spans, around: Region, theirs: Spans) -> Spans:
    """Add the intervals of the rival, whose own region is `around`."""
    region.rivals.append(region.add(around.points[:1], np.array([around.least_misfit])))
    is_counted = np.ones(spans.ends.shape, bool)
    if around.losses.min() < -_SAME_HEIGHT:
        # Its profiles crossed a shallow valley, so on that side their ends say nothing of the rival itself.
        is_counted = SIGNS * (around.values[0] - region.values[0]) > 0
    with np.errstate(invalid="ignore"):
        is_wider = is_counted & (SIGNS * (theirs.ends - spans.ends) > 0)
    return spans._replace(
        ends=np.where(is_wider, theirs.ends, spans.ends),
        is_open=spans.is_open | (is_counted & theirs.is_open),
        is_profiled=spans.is_profiled | is_wider.any(axis=0),
        rival=region.rivals[0],
        far=np.vstack([spans.far, around.points[:1], theirs.far]),
    )
