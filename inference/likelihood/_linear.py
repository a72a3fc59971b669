"""The means of a problem, linearised: all that a step of the search, or a standard error, needs."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._poisson import SMALLEST_MEAN, misfit
from ._problem import Problem

_SMALL = 160


class Point(NamedTuple):
    """A position, with the value, gradient and expected curvature of what is minimised."""

    position: Any
    value: Any
    gradient: Any
    information: Any


class Linear(NamedTuple):
    """The means and the penalties, each with its Jacobian in the parameters' coordinates."""

    means: Any
    jacobian: Any
    penalties: Any
    penalty_jacobian: Any

    def scaled(self, slopes: Any) -> "Linear":
        """In coordinates with which the present ones change at the rates in `slopes`."""
        return self._replace(jacobian=self.jacobian * slopes, penalty_jacobian=self.penalty_jacobian * slopes)

    def times(self, factors: Any) -> "Linear":
        """With the means of each row multiplied by its factor."""
        factors = factors[..., None]
        return self._replace(means=factors * self.means, jacobian=factors[..., None] * self.jacobian)

    def packed(self) -> Array:
        """A row for each mean and each penalty: its value, and then its slopes."""
        pairs = (self.means, self.jacobian), (self.penalties, self.penalty_jacobian)
        return jnp.concatenate([jnp.concatenate([own[..., None], slopes], -1) for own, slopes in pairs], -2)

    @staticmethod
    def of(rows: np.ndarray, entries: int) -> "Linear":
        means, penalties = rows[..., :entries, :], rows[..., entries:, :]
        return Linear(*(part.copy() for own in (means, penalties) for part in (own[..., 0], own[..., 1:])))

    def point(self, problem: Problem, position: Array, factor: Any = 1.0) -> Point:
        """The misfit with the penalties, its gradient, and the Fisher information, for `factor` times the means."""
        means, slopes = factor * self.means, self.penalty_jacobian
        value = misfit(means, problem.counts, problem.used) + self.penalties @ self.penalties / 2
        weights = jnp.where(problem.used, factor / jnp.maximum(means, SMALLEST_MEAN), 0.0)
        gradient = (weights * (means - problem.counts)) @ self.jacobian + self.penalties @ slopes
        return Point(position, value, gradient, factor * _cross(self.jacobian, weights) + slopes.T @ slopes)


def _cross(jacobian: Array, weights: Array) -> Array:
    weighted = jacobian * weights[:, None]
    # Under vmap, a product of matrices this small would be a call to a library for each lane.
    return (jacobian[:, :, None] * weighted[:, None]).sum(axis=0) if jacobian.size <= _SMALL else jacobian.T @ weighted


def linearise(problem: Problem, position: Array) -> Linear:
    """With a free θ at 1. It only scales the means, so its column costs no derivative."""
    moving = [k for k, name in enumerate(problem.names) if name != "theta"]

    def outputs(coordinates: Array) -> tuple[Array, Array]:
        named = {problem.names[k]: problem.free[k].value(coordinates[k]) for k in moving}
        named |= {} if "theta" in problem.fixed else {"theta": jnp.ones(())}
        return problem.means(named), problem.penalties(named)

    tangents = jnp.eye(len(position))[jnp.array(moving, int)]
    (means, penalties), (jacobian, penalty_jacobian) = jax.vmap(
        lambda tangent: jax.jvp(outputs, (position,), (tangent,)), out_axes=(None, 1)
    )(tangents)
    if "theta" not in problem.fixed:
        k = problem.names.index("theta")
        jacobian = jnp.concatenate([jacobian[:, :k], means[:, None], jacobian[:, k:]], axis=1)
        penalty_jacobian = jnp.concatenate(
            [penalty_jacobian[:, :k], jnp.zeros((len(penalties), 1)), penalty_jacobian[:, k:]], axis=1
        )
    return Linear(means, jacobian, penalties, penalty_jacobian)
