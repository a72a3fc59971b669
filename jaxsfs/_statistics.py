"""Estimates of theta from a spectrum, Tajima's test, and F_ST."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._counts import fold_entries, frequencies


def theta(counts: np.ndarray, mask: np.ndarray, folded: bool, weight: Callable[[np.ndarray], np.ndarray]) -> float:
    """A weighted sum of the unmasked counts, over its expectation in a constant population at theta = 1.

    Entry i has the expectation theta / i, so any weights give an unbiased estimate. `weight(i)` is 1 for Watterson's,
    i (n − i) for pi, and i² for Fay and Wu's.
    """
    if mask.all():
        raise ValueError("Every entry is masked, so theta cannot be estimated.")
    i = np.arange(len(counts), dtype=float)
    expected = np.zeros(len(counts))
    expected[1:-1] = 1 / i[1:-1]
    if folded:
        expected = fold_entries(expected)
    weights = weight(i) * ~mask
    return float(weights @ counts / (weights @ expected))


def tajima_variance(n: int, sites: Any) -> Any:
    """Tajima's (1989) estimate of the variance of pi minus Watterson's theta, in his notation."""
    i = np.arange(1.0, n)
    a1 = math.fsum(1 / i)
    a2 = math.fsum(1 / i**2)
    b1 = (n + 1) / (3 * (n - 1))
    b2 = 2 * (n**2 + n + 3) / (9 * n * (n - 1))
    c1 = b1 - 1 / a1
    c2 = b2 - (n + 2) / (a1 * n) + a2 / a1**2
    e1 = c1 / a1
    e2 = c2 / (a1**2 + a2)
    return e1 * sites + e2 * sites * (sites - 1)


def fst(counts: np.ndarray) -> float:
    """Weir and Cockerham's (1984) estimator, in their notation, with random mating and the sites weighted as one.

    Their equation 3 with b = 0 gives the heterozygosity that a spectrum does not hold. As in dadi and moments, their
    sample sizes are taken to be the chromosomes.
    """
    r = counts.ndim
    sizes = np.array(counts.shape) - 1
    mean_size = sizes.mean()
    n_c = (sizes.sum() - (sizes**2).sum() / sizes.sum()) / (r - 1)

    # At each entry, the mean and the variance of the allele's frequency among the populations.
    p = frequencies(counts.shape)
    squares = np.zeros(counts.shape)
    copies_by_axis: Any = np.indices(counts.shape, sparse=True)
    for n, copies in zip(sizes, copies_by_axis, strict=True):
        squares += n * (copies / n - p) ** 2
    s2 = squares / ((r - 1) * mean_size)

    # The components of variance: a between populations, and c within individuals.
    within = (p * (1 - p) - (r - 1) / r * s2) / (2 * mean_size - 1)
    a = np.sum(counts * mean_size / n_c * (s2 - within))
    c = np.sum(counts * 2 * mean_size * within)
    return float(a / (a + c))
