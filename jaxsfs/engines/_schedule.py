"""The time steps, and the size and selection at each of their stages.

An epoch's steps are equal in the logarithm of its size. If that changes linearly, they are then unequal in time: a
share s of the way through the steps, the clock runs at exp(g·s) / exprel(g), where g is the epoch's log growth.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._history import History, Timeline
from .._values import Scalar, as_float, tabulate
from ._neutral import exprel
from ._stages import Stage, runge_kutta


class Layout(NamedTuple):
    """The sample's size, which epochs may change in size, and the weights of old and of new alleles.

    A history without `has_epochs` is the equilibrium.
    """

    n: int
    exponential: tuple[int, ...]
    alleles: tuple[float, float] = (1.0, 1.0)
    has_epochs: bool = True

    @classmethod
    def of(cls, history: History, n: int, alleles: tuple[float, float] = (1.0, 1.0)) -> Self:
        exponential = tuple(i for i, epoch in enumerate(history.epochs) if epoch.end_size is not None)
        return cls(n, exponential, alleles, bool(history.epochs))


class Selection(NamedTuple):
    """S before the first epoch and, if it varies, at every stage of each schedule that may be needed."""

    ancestral: Array
    by_steps: dict[int, Array]

    @classmethod
    def of(cls, S: Scalar | Callable[[Array], Scalar], timeline: Timeline, step_counts: set[int]) -> Self:
        # Tabulated here, so that a new function object costs no new compilation.
        if not callable(S):
            return cls(as_float(S), {})
        times = {steps: stage_times(timeline, steps).ravel() for steps in step_counts}
        return cls(tabulate("S(t)", S, jnp.zeros(1))[0], {steps: tabulate("S(t)", S, t) for steps, t in times.items()})

    @property
    def strongest(self) -> Array:
        return jnp.array([jnp.abs(values).max() for values in jax.tree.leaves(self)]).max()


@jax.jit(static_argnums=1)
def stage_times(timeline: Timeline, steps: int) -> Array:
    """The time of every stage, with axes (epoch, stage)."""
    # Stages keep just inside their epoch, so an S that jumps between two epochs is read on the right side.
    fractions: Any = np.minimum([stage.time for stage in runge_kutta(steps)], 1 - 1e-10)
    if timeline.linear:
        warps = _warps(timeline)[:, None]
        fractions = fractions * exprel(warps * fractions) / exprel(warps)
    durations = timeline.durations
    return (jnp.cumsum(durations) - durations)[:, None] + durations[:, None] * fractions


def _warps(timeline: Timeline) -> Array:
    """For each epoch, the logarithm of the factor by which its steps lengthen: 0 unless it is linear."""
    return timeline.log_growths * timeline.is_linear


class Schedule(NamedTuple):
    """For each stage, the weights in its matrix mass·P − length·(drift / ρ + selection), and that of the influx."""

    masses: np.ndarray
    lengths: Array
    drift_times: Array
    influxes: Array

    @classmethod
    def of(cls, timeline: Timeline, alleles: Any, *passes: Sequence[Sequence[Stage]]) -> Self:
        """The passes one after another. Each has the stages of the equilibrium, and then those of every epoch."""
        stages = [(k, own.mass, own.length, own.time) for way in passes for k, epoch in enumerate(way) for own in epoch]
        owner, masses, shares, times = np.array(stages).T
        rows = jnp.stack([timeline.durations, timeline.start_sizes, timeline.end_sizes], axis=1)
        rows = lax.pad(rows, 1.0, [(1, 0, 0), (0, 0, 0)])
        duration, start, end = rows.at[owner.astype(int)].get(mode="promise_in_bounds").T
        lengths = shares * duration
        if timeline.linear:
            warps = jnp.append(0.0, _warps(timeline))[owner.astype(int)]
            lengths *= jnp.exp(warps * times) / exprel(warps)
        drift_times = lengths / start * jnp.exp(jnp.log(start / end) * times)
        return cls(masses, lengths, drift_times, lengths * jnp.where(owner > 0, alleles[1], alleles[0]))


def lifted(timeline: Timeline, n: int) -> Timeline:
    return replace(timeline, durations=_lift(timeline, n))


def _unseen_durations(timeline: Timeline, n: int) -> Array:
    """For each epoch, a duration that changes a sample of n by about one part in ten million."""
    drift = timeline.durations / jnp.maximum(timeline.start_sizes, timeline.end_sizes)
    drift_after = jnp.cumsum(drift[::-1])[::-1] - drift
    size = jnp.minimum(timeline.start_sizes, timeline.end_sizes)
    return 1e-7 * jnp.minimum(size * (1 / n + drift_after), 1.0)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _lift(timeline: Timeline, n: int) -> Array:
    """The durations, except that derivatives are taken at one that a sample could all but see.

    At exactly 0, a jump in size still sits on the grid's first node, where rates reach 1e16 and rounding
    would swamp the derivative.
    """
    return timeline.durations


@_lift.defjvp
def _lift_jvp(n: int, primals: tuple[Timeline], tangents: tuple[Timeline]) -> tuple[Array, Array]:
    durations, shortest = primals[0].durations, _unseen_durations(lax.stop_gradient(primals[0]), n)
    return durations + lax.stop_gradient(jnp.maximum(shortest - durations, 0.0)), tangents[0].durations
