"""The units in which a graph's parameters are fitted: the graph's own, or those of the ancestral size N0.

Multiply every size and time by a factor, and divide every rate by it, and a spectrum changes only in its total. So
real units need something from outside: a mutation rate, or one size, date or rate that the user vouches for. The
numbers in the graph are only where a search starts, and vouch for nothing.

Without real units the fit is of ratios. A user's fixed values and bounds are still in the graph's units, and are
converted with N0 as the graph has it.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

from ._demes_graph import NamedNumber, ParametrisedGraph
from ._demes_options import GraphParameter
from ._kinds import MIGRATION, SHARE, SIZE, TIME, Kind
from ._parameters import Values

# Without bounds, a size or a time stays within this factor of its value in the graph.
_REACH = 1e4
# The random starts lie within this factor of the value in the graph.
_SPREAD = 2.0
# Where the graph has a rate of 0, the random starts lie near this 2·N0·m.
_USUAL_MIGRATION = 1.0
# The default upper bound of a rate is at least the first multiple of its value, and its prior's mean is the second.
_RATE_HEADROOM = 10
_RATE_PRIOR_MEAN = 5
# A user's value was meant as a ratio to N0 if, taken as one, it lies within the first factor of the value in the graph,
# and if, taken as it stands, it lies beyond the second.
_NEAR_AS_A_RATIO = 10.0
_FAR_AS_IT_STANDS = 100.0

_RATE_PER_GENERATION = MIGRATION._replace(allows=lambda rate: 0 <= rate <= 1, meaning="a rate from 0 to 1", unit=None)


@dataclass(frozen=True)
class FitUnits:
    """The parameters of a graph in the units of a fit.

    If it `is_relative`, sizes are over N0, times are in 2·N0 generations and rates are 2·N0·m. N0 is then no free
    parameter. Where the options fit N0 but leave other numbers out, all that N0 does is to change the ratios of those
    numbers to it. So the first of them, the `proxy`, is a parameter in its place.
    """

    files: ParametrisedGraph
    is_relative: bool
    proxy: NamedNumber | None = None

    @classmethod
    def with_proxy(cls, files: ParametrisedGraph) -> Self:
        """Relative units, with a proxy if the graph calls for one."""
        unfitted = files.unfitted()
        if not files.N0_parameter or not unfitted:
            return cls(files, is_relative=True)
        proxy = unfitted[0]
        while proxy.name in files.parameters:
            proxy = proxy._replace(name=f"{proxy.name}_")
        return cls(files, is_relative=True, proxy=proxy)

    # Conversion

    def _relative_unit(self, unit: str, N0: Any) -> Any:
        """How many of the graph's units make one relative unit of a size, a time, a rate or a share."""
        if unit == "size":
            return N0
        if unit == "time":
            return 2 * N0 * self.files.graph.generation_time
        if unit == "rate":
            return 1 / (2 * N0)
        return 1.0

    def factor(self, unit: str) -> float:
        """How many of the graph's units make one of the fit's, with N0 as the graph has it."""
        if not self.is_relative:
            return 1.0
        return self._relative_unit(unit, self.files.graph.N0.value)

    def in_graph_units(self, values: Values) -> Values:
        """Convert the values of a fit, which may be traced, to those of the graph's parameters."""
        if not self.is_relative:
            return values
        N0 = self.files.graph.N0.value
        if self.proxy:
            # The proxy is a constant of the graph, so it is N0 that moves, to give the proxy its ratio.
            change = values[self.proxy.name] * self.factor(self.proxy.unit) / self.proxy.number.value
            N0 = N0 * change if self.proxy.unit == "rate" else N0 / change
        converted = {}
        for name, parameter in self.files.parameters.items():
            converted[name] = values[name] * self._relative_unit(parameter.unit, N0)
        if self.files.N0_parameter:
            converted[self.files.N0_parameter] = N0
        return converted

    # The parameters of the fit, with any proxy last

    @property
    def starts(self) -> dict[str, float]:
        """The graph's values, in the units of the fit."""
        starts = {}
        for name, parameter in self.files.parameters.items():
            starts[name] = parameter.start / self.factor(parameter.unit)
        if self.proxy:
            starts[self.proxy.name] = self.proxy.number.value / self.factor(self.proxy.unit)
        return starts

    @property
    def kinds(self) -> dict[str, Kind]:
        """The kind of each parameter, whose default bounds, starts and prior lie around its value in the graph."""
        starts = self.starts
        kinds = {}
        for name, parameter in self.files.parameters.items():
            kinds[name] = self._kind(parameter.unit, starts[name])
        if self.proxy:
            kinds[self.proxy.name] = self._kind(self.proxy.unit, starts[self.proxy.name])
        return kinds

    def _kind(self, unit: str, start: float) -> Kind:
        if unit == "share":
            return SHARE._replace(typical=(start / _SPREAD, 1 - (1 - start) / _SPREAD))
        if unit == "rate":
            return self._kind_of_rate(start)
        kind = SIZE if unit == "size" else TIME
        return kind._replace(
            bounds=(start / _REACH, start * _REACH),
            typical=(start / _SPREAD, start * _SPREAD),
            prior=f"lognormal({math.log(start):.3g}, 2)",
            # A value in the graph's units is not to be scaled by N0 again.
            unit=unit if self.is_relative else None,
        )

    def _kind_of_rate(self, start: float) -> Kind:
        # `unit_rate` is the rate at which 2·N0·m is 1.
        if self.is_relative:
            kind = MIGRATION
            unit_rate = 1.0
            greatest_possible = math.inf
        else:
            kind = _RATE_PER_GENERATION
            unit_rate = self._relative_unit("rate", self.files.graph.N0.value)
            greatest_possible = 1.0
        upper = max(MIGRATION.bounds[1] * unit_rate, _RATE_HEADROOM * start)
        upper = min(upper, greatest_possible)
        usual = start or _USUAL_MIGRATION * unit_rate
        return kind._replace(
            bounds=(0.0, upper),
            typical=(usual / _SPREAD, min(usual * _SPREAD, upper)),
            prior=f"exponential({1 / (_RATE_PRIOR_MEAN * usual):.3g})",
        )

    def ignores_bounds_of(self, parameter: GraphParameter) -> bool:
        """Whether the options' bounds on it say nothing. While N0 is free, they allow any ratio to N0."""
        return self.is_relative and bool(self.files.N0_parameter) and parameter.unit != "share"

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The bounds of each parameter: those of the options file where it has any, and else those of its kind."""
        kinds = self.kinds
        bounds = {name: kind.bounds for name, kind in kinds.items()}
        for name, parameter in self.files.parameters.items():
            if self.ignores_bounds_of(parameter):
                continue
            lower, upper = bounds[name]
            factor = self.factor(parameter.unit)
            if parameter.lower:
                lower = max(parameter.lower / factor, 0.0)
            if parameter.upper and math.isfinite(parameter.upper) and kinds[name].allows(parameter.upper / factor):
                upper = parameter.upper / factor
            bounds[name] = (lower, upper)
        return bounds


def refuse_a_ratio(files: ParametrisedGraph, name: str, value: float) -> None:
    """Refuse a user's value that looks relative to N0, as the estimates of a fit with no mutation rate are."""
    parameter = files.parameters[name]
    if not parameter.start or not 0 < value < math.inf:
        return
    converted = value * FitUnits(files, is_relative=True).factor(parameter.unit)
    is_far_as_it_stands = abs(math.log(value / parameter.start)) > math.log(_FAR_AS_IT_STANDS)
    if is_far_as_it_stands and abs(math.log(converted / parameter.start)) < math.log(_NEAR_AS_A_RATIO):
        raise ValueError(
            f"{value:g} for {name} looks relative to N0, but values are given in the units of {files.name}, where "
            f"{name} starts at {parameter.start:g}. Give {converted:g}, or start the graph nearer to {value:g}."
        )


def generation_time_of(files: ParametrisedGraph, given: float | None) -> float | None:
    """The generation time in years, if it is known: the one that the user gave, or that of a graph in years."""
    in_graph = float(files.graph.generation_time)
    if not given:
        return in_graph if files.is_in_years else None
    if files.is_in_years:
        agrees = math.isclose(given, in_graph)
    else:
        # The graph's unit is the generation, or else it may be a year times a power of ten, such as the kiloyear.
        power = math.log10(given / in_graph)
        agrees = in_graph == 1 or math.isclose(power, round(power), abs_tol=1e-9)
    if not agrees:
        raise ValueError(
            f"{files.name} is in {files.at_start.time_units}, with a generation_time of {in_graph:g}, but the "
            f"generation time given is {given:g} years. Leave out --generation-time, or change the graph."
        )
    return given
