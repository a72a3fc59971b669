"""The coordinates in which chains move: about standard normal at a mode, and with its ridges straightened."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from ..likelihood._problem import Problem
from ..runtime._work import Work
from ..uncertainty._curvature import information_of
from ._density import Density, Mode

# In e-folds. Newton's method doubles the digits at each step, so the one that follows the last is exact.
_LONGEST_STEP, _LAST_STEP, _MOST_STEPS = 1.5, 1e-5, 200


class _Sums(NamedTuple):
    """Where the means are linear in some amounts, the data hold sums of them, and the prior holds their logarithms.

    A ridge of one sum bends sharply in logarithms d, and no one step size suits it all along. With H the `information`
    in d, the coordinates d + H (exp(d) − 1) are those sums where H is large, and d where it is small. They are the
    gradient of a convex function of the amounts, so they cover every d exactly once.

    `logarithms` takes a change in all the parameters' coordinates to d, and `changes` takes one in d back.
    """

    logarithms: Any
    changes: Any
    information: Any

    def straightened(self, d: Array) -> Array:
        return d + self.information @ jnp.expm1(d)

    def _factor(self, d: Array) -> Array:
        """Of the Jacobian in the amounts."""
        return jnp.linalg.cholesky(self.information + jnp.diag(jnp.exp(-d)))

    def bent(self, straight: Array, start: Array) -> tuple[Array, Array]:
        """The inverse of `straightened`, or NaN if it is not found, and the logarithm of its Jacobian."""

        def newton_step(d: Array, goal: Array) -> Array:
            return jnp.exp(-d) * cho_solve((self._factor(d), True), goal - self.straightened(d))

        def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
            d, _, steps = state
            longest = jnp.abs(step := newton_step(d, lax.stop_gradient(straight))).max()
            return d + step / jnp.maximum(longest / _LONGEST_STEP, 1), longest, steps + 1

        first = lax.stop_gradient(jnp.arcsinh(start)), jnp.inf, 0
        d, last, _ = lax.while_loop(lambda state: (state[1] > _LAST_STEP) & (state[2] < _MOST_STEPS), improve, first)
        # The derivative comes from this step alone.
        d += jnp.where(last <= _LAST_STEP, newton_step(d, straight), jnp.nan)
        return d, -d.sum() - 2 * jnp.log(self._factor(d).diagonal()).sum()


class Frame(NamedTuple):
    """Whitened, because numpyro shrinks its mass matrix towards a scale of order one."""

    centre: Any
    spread: Any
    sums: _Sums | None

    def position(self, z: Array) -> tuple[Array, Any]:
        """In the density's coordinates, with the logarithm of the Jacobian up to a constant."""
        offset, sums = self.spread @ z, self.sums
        if sums is None:
            return self.centre + offset, 0.0
        plain = sums.logarithms @ offset
        d, log_jacobian = sums.bent(plain + sums.information @ plain, plain)
        return self.centre + offset + sums.changes @ (d - plain), log_jacobian

    def place(self, position: Array, value: Array, gradient: Array) -> tuple[Array, Array, Array]:
        """A position, with the potential and its gradient there, in these coordinates."""
        offset, sums = position - self.centre, self.sums
        if sums is not None:
            d = sums.logarithms @ offset
            offset += sums.changes @ (jnp.linalg.solve(jnp.eye(len(d)) + sums.information, sums.straightened(d)) - d)
        z = jnp.linalg.solve(self.spread, offset)

        def tangent_potential(z: Array) -> Array:
            near, log_jacobian = self.position(z)
            return value + gradient @ (near - position) - log_jacobian

        return z, *jax.value_and_grad(tangent_potential)(z)


def frame_like(problem: Problem) -> Frame:
    """One that has the right shapes, before any mode is known."""
    names, sizes, sums = problem.names, problem.model.sampling.linear_in, None
    if set(sizes) & set(names):
        # The amounts are θ, and θ times each size.
        is_size, is_theta = np.isin(names, sizes), np.isin(names, ["theta"])
        logarithms = (np.eye(len(names)) + np.outer(is_size, is_theta))[is_size | is_theta]
        sums = _Sums(logarithms, np.linalg.pinv(logarithms), np.eye(len(logarithms)))
    return Frame(np.zeros(len(names)), np.eye(len(names)), sums)


def frame_at(density: Density, mode: Mode) -> Work[Frame]:
    if sums := frame_like(density.problem).sums:
        linear = yield from density.linear(mode.centre)
        in_logarithms = linear._replace(jacobian=linear.jacobian @ sums.changes)
        sums = sums._replace(information=information_of(density.problem.used, in_logarithms))
    return Frame(mode.centre, mode.spread, sums)
