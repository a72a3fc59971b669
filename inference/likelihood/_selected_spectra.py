"""The expected spectrum of a selected class, as a fit needs it.

`expected_sfs` checks a distribution's spectrum at every call. A fit uses one resolution throughout, which is
cheaper, and checks it against a finer one where it ends.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsfs._expected import checked_timeline, expected_sfs, finish
from jaxsfs._history import Epoch, History, Timeline
from jaxsfs.dfe import Distribution
from jaxsfs.dfe._fixation import Dominance, dominance_at
from jaxsfs.engines import _mixture as mixture
from jaxsfs.engines._entries import spectrum_from_anchors
from jaxsfs.engines._schedule import Layout
from jaxsfs.engines._spread import resolutions, signs_of

from ..models._selection import Change


def selected_spectrum(
    history: History,
    n: int,
    S: Any,
    h: Dominance,
    level: int | None,
    tables: dict[str, Array],
    owner: str,
    is_kept: bool,
) -> Array:
    """At θ = 1. `tables` keeps each solved table, for the classes that name the same `owner` of their dominance."""
    if isinstance(S, Change):
        divided, time = _divide(history, S.tau_change)
        return expected_sfs(divided, n, S=lambda t: jnp.where(t <= time, S.S_before, S.S_after), h=h)
    if level is None or not isinstance(S, Distribution):
        return expected_sfs(history, n, S=S, h=h)
    timeline, in_range = checked_timeline(history)
    layout = Layout.of(history, n)
    tabled, points = mixture.split(S)
    spectrum, accepted = mixture.point_spectrum(timeline, points, h, layout)
    if signs := signs_of(tabled):
        ladder = resolutions(signs, h, layout, is_kept)
        resolution = ladder[min(level, len(ladder) - 1)]
        key = f"{owner}:{signs}:{n}:{type(resolution.way).__name__}"
        if key not in tables:
            tables[key] = resolution.table(timeline, dominance_at(h, resolution.S(signs)), signs, layout)
        spectrum += spectrum_from_anchors(resolution.means(tables[key], tabled, signs, n), n)
    return finish(spectrum, S._trust(), in_range, accepted)


def _divide(history: History, ago: Any) -> tuple[History, Array]:
    """The same sizes with an epoch beginning `ago`, which may precede the first, and the time of that beginning."""
    timeline = Timeline.of(history)
    if timeline.linear:
        return _divide_each(timeline, ago)
    starts = jnp.append(0.0, jnp.cumsum(timeline.durations))
    time = starts[-1] - ago
    edges = jnp.sort(jnp.append(starts, time))
    # Pieces before the new edge lie in the epoch of their own index, and the rest in the one before.
    piece = jnp.arange(len(starts))
    epoch = piece - (piece >= jnp.searchsorted(starts, time))
    lengths = timeline.durations[epoch]

    def size_at(times: Array) -> Array:
        fraction = (times - starts[epoch]) / jnp.where(lengths > 0, lengths, 1.0)
        return jnp.where(epoch < 0, 1.0, timeline.size_within(epoch, jnp.clip(fraction, -1, 2)))

    rows = zip(jnp.diff(edges), size_at(edges[:-1]), size_at(edges[1:]), strict=True)
    return History([Epoch(*row) for row in rows]), time - edges[0]


def _divide_each(timeline: Timeline, ago: Any) -> tuple[History, Array]:
    """`_divide` where some epochs are linear. Which those are cannot depend on `ago`, so every epoch is cut in two."""
    time = timeline.durations.sum() - ago
    epochs = [Epoch(jnp.maximum(-time, 0.0), 1.0)]
    begun = 0.0
    for k, (duration, start, end) in enumerate(zip(*timeline, strict=True)):
        before = jnp.clip(time - begun, 0.0, duration)
        middle = timeline.size_within(k, before / jnp.where(duration > 0, duration, 1.0))
        epochs.append(Epoch(before, start, middle, linear=k in timeline.linear))
        epochs.append(Epoch(duration - before, middle, end, linear=k in timeline.linear))
        begun += duration
    return History(epochs), jnp.maximum(time, 0.0)
