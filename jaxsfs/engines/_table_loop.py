"""The loop that runs the stages of `_table_stages` for many S at once, with derivatives of any order in either mode.

This is the one place where one population is not stepped by diffrax. A constant epoch takes a few solves with one
factorisation here, where time steps would take a hundred; benchmarks/tables.py measures the gain.

Together the stages are one block-triangular linear system, whose unknowns are every stage's y and the last registers.
So it is given to `lax.custom_linear_solve`: its tangent is the same loop with other right-hand sides, and its adjoint
is that loop backward. JAX never has to differentiate a loop.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import _banded as banded
from ._banded import BandedSolver, MatrixSum, RightSide
from ._refinement import STATIC, varying_numbers
from ._table_stages import StageProgram

# Where reverse mode cannot keep every stage, it redoes them in pieces of at most this many numbers, or this few stages.
_NUMBERS_IN_A_PIECE = 250_000
_FEWEST_STAGES_IN_A_PIECE = 8


@dataclass(frozen=True, eq=False)
class _FixedMatrices:
    """Banded matrices of the shape (W, N), with `below` bands under the diagonal. They are compiled in."""

    matrices: Sequence[np.ndarray]
    below: int


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MatrixByColumn:
    """A matrix for each column of a table, as a weighted sum of a few fixed ones."""

    weights: tuple[Any, ...]
    """For each fixed matrix, one weight for all the columns, or one for each."""
    fixed: _FixedMatrices = field(metadata=STATIC)

    @staticmethod
    def of(weights: Iterable[Any], matrices: Sequence[np.ndarray], below: int) -> "MatrixByColumn":
        return MatrixByColumn(tuple(weights), _FixedMatrices(matrices, below))

    def bands(self) -> Any:
        return _combine([1.0], [self]).whole()

    def transposed(self) -> "MatrixByColumn":
        matrices = [banded.transpose(matrix, self.fixed.below) for matrix in self.fixed.matrices]
        above = len(matrices[0]) - 1 - self.fixed.below
        return MatrixByColumn.of(self.weights, matrices, below=above)


def _combine(weights: Any, matrices: Sequence[MatrixByColumn]) -> MatrixSum:
    term_weights, terms = [], []
    for weight, matrix in zip(weights, matrices, strict=True):
        for share, fixed in zip(matrix.weights, matrix.fixed.matrices, strict=True):
            term_weights.append(weight * share)
            terms.append(fixed[..., None])
    return MatrixSum(term_weights, terms)


# The columns of `TableSystem.weights`. The first three weigh its matrices.
_INERTIA, _INFLUX = 0, 3
_OF_MATRICES = slice(3)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TableSystem:
    """The system P y′ = (drift / ρ + selection) y + P·influx through a history, with a column of y for each S."""

    program: StageProgram = field(metadata=STATIC)
    weights: Array
    """A row for each stage: its inertia, −length / ρ, −length, and the weight of the influx."""
    matrices: tuple[MatrixByColumn, ...]
    """P, drift and selection."""
    influx: Any
    mass: Any = None
    """P again, as its diagonal and the band above, unless it is the identity."""
    first_stage: Any = None
    """For a piece of a history, the stage of the program at which its `weights` begin."""

    @property
    def below(self) -> int:
        return self.matrices[0].fixed.below

    def transposed(self) -> "TableSystem":
        matrices = tuple(matrix.transposed() for matrix in self.matrices)
        mass = None if self.mass is None else banded.transpose(self.mass, below=0)
        return replace(self, matrices=matrices, mass=mass)

    def empty_registers(self) -> Array:
        return jnp.zeros((self.program.updates.shape[2], *self.influx.shape))

    def use_of_registers(self, stage: Any) -> tuple[Array, Array]:
        """The register that a stage reads, and the weights of its updates, shaped to multiply the registers."""
        if self.first_stage is not None:
            stage = self.first_stage + stage
        kind = _row(self.program.kinds, stage)
        return _row(self.program.reads, kind), _row(self.program.updates, kind)[..., None, None]

    def known_to(self, stage: Any, registers: Array) -> Array:
        register, _ = self.use_of_registers(stage)
        return _row(registers, register)


def _row(rows: Any, index: Array) -> Array:
    return lax.dynamic_index_in_dim(rows, index, keepdims=False, allow_negative_indices=False)


def _with_row(rows: Array, row: Array, index: Array) -> Array:
    return lax.dynamic_update_index_in_dim(rows, row, index, axis=0, allow_negative_indices=False)


@jax.custom_jvp
def run_stages(system: TableSystem) -> Array:
    """The solution after the last stage, with a column for each S."""
    return _run(system, None)[0]


@partial(run_stages.defjvp, symbolic_zeros=True)
def _differentiate_as_a_linear_solve(primals: tuple[TableSystem], tangents: tuple[TableSystem]) -> Any:
    numbers, changes, system_with = varying_numbers(primals[0], tangents[0])
    return jax.jvp(lambda numbers: _in_pieces(system_with(numbers))[0], (numbers,), (changes,))


def _in_pieces(system: TableSystem) -> Array:
    """The last registers, found so that reverse mode keeps a bounded number of stages."""
    stages = len(system.weights)
    numbers_in_a_stage = system.influx.size
    if stages * numbers_in_a_stage <= banded.MOST_KEPT:
        whole = jax.checkpoint(_as_one_solve, prevent_cse=False, policy=_keep_solutions)
        return whole(system, system.empty_registers())

    longest_piece = max(_NUMBERS_IN_A_PIECE // numbers_in_a_stage, _FEWEST_STAGES_IN_A_PIECE)
    pieces = math.ceil(stages / longest_piece)
    # Past its end the program does nothing, whatever the weights.
    weights = jnp.pad(system.weights, ((0, -stages % pieces), (0, 0)), "edge")
    weights = weights.reshape(pieces, -1, system.weights.shape[1])
    first_stages = jnp.arange(pieces) * weights.shape[1]

    @partial(jax.checkpoint, prevent_cse=False)
    def run_piece(registers: Array, piece: tuple[Array, Array]) -> tuple[Array, None]:
        first_stage, weights = piece
        return _as_one_solve(replace(system, first_stage=first_stage, weights=weights), registers), None

    return lax.scan(run_piece, system.empty_registers(), (first_stages, weights))[0]


def _as_one_solve(system: TableSystem, registers: Array) -> Array:
    """The registers after the system's stages, from those before, as the solution of one linear system."""
    _, drift, selection = system.matrices
    drift_and_selection = jnp.stack(jnp.broadcast_arrays(drift.bands(), selection.bands()), axis=-1)

    @partial(jax.checkpoint, prevent_cse=False)
    def product_at(stage: tuple[Array, Array]) -> Array:
        weights, y = stage
        return banded.multiply(drift_and_selection, y[..., None], system.below) @ weights

    def product(unknowns: tuple[Array, Array]) -> tuple[Array, Array]:
        # Only derivatives use the product, so it leaves out what is constant: P, and what joins the stages. Given all
        # the stages at once, XLA would compile a kernel for each band.
        solutions, last_registers = unknowns
        return _linked(lax.map(product_at, (system.weights[:, 1:_INFLUX], solutions)), last_registers)

    influx = RightSide(system.influx, system.mass).whole()
    sides = jnp.tensordot(system.weights[:, _INFLUX:], influx[None], 1)
    _, last_registers = lax.custom_linear_solve(
        product,
        _linked(sides, registers),
        solve=lambda _, sides: _run(system, sides),
        transpose_solve=lambda _, sides: _run(system, sides, backward=True),
    )
    return last_registers


def _linked(rows: Array, state: Array) -> tuple[Array, Array]:
    """Both unchanged, but the state now adds an empty slice of the rows, and so has a tangent if the rows do.

    `lax.custom_linear_solve` can transpose a solve only if all of its right-hand side has a tangent.
    """
    return rows, state + rows[:0].sum()


def _keep_solutions(primitive: Any, *_: Any, **__: Any) -> bool:
    """A policy for `jax.checkpoint`: keep what each linear solve found, and compute all else again."""
    return bool(primitive.name == "custom_linear_solve")


def _run(system: TableSystem, sides: tuple[Array, Array] | None, backward: bool = False) -> Any:
    """Run the loop in the form that suits the platform.

    `sides` has a right-hand side for each stage, and the first registers. The result is then each stage's y, and the
    last registers. Without `sides` the loop starts from 0, takes the influx, and gives the last registers alone.
    """
    return banded.in_the_platforms_form(partial(_loop, backward=backward), system, sides)


class _LoopState(NamedTuple):
    done: Any
    """How many stages have been taken."""
    rows: Any
    """Each stage's right-hand side, until its y takes that place."""
    registers: Array
    known: Any
    """The register that the next stage reads. With it held apart, XLA can update the registers in place."""


def _loop(make_solver: Any, system: TableSystem, sides: Any, backward: bool) -> Any:
    stages = len(system.weights)
    rows, registers = sides or (None, system.empty_registers())
    take_stage: Callable[..., _LoopState]
    if backward:
        system = system.transposed()
        take_stage = _take_adjoint_stage
        start = _LoopState(0, rows, registers, known=None)
    else:
        take_stage = _take_stage
        start = _LoopState(0, rows, registers, known=system.known_to(0, registers))

    def is_unfinished(state: _LoopState) -> Array:
        return state.done < stages

    def next_weights(state: _LoopState) -> Array:
        stage = stages - 1 - state.done if backward else state.done
        return _row(system.weights, stage)[_OF_MATRICES]

    def take_stages_with_one_matrix(state: _LoopState) -> _LoopState:
        weights = next_weights(state)
        matrices = _combine(weights, system.matrices)
        factorise = banded.is_worth_factorising(matrices.shape, is_used_often=not system.program.has_time_steps)
        advance = partial(take_stage, system, make_solver(matrices, system.below, factorise))
        if not factorise:
            return advance(state)

        def has_the_same_matrix(state: _LoopState) -> Array:
            # Put so that NaN counts as the same weight, or the outer loop would never end.
            differs = abs(next_weights(state) - weights) > 0
            return is_unfinished(state) & ~differs.any()

        return lax.while_loop(has_the_same_matrix, advance, state)

    end = lax.while_loop(is_unfinished, take_stages_with_one_matrix, start)
    return (end.rows, end.registers) if sides else end.registers


def _take_stage(system: TableSystem, solve: BandedSolver, state: _LoopState) -> _LoopState:
    stage, rows, registers, known = state
    weights = _row(system.weights, stage)
    if rows is None:
        y = solve(RightSide(weights[_INERTIA] * known + weights[_INFLUX] * system.influx, system.mass))
    else:
        y = solve(RightSide(weights[_INERTIA] * known, system.mass, added=_row(rows, stage)))
        rows = _with_row(rows, y, stage)

    _, (of_itself, of_y, of_known) = system.use_of_registers(stage)
    registers = of_itself * registers + of_y * y + of_known * known
    return _LoopState(stage + 1, rows, registers, known=system.known_to(stage + 1, registers))


def _take_adjoint_stage(transposed: TableSystem, solve: BandedSolver, state: _LoopState) -> _LoopState:
    """The transpose of `_take_stage`, in which each variable holds the cotangent of its namesake."""
    stage = len(transposed.weights) - 1 - state.done
    registers = state.registers
    register_read, (of_itself, of_y, of_known) = transposed.use_of_registers(stage)
    side = solve(RightSide(_row(state.rows, stage) + banded.weighted_sum(of_y, registers)))

    weighed = side if transposed.mass is None else banded.multiply(transposed.mass, side, below=1)
    known = _row(transposed.weights, stage)[_INERTIA] * weighed + banded.weighted_sum(of_known, registers)
    is_read = (np.arange(len(registers)) == register_read)[:, None, None]
    registers = of_itself * registers + is_read * known
    return _LoopState(state.done + 1, _with_row(state.rows, side, stage), registers, known=None)
