"""The 95% interval of every quantity around one peak: the Wald interval where it is confirmed, and else a profile.

`intervals_around` gives the order of the work, and `_IntervalSearch` has a method for each stage, in that order.

Each quantity is in one of two states. While its Wald interval stands, its ends are the two points of its check. Once it
`needs_profile`, which is for good, they are its extremes over all the points of the region that are within its cutoff.
A quantity needs a profile if:

- its proposed ends pass a bound, or lie too far away to check, or the check does not confirm both;
- it bends so much that the check's plane does not stand for it;
- a point turns up that is within the cutoff and well beyond the proposed end;
- the fit has a long ridge, along which a check can stall; or
- the user asked for profiles.

Each end has its own cutoff. That starts as 1.92 times the inflation by linkage, and only grows: where linkage proves to
matter more at the end of a profile, and where a shelf is to be let in.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime._work import Work, together
from ..search._queue import Ends
from ..search._starts import SAME_OPTIMUM
from ._curvature import CUTOFF_95, standard_errors
from ._profiles import (
    OPEN_SENSITIVITY,
    SHELF_CUTOFF,
    Endpoint,
    ProfileEnd,
    accuracy_for,
    can_be_open,
    find_shelf,
    follow,
    is_open,
)
from ._quantities import BAND, RATIOS
from ._region import LOWER, OPTIMUM, SIGNS, UPPER, ConfidenceRegion, directions_of
from ._wald import LEEWAY, are_left_out, by_side, has_turned, lie_outside, propose

# One profile can move the end of another, so they are repeated until none moves, but at most so many times.
_MOST_PASSES = 8
# A cutoff is raised, and its end sought again, only if it would grow by more than this factor.
_LEAST_RAISE = 1.05
# At most so many of the search's other optima join the region.
_MOST_OPTIMA = 12
# A parameter is loose if its profile interval is this many times its Wald interval, or spans this many e-folds.
_LOOSE_FACTOR, _LOOSE_WIDTH = 1.6, 1.5
# The most steps of a fit with a parameter held at an artificial bound.
_STEPS_AT_A_BOUND = 200
# In e-folds. A parameter whose interval is wider than this lies on a ridge.
_RIDGE_LENGTH = 3.0
# An end is tried again this share of its distance further out, from so many other points, for so many steps.
_RESTART_BEYOND, _MOST_RESTARTS, _RESTART_STEPS = 0.05, 3, 60
# A shelf may be near if an end is this many times as far out as the Wald interval's, or this many e-folds.
_FLATTENING_FACTOR, _FLATTENING_DISTANCE = 1.15, 0.4
# To let a shelf in, the cutoff becomes this multiple of its loss, so that profiles run along it freely.
_ROOM_ON_A_SHELF = 1.2


class Intervals(NamedTuple):
    """The interval of every quantity.

    Attributes:
        ends: by side and column.
        is_open: likewise, whether the likelihood fails to close the interval there.
        errors: the standard error of each quantity, by the delta method.
        is_profiled: for each quantity, whether its interval is not the Wald one.
        far_points: those at the ends of the parameters' profiles, where the solver's resolution must still hold.
    """

    ends: np.ndarray
    is_open: np.ndarray
    errors: np.ndarray
    is_profiled: np.ndarray
    far_points: np.ndarray


class PeakExtent(NamedTuple):
    """The parameters' intervals around one optimum alone, in coordinates. `is_closed` marks those with both ends."""

    low: np.ndarray
    high: np.ndarray
    is_closed: np.ndarray

    def excludes(self, points: np.ndarray) -> np.ndarray:
        """For each coordinate of each point, whether it is clearly outside a closed interval.

        A point beyond an open one only lies further along the same flat ridge.
        """
        return lie_outside(points, self.low, self.high) & self.is_closed


def intervals_around(
    region: ConfidenceRegion, optima: Ends, *, profile_all: bool, seek_shelves: bool
) -> Work[tuple[Intervals, PeakExtent]]:
    """The intervals around the region's optimum. They also hold any of `optima` that are within the cutoff."""
    search = _IntervalSearch(region)
    yield from search.check_wald_intervals()
    if profile_all:
        search.needs_profile[:] = True

    # Parameters come first: their ends show the shape of the region, from which the other quantities then start.
    yield from search.profile_until_settled(region.parameter_columns)
    extent = search.extent()

    # A profile is a local search, so look for parts of the region that it cannot have reached.
    yield from search.look_across_valleys(extent, optima)
    for _ in range(_MOST_PASSES):
        search.distrust_checks_on_a_ridge()
        has_moved = yield from search.profile(region.parameter_columns)
        if not has_moved:
            has_moved = yield from search.restart_beyond_the_ends(region.parameter_columns)
        if not has_moved:
            break

    yield from search.profile_until_settled(search.profilable)
    # Where N0 is lost, the ratios are the rows that are read, and so they get the parameters' care.
    ratios = [column for column in search.profilable if region.quantities.all[column].table == RATIOS]
    if region.problem.is_joint and (yield from search.restart_beyond_the_ends(ratios)):
        yield from search.profile_until_settled(search.profilable)
    intervals = search.intervals()

    if seek_shelves:
        has_looked = yield from search.open_ends_before_shelves()
        if has_looked:
            # Only the depth of a shelf matters, and roughly, so the resolution need not reach that far.
            intervals = search.intervals()._replace(far_points=intervals.far_points)
    region.cutoffs = search.cutoffs
    return intervals, extent


class _ProfileKey(NamedTuple):
    """Equal for profiles that would be the same: from one point, in one direction, to one cutoff."""

    start: int
    direction_and_cutoff: bytes


class _IntervalSearch:
    """What is known so far of the ends of all the intervals around one optimum.

    Quantities that move in one direction, as N0 does with θ, form a group. The first of a group is its *leader*, which
    alone is checked. The group shares its verdict and its cutoffs, so their intervals are exact images of one another.

    Attributes:
        profilable: the columns that may have a check and a profile. Most of the times of the band have neither.
        leaders: the column of each quantity's leader.
        cutoffs: by side and column, the loss that ends the interval.
        needs_profile: for each quantity, whether its Wald interval has fallen, or was never confirmed.
        checked_points: by side and column, the index of the point that the check reached.
        profile_ends: where each profile that has been followed stopped.
        is_loose: whether some parameter's profile is far from quadratic, so that the region may have distant parts.
    """

    def __init__(self, region: ConfidenceRegion) -> None:
        quantities = region.quantities.all
        self.region = region
        self.slopes = region.slopes(OPTIMUM)
        self.directions = directions_of(self.slopes)
        self.is_band = np.array([quantity.table == BAND for quantity in quantities])
        self.profilable = [column for column, quantity in enumerate(quantities) if quantity.is_profiled]
        self.leaders = _leaders(self.directions, self.profilable)
        self.cutoffs = self._initial_cutoffs()
        self.needs_profile = np.ones(len(quantities), bool)
        self.checked_points = np.full((2, len(quantities)), OPTIMUM)
        self.profile_ends: dict[Endpoint, ProfileEnd] = {}
        self.is_loose = False

        # The ends whose cutoffs have been raised since they were found.
        self._outdated: set[Endpoint] = set()
        # These keep work from being done twice.
        self._followed: dict[_ProfileKey, ProfileEnd] = {}
        self._inflations: dict[int, float] = {}
        self._restarted: set[tuple[Endpoint, float]] = set()

    def _initial_cutoffs(self) -> np.ndarray:
        """1.92, times the inflation by linkage in the quantity's direction at the optimum.

        The inflation may be under 1 for projected counts, whose shape varies less than that of Poisson ones.
        """
        cutoffs = CUTOFF_95 * self.region.inflation(self.directions)[self.leaders]
        has_direction = self.directions.any(axis=1)
        if not has_direction.all():
            cutoffs[~has_direction] = np.median(cutoffs[has_direction])
        return np.array([cutoffs, cutoffs])

    # The Wald intervals.

    def check_wald_intervals(self) -> Work[None]:
        """Propose each leader's interval from the curvature, and let it stand if the likelihood confirms both ends."""
        region = self.region
        curvature = region.curvature
        is_leader = (self.leaders == np.arange(len(self.leaders))) & self.directions.any(axis=1)
        columns = np.compress(is_leader[self.profilable], self.profilable)
        proposal = propose(
            region.problem.space,
            curvature.point,
            curvature.profile_covariance,
            self.directions[columns],
            self.cutoffs[LOWER, columns],
        )
        if not proposal.is_checkable.any():
            return
        columns = columns[by_side(proposal.is_checkable)[LOWER]]
        proposal = proposal.take(proposal.is_checkable)

        descents = yield from region.descend(proposal.points, **proposal.descent_options(curvature.information))
        verdict = proposal.judge(descents, region.least_misfit)
        first = region.add(verdict.points, descents.misfits)
        self.checked_points[:, columns] = by_side(first + np.arange(len(verdict.points)))
        self.needs_profile[columns] = ~by_side(verdict.is_confirmed).all(axis=0)

        self.checked_points = self.checked_points[:, self.leaders]
        self.needs_profile = self.needs_profile[self.leaders]
        self._distrust_checks_that_turn()

    def _distrust_checks_that_turn(self) -> None:
        """Where a derived quantity's level surfaces bend, the best point on the check's plane is not its furthest."""
        region = self.region
        for column in self.profilable:
            if self.needs_profile[column] or self.is_band[column] or column in region.parameter_columns:
                continue
            slopes_at_the_ends = [region.slopes(index)[column] for index in self.checked_points[:, column]]
            at_the_ends = directions_of(np.array(slopes_at_the_ends))
            if has_turned(region.curvature.profile_covariance, self.directions[column], at_the_ends).any():
                self.needs_profile[self.leaders == self.leaders[column]] = True

    def _distrust_checks_that_are_passed(self) -> None:
        """A Wald interval falls if it leaves out a point that is within the cutoff, or its own estimate."""
        ends = self._wald_ends()
        reached = self._values_at(self.region.extremes(self.cutoffs))
        distances = SIGNS * (ends - self.region.values[OPTIMUM])
        # An end on the wrong side of its own estimate has a negative distance, and so fails this too.
        is_passed = SIGNS * (reached - ends) > 2 * LEEWAY * distances
        self._require_profiles(is_passed.any(axis=0) & ~self.is_band)

    def distrust_checks_on_a_ridge(self) -> None:
        """A check stops where the slope is slight, and along a flat ridge it is slight for a long way."""
        extent = self.extent()
        has_ridge = np.any(~extent.is_closed | (extent.high - extent.low > _RIDGE_LENGTH))
        # A penalty on the steps between sizes curves every ridge.
        if has_ridge and not self.region.problem.penalty:
            self._require_profiles(~self.is_band)

    def _require_profiles(self, is_chosen: np.ndarray) -> None:
        """Give up the Wald intervals of the chosen quantities, and of all in their groups."""
        self.needs_profile[self.leaders[is_chosen]] = True
        self.needs_profile = self.needs_profile[self.leaders]

    # The profiles.

    def profile_until_settled(self, columns: list[int]) -> Work[None]:
        """Profile those of the quantities that need it, until none of their ends moves."""
        for _ in range(_MOST_PASSES):
            has_moved = yield from self.profile(columns)
            if not has_moved:
                break

    def profile(self, columns: list[int]) -> Work[bool]:
        """Follow each unsettled end of these quantities from the furthest point known. Tell whether there was any."""
        columns = [column for column in columns if self.needs_profile[column]]
        if not columns:
            return False
        extremes = self.region.extremes(self.cutoffs)
        keys: dict[Endpoint, _ProfileKey] = {}
        for column in columns:
            for endpoint in _both_ends(column):
                furthest = int(extremes[endpoint.cell])
                if not self._is_settled(endpoint, furthest):
                    keys[endpoint] = self._profile_key(endpoint, furthest)

        yield from self._follow_each(keys)
        self._outdated -= keys.keys()
        self._distrust_checks_that_are_passed()
        yield from self._widen_for_linkage(list(keys))
        return bool(keys)

    def _is_settled(self, endpoint: Endpoint, furthest: int) -> bool:
        """Whether an end has been followed to its present cutoff, and the `furthest` point known is hardly past it."""
        if endpoint not in self.profile_ends or endpoint in self._outdated:
            return False
        indices = [OPTIMUM, self.profile_ends[endpoint].point, furthest]
        # Python's floats subtract infinities without a warning.
        estimate, at_the_end, at_the_furthest = self.region.values[indices, endpoint.column].tolist()
        accuracy = accuracy_for(self.region.quantities.all[endpoint.column])
        negligible = accuracy.negligible_gain * abs(at_the_furthest - estimate)
        return endpoint.sign * (at_the_furthest - at_the_end) <= negligible

    def _follow_each(self, keys: dict[Endpoint, _ProfileKey]) -> Work[None]:
        """Follow the profiles side by side, and record their ends. Those with the same key are followed once."""
        new: dict[_ProfileKey, Endpoint] = {}
        for endpoint, key in keys.items():
            if key not in self._followed:
                new.setdefault(key, endpoint)
        ends = yield from together(
            follow(self.region, endpoint, key.start, self.cutoffs[endpoint.cell]) for key, endpoint in new.items()
        )
        for (key, endpoint), end in zip(new.items(), ends, strict=True):
            self._followed[key] = end
            # The same profile, begun at its own end, would stay there.
            self._followed[self._profile_key(endpoint, end.point)] = end
        for endpoint, key in keys.items():
            self.profile_ends[endpoint] = self._followed[key]

    def _profile_key(self, endpoint: Endpoint, start: int) -> _ProfileKey:
        direction = endpoint.sign * directions_of(self.region.slopes(start)[endpoint.column])
        rounded = np.append(direction, self.cutoffs[endpoint.cell]).round(5)
        # Adding 0 turns −0 into 0, whose bytes differ.
        return _ProfileKey(start, (rounded + 0.0).tobytes())

    # Linkage.

    def _widen_for_linkage(self, endpoints: list[Endpoint]) -> Work[None]:
        """Raise the cutoffs of the ends at which linkage matters more than at the optimum, as when a profile bends."""
        if self.region.noise is None:
            return
        points: dict[Endpoint, int] = {}
        for endpoint in endpoints:
            point = self.profile_ends[endpoint].point
            # On a flat ridge the means hardly change, and so they show no direction in which to measure the noise.
            if not self.is_band[endpoint.column] and self.region.losses[point] > CUTOFF_95 / 2:
                points[endpoint] = point
        yield from self._measure_inflations(set(points.values()))
        for endpoint, point in points.items():
            self._raise_cutoff(endpoint, CUTOFF_95 * self._inflations[point])

    def _measure_inflations(self, points: set[int]) -> Work[None]:
        unmeasured = sorted(points - self._inflations.keys())
        if unmeasured:
            factors = yield from self.region.inflation_at(unmeasured)
            self._inflations.update(zip(unmeasured, factors.tolist(), strict=True))

    def _raise_cutoff(self, endpoint: Endpoint, cutoff: float) -> None:
        """Raise the cutoff of an end, and of the matching end of each quantity in its group."""
        if cutoff <= _LEAST_RAISE * self.cutoffs[endpoint.cell]:
            return
        group = np.flatnonzero(self.leaders == self.leaders[endpoint.column])
        for column in group.tolist():
            is_opposed = self.directions[column] @ self.directions[endpoint.column] < 0
            matching = Endpoint(column, -endpoint.sign if is_opposed else endpoint.sign)
            self.cutoffs[matching.cell] = cutoff
            self._outdated.add(matching)

    # Parts of the region that a profile cannot reach.

    def look_across_valleys(self, extent: PeakExtent, optima: Ends) -> Work[None]:
        """Add the search's other optima to the region and, if it is loose, the best fits at 0 and infinity."""
        region = self.region
        cutoffs = self.cutoffs[:, region.parameter_columns].max(axis=0)
        has_added_optima = self._add_optima_left_out(extent, optima, cutoffs)
        # A likelihood that is nearly quadratic all round has no distant parts, and fits at the bounds are costly.
        self.is_loose = self._has_a_loose_parameter(extent, cutoffs)
        if self.is_loose and region.effort.tries_limits:
            yield from self._fit_at_artificial_bounds(extent, cutoffs)
        if self.is_loose or has_added_optima or not region.quantities.are_parameters:
            self._distrust_checks_that_are_passed()

    def _add_optima_left_out(self, extent: PeakExtent, optima: Ends, cutoffs: np.ndarray) -> bool:
        """Add the optima that are within the cutoff but outside the intervals so far. Tell whether there was any."""
        losses = optima.misfits - self.region.least_misfit
        left_out = np.flatnonzero(are_left_out(optima.points, losses, extent.low, extent.high, cutoffs))
        if not len(left_out):
            return False
        chosen = left_out[distinct_places(optima.points[left_out])][:_MOST_OPTIMA]
        self.region.add(optima.points[chosen], optima.misfits[chosen])
        return True

    def _has_a_loose_parameter(self, extent: PeakExtent, cutoffs: np.ndarray) -> bool:
        is_profiled = self.needs_profile[self.region.parameter_columns]
        if not is_profiled.any():
            return False
        wald_widths = 2 * np.sqrt(2 * cutoffs) * self.region.deviations(np.eye(len(cutoffs)))
        is_wide = extent.high - extent.low > np.minimum(_LOOSE_FACTOR * wald_widths, _LOOSE_WIDTH)
        return bool(np.any(is_profiled & is_wide))

    def _fit_at_artificial_bounds(self, extent: PeakExtent, cutoffs: np.ndarray) -> Work[None]:
        """Hold each profiled parameter at each artificial bound that its profile did not reach, and fit the rest."""
        region = self.region
        space = region.problem.space
        is_unreached = np.array([extent.low > space.lower, extent.high < space.upper])
        sides, axes = np.nonzero(region.is_artificial & is_unreached & self.needs_profile[region.parameter_columns])
        if not len(axes):
            return
        is_held = np.eye(len(cutoffs), dtype=bool)[axes]
        bounds = np.array([space.lower, space.upper])[sides]
        descents = yield from region.descend_with_held(
            np.where(is_held, bounds, region.points[OPTIMUM]),
            is_held,
            tolerance=SAME_OPTIMUM / 100,
            needed=region.least_misfit + cutoffs[axes],
            most_steps=_STEPS_AT_A_BOUND,
        )
        region.add(descents.points, descents.misfits)

    def restart_beyond_the_ends(self, columns: list[int]) -> Work[bool]:
        """Hold each quantity just beyond each end, and fit from the other ends. Tell whether any fit got inside.

        A profile can be trapped where another parameter has run to 0 or infinity, and has no slope to bring it back.
        A chart has the points that this found in the attempt before.
        """
        if not self.is_loose or self.region.chart:
            return False
        region = self.region
        restarts = self._choose_restarts(columns)
        if not restarts:
            return False
        starts, directions, targets, cutoffs = map(np.array, zip(*restarts, strict=True))
        descents = yield from region.descend_on_planes(
            starts,
            directions,
            targets,
            tolerance=SAME_OPTIMUM,
            needed=region.least_misfit + cutoffs,
            most_steps=min(_RESTART_STEPS, region.effort.stride_steps),
        )
        region.add(descents.points, descents.misfits)
        self._distrust_checks_that_are_passed()
        return bool(np.any(descents.misfits - region.least_misfit <= cutoffs))

    def _choose_restarts(self, columns: list[int]) -> list["_Restart"]:
        region = self.region
        space = region.problem.space
        extremes = region.extremes(self.cutoffs)
        candidates = region.points[np.unique(extremes[:, region.parameter_columns])]
        restarts = []
        for sign in (-1, 1):
            for column in columns:
                endpoint = Endpoint(column, sign)
                index = int(extremes[endpoint.cell])
                end = region.points[index]
                direction = directions_of(region.slopes(index)[column])
                distance = abs(direction @ (end - region.points[OPTIMUM]))
                beyond = end + sign * _RESTART_BEYOND * min(distance, 1.0) * direction
                is_within_bounds = np.all(((space.lower < beyond) & (beyond < space.upper)) | (direction == 0))
                attempt = endpoint, round(direction @ end, 2)
                if not self.needs_profile[column] or attempt in self._restarted or not direction.any():
                    continue
                if column in region.parameter_columns and not is_within_bounds:
                    continue
                if not region.effort.tries_limits and self._is_open(endpoint):
                    continue  # It could only become more open.
                self._restarted.add(attempt)
                for start in _spread_out(candidates, away_from=end):
                    restarts.append(_Restart(start, direction, direction @ beyond, self.cutoffs[endpoint.cell]))
        return restarts

    # Shelves.

    def open_ends_before_shelves(self) -> Work[bool]:
        """Look behind each end at which the profile flattens, for a shelf that is not rejected at 1%.

        The cutoff of such an end is raised above the shelf. Its profile then runs on along the shelf to an artificial
        bound, and so the end is open. Tell whether any end was looked behind, which may also have moved others.
        """
        endpoints = [endpoint for endpoint in self.profile_ends if self._is_flattening(endpoint)]
        if not endpoints:
            return False
        shelves = yield from self._find_shelves(endpoints)
        yield from self._measure_inflations(set(shelves.values()))

        inflations_so_far = self.cutoffs / CUTOFF_95
        for endpoint, point in shelves.items():
            inflation = max(inflations_so_far[endpoint.cell], self._inflations[point])
            loss = self.region.losses[point]
            if loss < inflation * SHELF_CUTOFF:
                self._raise_cutoff(endpoint, _ROOM_ON_A_SHELF * loss)
        yield from self.profile_until_settled(self.profilable)
        return True

    def _is_flattening(self, endpoint: Endpoint) -> bool:
        """Whether the interval is closed so far, but this end lies as far out as it would before a shelf."""
        region = self.region
        column = endpoint.column
        point = self.profile_ends[endpoint].point
        if self.is_band[column] or any(map(self._is_open, _both_ends(column))):
            return False
        if not can_be_open(region, endpoint, point):
            return False
        estimate, value = region.values[[OPTIMUM, point], column].tolist()
        distance = abs(math.log(value / estimate)) if value * estimate > 0 else math.inf
        relative_error = float(region.deviations(self.slopes[column])) / max(abs(estimate), 1e-300)
        wald_distance = relative_error * math.sqrt(2 * self.cutoffs[endpoint.cell])
        return distance > min(_FLATTENING_FACTOR * wald_distance, _FLATTENING_DISTANCE)

    def _find_shelves(self, endpoints: list[Endpoint]) -> Work[dict[Endpoint, int]]:
        """The index of a point on the shelf behind each end that has one. Ends with the same key are searched once."""
        keys = {endpoint: self._profile_key(endpoint, self.profile_ends[endpoint].point) for endpoint in endpoints}
        distinct = {key: endpoint for endpoint, key in keys.items()}
        points = yield from together(
            find_shelf(self.region, endpoint, key.start, self.cutoffs[endpoint.cell])
            for key, endpoint in distinct.items()
        )
        point_by_key = dict(zip(distinct, points, strict=True))
        shelves = {}
        for endpoint, key in keys.items():
            point = point_by_key[key]
            if point is not None:
                shelves[endpoint] = point
        return shelves

    # The intervals as they stand.

    def intervals(self) -> Intervals:
        region = self.region
        ends = self._wald_ends()
        far_indices: list[int] = []
        if self.needs_profile.any():
            extremes = region.extremes(self.cutoffs)
            ends = np.where(self.needs_profile, self._values_at(extremes), ends)
            for column in region.parameter_columns:
                if self.needs_profile[column]:
                    far_indices.extend(extremes[:, column])
        if region.problem.corrected_to > region.problem.level or region.problem.expansion:
            # These means were made exact at the optimum alone, so even a Wald interval's ends are far from there.
            far_indices = np.unique(self._end_points()[:, region.parameter_columns]).tolist()
        if self.is_band.any():
            ends[:, self.is_band] = self._band()

        are_open = np.zeros(ends.shape, bool)
        for endpoint in self.profile_ends:
            are_open[endpoint.cell] = self._is_open(endpoint)
        return Intervals(
            ends=ends,
            is_open=are_open,
            errors=standard_errors(region.curvature.covariance, self.slopes),
            is_profiled=self.needs_profile & (ends[LOWER] < ends[UPPER]),
            far_points=region.points[far_indices],
        )

    def extent(self) -> PeakExtent:
        """The parameters' intervals, in coordinates."""
        columns = self.region.parameter_columns
        low, high = self.region.points[self._end_points()[:, columns], np.arange(len(columns))]
        is_closed = np.ones(len(self.leaders), bool)
        for endpoint, end in self.profile_ends.items():
            is_closed[endpoint.column] &= end.sensitivity < OPEN_SENSITIVITY
        return PeakExtent(low, high, is_closed[columns])

    def _band(self) -> np.ndarray:
        """The range of the size at each time, over the points within its cutoff and the ends of the profiled times."""
        region = self.region
        profiled_times = [column for column in self.profilable if self.is_band[column]]
        is_inside = region.losses[:, None] <= self.cutoffs.min(axis=0)
        is_inside[self._end_points()[:, profiled_times].ravel()] = True
        sizes = np.where(is_inside, region.values, region.values[OPTIMUM])[:, self.is_band]
        return np.array([sizes.min(axis=0), sizes.max(axis=0)])

    def _is_open(self, endpoint: Endpoint) -> bool:
        """Only a profile can leave an end open. One that the check confirmed is closed."""
        return endpoint in self.profile_ends and is_open(self.region, endpoint, self.profile_ends[endpoint])

    def _end_points(self) -> np.ndarray:
        """By side and column, the index of the point that ends the interval."""
        return np.where(self.needs_profile, self.region.extremes(self.cutoffs), self.checked_points)

    def _wald_ends(self) -> np.ndarray:
        # A quantity that falls as its leader grows has its ends the other way round.
        return np.sort(self._values_at(self.checked_points), axis=0)

    def _values_at(self, indices: np.ndarray) -> np.ndarray:
        """Each quantity at its own two points. Both `indices` and the answer are by side and column."""
        return self.region.values[indices, np.arange(indices.shape[1])]


class _Restart(NamedTuple):
    """A fit from `start`, on the plane where direction · point = target. It succeeds if it is within `cutoff`."""

    start: np.ndarray
    direction: np.ndarray
    target: float
    cutoff: float


def distinct_places(points: np.ndarray) -> np.ndarray:
    """The row of the first point at each place, in their order. Places are told apart to the nearest e-fold."""
    _, firsts = np.unique(points.round(), axis=0, return_index=True)
    return np.sort(firsts)


def _both_ends(column: int) -> tuple[Endpoint, Endpoint]:
    return Endpoint(column, -1), Endpoint(column, 1)


def _leaders(directions: np.ndarray, profilable: list[int]) -> np.ndarray:
    """For each quantity, the first profilable one whose direction is the same or opposite. Failing that, itself."""
    cosines = directions @ directions[profilable].T
    is_parallel = np.abs(cosines) > 1 - 1e-10
    first_parallel = np.take(profilable, is_parallel.argmax(axis=1))
    return np.where(is_parallel.any(axis=1), first_parallel, np.arange(len(directions)))


def _spread_out(candidates: np.ndarray, away_from: np.ndarray) -> list[np.ndarray]:
    """A few of the candidate points, each the furthest from those before it, and at least an e-fold from them."""
    distances = np.abs(candidates - away_from).max(axis=1)
    chosen: list[np.ndarray] = []
    while len(chosen) < _MOST_RESTARTS and distances.max() >= 1:
        furthest = candidates[distances.argmax()]
        chosen.append(furthest)
        distances = np.minimum(distances, np.abs(candidates - furthest).max(axis=1))
    return chosen
