"""Distributions under which a mutation may have another S in one population than in the rest.

Each population alone still has the plain distribution, so the mean, the masses and a spectrum of one population are
that distribution's. The two forms are those of Huang et al. (2021).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._history import register_pytree
from .._values import Scalar
from ._continuous import Lognormal
from ._distribution import Distribution, ParameterRule
from ._quadrature import Cuts, Elsewhere, Part, log_limits

_DEVIATES = np.linspace(-6, 6, 97)
"""The trapezoid rule over these integrates a smooth function of a standard normal."""
_LEAST_VARIANCE = 1e-10
"""This keeps the slope finite at a correlation of 1."""


@dataclass(frozen=True, eq=False)
class Redrawn(Distribution):
    """A `share` of mutations draws a second S from the same harmful `distribution`, for one `population`.

    That population and its descendants have the second S. By default it is the last one that is sampled.

    Returns:
        A `Distribution` of S = 2·N0·s, for the `S=` of `expected_sfs`.

    Example:
        >>> from jaxsfs.dfe import Gamma
        >>> float(Redrawn(Gamma(0.2, 500.0), share=0.1, population="CEU").mean)
        -100.0
    """

    distribution: Distribution
    share: Scalar
    population: str | None = field(default=None, metadata={"static": True})

    def __post_init__(self) -> None:
        if not isinstance(self.distribution, Distribution):
            raise ValueError(f"Redrawn takes a distribution, such as Gamma(0.2, 500.0), not {self.distribution!r}.")
        super().__post_init__()

    def _rules(self) -> Iterator[ParameterRule]:
        yield ParameterRule("share", self.share, lambda share: (share >= 0) & (share <= 1), "from 0 to 1")

    def _trust(self) -> Array:
        return super()._trust() * self.distribution._trust()

    def _mean(self) -> Array:
        return self.distribution._mean()

    def _parts(self, cuts: Cuts) -> list[Part]:
        parts = self.distribution._parts(cuts)
        if any(part.sign > 0 or part.elsewhere for part in parts):
            raise ValueError("Redrawn takes a distribution of harmful S that is the same in every population.")
        second_draw = Elsewhere(
            magnitudes=jnp.concatenate([part.magnitudes for part in parts])[None],
            shares=jnp.concatenate([part.masses for part in parts]),
            population=self.population,
        )
        share = jnp.asarray(self.share, float)
        kept = [replace(part, masses=(1 - share) * part.masses) for part in parts]
        redrawn = [replace(part, masses=share * part.masses, elsewhere=second_draw) for part in parts]
        return kept + redrawn


@dataclass(frozen=True, eq=False)
class Correlated(Distribution):
    """A `Lognormal` whose log |S| in one `population` and in the rest are jointly normal, with this `correlation`.

    That population's descendants have its S. By default it is the last one that is sampled.

    Returns:
        A `Distribution` of S = 2·N0·s, for the `S=` of `expected_sfs`.

    Example:
        >>> from jaxsfs.dfe import Lognormal
        >>> round(float(Correlated(Lognormal(0.0, 2.0), correlation=0.9).mean), 3)
        -7.389
    """

    distribution: Lognormal
    correlation: Scalar
    population: str | None = field(default=None, metadata={"static": True})

    def __post_init__(self) -> None:
        if not isinstance(self.distribution, Lognormal):
            raise ValueError(
                f"Correlated takes a Lognormal, not {self.distribution!r}. For another family use Redrawn."
            )
        super().__post_init__()

    def _rules(self) -> Iterator[ParameterRule]:
        yield ParameterRule("correlation", self.correlation, lambda value: abs(value) <= 1, "from −1 to 1")

    def _trust(self) -> Array:
        return super()._trust() * self.distribution._trust()

    def _mean(self) -> Array:
        return self.distribution._mean()

    def _parts(self, cuts: Cuts) -> list[Part]:
        (part,) = self.distribution._parts(cuts)
        mean, sd = self.distribution.mean_log, self.distribution.sd_log
        # Given the first log |S|, the second is normal.
        means = mean + self.correlation * (jnp.log(part.magnitudes) - mean)
        spread = sd * jnp.sqrt(1 - self.correlation**2 + _LEAST_VARIANCE)
        logs = jnp.clip(means[:, None] + spread * _DEVIATES, *log_limits(cuts))
        densities = np.exp(-(_DEVIATES**2) / 2)
        second = Elsewhere(jnp.exp(logs), jnp.asarray(densities / densities.sum()), self.population)
        return [replace(part, elsewhere=second)]


register_pytree(Redrawn)
register_pytree(Correlated)
