"""The 95% interval of every quantity: the curvature's where the likelihood confirms it, and else a profile."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..models._parameters import Space
from ..runtime._work import Work, together
from ..search._queue import Ends
from ..search._starts import SAME_OPTIMUM
from ._curvature import DROP_95
from ._profiles import MOST_GIVE, End, can_be_open, care_for, follow, is_open
from ._quantities import BAND
from ._region import SIGNS, Region, unit
from ._shelves import SHELF_DROP, find_shelf

# The curvature's end stands if the likelihood puts it within this share of the same distance.
_LEEWAY = 0.1
# In e-folds. A quadratic has long failed at this distance.
_LONGEST_CHECK = 3.0
CHECK_TOLERANCE, CHECK_STEPS = 0.02, 30
# An interval is loose if it is this many times the curvature's, or spans this many e-folds.
_LOOSE_FACTOR, _LOOSE_WIDTH = 1.6, 1.5
# In e-folds. A parameter whose interval is wider than this lies on a ridge.
_RIDGE_LENGTH = 3.0
# Each end is tried again this share of its distance further out, from so many other points, for so many steps.
_BEYOND, _MOST_CROSSINGS, _CROSSING_STEPS = 0.05, 3, 60
_MOST_PASSES, _MOST_OPTIMA = 8, 12
# A check holds a quantity by a plane. It counts only if the quantity's direction there keeps this cosine with it.
LEAST_COSINE = 0.95
# An end is sought again if the loss that should end it has grown by this factor.
_LARGER_DROP = 1.05
# A shelf may be near if an end is this many times as far as the curvature says, or this many e-folds away.
_FLATTENING_FACTOR, _FLATTENING_REACH = 1.15, 0.4
# The loss allowed on a shelf, as a multiple of its own, so that profiles run along it freely.
_ROOM_ON_A_SHELF = 1.2


class Spans(NamedTuple):
    """`ends` and `is_open` have a row for the lower ends of the quantities and one for the upper.

    An end is open if the likelihood does not close the interval there. `rival` is the number of a peak beyond a
    valley, and `far` has the points at the ends of the profiles.
    """

    ends: np.ndarray
    is_open: np.ndarray
    errors: np.ndarray
    is_profiled: np.ndarray
    rival: int | None
    far: np.ndarray


class Peak(NamedTuple):
    """The parameters' intervals around one optimum alone, in coordinates. `is_closed` marks those with both ends."""

    low: np.ndarray
    high: np.ndarray
    is_closed: np.ndarray

    def excludes(self, points: np.ndarray) -> np.ndarray:
        """For each coordinate of each point, whether it is clearly outside a closed interval.

        A point beyond an open one only lies further along the same flat ridge.
        """
        return _lie_outside(points, self.low, self.high) & self.is_closed


def spans_around(region: Region, optima: Ends, profiles_all: bool, is_highest: bool) -> Work[tuple[Spans, Peak]]:
    """The intervals around the region's optimum. They also hold any of `optima` that lose no more than an end does.

    Shelves are weighed against the highest peak alone.
    """
    found = _Intervals(region)
    yield from found.check()
    if profiles_all:
        found.has_failed[:] = True
    # Parameters first: their ends show the shape of the region, from which the other quantities then start.
    yield from found.settle(region.columns)
    peak = found.peak()
    yield from found.look_further(peak, optima)
    for _ in range(_MOST_PASSES):
        found.distrust_checks_on_a_ridge()
        if not (yield from found.profile(region.columns)) and not (yield from found.cross_over()):
            break
    yield from found.settle(found.profilable)
    spans = found.spans()
    if is_highest and (yield from found.allow_for_shelves()):
        # Only the depth of a shelf matters, and roughly, so the resolution need not reach that far.
        spans = found.spans()._replace(far=spans.far)
    return spans, peak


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
    return _lie_outside(points, low, high) & (losses[..., None] <= drops)


def _lie_outside(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    margin = _LEEWAY * (high - low)
    return (points < low - margin) | (points > high + margin)


def _side(sign: int) -> int:
    """The row of the lower ends for −1, and of the upper for 1."""
    return (sign + 1) // 2


class _Intervals:
    """Quantities that move in one direction, as N0 does with θ, have one leader and share all that it finds.

    `drops` has the loss that ends each interval, with a row for the lower ends and one for the upper. It only grows.
    An end is named by its quantity's column and by its sign, which is −1 for the lower.
    """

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
        self.is_reversed = (self.directions * self.directions[self.leaders]).sum(axis=1) < 0
        drops = DROP_95 * region.factors(self.directions)[self.leaders]
        if not (moves := self.directions.any(axis=1)).all():
            drops[~moves] = np.median(drops[moves])
        self.drops = np.array([drops, drops])
        self.has_failed = np.ones(len(keys), bool)
        self.checked = np.zeros((2, len(keys)), int)
        self.is_loose, self.crossed = False, set[tuple[int, int, float]]()
        self.found: dict[tuple[int, int], End] = {}
        self.known: dict[tuple[int, bytes], End] = {}
        self.outdated = set[tuple[int, int]]()
        self.factors: dict[int, float] = {}

    def check(self) -> Work[None]:
        """Fit the rest with each quantity held at each end of the curvature's interval."""
        region, space, centre = self.region, self.region.problem.space, self.region.points[0]
        leaders = np.array([k for k in self.profilable if self.leaders[k] == k and self.directions[k].any()])
        directions, drops = self.directions[leaders], self.drops[0, leaders]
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
        if not region.quantities.are_parameters:
            self._fail_those_that_turn()

    def _fail_those_that_turn(self) -> None:
        """Where a quantity's level surfaces bend, the best point on the check's plane is not its furthest."""
        region = self.region
        for k in self.profilable:
            if self.has_failed[k] or self.is_band[k] or k in region.columns:
                continue
            directions = np.array([self.directions[k], *(unit(region.slopes(end)[k]) for end in self.checked[:, k])])
            # Angles are those of the coordinates in which the peak is round.
            deviations = region.deviations(directions)
            products = directions[1:] @ region.curvature.profiled @ directions[0]
            if np.any(products <= LEAST_COSINE * deviations[0] * deviations[1:]):
                self.has_failed[self.leaders == self.leaders[k]] = True

    def _at(self, points: np.ndarray) -> np.ndarray:
        return self.region.values[points, np.arange(points.shape[1])]

    def _overrule(self) -> None:
        """The curvature's interval falls if it leaves out a point that fits, or its own estimate."""
        ends, estimates = np.sort(self._at(self.checked), axis=0), self.region.values[0]
        reached = self._at(self.region.extremes(self.drops))
        is_passed = SIGNS * (reached - ends) > 2 * _LEEWAY * SIGNS * (ends - estimates)
        self.has_failed[self.leaders[is_passed.any(axis=0) & ~self.is_band]] = True
        self.has_failed = self.has_failed[self.leaders]

    def settle(self, columns: list[int]) -> Work[None]:
        """Profile those quantities until none of their ends moves."""
        for _ in range(_MOST_PASSES):
            if not (yield from self.profile(columns)):
                break

    def profile(self, columns: list[int]) -> Work[bool]:
        """Follow each end that needs it from the furthest point known. Tells whether any did."""
        if not (columns := [k for k in columns if self.has_failed[k]]):
            return False
        region, values, extremes = self.region, self.region.values, self.region.extremes(self.drops)
        wanted, walks = {}, {}
        for column, sign in ((column, sign) for column in columns for sign in (-1, 1)):
            start, last = int(extremes[_side(sign), column]), self.found.get((column, sign))
            # As Python's floats, since a quantity may be infinite at both.
            furthest, estimate = values[[start, 0], column].tolist()
            negligible = care_for(region.quantities.all[column]).negligible * abs(furthest - estimate)
            is_current = (column, sign) not in self.outdated
            if last and is_current and sign * (furthest - float(values[last.point, column])) <= negligible:
                continue
            key = wanted[column, sign] = self._key(column, sign, start)
            if key not in self.known and key not in walks:
                walks[key] = column, sign, start, self.drops[_side(sign), column]
        ends = yield from together(follow(region, *walk) for walk in walks.values())
        for (key, (column, sign, *_)), end in zip(walks.items(), ends, strict=True):
            self.known[key] = self.known[self._key(column, sign, end.point)] = end
        self.found |= {place: self.known[key] for place, key in wanted.items()}
        self.outdated -= wanted.keys()
        self._overrule()
        yield from self._allow_for_noise([place for place in wanted if not self.is_band[place[0]]])
        return bool(wanted)

    def _allow_for_noise(self, places: list[tuple[int, int]]) -> Work[None]:
        """Linkage may matter more on the way to an end than it does at the optimum, if the profile bends."""
        if self.region.noise is None:
            return
        # On a flat ridge the means hardly change, and so they show no direction.
        ends = {place: self.found[place].point for place in places}
        ends = {place: point for place, point in ends.items() if self.region.losses[point] > DROP_95 / 2}
        yield from self._find_factors(set(ends.values()))
        for (column, sign), point in ends.items():
            self._raise_drop(column, sign, DROP_95 * self.factors[point])

    def _find_factors(self, points: set[int]) -> Work[None]:
        if new := sorted(points - self.factors.keys()):
            self.factors.update(zip(new, (yield from self.region.factors_at(new)).tolist(), strict=True))

    def _raise_drop(self, column: int, sign: int, drop: float) -> None:
        """For that end, and for the same end of each quantity that has the same leader."""
        if drop <= _LARGER_DROP * self.drops[_side(sign), column]:
            return
        for k in np.flatnonzero(self.leaders == self.leaders[column]).tolist():
            same_way = sign if self.is_reversed[k] == self.is_reversed[column] else -sign
            self.drops[_side(same_way), k] = drop
            self.outdated.add((k, same_way))

    def allow_for_shelves(self) -> Work[bool]:
        """Look past each end at which the likelihood flattens. A shelf that is not firmly rejected opens it.

        Tells whether any did.
        """
        region = self.region
        keys = {place: self._key(*place, self.found[place].point) for place in self._flattening_ends()}
        if not keys:
            return False
        walks = {key: place for place, key in keys.items()}
        points = yield from together(
            find_shelf(region, column, sign, self.found[column, sign].point, self.drops[_side(sign), column])
            for column, sign in walks.values()
        )
        found = dict(zip(walks, points, strict=True))
        shelves = {place: point for place, key in keys.items() if (point := found[key]) is not None}
        yield from self._find_factors(set(shelves.values()))
        usual = self.drops / DROP_95
        has_opened = False
        for (column, sign), point in shelves.items():
            factor = max(usual[_side(sign), column], self.factors[point])
            if region.losses[point] < factor * SHELF_DROP:
                self._raise_drop(column, sign, _ROOM_ON_A_SHELF * region.losses[point])
                has_opened = True
        yield from self.settle(self.profilable)
        return has_opened

    def _flattening_ends(self) -> list[tuple[int, int]]:
        """Of the intervals that are closed so far, the ends that lie as far out as they would before a shelf."""
        region, flattening = self.region, []
        for (column, sign), end in self.found.items():
            if self.is_band[column] or not self._is_closed(column):
                continue
            estimate, value = region.values[[0, end.point], column].tolist()
            if not can_be_open(region, column, sign, end.point):
                continue
            reach = abs(math.log(value / estimate)) if value * estimate > 0 else math.inf
            deviation = float(region.deviations(self.slopes[column])) / max(abs(estimate), 1e-300)
            by_curvature = deviation * math.sqrt(2 * self.drops[_side(sign), column])
            if reach > min(_FLATTENING_FACTOR * by_curvature, _FLATTENING_REACH):
                flattening.append((column, sign))
        return flattening

    def _is_closed(self, column: int) -> bool:
        ends = ((sign, self.found.get((column, sign))) for sign in (-1, 1))
        return not any(end and is_open(self.region, column, sign, end) for sign, end in ends)

    def _key(self, column: int, sign: int, start: int) -> tuple[int, bytes]:
        direction = sign * unit(self.region.slopes(start)[column])
        return start, (np.append(direction, self.drops[_side(sign), column]).round(5) + 0.0).tobytes()

    def peak(self) -> Peak:
        """The parameters' intervals so far."""
        region, columns = self.region, self.region.columns
        reached = np.where(self.has_failed, region.extremes(self.drops), self.checked)[:, columns]
        low, high = region.points[reached, np.arange(len(columns))]
        is_closed = [all(self.found.get((k, s), End(0, 0.0)).give < MOST_GIVE for s in (-1, 1)) for k in columns]
        return Peak(low, high, np.array(is_closed))

    def look_further(self, peak: Peak, optima: Ends) -> Work[None]:
        """Add what a profile cannot reach across a valley: the other optima, and the fits at 0 and infinity."""
        region, space, columns = self.region, self.region.problem.space, self.region.columns
        centre, drops, has_failed = region.points[0], self.drops[:, columns].max(axis=0), self.has_failed[columns]
        low, high = peak.low, peak.high
        is_beyond = lie_beyond(optima.points, optima.misfits - region.least_misfit, low, high, drops)
        if len(beyond := np.flatnonzero(is_beyond.any(axis=1))):
            beyond = beyond[np.unique(np.round(optima.points[beyond]), axis=0, return_index=True)[1]]
            beyond = np.sort(beyond)[:_MOST_OPTIMA]
            region.add(optima.points[beyond], optima.misfits[beyond])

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

    def distrust_checks_on_a_ridge(self) -> None:
        """A check stops where the slope is slight, and along a flat ridge it is slight for a long way."""
        peak = self.peak()
        has_ridge = np.any(~peak.is_closed | (peak.high - peak.low > _RIDGE_LENGTH))
        # A penalty on the steps between sizes curves every ridge.
        if has_ridge and not self.region.problem.penalty:
            self.has_failed[self.leaders[~self.is_band]] = True
            self.has_failed = self.has_failed[self.leaders]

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
                crossings.append((tried[-1], np.eye(len(end))[k], target, self.drops[side, columns[k]]))
        if not crossings:
            return False
        starts, directions, targets, drops = map(np.array, zip(*crossings, strict=True))
        stops = {
            "tolerance": SAME_OPTIMUM,
            "needed": region.least_misfit + drops,
            "most_steps": min(_CROSSING_STEPS, region.effort.stride_steps),
        }
        fits = yield from region.descend_on(starts, directions, targets, **stops)
        region.add(fits.points, fits.misfits)
        self._overrule()
        return bool(np.any(fits.misfits - region.least_misfit <= drops))

    def spans(self) -> Spans:
        region, keys = self.region, self.region.quantities.all
        ends, are_open, far = np.sort(self._at(self.checked), axis=0), np.zeros((2, len(keys)), bool), []
        if self.has_failed.any():
            extremes = region.extremes(self.drops)
            ends = np.where(self.has_failed, self._at(extremes), ends)
            far = [extremes[side, k] for k in region.columns if self.has_failed[k] for side in (0, 1)]
        for (column, sign), end in self.found.items():
            are_open[_side(sign), column] = is_open(region, column, sign, end)
        if self.is_band.any():
            ends[:, self.is_band] = self._band()
        errors = np.sqrt(np.abs(((self.slopes @ region.curvature.covariance) * self.slopes).sum(axis=1)))
        return Spans(ends, are_open, errors, self.has_failed & (ends[0] < ends[1]), None, region.points[far])

    def _band(self) -> np.ndarray:
        """The range of the sizes over the points that end the intervals of the profiled ones."""
        own = [k for k in self.profilable if self.is_band[k]]
        points = np.where(self.has_failed, self.region.extremes(self.drops), self.checked)[:, own]
        is_inside = self.region.losses[:, None] <= self.drops.min(axis=0)
        is_inside[points.ravel()] = True
        values = np.where(is_inside, self.region.values, self.region.values[0])[:, self.is_band]
        return np.array([values.min(axis=0), values.max(axis=0)])
