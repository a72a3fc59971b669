"""Which entries of a spectrum the engines compute, and how the others follow from them.

Entry i is n / (i (n − i)) times the mean of g(x) = x (1 − x) f(x) under a Beta(i, n − i) distribution.
That mean is smooth in logit(i / n), so a large sample needs it at only a few hundred anchors. The rest is
interpolated, in time and memory proportional to n.
"""

import math
from itertools import accumulate
from operator import mul
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_ALL_ENTRIES_UP_TO = 500
_EXACT_AT_EACH_END = 40
_SPACING = 0.03
_POINTS = 8


def lagrange_weights(position: Any, points: int) -> list[Any]:
    """The weights that interpolate values at 0, 1, ..., points − 1 to `position`."""
    gaps = [position - k for k in range(points)]
    before, after = (list(accumulate(own[:-1], mul, initial=1.0)) for own in (gaps, gaps[::-1]))
    scales = (math.prod(j - k for k in range(points) if k != j) for j in range(points))
    return [left * right / scale for left, right, scale in zip(before, after[::-1], scales, strict=True)]


def _logit_grid(n: int) -> np.ndarray:
    half = math.ceil(math.log(n / _EXACT_AT_EACH_END) / _SPACING) + _POINTS // 2
    return _SPACING * np.arange(-half, half + 1)


def anchors(n: int) -> np.ndarray:
    """The derived-allele counts, not all whole, at which an engine gives the mean of g."""
    if n <= _ALL_ENTRIES_UP_TO:
        return np.arange(1.0, n)
    end = np.arange(1.0, _EXACT_AT_EACH_END + 1)
    return np.concatenate([end, n / (1 + np.exp(-_logit_grid(n))), n - end[::-1]])


def worst_error(errors: Array, means: Array, n: int) -> Array:
    """The largest error relative to its entry, where no entry counts as under a thousandth of neutral."""
    return jnp.max(errors / (jnp.abs(means) + 1e-3 * (1 - anchors(n) / n)))


@jax.jit(static_argnums=1)
def spectrum_from_anchors(means: Array, n: int) -> Array:
    """All n + 1 entries, from the mean of g at `anchors(n)`."""
    counts = jnp.arange(1, n, dtype=float)
    if n > _ALL_ENTRIES_UP_TO:
        end = _EXACT_AT_EACH_END
        position = (jnp.log(counts / (n - counts))[end:-end] - _logit_grid(n)[0]) / _SPACING
        first = jnp.floor(position).astype(int) - (_POINTS // 2 - 1)
        weights = lagrange_weights(position - first, _POINTS)
        middle = sum(weight * means[end + first + j] for j, weight in enumerate(weights))
        means = jnp.concatenate([means[:end], middle, means[-end:]])
    return jnp.pad(means * n / (counts * (n - counts)), 1)
