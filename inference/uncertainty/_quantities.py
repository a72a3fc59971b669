"""Every number that a result reports, as one function of the parameters.

An interval is found in the same way for each, so none can contradict another.
"""

from collections.abc import Iterator, Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..likelihood._request import Request
from ._chunks import Values, in_chunks, of_model
from ._dates import Date, dates_of, is_users, summed_dates
from ._fixed_differences import divergences_of
from ._real_units import Scaled, epochs, in_real_units, in_units_of
from ._sizes import Sizes, sizes_at, timelines, times_to_draw
from ._summaries import AS_STRONG, OF_DIVERGENCE, is_share, summaries, with_divergence

PARAMETERS, DATES, RATIOS, REAL_UNITS, BAND = ":parameters", ":dates", ":ratios", ":real units", ":band"
# The ends of a magnitude's range, 0 and infinity, are no values. 0 is one for a signed number, and so is 1 for a share.
MAGNITUDE, SIGNED, SHARE = "magnitude", "signed", "share"
# The reference size of a history that has no size among its parameters.
SIZE_TODAY = "nu_today"
# Of the band's times, one in so many has a profile of its own.
_PROFILED_TIMES = 10
# A mean that fewer mutations than this reach is set by a tail that no sample sees.
_FEWEST_AS_STRONG = 0.05
# A date that differs from its estimate by less than this share has only been rounded.
_ROUNDING = 1e-13


class Quantity(NamedTuple):
    """`table` is one of those above, or a class's name. It `follows` from those parameters, and perhaps from θ."""

    table: str
    name: str
    scale: str
    follows: tuple[str, ...]
    is_profiled: bool = True


Column = tuple[Quantity, np.ndarray]


class Quantities:
    """`estimates` holds every parameter. `meaningless` marks the quantities that are not to be reported at all.

    With the name of a size as its `reference`, it also has the ratios to that size, which are free of N0.
    """

    def __init__(
        self, request: Request, estimates: Mapping[str, float], with_band: bool, reference: str | None = None
    ) -> None:
        self._request, self._model, self.reference = request, request.problem.model, reference
        self._times: np.ndarray | None = None
        self._graph_dates: dict[str, np.ndarray] = {}
        with_band = with_band and not request.problem.is_joint
        self.divergences = {_divergence_key(name): found for name, found in divergences_of(request, estimates).items()}
        self.estimates = dict(estimates) | {key: found.ratio for key, found in self.divergences.items()}
        self.are_parameters = not (with_band or reference) and has_only_parameters(request)
        self.meaningless: set[Quantity] = set()
        if self.are_parameters:
            self.all = parameters_of(request)
            self.values = np.array([estimates[name] for name in request.problem.names], float)
            return

        values = self._filled({})
        if with_band:
            self._times, self._seen = times_to_draw(of_model(timelines, self._model, values), request.n)
            self._unit_of_band = self._ancestral_size(self._with_theta(values))
        every = [(key, column[0]) for key, column in self._each(values)]
        # A user's function may give the reference again under another name, as the end of a constant epoch.
        found = {key: value for key, value in every if np.isfinite(value) and (key.table, value) != (RATIOS, 1.0)}
        for key in found:
            divergence = self.divergences.get(_divergence_key(key.table))
            if divergence and key.name in OF_DIVERGENCE and not divergence.is_telling:
                self.meaningless.add(key)
        for key in [key for key in found if key.name == AS_STRONG]:
            if found.pop(key) < _FEWEST_AS_STRONG:
                means = {(key.table, "mean"), (REAL_UNITS, f"{key.table}.mean_s")}
                self.meaningless |= {other for other in found if other[:2] in means}
        self.all, self.values = list(found), np.array(list(found.values()))
        self._kept = np.array([key in found for key, _ in every], bool)

    def sizes(self, estimate: np.ndarray, band: np.ndarray) -> Sizes | None:
        """The size through time, from the estimates of all the quantities, and from their lower and upper ends."""
        if self._times is None:
            return None
        is_size = np.array([key.table == BAND and key.name.startswith("size") for key in self.all])
        return Sizes(self._times, estimate[is_size], band[0][is_size], band[1][is_size], self._seen)

    def __call__(self, varied: Values) -> np.ndarray:
        """A row of quantities for each entry of the arrays in `varied`. Other parameters stay at their estimates."""
        values = self._filled(varied)
        if self.are_parameters:
            return np.array([values[key.name] for key in self.all]).T
        return np.array([column for _, column in self._each(values)])[self._kept].T

    def sizes_and_times(self, varied: Values) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The history's sizes, and its times, that have ratios. Each has an entry for each of those in `varied`."""
        numbers = self._with_ratios(self._filled(varied), [])
        sizes = {scaled.name: scaled.value for scaled in numbers if scaled.unit == "size"}
        return sizes, {scaled.name: scaled.value for scaled in numbers if scaled.unit == "time"}

    def _filled(self, varied: Values) -> Values:
        count = len(next(iter(varied.values()))) if varied else 1
        return {name: varied[name] if name in varied else np.full(count, v) for name, v in self.estimates.items()}

    def _with_theta(self, values: Values) -> Values:
        """A model with a mutation rate of its own holds the parameter θ at 1, and works out the true one."""
        if not self._model.theta:
            return values
        return {**values, "theta": self._model.theta(values) * values["theta"]}

    def _ancestral_size(self, values: Values) -> np.ndarray:
        """N0, or a fixed multiple of it."""
        if self._model.N0:
            return self._model.N0(values) * np.ones_like(values["theta"])
        return values["theta"]

    def _each(self, values: Values) -> list[Column]:
        with np.errstate(all="ignore"):
            columns = [(key, values[key.name]) for key in parameters_of(self._request)]
            values = self._with_theta(values)
            if self._model.theta:
                columns.append((Quantity(PARAMETERS, "theta", MAGNITUDE, ()), values["theta"]))
            of_selection = list(self._of_selection(values))
            columns += of_selection
            if self._request.units:
                columns += self._in_real_units(values, of_selection)
            elif self._model.N0:
                columns += self._of_a_graph(values)
            else:
                columns += summed_dates_at(self._request, values)
            if self.reference:
                columns += self._ratios(values, of_selection)
            if self._times is not None:
                columns += self._of_the_band(self._times, values)
        return columns

    def _in_real_units(self, values: Values, of_selection: list[Column]) -> Iterator[Column]:
        units = self._request.units
        assert units
        N0 = values["theta"] / (4 * units._summed_rate)
        yield Quantity(REAL_UNITS, "N0", MAGNITUDE, ("theta",)), N0
        for scaled in self._scaled(values, dates_of(self._model, values), of_selection):
            for name, column in in_real_units(scaled, N0, units.generation_time).items():
                yield Quantity(REAL_UNITS, name, SIGNED if scaled.is_signed else MAGNITUDE, scaled.follows), column

    def _of_a_graph(self, values: Values) -> Iterator[Column]:
        """The parameters of a demes graph have real units already. This adds years, and the dates of its events."""
        model = self._model
        in_years = {f"{name}_years": name for name in model.years}
        for row, name in in_years.items():
            yield Quantity(REAL_UNITS, row, MAGNITUDE, (name,)), values[name] * model.years[name]
        for date in dates_of(model, values):
            scaled = Scaled(date.name, "time", date.time)
            for name, column in in_real_units(scaled, self._ancestral_size(values), model.generation_time).items():
                if name in in_years or name in model.names:
                    continue
                # A date that the graph holds was divided by N0 and multiplied again, and must not seem to move.
                estimate = self._graph_dates.setdefault(name, column[0])
                is_unmoved = np.isclose(column, estimate, rtol=_ROUNDING, atol=0)
                yield Quantity(REAL_UNITS, name, MAGNITUDE, ()), np.where(is_unmoved, estimate, column)

    def _ratios(self, values: Values, of_selection: list[Column]) -> Iterator[Column]:
        numbers = self._with_ratios(values, of_selection)
        reference = next(scaled for scaled in numbers if scaled.name == self.reference)
        # Real units have the reference in individuals, and the migrants.
        if self._request.units:
            numbers = [scaled for scaled in numbers if scaled.unit != "migrants"]
        else:
            numbers.insert(0, Scaled("theta", "rate", values["theta"], ("theta",)))
        for scaled in numbers:
            follows = scaled.follows if scaled.unit == "migrants" else (*scaled.follows, *reference.follows)
            for name, column in in_units_of(reference, scaled).items():
                yield Quantity(RATIOS, name, SIGNED if scaled.is_signed else MAGNITUDE, follows), column

    def _with_ratios(self, values: Values, of_selection: list[Column]) -> list[Scaled]:
        """The numbers that are worth giving free of N0. Those that are held are not, nor a rate that has migrants."""
        model, free = self._model, set(self._request.problem.names)
        summed = _summed_dates(self._request)
        dates = [date for date in dates_of(model, values) if date.name in summed]
        numbers = list(self._scaled(values, dates, of_selection))
        if not self._request.problem.is_joint and not any(scaled.unit == "size" for scaled in numbers):
            today = of_model(timelines, model, values).end_sizes[:, -1]
            numbers.insert(0, Scaled(SIZE_TODAY, "size", today, model.names))
        left_out = {(scaled.name, "rate") for scaled in numbers if scaled.unit == "migrants"}
        left_out |= {(rate, "rate") for rate, _ in model.flows.values()}
        numbers = [scaled for scaled in numbers if (scaled.name, scaled.unit) not in left_out]
        return [scaled for scaled in numbers if not scaled.follows or free.intersection(scaled.follows)]

    def _of_the_band(self, times: np.ndarray, values: Values) -> Iterator[Column]:
        N0 = self._ancestral_size(values) / self._unit_of_band
        sizes, begun = sizes_at(times, of_model(timelines, self._model, values), N0)
        yield from zip(_sizes(len(times)), sizes.T, strict=True)
        # The band is widest where a sudden change may lie, so its time has a profile too.
        for k, column in enumerate(begun.T):
            yield Quantity(BAND, f"change {k}", MAGNITUDE, ()), column

    def _scaled(self, values: Values, dates: list[Date], of_selection: list[Column]) -> Iterator[Scaled]:
        """Whatever is measured in N0, with the migrants that its rates bring."""
        model = self._model
        for name, kind in self._request.kinds.items():
            if kind and kind.unit:
                yield Scaled(name, kind.unit, values[name], (name,), is_signed=not kind.logarithmic)
        for name, (rate, size) in model.flows.items():
            yield Scaled(name, "migrants", values[rate] * values[size], (rate, size), is_signed=True)
        if is_users(model):
            for (name, unit), column in of_model(epochs, model, values).items():
                yield Scaled(name, unit, column, model.names, is_signed=unit not in ("size", "time"))
        for date in dates:
            yield Scaled(date.name, "time", date.time, date.follows)
        for key, column in of_selection:
            if key.name == "mean":
                yield Scaled(f"{key.table}.mean", "strength", column, key.follows, is_signed=key.scale == SIGNED)

    def _of_selection(self, values: Values) -> Iterator[Column]:
        for forward in (sites.forward for sites in self._request.problem.classes if sites.forward.selection):
            of_class = {name: values[name] for name in (*forward.names, "theta")}
            omega, key = None, _divergence_key(forward.name)
            if key in self.divergences:
                omega = values[key] / values[f"{forward.prefix}theta_ratio"]
            found = with_divergence(dict(in_chunks(partial(summaries, forward, self._request.bins), of_class)), omega)
            for name, column in found.items():
                is_magnitude = name == "omega" or (name == "mean" and "alpha" not in found)
                scale = SHARE if is_share(name) else MAGNITUDE if is_magnitude else SIGNED
                follows = (*forward.names, "theta") if name.startswith("mass_s") else forward.names
                yield Quantity(forward.name, name, scale, follows), column


def _divergence_key(name: str) -> str:
    """The name by which a class's ratio of substitutions goes among the parameters."""
    return f":divergence of {name}"


def has_only_parameters(request: Request) -> bool:
    return has_only_parameters_and_dates(request) and not _summed_dates(request)


def has_only_parameters_and_dates(request: Request) -> bool:
    """Whether its quantities are those of `parameters_of` and of `summed_dates_at`."""
    model = request.problem.model
    return not (request.units or request.problem.has_selection or model.theta or model.N0)


def parameters_of(request: Request) -> list[Quantity]:
    def scale(name: str, is_logarithmic: bool) -> str:
        kind = request.kinds[name]
        return SHARE if kind and not kind.is_open else MAGNITUDE if is_logarithmic else SIGNED

    return [Quantity(PARAMETERS, p.name, scale(p.name, p.logarithmic), (p.name,)) for p in request.problem.free]


def _summed_dates(request: Request) -> tuple[str, ...]:
    return summed_dates(request.problem.model, tuple(request.problem.names))


def summed_dates_at(request: Request, values: Values) -> list[Column]:
    """The dates that are sums of durations, in 2·N0 generations. `values` has an array for every parameter."""
    if not (names := _summed_dates(request)):
        return []
    dates = (date for date in dates_of(request.problem.model, values) if date.name in names)
    return [(Quantity(DATES, date.name, MAGNITUDE, date.follows), date.time) for date in dates]


@cache
def _sizes(count: int) -> list[Quantity]:
    return [
        Quantity(BAND, f"size {k}", MAGNITUDE, (), k % _PROFILED_TIMES == 0 or k == count - 1) for k in range(count)
    ]
