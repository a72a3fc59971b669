"""A distribution as weighted points, and the quadrature that places them.

Every integral over a distribution of S is a weighted sum over its points. A density is given its points by a composite
Gauss–Legendre rule in log |S|, since its mass may be spread over many orders of magnitude.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_WEAKEST = 1e-12
STRONGEST = 1e18
"""No sample tells a weaker |S| than `_WEAKEST` from 0, or a stronger one than this from a lethal."""
_LARGEST_LOG = 600
"""A larger log |S| is lowered to this, short of where its exponential would overflow."""

Cuts = tuple[float, ...]
"""Magnitudes of S at which a panel must end, because the integrand jumps there."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Elsewhere:
    """The harmful S that the points of a `Part` have in one `population` and its descendants, if they have another.

    Each point is divided in `shares` among a row of `magnitudes`. One row may serve all the points.
    """

    magnitudes: Array
    shares: Array
    population: str | None = field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Part:
    """One part of a distribution, as `masses` at the points S = `sign` · `magnitudes`.

    `kind` is "spread" if the points stand for a density. Otherwise they are exact, and it is "points", "neutral" or
    "lethal".
    """

    magnitudes: Array
    masses: Array
    kind: str = field(default="spread", metadata={"static": True})
    sign: int = field(default=-1, metadata={"static": True})
    elsewhere: Elsewhere | None = None


def log_limits(cuts: Cuts) -> tuple[float, float]:
    """The range of log |S| outside which mass may be lumped together. It holds all the cuts."""
    weakest = min((_WEAKEST, *cuts))
    strongest = max((STRONGEST, *cuts))
    return np.log(weakest), np.log(strongest)


def gauss_rule(low: Any, high: Any, panels: int, cuts: Cuts) -> tuple[Array, Array]:
    """Points and weights in log |S| from `low` to `high`, in equal panels that are split again at the cuts."""
    edges = low + (high - low) * np.linspace(0, 1, panels + 1)
    if cuts:
        # A cut outside the range makes an empty panel, so the number of points never depends on a traced value.
        edges = jnp.sort(jnp.concatenate([edges, jnp.clip(np.log(cuts), low, high)]))
    half_widths = jnp.diff(edges)[:, None] / 2
    points = edges[:-1, None] + half_widths * (1 + _NODES)
    weights = half_widths * _WEIGHTS
    return points.ravel(), weights.ravel()


def with_tails(log_magnitudes: Array, masses: Array, below: Any, above: Any) -> Part:
    """The part with these points, and the masses `below` and `above` them, each lumped one e-fold beyond its end."""
    log_magnitudes = jnp.concatenate([log_magnitudes[:1] - 1, log_magnitudes, log_magnitudes[-1:] + 1])
    return Part(
        magnitudes=jnp.exp(jnp.minimum(log_magnitudes, _LARGEST_LOG)),
        masses=jnp.concatenate([jnp.atleast_1d(below), masses, jnp.atleast_1d(above)]),
    )
