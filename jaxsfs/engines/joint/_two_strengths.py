"""The engine for a distribution under which one population has another S than the rest.

Its table has a spectrum for each pair of nodes. It is interpolated on each axis as `_density` does on one, except that
a spectrum levels off as either S grows, since the other populations keep their alleles.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._by_population import inherited
from ...dfe._quadrature import STRONGEST, Part
from .._density import DensityEngine
from .._refinement import STATIC
from . import LEVELS_FOR_TWO_STRENGTHS, JointEngine


def population_that_differs(parts: list[Part], engine: JointEngine) -> str:
    """The one that the parts name, or else the last that is sampled."""
    last_sampled, _ = engine.samples[-1]
    name, *others = {part.elsewhere.population or last_sampled for part in parts if part.elsewhere}
    if others:
        raise ValueError(f"Only one population can have an S of its own, not both {name!r} and {others[0]!r}.")
    if name == engine.demography._root:
        raise ValueError(f"The root, {name!r}, cannot have another S than the rest. Name a population that is founded.")
    return name


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TwoStrengthsEngine(DensityEngine):
    """The spectrum when `population` and its descendants have the S that the parts have `elsewhere`."""

    inner: JointEngine
    population: str = field(default="", metadata=STATIC)

    @property
    def tolerances(self) -> Mapping[int, float]:
        tolerances = self.inner.tolerances
        return {level: tolerances[level] for level in tolerances if level < LEVELS_FOR_TWO_STRENGTHS}

    def inner_table(self, level: int) -> Array:
        """The spectra, with two last axes: for the node of the other populations, and for that of this one."""
        demography = self.inner.demography
        S = jnp.asarray(-self.nodes[level].magnitudes)
        h = self.dominances[level]
        # Which node of a pair each population takes.
        sides = inherited("S", {demography._root: 0, self.population: 1}, demography)

        def values_at(pair: Array) -> Array:
            node_of = {name: pair[side] for name, side in sides.items()}
            by_population = jax.tree.map(lambda node: S[node], node_of)
            dominance = jax.tree.map(lambda node: h[node], node_of) if np.ndim(h) else h
            return replace(self.inner, S=by_population, h=dominance).solve(level).values

        pairs = np.indices((len(S), len(S))).reshape(2, -1).T
        return jnp.moveaxis(lax.map(values_at, pairs), 0, -1).reshape(*self.shape, len(S), len(S))

    def integrate(self, level: int, table: Any) -> Array:
        nodes = self.nodes[level]

        def interpolation(magnitudes: Array) -> Array:
            flat = nodes.interpolation(jnp.minimum(magnitudes.ravel(), STRONGEST), is_harmful=False)
            return flat.reshape(*magnitudes.shape, -1)

        weights = jnp.zeros(table.shape[-2:])
        for part in self.parts:
            if part.elsewhere is None:
                weights += jnp.diag(nodes.weights(part.magnitudes, part.masses, is_harmful=True))
            else:
                of_the_rest = part.masses[:, None] * interpolation(part.magnitudes)
                of_this = part.elsewhere.shares @ interpolation(part.elsewhere.magnitudes)
                weights += of_the_rest.T @ jnp.broadcast_to(of_this, of_the_rest.shape)
        return jnp.tensordot(table, weights, axes=2)
