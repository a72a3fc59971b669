"""A result's numbers and methods in words, for the terminal and the report alike.

`headings` and `cells` fill the columns of a table, with each number rounded to what its error supports. `footer` gives
the lines below the tables: whether the run converged, the units, and what the intervals assume.
"""

import math
import re

from jaxsfs._demography import Demography
from jaxsfs._spectrum import Spectrum

from ..likelihood._forward import population_names
from ..likelihood._units import SCALED
from ..uncertainty._advice import listed
from ..uncertainty._goodness import POOR
from ..uncertainty._rows import Estimate, Marginal
from ._meanings import ratio_note
from ._results import Fitted, Result, Sampled
from ._subjects import classes_of, distributed_classes, named_model, sample_of

_INTERVAL_METHODS = {
    "fisher": "Intervals are from the Fisher information",
    "godambe": "Intervals are from the Godambe information of {bootstraps}",
    "profile": "Intervals are profile likelihoods",
    "refit": "Intervals are percentiles of refits to {bootstraps}",
    "posterior": "Intervals are central 95% of the posterior",
    "widened posterior": "Intervals are central 95% of the posterior, widened to match {bootstraps}",
}
_CURVATURE_METHODS = ("fisher", "godambe")

# A row that needs more decimals than this, or has a number this large, is written with an exponent.
_MOST_DECIMALS = 6
_MOST_TESTS_LISTED = 3
_LARGE_NUMBER = 1e9


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 chain" or "4 chains"."""
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"


def rounded(value: float, digits: int) -> float:
    """The value to so many significant digits."""
    return float(f"{value:.{digits}g}")


def outline(data: Spectrum) -> str:
    """A spectrum in a few words, such as "n = 20, unfolded, 3,548 segregating sites"."""
    sizes = [f"{n:,}" for n in data.sample_sizes]
    if len(sizes) > 1:
        for axis, name in enumerate(population_names(data.labels)):
            sizes[axis] += f" ({axis + 1}: {name})"
    folding = "folded" if data.folded else "unfolded"
    return f"n = {listed(sizes)}, {folding}, {data.segregating_sites:,.0f} segregating sites"


def outline_of_the_data(result: Result) -> str:
    """The `outline` of a result's first class of sites, or the like for its several spectra."""
    if not result.spectra:
        return outline(next(iter(classes_of(result).values())).data)
    spectra = [fitted.data for fitted in result.spectra.values()]
    sample = sample_of(result)
    sizes = [f"{n:,} ({number}: {name})" for number, (name, n) in enumerate(sample.items(), start=1)]
    if len(sample) == 1:
        sizes = list(dict.fromkeys(f"{data.n:,}" for data in spectra))
    folding = listed(dict.fromkeys("folded" if data.folded else "unfolded" for data in spectra))
    sites = [data.segregating_sites for data in spectra]
    return (
        f"{len(spectra)} spectra, n = {listed(sizes)}, {folding}, {min(sites):,.0f} to {max(sites):,.0f} segregating "
        "sites each"
    )


# The columns of a table.


def headings(result: Result) -> list[str]:
    """The headings of the columns that `cells` fills."""
    interval = "95% interval"
    if not result.bootstraps and not result.options.get("unlinked"):
        interval += ", too narrow if linked"
    if isinstance(result, Fitted):
        return ["estimate", "se", interval]
    return ["estimate", "sd", interval, "ESS", "R-hat"]


def cells(result: Result, row: Estimate | Marginal) -> list[str]:
    """A row's estimate, error and interval as text, and a posterior's ESS and R-hat if the row has them."""
    if row.fixed:
        return [f"{rounded(row.estimate, 6):,.9g}", "", "fixed"]
    if not result.has_intervals:
        return [_three_digits(row.estimate), "", "unchecked"]
    if row.interval is None:
        limits = row.limits if isinstance(row, Estimate) else None
        return ["", "", f"not determined{_limits_text(limits)}"]

    error = row.se if isinstance(row, Estimate) else row.sd
    estimate, error_text, low, high = _rounded_alike(row.estimate, error or 0.0, row.interval)
    interval = f"{low} to {high}"
    if not row.determined:
        interval += " (set by the prior)"
    if isinstance(row, Estimate) and row.profiled and result.interval_method in _CURVATURE_METHODS:
        interval += " *"

    texts = [estimate, error_text, interval]
    if isinstance(row, Marginal) and row.ess is not None:
        texts += [f"{row.ess:.0f}", f"{row.r_hat:.3f}"]
    return texts


def _rounded_alike(estimate: float, error: float, interval: tuple[float, float]) -> list[str]:
    """The estimate, the error and the interval's ends as text: three digits of the error, and the rest to match."""
    low, high = interval
    numbers = [estimate, error, low, high]
    # An estimate that is smaller than its error sets the precision instead, down to a thousandth of the error.
    precision = min(error, max(abs(estimate), error / 1000))
    decimals = max(0, 2 - _exponent(precision)) if precision else 0

    is_moderate = precision and decimals <= _MOST_DECIMALS and max(abs(low), abs(high), error) < _LARGE_NUMBER
    if not is_moderate:
        return [_in_significant_digits(number, precision) for number in numbers]
    if precision < 10:
        return [f"{number:,.{decimals}f}" for number in numbers]
    return [_to_two_digits_of(number, precision) for number in numbers]


def _exponent(value: float) -> int:
    """The power of ten of a positive number's first digit."""
    return math.floor(math.log10(value))


def _in_significant_digits(value: float, precision: float) -> str:
    """Three digits, or as many as reach the second of `precision`, so that a tight interval's ends differ."""
    digits = 3
    if value and precision:
        needed = 2 + _exponent(abs(value) / precision)
        digits = min(max(needed, 3), 12)
    return f"{value:.{digits}g}"


def _to_two_digits_of(value: float, precision: float) -> str:
    """A value whose error is 10 or more, for which single individuals and years would be false precision."""
    place = 1 - _exponent(precision)
    if value:
        # A value far below its error keeps two digits of itself.
        place = max(place, 1 - _exponent(max(abs(value), 1e-3)))
    return f"{round(value, place):,.{max(place, 0)}f}"


def _limits_text(limits: tuple[float | None, float | None] | None) -> str:
    """What the data do say of a value that they do not determine, in brackets. An open end is None."""
    low, high = limits or (None, None)
    if low is not None and high is not None:
        return f" ({_three_digits(low)} to {_three_digits(high)})"
    if low is not None:
        return f" (over {_three_digits(low)})"
    if high is not None:
        return f" (under {_three_digits(high)})"
    return ""


def _three_digits(value: float) -> str:
    if 1e3 <= abs(value) < _LARGE_NUMBER:
        return f"{rounded(value, 3):,.0f}"
    return f"{value:.3g}"


# The lines below the tables.


def footer(result: Result) -> list[str]:
    """All the lines below the tables."""
    verdict = "Converged" if result.converged else "NOT CONVERGED"
    lines = []
    if isinstance(result, Fitted):
        lines.append(_log_likelihood_line(result))
        lines.append(f"{verdict}: {result.starts_at_best} of {result.starts} starts reached this value.")
    elif isinstance(result, Sampled):
        lines.append("Priors:")
        for name, row in result.parameters.items():
            if row.prior:
                lines.append(f"  {name} ~ {row.prior}")
        chains, draws = result._chains_and_draws()
        lines.append(f"{verdict}: {counted(chains, 'chain')} of {draws} draws, {result.divergences} divergences.")

    if result.goodness:
        lines.append(goodness_line(result))
    lines.append(units_line(result))
    return lines + interval_notes(result)


def _log_likelihood_line(result: Fitted) -> str:
    line = f"Log-likelihood {result.log_likelihood:.4f}"
    if result.selected:
        parts = [f"{name} {selected.log_likelihood:.4f}" for name, selected in result.selected.items()]
        line += f", of which {', '.join(parts)}"
    return line


def goodness_line(result: Result) -> str:
    """The p-value of each class's goodness of fit. The line is empty if no class was tested."""
    if not result.goodness:
        return ""
    tests = result.goodness
    is_long = result.spectra and len(tests) > _MOST_TESTS_LISTED
    if is_long:
        tests = dict(sorted(tests.items(), key=lambda item: item[1].p_value)[:_MOST_TESTS_LISTED])
    verdicts = []
    for name, test in tests.items():
        verdict = f"{name} p < 1e-10" if test.p_value < 1e-10 else f"{name} p = {test.p_value:.2g}"
        # Among many spectra, some p would be small by chance.
        if test.p_value < POOR / max(len(result.spectra), 1):
            verdict += " (poor)"
        verdicts.append(verdict)
    if is_long:
        return f"Goodness of fit, in the worst of {len(result.goodness)} spectra: {', '.join(verdicts)}"
    if isinstance(result, Fitted) or result.checked:
        return f"Goodness of fit: {', '.join(verdicts)}"
    return f"Posterior predictive check: {', '.join(verdicts)}"


def units_line(result: Result) -> str:
    """The units of the rows that the result has."""
    if result.graph:
        times = result.options.get("time_units") or _time_units_of(result.graph)
        sentences = [f"As in the graph, sizes are individuals, times are in {times}, and rates are per generation."]
    else:
        sentences = ["Sizes are relative to N0, and times in 2*N0 generations.", *_migration_units(result)]
    if result.selected:
        sentences.append("S is 2*N0*s.")
    return " ".join(sentences)


def _time_units_of(graph: str) -> str:
    """The unit of time of a graph in YAML. It is read as text, since demes is slow to load."""
    unit = re.search("^time_units: (years|generations)$", graph, re.MULTILINE)
    return unit[1] if unit else "its own unit"


def _migration_units(result: Result) -> list[str]:
    model = named_model(result)
    other_rows = result.derived | result.real_units
    sentences = []
    if isinstance(result.history, Demography):
        migrations = model.flows if model else result.history._course().migrations
        if migrations:
            sentences.append("Migration is 2*N0*m.")
    if model and model.flows and ("m21" in result.parameters or "m21_migrants" in other_rows):
        sentences.append("m12 is into 1 from 2.")
    if any(name.endswith("_migrants") for name in other_rows):
        sentences.append("Migrants are individuals a generation.")
    return sentences


def interval_notes(result: Result) -> list[str]:
    """What was mended in the data, how the intervals were made, and what they leave out."""
    if not result.has_intervals:
        return list(result.options.get("mends", ()))
    notes = []
    if note := ratio_note(result):
        notes.append(note)
    notes += result.options.get("mends", ())
    notes.append(_method_note(result))
    notes += _linkage_notes(result)
    notes += _selection_notes(result)
    notes += _real_unit_notes(result)
    return notes


def _method_note(result: Result) -> str:
    bootstraps = bootstraps_text(result)
    method = _INTERVAL_METHODS[result.interval_method].format(bootstraps=bootstraps)
    if result.interval_method == "profile" and result.bootstraps:
        method += f", scaled to match {bootstraps}"

    if isinstance(result, Fitted) and not result.checked:
        method += ", as jaxsfs 0.1 found them: derived ones by the delta method. Fit again to have them checked"
    elif has_profiles(result):
        method += ", or where the likelihood disagrees (*) from its profile"
    elif result.interval_method in _CURVATURE_METHODS:
        method += ", checked against the likelihood"
    return f"{method}."


def _linkage_notes(result: Result) -> list[str]:
    notes = []
    overlap = result.options.get("overlap", 1)
    if overlap > 1 and not result.bootstraps:
        notes.append(
            f"One site may be in {overlap} of the spectra, so variances are taken as {overlap} times as large."
        )
    if result.options.get("unlinked"):
        notes.append("The sites are taken as unlinked.")
    elif not result.bootstraps:
        notes.append("There are no bootstraps, so linked sites make them too narrow. `jaxsfs vcf` writes bootstraps.")
    if not result.bootstraps and _has_fractional_counts(result):
        notes.append("Projected counts are smoother than Poisson ones, so the goodness of fit is lenient.")
    return notes


def _has_fractional_counts(result: Result) -> bool:
    # Halves do not count, since folding makes them.
    return any((2 * fitted.data.counts % 1).any() for fitted in classes_of(result).values())


def _selection_notes(result: Result) -> list[str]:
    notes = []
    if looks_fixed := result.options.get("looks_fixed"):
        counts = listed(f"{count:,.0f} {name}" for name, count in looks_fixed.items())
        notes.append(
            f"Divergence is corrected for polymorphism that looks fixed in the sample: {counts} sites. "
            "--raw-divergence declines."
        )

    if result.two_step:
        if result.bootstraps and result.checked:
            consequence = "allowing for how they vary among the bootstraps"
        elif result.options.get("carries_first_step"):
            consequence = "and its intervals allow for their error"
        else:
            consequence = "so its intervals are too narrow"
        notes.append(f"Selection was fitted with the history and theta held, {consequence}.")

    if names := distributed_classes(result):
        families = " and ".join(dict.fromkeys(result.selected[name].dfe for name in names))
        if all(isinstance(_given_ratio(result, name), str) for name in names):
            condition = f"the family ({families}): another family"
        else:
            condition = f"the family ({families}) and the theta ratio: another family or ratio"
        notes.append(f"Masses are conditional on {condition} can move them beyond their intervals.")

    if any(uncertain_ratio(result, name) for name in result.selected):
        notes.append("The intervals include the uncertainty that was given for the theta ratio.")
    return notes


def _real_unit_notes(result: Result) -> list[str]:
    if uncertain := uncertain_units(result):
        note = f"The rows in real units include {uncertain}. The pictures and the files of sizes do not."
        if result.length_source:
            note += f" The length is {result.length_source}."
    elif result.units:
        note = f"Real units take as exact {assumed_units(result)}."
    elif result.length_source:
        note = f"Sizes take the mutation rate and the length as exact. The length is {result.length_source}."
    else:
        return []
    if result.length_source and SCALED in result.length_source:
        note += " --no-scale-length declines."
    return [note]


# Phrases that the paragraph of methods and the ranking of models use too.


def has_profiles(result: Result) -> bool:
    """Whether the likelihood refused the curvature's interval for any row, which then has a profile's."""
    if result.interval_method not in _CURVATURE_METHODS:
        return False
    rows = [*result.parameters.values(), *result.derived.values(), *result.real_units.values()]
    for selected in result.selected.values():
        rows += selected.summaries.values()
    return any(isinstance(row, Estimate) and row.interval and row.profiled for row in rows)


def bootstraps_text(result: Result) -> str:
    """The number of bootstraps, and where they are if the user did not name them."""
    if place := result.options.get("bootstraps_found_in"):
        return f"the {result.bootstraps} bootstraps in {place} (--unlinked declines)"
    return f"{result.bootstraps} bootstraps"


def _given_ratio(result: Result, class_name: str) -> float | str | None:
    """A class's θ ratio as the user gave it. It is text if it was fitted: "free", a range or a prior."""
    return result.options["selected"][class_name]["theta_ratio"]


def uncertain_ratio(result: Result, class_name: str) -> str | None:
    """The range or the prior that was given for a class's θ ratio, if either was."""
    given = _given_ratio(result, class_name)
    if isinstance(given, str) and given != "free":
        return given
    return None


def ratio_text(result: Result, class_name: str) -> str:
    """A class's θ ratio: the number that was held, or the words with which it was left to the fit."""
    given = _given_ratio(result, class_name)
    if isinstance(given, str):
        return given
    return f"{result.selected[class_name].theta_ratio:.6g}"


def uncertain_units(result: Result) -> str:
    """The ranges and priors that were given for the mutation rate and the generation time. It is empty if none were."""
    phrases = []
    for name, text in result.options.get("uncertain_units", {}).items():
        phrases.append(f"the uncertainty of the {name.replace('_', ' ')}, {text.replace(':', ' to ')}")
    return ", and ".join(phrases)


def assumed_units(result: Result) -> str:
    """The mutation rate, the generation time and the length behind a result's real units."""
    units = result.units
    assert units
    text = f"{units.mutation_rate:g} mutations per site and generation"
    if units.generation_time:
        text += f", {units.generation_time:g} years per generation,"
    text += f" and a length of {units.length:,.0f} neutral sites"
    if result.length_source:
        text += f" ({result.length_source})"
    return text
