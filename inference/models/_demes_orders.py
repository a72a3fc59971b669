"""The orders that a graph's events can take in a fit, and the constraints that keep the fit a valid graph.

The steps of a demography depend on the order of its events, and the times of unrelated events may pass one another.
A model therefore holds a demography for each order that is possible, and the values of the parameters choose among
them. Each is compiled. So with more than `MOST_ORDERS` a model holds only one, whose neighbouring events are
constrained to keep their places. Where a fit presses two such neighbours together, the search exchanges them.

Several spectra are solved with each deme's drift apart from the others'. If their graph has nothing but drift between
its events, one order then serves all, and only the events of any one deme are constrained to keep their places.

The other constraints come from the demes specification and from the options file: inequalities between two numbers,
and sums of shares or of rates that may not pass 1. The estimate and every point of its intervals keep to them all.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self

import jax.numpy as jnp

from jaxsfs.io._demes_graph import INFINITY, ZERO, Number, SymbolicGraph
from jaxsfs.io._demes_reading import migrations_after, ranks_of

from ._demes_graph import Inequality, ParametrisedGraph, required_order
from ._demes_units import FitUnits
from ._model import Constraint
from ._parameters import Values

MOST_ORDERS = 6

_BY_THE_OPTIONS = "the options file"
_BY_THE_START = "the graph's starting values"

Order = tuple[Number, ...]
"""The times of a graph's events, oldest first."""
Ranges = Mapping[str, tuple[float, float]]
"""The least and the greatest value of each parameter, in the graph's units."""


@dataclass(frozen=True)
class EventOrders:
    """The orders that a model holds, and every inequality that its numbers must keep. Values are in graph units."""

    orders: tuple[Order, ...]
    inequalities: tuple[Inequality, ...] = field(compare=False)
    is_by_deme: bool = False
    """Whether the one order stands for all those in which each deme's own events have the same order."""

    @classmethod
    def of(cls, files: ParametrisedGraph, ranges: Ranges, is_by_deme: bool, chosen: Order | None = None) -> Self:
        """All the orders that the ranges allow, the graph's own first. Of too many, only the `chosen` or the first."""
        inequalities = []
        for inequality in required_order(files.graph):
            always_holds = inequality.greater in (INFINITY, inequality.lesser)
            if not always_holds:
                inequalities.append(inequality)
        for greater, lesser in files.options.constraints:
            inequalities.append(Inequality(files.numbers[greater], files.numbers[lesser], source=_BY_THE_OPTIONS))

        times = files.graph.event_times()
        always_older: dict[Number, set[Number]] = defaultdict(set)
        for inequality in inequalities:
            always_older[inequality.lesser].add(inequality.greater)
        for older, newer in itertools.combinations(times, 2):
            if not _can_pass(older, newer, ranges):
                always_older[newer].add(older)

        orders = tuple(itertools.islice(_topological_orders(times, always_older), MOST_ORDERS + 1))
        if is_by_deme or len(orders) > MOST_ORDERS:
            orders = (chosen or orders[0],)
            chains = [files.graph.times_of(name) for name in files.graph.demes] if is_by_deme else [set(times)]
            for chain in chains:
                for older, newer in itertools.pairwise(time for time in orders[0] if time in chain):
                    if older not in always_older[newer]:
                        inequalities.append(Inequality(older, newer, may_be_equal=True, source=_BY_THE_START))
        return cls(orders, _without_repeats(inequalities), is_by_deme)

    def sorted_at(self, values: Values) -> Order:
        """The order that the times have at these plain values."""
        return tuple(sorted(self.orders[0], key=lambda time: -float(time.at(values))))

    def index_at(self, values: Values) -> Any:
        """The index of the order that the times are nearest to having. The values may be traced."""
        rows = []
        for order in self.orders:
            rows.append([time.at(values) for time in order])
        # Where a row is in order, each time is less than the one before.
        rises = jnp.maximum(jnp.diff(jnp.array(rows, float), axis=1), 0)
        return jnp.argmin(rises.sum(axis=1))

    @property
    def exchangeable(self) -> list[Inequality]:
        """The neighbours that keep their order only because there are too many orders."""
        return [inequality for inequality in self.inequalities if inequality.source == _BY_THE_START]

    def exchanged(self, values: Values, slack: float) -> Order | None:
        """The order with those neighbours exchanged whose times differ by under the share `slack`, if any do."""
        order = list(self.sorted_at(values) if self.is_by_deme else self.orders[0])
        moved: set[Number] = set()
        for neighbours in self.exchangeable:
            older = neighbours.greater
            newer = neighbours.lesser
            is_pressed = older.at(values) - newer.at(values) < slack * older.at(values)
            if is_pressed and older not in moved and newer not in moved:
                first, second = sorted([order.index(older), order.index(newer)])
                order[first], order[second] = newer, older
                moved.update([older, newer])
        return tuple(order) if moved else None


def _range_of(number: Number, ranges: Ranges) -> tuple[float, float]:
    """The least and the greatest value that a number can take."""
    if number.parameter:
        return ranges[number.parameter]
    return number.value, number.value


def _can_pass(older: Number, newer: Number, ranges: Ranges) -> bool:
    """Whether two times can change places. Each can have its value in the graph, even if its range excludes that."""
    least_of_older = min(older, Number(_range_of(older, ranges)[0]))
    greatest_of_newer = max(newer, Number(_range_of(newer, ranges)[1]))
    return least_of_older < greatest_of_newer


def _topological_orders(times: list[Number], always_older: Mapping[Number, set[Number]]) -> Iterator[Order]:
    """Every order in which each time follows those that are always older, by a depth-first search.

    The order of `times` comes first.
    """
    beginnings: list[Order] = [()]
    while beginnings:
        beginning = beginnings.pop()
        remaining = set(times) - set(beginning)
        if not remaining:
            yield beginning
        for time in reversed(times):
            if time in remaining and remaining.isdisjoint(always_older.get(time, ())):
                beginnings.append((*beginning, time))


def _without_repeats(inequalities: list[Inequality]) -> tuple[Inequality, ...]:
    """One inequality for each pair of numbers, greatest first. A strict one is kept, and of those the last."""
    by_pair = {}
    for inequality in sorted(inequalities, key=lambda inequality: not inequality.may_be_equal):
        by_pair[inequality.greater, inequality.lesser] = inequality
    return tuple(sorted(by_pair.values(), reverse=True))


# Sums that may not pass 1


class _LimitedSum(NamedTuple):
    terms: tuple[Number, ...]
    what: str


def _limited_sums(events: EventOrders, units: FitUnits) -> list[_LimitedSum]:
    graph = units.files.graph
    sums = _sums_of_shares(graph)
    # With no N0, any 2·N0·m is a small share of a large enough population.
    if not units.is_relative:
        sums += _sums_of_rates(graph, events.orders)
    return sums


def _sums_of_shares(graph: SymbolicGraph) -> list[_LimitedSum]:
    """The shares of ancestors and of pulses. A share that stands alone is left out, since its own range ends at 1."""
    sums = []
    for deme in graph.demes.values():
        all_but_last = tuple(deme.proportions[:-1])
        if len(all_but_last) > 1:
            sums.append(_LimitedSum(all_but_last, f"the shares of the ancestors of {deme.name}"))
    for pulse in graph.pulses:
        if len(pulse.proportions) > 1:
            sums.append(_LimitedSum(tuple(pulse.proportions), f"the shares of the pulse into {pulse.destination}"))
    return sums


def _sums_of_rates(graph: SymbolicGraph, orders: tuple[Order, ...]) -> list[_LimitedSum]:
    """A sum for each set of migrations that can flow into a deme at one time."""
    sums = []
    for order in orders:
        ranks = ranks_of(order)
        for time in order:
            rates_into = defaultdict(list)
            for migration in migrations_after(graph, time, ranks):
                rates_into[migration.destination.name].append(migration.rate)
            for name, rates in rates_into.items():
                sums.append(_LimitedSum(tuple(rates), f"the rates of migration into {name}"))
    return list(dict.fromkeys(sums))


# The constraints of a fit


def require_a_valid_graph(events: EventOrders, units: FitUnits, ranges: Ranges) -> None:
    """Refuse a user's values and bounds, which have made the `ranges`, if there is no valid graph within them."""
    name = units.files.name
    broken = _impossible_inequality(events.inequalities, ranges)
    if broken:
        raise ValueError(
            f"{name}: in the order set by {broken.source}, {broken.greater} is above {broken.lesser}, but the values "
            "or bounds that were given do not allow that. Change them, or the graph."
        )
    for terms, what in _limited_sums(events, units):
        least = sum(_range_of(term, ranges)[0] for term in terms)
        if least > 1:
            raise ValueError(
                f"{name}: {what} may sum to at most 1, but the values or bounds that were given make "
                f"that {least:g} or more. Lower them."
            )


def _impossible_inequality(inequalities: Collection[Inequality], ranges: Ranges) -> Inequality | None:
    """An inequality that no values within the ranges can keep, given all the others."""
    least: dict[Number, float] = {}
    # From the smallest up, so that each number is pushed up by those below it before it pushes any other.
    for inequality in sorted(inequalities):
        greater, lesser = inequality.greater, inequality.lesser
        floor = least.get(lesser, _range_of(lesser, ranges)[0])
        low, high = _range_of(greater, ranges)
        if high < floor or (high == floor and not inequality.may_be_equal):
            return inequality
        least[greater] = max(least.get(greater, low), floor)
    return None


def constraints_of(events: EventOrders, units: FitUnits, fixed: Collection[str]) -> tuple[Constraint, ...]:
    """The constraints that the free parameters could break. No bound is relied on, since a search may widen one."""

    def any_is_free(numbers: Collection[Number]) -> bool:
        return any(number.parameter and number.parameter not in fixed for number in numbers)

    constraints = []
    for inequality in events.inequalities:
        greater, lesser = inequality.greater, inequality.lesser
        if lesser != ZERO and any_is_free([greater, lesser]):
            warning = (
                f"The fit is pressed against the order set by {inequality.source}, {_called(greater, units)} above "
                f"{_called(lesser, units)}, so the data may favour the other order. Try a graph that has it."
            )
            constraints.append(Constraint(warning, sides=partial(_sides_of_inequality, units, greater, lesser)))
    for terms, what in _limited_sums(events, units):
        if any_is_free(terms):
            written_sum = " + ".join(_called(term, units) for term in terms)
            warning = f"The fit is pressed against the limit of 1 on {what}, {written_sum}."
            constraints.append(Constraint(warning, sides=partial(_sides_of_sum, units, terms)))
    return tuple(constraints)


def _called(number: Number, units: FitUnits) -> str:
    """A number as a warning names it. In a fit of ratios a constant time means nothing, so its place is named."""
    if units.is_relative:
        for unfitted in units.files.unfitted():
            if unfitted.number == number and unfitted.unit == "time":
                return unfitted.name
    return str(number)


def _sides_of_inequality(units: FitUnits, greater: Number, lesser: Number, values: Values) -> tuple[Any, Any]:
    values = units.in_graph_units(values)
    return greater.at(values), lesser.at(values)


def _sides_of_sum(units: FitUnits, terms: tuple[Number, ...], values: Values) -> tuple[Any, Any]:
    values = units.in_graph_units(values)
    return 1.0, sum(term.at(values) for term in terms)
