"""The forward equation at one resolution, as banded matrices, and the system that it gives for one S."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._history import Timeline
from . import _banded as banded
from ._schedule import Schedule
from ._stages import EQUILIBRIUM, Program, Stage, runge_kutta
from ._system import Blend, System

# Truncation and rounding lose sites at up to a tenth of this rate, which `defect` does not see. It matters
# only at an equilibrium under balancing selection, where the true rate of loss can be smaller still.
LEAK = 1e-9


class Operator(NamedTuple):
    """y′ = (drift / ρ + S·selection + |S|·damping) y + influx. Each matrix has a row of bands for each of its rows.

    `defect` times y is the size of what the discretisation gets wrong in y′, per unit of S.
    """

    drift: Any
    selection: Any
    damping: Any
    influx: Any
    defect: Any


def strength(S: Array) -> Array:
    """A rounded |S|: the kink would spoil derivatives at S = 0, where no damping is needed."""
    return S**2 * lax.rsqrt(1 + S**2)


def stages_of(timeline: Timeline, steps: int) -> list[Sequence[Stage]]:
    # The first pass finds the equilibrium, and the second its error.
    return [(EQUILIBRIUM,) * 2, *[runge_kutta(steps, True)] * len(timeline.durations)]


def system_of(engine: Any, program: Program, schedule: Schedule, S: Array, h: Array) -> System:
    """S is a number, or has one for each stage."""
    recessive, dominant = (engine.operator(end) for end in (0.0, 1.0))
    (size, width), (masses, lengths, drift_times, influxes) = recessive.drift.shape, schedule
    reach = width // 2
    one, drift = (Blend.of([1.0], [own], reach) for own in (banded.identity(size, reach, reach), recessive.drift.T))
    selection, damping, defect = (
        Blend.of([1 - h, h], [getattr(end, name).T for end in (recessive, dominant)], reach)
        for name in ("selection", "damping", "defect")
    )
    times = jnp.stack([masses, -drift_times, -lengths, -lengths, influxes, lengths, LEAK * (1 - masses)], axis=1)
    weights = times * jnp.stack(jnp.broadcast_arrays(1.0, 1.0, S, strength(S), 1.0, S, 1.0), axis=-1)
    matrices = one, drift, selection, damping
    return System(program, weights, matrices, recessive.influx[:, None], defects=(defect, one))
