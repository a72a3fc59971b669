"""Whether bootstraps can be made, from which blocks, and how large a spectrum may be with them.

Bootstraps are made unasked. Where they cannot be, the spectrum is still written, with the reason. Bootstraps that the
user asked for are refused instead.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._refusal import MAX_ENTRIES
from ._blocks import ENOUGH_BLOCKS, Blocks, blocks_of_size, suitable_blocks
from ._ledger import Ledger
from ._request import VcfRequest

FEWEST_BLOCKS_UNASKED = 5
_FEWEST_BLOCKS_ASKED = 2
# As text, an entry takes up to 20 bytes.
MOST_ENTRIES_UNASKED = 10_000_000
# Beyond these, blocks that jaxsfs chose are pooled.
_MOST_BLOCKS_APART = 20_000
_MOST_ENTRIES_APART = 20_000_000
# In memory, blocks take 8 bytes an entry, and replicates about 40 with their text.
MOST_BLOCK_ENTRIES = 250_000_000
MOST_REPLICATE_ENTRIES = 25_000_000


class BootstrapPlan(NamedTuple):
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
    total = 0
    without_position = 0
    without_place = 0
    for sites in ledger.usable(sizes):
        total += len(sites)
        without_position += int(np.count_nonzero(sites["offset"] < 0))
        without_place += int(np.count_nonzero(sites["chromosome"] >= len(ledger.chromosomes)))
    return Placement(total, without_position, without_place)


def calls_for_blocks(request: VcfRequest, sizes: list[int]) -> list[int]:
    """The calls of the sites that blocks are cut from. All pairs must have the same blocks, so those take all."""
    return [0] if request.pairs else sizes


def plan_bootstraps(request: VcfRequest, ledger: Ledger, sizes: list[int], placement: Placement) -> BootstrapPlan:
    """The blocks for the request. Where there are none, bootstraps that were asked for are refused."""
    classes = len(request.class_names or ledger.classes) * len(request.groups(len(sizes)))
    needed = calls_for_blocks(request, sizes)
    if request.pairs:
        sizes = sorted(sizes)[-2:]
    entries = math.prod(n + 1 for n in sizes) * classes
    if not request.insists_on_bootstraps:
        obstacle = _reason_not_to_volunteer(request, placement, entries)
        if obstacle:
            return BootstrapPlan(blocks=None, obstacle=obstacle)

    if request.block_size:
        blocks = blocks_of_size(ledger.usable(needed), ledger.chromosomes, request.block_size)
    else:
        blocks = suitable_blocks(ledger.usable(needed), ledger.chromosomes, placement.sites)
        that_fit = max(_MOST_ENTRIES_APART // entries, ENOUGH_BLOCKS)
        blocks = blocks.pooled(min(that_fit, _MOST_BLOCKS_APART))

    if request.insists_on_bootstraps:
        if len(blocks) < _FEWEST_BLOCKS_ASKED:
            raise ValueError(f"There is nothing to resample: {_too_few_blocks(request, blocks)}")
    elif len(blocks) < FEWEST_BLOCKS_UNASKED:
        return BootstrapPlan(blocks=None, obstacle=_too_few_blocks(request, blocks))
    check_size(sizes, blocks=len(blocks) * classes, replicates=request.replicates * classes)
    return BootstrapPlan(blocks, warnings=tuple(_warnings(request, placement, blocks)))


def _reason_not_to_volunteer(request: VcfRequest, placement: Placement, entries: int) -> str | None:
    if placement.without_place > placement.sites / 2:
        return f"{_unplaced(placement)}, so it is not known which are linked."
    if entries * request.replicates > MOST_ENTRIES_UNASKED:
        return (
            f"{request.replicates} copies of {entries:,} entries are too large to write unasked. Add --bootstraps "
            f"{request.replicates}, or make the spectrum smaller with --project."
        )
    return None


def _too_few_blocks(request: VcfRequest, blocks: Blocks) -> str:
    if request.block_size:
        return f"the sites lie in one block of {request.block_size:,} bases. Lower --block-size."
    number = "one block that is" if len(blocks) == 1 else f"{len(blocks)} blocks that are"
    return (
        f"the sites make only {number} likely to outlast linkage. If you know that shorter ones do, give --block-size."
    )


def _warnings(request: VcfRequest, placement: Placement, blocks: Blocks) -> list[str]:
    warnings = []
    if placement.without_place:
        warnings.append(
            f"{_unplaced(placement)}, so each of those was resampled alone, as if it were linked to no other. "
            "Give each its chromosome or locus, and its position."
        )
    rough = f"The sites lie in only {blocks.description}, so bootstrap errors will be rough."
    if request.block_size and len(blocks) < ENOUGH_BLOCKS:
        warnings.append(f"{rough} Without --block-size, they allow for the number of blocks.")
    elif len(blocks) < FEWEST_BLOCKS_UNASKED:
        warnings.append(rough)
    return warnings


def _unplaced(placement: Placement) -> str:
    return f"{placement.without_place:,} of {placement.sites:,} sites have no chromosome or position"


class _SizeLimit(NamedTuple):
    """A limit on the entries of some copies of a spectrum together. The tightest sorts first."""

    entries_each: int
    copies: str
    entries_in_all: int
    advice: str


def check_size(sizes: Sequence[int], blocks: int = 1, replicates: int = 0) -> None:
    """Refuse a spectrum that could not be read back, or whose blocks and replicates would not fit in memory."""
    each = MOST_BLOCK_ENTRIES // max(blocks, 1)
    limit = _SizeLimit(each, f"{blocks:,} blocks", MOST_BLOCK_ENTRIES, "Raise --block-size")
    if len(sizes) > 1:
        each = MOST_REPLICATE_ENTRIES // max(replicates, 1)
        limit = min(limit, _SizeLimit(each, f"{replicates:,} replicates", MOST_REPLICATE_ENTRIES, "Lower --bootstraps"))

    entries = math.prod(n + 1 for n in sizes)
    if entries <= min(limit.entries_each, MAX_ENTRIES):
        return
    shown = f"{entries:,}" if entries < 10**18 else "over 10^18"
    fault = f"A spectrum of {' x '.join(map(str, sizes))} chromosomes has {shown} entries"
    if limit.entries_each >= MAX_ENTRIES:
        raise ValueError(f"{fault}, but may have {MAX_ENTRIES:,}. Use {_projection_within(sizes, MAX_ENTRIES)}.")
    raise ValueError(
        f"{fault}, but {limit.copies} may have {limit.entries_in_all:,} in all. "
        f"{limit.advice}, or use {_projection_within(sizes, limit.entries_each)}."
    )


def _projection_within(sizes: Sequence[int], most_entries: int) -> str:
    """The flag for the largest projection that has no more entries than this. The largest populations shrink first."""

    def entries_under(cap: int) -> int:
        return math.prod(min(n, cap) + 1 for n in sizes)

    caps = range(1, min(max(sizes), most_entries) + 1)
    cap = bisect_right(caps, most_entries, key=entries_under)
    if cap < 2:
        return "fewer populations"
    return "--project " + ",".join(str(min(n, cap)) for n in sizes)
