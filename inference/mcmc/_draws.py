"""The draws of one step of a request, at a resolution that is checked."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..likelihood._problem import Problem
from ..likelihood._request import Request
from ..models._parameters import Parameter
from ..models._priors import Flat, Prior, as_prior, flat_prior
from ..runtime._progress import track
from ..runtime._work import Work
from ..search._descent import linearised
from ..search._optimise import RESOLVED_FAR_OUT, UNRESOLVED, Optima, refine, resolves
from ..uncertainty._noise import Noise
from ._density import Density, Mode, find_modes
from ._mixture import sample_modes
from ._nuts import Lengths

_PREDICTIONS, _PREDICTED_ENTRIES = 400, 10**6
# The share of the draws that lies beyond each end of an interval.
_TAIL = 0.025


class Draws(NamedTuple):
    """`peak` is the draw of highest density. `means` has a row for it, and then one for each of some draws."""

    values: dict[str, np.ndarray]
    peak: dict[str, float]
    means: np.ndarray
    divergences: int
    faults: list[str]
    doubts: list[str]


def prior_of(parameter: Parameter, request: Request) -> Prior:
    if parameter.name in request.priors:
        return request.priors[parameter.name]
    kind = request.kinds[parameter.name]
    prior = as_prior(parameter.name, kind.prior) if kind else flat_prior(parameter)
    beliefs = [own for own in request.problem.beliefs if own.name == parameter.name]
    return prior._replace(density=Flat(beliefs[0].logarithmic)) if beliefs else prior


def prior_text(parameter: Parameter, prior: Prior, problem: Problem) -> str:
    text, penalty = prior.text, problem.penalty
    if prior.support != (parameter.lower, parameter.upper):
        text += f" from {parameter.lower:g} to {parameter.upper:g}"
    return f"{text} times {penalty.label}" if penalty and parameter.name in penalty.names else text


def density_of(problem: Problem, priors: Mapping[str, Prior]) -> Density:
    return Density(problem, tuple(priors[name].density for name in problem.names))


def draw(
    optima: Optima, noise: Noise | None, priors: Mapping[str, Prior], lengths: Lengths, seed: int, shown: bool
) -> Work[Draws]:
    problem = optima.problem
    density = density_of(problem, priors)
    with track("Finding the modes", shown, is_counted_here=True):
        modes = yield from find_modes(density, optima.ends, noise)
    with track("Sampling", shown):
        chains, widened, faults = yield from sample_modes(density, modes, noise, lengths, seed)
    values = density.values(chains.positions)
    points = problem.space.points(np.column_stack([values[name].ravel() for name in problem.names]))

    # For each parameter, the draws beyond which a hundredth lie.
    far = np.argsort(points, axis=0)[[len(points) // 100, -1 - len(points) // 100]].ravel()
    if not (yield from resolves(problem, points[far], RESOLVED_FAR_OUT)):
        if finer := (yield from refine(optima)):
            return (yield from draw(finer, noise, priors, lengths, seed, shown))
        faults.append(UNRESOLVED)
    count = min(_PREDICTIONS, len(points), max(20, _PREDICTED_ENTRIES // len(problem.counts)))
    chosen = points[[chains.potentials.argmin(), *np.linspace(0, len(points) - 1, count, dtype=int)]]
    means = (yield from linearised(problem, chosen)).means
    peak, divergences = problem.space.named(chosen[0]), int(chains.diverged.sum())
    return Draws(density.values(widened), peak, means, divergences, faults, _several_modes(density, modes))


def _several_modes(density: Density, modes: list[Mode]) -> list[str]:
    """The warning of a posterior whose intervals reach more than one mode."""
    total = sum(mode.share for mode in modes)
    places = []
    for mode in sorted(modes, key=lambda mode: -mode.share):
        if mode.share > _TAIL * total:
            values = ", ".join(f"{name} = {value:.4g}" for name, value in density.values(mode.centre).items())
            places.append(f"about {mode.share / total:.0%} near {values}")
    if len(places) < 2:
        return []
    return [
        f"The posterior has several modes: {'; '.join(places)}. The intervals span them, but values between them may "
        "fit poorly. Use --prior or --bound to choose one."
    ]
