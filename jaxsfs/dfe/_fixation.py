"""How fast mutations are substituted, relative to neutral ones."""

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

_SPACING = 0.25
_LOGITS = np.arange(-60, 30, _SPACING)


class Substitutions(NamedTuple):
    """Rates of substitution by beneficial mutations and by the rest, over that of neutral sites."""

    omega_a: Array
    omega_na: Array

    @property
    def alpha(self) -> Array:
        """The share of substitutions that are adaptive."""
        return self.omega_a / (self.omega_a + self.omega_na)


def is_additive(h: Dominance) -> bool:
    """Whether h is ½, and has no derivative to be taken."""
    return not callable(h) and not isinstance(h, jax.core.Tracer) and bool(known(h) == 0.5)


def dominance_at(h: Dominance, S: Array | np.ndarray) -> Array:
    return tabulate("h(S)", h, S) if callable(h) else jnp.broadcast_to(jnp.asarray(h, float), S.shape)


def substitutions(parts: list[Part], h: Dominance) -> Substitutions:
    rates = {1: jnp.zeros(()), -1: jnp.zeros(())}
    for part in parts:
        if part.kind != "lethal":
            S = part.sign * part.magnitudes
            rate = part.masses * (_additive_rate(S) if is_additive(h) else _rate(S, dominance_at(h, S)))
            rates[1] += jnp.where(S > 0, rate, 0.0).sum()
            rates[-1] += jnp.where(S > 0, 0.0, rate).sum()
    return Substitutions(rates[1], rates[-1])


@jax.jit
def _additive_rate(S: Array) -> Array:
    """2S / (1 − exp(−2S))."""
    return jnp.where(S > 20, 2 * S, 1 / exprel(-2 * jnp.clip(S, -150, 20)))


@jax.jit
def _rate(S: Array, h: Array) -> Array:
    """Kimura's 1 / ∫ exp(−2S (2hx + (1 − 2h) x²)) dx, by the trapezoid rule in logit x."""
    x, S, h = 1 / (1 + np.exp(-_LOGITS)), jnp.maximum(S, -1e6)[:, None], h[:, None]
    exponent = -2 * S * (2 * h * x + (1 - 2 * h) * x**2)
    return jnp.exp(-jax.nn.logsumexp(exponent + np.log(_SPACING * x / (1 + np.exp(_LOGITS))), axis=1))
