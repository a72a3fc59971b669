"""What a reader returns, and the checks that all formats share."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from .._counts import checked
from ._clues import starts_monomorphic
from ._limits import check_entries
from ._refusal import Refusal, flag

TOTALS = ("length", "divergence", "divergence_length")
SUM_OF_ENTRIES = "the sum of the entries"
NEUTRAL, SELECTED = "neutral", "selected"


class Tally(NamedTuple):
    """A checked spectrum, with an axis and a label for each population, and any of the `TOTALS`."""

    counts: np.ndarray
    mask: np.ndarray
    folded: bool
    labels: tuple[str | None, ...]
    totals: Mapping[str, float]
    length_source: str | None = None
    projected: bool = False
    kept_share: float | None = None


# The spectra of one sample by class of site, with the neutral one first.
Classes = dict[str, Tally]


class Contents(NamedTuple):
    """Several `parts` are separate spectra, replicates or blocks. Only some formats say which."""

    format: str
    parts: list[Classes]
    notes: list[str]
    are_blocks: bool = False
    rates: Mapping[str, float] = MappingProxyType({})
    """Any of `mutation_rate` and `generation_time`."""


def tally(
    counts: np.ndarray,
    folded: bool,
    line: int | None,
    *,
    mask: np.ndarray | None = None,
    labels: Sequence[str | None] = (),
    totals: Mapping[str, float] | None = None,
) -> Tally:
    check_entries(counts.size, "there are", line)
    if counts.size < 3:
        raise Refusal(f"there are only {counts.size} entries. A spectrum needs 2 or more chromosomes.", line)
    try:
        counts, mask = checked(counts, np.zeros(counts.shape, bool) if mask is None else mask, folded)
    except ValueError as error:
        raise Refusal(str(error), line) from None
    for name, total in (totals or {}).items():
        if not 0 <= total < math.inf:
            raise Refusal(f"the {name.replace('_', ' ')} is {total:g}. Make it a number of sites.", line)
    return Tally(counts, mask, folded, tuple(labels) or (None,) * counts.ndim, totals or {})


def with_all_sites(spectrum: Tally, written: np.ndarray) -> Tally:
    """Add the totals, for formats that count every site and keep the fixed differences in entry n."""
    if spectrum.counts.ndim > 1 or not starts_monomorphic(spectrum.counts):
        return spectrum
    # Filler in place of the fixed differences must not pass for a divergence of 0.
    if not spectrum.folded and written[-1] != spectrum.counts[-1]:
        return spectrum
    length = float(spectrum.counts.sum())
    totals = [length] if spectrum.folded else [length, float(spectrum.counts[-1]), length]
    return spectrum._replace(totals=dict(zip(TOTALS, totals, strict=False)), length_source=SUM_OF_ENTRIES)


def summed(spectra: Sequence[Tally]) -> Tally:
    first = spectra[0]
    if any((one.counts.shape, one.folded) != (first.counts.shape, first.folded) for one in spectra):
        raise Refusal(f"spectra that differ in n or folding cannot be summed. Take one with {flag('spectrum', 'K')}.")
    shared = [name for name in TOTALS if all(name in one.totals for one in spectra)]
    return first._replace(
        counts=np.sum([one.counts for one in spectra], axis=0),
        mask=np.any([one.mask for one in spectra], axis=0),
        totals={name: math.fsum(one.totals[name] for one in spectra) for name in shared},
        length_source=f"{first.length_source or 'the file'}, over {len(spectra):,} blocks"
        if len(spectra) > 1
        else first.length_source,
        projected=any(one.projected for one in spectra),
    )


def checked_shape(shape: Sequence[int], source: str, line: int) -> tuple[int, ...]:
    """The numbers of entries that a header declares."""
    if min(shape) < 2:
        raise Refusal(f"{source} a population has no chromosomes. Each needs n + 1 entries.", line)
    check_entries(math.prod(shape), source, line)
    return tuple(shape)
