"""What every distribution of S can do."""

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


class Rule(NamedTuple):
    """A condition on a parameter. It raises an error where the value is known, and gives NaN where it is traced."""

    name: str
    value: Any
    holds: Callable[[Any], Any]
    what: str
    is_scalar: bool = True


def share_rules(shares: Any) -> Iterator[Rule]:
    yield Rule("shares", shares, lambda v: v >= 0, "0 or more each", is_scalar=False)
    yield Rule("shares", shares, lambda v: abs(v.sum() - 1) < 1e-6, "numbers that sum to 1", is_scalar=False)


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
        for name, value, holds, what, is_scalar in self._rules():
            (require_scalar if is_scalar else require)(f"{type(self).__name__}: {name}", value, holds, what)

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
        cuts = tuple(sorted({abs(edge) for edge in bounds.tolist()} - {0.0, math.inf}))
        total = jnp.zeros(len(bounds) - 1)
        for part in self._parts(cuts):
            S = jnp.maximum(part.sign * part.magnitudes, -1e300)[:, None]
            total += part.masses @ ((bounds[:-1] < S) & (bounds[1:] >= S))
        return total * self._trust()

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
        return Substitutions(*(rate * self._trust() for rate in substitutions(self._parts(()), h)))

    def _trust(self) -> Any:
        """1, or NaN if a traced parameter is out of range. It is in NumPy, which compiles nothing, unless one is."""
        rules = list(self._rules())
        module = jnp if any(isinstance(rule.value, jax.core.Tracer) for rule in rules) else np
        holding = [module.all(rule.holds(module.asarray(rule.value))) for rule in rules]
        return module.where(module.all(module.array(holding)), 1.0, np.nan)

    def _rules(self) -> Iterator[Rule]:
        return iter(())

    def _mean(self) -> Array:
        return sum((part.sign * part.masses @ part.magnitudes for part in self._parts(())), jnp.zeros(()))

    @abstractmethod
    def _parts(self, cuts: Cuts) -> list[Part]:
        """Weighted points, of which none stands for mass on both sides of a magnitude in `cuts`."""
