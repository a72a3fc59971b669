"""A split, a pulse or an admixture, in which a child's axis is made from those of its sources.

The child's frequency is y = Σ_j share_j·x_j, over its sources j. On each source's axis the density is replaced by point
masses with the same moments. The new moments are then the sum, over those masses, of b_k(y) times the basis of each
source that lives on.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import _basis as basis
from ._basis import apply_along, broadcast_along


class Mixing(NamedTuple):
    """The axes of a mixing's sources, their lengths after it or 0 if they are gone, and the length of the child's."""

    source_axes: tuple[int, ...]
    source_lengths: tuple[int, ...]
    child_length: int

    def kept_axes(self, ndim: int) -> list[int]:
        gone = [axis for axis, length in zip(self.source_axes, self.source_lengths, strict=True) if not length]
        return [axis for axis in range(ndim) if axis not in gone]

    def moments(self, masses: Array, frequencies: Any) -> Array:
        """From the masses at the sources' nodes, and the child's frequency at each, the moments with the child last."""
        axes = list(range(masses.ndim))
        child_axis = masses.ndim
        kept_axes = self.kept_axes(masses.ndim)
        of_the_child = basis.values_at(frequencies, self.child_length)
        moments = jnp.einsum(masses, axes, of_the_child, [*self.source_axes, child_axis], [*kept_axes, child_axis])
        for axis, length in zip(self.source_axes, self.source_lengths, strict=True):
            if length:
                nodes = basis.lobatto_rule(masses.shape[axis]).nodes
                moments = apply_along(basis.values_at(nodes, length).T, moments, kept_axes.index(axis))
        return moments


def mixed(mixing: Mixing, state: Array, shares: list[Any]) -> Array:
    """The moments once the child has been made of these shares of its sources."""
    rules = [basis.lobatto_rule(state.shape[axis]) for axis in mixing.source_axes]
    masses = state
    for axis, rule in zip(mixing.source_axes, rules, strict=True):
        masses = apply_along(rule.to_weights, masses, axis)
    if len(rules) == 1:
        # A lone source has the share 1. Leaving that out keeps the child's basis a constant of the program.
        return mixing.moments(masses, rules[0].nodes)
    return _mixed_moments(mixing, masses, _mixed_frequencies([rule.nodes for rule in rules], shares))


def _mixed_frequencies(source_nodes: list[np.ndarray], shares: list[Any]) -> Any:
    """The child's frequency at every combination of its sources' nodes, with an axis for each source."""
    total_share = sum(shares)
    frequencies: Any = 0.0
    for axis, (nodes, share) in enumerate(zip(source_nodes, shares, strict=True)):
        frequencies += broadcast_along(jnp.asarray(nodes) * share / total_share, axis, len(shares))
    return frequencies


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _mixed_moments(mixing: Mixing, masses: Array, frequencies: Array) -> Array:
    return mixing.moments(masses, frequencies)


@_mixed_moments.defjvp
def _mixed_moments_jvp(
    mixing: Mixing, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Moving a mass by dy changes b_k(y) by b_k′(y)·dy, and b_k′ is a sum of the b_j. So the basis needs no tangent."""
    (masses, frequencies), (mass_changes, frequency_changes) = primals, tangents
    in_order_of_axes = frequency_changes.transpose(np.argsort(mixing.source_axes))
    other_axes = [axis for axis in range(masses.ndim) if axis not in mixing.source_axes]
    moves = masses * jnp.expand_dims(in_order_of_axes, other_axes)
    moments_of = jax.vmap(partial(mixing.moments, frequencies=frequencies))
    of_the_masses, of_the_moves = moments_of(jnp.stack([mass_changes, moves]))
    change = of_the_masses + basis.differentiate(of_the_moves, of_the_moves.ndim - 1)
    return mixing.moments(masses, frequencies), change
