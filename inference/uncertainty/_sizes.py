"""One population's size against time, with a band.

The size at each of the band's times is a quantity like any other. In a fit, every tenth of them and the time of each
change get a rough check or profile, and the band is the range of all the histories so found. In a posterior it is the
central 95% of the draws. This module chooses the times, and reads a history's size at them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsfs._history import Timeline
from jaxsfs._steps import size_between

from ..models._flexible import visible_drift_times
from ..models._model import ModelSpec

# The band has so many times. They run this factor beyond those that the sample can see, at each end.
_TIMES, _MARGIN = 160, 5
# Far out on a profile a size may underflow or overflow, and the band must stay finite.
_SMALLEST_SIZE, _LARGEST_SIZE = 1e-9, 1e20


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


class _PastEpoch(NamedTuple):
    """An epoch as it is met going back from the sample. Its numbers may be arrays."""

    duration: Any
    latest_size: Any
    oldest_size: Any
    is_linear: bool


@jax.jit(static_argnums=0)
def timelines(model: ModelSpec, values: Mapping[str, Any]) -> Timeline:
    """The model's timeline for each entry of the arrays in `values`, with arrays by entry and epoch."""
    return jax.vmap(lambda parameters: Timeline.of(model(parameters)))(values)


def times_to_draw(timeline: Timeline, n: int) -> tuple[np.ndarray, tuple[float, float]]:
    """The times of the band, for a timeline of one row, and the span of them that a sample of n can see."""
    epochs = _past_epochs(timeline, N0=np.ones(1))
    least_drift, most_drift = visible_drift_times(n)
    with np.errstate(all="ignore"):
        recent = _time_of_drift(least_drift, epochs)
        ancient = _time_of_drift(most_drift, epochs)
    return np.geomspace(recent / _MARGIN, ancient * _MARGIN, _TIMES), (recent, ancient)


def sizes_at(times: np.ndarray, timeline: Timeline, N0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of the timeline: its size at each time, and how long ago each epoch began, latest first.

    The data tell sizes in individuals far better than their ratios to an ancient size, so each row has its own `N0`,
    relative to the estimate's.
    """
    epochs = _past_epochs(timeline, N0)
    starts = np.cumsum(N0[:, None] * timeline.durations[:, ::-1], axis=1)
    sizes = N0[:, None] * np.ones(len(times))
    # From the oldest on, each epoch overwrites the sizes at all the times since it began.
    for k in reversed(range(len(epochs))):
        epoch = epochs[k]
        start = starts[:, [k]]
        duration = epoch.duration[:, None]
        share = (times - (start - duration)) / duration
        within = size_between(epoch.latest_size[:, None], epoch.oldest_size[:, None], share, epoch.is_linear)
        sizes = np.where(times < start, within, sizes)
    return np.clip(np.nan_to_num(sizes, nan=1.0), _SMALLEST_SIZE, _LARGEST_SIZE), starts


def _past_epochs(timeline: Timeline, N0: np.ndarray) -> list[_PastEpoch]:
    """The epochs, latest first. Each number has an entry for each row of the timeline, multiplied by that row's N0."""
    epochs = []
    for k, is_linear in enumerate(timeline.is_linear):
        epoch = _PastEpoch(
            duration=N0 * timeline.durations[:, k],
            latest_size=N0 * timeline.end_sizes[:, k],
            oldest_size=N0 * timeline.start_sizes[:, k],
            is_linear=is_linear,
        )
        epochs.append(epoch)
    return epochs[::-1]


def _time_of_drift(drift: float, epochs: list[_PastEpoch]) -> float:
    """How long ago ∫ dt / size reaches `drift`, in the first row of the epochs."""
    time = 0.0
    for epoch in epochs:
        duration, latest, oldest = epoch.duration[0], epoch.latest_size[0], epoch.oldest_size[0]
        # In closed form: the drift of the whole epoch, and the time into it at which the drift that is left is spent.
        if latest == oldest or not duration:
            whole_drift = duration / latest
            time_into = drift * latest
        elif epoch.is_linear:
            slope = (oldest - latest) / duration
            whole_drift = np.log(oldest / latest) / slope
            time_into = latest * np.expm1(slope * drift) / slope
        else:
            rate = np.log(oldest / latest) / duration
            whole_drift = -np.expm1(-rate * duration) / (rate * latest)
            time_into = -np.log1p(-drift * rate * latest) / rate
        if drift < whole_drift:
            return float(time + time_into)
        drift -= whole_drift
        time += duration
    # Before the first epoch the size is 1.
    return float(time + drift)
