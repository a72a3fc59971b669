"""Whether the data call for a share of misidentified ancestral alleles.

Misidentification mirrors the rare alleles onto the commonest, as a spike at the top of the spectrum. The neutral sites
alone decide, since selection can raise the top too. A wrong model misleads a plain test either way: a contraction or
migration that it lacks also leaves too many common alleles, and growth too few. But such errors are *smooth*, and are
allowed for by a polynomial in the frequencies that multiplies the means. So there are three stages:

1. Rao's score tests, with and without smooth errors, need no second fit. They spare most clean data the rest.
2. The model is fitted again with a `misid`. If smooth errors then gain nothing, a likelihood-ratio test at 1% decides.
3. If they do gain, the model is wrong, and the spike must stand out from them in a Wald test at 1%.

The last two allow for linkage: by the replicates if there are any, and else by the overdispersion of the residuals.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxsfs._concerns import concerns
from jaxsfs._counts import frequencies

from ..likelihood._linear import Linear
from ..likelihood._poisson import SMALLEST_MEAN, chi_square_tail
from ..likelihood._problem import Problem
from ..likelihood._request import Request
from ..runtime._progress import track
from ..runtime._work import Work
from ..search._descent import linearised_at
from ..search._optimise import Optima, optimise
from ._curvature import information_of, inverse_of, poisson_weights
from ._goodness import pooled_into_cells

# The level of the tests, and the same in standard errors on one side.
_LEVEL, _Z_AT_LEVEL = 0.01, 2.326
# The plain score test only screens for the likelihood ratio, so it is more lenient.
_Z_TO_SCREEN = 2.0
# A smooth error is the means times a polynomial of this degree in the frequencies.
_DEGREE = 3
# Linkage adds the most variance to the commonest alleles, and smooth errors take up a part of what it adds. So the
# excess that is seen is multiplied by this. verification/misidentification.py measures the rates that result.
_EXCESS_AT_THE_TOP = 3.0

FITTED = "misid is fitted, since the data show misidentified ancestral alleles. --no-misid declines."


def settle_misid(request: Request, shown: bool, searched: Optima | None = None) -> Work[tuple[Request, Optima | None]]:
    """The request with or without a misid, and the optima of its first step if they were found on the way.

    `searched` has those of the request as it stands, if they are known. `shown` is whether to show progress.
    """
    if not request.may_have_misid:
        return request, searched
    # If the first step fits the neutral sites alone, the searches here are that step's own.
    is_first_step = len(request.steps[0]) == 1 or not request.problem.has_selection
    description = "Searching from several starts" if is_first_step else "Looking for misidentified ancestral alleles"
    without = searched or (yield from _neutral_optima(request, description, shown))
    unchanged = (request, without if is_first_step else None)

    problem = without.problem
    linear = yield from linearised_at(problem, without.ends.points[0])
    has_an_entry_to_spare = len(problem.free) < problem.used.sum()
    if not has_an_entry_to_spare or not is_suspected(problem, linear, problem.counts, problem.used):
        return unchanged

    mended = request.with_misid(FITTED)
    hinted = replace(mended, hints=(*mended.hints, without.values))
    optima = yield from _neutral_optima(hinted, "Searching again with misidentified ancestral alleles", shown)
    linear = yield from linearised_at(optima.problem, optima.ends.points[0])
    gain = without.ends.misfits[0] - optima.ends.misfits[0]
    turns_up = any(concern.kind == "misid" for data in request.neutral_spectra for concern in concerns(data))
    if not _is_confirmed(optima, linear, gain, request.replicates_of(optima.problem), turns_up, request.overlap):
        return unchanged
    return mended, optima if is_first_step else None


def _neutral_optima(request: Request, description: str, shown: bool) -> Work[Optima]:
    problem = request.problem
    if problem.has_selection:
        problem = problem.part(problem.classes[:1], {})
    with track(description, shown):
        return (yield from optimise(problem, request.starts, request.seed, request.hints, optimizer=request.optimizer))


def is_suspected(problem: Problem, linear: Linear, counts: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Rao's score tests at the best fit without a misid: of one spectrum, or of a row for each of many like it."""
    # This is the slope of the means in a misid. Reversing a flattened spectrum reverses each of its axes.
    spikes = []
    for sites, means in zip(problem.classes, problem.by_class(linear.means), strict=True):
        spikes.append(np.zeros(means.shape) if sites.forward.observation.folded else means[..., ::-1] - means)
    spike = np.concatenate(spikes, axis=-1)
    weights = poisson_weights(used, linear)
    residuals = counts - linear.means

    def is_significant(model: Linear, least_z: float) -> np.ndarray:
        contrast = _unexplained(spike, model, used) * weights
        score = np.sum(contrast * residuals, axis=-1)
        deviation = np.sqrt(np.sum(contrast**2 * linear.means, axis=-1))
        return score > least_z * deviation

    return is_significant(linear, _Z_TO_SCREEN) | is_significant(_with_smooth_errors(problem, linear), _Z_AT_LEVEL)


def _is_confirmed(
    optima: Optima, linear: Linear, gain: float, replicates: np.ndarray | None, turns_up: bool, overlap: int
) -> bool:
    """Whether the best fit with a misid, which gains so much in log-likelihood, passes the second and third stages.

    A spectrum that `turns_up` at the top does what no history can, so there the gain is trusted under any model.
    """
    problem = optima.problem
    smoothed = _with_smooth_errors(problem, linear)
    residuals = problem.counts - linear.means
    left_by_the_model = _unexplained(residuals, linear, problem.used)
    left_by_smooth_errors = _unexplained(residuals, smoothed, problem.used)

    def inflation_of(estimate: _MisidEstimate) -> float:
        """The factor by which linkage multiplies the variance of that estimate."""
        if replicates is None:
            return overlap * _overdispersion(problem, smoothed, left_by_smooth_errors)
        return max(np.var(replicates @ estimate.contrast, ddof=1) / estimate.information, 1.0)

    inflation = inflation_of(_estimate_misid(optima, linear))
    gains_enough = bool(2 * gain / inflation > _Z_AT_LEVEL**2)

    # The fall in Pearson's statistic tests all the smooth errors at once.
    fall = poisson_weights(problem.used, linear) @ (left_by_the_model**2 - left_by_smooth_errors**2)
    freedom = smoothed.jacobian.shape[1] - linear.jacobian.shape[1]
    is_model_adequate = chi_square_tail(fall / inflation, freedom) > _LEVEL
    if is_model_adequate:
        return gains_enough

    estimate = _estimate_misid(optima, smoothed)
    stands_out = bool(estimate.z > _Z_AT_LEVEL * np.sqrt(inflation_of(estimate)))
    return stands_out or (turns_up and gains_enough)


class _MisidEstimate(NamedTuple):
    """The misid in a linearised model.

    Attributes:
        z: its estimate, in its standard errors for Poisson counts.
        contrast: the weights of the counts in its score, once the other parameters have followed.
        information: the variance of that score for Poisson counts.
    """

    z: float
    contrast: np.ndarray
    information: float


def _estimate_misid(optima: Optima, model: Linear) -> _MisidEstimate:
    """One step of Fisher scoring from the optimum, in a linearised model that may have more parameters than it."""
    problem = optima.problem
    axis = problem.names.index("misid")
    values = problem.space.values(optima.ends.points[0])
    # The Jacobian is in the misid's coordinate, but the test is of the share itself.
    spike = model.jacobian[:, axis] / problem.space.slopes(values)[axis]
    others = model._replace(
        jacobian=np.delete(model.jacobian, axis, axis=1),
        penalty_jacobian=np.delete(model.penalty_jacobian, axis, axis=1),
    )
    unexplained = _unexplained(spike, others, problem.used)
    weights = poisson_weights(problem.used, model)
    contrast = weights * unexplained
    information = max(float(weights @ unexplained**2), SMALLEST_MEAN)
    score = contrast @ (problem.counts - model.means)
    z = (values[axis] * information + score) / np.sqrt(information)
    return _MisidEstimate(z, contrast, information)


def _unexplained(change: np.ndarray, model: Linear, used: np.ndarray) -> np.ndarray:
    """What is left of a change to the counts once the model's parameters have followed it: weighted least squares."""
    information = information_of(used, model) + model.penalty_jacobian.mT @ model.penalty_jacobian
    weighted = poisson_weights(used, model) * change
    moves = inverse_of(information) @ model.jacobian.mT @ weighted[..., None]
    return change - (model.jacobian @ moves)[..., 0]


def _overdispersion(problem: Problem, model: Linear, residuals: np.ndarray) -> float:
    """The variance of the top entries over Poisson's, from Pearson's statistic: all that tells without replicates."""
    _, order, starts = pooled_into_cells(problem, model.means)
    cell_residuals = np.add.reduceat(residuals[order], starts)
    cell_means = np.add.reduceat(model.means[order], starts)
    pearson = float(np.sum(cell_residuals**2 / np.maximum(cell_means, SMALLEST_MEAN)))
    freedom = max(len(starts) - model.jacobian.shape[1], 1)
    excess = max(pearson / freedom - 1, 0.0)
    return 1 + _EXCESS_AT_THE_TOP * excess


def _with_smooth_errors(problem: Problem, linear: Linear) -> Linear:
    """The linearised model with one more parameter for each smooth error. Several spectra share them, as the misid."""
    by_class = [_polynomials(sites.forward.observation.shape) for sites in problem.classes]
    width = max(polynomials.shape[1] for polynomials in by_class)
    polynomials = np.vstack([np.pad(each, [(0, 0), (0, width - each.shape[1])]) for each in by_class])
    slopes = linear.means[..., None] * polynomials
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
