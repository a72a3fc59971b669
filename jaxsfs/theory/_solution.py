"""A population's spectrum on the grid of the method of lines: putting one there, and reading the solution off.

A state has a row for each node, and two columns: g = x(1 − x)·f, and an estimate of its error. Whatever is read from
it is refused unless its own error passes the tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.special import expit, logit

from .._expected import sample_size
from .._values import Scalar, known, nan_unless, require, tabulate
from ..engines._entries import lagrange_weights, spectrum_from_anchors, worst_error
from ..engines._grid import Grid
from ..engines._pde import Lines

SMALLEST_SHARE_OF_NEUTRAL = 1e-3
"""An error is relative to g plus this share of the neutral 1 − x, so that g may fall to 0."""

_POINTS_PER_CELL = 129
"""An initial spectrum is read at so many points between two nodes. Every third is a midpoint rule too."""
_HIGHEST_FREQUENCY = 1 - 2.0**-50
"""An initial spectrum is read no nearer to 1 than this, where x could round to 1."""


def frequencies(x: ArrayLike) -> np.ndarray:
    """The argument `x`, checked as frequencies that are known and strictly between 0 and 1."""
    values = known(x)
    if values is None:
        raise ValueError("x must be plain numbers, which jax.jit and jax.vmap do not trace.")
    require("x", x, lambda value: (value > 0) & (value < 1), "strictly between 0 and 1")
    return values.astype(float)


# Putting a spectrum on the grid


def project(initial: Callable[[Array], Scalar], grid: Grid) -> Array:
    """The state for a user's spectrum f(x).

    Each node takes a weighted mean of g in the cells around it, with the weights that interpolation would give that
    node. For a smooth spectrum the mean is its value at the node. A step or a narrow peak keeps its number of sites,
    where values at the nodes would not.
    """
    if not callable(initial):
        raise ValueError("initial must be a function of x, such as lambda x: 1 / x. For a table, use jnp.interp.")
    x, weights = _points_in_cells(grid)
    g = x * (1 - x) * tabulate("initial(x)", initial, x)
    g *= nan_unless((jnp.isfinite(g) & (g >= 0)).all(), "initial(x) must be finite and 0 or more for 0 < x < 1.")

    # If g has a finite limit at 0, it is no larger at the lowest point than it is at other rare frequencies.
    is_rare = (x > 1e-13) & (x < 1e-6)
    has_limit = g[0, 0] <= 2 * g[is_rare].max() + 1e-9 * g.max()
    g *= nan_unless(has_limit, "initial(x) must grow no faster than 1 / x as x → 0.")

    at_nodes = _means_at_nodes(g, weights, grid)
    # The difference from a midpoint rule three times as coarse stands for the error.
    coarser = _means_at_nodes(g[:, 1::3], weights[:, 1::3], grid)
    return jnp.stack([at_nodes, at_nodes - coarser], axis=1)


@lru_cache(maxsize=4)
def _points_in_cells(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced points in every cell that bears on a node.

    Gives their frequencies, with the axes (cell, point), and each one's Lagrange weights for the nodes around its cell,
    with the axes (neighbour, point).
    """
    offsets = (np.arange(_POINTS_PER_CELL) + 0.5) / _POINTS_PER_CELL
    cells = np.arange(-grid.reach - 1, grid.size + grid.reach)
    positions = np.add.outer(cells, offsets)
    x = expit(grid.logit_at(positions.ravel())).reshape(positions.shape)
    weights = np.array(lagrange_weights(grid.reach + offsets, 2 * grid.reach + 2))
    return np.minimum(x, _HIGHEST_FREQUENCY), weights


def _means_at_nodes(g: Array, weights: np.ndarray, grid: Grid) -> Array:
    """Share the values at `_points_in_cells` among each cell's neighbouring nodes, and add up what each node gets."""
    contributions = g @ weights.T / weights.sum()  # with the axes (cell, neighbour)
    neighbours = len(weights)
    means = jnp.zeros(grid.size)
    for neighbour in range(neighbours):
        # The first node is the last neighbour of the first cell, the one before last of the second, and so on.
        first_cell = neighbours - 1 - neighbour
        means += contributions[first_cell : first_cell + grid.size, neighbour]
    return means


# Reading the solution


@dataclass(frozen=True, eq=False)
class DiffusionSolution:
    """What `Diffusion.solve` returns. Each method's result has the shape of `times` as its first axes.

    Returns:
        The spectrum at each of `times`, which are in 2·N0 generations. Only `Diffusion.solve` makes one.

    Example:
        >>> from jaxsfs.theory import Diffusion
        >>> solution = Diffusion(lambda x, t: 0.0, lambda x, t: x * (1 - x)).solve(1.0, theta=3.0)
        >>> float(solution.times)
        1.0
    """

    times: Array
    _engine: Lines = field(repr=False)
    # A state for each time, in multiples of `_unit`.
    _states: Array = field(repr=False)
    _tolerance: float = field(repr=False)
    _unit: Any = field(repr=False)

    def g(self, x: ArrayLike) -> Array:
        """x (1 − x) f(x, t), which stays finite at both ends.

        Returns:
            A value for each time and each frequency `x`, in sites.

        Example:
            >>> from jaxsfs.theory import Diffusion
            >>> solution = Diffusion(lambda x, t: 0.0, lambda x, t: x * (1 - x)).solve(1.0, theta=3.0)
            >>> round(float(solution.g(0.25)), 3)  # θ (1 − x)
            2.25
        """
        x = frequencies(x)
        grid = self._engine.grid
        nodes, weights = grid.interpolation(logit(x))
        g = (self._states[:, nodes, 0] * weights).sum(axis=1)

        errors_at_nodes = pointwise_error(grid, self._states)
        errors = (errors_at_nodes[:, nodes] * np.abs(weights)).sum(axis=1)
        relative_errors = errors / (jnp.abs(g) + SMALLEST_SHARE_OF_NEUTRAL * (1 - x))
        return self._checked(g, relative_errors.max(), "the spectrum at these frequencies")

    def f(self, x: ArrayLike) -> Array:
        """The density of sites whose derived allele has frequency x in the population.

        Returns:
            The expected sites per unit of frequency, for each time and each `x`.

        Example:
            >>> from jaxsfs.theory import Diffusion
            >>> solution = Diffusion(lambda x, t: 0.0, lambda x, t: x * (1 - x)).solve(1.0, theta=3.0)
            >>> round(float(solution.f(0.25)), 3)  # θ / x
            12.0
        """
        x = frequencies(x)
        return self.g(x) / (x * (1 - x))

    def sample(self, n: int) -> Array:
        """The spectrum of `n` chromosomes, laid out as by `expected_sfs`.

        Returns:
            For each time, the expected sites at each count, 0 to `n`, with 0 at both ends.

        Example:
            >>> from jaxsfs.theory import Diffusion
            >>> solution = Diffusion(lambda x, t: 0.0, lambda x, t: x * (1 - x)).solve(1.0, theta=3.0)
            >>> [round(sites, 3) for sites in solution.sample(2).tolist()]
            [0.0, 3.0, 0.0]
        """
        n = sample_size(n)
        spectra, error = _sample(self._engine, n, self._states)
        return self._checked(spectra, error, f"a sample of {n:,}")

    def heterozygosity(self) -> Array:
        """2 μ_0: the heterozygosity summed over all sites.

        Returns:
            For each time, the expected number of sites at which two chromosomes differ.

        Example:
            >>> from jaxsfs.theory import Diffusion
            >>> solution = Diffusion(lambda x, t: 0.0, lambda x, t: x * (1 - x)).solve(1.0, theta=3.0)
            >>> round(float(solution.heterozygosity()), 3)  # θ
            3.0
        """
        return self.sample(2)[..., 1]

    def _checked(self, values: Array, error: Array, what: str) -> Array:
        """The values in sites, and with their first axis shaped as `times`, if their relative error is tolerable."""
        trust = nan_unless(
            error <= self._tolerance,
            f"The solver cannot resolve {what}. Name the times at which the coefficients jump in `breaks`, ask for "
            "more times, or smooth the coefficients and the initial spectrum. |S| times the size must stay under 1e12.",
        )
        # A value within its error of 0 may have come out negative.
        values = jnp.where(values < 0, 0.0, values) * self._unit * trust
        return values.reshape(self.times.shape + values.shape[1:])


@jax.jit(static_argnums=0)
def pointwise_error(grid: Grid, states: Array) -> Array:
    """The error of g at each time and node.

    It is the solver's estimate, plus the highest difference of g, in which any feature narrower than a cell shows.
    """
    reach = grid.reach
    around_inner_nodes = states[:, grid.columns[reach:-reach], 0]
    roughness = jnp.abs(around_inner_nodes @ (reach * grid.stencils.upwind))
    return jnp.abs(states[..., 1]) + jnp.pad(roughness, ((0, 0), (reach, reach)))


@jax.jit(static_argnums=(0, 1))
def _sample(lines: Lines, n: int, states: Array) -> tuple[Array, Array]:
    """The spectrum of a sample of n at each time, and the largest relative error of any entry."""
    # The axes are those of anchor entries, nodes, times and the state's two columns.
    means, errors = jnp.einsum("an,tnc->cta", lines.sampling_matrix(n), states)
    spectra = jax.vmap(lambda at_one_time: spectrum_from_anchors(at_one_time, n))(means)
    return spectra, worst_error(jnp.abs(errors), means, n)
