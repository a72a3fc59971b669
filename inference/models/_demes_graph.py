"""A demes graph some of whose numbers are parameters.

In the resolved graph each parameter has a value that nothing else has, next to its start: its mark. So what the file
leaves implicit, such as a deme's start at its ancestor's end, shows by its value which parameter it follows.
"""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import demes

from jaxsfs.io._demes_reading import require_supported
from jaxsfs.io._demes_steps import event_times, limits_of
from jaxsfs.io._demes_text import parsed, resolved

from ._demes_options import Choice, Options, at, read_options
from ._model import Values

# Compiling takes time in proportion to the epochs.
MOST_TIMES = 200
# The k-th mark lies k times this share below its start, or k times the second above a start of 0.
_MARK_STEP, _MARK_STEP_FROM_ZERO = 2**-36, 2**-60


class Number(NamedTuple):
    """A size, a time or a rate of migration in the resolved graph, with a name for its place."""

    name: str
    unit: str
    value: float


@dataclass(frozen=True, eq=False)
class MarkedGraph:
    """`marks` gives the parameter that each mark stands for. The names are those of the two files."""

    graph: demes.Graph
    marks: Mapping[float, str]
    options: Options
    name: str
    options_name: str

    @classmethod
    def read(cls, text: str, options_text: str | None, name: str, options_name: str) -> Self:
        written = parsed(text, name)
        graph = resolved(written, name)
        require_supported(graph, name)
        if (count := len(event_times(graph))) > MOST_TIMES:
            raise ValueError(
                f"{name}: it has {count:,} different times, and the limit for a model is {MOST_TIMES}. "
                "Merge epochs whose sizes are alike."
            )
        if options_text is None:
            return cls(graph, {}, Options([], [], None), name, options_name)
        options = read_options(parsed(options_text, options_name), written, options_name)
        marks = {}
        for k, choice in enumerate(options.choices, 1):
            mark = choice.start * (1 - k * _MARK_STEP) if choice.start else k * _MARK_STEP_FROM_ZERO
            marks[mark] = choice.name
        marked = resolved(
            _with_marks(written, options.choices, list(marks)),
            f"{name}, once the parameters move",
            "Add to each parameter's values every place that must equal it.",
        )
        return cls(marked, marks, options, name, options_name)

    @property
    def choices(self) -> dict[str, Choice]:
        return {choice.name: choice for choice in self.options.choices}

    @property
    def root_size(self) -> float:
        return self.graph.demes[0].epochs[0].start_size

    @property
    def root(self) -> str | None:
        """The parameter that is the ancestral size, if that is fitted."""
        return self.marks.get(self.root_size)

    @property
    def starts(self) -> dict[str, float]:
        return {choice.name: choice.start for choice in self.options.choices}

    @property
    def is_in_years(self) -> bool:
        return self.graph.time_units.casefold() in ("years", "year")

    def value(self, values: Values, number: float) -> Any:
        """What a number of the resolved graph comes to. `values` are in the graph's units."""
        return values[self.marks[number]] if number in self.marks else float(number)

    def N0(self, values: Values) -> Any:
        return self.value(values, self.root_size)

    def unfitted(self) -> list[Number]:
        """The sizes, times and rates that are no parameter, but for those of 0 or infinity, which have no scale."""
        return [number for number in self._numbers() if number.value not in self.marks and 0 < number.value < math.inf]

    def _numbers(self) -> Iterator[Number]:
        for deme in self.graph.demes:
            yield Number(f"{deme.name}_start_time", "time", deme.start_time)
            for index, epoch in enumerate(deme.epochs):
                place = f"{deme.name}_epoch{index}" if len(deme.epochs) > 1 else deme.name
                yield Number(f"{place}_start_size", "size", epoch.start_size)
                yield Number(f"{place}_end_size", "size", epoch.end_size)
                yield Number(f"{place}_end_time", "time", epoch.end_time)
        for migration in self.graph.migrations:
            place = f"{migration.source}_to_{migration.dest}"
            yield Number(f"{place}_rate", "rate", migration.rate)
            yield Number(f"{place}_start_time", "time", migration.start_time)
            yield Number(f"{place}_end_time", "time", migration.end_time)
        for pulse in self.graph.pulses:
            yield Number(f"{pulse.dest}_pulse_time", "time", pulse.time)

    def fitted(self, generation_time: float | None, values: Values) -> demes.Graph:
        """The graph at these values, which are in its units. With a `generation_time` it is in years."""
        value = partial(self.value, {name: float(values[name]) for name in self.marks.values()})
        written = self.graph.asdict()
        factor = 1.0
        if generation_time and not self.is_in_years:
            factor = generation_time / self.graph.generation_time
            written |= {"time_units": "years", "generation_time": generation_time}

        for deme in written["demes"]:
            deme["start_time"] = factor * value(deme["start_time"])
            for epoch in deme["epochs"]:
                epoch["end_time"] = factor * value(epoch["end_time"])
                epoch["start_size"] = value(epoch["start_size"])
                epoch["end_size"] = value(epoch["end_size"])
            if deme["ancestors"]:
                shares = [value(share) for share in deme["proportions"][:-1]]
                shares.append(max(1 - sum(shares), 0.0))
                # demes allows no ancestor with a share of 0.
                deme["ancestors"] = [name for name, share in zip(deme["ancestors"], shares, strict=True) if share]
                deme["proportions"] = [share for share in shares if share]
        for entry, migration in zip(written["migrations"], self.graph.migrations, strict=True):
            starts, ends = limits_of(self.graph, migration)
            entry["start_time"] = factor * min(map(value, starts))
            entry["end_time"] = factor * max(map(value, ends))
            entry["rate"] = value(entry["rate"])
        for pulse in written["pulses"]:
            pulse["time"] = factor * value(pulse["time"])
            pulse["proportions"] = [value(share) for share in pulse["proportions"]]
        return resolved(written, f"{self.name}, at the estimates")


def _with_marks(written: dict[str, Any], choices: list[Choice], marks: list[float]) -> dict[str, Any]:
    written = copy.deepcopy(written)
    for choice, mark in zip(choices, marks, strict=True):
        for path in choice.paths:
            holder = at(written, path[:-1])
            holder[path[-1]] = mark
            if path[0] == "demes" and choice.unit == "share":
                holder[-1] = max(1 - sum(holder[:-1]), 0.0)
    return written
