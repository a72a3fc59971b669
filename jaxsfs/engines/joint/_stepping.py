"""An epoch in which a size changes, solved by an exponential Runge–Kutta method under diffrax.

The method is Krogstad's (2005), of order 4. Each step solves exactly for drift at the rates of its midpoint, so the
stiffness of drift does not limit it. Transport, mutation and the change of drift within the step are explicit.

The steps are set in advance by the epoch's numbers, and not by an estimate of their error. So the result is
continuous in those numbers, which an optimiser needs. Time runs from 0 to 1 across the epoch, as in `JointSystem`.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._resolution import JointResolution, checkpoint_count
from ._system import JointSystem

_STAGES = 4
_STABLE_TRANSPORT = 1.6
"""The largest product of a step's length and the fastest rate of transport. The explicit part is then stable."""
_STEPS_PER_E_FOLD = 2.0
"""The further steps, for each unit of `step_density`, while a linear size changes by a factor of e."""

_PHI_SERIES_BELOW = 0.2
"""For a smaller |z| the recurrence for the φ functions loses digits, and their Taylor series takes its place."""
_PHI3_SERIES = [1 / math.factorial(k + 3) for k in reversed(range(9))]


def advance(system: JointSystem, state: Array, resolution: JointResolution, reversible: bool) -> Array:
    """The moments at the end of the epoch, or NaN if that would pass the resolution's cap on work.

    The result has reverse derivatives if `reversible`, and otherwise only forward ones.
    """
    # The lengths of the steps change only the error, so they are not differentiated.
    density = _StepDensity.of(lax.stop_gradient(system), state.shape, resolution.step_density)
    max_steps = resolution.max_products // _STAGES
    is_feasible = density.most_steps <= max_steps

    adjoint: diffrax.AbstractAdjoint = diffrax.ForwardMode()
    if reversible:
        adjoint = diffrax.RecursiveCheckpointAdjoint(checkpoint_count(state.size))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_rate_of_change),
        _Krogstad(),
        t0=0.0,
        t1=jnp.where(is_feasible, 1.0, 0.0),  # an epoch past the cap takes no step at all
        dt0=None,
        y0=state,
        args=_EquationArguments(system, system.mutation(state.shape)),
        stepsize_controller=_GradedSteps(density),
        adjoint=adjoint,
        max_steps=max_steps,
        throw=False,
    )
    is_solved = is_feasible & (solution.result == diffrax.RESULTS.successful)
    return solution.ys[0] * jnp.where(is_solved, 1.0, np.nan)


class _EquationArguments(NamedTuple):
    system: JointSystem
    mutation: Array
    """`system.mutation`, made once outside the loop."""


def _rate_of_change(time: Any, state: Array, args: _EquationArguments) -> Array:
    """The right-hand side of the moment equations."""
    system = args.system
    return system.transport(state) + args.mutation - system.decay_rates(state.shape, time) * state


# One step


class _PhiFunctions(NamedTuple):
    """The functions of exponential integrators at one z: φ_0 = exp(z), and φ_(k+1) = (φ_k − 1/k!) / z."""

    phi0: Array
    phi1: Array
    phi2: Array
    phi3: Array

    @classmethod
    def at(cls, z: Array) -> "_PhiFunctions":
        """Evaluate them for z ≤ 0: upward from φ_0, or near 0 downward from the Taylor series of φ_3."""
        is_small = z > -_PHI_SERIES_BELOW
        inverse = 1 / jnp.where(is_small, -1.0, z)
        small_z = jnp.where(is_small, z, 0.0)
        series3 = jnp.zeros_like(z)
        for coefficient in _PHI3_SERIES:
            series3 = series3 * small_z + coefficient
        series2 = 0.5 + small_z * series3
        series1 = 1 + small_z * series2

        phi0 = jnp.exp(z)
        phi1 = jnp.where(is_small, series1, (phi0 - 1) * inverse)
        phi2 = jnp.where(is_small, series2, (phi1 - 1) * inverse)
        phi3 = jnp.where(is_small, series3, (phi2 - 0.5) * inverse)
        return cls(phi0, phi1, phi2, phi3)

    def doubled(self) -> "_PhiFunctions":
        """The functions at 2z, by the doubling formulas, which need no second exponential."""
        phi0, phi1, phi2, phi3 = self
        return _PhiFunctions(
            phi0=phi0 * phi0,
            phi1=(phi0 + 1) * phi1 / 2,
            phi2=((phi0 + 1) * phi2 + phi1) / 4,
            phi3=((phi0 + 1) * phi3 + phi2 + phi1 / 2) / 8,
        )


class _KrogstadStages(NamedTuple):
    """What one stage of a step hands to the next."""

    state: Array
    """Where the next stage is evaluated. After the last, it is the result of the step."""
    first_slope: Array
    """K_1."""
    slope_changes: Array
    """The sum of K_i − K_1 over the stages so far."""


class _Krogstad(diffrax.AbstractSolver):
    """Krogstad's exponential Runge–Kutta step for y′ = f(t, y), with the decay −L·y solved exactly.

    For a step of length h, let K_i = h·(f(t_i, Y_i) + L·(Y_i − y0)), at the start, the middle (twice) and the end.
    Write φ for the functions at −h·L, and ψ for those at −h·L/2. Then Y_1 = y0, and

        Y_2 = y0 + ψ_1/2·K_1
        Y_3 = y0 + ψ_1/2·K_1 + ψ_2·(K_2 − K_1)
        Y_4 = y0 + φ_1·K_1 + 2φ_2·(K_3 − K_1)
        y1  = y0 + φ_1·K_1 + (2φ_2 − 4φ_3)·(K_2 + K_3 − 2K_1) + (4φ_3 − φ_2)·(K_4 − K_1)
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: _EquationArguments) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Array, args: _EquationArguments) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: _EquationArguments, solver_state: None, made_jump: Any
    ) -> tuple[Array, None, dict[str, Array], None, Any]:
        length = lax.stop_gradient(t1 - t0)
        midpoint = lax.stop_gradient((t0 + t1) / 2)
        # The method holds for any L. Treating it as a constant spares the derivatives all of the φ functions.
        decay_rates = lax.stop_gradient(args.system).decay_rates(y0.shape, midpoint)
        half = _PhiFunctions.at(-length / 2 * decay_rates)
        whole = half.doubled()

        def run_stage(stages: _KrogstadStages, index: Array) -> tuple[_KrogstadStages, None]:
            y, first_slope, slope_changes = stages
            half_steps_from_midpoint = (index + 1) // 2 - 1  # −1, 0, 0, 1
            time = midpoint + length / 2 * half_steps_from_midpoint
            slope = length * (terms.vf(time, y, args) + decay_rates * (y - y0))

            to_second = half.phi1 / 2 * slope
            to_third = half.phi1 / 2 * first_slope + half.phi2 * (slope - first_slope)
            to_fourth = whole.phi1 * first_slope + 2 * whole.phi2 * (slope - first_slope)
            to_end = (
                whole.phi1 * first_slope
                + (2 * whole.phi2 - 4 * whole.phi3) * slope_changes
                + (4 * whole.phi3 - whole.phi2) * (slope - first_slope)
            )
            increment = lax.select_n(index, to_second, to_third, to_fourth, to_end)

            first_slope = jnp.where(index == 0, slope, first_slope)
            return _KrogstadStages(y0 + increment, first_slope, slope_changes + slope - first_slope), None

        # As a loop, the product with the operator is compiled once, and XLA cannot fuse a stage into every use of it.
        zero = jnp.zeros_like(y0)
        start = _KrogstadStages(state=y0, first_slope=zero, slope_changes=zero)
        end, _ = lax.scan(run_stage, start, jnp.arange(_STAGES))

        error_estimate = None
        interpolation = {"y0": y0, "y1": end.state}
        return end.state, error_estimate, interpolation, solver_state, diffrax.RESULTS.successful


# The lengths of the steps


class _StepDensity(NamedTuple):
    """The number of steps per unit of time, at the time t:

        uniform + early / (t + early_offset) + late / (1 − t + late_offset),    or `least` if that is more.

    Steps are short at the start, where fast modes relax, and at the end, whose errors have no time to fade.
    They are short too where a linear size is small, since it then changes by a large factor in little time.
    """

    uniform: Array
    early: Array
    early_offset: Array
    late: Array
    late_offset: Array
    least: Array
    """The density at which transport is just stable."""
    system: JointSystem
    steps_per_e_fold: Array
    """The further steps while a linear size changes by a factor of e."""

    @classmethod
    def of(cls, system: JointSystem, shape: tuple[int, ...], step_density: float) -> "_StepDensity":
        steepest_growth = jnp.abs(jnp.stack(list(system.log_growths.values()))).max()
        speed = jnp.stack([system.speed(axis) for axis in system.axes]).max()
        # The coefficients below were fitted together, to give the least error for the work over random epochs. The
        # offset under the root keeps its slope finite, and with it that of the error, where there is no migration.
        uniform = step_density * (0.75 + 0.65 * steepest_growth + 4 * jnp.sqrt(speed + 0.04))
        return cls(
            uniform=uniform,
            early=0.18 * uniform,
            early_offset=1 / (6 + 7 * system.strongest_drift(0.0)),
            late=0.55 * uniform,
            late_offset=1 / (1 + 15 * system.strongest_drift(1.0)),
            least=system.fastest_transport(shape) / _STABLE_TRANSPORT,
            system=system,
            steps_per_e_fold=jnp.asarray(_STEPS_PER_E_FOLD * step_density),
        )

    def step_length(self, time: Any) -> Array:
        """The length of the step that starts at this time."""
        density = self.uniform + self.early / (time + self.early_offset) + self.late / (1 - time + self.late_offset)
        if self.system.linear_axes:
            density += self.steps_per_e_fold * self.system.linear_growth_rate(time)
        return 1 / jnp.maximum(density, self.least)

    @property
    def most_steps(self) -> Array:
        """A bound on the number of steps, from the integral of the density over the epoch."""
        early_steps = self.early * jnp.log1p(1 / self.early_offset)
        late_steps = self.late * jnp.log1p(1 / self.late_offset)
        integral = self.uniform + early_steps + late_steps
        for axis in self.system.linear_axes:
            integral += self.steps_per_e_fold * jnp.abs(self.system.log_growths[axis])
        # A step takes the density at its start, which can exceed the mean over the step, so the integral is doubled.
        return self.least + 2 * integral


class _GradedSteps(diffrax.AbstractStepSizeController):
    """A controller that accepts every step, and takes the length of the next from a `_StepDensity`."""

    density: _StepDensity

    def wrap(self, direction: Any) -> "_GradedSteps":
        return self

    def init(self, terms: Any, t0: Any, *_: Any, **__: Any) -> tuple[Array, None]:  # type: ignore[override]
        return t0 + self.density.step_length(t0), None

    def adapt_step_size(self, t0: Any, t1: Any, *_: Any, **__: Any) -> tuple[Any, ...]:  # type: ignore[override]
        keep_step = True
        next_end = t1 + self.density.step_length(t1)
        made_jump = False
        controller_state = None
        return keep_step, t1, next_end, made_jump, controller_state, diffrax.RESULTS.successful
