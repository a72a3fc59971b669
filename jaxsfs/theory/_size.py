"""A population's size as a function of time, whether it came as a `History` or as a function."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._history import History, Timeline
from .._values import Scalar, require, require_scalar, require_x64, tabulate

Size = History | Callable[[Array], Scalar]


class SizeCurve(NamedTuple):
    """`at` maps times to sizes, and gives the ancestral size at 0. It is smooth between the `breaks`."""

    at: Callable[[Any], Array]
    breaks: Array
    duration: Scalar | None

    @classmethod
    def of(cls, size: Size) -> Self:
        require_x64()
        if isinstance(size, History):
            timeline = Timeline.of(size)
            return cls(lambda t: _size_in(timeline, t), jnp.cumsum(timeline.durations), size.duration)
        if not callable(size):
            raise ValueError(f"size must be a History or a function of time, not {size!r}.")

        def at(t: Any) -> Array:
            sizes = tabulate("size(t)", size, jnp.asarray(t, dtype=float))
            require("size(t)", sizes.min(), lambda v: v > 0, "above 0 at all times")
            require("size(t)", sizes.max(), np.isfinite, "finite at all times")
            return jnp.where(sizes > 0, sizes, jnp.nan)

        return cls(at, jnp.zeros(0), None)

    def end(self, t: Scalar | None) -> Scalar:
        """The time asked for, which defaults to the end of a `History`."""
        if t is None:
            if self.duration is None:
                raise ValueError("With a size given as a function, say how long it runs: pass t.")
            return self.duration
        require_scalar("t", t, lambda v: v >= 0, "a time of 0 or more")
        return t


def _size_in(timeline: Timeline, t: Any) -> Array:
    """After the last epoch the size stays where that left it."""
    ends = jnp.cumsum(timeline.durations)
    epoch = jnp.minimum(jnp.searchsorted(ends, t, method="compare_all"), len(ends) - 1)
    duration = timeline.durations[epoch]
    left = jnp.maximum(ends[epoch] - t, 0.0) / jnp.where(duration > 0, duration, 1.0)
    return jnp.where(t <= 0, 1.0, timeline.size_within(epoch, 1 - left))


def intervals(times: Array, breaks: Array) -> tuple[Array, Array]:
    """The lengths of the spans from 0 between all times and breaks, and which span ends at each time."""
    ends = jnp.concatenate([times, jnp.clip(breaks, 0.0, times.max())])
    order = jnp.argsort(ends)
    return jnp.diff(ends[order], prepend=0.0), jnp.argsort(order)[: len(times)]
