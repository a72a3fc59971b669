"""The diffrax solver that steps a discretised forward equation through time. `jaxsfs.theory` shares it.

The system y′ = A(t) y + influx is stiff, linear and banded. diffrax's own implicit solvers would build a dense Jacobian
and iterate. `LinearKenCarp5` takes the same method (see `_time_steps`), but makes each stage one direct banded solve.
diffrax's clock counts the steps, and a `Schedule` gives the length, the size and S at every stage of each.

The state has two columns. The first is the solution, and the second estimates its error. The error obeys the same
equation, fed by what each step and the discretisation get wrong. So it forgets what the solution forgets.

Derivatives, in the last part of this file, are those of the discrete steps, and are exact. The error has none.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import _banded as banded
from ._operator import Operator
from ._refinement import varying_numbers
from ._time_steps import DIAGONAL, ERROR_WEIGHTS, STAGE_TIMES, STAGE_WEIGHTS

# The two columns of the state.
_SOLUTION = np.array([1.0, 0.0])
_ERROR = np.array([0.0, 1.0])
# The places of an equation's terms in their weights.
_DRIFT, _SELECTION, _DAMPING, _INFLUX = range(4)

# Measured against converged solutions, the embedded estimate of a step's error reads up to ten times too low.
_ERROR_SAFETY = 10
# A step gathers a sum of slopes for each implicit stage, and a last one for its error.
_SUM_WEIGHTS = np.vstack([STAGE_WEIGHTS, _ERROR_SAFETY * ERROR_WEIGHTS])
# Truncation and rounding lose sites at up to a tenth of this rate, which the operator's defect does not see. It matters
# only at an equilibrium under balancing selection, where the true rate of loss can be smaller still.
_LEAK = 1e-9
# Where reverse mode cannot keep every stage, it solves them again in pieces of this many steps.
_STEPS_IN_A_PIECE = 16


class Schedule(NamedTuple):
    """The coefficients at every stage, each with the axes (step, stage).

    `sizes` and `S` may have a last axis of nodes, for a diffusion whose coefficients depend on the frequency.
    """

    lengths: Array
    """The time, in 2·N0 generations, that a whole step would take at this stage's pace. One for a step serves all."""
    sizes: Array
    S: Array


class _Equation(NamedTuple):
    """The system dy = (A y + influx) · length, where A = drift / ρ + S·selection + |S|·damping.

    The methods are for the `weights` of one stage, which `at` picks.
    """

    operator: Operator
    weights: Array
    """Length / ρ, length·S, length·|S| and the weight of the influx, with the axes (step, stage, node, term).

    There is one node unless the coefficients depend on the frequency.
    """

    @classmethod
    def of(cls, operator: Operator, lengths: Array, sizes: Array, S: Array, influx: Any) -> "_Equation":
        sizes = jnp.reshape(sizes, (*lengths.shape, -1))
        S = jnp.reshape(S, (*lengths.shape, -1))
        # |S| is rounded off: its kink would spoil derivatives at S = 0, where no damping is needed.
        strength = S**2 * lax.rsqrt(1 + S**2)
        rates = jnp.stack(jnp.broadcast_arrays(1 / sizes, S, strength, influx), axis=-1)
        return cls(jax.tree.map(jnp.asarray, operator), lengths[..., None, None] * rates)

    def at(self, index: Any) -> "_Equation":
        """The equation of one step, or from that of a step, the equation of one of its stages."""
        return self._replace(weights=_row(self.weights, index))

    def matrix(self) -> Array:
        """The bands of length · A."""
        drift, selection = self.weights[:, _DRIFT, None], self.weights[:, _SELECTION, None]
        if len(self.weights) > 1:
            # Coefficients that depend on the frequency stand inside the derivatives, and so weigh the columns.
            reach = self.operator.drift.shape[1] // 2
            drift = banded.neighbours(drift[:, 0], reach, mode="edge")
            selection = banded.neighbours(selection[:, 0], reach, mode="edge")
        damping = self.weights[:, _DAMPING, None]
        return drift * self.operator.drift + selection * self.operator.selection + damping * self.operator.damping

    def shifted(self, diagonal: Any, scale: float) -> Array:
        """The bands of `diagonal` · I − `scale` · length · A."""
        width = self.operator.drift.shape[1]
        return diagonal * (np.arange(width) == width // 2) - scale * self.matrix()

    def influx(self) -> Array:
        """The new mutations in this length of time."""
        return self.weights[0, _INFLUX] * self.operator.influx

    def sources(self, influx: Array, state: Array) -> Array:
        """What feeds each column: the influx feeds the solution, and the discretisation's defect feeds the error."""
        defect = banded.product(self.operator.defect, self.weights[:, _SELECTION, None] * state[:, :1])
        return influx[:, None] * _SOLUTION + defect * _ERROR


def _row(rows: Array, index: Any) -> Array:
    return lax.dynamic_index_in_dim(rows, index, keepdims=False, allow_negative_indices=False)


# The equilibrium


def settle(operator: Operator, size: Array, S: Array) -> Array:
    """The state at equilibrium, for a relative size and an S that do not change."""
    return _settle(_Equation.of(operator, jnp.ones(()), size, S, influx=1.0))


@jax.custom_jvp
def _settle(equation: _Equation) -> Array:
    """Solve (inertia − A) y = inertia · (the last y) + sources three times.

    With no inertia, the first solve finds the equilibrium, and the second its error, whose sources need the first. The
    third is a backward Euler step, which goes nowhere from a true equilibrium, so how far it goes counts as error too.
    That shows a solve spoilt by a pivot near 0, as the first moment's is where S (2h − 1) = 5.
    """
    # With a step of length e, no round value of S spoils the third solve as well.
    inertias = jnp.array([0.0, 0.0, 1 / np.e])

    def solve(state: Array, inertia: Array) -> tuple[Array, Array]:
        leaked = _LEAK * state[:, :1] * _ERROR
        sides = inertia * state + equation.sources(equation.influx(), state) + leaked
        state = banded.solve_directly(equation.shifted(inertia, scale=1.0), sides)
        return state, state

    stepped, states = lax.scan(solve, jnp.zeros((len(equation.operator.influx), 2)), inertias)
    settled = states[1]
    return settled + (stepped - settled)[:, :1] * _ERROR


# The time steps


def advance(
    operator: Operator, schedule: Schedule, state: Array, influx: Array | float, by_increments: bool = False
) -> Array:
    """The state at the end of the schedule, with the operator's influx scaled by `influx`.

    `by_increments` solves each stage for its change and not its value, which costs a product and rounds less.
    """
    steps = len(schedule.lengths)
    lengths = jnp.broadcast_to(schedule.lengths.reshape(steps, -1), (steps, len(STAGE_TIMES)))
    equation = _Equation.of(operator, lengths, schedule.sizes, schedule.S, influx)
    return _advance(LinearKenCarp5(by_increments), equation, jnp.asarray(state))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _advance(solver: "LinearKenCarp5", equation: _Equation, state: Array) -> Array:
    return _integrate(solver, equation, state, forcing=None).ys[0]


def _integrate(solver: "LinearKenCarp5", equation: _Equation, state: Array, forcing: Array | None) -> Any:
    """diffrax's solution. A `forcing` at every stage replaces the influx, and the stages' values are then kept."""
    steps = len(equation.weights)
    return diffrax.diffeqsolve(
        diffrax.ODETerm(_slope),
        solver,
        t0=0.0,
        t1=float(steps),
        dt0=1.0,
        y0=state,
        args=(equation, forcing),
        saveat=diffrax.SaveAt(t1=True, dense=forcing is not None),
        # This is a plain loop. JAX never differentiates it.
        adjoint=diffrax.ForwardMode(),
        max_steps=steps,
        throw=False,
    )


def _stage_of(t: Any, stage: Any, state: Array, args: Any) -> tuple[_Equation, Array]:
    """The equation at one stage of the step that begins at t with `state`, and the sources there."""
    history, forcing = args
    step = jnp.round(t).astype(int)
    equation = history.at(step).at(stage)
    influx = equation.influx() if forcing is None else _row(_row(forcing, step), stage)
    return equation, equation.sources(influx, state)


def _slope(t: Any, state: Array, args: Any) -> Array:
    """The vector field: the change in the state per step, at the start of a step."""
    equation, sources = _stage_of(t, 0, state, args)
    return banded.product(equation.matrix(), state) + sources


def _interpolation(*, stages: Array, **ends: Any) -> Any:
    return diffrax.LocalLinearInterpolation(**ends)


class LinearKenCarp5(diffrax.AbstractSolver):
    """Kennedy and Carpenter's fifth-order implicit Runge–Kutta method, for a linear banded system."""

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = staticmethod(_interpolation)
    by_increments: bool

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Array, args: Any) -> Array:
        return terms.vf(t0, y0, args)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, solver_state: None, made_jump: Any) -> Any:
        def take_stage(sums: Array, stage: Array) -> tuple[Array, Array]:
            """Stage i solves y_i = y0 + Σ_(j<i) a_ij k_j + γ k_i, and adds its slope k_i to the later stages' sums."""
            equation, sources = _stage_of(t0, stage, y0, args)
            known = _row(sums, stage - 1)
            if self.by_increments:
                sources += banded.product(equation.matrix(), y0)
            else:
                known += y0
            y = banded.solve_directly(equation.shifted(1.0, scale=DIAGONAL), known + DIAGONAL * sources)
            # The slope follows from the stage's own equation, with no product by a matrix whose rates reach 1e16.
            slope = (y - known) / DIAGONAL
            sums += _row(jnp.asarray(_SUM_WEIGHTS.T), stage)[:, None, None] * slope
            return sums, y0 + y if self.by_increments else y

        # The first stage is explicit.
        sums = _SUM_WEIGHTS[:, 0, None, None] * self.func(terms, t0, y0, args)
        sums, stages = lax.scan(take_stage, sums, jnp.arange(1, len(STAGE_TIMES)))

        # The method is stiffly accurate: its last stage is the step's result.
        error_of_the_step = sums[-1, :, :1]
        y1 = stages[-1] + error_of_the_step * _ERROR
        kept = {"y0": y0, "y1": y1, "stages": jnp.concatenate([y0[None], stages])[..., 0]}
        return y1, None, kept, None, diffrax.RESULTS.successful


# The derivatives
#
# A change in the coefficients changes each stage's slope by d(length · A) y + d(influx). The tangent is the response to
# that forcing, so it takes the same steps, and the adjoint takes their transposes from the last to the first. Left to
# differentiate diffrax's loop by itself, JAX takes twice as long, both to compile and to run.


@partial(_settle.defjvp, symbolic_zeros=True)
def _differentiate_equilibrium(primals: tuple[_Equation], tangents: tuple[_Equation]) -> tuple[Array, Array]:
    """Since A y + influx = 0, the tangent solves −A dy = dA y + d(influx)."""
    (equation,) = primals
    state = _settle(equation)
    numbers, changes, equation_with = varying_numbers(equation, tangents[0])

    def slope(numbers: list[Array]) -> Array:
        changed = equation_with(numbers)
        return banded.smooth_product(changed.matrix(), state[:, 0]) + changed.influx()

    _, forcing = jax.jvp(slope, (numbers,), (changes,))
    return state, banded.solve(lambda: -equation.matrix(), forcing[:, None]) * _SOLUTION


@partial(_advance.defjvp, symbolic_zeros=True)
def _differentiate_steps(solver: LinearKenCarp5, primals: Any, tangents: Any) -> Any:
    numbers, changes, primals_with = varying_numbers(primals, tangents)
    return jax.jvp(lambda numbers: _in_pieces(solver, *primals_with(numbers)), (numbers,), (changes,))


def _in_pieces(solver: LinearKenCarp5, equation: _Equation, state: Array) -> Array:
    """The state after all the steps, found so that reverse mode keeps a bounded number of stages."""
    steps, stages = equation.weights.shape[:2]
    if steps * stages * len(state) <= banded.MOST_KEPT:
        whole = jax.checkpoint(partial(_as_one_solve, solver), prevent_cse=False, policy=banded.keep_solutions)
        return whole(equation, state)

    @partial(jax.checkpoint, prevent_cse=False)
    def take_piece(state: Array, weights: Array) -> tuple[Array, None]:
        return _as_one_solve(solver, equation._replace(weights=weights), state), None

    pieces = equation.weights.reshape(-1, math.gcd(steps, _STEPS_IN_A_PIECE), *equation.weights.shape[1:])
    return lax.scan(take_piece, state, pieces)[0]


def _as_one_solve(solver: LinearKenCarp5, equation: _Equation, state: Array) -> Array:
    """The state after the steps, as the solution of one linear system in it and the values of all the stages.

    The system's right-hand side is the forcing at every stage, and the first state.
    """
    steps = len(equation.weights)

    def for_every_stage(function: Callable[..., Array], *arrays: Array) -> Array:
        def at_stage(weights: Array, *rows: Array) -> Array:
            return function(equation._replace(weights=weights), *rows)

        return jax.vmap(jax.vmap(at_stage))(equation.weights, *arrays)

    def product(unknowns: tuple[Array, Array]) -> tuple[Array, Array]:
        # Only derivatives use the system's product, so it leaves out what is constant: all that joins the stages.
        values, last_state = unknowns
        slopes = for_every_stage(lambda stage, y: banded.smooth_product(stage.matrix(), y), values)
        return banded.linked(-slopes, last_state)

    def solve(_: Any, sides: tuple[Array, Array]) -> tuple[Array, Array]:
        forcing, first_state = sides
        solution = _integrate(solver, equation, first_state, forcing)
        return solution.interpolation.infos["stages"], solution.ys[0]

    def solve_transposed(_: Any, sides: tuple[Array, Array]) -> tuple[Array, Array]:
        of_stages, of_last_state = sides
        take_step = partial(_take_adjoint_step, equation)
        of_first, of_forcing = lax.scan(take_step, of_last_state[:, 0], (np.arange(steps), of_stages), reverse=True)
        return of_forcing, of_first[:, None] * _SOLUTION

    sides = banded.linked(for_every_stage(_Equation.influx), state)
    _, last_state = lax.custom_linear_solve(product, sides, solve, solve_transposed)
    return last_state


def _take_adjoint_step(history: _Equation, y1: Array, this_step: tuple[Array, Array]) -> tuple[Array, Array]:
    """The transpose of `LinearKenCarp5.step`, in which each variable holds the cotangent of its namesake there.

    It takes the cotangents of the step's result and of its stages' values, and gives those of y0 and of the forcing.
    """
    step, values = this_step
    equation = history.at(step)
    values = values.at[-1].add(y1)

    def undo_stage(carry: tuple[Array, Array], stage: Array) -> tuple[tuple[Array, Array], Array]:
        y0, slopes = carry
        slope = _row(slopes, stage) / DIAGONAL
        matrix = banded.transposed_matrix(equation.at(stage).shifted(1.0, scale=DIAGONAL))
        side = banded.solve_directly(matrix, (_row(values, stage) + slope)[:, None])[:, 0]
        known = side - slope
        slopes += _row(jnp.asarray(STAGE_WEIGHTS), stage - 1)[:, None] * known
        return (y0 + known, slopes), DIAGONAL * side

    implicit_stages = jnp.arange(1, len(STAGE_TIMES))
    (y0, slopes), forcing = lax.scan(undo_stage, (values[0], jnp.zeros_like(values)), implicit_stages, reverse=True)
    y0 += banded.product(banded.transposed_matrix(equation.at(0).matrix()), slopes[0][:, None])[:, 0]
    return y0, jnp.concatenate([slopes[:1], forcing])
