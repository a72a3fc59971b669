"""Which entries of one population's spectrum the engines compute, and how the others follow from them.

The engines solve for g(x) = x (1 − x) f(x), where f is the density of sites at frequency x. Entry i of a sample of n is
n / (i (n − i)) times the mean of g under a Beta(i, n − i) distribution, and those means are the engines' values.

The mean is smooth in logit(i / n), so a large sample needs it at only a few hundred counts, the anchors. The rest is
interpolated, in time and memory proportional to n.
"""

import math
from abc import abstractmethod
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._history import History
from ._refinement import Engine

# Up to this sample size, every entry is an anchor.
_ALL_ENTRIES_UP_TO = 500
# In a larger sample the anchors are this many counts at each end, and between them a grid that is even in the logit.
_EXACT_AT_EACH_END = 40
_LOGIT_SPACING = 0.03
_INTERPOLATION_POINTS = 8
# In a relative error, no entry counts as less than this share of its neutral value.
_SMALLEST_SHARE = 1e-3


class Outline(NamedTuple):
    """What sets the shape of one population's program, as against the numbers that it is run on."""

    n: int
    changing_epochs: tuple[int, ...]
    """The epochs whose size may change within them."""
    alleles: tuple[float, float] = (1.0, 1.0)
    """The weights of the alleles that were present when the first epoch began, and of those that arose since."""
    has_epochs: bool = True
    """Without any, the history is the ancestral equilibrium."""

    @classmethod
    def of(cls, history: History, n: int, alleles: tuple[float, float] = (1.0, 1.0)) -> Self:
        changing = [k for k, epoch in enumerate(history.epochs) if epoch.end_size is not None]
        return cls(n, tuple(changing), alleles, has_epochs=bool(history.epochs))


class OnePopulationEngine(Engine):
    """An engine whose values are the means of g at the anchors of a sample."""

    @property
    @abstractmethod
    def sample_size(self) -> int:
        """The number of chromosomes, n."""

    @property
    def shape(self) -> tuple[int, ...]:
        return anchors(self.sample_size).shape

    def relative_error(self, errors: Array, values: Array) -> Array:
        # A negative mean is an error of at least its own size.
        return worst_error(jnp.maximum(jnp.abs(errors), -values), values, self.sample_size)

    def spectrum(self, values: Array) -> Array:
        return spectrum_from_anchors(values, self.sample_size)


def anchors(n: int) -> np.ndarray:
    """The derived-allele counts, not all whole, at which an engine gives the mean of g."""
    if n <= _ALL_ENTRIES_UP_TO:
        return np.arange(1.0, n)
    rarest = np.arange(1.0, _EXACT_AT_EACH_END + 1)
    middle = n / (1 + np.exp(-_logit_grid(n)))
    return np.concatenate([rarest, middle, n - rarest[::-1]])


def _logit_grid(n: int) -> np.ndarray:
    """The logits of the middle anchors. They reach past the exact ends, far enough to interpolate right up to them."""
    half = math.ceil(math.log(n / _EXACT_AT_EACH_END) / _LOGIT_SPACING) + _INTERPOLATION_POINTS // 2
    return _LOGIT_SPACING * np.arange(-half, half + 1)


def worst_error(errors: Array, means: Array, n: int) -> Array:
    """The largest of the errors at the anchors, each relative to its mean of g."""
    neutral_means = 1 - anchors(n) / n
    return jnp.max(errors / (jnp.abs(means) + _SMALLEST_SHARE * neutral_means))


@jax.jit(static_argnums=1)
def spectrum_from_anchors(means: Array, n: int) -> Array:
    """All n + 1 entries of the spectrum, from the means of g at `anchors(n)`."""
    counts = jnp.arange(1, n, dtype=float)
    if n > _ALL_ENTRIES_UP_TO:
        end = _EXACT_AT_EACH_END
        logits = jnp.log(counts / (n - counts))[end:-end]
        position = (logits - _logit_grid(n)[0]) / _LOGIT_SPACING
        first = jnp.floor(position).astype(int) - (_INTERPOLATION_POINTS // 2 - 1)
        middle: Any = 0
        for offset, weight in enumerate(lagrange_weights(position - first, _INTERPOLATION_POINTS)):
            middle += weight * means[end + first + offset]
        means = jnp.concatenate([means[:end], middle, means[-end:]])
    return jnp.pad(means * n / (counts * (n - counts)), 1)


def lagrange_weights(position: Any, points: int) -> list[Any]:
    """The weights of Lagrange's polynomial that interpolates values at 0, 1, ..., points − 1 to `position`.

    The weight of point j is the product over k ≠ j of (position − k) / (j − k).
    """
    # Running products from each end give all the numerators, with no division by a gap that may be 0.
    from_left, from_right = [1.0], [1.0]
    for k in range(points - 1):
        from_left.append(from_left[-1] * (position - k))
        from_right.append(from_right[-1] * (position - (points - 1 - k)))

    weights = []
    for j in range(points):
        points_after = points - 1 - j
        denominator = (-1) ** points_after * math.factorial(j) * math.factorial(points_after)
        weights.append(from_left[j] * from_right[points_after] / denominator)
    return weights
