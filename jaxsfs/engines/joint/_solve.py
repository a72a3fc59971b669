"""A demography's spectrum at one resolution, move by move."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._demography import SHARES_TOLERANCE, Demography, Samples
from ..._history import LONGEST_HISTORY, SIZES
from ..._steps import Mix, Stretch, moves_of
from .._neutral import exprel, mean_linear_survival, mean_survival
from . import _basis as basis
from . import _series as series
from ._basis import along, laid_on
from ._both_ways import LinearMap
from ._mixing import mix
from ._plan import Sizes, stages_of
from ._resolution import RESOLUTIONS, Resolution
from ._system import LinearAxes, System, on_edge, selection_matrix

_Layout = tuple[Any, Samples, int]
"""The structure of a problem, its samples and a level."""


class Problem(NamedTuple):
    demography: Demography
    selection: tuple[Array, Array] | None
    """S, and S·(2h − 1)."""


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def spectrum(problem: Problem, samples: Samples, level: int) -> Array:
    """At θ = 1, with 0 in the two corners. It has derivatives in both modes."""
    return solve(problem, samples, level, False)


def tangent(problem: Problem, change: Problem, samples: Samples, level: int) -> Array:
    """The change in the spectrum."""
    point, vector = (jnp.stack(jax.tree.leaves(numbers)) for numbers in (problem, change))
    layout = jax.tree.structure(problem), samples, level
    shape = tuple(n + 1 for _, n in samples)
    return LinearMap(partial(_push, layout), partial(_pull, layout), shape)(point, vector)


@jax.jit(static_argnums=0)
def _push(layout: _Layout, point: Array, vector: Array) -> Array:
    return jax.jvp(partial(_solve_at, layout, False), (point,), (vector,))[1]


@jax.jit(static_argnums=0)
def _pull(layout: _Layout, point: Array, cotangent: Array) -> Array:
    return jax.vjp(partial(_solve_at, layout, True), point)[1](cotangent)[0]


def _solve_at(layout: _Layout, reversible: bool, point: Array) -> Array:
    structure, samples, level = layout
    return solve(structure.unflatten(point), samples, level, reversible)


@spectrum.defjvp
def _spectrum_jvp(samples: Samples, level: int, problems: Any, changes: Any) -> tuple[Array, Array]:
    return spectrum(problems[0], samples, level), tangent(problems[0], changes[0], samples, level)


@jax.jit(static_argnums=(1, 2, 3))
def solve(problem: Problem, samples: Samples, level: int, reversible: bool) -> Array:
    demography, selection = problem
    moves, resolution = list(moves_of(demography._root, demography._steps)), RESOLUTIONS[level]
    stages = stages_of(moves, dict(samples), resolution, selection is not None)
    names = [demography._root]
    state = _equilibrium(stages[0].living[demography._root], selection)
    for move, before, after in zip(moves, stages[:-1], stages[1:], strict=True):
        if isinstance(move, Stretch) and before.living:
            living = {name: axis for axis, name in enumerate(names) if name in before.living}
            state = _advance(_system(move, living, selection), state, resolution, reversible)
        elif isinstance(move, Mix) and move.child in after.living:
            state, names = mix(state, names, move, after.sizes)
        state, names = _trim(state, names, after.sizes)
    for axis, name in enumerate(names):
        state = along(basis.sampling_matrix(dict(samples)[name], state.shape[axis]), state, axis)
    counts = state.transpose([names.index(name) for name, _ in samples]).ravel()
    counts = jnp.pad(counts[1:-1], 1).reshape([n + 1 for _, n in samples])
    return counts * jnp.where(is_in_range(demography), 1.0, np.nan)


def is_in_range(demography: Demography) -> Any:
    moves = list(moves_of(demography._root, demography._steps))
    stretches = [move for move in moves if isinstance(move, Stretch)]
    mixes = [list(move.shares.values()) for move in moves if isinstance(move, Mix)]
    sizes = [size for move in stretches for size in (*move.starts.values(), *move.ends.values())]
    bounds = [(size, *SIZES) for size in sizes]
    bounds += [(number, 0, math.inf) for move in stretches for number in (move.duration, *move.migration.values())]
    bounds += [(sum(move.duration for move in stretches), 0, LONGEST_HISTORY)]
    bounds += [(share, 0, 1) for shares in mixes for share in shares]
    bounds += [(sum(shares), 1 - SHARES_TOLERANCE, 1 + SHARES_TOLERANCE) for shares in mixes]
    is_within: Any = True
    for number, least, most in bounds:
        is_within &= (number >= least) & (number <= most)
    return is_within


def _equilibrium(size: int, selection: tuple[Array, Array] | None) -> Array:
    """The moments of the root. The first is infinite and the second counts fixed sites, and no entry needs either."""
    rates = basis.decay_rates(size)[2:]
    if selection is None:
        return jnp.asarray(np.append([0.0, 1.0], 0.5 / rates))
    operator = np.eye(size - 2) - selection_matrix(selection, size)[2:, 2:] / rates[:, None]
    moments = jnp.linalg.solve(operator, 0.5 / rates)
    # This choice keeps the second as small as the others, and with it the rounding.
    return jnp.concatenate([jnp.zeros(1), moments[:1], moments])


def _system(move: Stretch, axes: dict[str, int], selection: tuple[Array, Array] | None) -> System:
    duration = move.duration
    return System(
        duration,
        {axis: duration / move.starts[name] for name, axis in axes.items()},
        {axis: jnp.log(move.ends[name] / move.starts[name]) for name, axis in axes.items() if name in move.ends},
        {(axes[source], axes[to]): duration * rate for (source, to), rate in move.migration.items() if to in axes},
        jax.tree.map(lambda strength: duration * strength, selection),
        LinearAxes(axis for name, axis in axes.items() if name in move.linear),
    )


def _advance(system: System, state: Array, resolution: Resolution, reversible: bool) -> Array:
    if not system.migration and system.selection is None:
        return _drift(system, state)
    if not system.log_growths:
        return series.advance(system, state, resolution, reversible)
    # Only now, so that constant sizes never wait for diffrax to load.
    from . import _stepping as stepping

    return stepping.advance(system, state, resolution, reversible)


def _drift(system: System, state: Array) -> Array:
    """Without transport each moment decays by itself, as in the one-population engine."""
    arisen: Any = 0.0
    for axis in system.paces:
        decay = system.pace(axis, 1.0) * basis.decay_rates(state.shape[axis])
        if (growth := system.log_growths.get(axis)) is None:
            lasting, survival = jnp.exp(-decay), exprel(-decay)
        elif axis in system.linear:
            lasting, survival = jnp.exp(-decay / exprel(-growth)), mean_linear_survival(decay, growth)
        else:
            lasting, survival = jnp.exp(-decay * exprel(growth)), mean_survival(decay, growth[None])
        state *= laid_on(axis, lasting, state.ndim)
        arisen += on_edge(axis, system.duration / 2 * survival, state.shape)
    return state + arisen


def _trim(state: Array, names: list[str], sizes: Sizes) -> tuple[Array, list[str]]:
    """Drop the modes that are no longer needed. Since b_0 = 1, index 0 sums over a population."""
    kept = tuple(slice(sizes[name]) if name in sizes else 0 for name in names)
    return state[kept], [name for name in names if name in sizes]
