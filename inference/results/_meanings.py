"""A result's tables, with what each row means, for a reader who has no manual.

A meaning is a phrase and a unit: "size since the change" and ", relative to N0". The phrases of the parameters come
from what the model declares. Every other row is named after a parameter, an epoch or an event, as "nu_individuals",
"epoch2.duration" and "nu1/nu2" are, and so takes its phrase from that and its unit from the rest of its name.
A result keeps the phrases of a user's `Model` among its options. A parameter of a plain function has none.
"""

import math
import re
from typing import Any, NamedTuple

from ..likelihood._bins import bin_of, in_a_population
from ..likelihood._observation import STEPS
from ..likelihood._several import X_MUTATION, X_SIZE
from ..models._model import ModelSpec
from ..models._selection import named_selection
from ..models._split_history import ADMIXTURE_SHARE, Direction, Era, SplitEpoch, SplitHistory
from ..uncertainty._burdens import ALLELES, LOAD
from ..uncertainty._quantities import SIZE_TODAY
from ._results import Result
from ._subjects import central_history, class_parameters, named_model, populations_of, shared_steps

# "{S}" stands for the strength of selection in the row's unit: S, s or 2·N·s.
_SELECTION_PARAMETERS = {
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
    "p_redrawn": "share of mutations whose S is drawn anew in the population that differs",
    "correlation": "correlation of log |S| between the population that differs and the rest",
    "S": "strength of selection, {S}: harmful if negative",
    "S_before": "strength of selection, {S}, before it changed",
    "S_after": "strength of selection, {S}, since it changed",
    "tau_change": "time since selection changed",
    "h": "dominance: 0 is recessive, ½ additive and 1 dominant",
    "h0": "dominance of the weakest mutations",
    "h_rate": "how fast dominance falls as harm rises",
    "theta_ratio": "mutation rate summed over these sites, over that of the neutral sites",
}
_SUMMARIES = {
    "mean": "mean {S} of new mutations: harmful if negative",
    "omega_na": "rate of substitution by neutral and harmful mutations, over that at neutral sites",
    "omega_a": "rate of substitution by beneficial mutations, over that at neutral sites",
    "alpha": "share of substitutions that are adaptive, from the distribution alone",
    "omega": "observed rate of substitution, less polymorphism that looks fixed, over that at neutral sites",
    "omega_a_divergence": "the adaptive part of the observed rate: omega less omega_na",
    "alpha_divergence": "share of the observed substitutions that are adaptive",
}
# "{}" stands for the population.
_BURDENS = {
    ALLELES: "harmful derived alleles in an individual of {}, at the sites that vary in the whole sample",
    LOAD: "fitness that those cost an individual of {}, over its rate of mutation at all these sites",
    "load": "fitness that an individual of {} loses to the harmful alleles that vary in the whole sample",
}
_MODIFIER_PARAMETERS = {
    "barrier_share": "share of the genome with less migration",
    "barrier_migration": "migration in that share of the genome, over that in the rest",
    "linked_share": "share of the genome with smaller sizes, from selection at linked sites",
    "linked_size": "sizes in that share of the genome, over those in the rest",
    "roughness": "standard deviation of the change in log size from one epoch to the next",
}
_THETA = "4·N0 times the mutation rate summed over the neutral sites"
# The events that are read from a user's function or a demes graph. Each completes the words "time since".
_EVENTS = {
    r"split": "the split",
    r"(.*)\.split": "the split that founded {}",
    r"admixture": "a population was founded by admixture",
    r"(.*)\.admixture": "{} was founded by admixture",
    r"(.*)\.pulse\d+": "a pulse of admixture into {}",
    r"contact\d*": "migration began",
    r"migration_end\d*": "migration ended",
    r"epoch(\d+)\.start": "the start of epoch {}, counting from the oldest",
}

# By the unit of a parameter's kind.
_RELATIVE_UNITS = {"size": ", relative to N0", "time": ", in 2·N0 generations", "rate": ", times 2·N0"}
# By the last part of a row's name.
_REAL_UNITS = {
    "_individuals": ", in diploid individuals",
    "_generations": ", in generations",
    "_years": ", in years",
    "_per_generation": "",
    "_s": "",
    "_migrants": ", in individuals",
}

# The name of a row in which another size takes the place of N0, such as "tau/nu1" or "m12*nu1".
_RATIO = re.compile(r"(?P<quantity>.+)(?P<operator>[/*])(?P<reference>.+)")
_EPOCH_QUANTITY = re.compile(
    r"epoch(?P<number>\d+)\.(?:(?P<population>.*)\.)?(?P<quantity>duration|size|start_size|end_size|from_.*)"
)


class Table(NamedTuple):
    """One of a result's tables.

    Attributes:
        title: the heading of its first column.
        rows: an `Estimate` or a `Marginal` for each name.
        meanings: what each row is, with its unit. A row of unknown meaning has none, or an empty one.
        periods: for a model of sizes alone, how long ago the epoch of each size was.
        class_name: for a table of the summaries of S, the class that they are of.
    """

    title: str
    rows: dict[str, Any]
    meanings: dict[str, str]
    periods: dict[str, str]
    class_name: str | None = None


def tables_of(result: Result) -> list[Table]:
    """The tables that have rows: parameters, derived rows, the summaries of each class, and real units."""
    model = named_model(result)
    phrases = _phrases(result, model)
    tables = [
        _parameter_table(result, model, phrases),
        _derived_table(result, model, phrases),
        *(_summary_table(result, name) for name in result.selected),
        _real_unit_table(result, model, phrases),
    ]
    return [table for table in tables if table.rows]


def ratio_note(result: Result) -> str:
    """A line on how to read the rows that are free of N0. It is empty if the result has none."""
    for name in result.derived:
        if ratio := _RATIO.fullmatch(name):
            return (
                f"The data tell little in units of N0, so the derived rows take the size {ratio['reference']} as N in "
                "its place: sizes are relative to N, and times in 2*N generations."
            )
    return ""


# The four kinds of table.


def _parameter_table(result: Result, model: ModelSpec | None, phrases: dict[str, str]) -> Table:
    units = {f"{name}.tau_change": _RELATIVE_UNITS["time"] for name in result.selected}
    if "tau_change" in result.options.get("share", ()):
        units["tau_change"] = _RELATIVE_UNITS["time"]
    if model:
        for name, kind in model.kinds.items():
            if kind and kind.unit in _RELATIVE_UNITS:
                units[name] = _RELATIVE_UNITS[kind.unit]
    for name, declared in result.options.get("declared", {}).items():
        units[name] = _RELATIVE_UNITS.get(declared["unit"], "")

    meanings = {}
    for name in result.parameters:
        if name in phrases:
            meanings[name] = phrases[name].replace("{S}", "S") + units.get(name, "")
    return Table("parameter", result.parameters, meanings, periods=_periods(result, model))


def _derived_table(result: Result, model: ModelSpec | None, phrases: dict[str, str]) -> Table:
    meanings = {}
    for name in result.derived:
        if name.endswith("_migrants"):
            meanings[name] = _real_unit_meaning(name, model, phrases)
        elif ratio := _RATIO.fullmatch(name):
            meanings[name] = _ratio_meaning(ratio, phrases)
        else:
            # Every other derived row is a date.
            meanings[name] = _phrase_of(name, phrases) + _RELATIVE_UNITS["time"]
    return Table("derived", result.derived, meanings, periods={})


def _summary_table(result: Result, class_name: str) -> Table:
    rows = result.selected[class_name].summaries
    meanings = {name: _summary_meaning(name) for name in rows}
    return Table(f"S of {class_name}", rows, meanings, periods={}, class_name=class_name)


def _real_unit_table(result: Result, model: ModelSpec | None, phrases: dict[str, str]) -> Table:
    meanings = {name: _real_unit_meaning(name, model, phrases) for name in result.real_units}
    for class_name in result.selected:
        for population in populations_of(result):
            if (name := f"{class_name}.{population}.load") in meanings:
                meanings[name] = _BURDENS["load"].format(population)
    periods = {}
    N0 = result.real_units.get("N0")
    if result.units and N0 and N0.determined:
        factor, unit = 2 * N0.estimate, " generations"
        if result.units.generation_time:
            factor, unit = factor * result.units.generation_time, " years"
        for name, period in _periods(result, model, factor, unit).items():
            periods[f"{name}_individuals"] = period
    return Table("in real units", result.real_units, meanings, periods)


def _periods(result: Result, model: ModelSpec | None, factor: float = 1.0, unit: str = "") -> dict[str, str]:
    """How long ago each epoch was, by the name of its size, for a model whose parameters are all sizes.

    Such a model has no rows for its times. `factor` is what 2·N0 generations come to in `unit`.
    """
    if model is None or not result.sizes:
        return {}
    if not all(kind and kind.unit == "size" for kind in model.kinds.values()):
        return {}
    durations = [float(epoch.duration) for epoch in central_history(result).epochs]
    if len(durations) != len(model.kinds):
        return {}

    def text(time: float) -> str:
        three_digits = float(f"{factor * time:.3g}")
        return f"{three_digits:,.12g}"

    periods = {}
    for index, name in enumerate(model.kinds):
        end = sum(durations[index + 1 :])
        start = sum(durations[index:])
        periods[name] = f"{text(end)} to {text(start)}{unit} ago"
    return periods


# The phrases of the parameters.


def _phrases(result: Result, model: ModelSpec | None) -> dict[str, str]:
    """What each parameter is, without its unit. It may hold names that this result lacks."""
    phrases = parameter_meanings(model) if model else {}
    for name, declared in result.options.get("declared", {}).items():
        if declared["meaning"]:
            phrases[name] = declared["meaning"]
    phrases["theta"] = _THETA
    phrases[SIZE_TODAY] = "size today"
    phrases.update(_observation_phrases(result))
    for name in result.spectra:
        phrases[f"{name}.theta_ratio"] = f"theta of {name}, over that of the first spectrum"
    if result.spectra:
        phrases[X_SIZE] = "every size on the X chromosome, over that on the autosomes"
        phrases[X_MUTATION] = "mutation rate of a site on the X chromosome, over that on the autosomes"
    for class_name, selected in result.selected.items():
        for name in class_parameters(result, class_name):
            if _is_standard_parameter(name, selected.dfe):
                phrases[f"{class_name}.{name}"] = _SELECTION_PARAMETERS[name]
                if name in result.options.get("share", ()):
                    phrases[name] = f"{_SELECTION_PARAMETERS[name]}, in every selected class"
        phrases[f"{class_name}.mean"] = _SUMMARIES["mean"]
    return phrases


def _is_standard_parameter(name: str, dfe: str) -> bool:
    """Whether a class's parameter has its usual meaning. A user's function may give the same name to anything."""
    if name in ("h", "theta_ratio"):
        return True
    return name in _SELECTION_PARAMETERS and named_selection(dfe) is not None


def _observation_phrases(result: Result) -> dict[str, str]:
    populations = populations_of(result)
    phrases = {}
    for step in shared_steps(result):
        phrases[step.name] = step.row or step.meaning
        if len(populations) > 1:
            phrases[step.name] += f", in {populations[step.axis or 0]}"
    for step in STEPS:
        if not step.is_shared:
            phrases[step.name] = step.row or step.meaning
            for class_name in result.selected:
                phrases[f"{class_name}.{step.name}"] = phrases[step.name]
    return phrases


def parameter_meanings(model: ModelSpec) -> dict[str, str]:
    """What each parameter and each date of a named model is, without its unit."""
    phrases = dict(_MODIFIER_PARAMETERS)
    for event in model.events:
        phrases[event.name] = f"time since {event.what}"
    if model.splits:
        phrases.update(_split_phrases(model.splits))
    return phrases | dict(model.meanings)


def _split_phrases(history: SplitHistory) -> dict[str, str]:
    """The phrases of a model of several populations."""
    called = history.called
    phrases = {}
    directions_by_rate: dict[str, list[Direction]] = {}
    for epoch in history.epochs:
        phrases[epoch.duration] = _duration_phrase(history, epoch)
        for population, name in epoch.sizes.items():
            phrases[name] = _size_phrase(history, population, name)
        for population, name in epoch.final_sizes.items():
            phrases[name] = f"size of {called(population)} today"
        for pulse, name in epoch.pulses.items():
            phrases[name] = f"share of {called(pulse.destination)} that a pulse from {called(pulse.source)} replaced"
        for direction, name in epoch.rates.items():
            directions_by_rate.setdefault(name, []).append(direction)

    for name, directions in directions_by_rate.items():
        destination, source = directions[0]
        phrases[name] = f"share of {called(destination)} replaced from {called(source)} each generation"
        if Direction(destination=source, source=destination) in directions:
            phrases[name] += ", and the reverse"
        if name.endswith("_late"):
            phrases[name] += ", in the later epoch"

    if history.hybrid:
        first_parent = "2" if history.hybrid == "1" else "1"
        phrases[ADMIXTURE_SHARE] = f"share of {called(history.hybrid)} that was founded from {called(first_parent)}"
    return phrases


def _duration_phrase(history: SplitHistory, epoch: SplitEpoch) -> str:
    if epoch.pulses:
        return "time since the pulses of admixture"
    if epoch.era == Era.BEFORE:
        return "duration of the ancestor's new size, before any split"

    if history.hybrid:
        last_event = "admixture"
    elif history.sisters:
        last_event = "second split"
    else:
        last_event = "split"
    era = f"since the {last_event}" if epoch.era == Era.AFTER else f"between the first split and the {last_event}"

    epochs_of_era = [other for other in history.epochs if other.era == epoch.era]
    if len(epochs_of_era) == 1:
        return f"time {era}"
    phrase = f"duration of epoch {epochs_of_era.index(epoch) + 1} of the {len(epochs_of_era)} {era}"
    if epoch.rates:
        phrase += ", with migration"
    elif any(other.rates for other in history.epochs):
        phrase += ", without migration"
    return phrase


def _size_phrase(history: SplitHistory, population: str, name: str) -> str:
    phrase = f"size of {history.called(population)}"
    if name.endswith("_late"):
        phrase += " in its later epoch"
    for epoch in history.epochs:
        if epoch.sizes.get(population) == name and population in epoch.final_sizes:
            return f"{phrase} before its exponential change"
    return phrase


# The meanings of the other rows, from their names.


def _phrase_of(name: str, phrases: dict[str, str]) -> str:
    """What a parameter, a quantity of an epoch or a date is, without its unit. It is empty if that is not known."""
    if name in phrases:
        return phrases[name]

    if match := _EPOCH_QUANTITY.fullmatch(name):
        quantity = match["quantity"]
        if quantity.startswith("from_"):
            phrase = f"migration each generation from {quantity.removeprefix('from_')} into"
        else:
            phrase = f"{quantity.replace('_', ' ')} of"
        if match["population"]:
            phrase += f" {match['population']} in"
        return f"{phrase} epoch {match['number']}, counting from the oldest"

    for pattern, event in _EVENTS.items():
        if match := re.fullmatch(pattern, name):
            return f"time since {event.format(*match.groups())}"
    return ""


def _ratio_meaning(ratio: re.Match[str], phrases: dict[str, str]) -> str:
    """The meaning of a row in which a reference size N takes the place of N0."""
    quantity = _phrase_of(ratio["quantity"], phrases)
    reference = _phrase_of(ratio["reference"], phrases)
    if not quantity or not reference:
        return f"{ratio['quantity']}, with the size {ratio['reference']} in place of N0"

    is_rate = ratio["operator"] == "*"
    if ratio["quantity"] == "theta":
        meaning = _THETA.replace("N0", "N")
    elif is_rate and "{S}" in quantity:
        meaning = quantity.replace("{S}", "2·N·s")
    elif is_rate:
        meaning = f"{quantity}, times 2·N"
    elif quantity.startswith(("time", "duration")):
        meaning = f"{quantity}, in 2·N generations"
    else:
        meaning = f"{quantity}, over N"
    return f"{meaning}, where N is the {reference}"


def _real_unit_meaning(name: str, model: ModelSpec | None, phrases: dict[str, str]) -> str:
    if name == "N0":
        return "ancestral effective size, in diploid individuals"

    rate = name.removesuffix("_migrants")
    if model and model.splits and rate in model.flows:
        # "m12" is into 1 from 2, and "m1_23" is into 1 from the ancestor of 2 and 3.
        keys = rate.removeprefix("m")
        populations = keys.split("_") if "_" in keys else list(keys)
        destination = model.splits.called(populations[0])
        source = model.splits.called(populations[1])
        return f"individuals that arrive in {destination} from {source} each generation"

    for suffix, unit in _REAL_UNITS.items():
        if name.endswith(suffix):
            stem = name.removesuffix(suffix)
            phrase = _phrase_of(stem, phrases) or stem
            return phrase.replace("{S}", "s") + unit
    return ""


def _summary_meaning(name: str) -> str:
    population, quantity = in_a_population(name)
    if quantity in _BURDENS:
        return _BURDENS[quantity].format(population)
    mass_bin = bin_of(quantity)
    if mass_bin is None:
        return _SUMMARIES.get(name, "").replace("{S}", "S")

    unit, low, high = mass_bin
    if unit == "4Ns":
        unit = "4·N0·s"
    if population:
        unit = f"2·N·s, at the last size of {population},"
    limits = []
    if math.isfinite(low):
        limits.append(f"above {low:g}")
    if math.isfinite(high):
        limits.append(f"at most {high:g}")
    return f"share of new mutations with {unit} {' and '.join(limits)}"
