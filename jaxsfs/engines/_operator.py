"""The forward equation at one resolution, as banded matrices, and the system that it gives for one S."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._history import Timeline
from ._bands import identity
from ._schedule import Schedule
from ._stages import EQUILIBRIUM, STAYING, Program, Stage, runge_kutta
from ._system import Blend, System

# Truncation and rounding lose sites at up to a tenth of this rate, which `defect` does not see. It matters
# only at an equilibrium under balancing selection, where the true rate of loss can be smaller still.
LEAK = 1e-9
# The first stage finds the equilibrium, and the others its error.
ANCESTRAL = (EQUILIBRIUM, EQUILIBRIUM, STAYING)


class Operator(NamedTuple):
    """y′ = (drift / ρ + S·selection + |S|·damping) y + influx. Each matrix has a row of bands for each of its rows.

    `defect` times y is the size of what the discretisation gets wrong in y′, per unit of S.
    """

    drift: Any
    selection: Any
    damping: Any
    influx: Any
    defect: Any


@jax.tree_util.register_static
class Constant(float):
    """A number that is compiled in."""


def strength(S: Array) -> Array:
    """A rounded |S|: the kink would spoil derivatives at S = 0, where no damping is needed."""
    return S**2 * lax.rsqrt(1 + S**2)


def stages_of(timeline: Timeline, steps: int) -> list[Sequence[Stage]]:
    return [ANCESTRAL, *[runge_kutta(steps, True)] * len(timeline.durations)]


def weights_of(schedule: Schedule, S: Array) -> Array:
    """A row for each stage, as `system_of` takes them. S is a number, or has one for each stage."""
    masses, lengths, drift_times, influxes = schedule
    damped, selected = lengths * strength(S), lengths * S
    return jnp.stack([masses, -drift_times, -selected, -damped, influxes, selected, LEAK * (1 - masses)], axis=1)


def selected_only_if(is_selected: Array, weights: Array) -> Array:
    """Otherwise the columns of `weights_of` that hold S are 0."""
    return jnp.where(is_selected | np.array([True, True, False, False, True, False, True]), weights, 0.0)


def system_of(engine: Any, program: Program, weights: Array, h: Array | Constant) -> System:
    # The matrices are linear in h.
    shares, ends = ([1.0], [h]) if isinstance(h, Constant) else ([1 - h, h], [0.0, 1.0])
    operators = _narrowest([engine.operator(end) for end in ends])
    size, width = operators[0].drift.shape
    reach = width // 2
    one, drift = (Blend.of([1.0], [own], reach) for own in (identity(size, reach, reach), operators[0].drift.T))
    selection, damping, defect = (
        Blend.of(shares, [getattr(own, name).T for own in operators], reach)
        for name in ("selection", "damping", "defect")
    )
    matrices = one, drift, selection, damping
    return System(program, weights, matrices, operators[0].influx[:, None], defects=(defect, one))


def _narrowest(operators: list[Operator]) -> list[Operator]:
    """Without outer bands that are all zero, as those of the moments are for an additive allele."""
    if any(part[:, [0, -1]].any() for own in operators for part in own if part.ndim == 2):
        return operators
    return [Operator._make(part[:, 1:-1] if part.ndim == 2 else part for part in own) for own in operators]
