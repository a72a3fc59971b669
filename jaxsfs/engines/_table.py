"""The spectra of many values of S at once, which is what a distribution of S needs. There are three ways to them.

Each gives a table with a column for each S, and a matrix that takes a column to the mean of g at a sample's anchors.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._history import Timeline
from . import _jacobi as jacobi
from ._bands import identity, sum_of
from ._counted import Counted
from ._grid import Grid, expit
from ._march import MOST_KEPT, march
from ._moments import Moments
from ._pde import Lines, sampling_matrix
from ._schedule import Layout, Schedule, lifted
from ._stages import EQUILIBRIUM, Program, Stage, runge_kutta, series
from ._system import Blend, System

# Two vector registers. Lanes that are left over would be solved one at a time.
LANES_AT_ONCE = 8


class Stepping(NamedTuple):
    """An exponential epoch takes `steps` steps. A constant one takes `degree` solves with one matrix."""

    steps: int
    degree: int

    def stages(self, timeline: Timeline, layout: Layout) -> list[tuple[Stage, ...]]:
        changes = [k in layout.exponential for k in range(len(timeline.durations) * layout.has_epochs)]
        return [(EQUILIBRIUM,), *(runge_kutta(self.steps) if own else series(self.degree) for own in changes)]

    def plan(self, timeline: Timeline, layout: Layout) -> tuple[Program, Schedule]:
        epochs = self.stages(timeline, layout)
        return Program.of(epochs), Schedule.of(lifted(timeline, layout.n), layout.alleles, epochs)


def _march(program: Program, schedule: Schedule, blends: list[Blend], influx: Any, mass: Any = None) -> Array:
    weights = jnp.stack([schedule.masses, -schedule.drift_times, -schedule.lengths, schedule.influxes], axis=1)
    return march(System(program, weights, tuple(blends), influx, mass))[0]


@dataclass(frozen=True)
class OnAGrid:
    """The method of lines, for any S and h."""

    grid: Grid
    stepping: Stepping

    def table(self, timeline: Timeline, S: Any, h: Any, layout: Layout) -> Array:
        ends, reach = [Lines(self.grid, 0).operator(end) for end in (0.0, 1.0)], self.grid.reach
        shares = [own * share for own in (S, abs(S)) for share in (1 - h, h)]
        flow = Blend.of(shares, [*(end.selection.T for end in ends), *(end.damping.T for end in ends)], reach)
        blends = [Blend.of([1.0], [own], reach) for own in (identity(self.grid.size, reach, reach), ends[0].drift.T)]
        influx = np.tile(ends[0].influx[:, None], len(S))
        return _march(*self.stepping.plan(timeline, layout), [*blends, flow], influx)

    def lanes(self, timeline: Timeline, count: int, layout: Layout) -> int:
        """How many of `count` to solve at once: if it can be, so few that reverse mode keeps every stage."""
        each = self.grid.size * sum(map(len, self.stepping.stages(timeline, layout)))
        widths = [width for width in range(LANES_AT_ONCE, count + 1) if not count % width]
        return max((width for width in widths if width * each <= MOST_KEPT), default=count // 4)

    def sampling_matrix(self, n: int) -> np.ndarray:
        return sampling_matrix(self.grid, n)


@dataclass(frozen=True)
class InClosedForm:
    """Wright's equilibrium, for an additive S in a history with no epochs."""

    grid: Grid

    def table(self, timeline: Timeline, S: Any, h: Any, layout: Layout) -> np.ndarray:
        # g = (1 − exp(−2S (1 − x))) / (1 − exp(−2S)), put so that it cannot overflow.
        y, rate = self.grid.nodes[:, None], -2 * np.maximum(np.abs(S), 1e-100)
        return layout.alleles[0] * np.exp(rate * (S < 0) * expit(y)) * np.expm1(rate * expit(-y)) / np.expm1(rate)

    def sampling_matrix(self, n: int) -> np.ndarray:
        return sampling_matrix(self.grid, n)


@dataclass(frozen=True)
class ByMoments:
    """For a harmful, additive S: orthogonal moments where it is weak, and a sample's first counts where it is strong.

    Neither has a grid, and together they have four bands where the method of lines has nine. There are `per_root` rows
    for each √n, or `fewest`. An S is strong if the counts that are left out weigh under exp(−`depth`).
    """

    per_root: float
    fewest: int
    depth: float
    stepping: Stepping

    def rows(self, n: int) -> int:
        return max(math.ceil(self.per_root * math.sqrt(n)), self.fewest)

    def table(self, timeline: Timeline, S: Any, h: Any, layout: Layout) -> Array:
        program, schedule = self.stepping.plan(timeline, layout)
        counted = Counted(rows := self.rows(layout.n), layout.n)
        weak = Moments(rows, 0).operator(0.5)
        pairs = list(
            zip([identity(rows, 1, 2), weak.drift.T[1:], weak.selection.T[1:]], counted.matrices(), strict=True)
        )
        depth = _depth(timeline, -S, rows / counted.chromosomes, bool(layout.exponential))
        is_strong = (depth > self.depth).astype(float)
        shares = 1 - is_strong, is_strong
        weights = shares, shares, [S * share for share in shares]
        blends = [Blend.of(own, pair, 1) for own, pair in zip(weights, pairs, strict=True)]
        influx = sum_of(shares, [own[:, None] for own in (weak.influx, counted.influx())])
        table = _march(program, schedule, blends, influx, blends[0].bands()[1:3])
        return jnp.vstack([share * table for share in shares])

    def sampling_matrix(self, n: int) -> np.ndarray:
        return _of_both(self.rows(n), n)


@lru_cache(maxsize=8)
def _of_both(rows: int, n: int) -> np.ndarray:
    weights = np.pad(jacobi.sampling_matrix(n), ((0, 0), (0, max(rows - jacobi.modes_seen(n), 0))))
    # The moments that are left out are taken to fall as 1 / λ_k, as in their equations.
    rates = jacobi.decay_rates(weights.shape[1])[rows - 1 :]
    last = weights[:, rows - 1 :] @ (rates[0] / rates)
    return np.column_stack([weights[:, : rows - 1], last, Counted(rows, n).sampling_matrix()])


def _depth(timeline: Timeline, strengths: np.ndarray, frequency: float, has_growth: bool) -> Array:
    """For each strength, minus the logarithm of what remains today of the alleles that ever reached `frequency`.

    While they are rare, their frequencies are exponential, with a mean that follows 1 / (2·strength·size).
    """
    parts = 8 if has_growth else 1
    timeline = lax.stop_gradient(timeline)
    durations = timeline.durations
    sizes = timeline.size_within(np.arange(len(durations))[:, None], (np.arange(parts) + 0.5) / parts)

    def cross(carry: tuple[Array, Array], part: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        (inverse_size, depth), purged = carry, strengths * part[0]
        inverse_size = 1 / part[1] + (inverse_size - 1 / part[1]) * jnp.exp(-purged)
        return (inverse_size, jnp.minimum(depth + purged, 2 * strengths * frequency / inverse_size)), None

    start = jnp.ones(len(strengths)), 2 * strengths * frequency
    return lax.scan(cross, start, (jnp.repeat(durations / parts, parts), sizes.ravel()))[0][1]
