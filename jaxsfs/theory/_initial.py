"""Putting a user's initial spectrum on the grid."""

from collections.abc import Callable
from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from .._values import Scalar, nan_unless, tabulate
from ..engines._entries import lagrange_weights
from ..engines._grid import Grid

_POINTS_PER_CELL = 129


@lru_cache(maxsize=4)
def _points(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies within each cell, with axes (cell, point), and each point's share in the nodes around it."""
    offsets = (np.arange(_POINTS_PER_CELL) + 0.5) / _POINTS_PER_CELL
    cells = np.arange(-grid.reach - 1, grid.size + grid.reach)
    x = expit(grid.logit_at(np.add.outer(cells, offsets).ravel())).reshape(len(cells), -1)
    return np.minimum(x, 1 - 2.0**-50), np.array(lagrange_weights(grid.reach + offsets, 2 * grid.reach + 2))


def project(initial: Callable[[Array], Scalar], grid: Grid) -> Array:
    """g at the nodes and its error, as two columns.

    Each node takes a weighted mean of the cells around it. For a smooth spectrum that is its value at the
    node, and a step or a narrow peak keeps its number of sites, where values at the nodes would not.
    """
    if not callable(initial):
        raise ValueError("initial must be a function of x, such as lambda x: 1 / x. For a table, use jnp.interp.")
    x, shares = _points(grid)
    g = x * (1 - x) * tabulate("initial(x)", initial, x)
    g *= nan_unless((jnp.isfinite(g) & (g >= 0)).all(), "initial(x) must be finite and 0 or more for 0 < x < 1.")
    g *= nan_unless(
        g[0, 0] <= 2 * g[(x > 1e-13) & (x < 1e-6)].max() + 1e-9 * g.max(),
        "initial(x) must grow no faster than 1 / x as x → 0.",
    )

    def spread(values: Array, shares: np.ndarray) -> Array:
        given, last = values @ shares.T / shares.sum(), len(shares) - 1
        return sum(given[last - j : last - j + grid.size, j] for j in range(last + 1))  # type: ignore[return-value]

    # Every third point is a coarser midpoint rule, and the difference stands for the error.
    whole = spread(g, shares)
    return jnp.stack([whole, whole - spread(g[:, 1::3], shares[:, 1::3])], axis=1)
