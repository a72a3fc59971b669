"""The coordinates in which chains move: about standard normal at a mode, and with its ridges straightened.

The positions are rotated and rescaled by the mode's normal approximation, because numpyro shrinks its mass matrix
towards a scale of order one. The warmup then learns the correlations that remain.

The flexible history needs more. Its means are linear in some amounts: θ, and θ times each size. So its data fix sums of
those amounts, while its prior holds their logarithms. In logarithms a ridge of one sum bends sharply, and no one step
size suits it all along. Let d be the change in the logarithms from the mode, and H the Fisher information in d. Then

    d + H·(exp(d) − 1)

is those sums where H is large, and d where it is small. It is the gradient of a convex function of the amounts, so it
covers every d exactly once. The Jacobian is allowed for, so the posterior itself is unchanged.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from ..likelihood._problem import Problem
from ..runtime._work import Work
from ..uncertainty._curvature import information_of
from ._density import PosteriorDensity
from ._modes import Mode

# For Newton's method in d, whose steps are in e-folds.
_LONGEST_STEP = 1.5
_MOST_STEPS = 200
_CONVERGED_STEP = 1e-5
"""Newton's method doubles the digits at each step, so the step that follows one as short as this is exact."""


class _NewtonState(NamedTuple):
    d: Array
    step_length: Any
    steps: Any


class Straightening(NamedTuple):
    """The map d → d + H·(exp(d) − 1), for the logarithms d of the amounts in which the means are linear."""

    to_logarithms: Any
    """The matrix from a change in the position to d."""
    from_logarithms: Any
    """The matrix from a change in d back to one in the position."""
    information: Any
    """H."""

    def straighten(self, d: Array) -> Array:
        return d + self.information @ jnp.expm1(d)

    def unstraighten(self, straight: Array, guess: Array) -> tuple[Array, Array]:
        """The d that straightens to `straight`, or NaN if it is not found, and the log Jacobian of that inverse map.

        `guess` is the answer to first order.
        """

        def is_unfinished(state: _NewtonState) -> Array:
            return (state.step_length > _CONVERGED_STEP) & (state.steps < _MOST_STEPS)

        def improve(state: _NewtonState) -> _NewtonState:
            step = self._newton_step(state.d, lax.stop_gradient(straight))
            length = jnp.abs(step).max()
            shortened = step / jnp.maximum(length / _LONGEST_STEP, 1)
            return _NewtonState(state.d + shortened, length, state.steps + 1)

        # Far from the mode, d grows only as the logarithm of the first-order guess.
        start = _NewtonState(d=lax.stop_gradient(jnp.arcsinh(guess)), step_length=jnp.inf, steps=0)
        end = lax.while_loop(is_unfinished, improve, start)
        # The loop is not differentiated. One more step from its solution has the solution's derivative.
        has_converged = end.step_length <= _CONVERGED_STEP
        d = end.d + jnp.where(has_converged, self._newton_step(end.d, straight), jnp.nan)
        log_jacobian = -d.sum() - 2 * jnp.log(self._cholesky_factor(d).diagonal()).sum()
        return d, log_jacobian

    def _newton_step(self, d: Array, straight: Array) -> Array:
        shortfall = straight - self.straighten(d)
        return jnp.exp(-d) * cho_solve((self._cholesky_factor(d), True), shortfall)

    def _cholesky_factor(self, d: Array) -> Array:
        """The lower factor of H + diag(exp(−d)), which is the Jacobian of `straighten` in the amounts exp(d)."""
        return jnp.linalg.cholesky(self.information + jnp.diag(jnp.exp(-d)))


class ChainCoordinates(NamedTuple):
    """The map between the coordinates z in which a chain moves and the positions of a `PosteriorDensity`.

    At z = 0 it is the mode's `centre + spread @ z`, to first order.
    """

    centre: Any
    spread: Any
    straightening: Straightening | None

    def to_position(self, z: Array) -> tuple[Array, Any]:
        """The position at z, and the logarithm of the map's Jacobian up to a constant."""
        offset = self.spread @ z
        straightening = self.straightening
        if straightening is None:
            return self.centre + offset, 0.0
        first_order_d = straightening.to_logarithms @ offset
        straight = first_order_d + straightening.information @ first_order_d
        d, log_jacobian = straightening.unstraighten(straight, guess=first_order_d)
        return self.centre + offset + straightening.from_logarithms @ (d - first_order_d), log_jacobian

    def from_position(self, position: Array, potential: Array, gradient: Array) -> tuple[Array, Array, Array]:
        """The z of a position, with the potential and its gradient carried over to z."""
        offset = position - self.centre
        straightening = self.straightening
        if straightening is not None:
            d = straightening.to_logarithms @ offset
            slope_at_mode = jnp.eye(len(d)) + straightening.information
            first_order_d = jnp.linalg.solve(slope_at_mode, straightening.straighten(d))
            offset += straightening.from_logarithms @ (first_order_d - d)
        z = jnp.linalg.solve(self.spread, offset)

        # The tangent plane has the right value and gradient, and spares compiling the likelihood here.
        def tangent_potential(z: Array) -> Array:
            nearby, log_jacobian = self.to_position(z)
            return potential + gradient @ (nearby - position) - log_jacobian

        potential_in_z, gradient_in_z = jax.value_and_grad(tangent_potential)(z)
        return z, potential_in_z, gradient_in_z


def placeholder_coordinates(problem: Problem) -> ChainCoordinates:
    """Coordinates with the right shapes, before any mode is known."""
    names = problem.names
    identity = np.eye(len(names))
    is_size = np.isin(names, problem.model.sampling.linear_in)
    straightening = None
    if is_size.any():
        # The amounts are θ, and θ times each size.
        is_theta = np.isin(names, ["theta"])
        to_logarithms = (identity + np.outer(is_size, is_theta))[is_size | is_theta]
        straightening = Straightening(
            to_logarithms=to_logarithms,
            from_logarithms=np.linalg.pinv(to_logarithms),
            information=np.eye(len(to_logarithms)),
        )
    return ChainCoordinates(centre=np.zeros(len(names)), spread=identity, straightening=straightening)


def coordinates_at(density: PosteriorDensity, mode: Mode) -> Work[ChainCoordinates]:
    """The coordinates for chains around this mode."""
    straightening = placeholder_coordinates(density.problem).straightening
    if straightening is not None:
        linear = yield from density.linearise(mode.centre)
        in_logarithms = linear._replace(jacobian=linear.jacobian @ straightening.from_logarithms)
        straightening = straightening._replace(information=information_of(density.problem.used, in_logarithms))
    return ChainCoordinates(mode.centre, mode.spread, straightening)
