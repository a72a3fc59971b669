"""Dominance, and how fast selected mutations are substituted relative to neutral ones.

The rate is Kimura's probability of fixation for a new mutation, over the neutral one, in a population of size N0:

    1 / ∫ exp(−2S·(2h·x + (1 − 2h)·x²)) dx,    from x = 0 to 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._values import Scalar, known, tabulate
from ..engines._neutral import exprel
from ._quadrature import Part

Dominance = Scalar | Callable[[Array], Scalar]
"""The coefficient h, as a number or as a function of S."""

# The trapezoid rule in logit x resolves the thin layer at either end, however strong selection is.
_LOGIT_SPACING = 0.25
_LOGITS = np.arange(-60, 30, _LOGIT_SPACING)

_STRONG_BENEFIT = 20
"""Above this S, the additive rate is 2S to the last digit."""
_STRONG_ADDITIVE_HARM = -150
_STRONG_HARM = -1e6
"""A lower S is raised to one of these two. Its rate is nil either way, and its derivatives stay finite."""


class Substitutions(NamedTuple):
    """What `Distribution.substitutions` returns.

    Returns:
        A named pair of rates of substitution, each over the rate at neutral sites. `omega_a` is that of beneficial
        mutations, and `omega_na` that of the rest.

    Example:
        >>> Substitutions(omega_a=0.125, omega_na=0.375).omega_a
        0.125
    """

    omega_a: Array
    omega_na: Array

    @property
    def alpha(self) -> Array:
        """The share of substitutions that are adaptive.

        Returns:
            `omega_a` over the sum of both rates.

        Example:
            >>> Substitutions(omega_a=0.125, omega_na=0.375).alpha
            0.25
        """
        return self.omega_a / (self.omega_a + self.omega_na)


def is_additive(h: Dominance) -> bool:
    """Whether h is ½, and has no derivative to be taken."""
    if callable(h) or isinstance(h, jax.core.Tracer):
        return False
    return bool(known(h) == 0.5)


def dominance_at(h: Dominance, S: Array | np.ndarray) -> Array:
    """The value of h at each S."""
    if callable(h):
        return tabulate("h(S)", h, S)
    return jnp.broadcast_to(jnp.asarray(h, float), S.shape)


def substitutions(parts: list[Part], h: Dominance) -> Substitutions:
    """The rates of substitution, summed over the points of a distribution."""
    adaptive = jnp.zeros(())
    non_adaptive = jnp.zeros(())
    for part in parts:
        if part.kind == "lethal":
            continue
        S = part.sign * part.magnitudes
        rates = part.masses * _fixation_rate(S, h)
        adaptive += jnp.where(S > 0, rates, 0.0).sum()
        non_adaptive += jnp.where(S > 0, 0.0, rates).sum()
    return Substitutions(omega_a=adaptive, omega_na=non_adaptive)


def _fixation_rate(S: Array, h: Dominance) -> Array:
    if is_additive(h):
        return _additive_fixation_rate(S)
    return _integrated_fixation_rate(S, dominance_at(h, S))


@jax.jit
def _additive_fixation_rate(S: Array) -> Array:
    """The closed form for h = ½, which is 2S / (1 − exp(−2S))."""
    moderate = jnp.clip(S, _STRONG_ADDITIVE_HARM, _STRONG_BENEFIT)
    return jnp.where(S > _STRONG_BENEFIT, 2 * S, 1 / exprel(-2 * moderate))


@jax.jit
def _integrated_fixation_rate(S: Array, h: Array) -> Array:
    """Kimura's integral for any h. It is summed in logarithms, since the integrand may overflow."""
    x = 1 / (1 + np.exp(-_LOGITS))
    weights = _LOGIT_SPACING * x / (1 + np.exp(_LOGITS))  # dx = x(1 − x)·d(logit x)
    S = jnp.maximum(S, _STRONG_HARM)[:, None]
    h = h[:, None]
    exponent = -2 * S * (2 * h * x + (1 - 2 * h) * x**2)
    return jnp.exp(-jax.nn.logsumexp(exponent + np.log(weights), axis=1))
