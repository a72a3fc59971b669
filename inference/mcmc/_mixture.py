"""Draws from a posterior whose modes may lie too far apart for a chain to move between them.

Each mode then gets chains of its own, and their draws are mixed in the shares that the modes should have.
"""

from typing import NamedTuple

import numpy as np

from ..runtime._work import Work
from ..uncertainty._noise import Noise
from ._density import Density, Mode, widen
from ._diagnostics import faults, marginal
from ._nuts import Chains, Lengths, run_chains

# Chains that each pass between the modes so many times weigh them without help.
_ENOUGH_CROSSINGS = 10


class Mixture(NamedTuple):
    """`widened` has the positions of the `chains` once they allow for the noise. `faults` are of single modes."""

    chains: Chains
    widened: np.ndarray
    faults: list[str]


def sample_modes(
    density: Density, modes: list[Mode], noise: Noise | None, lengths: Lengths, seed: int
) -> Work[Mixture]:
    """Run the chains, at the first mode alone if that is enough."""
    first = yield from run_chains(density, modes[0], lengths, seed)
    crossings = np.count_nonzero(np.diff(_nearest(modes, first.positions), axis=1), axis=1)
    # Chains weigh the modes as if sites were unlinked, and one mode's stretch does not suit another.
    if len(modes) == 1 or (noise is None and crossings.min() >= _ENOUGH_CROSSINGS):
        return Mixture(first, (yield from widen(density, modes[0], first.positions, noise)), [])

    rng = np.random.default_rng(seed)
    shares = np.array([mode.share for mode in modes])
    choices = rng.choice(len(modes), first.potentials.shape, p=shares / shares.sum())
    mixed = Chains(*(np.empty_like(array) for array in first))
    widened = np.empty_like(first.positions)
    problems = []
    for k, mode in enumerate(modes):
        chains = (yield from run_chains(density, mode, lengths, seed + k)) if k else first
        chains = _kept_at(modes, k, chains, rng)
        by_name = {name: marginal(chains.positions[..., j]) for j, name in enumerate(density.problem.names)}
        problems += faults(by_name, divergences=0)
        is_chosen = choices == k
        for target, source in zip(mixed, chains, strict=True):
            target[is_chosen] = source[is_chosen]
        widened[is_chosen] = yield from widen(density, mode, chains.positions[is_chosen], noise)
    return Mixture(mixed, widened, problems)


def _nearest(modes: list[Mode], positions: np.ndarray) -> np.ndarray:
    """For each position, the number of the mode whose normal approximation gives it the highest density."""
    log_densities = []
    for mode in modes:
        standardised = (positions - mode.centre) @ np.linalg.inv(mode.spread).T
        log_densities.append(-(standardised**2).sum(axis=-1) / 2 - np.linalg.slogdet(mode.spread)[1])
    return np.argmax(log_densities, axis=0)


def _kept_at(modes: list[Mode], k: int, chains: Chains, rng: np.random.Generator) -> Chains:
    """The chains of one mode. A draw that slid off to another is replaced by one from the normal approximation."""
    has_strayed = _nearest(modes, chains.positions) != k
    normal = modes[k].centre + rng.standard_normal(chains.positions.shape) @ modes[k].spread.T
    return Chains(
        positions=np.where(has_strayed[..., None], normal, chains.positions),
        potentials=np.where(has_strayed, np.inf, chains.potentials),
        diverged=chains.diverged & ~has_strayed,
    )
