"""Binomial sampling."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln


def binomial(successes: Any, trials: Any, chance: Any, log_choose: Any = None) -> Array:
    """The probability mass, with finite derivatives at a chance of 0 or 1. `log_choose` saves computing it."""
    if log_choose is None:
        log_choose = log_binomial_coefficient(successes, trials)
    is_random = (chance > 0) & (chance < 1)
    safe = jnp.where(is_random, chance, 0.5)
    mass = jnp.exp(log_choose + successes * jnp.log(safe) + (trials - successes) * jnp.log1p(-safe))
    # At a chance of 0 or 1 the outcome is certain. The term in `doubt` is zero there, but carries the slope.
    doubt, misses = (jnp.where(chance < 0.5, x, end - x) for x, end in ((chance, 1), (successes, trials)))
    certain = (misses == 0) * (1 - trials * doubt) + (misses == 1) * trials * doubt
    return jnp.where(is_random, mass, jnp.where(doubt == 0, certain, jnp.nan))


def log_binomial_coefficient(successes: Any, trials: Any) -> Array:
    """Minus infinity for more successes than trials."""
    possible = successes <= trials
    failures = jnp.where(possible, trials - successes, 0)
    return jnp.where(possible, gammaln(trials + 1.0) - gammaln(successes + 1.0) - gammaln(failures + 1.0), -jnp.inf)
