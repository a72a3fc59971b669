"""Time steps where the coefficients may differ at every node: a diffrax solver for stiff, banded, linear systems.

diffrax's own implicit solvers build dense Jacobians and iterate. Here the system is linear, so each stage
is one direct banded solve. diffrax's clock counts steps; the schedule says how long each one lasts.

The state has two columns. The first is the solution. The second estimates its error: it obeys the same
equation, fed by what each step and the discretisation get wrong, and so forgets what the solution forgets.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..engines import _banded as banded
from ..engines._bands import multiply
from ..engines._operator import LEAK, Operator, strength
from ..engines._stages import DIAGONAL, TIMES, WEIGHTS


class Schedule(NamedTuple):
    """`sizes` and `S` have a row per step and a column per stage, and may have a last axis of nodes."""

    lengths: Array
    sizes: Array
    S: Array


@jax.jit(static_argnums=1)
def stage_times(durations: Array, steps: int) -> Array:
    """The time of every stage, with axes (span, step, stage)."""
    # Stages keep just inside their span, so a coefficient that jumps between two is read on the right side.
    fractions = np.clip((np.arange(steps)[:, None] + TIMES) / steps, 1e-10, 1 - 1e-10)
    return (jnp.cumsum(durations) - durations)[:, None, None] + durations[:, None, None] * fractions


def _multiply(bands: Any, y: Array) -> Array:
    return multiply(bands.T[..., None], y, bands.shape[1] // 2)


def _bands(operator: Operator, size: Array, S: Array) -> Array:
    def by_column(values: Array) -> Array:
        if not values.ndim:
            return values
        width = operator.drift.shape[1]
        padded = jnp.pad(values, width // 2, mode="edge")
        return jnp.stack([padded[d : d + len(values)] for d in range(width)], axis=1)

    return (
        operator.drift / by_column(size) + by_column(S) * operator.selection + strength(S)[..., None] * operator.damping
    )


def _sources(operator: Operator, S: Array, y: Array) -> Array:
    """What feeds the solution and its error, as two columns."""
    defect = lax.stop_gradient(_multiply(operator.defect, S[..., None] * y[:, :1]))
    return jnp.concatenate([operator.influx[:, None], defect], axis=1)


class _System(NamedTuple):
    operator: Operator
    schedule: Schedule

    def bands(self, step: Array, stage: Array | int) -> Array:
        return _bands(self.operator, self.schedule.sizes[step, stage], self.schedule.S[step, stage])

    def sources(self, step: Array, y: Array) -> Array:
        return _sources(self.operator, self.schedule.S[step, 0], y)

    def rate(self, step: Array, y: Array) -> Array:
        """The change in y per step, at the step's start."""
        return self.schedule.lengths[step] * (_multiply(self.bands(step, 0), y) + self.sources(step, y))

    def solve_stage(self, step: Array, stage: Array, known: Array, sources: Array) -> Array:
        """The y for which y = known + γ·(the change in y per step, at this stage)."""
        weight = DIAGONAL * self.schedule.lengths[step]
        width = self.operator.drift.shape[1]
        identity = np.arange(width) == width // 2
        return banded.solve(lambda: identity - weight * self.bands(step, stage), known + weight * sources)


def _step_index(t: Any) -> Array:
    return jnp.round(t).astype(int)


class _LinearESDIRK(diffrax.AbstractSolver):
    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation
    by_increments: bool

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: _System) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Array, args: _System) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: _System, solver_state: None, made_jump: Any
    ) -> tuple[Array, None, dict[str, Array], None, Any]:
        step = _step_index(t0)
        sources = args.sources(step, y0)

        def run_stage(sums: Array, stage: Array) -> tuple[Array, Array]:
            if self.by_increments:
                known, forcing = sums[stage - 1], sources + _multiply(args.bands(step, stage), y0)
            else:
                known, forcing = y0 + sums[stage - 1], sources
            y = args.solve_stage(step, stage, known, forcing)
            rate = (y - known) / DIAGONAL
            return sums + jnp.asarray(WEIGHTS)[:, stage, None, None] * rate, y

        sums = WEIGHTS[:, 0, None, None] * self.func(terms, t0, y0, args)
        sums, stages = lax.scan(run_stage, sums, jnp.arange(1, len(TIMES)))
        # The method is stiffly accurate: its last stage is the step's result.
        y1 = y0 + stages[-1] if self.by_increments else stages[-1]
        y1 += lax.stop_gradient(sums[-1, :, :1]) * np.array([0.0, 1.0])
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


class _ScanAdjoint(diffrax.AbstractAdjoint):
    """Runs a known number of steps as a `lax.scan`, which every JAX transformation can pass through."""

    def loop(self, *, throw: Any, passed_solver_state: Any, passed_controller_state: Any, **kwargs: Any) -> Any:
        def scan(_: Any, body: Callable[[Any], Any], state: Any, *, max_steps: int, **__: Any) -> Any:
            # Reverse mode keeps one state a step and redoes its stages, or a batch of gradients would not fit.
            step = jax.checkpoint(lambda state, _: (body(state), None), prevent_cse=False)
            return lax.scan(step, state, length=max_steps)[0]

        return self._loop(**kwargs, inner_while_loop=scan, outer_while_loop=scan)


def settle(operator: Operator, size: Array, S: Array) -> Array:
    """The state at equilibrium."""

    def solve(y: Array, _: None) -> tuple[Array, None]:
        sources = _sources(operator, S, y).at[:, 1].add(LEAK * lax.stop_gradient(y[:, 0]))
        return banded.solve(lambda: _bands(operator, size, S), -sources), None

    # The first pass finds the equilibrium, and the second its error.
    return lax.scan(solve, jnp.zeros((len(operator.influx), 2)), length=2)[0]


def advance(
    operator: Operator, schedule: Schedule, state: Array, influx: Array | float, by_increments: bool = False
) -> Array:
    """The state at the end of the schedule, with the operator's influx scaled by `influx`.

    `by_increments` solves each stage for its change and not its value: one more product, and less rounding.
    """
    steps = len(schedule.lengths)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, system: system.rate(_step_index(t), y)),
        _LinearESDIRK(by_increments),
        t0=0.0,
        t1=float(steps),
        dt0=1.0,
        y0=state,
        args=_System(operator._replace(influx=influx * operator.influx), schedule),
        adjoint=_ScanAdjoint(),
        max_steps=steps,
        throw=False,
    )
    return solution.ys[0]
