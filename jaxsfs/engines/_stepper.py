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
from jax.ad_checkpoint import checkpoint_name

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
# Under balancing selection alleles are almost never lost, so the equilibrium is the influx over a tiny rate of loss.
# Truncation and rounding add up to a tenth of this rate, unseen by the defect, so this much is fed to the error.
_LEAK = 1e-9
# Where reverse mode cannot keep every stage, it solves them again in pieces of this many steps.
_STEPS_IN_A_PIECE = 16
_STAGES = "stages"


class Schedule(NamedTuple):
    """The coefficients at every stage, each with the axes (step, stage).

    `sizes` and `S` may have a last axis of nodes, for a diffusion whose coefficients depend on the frequency.
    """

    lengths: Array
    """The time, in 2·N0 generations, that a whole step would take at this stage's pace.

    If the pace is even, its axis of stages may have a length of 1.
    """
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
            drift = banded.neighbours(drift[:, 0], reach)
            selection = banded.neighbours(selection[:, 0], reach)
        damping = self.weights[:, _DAMPING, None]
        return drift * self.operator.drift + selection * self.operator.selection + damping * self.operator.damping

    def shifted(self, diagonal: Any, scale: float) -> Array:
        """The bands of `diagonal` · I − `scale` · length · A."""
        width = self.operator.drift.shape[1]
        return diagonal * (np.arange(width) == width // 2) - scale * self.matrix()

    def influx(self) -> Array:
        """The new mutations in this length of time."""
        return self.weights[0, _INFLUX] * self.operator.influx

    def sources(self, state: Array) -> Array:
        """What feeds each column: the influx feeds the solution, and the discretisation's defect feeds the error."""
        defect = banded.product(self.operator.defect, self.weights[:, _SELECTION, None] * state[:, :1])
        return self.influx()[:, None] * _SOLUTION + defect * _ERROR

    def times(self, y: Array) -> Array:
        """Length · A y for one vector, in a form whose derivatives in the weights compile quickly."""
        bands = self.matrix()
        return (bands * banded.neighbours(y, reach=bands.shape[1] // 2)).sum(axis=1)

    def slope(self, y: Array) -> Array:
        return self.times(y) + self.influx()

    def at_every_stage(self, method: Callable[["_Equation", Array], Array], stages: Array) -> Array:
        """For the equation of a whole history: one of the methods above at each stage, on that stage's vector."""

        def at_stage(weights: Array, y: Array) -> Array:
            return method(self._replace(weights=weights), y)

        return jax.vmap(jax.vmap(at_stage))(self.weights, stages)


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
        sides = inertia * state + equation.sources(state) + leaked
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
    state = jnp.asarray(state)

    def take_steps(state: Array, weights: Array) -> tuple[Array, None]:
        state, _ = _integrate(by_increments, equation._replace(weights=weights), state)
        return state, None

    # One solve takes all the steps, if reverse mode could keep their stages. If not, it goes piece by piece.
    if lengths.size * len(state) <= banded.MOST_KEPT:
        keep_stages = jax.checkpoint_policies.save_only_these_names(_STAGES)
        state, _ = jax.checkpoint(take_steps, prevent_cse=False, policy=keep_stages)(state, equation.weights)
    else:
        pieces = equation.weights.reshape(-1, math.gcd(steps, _STEPS_IN_A_PIECE), *equation.weights.shape[1:])
        state, _ = lax.scan(jax.checkpoint(take_steps, prevent_cse=False), state, pieces)
    return state


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrate(by_increments: bool, equation: _Equation, state: Array) -> tuple[Array, Array]:
    """The state after all the steps, and the solution at every stage, with the axes (step, stage, node)."""
    steps = len(equation.weights)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_slope),
        LinearKenCarp5(by_increments),
        t0=0.0,
        t1=float(steps),
        dt0=1.0,
        y0=state,
        args=equation,
        # Nothing is interpolated. The dense output is diffrax's way to keep the stages, which the derivatives need.
        saveat=diffrax.SaveAt(t1=True, dense=True),
        # This is diffrax's plainest loop. JAX never differentiates it: the rule below gives both modes.
        adjoint=diffrax.ForwardMode(),
        # With a fixed number of steps there is no failure to throw.
        max_steps=steps,
        throw=False,
    )
    return solution.ys[0], solution.interpolation.infos["stages"]


def _step_at(t: Any, all_steps: _Equation) -> _Equation:
    """The equation of the step that begins at diffrax's time t."""
    return all_steps.at(jnp.round(t).astype(int))


def _slope(t: Any, state: Array, all_steps: _Equation) -> Array:
    """The vector field: the change in the state per step, at the start of a step."""
    equation = _step_at(t, all_steps).at(0)
    return banded.product(equation.matrix(), state) + equation.sources(state)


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
        equation = _step_at(t0, args)

        def sources(stage: Array) -> Array:
            # Only the error's source depends on the state, and for an estimate that at the step's start is enough.
            return equation.at(stage).sources(y0)

        first_slope = self.func(terms, t0, y0, args)
        stages, errors_of_the_step = _take_stages(equation, y0, first_slope, sources, self.by_increments)
        # The method is stiffly accurate: its last stage is the step's result.
        y1 = stages[-1] + errors_of_the_step[:, :1] * _ERROR
        kept = {"y0": y0, "y1": y1, "stages": stages[..., 0]}
        return y1, None, kept, None, diffrax.RESULTS.successful


def _take_stages(
    equation: _Equation, y0: Array, first_slope: Array, sources: Callable[[Array], Array], by_increments: bool
) -> tuple[Array, Array]:
    """The values of the stages of one step, and the embedded estimate of that step's error.

    The first stage is y0 itself. Stage i then solves y_i = y0 + Σ_(j<i) a_ij k_j + γ k_i, where its own slope is
    k_i = length · A y_i + sources(i). Each slope is added to the sums of all the later stages as soon as it is known.
    """

    def take_stage(sums: Array, stage: Array) -> tuple[Array, Array]:
        at_stage = equation.at(stage)
        earlier = _row(sums, stage - 1)
        feed = sources(stage)
        if by_increments:
            feed += banded.product(at_stage.matrix(), y0)
        else:
            earlier += y0
        y = banded.solve_directly(at_stage.shifted(1.0, scale=DIAGONAL), earlier + DIAGONAL * feed)
        # The slope follows from the stage's own equation, with no product by a matrix whose rates reach 1e16.
        slope = (y - earlier) / DIAGONAL
        sums += _row(jnp.asarray(_SUM_WEIGHTS.T), stage)[:, None, None] * slope
        return sums, y0 + y if by_increments else y

    first_sums = _SUM_WEIGHTS[:, 0, None, None] * first_slope
    sums, later_stages = lax.scan(take_stage, first_sums, jnp.arange(1, len(STAGE_TIMES)))
    return jnp.concatenate([y0[None], later_stages]), sums[-1]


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

    _, forcing = jax.jvp(lambda numbers: equation_with(numbers).slope(state[:, 0]), (numbers,), (changes,))
    return state, banded.solve(lambda: -equation.matrix(), forcing[:, None]) * _SOLUTION


@partial(_integrate.defjvp, symbolic_zeros=True)
def _differentiate_steps(by_increments: bool, primals: Any, tangents: Any) -> Any:
    equation, _ = primals
    last_state, stages = _integrate(by_increments, *primals)
    stages = checkpoint_name(stages, _STAGES)
    numbers, changes, primals_with = varying_numbers(primals, tangents)

    def slopes_and_first_state(numbers: list[Array]) -> Array:
        changed_equation, changed_state = primals_with(numbers)
        return _joined(changed_equation.at_every_stage(_Equation.slope, stages), changed_state[:, 0])

    _, forcing = jax.jvp(slopes_and_first_state, (numbers,), (changes,))
    of_stages, of_last_state = _parted(_response(by_increments, equation, forcing))
    return (last_state, stages), (of_last_state[:, None] * _SOLUTION, of_stages)


def _response(by_increments: bool, equation: _Equation, forcing: Array) -> Array:
    """The stages and the last state that follow from a forcing at every stage and a first state, both `_joined`.

    All the steps together are one linear system. Given to JAX as such, it has derivatives of any order in either mode.
    """
    steps = jnp.arange(len(equation.weights))

    def product(unknowns: Array) -> Array:
        # JAX uses this only to differentiate the system's matrix in the equation. So it leaves out the terms that do
        # not depend on the equation, which are the tableau's sums over the earlier stages.
        stages, last_state = _parted(unknowns)
        return _joined(-equation.at_every_stage(_Equation.times, stages), last_state)

    def solve(_: Any, sides: Array) -> Array:
        of_stages, first_state = _parted(sides)
        take_step = partial(_take_tangent_step, by_increments, equation)
        last_state, stages = lax.scan(take_step, first_state, (steps, of_stages))
        return _joined(stages, last_state)

    def solve_transposed(_: Any, sides: Array) -> Array:
        of_stages, of_last_state = _parted(sides)
        take_step = partial(_take_adjoint_step, equation)
        of_first_state, of_forcing = lax.scan(take_step, of_last_state, (steps, of_stages), reverse=True)
        return _joined(of_forcing, of_first_state)

    return lax.custom_linear_solve(product, forcing, solve, solve_transposed)


def _joined(at_stages: Array, state: Array) -> Array:
    """One array with a row for each stage of each step, and a last row for a state."""
    return jnp.concatenate([at_stages.reshape(-1, len(state)), state[None]])


def _parted(rows: Array) -> tuple[Array, Array]:
    return rows[:-1].reshape(-1, len(STAGE_TIMES), rows.shape[1]), rows[-1]


def _take_tangent_step(
    by_increments: bool, all_steps: _Equation, y0: Array, this_step: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The result and the stages of one step, with a forcing at each stage in place of the sources."""
    step, forcing = this_step
    equation = all_steps.at(step)
    y0, forcing = y0[:, None], forcing[..., None]
    first_slope = banded.product(equation.at(0).matrix(), y0) + forcing[0]
    stages, _ = _take_stages(equation, y0, first_slope, partial(_row, forcing), by_increments)
    return stages[-1, :, 0], stages[..., 0]


def _take_adjoint_step(all_steps: _Equation, y1: Array, this_step: tuple[Array, Array]) -> tuple[Array, Array]:
    """The transpose of a tangent step, in which each variable holds the cotangent of its namesake in `_take_stages`.

    It takes the cotangents of the step's result and of its stages' values, and gives those of y0 and of the forcing.
    """
    step, values = this_step
    equation = all_steps.at(step)
    values = values.at[-1].add(y1)

    def undo_stage(carry: tuple[Array, Array], stage: Array) -> tuple[tuple[Array, Array], Array]:
        y0, slopes = carry
        slope = _row(slopes, stage) / DIAGONAL
        matrix = banded.transposed_matrix(equation.at(stage).shifted(1.0, scale=DIAGONAL))
        side = banded.solve_directly(matrix, (_row(values, stage) + slope)[:, None])[:, 0]
        earlier = side - slope
        slopes += _row(jnp.asarray(STAGE_WEIGHTS), stage - 1)[:, None] * earlier
        return (y0 + earlier, slopes), DIAGONAL * side

    implicit_stages = jnp.arange(1, len(STAGE_TIMES))
    (y0, slopes), forcing = lax.scan(undo_stage, (values[0], jnp.zeros_like(values)), implicit_stages, reverse=True)
    y0 += banded.product(banded.transposed_matrix(equation.at(0).matrix()), slopes[0][:, None])[:, 0]
    return y0, jnp.concatenate([slopes[:1], forcing])
