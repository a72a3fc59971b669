"""The two distributions that every fit needs. SciPy has them, but loading it would take a tenth of a fit's time."""

import math
from typing import Any

import numpy as np


def poisson_log_probability(counts: np.ndarray, means: np.ndarray) -> Any:
    """Summed along the last axis, to a float or a list of them. Counts need not be whole."""
    factorials = np.fromiter(map(math.lgamma, (counts + 1).ravel().tolist()), float).reshape(counts.shape)
    return (counts * np.log(np.where(counts > 0, means, 1.0)) - means - factorials).sum(axis=-1).tolist()


def chi_square_tail(statistic: float, freedom: float) -> float:
    """The chance of a larger value: the incomplete gamma function, by its series or its continued fraction."""
    a, x = float(freedom) / 2, float(statistic) / 2
    if not 0 < x < math.inf:
        return 1.0 if x <= 0 else 0.0
    scale, terms = math.exp(a * math.log(x) - x - math.lgamma(a)), int(10 * math.sqrt(a)) + 4
    if x < a + 1:
        return 1 - scale / a * (1 + float(np.cumprod(x / (a + np.arange(1, terms + 76))).sum()))
    rest = 0.0
    # The error of k terms falls as exp(−4 √(k x)).
    for k in range(terms + int(80 / x), 0, -1):
        rest = k * (a - k) / (x - a + 2 * k + 1 + rest)
    return scale / (x - a + 1 + rest)
