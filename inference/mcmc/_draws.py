"""The posterior draws of one step of a request.

1. The posterior's modes are found from the optima of the likelihood.
2. Chains run around the heaviest mode. If they seldom pass to the others, or if there are bootstraps, each mode gets
   chains of its own, and the draws are mixed in the shares that the modes should have.
3. With bootstraps, the draws are widened about their mode, to allow for linkage.
4. The solver's resolution is checked at draws far out in the posterior. If it fails, all is done again at a finer one.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..likelihood._problem import Problem
from ..likelihood._request import Request
from ..models._parameters import FreeParameter
from ..models._priors import Flat, Prior, as_prior, flat_prior
from ..runtime._progress import track
from ..runtime._work import Work
from ..search._descent import linearised
from ..search._optimise import UNRESOLVED, Optima, refined_for
from ..uncertainty._noise import Noise
from ._density import PosteriorDensity
from ._diagnostics import TAIL, faults, marginal
from ._modes import Mode, find_modes, nearest_mode
from ._nuts import ChainDraws, Lengths, run_chains

_ENOUGH_CROSSINGS = 10
"""Chains that each pass between the modes so many times weigh them without help."""
_FEWEST_PREDICTIONS = 20
_MOST_PREDICTIONS = 400
_PREDICTED_ENTRIES = 10**6
"""The posterior predictive check takes enough draws for about this many entries, within the two limits above."""


# The priors


def prior_of(parameter: FreeParameter, request: Request) -> Prior:
    """The prior that the user gave a parameter, or else the default of its kind, or else a flat one."""
    if parameter.name in request.priors:
        return request.priors[parameter.name]
    kind = request.kinds[parameter.name]
    prior = as_prior(parameter.name, kind.prior) if kind else flat_prior(parameter)
    for normal_prior in request.problem.normal_priors:
        if normal_prior.name == parameter.name:
            # The problem's penalties already hold this prior, and it must not count twice.
            return prior._replace(density=Flat(normal_prior.logarithmic))
    return prior


def prior_text(parameter: FreeParameter, prior: Prior, problem: Problem) -> str:
    """A parameter's prior in words, with any truncation by its bounds and any penalty of the model."""
    text = prior.text
    if prior.support != (parameter.lower, parameter.upper):
        text += f" from {parameter.lower:g} to {parameter.upper:g}"
    if problem.penalty and parameter.name in problem.penalty.names:
        text += f" times {problem.penalty.label}"
    return text


def density_of(problem: Problem, priors: Mapping[str, Prior]) -> PosteriorDensity:
    return PosteriorDensity(problem, tuple(priors[name].density for name in problem.names))


# The draws


class Draws(NamedTuple):
    """The posterior draws of one step, and what is to be said of them."""

    values: dict[str, np.ndarray]
    """Each parameter's draws, with the axes (chain, draw)."""
    peak: dict[str, float]
    """The draw of highest density."""
    means: np.ndarray
    """The expected counts: a row for the peak, and then one for each of some evenly spaced draws."""
    divergences: int
    faults: list[str]
    """The reasons why the run has not converged, apart from those that its marginals show."""
    doubts: list[str]
    """The warnings that hold even if it has."""


def draw(
    optima: Optima, noise: Noise | None, priors: Mapping[str, Prior], lengths: Lengths, seed: int, shown: bool
) -> Work[Draws]:
    """Sample the posterior of the problem that `optima` were found for. With `shown`, progress is displayed."""
    problem = optima.problem
    density = density_of(problem, priors)
    with track("Finding the modes", shown, is_counted_here=True):
        modes = yield from find_modes(density, optima.ends, noise)
    with track("Sampling", shown):
        mixture = yield from _sample_modes(density, modes, noise, lengths, seed)

    values = density.values(mixture.chains.positions)
    rows_of_values = np.column_stack([values[name].ravel() for name in problem.names])
    points = problem.space.points(rows_of_values)

    messages = list(mixture.faults)
    refined = yield from refined_for(optima, _far_out(points))
    if refined is None:
        messages.append(UNRESOLVED)
    elif refined.is_history_too_loose:
        messages += refined.faults
    elif refined is not optima:
        return (yield from draw(refined, noise, priors, lengths, seed, shown))

    peak = points[mixture.chains.potentials.argmin()]
    predicted = yield from linearised(problem, np.vstack([peak, _for_prediction(points, problem)]))
    return Draws(
        values=density.values(mixture.widened),
        peak=problem.space.named(peak),
        means=predicted.means,
        divergences=int(mixture.chains.diverged.sum()),
        faults=messages,
        doubts=_warn_of_several_modes(density, modes),
    )


def _far_out(points: np.ndarray) -> np.ndarray:
    """The draws at the first and the last percentile of each parameter."""
    order = np.argsort(points, axis=0)
    percentile = len(points) // 100
    return points[np.concatenate([order[percentile], order[-1 - percentile]])]


def _for_prediction(points: np.ndarray, problem: Problem) -> np.ndarray:
    """Evenly spaced draws, for the posterior predictive check."""
    affordable = max(_FEWEST_PREDICTIONS, _PREDICTED_ENTRIES // len(problem.counts))
    count = min(_MOST_PREDICTIONS, len(points), affordable)
    return points[np.linspace(0, len(points) - 1, count, dtype=int)]


def _warn_of_several_modes(density: PosteriorDensity, modes: list[Mode]) -> list[str]:
    """A warning if the intervals reach more than one mode, which they do if each holds more than a tail's share."""
    total = sum(mode.share for mode in modes)
    places = []
    for mode in sorted(modes, key=lambda mode: -mode.share):
        if mode.share > TAIL * total:
            values = density.values(mode.centre)
            centre = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
            places.append(f"about {mode.share / total:.0%} near {centre}")
    if len(places) < 2:
        return []
    return [
        f"The posterior has several modes: {'; '.join(places)}. The intervals span them, but values between them may "
        "fit poorly. Use --prior or --bound to choose one."
    ]


# Mixing the modes


class _MixedChains(NamedTuple):
    chains: ChainDraws
    widened: np.ndarray
    """The positions of the chains, once they allow for the noise."""
    faults: list[str]
    """The faults of single modes' chains, which the mixed draws would hide."""


def _sample_modes(
    density: PosteriorDensity, modes: list[Mode], noise: Noise | None, lengths: Lengths, seed: int
) -> Work[_MixedChains]:
    """Run chains at the heaviest mode and, unless those serve for all, at each of the others."""
    first = yield from run_chains(density, modes[0], lengths, seed)
    if _serve_every_mode(first, modes, noise):
        widened = yield from _widen(density, modes[0], first.positions, noise)
        return _MixedChains(first, widened, faults=[])

    # Each draw of each chain is taken from a mode that is chosen at random, by the shares.
    rng = np.random.default_rng(seed)
    shares = np.array([mode.share for mode in modes])
    chosen_mode = rng.choice(len(modes), first.potentials.shape, p=shares / shares.sum())
    mixed = ChainDraws._make(np.empty_like(array) for array in first)
    widened = np.empty_like(first.positions)
    messages = []
    for index, mode in enumerate(modes):
        chains = first
        if index > 0:
            chains = yield from run_chains(density, mode, lengths, seed + index)
        chains = _replace_strays(chains, modes, index, rng)

        marginals = {}
        for column, name in enumerate(density.problem.names):
            marginals[name] = marginal(chains.positions[..., column])
        messages += faults(marginals, divergences=0)

        is_chosen = chosen_mode == index
        for target, source in zip(mixed, chains, strict=True):
            target[is_chosen] = source[is_chosen]
        widened[is_chosen] = yield from _widen(density, mode, chains.positions[is_chosen], noise)
    return _MixedChains(mixed, widened, messages)


def _serve_every_mode(chains: ChainDraws, modes: list[Mode], noise: Noise | None) -> bool:
    """Whether chains that started at one mode can stand for the whole posterior."""
    if len(modes) == 1:
        return True
    if noise is not None:
        # Chains weigh the modes as if sites were unlinked, and one mode's widening does not suit another.
        return False
    visited = nearest_mode(modes, chains.positions)
    crossings = np.count_nonzero(np.diff(visited, axis=1), axis=1)
    return bool(crossings.min() >= _ENOUGH_CROSSINGS)


def _replace_strays(chains: ChainDraws, modes: list[Mode], index: int, rng: np.random.Generator) -> ChainDraws:
    """Replace each draw that slid from `modes[index]` to another mode, by one from the normal approximation."""
    mode = modes[index]
    has_strayed = nearest_mode(modes, chains.positions) != index
    replacements = mode.centre + rng.standard_normal(chains.positions.shape) @ mode.spread.T
    return ChainDraws(
        positions=np.where(has_strayed[..., None], replacements, chains.positions),
        potentials=np.where(has_strayed, np.inf, chains.potentials),
        diverged=chains.diverged & ~has_strayed,
    )


def _widen(density: PosteriorDensity, mode: Mode, positions: np.ndarray, noise: Noise | None) -> Work[np.ndarray]:
    """Move draws out from their mode until they have the Godambe covariance: Shaby's open-faced sandwich.

    In the mode's standardised coordinates the draws have the covariance I. They should have I plus the covariance that
    the noise adds to the score, so they are multiplied by the square root of that matrix.
    """
    if noise is None:
        return positions
    linear = yield from density.linearise(mode.centre)
    excess = noise.excess(density.problem.used, linear)
    covariance = np.eye(len(excess)) + mode.spread.T @ excess @ mode.spread
    variances, axes = np.linalg.eigh(covariance)
    deviations = np.sqrt(np.abs(variances))
    widening = mode.spread @ (axes * deviations) @ axes.T @ np.linalg.inv(mode.spread)
    return mode.centre + (positions - mode.centre) @ widening.T
