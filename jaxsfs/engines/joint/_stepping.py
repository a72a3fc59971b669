"""An epoch with selection, or in which a size changes, solved by an exponential Runge–Kutta method.

The method is Krogstad's (2005), of order 4. Each step solves exactly for drift and selection at the rates of its
midpoint (`_exponentials`), so their stiffness does not limit it. The rest is explicit: migration,
mutation, and the change of drift within the step.

The steps are set in advance by the epoch's numbers, and not by an estimate of their error. So the result is
continuous in those numbers, which an optimiser needs. Time runs from 0 to 1 across the epoch, as in `JointSystem`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._checkpoints import checkpointed_loop
from ._exponentials import Diagonal, Forcing, KroneckerSum
from ._resolution import JointResolution
from ._selection import SelectedSystem
from ._system import JointSystem

_STAGES = 4
_NO_TIME_LEFT = 1e-10
"""A step that ends this near to the end of the epoch is taken to it. Shorter ones would be lost in rounding."""
_STABLE_TRANSPORT = 1.6
"""The largest product of a step's length and the fastest rate of transport. The explicit part is then stable."""
_STEPS_PER_E_FOLD = 2.0
"""The further steps, for each unit of `step_density`, while a linear size changes by a factor of e."""
_FASTEST_RESOLVED = 1e3
"""The first and last steps shorten with the duration times the speed of selection, up to this. Faster selection leaves
migrants no time to matter."""
_PURGING_THAT_HALVES_THE_STEPS = 4.0
_LEAST_SHARE_OF_THE_STEPS = 0.3
_STEPS_UNDER_WEAK_SELECTION = 1.25
"""With fewer, the first two levels often just fail to agree, and the third costs five times as much as both."""


def advance(
    system: JointSystem, selected: SelectedSystem | None, state: Array, resolution: JointResolution, reversible: bool
) -> Array:
    """The moments at the end of the epoch, or NaN if that would pass the resolution's cap on work.

    The result has reverse derivatives if `reversible`, and otherwise only forward ones.
    """
    # The lengths of the steps change only the error, so they are not differentiated.
    density = _StepDensity.of(*lax.stop_gradient((system, selected)), state.shape, resolution.step_density)
    most_steps = resolution.max_products // _STAGES
    equation = _Equation(system, selected, system.mutation(state.shape))

    def is_unfinished(position: _Position) -> Array:
        return (position.time < 1) & (position.steps_left > 0)

    def take_step(position: _Position) -> _Position:
        start = lax.stop_gradient(position.time)
        end = start + density.step_length(start)
        end = jnp.where(end > 1 - _NO_TIME_LEFT, 1.0, end)
        state = _krogstad_step(equation, start, end, position.state, resolution.step_density, reversible)
        return _Position(end, state, position.steps_left - 1)

    # An epoch past the cap takes no step at all.
    first = _Position(jnp.zeros(()), state, steps_left=jnp.where(density.most_steps <= most_steps, most_steps, 0))
    if reversible:
        last = checkpointed_loop(is_unfinished, take_step, first, state.size)
    else:
        last = lax.while_loop(is_unfinished, take_step, first)
    return last.state * jnp.where(last.time == 1, 1.0, np.nan)


class _Position(NamedTuple):
    time: Array
    state: Array
    steps_left: Array


class _Equation(NamedTuple):
    system: JointSystem
    selected: SelectedSystem | None
    mutation: Array
    """`system.mutation`, made once outside the loop."""

    def rate_of_change(self, time: Any, state: Array) -> Array:
        """The right-hand side of the moment equations."""
        if self.selected is not None:
            return self.selected.rate_of_change(time, state) + self.mutation
        return self.system.transport(state) + self.mutation - self.system.decay_rates(state.shape, time) * state

    def linear_part(self, time: Array, length: Array, step_density: float, reversible: bool) -> Diagonal | KroneckerSum:
        """h·L for a step of this length, with the rates at this time."""
        if self.selected is None:
            return Diagonal.of(-length * self.system.decay_rates(self.mutation.shape, time))
        return self.selected.exact_part(time, length, step_density, reversible)


# One step


class _KrogstadStages(NamedTuple):
    """What one stage of a step hands to the next."""

    state: Array
    """Where the next stage is evaluated. After the last, it is the result of the step."""
    first_slope: Array
    """K_1."""
    slope_changes: Array
    """The sum of K_i − K_1 over the stages so far."""


def _krogstad_step(
    equation: _Equation, t0: Array, t1: Array, y0: Array, step_density: float, reversible: bool
) -> Array:
    """Krogstad's exponential Runge–Kutta step for y′ = f(t, y), with a linear part L·y solved exactly.

    For a step of length h, let K_i = h·(f(t_i, Y_i) − L·(Y_i − y0)), at the start, the middle (twice) and the end, and
    let D_i = K_i − K_1. Then Y_1 = y0, and each later stage is y0 plus the response of h·L to a polynomial forcing:

        Y_2, at s = 1/2:    K_1
        Y_3, at s = 1/2:    K_1 + 4·D_2·s
        Y_4, at s = 1:      K_1 + 2·D_3·s
        y1,  at s = 1:      K_1 + (2·(D_2 + D_3) − D_4)·s + 4·(D_4 − D_2 − D_3)·s²/2
    """
    length = t1 - t0
    midpoint = (t0 + t1) / 2
    # The method holds for any L. Treating it as a constant spares the derivatives all of the φ functions.
    linear_part = lax.stop_gradient(equation).linear_part(midpoint, length, step_density, reversible)

    def run_stage(stages: _KrogstadStages, index: Array) -> tuple[_KrogstadStages, None]:
        y, first_slope, slope_changes = stages
        half_steps_from_midpoint = (index + 1) // 2 - 1  # −1, 0, 0, 1
        time = midpoint + length / 2 * half_steps_from_midpoint
        slope = length * equation.rate_of_change(time, y) - linear_part.times(y - y0)
        first_slope = jnp.where(index == 0, slope, first_slope)
        change = slope - first_slope

        earlier_changes = jnp.where(index == 3, slope_changes, 0.0)
        forcing: Forcing = (
            first_slope,
            jnp.array([0.0, 4.0, 2.0, -1.0])[index] * change + 2 * earlier_changes,
            jnp.array([0.0, 0.0, 0.0, 4.0])[index] * change - 4 * earlier_changes,
        )
        increment = linear_part.response(forcing, is_half=index < 2)
        return _KrogstadStages(y0 + increment, first_slope, slope_changes + change), None

    # As a loop, the product with the operator is compiled once, and XLA cannot fuse a stage into every use of it.
    zero = jnp.zeros_like(y0)
    start = _KrogstadStages(state=y0, first_slope=zero, slope_changes=zero)
    end, _ = lax.scan(run_stage, start, jnp.arange(_STAGES))
    return end.state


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
    def of(
        cls, system: JointSystem, selected: SelectedSystem | None, shape: tuple[int, ...], step_density: float
    ) -> "_StepDensity":
        steepest_growth = jnp.abs(jnp.array([0.0, *system.log_growths.values()])).max()
        speed = jnp.stack([system.speed(axis) for axis in system.axes]).max()
        # The coefficients below were fitted together, to give the least error for the work over random epochs. The
        # offset under the root keeps its slope finite, and with it that of the error, where there is no migration.
        uniform = step_density * (0.75 + 0.65 * steepest_growth + 4 * jnp.sqrt(speed + 0.04))
        fastest_explicit = system.undamped_transport(shape)
        if selected is None:
            early, early_rate = 0.18, 6 + 7 * system.strongest_drift(0.0)
            late, late_rate = 0.55, 1 + 15 * system.strongest_drift(1.0)
        else:
            selection = jnp.minimum(jnp.stack(list(selected.speeds.values())).max(), _FASTEST_RESOLVED)
            early, early_rate = 0.1, 6 + 7 * system.strongest_drift(0.0) + 3 * selection
            late, late_rate = 0.5, 1 + 100 * system.strongest_drift(1.0) + 10 * selection
            # Selection that outruns migration everywhere keeps alleles rare and short-lived, so few steps serve.
            share = 1 / (1 + selected.purging / (_PURGING_THAT_HALVES_THE_STEPS * (1 + speed)))
            uniform *= jnp.maximum(_STEPS_UNDER_WEAK_SELECTION * share, _LEAST_SHARE_OF_THE_STEPS)
            fastest_explicit = jnp.maximum(share * fastest_explicit, selected.sweep_rate)
        return cls(
            uniform=uniform,
            early=early * uniform,
            early_offset=1 / early_rate,
            late=late * uniform,
            late_offset=1 / late_rate,
            least=fastest_explicit / _STABLE_TRANSPORT,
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
