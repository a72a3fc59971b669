"""Numbers and methods in words, for the terminal and the report alike."""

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
from ._subjects import classes_of, distributed_classes, named_model

_METHODS = {
    "fisher": "Intervals are from the Fisher information",
    "godambe": "Intervals are from the Godambe information of {bootstraps}",
    "profile": "Intervals are profile likelihoods",
    "refit": "Intervals are percentiles of refits to {bootstraps}",
    "posterior": "Intervals are central 95% of the posterior",
    "widened posterior": "Intervals are central 95% of the posterior, widened to match {bootstraps}",
}
_BY_CURVATURE = ("fisher", "godambe")


def outline(data: Spectrum) -> str:
    sizes = [f"{n:,}" for n in data.sample_sizes]
    if len(sizes) > 1:
        pairs = enumerate(zip(sizes, population_names(data.labels), strict=True), 1)
        sizes = [f"{n} ({k}: {name})" for k, (n, name) in pairs]
    folding = "folded" if data.folded else "unfolded"
    return f"n = {listed(sizes)}, {folding}, {data.segregating_sites:,.0f} segregating sites"


def units_line(result: Result) -> str:
    """Those of the rows that there are."""
    strength = " S is 2*N0*s." * bool(result.selected)
    if result.graph:
        unit = re.search("^time_units: (years|generations)$", result.graph, re.MULTILINE)
        times = result.options.get("time_units") or (unit[1] if unit else "its own unit")
        return f"As in the graph, sizes are individuals, times are in {times}, and rates are per generation.{strength}"
    model, others = named_model(result), result.derived | result.real_units
    migrates = isinstance(result.history, Demography) and (
        model.flows if model else result.history._course().migrations
    )
    migration = " Migration is 2*N0*m." * bool(migrates) + " m12 is into 1 from 2." * bool(model and model.flows) * (
        "m21" in result.parameters or "m21_migrants" in others
    )
    migrants = " Migrants are individuals a generation." * any(name.endswith("_migrants") for name in others)
    return f"Sizes are relative to N0, and times in 2*N0 generations.{migration}{migrants}{strength}"


def headings(result: Result) -> list[str]:
    """Those of the columns that `cells` fills."""
    interval = "95% interval"
    if not result.bootstraps and not result.options.get("unlinked"):
        interval += ", too narrow if linked"
    return ["estimate", "se", interval] if isinstance(result, Fitted) else ["estimate", "sd", interval, "ESS", "R-hat"]


def cells(result: Result, row: Estimate | Marginal) -> list[str]:
    if row.fixed:
        return [f"{float(f'{row.estimate:.6g}'):,.9g}", "", "fixed"]
    if row.interval is None:
        return ["", "", f"not determined{_limits(*getattr(row, 'limits', None) or (None, None))}"]
    error = (row.se if isinstance(row, Estimate) else row.sd) or 0.0
    low, high = row.interval
    # Three digits of the error, and everything else to the same place.
    spread = min(error, max(abs(row.estimate), error / 1000))
    decimals = max(0, 2 - math.floor(math.log10(spread))) if spread else 0
    is_moderate = spread and decimals < 7 and max(abs(low), abs(high), error) < 1e9

    def text(value: float) -> str:
        if not is_moderate:
            # Three digits, or as many as reach the second of the error, so that a tight interval's ends differ.
            needed = 2 + math.floor(math.log10(abs(value) / spread)) if value and spread else 0
            return f"{value:.{min(max(needed, 3), 12)}g}"
        if spread < 10:
            return f"{value:,.{decimals}f}"
        # Single individuals and years would be false precision, so only two digits of such an error are kept.
        place = max(1 - math.floor(math.log10(own)) for own in (spread, max(abs(value), 1e-3) if value else spread))
        return f"{round(value, place):,.{max(place, 0)}f}"

    found = [text(row.estimate), text(error), f"{text(low)} to {text(high)}"]
    if not row.determined:
        found[-1] += " (set by the prior)"
    if isinstance(row, Estimate) and row.profiled and result.interval_method in _BY_CURVATURE:
        found[-1] += " *"
    if isinstance(row, Marginal) and row.ess is not None:
        found += [f"{row.ess:.0f}", f"{row.r_hat:.3f}"]
    return found


def _limits(*limits: float | None) -> str:
    low, high = (
        end if end is None else f"{float(f'{end:.3g}'):,.0f}" if 1e3 <= abs(end) < 1e9 else f"{end:.3g}"
        for end in limits
    )
    if low is None:
        return "" if high is None else f" (under {high})"
    return f" (over {low})" if high is None else f" ({low} to {high})"


def has_profiles(result: Result) -> bool:
    """Whether the likelihood refused the curvature's interval for any row that has one."""
    tables = result.parameters, result.derived, result.real_units, *(own.summaries for own in result.selected.values())
    rows = [row for table in tables for row in table.values() if isinstance(row, Estimate) and row.interval]
    return result.interval_method in _BY_CURVATURE and any(row.profiled for row in rows)


def goodness_line(result: Result) -> str:
    verdicts = (
        f"{name} p {'< 1e-10' if test.p_value < 1e-10 else f'= {test.p_value:.2g}'}{' (poor)' * (test.p_value < POOR)}"
        for name, test in result.goodness.items()
    )
    check = "Goodness of fit" if result.checked or isinstance(result, Fitted) else "Posterior predictive check"
    return f"{check}: {', '.join(verdicts)}" if result.goodness else ""


def footer(result: Result) -> list[str]:
    """The lines below the tables."""
    verdict, lines = "Converged" if result.converged else "NOT CONVERGED", []
    if isinstance(result, Fitted):
        shares = ", ".join(f"{name} {own.log_likelihood:.4f}" for name, own in result.selected.items())
        lines = [
            f"Log-likelihood {result.log_likelihood:.4f}" + (f", of which {shares}" if shares else ""),
            f"{verdict}: {result.starts_at_best} of {result.starts} starts reached this value.",
        ]
    elif isinstance(result, Sampled):
        chains, draws = next(iter(result.draws.values())).shape
        lines = [
            "Priors:",
            *(f"  {name} ~ {row.prior}" for name, row in result.parameters.items() if row.prior),
            f"{verdict}: {chains} chain{'s' * (chains > 1)} of {draws} draws, {result.divergences} divergences.",
        ]
    lines += [goodness_line(result)] if result.goodness else []
    return [*lines, units_line(result), *interval_notes(result)]


def bootstraps_text(result: Result) -> str:
    """Their number, and where they are if nobody named them."""
    if place := result.options.get("bootstraps_found_in"):
        return f"the {result.bootstraps} bootstraps in {place} (--unlinked declines)"
    return f"{result.bootstraps} bootstraps"


def interval_notes(result: Result) -> list[str]:
    """What was mended in the data, how the intervals were made, and what they leave out."""
    method = _METHODS[result.interval_method].format(bootstraps=bootstraps_text(result))
    if result.interval_method == "profile" and result.bootstraps:
        method += f", scaled to match {bootstraps_text(result)}"
    if isinstance(result, Fitted) and not result.checked:
        method += ", as jaxsfs 0.1 found them: derived ones by the delta method. Fit again to have them checked"
    elif has_profiles(result):
        method += ", or where the likelihood disagrees (*) from its profile"
    elif result.interval_method in _BY_CURVATURE:
        method += ", checked against the likelihood"
    notes = [*filter(None, [ratio_note(result)]), *result.options.get("mends", ()), f"{method}."]
    if result.options.get("unlinked"):
        notes.append("The sites are taken as unlinked.")
    elif not result.bootstraps:
        notes.append("There are no bootstraps, so linked sites make them too narrow. `jaxsfs vcf` writes bootstraps.")
    if not result.bootstraps and any((2 * own.data.counts % 1).any() for own in classes_of(result).values()):
        notes.append("Projected counts are smoother than Poisson ones, so the goodness of fit is lenient.")
    if looks_fixed := result.options.get("looks_fixed"):
        counts = listed(f"{count:,.0f} {name}" for name, count in looks_fixed.items())
        notes.append(
            f"Divergence is corrected for polymorphism that looks fixed in the sample: {counts} sites. "
            "--raw-divergence declines."
        )
    if result.two_step:
        follows = "allowing for how they vary among the bootstraps" if result.bootstraps and result.checked else ""
        if not follows and result.options.get("carries_first_step"):
            follows = "and its intervals allow for their error"
        notes.append(
            f"Selection was fitted with the history and theta held, {follows or 'so its intervals are too narrow'}."
        )
    if names := distributed_classes(result):
        families = " and ".join(dict.fromkeys(result.selected[name].dfe for name in names))
        is_free = all(isinstance(result.options["selected"][name]["theta_ratio"], str) for name in names)
        ratio, change = ("", "family") if is_free else (" and the theta ratio", "family or ratio")
        notes.append(
            f"Masses are conditional on the family ({families}){ratio}: another {change} can move them "
            "beyond their intervals."
        )
    if any(uncertain_ratio(result, name) for name in result.selected):
        notes.append("The intervals include the uncertainty that was given for the theta ratio.")
    if result.units:
        notes.append(f"Real units take as exact {assumed_units(result)}.")
    elif result.length_source:
        notes.append(f"Sizes take the mutation rate and the length as exact. The length is {result.length_source}.")
    if SCALED in (result.length_source or ""):
        notes[-1] += " --no-scale-length declines."
    return notes


def uncertain_ratio(result: Result, name: str) -> str | None:
    """The range or the prior that was given for a class's θ ratio."""
    given = result.options["selected"][name]["theta_ratio"]
    return given if isinstance(given, str) and given != "free" else None


def ratio_text(result: Result, name: str) -> str:
    given = result.options["selected"][name]["theta_ratio"]
    return given if isinstance(given, str) else f"{result.selected[name].theta_ratio:.6g}"


def assumed_units(result: Result) -> str:
    units = result.units
    assert units
    years = f"{units.generation_time:g} years per generation, " if units.generation_time else ""
    source = f" ({result.length_source})" if result.length_source else ""
    rate = f"{units.mutation_rate:g} mutations per site and generation"
    return f"{rate}{', ' if years else ' '}{years}and a length of {units.length:,.0f} neutral sites{source}"
