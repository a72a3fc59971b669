"""The posterior density in unbounded coordinates, and its modes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import softmax

from jaxsfs._xla import UNOPTIMISED

from ..likelihood._linear import Linear, Point
from ..likelihood._poisson import SMALLEST_MEAN, misfit
from ..likelihood._problem import Problem
from ..models._parameters import Space
from ..runtime._work import Work, together
from ..search._descent import linearised_at
from ..search._queue import Ends
from ..search._scoring import Descent
from ..uncertainty._noise import Noise

# A mode with less than exp(−this) of the best one's mass is left out.
_NEGLIGIBLE_LOG_MASS = 5.0


def _coordinates(space: Space, u: Any) -> tuple[Any, Any]:
    """Map the real line into the bounds, and give the logarithm of the slope. NumPy's arrays stay NumPy's.

    It bends only near the bounds, so straight ridges stay straight. It takes all the parameters at once, since each
    alone would have a dozen kernels to compile.
    """
    module, has_lower, has_upper = jnp if isinstance(u, Array) else np, *np.isfinite([space.lower, space.upper])
    lower, upper = np.where(has_lower, space.lower, 0.0), np.where(has_upper, space.upper, 0.0)
    past_lower, past_upper = (module.logaddexp(0.0, u - bound) for bound in (lower, upper))
    z = module.where(has_lower, lower + past_lower, u) - has_upper * past_upper
    # The difference of two logistic functions, as a product that keeps its digits in both tails.
    log_slopes = (
        has_lower * (u - lower - past_lower) - has_upper * past_upper + np.log(-np.expm1(space.lower - space.upper))
    )
    return z, log_slopes


def _values(space: Space, z: Any) -> Any:
    module = jnp if isinstance(z, Array) else np
    return module.where(space.is_logarithmic, module.exp(z), space.units * module.sinh(z))


def _unbounded(problem: Problem, points: np.ndarray) -> np.ndarray:
    """The inverse of `_coordinates`, except that a point at a bound is moved a little inside."""
    lower, upper = problem.space.lower, problem.space.upper
    margin = 0.01 * np.minimum(upper - lower, 1.0)
    z = np.clip(points, lower + margin, upper - margin)
    return z + np.log(np.expm1(lower - z) / np.expm1(z - upper))


class Density(NamedTuple):
    """`priors` has something with a `log_prob` for each free parameter; the bounds truncate it."""

    problem: Problem
    priors: tuple[Any, ...]

    def values(self, u: Any) -> dict[str, Any]:
        values = _values(space := self.problem.space, _coordinates(space, u)[0])
        return {name: values[..., k] for k, name in enumerate(space.names)}

    def potential(self, u: Array) -> Array:
        """Minus the log density, up to a constant."""
        problem, values = self.problem, self.values(u)
        penalties = problem.penalties(values)
        data = misfit(problem.means(values, is_reversible=True), problem.counts, problem.used)
        return data + penalties @ penalties / 2 + self._prior_potential(u)

    def _prior_potential(self, u: Array) -> Array:
        z, log_slopes = _coordinates(space := self.problem.space, u)
        values = _values(space, z)
        log_slopes += jnp.where(space.is_logarithmic, z, jnp.log(jnp.hypot(values, space.units)))
        return -sum((prior.log_prob(value) for prior, value in zip(self.priors, values, strict=True)), log_slopes.sum())

    def linear(self, u: Any) -> Work[Linear]:
        point, log_slopes = _coordinates(self.problem.space, np.asarray(u))
        return (yield from linearised_at(self.problem, point)).scaled(np.exp(log_slopes))

    def point(self, u: Any) -> Work[Point]:
        return jax.device_get(self._with_prior(u, (yield from self.linear(u))))

    @jax.jit(compiler_options=UNOPTIMISED)
    def _with_prior(self, u: Array, linear: Linear) -> Point:
        point = linear.point(self.problem, u)
        # The priors are independent, so their Hessian is diagonal and one product gives it.
        (value, gradient), (_, curvature) = jax.jvp(
            jax.value_and_grad(self._prior_potential), (u,), (jnp.ones_like(u),)
        )
        information = point.information + jnp.diag(jnp.maximum(curvature, 0.1))
        return Point(u, point.value + value, point.gradient + gradient, information)


class Mode(NamedTuple):
    """A normal approximation: `centre + spread @ z` for standard normal z. It should get `share` of the draws."""

    centre: np.ndarray
    spread: np.ndarray
    log_mass: float
    share: float = 1.0


def _climb(density: Density, start: np.ndarray) -> Work[Point]:
    descent, unlimited = Descent.begin(start), np.full(len(start), np.inf)
    while descent.goes_on():
        descent = descent.step((yield from density.point(descent.position)), -unlimited, unlimited)
    return jax.device_get(descent.state.best)


def find_modes(density: Density, optima: Ends, noise: Noise | None) -> Work[list[Mode]]:
    """The posterior's separate modes of any weight, heaviest first, found from the likelihood's optima."""
    starts, found = _unbounded(density.problem, optima.points), []
    # Starts that ended together would climb together.
    starts = starts[np.sort(np.unique(starts.round(2), axis=0, return_index=True)[1])]
    for point in (yield from together(_climb(density, start) for start in starts)):
        if np.isfinite(point.value):
            precisions, axes = np.linalg.eigh(point.information)
            deviations = np.maximum(precisions, 0.1) ** -0.5
            found.append(Mode(np.asarray(point.position), axes * deviations, np.log(deviations).sum() - point.value))
    if not found:
        raise ValueError("The priors give no weight to any history that fits the data. Widen them.")

    modes: list[Mode] = []
    for mode in sorted(found, key=lambda mode: -mode.log_mass):
        if all(np.linalg.norm(np.linalg.solve(m.spread, mode.centre - m.centre)) > 1 for m in modes):
            modes.append(mode)
    if len(modes) == 1:
        return modes
    shares = yield from _shares(density, modes, noise)
    least = shares.max() * np.exp(-_NEGLIGIBLE_LOG_MASS)
    return [mode._replace(share=share) for mode, share in zip(modes, shares.tolist(), strict=True) if share > least]


def _shares(density: Density, modes: list[Mode], noise: Noise | None) -> Work[np.ndarray]:
    """Each mode's share of the mass. With replicates it is the mean of its shares in each, as in a bagged posterior.

    So a mode that lies far down in log-likelihood keeps some weight if linkage could have put it there.
    """
    log_masses = np.array([mode.log_mass for mode in modes])
    if noise is None or noise.has_poisson:
        return softmax(log_masses)
    linears = yield from together(density.linear(mode.centre) for mode in modes)
    log_means = np.log(np.maximum([linear.means for linear in linears], SMALLEST_MEAN)) * density.problem.used
    surpluses = noise.deviations * np.sqrt(len(noise.deviations) - 1)
    return softmax(log_masses + surpluses @ log_means.T, axis=1).mean(axis=0)


def widen(density: Density, mode: Mode, positions: np.ndarray, noise: Noise | None) -> Work[np.ndarray]:
    """Stretch draws about the mode until they have the Godambe covariance: Shaby's open-faced sandwich."""
    if noise is None:
        return positions
    excess = noise.excess(density.problem.used, (yield from density.linear(mode.centre)))
    variances, axes = np.linalg.eigh(np.eye(len(excess)) + mode.spread.T @ excess @ mode.spread)
    stretch = mode.spread @ (axes * np.sqrt(np.abs(variances))) @ axes.T @ np.linalg.inv(mode.spread)
    return mode.centre + (positions - mode.centre) @ stretch.T
