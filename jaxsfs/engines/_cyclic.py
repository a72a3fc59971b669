"""Banded solves for accelerators, by parallel cyclic reduction: few sequential steps, each as wide as the matrix.

A matrix with p diagonals on each side is tridiagonal in blocks of p rows. Each step couples every block to those twice
as far away, until none is left within the matrix. That is about log₂(N / p) steps in place of 2N, for many times the
arithmetic.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import lu_factor, lu_solve


def steps(size: int, reach: int) -> int:
    """The sequential steps of a solve: one to divide by the diagonal blocks, and then one for each doubling."""
    return 1 + ((size - 1) // reach).bit_length()


@jax.jit
def solve(bands: Array, columns: Array) -> Array:
    """Solve with `bands` of the shape (N, 2p + 1), stored by row, for `columns` of the shape (N, m)."""
    size, count = columns.shape
    reach = bands.shape[1] // 2
    # Each block's row holds its coupling to an earlier block, its coupling to a later one, and its right-hand sides.
    to_earlier, to_later, sides = slice(reach), slice(reach, 2 * reach), slice(2 * reach, None)

    def reduce(step: Array, system: tuple[Array, Array]) -> tuple[Array, Array]:
        diagonal, rows = system
        rows = lu_solve(lu_factor(diagonal), rows)
        # A coupling that leads out of the matrix is zero, so it does not matter which block it wraps round to.
        blocks = np.arange(len(rows))
        earlier_rows = rows[(blocks - 2**step) % len(blocks)]
        later_rows = rows[(blocks + 2**step) % len(blocks)]
        # Put the two neighbours' equations in place of their unknowns.
        from_earlier = _product(rows[..., to_earlier], earlier_rows)
        from_later = _product(rows[..., to_later], later_rows)
        diagonal = jnp.eye(reach) - from_earlier[..., to_later] - from_later[..., to_earlier]
        new_sides = (rows - from_earlier - from_later)[..., sides]
        rows = jnp.concatenate([-from_earlier[..., to_earlier], -from_later[..., to_later], new_sides], axis=-1)
        return diagonal, rows

    _, rows = lax.fori_loop(0, steps(size, reach), reduce, _in_blocks(bands, columns))
    return rows[..., sides].reshape(-1, count)[:size]


def _in_blocks(bands: Array, columns: Array) -> tuple[Array, Array]:
    """The diagonal blocks, and for each the blocks below and above it beside its right-hand sides."""
    size, width = bands.shape
    reach = width // 2
    blocks = -(-size // reach)
    # Rows span many orders of magnitude, and pivoting within a block must not go by that.
    rows = jnp.concatenate([bands, columns], axis=1) / bands[:, reach, None]
    # Rows of the identity fill the last block.
    spare_rows = np.tile(np.arange(rows.shape[1]) == reach, (blocks * reach - size, 1))
    rows = jnp.concatenate([rows, spare_rows]).reshape(blocks, reach, -1)

    # One zero more on each row, read back without it, moves each row one place further to the right.
    skewed = jnp.pad(rows[..., :width], ((0, 0), (0, 0), (0, reach))).reshape(blocks, -1)
    below, diagonal, above = jnp.split(skewed[:, :-reach].reshape(blocks, reach, -1), 3, axis=-1)
    return diagonal, jnp.concatenate([below, above, rows[..., width:]], axis=-1)


def _product(left: Array, right: Array) -> Array:
    # The blocks are too small for a call to a matrix library, and this form fuses with its neighbours.
    return (left[..., None] * right[:, None]).sum(axis=2)
