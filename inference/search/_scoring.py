"""Damped Fisher scoring within bounds, as an optax optimiser.

A Poisson likelihood gives its expected curvature for the price of a Jacobian. L-BFGS has to learn that
curvature, which takes it more evaluations, and optax's has no bounds.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from ..likelihood._linear import Point

MOST_STEPS = 1000
# In log-likelihood still to gain: where to stop, and what counts as converged if rounding stops us first.
TARGET_GAIN, CONVERGED_GAIN = 1e-10, 1e-5
_LONGEST_STEP = 1.5
_MOST_UNROLLED = 5
# After this many steps, a descent is given up if this many times the gain that it foresees would not do.
PATIENCE, OPTIMISM = 40, 10.0


class _State(NamedTuple):
    best: Point
    damping: Array
    rejections: Array
    remaining_gain: Array


def _newton_step(point: Point, damping: Array, lower: Array, upper: Array) -> Array:
    """The damped step in the coordinates that are not pressed against a bound."""
    position, _, gradient, information = point
    movable = ~(((position <= lower) & (gradient > 0)) | ((position >= upper) & (gradient < 0)))
    ridge = damping + 1e-13 * jnp.diag(information)
    matrix = information * jnp.outer(movable, movable) + jnp.diag(ridge)
    return -_solve_positive_definite(matrix, gradient * movable)


def _solve_positive_definite(matrix: Array, side: Array) -> Array:
    """Gauss–Jordan, which needs no pivots here. Under vmap it is a few wide steps, and not a library call a lane."""

    def eliminate(k: Array | int, system: Array) -> Array:
        row = system[k] / system[k, k]
        return jnp.where((jnp.arange(len(side)) == k)[:, None], row, system - system[:, k, None] * row)

    system = jnp.column_stack([matrix, side])
    if len(side) > _MOST_UNROLLED:
        return lax.fori_loop(0, len(side), eliminate, system)[:, -1]
    for k in range(len(side)):
        system = eliminate(k, system)
    return system[:, -1]


def fisher_scoring(lower: Array, upper: Array, caution: Any = 1.0) -> optax.GradientTransformationExtraArgs:
    """Levenberg–Marquardt steps. `update` also takes `value` and `information`; it undoes a step that lost.

    The first damping is 1 plus `caution` times the first value.
    """

    def init(params: Array) -> _State:
        zeros = jnp.zeros_like(params)
        nothing = Point(params, jnp.array(jnp.inf, float), zeros, jnp.diag(zeros))
        return _State(nothing, jnp.asarray(caution, float), jnp.zeros((), int), nothing.value)

    def update(
        gradient: Array, state: _State, params: Array, *, value: Array, information: Array, **_: Any
    ) -> tuple[Array, _State]:
        tried, best = Point(params, value, gradient, information), state.best
        accepted = (value < best.value) & jnp.isfinite(information.sum() + gradient.sum())
        taken = params - best.position
        predicted = -taken @ (best.gradient + best.information @ taken / 2)
        agreement = jnp.clip((best.value - value) / jnp.abs(predicted), 0, 1)
        # Nielsen's (1999) rule. The first point has no step to judge, and sets the damping's scale.
        factor = jnp.where(accepted, jnp.maximum(1 - (2 * agreement - 1) ** 3, 1 / 3), 2.0 ** (state.rejections + 1))
        damping = jnp.where(jnp.isinf(best.value), 1 + state.damping * value, state.damping * factor)

        best = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), tried, best)
        # Unit damping asks a direction without curvature only for a small slope.
        step, foreseen = jax.vmap(_newton_step, (None, 0, None, None))(best, jnp.array([damping, 1.0]), lower, upper)
        step /= jnp.maximum(1, jnp.abs(step).max(initial=0) / _LONGEST_STEP)
        target = optax.projections.projection_box(best.position + step, lower, upper)
        remaining_gain = -best.gradient @ foreseen / 2
        rejections = jnp.where(accepted, 0, state.rejections + 1)
        return target - params, _State(best, jnp.maximum(damping, 1e-10), rejections, remaining_gain)

    return optax.GradientTransformationExtraArgs(init, update)


class Descent(NamedTuple):
    """Its caller finds the point at `position`, and takes a `step` while it `goes_on`."""

    position: Array
    state: _State
    steps: Array

    @staticmethod
    @jax.jit
    def begin(start: Array, caution: Any = 1.0) -> "Descent":
        return Descent(start, fisher_scoring(start, start, caution).init(start), jnp.zeros((), int))

    @jax.jit
    def step(self, point: Point, lower: Array, upper: Array) -> "Descent":
        position, value, gradient, information = point
        scoring = fisher_scoring(lower, upper)
        updates, state = scoring.update(gradient, self.state, position, value=value, information=information)
        # Adding the update can round to just inside or outside a bound.
        position = optax.apply_updates(position, updates)
        position = jnp.where(position < lower + 1e-13, lower, jnp.where(position > upper - 1e-13, upper, position))
        return Descent(position, state, self.steps + 1)

    @jax.jit
    def goes_on(self, tolerance: Any = TARGET_GAIN, needed: Any = jnp.inf, most_steps: Any = MOST_STEPS) -> Array:
        """One that crawls along far above the `needed` value is given up, as is one from an undefined start."""
        best, _, rejections, remaining_gain = self.state
        is_hopeless = (self.steps >= PATIENCE) & (best.value - OPTIMISM * remaining_gain > needed)
        return (remaining_gain > tolerance) & (rejections < 12) & (self.steps < most_steps) & ~is_hopeless
