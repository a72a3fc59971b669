"""The Runge–Kutta method that steps one population, and where in time its stages fall.

The method is the implicit half of Kennedy and Carpenter's (2003) ARK5(4)8L[2]SA, which diffrax calls `KenCarp5`. It is
of order 5, L-stable and stiffly accurate, with an explicit first stage and one value on the diagonal (an ESDIRK). Every
stage lies inside its step. The tableau is written out here so that a table of S need not wait for diffrax to load.

An epoch's steps are equal in time, unless its size changes linearly. They are then equal in the logarithm of the size:
at a share s of the way through them, time passes at the pace exp(g·s) / exprel(g), where g is the log growth.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._history import Timeline
from ._neutral import exprel

STAGE_TIMES = np.array([0.0, 0.41, 0.25992958444838016, 0.19815048669250362, 0.92, 0.24, 0.6, 1.0])
"""The tableau's c: when each of the eight stages falls, as a share of the step."""
DIAGONAL = 0.205
"""The tableau's γ: the weight of each implicit stage's own slope."""
_BELOW_THE_DIAGONAL = (
    (0.205,),
    (0.1025, -0.047570415551619845),
    (0.07389944079200692, 0.0, -0.08074895409950329),
    (0.299218118308015, 0.0, 2.4638206661140414, -2.0480387844220567),
    (0.14689238442881303, 0.0, 0.11740332879881549, -0.221701968002454, -0.007593745225174481),
    (0.17845729560319554, 0.0, 1.0197467452199207, -0.22154535039396367, -0.03612491620526532, -0.5455337742259782),
    (-0.09554858675139874, 0.0, 0.0, 2.3386928037652464, -0.14043175608247527, -2.070587707956559, 0.7628752470251866),
)
STAGE_WEIGHTS = np.array([np.pad(row, (0, len(STAGE_TIMES) - len(row))) for row in _BELOW_THE_DIAGONAL])
"""The tableau's a, with a row for each implicit stage: the weights of the earlier stages' slopes."""
ERROR_WEIGHTS = np.array(
    [
        0.004028378053609991,
        0.0,
        0.0,
        -0.0684700762345285,
        0.019716427003038328,
        0.07364888848796758,
        -0.016690375399811663,
        -0.01223324191027586,
    ]
)
"""The weights of the slopes in the difference between the fifth-order step and the embedded fourth-order one."""

# A coefficient is read this far inside its span, so that one which jumps between two spans is read on the right side.
_JUST_INSIDE = 1e-10
# An epoch that changes a sample by less than this share is too short for the sample to see.
_UNSEEN_CHANGE = 1e-7


def stage_shares(steps: int) -> np.ndarray:
    """How far through a span of equal steps each stage falls, from 0 to 1, with the axes (step, stage)."""
    return (np.arange(steps)[:, None] + STAGE_TIMES) / steps


@jax.jit(static_argnums=1)
def stage_times(durations: Array, steps: int, log_lengthening: Array | None = None) -> Array:
    """The time of every stage of consecutive spans, with the axes (span, step, stage).

    A span's steps are equal, or else lengthen from first to last by the factor exp(`log_lengthening`).
    """
    shares: Any = np.clip(stage_shares(steps), _JUST_INSIDE, 1 - _JUST_INSIDE)
    if log_lengthening is not None:
        lengthening = log_lengthening[:, None, None]
        shares = shares * exprel(lengthening * shares) / exprel(lengthening)
    starts = jnp.cumsum(durations) - durations
    return starts[:, None, None] + durations[:, None, None] * shares


def log_lengthening(timeline: Timeline) -> Array | None:
    """For each epoch, the logarithm of the factor by which its steps lengthen. It is None if no epoch is linear."""
    if not timeline.linear:
        return None
    return timeline.log_growths * timeline.is_linear


def pace_and_size(timeline: Timeline, epochs: np.ndarray, shares: np.ndarray) -> tuple[Array, Array]:
    """The time that passes per unit of share, and the relative size, at `shares` of the way through `epochs`' steps."""
    pace = timeline.durations[epochs]
    lengthening = log_lengthening(timeline)
    if lengthening is not None:
        pace = pace * jnp.exp(lengthening[epochs] * shares) / exprel(lengthening[epochs])
    size = timeline.start_sizes[epochs] * jnp.exp(timeline.log_growths[epochs] * shares)
    return pace, size


def with_visible_durations(timeline: Timeline, n: int) -> Timeline:
    """The same timeline, except that under differentiation no epoch is vanishingly short.

    One that is shorter is lengthened until it changes a sample of n by 1e-7 of itself. At a duration of exactly 0, a
    jump in size still sits on the grid's first node, where rates reach 1e16 and rounding would swamp the derivative.
    """
    return replace(timeline, durations=_durations(timeline, n))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _durations(timeline: Timeline, n: int) -> Array:
    return timeline.durations


@_durations.defjvp
def _lengthen_unseen_durations(n: int, primals: tuple[Timeline], tangents: tuple[Timeline]) -> tuple[Array, Array]:
    (timeline,) = primals
    shortest = _unseen_durations(lax.stop_gradient(timeline), n)
    shortfall = lax.stop_gradient(jnp.maximum(shortest - timeline.durations, 0.0))
    return timeline.durations + shortfall, tangents[0].durations


def _unseen_durations(timeline: Timeline, n: int) -> Array:
    """For each epoch, a duration that changes a sample of n by about the share `_UNSEEN_CHANGE`."""
    drift = timeline.durations / jnp.maximum(timeline.start_sizes, timeline.end_sizes)
    drift_afterwards = jnp.cumsum(drift[::-1])[::-1] - drift
    size = jnp.minimum(timeline.start_sizes, timeline.end_sizes)
    return _UNSEEN_CHANGE * jnp.minimum(size * (1 / n + drift_afterwards), 1.0)
