"""The limits on populations, epochs and memory, which the names and the sample sizes settle without any solving."""

import math
from functools import lru_cache
from typing import Any

import jax

from ..._demography import Demography, Samples
from ..._steps import Mix, Move, Stretch, moves_of
from ._plan import stages_of
from ._resolution import RESOLUTIONS

MOST_POPULATIONS = 5
MOST_EPOCHS = 200
"""Each is compiled by itself, in about a second if it has migration."""
MOST_ENTRIES = 2**24
"""In any one array. A solve holds up to twenty such, so this is 2 to 3 GB."""


def levels_that_fit(demography: Demography, samples: Samples, is_selected: bool, needed: int) -> int:
    """How many levels fit in memory. An error unless that includes the level `needed`."""
    return _levels_that_fit(jax.tree.structure(demography), samples, is_selected, needed)


@lru_cache(maxsize=256)
def _levels_that_fit(structure: Any, samples: Samples, is_selected: bool, needed: int) -> int:
    demography = structure.unflatten([1.0] * structure.num_leaves)
    moves = list(moves_of(demography._root, demography._steps))
    if (epochs := sum(isinstance(move, Stretch) for move in moves)) > MOST_EPOCHS:
        raise ValueError(
            f"The demography has {epochs:,} epochs, and with several populations the limit is {MOST_EPOCHS}. "
            "Merge epochs whose sizes are alike."
        )
    for move, stage in zip(moves, stages_of(moves, dict(samples), RESOLUTIONS[0], is_selected), strict=False):
        if isinstance(move, Stretch) and len(stage.living) > MOST_POPULATIONS:
            raise ValueError(
                f"{len(stage.living)} populations bear on the sample at one time ({', '.join(sorted(stage.living))}), "
                f"and the limit is {MOST_POPULATIONS}. Sample fewer, or leave out one that only sends migrants."
            )

    def fits(sizes: dict[str, int], level: int) -> bool:
        return _largest_array(moves, sizes, is_selected, level) <= MOST_ENTRIES

    if fits(dict(samples), needed):
        return sum(fits(dict(samples), level) for level in range(len(RESOLUTIONS)))
    least, most = 0, max(n for _, n in samples)
    while most - least > 1:
        middle = (least + most) // 2
        least, most = (middle, most) if fits(_capped(samples, middle), needed) else (least, middle)
    if least:
        projection = _capped(samples, least)
        way_out = f"Project the samples to {projection} (--project {','.join(map(str, projection.values()))})."
    else:
        way_out = "No projection would fit: use fewer populations."
    entries = _largest_array(moves, dict(samples), is_selected, needed)
    raise ValueError(
        f"The samples {dict(samples)} need arrays of {entries:,} numbers, and the limit on memory is "
        f"{MOST_ENTRIES:,}. {way_out}"
    )


def _capped(samples: Samples, most: int) -> dict[str, int]:
    return {name: min(n, most) for name, n in samples}


def _largest_array(moves: list[Move], samples: dict[str, int], is_selected: bool, level: int) -> int:
    stages = stages_of(moves, samples, RESOLUTIONS[level], is_selected)
    entries = [math.prod(n + 1 for n in samples.values()), *(math.prod(stage.sizes.values()) for stage in stages)]
    # A sampling matrix.
    entries += [(n + 1) * math.ceil(9 * math.sqrt(n)) for n in samples.values()]
    for move, before, after in zip(moves, stages, stages[1:], strict=False):
        if isinstance(move, Mix) and move.child in after.living:
            entries.append(math.prod(before.living[name] for name in move.shares) * after.living[move.child])
    return max(entries)
