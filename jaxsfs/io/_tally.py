"""What the reader of a format returns, and the checks that all formats share."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._counts import checked
from .._genotyping import Genotyping
from ._clues import starts_monomorphic
from ._refusal import Refusal, check_entries, flag

TOTALS = ("length", "divergence", "divergence_length")
SUM_OF_ENTRIES = "the sum of the entries"
NEUTRAL = "neutral"
SELECTED = "selected"


class Tally(NamedTuple):
    """A checked spectrum as a file gives it. The fields are those of `Spectrum`, with any of `TOTALS` in `totals`."""

    counts: np.ndarray
    mask: np.ndarray
    folded: bool
    labels: tuple[str | None, ...]
    totals: Mapping[str, float]
    length_source: str | None = None
    projected: bool = False
    kept_share: float | None = None
    genotyping: Genotyping | None = None


Classes = dict[str, Tally]
"""The spectra of one sample by class of site, with the neutral one first."""


class Contents(NamedTuple):
    """All that a file holds.

    Attributes:
        format: the name of its format.
        parts: separate samples, replicates or blocks. Only some formats say which.
        notes: what the user should check about how it was read.
        are_blocks: whether the format says that the parts sum to the whole.
        rates: any of `mutation_rate` and `generation_time`.
    """

    format: str
    parts: list[Classes]
    notes: list[str]
    are_blocks: bool = False
    rates: Mapping[str, float] = {}

    @property
    def spectra(self) -> list[Tally]:
        """The spectra of all the parts, in the file's order."""
        spectra: list[Tally] = []
        for part in self.parts:
            spectra.extend(part.values())
        return spectra


def tally(
    counts: np.ndarray,
    folded: bool,
    line: int | None,
    *,
    mask: np.ndarray | None = None,
    labels: Sequence[str | None] = (),
    totals: Mapping[str, float] | None = None,
) -> Tally:
    """Check the counts from a line of a file, and complete their mask and their labels."""
    check_entries(counts.size, "there are", line)
    if counts.size < 3:
        raise Refusal(f"there are only {counts.size} entries. A spectrum needs 2 or more chromosomes.", line)
    if mask is None:
        mask = np.zeros(counts.shape, bool)
    try:
        counts, mask = checked(counts, mask, folded)
    except ValueError as error:
        raise Refusal(str(error), line) from None

    totals = totals or {}
    for name, total in totals.items():
        if not 0 <= total < math.inf:
            raise Refusal(f"the {name.replace('_', ' ')} is {total:g}. Make it a number of sites.", line)
    return Tally(counts, mask, folded, labels=tuple(labels) or (None,) * counts.ndim, totals=totals)


def with_all_sites(spectrum: Tally, written: np.ndarray) -> Tally:
    """Add the totals, for formats that count every site and keep the fixed differences in entry n.

    `written` is the counts as the file has them, with any filler.
    """
    if spectrum.counts.ndim > 1 or not starts_monomorphic(spectrum.counts):
        return spectrum
    length = float(spectrum.counts.sum())
    totals = {"length": length}
    if not spectrum.folded:
        # Filler in place of the fixed differences must not pass for a divergence of 0.
        if written[-1] != spectrum.counts[-1]:
            return spectrum
        totals["divergence"] = float(spectrum.counts[-1])
        totals["divergence_length"] = length
    return spectrum._replace(totals=totals, length_source=SUM_OF_ENTRIES)


def summed(blocks: Sequence[Tally]) -> Tally:
    """The spectrum of the whole, with those totals that every block has."""
    first = blocks[0]
    for block in blocks:
        if block.counts.shape != first.counts.shape or block.folded != first.folded:
            raise Refusal(
                f"spectra that differ in n or folding cannot be summed. Take one with {flag('spectrum', 'K')}."
            )

    totals = {}
    for name in TOTALS:
        if all(name in block.totals for block in blocks):
            totals[name] = math.fsum(block.totals[name] for block in blocks)
    length_source = first.length_source
    if len(blocks) > 1:
        length_source = f"{length_source or 'the file'}, over {len(blocks):,} blocks"
    return first._replace(
        counts=np.sum([block.counts for block in blocks], axis=0),
        mask=np.any([block.mask for block in blocks], axis=0),
        totals=totals,
        length_source=length_source,
        projected=any(block.projected for block in blocks),
    )


def checked_shape(shape: Sequence[int], source: str, line: int) -> tuple[int, ...]:
    """The numbers of entries that a header declares. `source` starts any message, as "the header says" does."""
    if min(shape) < 2:
        raise Refusal(f"{source} a population has no chromosomes. Each needs n + 1 entries.", line)
    check_entries(math.prod(shape), source, line)
    return tuple(shape)
