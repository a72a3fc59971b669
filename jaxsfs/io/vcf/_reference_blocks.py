"""Reference blocks that each sample begins and ends on its own, by the FORMAT field LEN of VCF 4.5.

A sample inside such a block has no call in the records that other samples give rise to. So each sample's open block
is remembered. It supplies the sample's call at the variants that it spans, and between them the blocks are passed on
as ordinary invariant records, one for each interval over which none begins or ends.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ._records import (
    MISSING_ALLELE,
    NO_ALLELE,
    PLACEHOLDERS,
    Dropped,
    Records,
    Variant,
    alleles_of,
    has_failed,
    place_of,
    unreadable_genotypes,
)
from ._regions import FARTHEST
from ._rewriting import Rewritten, RewrittenInfo
from ._sources import is_version_at_least

# Rows of cyvcf2's array of genotypes: two alleles, and whether they are phased.
_REFERENCE_CALL = [0, 0, 0]
_MISSING_CALL = [MISSING_ALLELE, MISSING_ALLELE, 0]


def may_have_lengths(declarations: list[str]) -> bool:
    """Whether a file with this header may have the field LEN."""
    is_declared = any(line.startswith("##FORMAT=<ID=LEN,") for line in declarations)
    return is_declared or is_version_at_least(declarations, "4.5")


class OpenBlocks:
    """The block that each sample is in. `note_invariant` is given the chromosome and a record for each interval."""

    def __init__(self, path: Path, samples: int, note_invariant: Callable[[str, Variant], None]) -> None:
        self._path = path
        self._note_invariant = note_invariant
        # The offset just past each sample's block, and its alleles and its depth there.
        self._ends = np.zeros(samples, int)
        self._alleles = np.full((samples, 1), MISSING_ALLELE, np.int16)
        self._depths = np.full(samples, np.nan)
        self._chromosome = ""
        self._reached = 0
        """The offset up to which the blocks have been passed on."""
        self._latest: Variant = None
        self.blocks_read = 0

    def records(self, records: Records) -> Records:
        """The records that are not blocks, with a call for each sample whose block spans them."""
        for chromosome, variant in records:
            goes_backwards = variant.start < self._reached - 1
            if chromosome != self._chromosome or goes_backwards:
                self._close()
                self._chromosome = chromosome
            self._advance(variant.start)
            has_lengths = "LEN" in variant.FORMAT and variant.ALT and variant.ALT[-1].upper() in PLACEHOLDERS
            if not has_lengths and self._ends.max() <= variant.start:
                yield chromosome, variant
                continue

            calls, depths = self._calls_of(variant)
            is_block = alleles_of(variant) is Dropped.invariant
            if not is_block:
                yield chromosome, self._with_blocks_filled_in(variant, calls, depths)
                self._reached = variant.start + 1

            lengths = _numbers(variant.format("LEN")) if has_lengths else np.full(len(calls), np.nan)
            if is_block:
                self.blocks_read += 1
                # A sample with a call and no LEN goes by the record's END.
                has_call = (calls[:, :-1] >= 0).any(axis=1)
                lengths[np.isnan(lengths) & has_call] = _span(variant)
            self._open(variant, calls, depths, lengths, is_failed=is_block and has_failed(variant))
        self._close()

    def _calls_of(self, variant: Variant) -> tuple[np.ndarray, np.ndarray]:
        """The record's genotypes, made as wide as those of the blocks, and its depths."""
        keys = variant.FORMAT
        depths = np.full(len(self._ends), np.nan)
        try:
            if "DP" in keys:
                depths = _numbers(variant.format("DP"))
            elif "MIN_DP" in keys:
                depths = _numbers(variant.format("MIN_DP"))
            if "GT" in keys:
                calls = variant.genotype.array()
            else:
                has_reads = depths[:, None] > 0
                calls = np.where(has_reads, _REFERENCE_CALL, _MISSING_CALL)
        except Exception:  # cyvcf2 raises nothing more specific
            raise unreadable_genotypes(place_of(self._path, self._chromosome, variant.start)) from None
        ploidy = max(calls.shape[1] - 1, self._alleles.shape[1])
        self._alleles = _widened(self._alleles, ploidy)
        return np.column_stack([_widened(calls[:, :-1], ploidy), calls[:, -1]]), depths

    def _with_blocks_filled_in(self, variant: Variant, calls: np.ndarray, depths: np.ndarray) -> Variant:
        """The record with the call and the depth of its block for each sample that has one, and no call here."""
        is_inside = (self._ends > variant.start) & (calls[:, :-1] < 0).all(axis=1)
        if not is_inside.any() or "GT" not in variant.FORMAT:
            return variant
        calls = calls.copy()
        calls[is_inside, :-1] = self._alleles[is_inside]
        depths = np.where(is_inside, self._depths, depths)
        return Rewritten(
            source=variant,
            start=variant.start,
            REF=variant.REF,
            ALT=variant.ALT,
            INFO=variant.INFO,
            FORMAT=list(dict.fromkeys([*variant.FORMAT, "DP"])),
            FILTER=variant.FILTER,
            fields={"GT": calls, "DP": depths[:, None]},
        )

    def _open(
        self, variant: Variant, calls: np.ndarray, depths: np.ndarray, lengths: np.ndarray, is_failed: bool
    ) -> None:
        """Begin a block for each sample that has a length in this record."""
        if (lengths >= FARTHEST).any():
            place = place_of(self._path, self._chromosome, variant.start)
            raise ValueError(f"{place}: the block is longer than any chromosome. Mend its LEN or END.")
        # A sample's variant is no block, whatever length it gives.
        begins = (lengths > 0) & (calls[:, :-1] <= 0).all(axis=1)
        self._ends[begins] = variant.start + lengths[begins]
        self._alleles[begins] = MISSING_ALLELE if is_failed else calls[begins, :-1]
        self._depths[begins] = depths[begins]
        self._latest = variant

    def _advance(self, offset: int) -> None:
        """Pass on the blocks as far as this offset."""
        while self._reached < offset:
            is_inside = self._ends > self._reached
            if not is_inside.any():
                self._reached = offset
                return
            end = min(int(self._ends[is_inside].min()), offset)
            self._note_invariant(self._chromosome, self._invariant_record(is_inside, end))
            self._reached = end

    def _invariant_record(self, is_inside: np.ndarray, end: int) -> Rewritten:
        """A record from the offset reached to `end`, with calls for the samples that are inside their blocks."""
        alleles = np.where(is_inside[:, None], self._alleles, MISSING_ALLELE)
        unphased = np.pad(alleles, ((0, 0), (0, 1)))
        return Rewritten(
            source=self._latest,
            start=self._reached,
            REF="A",  # any base but N will do
            ALT=[],
            INFO=RewrittenInfo({}, {"END": end}),
            FORMAT=["GT", "DP"],
            FILTER=None,
            fields={"GT": unphased, "DP": self._depths[:, None].copy()},
        )

    def _close(self) -> None:
        """Pass on what is left of every block."""
        self._advance(int(self._ends.max()))
        self._ends[:] = 0
        self._reached = 0


def _span(block: Variant) -> float:
    """The bases of a block by its END, or 1 if it has none."""
    end = str(block.INFO.get("END"))
    return float(end) - block.start if end.isdecimal() else 1


def _widened(alleles: np.ndarray, ploidy: int) -> np.ndarray:
    missing = ploidy - alleles.shape[1]
    if not missing:
        return alleles
    return np.pad(alleles, ((0, 0), (0, missing)), constant_values=NO_ALLELE)


def _numbers(values: np.ndarray) -> np.ndarray:
    """A FORMAT field's first value for each sample, and NaN where there is none. An undeclared field comes as text."""
    if values.dtype.kind in "US":
        return np.array([float(text) if text.isdecimal() else np.nan for text in values.astype(str).tolist()])
    return np.where(values[:, 0] >= 0, values[:, 0], np.nan).astype(float)
