"""Banded solves for accelerators, by parallel cyclic reduction: few sequential steps, each as wide as the matrix.

A matrix with p diagonals on each side is tridiagonal in blocks of p rows. Each step couples every block to
those twice as far away, until none is left within the matrix. That is about log₂(N / p) steps in place of 2N,
for many times the arithmetic.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve


def steps(size: int, reach: int) -> int:
    """One to divide by the diagonal blocks, and then one for each doubling."""
    return 1 + ((size - 1) // reach).bit_length()


@jax.jit
def solve(bands: Array, columns: Array) -> Array:
    """For `bands` of shape (N, 2p + 1), stored by row, and `columns` of shape (N, m)."""
    (size, count), reach = columns.shape, bands.shape[1] // 2
    blocks = -(-size // reach)
    # Rows span many orders of magnitude, and pivoting within a block must not go by that.
    rows = jnp.concatenate([bands, columns], axis=1) / bands[:, reach, None]
    spare = np.tile(np.arange(rows.shape[1]) == reach, (blocks * reach - size, 1))
    rows = jnp.concatenate([rows, spare]).reshape(blocks, reach, -1)
    # One zero more on each row, read back without it, moves each row one place further to the right.
    skewed = jnp.pad(rows[..., : 2 * reach + 1], ((0, 0), (0, 0), (0, reach))).reshape(blocks, -1)
    below, diagonal, above = jnp.split(skewed[:, :-reach].reshape(blocks, reach, -1), 3, axis=-1)

    def reduce(step: Array, system: tuple[Array, Array]) -> tuple[Array, Array]:
        """`others` holds each block's couplings to its two neighbours, and its right-hand sides."""
        diagonal, others = system
        others = lu_solve(lu_factor(diagonal), others)
        # A coupling that leads out of the matrix is zero, so it does not matter which block it wraps round to.
        earlier, later = (others[(np.arange(blocks) + sign * 2**step) % blocks] for sign in (-1, 1))
        left, right = _times(others[..., :reach], earlier), _times(others[..., reach : 2 * reach], later)
        diagonal = jnp.eye(reach) - left[..., reach : 2 * reach] - right[..., :reach]
        sides = (others - left - right)[..., 2 * reach :]
        return diagonal, jnp.concatenate([-left[..., :reach], -right[..., reach : 2 * reach], sides], axis=-1)

    system = diagonal, jnp.concatenate([below, above, rows[..., 2 * reach + 1 :]], axis=-1)
    return lax.fori_loop(0, steps(size, reach), reduce, system)[1][..., 2 * reach :].reshape(-1, count)[:size]


def _times(left: Array, right: Array) -> Array:
    # The blocks are too small for a call to a matrix library, and this form fuses with its neighbours.
    return (left[..., None] * right[:, None]).sum(axis=2)
