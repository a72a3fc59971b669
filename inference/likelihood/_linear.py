"""The means of a problem, linearised: all that a step of the search, or a standard error, needs."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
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

    def point(self, problem: Problem, position: Array) -> Point:
        """The misfit with the penalties, its gradient, and the Fisher information."""
        value = misfit(self.means, problem.counts, problem.used) + self.penalties @ self.penalties / 2
        weighted = self.jacobian * jnp.where(problem.used, 1 / jnp.maximum(self.means, SMALLEST_MEAN), 0.0)[:, None]
        slopes = self.penalty_jacobian
        gradient = (self.means - problem.counts) @ weighted + self.penalties @ slopes
        return Point(position, value, gradient, _cross(self.jacobian, weighted) + slopes.T @ slopes)


def _cross(left: Array, right: Array) -> Array:
    # Under vmap, a product of matrices this small would be a call to a library for each lane.
    return (left[:, :, None] * right[:, None]).sum(axis=0) if left.size <= _SMALL else left.T @ right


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
