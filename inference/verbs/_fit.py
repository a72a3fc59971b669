"""Maximum likelihood, with intervals.

A fit first settles two things that change the problem: whether
the data call for a misid, and the order of a demes graph's events. Then it finds the optimum and the intervals, and
gathers the warnings. Its parts are written as `Work`, so that a batch can run many fits together.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from jaxsfs._spectra import Spectra
from jaxsfs._spectrum import Spectrum

from ..likelihood._bins import Masses
from ..likelihood._request import Request, make_request
from ..likelihood._units import Units
from ..models._histories import Choice
from ..models._selection import Bootstraps, Selected
from ..results._results import NO_INTERVALS
from ..runtime import _accelerators as accelerators
from ..runtime import _devices as devices
from ..runtime._work import Work, run
from ..search._memory import Searches, remembering
from ..search._optimise import Optima
from ..search._ordering import settle_order
from ..search._resolution import compile_the_check
from ..storage._stored import Fit
from ..uncertainty import _advice as advice
from ..uncertainty._findings import Findings, find, find_estimates
from ..uncertainty._misidentification import settle_misid
from ..uncertainty._rows import Estimate
from ._assembly import Outcome, fields_of, outcome_of

if TYPE_CHECKING:
    import optax

# A refit is one descent from the optimum, so about this many cost as much as a search and its intervals.
_REFITS_IN_A_FIT = 50

_UNCHECKED = (
    "These estimates are unchecked: they have no intervals, and very different values may fit as well. Run the fit "
    "again to finish it, or a comparison with --all-intervals."
)


def fit(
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
    intervals: Literal["curvature", "profile", "refit"] = "curvature",
    units: Units | None = None,
    masses: Masses | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Mapping[str, Any] | None = None,
    starts: int | None = None,
    start: Any = None,
    seed: int = 0,
    optimizer: "optax.GradientTransformation | None" = None,
    device: str = "auto",
    progress: bool = False,
) -> Fit:
    """Find the history and the selection that make the data most likely, with 95% intervals.

    Args:
        data: the spectrum of neutral sites; `Spectra` that share a history; or None to fit selected classes alone. To
            fit it folded, pass `data.fold()`.
        model: a name such as "two-epoch" or "migration+symmetric", which `jaxsfs models` lists; a `Model` or a
            `DemesModel`; or a function from named parameters to a `History` or a `Demography`.
            Each parameter of a function needs bounds, a prior or a fixed value.
        selected: classes of sites under selection, which share the history.
        share: parameters of selection, such as "shape", that have one value in all the selected classes. Each then
            goes by that name alone.
        two_step: fit the history to `data` alone, and then each class with that history held. The intervals for
            selection allow for its error.
        misid: whether to fit the share of sites whose ancestral allele was misidentified, in each unfolded spectrum.
            By default it is fitted if the neutral sites call for it.
        inbreeding: also fit the inbreeding coefficient `F` of the sampled diploids, or `F1`, `F2`, … for several
            populations. The spectrum must be of whole individuals, and not projected.
        auto_mask: leave out the entries of the rarest alleles if a filter has emptied them.
        raw_divergence: do not correct counts of fixed differences for polymorphism that looks fixed in the sample.
        bootstraps: block-bootstrap replicates of `data`, or their folder. They make the intervals hold for linked
            sites. Those read from files are projected and folded as `data` is. By default they are the data's own,
            if it was read from a file that holds some, or has the folder `bootstrap-NAME` beside it.
        unlinked: use no replicates, and take the sites as unlinked.
        intervals: "curvature" uses the Fisher information, or with `bootstraps` the Godambe information, and
            profiles each number for which the likelihood disagrees, or all if they lie on a ridge. "profile" always
            profiles them all, and "refit" fits each bootstrap.
        units: also give N0, and the estimates in individuals, generations and years.
        masses: the edges of bins in which to give each distribution's mass, by unit: "S", "4Ns" (twice S) or, with
            `units`, "s". Harmful is negative, as in {"4Ns": [-100, -10, -1]}. −∞, 0 and ∞ are always edges.
        fixed: parameters held at a value, `theta` and `misid` among them.
        bounds: the lowest and highest value of a parameter.
        priors: as for `sample`. Here a prior gives only a range to search: it is no part of the likelihood.
        starts: the number of starting points. By default they go on until several agree.
        start: one more, as values by name or as an earlier result. What it leaves out starts at a typical value.
        seed: chooses the starting points.
        optimizer: an optax transformation, such as `optax.adam(0.05)` or `optax.lbfgs()`, to use in place of Fisher
            scoring in the search for the optimum. It is held to the same test of convergence.
        device: "cpu", "gpu" or "tpu", or some of them, as in "gpu:0,1". Only refits use more than the first.
            With "auto", an accelerator is used only for work that would take a core over about 20 seconds.
        progress: show progress on standard error.

    Returns:
        A `Fit`. Its sizes are relative to N0, its times are in 2·N0 generations, and its S is 2·N0·s.

    Raises:
        ValueError: for bad input. A fit that did not converge is returned, with a warning.

    Example:
        >>> from jaxsfs import Spectrum
        >>> result = fit(Spectrum([0, 600, 300, 200, 0]), "constant")
        >>> round(result.parameters["theta"].estimate)
        600
    """
    return fit_and_show(**locals(), searches={}, estimated=None)._warn()


def fit_and_show(
    *, device: str, progress: bool, searches: Searches, estimated: Callable[[Fit], None] | None, **arguments: Any
) -> Fit:
    """`fit`, for a caller that shows the estimates before the intervals. Arguments not listed here are those of `fit`.

    Args:
        searches: those of a run that was interrupted.
        estimated: called with the fit before it has intervals, unless those are a matter of moments.
    """
    with devices.using(devices.find(accelerators.suited_to(0, device))[:1]):
        request = make_request(**arguments)
    # Only refits are many enough to share out.
    refits = len(next(iter(request.replicates.values()), ())) if request.intervals == "refit" else 0
    chosen = devices.find(accelerators.suited_to((1 + refits / _REFITS_IN_A_FIT) * request.problem.seconds, device))
    with devices.using(chosen if refits else chosen[:1]):
        is_slow = request.problem.is_joint or request.problem.has_selection
        return fit_request(request, progress, searches, estimated if is_slow else None)


class Fitting(NamedTuple):
    """All of a fit that a row of a batch holds too.

    Attributes:
        request: the one that was fitted, which has a misid if the data called for one.
        outcome: the estimates and the warnings.
        findings: the optimum and the intervals of each step.
        totals: `log_likelihood`, `aic`, `starts` and `starts_at_best`.
    """

    request: Request
    outcome: Outcome[Estimate]
    findings: Findings
    totals: dict[str, Any]


def fitting(request: Request, searched: Optima | None = None) -> Work[Fitting]:
    """Fit one row of a batch. `searched` has the optima of its first step, if they are known already."""
    request, known_optima = yield from _settled(request, progress=False, searched=searched)
    findings = yield from find(request, with_band=False, shown=False, searched=known_optima)
    return _fitting_of(request, findings)


def fit_request(
    request: Request,
    progress: bool,
    searches: Searches,
    estimated: Callable[[Fit], None] | None = None,
    with_intervals: bool = True,
) -> Fit:
    """Fit a request that has been checked, on the devices in use. The other arguments are those of `fit_and_show`."""
    compile_the_check(request.problem)
    with remembering(searches):
        request, known_optima = run(_settled(request, progress))
        if estimated or not with_intervals:
            findings = run(find_estimates(request, True, progress, known_optima))
            estimates = _as_fit(_fitting_of(request, findings), NO_INTERVALS)
            warnings = (*estimates.warnings, _UNCHECKED)
            estimates = replace(estimates, checked=False, warnings=warnings, searches=dict(searches))
            if not with_intervals:
                return estimates
            assert estimated
            estimated(estimates)
            known_optima = [step.optima for step in findings.steps]
        findings = run(find(request, True, progress, known_optima))

    method = request.intervals
    if method == "curvature":
        method = "godambe" if request.replicates else "fisher"
    return _as_fit(_fitting_of(request, findings), method)


def _settled(request: Request, progress: bool, searched: Optima | None = None) -> Work[tuple[Request, list[Optima]]]:
    """The request with its misid and its order of events settled, and the optima that were found on the way."""
    request, searched = yield from settle_misid(request, progress, searched)
    request, searched = yield from settle_order(request, progress, searched)
    return request, [searched] if searched else []


def _fitting_of(request: Request, findings: Findings) -> Fitting:
    means: list[np.ndarray] = []
    faults: list[str] = []
    for step in findings.steps:
        means += step.problem.by_class(step.curvature.linear.means)
        faults += step.optima.faults
    doubts = [*advice.of_the_data_and_the_fit(request, findings), *advice.of_the_estimates(request, findings)]
    outcome = outcome_of(request, findings, findings.rows, Estimate.held, means, faults, doubts)

    log_likelihood = sum(outcome.log_likelihoods)
    least_sure = _least_sure_search(findings)
    totals = {
        "log_likelihood": log_likelihood,
        "aic": _aic(request, findings, log_likelihood),
        "starts": least_sure.starts,
        "starts_at_best": least_sure.hits,
    }
    return Fitting(request, outcome, findings, totals)


def _as_fit(fitted: Fitting, method: str) -> Fit:
    request, outcome, findings, totals = fitted
    return Fit(
        **fields_of(request, outcome, findings, findings.values, method, intervals=request.intervals),
        **totals,
        sizes=findings.sizes,
        covariance=_covariance(request.problem.names, findings),
    )


def _least_sure_search(findings: Findings) -> Optima:
    """Return the search of the step whose best optimum the fewest starts reached.

    A step with a single start needed no search, so it is chosen only if there is no other.
    """
    searches = [step.optima for step in findings.steps]
    return min(searches, key=lambda optima: (optima.starts == 1, optima.hits, optima.starts))


def _aic(request: Request, findings: Findings, log_likelihood: float) -> float:
    """Return Akaike's criterion. With bootstraps, the effective number of parameters makes it the composite one."""
    effective_parameters = sum(step.curvature.complexity for step in findings.steps)
    # A prior on a θ ratio counts as one more observation, so a model gains nothing by straying from it.
    deviance_of_priors = 0.0
    for prior in request.problem.normal_priors:
        deviance_of_priors += float(prior.residual(findings.values[prior.name])) ** 2
    return 2 * (effective_parameters - log_likelihood) + deviance_of_priors


def _covariance(names: list[str], findings: Findings) -> np.ndarray:
    """Return the covariance of the free parameters, in the order of `names` and in the parameters' own units."""
    places = []
    for step in findings.steps:
        places.append(np.array([names.index(name) for name in step.problem.names], int))

    # In the coordinates of the search, there is a block for each pair of steps.
    covariance = np.zeros((len(names), len(names)))
    for step, rows in zip(findings.steps, places, strict=True):
        for other, columns in zip(findings.steps, places, strict=True):
            if other is step:
                covariance[np.ix_(rows, columns)] = step.curvature.covariance
            elif step.moves is not None and other.moves is not None:
                covariance[np.ix_(rows, columns)] = step.moves.T @ other.moves

    # The delta method takes it from those coordinates to the values.
    slopes = np.zeros(len(names))
    for step, rows in zip(findings.steps, places, strict=True):
        space = step.problem.space
        slopes[rows] = space.slopes(space.values(step.curvature.point))
    return covariance * np.outer(slopes, slopes)
