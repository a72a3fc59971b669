"""A demes graph as the `ModelSpec` of one sample, given what the user knows beside the data.

`_model` takes these steps:

1. Match each axis of the spectrum to a deme.
2. Choose the units: the graph's, if a mutation rate or a fixed value calibrates them, and else ratios to N0.
3. Find the orders that the events can take within the bounds, and refuse bounds that allow no valid graph.
4. Hold the parameters that the data cannot tell: those that do not act on the sample, or only together with others.
5. Add the constraints that keep the fit a valid graph.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import demes
import jax
import numpy as np

from jaxsfs._demography import Demography, lone_history
from jaxsfs._history import History
from jaxsfs._values import known
from jaxsfs.io._demes_reading import steps_in_order
from jaxsfs.io._demes_writing import allowed_name

from ._demes_graph import ParametrisedGraph, with_dated_samples
from ._demes_orders import EventOrders, Order, Ranges, constraints_of, require_a_valid_graph
from ._demes_units import FitUnits, generation_time_of, refuse_a_ratio
from ._kinds import fixed_value, free_parameter
from ._model import Given, ModelSpec
from ._parameters import Values

Labels = tuple[str | None, ...]
"""What the spectrum calls the population on each axis, if anything."""

# The graph's values are one start, and most graphs are costly to solve.
_STARTS = 3
# Two values of uL agree if they differ by no more than rounding to three digits would.
_SAME_UL = 1e-3
# θ fixes N0 times the mutation rate, and every other number is measured in N0.
_POWERS_OF_MUTATION = {"size": -1, "time": -1, "rate": 1, "share": 0}


class _SampledDeme(NamedTuple):
    deme: str
    label: str
    """The name that results give it."""


class _CheckedGiven(NamedTuple):
    """What is `Given` of the graph's parameters, checked, in the graph's units. It is hashable, to key a cache."""

    uL: float | None
    generation_time: float | None
    fixed: tuple[tuple[str, float], ...]
    bounds: tuple[tuple[str, tuple[float, float]], ...]
    priors: tuple[str, ...]
    is_fit: bool
    are_several: bool


@dataclass(frozen=True)
class _SampleHistory:
    """The model's `make`: from values in the units of the fit to the history of the sampled demes."""

    units: FitUnits
    events: EventOrders
    sampled: tuple[_SampledDeme, ...]

    @classmethod
    def of(cls, units: FitUnits, sampled: tuple[_SampledDeme, ...], given: _CheckedGiven) -> Self:
        is_by_deme = given.are_several and len(sampled) > 1 and units.files.graph.has_only_drift
        return cls(units, EventOrders.of(units.files, _ranges(units, given), is_by_deme), sampled)

    def __call__(self, **values: Any) -> History | Demography:
        """The history in the order that the events have. Where `jit` hides that, it is in the first order."""
        if len(self.events.orders) == 1:
            return self.in_first_order(values)
        index, histories = self.in_each_order(values)
        known_index = known(index)
        if known_index is None:
            return histories[0]
        return histories[int(known_index)]

    def in_each_order(self, values: Values) -> tuple[Any, list[Any]]:
        """The index of the order that the events have, and the history in each order."""
        values = self.units.in_graph_units(values)
        return self.events.index_at(values), [self._in_order(order, values) for order in self.events.orders]

    def in_first_order(self, values: Values) -> History | Demography:
        return self._in_order(self.events.orders[0], self.units.in_graph_units(values))

    def in_true_order(self, values: Values) -> History | Demography:
        """The history at plain values, with no epoch that runs back."""
        values = self.units.in_graph_units(values)
        return self._in_order(self.events.sorted_at(values), values)

    def _in_order(self, order: Order, values: Values) -> History | Demography:
        graph = self.units.files.graph
        demography = Demography._of(graph.root.name, steps_in_order(graph, order, values, self.events.is_by_deme))
        # One deme into which nothing flows has a `History`, for which there are more engines and more results.
        if len(self.sampled) == 1 and len(self.events.orders) == 1:
            history = lone_history(demography, self.sampled[0].deme)
            if history is not None:
                return history
        return demography._renamed(dict(self.sampled))


def model_of(files: ParametrisedGraph, labels: Labels, given: Given) -> ModelSpec:
    """The model of a sample whose axes have these labels."""
    files = with_dated_samples(files, labels)
    return _model(files, labels, _checked(files, given))


def _checked(files: ParametrisedGraph, given: Given) -> _CheckedGiven:
    in_options = files.options.uL
    uL = given.uL or in_options
    if uL and in_options and not math.isclose(uL, in_options, rel_tol=_SAME_UL):
        raise ValueError(
            f"{files.options_name} has a uL of {in_options:g}, but --mutation-rate times the length is {uL:g}. "
            "Give it in one way."
        )
    fixed = {}
    bounds = {}
    for name, kind in FitUnits(files, is_relative=False).kinds.items():
        if name in given.fixed:
            fixed[name] = fixed_value(name, given.fixed[name], kind)
            if not uL:
                refuse_a_ratio(files, name, fixed[name])
        elif name in given.bounds:
            parameter = free_parameter(name, kind, given.bounds[name], prior=None)
            bounds[name] = (parameter.lower, parameter.upper)
            if not uL:
                refuse_a_ratio(files, name, parameter.upper)
    if not given.is_fit and given.fixed:
        # Nothing is free in a simulation, so the graph must be valid at exactly these values.
        fixed = files.starts | fixed
    return _CheckedGiven(
        uL=uL,
        generation_time=given.generation_time,
        fixed=tuple(fixed.items()),
        bounds=tuple(bounds.items()),
        priors=tuple(name for name in files.parameters if name in given.priors),
        is_fit=given.is_fit,
        are_several=given.are_several,
    )


@lru_cache(maxsize=64)
def _model(files: ParametrisedGraph, labels: Labels, given: _CheckedGiven, order: Order | None = None) -> ModelSpec:
    """The model. If its events have too many orders it holds this `order`, or else the graph's own."""
    sampled, notes = _match_demes(files, labels)
    generation_time = generation_time_of(files, given.generation_time)
    units, mends = _choose_units(files, sampled, given)

    ranges = _ranges(units, given)
    history = _SampleHistory.of(units, sampled, given)
    require_a_valid_graph(history.events, units, ranges)

    fixed = dict(given.fixed)
    held = {}
    if units.is_relative and files.N0_parameter:
        held[files.N0_parameter] = 1.0
    for name, fault in _redundant(history, fixed={*fixed, *held}, N0_sets_theta=bool(given.uL)).items():
        held[name] = units.starts[name]
        mends.append(f"{name} {fault}, so it is held at {held[name]:g}.")

    if order:
        history = replace(history, events=EventOrders.of(files, ranges, history.events.is_by_deme, chosen=order))
    constraints = constraints_of(history.events, units, fixed)

    model = ModelSpec(
        files.name,
        history,
        units.kinds,
        description=f"the demes graph {files.name}",
        key=(given.uL, generation_time, tuple(constraint.warning for constraint in constraints)),
        populations=tuple(label for _, label in sampled),
        constraints=constraints,
        starts=_STARTS,
        guess=units.starts,
        bounds=units.bounds,
        held=held,
        notes=tuple(notes),
        mends=tuple(mends),
        time_units="relative",
        factors={name: units.factor(parameter.unit) for name, parameter in files.parameters.items()},
    )
    if len(history.events.orders) > 1:
        model = replace(model, orders=history.in_each_order)
    if history.events.is_by_deme:
        model = replace(model, shown=history.in_true_order)
    if history.events.exchangeable:
        model = replace(model, exchanged=partial(_exchanged, history, labels, given))
    if given.uL:
        model = replace(model, theta=partial(_theta, files, given.uL))
    if not units.is_relative:
        model = _with_real_units(model, files, generation_time)
    return model


def _with_real_units(model: ModelSpec, files: ParametrisedGraph, generation_time: float | None) -> ModelSpec:
    years = {}
    if generation_time and not files.is_in_years:
        for name, parameter in files.parameters.items():
            if parameter.unit == "time":
                years[name] = generation_time / files.graph.generation_time
    return replace(
        model,
        time_units=files.at_start.time_units,
        graph=partial(files.fitted, generation_time),
        N0=files.graph.N0.at,
        generation_time=generation_time,
        years=years,
        powers_of_mutation={name: _POWERS_OF_MUTATION[each.unit] for name, each in files.parameters.items()},
    )


def _exchanged(
    history: _SampleHistory, labels: Labels, given: _CheckedGiven, values: Values, slack: float
) -> ModelSpec | None:
    order = history.events.exchanged(history.units.in_graph_units(values), slack)
    if order is None:
        return None
    return _model(history.units.files, labels, given, order)


def _theta(files: ParametrisedGraph, uL: float, values: Values) -> Any:
    return 4 * uL * files.graph.N0.at(values)


def _ranges(units: FitUnits, given: _CheckedGiven) -> Ranges:
    """How far each of the graph's parameters can go, in the graph's units."""
    fixed = dict(given.fixed)
    users_bounds = dict(given.bounds)
    default_bounds = units.bounds
    ranges = {}
    for name, parameter in units.files.parameters.items():
        if units.proxy and parameter.unit != "share":
            # N0 moves, and every parameter with it.
            ranges[name] = (0.0, math.inf)
        elif name in fixed:
            ranges[name] = (fixed[name], fixed[name])
        elif name in users_bounds:
            ranges[name] = users_bounds[name]
        else:
            lower, upper = default_bounds[name]
            factor = units.factor(parameter.unit)
            ranges[name] = (lower * factor, upper * factor)
    return ranges


# Which demes are sampled


def _match_demes(files: ParametrisedGraph, labels: Labels) -> tuple[tuple[_SampledDeme, ...], list[str]]:
    """The deme of each axis, and any warning about how they were matched."""
    graph = files.at_start
    named = [label for label in labels if label]
    if len(named) == len(labels):
        dated = [sampling.name for sampling in files.graph.samplings]
        matches = [label if label in dated else _deme_called(graph, label) for label in named]
        if all(matches) and len(set(matches)) == len(matches):
            return tuple(map(_SampledDeme, matches, named)), []

    lasting = _lasting_demes(graph)
    # One population has only one possible match, whatever it is called.
    if len(labels) == 1 and len(lasting) == 1 and _tips(graph) == lasting:
        return (_SampledDeme(lasting[0], label=labels[0] or lasting[0]),), []
    if named or len(lasting) != len(labels):
        raise _unmatched(files, named, axes=len(labels))

    notes = []
    if len(labels) > 1:
        notes.append(
            f"The spectrum does not name its populations, so its axes were taken as {', '.join(lasting)}. "
            "--names gives another order."
        )
    return tuple(_SampledDeme(name, label=name) for name in lasting), notes


def _deme_called(graph: demes.Graph, label: str) -> str:
    """The name of the deme that a label stands for, or "" if there is none.

    For a label that demes forbids, `history.yaml` has the nearest name that it allows, with the label as description.
    """
    if label in graph:
        return label
    for deme in graph.demes:
        if deme.description == label:
            return deme.name
    if allowed_name(label) in graph:
        return allowed_name(label)
    return ""


def _lasting_demes(graph: demes.Graph) -> list[str]:
    return [deme.name for deme in graph.demes if deme.end_time == 0]


def _tips(graph: demes.Graph) -> list[str]:
    """The demes that are likely to be sampled: those that last to the present, or that leave no descendant."""
    ancestors = set()
    for deme in graph.demes:
        ancestors.update(deme.ancestors)
    return [deme.name for deme in graph.demes if deme.end_time == 0 or deme.name not in ancestors]


def _unmatched(files: ParametrisedGraph, named: list[str], axes: int) -> ValueError:
    if named:
        of_the_spectrum = f"is of {', '.join(named)}"
    elif axes == 1:
        of_the_spectrum = "does not say which deme it is of"
    else:
        of_the_spectrum = f"does not say which deme each of its {axes} axes is"
    lasting = _lasting_demes(files.at_start)
    tips = _tips(files.at_start)
    fault = (
        f"The spectrum {of_the_spectrum}, but {files.name} has the demes {', '.join(files.graph.demes)}, of which "
        f"{', '.join(lasting) or 'none'} last to the present."
    )
    if axes > len(tips):
        return ValueError(f"{fault} Add demes to the graph, or choose fewer populations with --population.")
    likeliest = lasting + [name for name in tips if name not in lasting]
    return ValueError(
        f"{fault} Name the deme of each axis, in order, as in --names {','.join(likeliest[:axes])} "
        "(in Python, the spectrum's labels, or a dict for n)."
    )


# Which units the fit has


def _choose_units(
    files: ParametrisedGraph, sampled: tuple[_SampledDeme, ...], given: _CheckedGiven
) -> tuple[FitUnits, list[str]]:
    """The units of the fit, and the lines that tell the user of them."""
    real = FitUnits(files, is_relative=False)
    if given.uL or not given.is_fit:
        return real, []

    # A fixed size, date or rate gives real units if it is N0 itself, or if the data then tell N0.
    fixed = dict(given.fixed)
    with_units = [name for name, value in fixed.items() if value and files.parameters[name].unit != "share"]
    if with_units and files.N0_parameter:
        redundant = _redundant(_SampleHistory.of(real, sampled, given), fixed, N0_sets_theta=False)
        if files.N0_parameter not in redundant:
            values = " and ".join(f"{name} = {fixed[name]:g}" for name in with_units)
            return real, [f"There is no mutation rate, so every size, time and rate rests on {values}, taken as exact."]

    _refuse_what_needs_real_units(files, given)
    relative = FitUnits.with_proxy(files)
    # The proxy is of no use unless the numbers that the options leave out act on the sample.
    if relative.proxy:
        history = _SampleHistory.of(relative, sampled, given)
        if relative.proxy.name in _redundant(history, {*fixed, files.N0_parameter}, N0_sets_theta=False):
            relative = FitUnits(files, is_relative=True)
    return relative, _notes_on_ratios(relative)


def _how_to_get_real_units(files: ParametrisedGraph) -> str:
    by_mutation_rate = "give uL, or --mutation-rate and a length"
    if files.N0_parameter:
        return f"{by_mutation_rate}, or --fix a size or a date that you know"
    return f"{by_mutation_rate}, or make the ancestral size a parameter and --fix a size or a date that you know"


def _refuse_what_needs_real_units(files: ParametrisedGraph, given: _CheckedGiven) -> None:
    asked = [f"The prior of {name}" for name in given.priors if files.parameters[name].unit != "share"]
    if files.N0_parameter in dict(given.bounds):
        asked.append(f"A bound on {files.N0_parameter}")
    if given.generation_time and not files.is_in_years:
        asked.append("A generation time")
    if asked:
        raise ValueError(
            f"{asked[0]} needs real units, and with no mutation rate the data tell only ratios to N0. Leave it out, or "
            f"{_how_to_get_real_units(files)}."
        )


def _notes_on_ratios(units: FitUnits) -> list[str]:
    files = units.files
    if not files.parameters:
        return []
    notes = [
        f"There is no mutation rate, so the estimates are relative to N0, and not in the units of {files.name}. For "
        f"those, {_how_to_get_real_units(files)}."
    ]
    if units.proxy:
        notes.append(
            f"{files.N0_parameter} acts only through its ratio to the numbers that {files.options_name} leaves out. "
            f"Those are fitted in its place, in proportion, as {units.proxy.name}."
        )
    unbounded = []
    for name, parameter in files.parameters.items():
        has_bounds = parameter.lower or parameter.upper
        if has_bounds and units.ignores_bounds_of(parameter) and name != files.N0_parameter:
            unbounded.append(name)
    if unbounded:
        notes.append(
            f"The bounds that {files.options_name} sets on {', '.join(unbounded)} are in real units and do not limit "
            f"a ratio to {files.N0_parameter}, so they are not used."
        )
    return notes


# Which parameters the data cannot tell

# The step of a central difference, as a share of the value, and the slope that its rounding alone can give.
_STEP = 1e-6
_ROUNDING = 1e-8
# Other parameters undo a change if they leave no more than this share of it.
_LEFT_OVER = 1e-5
# A parameter is named as taking part in that if it has at least this weight.
_LEAST_WEIGHT = 1e-4


def _redundant(history: _SampleHistory, fixed: Collection[str], N0_sets_theta: bool) -> dict[str, str]:
    """The free parameters whose change the others can undo, leaving the history as it is, each with the reason.

    This is a test of rank. Each parameter has a column of slopes, of the log of every number in the history by its own
    log. A parameter is redundant if its column is a combination of those before it. So of any that act together, the
    last is named. N0 is tried last, and its proxy is last already.
    """
    files = history.units.files
    kinds = history.units.kinds

    def numbers_at(values: Mapping[str, float]) -> np.ndarray:
        N0 = files.graph.N0.at(values) if N0_sets_theta else 1.0
        return np.array([*jax.tree.leaves(history.in_first_order(values)), N0], float)

    # A parameter that starts at 0 has no relative change there, so it is tried at a typical value.
    centre = {name: start or kinds[name].typical[1] for name, start in history.units.starts.items()}
    magnitudes = np.abs(numbers_at(centre)) + np.finfo(float).tiny
    free = [name for name in centre if name not in fixed]
    free.sort(key=lambda name: name == files.N0_parameter)

    independent: dict[str, np.ndarray] = {}
    redundant = {}
    for name in free:
        below = numbers_at(centre | {name: centre[name] * (1 - _STEP)})
        above = numbers_at(centre | {name: centre[name] * (1 + _STEP)})
        slopes = (above - below) / magnitudes / (2 * _STEP)
        earlier = np.reshape(list(independent.values()), (len(independent), len(slopes)))
        weights = np.linalg.lstsq(earlier.T, slopes, rcond=None)[0]
        left_over = np.abs(slopes - weights @ earlier).max()
        if left_over > _LEFT_OVER * np.abs(slopes).max() + _ROUNDING:
            independent[name] = slopes
            continue
        partners = [other for other, weight in zip(independent, weights, strict=True) if abs(weight) > _LEAST_WEIGHT]
        if partners:
            redundant[name] = f"only ever acts together with {', '.join(partners)}"
        else:
            redundant[name] = "does not act on this sample"
    return redundant
