"""The forward equation by the method of lines, on a grid in y = logit(x).

With g = x (1 − x) f and w(x) = 2 (h + (1 − 2h) x), the equation is

    ∂g/∂t = x (1 − x) [g_xx / 2ρ − S (w g)_x],    g(0) = θρ,    g(1) = 0.

Drift takes central differences of high order, and selection takes differences that are biased upwind. The boundary
values lie in ghost nodes beyond the grid's ends.
"""

from dataclasses import dataclass
from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._entries import anchors
from ._grid import Grid, expit
from ._operator import Operator

# Beyond this, the layer at x = 0, of width 1 / (|S|·size), nears the grid's first node.
_LARGEST_STRENGTH = 1e12
# A Beta distribution is followed for this many standard deviations, and this many e-folds further into each tail.
_BETA_DEVIATIONS = 9
_BETA_TAIL = 40


@dataclass(frozen=True)
class Lines:
    """The method of lines on one grid. Its solution is g at the nodes."""

    grid: Grid

    def operator(self, h: float) -> Operator:
        grid = self.grid
        is_inside = (grid.columns >= 0) & (grid.columns < grid.size)
        is_clear_of_ghosts = is_inside.all(axis=1, keepdims=True)
        # Selection's flow, in nodes per unit of time and of S, at each neighbour that it carries.
        flow = 2 * (h * expit(-grid.logits) + (1 - h) * expit(grid.logits))
        flow *= grid.density(grid.nodes[:, None]) * is_inside
        drift = _drift(grid)
        return Operator(
            drift=drift * is_inside,
            selection=-grid.stencils.first * flow,
            damping=grid.stencils.upwind * flow,
            # The ghosts on the left hold g = ρ, which cancels drift's 1 / ρ. Selection is negligible there.
            influx=(drift * (grid.columns < 0)).sum(axis=1),
            # The upwind bias is the leading error of the differences.
            defect=grid.stencils.upwind * flow * is_clear_of_ghosts,
        )

    def sampling_matrix(self, n: int) -> np.ndarray:
        return _sampling_matrix(self.grid, n)

    def is_worth_trying(self, strength: Array, largest_size: Array, duration: Array) -> Array:
        return jnp.maximum(strength, 1.0) * largest_size <= _LARGEST_STRENGTH


def _drift(grid: Grid) -> np.ndarray:
    """The bands of x (1 − x) g_xx / 2, ghosts included."""
    first, second, _ = grid.stencils
    y = grid.nodes
    # The first derivative's weight is fitted so that g = x is exactly steady. 1 − x keeps more digits near 1.
    x = expit(np.where(y[:, None] < 0, grid.logits, -grid.logits))
    first_weight = (x @ second) / (x @ first)
    scale = grid.density(y) ** 2 / (2 * expit(y) * expit(-y))
    return scale[:, None] * (second - first_weight[:, None] * first)


@lru_cache(maxsize=16)
def _sampling_matrix(grid: Grid, n: int) -> np.ndarray:
    """Maps g at the nodes to its means at `anchors(n)`: a quadrature over each Beta, of g interpolated."""
    rows = []
    for count in anchors(n):
        logits, masses = _beta_points(grid, count, n - count)
        nodes, weights = grid.interpolation(logits)
        rows.append(np.bincount(nodes.ravel(), (weights * masses).ravel(), minlength=grid.size))
    return _match_drift(np.array(rows), grid, n)


def _beta_points(grid: Grid, a: float, b: float) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced logits, and masses at them, that stand for a Beta(a, b) distribution: the trapezoid rule."""
    mode = np.log(a / b)
    deviation = np.sqrt(1 / a + 1 / b)
    # Two points to each standard deviation, and two to each cell where the grid is densest.
    spacing = 1 / max(2 / deviation, 2 * float(grid.density(np.array(0.0))))
    lowest = mode - _BETA_DEVIATIONS * deviation - _BETA_TAIL / a
    highest = mode + _BETA_DEVIATIONS * deviation + _BETA_TAIL / b
    logits = np.arange(lowest, highest, spacing)
    log_masses = -a * np.logaddexp(0, -logits) - b * np.logaddexp(0, logits)
    masses = np.exp(log_masses - log_masses.max())
    return logits, masses / masses.sum()


def _match_drift(weights: np.ndarray, grid: Grid, n: int) -> np.ndarray:
    """Make the weights at x ≪ 1 / n those that the discrete drift operator D conserves.

    No spectrum changes visibly. But the derivative in the duration of a last epoch that has none is the flux through
    the first nodes, and is right only with these weights. The filter is 1 − (1 − (1 − εD)⁻²)⁴, with ε = 1e-4 / n.
    """
    # Imported only now, since it is slow to load and the moments do without.
    from scipy.linalg import solve_banded

    identity = np.arange(2 * grid.reach + 1) == grid.reach
    bands = identity - 1e-4 / n * _drift(grid)
    diagonal = bands[:, grid.reach, None]

    def relax(columns: np.ndarray) -> np.ndarray:
        # Read as LAPACK reads them, bands that are stored by row are the transposed matrix.
        return solve_banded((grid.reach, grid.reach), (bands / diagonal).T, columns) / diagonal

    filtered = np.zeros_like(weights.T)
    for _ in range(4):
        filtered += relax(relax(weights.T - filtered))
    return filtered.T
