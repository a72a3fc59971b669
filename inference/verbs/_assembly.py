"""What a fit, a posterior and a row of a batch gather in the same way."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic

import jax
import numpy as np

from ..likelihood._forward import NEUTRAL
from ..likelihood._poisson import log_likelihood_of
from ..likelihood._request import Request
from ..results._results import FittedClass, Row
from ..runtime import _devices as devices
from ..uncertainty._findings import Findings, widened_bounds
from ..uncertainty._quantities import DATES, PARAMETERS, RATIOS, REAL_UNITS, Quantity
from ..uncertainty._ratios import shows_ratios


@dataclass
class Outcome(Generic[Row]):
    """`means` and `log_likelihoods` have an item for each class. `mends` say all that was done unasked."""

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
    found: Findings,
    rows: Mapping[Quantity, Row],
    held: Callable[[float], Row],
    means: list[np.ndarray],
    faults: list[str],
    doubts: list[str],
) -> Outcome[Row]:
    """`faults` are reasons to call the result not converged, and `doubts` are other warnings."""
    tables: dict[str, dict[str, Row]] = {name: {} for name in (PARAMETERS, DATES, RATIOS, REAL_UNITS, *request.spectra)}
    for key, row in rows.items():
        tables[key.table][key.name] = row
    classes = request.problem.classes
    tables.pop(NEUTRAL, None)
    ratios = tables.pop(RATIOS)
    mends = _mends(request, found)
    if place := request.options.get("bootstraps_found_in"):
        mends.append(f"The intervals allow for linkage, from the bootstraps in {place}. --unlinked declines.")
    return Outcome(
        parameters=with_held(request, tables.pop(PARAMETERS), request.problem.fixed, held),
        derived=tables.pop(DATES) | (ratios if shows_ratios(request, rows) else {}),
        real_units=tables.pop(REAL_UNITS),
        summaries=tables,
        means=means,
        log_likelihoods=[log_likelihood_of(own, s.counts, s.used) for own, s in zip(means, classes, strict=True)],
        converged=not faults,
        warnings=tuple(dict.fromkeys([*faults, *doubts])),
        mends=mends,
    )


def _mends(request: Request, found: Findings) -> list[str]:
    return [*request.options["mends"], *widened_bounds(request, found.steps)]


def with_held(
    request: Request, free: dict[str, Row], fixed: Mapping[str, Any], held: Callable[[Any], Row]
) -> dict[str, Row]:
    """Every parameter that is reported, in its order."""
    return {name: free[name] if name in free else held(fixed[name]) for name in request.kinds} | free


def _graph(request: Request, values: Mapping[str, float]) -> str | None:
    if not (graph := request.problem.model.graph):
        return None
    import demes

    try:
        return demes.dumps(graph(values))
    except ValueError:  # The fit is still worth having. It warns of the constraint that it could not keep.
        return None


def fields_of(
    request: Request, outcome: Outcome, found: Findings, values: Mapping[str, float], method: str, **options: Any
) -> dict[str, Any]:
    """Those of a `Fit` or a `Posterior` whose history is that of `values`."""

    def shaped(arrays: list[np.ndarray]) -> dict[str, np.ndarray]:
        return {
            name: own.reshape(data.counts.shape)
            for (name, data), own in zip(request.spectra.items(), arrays, strict=False)
        }

    means = shaped(outcome.means)
    options["mends"] = _mends(request, found)
    if request.two_step:
        # Results of earlier releases lack this, and without bootstraps they took the history as exact.
        options["carries_first_step"] = True
    looks_fixed: dict[str, float] = {}
    for divergence in found.quantities.divergences.values():
        looks_fixed |= divergence.looks_fixed
    if any(looks_fixed.values()):
        options |= {"looks_fixed": looks_fixed}
    selected = {
        forward.name: FittedClass(
            data=request.spectra[forward.name],
            expected=means[forward.name],
            dfe=forward.selection.name,
            theta_ratio=values[f"{forward.prefix}theta_ratio"],
            log_likelihood=log_likelihood,
            summaries=outcome.summaries[forward.name],
            names=tuple(name for name in outcome.parameters if name in forward.names),
        )
        for sites, log_likelihood in zip(request.problem.classes, outcome.log_likelihoods, strict=True)
        if (forward := sites.forward).selection
    }
    return {
        "model": request.problem.model.name,
        "parameters": outcome.parameters,
        "derived": outcome.derived,
        "selected": selected,
        "data": request.spectra.get(NEUTRAL),
        "history": jax.tree.map(float, request.problem.history(values)),
        "graph": _graph(request, values),
        "expected": means.get(NEUTRAL),
        "goodness": found.goodness,
        "scatter": shaped([own for residuals in found.residuals for own in residuals.scatter() or ()]),
        "units": request.units,
        "length_source": request.length_source,
        "real_units": outcome.real_units,
        "interval_method": method,
        "checked": True,
        "two_step": request.two_step,
        "bootstraps": len(next(iter(request.replicates.values()), ())),
        "converged": outcome.converged,
        "warnings": outcome.warnings,
        "seed": request.seed,
        "options": request.options | options | {"device": devices.describe(devices.in_use())},
    }
