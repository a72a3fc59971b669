"""The orders that a graph's events can take in a fit, and the limits within which it stays a valid graph."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self

import demes
import jax.numpy as jnp

from jaxsfs._demography import Demography
from jaxsfs.io._demes_steps import event_times, limits_of, migrations_after, ranks_of, steps_in_order

from ._demes_graph import MarkedGraph
from ._model import Values

# Each order is compiled, so with more than this a model holds only one at a time.
MOST_ORDERS = 6
_BY_THE_GRAPH, _BY_THE_OPTIONS = "the graph", "the options file"
_BY_THE_START = "the graph's starting values"

Order = tuple[float, ...]
Ranges = Mapping[str, tuple[float, float]]
"""The least and the greatest value of each parameter, in the graph's units."""


class Pair(NamedTuple):
    """Two numbers of the marked graph, of which the first must stay the greater. For times, that is the older."""

    greater: float
    lesser: float
    may_be_equal: bool = False
    source: str = _BY_THE_GRAPH


class Total(NamedTuple):
    """Numbers of the marked graph that may sum to at most 1. `what` says what they are."""

    terms: tuple[float, ...]
    what: str


@dataclass(frozen=True)
class Timing:
    """The `orders` that a model holds. `pairs` are the limits on times, and the options' constraints."""

    marked: MarkedGraph
    orders: tuple[Order, ...]
    pairs: tuple[Pair, ...] = field(compare=False)

    @classmethod
    def of(cls, marked: MarkedGraph, ranges: Ranges, chosen: Order | None = None) -> Self:
        """The `ranges` must hold the graph's own values. Of too many orders it takes the `chosen`, or the graph's."""
        times = event_times(marked.graph)
        mark_of = {name: mark for mark, name in marked.marks.items()}
        pairs = [pair for pair in _needed(marked.graph) if math.inf > pair.greater != pair.lesser]
        for greater, lesser in marked.options.orders:
            pairs.append(Pair(mark_of[greater], mark_of[lesser], source=_BY_THE_OPTIONS))

        older: dict[float, set[float]] = defaultdict(set)
        for pair in pairs:
            older[pair.lesser].add(pair.greater)
        for first, second in itertools.combinations(times, 2):
            if reach(marked, ranges, first)[0] >= reach(marked, ranges, second)[1]:
                older[second].add(first)
        orders = tuple(itertools.islice(_orders(times, older), MOST_ORDERS + 1))
        if len(orders) > MOST_ORDERS:
            orders = (chosen or orders[0],)
            for first, second in itertools.pairwise(orders[0]):
                if first not in older[second]:
                    pairs.append(Pair(first, second, may_be_equal=True, source=_BY_THE_START))
        # Of a pair that is listed twice, the strict one comes last and is kept.
        distinct = {pair[:2]: pair for pair in sorted(pairs, key=lambda pair: not pair.may_be_equal)}
        return cls(marked, orders, tuple(sorted(distinct.values(), reverse=True)))

    @property
    def exchangeable(self) -> list[Pair]:
        """The neighbours that keep their order only because there are too many orders."""
        return [pair for pair in self.pairs if pair.source == _BY_THE_START]

    def exchanged(self, values: Values, slack: float) -> Order | None:
        """The order in which those neighbours have changed places whose times differ by under the share `slack`."""
        order, moved = list(self.orders[0]), set[float]()
        for first, second, *_ in self.exchangeable:
            older, newer = self.marked.value(values, first), self.marked.value(values, second)
            if older - newer < slack * older and moved.isdisjoint((first, second)):
                place = order.index(first)
                order[place : place + 2] = second, first
                moved |= {first, second}
        return tuple(order) if moved else None

    def which(self, values: Values) -> Any:
        """The number of the order that the times are nearest to having."""
        times = jnp.array([[self.marked.value(values, time) for time in order] for order in self.orders], float)
        return jnp.argmin(jnp.maximum(jnp.diff(times, axis=1), 0).sum(axis=1))

    def demography(self, order: Order, values: Values) -> Demography:
        graph = self.marked.graph
        return Demography._of(graph.demes[0].name, steps_in_order(graph, order, partial(self.marked.value, values)))

    def totals_of_shares(self) -> Iterator[Total]:
        """A share that stands alone is left out, since its own range ends at 1."""
        graph = self.marked.graph
        for deme in graph.demes:
            if len(fitted := deme.proportions[:-1]) > 1:
                yield Total(tuple(fitted), f"the shares of the ancestors of {deme.name}")
        for pulse in graph.pulses:
            if len(pulse.proportions) > 1:
                yield Total(tuple(pulse.proportions), f"the shares of the pulse into {pulse.dest}")

    def totals_of_rates(self) -> list[Total]:
        """One for each set of migrations that can flow into a deme at one time."""
        graph, totals = self.marked.graph, []
        for order in self.orders:
            ranks = ranks_of(order)
            for time in order:
                inflows = defaultdict(list)
                for migration in migrations_after(graph, time, ranks):
                    inflows[migration.dest].append(migration.rate)
                for name, rates in inflows.items():
                    totals.append(Total(tuple(rates), f"the rates of migration into {name}"))
        return list(dict.fromkeys(totals))


def reach(marked: MarkedGraph, ranges: Ranges, number: float) -> tuple[float, float]:
    """The least and the greatest value that a number of the marked graph can take."""
    return ranges[marked.marks[number]] if number in marked.marks else (number, number)


def unmet(marked: MarkedGraph, pairs: Iterable[Pair], ranges: Ranges) -> Pair | None:
    """A pair that no values within the ranges can keep, given all the others."""
    least: dict[float, float] = {}
    # From the smallest up, so that each number is pushed up by those below it before it pushes any other.
    for pair in sorted(pairs):
        floor = least.get(pair.lesser, reach(marked, ranges, pair.lesser)[0])
        low, high = reach(marked, ranges, pair.greater)
        if high < floor or (high == floor and not pair.may_be_equal):
            return pair
        least[pair.greater] = max(least.get(pair.greater, low), floor)
    return None


def _needed(graph: demes.Graph) -> Iterator[Pair]:
    """The rules of the demes specification on the order of times."""
    for deme in graph.demes:
        for epoch in deme.epochs:
            yield Pair(epoch.start_time, epoch.end_time)
        for name in deme.ancestors:
            yield Pair(graph[name].start_time, deme.start_time)
            yield Pair(deme.start_time, graph[name].end_time, may_be_equal=True)
    for pulse in graph.pulses:
        yield Pair(graph[pulse.dest].start_time, pulse.time, may_be_equal=True)
        yield Pair(pulse.time, graph[pulse.dest].end_time)
        for name in pulse.sources:
            yield Pair(graph[name].start_time, pulse.time)
            yield Pair(pulse.time, graph[name].end_time, may_be_equal=True)

    latest: dict[tuple[str, str], demes.AsymmetricMigration] = {}
    for migration in sorted(graph.migrations, key=lambda migration: -migration.start_time):
        (start, *deme_starts), (end, *deme_ends) = limits_of(graph, migration)
        for older, newer in itertools.product([start, *deme_starts], [end, *deme_ends]):
            yield Pair(older, newer)
        # A time of the migration's own must lie within the lives of both demes.
        if start not in deme_starts:
            yield from (Pair(older, start, may_be_equal=True) for older in deme_starts)
        if end not in deme_ends:
            yield from (Pair(end, newer, may_be_equal=True) for newer in deme_ends)
        # Two migrations on one route may not overlap.
        if earlier := latest.get((migration.source, migration.dest)):
            yield Pair(earlier.end_time, start, may_be_equal=True)
        latest[migration.source, migration.dest] = migration


def _orders(times: list[float], older: Mapping[float, set[float]]) -> Iterator[Order]:
    """Every order in which each time follows all that are `older` than it, the given order first."""
    unfinished: list[Order] = [()]
    while unfinished:
        begun = unfinished.pop()
        left = set(times).difference(begun)
        if not left:
            yield begun
        ready = [time for time in times if time in left and left.isdisjoint(older.get(time, ()))]
        unfinished.extend((*begun, time) for time in reversed(ready))
