"""Size against time, with a band."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxsfs._history import Timeline
from jaxsfs._steps import size_between

from ..models._flexible import visible_drift_times
from ..models._model import Model

_TIMES = 160


@dataclass(frozen=True, eq=False)
class Sizes:
    """A population's size against time, with a pointwise 95% band: the `sizes` of a result.

    Sizes are relative to the estimate of N0, and times are in twice that many generations.

    Attributes:
        times: before the sample, rising.
        estimate: the size at each.
        low: the band's lower edge, which includes the uncertainty of N0.
        high: its upper edge.
        seen: the first and last of the times that the sample can see.

    Returns:
        Plain arrays, which `plot.sizes` draws.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import fit
        >>> sizes = fit(Spectrum([0, 600, 300, 200, 0]), "constant").sizes
        >>> [round(float(curve[0]), 2) for curve in (sizes.low, sizes.estimate, sizes.high)]
        [0.94, 1.0, 1.06]
    """

    times: np.ndarray
    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray
    seen: tuple[float, float]


@jax.jit(static_argnums=0)
def timelines(model: Model, values: Mapping[str, Any]) -> Timeline:
    """For each entry of the arrays in `values`."""
    return jax.vmap(lambda row: Timeline.of(model(row)))(values)


def _backward(timeline: Timeline, N0: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The duration, latest size and oldest size of each epoch, back from the sample, in the unit of `N0`."""
    durations, oldest, latest = (N0[:, None] * column[:, ::-1] for column in timeline)
    return durations, latest, oldest


def times_to_draw(timeline: Timeline, n: int) -> tuple[np.ndarray, tuple[float, float]]:
    """The times of the band, for a timeline of one row, and the span of them that a sample of n can see."""
    durations, latest, oldest = (column[0] for column in _backward(timeline, np.ones(1)))
    linear = timeline.is_linear[::-1]
    with np.errstate(all="ignore"):
        recent, ancient = (_time_at(drift, durations, latest, oldest, linear) for drift in visible_drift_times(n))
    return np.geomspace(recent / 5, ancient * 5, _TIMES), (recent, ancient)


def _time_at(drift: float, durations: np.ndarray, latest: np.ndarray, oldest: np.ndarray, linear: np.ndarray) -> float:
    """How long ago ∫ dt / size reaches `drift`."""
    time = 0.0
    for duration, size, old_size, is_linear in zip(durations, latest, oldest, linear, strict=True):
        if size == old_size or not duration:
            whole, into = duration / size, drift * size
        elif is_linear:
            slope = (old_size - size) / duration
            whole, into = np.log(old_size / size) / slope, size * np.expm1(slope * drift) / slope
        else:
            rate = np.log(old_size / size) / duration
            whole, into = -np.expm1(-rate * duration) / (rate * size), -np.log1p(-drift * rate * size) / rate
        if drift < whole:
            return float(time + into)
        drift, time = drift - whole, time + duration
    return float(time + drift)


def sizes_at(times: np.ndarray, timeline: Timeline, N0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of the timeline: its size at each time, and how long ago each epoch began.

    The data tell sizes in individuals far better than their ratios to an ancient size, so each row has its own N0.
    """
    durations, latest, oldest = (column.T[..., None] for column in _backward(timeline, N0))
    begun = np.cumsum(durations, axis=0)
    sizes = N0[:, None] * np.ones(len(times))
    for k, is_linear in reversed(list(enumerate(timeline.is_linear[::-1]))):
        share = (times - (begun[k] - durations[k])) / durations[k]
        sizes = np.where(times < begun[k], size_between(latest[k], oldest[k], share, is_linear), sizes)
    return np.clip(np.nan_to_num(sizes, nan=1.0), 1e-9, 1e20), begun[..., 0].T
