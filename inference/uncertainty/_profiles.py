"""The profile likelihood of any quantity, followed from a point inside its interval to one end.

The profile is the least loss with the quantity held at a given value. `follow` seeks the value at which that reaches
the cutoff. Each stride moves the quantity outward and fits all else again, on a plane on which the quantity is constant
to first order. So a stride starts next to the last and stays on its ridge, and the quantity need not be compiled with
the model. Strides are chosen by Newton's method on √loss, which is linear for a quadratic log-likelihood, with the
secant method and a bracket as safeguards. `_Profile` holds the method: a state, a `step` and `terminate`.

The data do not always stop a profile. Default bounds keep sizes and times finite, but are *artificial*: they only stand
for 0 and infinity. So each end comes with its `sensitivity` to them, and `is_open` says whether it is theirs.

`find_shelf` looks behind an end that the data did close, for level ground that runs on to such a bound.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime._work import Work
from ._curvature import CUTOFF_95
from ._quantities import BAND, MAGNITUDE, SHARE, Quantity
from ._region import CUTOFF_TOLERANCE, LOWER, OPTIMUM, SIGNS, UPPER, ConfidenceRegion, directions_of, plane_stiffness

# An end that moves by this much for an e-fold in the artificial bounds is set by them, and not by the data.
OPEN_SENSITIVITY = 0.1
# The loss at which a shelf is rejected, for unlinked sites: half the 99% point of a chi-square with one degree of
# freedom. If the truth lies on a shelf, one sample in forty still closes the 95% interval on that side, and nearly
# every interval so closed misses the truth. This leaves a fifth as many. A stricter level withholds many intervals
# that are right, and hardly any more that are wrong.
SHELF_CUTOFF = 6.635 / 2
# A shelf is sought up to this multiple of that loss, since the search is rough and linkage may matter more out there.
_SHELF_MARGIN = 1.5

# In e-folds.
_LONGEST_STRIDE = 3.0
# A stride is complete if it made this share of its length, and is blocked if it made under this share.
_COMPLETE, _BLOCKED = 0.9, 0.01
# A profile that stops with under this share of the cutoff has stopped short of an end.
_SHORT = 0.5
# With a loss under this share of the cutoff, the ground is so level that its slope is lost in a descent's tolerance.
_LEVEL = 0.1
# The loss that is ascribed to a point at which the model is undefined.
_LARGEST_LOSS = 1e6
# Slopes are divided by, so none is taken as less than this.
_LEAST_SLOPE = 1e-12
# A quantity has run its whole range when it is this factor from its estimate, or a share this near to 0 or 1.
_FARTHEST_FACTOR, _NEAREST_SHARE = 1e12, 1e-9
# In e-folds. An end so far from the optimum is probed, by steps of that length, for the edge of the solver's range.
_FAR_ENOUGH_TO_PROBE, _PROBE_STEP = 1.0, 0.15


class Endpoint(NamedTuple):
    """Names one end of one interval: the quantity's `column`, and a `sign` that is −1 for the lower end, or 1."""

    column: int
    sign: int

    @property
    def cell(self) -> tuple[int, int]:
        """Where this end is in an array by side and column."""
        return (UPPER if self.sign > 0 else LOWER), self.column


class ProfileEnd(NamedTuple):
    """Where a profile stopped.

    Attributes:
        point: the index of that point in the region.
        sensitivity: how far the end would move, in coordinates, if the artificial bounds moved out by an e-fold. It is
            0 if no parameter presses on one, and infinite if the profile found no end at all.
    """

    point: int
    sensitivity: float


class Accuracy(NamedTuple):
    """How closely a profile is followed.

    Attributes:
        loss_tolerance: an end may lose less than the cutoff by this share of it.
        negligible_gain: a move of the end by this share of its distance from the estimate does not matter.
        most_strides: after so many, the furthest point so far is the end.
    """

    loss_tolerance: float
    negligible_gain: float
    most_strides: int


_FOR_A_ROW = Accuracy(loss_tolerance=CUTOFF_TOLERANCE, negligible_gain=3e-3, most_strides=50)
# A band is only drawn, and it has many profiles, some with a kink at each change of size.
_FOR_A_BAND = Accuracy(loss_tolerance=0.05, negligible_gain=0.03, most_strides=10)
# Only the depth of a shelf matters, and roughly.
_FOR_A_SHELF = Accuracy(loss_tolerance=0.2, negligible_gain=0.03, most_strides=30)


def accuracy_for(quantity: Quantity) -> Accuracy:
    return _FOR_A_BAND if quantity.table == BAND else _FOR_A_ROW


def follow(region: ConfidenceRegion, endpoint: Endpoint, start: int, cutoff: float) -> Work[ProfileEnd]:
    """Follow a profile outward from the point with the index `start`, as far as the loss stays within `cutoff`."""
    accuracy = accuracy_for(region.quantities.all[endpoint.column])
    profile = _Profile(region, endpoint, start, cutoff, accuracy)
    state = profile.initial_state()
    while not profile.terminate(state):
        state = yield from profile.step(state)
    end = profile.result(state)

    # Two things can stop a profile unseen, and then the end is not the data's either.
    if _is_at_a_true_bound(region, endpoint, end.point):
        return end
    if _has_stalled(region, endpoint, end.point, cutoff):
        return end._replace(sensitivity=math.inf)
    is_far = np.abs(region.points[end.point] - region.points[OPTIMUM]).max() > _FAR_ENOUGH_TO_PROBE
    if region.problem.is_joint and is_far and not is_open(region, endpoint, end):
        added = yield from _sensitivity_to_the_solvers_range(region, endpoint, end)
        return end._replace(sensitivity=end.sensitivity + added)
    return end


# The iteration.


class _ProfileState(NamedTuple):
    """A profile between two strides. Lengths are in coordinates.

    Attributes:
        here: the index of the last point that was within the cutoff. The next stride starts from it.
        direction: the unit vector in which the quantity moves outward there.
        stride: the length of the next stride.
        best: the end so far, which is the point within the cutoff at which the quantity is furthest out.
        scale: the profile's deviation, by which a length is judged small. It shrinks where the profile is steeper.
        slope: that of the loss at `here`, or 0 if it is unknown.
        bracket: how far from `here` the loss is known to be over the cutoff, or infinity.
        radius: how far any coordinate may move in a stride: the region in which the plane is trusted.
        strides_taken: how many have been tried.
        has_converged: whether another stride would not move the end.
    """

    here: int
    direction: np.ndarray
    stride: float
    best: ProfileEnd
    scale: float
    slope: float
    bracket: float
    radius: float
    strides_taken: int
    has_converged: bool


class _Trial(NamedTuple):
    """The point that one stride reached.

    Attributes:
        point: its index in the region.
        loss: its loss, which is not finite if the model is undefined there.
        advance: how far it lies along the stride's direction. A bound can keep that short of the stride.
        slope: that of the loss along the same direction.
        sensitivity: as for a `ProfileEnd`.
    """

    point: int
    loss: float
    advance: float
    slope: float
    sensitivity: float


class _Profile:
    """The iteration that finds one end of one interval."""

    def __init__(
        self, region: ConfidenceRegion, endpoint: Endpoint, start: int, cutoff: float, accuracy: Accuracy
    ) -> None:
        self.region = region
        self.column, self.sign = endpoint
        self.start = start
        self.cutoff = cutoff
        self.accuracy = accuracy
        # The root of the loss that strides aim at, which is the middle of the range that is accepted.
        self.goal = math.sqrt(cutoff * (1 - (accuracy.loss_tolerance - CUTOFF_TOLERANCE) / 2))
        # If the quantity is a parameter, this is its coordinate, and a plane holds it exactly.
        self.axis: int | None = None
        if self.column in region.parameter_columns:
            self.axis = region.parameter_columns.index(self.column)

    def initial_state(self) -> _ProfileState:
        """The first stride is the one that would reach the cutoff if the log-likelihood were quadratic."""
        direction = self._direction_at(self.start)
        scale = min(float(self.region.deviations(direction)), 1.0)
        return _ProfileState(
            here=self.start,
            direction=direction,
            stride=scale * math.sqrt(2) * max(self.goal - self._root_loss(self.start), 0.0),
            best=ProfileEnd(self.start, sensitivity=0.0),
            scale=scale,
            slope=0.0,
            bracket=math.inf,
            radius=2 * _LONGEST_STRIDE if self.axis is None else math.inf,
            strides_taken=0,
            has_converged=False,
        )

    def step(self, state: _ProfileState) -> Work[_ProfileState]:
        """Try one stride. Move there if it is within the cutoff, and otherwise shorten it."""
        trial = yield from self.try_stride(state)
        return self.update(state, trial)

    def terminate(self, state: _ProfileState) -> bool:
        """Stop when the end is found, the strides are spent, or the quantity has nowhere further to go."""
        return self._is_finished(state) or not state.direction.any() or self._has_run_its_range(state.here)

    def result(self, state: _ProfileState) -> ProfileEnd:
        """The end, once `terminate` is true."""
        if self._is_finished(state):
            return state.best
        if not state.direction.any():
            # The quantity does not depend on the parameters here, so no bound can move it.
            return state.best._replace(sensitivity=0.0)
        # It has as good as reached 0 or infinity, and the loss is still within the cutoff.
        return state.best._replace(sensitivity=math.inf)

    def try_stride(self, state: _ProfileState) -> Work[_Trial]:
        """Fit all else on the plane that lies one stride further out, and record the point in the region."""
        region = self.region
        space = region.problem.space
        origin = region.points[state.here]
        direction = state.direction
        stiffness = float(plane_stiffness(region.curvature.information, direction))
        # The penalty that holds the plane gives way by slope / stiffness, so aim that much further.
        target = origin @ direction + state.stride + state.slope / stiffness
        descent = yield from region.descend_on_planes(
            origin[None],
            direction[None],
            np.array([target]),
            lower=space.within(origin - state.radius),
            upper=space.within(origin + state.radius),
            tolerance=region.effort.stride_tolerance,
            needed=region.least_misfit + 2 * self.cutoff,
            most_steps=region.effort.stride_steps,
        )
        index = region.add(descent.points, descent.misfits)
        point = region.points[index]

        # The penalty's pull balances the slope of the loss: it is the constraint's Lagrange multiplier.
        slope = max(stiffness * (target - point @ direction), _LEAST_SLOPE)
        # Moving the artificial bounds out by an e-fold would lower the loss by the gradient that presses on them.
        pressure = (region.artificial_bounds_reached(index) * -SIGNS * descent.gradients[0]).clip(0).sum()
        return _Trial(
            point=index,
            loss=region.losses[index],
            advance=(point - origin) @ direction,
            slope=slope,
            sensitivity=float(pressure / slope),
        )

    def is_inside(self, trial: _Trial) -> bool:
        return trial.loss <= self.cutoff * (1 + CUTOFF_TOLERANCE)

    def update(self, state: _ProfileState, trial: _Trial) -> _ProfileState:
        """The state that follows from a trial."""
        scale = state.scale
        if trial.advance > _COMPLETE * state.stride and _LEVEL * self.cutoff < trial.loss < 100 * self.cutoff:
            # This is the deviation of the quadratic that has the trial's loss and slope.
            scale = min(scale, math.sqrt(2) * self._root_loss(trial.point) / trial.slope)
        state = state._replace(scale=scale, strides_taken=state.strides_taken + 1)
        if self.is_inside(trial):
            return self._accept(state, trial)
        return self._shorten(state, trial)

    def _accept(self, state: _ProfileState, trial: _Trial) -> _ProfileState:
        """Move to a trial that is within the cutoff, and decide whether it is the end."""
        is_at_the_cutoff = trial.loss >= self.cutoff * (1 - self.accuracy.loss_tolerance)
        is_blocked = trial.advance < _BLOCKED * state.stride and state.stride > CUTOFF_TOLERANCE * state.scale
        has_arrived = is_at_the_cutoff or is_blocked

        gain = self._outward_value(trial.point) - self._outward_value(state.best.point)
        distance = self._outward_value(trial.point) - self._outward_value(OPTIMUM)
        negligible = self.accuracy.negligible_gain * abs(distance)
        if gain >= -negligible:
            # Where the model cannot be solved further out, the loss stays low right up to the last point.
            is_short = not has_arrived and trial.loss < _SHORT * self.cutoff
            best = ProfileEnd(
                point=trial.point if gain > 0 else state.best.point,
                sensitivity=math.inf if is_short else trial.sensitivity,
            )
            state = state._replace(best=best)

        # If the quantity's direction has turned, a new plane may take it further for the same loss.
        direction = self._direction_at(trial.point)
        has_turned = direction @ state.direction < 1 - 1e-10
        if has_arrived and (not has_turned or abs(gain) <= negligible):
            return state._replace(has_converged=True)

        radius = state.radius
        if has_turned and self._outward_value(trial.point) < self._outward_value(state.here):
            # The quantity fell back, so the plane is no guide this far from where it was laid.
            largest_move = np.abs(self.region.points[trial.point] - self.region.points[state.here]).max()
            radius = min(radius, largest_move) / 2
            if radius < 0.01 * state.scale:
                return state._replace(has_converged=True)

        bracket = state.bracket - trial.advance
        if has_turned or bracket < 1e-3 * state.scale:
            bracket = math.inf
        # Short of its plane, a trial was held by a bound, and its multiplier is not the slope of the profile.
        slope = 0.0 if trial.advance < _COMPLETE * state.stride else trial.slope
        state = state._replace(here=trial.point, direction=direction, slope=slope, bracket=bracket, radius=radius)
        return state._replace(stride=self._next_stride(state))

    def _next_stride(self, state: _ProfileState) -> float:
        """Newton's step from `here`, but at most twice the last stride, and within the bracket and the radius."""
        newton = math.inf
        if state.slope and self.region.losses[state.here] > _LEVEL * self.cutoff:
            # The slope of √loss is slope / (2 √loss).
            root = self._root_loss(state.here)
            newton = 2 * root * max(self.goal - root, 0.0) / state.slope
        doubled = max(2 * state.stride, 0.5 * state.scale)
        return min(newton, doubled, _LONGEST_STRIDE, state.radius / 2, 0.9 * state.bracket)

    def _shorten(self, state: _ProfileState, trial: _Trial) -> _ProfileState:
        """Stay at `here` after a trial that lost too much. The end is now bracketed between the two."""
        if state.here == self.start:
            # The start may prove to be the end, and only this trial tells what holds it there.
            sensitivity = trial.sensitivity if math.isfinite(trial.loss) else math.inf
            state = state._replace(best=ProfileEnd(self.start, sensitivity))
        if state.stride < 1e-4 * state.scale:
            return state._replace(has_converged=True)

        bracket = min(state.stride, max(trial.advance, 0.1 * state.stride))
        inner = self._root_loss(state.here)
        outer = self._root_loss(trial.point)
        # Both are shares of the bracket: by the secant of √loss, and by Newton's step back from the trial.
        secant = (self.goal - inner) / (outer - inner)
        newton = 1 - (outer**2 - self.goal**2) / (trial.slope * bracket)
        # Take the shorter, but not a step of Newton's so short that the slope at the trial must be misleading.
        share = secant
        if secant / 2 < newton < secant:
            share = newton
        return state._replace(bracket=bracket, stride=bracket * min(max(share, 0.05), 0.999))

    def _is_finished(self, state: _ProfileState) -> bool:
        return state.has_converged or state.strides_taken == self.accuracy.most_strides

    def _has_run_its_range(self, index: int) -> bool:
        """Whether the quantity is as good as 0 or infinite at a point, or as good as 1 if it is a share."""
        region = self.region
        if self.axis is not None:
            distance = abs(region.points[index, self.axis] - region.points[OPTIMUM, self.axis])
            return distance > 2 * math.log(_FARTHEST_FACTOR)
        scale = region.quantities.all[self.column].scale
        estimate, value = region.values[[OPTIMUM, index], self.column]
        if scale == SHARE:
            room = 1 - value if self.sign > 0 else value
            return room < _NEAREST_SHARE
        if scale == MAGNITUDE:
            return not abs(estimate) / _FARTHEST_FACTOR <= abs(value) <= abs(estimate) * _FARTHEST_FACTOR
        return False

    def _direction_at(self, index: int) -> np.ndarray:
        if self.axis is not None:
            return self.sign * np.eye(len(self.region.parameter_columns))[self.axis]
        return directions_of(self.sign * self.region.slopes(index)[self.column])

    def _outward_value(self, index: int) -> float:
        """What the profile maximises: the quantity, or a parameter's coordinate, with the sign of the end."""
        if self.axis is not None:
            return self.sign * self.region.points[index, self.axis]
        return self.sign * self.region.values[index, self.column]

    def _root_loss(self, index: int) -> float:
        loss = self.region.losses[index]
        if not math.isfinite(loss):
            return math.sqrt(_LARGEST_LOSS)
        return math.sqrt(min(max(loss, 0.0), _LARGEST_LOSS))


# Open ends.


def is_open(region: ConfidenceRegion, endpoint: Endpoint, end: ProfileEnd) -> bool:
    """Whether the artificial bounds set an end, and not the data.

    They do if the quantity heads for 0 or infinity, and an e-fold in those bounds would move it by a tenth of its
    value. That holds if it is itself at such a bound, or is carried along by a parameter that is, or if its profile
    found no end. It does not hold if it has settled to a limit while some other parameter runs off to a bound.
    """
    if not end.sensitivity or not can_be_open(region, endpoint, end.point):
        return False
    steepness = float(np.linalg.norm(region.slopes(end.point)[endpoint.column]))
    value = region.values[end.point, endpoint.column]
    return steepness > 0 and end.sensitivity * steepness >= OPEN_SENSITIVITY * abs(value)


def can_be_open(region: ConfidenceRegion, endpoint: Endpoint, index: int) -> bool:
    """Whether a quantity that moves on outward from a point heads for a limit that is no value of it."""
    scale = region.quantities.all[endpoint.column].scale
    if scale == MAGNITUDE:
        return True
    if scale == SHARE:
        return False
    # A signed number may be 0, so only the side that leads away from 0 can be open.
    return endpoint.sign * region.values[index, endpoint.column] > 0


def _is_at_a_true_bound(region: ConfidenceRegion, endpoint: Endpoint, index: int) -> bool:
    """Whether a bound that is not artificial keeps the quantity from moving outward at a point."""
    outward_slopes = endpoint.sign * region.slopes(index)[endpoint.column]
    is_in_the_way = region.bounds_reached(index) & (SIGNS * outward_slopes > 0)
    return bool(np.any(is_in_the_way & ~region.is_artificial))


def _has_stalled(region: ConfidenceRegion, endpoint: Endpoint, index: int, cutoff: float) -> bool:
    """Whether rounding stopped a profile on level ground far out, where it has lost too little to be at an end."""
    is_short = region.losses[index] < _SHORT * cutoff
    is_far_out = region.artificial_bounds_reached(index).any()
    return bool(is_short and is_far_out and region.slopes(index)[endpoint.column].any())


def _sensitivity_to_the_solvers_range(region: ConfidenceRegion, endpoint: Endpoint, end: ProfileEnd) -> Work[float]:
    """An end's sensitivity where the joint solver's range holds other parameters back, as an artificial bound would.

    At a true end, the gradient of the loss lies along the quantity's direction. Any other part of it presses on
    something, and counts if the model cannot be solved a little further that way.
    """
    point = region.points[end.point]
    direction = directions_of(endpoint.sign * region.slopes(end.point)[endpoint.column])
    evaluated = yield from region.descend(point[None], lower=point[None], upper=point[None], most_steps=1)
    gradient = evaluated.gradients[0]
    slope = gradient @ direction
    sideways = gradient - slope * direction
    sensitivities = np.abs(sideways) / max(slope, _LEAST_SLOPE)
    at_worst = end._replace(sensitivity=end.sensitivity + sensitivities.sum())
    if at_worst.sensitivity < OPEN_SENSITIVITY and not is_open(region, endpoint, at_worst):
        # Even if every probe were out of range, the end would be the data's.
        return 0.0

    probes = region.problem.space.within(point - _PROBE_STEP * np.diag(np.sign(sideways)))
    evaluated = yield from region.descend(probes, lower=probes, upper=probes, most_steps=1)
    return float(sensitivities[~np.isfinite(evaluated.misfits)].sum())


# Shelves.


def find_shelf(region: ConfidenceRegion, endpoint: Endpoint, end: int, cutoff: float) -> Work[int | None]:
    """The index of a point on the shelf behind a closed end, or None if there is none that is low enough to matter.

    A shelf is where the profile levels off, above the cutoff, all the way to 0 or infinity. `end` is the index of the
    end's point, and `cutoff` the loss there. The caller compares the shelf's loss with `SHELF_CUTOFF`.
    """
    largest_loss = _SHELF_MARGIN * SHELF_CUTOFF * cutoff / CUTOFF_95
    reached = yield from _follow_until_bounded(region, endpoint, end, largest_loss)
    if not is_open(region, endpoint, reached):
        return None
    is_at_a_bound = region.artificial_bounds_reached(reached.point).any(axis=0)
    if endpoint.column in region.parameter_columns or not is_at_a_bound.any():
        return reached.point

    # Once at the bound, the stride moved the quantity by forcing other parameters, which lost more than the shelf does.
    descent = yield from region.descend_with_held(
        region.points[[reached.point]],
        is_at_a_bound,
        tolerance=region.effort.stride_tolerance,
        most_steps=region.effort.stride_steps,
    )
    relaxed = region.add(descent.points, descent.misfits)
    outward = endpoint.sign * region.values[:, endpoint.column]
    return relaxed if outward[relaxed] > outward[end] else reached.point


def _follow_until_bounded(region: ConfidenceRegion, endpoint: Endpoint, start: int, cutoff: float) -> Work[ProfileEnd]:
    """A rough `follow`, which only asks whether the artificial bounds or the data stop the quantity first."""
    profile = _Profile(region, endpoint, start, cutoff, _FOR_A_SHELF)
    state = profile.initial_state()
    while not profile.terminate(state):
        trial = yield from profile.try_stride(state)
        if trial.sensitivity >= OPEN_SENSITIVITY and math.isfinite(trial.loss):
            return ProfileEnd(trial.point, trial.sensitivity)
        if not profile.is_inside(trial):
            return ProfileEnd(state.here, sensitivity=0.0)
        state = profile.update(state, trial)
    return profile.result(state)
