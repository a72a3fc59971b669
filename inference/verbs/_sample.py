"""The posterior, by NUTS.

A posterior begins as a fit does. The optima tell the chains where to start and what shape to expect, and the fit's
intervals tell which quantities the data determine without the priors. Then the chains run, and every quantity of the
report is computed at every draw.

With `two_step`, each selected class is sampled with the history held at the peak of the neutral sites' posterior.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxsfs._cores import in_the_background
from jaxsfs._spectra import Spectra
from jaxsfs._spectrum import Spectrum

from ..likelihood._bins import Masses
from ..likelihood._measured import by_entry
from ..likelihood._poisson import chi_square_tail, log_likelihood_of
from ..likelihood._request import Request, make_request
from ..likelihood._resampling import simulate_counts
from ..likelihood._units import Units
from ..mcmc._diagnostics import faults as convergence_faults
from ..mcmc._diagnostics import marginal
from ..mcmc._draws import density_of, draw, prior_of, prior_text
from ..mcmc._nuts import Lengths, compile_ahead
from ..models._histories import Choice
from ..models._priors import Prior
from ..models._selection import Bootstraps, Selected
from ..runtime import _accelerators as accelerators
from ..runtime import _devices as devices
from ..runtime._work import Work, run
from ..search._descent import linearised_at
from ..search._optimise import Optima, carry_to
from ..search._ordering import settle_order
from ..storage._stored import Posterior
from ..uncertainty import _advice as advice
from ..uncertainty._divergence import draws_of_divergence
from ..uncertainty._findings import Findings, find
from ..uncertainty._goodness import VERY_POOR
from ..uncertainty._misidentification import settle_misid
from ..uncertainty._quantities import BAND, PARAMETERS, Quantities, Quantity
from ..uncertainty._rows import Marginal
from ..uncertainty._steps import FitStep
from ._assembly import Outcome, fields_of, outcome_of

# A quantity with a draw beyond this has no row, since its variance would overflow.
_LARGEST_SUMMARISED = 1e150


def sample(
    data: Spectrum | Spectra | None,
    model: Choice,
    *,
    selected: Iterable[Selected] = (),
    share: Iterable[str] = (),
    two_step: bool = False,
    misid: bool | None = None,
    inbreeding: bool = False,
    auto_mask: bool = True,
    raw_divergence: bool = False,
    bootstraps: Bootstraps | None = None,
    unlinked: bool = False,
    units: Units | None = None,
    masses: Masses | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Mapping[str, Any] | None = None,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1000,
    starts: int | None = None,
    start: Any = None,
    seed: int = 0,
    device: str = "auto",
    progress: bool = False,
) -> Posterior:
    """Draw from the posterior of history and selection with NUTS. Arguments not listed here are those of `fit`.

    Args:
        bootstraps: block-bootstrap replicates of `data`. The draws are then stretched to the Godambe covariance.
        priors: a numpyro distribution, or text such as "lognormal(0, 2)", for any parameter. A prior is
            truncated to the parameter's bounds. Named models have weakly informative defaults, and a
            function's parameter that has only bounds is log-uniform, or uniform if it can reach 0.
        chains: the number of chains.
        warmup: the steps that each chain spends adapting, which are not kept.
        draws: the steps kept from each chain.
        device: as for `fit`. The chains are shared among the devices.

    Returns:
        A `Posterior`, in the units of `fit`.

    Raises:
        ValueError: for bad input. Chains that did not converge are returned, with a warning.

    Example:
        >>> from jaxsfs import Spectrum
        >>> posterior = sample(Spectrum([0, 600, 300, 200, 0]), "constant")
        >>> round(posterior.parameters["theta"].estimate, -1)
        600.0
    """
    lengths = Lengths(chains, warmup, draws).checked()
    with devices.using(devices.find(accelerators.suited_to(0, device))[:1]):
        request = make_request(
            data,
            model,
            selected=selected,
            share=share,
            two_step=two_step,
            misid=misid,
            inbreeding=inbreeding,
            auto_mask=auto_mask,
            raw_divergence=raw_divergence,
            bootstraps=bootstraps,
            unlinked=unlinked,
            units=units,
            masses=masses,
            fixed=fixed,
            bounds=bounds,
            priors=priors,
            starts=starts,
            start=start,
            seed=seed,
        )
    with devices.using(devices.find(accelerators.suited_to(request.problem.seconds, device))[: lengths.chains]):
        request, searched = run(settle_misid(request, progress))
        _compile_the_chains(request, lengths)
        _, posterior = run(_sampling(request, lengths, progress, searched))
        return posterior._warn()


def sampling(request: Request, lengths: Lengths) -> Work[tuple[Outcome[Marginal], Posterior]]:
    """Sample the posterior of one row of a batch."""
    request, searched = yield from settle_misid(request, False)
    return (yield from _sampling(request, lengths, progress=False, searched=searched))


def _compile_the_chains(request: Request, lengths: Lengths) -> None:
    """Have a spare core compile the chains' program, while the search compiles its own programs one after another."""
    problem = request.problem
    # Only with selection is the compiling slow, and the program is not always known before the search.
    is_known = len(request.steps) == 1 and len(devices.in_use()) == 1 and not problem.can_be_expanded
    if problem.has_selection and is_known:
        # If it fails, the sampling fails in the same way, and says why.
        in_the_background(lambda: compile_ahead(density_of(problem, _priors_of(request)), lengths.warmup))


def _priors_of(request: Request) -> dict[str, Prior]:
    return {parameter.name: prior_of(parameter, request) for parameter in request.problem.free}


@dataclass
class _SampledSteps:
    """What the chains of all the steps gave.

    Attributes:
        peak: every parameter, fixed or free, at the draw of highest density.
        draws: those of each free parameter, by chain and draw.
        means: the flat means of each class of sites at the peak.
        predictive: by class, spectra that were simulated at some of the draws.
        divergences: the number of transitions that diverged.
        faults: the reasons to call the result not converged.
        doubts: the other warnings.
    """

    peak: dict[str, float]
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    means: list[np.ndarray] = field(default_factory=list)
    predictive: dict[str, np.ndarray] = field(default_factory=dict)
    divergences: int = 0
    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def _sampling(
    request: Request, lengths: Lengths, progress: bool, searched: Optima | None
) -> Work[tuple[Outcome[Marginal], Posterior]]:
    """Sample the posterior of a request whose misid is settled. `searched` has its first optima, if they are known."""
    request, searched = yield from settle_order(request, progress, searched)
    if not request.problem.free:
        raise ValueError("Every parameter is fixed, so there is nothing to sample. Free at least one.")
    priors = _priors_of(request)
    findings = yield from find(request, False, progress, [searched] if searched else [])
    doubts = [*advice.of_the_data_and_the_fit(request, findings), *advice.of_the_means(findings)]
    sampled = yield from _sample_each_step(request, findings, priors, lengths, progress)
    doubts += sampled.doubts
    _add_the_spread_of_individuals(request, sampled.draws)

    # The band of sizes through time is in units of the median N0.
    thetas = sampled.draws.get("theta", sampled.peak["theta"])
    centre = sampled.peak | {"theta": float(np.median(thetas))}
    quantities = Quantities(request, centre, with_band=True, reference=findings.quantities.reference)
    table = _at_each_draw(quantities, sampled.draws, request.seed)
    rows = _marginals(quantities, table, findings)
    parameters = _note_the_priors(rows, request, findings, priors)

    faults = convergence_faults(parameters, sampled.divergences) + sampled.faults
    if undetermined := [name for name, row in parameters.items() if not row.determined]:
        doubts.append(f"The data do not pin down {', '.join(undetermined)}, so the prior shapes the result.")
    outcome = outcome_of(request, findings, rows, Marginal.held, sampled.means, faults, doubts)

    lows, medians, highs = np.quantile(table, [0.025, 0.5, 0.975], axis=(1, 2))
    method = "widened posterior" if request.replicates else "posterior"
    posterior = Posterior(
        **fields_of(request, outcome, findings, sampled.peak, method, **lengths._asdict()),
        sizes=quantities.sizes(medians, np.array([lows, highs])),
        draws={name: sampled.draws[name] for name in priors},
        predictive=sampled.predictive,
        divergences=sampled.divergences,
    )
    return outcome, posterior


def _sample_each_step(
    request: Request, findings: Findings, priors: dict[str, Prior], lengths: Lengths, progress: bool
) -> Work[_SampledSteps]:
    sampled = _SampledSteps(peak=dict(request.problem.fixed))
    for step in findings.steps:
        problem = step.problem
        optima = step.optima
        is_first_to_draw = not sampled.draws
        if not is_first_to_draw:
            # The fit held the history at its maximum likelihood, but the chains hold it at the posterior's peak.
            at_the_peak = request.problem.at_level(problem.level).part(problem.classes, sampled.peak)
            if problem.is_joint:
                at_the_peak = at_the_peak.corrected(problem.ratios, problem.corrected_to)
            optima = yield from carry_to(replace(at_the_peak, free=problem.free), optima)
        if not problem.free:
            linear = yield from linearised_at(optima.problem, step.curvature.point)
            sampled.means += problem.by_class(linear.means)
            continue

        drawn = yield from draw(optima, step.noise, priors, lengths, request.seed, progress)
        means_at_the_peak = drawn.means[0]
        means_at_some_draws = drawn.means[1:]
        sampled.peak |= drawn.peak
        sampled.draws |= drawn.values
        sampled.means += problem.by_class(means_at_the_peak)
        sampled.divergences += drawn.divergences
        sampled.faults += drawn.faults
        sampled.doubts += drawn.doubts
        if is_first_to_draw:
            sampled.doubts += _conflict_with_the_data(step, means_at_the_peak)

        predicted = simulate_counts(means_at_some_draws, step.replicates, np.random.default_rng(request.seed))
        for sites, counts in zip(problem.classes, problem.by_class(predicted), strict=True):
            name = sites.forward.name
            by_cell = counts.reshape(-1, *sites.forward.observation.shape)
            sampled.predictive[name] = by_entry(request.spectra[name], by_cell)
    return sampled


def _add_the_spread_of_individuals(request: Request, draws: dict[str, np.ndarray]) -> None:
    """Turn the draws of each F, which are those of the sampled individuals, into those of their population."""
    generator = np.random.default_rng(request.seed)
    for name, measured in request.measured_inbreeding.items():
        if name in draws:
            draws[name] = np.clip(generator.normal(draws[name], measured.spread), 0.0, 1.0)


def _conflict_with_the_data(step: FitStep, means_at_the_peak: np.ndarray) -> list[str]:
    """Warn if the priors hold the posterior far from the best fit, which is what the goodness of fit is about.

    It is a likelihood-ratio test, whose statistic is divided by the factor by which linkage inflates it.
    """
    problem = step.problem
    at_the_best_fit = log_likelihood_of(step.curvature.linear.means, problem.counts, problem.used)
    at_the_peak = log_likelihood_of(means_at_the_peak, problem.counts, problem.used)
    loss = at_the_best_fit - at_the_peak
    inflation = max(step.curvature.complexity / len(problem.free), 1.0)
    if chi_square_tail(2 * loss / inflation, len(problem.free)) >= VERY_POOR:
        return []
    return [
        f"The priors hold the posterior {loss:,.1f} below the best fit in log-likelihood, so they conflict with "
        "the data. The goodness of fit is that of the best fit. Widen them, with --prior."
    ]


def _at_each_draw(quantities: Quantities, draws: Mapping[str, np.ndarray], seed: int) -> np.ndarray:
    """Return every quantity, by quantity, chain and draw. The rates behind counts of divergence are drawn too."""
    chains, length = next(iter(draws.values())).shape
    columns = {name: values.ravel() for name, values in draws.items()}
    columns |= draws_of_divergence(quantities.divergences, chains * length, seed)
    # Another stream than that of the divergence.
    generator = np.random.default_rng([seed, 1])
    for name, uncertainty in quantities.uncertain_units.items():
        columns[name] = uncertainty.at(generator.standard_normal(chains * length)) / uncertainty.centre
    return quantities(columns).T.reshape(-1, chains, length)


def _marginals(quantities: Quantities, table: np.ndarray, findings: Findings) -> dict[Quantity, Marginal]:
    """Summarise the draws of each quantity. Each is called determined only if the likelihood alone determines it."""
    rows = {}
    for quantity, values in zip(quantities.all, table, strict=True):
        of_the_fit = findings.rows.get(quantity)
        if quantity in findings.quantities.meaningless:
            # Only the median is given: an interval would be the prior's.
            rows[quantity] = Marginal(float(np.median(values)), None, None, None, None, None, determined=False)
        elif of_the_fit and of_the_fit.fixed:
            rows[quantity] = Marginal.held(float(values.flat[0]))
        elif quantity.table != BAND and np.abs(values).max() < _LARGEST_SUMMARISED:
            rows[quantity] = marginal(values, determined=bool(of_the_fit and of_the_fit.determined))
    return rows


def _note_the_priors(
    rows: dict[Quantity, Marginal], request: Request, findings: Findings, priors: Mapping[str, Prior]
) -> dict[str, Marginal]:
    """Put its prior, in words, into the row of each free parameter. Return those rows by name."""
    by_name = {quantity.name: quantity for quantity in rows if quantity.table == PARAMETERS}
    parameters = {}
    for step in findings.steps:
        # A prior is truncated to the step's bounds, which may be wider than those of the request.
        for parameter in step.problem.free:
            if parameter.name not in by_name:
                continue
            quantity = by_name[parameter.name]
            text = prior_text(parameter, priors[parameter.name], request.problem)
            rows[quantity] = replace(rows[quantity], prior=text)
            parameters[parameter.name] = rows[quantity]
    return parameters
