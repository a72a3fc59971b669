"""A result's tables, with what each row means, for a reader who has no manual."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax

from ..likelihood._bins import bin_of
from ..likelihood._observation import STEPS
from ..models._model import Model
from ..models._plan import AFTER, BEFORE, BETWEEN, Plan, Route
from ..uncertainty._quantities import SIZE_TODAY
from ._results import Result
from ._subjects import central_history, named_model, own_rows, populations_of, shared_steps

_OF_SELECTION = {
    "shape": "shape of the gamma distribution of harmful |S|: the smaller, the wider",
    "scale": "scale of the distribution of harmful |{S}|, whose mean is this times any shape",
    "mean_log": "mean of the natural logarithm of harmful |{S}|",
    "sd_log": "standard deviation of the natural logarithm of harmful |S|",
    "share1": "share of harmful mutations with |S| under 1",
    "share2": "share of those with |S| over 1 that have it under 10",
    "share3": "share of those with |S| over 10 that have it under 100",
    "p_neutral": "share that is neutral, of the mutations that are neither beneficial nor lethal",
    "p_lethal": "share that is lethal, of the mutations that are not beneficial",
    "p_beneficial": "share of mutations that are beneficial",
    "scale_beneficial": "mean {S} of the beneficial mutations",
    "S": "strength of selection, {S}: harmful if negative",
    "S_before": "strength of selection, {S}, before it changed",
    "S_after": "strength of selection, {S}, since it changed",
    "tau_change": "time since selection changed",
    "h": "dominance: 0 is recessive, ½ additive and 1 dominant",
    "h0": "dominance of the weakest mutations",
    "h_rate": "how fast dominance falls as harm rises",
    "theta_ratio": "mutation rate summed over these sites, over that of the neutral sites",
}
_OF_SUMMARIES = {
    "mean": "mean {S} of new mutations: harmful if negative",
    "omega_na": "rate of substitution by neutral and harmful mutations, over that at neutral sites",
    "omega_a": "rate of substitution by beneficial mutations, over that at neutral sites",
    "alpha": "share of substitutions that are adaptive, from the distribution alone",
    "omega": "observed rate of substitution, less polymorphism that looks fixed, over that at neutral sites",
    "omega_a_divergence": "the adaptive part of the observed rate: omega less omega_na",
    "alpha_divergence": "share of the observed substitutions that are adaptive",
}
_OF_MODIFIERS = {
    "barrier_share": "share of the genome with less migration",
    "barrier_migration": "migration in that share of the genome, over that in the rest",
    "linked_share": "share of the genome with smaller sizes, from selection at linked sites",
    "linked_size": "sizes in that share of the genome, over those in the rest",
    "roughness": "standard deviation of the change in log size from one epoch to the next",
}
_THETA = "4·N0 times the mutation rate summed over the neutral sites"
_SCALED = {"size": ", relative to N0", "time": ", in 2·N0 generations", "rate": ", times 2·N0"}
_REAL = {
    "individuals": ", in diploid individuals",
    "generations": ", in generations",
    "years": ", in years",
    "per_generation": "",
    "s": "",
}
# The events that are read from a user's function or a demes graph. Each completes the words "time since".
_OF_EVENTS = {
    r"split": "the split",
    r"(.*)\.split": "the split that founded {}",
    r"admixture": "a population was founded by admixture",
    r"(.*)\.admixture": "{} was founded by admixture",
    r"(.*)\.pulse\d+": "a pulse of admixture into {}",
    r"contact\d*": "migration began",
    r"migration_end\d*": "migration ended",
    r"epoch(\d+)\.start": "the start of epoch {}, counting from the oldest",
}
_OF_A_RATIO = re.compile(r"(.+)([/*])(.+)")
_OF_AN_EPOCH = re.compile(r"epoch(\d+)\.(?:(.*)\.)?(duration|size|start_size|end_size|from_.*)")


class Table(NamedTuple):
    """`owner` is the class whose summaries it holds. `whens` has the times of epochs that have no time of their own."""

    title: str
    owner: str | None
    rows: dict[str, Any]
    meanings: dict[str, str]
    whens: dict[str, str]


def tables_of(result: Result) -> list[Table]:
    """Those that have rows. A user's own parameters have no meaning here."""
    model, spans = named_model(result), _spans(result)
    words = dict(_of_a_model(model)) if model else {}
    units = {name: kind.unit for name, kind in model.kinds.items() if kind} if model else {}
    words |= {"theta": _THETA, SIZE_TODAY: "size today", **dict(_of_steps(result))}
    for name, own in result.selected.items():
        # A user's function may give these names to anything.
        words |= {f"{name}.{key}": _OF_SELECTION[key] for key in own_rows(result, name) if _is_ours(own.dfe, key)}
        words[f"{name}.mean"], units[f"{name}.tau_change"] = _OF_SUMMARIES["mean"], "time"

    scaled = {
        name: words[name].replace("{S}", "S") + _SCALED.get(units.get(name) or "", "")
        for name in result.parameters
        if name in words
    }
    tables = [Table("parameter", None, result.parameters, scaled, {k: _ago(own, 1.0) for k, own in spans.items()})]
    derived = {name: _of_a_derived_row(name, words, model) for name in result.derived}
    tables.append(Table("derived", None, result.derived, derived, {}))
    for name, own in result.selected.items():
        tables.append(
            Table(f"S of {name}", name, own.summaries, {key: _of_a_summary(key) for key in own.summaries}, {})
        )
    whens = {}
    if result.units and (N0 := result.real_units.get("N0")) and N0.determined:
        years = result.units.generation_time
        span, unit = 2 * N0.estimate * (years or 1), " years" if years else " generations"
        whens = {f"{name}_individuals": _ago(own, span, unit) for name, own in spans.items()}
    real = {name: _in_real_units(name, words, model) for name in result.real_units}
    return [own for own in (*tables, Table("in real units", None, result.real_units, real, whens)) if own.rows]


def ratio_note(result: Result) -> str:
    """A line on how to read the rows that are free of N0, if the result has any."""
    ratios = [match for name in result.derived if (match := _OF_A_RATIO.fullmatch(name))]
    if not ratios:
        return ""
    return (
        f"The data tell little in units of N0, so the derived rows take the size {ratios[0][3]} as N in its place: "
        "sizes are relative to N, and times in 2*N generations."
    )


def _is_ours(dfe: str, key: str) -> bool:
    is_named = dfe.partition("+")[0] in ("gamma", "lognormal", "exponential", "bins", "single", "changing")
    return key in _OF_SELECTION and (is_named or key in ("h", "theta_ratio"))


def _of_steps(result: Result) -> Iterator[tuple[str, str]]:
    names = populations_of(result)
    for step in shared_steps(result):
        yield step.name, (step.row or step.meaning) + f", in {names[step.axis or 0]}" * (len(names) > 1)
    for step in (step for step in STEPS if not step.is_shared):
        yield from (
            (prefix + step.name, step.row or step.meaning) for prefix in ("", *(f"{k}." for k in result.selected))
        )


def _of_a_model(model: Model) -> Iterator[tuple[str, str]]:
    yield from _OF_MODIFIERS.items()
    for event in model.events:
        yield event.name, f"time since {event.what}"
    yield from _of_splits(model.make) if isinstance(model.make, Plan) else _of_one_population(model)


def _of_one_population(model: Model) -> Iterator[tuple[str, str]]:
    """Each parameter is told in the history by a value that no other has."""
    names = {0.5 + k / 64: name for k, name in enumerate(model.kinds)}
    with jax.enable_x64(True):
        epochs = model({name: mark for mark, name in names.items()}).epochs
    for k, epoch in enumerate(epochs, 1):
        where = f"epoch {k} of {len(epochs)}" + {1: " (the oldest)", len(epochs): " (the latest)"}.get(k, "")
        is_last, is_alone = k == len(epochs), len(epochs) == 1
        words = {
            "duration": "time since the change of size began" if is_alone else f"duration of {where}",
            "start_size": "size since the change" if is_alone else f"size in {where}",
            "end_size": "size today, after exponential change" if is_last else f"size at the end of {where}",
        }
        for field, text in words.items():
            if (mark := getattr(epoch, field)) is not None and float(mark) in names:
                yield names[float(mark)], text
    rates = (name for name, kind in model.kinds.items() if kind and kind.unit == "rate")
    yield from ((name, "rate of exponential growth per generation") for name in rates)


def _of_splits(plan: Plan) -> Iterator[tuple[str, str]]:
    second = "admixture" if plan.hybrid else "second split"
    eras = {BEFORE: "before any split", BETWEEN: f"between the first split and the {second}"}
    eras[AFTER] = f"since the {second if plan.hybrid or plan.sisters else 'split'}"
    has_migration, routes = any(stage.rates for stage in plan.stages), dict[str, list[Route]]()
    for stage in plan.stages:
        alike = [own for own in plan.stages if own.era == stage.era]
        text = f"time {eras[stage.era]}"
        if stage.pulses:
            text = "time since the pulses of admixture"
        elif stage.era == BEFORE:
            text = f"duration of the ancestor's new size, {eras[BEFORE]}"
        elif len(alike) > 1:
            migration = f", with{'out' * (not stage.rates)} migration" * has_migration
            text = f"duration of epoch {alike.index(stage) + 1} of the {len(alike)} {eras[stage.era]}{migration}"
        yield str(stage.duration), text
        for key, name in stage.sizes:
            grows = any(key in dict(own.finals) and (key, name) in own.sizes for own in plan.stages)
            later = " in its later epoch" * name.endswith("_late")
            yield name, f"size of {plan.called(key)}{later}{' before its exponential change' * grows}"
        yield from ((name, f"size of {plan.called(key)} today") for key, name in stage.finals)
        for route, name in stage.pulses:
            yield name, "share of {} that a pulse from {} replaced".format(*(plan.called(k) for k in route))
        for route, rate in stage.rates:
            routes.setdefault(str(rate), []).append(route)
    for name, own in routes.items():
        into, source = (plan.called(key) for key in own[0])
        both = ", and the reverse" * (own[0][::-1] in own) + ", in the later epoch" * name.endswith("_late")
        yield name, f"share of {into} replaced from {source} each generation{both}"
    if plan.hybrid:
        first = next(key for key in "123" if key != plan.hybrid)
        yield "f", f"share of {plan.called(plan.hybrid)} that was founded from {plan.called(first)}"


def _of_a_summary(name: str) -> str:
    if not (found := bin_of(name)):
        return _OF_SUMMARIES.get(name, "").replace("{S}", "S")
    unit, low, high = found
    ends = [f"above {low:g}"] * math.isfinite(low) + [f"at most {high:g}"] * math.isfinite(high)
    return f"share of new mutations with {'4·N0·s' if unit == '4Ns' else unit} {' and '.join(ends)}"


def _of_a_derived_row(name: str, words: dict[str, str], model: Model | None) -> str:
    """The meaning of a date in 2·N0 generations, or of a number in which another size takes the place of N0."""
    if name.endswith("_migrants"):
        return _in_real_units(name, words, model)
    if not (ratio := _OF_A_RATIO.fullmatch(name)):
        return _of_a_number(name, words) + _SCALED["time"]
    number, sign, reference = ratio.groups()
    size, what = f"N is the {_of_a_number(reference, words)}", _of_a_number(number, words)
    if not what or not _of_a_number(reference, words):
        return f"{number}, with the size {reference} in place of N0"
    if number == "theta":
        return f"{_THETA.replace('N0', 'N')}, where {size}"
    if sign == "*" and "{S}" in what:
        return f"{what.replace('{S}', '2·N·s')}, where {size}"
    if sign == "*":
        return f"{what}, times 2·N, where {size}"
    if what.startswith(("time", "duration")):
        return f"{what}, in 2·N generations, where {size}"
    return f"{what}, over N, where {size}"


def _in_real_units(name: str, words: dict[str, str], model: Model | None) -> str:
    if name == "N0":
        return f"ancestral effective size{_REAL['individuals']}"
    if model and isinstance(model.make, Plan) and (flow := name.removesuffix("_migrants")) in model.flows:
        keys = flow[1:].split("_") if "_" in flow else flow[1:]
        return "individuals that arrive in {} from {} each generation".format(*map(model.make.called, keys))
    for suffix, unit in (_REAL | {"migrants": ", in individuals"}).items():
        stem = name.removesuffix(f"_{suffix}")
        if stem != name:
            return (_of_a_number(stem, words) or stem).replace("{S}", "s") + unit
    return ""


def _of_a_number(name: str, words: dict[str, str]) -> str:
    """What a parameter, a date or a number of an epoch is, without its unit. It is empty if that is not known."""
    if name in words:
        return words[name]
    if match := _OF_AN_EPOCH.fullmatch(name):
        number, population, what = match.groups()
        if what.startswith("from_"):
            what = f"migration each generation from {what.removeprefix('from_')} into"
        else:
            what = f"{what.replace('_', ' ')} of"
        where = f"{population} in " if population else ""
        return f"{what} {where}epoch {number}, counting from the oldest"
    for pattern, what in _OF_EVENTS.items():
        if match := re.fullmatch(pattern, name):
            return f"time since {what.format(*match.groups())}"
    return ""


def _spans(result: Result) -> dict[str, tuple[float, float]]:
    """For a model of sizes alone, whose epochs' times follow from those: how long ago each ends and begins."""
    model = named_model(result)
    if not model or not result.sizes or {kind and kind.unit for kind in model.kinds.values()} != {"size"}:
        return {}
    durations = [float(epoch.duration) for epoch in central_history(result).epochs]
    if len(durations) != len(model.kinds):
        return {}
    return {name: (sum(durations[k + 1 :]), sum(durations[k:])) for k, name in enumerate(model.kinds)}


def _ago(span: tuple[float, float], factor: float, unit: str = "") -> str:
    recent, old = (f"{float(f'{factor * time:.3g}'):,.12g}" for time in span)
    return f"{recent} to {old}{unit} ago"
