"""Small linear systems within a compiled program."""

import jax.numpy as jnp
from jax import Array, lax

# The elimination of a larger system is a loop, which compiles faster.
_MOST_UNROLLED = 5


def solve_without_pivoting(matrix: Array, right_side: Array) -> Array:
    """Gauss–Jordan elimination, for a matrix that is positive definite or diagonally dominant.

    Under `vmap` this is a few wide operations, where `jnp.linalg.solve` would call a library for each batch member.
    Nor need that library be loaded.
    """
    size = len(right_side)

    def eliminate(k: Array | int, system: Array) -> Array:
        pivot_row = system[k] / system[k, k]
        is_pivot_row = (jnp.arange(size) == k)[:, None]
        return jnp.where(is_pivot_row, pivot_row, system - system[:, k, None] * pivot_row)

    system = jnp.column_stack([matrix, right_side])
    if size > _MOST_UNROLLED:
        system = lax.fori_loop(0, size, eliminate, system)
    else:
        for k in range(size):
            system = eliminate(k, system)
    return system[:, -1]
