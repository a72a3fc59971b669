"""Distributions of S that are given as shares: of bins, of point masses, or of other distributions.

`Neutral`, `Lethal` and `Beneficial` are here too, since they are what a `Mixture` is usually made of.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._history import register_pytree
from .._values import Scalar
from ._distribution import Distribution, ParameterRule
from ._quadrature import Cuts, Part, gauss_rule

_PANELS_PER_BIN = 24
_LEFT_OUT_OF_A_BIN = 1e-14
"""The share that is left out at the bottom of a bin, so that one which starts at 0 has a finite range in log |S|."""
_SUM_TOLERANCE = 1e-6


def _as_vector(name: str, values: Any) -> Any:
    """The values as one array. It is NumPy's unless one of them is JAX's, so 64 bits are kept whatever JAX's mode."""
    try:
        xp = jnp if any(isinstance(value, Array) for value in values) else np
        vector = xp.asarray(values, dtype=float)
    except (TypeError, ValueError):
        vector = None
    if vector is None or vector.ndim != 1 or len(vector) == 0:
        raise ValueError(f"{name} must be a list of one or more numbers, not {values!r}.")
    return vector


def _magnitudes_rule(name: str, magnitudes: Any) -> ParameterRule:
    description = "finite magnitudes of 0 or more (for a positive S, wrap the distribution in Beneficial)"
    return ParameterRule(name, magnitudes, lambda values: values >= 0, description, is_scalar=False)


def _share_rules(shares: Any) -> Iterator[ParameterRule]:
    def sum_to_one(values: Any) -> Any:
        return abs(values.sum() - 1) < _SUM_TOLERANCE

    yield ParameterRule("shares", shares, lambda values: values >= 0, "0 or more each", is_scalar=False)
    yield ParameterRule("shares", shares, sum_to_one, "numbers that sum to 1", is_scalar=False)


@dataclass(frozen=True, init=False, eq=False)
class Bins(Distribution):
    """−S is uniform between each two `edges`, which hold `shares` of the mutations.

    `edges` rise, and are magnitudes of S = 2·N0·s. `shares` are one fewer, and sum to 1.

    Returns:
        A `Distribution`, for the `S=` of `expected_sfs`.

    Example:
        >>> float(Bins(edges=[0, 2, 10], shares=[0.5, 0.5]).mean)
        -3.5
    """

    edges: Array
    shares: Array

    def __init__(self, edges: Sequence[Scalar] | Array, shares: Sequence[Scalar] | Array) -> None:
        object.__setattr__(self, "edges", _as_vector("Bins: edges", edges))
        object.__setattr__(self, "shares", _as_vector("Bins: shares", shares))
        if len(self.edges) != len(self.shares) + 1:
            raise ValueError(f"Bins: {len(self.shares)} shares need one more edge, not {len(self.edges)} edges.")
        self.__post_init__()

    def _rules(self) -> Iterator[ParameterRule]:
        def rise(edges: Any) -> Any:
            return (edges[1:] > edges[:-1]).all()

        yield _magnitudes_rule("edges", self.edges)
        yield ParameterRule("edges", self.edges, rise, "rising", is_scalar=False)
        yield from _share_rules(self.shares)

    def _mean(self) -> Array:
        return -jnp.dot(self.shares, self.edges[1:] + self.edges[:-1]) / 2

    def _parts(self, cuts: Cuts) -> list[Part]:
        return [_bin_points(self.edges, self.shares, cuts)]


@jax.jit(static_argnums=2)
def _bin_points(edges: Array, shares: Array, cuts: Cuts) -> Part:
    """The points of all the bins, each of which has a Gauss rule of its own."""

    def points_of_one_bin(low: Array, high: Array, share: Array) -> tuple[Array, Array]:
        width = high - low
        log_low = jnp.log(low + _LEFT_OUT_OF_A_BIN * width)
        log_magnitudes, weights = gauss_rule(log_low, jnp.log(high), _PANELS_PER_BIN, cuts)
        magnitudes = jnp.exp(log_magnitudes)
        # A density that is uniform in |S| is proportional to |S| in log |S|.
        return magnitudes, share * weights * magnitudes / width

    magnitudes, masses = jax.vmap(points_of_one_bin)(edges[:-1], edges[1:], shares)
    return Part(magnitudes.ravel(), masses.ravel())


@dataclass(frozen=True, init=False, eq=False)
class Points(Distribution):
    """−S is one of `magnitudes`, which hold `shares` of the mutations.

    `magnitudes` are those of S = 2·N0·s, and `shares` sum to 1.

    Returns:
        A `Distribution`, for the `S=` of `expected_sfs`.

    Example:
        >>> float(Points(magnitudes=[0, 100], shares=[0.25, 0.75]).mean)
        -75.0
    """

    magnitudes: Array
    shares: Array

    def __init__(self, magnitudes: Sequence[Scalar] | Array, shares: Sequence[Scalar] | Array) -> None:
        object.__setattr__(self, "magnitudes", _as_vector("Points: magnitudes", magnitudes))
        object.__setattr__(self, "shares", _as_vector("Points: shares", shares))
        if len(self.magnitudes) != len(self.shares):
            raise ValueError(f"Points: there are {len(self.magnitudes)} magnitudes but {len(self.shares)} shares.")
        self.__post_init__()

    def _rules(self) -> Iterator[ParameterRule]:
        yield _magnitudes_rule("magnitudes", self.magnitudes)
        yield from _share_rules(self.shares)

    def _parts(self, cuts: Cuts) -> list[Part]:
        return [Part(jnp.asarray(self.magnitudes), jnp.asarray(self.shares), kind="points")]


@dataclass(frozen=True)
class Neutral(Distribution):
    """S = 0, for a share of a `Mixture`.

    Returns:
        A `Distribution` with all its mass at 0.

    Example:
        >>> float(Neutral().mean)
        0.0
    """

    def _parts(self, cuts: Cuts) -> list[Part]:
        return [Part(magnitudes=jnp.zeros(1), masses=jnp.ones(1), kind="neutral")]


@dataclass(frozen=True)
class Lethal(Distribution):
    """Mutations too harmful ever to be seen, for a share of a `Mixture`.

    Returns:
        A `Distribution` with all its mass at S = −∞. It adds no site to a spectrum.

    Example:
        >>> float(Lethal().mean)
        -inf
    """

    def _parts(self, cuts: Cuts) -> list[Part]:
        return [Part(magnitudes=jnp.full(1, jnp.inf), masses=jnp.ones(1), kind="lethal")]


@dataclass(frozen=True, eq=False)
class Beneficial(Distribution):
    """`distribution`, taken as that of a positive S.

    Returns:
        A `Distribution` with the same magnitudes of S = 2·N0·s, and the opposite sign.

    Example:
        >>> from jaxsfs.dfe import Exponential
        >>> float(Beneficial(Exponential(2.0)).mean)
        2.0
    """

    distribution: Distribution

    def __post_init__(self) -> None:
        if not isinstance(self.distribution, Distribution):
            raise ValueError(f"Beneficial takes a distribution, such as Exponential(2.0), not {self.distribution!r}.")
        if _has_lethal_or_beneficial(self.distribution):
            raise ValueError("Beneficial cannot hold a Lethal or a Beneficial. Put them side by side in a Mixture.")

    def _trust(self) -> Array:
        return self.distribution._trust()

    def _mean(self) -> Array:
        return -self.distribution._mean()

    def _parts(self, cuts: Cuts) -> list[Part]:
        return [replace(part, sign=1) for part in self.distribution._parts(cuts)]


def _has_lethal_or_beneficial(distribution: Distribution) -> bool:
    if isinstance(distribution, Mixture):
        return any(_has_lethal_or_beneficial(component) for component in distribution.components)
    return isinstance(distribution, Lethal | Beneficial)


@dataclass(frozen=True, init=False, eq=False)
class Mixture(Distribution):
    """Pairs of a share of the new mutations and their distribution of S = 2·N0·s. The shares sum to 1.

    Returns:
        A `Distribution`, for the `S=` of `expected_sfs`.

    Example:
        >>> from jaxsfs.dfe import Gamma, Neutral
        >>> float(Mixture([(0.75, Gamma(0.2, 500.0)), (0.25, Neutral())]).mean)
        -75.0
    """

    shares: Array
    components: tuple[Distribution, ...]

    def __init__(self, pairs: Iterable[tuple[Scalar, Distribution]]) -> None:
        usage = (
            "Mixture takes pairs of a share and a distribution, as in "
            "Mixture([(0.9, Gamma(0.2, 500.0)), (0.1, Neutral())])."
        )
        try:
            shares, components = zip(*pairs, strict=True)
        except (TypeError, ValueError):
            raise ValueError(usage) from None
        if not all(isinstance(component, Distribution) for component in components):
            raise ValueError(usage)
        object.__setattr__(self, "shares", _as_vector("Mixture: shares", shares))
        object.__setattr__(self, "components", components)
        self.__post_init__()

    def _rules(self) -> Iterator[ParameterRule]:
        return _share_rules(self.shares)

    def _trust(self) -> Array:
        of_components = jnp.array([component._trust() for component in self.components])
        return super()._trust() * of_components.prod()

    def _mean(self) -> Array:
        means = jnp.array([component._mean() for component in self.components])
        # A lethal share of 0 adds nothing, where 0 · ∞ would be NaN.
        is_absent_lethal = jnp.isinf(means) & (self.shares == 0)
        return self.shares @ jnp.where(is_absent_lethal, 0.0, means)

    def _parts(self, cuts: Cuts) -> list[Part]:
        parts = []
        for share, component in zip(self.shares, self.components, strict=True):
            for part in component._parts(cuts):
                parts.append(replace(part, masses=share * part.masses))
        return parts


register_pytree(Bins)
register_pytree(Points)
register_pytree(Neutral)
register_pytree(Lethal)
register_pytree(Beneficial)
register_pytree(Mixture)
