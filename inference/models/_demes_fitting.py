"""A demes graph as the `Model` of one sample, given what the user knows beside the data."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsfs._demography import lone_history
from jaxsfs._values import known
from jaxsfs.io._demes_writing import allowed_name

from ._demes_constraints import constraints_of, require_a_graph
from ._demes_graph import MarkedGraph
from ._demes_timing import Order, Ranges, Timing
from ._demes_units import Scale, generation_time_of, refuse_a_ratio
from ._limits import fixed_value, free_parameter
from ._model import Given, Model, Values

Labels = tuple[str | None, ...]

# The graph's values are one start, and most graphs are costly.
_STARTS = 3
# Two values of uL agree if they differ by no more than rounding to three digits would.
_SAME_UL = 1e-3
# The step of a difference, as a share of the value, and the slope that its rounding can give, in logarithms.
_STEP, _ROUNDING = 1e-6, 1e-8
# Other parameters undo a change if they leave no more than this share of it, and take part with this weight or more.
_LEFT_OVER, _LEAST_WEIGHT = 1e-5, 1e-4
_FOR_REAL_UNITS = "give uL, or --mutation-rate and a length"


class _Known(NamedTuple):
    """What is `Given` of the graph's own parameters, checked, in the graph's units."""

    uL: float | None
    generation_time: float | None
    fixed: tuple[tuple[str, float], ...]
    bounds: tuple[tuple[str, tuple[float, float]], ...]
    priors: tuple[str, ...]
    is_fit: bool


@dataclass(frozen=True)
class _History:
    """That of the sampled demes. A lone one into which nothing flows has a `History`, for which there is more.

    `names` pairs each sampled deme with the name that the spectrum has for it.
    """

    timing: Timing
    scale: Scale
    names: tuple[tuple[str, str], ...]

    def each(self, values: Values) -> tuple[Any, list[Any]]:
        """The number of the order that the events have, and the history in each order."""
        values = self.scale.in_graph_units(values)
        return self.timing.which(values), [self._in_order(order, values) for order in self.timing.orders]

    def in_first_order(self, values: Values) -> Any:
        return self._in_order(self.timing.orders[0], self.scale.in_graph_units(values))

    def _in_order(self, order: tuple[float, ...], values: Values) -> Any:
        demography = self.timing.demography(order, values)
        if len(self.names) == 1 and len(self.timing.orders) == 1:
            ((deme, _),) = self.names
            if (history := lone_history(demography, deme)) is not None:
                return history
        return demography._renamed(dict(self.names))

    def __call__(self, **values: Any) -> Any:
        if len(self.timing.orders) == 1:
            return self.in_first_order(values)
        number, histories = self.each(values)
        chosen = known(number)
        return histories[0 if chosen is None else int(chosen)]


def model_of(marked: MarkedGraph, labels: Labels, given: Given) -> Model:
    uL = given.uL or marked.options.uL
    if uL and marked.options.uL and not math.isclose(uL, marked.options.uL, rel_tol=_SAME_UL):
        raise ValueError(
            f"{marked.options_name} has a uL of {marked.options.uL:g}, but --mutation-rate times the length is {uL:g}. "
            "Give it in one way."
        )
    fixed, bounds = {}, {}
    for name, kind in Scale(marked, is_relative=False).kinds.items():
        if name in given.fixed:
            fixed[name] = fixed_value(name, given.fixed[name], kind)
            if not uL:
                refuse_a_ratio(marked, name, fixed[name])
        elif name in given.bounds:
            parameter = free_parameter(name, kind, given.bounds[name], None)
            bounds[name] = parameter.lower, parameter.upper
            if not uL:
                refuse_a_ratio(marked, name, parameter.upper)
    if not given.is_fit and given.fixed:
        # Nothing is free in a simulation, so the graph must be valid at exactly these values.
        fixed = marked.starts | fixed
    priors = tuple(name for name in marked.choices if name in given.priors)
    facts = _Known(uL, given.generation_time, tuple(fixed.items()), tuple(bounds.items()), priors, given.is_fit)
    return _model(marked, labels, facts)


@lru_cache(maxsize=64)
def _model(marked: MarkedGraph, labels: Labels, facts: _Known, order: Order | None = None) -> Model:
    names, notes = _sampled(marked, labels)
    mends = []
    fixed, uL = dict(facts.fixed), facts.uL
    generation_time = generation_time_of(marked, facts.generation_time)

    scale = Scale(marked, is_relative=False)
    if facts.is_fit and not uL:
        if calibrating := _calibrating(marked, names, facts):
            values = " and ".join(f"{name} = {fixed[name]:g}" for name in calibrating)
            mends.append(f"There is no mutation rate, so every size, time and rate rests on {values}, taken as exact.")
        else:
            _refuse_real_units(marked, facts)
            scale = _relative_scale(marked, names, facts)
            mends.extend(_notes_on_ratios(scale))

    ranges = _ranges(scale, facts)
    history = _History(Timing.of(marked, _with_starts(marked, ranges)), scale, names)
    require_a_graph(history.timing, scale, ranges)
    held = {marked.root: 1.0} if scale.is_relative and marked.root else {}
    for name, fault in _redundant(history, {*fixed, *held}, uL).items():
        held[name] = scale.starts[name]
        mends.append(f"{name} {fault}, so it is held at {held[name]:g}.")
    if order:
        history = replace(history, timing=Timing.of(marked, _with_starts(marked, ranges), order))
    constraints = constraints_of(history.timing, scale, fixed)

    in_real_units: dict[str, Any] = {}
    if not scale.is_relative:
        in_real_units = {"graph": partial(marked.fitted, generation_time), "N0": marked.N0}
        in_real_units["generation_time"] = generation_time
        if generation_time and not marked.is_in_years:
            times = [name for name, unit in scale.units.items() if unit == "time"]
            in_real_units["years"] = dict.fromkeys(times, generation_time / marked.graph.generation_time)
    return Model(
        marked.name,
        history,
        scale.kinds,
        description=f"the demes graph {marked.name}",
        bounds=scale.bounds,
        populations=tuple(label for _, label in names),
        guess=scale.starts,
        held=held,
        notes=tuple(notes),
        mends=tuple(mends),
        starts=_STARTS,
        constraints=constraints,
        orders=history.each if len(history.timing.orders) > 1 else None,
        exchanged=partial(_exchanged, history, labels, facts) if history.timing.exchangeable else None,
        theta=partial(_theta, marked, uL) if uL else None,
        time_units="relative" if scale.is_relative else marked.graph.time_units,
        factors={name: scale.factor(choice.unit) for name, choice in marked.choices.items()},
        key=(uL, generation_time, tuple(constraint.warning for constraint in constraints)),
        **in_real_units,
    )


def _exchanged(history: _History, labels: Labels, facts: _Known, values: Values, slack: float) -> Model | None:
    order = history.timing.exchanged(history.scale.in_graph_units(values), slack)
    return _model(history.scale.marked, labels, facts, order) if order else None


def _theta(marked: MarkedGraph, uL: float, values: Values) -> Any:
    return 4 * uL * marked.N0(values)


def _sampled(marked: MarkedGraph, labels: Labels) -> tuple[tuple[tuple[str, str], ...], list[str]]:
    """The deme of each axis with the name that results give it, and any note on how they were matched."""
    graph = marked.graph
    lasting = [deme.name for deme in graph.demes if not deme.end_time]
    named = [label for label in labels if label]
    if len(named) == len(labels):
        matches = [_deme_called(marked, label) for label in named]
        if None not in matches and len(set(matches)) == len(matches):
            return tuple(zip(map(str, matches), named, strict=True)), []

    # One population has only one way to be matched, whatever it is called.
    ancestors = {name for deme in graph.demes for name in deme.ancestors}
    tips = [deme.name for deme in graph.demes if deme.name not in ancestors or not deme.end_time]
    if len(labels) == 1 and tips == lasting and len(tips) == 1:
        return ((tips[0], named[0] if named else tips[0]),), []
    if not named and len(lasting) == len(labels):
        notes = []
        if len(labels) > 1:
            notes.append(
                f"The spectrum does not name its populations, so its axes were taken as {', '.join(lasting)}. "
                "--names gives another order."
            )
        return tuple((name, name) for name in lasting), notes

    has = f"is of {', '.join(named)}" if named else f"does not say which deme each of its {len(labels)} axes is"
    if not named and len(labels) == 1:
        has = "does not say which deme it is of"
    fault = (
        f"The spectrum {has}, but {marked.name} has the demes {', '.join(deme.name for deme in graph.demes)}, of which "
        f"{', '.join(lasting) or 'none'} last to the present."
    )
    if len(labels) > len(tips):
        raise ValueError(f"{fault} Add demes to the graph, or choose fewer populations with --population.")
    example = (lasting + [name for name in tips if name not in lasting])[: len(labels)]
    raise ValueError(
        f"{fault} Name the deme of each axis, in order, as in --names {','.join(example)} "
        "(in Python, the spectrum's labels, or a dict for n)."
    )


def _deme_called(marked: MarkedGraph, label: str) -> str | None:
    """For a name that demes forbids, `history.yaml` has the nearest that it allows, and the name as its description."""
    if label in marked.graph:
        return label
    for deme in marked.graph.demes:
        if deme.description == label:
            return deme.name
    return allowed_name(label) if allowed_name(label) in marked.graph else None


def _calibrating(marked: MarkedGraph, names: tuple[tuple[str, str], ...], facts: _Known) -> list[str]:
    """The fixed parameters that give the fit real units: N0 itself, or others from which the data then tell it."""
    fixed = dict(facts.fixed)
    with_units = [name for name, value in fixed.items() if value and marked.choices[name].unit != "share"]
    if not (marked.root and with_units):
        return []
    scale = Scale(marked, is_relative=False)
    history = _History(Timing.of(marked, _with_starts(marked, _ranges(scale, facts))), scale, names)
    return [] if marked.root in _redundant(history, fixed, None) else with_units


def _relative_scale(marked: MarkedGraph, names: tuple[tuple[str, str], ...], facts: _Known) -> Scale:
    """It has a proxy for N0 only if the numbers that the options leave out act on the sample."""
    scale = Scale.relative(marked)
    if scale.proxy:
        history = _History(Timing.of(marked, _with_starts(marked, _ranges(scale, facts))), scale, names)
        if scale.proxy.name in _redundant(history, {*dict(facts.fixed), str(marked.root)}, None):
            return Scale(marked, is_relative=True)
    return scale


def _way_to_real_units(marked: MarkedGraph) -> str:
    if marked.root:
        return f"{_FOR_REAL_UNITS}, or --fix a size or a date that you know"
    return f"{_FOR_REAL_UNITS}, or make the ancestral size a parameter and --fix a size or a date that you know"


def _refuse_real_units(marked: MarkedGraph, facts: _Known) -> None:
    """Refuse what means nothing in a fit of ratios."""
    asked = [f"The prior of {name}" for name in facts.priors if marked.choices[name].unit != "share"]
    if marked.root in dict(facts.bounds):
        asked.append(f"A bound on {marked.root}")
    if facts.generation_time and not marked.is_in_years:
        asked.append("A generation time")
    if asked:
        raise ValueError(
            f"{asked[0]} needs real units, and with no mutation rate the data tell only ratios to N0. Leave it out, or "
            f"{_way_to_real_units(marked)}."
        )


def _notes_on_ratios(scale: Scale) -> list[str]:
    marked = scale.marked
    if not marked.choices:
        return []
    notes = [
        f"There is no mutation rate, so the estimates are relative to N0, and not in the units of {marked.name}. For "
        f"those, {_way_to_real_units(marked)}."
    ]
    if scale.proxy:
        notes.append(
            f"{marked.root} acts only through its ratio to the numbers that {marked.options_name} leaves out. Those "
            f"are fitted in its place, in proportion, as {scale.proxy.name}."
        )
    unbounded = []
    for name, choice in marked.choices.items():
        if scale.is_unbounded(choice) and (choice.lower or choice.upper) and name != marked.root:
            unbounded.append(name)
    if unbounded:
        notes.append(
            f"The bounds that {marked.options_name} sets on {', '.join(unbounded)} are in real units and do not limit "
            f"a ratio to {marked.root}, so they are not used."
        )
    return notes


def _ranges(scale: Scale, facts: _Known) -> Ranges:
    """How far each of the graph's parameters can go, in the graph's units."""
    ranges, bounds, given = {}, scale.bounds, dict(facts.bounds)
    for name, value in facts.fixed:
        given[name] = value, value
    for name, choice in scale.marked.choices.items():
        lower, upper = (bound * scale.factor(choice.unit) for bound in bounds[name])
        if scale.proxy and choice.unit != "share":
            # N0 moves, and every parameter with it.
            ranges[name] = 0.0, math.inf
        else:
            ranges[name] = given.get(name, (lower, upper))
    return ranges


def _with_starts(marked: MarkedGraph, ranges: Ranges) -> Ranges:
    """The ranges, widened to hold the marks, so that the graph's own order is among those that they allow."""
    return {name: (min(ranges[name][0], mark), max(ranges[name][1], mark)) for mark, name in marked.marks.items()}


def _redundant(history: _History, fixed: Collection[str], uL: float | None) -> dict[str, str]:
    """The free parameters whose change the others can undo, leaving the history as it is, each with the reason.

    Of any that act together, the last is named. N0 is tried last, and its proxy is last already.
    """
    marked, starts = history.scale.marked, history.scale.starts

    def numbers(values: Mapping[str, float]) -> np.ndarray:
        leaves = jax.tree.leaves(history.in_first_order(values))
        return np.array([*leaves, marked.N0(values) if uL else 1.0], float)

    centre = {name: start or history.scale.kinds[name].typical[1] for name, start in starts.items()}
    magnitudes = np.abs(numbers(centre)) + np.finfo(float).tiny
    slopes: dict[str, np.ndarray] = {}
    redundant = {}
    for name in sorted((name for name in starts if name not in fixed), key=lambda name: name == marked.root):
        below, above = (numbers(centre | {name: centre[name] * (1 + step)}) for step in (-_STEP, _STEP))
        slope = (above - below) / magnitudes / (2 * _STEP)
        earlier = np.reshape(list(slopes.values()), (len(slopes), len(slope)))
        weights = np.linalg.lstsq(earlier.T, slope, rcond=None)[0]
        if np.abs(slope - weights @ earlier).max() > _LEFT_OVER * np.abs(slope).max() + _ROUNDING:
            slopes[name] = slope
        elif others := [other for other, weight in zip(slopes, weights, strict=True) if abs(weight) > _LEAST_WEIGHT]:
            redundant[name] = f"only ever acts together with {', '.join(others)}"
        else:
            redundant[name] = "does not act on this sample"
    return redundant
