"""The joint spectrum of a demography at one level of resolution, and its derivatives.

The state is an array of moments with an axis for each population (`_basis`). It begins as the root's equilibrium, and
is carried forward through the demography one move at a time:

- An epoch advances it by the moment equations (`_system`). Drift alone has a closed form. With migration, constant
  sizes take a Chebyshev series (`_series`). Changing sizes and selection (`_selection`) take steps (`_stepping`).
- A split, a pulse or an admixture makes the child's axis from those of its sources (`_mixing`).
- After each move, the modes and the populations that the sample no longer needs are dropped (`_resolution`).

At the end, one matrix on each axis turns the moments into the expected counts of a sample.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._demography import Demography, Samples
from ..._steps import Admix, Mix, Move, Split, Step, Stretch, Wait, moves_of
from .._neutral import exprel, mean_linear_survival, mean_survival
from .._primitives import LinearMap
from .._refinement import STATIC
from . import _basis as basis
from . import _series as series
from . import _stepping as stepping
from ._basis import apply_along, broadcast_along
from ._few_numbers import by_few_numbers
from ._limits import is_in_range
from ._mixing import Mixing, mixed
from ._resolution import AxisLengths, JointResolution, axis_lengths, resolution_at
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


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _JointMoments:
    """The moments of the joint density, with the population that each axis belongs to."""

    values: Array
    names: tuple[str, ...] = field(metadata=STATIC)


@jax.jit(static_argnums=(1, 2, 3))
def solve(diffusion: JointDiffusion, samples: Samples, level: int, reversible: bool = False) -> Array:
    """The expected spectrum at θ = 1 and one level of resolution, with 0 in its two monomorphic corners.

    Its error is not checked. It is NaN for numbers out of range, or past the level's cap on work. It has forward
    derivatives, or reverse ones if `reversible`; `spectrum` has both.
    """
    demography, selection = diffusion
    root = demography._root
    moves = list(moves_of(root, demography._steps))
    resolution = resolution_at(level, moves, dict(samples))
    lengths = axis_lengths(moves, dict(samples), resolution, is_selected=selection is not None)
    carry = partial(_through_moves, selection=selection, resolution=resolution, reversible=reversible)

    def after(steps: Sequence[Step]) -> _JointMoments:
        equilibrium = _equilibrium(lengths[0].living[root], selection[root] if selection else None)
        return carry(_JointMoments(equilibrium, (root,)), list(moves_of(root, steps)), lengths)

    early_steps = _before_the_last_founding(demography) if selection is None and not reversible else ()
    if early_steps:
        # Few numbers bear on the moments so far, so a Jacobian need not carry all its columns through those epochs.
        early_moves = len(list(moves_of(root, early_steps)))
        moments = carry(by_few_numbers(after, early_steps), moves[early_moves:], lengths[early_moves:])
    else:
        moments = after(demography._steps)
    return _sample(moments, samples) * jnp.where(is_in_range(demography), 1.0, np.nan)


def _before_the_last_founding(demography: Demography) -> tuple[Step, ...]:
    """The steps before the last split or admixture, or none if they have no migration, and so cost little."""
    foundings = [k for k, step in enumerate(demography._steps) if isinstance(step, Split | Admix)]
    steps = tuple(demography._steps[: max(foundings, default=0)])
    has_migration = any(isinstance(step, Wait) and step.routes for step in steps)
    return steps if has_migration else ()


def _through_moves(
    moments: _JointMoments,
    moves: Sequence[Move],
    lengths: Sequence[AxisLengths],
    selection: dict[str, Selection] | None,
    resolution: JointResolution,
    reversible: bool,
) -> _JointMoments:
    """The moments after these moves. `lengths` begins with those of the axes before the first."""
    for _, alike in itertools.groupby(zip(moves, lengths, lengths[1:], strict=False), key=_form_of):
        repeated_moves, befores, afters = zip(*alike, strict=True)
        move, before, after = repeated_moves[0], befores[0], afters[-1]
        if isinstance(move, Stretch) and before.living:
            moments = _through_epochs(moments, repeated_moves, before, selection, resolution, reversible)
        elif isinstance(move, Mix) and move.child in after.living:
            moments = _mix(moments, move, after.by_name)
        moments = _trim(moments, after.by_name)
    return moments


def _form_of(move_and_lengths: tuple[Move, AxisLengths, AxisLengths]) -> object:
    """A key that is equal for epochs with migration that differ only in their numbers. Any other move is unique."""
    move, before, _ = move_and_lengths
    if not isinstance(move, Stretch) or not move.migration:
        return object()
    return set(move.starts), set(move.ends), set(move.migration), set(move.linear), move.is_isolated is None, before


def _through_epochs(
    moments: _JointMoments,
    epochs: Sequence[Stretch],
    lengths: AxisLengths,
    selection: dict[str, Selection] | None,
    resolution: JointResolution,
    reversible: bool,
) -> _JointMoments:
    """The moments after some epochs of one form. Those are a loop, and so are compiled only once."""
    living = [name for name in moments.names if name in lengths.living and name in epochs[0].starts]
    axis_of = {name: moments.names.index(name) for name in living}

    def through_one(state: Array, epoch: tuple[JointSystem, Any]) -> tuple[Array, None]:
        system, is_isolated = epoch
        selected = None
        if selection is not None:
            selected = SelectedSystem.of(system, {axis: selection[name] for name, axis in axis_of.items()}, state.shape)
        advance = partial(_advance, system, selected, resolution=resolution, reversible=reversible)
        if is_isolated is None:
            return advance(state), None
        return lax.cond(is_isolated > 0, partial(_advance_by_drift_alone, system), advance, state), None

    systems = [(JointSystem.of(epoch, axis_of), epoch.is_isolated) for epoch in epochs]
    if len(systems) == 1:
        state, _ = through_one(moments.values, systems[0])
    else:
        stacked = jax.tree.map(lambda *numbers: jnp.stack(numbers), *systems)
        state, _ = lax.scan(through_one, moments.values, stacked)
    return replace(moments, values=state)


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
    """The moments after a split, pulse or admixture, with the child last. `lengths` gives the new axes'."""
    # In a pulse the child is one of its own sources, and its new axis replaces the old.
    mixing = Mixing(
        source_axes=tuple(moments.names.index(source) for source in move.shares),
        source_lengths=tuple(lengths.get(source, 0) if source != move.child else 0 for source in move.shares),
        child_length=lengths[move.child],
    )
    kept_names = [moments.names[axis] for axis in mixing.kept_axes(len(moments.names))]
    return _JointMoments(mixed(mixing, moments.values, list(move.shares.values())), (*kept_names, move.child))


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
    return _JointMoments(moments.values[tuple(index)], tuple(kept_names))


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
