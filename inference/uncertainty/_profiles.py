"""The profile likelihood of any quantity, followed from a point inside its interval to one end.

Each stride is a descent on a plane on which the quantity is constant, to first order. So it starts next to the last
and stays on its ridge, and the quantity itself need not be compiled with the model.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime._work import Work
from ._quantities import BAND, MAGNITUDE, SHARE, Quantity
from ._region import PRECISION, SIGNS, Region, unit

_LONGEST_STRIDE = 3.0
# An end that moves by more than this share for an e-fold in the bounds is theirs, and not the data's.
MOST_GIVE = 0.1
# In e-folds. An end so far from the optimum is probed, by steps of that length, for the edge of the solver's range.
_FAR_ENOUGH_FOR_A_WALL, _STEP_TO_A_WALL = 1.0, 0.15
# A walk that stops with under this share of the loss that it seeks has stopped short.
_SHORT = 0.5
# Further than this from its estimate, or nearer to 0 or 1, a quantity has reached its limit.
_FARTHEST_FACTOR, _NEAREST_SHARE = 1e12, 1e-9


class Care(NamedTuple):
    """A profile ends within `precision` of the loss that it seeks, or when it gains a `negligible` share of its way.

    One that only `scouts` asks whether there is an end at all. It stops at the first stride that a bound holds back,
    whatever that loses, or else at the first that loses too much.
    """

    precision: float
    negligible: float
    most_strides: int
    scouts: bool = False


_SCOUTING = Care(precision=0.2, negligible=0.03, most_strides=30, scouts=True)


def care_for(key: Quantity) -> Care:
    """A band is only drawn, and it has many profiles, some with a kink at each change of size."""
    return Care(0.05, 0.03, 10) if key.table == BAND else Care(PRECISION, 3e-3, 50)


class End(NamedTuple):
    """`give` is how far the end would move if the bounds that stand for 0 and infinity moved by an e-fold.

    It is infinite if no end was found. It is measured along the quantity's direction, in coordinates.
    """

    point: int
    give: float


def follow(region: Region, column: int, sign: int, start: int, drop: float) -> Work[End]:
    """Towards the greatest value of `sign` times that quantity whose loss is within `drop`."""
    end = yield from _walk(region, column, sign, start, drop, care_for(region.quantities.all[column]))
    space, point = region.problem.space, region.points[end.point]
    slopes = sign * region.slopes(end.point)[column]
    is_in_the_way = np.array([point <= space.lower, point >= space.upper]) & (SIGNS * slopes > 0)
    is_at_a_true_bound = np.any(is_in_the_way & ~region.is_limit)
    # On level ground far out, rounding can stop a walk. It has then found no end, since it has lost too little.
    has_stalled = region.losses[end.point] < _SHORT * drop and region.is_at_a_limit(end.point).any()
    if has_stalled and slopes.any() and not is_at_a_true_bound:
        return end._replace(give=math.inf)
    is_far = np.abs(point - region.points[0]).max() > _FAR_ENOUGH_FOR_A_WALL
    if is_far and region.problem.is_joint and not is_open(region, column, sign, end) and not is_at_a_true_bound:
        return end._replace(give=end.give + (yield from _give_at_a_wall(region, end.point, unit(slopes))))
    return end


def _give_at_a_wall(region: Region, number: int, direction: np.ndarray) -> Work[float]:
    """An end's `give` where the solver's range holds the other parameters back, as a bound would.

    At a true end the slope of the loss lies along the quantity's `direction`. What is left of it presses on a wall.
    """
    point, steps = region.points[number], _STEP_TO_A_WALL * np.eye(len(direction))
    probes = region.problem.space.within(np.concatenate([point[None], point - steps, point + steps]))
    fits = yield from region.descend(probes, lower=probes, upper=probes, most_steps=1)
    is_walled = ~np.isfinite(fits.misfits[1:]).reshape(2, -1)
    force = fits.gradients[0] @ direction
    pressure = -SIGNS * (fits.gradients[0] - force * direction)
    return float((is_walled * pressure).clip(0).sum() / max(force, 1e-12))


def scout(region: Region, column: int, sign: int, start: int, drop: float) -> Work[End]:
    """A rough `follow`, which only finds whether the bounds or the data stop the quantity first."""
    return _walk(region, column, sign, start, drop, _SCOUTING)


def _walk(region: Region, column: int, sign: int, start: int, drop: float, care: Care) -> Work[End]:
    space, is_straight = region.problem.space, column in region.columns
    precision, negligible, most_strides, scouts = care
    goal = math.sqrt(drop * (1 - (precision - PRECISION) / 2))
    straight = sign * np.eye(len(space.names))[region.columns.index(column) if is_straight else 0]

    def heading(number: int) -> np.ndarray:
        return straight if is_straight else unit(sign * region.slopes(number)[column])

    def height(number: int) -> float:
        return region.points[number] @ straight if is_straight else sign * region.values[number, column]

    def root(number: int) -> float:
        # The root of the loss is nearly linear. An undefined model counts as a large loss.
        return math.sqrt(min(max(region.losses[number], 0.0), 1e6)) if math.isfinite(region.losses[number]) else 1e3

    here, best, direction = start, End(start, 0.0), heading(start)
    scale = min(float(region.deviations(direction)), 1.0)
    stride = scale * math.sqrt(2) * max(goal - root(here), 0.0)
    radius, ceiling, pull = math.inf if is_straight else 2 * _LONGEST_STRIDE, math.inf, 0.0
    for _ in range(most_strides):
        if not direction.any() or _is_at_its_limit(region, column, sign, here, is_straight):
            return best._replace(give=math.inf if direction.any() else 0.0)
        point, stiffness = region.points[here], float(region.stiffness(direction))
        target = point @ direction + stride + pull / stiffness
        box = {"lower": space.within(point - radius), "upper": space.within(point + radius)}
        stops = {
            "tolerance": region.effort.stride_tolerance,
            "needed": region.least_misfit + 2 * drop,
            "most_steps": region.effort.stride_steps,
        }
        ends = yield from region.descend_on(point[None], direction[None], np.array([target]), **box, **stops)
        new, moved = region.add(ends.points, ends.misfits), (ends.points[0] - point) @ direction
        force = max(stiffness * (target - ends.points[0] @ direction), 1e-12)
        is_pressed = region.is_at_a_limit(new)
        give = float((is_pressed * ends.gradients[0] * [[1], [-1]]).clip(0).sum() / force)
        if scouts and give >= MOST_GIVE and math.isfinite(region.losses[new]):
            return End(new, give)
        if moved > 0.9 * stride and 0.1 * drop < region.losses[new] < 100 * drop:
            scale = min(scale, math.sqrt(2) * root(new) / force)
        if not region.losses[new] <= drop * (1 + PRECISION):
            if scouts:
                return End(here, 0.0)
            if here == start:
                best = End(start, give if math.isfinite(region.losses[new]) else math.inf)
            if stride < 1e-4 * scale:
                return best
            ceiling = stride = min(stride, max(moved, 0.1 * stride))
            secant = (goal - root(here)) / (root(new) - root(here))
            newton = 1 - (root(new) ** 2 - goal**2) / (force * stride)
            stride *= min(max(min(secant, newton if newton > secant / 2 else 1.0), 0.05), 0.999)
            continue

        turned = heading(new)
        gain, way = height(new) - height(best.point), height(new) - height(0)
        has_turned = turned @ direction < 1 - 1e-10
        is_stuck = moved < 0.01 * stride and stride > PRECISION * scale
        is_on_edge = region.losses[new] >= drop * (1 - precision)
        # Where the model cannot be solved, the loss stays low right up to the last point.
        is_short = not (is_stuck or is_on_edge) and region.losses[new] < _SHORT * drop
        best = (
            End(new if gain > 0 else best.point, math.inf if is_short else give)
            if gain >= -negligible * abs(way)
            else best
        )
        if (is_stuck or is_on_edge) and (not has_turned or abs(gain) <= negligible * abs(way)):
            return best
        if has_turned and height(new) < height(here):
            # The plane is no guide so far from where it was laid.
            radius = min(radius, np.abs(ends.points[0] - point).max()) / 2
            if radius < 0.01 * scale:
                return best
        pull = 0.0 if moved < 0.9 * stride else force
        ceiling = math.inf if has_turned or ceiling - moved < 1e-3 * scale else ceiling - moved
        # The tie's force is the slope of the loss, but on flat ground it is lost in the descent's tolerance.
        is_steep = pull and region.losses[new] > 0.1 * drop
        newton = 2 * root(new) * max(goal - root(new), 0.0) / pull if is_steep else math.inf
        stride = min(newton, max(2 * stride, 0.5 * scale), _LONGEST_STRIDE, radius / 2, 0.9 * ceiling)
        here, direction = new, turned
    return best


def can_be_open(region: Region, column: int, sign: int, number: int) -> bool:
    """Whether the quantity heads for 0 or infinity on that side of that point."""
    scale = region.quantities.all[column].scale
    return scale == MAGNITUDE or (scale != SHARE and sign * region.values[number, column] > 0)


def is_open(region: Region, column: int, sign: int, end: End) -> bool:
    """Whether the bounds that stand for 0 and infinity set that end, and not the data."""
    if not end.give or not can_be_open(region, column, sign, end.point):
        return False
    steepness = float(np.linalg.norm(region.slopes(end.point)[column]))
    return steepness > 0 and end.give * steepness >= MOST_GIVE * abs(region.values[end.point, column])


def _is_at_its_limit(region: Region, column: int, sign: int, number: int, is_straight: bool) -> bool:
    if is_straight:
        return abs((region.points[number] - region.points[0])[region.columns.index(column)]) > 2 * math.log(
            _FARTHEST_FACTOR
        )
    scale, (estimate, value) = region.quantities.all[column].scale, region.values[[0, number], column]
    if scale == SHARE:
        return (1 - value if sign > 0 else value) < _NEAREST_SHARE
    return scale == MAGNITUDE and not abs(estimate) / _FARTHEST_FACTOR <= abs(value) <= abs(estimate) * _FARTHEST_FACTOR
