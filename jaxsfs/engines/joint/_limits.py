"""The limits of the joint engine.

Those on populations, epochs and memory depend only on the names and the sample sizes, so they are checked before
anything is compiled. The range of the numbers is checked as part of a solve, since they may be traced.
"""

import bisect
import math
from functools import lru_cache
from typing import Any

import jax

from ..._demography import SHARES_TOLERANCE, Demography, Samples
from ..._history import LONGEST_HISTORY, SIZES
from ..._steps import Mix, Move, Stretch, moves_of
from ._resolution import RESOLUTIONS, axis_lengths

MOST_POPULATIONS = 5
MOST_EPOCHS = 200
"""Each epoch is compiled by itself, in about a second if it has migration."""
MOST_ENTRIES = 2**24
"""The most numbers in any one array. A solve holds up to twenty such arrays, so this is 2 to 3 GB."""
_ARRAYS_IN_A_SOLVE = 20


def is_in_range(demography: Demography) -> Any:
    """Whether every size, duration, rate and share is one that the engine can solve for. They may be traced."""
    is_within: Any = True

    def require(number: Any, least: float, most: float) -> None:
        nonlocal is_within
        is_within &= (number >= least) & (number <= most)

    total_duration = 0
    for move in moves_of(demography._root, demography._steps):
        if isinstance(move, Stretch):
            for size in (*move.starts.values(), *move.ends.values()):
                require(size, *SIZES)
            for rate in move.migration.values():
                require(rate, 0, math.inf)
            require(move.duration, 0, math.inf)
            total_duration += move.duration
        elif isinstance(move, Mix):
            for share in move.shares.values():
                require(share, 0, 1)
            require(sum(move.shares.values()), 1 - SHARES_TOLERANCE, 1 + SHARES_TOLERANCE)
    require(total_duration, 0, LONGEST_HISTORY)
    return is_within


def levels_that_fit(demography: Demography, samples: Samples, is_selected: bool, needed: int) -> int:
    """How many levels of resolution fit in memory.

    Raises:
        ValueError: if the level `needed` is not among them, or there are too many epochs or populations.
    """
    return _levels_that_fit(jax.tree.structure(demography), samples, is_selected, needed)


@lru_cache(maxsize=256)
def _levels_that_fit(structure: Any, samples: Samples, is_selected: bool, needed: int) -> int:
    # The answer depends on none of the demography's numbers, so any will do.
    demography = structure.unflatten([1.0] * structure.num_leaves)
    moves = list(moves_of(demography._root, demography._steps))
    sample_sizes = dict(samples)

    _require_few_epochs(moves)
    _require_few_populations(moves, sample_sizes)
    _require_enough_memory(moves, sample_sizes, is_selected, needed)
    levels = 0
    for level in range(len(RESOLUTIONS)):
        if _largest_array(moves, sample_sizes, is_selected, level) <= MOST_ENTRIES:
            levels += 1
    return levels


def bytes_of_a_solve(demography: Demography, samples: Samples, level: int) -> int:
    """A bound on the memory that one solve under selection takes."""
    moves = list(moves_of(demography._root, demography._steps))
    return 8 * _ARRAYS_IN_A_SOLVE * _largest_array(moves, dict(samples), is_selected=True, level=level)


def _require_few_epochs(moves: list[Move]) -> None:
    epochs = [move for move in moves if isinstance(move, Stretch)]
    if len(epochs) > MOST_EPOCHS:
        raise ValueError(
            f"The demography has {len(epochs):,} epochs, and with several populations the limit is {MOST_EPOCHS}. "
            "Merge epochs whose sizes are alike."
        )


def _require_few_populations(moves: list[Move], samples: dict[str, int]) -> None:
    """Count only the populations that have an axis, which is the same at every level."""
    lengths = axis_lengths(moves, samples, RESOLUTIONS[0], is_selected=False)
    for move, before in zip(moves, lengths[:-1], strict=True):
        names = sorted(before.living)
        if isinstance(move, Stretch) and len(names) > MOST_POPULATIONS:
            raise ValueError(
                f"{len(names)} populations bear on the sample at one time ({', '.join(names)}), "
                f"and the limit is {MOST_POPULATIONS}. Sample fewer, or leave out one that only sends migrants."
            )


def _require_enough_memory(moves: list[Move], samples: dict[str, int], is_selected: bool, level: int) -> None:
    """Refuse samples that are too large for this level, and name the largest projection that would fit."""
    entries = _largest_array(moves, samples, is_selected, level)
    if entries <= MOST_ENTRIES:
        return

    def projected(cap: int) -> dict[str, int]:
        return {name: min(n, cap) for name, n in samples.items()}

    def entries_when_projected(cap: int) -> int:
        return _largest_array(moves, projected(cap), is_selected, level)

    # The caps count from 1, so the number of them that fit is also the largest that does.
    caps = range(1, max(samples.values()))
    largest_cap = bisect.bisect_right(caps, MOST_ENTRIES, key=entries_when_projected)
    if largest_cap > 0:
        projection = projected(largest_cap)
        option = ",".join(map(str, projection.values()))
        remedy = f"Project the samples to {projection} (--project {option})."
    else:
        remedy = "No projection would fit: use fewer populations."
    raise ValueError(
        f"The samples {samples} need arrays of {entries:,} numbers, and the limit on memory is "
        f"{MOST_ENTRIES:,}. {remedy}"
    )


def _largest_array(moves: list[Move], samples: dict[str, int], is_selected: bool, level: int) -> int:
    """The number of entries in the largest array that a solve at this level makes."""
    spectrum_size = math.prod(n + 1 for n in samples.values())
    array_sizes = [spectrum_size]

    # A sampling matrix has a column for each mode that its sample can see, and those are fewer than 9·√n.
    for n in samples.values():
        array_sizes.append((n + 1) * math.ceil(9 * math.sqrt(n)))

    # The state, between each move and the next.
    lengths = axis_lengths(moves, samples, RESOLUTIONS[level], is_selected)
    for axes in lengths:
        array_sizes.append(math.prod(axes.by_name.values()))

    # Mixing evaluates the child's basis at every combination of its sources' nodes.
    for move, before, after in zip(moves, lengths[:-1], lengths[1:], strict=True):
        if isinstance(move, Mix) and move.child in after.living:
            combinations = math.prod(before.living[source] for source in move.shares)
            array_sizes.append(combinations * after.living[move.child])
    return max(array_sizes)
