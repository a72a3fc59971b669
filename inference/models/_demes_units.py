"""The units in which a graph's parameters are fitted: the graph's own, or those of the ancestral size N0.

Multiply every size and time by a factor, and divide every rate by it, and a spectrum changes only in its total. So
real units need something from outside: a mutation rate, or one size, date or rate that the user vouches for. The
numbers in the graph are only where a search starts, and vouch for nothing.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

from ._demes_graph import MarkedGraph, Number
from ._demes_options import Choice
from ._kinds import MIGRATION, SHARE, SIZE, TIME, Kind
from ._model import Values

# Without bounds, a size or a time may go this far from its start, and starts lie this far from it.
_REACH, _SPREAD = 1e4, 2.0
# Where a rate starts at 0, the other starts lie near this 2·N0·m.
_USUAL_MIGRATION = 1.0
# A value was meant as a ratio if it is within the first factor of the start's ratio, and not the second of the start.
_NEAR_THE_RATIO, _FAR_FROM_THE_START = 10.0, 100.0
_RATE_PER_GENERATION = MIGRATION._replace(allows=lambda rate: 0 <= rate <= 1, meaning="a rate from 0 to 1", unit=None)


@dataclass(frozen=True)
class Scale:
    """If it `is_relative`, sizes are over N0, times are in 2·N0 generations and rates are 2·N0·m.

    N0 is then no parameter. Where the options fit it but leave other numbers out, all that it does is to change the
    ratios of those to it. So one of them, the `proxy`, is a parameter in its place.
    """

    marked: MarkedGraph
    is_relative: bool
    proxy: Number | None = None

    @classmethod
    def relative(cls, marked: MarkedGraph) -> Self:
        unfitted = marked.unfitted()
        if not (marked.root and unfitted):
            return cls(marked, True)
        proxy = unfitted[0]
        while proxy.name in marked.choices:
            proxy = proxy._replace(name=f"{proxy.name}_")
        return cls(marked, True, proxy)

    @property
    def first_N0(self) -> float:
        return self.marked.N0(self.marked.starts)

    def size_of(self, unit: str, N0: Any) -> Any:
        """How many of the graph's units make one relative unit."""
        if unit == "size":
            return N0
        if unit == "time":
            return 2 * N0 * self.marked.graph.generation_time
        return 1 / (2 * N0) if unit == "rate" else 1.0

    def factor(self, unit: str) -> float:
        """How many of the graph's units make one of the fit's, with N0 as the graph has it."""
        return self.size_of(unit, self.first_N0) if self.is_relative else 1.0

    def in_graph_units(self, values: Values) -> Values:
        if not self.is_relative:
            return values
        N0 = self.first_N0
        if self.proxy:
            change = values[self.proxy.name] * self.factor(self.proxy.unit) / self.proxy.value
            N0 = N0 * change if self.proxy.unit == "rate" else N0 / change
        found = {name: values[name] * self.size_of(choice.unit, N0) for name, choice in self.marked.choices.items()}
        if self.marked.root:
            found[self.marked.root] = N0
        return found

    @property
    def units(self) -> dict[str, str]:
        """Whether each parameter is a size, a time, a rate or a share."""
        units = {name: choice.unit for name, choice in self.marked.choices.items()}
        if self.proxy:
            units[self.proxy.name] = self.proxy.unit
        return units

    @property
    def starts(self) -> dict[str, float]:
        starts = self.marked.starts
        if self.proxy:
            starts[self.proxy.name] = self.proxy.value
        return {name: starts[name] / self.factor(unit) for name, unit in self.units.items()}

    @property
    def kinds(self) -> dict[str, Kind]:
        starts = self.starts
        return {name: self._kind(unit, starts[name]) for name, unit in self.units.items()}

    def _kind(self, unit: str, start: float) -> Kind:
        if unit == "share":
            return SHARE._replace(typical=(start / _SPREAD, 1 - (1 - start) / _SPREAD))
        if unit == "rate":
            return self._kind_of_rate(start)
        return (SIZE if unit == "size" else TIME)._replace(
            bounds=(start / _REACH, start * _REACH),
            typical=(start / _SPREAD, start * _SPREAD),
            prior=f"lognormal({math.log(start):.3g}, 2)",
            unit=unit if self.is_relative else None,
        )

    def _kind_of_rate(self, start: float) -> Kind:
        if self.is_relative:
            kind, one, limit = MIGRATION, 1.0, math.inf
        else:
            kind, one, limit = _RATE_PER_GENERATION, self.size_of("rate", self.first_N0), 1.0
        most = min(max(MIGRATION.bounds[1] * one, 10 * start), limit)
        usual = start or _USUAL_MIGRATION * one
        return kind._replace(
            bounds=(0.0, most),
            typical=(usual / _SPREAD, min(usual * _SPREAD, most)),
            prior=f"exponential({1 / (5 * usual):.3g})",
        )

    def is_unbounded(self, choice: Choice) -> bool:
        """Whether its bounds in the options say nothing: while N0 is free, they allow any ratio to it."""
        return self.is_relative and self.marked.root is not None and choice.unit != "share"

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Those of the options file where it has any, and else the defaults."""
        kinds = self.kinds
        bounds = {name: kind.bounds for name, kind in kinds.items()}
        for name, choice in self.marked.choices.items():
            if self.is_unbounded(choice):
                continue
            (lower, upper), factor = bounds[name], self.factor(choice.unit)
            if choice.lower:
                lower = max(choice.lower / factor, 0.0)
            if choice.upper and math.isfinite(choice.upper) and kinds[name].allows(choice.upper / factor):
                upper = choice.upper / factor
            bounds[name] = lower, upper
        return bounds


def refuse_a_ratio(marked: MarkedGraph, name: str, value: float) -> None:
    """A fit with no mutation rate prints ratios, which a user may then give where the graph's units are meant."""
    choice = marked.choices[name]
    if not (choice.start and 0 < value < math.inf):
        return
    factor = Scale(marked, True).factor(choice.unit)
    is_far = abs(math.log(value / choice.start)) > math.log(_FAR_FROM_THE_START)
    if is_far and abs(math.log(value * factor / choice.start)) < math.log(_NEAR_THE_RATIO):
        raise ValueError(
            f"{value:g} for {name} looks relative to N0, but values are given in the units of {marked.name}, where "
            f"{name} starts at {choice.start:g}. Give {value * factor:g}, or start the graph nearer to {value:g}."
        )


def generation_time_of(marked: MarkedGraph, given: float | None) -> float | None:
    """In years: the graph's own, or the one that is given."""
    in_graph = float(marked.graph.generation_time)
    if not given:
        return in_graph if marked.is_in_years else None
    if marked.is_in_years:
        agrees = math.isclose(given, in_graph)
    else:
        # Its unit is the generation, or else it may be a multiple of the year, such as the kiloyear.
        digits = math.log10(given / in_graph)
        agrees = in_graph == 1 or math.isclose(digits, round(digits), abs_tol=1e-9)
    if not agrees:
        raise ValueError(
            f"{marked.name} is in {marked.graph.time_units}, with a generation_time of {in_graph:g}, but the "
            f"generation time given is {given:g} years. Leave out --generation-time, or change the graph."
        )
    return given
