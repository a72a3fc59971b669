"""The joint spectrum of a demography at one level of resolution, and its derivatives.

The state is an array of moments with an axis for each population (`_basis`). It begins as the root's equilibrium, and
is carried forward through the demography one move at a time:

- An epoch advances it by the moment equations (`_system`). Drift alone has a closed form. With migration, constant
  sizes take a Chebyshev series (`_series`). Changing sizes and selection (`_selection`) take steps (`_stepping`).
- A split, a pulse or an admixture makes the child's axis from those of its sources.
- After each move, the modes and the populations that the sample no longer needs are dropped (`_resolution`).

At the end, one matrix on each axis turns the moments into the expected counts of a sample.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._demography import Demography, Samples
from ..._steps import Mix, Stretch, moves_of
from .._neutral import exprel, mean_linear_survival, mean_survival
from .._primitives import LinearMap
from . import _basis as basis
from . import _series as series
from ._basis import apply_along, broadcast_along
from ._limits import is_in_range
from ._resolution import JointResolution, axis_lengths, resolution_at
from ._selection import SelectedSystem, Selection
from ._system import JointSystem, new_alleles


class JointDiffusion(NamedTuple):
    """The forces on an allele's frequencies in several populations. Every number in it may be traced."""

    demography: Demography
    selection: dict[str, Selection] | None
    """For every population."""

    @classmethod
    def of(cls, demography: Demography, S: Any = None, h: Any = 0.5) -> "JointDiffusion":
        """S and h are each one number, or a dict with one for every population.

        Every number is made a float64, so that an int or a NumPy value costs no new compilation.
        """

        def in_population(value: Any, name: str) -> Any:
            return value[name] if isinstance(value, dict) else value

        selection = None
        if S is not None:
            names = demography.populations
            selection = {name: Selection(in_population(S, name), in_population(h, name)) for name in names}
        return jax.tree.map(_as_float64, cls(demography, selection))


def _as_float64(number: Any) -> Any:
    if isinstance(number, Array):
        return jnp.asarray(number, np.float64)
    return np.float64(number)


# The spectrum


class _JointMoments(NamedTuple):
    """The moments of the joint density, with the population that each axis belongs to."""

    values: Array
    names: list[str]


@jax.jit(static_argnums=(1, 2, 3))
def solve(diffusion: JointDiffusion, samples: Samples, level: int, reversible: bool = False) -> Array:
    """The expected spectrum at θ = 1 and one level of resolution, with 0 in its two monomorphic corners.

    Its error is not checked. It is NaN for numbers out of range, or past the level's cap on work. It has forward
    derivatives, or reverse ones if `reversible`; `spectrum` has both.
    """
    demography, selection = diffusion
    resolution = resolution_at(level)
    root = demography._root
    moves = list(moves_of(root, demography._steps))
    lengths = axis_lengths(moves, dict(samples), resolution, is_selected=selection is not None)

    moments = _JointMoments(_equilibrium(lengths[0].living[root], selection[root] if selection else None), [root])
    for move, before, after in zip(moves, lengths[:-1], lengths[1:], strict=True):
        if isinstance(move, Stretch) and before.living:
            axis_of = {
                name: axis for axis, name in enumerate(moments.names) if name in before.living and name in move.starts
            }
            system = JointSystem.of(move, axis_of)
            selected = None
            if selection is not None:
                by_axis = {axis: selection[name] for name, axis in axis_of.items()}
                selected = SelectedSystem.of(system, by_axis, moments.values.shape)
            moments = moments._replace(values=_advance(system, selected, moments.values, resolution, reversible))
        elif isinstance(move, Mix) and move.child in after.living:
            moments = _mix(moments, move, after.by_name)
        moments = _trim(moments, after.by_name)

    return _sample(moments, samples) * jnp.where(is_in_range(demography), 1.0, np.nan)


def _equilibrium(size: int, selection: Selection | None) -> Array:
    """The moments of a population of size 1 at equilibrium.

    The moment u_0 is infinite, and u_1 counts the fixed sites, which build up without end. No polymorphic entry
    depends on either, so any values will do for them.
    """
    if selection is None:
        return jnp.asarray(np.append([0.0, 1.0], 0.5 / basis.decay_rates(size)[2:]))
    moments = selection.equilibrium(size)
    # Taking u_1 = u_2 keeps it as small as the others, and with it the rounding.
    return jnp.concatenate([jnp.zeros(1), moments[:1], moments])


def _advance(
    system: JointSystem, selected: SelectedSystem | None, state: Array, resolution: JointResolution, reversible: bool
) -> Array:
    """The moments at the end of an epoch, by the cheapest method that suits it."""
    if selected is None and not system.migration:
        return _advance_by_drift_alone(system, state)
    if selected is None and not system.log_growths:
        return series.advance(system, state, resolution, reversible)
    # Imported here, so that neutral, constant epochs never wait for diffrax to load.
    from . import _stepping as stepping

    return stepping.advance(system, selected, state, resolution, reversible)


def _advance_by_drift_alone(system: JointSystem, state: Array) -> Array:
    """The moments at the end of an epoch with no migration or selection, in which each decays by itself.

    A share exp(−λ_k·∫ dt/ρ) of each moment lasts through the epoch. New alleles arise at a steady rate, and what lasts
    of them is the mean of that share over the times at which they arise.
    """
    arisen: Any = 0.0
    for axis in system.axes:
        # The exponent that the whole epoch would have at its final size.
        decay = system.drift(axis, 1.0) * basis.decay_rates(state.shape[axis])
        log_growth = system.log_growths.get(axis)
        if log_growth is None:
            old_survival = jnp.exp(-decay)
            new_survival = exprel(-decay)
        elif axis in system.linear_axes:
            old_survival = jnp.exp(-decay / exprel(-log_growth))
            new_survival = mean_linear_survival(decay, log_growth)
        else:
            old_survival = jnp.exp(-decay * exprel(log_growth))
            new_survival = mean_survival(decay, log_growth[None])
        state *= broadcast_along(old_survival, axis, state.ndim)
        arisen += new_alleles(system.duration / 2 * new_survival, axis, state.shape)
    return state + arisen


def _mix(moments: _JointMoments, move: Mix, lengths: dict[str, int]) -> _JointMoments:
    """The moments after a split, pulse or admixture, with the child on the last axis. `lengths` gives the new axes'.

    The child's frequency is y = Σ_j share_j·x_j, over its sources j. On each source's axis the density is replaced by
    point masses with the same moments. The new moments are then the sum, over those masses, of b_k(y) times the basis
    of each source that lives on. That sum is one `einsum`.
    """
    state, names = moments
    # For einsum, an axis of modes is labelled by its number, and the child's and the axes of nodes come after those.
    child_label = state.ndim
    state_labels = list(range(state.ndim))
    kept_axes = list(range(state.ndim))
    node_labels: list[int] = []
    source_nodes = []
    factors = []
    for source in move.shares:
        axis = names.index(source)
        rule = basis.lobatto_rule(state.shape[axis])
        state = apply_along(rule.to_weights, state, axis)
        node_label = child_label + 1 + len(node_labels)
        state_labels[axis] = node_label
        node_labels.append(node_label)
        source_nodes.append(rule.nodes)
        # In a pulse the child is one of its own sources, and its new axis replaces the old.
        if source in lengths and source != move.child:
            factors += [basis.values_at(rule.nodes, lengths[source]), [node_label, axis]]
        else:
            kept_axes.remove(axis)

    frequencies = _mixed_frequencies(source_nodes, list(move.shares.values()))
    factors += [basis.values_at(frequencies, lengths[move.child]), [*node_labels, child_label]]
    mixed = jnp.einsum(state, state_labels, *factors, [*kept_axes, child_label])
    kept_names = [names[axis] for axis in kept_axes]
    return _JointMoments(mixed, [*kept_names, move.child])


def _mixed_frequencies(source_nodes: list[np.ndarray], shares: list[Any]) -> Any:
    """The child's frequency at every combination of its sources' nodes, with an axis for each source."""
    if len(shares) == 1:
        # A lone source has the share 1. Leaving that out keeps the child's basis a constant of the program.
        return source_nodes[0]
    total_share = sum(shares)
    frequencies: Any = 0.0
    for axis, (nodes, share) in enumerate(zip(source_nodes, shares, strict=True)):
        frequencies += broadcast_along(jnp.asarray(nodes) * share / total_share, axis, len(shares))
    return frequencies


def _trim(moments: _JointMoments, lengths: dict[str, int]) -> _JointMoments:
    """Cut each axis to its length, and sum over the populations that have none."""
    index: list[slice | int] = []
    kept_names = []
    for name in moments.names:
        if name in lengths:
            index.append(slice(lengths[name]))
            kept_names.append(name)
        else:
            # Since b_0 = 1, mode 0 is the integral over that population's frequency.
            index.append(0)
    return _JointMoments(moments.values[tuple(index)], kept_names)


def _sample(moments: _JointMoments, samples: Samples) -> Array:
    """The expected counts in a sample, with the axes in the order of `samples`, and 0 in the monomorphic corners."""
    sample_sizes = dict(samples)
    counts = moments.values
    for axis, name in enumerate(moments.names):
        matrix = basis.sampling_matrix(sample_sizes[name], counts.shape[axis])
        counts = apply_along(matrix, counts, axis)
    counts = counts.transpose([moments.names.index(name) for name in sample_sizes])
    polymorphic = counts.ravel()[1:-1]
    return jnp.pad(polymorphic, 1).reshape(counts.shape)


# Its derivatives
#
# The numbers of terms and of steps follow the traced values, and reverse mode cannot pass through a plain loop of such
# a length. So the tangent of a solve is a `LinearMap` with two programs: plain loops apply it, and checkpointed loops
# apply its transpose.


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def spectrum(diffusion: JointDiffusion, samples: Samples, level: int) -> Array:
    """The spectrum of `solve`, with derivatives in both forward and reverse mode."""
    return solve(diffusion, samples, level, False)


@spectrum.defjvp
def _spectrum_jvp(
    samples: Samples, level: int, primals: tuple[JointDiffusion], tangents: tuple[JointDiffusion]
) -> tuple[Array, Array]:
    (diffusion,), (change,) = primals, tangents
    return spectrum(diffusion, samples, level), tangent(diffusion, change, samples, level)


def tangent(diffusion: JointDiffusion, change: JointDiffusion, samples: Samples, level: int) -> Array:
    """The derivative of the spectrum along `change`, which holds a change for each number of `diffusion`."""
    function = _SpectrumOfVector(jax.tree.structure(diffusion), samples, level)
    jacobian = LinearMap(
        apply=partial(_jacobian_times, function),
        transposed=partial(_transposed_jacobian_times, function),
        shape=tuple(n + 1 for _, n in samples),
    )
    point = jnp.stack(jax.tree.leaves(diffusion))
    direction = jnp.stack(jax.tree.leaves(change))
    return jacobian(point, direction)


class _SpectrumOfVector(NamedTuple):
    """`solve` as a function of one vector, which holds the numbers of a `JointDiffusion`. It is hashable, for `jit`."""

    structure: Any
    samples: Samples
    level: int

    def at(self, numbers: Array, reversible: bool) -> Array:
        return solve(self.structure.unflatten(numbers), self.samples, self.level, reversible)


@jax.jit(static_argnums=0)
def _jacobian_times(function: _SpectrumOfVector, point: Array, direction: Array) -> Array:
    _, derivative = jax.jvp(partial(function.at, reversible=False), (point,), (direction,))
    return derivative


@jax.jit(static_argnums=0)
def _transposed_jacobian_times(function: _SpectrumOfVector, point: Array, cotangent: Array) -> Array:
    _, pull_back = jax.vjp(partial(function.at, reversible=True), point)
    (gradient,) = pull_back(cotangent)
    return gradient
