"""A population's size as a function of time, whether it came as a `History` or as a function.

Time runs forward from 0, in 2·N0 generations. Before time 0 the population is at equilibrium: at size 1 for a
`History`, and at ρ(0) for a function. After a `History` ends, its size stays put.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._history import History, Timeline
from .._values import Scalar, require, require_scalar, require_x64, tabulate

Size = History | Callable[[Array], Scalar]


class SizeCurve(NamedTuple):
    """The relative size ρ(t)."""

    at: Callable[[Any], Array]
    """The size at each of some times. At time 0 it is the ancestral size."""
    breaks: Array
    """The times at which the size may jump or bend. It is smooth between them."""
    duration: Scalar | None
    """The length of a `History`. A function has none."""

    @classmethod
    def of(cls, size: Size) -> Self:
        require_x64()
        if isinstance(size, History):
            timeline = Timeline.of(size)
            epoch_ends = jnp.cumsum(timeline.durations)
            return cls(at=partial(_size_in_history, timeline), breaks=epoch_ends, duration=size.duration)
        if callable(size):
            return cls(at=partial(_size_from_function, size), breaks=jnp.zeros(0), duration=None)
        raise ValueError(f"size must be a History or a function of time, not {size!r}.")

    def end(self, t: Scalar | None) -> Scalar:
        """The time asked for, which defaults to the end of a `History`."""
        if t is not None:
            require_scalar("t", t, lambda time: time >= 0, "a time of 0 or more")
            return t
        if self.duration is None:
            raise ValueError("With a size given as a function, say how long it runs: pass t.")
        return self.duration

    def edges_up_to(self, end: float) -> np.ndarray:
        """The distinct times, rising from 0 to `end`, between which the size is smooth. None may be traced."""
        return np.union1d([0.0, end], np.clip(self.breaks, 0, end))


def _size_in_history(timeline: Timeline, t: Any) -> Array:
    ends = jnp.cumsum(timeline.durations)
    last_epoch = len(ends) - 1
    epoch = jnp.minimum(jnp.searchsorted(ends, t, method="compare_all"), last_epoch)
    duration = timeline.durations[epoch]
    time_left = jnp.maximum(ends[epoch] - t, 0.0)
    share_left = time_left / jnp.where(duration > 0, duration, 1.0)
    return jnp.where(t <= 0, 1.0, timeline.size_within(epoch, 1 - share_left))


def _size_from_function(function: Callable[[Array], Scalar], t: Any) -> Array:
    sizes = tabulate("size(t)", function, jnp.asarray(t, dtype=float))
    require("size(t)", sizes.min(), lambda size: size > 0, "above 0 at all times")
    require("size(t)", sizes.max(), np.isfinite, "finite at all times")
    # Traced sizes pass those checks unseen.
    return jnp.where(sizes > 0, sizes, jnp.nan)


def intervals(times: Array, breaks: Array) -> tuple[Array, Array]:
    """Cut the time from 0 at all the `times` and `breaks`, which may be traced and in any order.

    Gives the duration of each span, and for each of the times the index of the span that ends there.
    """
    ends = jnp.concatenate([times, jnp.clip(breaks, 0.0, times.max())])
    order = jnp.argsort(ends)
    durations = jnp.diff(ends[order], prepend=0.0)
    ranks = jnp.argsort(order)
    return durations, ranks[: len(times)]
