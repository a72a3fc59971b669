"""The steps of a fit, each taken to its optimum and surveyed around it. Most fits have one."""

from functools import lru_cache
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from ..likelihood._probabilities import chi_square_tail
from ..likelihood._problem import Problem
from ..likelihood._request import Request
from ..models._kinds import Kind
from ..models._parameters import Parameter
from ..runtime._work import Work, together
from ..search._descent import descend, linearised_at
from ..search._optimise import Optima
from ._curvature import Curvature
from ._intervals import Spans
from ._noise import Noise, curvature_with, log_slopes
from ._quantities import Quantities
from ._refits import with_refits
from ._region import Region
from ._rivals import spans_of_all_peaks

_CONSTANT_SIZE_LEVEL = 0.01
# A bound holds the fit back if there is an optimum within so many e-folds beyond it, and this much better for
# unlinked sites.
_REACH_BEYOND, _GAIN_BEYOND = 7.0, 0.5
# In coordinates, for the slope of one step's means in the parameters of an earlier one.
_DIFFERENCE = 1e-4


class Step(NamedTuple):
    """One step at its optimum.

    Attributes:
        replicates: those that it sees: in a later step, less what the first one makes of each.
        noise: that of the replicates, or else what the first step's error adds to Poisson counts. None if neither.
        moves: in a fit of two steps, how the estimates move with each source of noise that the steps share. Each source
            has a row, and each coordinate a column. So one step's `moves.T @` another's is their covariance.
    """

    optima: Optima
    curvature: Curvature
    replicates: np.ndarray | None
    noise: Noise | None
    moves: np.ndarray | None

    @property
    def problem(self) -> Problem:
        return self.optima.problem


class Survey(NamedTuple):
    """`constant` names the parameters that mean nothing because a constant size fits too.

    `held_back` has, for each parameter at a default bound beyond which the fit is better, a bound that is wider.
    """

    region: Region
    spans: Spans
    constant: list[str]
    held_back: dict[str, float]
    failed_refits: int = 0


def step_at(request: Request, optima: Optima, first: Step | None) -> Work[Step]:
    problem, point = optima.problem, optima.ends.points[0]
    linear, replicates = (yield from linearised_at(problem, point)), request.replicates_of(problem)
    noise = None if replicates is None else Noise.of_replicates(replicates)
    if first and first.moves is not None and first.problem.free:
        slopes = yield from together(_slope(request, first, problem, point, k) for k in range(len(first.problem.free)))
        # An error in the history shifts these means, which acts as the opposite shift in the counts would.
        carried = -first.moves @ np.array(slopes)
        if replicates is None:
            noise = Noise(carried, has_poisson=True)
        else:
            # A replicate with more sites has a larger θ too. Holding θ would put that noise down to selection.
            replicates = replicates + np.sqrt(len(replicates) - 1) * carried
            noise = Noise.of_replicates(replicates)
    curvature = curvature_with(problem, point, linear, replicates, noise)
    moves = None
    if request.two_step and noise:
        moves = noise.deviations @ log_slopes(problem.used, linear) @ curvature.inverse
    elif request.two_step and not first:
        variances, axes = np.linalg.eigh(curvature.covariance)
        moves = (axes * np.sqrt(np.abs(variances))).T
    return Step(optima, curvature, replicates, noise, moves)


def _slope(request: Request, first: Step, problem: Problem, point: np.ndarray, k: int) -> Work[np.ndarray]:
    """Of the problem's means, in one coordinate of the first step. It needs no program that a fit has not compiled."""
    space, centre = first.problem.space, first.curvature.point
    ends = [space.within(centre + sign * _DIFFERENCE * np.eye(len(centre))[k]) for sign in (1, -1)]
    parts = (request.problem.at_level(problem.level).part(problem.classes, space.named(end)) for end in ends)
    above, below = yield from together(linearised_at(part, point) for part in parts)
    return (above.means - below.means) / (ends[0] - ends[1])[k]


def survey(request: Request, step: Step, quantities: Quantities) -> Work[Survey]:
    problem, ends = step.problem, step.optima.ends
    # A default bound that has been widened still stands for 0 or infinity.
    as_asked = tuple([parameter for parameter in request.problem.free if parameter.name in problem.names])
    is_limit = _limits(as_asked, tuple([request.kinds[name] for name in problem.names]))
    region = Region(problem, step.curvature, ends.misfits[0], quantities, is_limit, step.noise)
    works: list[Work[Any]] = [
        spans_of_all_peaks(region, step.optima, step.replicates, request.intervals == "profile"),
        _constant(region),
        _held_back(region),
    ]
    found = Survey(region, *(yield from together(works)))
    if request.intervals == "refit" and step.replicates is not None:
        refitted, failures = yield from with_refits(region, found.spans, step.replicates)
        return found._replace(spans=refitted, failed_refits=failures)
    return found


@lru_cache(maxsize=256)
def _limits(free: tuple[Parameter, ...], kinds: tuple[Kind | None, ...]) -> np.ndarray:
    """Which of the lower bounds, and which of the upper, only stand for 0 or infinity and can be reached."""
    return np.array(
        [
            [bool(kind and kind.stands_for_a_limit(bound) and 0 < abs(bound) < np.inf) for bound in (p.lower, p.upper)]
            for p, kind in zip(free, kinds, strict=True)
        ]
    ).T


class Held(NamedTuple):
    """A descent in which the parameters that are `shaping` the history stay at a constant size."""

    shaping: list[str]
    is_held: np.ndarray
    start: np.ndarray
    task: dict[str, Any]


def held_at_constant_size(problem: Problem, points: np.ndarray) -> Held | None:
    """From each of the points. There is none unless one of those parameters is then idle."""
    space, model = problem.space, problem.model
    shaping = [name for name in problem.names if name in model.names]
    if not (constant := {k: v for k, v in model.constant.items() if k in shaping}) or len(constant) == len(shaping):
        return None
    values = space.values(points)
    values[..., [problem.names.index(name) for name in constant]] = list(constant.values())
    start, is_held = space.points(values), np.array([name in shaping for name in problem.names])
    lower, upper = np.where(is_held, start, space.lower), np.where(is_held, start, space.upper)
    return Held(shaping, is_held, start, {"lower": lower, "upper": upper, "tolerance": 1e-3})


def is_constant_rejected(loss: float, held: Held) -> bool:
    return chi_square_tail(2 * loss, len(held.shaping)) <= _CONSTANT_SIZE_LEVEL


def _constant(region: Region) -> Work[list[str]]:
    """The parameters of the history, if the data fail to reject a constant size and one of them is then idle."""
    if not (held := held_at_constant_size(region.problem, region.points[:1])):
        return []
    fit = yield from descend(region.problem, held.start, **held.task)
    inflation = median(np.maximum(region.factors(np.eye(len(held.is_held))[held.is_held]), 1.0).tolist())
    return [] if is_constant_rejected((fit.misfits[0] - region.least_misfit) / inflation, held) else held.shaping


def _held_back(region: Region) -> Work[dict[str, float]]:
    problem, space, point = region.problem, region.problem.space, region.points[0]
    is_pressed = region.is_at_a_limit(0)
    if not is_pressed.any():
        return {}
    lower, upper = space.lower - _REACH_BEYOND * is_pressed[0], space.upper + _REACH_BEYOND * is_pressed[1]
    fit = yield from descend(problem, point[None], lower=lower, upper=upper)
    end, beyond = fit.points[0], fit.points[0] - space.within(fit.points[0])
    # One that runs on and on stands for 0 or infinity as well as the bound does, and no wider bound would help.
    is_optimum = fit.converged[0] and np.abs(beyond).max() < _REACH_BEYOND - 1
    linkage = max(region.factors(np.eye(len(point))[is_pressed.any(axis=0)]).max(), 1.0)
    if not (is_optimum and region.least_misfit - fit.misfits[0] > _GAIN_BEYOND * linkage):
        return {}
    return {
        p.name: float(p.value(z + 2 * np.sign(way))) for p, z, way in zip(problem.free, end, beyond, strict=True) if way
    }
