"""Whether the data call for a share of misidentified ancestral alleles.

Misidentification mirrors the rare alleles onto the commonest, as a spike at the top of the spectrum. If the model
fits the neutral sites, a likelihood-ratio test at 1% decides. A wrong model misleads that test either way: a
contraction or migration that it lacks also leaves too many common alleles, and growth too few. But such errors are
smooth, so there the spike must stand out from any smooth error. Score tests, which need no second fit, spare most
clean data all this.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from jaxsfs._concerns import concerns
from jaxsfs._counts import frequencies

from ..likelihood._forward import NEUTRAL
from ..likelihood._linear import Linear
from ..likelihood._poisson import SMALLEST_MEAN
from ..likelihood._probabilities import chi_square_tail
from ..likelihood._problem import Problem
from ..likelihood._request import Request
from ..runtime._progress import track
from ..runtime._work import Work
from ..search._descent import linearised_at
from ..search._optimise import Optima, optimise
from ._curvature import information_of, inverse_of

# One-sided, in standard errors. The score only screens for the likelihood ratio, so it is the more lenient.
_LEVEL, _Z_AT_LEVEL, _Z_TO_SCREEN = 0.01, 2.326, 2.0
# A smooth error is the means times a polynomial of this degree in the frequencies.
_DEGREE = 3
# Linkage adds the most variance to the commonest alleles, and smooth errors take up a part of what it adds. So the
# excess that is seen is multiplied by this. verification/misidentification.py measures the rates that result.
_EXCESS_AT_THE_TOP = 3.0

FITTED = "misid is fitted, since the data show misidentified ancestral alleles. --no-misid declines."


def settle_misid(request: Request, shown: bool, searched: Optima | None = None) -> Work[tuple[Request, Optima | None]]:
    """The request with or without a misid, and the optima of its first step if they were found on the way.

    `searched` has those of the request as it stands, if they are known.
    """
    if not request.may_have_misid:
        return request, searched
    is_first_step = len(request.steps[0]) == 1
    description = "Searching from several starts" if is_first_step else "Looking for misidentified ancestral alleles"
    without = searched or (yield from _neutral_optima(request, description, shown))
    unchanged = request, without if is_first_step else None
    problem = without.problem
    linear = yield from linearised_at(problem, without.ends.points[0])
    has_an_entry_to_spare = len(problem.free) < problem.used.sum()
    if not (has_an_entry_to_spare and is_suspected(problem, linear, problem.counts, problem.used)):
        return unchanged

    mended = request.with_misid(FITTED)
    hinted = replace(mended, hints=(*mended.hints, without.values))
    optima = yield from _neutral_optima(hinted, "Searching again with misidentified ancestral alleles", shown)
    linear = yield from linearised_at(optima.problem, optima.ends.points[0])
    gain = without.ends.misfits[0] - optima.ends.misfits[0]
    turns_up = any(concern.kind == "misid" for concern in concerns(request.spectra[NEUTRAL]))
    if _is_confirmed(optima, linear, gain, request.replicates_of(optima.problem), turns_up):
        return mended, optima if is_first_step else None
    return unchanged


def _neutral_optima(request: Request, description: str, shown: bool) -> Work[Optima]:
    whole = request.problem
    problem = whole.part(whole.classes[:1], {}) if whole.has_selection else whole
    with track(description, shown):
        return (yield from optimise(problem, request.starts, request.seed, request.hints))


def is_suspected(problem: Problem, linear: Linear, counts: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Rao's score tests at the best fit without a misid: of one spectrum, or of a row for each of many like it."""
    # Reversing a flattened spectrum reverses each of its axes.
    mirrored = linear.means[..., ::-1] - linear.means
    is_found = np.zeros(counts.shape[:-1], bool)
    for model, least in ((linear, _Z_TO_SCREEN), (_with_smooth_errors(problem, linear), _Z_AT_LEVEL)):
        contrast = _unexplained(mirrored, model, used) * _weights(linear, used)
        score = np.sum(contrast * (counts - linear.means), axis=-1)
        is_found |= score > least * np.sqrt(np.sum(contrast**2 * linear.means, axis=-1))
    return is_found


def _is_confirmed(optima: Optima, linear: Linear, gain: float, replicates: np.ndarray | None, turns_up: bool) -> bool:
    """At the best fit with a misid, which gains so much in log-likelihood. Its likelihood is taken as quadratic.

    A spectrum that `turns_up` at the top does what no history can, so there the gain is trusted under any model.
    """
    problem, used, place = optima.problem, optima.problem.used, optima.problem.names.index("misid")
    weights, residuals = _weights(linear, used), problem.counts - linear.means
    values = problem.space.values(optima.ends.points[0])
    spike = linear.jacobian[:, place] / problem.space.slopes(values)[place]
    smoothed = _with_smooth_errors(problem, linear)
    left = _unexplained(residuals, smoothed, used)

    def estimate(model: Linear) -> tuple[float, float]:
        """The misid in its Poisson standard errors, and the factor by which its variance is larger than that."""
        others = model._replace(
            jacobian=np.delete(model.jacobian, place, axis=1),
            penalty_jacobian=np.delete(model.penalty_jacobian, place, axis=1),
        )
        shape = _unexplained(spike, others, used)
        variance = max(float(weights @ shape**2), SMALLEST_MEAN)
        z = (values[place] * variance + (weights * shape) @ residuals) / np.sqrt(variance)
        if replicates is None:
            return z, _dispersion(problem, smoothed, left)
        return z, max(np.var(replicates @ (weights * shape), ddof=1) / variance, 1.0)

    _, inflation = estimate(linear)
    smooth_gain = weights @ (_unexplained(residuals, linear, used) ** 2 - left**2)
    added = smoothed.jacobian.shape[1] - linear.jacobian.shape[1]
    gains_enough = bool(2 * gain / inflation > _Z_AT_LEVEL**2)
    if chi_square_tail(smooth_gain / inflation, added) > _LEVEL:
        return gains_enough
    z, inflation = estimate(smoothed)
    return bool(z > _Z_AT_LEVEL * np.sqrt(inflation)) or (turns_up and gains_enough)


def _weights(linear: Linear, used: np.ndarray) -> np.ndarray:
    return used / np.maximum(linear.means, SMALLEST_MEAN)


def _unexplained(change: np.ndarray, model: Linear, used: np.ndarray) -> np.ndarray:
    """What is left of a change to the counts once the model's parameters have followed it: weighted least squares."""
    information = information_of(used, model) + model.penalty_jacobian.mT @ model.penalty_jacobian
    moves = inverse_of(information) @ model.jacobian.mT @ (_weights(model, used) * change)[..., None]
    return change - (model.jacobian @ moves)[..., 0]


def _dispersion(problem: Problem, model: Linear, residuals: np.ndarray) -> float:
    """The variance of the top entries over Poisson's, from Pearson's statistic: all that tells without replicates."""
    cells, starts = problem.classes[0].forward.observation.cells(model.means, problem.used)
    gaps, means = (np.add.reduceat(entries[cells], starts) for entries in (residuals, model.means))
    pearson = float(np.sum(gaps**2 / np.maximum(means, SMALLEST_MEAN)))
    excess = pearson / max(len(starts) - model.jacobian.shape[1], 1) - 1
    return 1 + _EXCESS_AT_THE_TOP * max(excess, 0.0)


def _with_smooth_errors(problem: Problem, linear: Linear) -> Linear:
    """The linearised model with a parameter for each smooth error."""
    slopes = linear.means[..., None] * _polynomials(problem.classes[0].forward.observation.shape)
    unpenalised = np.zeros((*linear.penalty_jacobian.shape[:-1], slopes.shape[-1]))
    return linear._replace(
        jacobian=np.concatenate([linear.jacobian, slopes], axis=-1),
        penalty_jacobian=np.concatenate([linear.penalty_jacobian, unpenalised], axis=-1),
    )


@lru_cache(maxsize=8)
def _polynomials(shape: tuple[int, ...]) -> np.ndarray:
    """A column for each power of the overall frequency and, with several populations, for how far each differs."""
    overall = frequencies(shape).ravel()
    columns = [overall**power for power in range(1, _DEGREE + 1)]
    # The last population's difference follows from the others'.
    for copies, entries in zip(np.indices(shape)[:-1], shape[:-1], strict=True):
        difference = copies.ravel() / (entries - 1) - overall
        columns += [difference, difference**2, difference * overall, difference**2 * overall]
    return np.transpose(columns)
