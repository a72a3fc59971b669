"""Whether the data call for a share of misidentified ancestral alleles.

Misidentification mirrors the rare alleles onto the commonest. It is fitted if a likelihood-ratio test at 1% finds it at
the neutral sites, and if the gain is not that of a model which is merely wrong. A score test, which needs no second
fit, spares most clean data the rest.
"""

import math
from dataclasses import replace

import numpy as np

from jaxsfs._counts import frequencies

from ..likelihood._linear import Linear
from ..likelihood._poisson import SMALLEST_MEAN
from ..likelihood._probabilities import chi_square_tail
from ..likelihood._problem import Problem
from ..likelihood._request import Request
from ..runtime._progress import track
from ..runtime._work import Work
from ..search._descent import linearised_at
from ..search._optimise import Optima, optimise
from ._curvature import curvature_at, information_of, inverse_of

# One-sided, in standard errors. The score only screens for the likelihood ratio, so it is the more lenient.
_LEVEL, _Z_AT_LEVEL, _Z_TO_SCREEN = 0.01, 2.326, 2.0
# The error of a wrong history is taken to be smooth: the means times a polynomial of this degree in the frequencies.
_DEGREE = 3
# A direction in which less than this share of the information is left is one that the other parameters cover.
_COVERED = 1e-8

FITTED = "misid is fitted, since the data show misidentified ancestral alleles. --no-misid declines."


def settle_misid(request: Request, shown: bool, searched: Optima | None = None) -> Work[tuple[Request, Optima | None]]:
    """The request with or without a misid, and the optima of its first step if they were found on the way.

    `searched` has those of the request as it stands, if they are known.
    """
    if not request.may_have_misid:
        return request, searched
    is_first_step = len(request.steps[0]) == 1
    without = searched or (yield from _neutral_optima(request, "Searching from several starts", shown))
    unchanged = request, without if is_first_step else None
    problem = without.problem
    linear = yield from linearised_at(problem, without.ends.points[0])
    if not is_suspected(linear, problem.counts, problem.used) or len(problem.free) >= problem.used.sum():
        return unchanged

    mended = request.with_misid(FITTED)
    hinted = replace(mended, hints=(*mended.hints, without.values))
    optima = yield from _neutral_optima(hinted, "Searching again with misidentified ancestral alleles", shown)
    problem, point = optima.problem, optima.ends.points[0]
    linear = yield from linearised_at(problem, point)
    inflation = _inflation(problem, point, linear, request.replicates_of(problem))
    gain = without.ends.misfits[0] - optima.ends.misfits[0]
    if 2 * gain / inflation > _Z_AT_LEVEL**2 and _is_no_stand_in(problem, point, linear, inflation):
        return mended, optima if is_first_step else None
    return unchanged


def _neutral_optima(request: Request, description: str, shown: bool) -> Work[Optima]:
    whole = request.problem
    problem = whole.part(whole.classes[:1], {}) if whole.has_selection else whole
    with track(description, shown):
        return (yield from optimise(problem, request.starts, request.seed, request.hints))


def is_suspected(linear: Linear, counts: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Rao's score test at the best fit without a misid, of one spectrum or of a row for each of many."""
    weights = used / np.maximum(linear.means, SMALLEST_MEAN)
    # Reversing a flattened spectrum reverses each of its axes.
    mirrored = linear.means[..., ::-1] - linear.means
    information = information_of(used, linear) + linear.penalty_jacobian.mT @ linear.penalty_jacobian
    followed = inverse_of(information) @ linear.jacobian.mT @ (weights * mirrored)[..., None]
    contrast = mirrored - (linear.jacobian @ followed)[..., 0]
    score = np.sum(weights * contrast * (counts - linear.means), axis=-1)
    variance = np.sum(weights * contrast**2, axis=-1)
    return score > _Z_TO_SCREEN * np.sqrt(variance)


def _inflation(problem: Problem, point: np.ndarray, linear: Linear, replicates: np.ndarray | None) -> float:
    """The variance of the misid over that for unlinked sites. Without replicates, the scatter of the residuals."""
    if replicates is not None:
        direction = np.eye(len(point))[[problem.names.index("misid")]]
        return max(float(curvature_at(problem, point, linear, replicates).inflation(direction)[0]), 1.0)
    cells, starts = problem.classes[0].forward.observation.cells(linear.means, problem.used)
    counts, means = (np.add.reduceat(entries[cells], starts) for entries in (problem.counts, linear.means))
    pearson = np.sum((counts - means) ** 2 / np.maximum(means, SMALLEST_MEAN))
    return max(float(pearson) / max(len(starts) - len(point), 1), 1.0)


def _is_no_stand_in(problem: Problem, point: np.ndarray, linear: Linear, inflation: float) -> bool:
    """Whether smooth errors of the model add nothing to the misid, or else leave it standing.

    A contraction, or migration that the model lacks, also leaves too many common alleles, but with no spike at the top.
    This is least squares on Pearson's residuals, which is the likelihood to second order about the fit.
    """
    used, place = problem.used, problem.names.index("misid")
    roots = np.sqrt(np.maximum(linear.means[used], SMALLEST_MEAN))
    residuals = (problem.counts - linear.means)[used] / roots
    slopes = linear.jacobian[used] / roots[:, None]
    smooth = _smooth_errors(problem.classes[0].forward.observation.shape)[used] * roots[:, None]

    fitted, widened = _basis(slopes), _basis(np.hstack([slopes, smooth]))
    gain = np.sum((residuals @ widened) ** 2) - np.sum((residuals @ fitted) ** 2)
    freedom = widened.shape[1] - fitted.shape[1]
    if freedom < 1 or chi_square_tail(gain / inflation, freedom) > _LEVEL:
        return True

    others = _basis(np.hstack([np.delete(slopes, place, axis=1), smooth]))
    values = problem.space.values(point)
    spike = slopes[:, place] / problem.space.slopes(values)[place]
    spike -= others @ (spike @ others)
    length = np.linalg.norm(spike)
    return bool(values[place] * length**2 + spike @ residuals > _Z_AT_LEVEL * math.sqrt(inflation) * length)


def _smooth_errors(shape: tuple[int, ...]) -> np.ndarray:
    """A column for each power of the overall frequency and, with several populations, for how far each differs."""
    overall = frequencies(shape).ravel()
    columns = [overall**power for power in range(_DEGREE + 1)]
    for copies, entries in zip(np.indices(shape), shape, strict=True):
        difference = copies.ravel() / (entries - 1) - overall
        columns += [difference, difference**2, difference * overall, difference**2 * overall]
    return np.transpose(columns)


def _basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span."""
    lengths = np.linalg.norm(columns, axis=0)
    is_real = lengths > _COVERED * lengths.max()
    vectors, singular, _ = np.linalg.svd(columns[:, is_real] / lengths[is_real], full_matrices=False)
    return vectors[:, singular**2 > _COVERED]
