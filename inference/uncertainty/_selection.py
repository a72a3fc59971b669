"""What follows from a class's selection: the mean of S, its mass in each bin, and the rates of substitution.

Rates of substitution are relative to that of neutral sites. The distribution of S predicts ω_na, the rate by neutral
and harmful mutations; ω_a, that by beneficial ones; and α = ω_a / (ω_a + ω_na). Counts of fixed differences give the
whole rate ω, and so a second estimate that needs no beneficial part in the model: ω_a = ω − ω_na and α = 1 − ω_na / ω.
"""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsfs.dfe import Distribution
from jaxsfs.dfe._fixation import substitutions
from jaxsfs.dfe._quadrature import Part

from ..likelihood._bins import MassBins, bin_of, in_a_population
from ..likelihood._forward import Forward
from ..models._selection import Change

# The share of mutations that are at least as strong as the mean. It is no result, but tells if the mean is one.
AS_STRONG_AS_THE_MEAN = "as strong as the mean"
# The rows that follow from counts of fixed differences.
OF_DIVERGENCE = ("omega", "omega_a_divergence", "alpha_divergence")
# The ω_na of a single S. It has no row, but the rows from divergence need it.
_UNREPORTED_OMEGA_NA = ":omega_na"


def is_share(name: str) -> bool:
    """Whether the summary of that name lies between 0 and 1."""
    _, quantity = in_a_population(name)
    return name in ("omega_na", "alpha") or bin_of(quantity) is not None


@jax.jit(static_argnums=1)
def summaries(forward: Forward, bins: tuple[MassBins, ...], values: Mapping[str, Array]) -> dict[str, Array]:
    """The summaries of a class by name, for each entry of the arrays in `values`."""
    # JAX would sort the keys of a plain dict.
    return lax.map(lambda parameters: OrderedDict(_summaries_at(forward, bins, parameters)), values)


def _summaries_at(forward: Forward, bins: tuple[MassBins, ...], values: Mapping[str, Any]) -> dict[str, Array]:
    assert forward.selection
    S = forward.selection(values)
    changes_through_time = isinstance(S, Change) or callable(S)
    if changes_through_time:
        return {}
    if not isinstance(S, Distribution):
        rates = substitutions([Part(jnp.atleast_1d(S), jnp.ones(1), sign=1)], forward.h(values))
        return {_UNREPORTED_OMEGA_NA: rates.omega_na}

    parts = S._parts(())
    rates = S.substitutions(forward.h(values))
    mean = S.mean
    has_beneficial = any(part.sign > 0 for part in parts)
    by_name = {"mean": mean}
    for set_of_bins in bins:
        by_name |= set_of_bins.masses(S, values["theta"], has_beneficial)
    by_name["omega_na"] = rates.omega_na
    if has_beneficial:
        by_name["omega_a"] = rates.omega_a
        by_name["alpha"] = rates.alpha
    # The margin lets a point mass count as being as strong as its own mean, whatever the rounding.
    as_strong = [part.masses @ (part.magnitudes >= 0.999 * jnp.abs(mean)) for part in parts]
    by_name[AS_STRONG_AS_THE_MEAN] = jnp.array(as_strong).sum()
    return by_name


def with_divergence(by_name: Mapping[str, np.ndarray], omega: np.ndarray | None) -> dict[str, np.ndarray]:
    """The summaries to report, with those that follow from the observed rate of substitution if there is one."""
    reported = dict(by_name)
    omega_na = reported.pop(_UNREPORTED_OMEGA_NA, reported.get("omega_na"))
    if omega is not None and omega_na is not None:
        reported["omega"] = omega
        reported["omega_a_divergence"] = omega - omega_na
        reported["alpha_divergence"] = 1 - omega_na / omega
    return reported
