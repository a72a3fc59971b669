"""Whether bootstraps can be made, and from which blocks."""

import math
from typing import NamedTuple

import numpy as np

from ._blocks import ENOUGH_BLOCKS, Blocks, blocks_of_size, suitable_blocks
from ._ledger import Ledger
from ._request import Request
from ._size import check_size

_FEWEST_BLOCKS_UNASKED = 5
# As text, an entry takes up to 20 bytes.
_MOST_ENTRIES_UNASKED = 10_000_000
_MOST_BLOCKS_APART, _MOST_ENTRIES_APART = 20_000, 20_000_000


class Resampling(NamedTuple):
    """The blocks to draw, or else the reason why there are no bootstraps."""

    blocks: Blocks | None
    obstacle: str | None = None
    warnings: tuple[str, ...] = ()


class Placement(NamedTuple):
    """How many of the sites for a spectrum there are, and how many of them lack a position, or a chromosome too."""

    sites: int
    without_position: int
    without_place: int


def placement_of(ledger: Ledger, sizes: list[int]) -> Placement:
    total = without_position = without_place = 0
    for sites in ledger.usable(sizes):
        total += len(sites)
        without_position += int(np.count_nonzero(sites["offset"] < 0))
        without_place += int(np.count_nonzero(sites["chromosome"] >= len(ledger.chromosomes)))
    return Placement(total, without_position, without_place)


def plan_resampling(request: Request, ledger: Ledger, sizes: list[int], placement: Placement) -> Resampling:
    """The blocks for the request. Where there are none, bootstraps that were asked for are refused."""
    classes = len(request.class_names or ledger.classes)
    entries = math.prod(n + 1 for n in sizes) * classes
    unplaced = f"{placement.without_place:,} of {placement.sites:,} sites have no chromosome or position"
    if not request.insists_on_bootstraps:
        if 2 * placement.without_place > placement.sites:
            return Resampling(None, f"{unplaced}, so it is not known which are linked.")
        if entries * request.replicates > _MOST_ENTRIES_UNASKED:
            return Resampling(
                None,
                f"{request.replicates} copies of {entries:,} entries are too large to write unasked. Add --bootstraps "
                f"{request.replicates}, or make the spectrum smaller with --project.",
            )

    if request.block_size:
        blocks = blocks_of_size(ledger.usable(sizes), ledger.chromosomes, request.block_size)
    else:
        blocks = suitable_blocks(ledger.usable(sizes), ledger.chromosomes, placement.sites)
        blocks = blocks.pooled(min(max(_MOST_ENTRIES_APART // entries, ENOUGH_BLOCKS), _MOST_BLOCKS_APART))

    if len(blocks) < (2 if request.insists_on_bootstraps else _FEWEST_BLOCKS_UNASKED):
        obstacle = _too_few(request, blocks)
        if request.insists_on_bootstraps:
            raise ValueError(f"There is nothing to resample: {obstacle}")
        return Resampling(None, obstacle)
    check_size(sizes, len(blocks) * classes, request.replicates * classes)

    warnings = []
    if placement.without_place:
        warnings.append(
            f"{unplaced}, so each of those was resampled alone, as if it were linked to no other. "
            "Give each its chromosome or locus, and its position."
        )
    if len(blocks) < (ENOUGH_BLOCKS if request.block_size else _FEWEST_BLOCKS_UNASKED):
        advice = " Without --block-size, they allow for the number of blocks." if request.block_size else ""
        warnings.append(f"The sites lie in only {blocks.description}, so bootstrap errors will be rough.{advice}")
    return Resampling(blocks, None, tuple(warnings))


def _too_few(request: Request, blocks: Blocks) -> str:
    if request.block_size:
        return f"the sites lie in one block of {request.block_size:,} bases. Lower --block-size."
    number = "one block that is" if len(blocks) == 1 else f"{len(blocks)} blocks that are"
    return (
        f"the sites make only {number} likely to outlast linkage. If you know that shorter ones do, give --block-size."
    )
