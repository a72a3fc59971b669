"""What a fit, a posterior and a row of a batch put together in the same way.

`outcome_of` sorts the estimates into the tables of the report, which is all that a row of a batch keeps. `fields_of`
adds the data, the history and the record of the options, to make the fields that a `Fit` and a `Posterior` share.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic

import jax
import numpy as np

from ..likelihood._forward import NEUTRAL
from ..likelihood._measured import by_entry
from ..likelihood._poisson import log_likelihood_of
from ..likelihood._request import Request
from ..results._results import FittedClass, FittedSpectrum, Row
from ..runtime import _devices as devices
from ..uncertainty._findings import Findings, widened_bounds
from ..uncertainty._quantities import DATES, PARAMETERS, RATIOS, REAL_UNITS, Quantity
from ..uncertainty._ratios import shows_ratios
from ..uncertainty._summary_statistics import statistics_of


@dataclass
class Outcome(Generic[Row]):
    """The numbers and the warnings of one result. A row is an `Estimate` for a fit, and a `Marginal` for a posterior.

    Attributes:
        parameters: every parameter that is reported, fixed or free.
        derived: the dates of events, and any ratios that stand in for an undetermined N0.
        summaries: for each selected class, those of its distribution of S.
        real_units: N0, and the estimates in individuals, generations and years.
        means: the flat means of each class of sites.
        log_likelihoods: that of each class.
        converged: whether the search or the chains passed their tests.
        warnings: the reasons why they did not come first.
        mends: a line for each thing that was done unasked.
    """

    parameters: dict[str, Row]
    derived: dict[str, Row]
    summaries: dict[str, dict[str, Row]]
    real_units: dict[str, Row]
    means: list[np.ndarray]
    log_likelihoods: list[float]
    converged: bool
    warnings: tuple[str, ...]
    mends: list[str]


def outcome_of(
    request: Request,
    findings: Findings,
    rows: Mapping[Quantity, Row],
    held: Callable[[float], Row],
    means: list[np.ndarray],
    faults: list[str],
    doubts: list[str],
) -> Outcome[Row]:
    """Sort the rows of a result into its tables.

    Args:
        rows: the estimate of each quantity.
        held: makes the row of a fixed parameter from its value.
        means: the flat means of each class of sites.
        faults: the reasons to call the result not converged.
        doubts: the other warnings.
    """
    selected: list[str] = [sites.forward.name for sites in request.problem.classes if sites.forward.selection]
    table_names = [PARAMETERS, DATES, RATIOS, REAL_UNITS, *selected]
    tables: dict[str, dict[str, Row]] = {name: {} for name in table_names}
    for quantity, row in rows.items():
        tables[quantity.table][quantity.name] = row
    derived = tables[DATES]
    if shows_ratios(request, rows):
        derived = derived | tables[RATIOS]

    log_likelihoods = []
    for sites, class_means in zip(request.problem.classes, means, strict=True):
        log_likelihoods.append(log_likelihood_of(class_means, sites.counts, sites.used))
    mends = _mends(request, findings)
    if place := request.options.get("bootstraps_found_in"):
        mends.append(f"The intervals allow for linkage, from the bootstraps in {place}. --unlinked declines.")
    distinct_warnings = dict.fromkeys([*faults, *doubts])

    return Outcome(
        parameters=with_held(request, tables[PARAMETERS], request.problem.fixed, held),
        derived=derived,
        real_units=tables[REAL_UNITS],
        summaries={name: tables[name] for name in selected},
        means=means,
        log_likelihoods=log_likelihoods,
        converged=not faults,
        warnings=tuple(distinct_warnings),
        mends=mends,
    )


def with_held(
    request: Request, free: dict[str, Row], fixed: Mapping[str, Any], held: Callable[[Any], Row]
) -> dict[str, Row]:
    """Return a row for every parameter that is reported, in order. `held` makes that of a fixed one from its value."""
    rows = {}
    for name in request.kinds:
        rows[name] = free[name] if name in free else held(fixed[name])
    return rows | free


def fields_of(
    request: Request, outcome: Outcome, findings: Findings, values: Mapping[str, float], method: str, **options: Any
) -> dict[str, Any]:
    """Return the fields that a `Fit` and a `Posterior` share.

    Args:
        values: every parameter, at the point whose history is shown.
        method: the name of the method of the intervals.
        options: the verb's own, to be recorded with the request's.
    """
    expected = _shaped_as_the_data(request, outcome.means)
    scatter = []
    for residuals in findings.residuals:
        scatter += residuals.scatter() or []
    model = request.problem.model
    several = {}
    if request.problem.has_several_spectra:
        several = {name: FittedSpectrum(request.presented(name), expected[name]) for name in request.spectra}
    has_neutral_class = NEUTRAL in request.spectra and not several
    first_replicates = next(iter(request.replicates.values()), ())
    return {
        "model": model.name,
        "parameters": outcome.parameters,
        "derived": outcome.derived,
        "selected": _fitted_classes(request, outcome, expected, values),
        "data": request.presented(NEUTRAL) if has_neutral_class else None,
        "history": jax.tree.map(float, (model.shown or model)({**request.problem.fixed, **values})),
        "graph": _demes_text(request, values),
        "expected": expected[NEUTRAL] if has_neutral_class else None,
        "spectra": several,
        "goodness": findings.goodness,
        "statistics": statistics_of(request, outcome.means),
        "scatter": _scatter_by_entry(request, scatter, outcome.means),
        "units": request.units,
        "length_source": request.length_source,
        "real_units": outcome.real_units,
        "interval_method": method,
        "checked": True,
        "two_step": request.two_step,
        "bootstraps": len(first_replicates),
        "converged": outcome.converged,
        "warnings": outcome.warnings,
        "seed": request.seed,
        "options": request.options | options | _record_of_the_run(request, findings),
    }


def _shaped_as_the_data(request: Request, flat_arrays: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """Return an array for each class of sites, by name and with the axes of its spectrum. There may be none."""
    shaped = {}
    for (name, spectrum), array in zip(request.spectra.items(), flat_arrays, strict=False):
        shaped[name] = by_entry(spectrum, array.reshape(spectrum.counts.shape))
    return shaped


def _scatter_by_entry(
    request: Request, scatter: Sequence[np.ndarray], means: Sequence[np.ndarray]
) -> dict[str, np.ndarray]:
    """Return each class's scatter. Where cells are pooled into an entry, it is their root mean square, by sites."""
    by_class = {}
    for (name, spectrum), ratios, class_means in zip(request.spectra.items(), scatter, means, strict=False):
        ratios = ratios.reshape(spectrum.counts.shape)
        if spectrum._is_from_reads:
            sites = class_means.reshape(ratios.shape)
            ratios = np.sqrt(by_entry(spectrum, sites * ratios**2) / np.maximum(by_entry(spectrum, sites), 1e-300))
        by_class[name] = ratios
    return by_class


def _fitted_classes(
    request: Request, outcome: Outcome, expected: Mapping[str, np.ndarray], values: Mapping[str, float]
) -> dict[str, FittedClass]:
    fitted = {}
    for sites, log_likelihood in zip(request.problem.classes, outcome.log_likelihoods, strict=True):
        forward = sites.forward
        if forward.selection is None:
            continue
        fitted[forward.name] = FittedClass(
            data=request.presented(forward.name),
            expected=expected[forward.name],
            dfe=forward.selection.name,
            theta_ratio=values[f"{forward.prefix}theta_ratio"],
            log_likelihood=log_likelihood,
            summaries=outcome.summaries[forward.name],
            names=tuple(name for name in outcome.parameters if name in forward.names),
        )
    return fitted


def _demes_text(request: Request, values: Mapping[str, float]) -> str | None:
    """Return the fitted graph as YAML, if the model was a demes graph."""
    graph = request.problem.model.graph
    if graph is None:
        return None
    import demes  # Only now, so that other fits never wait for it to load.

    try:
        return demes.dumps(graph(values))
    except ValueError:
        return None  # The fit is still worth having. It warns of the constraint that it could not keep.


def _mends(request: Request, findings: Findings) -> list[str]:
    return [*request.options["mends"], *widened_bounds(request, findings.steps)]


def _record_of_the_run(request: Request, findings: Findings) -> dict[str, Any]:
    """Return what the stored options say of the run itself, beside what was asked."""
    record: dict[str, Any] = {"mends": _mends(request, findings)}
    if request.two_step:
        # A stored result that lacks this key took the history as exact, unless it had bootstraps.
        record["carries_first_step"] = True
    looks_fixed: dict[str, float] = {}
    for divergence in findings.quantities.divergences.values():
        looks_fixed |= divergence.looks_fixed
    if any(looks_fixed.values()):
        record["looks_fixed"] = looks_fixed
    record["device"] = devices.describe(devices.in_use())
    return record
