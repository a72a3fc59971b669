"""The forward equation for g = x (1 − x) f, by the method of lines in y = logit(x)."""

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


@dataclass(frozen=True)
class Lines:
    """The method of lines on one grid, with `steps` time steps an epoch."""

    grid: Grid
    steps: int

    def operator(self, h: float) -> Operator:
        grid, stencils = self.grid, self.grid.stencils
        inside = (grid.columns >= 0) & (grid.columns < grid.size)
        # The flow in nodes per unit of time and of S, at the neighbour that it carries.
        flow = 2 * (h * expit(-grid.logits) + (1 - h) * expit(grid.logits))
        flow *= grid.density(grid.nodes[:, None]) * inside
        drift = _drift(grid)
        return Operator(
            drift=drift * inside,
            selection=-stencils.first * flow,
            damping=stencils.upwind * flow,
            # The ghosts on the left hold g = ρ, which cancels drift's 1 / ρ. Selection is negligible there.
            influx=(drift * (grid.columns < 0)).sum(axis=1),
            defect=stencils.upwind * flow * inside.all(axis=1, keepdims=True),
        )

    def sampling_matrix(self, n: int) -> np.ndarray:
        return sampling_matrix(self.grid, n)

    def is_worth_trying(self, strength: Array, largest_size: Array, duration: Array) -> Array:
        return jnp.maximum(strength, 1.0) * largest_size <= _LARGEST_STRENGTH


def _drift(grid: Grid) -> np.ndarray:
    """x (1 − x) g_xx / 2 as bands, ghosts included."""
    first, second, _ = grid.stencils
    y = grid.nodes
    # The first derivative's weight is fitted so that g = x is exactly steady. 1 − x keeps more digits near 1.
    x = expit(np.where(y[:, None] < 0, grid.logits, -grid.logits))
    slope = (x @ second) / (x @ first)
    scale = grid.density(y) ** 2 / (2 * expit(y) * expit(-y))
    return scale[:, None] * (second - slope[:, None] * first)


@lru_cache(maxsize=16)
def sampling_matrix(grid: Grid, n: int) -> np.ndarray:
    """Maps g at the nodes to its mean at `anchors(n)`."""
    points = [_beta_points(grid, i, n - i) for i in anchors(n)]
    rows = np.repeat(np.arange(len(points)), [len(y) for y, _ in points])
    y, masses = np.hstack(points)
    nodes, weights = grid.interpolation(y)
    means = np.bincount((rows * grid.size + nodes).ravel(), (weights * masses).ravel(), len(points) * grid.size)
    return _match_drift(means.reshape(-1, grid.size), grid, n)


def _beta_points(grid: Grid, a: float, b: float) -> np.ndarray:
    """Logits, and masses at them, that stand for a Beta(a, b) distribution."""
    mode, deviation = np.log(a / b), np.sqrt(1 / a + 1 / b)
    spacing = 1 / max(2 / deviation, 2 * grid.density(np.array(0.0)))
    y = np.arange(mode - 9 * deviation - 40 / a, mode + 9 * deviation + 40 / b, spacing)
    log_mass = -a * np.logaddexp(0, -y) - b * np.logaddexp(0, y)
    mass = np.exp(log_mass - log_mass.max())
    return np.array([y, mass / mass.sum()])


def _match_drift(weights: np.ndarray, grid: Grid, n: int) -> np.ndarray:
    """Make the weights at x ≪ 1 / n those that the discrete drift operator D conserves.

    No spectrum changes visibly. But the derivative in the duration of a last epoch that has none is the flux
    through the first nodes, and is right only with these weights. The filter is 1 − (1 − (1 − εD)⁻²)⁴.
    """
    # Only now, since it is slow to load and the moments do without.
    from scipy.linalg import solve_banded

    bands = (np.arange(2 * grid.reach + 1) == grid.reach) - 1e-4 / n * _drift(grid)
    diagonal = bands[:, grid.reach, None]

    def relax(columns: np.ndarray) -> np.ndarray:
        # Read as LAPACK reads them, bands that are stored by row are the transposed matrix.
        return solve_banded((grid.reach, grid.reach), (bands / diagonal).T, columns) / diagonal

    kept = np.zeros_like(weights.T)
    for _ in range(4):
        kept += relax(relax(weights.T - kept))
    return kept.T
