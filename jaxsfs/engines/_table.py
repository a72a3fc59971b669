"""The engine that solves one population for many values of S at once, which is what a distribution of S needs.

Any engine can make a table by `vmap`. This one is many times faster, for three reasons. The values of S are the last
axis of every banded solve, and so fill the vector registers. A constant epoch needs no time steps (`_table_stages`).
And errors largely cancel across S, so the resolution can be far coarser than for one S.

It has three methods. Each gives a table with a column for each S, and a matrix that takes a column to the sample.

| method | serves |
| --- | --- |
| `InClosedForm` | an additive allele in a history with no epochs |
| `ByMoments` | a harmful, additive allele in a sample of up to 3,000 |
| `OnAGrid` | all the rest, and whatever the moments do not resolve |
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._history import Timeline
from ..dfe._fixation import Dominance, is_additive
from . import _banded as banded
from . import _moments as moments
from ._density import COLUMNS_AT_ONCE, SelectionNodes
from ._entries import OnePopulationEngine, Outline
from ._grid import Grid, expit
from ._pde import Lines
from ._refinement import STATIC, Solution
from ._sample_counts import SampleCounts
from ._table_loop import MatrixByColumn, TableSystem, run_stages
from ._table_stages import EQUILIBRIUM, ImplicitStage, StageProgram, runge_kutta, series
from ._time_steps import pace_and_size, with_visible_durations


class TableStepping(NamedTuple):
    """How a table is taken through time."""

    steps: int
    """The Runge–Kutta steps of an epoch whose size changes."""
    degree: int
    """The terms in the series of a constant epoch."""

    def stages(self, timeline: Timeline, outline: Outline) -> tuple[list[ImplicitStage], np.ndarray]:
        """All the stages of a history, and the epoch of each. The ancestral equilibrium's epoch is −1."""
        stages, epochs = [EQUILIBRIUM], [-1]
        if outline.has_epochs:
            for epoch in range(len(timeline.durations)):
                of_epoch = runge_kutta(self.steps) if epoch in outline.changing_epochs else series(self.degree)
                stages += of_epoch
                epochs += [epoch] * len(of_epoch)
        return stages, np.array(epochs)

    def run(
        self, timeline: Timeline, outline: Outline, matrices: list[MatrixByColumn], influx: Any, mass: Any = None
    ) -> Array:
        """The solution today of the system with these `matrices`: P, drift and selection."""
        stages, epochs = self.stages(timeline, outline)
        times = np.array([stage.time for stage in stages])
        pace, sizes = pace_and_size(with_visible_durations(timeline, outline.n), epochs, times)

        is_ancestral = epochs < 0
        old, new = outline.alleles
        lengths = np.array([stage.length for stage in stages]) * jnp.where(is_ancestral, 1.0, pace)
        drift_times = lengths / jnp.where(is_ancestral, 1.0, sizes)
        inertias = np.array([stage.inertia for stage in stages])
        weights = jnp.stack([inertias, -drift_times, -lengths, lengths * np.where(is_ancestral, old, new)], axis=1)
        return run_stages(TableSystem(StageProgram.of(stages), weights, tuple(matrices), influx, mass))


@dataclass(frozen=True)
class InClosedForm:
    """Wright's equilibrium at the nodes of a grid. The table is made while compiling."""

    grid: Grid

    def table(self, timeline: Timeline, S: np.ndarray, h: Any, outline: Outline) -> np.ndarray:
        # g = (1 − exp(−2S (1 − x))) / (1 − exp(−2S)), put so that it cannot overflow.
        y = self.grid.nodes[:, None]
        rate = -2 * np.maximum(np.abs(S), 1e-100)
        old, _ = outline.alleles
        return old * np.exp(rate * (S < 0) * expit(y)) * np.expm1(rate * expit(-y)) / np.expm1(rate)

    def sampling_matrix(self, n: int) -> np.ndarray:
        return Lines(self.grid).sampling_matrix(n)


@dataclass(frozen=True)
class OnAGrid:
    """The method of lines, for any S and h."""

    grid: Grid
    stepping: TableStepping
    is_in_pieces: bool = False
    """Whether a few columns are solved at a time, which a fine grid needs so that a gradient's memory stays small."""

    def table(self, timeline: Timeline, S: np.ndarray, h: Any, outline: Outline) -> Array:
        if not self.is_in_pieces:
            return self._columns(timeline, S, h, outline)

        # A gradient reserves memory for every level. Past 32 MB, each call maps it afresh and takes twice as long.
        def solve_piece(piece: tuple[Array, Array]) -> Array:
            return self._columns(timeline, *piece, outline)

        shape = -1, self._columns_in_a_piece(timeline, len(S), outline)
        pieces = S.reshape(shape), jnp.broadcast_to(h, S.shape).reshape(shape)
        tables = lax.map(jax.checkpoint(solve_piece, prevent_cse=False), pieces)
        return tables.swapaxes(0, 1).reshape(-1, len(S))

    def _columns(self, timeline: Timeline, S: Any, h: Any, outline: Outline) -> Array:
        reach = self.grid.reach
        # The operator is linear in h.
        recessive = Lines(self.grid).operator(0.0)
        dominant = Lines(self.grid).operator(1.0)
        identity = MatrixByColumn.of([1.0], [banded.identity(self.grid.size, reach, reach)], reach)
        drift = MatrixByColumn.of([1.0], [recessive.drift.T], reach)
        selection = MatrixByColumn.of(
            [S * (1 - h), S * h, abs(S) * (1 - h), abs(S) * h],
            [recessive.selection.T, dominant.selection.T, recessive.damping.T, dominant.damping.T],
            reach,
        )
        influx = np.tile(recessive.influx[:, None], len(S))
        return self.stepping.run(timeline, outline, [identity, drift, selection], influx)

    def _columns_in_a_piece(self, timeline: Timeline, columns: int, outline: Outline) -> int:
        """The most that divide the table evenly and let reverse mode keep every stage, or failing that a quarter."""
        stages, _ = self.stepping.stages(timeline, outline)
        most = banded.MOST_KEPT // (self.grid.size * len(stages))
        for width in range(min(most, columns), COLUMNS_AT_ONCE - 1, -1):
            if columns % width == 0:
                return width
        return columns // 4

    def sampling_matrix(self, n: int) -> np.ndarray:
        return Lines(self.grid).sampling_matrix(n)


@dataclass(frozen=True)
class ByMoments:
    """Orthogonal moments for each weak S, and a sample's first counts (see `_sample_counts`) for each strong one.

    Neither has a grid, and both fit in four bands, where the method of lines has nine. The table has the moments' rows
    and then the counts', and each column is 0 in the half that it does not use.
    """

    rows_per_root: float
    """The rows for each √n."""
    fewest_rows: int
    depth: float
    """An S is strong if the counts that are left out weigh under exp(−depth)."""
    stepping: TableStepping

    def rows(self, n: int) -> int:
        return max(math.ceil(self.rows_per_root * math.sqrt(n)), self.fewest_rows)

    def table(self, timeline: Timeline, S: np.ndarray, h: Any, outline: Outline) -> Array:
        rows = self.rows(outline.n)
        weak = moments.Moments(rows).operator(0.5)
        strong = SampleCounts(rows, outline.n)
        strong_mass, strong_drift, strong_selection = strong.matrices()

        depth = _depth(timeline, -S, frequency=rows / strong.chromosomes, has_growth=bool(outline.changing_epochs))
        is_strong = (depth > self.depth).astype(float)
        is_weak = 1 - is_strong
        choice = [is_weak, is_strong]

        # An additive allele's moments leave the lowest of their five bands empty.
        mass = MatrixByColumn.of(choice, [banded.identity(rows, below=1, above=2), strong_mass], below=1)
        drift = MatrixByColumn.of(choice, [weak.drift.T[1:], strong_drift], below=1)
        selection = MatrixByColumn.of([S * is_weak, S * is_strong], [weak.selection.T[1:], strong_selection], below=1)
        influx = banded.weighted_sum(choice, [weak.influx[:, None], strong.influx()[:, None]])
        table = self.stepping.run(timeline, outline, [mass, drift, selection], influx, mass.bands()[1:3])
        return jnp.vstack([is_weak * table, is_strong * table])

    def sampling_matrix(self, n: int) -> np.ndarray:
        return _sampling_of_moments_and_counts(self.rows(n), n)


@lru_cache(maxsize=8)
def _sampling_of_moments_and_counts(rows: int, n: int) -> np.ndarray:
    of_moments = moments.Moments(max(rows, moments.modes_seen(n))).sampling_matrix(n)
    # The moments that are left out are taken to fall as 1 / λ_k from the last, as in their equations.
    rates = moments.decay_rates(of_moments.shape[1])[rows - 1 :]
    of_last_moment = of_moments[:, rows - 1 :] @ (rates[0] / rates)
    return np.column_stack([of_moments[:, : rows - 1], of_last_moment, SampleCounts(rows, n).sampling_matrix()])


def _depth(timeline: Timeline, strengths: np.ndarray, frequency: float, has_growth: bool) -> Array:
    """For each strength |S|, minus the logarithm of what remains today of the alleles that ever reached `frequency`.

    While harmful alleles are rare their frequencies are exponential, with a mean that follows 1 / (2·strength·size)
    after a lag of 1 / strength.
    """
    # A size that changes is taken as constant in each of a few parts of its epoch.
    parts = 8 if has_growth else 1
    timeline = lax.stop_gradient(timeline)
    epochs = np.arange(len(timeline.durations))[:, None]
    sizes = timeline.size_within(epochs, (np.arange(parts) + 0.5) / parts).ravel()
    durations = jnp.repeat(timeline.durations / parts, parts)

    def pass_part(before: tuple[Array, Array], part: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        lagging_inverse_size, depth = before
        duration, size = part
        purged = strengths * duration
        lagging_inverse_size = 1 / size + (lagging_inverse_size - 1 / size) * jnp.exp(-purged)
        depth_of_new_alleles = 2 * strengths * frequency / lagging_inverse_size
        return (lagging_inverse_size, jnp.minimum(depth + purged, depth_of_new_alleles)), None

    ancestral = jnp.ones(len(strengths)), jnp.asarray(2 * strengths * frequency)
    (_, depth), _ = lax.scan(pass_part, ancestral, (durations, sizes))
    return depth


class TableResolution(NamedTuple):
    """One level: the method with its resolution in frequency and time, and the values of S that suit it."""

    method: InClosedForm | OnAGrid | ByMoments
    nodes: SelectionNodes


# Each level is about ten times as exact as the last, or better, in frequency, in time and in S.
# verification/distributions.py checks them against sums of single spectra.
_STEPPING = (
    TableStepping(steps=4, degree=14),
    TableStepping(steps=7, degree=18),
    TableStepping(steps=14, degree=32),
    TableStepping(steps=28, degree=48),
)
_NODES = (
    SelectionNodes(weak=0.1, strong=1e5, spacing=0.54),
    SelectionNodes(weak=0.05, strong=1e6, spacing=0.42),
    SelectionNodes(weak=0.02, strong=1e7, spacing=0.24),
    SelectionNodes(weak=0.01, strong=1e8, spacing=0.19),
)
_GRIDS = (
    Grid(everywhere=0.3, wide=1.6, core=1, reach=4),
    Grid(everywhere=0.4, wide=2.2, core=1.2, reach=4),
    Grid(everywhere=0.8, wide=3.5, core=4, reach=5),
    Grid(everywhere=1.3, wide=6, core=10, reach=5),
)
_ON_GRIDS = (
    TableResolution(OnAGrid(_GRIDS[0], _STEPPING[0]), _NODES[0]),
    TableResolution(OnAGrid(_GRIDS[1], _STEPPING[1]), _NODES[1]),
    TableResolution(OnAGrid(_GRIDS[2], _STEPPING[2], is_in_pieces=True), _NODES[2]),
    TableResolution(OnAGrid(_GRIDS[3], _STEPPING[3], is_in_pieces=True), _NODES[3]),
)
# A history whose sizes span so much that some S suits neither the moments nor the counts goes on to a grid.
_BY_MOMENTS = (
    TableResolution(ByMoments(rows_per_root=4.3, fewest_rows=32, depth=12, stepping=_STEPPING[0]), _NODES[0]),
    TableResolution(ByMoments(rows_per_root=6.2, fewest_rows=60, depth=15, stepping=_STEPPING[1]), _NODES[1]),
    *_ON_GRIDS[2:],
)
# A small sample tells few strong S apart.
_SMALL_SAMPLE = 200
_BY_MOMENTS_IN_A_SMALL_SAMPLE = (
    _BY_MOMENTS[0]._replace(nodes=SelectionNodes(weak=0.2, strong=5200, spacing=0.54)),
    *_BY_MOMENTS[1:],
)
_IN_CLOSED_FORM = (TableResolution(InClosedForm(_GRIDS[3]), _NODES[2]),)

# For each level that may be accepted, how far it may lie from the one before.
_TOLERANCES = {"default": {1: 5e-4, 2: 1e-3, 3: 2e-2}, "high": {2: 2e-4, 3: 5e-4}}
# The moments need rows in proportion to √n, and beyond this a grid is faster.
_LARGEST_SAMPLE_FOR_MOMENTS = 3000
# Beyond this, the layer of a harmful allele that the sample could still see nears the grid's first node.
_LARGEST_SIZE = 1e9


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TableEngine(OnePopulationEngine):
    """One population under many values of S, as the inner engine of a `DensityEngine`."""

    timeline: Timeline
    outline: Outline = field(metadata=STATIC)
    resolutions: tuple[TableResolution, ...] = field(metadata=STATIC)
    accuracy: str = field(metadata=STATIC)

    @classmethod
    def of(
        cls, timeline: Timeline, outline: Outline, signs: tuple[int, ...], h: Dominance, accuracy: str, is_kept: bool
    ) -> Self:
        """The fastest engine for S of these `signs`. A table that `is_kept` for a whole fit need spare no S."""
        resolutions: tuple[TableResolution, ...]
        if not is_additive(h):
            resolutions = _ON_GRIDS
        elif not outline.has_epochs:
            resolutions = _IN_CLOSED_FORM
        elif signs != (-1,) or outline.n > _LARGEST_SAMPLE_FOR_MOMENTS:
            resolutions = _ON_GRIDS
        elif is_kept or outline.n > _SMALL_SAMPLE:
            resolutions = _BY_MOMENTS
        else:
            resolutions = _BY_MOMENTS_IN_A_SMALL_SAMPLE
        return cls(timeline, outline, resolutions, accuracy)

    @property
    def nodes(self) -> tuple[SelectionNodes, ...]:
        """For each level, the values of S that match its resolution."""
        return tuple(resolution.nodes for resolution in self.resolutions)

    @property
    def sample_size(self) -> int:
        return self.outline.n

    @property
    def tolerances(self) -> Mapping[int, float]:
        if self.resolutions == _IN_CLOSED_FORM:
            return {0: math.inf}
        return _TOLERANCES[self.accuracy]

    @jax.jit(static_argnums=1)
    def is_worth_trying(self, level: int) -> Array:
        return self.timeline.largest_size <= _LARGEST_SIZE

    def solve(self, level: int) -> Solution:
        """With no distribution to weigh its columns, it gives the neutral one."""
        table = self.table(level, np.zeros(COLUMNS_AT_ONCE * 4), 0.5)
        return Solution(self.sum_table(level, table[:, :1], jnp.ones(1)))

    def table(self, level: int, S: np.ndarray, h: Any) -> Any:
        return self.resolutions[level].method.table(self.timeline, S, h, self.outline)

    def sum_table(self, level: int, table: Any, weights: Array) -> Array:
        sampling = self.resolutions[level].method.sampling_matrix(self.outline.n)
        if isinstance(table, np.ndarray):
            # The table is known while compiling, so its product with the sampling matrix is made then.
            return (sampling @ table) @ weights
        return sampling @ (table @ weights)
