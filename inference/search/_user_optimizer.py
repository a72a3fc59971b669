"""A descent by the optax transformation that a user gave as `fit(..., optimizer=...)`.

The transformation sees one flat array: the coordinates of the free parameters but θ, whose best value has a closed
form. Each update is given `value`, `grad` and `value_fn` too, which line searches such as that of `optax.lbfgs` need.

Optax's optimisers know no bounds, so this is the projected gradient method: the slope of a coordinate that is pressed
against a bound is set to 0, and each new position is clipped to the bounds.

Only the transformation moves the position. The Fisher information serves just to test the best point that it has
visited, by the same remaining gain as in `_scoring`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..likelihood._linear import Point
from ._scoring import CONVERGED_GAIN, is_better, is_pressed, remaining_gain, unevaluated

Optimizer: TypeAlias = optax.GradientTransformation

# A first-order method needs far more steps than scoring, and gains its last digits slowly. So it may take this many
# times as many, and stops once it is safely within the test of convergence.
_MORE_STEPS = 10
_TARGET_GAIN = CONVERGED_GAIN / 100
# A descent is given up after so many steps with no new best. Momentum, or a schedule that has yet to decay, can keep a
# sound one from its best for hundreds.
_MOST_IDLE_STEPS = 1000


class _Record(NamedTuple):
    """The best point that a descent has visited, its remaining gain, and the number of steps since."""

    best: Point
    remaining_gain: Array
    idle_steps: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OptaxDescent:
    """A descent with the interface of `Descent`, whose steps are those of the user's `optimizer`.

    `moving` has the numbers of the coordinates that the optimizer sees.
    """

    position: Array
    state: _Record
    steps: Array
    optimizer_state: Any
    optimizer: Optimizer = field(metadata={"static": True})
    moving: tuple[int, ...] = field(metadata={"static": True})

    @staticmethod
    def begin(optimizer: Optimizer, names: list[str], start: Array) -> "OptaxDescent":
        """A descent that has yet to evaluate its start, which has a coordinate for each of the names."""
        moving = tuple(k for k, name in enumerate(names) if name != "theta")
        best = unevaluated(start)
        zero = jnp.zeros((), int)
        return OptaxDescent(
            position=start,
            state=_Record(best, remaining_gain=best.value, idle_steps=zero),
            steps=zero,
            optimizer_state=optimizer.init(start[np.array(moving, int)]),
            optimizer=optimizer,
            moving=moving,
        )

    def step(self, point: Point, lower: Array, upper: Array, evaluate: Callable[[Array], Point]) -> "OptaxDescent":
        """Record the point, which was evaluated at `position`, and let the optimizer choose the next position.

        `evaluate` gives the point at any position, for an optimizer that searches along a line.
        """
        moving = np.array(self.moving, int)

        def position_of(params: Array) -> Array:
            return jnp.clip(point.position.at[moving].set(params), lower, upper)

        def projected_gradient(at: Point) -> Array:
            return jnp.where(is_pressed(at, lower, upper), 0.0, at.gradient)[moving]

        # Optax differentiates `value_fn` in reverse, and the spectra are solved with forward derivatives. Those give
        # the whole gradient, so it is supplied.
        @jax.custom_jvp
        def value_fn(params: Array) -> Array:
            return evaluate(position_of(params)).value

        @value_fn.defjvp
        def value_and_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
            (params,), (direction,) = primals, tangents
            trial = evaluate(position_of(params))
            # Beyond a bound the position is clipped, so the misfit is level.
            is_within = trial.position[moving] == params
            gradient = jnp.where(is_within, projected_gradient(trial), 0.0)
            return trial.value, gradient @ direction

        params = point.position[moving]
        gradient = projected_gradient(point)
        updates, optimizer_state = optax.with_extra_args_support(self.optimizer).update(
            gradient, self.optimizer_state, params, value=point.value, grad=gradient, value_fn=value_fn
        )

        is_new_best = is_better(point, self.state.best)
        best = optax.tree.where(is_new_best, point, self.state.best)
        idle_steps = jnp.where(is_new_best, 0, self.state.idle_steps + 1)
        return replace(
            self,
            position=position_of(optax.apply_updates(params, updates)),
            state=_Record(best, remaining_gain(best, lower, upper), idle_steps),
            steps=self.steps + 1,
            optimizer_state=optimizer_state,
        )

    def goes_on(self, tolerance: Array, needed: Array, most_steps: Array) -> Array:
        """Whether another step is worth taking. The arguments are those for Fisher scoring.

        No descent is given up for lying far above the misfit that is `needed`, since a slow start is no sign that a
        first-order method will end badly.
        """
        is_unfinished = self.state.remaining_gain > jnp.maximum(tolerance, _TARGET_GAIN)
        has_steps_left = self.steps < _MORE_STEPS * most_steps
        is_improving = self.state.idle_steps < _MOST_IDLE_STEPS
        return is_unfinished & has_steps_left & is_improving & jnp.isfinite(self.position).all()
