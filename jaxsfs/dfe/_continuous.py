"""Distributions of S with a density: the usual families, and a user's own function.

Each is integrated in log |S| over the range that holds its mass, and its two tails are lumped at the ends. An integral
does not depend on where its points lie, so that range is not differentiated: derivatives pass through the masses alone.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr
from jax.scipy.stats import norm

from .._history import register_pytree
from .._values import Scalar, known, nan_unless, tabulate
from ._distribution import Distribution, ParameterRule
from ._quadrature import Cuts, Part, gauss_rule, log_limits, with_tails

_FAMILY_PANELS = 48
_DEVIATIONS = 9
"""A family's range reaches this many standard deviations each way. A normal tail beyond them holds 1e-19."""
_E_FOLDS = 40
"""A gamma distribution's tails are only exponential, so its range reaches this many e-folds further."""

_USER_PANELS = 200
"""Nothing is known of where a user's density lies, so its panels cover every magnitude that matters."""
_MASS_TOLERANCE = 1e-5
_PROBE_STEP = 0.01
"""The step in log |S| over which the slope of a user's density is measured, at each end of the range."""
_NEGLIGIBLE_DENSITY = 1e-100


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

    def _rules(self) -> Iterator[ParameterRule]:
        yield ParameterRule("shape", self.shape, lambda shape: (shape > 0) & (shape <= 1e6), "above 0 and at most 1e6")
        yield _scale_rule(self.scale)

    def _mean(self) -> Array:
        return -jnp.asarray(self.shape, float) * self.scale

    def _parts(self, cuts: Cuts) -> list[Part]:
        return [_gamma_points(jnp.asarray(self.shape, float), jnp.asarray(self.scale, float), cuts)]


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

    def _rules(self) -> Iterator[ParameterRule]:
        yield _scale_rule(self.scale)

    def _mean(self) -> Array:
        return -jnp.asarray(self.scale, float)

    def _parts(self, cuts: Cuts) -> list[Part]:
        shape = jnp.ones(())
        return [_gamma_points(shape, jnp.asarray(self.scale, float), cuts)]


def _scale_rule(scale: Scalar) -> ParameterRule:
    description = "above 0 and at most 1e18 (it is a magnitude)"
    return ParameterRule("scale", scale, lambda value: (value > 0) & (value <= 1e18), description)


@jax.jit(static_argnums=2)
def _gamma_points(shape: Array, scale: Array, cuts: Cuts) -> Part:
    """The points of a gamma distribution. Its density in log |S| peaks at |S| = shape·scale."""
    log_scale = jnp.log(scale)
    log_shape = jnp.log(shape)
    reach = _DEVIATIONS * jnp.sqrt(shape) + _E_FOLDS
    high = lax.stop_gradient(log_scale + jnp.log(shape + reach))
    # With a small shape the lower tail is very long. It is lumped from where |S| is negligible, beside 1 and the scale.
    log_weakest, _ = log_limits(cuts)
    log_negligible = log_weakest + jnp.minimum(log_scale, 0)
    low = lax.stop_gradient(jnp.maximum(log_scale + log_shape - reach / shape, log_negligible))
    log_magnitudes, weights = gauss_rule(low, high, _FAMILY_PANELS, cuts)

    def relative_density(log_magnitude: Array) -> Array:
        """The density in log |S|, over that at its peak."""
        from_peak = log_magnitude - log_scale - log_shape
        return jnp.exp(shape * (from_peak - jnp.expm1(from_peak)))

    # This is the first term of the incomplete gamma function, which is exact wherever that tail has any mass.
    lower_tail = relative_density(low) / shape
    part = with_tails(log_magnitudes, weights * relative_density(log_magnitudes), below=lower_tail, above=0.0)
    # Dividing by the sum stands in for Γ(shape), which has many kernels to compile.
    return Part(part.magnitudes, part.masses / part.masses.sum())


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

    def _rules(self) -> Iterator[ParameterRule]:
        yield ParameterRule(
            "mean_log", self.mean_log, lambda mean: abs(mean) <= 500, "within ±500 (it is a natural logarithm)"
        )
        yield ParameterRule("sd_log", self.sd_log, lambda sd: sd >= 1e-6, "at least 1e-6")

    def _mean(self) -> Array:
        return -jnp.exp(self.mean_log + jnp.asarray(self.sd_log, float) ** 2 / 2)

    def _parts(self, cuts: Cuts) -> list[Part]:
        return [_lognormal_points(jnp.asarray(self.mean_log, float), jnp.asarray(self.sd_log, float), cuts)]


@jax.jit(static_argnums=2)
def _lognormal_points(mean: Array, sd: Array, cuts: Cuts) -> Part:
    """The points of a distribution whose log |S| is normal."""
    log_weakest, log_strongest = log_limits(cuts)
    low = lax.stop_gradient(jnp.clip(mean - _DEVIATIONS * sd, log_weakest, log_strongest))
    high = lax.stop_gradient(jnp.clip(mean + _DEVIATIONS * sd, log_weakest, log_strongest))
    log_magnitudes, weights = gauss_rule(low, high, _FAMILY_PANELS, cuts)
    masses = weights * norm.pdf(log_magnitudes, mean, sd)
    return with_tails(log_magnitudes, masses, below=ndtr((low - mean) / sd), above=ndtr((mean - high) / sd))


register_pytree(Gamma)
register_pytree(Exponential)
register_pytree(Lognormal)


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class Density(Distribution):
    """The density `function` of −S, written with `jax.numpy`. It is differentiable in all that it closes over.

    It must integrate to 1 over all magnitudes, and be smooth except at the fixed magnitudes in `breaks`.

    Magnitudes are those of S = 2·N0·s. The integral is checked when the distribution is first used.

    Returns:
        A `Distribution`, for the `S=` of `expected_sfs`.

    Example:
        >>> uniform = Density(lambda magnitude: (magnitude < 50) / 50, breaks=[50])
        >>> round(float(uniform.mean), 6)
        -25.0
    """

    function: Callable[[Array], Scalar]
    breaks: Sequence[float] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"Density takes a function of the magnitude of S, not {self.function!r}.")
        if any(known(value) is None or not 0 <= value < np.inf for value in self.breaks):
            raise ValueError(f"Density: breaks must be fixed, finite magnitudes of 0 or more, not {self.breaks}.")

    def _parts(self, cuts: Cuts) -> list[Part]:
        cuts += tuple(float(value) for value in self.breaks if value > 0)
        low, high = log_limits(cuts)
        log_magnitudes, weights = gauss_rule(low, high, _USER_PANELS, cuts)

        # The function is evaluated once, at the points and at a pair of probes at each end.
        probes = np.array([low, low - _PROBE_STEP, high, high + _PROBE_STEP])
        magnitudes = jnp.exp(jnp.concatenate([probes, log_magnitudes]))
        density_in_log = magnitudes * tabulate("A density", self.function, magnitudes)
        at_low, below_low, at_high, above_high = density_in_log[: len(probes)]
        part = with_tails(
            log_magnitudes,
            masses=weights * density_in_log[len(probes) :],
            below=_power_law_tail(at_low, below_low),
            above=_power_law_tail(at_high, above_high),
        )

        total = part.masses.sum()
        trust = nan_unless(
            (abs(total - 1) < _MASS_TOLERANCE) & (density_in_log.min() >= 0),
            f"Density: the function must be 0 or more, and integrate to 1 over magnitudes from 0 to infinity, but "
            f"its integral is {known(total)}. Normalise it, list its jumps and any narrow peak's ends in breaks=, "
            "and put mass at 0 or at infinity in a Mixture, as Neutral or Lethal.",
        )
        return [Part(part.magnitudes, trust * part.masses / total)]


def _power_law_tail(at_end: Array, beyond: Array) -> Array:
    """The mass beyond an end of the range, if the density goes on as the power law that it follows there.

    The arguments are the density in log |S| at the end, and `_PROBE_STEP` beyond it. Unless it falls, the mass is 0.
    """
    falls = (beyond > _NEGLIGIBLE_DENSITY) & (beyond < at_end)
    # Where it does not fall, a harmless ratio keeps the derivatives finite.
    ratio = jnp.where(falls, at_end, 2.0) / jnp.where(falls, beyond, 1.0)
    decay_rate = jnp.log(ratio) / _PROBE_STEP
    return jnp.where(falls, at_end / decay_rate, 0.0)
