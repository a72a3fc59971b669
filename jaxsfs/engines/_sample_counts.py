"""The forward equation for a harmful, additive allele, on the first counts of a sample that it never fills.

Orthogonal moments fail when strong selection makes the layer at x = 0 thin, but a sample never needs that layer
resolved. Let G_k be the mean of g under a Beta(k, M − k) distribution, for M chromosomes, and let
H_k = ((M − 1 − k) G_k + k G_(k+1)) / (M − 1) be the same for one chromosome fewer. Then exactly

    H_k′ = k (M − 1 − k) [(H_(k−1) − 2 H_k + H_(k+1)) / 2ρ + S (G_k − G_(k+1)) / (M − 1)],    H_0 = θρ.

The only error is to take G as 0 past the last count that is kept, and it falls exponentially with |S|.
"""

import math
from dataclasses import dataclass

import numpy as np

from ._entries import anchors, lagrange_weights

# The counts that are kept go this far up the sample. Nearer its top, the alternating solution of H = 0 would grow into
# the others.
_MOST_FILLED = 0.77
_INTERPOLATION_POINTS = 8


@dataclass(frozen=True)
class SampleCounts:
    """The equations of G_1 to G_`counts`, in a sample that is larger than the `n` which is wanted."""

    counts: int
    n: int

    @property
    def chromosomes(self) -> int:
        """M. It is at least n + 2, because the alternating solution is in no smaller sample."""
        return max(self.n + 2, math.ceil(self.counts / _MOST_FILLED))

    def matrices(self) -> np.ndarray:
        """P, drift and selection in P G′ = (drift / ρ + S·selection) G + P·influx, with a band below and two above."""
        fewer = self.chromosomes - 1
        k = np.arange(self.counts + 2.0)
        # H_k is `same[k]` times G_k plus `following[k]` times G_(k+1). H_0 is given, and enters through the influx.
        same = (k > 0) * (1 - k / fewer)
        following = k / fewer
        before, here, after = slice(None, -2), slice(1, -1), slice(2, None)
        rates = (k * (fewer - k))[here]

        zero = np.zeros(self.counts)
        mass = [zero, same[here], following[here], zero]
        second_difference = [
            same[before],
            following[before] - 2 * same[here],
            same[after] - 2 * following[here],
            following[after],
        ]
        drift = rates / 2 * second_difference
        selection = rates / fewer * np.array([[0], [1], [-1], [0]])
        is_inside = np.arange(self.counts) + np.arange(-1, 3)[:, None] < self.counts
        return np.array([mass, drift, selection]) * is_inside

    def influx(self) -> np.ndarray:
        return (np.arange(self.counts) == 0) * (self.chromosomes - 1) / 2

    def sampling_matrix(self) -> np.ndarray:
        """Maps G to the means of g at `anchors(n)`."""
        # Drop one chromosome at a time, as from G to H.
        at_whole_counts = np.eye(self.counts)
        for size in range(self.chromosomes - 1, self.n - 1, -1):
            share = np.arange(1, self.counts + 1)[:, None] / size
            at_next_count = np.vstack([at_whole_counts[1:], np.zeros(self.counts)])
            at_whole_counts = (1 - share) * at_whole_counts + share * at_next_count

        # Anchors lie between whole counts only in a large sample, where G is smooth. Past the last count it is 0.
        points = _INTERPOLATION_POINTS
        padded = np.pad(at_whole_counts, ((0, 2 * points), (0, 0)))
        places = np.minimum(anchors(self.n) - 1, self.counts + points)
        first = np.maximum(places.astype(int) - points // 2 + 1, 0)
        weights = np.array(lagrange_weights(places - first, points))
        return np.einsum("ja,jak->ak", weights, padded[np.add.outer(np.arange(points), first)])
