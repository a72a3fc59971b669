"""The usual continuous distributions.

An integral does not depend on where its points lie, so derivatives pass through the masses alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr
from jax.scipy.stats import norm

from .._history import register_pytree
from .._values import Scalar
from ._distribution import Distribution, Rule
from ._quadrature import Cuts, Part, gauss_rule, log_limits, with_tails

_PANELS = 48


def _scale_rule(scale: Scalar) -> Rule:
    return Rule("scale", scale, lambda v: (v > 0) & (v <= 1e18), "above 0 and at most 1e18 (it is a magnitude)")


@dataclass(frozen=True)
class Gamma(Distribution):
    """A gamma distribution of −S, whose mean is `shape` · `scale`.

    `scale` is in the units of S = 2·N0·s. The smaller `shape` is, the more mutations are nearly neutral.

    Returns:
        A `Distribution`, for the `S=` of `expected_sfs`.

    Example:
        >>> float(Gamma(shape=0.2, scale=500.0).mean)
        -100.0
    """

    shape: Scalar
    scale: Scalar

    def _rules(self) -> Iterator[Rule]:
        yield Rule("shape", self.shape, lambda v: (v > 0) & (v <= 1e6), "above 0 and at most 1e6")
        yield _scale_rule(self.scale)

    def _mean(self) -> Array:
        return -jnp.asarray(self.shape, float) * self.scale

    def _parts(self, cuts: Cuts) -> list[Part]:
        return [_gamma(jnp.asarray(self.shape, float), jnp.asarray(self.scale, float), cuts)]


@dataclass(frozen=True)
class Exponential(Distribution):
    """An exponential distribution of −S, whose mean is `scale`, in the units of S = 2·N0·s.

    Returns:
        A `Distribution`, for the `S=` of `expected_sfs`.

    Example:
        >>> float(Exponential(scale=20.0).mean)
        -20.0
    """

    scale: Scalar

    def _rules(self) -> Iterator[Rule]:
        yield _scale_rule(self.scale)

    def _mean(self) -> Array:
        return -jnp.asarray(self.scale, float)

    def _parts(self, cuts: Cuts) -> list[Part]:
        return [_gamma(jnp.ones(()), jnp.asarray(self.scale, float), cuts)]


@dataclass(frozen=True)
class Lognormal(Distribution):
    """A normal distribution of the natural logarithm of −S, where S = 2·N0·s.

    Returns:
        A `Distribution`, for the `S=` of `expected_sfs`.

    Example:
        >>> round(float(Lognormal(mean_log=0.0, sd_log=2.0).mean), 3)  # −exp(0 + 2² / 2)
        -7.389
    """

    mean_log: Scalar
    sd_log: Scalar

    def _rules(self) -> Iterator[Rule]:
        yield Rule("mean_log", self.mean_log, lambda v: abs(v) <= 500, "within ±500 (it is a natural logarithm)")
        yield Rule("sd_log", self.sd_log, lambda v: v >= 1e-6, "at least 1e-6")

    def _mean(self) -> Array:
        return -jnp.exp(self.mean_log + jnp.asarray(self.sd_log, float) ** 2 / 2)

    def _parts(self, cuts: Cuts) -> list[Part]:
        return [_lognormal(jnp.asarray(self.mean_log, float), jnp.asarray(self.sd_log, float), cuts)]


@jax.jit(static_argnums=2)
def _gamma(shape: Array, scale: Array, cuts: Cuts) -> Part:
    log_scale, spread = jnp.log(scale), 9 * jnp.sqrt(shape) + 40
    low = jnp.maximum(log_scale + jnp.log(shape) - spread / shape, log_limits(cuts)[0] + jnp.minimum(log_scale, 0))
    low, high = lax.stop_gradient((low, log_scale + jnp.log(shape + spread)))
    logs, weights = gauss_rule(low, high, _PANELS, cuts)

    def density(log: Array) -> Array:
        """Over that at its peak. The sum then stands in for Γ(shape), which has many kernels to compile."""
        offset = log - log_scale - jnp.log(shape)
        return jnp.exp(shape * (offset - jnp.expm1(offset)))

    # The first term of the incomplete gamma function: exact wherever this tail has any mass.
    part = with_tails(logs, weights * density(logs), density(low) / shape, 0.0)
    return Part(part.magnitudes, part.masses / part.masses.sum())


@jax.jit(static_argnums=2)
def _lognormal(mean: Array, sd: Array, cuts: Cuts) -> Part:
    low, high = lax.stop_gradient([jnp.clip(mean + z * sd, *log_limits(cuts)) for z in (-9, 9)])
    logs, weights = gauss_rule(low, high, _PANELS, cuts)
    return with_tails(logs, weights * norm.pdf(logs, mean, sd), ndtr((low - mean) / sd), ndtr((mean - high) / sd))


for _family in (Gamma, Exponential, Lognormal):
    register_pytree(_family)
