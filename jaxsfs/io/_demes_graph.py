"""A resolved demes graph, each of whose numbers is a constant or a named parameter.

Time in a graph runs backward from the present, in the graph's own unit, and sizes count individuals.

A fit's options declare which places in a graph's file a parameter sets. The demes specification says which other
numbers follow from those places when the file leaves them out:

- A missing field is taken from the `defaults` of the deme, and then from those of the graph.
- A deme starts when its one ancestor ends, or at infinity if it has none.
- An epoch starts when the previous one ends, and at that one's end size. The last ends at 0.
- An epoch with only one of its two sizes is constant.
- A migration lasts as long as both its demes do. One among several `demes` stands for one in each direction.

`resolve` applies those rules to parameters and constants alike. It checks nothing: demes has accepted the file first.
"""

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

Place = tuple[str | int, ...]
"""The keys and indices that lead to a number in the data of a graph's file."""


class Number(NamedTuple):
    """A number in a graph. Two are equal only if they are equal constants, or the same parameter.

    Numbers sort by their value in the file. A parameter sorts just below a constant of the same value, and below the
    parameters that are listed before it. So the events of a graph have a strict order to start from.
    """

    value: float
    """As the file has it. For a parameter, that is where a fit starts."""
    tie_break: int = 0
    parameter: str = ""
    """The name of the parameter, or "" for a constant."""

    @classmethod
    def of_parameter(cls, name: str, start: float, index: int) -> "Number":
        """The number of the parameter that has this index in the list of parameters."""
        return cls(start, tie_break=-1 - index, parameter=name)

    def at(self, values: Mapping[str, Any]) -> Any:
        """What the number comes to at these values of the parameters, which may be traced."""
        if self.parameter:
            return values[self.parameter]
        return self.value

    def __str__(self) -> str:
        return self.parameter or f"{self.value:g}"


ZERO = Number(0.0)
INFINITY = Number(math.inf)


class GraphEpoch(NamedTuple):
    start_time: Number
    end_time: Number
    start_size: Number
    end_size: Number
    size_function: str

    @property
    def is_constant(self) -> bool:
        return self.start_size == self.end_size

    @property
    def is_linear(self) -> bool:
        return self.size_function == "linear" and not self.is_constant


class GraphDeme(NamedTuple):
    name: str
    ancestors: list[str]
    proportions: list[Number]
    """The share of each ancestor. Wherever the others move, the last is what they leave."""
    epochs: list[GraphEpoch]

    @property
    def start_time(self) -> Number:
        return self.epochs[0].start_time

    @property
    def end_time(self) -> Number:
        return self.epochs[-1].end_time


class GraphMigration(NamedTuple):
    """Migration in one direction, which goes on only while both its demes exist.

    A fit may move one deme's start past the other's. So migration begins at the newest of its `start_limits`, and
    stops at the oldest of its `end_limits`.
    """

    source: GraphDeme
    destination: GraphDeme
    start_time: Number
    end_time: Number
    rate: Number

    @property
    def start_limits(self) -> list[Number]:
        return [self.start_time, self.source.start_time, self.destination.start_time]

    @property
    def end_limits(self) -> list[Number]:
        return [self.end_time, self.source.end_time, self.destination.end_time]


class GraphPulse(NamedTuple):
    sources: list[str]
    destination: str
    time: Number
    proportions: list[Number]


class GraphSampling(NamedTuple):
    """A sample of a deme from before its end, which goes by a name of its own."""

    name: str
    deme: str
    time: Number


@dataclass(frozen=True)
class SymbolicGraph:
    """The demes by name, ancestors first; the migrations; and the pulses, oldest first."""

    demes: dict[str, GraphDeme]
    migrations: list[GraphMigration]
    pulses: list[GraphPulse]
    generation_time: float
    """In the graph's unit of time."""
    samplings: tuple[GraphSampling, ...] = ()

    @property
    def root(self) -> GraphDeme:
        return next(iter(self.demes.values()))

    @property
    def N0(self) -> Number:
        """The size of the root in its first, endless epoch."""
        return self.root.epochs[0].start_size

    @property
    def has_only_drift(self) -> bool:
        """Whether every size is constant in each epoch, and there is no migration."""
        return not self.migrations and all(epoch.is_constant for deme in self.demes.values() for epoch in deme.epochs)

    def times_of(self, name: str) -> set[Number]:
        """The times of one deme's epochs, and of the splits, pulses and samplings that it takes part in."""
        times = {time for epoch in self.demes[name].epochs for time in (epoch.start_time, epoch.end_time)}
        times.update(deme.start_time for deme in self.demes.values() if name in deme.ancestors)
        times.update(pulse.time for pulse in self.pulses if name in (*pulse.sources, pulse.destination))
        times.update(sampling.time for sampling in self.samplings if sampling.deme == name)
        return times

    def event_times(self) -> list[Number]:
        """Every finite time in the graph, from the oldest to the newest."""
        times = {pulse.time for pulse in self.pulses}
        times.update(sampling.time for sampling in self.samplings)
        for migration in self.migrations:
            times.update([migration.start_time, migration.end_time])
        for deme in self.demes.values():
            for epoch in deme.epochs:
                times.update([epoch.start_time, epoch.end_time])
        times.discard(INFINITY)
        return sorted(times, reverse=True)


def look_up(written: Any, place: Place) -> Any:
    """What the data of a file hold at this place."""
    return reduce(getitem, place, written)


def resolve(written: dict[str, Any], parameters: Mapping[Place, Number]) -> SymbolicGraph:
    """The graph that the data of a valid demes file describe, with `parameters` in place of some of its numbers."""
    written = copy.deepcopy(written)
    for place, parameter in parameters.items():
        look_up(written, place[:-1])[place[-1]] = parameter
    defaults = written.get("defaults", {})

    demes: dict[str, GraphDeme] = {}
    for entry in written["demes"]:
        demes[entry["name"]] = _deme(defaults.get("deme", {}) | entry, defaults.get("epoch", {}), demes)

    migrations = []
    for entry in written.get("migrations", []):
        migrations.extend(_migrations(defaults.get("migration", {}) | entry, demes))

    pulses = [_pulse(defaults.get("pulse", {}) | entry) for entry in written.get("pulses", [])]
    # The sort is stable, so pulses at one time stay in the order listed.
    pulses.sort(key=lambda pulse: pulse.time, reverse=True)
    return SymbolicGraph(demes, migrations, pulses, written.get("generation_time", 1))


def _number(written: Any) -> Number:
    if isinstance(written, Number):
        return written
    return Number(float(written))


def _deme(entry: dict[str, Any], epoch_defaults: dict[str, Any], earlier_demes: dict[str, GraphDeme]) -> GraphDeme:
    ancestors = entry.get("ancestors", [])
    proportions = [_number(share) for share in entry.get("proportions", [1.0] if ancestors else [])]
    if "start_time" in entry:
        start_time = _number(entry["start_time"])
    elif ancestors:
        start_time = earlier_demes[ancestors[0]].end_time
    else:
        start_time = INFINITY

    epoch_defaults = epoch_defaults | entry.get("defaults", {}).get("epoch", {})
    first, *later = (epoch_defaults | epoch for epoch in entry.get("epochs", [{}]))
    epochs = [_epoch(first, start_time, default_size=first.get("end_size"))]
    for epoch in later:
        previous = epochs[-1]
        epochs.append(_epoch(epoch, previous.end_time, default_size=previous.end_size))
    return GraphDeme(entry["name"], ancestors, proportions, epochs)


def _epoch(entry: dict[str, Any], start_time: Number, default_size: Any) -> GraphEpoch:
    start_size = _number(entry.get("start_size", default_size))
    end_size = _number(entry.get("end_size", start_size))
    default_function = "constant" if start_size == end_size else "exponential"
    return GraphEpoch(
        start_time=start_time,
        end_time=_number(entry.get("end_time", ZERO)),
        start_size=start_size,
        end_size=end_size,
        size_function=entry.get("size_function", default_function),
    )


def _migrations(entry: dict[str, Any], demes: dict[str, GraphDeme]) -> list[GraphMigration]:
    migrations = []
    for source_name, destination_name in _routes(entry):
        source = demes[source_name]
        destination = demes[destination_name]
        start_time = entry.get("start_time", min(source.start_time, destination.start_time))
        end_time = entry.get("end_time", max(source.end_time, destination.end_time))
        rate = _number(entry["rate"])
        migrations.append(GraphMigration(source, destination, _number(start_time), _number(end_time), rate))
    return migrations


def _routes(entry: dict[str, Any]) -> list[tuple[str, ...]]:
    """Each source and destination of a migration."""
    if "demes" in entry:
        return list(itertools.permutations(entry["demes"], 2))
    return [(entry["source"], entry["dest"])]


def _pulse(entry: dict[str, Any]) -> GraphPulse:
    proportions = [_number(share) for share in entry["proportions"]]
    return GraphPulse(entry["sources"], entry["dest"], _number(entry["time"]), proportions)
