"""Griffiths and Tavaré's (1998) simulation of the neutral spectrum.

If a sample has k lineages for a time T_k, the expected number of sites with i derived copies is

    θ/2 · Σ_k k · T_k · p(k, i),

where p(k, i) is the chance that one of k lineages has i descendants in the sample. Only the T_k are simulated. They are
drawn for a population of size 1, and taken to real time by inverting the drift ∫ dt / ρ.
"""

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
"""A size that is not exponential in each epoch is replaced by this many exponential pieces."""


class SimulatedSpectrum(NamedTuple):
    """What `simulate_coalescent` returns.

    Returns:
        A named pair. `spectrum` is the mean over the replicates, laid out as by `expected_sfs`, and `se` is the
        standard error of each entry.

    Example:
        >>> from jaxsfs import History
        >>> from jaxsfs.theory import simulate_coalescent
        >>> simulate_coalescent(History([]), 4, replicates=100).se.shape
        (5,)
    """

    spectrum: np.ndarray
    se: np.ndarray


def simulate_coalescent(
    size: Size, n: int, *, t: float | None = None, theta: float = 1.0, replicates: int = 100_000, seed: int = 0
) -> SimulatedSpectrum:
    """The neutral spectrum of `n` chromosomes, as a mean over simulated coalescence times.

    `size` is a `History`, whose end is the default `t`, or a function of time. Only the times are random:
    the shape of the tree and the mutations are averaged exactly, as by Griffiths and Tavaré. `n` may be up to 5,000.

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
    n = whole_number("n", n, 2, _LARGEST_SAMPLE)
    replicates = whole_number("replicates", replicates, 2)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    with jax.enable_x64(True):
        past = _ExponentialPieces.of(size, t)

    lineages = np.arange(n, 1, -1)
    mean_waits = 2 / (lineages * (lineages - 1))
    sites_per_time = theta / 2 * lineages[:, None] * _descendant_chances(n, lineages)

    centre = np.zeros(n - 1)
    sum_of_deviations = np.zeros(n - 1)
    sum_of_squares = np.zeros(n - 1)
    chunk_size = _NUMBERS_PER_CHUNK // n
    for done in range(0, replicates, chunk_size):
        count = min(chunk_size, replicates - done)
        waits = rng.exponential(mean_waits, (count, n - 1))
        coalescence_times = past.time_at(waits.cumsum(axis=1))
        spectra = np.diff(coalescence_times, prepend=0.0) @ sites_per_time
        if done == 0:
            # Squares are summed about a first mean, or a small variance would be lost to rounding.
            centre = spectra.mean(axis=0)
        deviations = spectra - centre
        sum_of_deviations += deviations.sum(axis=0)
        sum_of_squares += (deviations**2).sum(axis=0)

    mean = centre + sum_of_deviations / replicates
    variance = (sum_of_squares - sum_of_deviations**2 / replicates) / (replicates - 1)
    return SimulatedSpectrum(spectrum=np.pad(mean, 1), se=np.pad(np.sqrt(variance / replicates), 1))


def _descendant_chances(n: int, lineages: np.ndarray) -> np.ndarray:
    """p(k, i) = C(n − i − 1, k − 2) / C(n − 1, k − 1), with a row for each k and a column for i = 1 to n − 1."""
    k = lineages[:, None]
    i = np.arange(1, n)
    # Each of the other k − 1 lineages has at least one descendant, and they share the rest.
    rest = n - i - (k - 1)
    log_factorials = gammaln(n - i) + gammaln(n - k + 1) - gammaln(np.maximum(rest, 0) + 1) - gammaln(n)
    return (k - 1) * np.exp(np.where(rest >= 0, log_factorials, -np.inf))


class _ExponentialPieces(NamedTuple):
    """A population's past as pieces of exponential change, from the present backward. The last lasts for ever."""

    times: np.ndarray
    """How long ago each piece's recent end was."""
    drifts: np.ndarray
    """The drift ∫ dt / ρ from then to the present."""
    sizes: np.ndarray
    """The size then."""
    growth_rates: np.ndarray
    """The rate of growth within the piece, forward in time."""

    @classmethod
    def of(cls, size: Size, t: float | None) -> "_ExponentialPieces":
        curve = SizeCurve.of(size)
        end = float(np.asarray(curve.end(t)))
        edges = curve.edges_up_to(end)
        is_exponential = isinstance(size, History) and not any(epoch.linear for epoch in size.epochs)
        if not is_exponential:
            # The pieces are shortest near the present, which a sample sees in most detail.
            edges = np.union1d(edges, end * (1 - np.linspace(0, 1, _PIECES_OF_A_FUNCTION) ** 2))
        edges = edges[::-1]
        durations = -np.diff(edges)

        # The size is read a quarter of the way in from each end of a piece, clear of any jump. The ancestral piece
        # is read at time 0.
        later_sizes = np.asarray(curve.at(np.append(edges[:-1] - 0.25 * durations, 0.0)))
        earlier_sizes = np.asarray(curve.at(np.append(edges[:-1] - 0.75 * durations, 0.0)))
        log_growths = 2 * np.log(later_sizes / earlier_sizes)
        sizes = later_sizes * np.exp(log_growths / 4)
        drift_in_each = durations / sizes[:-1] * exprel(log_growths[:-1])
        return cls(
            times=end - edges,
            drifts=np.append(0.0, drift_in_each.cumsum()),
            sizes=sizes,
            growth_rates=np.append(log_growths[:-1] / durations, 0.0),
        )

    def time_at(self, drift: np.ndarray) -> np.ndarray:
        """The time ago at which the drift to the present is `drift`."""
        piece = np.searchsorted(self.drifts, drift, side="right") - 1
        # With growth at the rate r, a time u at a constant size becomes log(1 + r·u) / r. It is written to allow r = 0.
        time_if_constant = (drift - self.drifts[piece]) * self.sizes[piece]
        scaled_time = np.maximum(self.growth_rates[piece] * time_if_constant, -1 + 1e-16)
        return self.times[piece] + time_if_constant / exprel(np.log1p(scaled_time))
