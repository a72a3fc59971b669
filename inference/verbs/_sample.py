"""The posterior, by NUTS."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from jaxsfs._spectrum import Spectrum

from ..likelihood._bins import Masses
from ..likelihood._poisson import log_likelihood_of
from ..likelihood._probabilities import chi_square_tail
from ..likelihood._replicates import simulate_counts
from ..likelihood._request import Request, make_request
from ..likelihood._units import Units
from ..mcmc._diagnostics import faults, marginal
from ..mcmc._draws import density_of, draw, prior_of, prior_text
from ..mcmc._nuts import Lengths, compile_ahead
from ..models._histories import Choice
from ..models._selection import Bootstraps, Selected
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
from ..uncertainty._steps import Step
from ._assembly import Outcome, fields_of, outcome_of


def sample(
    data: Spectrum | None,
    model: Choice,
    *,
    selected: Iterable[Selected] = (),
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
    with devices.using(devices.find(device)[: lengths.chains]):
        request = make_request(
            data,
            model,
            selected=selected,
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
            seed=seed,
        )
        request, searched = run(settle_misid(request, progress))
        with _compiling_ahead(request, lengths):
            return run(_sampling(request, lengths, progress, searched))[1]._warn()


@contextmanager
def _compiling_ahead(request: Request, lengths: Lengths) -> Iterator[None]:
    """The search compiles its own programs one after another, so another core can meanwhile compile the chains'."""
    problem, chosen = request.problem, devices.in_use()

    def prepare() -> None:
        with devices.using(chosen):
            compile_ahead(density_of(problem, {p.name: prior_of(p, request) for p in problem.free}), lengths.warmup)

    pool = ThreadPoolExecutor(1)
    if problem.has_selection and len(request.steps) == len(chosen) == 1:
        # If it fails, the sampling fails in the same way, and says why.
        pool.submit(prepare)
    try:
        yield
    finally:
        pool.shutdown(wait=False)


def sampling(request: Request, lengths: Lengths) -> Work[tuple[Outcome[Marginal], Posterior]]:
    """The posterior of one row of a batch."""
    request, searched = yield from settle_misid(request, False)
    return (yield from _sampling(request, lengths, False, searched))


def _sampling(
    request: Request, lengths: Lengths, progress: bool, searched: Optima | None
) -> Work[tuple[Outcome[Marginal], Posterior]]:
    request, searched = yield from settle_order(request, progress, searched)
    whole = request.problem
    if not whole.free:
        raise ValueError("Every parameter is fixed, so there is nothing to sample. Free at least one.")
    priors = {p.name: prior_of(p, request) for p in whole.free}
    found = yield from find(request, False, progress, searched)
    peak, draws, predictive = dict(whole.fixed), dict[str, np.ndarray](), dict[str, np.ndarray]()
    means, notes, divergences = list[np.ndarray](), list[str](), 0
    doubts = [*advice.of_the_data_and_the_fit(request, found), *advice.of_the_means(found)]
    for step in found.steps:
        optima = step.optima
        if draws:
            at_the_peak = whole.at_level(step.problem.level).part(step.problem.classes, peak)
            optima = yield from carry_to(replace(at_the_peak, free=step.problem.free), optima)
        if not step.problem.free:
            means += step.problem.by_class((yield from linearised_at(optima.problem, step.curvature.point)).means)
            continue
        own = yield from draw(optima, step.noise, priors, lengths, request.seed, progress)
        predicted = simulate_counts(own.means[1:], step.replicates, np.random.default_rng(request.seed))
        predictive |= zip(
            (sites.forward.name for sites in step.problem.classes), step.problem.by_class(predicted), strict=True
        )
        doubts += own.doubts
        doubts += [] if draws else _conflict(step, own.means[0])
        peak, draws, divergences = peak | own.peak, draws | own.values, divergences + own.divergences
        means, notes = means + step.problem.by_class(own.means[0]), notes + own.faults

    # The band's unit is the median of N0.
    centre = peak | {"theta": float(np.median(draws.get("theta", peak["theta"])))}
    quantities = Quantities(request, centre, with_band=True, reference=found.quantities.reference)
    table = _at_each_draw(quantities, draws, request.seed)
    rows = dict(_marginals(quantities, table, found))
    # A step's bounds may be wider than those asked for.
    free = [parameter for step in found.steps for parameter in step.problem.free]
    by_name = {p.name: (p, key) for p in free for key in rows if key[:2] == (PARAMETERS, p.name)}
    rows |= {key: replace(rows[key], prior=prior_text(p, priors[name], whole)) for name, (p, key) in by_name.items()}
    notes = faults({name: rows[key] for name, (_, key) in by_name.items()}, divergences) + notes
    if loose := [name for name, (_, key) in by_name.items() if not rows[key].determined]:
        doubts.append(f"The data do not pin down {', '.join(loose)}, so the prior shapes the result.")
    outcome = outcome_of(request, found, rows, Marginal.held, means, notes, doubts)
    ends = np.quantile(table, [0.025, 0.5, 0.975], axis=(1, 2))
    method = "widened posterior" if request.replicates else "posterior"
    return outcome, Posterior(
        **fields_of(request, outcome, found, peak, method, **lengths._asdict()),
        sizes=quantities.sizes(ends[1], ends[::2]),
        draws={name: draws[name] for name in priors},
        predictive={name: own.reshape(-1, *request.spectra[name].counts.shape) for name, own in predictive.items()},
        divergences=divergences,
    )


def _at_each_draw(quantities: Quantities, draws: Mapping[str, np.ndarray], seed: int) -> np.ndarray:
    """By quantity, chain and draw. The rates behind counts of divergence are drawn too."""
    first = next(iter(draws.values()))
    varied = {name: values.ravel() for name, values in draws.items()}
    varied |= draws_of_divergence(quantities, first.size, seed)
    return quantities(varied).T.reshape(-1, *first.shape)


def _marginals(quantities: Quantities, table: np.ndarray, found: Findings) -> Iterator[tuple[Quantity, Marginal]]:
    """Each is marked as the likelihood alone would leave it."""
    for key, values in zip(quantities.all, table, strict=True):
        alone = found.rows.get(key)
        if key in found.quantities.meaningless:
            yield key, Marginal(float(np.median(values)), None, None, None, None, None, determined=False)
        elif alone and alone.fixed:
            yield key, Marginal.held(float(values.flat[0]))
        elif key.table != BAND and np.abs(values).max() < 1e150:
            yield key, marginal(values, determined=bool(alone and alone.determined))


def _conflict(step: Step, means: np.ndarray) -> list[str]:
    """The goodness of fit is that of the best fit, so a posterior that lies far from it must say so."""
    problem, curvature = step.problem, step.curvature
    best, ours = (log_likelihood_of(own, problem.counts, problem.used) for own in (curvature.linear.means, means))
    inflation = max(curvature.complexity / len(problem.free), 1.0)
    if chi_square_tail(2 * (best - ours) / inflation, len(problem.free)) >= VERY_POOR:
        return []
    return [
        f"The priors hold the posterior {best - ours:,.1f} below the best fit in log-likelihood, so they conflict with "
        "the data. The goodness of fit is that of the best fit. Widen them, with --prior."
    ]
