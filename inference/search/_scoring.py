"""The built-in optimiser: Fisher scoring with Levenberg–Marquardt damping, within bounds.

With g the gradient of the misfit, I its expected curvature (the Fisher information) and λ the damping, a step d solves

    (I + λ·1) d = −g

in the coordinates that are not pressed against a bound, and is then projected onto the bounds. A step that lowers the
misfit is accepted and lessens λ. One that does not is undone, and λ grows.

A Poisson likelihood gives I for the price of a Jacobian. L-BFGS has to learn that curvature, which takes it more
evaluations, and optax's has no bounds. Where evaluations are costly, each step has the `_refinements`.

The test of convergence is the *remaining gain*, gᵀ(I + 1)⁻¹g / 2. It is half the squared Newton decrement: the
log-likelihood that one more step is predicted to add. Any optimiser is held to this test.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxsfs._elimination import solve_without_pivoting

from ..likelihood._linear import Point
from ._refinements import along_the_bounds, damping_for_a_failure, learnt_curvature

# A descent aims for the first remaining gain. If rounding stops it short, the second still counts as converged.
TARGET_GAIN = 1e-10
CONVERGED_GAIN = 1e-5
MOST_STEPS = 1000

# After PATIENCE steps, a descent is given up if even OPTIMISM times its remaining gain would not make it matter.
PATIENCE = 40
OPTIMISM = 10.0

# No coordinate moves further than this in one step, since the quadratic model holds only nearby.
_LONGEST_STEP = 1.5
# By so many rejections in a row the damping has grown 2⁷⁸-fold, so only rounding is left to gain.
_MOST_REJECTIONS = 12
_LEAST_DAMPING = 1e-10
# The damping in the test of convergence. It asks a direction without curvature only for a small slope.
_DAMPING_OF_THE_TEST = 1.0
# This share of the diagonal is added to it, so that a singular information stays positive definite after rounding.
_JITTER = 1e-13
# A position this close to a bound is on it: adding an update can round to just inside or outside.
_ON_A_BOUND = 1e-13


def is_converged(gain: Any, misfit: Any) -> Any:
    """Whether a descent that ended with this remaining gain and this misfit is at an optimum. It takes arrays too."""
    return (gain < CONVERGED_GAIN) & (abs(misfit) < math.inf)


def is_pressed(point: Point, lower: Array, upper: Array) -> Array:
    """For each coordinate, whether it is on a bound and the misfit would fall beyond it: the active set."""
    is_pressed_down = (point.position <= lower) & (point.gradient > 0)
    is_pressed_up = (point.position >= upper) & (point.gradient < 0)
    return is_pressed_down | is_pressed_up


def remaining_gain(point: Point, lower: Array, upper: Array) -> Array:
    """The log-likelihood that one more step of scoring from the point is predicted to add."""
    return _gain_of(point, _scoring_step(point, _DAMPING_OF_THE_TEST, is_pressed(point, lower, upper)))


def is_better(trial: Point, best: Point) -> Array:
    """Whether the trial has a lower misfit than the best, and derivatives from which to go on."""
    return (trial.value < best.value) & jnp.isfinite(trial.information.sum() + trial.gradient.sum())


def unevaluated(position: Array) -> Point:
    """A point that stands for the best until the first has been evaluated. Any point that is defined is better."""
    zeros = jnp.zeros_like(position)
    return Point(position, value=jnp.array(jnp.inf, float), gradient=zeros, information=jnp.diag(zeros))


def _gain_of(point: Point, step: Array) -> Array:
    return -point.gradient @ step / 2


def _scoring_step(point: Point, damping: Any, is_held: Array) -> Array:
    """Solve (I + λ·1) d = −g for d, in the coordinates that are not held."""
    is_movable = ~is_held
    diagonal = damping + _JITTER * jnp.diag(point.information)
    matrix = point.information * jnp.outer(is_movable, is_movable) + jnp.diag(diagonal)
    return -solve_without_pivoting(matrix, point.gradient * is_movable)


def _shortened(step: Array) -> Array:
    return step / jnp.maximum(1, jnp.abs(step).max(initial=0) / _LONGEST_STEP)


class ScoringState(NamedTuple):
    """What Fisher scoring keeps between steps.

    Attributes:
        best: the point of least misfit so far, from which the next step is taken.
        damping: λ. Until the first point has been evaluated it holds the `caution` of `fisher_scoring`.
        rejections: how many steps in a row have been undone.
        remaining_gain: that of `best`.
        learnt: the curvature beyond the information, if the steps are refined.
    """

    best: Point
    damping: Array
    rejections: Array
    remaining_gain: Array
    learnt: Array | None

    @property
    def model(self) -> Point:
        """The quadratic that stands for the misfit around the best point."""
        if self.learnt is None:
            return self.best
        return self.best._replace(information=self.best.information + self.learnt)


def _next_damping(state: ScoringState, trial: Point, is_accepted: Array) -> Array:
    """The damping after a trial, by Nielsen's (1999) rule."""
    best = state.model
    step = trial.position - best.position
    predicted_fall = -step @ (best.gradient + best.information @ step / 2)
    gain_ratio = jnp.clip((best.value - trial.value) / jnp.abs(predicted_fall), 0, 1)

    # The better the quadratic model predicted the fall, the less damping it needs.
    factor_if_accepted = jnp.maximum(1 - (2 * gain_ratio - 1) ** 3, 1 / 3)
    factor_if_rejected = 2.0 ** (state.rejections + 1)
    factor = jnp.where(is_accepted, factor_if_accepted, factor_if_rejected)
    damping = state.damping * factor
    if state.learnt is not None:
        damping = jnp.maximum(damping, ~is_accepted * damping_for_a_failure(best, trial, predicted_fall))

    # The first point has no step to judge. It sets the scale: the worse a start fits, the shorter its first steps.
    is_first = jnp.isinf(best.value)
    return jnp.where(is_first, 1 + state.damping * trial.value, damping)


def fisher_scoring(
    lower: Array, upper: Array, caution: Any = 1.0, is_refined: bool = False
) -> optax.GradientTransformationExtraArgs:
    """Fisher scoring within bounds, as an optax optimiser whose `update` also takes `value` and `information`.

    The first damping is 1 + `caution` × the first misfit.
    """

    def init(params: Array) -> ScoringState:
        best = unevaluated(params)
        damping = jnp.asarray(caution, float)
        learnt = jnp.zeros_like(best.information) if is_refined else None
        return ScoringState(best, damping, rejections=jnp.zeros((), int), remaining_gain=best.value, learnt=learnt)

    def update(
        gradient: Array, state: ScoringState, params: Array, *, value: Array, information: Array, **_: Any
    ) -> tuple[Array, ScoringState]:
        trial = Point(params, value, gradient, information)
        is_accepted = is_better(trial, state.best)
        damping = _next_damping(state, trial, is_accepted)
        state = state._replace(
            best=optax.tree.where(is_accepted, trial, state.best),
            learnt=None if state.learnt is None else learnt_curvature(state.learnt, state.best, trial, is_accepted),
        )
        best, model = state.best, state.model
        is_held = is_pressed(best, lower, upper)

        # The step to take and that of the test of convergence are solved together, which compiles one solver.
        both = best._replace(information=jnp.stack([model.information, best.information]))
        solve_both = jax.vmap(_scoring_step, in_axes=(Point(None, None, None, 0), 0, None))
        step, step_of_the_test = solve_both(both, jnp.array([damping, _DAMPING_OF_THE_TEST]), is_held)
        step = _shortened(step)
        if state.learnt is not None:

            def solve(point: Point, is_stopped: Array) -> Array:
                return _scoring_step(point, damping, is_held | is_stopped)

            step = _shortened(along_the_bounds(model, step, lower, upper, solve))
        destination = optax.projections.projection_box(best.position + step, lower, upper)

        new_state = state._replace(
            remaining_gain=_gain_of(best, step_of_the_test),
            rejections=jnp.where(is_accepted, 0, state.rejections + 1),
            damping=jnp.maximum(damping, _LEAST_DAMPING),
        )
        # The step is from the best point, so after a rejected trial the update also leads back.
        return destination - params, new_state

    return optax.GradientTransformationExtraArgs(init, update)


class Descent(NamedTuple):
    """A descent by Fisher scoring. Its caller evaluates the misfit:

    ```
    descent = Descent.begin(start)
    while descent.goes_on():
        descent = descent.step(evaluate(descent.position), lower, upper)
    optimum = descent.state.best
    ```
    """

    position: Array
    state: ScoringState
    steps: Array

    @staticmethod
    @jax.jit(static_argnums=2)
    def begin(start: Array, caution: Any = 1.0, is_refined: bool = False) -> "Descent":
        """A descent that has yet to evaluate its start. The other arguments are those of `fisher_scoring`."""
        state = fisher_scoring(start, start, caution, is_refined).init(start)
        return Descent(start, state, steps=jnp.zeros((), int))

    @jax.jit
    def step(self, point: Point, lower: Array, upper: Array) -> "Descent":
        """Judge the point, which was evaluated at `position`, and choose the next position."""
        updates, state = fisher_scoring(lower, upper).update(
            point.gradient, self.state, point.position, value=point.value, information=point.information
        )
        position = optax.apply_updates(point.position, updates)
        is_on_lower = position < lower + _ON_A_BOUND
        is_on_upper = position > upper - _ON_A_BOUND
        position = jnp.where(is_on_lower, lower, jnp.where(is_on_upper, upper, position))
        return Descent(position, state, self.steps + 1)

    @jax.jit
    def goes_on(self, tolerance: Any = TARGET_GAIN, needed: Any = jnp.inf, most_steps: Any = MOST_STEPS) -> Array:
        """Whether another step is worth taking.

        A descent stops once its remaining gain is within the `tolerance`. It is given up if it crawls along far above
        the misfit that is `needed`, or if the model is undefined at its start, where the remaining gain is 0 or NaN.
        """
        state = self.state
        lowest_foreseeable = state.best.value - OPTIMISM * state.remaining_gain
        is_hopeless = (self.steps >= PATIENCE) & (lowest_foreseeable > needed)
        is_unfinished = state.remaining_gain > tolerance
        return is_unfinished & (state.rejections < _MOST_REJECTIONS) & (self.steps < most_steps) & ~is_hopeless
