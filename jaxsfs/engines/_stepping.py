"""Time stepping for both engines: a diffrax solver for stiff, banded, linear systems.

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

from . import _banded as banded
from ._schedule import TABLEAU, Schedule

_DIAGONAL = float(np.asarray(TABLEAU.a_diagonal)[-1])
_STAGES = len(TABLEAU.b_sol)
# Measured against converged solutions, this pair's embedded estimate reads up to ten times too low.
_ERROR_WEIGHTS = 10 * TABLEAU.b_error
# A row for each implicit stage, and a last one for the step's error.
_WEIGHTS = np.array([np.pad(row, (0, _STAGES - len(row))) for row in (*TABLEAU.a_lower, _ERROR_WEIGHTS)])
# Truncation and rounding lose sites at up to a tenth of this rate, which `defect` does not see. It matters
# only at an equilibrium under balancing selection, where the true rate of loss can be smaller still.
_LEAK = 1e-9


class Operator(NamedTuple):
    """y′ = (drift / ρ + S·selection + |S|·damping) y + influx, with the matrices as bands.

    `defect` times y is the size of what the discretisation gets wrong in y′, per unit of S.
    The size ρ and S are scalars or, in a general diffusion, have a value at each node.
    """

    drift: Array
    selection: Array
    damping: Array
    influx: Array
    defect: Array

    def bands(self, size: Array, S: Array) -> Array:
        # A rounded |S|: the kink would spoil derivatives at S = 0, where no damping is needed.
        strength = S**2 * lax.rsqrt(1 + S**2)
        flow = self._by_column(S) * self.selection + strength[..., None] * self.damping
        return self.drift / self._by_column(size) + flow

    def _by_column(self, values: Array) -> Array:
        if not values.ndim:
            return values
        width = self.drift.shape[1]
        padded = jnp.pad(values, width // 2, mode="edge")
        return jnp.stack([padded[d : d + len(values)] for d in range(width)], axis=1)

    def sources(self, S: Array, y: Array) -> Array:
        """What feeds the solution and its error, as two columns."""
        defect = lax.stop_gradient(banded.multiply(self.defect, S[..., None] * y[:, :1]))
        return jnp.concatenate([self.influx[:, None], defect], axis=1)


class _System(NamedTuple):
    operator: Operator
    schedule: Schedule

    def bands(self, step: Array, stage: Array | int) -> Array:
        return self.operator.bands(self.schedule.sizes[step, stage], self.schedule.S[step, stage])

    def sources(self, step: Array, y: Array) -> Array:
        return self.operator.sources(self.schedule.S[step, 0], y)

    def rate(self, step: Array, y: Array) -> Array:
        """The change in y per step, at the step's start."""
        return self.schedule.lengths[step] * (banded.multiply(self.bands(step, 0), y) + self.sources(step, y))

    def solve_stage(self, step: Array, stage: Array, known: Array, sources: Array) -> Array:
        """The y for which y = known + γ·(the change in y per step, at this stage)."""
        weight = _DIAGONAL * self.schedule.lengths[step]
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
                known, forcing = sums[stage - 1], sources + banded.multiply(args.bands(step, stage), y0)
            else:
                known, forcing = y0 + sums[stage - 1], sources
            y = args.solve_stage(step, stage, known, forcing)
            rate = (y - known) / _DIAGONAL
            return sums + jnp.asarray(_WEIGHTS)[:, stage, None, None] * rate, y

        sums = _WEIGHTS[:, 0, None, None] * self.func(terms, t0, y0, args)
        sums, stages = lax.scan(run_stage, sums, jnp.arange(1, _STAGES))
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
        sources = operator.sources(S, y).at[:, 1].add(_LEAK * lax.stop_gradient(y[:, 0]))
        return banded.solve(lambda: operator.bands(size, S), -sources), None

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
