"""The steps of a demography, in three forms.

1. The steps as they were written: `Wait`, `Split`, `Pulse`, `Admix` and `End`. These are what a `Demography` holds.
   Their names are static and their numbers are the leaves of a pytree, so every number may be traced.
2. The moves that those come to, from `moves_of`. An epoch has every size filled in, and a split, a pulse and an
   admixture are each a `Mix`. These are what the joint engine solves.
3. The `Course`, from `course_of`, which lays the moves out by population and in time before the sample. This is what
   figures, real units and demes graphs need.

Durations and times are in 2·N0 generations, sizes are relative to N0, and rates of migration are 2·N0·m.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from jax.tree_util import register_dataclass

Route = tuple[str, str]
"""A source and a destination, forward in time."""

_STATIC = {"static": True}


def size_between(start: Any, end: Any, share: Any, is_linear: bool) -> Any:
    """The size when `share` of an epoch has passed, in which it goes from `start` to `end`."""
    if is_linear:
        return start * (1 - share) + end * share
    return start * (end / start) ** share


# The steps as they were written


@register_dataclass
@dataclass(frozen=True)
class Wait:
    """An epoch, in which time passes for every living population."""

    duration: Any
    names: tuple[str, ...] = field(default=(), metadata=_STATIC)
    """The populations whose sizes are given. The others stay at the size that they have."""
    sizes: tuple[tuple[Any, Any], ...] = ()
    """A start and an end for each of the `names`. A start of None is the size so far, and an end of None keeps it."""
    routes: tuple[Route, ...] = field(default=(), metadata=_STATIC)
    rates: tuple[Any, ...] = ()
    """The rate of migration on each of the `routes`."""
    linear: tuple[str, ...] = field(default=(), metadata=_STATIC)
    """The populations whose size changes linearly, and not exponentially."""
    holds_others: bool = field(default=False, metadata=_STATIC)
    """Whether time stands still for all but the `names`. Only a demography that is made for the engine has this."""
    is_isolated: Any = None
    """If it is given and above 0, the `rates` are ignored. Only a demography that is made for the engine has this."""


@register_dataclass
@dataclass(frozen=True)
class Split:
    """`parent` is copied into each of the `children`. It ends here unless it is one of them."""

    parent: str = field(metadata=_STATIC)
    children: tuple[str, ...] = field(metadata=_STATIC)


@register_dataclass
@dataclass(frozen=True)
class Pulse:
    """`share` of `destination` is replaced by migrants from `source`, all at once."""

    source: str = field(metadata=_STATIC)
    destination: str = field(metadata=_STATIC)
    share: Any


@register_dataclass
@dataclass(frozen=True)
class Admix:
    """`child` is founded from these `shares` of the `sources`, which go on."""

    sources: tuple[str, ...] = field(metadata=_STATIC)
    shares: tuple[Any, ...]
    child: str = field(metadata=_STATIC)


@register_dataclass
@dataclass(frozen=True)
class End:
    """A population ends. Any sample of it is taken here."""

    name: str = field(metadata=_STATIC)


Step = Wait | Split | Pulse | Admix | End


def census(root: str, steps: Sequence[Step]) -> dict[str, bool]:
    """Every population in the order of its founding, and whether it is alive after the last step."""
    is_alive = {root: True}
    for step in steps:
        match step:
            case Split():
                is_alive[step.parent] = False
                for child in step.children:
                    is_alive[child] = True
            case Admix():
                is_alive[step.child] = True
            case End():
                is_alive[step.name] = False
    return is_alive


def renamed(step: Step, new_names: Mapping[str, str]) -> Step:
    """The step with other names for its populations. `new_names` must have every one."""

    def each_renamed(names: Sequence[str]) -> tuple[str, ...]:
        return tuple(new_names[name] for name in names)

    match step:
        case Wait():
            routes = tuple((new_names[source], new_names[destination]) for source, destination in step.routes)
            return replace(step, names=each_renamed(step.names), routes=routes, linear=each_renamed(step.linear))
        case Split():
            return Split(new_names[step.parent], each_renamed(step.children))
        case Pulse():
            return Pulse(new_names[step.source], new_names[step.destination], step.share)
        case Admix():
            return Admix(each_renamed(step.sources), step.shares, new_names[step.child])
        case End():
            return End(new_names[step.name])


# The moves that they come to


class Stretch(NamedTuple):
    """An epoch with its sizes filled in."""

    duration: Any
    starts: dict[str, Any]
    """The start size of every living population."""
    ends: dict[str, Any]
    """The end size of those whose size changes."""
    migration: dict[Route, Any]
    linear: tuple[str, ...] = ()
    """The populations among `ends` whose size changes linearly."""
    is_isolated: Any = None


class Mix(NamedTuple):
    """`child` is made of `shares` of populations. In a pulse it is itself one of them."""

    child: str
    shares: dict[str, Any]

    @property
    def is_pulse(self) -> bool:
        return self.child in self.shares


Move = Stretch | Mix | End


def moves_of(root: str, steps: Sequence[Step]) -> Iterator[Move]:
    """The moves that the steps come to, in forward time."""
    sizes: dict[str, Any] = {root: 1.0}  # of the living populations
    for step in steps:
        match step:
            case Wait():
                epoch = _with_sizes(step, sizes)
                sizes = sizes | epoch.starts | epoch.ends
                yield epoch
            case Split():
                for child in step.children:
                    if child != step.parent:
                        sizes[child] = sizes[step.parent]
                        yield Mix(child, {step.parent: 1.0})
                if step.parent not in step.children:
                    del sizes[step.parent]
                    yield End(step.parent)
            case Pulse():
                yield Mix(step.destination, {step.destination: 1 - step.share, step.source: step.share})
            case Admix():
                shares = dict(zip(step.sources, step.shares, strict=True))
                sizes[step.child] = sum(share * sizes[source] for source, share in shares.items())
                yield Mix(step.child, shares)
            case End():
                del sizes[step.name]
                yield step


def _with_sizes(step: Wait, sizes_so_far: Mapping[str, Any]) -> Stretch:
    starts = {} if step.holds_others else dict(sizes_so_far)
    ends = {}
    for name, (start, end) in zip(step.names, step.sizes, strict=True):
        if start is not None:
            starts[name] = start
        if end is not None:
            ends[name] = end
    migration = dict(zip(step.routes, step.rates, strict=True))
    linear = tuple(name for name in step.linear if name in ends)
    return Stretch(step.duration, starts, ends, migration, linear, step.is_isolated)


# The course of each population, in time before the sample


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
    """A demography by population. Each list runs from the oldest to the newest.

    The numbers may be traced, since the length of each list depends only on the steps.
    """

    epochs: list[PopulationEpoch]
    """The first is the root's, and starts at infinity."""
    migrations: list[Migration]
    pulses: list[Transfer]
    foundings: list[Transfer]
    linear: list[int]
    """The indices of the `epochs` whose size changes linearly."""


def course_of(root: str, steps: Sequence[Step]) -> Course:
    moves = list(moves_of(root, steps))
    # The times at which epochs meet are summed from the present, so that the last epoch ends at exactly 0.
    times: list[Any] = [0.0]
    for move in reversed(moves):
        if isinstance(move, Stretch):
            times.append(times[-1] + move.duration)

    now = times.pop()
    equilibrium = PopulationEpoch(root, start_time=math.inf, end_time=now, start_size=1.0, end_size=1.0)
    course = Course(epochs=[equilibrium], migrations=[], pulses=[], foundings=[], linear=[])
    for move in moves:
        if isinstance(move, Stretch):
            start_time = now
            now = times.pop()
            _add_epoch(course, move, start_time, end_time=now)
        elif isinstance(move, Mix):
            transfers = course.pulses if move.is_pulse else course.foundings
            for source, share in move.shares.items():
                if source != move.child:
                    transfers.append(Transfer(source, move.child, now, share))
    return course


def _add_epoch(course: Course, epoch: Stretch, start_time: Any, end_time: Any) -> None:
    for name, start_size in epoch.starts.items():
        if name in epoch.linear:
            course.linear.append(len(course.epochs))
        end_size = epoch.ends.get(name, start_size)
        course.epochs.append(PopulationEpoch(name, start_time, end_time, start_size, end_size))
    for (source, destination), rate in epoch.migration.items():
        course.migrations.append(Migration(source, destination, start_time, end_time, rate))


class LineageEpoch(NamedTuple):
    """One epoch of the population in which a sample's ancestors were. With no `end_size`, its size is constant."""

    duration: Any
    start_size: Any
    end_size: Any
    linear: bool


def lineage_of(root: str, steps: Sequence[Step], name: str) -> list[LineageEpoch] | None:
    """The epochs of a population and of its ancestors, oldest first, or None if genes flow in from any other."""
    # Go back in time, with `name` as the population in which the sample's ancestors are.
    epochs = []
    for move in reversed(list(moves_of(root, steps))):
        if isinstance(move, Stretch) and name in move.starts:
            if any(destination == name for _, destination in move.migration):
                return None
            epochs.append(LineageEpoch(move.duration, move.starts[name], move.ends.get(name), name in move.linear))
        elif isinstance(move, Mix) and move.child == name:
            if len(move.shares) > 1:
                return None
            (name,) = move.shares
    return epochs[::-1]
