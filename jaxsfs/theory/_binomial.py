"""Binomial probabilities that can be differentiated at every chance, 0 and 1 included."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln


def binomial(successes: Any, trials: Any, chance: Any, log_choose: Any = None) -> Array:
    """The probability of so many successes, or NaN for a chance outside [0, 1].

    `log_choose` is `log_binomial_coefficient(successes, trials)`, for a caller that already has it.
    """
    if log_choose is None:
        log_choose = log_binomial_coefficient(successes, trials)
    failures = trials - successes
    is_random = (chance > 0) & (chance < 1)
    safe_chance = jnp.where(is_random, chance, 0.5)
    mass = jnp.exp(log_choose + successes * jnp.log(safe_chance) + failures * jnp.log1p(-safe_chance))

    # At a chance of 0 or 1 the logarithms fail. There the mass is written to first order in the chance of the rare
    # outcome. That chance is exactly 0, but its terms carry the slope.
    is_success_rare = chance < 0.5
    rare_chance = jnp.where(is_success_rare, chance, 1 - chance)
    rare_outcomes = jnp.where(is_success_rare, successes, failures)
    chance_of_one = trials * rare_chance
    first_order = jnp.where(rare_outcomes == 1, chance_of_one, 0.0)
    first_order = jnp.where(rare_outcomes == 0, 1 - chance_of_one, first_order)
    return jnp.where(is_random, mass, jnp.where(rare_chance == 0, first_order, jnp.nan))


def log_binomial_coefficient(successes: Any, trials: Any) -> Array:
    """The logarithm of C(trials, successes), which is −∞ for more successes than trials."""
    is_possible = successes <= trials
    failures = jnp.where(is_possible, trials - successes, 0)
    log_choose = gammaln(trials + 1.0) - gammaln(successes + 1.0) - gammaln(failures + 1.0)
    return jnp.where(is_possible, log_choose, -jnp.inf)
