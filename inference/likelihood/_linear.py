"""The means of a problem, linearised: all that a step of the search, or a standard error, needs.

Let the counts be k and their means m, with the Jacobian J. Let the penalties be r, with the Jacobian R. Then

    value       = misfit(m, k) + rᵀr / 2
    gradient    = Jᵀ (m − k) / m + Rᵀr
    information = Jᵀ diag(1 / m) J + RᵀR

The last is the Fisher information of Poisson counts, plus the Gauss–Newton curvature of the penalties. It needs only
first derivatives, which are taken in forward mode, since the parameters are fewer than the entries.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._poisson import SMALLEST_MEAN, misfit
from ._problem import Problem

# Up to this many elements in the Jacobian, a broadcast sum is quicker than a product of matrices. Under `vmap` the
# product would be one call to a library for each member of the batch.
_SMALL_JACOBIAN = 160


class Point(NamedTuple):
    """A position, with the value, the gradient and the expected curvature of what is minimised."""

    position: Any
    value: Any
    gradient: Any
    information: Any


class Linear(NamedTuple):
    """The means and the penalties, each with its Jacobian, which has a column for each parameter's coordinate."""

    means: Any
    jacobian: Any
    penalties: Any
    penalty_jacobian: Any

    def point(self, problem: Problem, position: Array, factor: Any = 1.0) -> Point:
        """Return the value, the gradient and the information, with the means and their Jacobian times `factor`."""
        means = factor * self.means
        value = misfit(means, problem.counts, problem.used) + self.penalties @ self.penalties / 2
        weights = jnp.where(problem.used, factor / jnp.maximum(means, SMALLEST_MEAN), 0.0)
        gradient = (weights * (means - problem.counts)) @ self.jacobian + self.penalties @ self.penalty_jacobian
        of_the_counts = factor * _weighted_square(self.jacobian, weights)
        information = of_the_counts + self.penalty_jacobian.T @ self.penalty_jacobian
        return Point(position, value, gradient, information)

    def scaled(self, slopes: Any) -> "Linear":
        """Return it in new coordinates, given the derivative of each present coordinate in its new one."""
        return self._replace(jacobian=self.jacobian * slopes, penalty_jacobian=self.penalty_jacobian * slopes)

    def times(self, factors: Any) -> "Linear":
        """Return it with the means of each member of a batch multiplied by that member's factor."""
        factors = factors[..., None]
        return self._replace(means=factors * self.means, jacobian=factors[..., None] * self.jacobian)

    def packed(self) -> Array:
        """Return it as one array. Each mean and then each penalty has a row: its value, and then its derivatives."""
        of_the_means = jnp.concatenate([self.means[..., None], self.jacobian], axis=-1)
        of_the_penalties = jnp.concatenate([self.penalties[..., None], self.penalty_jacobian], axis=-1)
        return jnp.concatenate([of_the_means, of_the_penalties], axis=-2)

    @staticmethod
    def of(rows: np.ndarray, entries: int) -> "Linear":
        """Undo `packed`, for a problem with this many entries. Each part is a contiguous copy."""
        of_the_means = rows[..., :entries, :]
        of_the_penalties = rows[..., entries:, :]
        return Linear(
            means=of_the_means[..., 0].copy(),
            jacobian=of_the_means[..., 1:].copy(),
            penalties=of_the_penalties[..., 0].copy(),
            penalty_jacobian=of_the_penalties[..., 1:].copy(),
        )


def _weighted_square(jacobian: Array, weights: Array) -> Array:
    """Return Jᵀ diag(weights) J."""
    weighted = jacobian * weights[:, None]
    if jacobian.size <= _SMALL_JACOBIAN:
        return (jacobian[:, :, None] * weighted[:, None]).sum(axis=0)
    return jacobian.T @ weighted


def linearise(problem: Problem, position: Array) -> Linear:
    """Linearise the problem at a position, but with θ at 1 if it is free.

    θ only scales the means, so the caller can put it at its best value, and its column costs no derivative.
    """
    is_theta_free = "theta" not in problem.fixed
    others = [axis for axis, name in enumerate(problem.names) if name != "theta"]

    def means_and_penalties(coordinates: Array) -> tuple[Array, Array]:
        values = {}
        for axis in others:
            parameter = problem.free[axis]
            values[parameter.name] = parameter.value(coordinates[axis])
        if is_theta_free:
            values["theta"] = jnp.ones(())
        return problem.means(values), problem.penalties(values)

    def along(direction: Array) -> Any:
        return jax.jvp(means_and_penalties, (position,), (direction,))

    directions = jnp.eye(len(position))[jnp.array(others, int)]
    (means, penalties), (slopes, penalty_slopes) = jax.vmap(along, out_axes=(None, 0))(directions)
    if problem.is_joint:
        # XLA would otherwise find these again within each use of them, and one entry at a time.
        slopes = lax.optimization_barrier(slopes)
    if is_theta_free:
        # θ's coordinate is its logarithm, in which the means are their own derivative. No penalty depends on it.
        axis = problem.names.index("theta")
        slopes = _with_row(slopes, axis, means)
        penalty_slopes = _with_row(penalty_slopes, axis, jnp.zeros(len(penalties)))
    return Linear(means, slopes.T, penalties, penalty_slopes.T)


def _with_row(matrix: Array, place: int, row: Array) -> Array:
    return jnp.concatenate([matrix[:place], row[None], matrix[place:]])
