"""The expected spectra of selected classes and of several populations, as a fit needs them.

`expected_sfs` checks these at every call, by solving at two resolutions. A fit uses one resolution throughout, which
is cheaper, and checks it against a finer one where it ends.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsfs import engines
from jaxsfs._counts import always_masked
from jaxsfs._demography import Demography
from jaxsfs._expected import expected_sfs, spectrum_at
from jaxsfs._history import Epoch, History, Timeline
from jaxsfs.dfe._fixation import Dominance
from jaxsfs.engines import FixedLevel

from ..models._selection import Change

# At θ = 1. Under isolation many entries lie far below the rounding of the sum that gives them.
FLOOR = 1e-11
_LEAST_ENTRY = FLOOR / 10


def joint_spectrum(demography: Demography, samples: dict[str, int], S: Any, h: Any, fixed: FixedLevel | None) -> Array:
    """The joint spectrum at θ = 1: at a `fixed` level of resolution, or without one refined as `expected_sfs` does."""
    if fixed is None:
        return expected_sfs(demography, samples, S=S, h=h)
    return _above_the_floor(spectrum_at(demography, samples, S, h, fixed))


def joint_spectra(
    demography: Demography, samples: list[dict[str, int]], level: int, is_reversible: bool
) -> list[Array]:
    """The neutral `joint_spectrum` of each of these samples, at one level."""
    spectra = engines.spectra_of_subsamples(demography, samples, level, forward_only=not is_reversible)
    return [_above_the_floor(spectrum) for spectrum in spectra]


@jax.custom_jvp
def _above_the_floor(spectrum: Array) -> Array:
    """Keep every entry but the two corners above 0, smoothly, so that a count in one still pulls on the fit.

    This is the softplus (x + √(x² + 4·FLOOR²)) / 2, put so that it does not cancel where x is negative.
    """
    of_magnitude = (jnp.abs(spectrum) + jnp.sqrt(spectrum**2 + 4 * FLOOR**2)) / 2
    of_negative = jnp.maximum(FLOOR**2 / of_magnitude, _LEAST_ENTRY)
    raised = jnp.where(spectrum < 0, of_negative, of_magnitude)
    return raised * ~always_masked(spectrum.shape, False)


@_above_the_floor.defjvp
def _above_the_floor_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The barriers make XLA find each slope once, and not again for each column of a Jacobian and each use of it."""
    (spectrum,), (change,) = primals, tangents
    raised = _above_the_floor(spectrum)
    slopes = (raised > _LEAST_ENTRY) * raised / jnp.sqrt(spectrum**2 + 4 * FLOOR**2)
    raised, slopes = lax.optimization_barrier((raised, slopes))
    return raised, lax.optimization_barrier(slopes * change)


def selected_spectrum(history: History, n: int, S: Any, h: Dominance, fixed: FixedLevel | None) -> Array:
    """The spectrum at θ = 1: at a `fixed` level of resolution, or without one refined as `expected_sfs` does."""
    if isinstance(S, Change):
        divided, time = _divide(history, S.tau_change)
        return expected_sfs(divided, n, S=lambda t: jnp.where(t <= time, S.S_before, S.S_after), h=h)
    if fixed is None:
        return expected_sfs(history, n, S=S, h=h)
    return spectrum_at(history, n, S, h, fixed)


def _divide(history: History, ago: Any) -> tuple[History, Array]:
    """The same sizes with a new epoch that begins `ago`, and the time of that beginning since the history's.

    Selection may jump only between epochs. The new one may begin before the first, in the ancestral population.
    """
    timeline = Timeline.of(history)
    if timeline.linear:
        return _divide_every_epoch(timeline, ago)
    starts = jnp.append(0.0, jnp.cumsum(timeline.durations))
    time = starts[-1] - ago
    edges = jnp.sort(jnp.append(starts, time))
    # Pieces before the new edge lie in the epoch of their own index, and the rest in the one before.
    piece = jnp.arange(len(starts))
    epoch = piece - (piece >= jnp.searchsorted(starts, time))
    durations = timeline.durations[epoch]

    def size_at(times: Array) -> Array:
        share = (times - starts[epoch]) / jnp.where(durations > 0, durations, 1.0)
        return jnp.where(epoch < 0, 1.0, timeline.size_within(epoch, jnp.clip(share, -1, 2)))

    epochs = []
    for duration, start_size, end_size in zip(jnp.diff(edges), size_at(edges[:-1]), size_at(edges[1:]), strict=True):
        epochs.append(Epoch(duration, start_size, end_size))
    return History(epochs), time - edges[0]


def _divide_every_epoch(timeline: Timeline, ago: Any) -> tuple[History, Array]:
    """`_divide` where some epochs are linear. Which those are cannot depend on `ago`, so every epoch is cut in two."""
    time = timeline.durations.sum() - ago
    epochs = [Epoch(jnp.maximum(-time, 0.0), 1.0)]
    elapsed = jnp.zeros(())
    for k, duration in enumerate(timeline.durations):
        before = jnp.clip(time - elapsed, 0.0, duration)
        size_at_cut = timeline.size_within(k, before / jnp.where(duration > 0, duration, 1.0))
        is_linear = k in timeline.linear
        epochs.append(Epoch(before, timeline.start_sizes[k], size_at_cut, linear=is_linear))
        epochs.append(Epoch(duration - before, size_at_cut, timeline.end_sizes[k], linear=is_linear))
        elapsed += duration
    return History(epochs), jnp.maximum(time, 0.0)
