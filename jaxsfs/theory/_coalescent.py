"""Griffiths and Tavaré's (1998) simulation of the neutral spectrum."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import exprel, gammaln

from .._history import History
from .._values import require_theta, whole_number
from ._size import Size, SizeCurve

_LARGEST_SAMPLE = 5000
_NUMBERS_PER_CHUNK = 2**20
_PIECES_OF_A_FUNCTION = 2**16


class Simulation(NamedTuple):
    """A mean spectrum, laid out as by `expected_sfs`, and the standard error of each entry."""

    spectrum: np.ndarray
    se: np.ndarray


def simulate_coalescent(
    size: Size, n: int, *, t: float | None = None, theta: float = 1.0, replicates: int = 100_000, seed: int = 0
) -> Simulation:
    """The neutral spectrum of `n` chromosomes, as a mean over simulated coalescence times.

    `size` is a `History`, whose end is the default `t`, or a function of time. Only the times are random:
    the shape of the tree and the mutations are averaged exactly.

    Time is in 2·N0 generations, sizes are relative to N0, and θ = 4·N0·μ.

    Returns:
        A named pair of NumPy arrays with n + 1 entries. `spectrum` is the mean number of sites at each count, and
        `se` its standard error.

    Example:
        >>> from jaxsfs import History
        >>> spectrum, se = simulate_coalescent(History([]), 4, theta=6.0, replicates=100_000)
        >>> spectrum.round(1).tolist()  # θ / i
        [0.0, 6.0, 3.0, 2.0, 0.0]
    """
    require_theta(theta)
    n, replicates = whole_number("n", n, 2, _LARGEST_SAMPLE), whole_number("replicates", replicates, 2)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    with jax.enable_x64(True):
        past = _past(size, t)
    lineages = np.arange(n, 1, -1)
    sites_per_time = theta / 2 * lineages[:, None] * _descendant_chances(n, lineages)

    total, squares, centre = np.zeros((3, n - 1))
    chunk = _NUMBERS_PER_CHUNK // n
    for done in range(0, replicates, chunk):
        waits = rng.exponential(2 / (lineages * (lineages - 1)), (min(chunk, replicates - done), n - 1))
        spectra = np.diff(past.time_at(waits.cumsum(axis=1)), prepend=0.0) @ sites_per_time
        # Squares are summed about a first mean, or a small variance would be lost to rounding.
        centre = centre if done else spectra.mean(axis=0)
        total += (spectra - centre).sum(axis=0)
        squares += ((spectra - centre) ** 2).sum(axis=0)
    variance = (squares - total**2 / replicates) / (replicates - 1)
    return Simulation(np.pad(centre + total / replicates, 1), np.pad(np.sqrt(variance / replicates), 1))


def _descendant_chances(n: int, lineages: np.ndarray) -> np.ndarray:
    """The chance that one of k lineages has i descendants: C(n − i − 1, k − 2) / C(n − 1, k − 1)."""
    k, i = lineages[:, None], np.arange(1, n)
    possible = i <= n - k + 1
    spare = np.where(possible, n - k + 1 - i, 0)
    return (
        possible
        * (k - 1)
        * np.exp(np.where(possible, gammaln(n - i) + gammaln(n - k + 1) - gammaln(spare + 1) - gammaln(n), 0))
    )


class _Past(NamedTuple):
    """Exponential pieces back from the present: when each begins, the drift until then, its size and its rate."""

    times: np.ndarray
    drifts: np.ndarray
    sizes: np.ndarray
    rates: np.ndarray

    def time_at(self, drift: np.ndarray) -> np.ndarray:
        """The time back at which ∫ dt / ρ reaches `drift`."""
        piece = np.searchsorted(self.drifts, drift, side="right") - 1
        linear = (drift - self.drifts[piece]) * self.sizes[piece]
        bend = np.maximum(self.rates[piece] * linear, -1 + 1e-16)
        return self.times[piece] + linear / exprel(np.log1p(bend))


def _past(size: Size, t: float | None) -> _Past:
    curve = SizeCurve.of(size)
    end = float(np.asarray(curve.end(t)))
    edges = np.union1d([0.0, end], np.clip(curve.breaks, 0, end))
    if not isinstance(size, History) or any(epoch.linear for epoch in size.epochs):
        # Closest together near the present, which a sample sees in most detail.
        edges = np.union1d(edges, end * (1 - np.linspace(0, 1, _PIECES_OF_A_FUNCTION) ** 2))
    edges = edges[::-1]
    durations = -np.diff(edges)
    # The size is read a quarter of the way in from each end, clear of any jump.
    late, early = (np.asarray(curve.at(np.append(edges[:-1] - q * durations, 0.0))) for q in (0.25, 0.75))
    growths = 2 * np.log(late / early)
    sizes = late * np.exp(growths / 4)
    drifts = durations / sizes[:-1] * exprel(growths[:-1])
    return _Past(end - edges, np.append(0.0, drifts.cumsum()), sizes, growths / np.append(durations, 1.0))
