"""A demography laid out by population, in time before the sample: what figures, real units and demes need.

Times are in 2·N0 generations, sizes are relative to N0 and rates are 2·N0·m. The numbers may be traced, and how
many there are of each depends only on the steps.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ._steps import Mix, Step, Stretch, moves_of


class PopulationEpoch(NamedTuple):
    name: str
    start_time: Any
    end_time: Any
    start_size: Any
    end_size: Any


class Migration(NamedTuple):
    source: str
    destination: str
    start_time: Any
    end_time: Any
    rate: Any


class Transfer(NamedTuple):
    """At `time`, `share` of `destination` comes from `source`."""

    source: str
    destination: str
    time: Any
    share: Any


class Course(NamedTuple):
    """Each list runs from the oldest to the newest. The first epoch is the root's, and starts at infinity."""

    epochs: list[PopulationEpoch]
    migrations: list[Migration]
    pulses: list[Transfer]
    foundings: list[Transfer]
    linear: list[int]
    """The places in `epochs` of those whose size changes linearly."""


def course_of(root: str, steps: Sequence[Step]) -> Course:
    moves = list(moves_of(root, steps))
    # Summed from the present, so that the last epoch ends at exactly 0.
    times: list[Any] = [0.0]
    for move in reversed(moves):
        if isinstance(move, Stretch):
            times.append(times[-1] + move.duration)
    now = times.pop()
    course = Course([PopulationEpoch(root, math.inf, now, 1.0, 1.0)], [], [], [], [])
    for move in moves:
        if isinstance(move, Stretch):
            then, now = now, times.pop()
            for name, size in move.starts.items():
                if name in move.linear:
                    course.linear.append(len(course.epochs))
                course.epochs.append(PopulationEpoch(name, then, now, size, move.ends.get(name, size)))
            course.migrations.extend(Migration(*route, then, now, rate) for route, rate in move.migration.items())
        elif isinstance(move, Mix):
            (course.pulses if move.child in move.shares else course.foundings).extend(
                Transfer(name, move.child, now, share) for name, share in move.shares.items() if name != move.child
            )
    return course
