"""A demes graph together with its options file: which numbers are parameters, and the graph at any values of them."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import demes

from jaxsfs.io._demes_graph import INFINITY, GraphDeme, GraphMigration, GraphSampling, Number, SymbolicGraph, resolve
from jaxsfs.io._demes_reading import require_supported
from jaxsfs.io._demes_text import checked_graph, parse_yaml

from ._demes_options import NO_OPTIONS, GraphOptions, GraphParameter, read_options
from ._parameters import Values

# Compiling takes time in proportion to the number of epochs.
MOST_TIMES = 200
_DATED_SAMPLE = re.compile(r"(?P<deme>.+)@(?P<time>[0-9]{1,15}(?:\.[0-9]*)?(?:[eE][0-9]{1,2})?)")


class NamedNumber(NamedTuple):
    """A size, a time or a rate of migration in a graph, with a name that is made from its place."""

    name: str
    unit: str
    number: Number


class Inequality(NamedTuple):
    """Two numbers of a graph, of which the first must stay the greater. For times, that is the older."""

    greater: Number
    lesser: Number
    may_be_equal: bool = False
    source: str = "the graph"
    """What demands it. This completes the words "the order set by"."""


@dataclass(frozen=True, eq=False)
class ParametrisedGraph:
    """The two files of a demes model, read and checked. Every value is in the graph's own units."""

    name: str
    """That of the graph's file."""
    options_name: str
    at_start: demes.Graph
    """The graph as its file has it."""
    graph: SymbolicGraph
    """The graph with its parameters in their places."""
    options: GraphOptions
    numbers: dict[str, Number]
    """The number that stands for each parameter in `graph`."""

    @classmethod
    def read(cls, text: str, options_text: str | None, name: str, options_name: str) -> Self:
        written = parse_yaml(text, name)
        at_start = checked_graph(written, name)
        require_supported(at_start, name)
        times = len(resolve(written, parameters={}).event_times())
        if times > MOST_TIMES:
            raise ValueError(
                f"{name}: it has {times:,} different times, and the limit for a model is {MOST_TIMES}. "
                "Merge epochs whose sizes are alike."
            )
        options = NO_OPTIONS
        if options_text is not None:
            options = read_options(parse_yaml(options_text, options_name), written, options_name)

        numbers = {}
        by_place = {}
        for index, parameter in enumerate(options.parameters.values()):
            number = Number.of_parameter(parameter.name, parameter.start, index)
            numbers[parameter.name] = number
            by_place.update(dict.fromkeys(parameter.places, number))
        graph = resolve(written, by_place)
        if numbers:
            _require_room_to_move(graph, name)
        return cls(name, options_name, at_start, graph, options, numbers)

    @property
    def parameters(self) -> dict[str, GraphParameter]:
        return self.options.parameters

    @property
    def starts(self) -> dict[str, float]:
        """The value of each parameter in the graph's file."""
        return {name: parameter.start for name, parameter in self.parameters.items()}

    @property
    def N0_parameter(self) -> str:
        """The name of the parameter that is the ancestral size, or "" if that is not fitted."""
        return self.graph.N0.parameter

    @property
    def is_in_years(self) -> bool:
        return self.at_start.time_units.casefold() in ("years", "year")

    def unfitted(self) -> list[NamedNumber]:
        """The sizes, times and rates that are constants, but for those of 0 or infinity, which set no scale."""
        unfitted = []
        for named in self._named_numbers():
            if not named.number.parameter and 0 < named.number.value < math.inf:
                unfitted.append(named)
        return unfitted

    def _named_numbers(self) -> Iterator[NamedNumber]:
        for name, deme in self.graph.demes.items():
            yield NamedNumber(f"{name}_start_time", "time", deme.start_time)
            for index, epoch in enumerate(deme.epochs):
                place = f"{name}_epoch{index}" if len(deme.epochs) > 1 else name
                yield NamedNumber(f"{place}_start_size", "size", epoch.start_size)
                yield NamedNumber(f"{place}_end_size", "size", epoch.end_size)
                yield NamedNumber(f"{place}_end_time", "time", epoch.end_time)
        for migration in self.graph.migrations:
            place = f"{migration.source.name}_to_{migration.destination.name}"
            yield NamedNumber(f"{place}_rate", "rate", migration.rate)
            yield NamedNumber(f"{place}_start_time", "time", migration.start_time)
            yield NamedNumber(f"{place}_end_time", "time", migration.end_time)
        for pulse in self.graph.pulses:
            yield NamedNumber(f"{pulse.destination}_pulse_time", "time", pulse.time)
        for sampling in self.graph.samplings:
            yield NamedNumber(f"{sampling.name}_time", "time", sampling.time)

    def fitted(self, generation_time: float | None, values: Values) -> demes.Graph:
        """The graph at these values of its parameters. Given a `generation_time` in years, the graph is in years."""
        values = {name: float(values[name]) for name in self.parameters}
        written = self.at_start.asdict()
        time_factor = 1.0
        if generation_time and not self.is_in_years:
            time_factor = generation_time / self.graph.generation_time
            written.update(time_units="years", generation_time=generation_time)

        for entry in written["demes"]:
            _write_deme(entry, self.graph.demes[entry["name"]], values, time_factor)
        written["migrations"] = []
        for migration in self.graph.migrations:
            written["migrations"].append(
                {
                    "source": migration.source.name,
                    "dest": migration.destination.name,
                    "start_time": time_factor * min(limit.at(values) for limit in migration.start_limits),
                    "end_time": time_factor * max(limit.at(values) for limit in migration.end_limits),
                    "rate": migration.rate.at(values),
                }
            )
        written["pulses"] = []
        for pulse in self.graph.pulses:
            written["pulses"].append(
                {
                    "sources": pulse.sources,
                    "dest": pulse.destination,
                    "time": time_factor * pulse.time.at(values),
                    "proportions": [share.at(values) for share in pulse.proportions],
                }
            )
        return checked_graph(written, f"{self.name}, at the estimates")


# Cached so that equal samples give one object, and their models share compiled programs.
@lru_cache(maxsize=64)
def with_dated_samples(files: ParametrisedGraph, labels: tuple[str | None, ...]) -> ParametrisedGraph:
    """The graph with a sampling for each label such as "A@500", which is deme A at that time, in the graph's units."""
    samplings = []
    for label in labels:
        match = _DATED_SAMPLE.fullmatch(label or "")
        if match is None or match["deme"] not in files.at_start:
            continue
        deme, time = files.at_start[match["deme"]], float(match["time"])
        if not deme.start_time > time >= deme.end_time:
            raise ValueError(
                f"The sample {label} is from time {time:g}, but in {files.name} the deme {deme.name} lasts from "
                f"{deme.start_time:g} to {deme.end_time:g} {files.at_start.time_units} ago. Change one of them."
            )
        samplings.append(GraphSampling(match[0], deme.name, Number(time)))
    if not samplings:
        return files
    return replace(files, graph=replace(files.graph, samplings=tuple(samplings)))


def _write_deme(entry: dict[str, Any], deme: GraphDeme, values: Values, time_factor: float) -> None:
    """Put a deme's numbers, at these values, into its `entry` of a resolved graph's data."""
    entry["start_time"] = time_factor * deme.start_time.at(values)
    for epoch_entry, epoch in zip(entry["epochs"], deme.epochs, strict=True):
        epoch_entry["end_time"] = time_factor * epoch.end_time.at(values)
        epoch_entry["start_size"] = epoch.start_size.at(values)
        epoch_entry["end_size"] = epoch.end_size.at(values)
        epoch_entry["size_function"] = epoch.size_function
    if deme.ancestors:
        shares = [share.at(values) for share in deme.proportions[:-1]]
        shares.append(max(1 - sum(shares), 0.0))
        # demes allows no ancestor with a share of 0.
        entry["ancestors"] = [name for name, share in zip(deme.ancestors, shares, strict=True) if share]
        entry["proportions"] = [share for share in shares if share]


def required_order(graph: SymbolicGraph) -> Iterator[Inequality]:
    """The inequalities between times that the demes specification demands of this graph."""
    for deme in graph.demes.values():
        for epoch in deme.epochs:
            yield Inequality(epoch.start_time, epoch.end_time)
        # A deme starts within the life of each ancestor.
        for name in deme.ancestors:
            ancestor = graph.demes[name]
            yield Inequality(ancestor.start_time, deme.start_time)
            yield Inequality(deme.start_time, ancestor.end_time, may_be_equal=True)

    # A pulse lies within the lives of its demes, but not at its destination's end or at a source's start.
    for pulse in graph.pulses:
        destination = graph.demes[pulse.destination]
        yield Inequality(destination.start_time, pulse.time, may_be_equal=True)
        yield Inequality(pulse.time, destination.end_time)
        for name in pulse.sources:
            source = graph.demes[name]
            yield Inequality(source.start_time, pulse.time)
            yield Inequality(pulse.time, source.end_time, may_be_equal=True)

    for sampling in graph.samplings:
        deme = graph.demes[sampling.deme]
        yield Inequality(deme.start_time, sampling.time)
        yield Inequality(sampling.time, deme.end_time, may_be_equal=True)

    # Two migrations on one route may not overlap.
    previous_on_route: dict[tuple[str, str], GraphMigration] = {}
    for migration in sorted(graph.migrations, key=lambda migration: migration.start_time, reverse=True):
        yield from _order_of_migration(migration)
        route = (migration.source.name, migration.destination.name)
        if route in previous_on_route:
            yield Inequality(previous_on_route[route].end_time, migration.start_time, may_be_equal=True)
        previous_on_route[route] = migration


def _order_of_migration(migration: GraphMigration) -> Iterator[Inequality]:
    """A migration takes some time, and a time of its own lies within the lives of both its demes."""
    for start, end in itertools.product(migration.start_limits, migration.end_limits):
        yield Inequality(start, end)
    deme_starts = [migration.source.start_time, migration.destination.start_time]
    if migration.start_time not in deme_starts:
        for deme_start in deme_starts:
            yield Inequality(deme_start, migration.start_time, may_be_equal=True)
    deme_ends = [migration.source.end_time, migration.destination.end_time]
    if migration.end_time not in deme_ends:
        for deme_end in deme_ends:
            yield Inequality(migration.end_time, deme_end, may_be_equal=True)


def _require_room_to_move(graph: SymbolicGraph, name: str) -> None:
    """Refuse a graph that is valid only while a parameter equals a number that the parameter does not set.

    A parameter sorts just below a constant of its value, so the graph is judged as if each had moved down a little.
    """
    for deme in graph.demes.values():
        for epoch in deme.epochs:
            must_be_constant = epoch.size_function == "constant" or epoch.start_time == INFINITY
            if must_be_constant and not epoch.is_constant:
                fault = f"a constant epoch of {deme.name} goes from {epoch.start_size} to {epoch.end_size}"
                raise _invalid_once_moved(name, fault)
    for migration in graph.migrations:
        if migration.start_time > min(migration.start_limits) or migration.end_time < max(migration.end_limits):
            source, destination = migration.source.name, migration.destination.name
            raise _invalid_once_moved(name, f"migration from {source} to {destination} outlasts one of the two")
    for rule in required_order(graph):
        if rule.greater < rule.lesser:
            raise _invalid_once_moved(name, f"the time {rule.greater} may not fall below {rule.lesser}")


def _invalid_once_moved(name: str, fault: str) -> ValueError:
    return ValueError(
        f"{name}, once the parameters move: demes cannot read this as a model ({fault}). "
        "Add to each parameter's values every place that must equal it."
    )
