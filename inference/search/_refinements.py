"""Three refinements of a step of Fisher scoring, which repay their arithmetic where each evaluation is costly.

- The information leaves out the curvature that is due to the residuals, which is large in a model that fits poorly.
  Steps then overshoot, and convergence is slow. That part is learnt from the gradients, as in Dennis, Gay and Welsch's
  (1981) method, but by symmetric updates of rank one that only ever leave it positive.
- A step that fails tells how much curvature was lacking, so the damping need not creep up to that.
- A step that is cut off at a bound leaves a narrow ridge. So the other coordinates are solved for again.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ..likelihood._linear import Point

# In log-likelihood. Two points that differ by more are too far apart to share a curvature.
_NEARBY = 5.0
# An update is made only if its vector has at least this cosine with the step, which keeps it bounded.
_LEAST_COSINE = 0.01
# What has been learnt fades by this factor with each step that is taken.
_FADING = 0.8
# The damping takes this share of the curvature that a failed step lacked. Most of that vanishes with a shorter step.
_SHARE_OF_THE_LACK = 0.1


def learnt_curvature(learnt: Array, best: Point, trial: Point, is_accepted: Array) -> Array:
    """The curvature beyond the information, brought into line with the change of gradient between two points."""
    step = trial.position - best.position
    beyond_information = trial.gradient - best.gradient - (trial.information + best.information) @ step / 2
    lacking = beyond_information - learnt @ step
    lacking_along, learnt_along = lacking @ step, step @ learnt @ step

    is_too_flat = lacking_along > _LEAST_COSINE * jnp.sqrt((lacking @ lacking) * (step @ step))
    raised = learnt + jnp.outer(lacking, lacking) / lacking_along
    lowered = learnt * jnp.where(learnt_along > 0, jnp.clip(1 + lacking_along / learnt_along, 0, 1), 1.0)
    # Written so that a NaN changes nothing.
    is_informative = (jnp.abs(trial.value - best.value) < _NEARBY) & jnp.isfinite(lacking_along)
    learnt = jnp.where(is_informative, jnp.where(is_too_flat, raised, lowered), learnt)
    return learnt * jnp.where(is_accepted, _FADING, 1.0)


def damping_for_a_failure(best: Point, trial: Point, predicted_fall: Array) -> Array:
    """The least damping after a trial that was rejected. It is 0 if the model is undefined there."""
    step = trial.position - best.position
    lacking_curvature = 2 * (trial.value - best.value + jnp.abs(predicted_fall)) / (step @ step)
    return jnp.where(jnp.isfinite(lacking_curvature), _SHARE_OF_THE_LACK * lacking_curvature, 0.0)


def along_the_bounds(
    point: Point, step: Array, lower: Array, upper: Array, solve: Callable[[Point, Array], Array]
) -> Array:
    """The step, with each coordinate that would pass a bound stopped there, and the others at their best given that.

    `solve` gives the step from a point, with the coordinates that it is told to hold.
    """
    destination = point.position + step
    is_stopped = (destination < lower) | (destination > upper)
    to_the_bounds = jnp.where(is_stopped, jnp.clip(destination, lower, upper) - point.position, 0.0)
    from_the_bounds = point._replace(gradient=point.gradient + point.information @ to_the_bounds)
    return to_the_bounds + solve(from_the_bounds, is_stopped)
