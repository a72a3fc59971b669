"""The posterior density in unbounded coordinates, and its modes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logit

from ._likelihood import misfit
from ._parameters import Parameter
from ._problem import Problem
from ._scoring import Point, minimise
from ._search import Candidate, linearise

# A mode with less than exp(−this) of the best one's mass is left out.
_NEGLIGIBLE_LOG_MASS = 5.0


def _value(parameter: Parameter, u: Array) -> Array:
    """Map the real line into the parameter's bounds."""
    lower, upper = parameter.coordinate_bounds
    if np.isfinite(upper - lower):
        return parameter.value(lower + (upper - lower) * jax.nn.sigmoid(u))
    if np.isfinite(lower):
        return parameter.value(lower + jax.nn.softplus(u))
    return parameter.value(upper - jax.nn.softplus(u) if np.isfinite(upper) else u)


def _unbounded(parameter: Parameter, value: float) -> float:
    """The inverse of `_value`, except that a value at a bound is moved a little inside."""
    z, (lower, upper) = parameter.coordinate(value), parameter.coordinate_bounds
    if np.isfinite(upper - lower):
        return logit(np.clip((z - lower) / (upper - lower), 0.01, 0.99))
    gap = max(min(z - lower, upper - z), 0.01)
    return gap + np.log(-np.expm1(-gap)) if np.isfinite(gap) else z


@dataclass(frozen=True)
class Density:
    """`priors` has a numpyro distribution for each free parameter; the bounds truncate it."""

    problem: Problem
    priors: tuple[Any, ...]

    def values(self, u: Array) -> dict[str, Array]:
        return {p.name: _value(p, u[..., k]) for k, p in enumerate(self.problem.free)}

    def potential(self, u: Array) -> Array:
        """Minus the log density, up to a constant."""
        problem = self.problem
        return misfit(problem.means(self.values(u)), problem.counts, problem.used) + self._prior_potential(u)

    def _prior_potential(self, u: Array) -> Array:
        total = jnp.zeros(())
        for parameter, prior, coordinate in zip(self.problem.free, self.priors, u, strict=True):
            value, slope = jax.value_and_grad(_value, argnums=1)(parameter, coordinate)
            total -= prior.log_prob(value) + jnp.log(jnp.abs(slope))
        return total

    def linearise(self, u: Array) -> Point:
        point = linearise(self.problem, lambda u: self.problem.means(self.values(u)), u)
        # The priors are independent, so their Hessian is diagonal and one product gives it.
        (value, gradient), (_, curvature) = jax.jvp(
            jax.value_and_grad(self._prior_potential), (u,), (jnp.ones_like(u),)
        )
        information = point.information + jnp.diag(jnp.maximum(curvature, 0.1))
        return Point(u, point.value + value, point.gradient + gradient, information)


class Mode(NamedTuple):
    """A normal approximation: `centre + spread @ z` for standard normal z."""

    centre: np.ndarray
    spread: np.ndarray
    log_mass: float


def find_modes(density: Density, candidates: list[Candidate]) -> list[Mode]:
    """The posterior's separate modes of any weight, heaviest first, found from the likelihood's optima."""
    free = density.problem.free
    unlimited = np.full(len(free), np.inf)
    climb = jax.jit(lambda u: minimise(density.linearise, u, -jnp.array(unlimited), jnp.array(unlimited)).point)
    found = []
    for candidate in candidates:
        point = jax.device_get(climb(np.array([_unbounded(p, candidate.values[p.name]) for p in free])))
        if np.isfinite(point.value):
            precisions, axes = np.linalg.eigh(point.information)
            deviations = np.maximum(precisions, 0.1) ** -0.5
            found.append(Mode(point.position, axes * deviations, np.log(deviations).sum() - point.value))
    if not found:
        raise ValueError("The priors give no weight to any history that fits the data. Widen them.")

    modes: list[Mode] = []
    for mode in sorted(found, key=lambda mode: -mode.log_mass):
        is_new = all(np.linalg.norm(np.linalg.solve(m.spread, mode.centre - m.centre)) > 1 for m in modes)
        if is_new and (not modes or mode.log_mass > modes[0].log_mass - _NEGLIGIBLE_LOG_MASS):
            modes.append(mode)
    return modes
