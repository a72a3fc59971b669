"""The base of every distribution of S.

A subclass gives its weighted points in `_parts`, and the conditions on its parameters in `_rules`. The mean, the mass
in bins, the rates of substitution and the expected spectrum are all sums over those points.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._values import require, require_scalar, require_x64
from ._fixation import Dominance, Substitutions, substitutions
from ._quadrature import Cuts, Part

USUAL_EDGES = (-math.inf, -100.0, -10.0, -1.0, 0.0, 1.0, math.inf)
_LOWEST_FINITE_S = -1e300
"""A lethal's S of −∞ is raised to this, so that it lies above an edge at −∞."""


class ParameterRule(NamedTuple):
    """A condition on a parameter. Breaking it raises an error where the value is known, and gives NaN where traced."""

    name: str
    value: Any
    holds: Callable[[Any], Any]
    description: str
    """The words that follow "must be" in the error."""
    is_scalar: bool = True


class Distribution(ABC):
    """The base of the distributions in `jaxsfs.dfe`. Each is a pytree. For one of your own, use `Density`.

    Returns:
        Nothing by itself, being abstract. Its subclasses give distributions of S = 2·N0·s among new mutations.

    Example:
        >>> from jaxsfs.dfe import Gamma
        >>> isinstance(Gamma(0.2, 500.0), Distribution)
        True
    """

    def __post_init__(self) -> None:
        for rule in self._rules():
            check = require_scalar if rule.is_scalar else require
            check(f"{type(self).__name__}: {rule.name}", rule.value, rule.holds, rule.description)

    @property
    def mean(self) -> Array:
        """The mean of S, which is negative where harm prevails, and −∞ with a lethal share.

        Returns:
            A scalar, in the units of S = 2·N0·s.

        Example:
            >>> from jaxsfs.dfe import Gamma
            >>> float(Gamma(2.0, 3.0).mean)
            -6.0
        """
        require_x64()
        return self._mean() * self._trust()

    def mass(self, edges: Sequence[float] = USUAL_EDGES) -> Array:
        """The share of mutations with S above each edge and up to the next.

        The default edges are −∞, −100, −10, −1, 0, 1 and ∞. Lethals count in a bin that starts at −∞.

        Returns:
            A share for each bin, so one fewer than `edges`, which are signed values of S = 2·N0·s.

        Example:
            >>> from jaxsfs.dfe import Points
            >>> Points([3, 30], [0.25, 0.75]).mass([-100, -10, 0]).tolist()
            [0.75, 0.25]
        """
        require_x64()
        bounds = np.array(edges, float)
        if bounds.ndim != 1 or len(bounds) < 2 or not np.all(bounds[1:] > bounds[:-1]):
            raise ValueError(f"edges must be two or more rising values of S, such as {USUAL_EDGES}, not {edges}.")
        magnitudes = {abs(edge) for edge in bounds.tolist()}
        cuts = tuple(sorted(magnitudes - {0.0, math.inf}))

        shares = jnp.zeros(len(bounds) - 1)
        for part in self._parts(cuts):
            S = jnp.maximum(part.sign * part.magnitudes, _LOWEST_FINITE_S)[:, None]
            is_in_bin = (bounds[:-1] < S) & (bounds[1:] >= S)
            shares += part.masses @ is_in_bin
        return shares * self._trust()

    def substitutions(self, h: Dominance = 0.5) -> Substitutions:
        """`omega_a`, `omega_na` and `alpha` over a long time at the ancestral size, for the dominance `h`.

        Returns:
            A named pair of rates, each over the rate at neutral sites. `omega_a` is that of beneficial mutations
            and `omega_na` that of the rest. Its `alpha` is the share of substitutions that are adaptive.

        Example:
            >>> from jaxsfs.dfe import Points
            >>> rates = Points([0, 100], [0.25, 0.75]).substitutions()  # only the neutral quarter ever fixes
            >>> float(rates.omega_na), float(rates.alpha)
            (0.25, 0.0)
        """
        require_x64()
        rates = substitutions(self._parts(cuts=()), h)
        trust = self._trust()
        return Substitutions(omega_a=rates.omega_a * trust, omega_na=rates.omega_na * trust)

    @abstractmethod
    def _parts(self, cuts: Cuts) -> list[Part]:
        """The distribution as weighted points. No point stands for mass on both sides of a magnitude in `cuts`."""

    def _rules(self) -> Iterator[ParameterRule]:
        """The conditions on the parameters."""
        return iter(())

    def _trust(self) -> Any:
        """A factor for any result: 1, or NaN if a traced parameter breaks its rule."""
        rules = list(self._rules())
        is_traced = any(isinstance(rule.value, jax.core.Tracer) for rule in rules)
        # Known values are checked in NumPy, which compiles nothing.
        xp = jnp if is_traced else np
        verdicts = []
        for rule in rules:
            verdicts.append(xp.all(rule.holds(xp.asarray(rule.value))))
        return xp.where(xp.all(xp.array(verdicts)), 1.0, np.nan)

    def _mean(self) -> Array:
        """The mean of S over the points. A subclass that has a closed form overrides this."""
        mean = jnp.zeros(())
        for part in self._parts(cuts=()):
            mean += part.sign * part.masses @ part.magnitudes
        return mean
