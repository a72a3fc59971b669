"""The steps of a demography that a resolved demes graph comes to.

A fit moves a graph's numbers, and may change the order of its events. So the graph itself gives only the structure:
each of its numbers goes through a function, `value`, which may give a traced one in its place. An event is known by
its time in the graph.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import zip_longest
from numbers import Real
from typing import Any

import demes
import jax.numpy as jnp

from .._steps import Admix, End, Pulse, Split, Step, Wait, size_between

Value = Callable[[float], Any]
Ranks = Mapping[float, int]
"""The place of each time among the events, from the oldest."""

# Keeps a quotient finite where a fit has shrunk its divisor to nothing.
_TINY = 1e-300


def event_times(graph: demes.Graph) -> list[float]:
    """Every finite time in the graph, from the oldest to the newest."""
    times = {pulse.time for pulse in graph.pulses}
    for migration in graph.migrations:
        times |= {migration.start_time, migration.end_time}
    for deme in graph.demes:
        for epoch in deme.epochs:
            times |= {epoch.start_time, epoch.end_time}
    return sorted(times - {math.inf}, reverse=True)


def steps_in_order(graph: demes.Graph, order: Sequence[float], value: Value = float) -> list[Step]:
    """The steps that follow the root's first epoch, in the units of its size, with the `event_times` in `order`."""
    ranks = ranks_of(order)
    steps: list[Step] = []
    for time, following in zip_longest(order, order[1:]):
        steps.extend(_foundings_and_pulses(graph, time, value))
        if following is not None:
            steps.extend(End(deme.name) for deme in graph.demes if deme.end_time == time)
            steps.append(_wait(graph, time, following, ranks, value))
    return steps


def ranks_of(order: Sequence[float]) -> Ranks:
    return {time: rank for rank, time in enumerate([math.inf, *order])}


def _foundings_and_pulses(graph: demes.Graph, time: float, value: Value) -> Iterator[Step]:
    """Pulses act in the order in which they are listed. A deme is founded as late as they allow."""
    unfounded = {deme.name: deme for deme in graph.demes if deme.start_time == time}
    for pulse in graph.pulses:
        if pulse.time == time:
            if pulse.dest in unfounded:
                yield _founding(unfounded.pop(pulse.dest), value)
            yield from _pulses(pulse, value)
    for deme in unfounded.values():
        yield _founding(deme, value)


def _founding(deme: demes.Deme, value: Value) -> Split | Admix:
    parent, *others = deme.ancestors
    if not others:
        return Split(parent, (parent, deme.name))
    shares = [value(share) for share in deme.proportions[:-1]]
    shares.append(_at_least(1 - sum(shares), 0.0))
    # The total is 1 unless a search has stepped past that limit, where it still needs a spectrum to find its way back.
    total = sum(shares)
    return Admix(tuple(deme.ancestors), tuple(share / total for share in shares), deme.name)


def _pulses(pulse: demes.Pulse, value: Value) -> Iterator[Pulse]:
    """One source at a time, each enlarged by what the later ones will replace."""
    shares = [value(share) for share in pulse.proportions]
    for index, source in enumerate(pulse.sources):
        if pulse.proportions[index]:
            room = _at_least(1 - sum(shares[index + 1 :]), shares[index] + _TINY)
            yield Pulse(source, pulse.dest, shares[index] / room)


def _wait(graph: demes.Graph, start: float, end: float, ranks: Ranks, value: Value) -> Wait:
    """The time between two events that follow one another."""
    N0 = value(graph.demes[0].epochs[0].start_size)
    sizes: dict[str, tuple[Any, Any]] = {}
    linear = []
    for deme in graph.demes:
        for epoch in deme.epochs:
            if ranks[epoch.start_time] <= ranks[start] < ranks[epoch.end_time]:
                end_size = None if is_constant(epoch) else size_at(epoch, end, value) / N0
                sizes[deme.name] = size_at(epoch, start, value) / N0, end_size
                if is_linear(epoch):
                    linear.append(deme.name)
    rates = {}
    for migration in migrations_after(graph, start, ranks):
        if migration.rate:
            rates[migration.source, migration.dest] = 2 * N0 * value(migration.rate)
    duration = _at_least(value(start) - value(end), 0.0) / (2 * N0 * graph.generation_time)
    return Wait(duration, tuple(sizes), tuple(sizes.values()), tuple(rates), tuple(rates.values()), tuple(linear))


def migrations_after(graph: demes.Graph, time: float, ranks: Ranks) -> Iterator[demes.AsymmetricMigration]:
    """Those that go on from the event at `time` until the next."""
    for migration in graph.migrations:
        starts, ends = limits_of(graph, migration)
        if max(ranks[start] for start in starts) <= ranks[time] < min(ranks[end] for end in ends):
            yield migration


def limits_of(graph: demes.Graph, migration: demes.AsymmetricMigration) -> tuple[list[float], list[float]]:
    """The times at the newest of which a migration starts, and those at the oldest of which it ends.

    One that starts or ends with one of its demes does so with whichever of the two comes to limit it.
    """
    pair = graph[migration.source], graph[migration.dest]
    starts = [migration.start_time, *(deme.start_time for deme in pair)]
    ends = [migration.end_time, *(deme.end_time for deme in pair)]
    return starts, ends


def is_constant(epoch: demes.Epoch) -> bool:
    return epoch.start_size == epoch.end_size


def is_linear(epoch: demes.Epoch) -> bool:
    return epoch.size_function == "linear" and not is_constant(epoch)


def size_at(epoch: demes.Epoch, time: float, value: Value = float) -> Any:
    """In individuals, at an event within the epoch."""
    if is_constant(epoch) or time == epoch.start_time:
        return value(epoch.start_size)
    if time == epoch.end_time:
        return value(epoch.end_size)
    passed = _at_least(value(epoch.start_time) - value(time), 0.0)
    duration = _at_least(value(epoch.start_time) - value(epoch.end_time), passed + _TINY)
    return size_between(value(epoch.start_size), value(epoch.end_size), passed / duration, is_linear(epoch))


def _at_least(number: Any, least: Any) -> Any:
    """Plain numbers stay plain, and so keep 64 bits whatever JAX's mode."""
    if isinstance(number, Real) and isinstance(least, Real):
        return max(number, least)
    return jnp.maximum(number, least)
