"""The forward equation for a harmful, additive allele, on the counts of a sample that it never fills.

With G_k the mean of g under a Beta(k, M − k) distribution, and H_k = ((M − 1 − k) G_k + k G_(k+1)) / (M − 1) the same
for one chromosome fewer, it is exactly

    H_k′ = k (M − 1 − k) [ (H_(k−1) − 2 H_k + H_(k+1)) / 2ρ + S (G_k − G_(k+1)) / (M − 1) ],    H_0 = θρ.

The only error is to take G as 0 past the last count that is kept. So however thin the layer at x = 0, it needs no
resolving, and the stronger the selection the better.
"""

import math
from dataclasses import dataclass

import numpy as np

from ._entries import anchors, lagrange_weights

# Kept counts go this far up the sample. Nearer its top, the alternating solution of H = 0 would grow into the others.
_MOST_FILLED = 0.77
_POINTS = 8


@dataclass(frozen=True)
class Counted:
    """The first `counts` of a sample of more than n. Bands run from one below the diagonal to two above."""

    counts: int
    n: int

    @property
    def chromosomes(self) -> int:
        # That alternating solution is in no smaller sample.
        return max(self.n + 2, math.ceil(self.counts / _MOST_FILLED))

    def matrices(self) -> np.ndarray:
        """P, drift and selection, in P G′ = (drift / ρ + S·selection) G + P·influx."""
        k, fewer = np.arange(self.counts + 2.0), self.chromosomes - 1
        own, following = (k > 0) * (1 - k / fewer), k / fewer
        rates, zero = (k * (fewer - k))[1:-1], np.zeros(self.counts)
        mass = [zero, own[1:-1], following[1:-1], zero]
        drift = rates / 2 * [own[:-2], following[:-2] - 2 * own[1:-1], own[2:] - 2 * following[1:-1], following[2:]]
        selection = rates / fewer * np.array([[0], [1], [-1], [0]])
        is_inside = np.arange(self.counts) + np.arange(-1, 3)[:, None] < self.counts
        return np.array([mass, drift, selection]) * is_inside

    def influx(self) -> np.ndarray:
        return (np.arange(self.counts) == 0) * (self.chromosomes - 1) / 2

    def sampling_matrix(self) -> np.ndarray:
        """Maps G to the mean of g at `anchors(n)`."""
        whole = np.eye(self.counts)
        for size in range(self.chromosomes - 1, self.n - 1, -1):
            k = np.arange(1, len(whole) + 1)[:, None] / size
            whole = (1 - k) * whole + k * np.vstack([whole[1:], 0 * whole[:1]])
        # Between whole counts, and so only in a large sample, G is smooth.
        places, padded = (
            np.minimum(anchors(self.n) - 1, self.counts + _POINTS),
            np.pad(whole, ((0, 2 * _POINTS), (0, 0))),
        )
        first = np.maximum(places.astype(int) - _POINTS // 2 + 1, 0)
        weights = np.array(lagrange_weights(places - first, _POINTS))
        return np.einsum("ja,jak->ak", weights, padded[np.add.outer(np.arange(_POINTS), first)])
