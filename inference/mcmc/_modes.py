"""The modes of a posterior, each with its normal (Laplace) approximation and its share of the mass.

From each optimum of the likelihood, Fisher scoring descends to a minimum of the posterior's potential. Minima within
one standard deviation of a heavier one are the same mode, and modes of negligible mass are left out.
"""

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import softmax

from ..likelihood._linear import Point
from ..likelihood._poisson import SMALLEST_MEAN
from ..runtime._work import Work, together
from ..search._queue import Ends
from ..search._scoring import Descent
from ..uncertainty._noise import Noise
from ._density import LEAST_PRECISION, PosteriorDensity

_NEGLIGIBLE_LOG_MASS = 5.0
"""A mode with less than exp(−this) of the heaviest one's share is left out."""


class Mode(NamedTuple):
    """A normal approximation to one mode, whose positions are `centre + spread @ z` for a standard normal z."""

    centre: np.ndarray
    spread: np.ndarray
    log_mass: float
    """The logarithm of the mass under the approximation, up to a constant that all modes share."""
    share: float = 1.0
    """The share of the draws that this mode should get."""

    @classmethod
    def at(cls, minimum: Point) -> "Mode":
        precisions, axes = np.linalg.eigh(minimum.information)
        deviations = np.maximum(precisions, LEAST_PRECISION) ** -0.5
        log_mass = np.log(deviations).sum() - minimum.value
        return cls(centre=np.asarray(minimum.position), spread=axes * deviations, log_mass=log_mass)

    def distance_to(self, position: np.ndarray) -> float:
        """The Mahalanobis distance from the centre, in standard deviations."""
        return float(np.linalg.norm(np.linalg.solve(self.spread, position - self.centre)))

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        """The log density of the approximation, up to a constant that all modes share."""
        standardised = (positions - self.centre) @ np.linalg.inv(self.spread).T
        _, log_determinant = np.linalg.slogdet(self.spread)
        return -(standardised**2).sum(axis=-1) / 2 - log_determinant


def find_modes(density: PosteriorDensity, optima: Ends, noise: Noise | None) -> Work[list[Mode]]:
    """The posterior's separate modes of any weight, heaviest first, found from the likelihood's optima."""
    starts = density.positions_of(optima.points)
    # Optima that coincide would descend together, so only the first of each is kept.
    _, first_occurrences = np.unique(starts.round(2), axis=0, return_index=True)
    starts = starts[np.sort(first_occurrences)]

    minima = yield from together(_descend(density, start) for start in starts)
    candidates = [Mode.at(minimum) for minimum in minima if np.isfinite(minimum.value)]
    if not candidates:
        raise ValueError("The priors give no weight to any history that fits the data. Widen them.")
    candidates.sort(key=lambda mode: -mode.log_mass)

    modes: list[Mode] = []
    for candidate in candidates:
        if all(heavier.distance_to(candidate.centre) > 1 for heavier in modes):
            modes.append(candidate)
    if len(modes) == 1:
        return modes

    shares = yield from _shares(density, modes, noise)
    least_share = shares.max() * np.exp(-_NEGLIGIBLE_LOG_MASS)
    kept = []
    for mode, share in zip(modes, shares.tolist(), strict=True):
        if share > least_share:
            kept.append(mode._replace(share=share))
    return kept


def _descend(density: PosteriorDensity, start: np.ndarray) -> Work[Point]:
    """The minimum of the potential that Fisher scoring reaches from `start`."""
    no_bound = np.full(len(start), np.inf)
    descent = Descent.begin(start)
    while descent.goes_on():
        point = yield from density.evaluate(descent.position)
        descent = descent.step(point, -no_bound, no_bound)
    return jax.device_get(descent.state.best)


def _shares(density: PosteriorDensity, modes: list[Mode], noise: Noise | None) -> Work[np.ndarray]:
    """Each mode's share of the mass. With replicates it is the mean of its shares in each, as in a bagged posterior.

    So a mode that lies far down in log-likelihood keeps some weight if linkage could have put it there.
    """
    log_masses = np.array([mode.log_mass for mode in modes])
    if noise is None:
        return softmax(log_masses)
    if noise.has_poisson:
        return softmax(log_masses / noise.overlap)

    linears = yield from together(density.linearise(mode.centre) for mode in modes)
    means = np.array([linear.means for linear in linears])
    log_means = np.log(np.maximum(means, SMALLEST_MEAN)) * density.problem.used
    # A replicate changes a mode's Poisson log-likelihood by its extra counts times the logarithms of the mode's means.
    replicate_count = len(noise.deviations)
    extra_counts = noise.deviations * np.sqrt(replicate_count - 1)
    by_replicate = softmax(log_masses + extra_counts @ log_means.T, axis=1)
    return by_replicate.mean(axis=0)


def nearest_mode(modes: list[Mode], positions: np.ndarray) -> np.ndarray:
    """For each position, the index of the mode whose normal approximation gives it the highest density."""
    return np.argmax([mode.log_density(positions) for mode in modes], axis=0)
