"""The steps of a demography as they were written, and the three kinds of move that they come to.

Names are static and numbers are leaves, so a step's numbers may all be traced.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from jax.tree_util import register_dataclass

Route = tuple[str, str]
"""A source and a destination, forward in time."""
_STATIC = {"static": True}


@register_dataclass
@dataclass(frozen=True)
class Wait:
    """An epoch. A start of None is where the size ended, and an end of None keeps it constant.

    A size changes exponentially, unless its population is among the `linear`.
    """

    duration: Any
    names: tuple[str, ...] = field(default=(), metadata=_STATIC)
    sizes: tuple[tuple[Any, Any], ...] = ()
    routes: tuple[Route, ...] = field(default=(), metadata=_STATIC)
    rates: tuple[Any, ...] = ()
    linear: tuple[str, ...] = field(default=(), metadata=_STATIC)


@register_dataclass
@dataclass(frozen=True)
class Split:
    parent: str = field(metadata=_STATIC)
    children: tuple[str, ...] = field(metadata=_STATIC)


@register_dataclass
@dataclass(frozen=True)
class Pulse:
    source: str = field(metadata=_STATIC)
    destination: str = field(metadata=_STATIC)
    share: Any


@register_dataclass
@dataclass(frozen=True)
class Admix:
    sources: tuple[str, ...] = field(metadata=_STATIC)
    shares: tuple[Any, ...]
    child: str = field(metadata=_STATIC)


@register_dataclass
@dataclass(frozen=True)
class End:
    name: str = field(metadata=_STATIC)


Step = Wait | Split | Pulse | Admix | End


class Stretch(NamedTuple):
    """An epoch with the start size of every living population, and the end size of those that change."""

    duration: Any
    starts: dict[str, Any]
    ends: dict[str, Any]
    migration: dict[Route, Any]
    linear: tuple[str, ...] = ()
    """Those of the populations in `ends` whose size changes linearly."""


class Mix(NamedTuple):
    """`child` is made of `shares` of populations. In a pulse it is itself one of them."""

    child: str
    shares: dict[str, Any]


Move = Stretch | Mix | End


def size_between(start: Any, end: Any, share: Any, is_linear: bool) -> Any:
    """The size when `share` of an epoch has passed, in which it goes from `start` to `end`."""
    if is_linear:
        return start * (1 - share) + end * share
    return start * (end / start) ** share


def moves_of(root: str, steps: Sequence[Step]) -> Iterator[Move]:
    """The steps, with their default sizes filled in."""
    sizes: dict[str, Any] = {root: 1.0}
    for step in steps:
        match step:
            case Wait():
                given = list(zip(step.names, step.sizes, strict=True))
                starts = sizes | {name: start for name, (start, _) in given if start is not None}
                ends = {name: end for name, (_, end) in given if end is not None}
                sizes = starts | ends
                migration = dict(zip(step.routes, step.rates, strict=True))
                linear = tuple(name for name in step.linear if name in ends)
                yield Stretch(step.duration, starts, ends, migration, linear)
            case Split(parent, children):
                sizes |= dict.fromkeys(children, sizes[parent])
                yield from (Mix(child, {parent: 1.0}) for child in children if child != parent)
                if parent not in children:
                    del sizes[parent]
                    yield End(parent)
            case Pulse(source, destination, share):
                yield Mix(destination, {destination: 1 - share, source: share})
            case Admix(sources, shares, child):
                parts = dict(zip(sources, shares, strict=True))
                sizes[child] = sum(share * sizes[name] for name, share in parts.items())
                yield Mix(child, parts)
            case End(name):
                del sizes[name]
                yield step


def renamed(step: Step, new_names: Mapping[str, str]) -> Step:
    """The step with other names for its populations. `new_names` has every one."""

    def each(names: Sequence[str]) -> tuple[str, ...]:
        return tuple(new_names[name] for name in names)

    match step:
        case Wait():
            routes = tuple((new_names[source], new_names[destination]) for source, destination in step.routes)
            return replace(step, names=each(step.names), routes=routes, linear=each(step.linear))
        case Split(parent, children):
            return Split(new_names[parent], each(children))
        case Pulse(source, destination, share):
            return Pulse(new_names[source], new_names[destination], share)
        case Admix(sources, shares, child):
            return Admix(each(sources), shares, new_names[child])
        case End(name):
            return End(new_names[name])


def census(root: str, steps: Sequence[Step]) -> dict[str, bool]:
    """Every population in the order of its founding, and whether it is alive after the last step."""
    alive = {root: True}
    for step in steps:
        match step:
            case Split(parent, children):
                alive |= {parent: False} | dict.fromkeys(children, True)
            case Admix(child=child):
                alive[child] = True
            case End(name):
                alive[name] = False
    return alive
