"""The spectrum of a continuous distribution of S, at the cheapest resolution that the one before it confirms.

Each resolution is about ten times as exact as the last, or better, in space, in time and in S. So the
difference between two is the error of the coarser, and overstates that of the finer.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

from .._history import Timeline
from .._values import as_float, known
from ..dfe._fixation import Dominance, dominance_at, is_additive
from ..dfe._quadrature import Part
from ._compiling import quickly_compiled
from ._entries import spectrum_from_anchors, worst_error
from ._grid import Grid
from ._lanes import if_any
from ._schedule import Layout
from ._strengths import Strengths
from ._table import LANES_AT_ONCE, ByMoments, InClosedForm, OnAGrid, Stepping

# Beyond this, the layer of a harmful allele that the sample could still see nears the grid's first node.
_LARGEST_SIZE = 1e9
# The moments need rows in proportion to √n, and beyond this a grid is faster.
_LARGEST_SAMPLE_FOR_MOMENTS = 3000


class Resolution(NamedTuple):
    way: OnAGrid | ByMoments | InClosedForm
    strengths: Strengths
    is_in_pieces: bool = False

    def S(self, signs: tuple[int, ...]) -> np.ndarray:
        """Spare columns of 0 fill the last of those that are solved at once."""
        S = np.concatenate([sign * self.strengths.nodes for sign in signs])
        return np.pad(S, (0, -len(S) % LANES_AT_ONCE))

    def table(self, timeline: Timeline, h: Any, signs: tuple[int, ...], layout: Layout) -> Any:
        """A column for each of `S(signs)`. Many distributions can share it."""
        S = self.S(signs)
        if not (self.is_in_pieces and isinstance(self.way, OnAGrid)):
            return self.way.table(timeline, S, h, layout)
        # A gradient reserves memory for every resolution. Past 32 MB it is mapped afresh at each call, which
        # doubles the time.
        solve = jax.checkpoint(lambda own: self.way.table(timeline, own[0], own[1], layout), prevent_cse=False)
        shape = -1, self.way.lanes(timeline, len(S), layout)
        tables = lax.map(solve, (S.reshape(shape), jnp.broadcast_to(h, S.shape).reshape(shape)))
        return checkpoint_name(tables.swapaxes(0, 1).reshape(-1, len(S)), "table")

    def means(self, table: Any, parts: list[Part], signs: tuple[int, ...], n: int) -> Array:
        """The mean of g at the anchors of a sample of n."""
        weights: dict[int, Any] = dict.fromkeys(signs, 0.0)
        for part in parts:
            sign = part.sign if part.sign in signs else signs[0]
            weights[sign] += self.strengths.weights(part.magnitudes, part.masses, harmful=sign < 0)
        masses, sampling = jnp.hstack(list(weights.values())), self.way.sampling_matrix(n)
        table = table[:, : len(masses)]
        return (sampling @ table) @ masses if isinstance(table, np.ndarray) else sampling @ (table @ masses)


_STEPPINGS = Stepping(4, 14), Stepping(7, 18), Stepping(14, 32), Stepping(28, 48)
_STRENGTHS = (
    Strengths(0.1, 1e5, 0.54),
    Strengths(0.05, 1e6, 0.42),
    Strengths(0.02, 1e7, 0.24),
    Strengths(0.01, 1e8, 0.19),
)
_GRIDS = Grid(0.3, 1.6, 1, 4), Grid(0.4, 2.2, 1.2, 4), Grid(0.8, 3.5, 4, 5), Grid(1.3, 6, 10, 5)
ON_GRIDS = tuple(map(Resolution, map(OnAGrid, _GRIDS, _STEPPINGS), _STRENGTHS, (False, False, True, True)))
_BY_MOMENTS = (
    Resolution(ByMoments(4.3, 32, 12, _STEPPINGS[0]), _STRENGTHS[0]),
    Resolution(ByMoments(6.2, 60, 15, _STEPPINGS[1]), _STRENGTHS[1]),
    *ON_GRIDS[2:],
)
# A small sample tells few strong S apart.
_SMALL_SAMPLE = 200
_OF_A_SMALL_SAMPLE = _BY_MOMENTS[0]._replace(strengths=Strengths(0.2, 5200, 0.54)), *_BY_MOMENTS[1:]
_IN_CLOSED_FORM = (Resolution(InClosedForm(_GRIDS[3]), _STRENGTHS[2]),)
# For each resolution but the first, how far it may lie from the one before.
_TOLERANCES = {"default": (5e-4, 1e-3, 2e-2), "high": (2e-4, 5e-4)}


def resolutions(signs: tuple[int, ...], h: Dominance, layout: Layout, is_kept: bool = False) -> tuple[Resolution, ...]:
    """From the coarsest to the finest. One that is alone needs no check. A table that `is_kept` need spare no S."""
    if not is_additive(h):
        return ON_GRIDS
    if not layout.has_epochs:
        return _IN_CLOSED_FORM
    if signs != (-1,) or layout.n > _LARGEST_SAMPLE_FOR_MOMENTS:
        return ON_GRIDS
    return _BY_MOMENTS if is_kept or layout.n > _SMALL_SAMPLE else _OF_A_SMALL_SAMPLE


class _Problem(NamedTuple):
    timeline: Timeline
    parts: list[Part]


def signs_of(parts: list[Part]) -> tuple[int, ...]:
    return tuple(sorted({part.sign for part in parts if part.kind == "spread"}))


def spectrum(timeline: Timeline, parts: list[Part], h: Dominance, layout: Layout, accuracy: str) -> tuple[Array, Array]:
    """The spectrum at θ = 1 of spread and neutral parts, and whether it can be trusted."""
    problem, ladder = _Problem(timeline, parts), resolutions(signs_of(parts), h, layout)
    # Tabulated here, so that a new function object costs no new compilation.
    dominances = [dominance_at(h, own.S(signs_of(parts))) if callable(h) else as_float(h) for own in ladder]
    is_traced = any(known(leaf) is None for leaf in jax.tree.leaves((problem, dominances)))
    means, accepted = (_refine_traced if is_traced else _refine)(problem, dominances, ladder, layout, accuracy)
    return _spectrum(means, accepted, timeline, layout.n)


@jax.jit(static_argnums=3)
def _spectrum(means: Array, accepted: Array, timeline: Timeline, n: int) -> tuple[Array, Array]:
    return spectrum_from_anchors(means, n), accepted & (timeline.largest_size <= _LARGEST_SIZE)


def _refine(
    problem: _Problem,
    dominances: list[Any],
    ladder: tuple[Resolution, ...],
    layout: Layout,
    accuracy: str,
    is_traced: bool = False,
) -> tuple[Array, Any]:
    if len(ladder) == 1:
        return _attempt(problem, dominances[0], ladder[0], layout), True
    tolerances = _TOLERANCES[accuracy]
    first = len(ladder) - len(tolerances)
    # The coarsest is only ever a check, so nothing need pass through it.
    means = _attempt(*lax.stop_gradient((problem, dominances[first - 1])), ladder[first - 1], layout)
    accepted: Any = np.False_
    for level, tolerance in enumerate(tolerances, first):
        attempt = partial(_attempt, problem, dominances[level], ladder[level], layout)
        if is_traced and level > first:
            # Without the checkpoint, reverse mode would fill the stores of a branch that it does not take.
            finer = if_any(
                ~accepted,
                jax.checkpoint(attempt, policy=jax.checkpoint_policies.save_only_these_names("table")),
                partial(jnp.zeros_like, means),
            )
        else:
            finer = attempt()
        means, accepted = _judge(means, accepted, finer, tolerance, layout.n)
        # With the values in hand, only the resolutions that are reached need compiling.
        if not is_traced and accepted:
            break
    return means, accepted


_refine_traced = jax.jit(partial(_refine, is_traced=True), static_argnums=(2, 3, 4))


@jax.jit(static_argnums=4)
def _judge(means: Array, accepted: Array, finer: Array, tolerance: float, n: int) -> tuple[Array, Array]:
    agrees = worst_error(jnp.maximum(jnp.abs(finer - means), -finer), finer, n) <= tolerance
    return jnp.where(accepted, means, finer), accepted | agrees


@quickly_compiled(2, 3)
def _attempt(problem: _Problem, h: Array, resolution: Resolution, layout: Layout) -> Array:
    signs = signs_of(problem.parts)
    return resolution.means(resolution.table(problem.timeline, h, signs, layout), problem.parts, signs, layout.n)
