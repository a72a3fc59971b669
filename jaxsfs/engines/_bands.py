"""Stacks of banded matrices and of right-hand sides, with the stack as the last axis so that every step is wide.

`bands` has shape (W, N, M), and `bands[below + d, i]` holds entry (i, i + d) of each of M matrices. Entries that fall
outside a matrix must be zero. With M = 1, the one matrix serves any number of columns.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class Terms(NamedTuple):
    """Bands, as a sum that is not yet made. Each matrix has a share for every lane, or one for all."""

    shares: Sequence[Any]
    matrices: Sequence[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, (*self.shares, *self.matrices)))

    def whole(self) -> Any:
        return sum_of(self.shares, self.matrices)

    def entry(self, band: int, row: Array) -> Array:
        """Of shape (1, 1, M). The matrices must be NumPy's, so that their empty bands are known."""
        terms = [share * take(own, band, row) for share, own in zip(*self, strict=True) if own[band].any()]
        return sum(terms, jnp.zeros((1, 1, self.shape[2])))

    def reversed(self) -> "Terms":
        return self._replace(matrices=[matrix[::-1, ::-1] for matrix in self.matrices])


class Side(NamedTuple):
    """`mass` times `columns`, plus `added`, not yet made. The mass has its diagonal and the band above."""

    columns: Any
    mass: Any = None
    added: Any = None

    def whole(self) -> Any:
        weighed = self.columns if self.mass is None else multiply(self.mass, self.columns, 0)
        return weighed if self.added is None else weighed + self.added

    def entry(self, row: Array) -> Array:
        """Of shape (1, 1, M)."""
        value = take(self.columns[None], 0, row)
        if self.mass is not None:
            # Past the end it reads the last row again, but the mass is zero there.
            value = take(self.mass, 0, row) * value + take(self.mass, 1, row) * take(self.columns[None], 0, row + 1)
        return value if self.added is None else value + take(self.added[None], 0, row)


def sum_of(weights: Any, parts: Any) -> Array:
    terms = [weight * part for weight, part in zip(weights, parts, strict=True)]
    return sum(terms[1:], terms[0])


def identity(size: int, below: int, above: int) -> np.ndarray:
    """Of shape (W, N)."""
    return np.outer(np.arange(-below, above + 1) == 0, np.ones(size))


def multiply(bands: Any, columns: Array, below: int) -> Array:
    padded = lax.pad(columns, 0.0, [(below, len(bands) - 1 - below, 0), *[(0, 0, 0)] * (columns.ndim - 1)])
    terms = [bands[d] * lax.slice_in_dim(padded, d, d + len(columns)) for d in range(len(bands))]
    return sum(terms[1:], terms[0])


def transpose(bands: Any, below: int) -> Any:
    """It has as many bands below the diagonal as `bands` has above. NumPy's arrays stay NumPy's."""
    module = jnp if isinstance(bands, Array) else np
    # What wraps round lay outside the matrix, and so is zero.
    return module.stack([module.roll(band, d - below, axis=0) for d, band in enumerate(bands)][::-1])


def take(stack: Array, band: int, row: Array, bands: int = 1, rows: int = 1) -> Array:
    return lax.dynamic_slice(stack, (band, row, 0), (bands, rows, stack.shape[2]), allow_negative_indices=False)
