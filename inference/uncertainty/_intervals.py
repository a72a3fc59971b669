"""The 95% interval of every quantity: the curvature's where the likelihood confirms it, and else a profile."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ..models._parameters import Space
from ..runtime._work import Work, together
from ..search._queue import Ends
from ..search._starts import SAME_OPTIMUM
from ._curvature import DROP_95
from ._profiles import End, care_for, follow
from ._quantities import BAND, MAGNITUDE, SHARE
from ._region import Region, unit

# The curvature's end stands if the likelihood puts it within this share of the same distance.
_LEEWAY = 0.1
# In e-folds. A quadratic has long failed at this distance.
_LONGEST_CHECK = 3.0
CHECK_TOLERANCE, CHECK_STEPS = 0.02, 30
# An interval is loose if it is this many times the curvature's, or spans this many e-folds.
_LOOSE_FACTOR, _LOOSE_WIDTH = 1.6, 1.5
# Each end is tried again this share of its distance further out, from so many other points, for so many steps.
_BEYOND, _MOST_CROSSINGS, _CROSSING_STEPS = 0.05, 3, 60
_MOST_PASSES, _MOST_RIVALS = 6, 12
# An end that moves by more than this share for an e-fold in the bounds is theirs, and not the data's.
_MOST_GIVE = 0.1
_SIGNS = np.array([[-1], [1]])


class Spans(NamedTuple):
    """`ends` and `is_open` have a row for the lower ends of the quantities and one for the upper.

    An end is open if the likelihood does not close the interval there. `rival` is the number of a point beyond a
    valley, and `far` has the points at the ends of the profiles.
    """

    ends: np.ndarray
    is_open: np.ndarray
    errors: np.ndarray
    is_profiled: np.ndarray
    rival: int | None
    far: np.ndarray


def spans(region: Region, optima: Ends, profiles_all: bool) -> Work[Spans]:
    found = _Intervals(region)
    yield from found.check()
    if profiles_all:
        found.has_failed[:] = True
    # Parameters first: their ends show the shape of the region, from which the other quantities then start.
    yield from found.profile(region.columns)
    rival = yield from found.look_further(optima)
    for _ in range(_MOST_PASSES):
        if not (yield from found.profile(region.columns)) and not (yield from found.cross_over()):
            break
    for _ in range(_MOST_PASSES):
        if not (yield from found.profile(found.profilable)):
            break
    return found.spans(rival)


def curvature_ends(space: Space, values: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values at `reach` below and above, along a new first axis, and whether each row is near enough to check."""
    reach = np.array([-reach, reach])
    # The interval is symmetric in the logarithm of a parameter that has one, and else in the parameter itself.
    ends = np.where(space.is_logarithmic, values * np.exp(np.minimum(reach, 50)), values + space.slopes(values) * reach)
    is_near = (ends > space.bounds[0]) & (ends < space.bounds[1]) & ~(space.is_logarithmic & (reach > _LONGEST_CHECK))
    return ends, is_near.all(axis=-1)


def confirms(losses: np.ndarray, drops: Any, slack: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Whether each fit that was held at an end of the curvature's interval stayed there, and lost what it should."""
    return (np.abs(np.sqrt(np.abs(losses) / drops) - 1) <= _LEEWAY) & (np.abs(slack) <= 0.01 * deviations)


def lie_beyond(points: np.ndarray, losses: np.ndarray, low: np.ndarray, high: np.ndarray, drops: Any) -> np.ndarray:
    """For each coordinate of each point, whether it fits well enough for an interval that it is clearly outside."""
    margin = _LEEWAY * (high - low)
    return ((points < low - margin) | (points > high + margin)) & (losses[..., None] <= drops)


class _Intervals:
    """Quantities that move in one direction, as N0 does with θ, have one leader and share all that it finds."""

    def __init__(self, region: Region) -> None:
        self.region, keys = region, region.quantities.all
        self.slopes = region.slopes(0)
        self.directions = unit(self.slopes)
        self.is_band = np.array([key.table == BAND for key in keys])
        self.profilable = [k for k, key in enumerate(keys) if key.is_profiled]
        cosines = self.directions @ self.directions[self.profilable].T
        is_alike = np.abs(cosines) > 1 - 1e-10
        self.leaders = np.where(
            is_alike.any(axis=1), np.take(self.profilable, is_alike.argmax(axis=1)), range(len(keys))
        )
        self.drops = DROP_95 * region.curvature.inflation(self.directions)[self.leaders]
        if not (moves := self.directions.any(axis=1)).all():
            self.drops[~moves] = np.median(self.drops[moves])
        self.has_failed = np.ones(len(keys), bool)
        self.checked = np.zeros((2, len(keys)), int)
        self.is_loose, self.crossed = False, set[tuple[int, int, float]]()
        self.found: dict[tuple[int, int], End] = {}
        self.known: dict[tuple[int, bytes], End] = {}

    def check(self) -> Work[None]:
        """Fit the rest with each quantity held at each end of the curvature's interval."""
        region, space, centre = self.region, self.region.problem.space, self.region.points[0]
        leaders = np.array([k for k in self.profilable if self.leaders[k] == k and self.directions[k].any()])
        directions, drops = self.directions[leaders], self.drops[leaders]
        reach = directions @ region.curvature.profiled * (np.sqrt(2 * drops) / region.deviations(directions))[:, None]
        ends, is_near = curvature_ends(space, space.values(centre), reach)
        if not (is_tried := is_near.all(axis=0)).any():
            return
        leaders, starts = leaders[is_tried], space.points(ends[:, is_tried]).reshape(-1, len(centre))
        directions, drops = (np.concatenate([own[is_tried]] * 2) for own in (directions, drops))
        targets = (starts * directions).sum(axis=1)
        stops = {"tolerance": CHECK_TOLERANCE * drops, "most_steps": CHECK_STEPS}
        fits = yield from region.descend_on(starts, directions, targets, **stops)
        slack = targets - (fits.points * directions).sum(axis=1)
        holds = confirms(fits.misfits - region.least_misfit, drops, slack, region.deviations(directions))
        first = region.add(fits.points + (holds * slack)[:, None] * directions, fits.misfits)
        self.checked[:, leaders] = first + np.arange(len(starts)).reshape(2, -1)
        self.has_failed[leaders] = ~holds.reshape(2, -1).all(axis=0)
        self.checked, self.has_failed = self.checked[:, self.leaders], self.has_failed[self.leaders]

    def _at(self, points: np.ndarray) -> np.ndarray:
        return self.region.values[points, np.arange(points.shape[1])]

    def _overrule(self) -> None:
        """The curvature's interval falls if it leaves out a point that fits, or its own estimate."""
        ends, estimates = np.sort(self._at(self.checked), axis=0), self.region.values[0]
        reached = self._at(self.region.extremes(self.drops))
        is_passed = _SIGNS * (reached - ends) > 2 * _LEEWAY * _SIGNS * (ends - estimates)
        self.has_failed[self.leaders[is_passed.any(axis=0) & ~self.is_band]] = True
        self.has_failed = self.has_failed[self.leaders]

    def profile(self, columns: list[int]) -> Work[bool]:
        """Follow each end that needs it from the furthest point known. Tells whether any did."""
        if not (columns := [k for k in columns if self.has_failed[k]]):
            return False
        region, values, extremes = self.region, self.region.values, self.region.extremes(self.drops)
        wanted, walks = {}, {}
        for column, sign in ((column, sign) for column in columns for sign in (-1, 1)):
            start, last = int(extremes[(sign + 1) // 2, column]), self.found.get((column, sign))
            # As Python's floats, since a quantity may be infinite at both.
            furthest, estimate = values[[start, 0], column].tolist()
            negligible = care_for(region.quantities.all[column]).negligible * abs(furthest - estimate)
            if last and sign * (furthest - float(values[last.point, column])) <= negligible:
                continue
            key = wanted[column, sign] = self._key(column, sign, start)
            if key not in self.known and key not in walks:
                walks[key] = column, sign, start, self.drops[column]
        ends = yield from together(follow(region, *walk) for walk in walks.values())
        for (key, (column, sign, *_)), end in zip(walks.items(), ends, strict=True):
            self.known[key] = self.known[self._key(column, sign, end.point)] = end
        self.found |= {place: self.known[key] for place, key in wanted.items()}
        self._overrule()
        return bool(wanted)

    def _key(self, column: int, sign: int, start: int) -> tuple[int, bytes]:
        direction = sign * unit(self.region.slopes(start)[column])
        return start, (np.append(direction, self.drops[column]).round(5) + 0.0).tobytes()

    def look_further(self, optima: Ends) -> Work[int | None]:
        """Add what a profile cannot reach across a valley: the other optima, and the fits at 0 and infinity.

        Gives an optimum that lies beyond the intervals so far, if there is one.
        """
        region, space, columns = self.region, self.region.problem.space, self.region.columns
        centre, drops, has_failed = region.points[0], self.drops[columns], self.has_failed[columns]
        reached = np.where(has_failed, region.extremes(self.drops)[:, columns], self.checked[:, columns])
        low, high = region.points[reached, np.arange(len(columns))]
        is_beyond = lie_beyond(optima.points, optima.misfits - region.least_misfit, low, high, drops)
        rival = None
        if len(beyond := np.flatnonzero(is_beyond.any(axis=1))):
            beyond = beyond[np.unique(np.round(optima.points[beyond]), axis=0, return_index=True)[1]]
            beyond = np.sort(beyond)[:_MOST_RIVALS]
            first = region.add(optima.points[beyond], optima.misfits[beyond])
            # One that is just as good lies on the same flat ridge, and is no other optimum.
            is_closed = [all(self.found.get((k, s), End(0, 0.0)).give < _MOST_GIVE for s in (-1, 1)) for k in columns]
            is_other = optima.converged[beyond] & (is_beyond[beyond] & is_closed).any(axis=1)
            rival = first + int(is_other.argmax()) if is_other.any() else None

        sides, places = np.nonzero(region.is_limit & has_failed & np.array([low > space.lower, high < space.upper]))
        # A likelihood that is nearly quadratic all round has no far shelf, and fits at the bounds are costly.
        reach = 2 * np.sqrt(2 * drops) * region.deviations(np.eye(len(centre))) if has_failed.any() else np.inf
        self.is_loose = bool(np.any(has_failed & (high - low > np.minimum(_LOOSE_FACTOR * reach, _LOOSE_WIDTH))))
        if self.is_loose and len(places) and region.effort.tries_limits:
            starts, is_pinned = np.tile(centre, (len(places), 1)), np.eye(len(centre), dtype=bool)[places]
            starts[is_pinned] = np.where(sides, space.upper[places], space.lower[places])
            lower, upper = (np.where(is_pinned, starts, bounds) for bounds in (space.lower, space.upper))
            stops = {"tolerance": SAME_OPTIMUM / 100, "needed": region.least_misfit + drops[places], "most_steps": 200}
            fits = yield from region.descend(starts, lower=lower, upper=upper, **stops)
            region.add(fits.points, fits.misfits)
        if self.is_loose or len(beyond) or not region.quantities.are_parameters:
            self._overrule()
        return rival

    def cross_over(self) -> Work[bool]:
        """Try each parameter just beyond each end again, from the far ends of the others. Tells if any got there.

        A profile can be trapped on a shelf, where another parameter has run to 0 or infinity and has no slope.
        """
        region, space, columns = self.region, self.region.problem.space, self.region.columns
        if not self.is_loose:
            return False
        extremes, crossings = region.extremes(self.drops)[:, columns], []
        others = region.points[np.unique(extremes)]
        for side, k in itertools.product((0, 1), np.flatnonzero(self.has_failed[columns]).tolist()):
            end, sign = region.points[extremes[side, k]], 2 * side - 1
            target = end[k] + sign * _BEYOND * min(abs(end[k] - region.points[0, k]), 1.0)
            if (k, side, round(end[k], 2)) in self.crossed or not space.lower[k] < target < space.upper[k]:
                continue
            self.crossed.add((k, side, round(end[k], 2)))
            tried = [end]
            while len(tried) <= _MOST_CROSSINGS:
                distances = np.min([np.abs(others - point).max(axis=1) for point in tried], axis=0)
                if distances.max() < 1:
                    break
                tried.append(others[distances.argmax()])
                crossings.append((tried[-1], np.eye(len(end))[k], target))
        if not crossings:
            return False
        starts, directions, targets = map(np.array, zip(*crossings, strict=True))
        drops = directions @ self.drops[columns]
        stops = {
            "tolerance": SAME_OPTIMUM,
            "needed": region.least_misfit + drops,
            "most_steps": min(_CROSSING_STEPS, region.effort.stride_steps),
        }
        fits = yield from region.descend_on(starts, directions, targets, **stops)
        region.add(fits.points, fits.misfits)
        self._overrule()
        return bool(np.any(fits.misfits - region.least_misfit <= drops))

    def spans(self, rival: int | None) -> Spans:
        region, keys = self.region, self.region.quantities.all
        ends, is_open, far = np.sort(self._at(self.checked), axis=0), np.zeros((2, len(keys)), bool), []
        if self.has_failed.any():
            extremes = region.extremes(self.drops)
            ends = np.where(self.has_failed, self._at(extremes), ends)
            far = [extremes[side, k] for k in region.columns if self.has_failed[k] for side in (0, 1)]
        for (column, sign), (point, give) in self.found.items():
            side, scale = (sign + 1) // 2, keys[column].scale
            steepness, end = np.linalg.norm(region.slopes(point)[column]), ends[side, column]
            can_be_open = scale == MAGNITUDE or (scale != SHARE and sign * end > 0)
            is_open[side, column] = can_be_open and bool(steepness) and give * steepness >= _MOST_GIVE * abs(end)
        if self.is_band.any():
            ends[:, self.is_band] = self._band()
        errors = np.sqrt(np.abs(((self.slopes @ region.curvature.covariance) * self.slopes).sum(axis=1)))
        return Spans(ends, is_open, errors, self.has_failed & (ends[0] < ends[1]), rival, region.points[far])

    def _band(self) -> np.ndarray:
        """The range of the sizes over the points that end the intervals of the profiled ones."""
        own = [k for k in self.profilable if self.is_band[k]]
        points = np.where(self.has_failed, self.region.extremes(self.drops), self.checked)[:, own]
        is_inside = self.region.losses[:, None] <= self.drops
        is_inside[points.ravel()] = True
        values = np.where(is_inside, self.region.values, self.region.values[0])[:, self.is_band]
        return np.array([values.min(axis=0), values.max(axis=0)])
