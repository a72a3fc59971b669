"""The posterior density, in coordinates that have no bounds.

A parameter is held in three forms. Its *value* is what the model takes. Its *search coordinate* z is that of a fit: the
logarithm of the value, or an inverse sinh where it can reach 0, and it is bounded. Its *position* u is what a sampler
moves, and ranges over the whole line:

    z = lower + softplus(u − lower) − softplus(u − upper).

This bends only near the bounds, so ridges that are straight in z stay straight in u. The density of u is the
likelihood, times the priors of the values, times the slopes of both changes of variable.
"""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsfs._xla import UNOPTIMISED

from ..likelihood._linear import Linear, Point
from ..likelihood._poisson import misfit
from ..likelihood._problem import Problem
from ..models._parameters import Space
from ..runtime._work import Work
from ..search._descent import linearised_at

LEAST_PRECISION = 0.1
"""The least curvature that a position is taken to have, so that a flat direction still has a finite width."""
_MARGIN = 0.01
"""A bound is at an infinite position, so a point on one is first moved this far inside, in its search coordinate."""


class PosteriorDensity(NamedTuple):
    """The posterior of a problem's free parameters, as a function of their positions. It is a pytree."""

    problem: Problem
    priors: tuple[Any, ...]
    """An object with a `log_prob` for each free parameter. The parameter's bounds truncate it."""

    def values(self, positions: Any) -> dict[str, Any]:
        """The parameters' values by name, for positions whose last axis runs over the parameters."""
        space = self.problem.space
        coordinates, _ = _to_search_coordinates(space, positions)
        values = _to_values(space, coordinates)
        return {name: values[..., index] for index, name in enumerate(space.names)}

    def positions_of(self, points: np.ndarray) -> np.ndarray:
        """The positions of rows of search coordinates."""
        lower, upper = self.problem.space.lower, self.problem.space.upper
        margin = _MARGIN * np.minimum(upper - lower, 1.0)
        inside = np.clip(points, lower + margin, upper - margin)
        return inside + np.log(np.expm1(lower - inside) / np.expm1(inside - upper))

    def potential(self, position: Array) -> Array:
        """Minus the log density, up to a constant. It has reverse derivatives, as NUTS needs."""
        problem = self.problem
        values = self.values(position)
        penalties = problem.penalties(values)
        means = problem.means(values, is_reversible=True)
        of_data = misfit(means, problem.counts, problem.used)
        return of_data + penalties @ penalties / 2 + self._prior_potential(position)

    def _prior_potential(self, position: Array) -> Array:
        """Minus the log density of the position under the priors alone."""
        space = self.problem.space
        coordinates, log_slopes = _to_search_coordinates(space, position)
        values = _to_values(space, coordinates)
        # The slope of exp(z) is exp(z), and that of unit·sinh(z) is hypot(value, unit).
        log_slopes += jnp.where(space.is_logarithmic, coordinates, jnp.log(jnp.hypot(values, space.units)))
        log_density = log_slopes.sum()
        for prior, value in zip(self.priors, values, strict=True):
            log_density += prior.log_prob(value)
        return -log_density

    def linearise(self, position: Any) -> Work[Linear]:
        """The means and the penalties at a position, with their Jacobians in it. It reuses the fit's program."""
        coordinates, log_slopes = _to_search_coordinates(self.problem.space, np.asarray(position))
        linear = yield from linearised_at(self.problem, coordinates)
        return linear.scaled(np.exp(log_slopes))

    def evaluate(self, position: Any) -> Work[Point]:
        """The potential at a position, with its gradient and its expected curvature."""
        linear = yield from self.linearise(position)
        return jax.device_get(self._point_with_prior(position, linear))

    @jax.jit(compiler_options=UNOPTIMISED)
    def _point_with_prior(self, position: Array, linear: Linear) -> Point:
        of_data = linear.point(self.problem, position)
        # The priors are independent, so their Hessian is diagonal, and its product with ones is that diagonal.
        value_and_gradient = jax.value_and_grad(self._prior_potential)
        (value, gradient), (_, curvature) = jax.jvp(value_and_gradient, (position,), (jnp.ones_like(position),))
        return Point(
            position=position,
            value=of_data.value + value,
            gradient=of_data.gradient + gradient,
            information=of_data.information + jnp.diag(jnp.maximum(curvature, LEAST_PRECISION)),
        )


def _to_search_coordinates(space: Space, positions: Any) -> tuple[Any, Any]:
    """The search coordinates z of some positions u, and log(dz/du).

    It takes all the parameters at once, since each alone would have a dozen kernels to compile.
    """
    xp = _array_module(positions)
    has_lower = np.isfinite(space.lower)
    has_upper = np.isfinite(space.upper)
    lower = np.where(has_lower, space.lower, 0.0)
    upper = np.where(has_upper, space.upper, 0.0)

    past_lower = xp.logaddexp(0.0, positions - lower)
    past_upper = xp.where(has_upper, xp.logaddexp(0.0, positions - upper), 0.0)
    coordinates = xp.where(has_lower, lower + past_lower, positions) - past_upper

    # The slope is a difference of two logistic functions. As the product
    # σ(u − lower) · σ(upper − u) · (1 − exp(lower − upper)) it keeps its digits in both tails.
    log_rise = xp.where(has_lower, positions - lower - past_lower, 0.0)
    log_slopes = log_rise - past_upper + np.log(-np.expm1(space.lower - space.upper))
    return coordinates, log_slopes


def _to_values(space: Space, coordinates: Any) -> Any:
    xp = _array_module(coordinates)
    return xp.where(space.is_logarithmic, xp.exp(coordinates), space.units * xp.sinh(coordinates))


def _array_module(array: Any) -> ModuleType:
    """NumPy for NumPy's arrays, so that they compile nothing, and `jax.numpy` for JAX's."""
    return jnp if isinstance(array, Array) else np
