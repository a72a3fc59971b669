"""Every number that a result reports, as one function of the parameters.

A **quantity** is a parameter, or anything that follows from the parameters: a date, a mass of S, a size in individuals,
a ratio that is free of N0, or the size at one time of the band. `Quantities` lists those of a request, and evaluates
them all at many sets of parameters at once. So an interval is found in the same way for each, none can contradict
another, and a posterior's draws pass through the same function.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..likelihood._forward import Forward
from ..likelihood._request import Request
from ..likelihood._units import GENERATION_TIME, MUTATION_RATE
from ..models._model import ModelSpec
from ._burdens import ALLELES, LOAD, are_resolved, by_population, genotypes_about, has_burdens
from ._dates import Date, declared_dates, read_dates, summed_dates
from ._divergence import divergences_of
from ._real_units import ScaledNumber, in_real_units, in_units_of, numbers_of_epochs
from ._selection import AS_STRONG_AS_THE_MEAN, OF_DIVERGENCE, is_share, summaries, with_divergence
from ._sizes import Sizes, sizes_at, timelines, times_to_draw

# The tables. Each selected class has one more, under its own name, which cannot begin with a colon.
PARAMETERS, DATES, RATIOS, REAL_UNITS, BAND = ":parameters", ":dates", ":ratios", ":real units", ":band"
# The scales. A magnitude keeps its sign, and the ends of its range, 0 and infinity, are no values of it. A signed
# number may be 0, and a share may be 0 or 1.
MAGNITUDE, SIGNED, SHARE = "magnitude", "signed", "share"
# The reference size of a history that has no size among its parameters.
SIZE_TODAY = "nu_today"

# Of the band's times, one in so many has a profile of its own.
_PROFILED_TIMES = 10
# A mean of S that a smaller share of mutations than this reach is set by a tail that no sample sees.
_FEWEST_AS_STRONG = 0.05
# A date that differs from its estimate by less than this share has only been rounded.
_ROUNDING = 1e-13
_NUDGE = 1e-6
# With this N0, a time in 2·N0 generations is one in generations.
_N0_OF_GENERATIONS = np.array(0.5)
# Compiled functions take so many sets of parameters at a time, so that each is compiled only once.
_CHUNK = 32


class Quantity(NamedTuple):
    """The name and nature of one reported number.

    Attributes:
        table: `PARAMETERS`, `DATES`, `RATIOS`, `REAL_UNITS`, `BAND`, or the name of a selected class.
        name: that of its row.
        scale: `MAGNITUDE`, `SIGNED` or `SHARE`.
        follows: the parameters from which it is known to follow. It may follow from θ too.
        is_profiled: whether it gets a check, and a profile if need be. Most of the band's times do not.
    """

    table: str
    name: str
    scale: str
    follows: tuple[str, ...]
    is_profiled: bool = True


# Many sets of parameters: an array for each name, all of one length.
Values = Mapping[str, np.ndarray]
# A quantity, with its value for each of those sets.
Column = tuple[Quantity, np.ndarray]


class Quantities:
    """The quantities of one fit. Call it to evaluate them.

    Attributes:
        all: the quantities, in the order of their columns. The free parameters come first.
        values: the estimate of each.
        estimates: that of every parameter, and of each class's ratio of substitutions, by name.
        uncertain_units: the range or the prior of each such number, under the name that its factor has in `estimates`.
        divergences: each selected class's substitutions, under the name that their ratio has in `estimates`.
        reference: the size to which there are ratios, which are free of N0. None if there are none.
        are_parameters: whether the free parameters are all the quantities that there are.
        meaningless: those whose values are not to be reported at all.
    """

    def __init__(
        self, request: Request, estimates: Mapping[str, float], with_band: bool, reference: str | None = None
    ) -> None:
        self._request = request
        self._model = request.problem.model
        self.reference = reference
        self.estimates = dict(estimates)
        self.divergences = {}
        for name, divergence in divergences_of(request, estimates).items():
            self.divergences[_divergence_name(name)] = divergence
            self.estimates[_divergence_name(name)] = divergence.ratio
        # Each is a factor on the number that the units have.
        self.uncertain_units = {f":{name}": each for name, each in request.uncertain_units.items()}
        self.estimates |= dict.fromkeys(self.uncertain_units, 1.0)
        self._band_times: np.ndarray | None = None

        with_band = with_band and not request.problem.is_joint
        self.are_parameters = not (with_band or reference) and has_only_parameters(request)
        self.meaningless: set[Quantity] = set()
        if self.are_parameters:
            self.all = parameters_of(request)
            self.values = np.array([estimates[name] for name in request.problem.names], float)
            return

        self._genotypes = {}
        for sites in request.problem.classes:
            if has_burdens(self._model, sites.forward):
                self._genotypes[sites.forward.name] = genotypes_about(estimates, request.problem, sites.forward)
        at_the_estimates = self._with_estimates({})
        if with_band:
            timeline = _of_the_model(timelines, self._model, at_the_estimates)
            self._band_times, self._times_seen = times_to_draw(timeline, request.n)
            self._band_unit = self._ancestral_size(self._with_true_theta(at_the_estimates))
        columns = self._columns(at_the_estimates)
        candidates = {}
        for quantity, (value,) in columns:
            # A user's function may give the reference again under another name, as the end of a constant epoch.
            is_the_reference = quantity.table == RATIOS and value == 1.0
            if np.isfinite(value) and not is_the_reference:
                candidates[quantity] = value
        self.meaningless = self._meaningless_among(candidates)
        self.all = [quantity for quantity in candidates if quantity.name != AS_STRONG_AS_THE_MEAN]
        self.values = np.array([candidates[quantity] for quantity in self.all])
        kept = set(self.all)
        self._is_kept = np.array([quantity in kept for quantity, _ in columns], bool)

    def __call__(self, varied: Values) -> np.ndarray:
        """A row of quantities for each entry of the arrays in `varied`. Other parameters stay at their estimates."""
        values = self._with_estimates(varied)
        if self.are_parameters:
            return np.array([values[quantity.name] for quantity in self.all]).T
        return np.array([column for _, column in self._columns(values)])[self._is_kept].T

    def sizes(self, estimate: np.ndarray, band: np.ndarray) -> Sizes | None:
        """The size through time, from the estimates of all the quantities, and from their lower and upper ends."""
        if self._band_times is None:
            return None
        is_size = np.array([quantity.table == BAND and quantity.name.startswith("size") for quantity in self.all])
        low, high = band
        return Sizes(self._band_times, estimate[is_size], low[is_size], high[is_size], self._times_seen)

    def sizes_and_times(self, varied: Values) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The history's sizes, and its times, that have ratios. Each has an entry for each of those in `varied`."""
        numbers = self._numbers_for_ratios(self._with_estimates(varied), of_selection=[])
        sizes = {number.name: number.value for number in numbers if number.unit == "size"}
        times = {number.name: number.value for number in numbers if number.unit == "time"}
        return sizes, times

    def _meaningless_among(self, estimates: Mapping[Quantity, float]) -> set[Quantity]:
        """Burdens that are unresolved, rates from a divergence with no substitutions, and means that a tail sets."""
        meaningless = set()
        problem = self._request.problem
        for forward in (sites.forward for sites in problem.classes if sites.forward.name in self._genotypes):
            if not are_resolved(self.estimates, problem, forward):
                for quantity in estimates:
                    is_of_the_class = quantity.table == forward.name or quantity.name.startswith(forward.prefix)
                    if is_of_the_class and quantity.name.endswith((ALLELES, "load")):
                        meaningless.add(quantity)
        unseen_means = set()
        for quantity, value in estimates.items():
            divergence = self.divergences.get(_divergence_name(quantity.table))
            if divergence and quantity.name in OF_DIVERGENCE and not divergence.is_informative:
                meaningless.add(quantity)
            if quantity.name == AS_STRONG_AS_THE_MEAN and value < _FEWEST_AS_STRONG:
                unseen_means |= {(quantity.table, "mean"), (REAL_UNITS, f"{quantity.table}.mean_s")}
        return meaningless | {quantity for quantity in estimates if (quantity.table, quantity.name) in unseen_means}

    def _with_estimates(self, varied: Values) -> Values:
        """An array for every parameter, with its estimate repeated if it is not among those `varied`."""
        count = _length(varied) if varied else 1
        values = {}
        for name, estimate in self.estimates.items():
            values[name] = varied[name] if name in varied else np.full(count, estimate)
        return values

    def _with_true_theta(self, values: Values) -> Values:
        """A model with a mutation rate of its own holds the parameter θ at 1, and works out the true one."""
        if not self._model.theta:
            return values
        return {**values, "theta": self._model.theta(values) * values["theta"]}

    def _ancestral_size(self, values: Values) -> np.ndarray:
        """N0, or a fixed multiple of it."""
        if self._model.N0:
            return self._model.N0(values) * np.ones_like(values["theta"])
        return values["theta"]

    # The columns, table by table.

    def _columns(self, values: Values) -> list[Column]:
        """Every quantity that the request could have, including those that are not kept."""
        with np.errstate(all="ignore"):
            columns = [(quantity, self._parameter(quantity.name, values)) for quantity in parameters_of(self._request)]
            values = self._with_true_theta(values)
            if self._model.theta:
                columns.append((Quantity(PARAMETERS, "theta", MAGNITUDE, ()), values["theta"]))

            of_selection: list[Column] = []
            for sites in self._request.problem.classes:
                if sites.forward.selection:
                    of_selection += self._of_a_selected_class(sites.forward, values)
            columns += of_selection

            if self._request.units:
                columns += self._in_real_units(values, of_selection)
            elif self._model.N0:
                columns += self._of_a_graph(values)
            else:
                columns += summed_dates_at(self._request, values)
            columns += self._loads(values, of_selection)
            if self.reference:
                columns += self._ratios(values, of_selection)
            if self._band_times is not None:
                columns += self._of_the_band(self._band_times, values)
        return columns

    def _parameter(self, name: str, values: Values) -> np.ndarray:
        """A parameter's values. Those of a graph in real units move with the mutation rate, as N0 does."""
        power = self._model.powers_of_mutation.get(name, 0)
        return values[name] * _factor(values, MUTATION_RATE) ** power

    def _of_a_selected_class(self, forward: Forward, values: Values) -> Iterator[Column]:
        parameters = {name: values[name] for name in forward.names}
        # Bins of s take their N0 from θ.
        parameters["theta"] = values["theta"] / _factor(values, MUTATION_RATE)
        columns = dict(_in_chunks(partial(summaries, forward, self._request.bins), parameters))
        omega = None
        if _divergence_name(forward.name) in self.divergences:
            omega = values[_divergence_name(forward.name)] / values[f"{forward.prefix}theta_ratio"]
        columns = with_divergence(columns, omega)

        has_beneficial = "alpha" in columns
        for name, column in columns.items():
            if is_share(name):
                scale = SHARE
            elif name == "omega" or (name == "mean" and not has_beneficial):
                scale = MAGNITUDE
            else:
                scale = SIGNED
            # Bins of s, and not of S, move with N0.
            follows = (*forward.names, "theta") if name.startswith("mass_s") else forward.names
            yield Quantity(forward.name, name, scale, follows), column
        if forward.name in self._genotypes:
            yield from self._of_each_population(forward, values)

    def _of_each_population(self, forward: Forward, values: Values) -> Iterator[Column]:
        follows = (*forward.names, *self._model.names)
        rows_at = partial(by_population, self._model, self._request.bins[0], forward, self._genotypes[forward.name])
        for name, column in _in_chunks(rows_at, {name: values[name] for name in (*follows, "theta")}).items():
            yield Quantity(forward.name, name, SHARE if is_share(name) else MAGNITUDE, follows), column

    def _in_real_units(self, values: Values, of_selection: list[Column]) -> Iterator[Column]:
        units = self._request.units
        assert units
        N0 = values["theta"] / (4 * units._summed_rate * _factor(values, MUTATION_RATE))
        years = units.generation_time and units.generation_time * _factor(values, GENERATION_TIME)
        yield Quantity(REAL_UNITS, "N0", MAGNITUDE, ("theta",)), N0
        for number in self._scaled_numbers(values, dates_of(self._model, values), of_selection):
            for name, column in in_real_units(number, N0, years).items():
                yield Quantity(REAL_UNITS, name, _scale_of(number), number.follows), column

    def _of_a_graph(self, values: Values) -> Iterator[Column]:
        """The parameters of a demes graph have real units already. This adds years, and the dates of its events."""
        model = self._model
        taken_names = set(model.names)
        for name, years_per_unit in model.years.items():
            taken_names.add(f"{name}_years")
            in_years = self._parameter(name, values) * years_per_unit * _factor(values, GENERATION_TIME)
            yield Quantity(REAL_UNITS, f"{name}_years", MAGNITUDE, (name,)), in_years

        years = model.generation_time and model.generation_time * _factor(values, GENERATION_TIME)
        for date, generations in self._generations_of_dates(values).items():
            if date in self._held_dates:
                # It was divided by N0 and multiplied again, and must not seem to move.
                generations = np.full(len(generations), self._held_dates[date])
            else:
                generations = generations / _factor(values, MUTATION_RATE)
            for name, column in in_real_units(
                ScaledNumber(date, "time", generations), _N0_OF_GENERATIONS, years
            ).items():
                if name not in taken_names:
                    yield Quantity(REAL_UNITS, name, MAGNITUDE, ()), column

    def _generations_of_dates(self, values: Values) -> dict[str, np.ndarray]:
        N0 = self._ancestral_size(values)
        return {date.name: date.time * 2 * N0 for date in dates_of(self._model, values)}

    @cached_property
    def _held_dates(self) -> dict[str, float]:
        """The generations since each event of a graph that no free parameter moves."""
        free = self._request.problem.names
        # The first row is the estimates, and each other has one parameter changed a little.
        factors = 1 + _NUDGE * np.eye(len(free) + 1, len(free), k=-1)
        nudged = self._with_estimates({name: self.estimates[name] * factors[:, k] for k, name in enumerate(free)})
        held = {}
        for date, generations in self._generations_of_dates(nudged).items():
            if np.allclose(generations, generations[0], rtol=_ROUNDING, atol=0):
                held[date] = float(generations[0])
        return held

    def _loads(self, values: Values, of_selection: list[Column]) -> Iterator[Column]:
        """Each load as a loss of fitness, if the mutation rate is known."""
        units = self._request.given_units
        if units is None:
            return
        for quantity, column in of_selection:
            if quantity.name.endswith(f".{LOAD}"):
                name = f"{quantity.table}.{quantity.name.removesuffix(LOAD)}load"
                diploid_rate = 2 * units._summed_rate * values[f"{quantity.table}.theta_ratio"]
                load = diploid_rate * _factor(values, MUTATION_RATE) * column
                yield Quantity(REAL_UNITS, name, MAGNITUDE, quantity.follows), load

    def _ratios(self, values: Values, of_selection: list[Column]) -> Iterator[Column]:
        numbers = self._numbers_for_ratios(values, of_selection)
        reference = next(number for number in numbers if number.name == self.reference)
        if self._request.units:
            # Real units already have the migrants, and the reference in individuals in place of its product with θ.
            numbers = [number for number in numbers if number.unit != "migrants"]
        else:
            numbers.insert(0, ScaledNumber("theta", "rate", values["theta"], follows=("theta",)))
        for number in numbers:
            follows = number.follows
            if number.unit != "migrants":
                follows = (*follows, *reference.follows)
            for name, column in in_units_of(reference, number).items():
                yield Quantity(RATIOS, name, _scale_of(number), follows), column

    def _of_the_band(self, times: np.ndarray, values: Values) -> Iterator[Column]:
        relative_N0 = self._ancestral_size(values) / self._band_unit
        sizes, epoch_starts = sizes_at(times, _of_the_model(timelines, self._model, values), relative_N0)
        yield from zip(_band_sizes(len(times)), sizes.T, strict=True)
        # The band is widest where a sudden change may lie, so its time has a profile too.
        for k, column in enumerate(epoch_starts.T):
            yield Quantity(BAND, f"change {k}", MAGNITUDE, ()), column

    # The numbers that are measured in N0, from which both real units and ratios are made.

    def _scaled_numbers(self, values: Values, dates: list[Date], of_selection: list[Column]) -> Iterator[ScaledNumber]:
        """Whatever is measured in N0, with the migrants that its rates bring."""
        model = self._model
        for name, kind in self._request.kinds.items():
            if kind and kind.unit:
                yield ScaledNumber(name, kind.unit, values[name], follows=(name,), is_signed=not kind.logarithmic)
        for name, (rate, size) in model.flows.items():
            yield ScaledNumber(name, "migrants", values[rate] * values[size], follows=(rate, size), is_signed=True)
        # The parameters of a plain function have no known units, but its epochs do.
        if None in model.kinds.values():
            for (name, unit), column in _of_the_model(numbers_of_epochs, model, values).items():
                yield ScaledNumber(name, unit, column, follows=model.names, is_signed=unit not in ("size", "time"))
        for date in dates:
            yield ScaledNumber(date.name, "time", date.time, follows=date.follows)
        for quantity, column in of_selection:
            if quantity.name == "mean":
                name = f"{quantity.table}.mean"
                yield ScaledNumber(name, "strength", column, quantity.follows, is_signed=quantity.scale == SIGNED)

    def _numbers_for_ratios(self, values: Values, of_selection: list[Column]) -> list[ScaledNumber]:
        """The numbers that are worth giving free of N0. Those that are held are not, nor a rate that has migrants."""
        model, problem = self._model, self._request.problem
        summed = _names_of_summed_dates(self._request)
        dates = [date for date in dates_of(model, values) if date.name in summed]
        numbers = list(self._scaled_numbers(values, dates, of_selection))
        has_a_size = any(number.unit == "size" for number in numbers)
        if not has_a_size and not problem.is_joint:
            today = _of_the_model(timelines, model, values).end_sizes[:, -1]
            numbers.insert(0, ScaledNumber(SIZE_TODAY, "size", today, follows=model.names))

        rates_with_migrants = {number.name for number in numbers if number.unit == "migrants"}
        rates_with_migrants |= {rate for rate, _ in model.flows.values()}
        worthwhile = []
        for number in numbers:
            is_held = number.follows and set(problem.names).isdisjoint(number.follows)
            has_migrants = number.unit == "rate" and number.name in rates_with_migrants
            if not is_held and not has_migrants:
                worthwhile.append(number)
        return worthwhile


def parameters_of(request: Request) -> list[Quantity]:
    """The quantities that are the free parameters."""
    quantities = []
    for parameter in request.problem.free:
        kind = request.kinds[parameter.name]
        if kind and not kind.is_open:
            scale = SHARE
        elif parameter.logarithmic:
            scale = MAGNITUDE
        else:
            scale = SIGNED
        quantities.append(Quantity(PARAMETERS, parameter.name, scale, follows=(parameter.name,)))
    return quantities


def dates_of(model: ModelSpec, values: Values) -> list[Date]:
    """The date of each event, oldest first, for each entry of the arrays in `values`."""
    if model.is_users or model.N0:
        times = _of_the_model(read_dates, model, values)
        return [Date(name, time, follows=()) for name, time in times.items()]
    return declared_dates(model, values)


def summed_dates_at(request: Request, values: Values) -> list[Column]:
    """The dates that are sums of durations, in 2·N0 generations. `values` has an array for every parameter."""
    names = _names_of_summed_dates(request)
    if not names:
        return []
    columns = []
    for date in dates_of(request.problem.model, values):
        if date.name in names:
            columns.append((Quantity(DATES, date.name, MAGNITUDE, date.follows), date.time))
    return columns


def has_only_parameters_and_dates(request: Request) -> bool:
    """Whether a request's quantities are those of `parameters_of` and `summed_dates_at`, but for ratios or a band."""
    model = request.problem.model
    return not (request.units or request.problem.has_selection or model.theta or model.N0)


def has_only_parameters(request: Request) -> bool:
    """Whether a request's quantities are those of `parameters_of`, but for ratios or a band."""
    return has_only_parameters_and_dates(request) and not _names_of_summed_dates(request)


def _names_of_summed_dates(request: Request) -> tuple[str, ...]:
    return summed_dates(request.problem.model, tuple(request.problem.names))


def _divergence_name(class_name: str) -> str:
    """The name by which a class's ratio of substitutions goes among the parameters."""
    return f":divergence of {class_name}"


def _factor(values: Values, name: str) -> Any:
    """The mutation rate or the generation time, over the number that the units have."""
    return values.get(f":{name}", 1.0)


def _scale_of(number: ScaledNumber) -> str:
    return SIGNED if number.is_signed else MAGNITUDE


@cache
def _band_sizes(count: int) -> list[Quantity]:
    """The quantities that are the sizes at the band's times."""
    sizes = []
    for k in range(count):
        is_profiled = k % _PROFILED_TIMES == 0 or k == count - 1
        sizes.append(Quantity(BAND, f"size {k}", MAGNITUDE, follows=(), is_profiled=is_profiled))
    return sizes


def _of_the_model(function: Callable[[ModelSpec, Values], Any], model: ModelSpec, values: Values) -> Any:
    """Call a compiled function of a model and of its own parameters. θ goes along, since a model may have none."""
    parameters = {name: values[name] for name in (*model.names, "theta")}
    return _in_chunks(partial(function, model), parameters)


def _in_chunks(function: Callable[[Values], Any], values: Values) -> Any:
    """Call a compiled function on the entries of the arrays in `values`, a fixed number at a time."""
    count = _length(values)
    pieces = []
    for first in range(0, count, _CHUNK):
        # The last chunk is filled up with the last entry.
        entries = np.minimum(np.arange(first, first + _CHUNK), count - 1)
        pieces.append(function({name: column[entries] for name, column in values.items()}))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *pieces)


def _length(values: Values) -> int:
    return len(next(iter(values.values())))
