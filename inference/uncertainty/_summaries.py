"""What follows from a class's selection: its mean, its mass in each bin, and its rates of substitution."""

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

from ..likelihood._bins import Bins, bin_of
from ..likelihood._forward import Forward
from ..models._selection import Change

# The share of mutations that are at least as strong as the mean. It is no result, but tells if the mean is one.
AS_STRONG = "as strong as the mean"
# The rows that follow from counts of fixed differences.
OF_DIVERGENCE = ("omega", "omega_a_divergence", "alpha_divergence")


def is_share(name: str) -> bool:
    return name in ("omega_na", "alpha") or bin_of(name) is not None


def _summaries(forward: Forward, bins: tuple[Bins, ...], values: Mapping[str, Any]) -> dict[str, Array]:
    assert forward.selection
    S = forward.selection(values)
    if isinstance(S, Change) or callable(S):
        return {}
    if not isinstance(S, Distribution):
        rates = substitutions([Part(jnp.atleast_1d(S), jnp.ones(1), sign=1)], forward.h(values))
        return {":omega_na": rates.omega_na}
    parts, rates, mean = S._parts(()), S.substitutions(forward.h(values)), S.mean
    is_beneficial = any(part.sign > 0 for part in parts)
    found = {"mean": mean}
    for own in bins:
        found |= own.masses(S, values["theta"], is_beneficial)
    found["omega_na"] = rates.omega_na
    if is_beneficial:
        found |= {"omega_a": rates.omega_a, "alpha": rates.alpha}
    as_strong = [part.masses @ (part.magnitudes >= 0.999 * jnp.abs(mean)) for part in parts]
    return found | {AS_STRONG: jnp.array(as_strong).sum()}


@jax.jit(static_argnums=(0, 1))
def summaries(forward: Forward, bins: tuple[Bins, ...], values: Mapping[str, Array]) -> dict[str, Array]:
    """For each entry of the arrays in `values`."""
    return lax.map(lambda row: OrderedDict(_summaries(forward, bins, row)), values)


def with_divergence(found: dict[str, np.ndarray], omega: np.ndarray | None) -> dict[str, np.ndarray]:
    """Add what the observed rate of substitution tells."""
    omega_na = found.pop(":omega_na", found.get("omega_na"))
    if omega is None or omega_na is None:
        return found
    return found | dict(zip(OF_DIVERGENCE, (omega, omega - omega_na, 1 - omega_na / omega), strict=True))
