"""The time steps, and the size and selection at each of their stages."""

from collections.abc import Callable
from typing import NamedTuple, Self

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._history import Timeline
from .._values import Scalar, tabulate

# The implicit half of Kennedy and Carpenter's pair: order 5, L-stable and stiffly accurate, with every stage
# inside the step.
TABLEAU = diffrax.KenCarp5.tableau.tableaus[1]


def _stage_fractions(steps: int) -> np.ndarray:
    """How far through an epoch each stage of each step lies."""
    return (np.arange(steps)[:, None] + np.append(0.0, TABLEAU.c)) / steps


class Selection(NamedTuple):
    """S before the first epoch and, if it varies, at every stage of each schedule that may be needed."""

    ancestral: Array
    by_steps: dict[int, Array]

    @classmethod
    def of(cls, S: Scalar | Callable[[Array], Scalar], timeline: Timeline, step_counts: set[int]) -> Self:
        # Tabulated here, so that a new function object costs no new compilation.
        if not callable(S):
            return cls(jnp.asarray(S, dtype=float), {})
        times = {steps: stage_times(timeline.durations, steps).ravel() for steps in step_counts}
        return cls(tabulate("S(t)", S, jnp.zeros(1))[0], {steps: tabulate("S(t)", S, t) for steps, t in times.items()})

    @property
    def strongest(self) -> Array:
        return jnp.array([jnp.abs(values).max() for values in jax.tree.leaves(self)]).max()


@jax.jit(static_argnums=1)
def stage_times(durations: Array, steps: int) -> Array:
    """The time of every stage, with axes (epoch, step, stage)."""
    # Stages keep just inside their epoch, so an S that jumps between two epochs is read on the right side.
    fractions = np.clip(_stage_fractions(steps), 1e-10, 1 - 1e-10)
    return (jnp.cumsum(durations) - durations)[:, None, None] + durations[:, None, None] * fractions


class Schedule(NamedTuple):
    """Equal steps within each epoch. `sizes` and `S` have a row per step and a column per stage."""

    lengths: Array
    sizes: Array
    S: Array

    @classmethod
    def of(cls, timeline: Timeline, selection: Selection, steps: int, n: int) -> Self:
        fractions = _stage_fractions(steps)
        growth = jnp.exp(timeline.log_growths[:, None, None] * fractions)
        sizes = (timeline.start_sizes[:, None, None] * growth).reshape(-1, fractions.shape[1])
        S = jnp.broadcast_to(selection.by_steps.get(steps, selection.ancestral), sizes.size)
        lengths = jnp.repeat(_lift(timeline.durations, _unseen_durations(timeline, n)) / steps, steps)
        return cls(lengths, sizes, S.reshape(sizes.shape))


def _unseen_durations(timeline: Timeline, n: int) -> Array:
    """For each epoch, a duration that changes a sample of n by about one part in ten million."""
    drift = timeline.durations / jnp.maximum(timeline.start_sizes, timeline.end_sizes)
    drift_after = jnp.cumsum(drift[::-1])[::-1] - drift
    size = jnp.minimum(timeline.start_sizes, timeline.end_sizes)
    return lax.stop_gradient(1e-7 * jnp.minimum(size * (1 / n + drift_after), 1.0))


@jax.custom_jvp
def _lift(durations: Array, shortest: Array) -> Array:
    """The identity, except that derivatives are taken at a duration of at least `shortest`.

    At exactly 0, a jump in size still sits on the grid's first node, where rates reach 1e16 and rounding
    would swamp the derivative.
    """
    return durations


@_lift.defjvp
def _lift_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    durations, shortest = primals
    return durations + lax.stop_gradient(jnp.maximum(shortest - durations, 0.0)), tangents[0]
