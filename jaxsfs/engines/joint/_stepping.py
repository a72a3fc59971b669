"""An epoch in which a size changes: Krogstad's (2005) exponential Runge–Kutta steps of order 4, through diffrax.

Each step solves exactly for drift at its midpoint, so stiffness does not limit it. The rest is explicit.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._resolution import Resolution, checkpoints
from ._system import System

_STAGES = 4
_STABLE_TURN = 1.6
"""The most that transport may turn a mode in one step."""
_STEPS_PER_E_FOLD = 2.0
"""The further steps, for each unit of fineness, while a linear size changes by a factor of e."""
_PHI3_SERIES = [1 / math.factorial(k + 3) for k in reversed(range(9))]


def _phis(z: Array) -> tuple[Array, Array, Array, Array]:
    """φ_0 = exp to φ_3, where φ_(k+1)(z) = (φ_k(z) − 1/k!) / z, for z ≤ 0."""
    is_small = z > -0.2
    inverse, small = 1 / jnp.where(is_small, -1.0, z), jnp.where(is_small, z, 0.0)
    series = jnp.zeros_like(z)
    for coefficient in _PHI3_SERIES:
        series = series * small + coefficient
    phi0 = jnp.exp(z)
    phi1 = jnp.where(is_small, 1 + small * (0.5 + small * series), (phi0 - 1) * inverse)
    phi2 = jnp.where(is_small, 0.5 + small * series, (phi1 - 1) * inverse)
    return phi0, phi1, phi2, jnp.where(is_small, series, (phi2 - 0.5) * inverse)


def _doubled(phi0: Array, phi1: Array, phi2: Array, phi3: Array) -> tuple[Array, Array, Array]:
    """φ_1 to φ_3 at twice the argument."""
    return (phi0 + 1) * phi1 / 2, ((phi0 + 1) * phi2 + phi1) / 4, ((phi0 + 1) * phi3 + phi2 + phi1 / 2) / 8


class _Equation(NamedTuple):
    system: System
    mutation: Array

    def rate(self, time: Any, state: Array) -> Array:
        return self.system.transport(state) + self.mutation - self.system.drift_rates(state.shape, time) * state


class _Krogstad(diffrax.AbstractSolver):
    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: _Equation) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Array, args: _Equation) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: _Equation, solver_state: None, made_jump: Any
    ) -> tuple[Array, None, dict[str, Array], None, Any]:
        length, middle = lax.stop_gradient((t1 - t0, (t0 + t1) / 2))
        # Any rates will do for the exact part. Holding them fixed spares the derivatives all of the φ functions.
        exact = lax.stop_gradient(args.system).drift_rates(y0.shape, middle)
        _, half1, half2, _ = halves = _phis(-length / 2 * exact)
        phi1, phi2, phi3 = _doubled(*halves)

        def run_stage(carry: tuple[Array, Array, Array], stage: Array) -> tuple[tuple[Array, Array, Array], None]:
            y, first, inner = carry
            time = middle + length / 2 * ((stage + 1) // 2 - 1)
            rate = length * (terms.vf(time, y, args) + exact * (y - y0))
            change = lax.select_n(
                stage,
                half1 / 2 * rate,
                half1 / 2 * first + half2 * (rate - first),
                phi1 * first + 2 * phi2 * (rate - first),
                phi1 * first + (2 * phi2 - 4 * phi3) * inner + (4 * phi3 - phi2) * (rate - first),
            )
            first = jnp.where(stage == 0, rate, first)
            return (y0 + change, first, inner + rate - first), None

        # As a loop, the product is compiled once, and XLA cannot fuse each stage into every use of it.
        zero = jnp.zeros_like(y0)
        (y1, _, _), _ = lax.scan(run_stage, (y0, zero, zero), jnp.arange(_STAGES))
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


class _Density(NamedTuple):
    """Steps per unit of time: even + early / (t + lead) + late / (1 − t + lag), or `least` if that is more.

    Steps are short at the start, where fast modes relax, and at the end, whose errors have no time to fade.
    They are short too where a linear size is small, since it changes by a large factor in little time.
    """

    even: Array
    early: Array
    lead: Array
    late: Array
    lag: Array
    least: Array
    system: System
    fineness: Array

    @classmethod
    def of(cls, system: System, shape: tuple[int, ...], fineness: float) -> "_Density":
        steepest = jnp.abs(jnp.stack(list(system.log_growths.values()))).max()
        first, last = (jnp.stack([system.pace(axis, time) for axis in system.paces]).max() for time in (0.0, 1.0))
        speed = jnp.stack([system.speed(axis) for axis in system.paces]).max()
        # The constants were fitted to give the least error for the work, over random epochs. The offset under the
        # root keeps its slope finite, and with it that of the error, where there is no migration.
        even = fineness * (0.75 + 0.65 * steepest + 4 * jnp.sqrt(speed + 0.04))
        lead, lag = 1 / (6 + 7 * first), 1 / (1 + 15 * last)
        least = system.turning(shape) / _STABLE_TURN
        return cls(even, 0.18 * even, lead, 0.55 * even, lag, least, system, jnp.asarray(fineness))

    def step_at(self, time: Any) -> Array:
        graded = self.even + self.early / (time + self.lead) + self.late / (1 - time + self.lag)
        if self.system.linear:
            graded += _STEPS_PER_E_FOLD * self.fineness * self.system.linear_steepness(time)
        return 1 / jnp.maximum(graded, self.least)

    @property
    def most_steps(self) -> Array:
        graded = self.even + self.early * jnp.log1p(1 / self.lead) + self.late * jnp.log1p(1 / self.lag)
        for axis in self.system.linear:
            graded += _STEPS_PER_E_FOLD * self.fineness * jnp.abs(self.system.log_growths[axis])
        return self.least + 2 * graded


class _Graded(diffrax.AbstractStepSizeController):
    """Steps that are set by the epoch's numbers and not by its errors, so the result is continuous in them."""

    density: _Density

    def wrap(self, direction: Any) -> "_Graded":
        return self

    def init(self, terms: Any, t0: Any, *_: Any, **__: Any) -> tuple[Array, None]:  # type: ignore[override]
        return t0 + self.density.step_at(t0), None

    def adapt_step_size(self, t0: Any, t1: Any, *_: Any, **__: Any) -> tuple[Any, ...]:  # type: ignore[override]
        return True, t1, t1 + self.density.step_at(t1), False, None, diffrax.RESULTS.successful


def advance(system: System, state: Array, resolution: Resolution, reversible: bool) -> Array:
    """The state at the epoch's end, or NaN if that would pass the cap on work."""
    density = _Density.of(lax.stop_gradient(system), state.shape, resolution.fineness)
    most = resolution.most_products // _STAGES
    is_feasible = density.most_steps <= most
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda time, y, equation: equation.rate(time, y)),
        _Krogstad(),
        t0=0.0,
        t1=jnp.where(is_feasible, 1.0, 0.0),
        dt0=None,
        y0=state,
        args=_Equation(system, system.mutation(state.shape)),
        stepsize_controller=_Graded(density),
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints(state.size)) if reversible else diffrax.ForwardMode(),
        max_steps=most,
        throw=False,
    )
    return solution.ys[0] * jnp.where(is_feasible & (solution.result == diffrax.RESULTS.successful), 1.0, np.nan)
