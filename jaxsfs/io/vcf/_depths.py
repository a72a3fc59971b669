"""Each sample's reads of the two alleles, from AD, and whether they are too few to trust the calls.

Reading AD is slow, so it stops as soon as the first SNPs prove deep. The depth of the rest is still watched, by DP.
"""

import math
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ..._read_model import DEEPEST, LEAST_THRESHOLD
from ._records import Place, Variant, place_of
from ._rewriting import Rewritten
from ._streams import no_temporary_file

UNKNOWN = -1
"""Stands for the reads of a sample whose AD is missing."""

# Calls are not trusted if more than this share of the lone copies of an allele have too few reads to be sure of. With
# Poisson depths, that is below a mean of about 14.
SHALLOW = 0.03
# Reads are no longer kept once so many SNPs have proved less shallow than this.
_SNPS_TO_JUDGE_BY, _CLEARLY_DEEP = 200, 0.015
# A homozygous call contradicts its AD if it has so many reads, all of the other allele. So many such calls, if they
# are most of a site's, are no chance.
_TELLING_READS, _TELLING_CALLS = 3, 3
# Each use of the seed has a random stream of its own.
_STREAM_OF_READS = 4


class RecordReads(NamedTuple):
    """A record's QUAL, or NaN, and its reads by sample and allele, REF first. Those are None if it has no AD."""

    quality: float
    reads: np.ndarray | None


class DepthGauge:
    """Watches the depth of the usable SNPs, and takes the reads of all SNPs for as long as they may be needed.

    Attributes:
        is_keeping: whether the reads of every SNP so far have been taken.
        has_reads: whether any record has had AD.
        histograms: for each sample, its calls by their depth, from 0 to DEEPEST.
        with_reads: for each sample, whether it has had any AD.
        fault: the first AD that cannot be right. It matters only if the reads come to be used.
    """

    def __init__(self, samples: int, seed: int, may_keep: bool, must_keep: bool) -> None:
        self.is_keeping = may_keep
        self._must_keep = must_keep
        self._generator = np.random.default_rng([seed, _STREAM_OF_READS])
        self._snps = 0
        self.has_reads = False
        self.histograms = np.zeros((samples, DEEPEST + 1), int)
        self.with_reads = np.zeros(samples, bool)
        self.fault: str | None = None

    def extract(self, path: Path, place: Place, variant: Variant, keys: list[str]) -> RecordReads | None:
        """What `reads_of` needs of a SNP's record, if reads are being kept."""
        if not self.has_reads:
            self.has_reads = "AD" in keys or "AO" in keys
        if not self.is_keeping:
            return None
        source = variant
        while isinstance(source, Rewritten):
            source = source.source
        try:
            reads = _allele_depths(source, keys)
        except ValueError as error:
            self._note_fault(path, place, str(error))
            reads = None
        if reads is not None:
            reads = _of_two_alleles(reads, variant)
        return RecordReads(math.nan if source.QUAL is None else source.QUAL, reads)

    def reads_of(
        self, path: Path, places: list[Place], records: list[RecordReads], calls: "CallsWithDepths"
    ) -> np.ndarray:
        """The reads of a stack of SNPs by site, sample and allele, and never more than DEEPEST for one sample."""
        unknown = np.full((calls.called.shape[1], 2), UNKNOWN)
        reads = np.array([unknown if record.reads is None else record.reads for record in records])
        is_known = reads.min(axis=2) >= 0
        self.with_reads |= is_known.any(axis=0)
        self._check_against_the_calls(path, places, reads, calls)

        # A call that has no AD is taken at its word, as if its reads had no error and were shared evenly.
        depths = np.full(calls.called.shape, DEEPEST)
        if calls.depths is not None:
            depths = np.where(calls.depths > 0, np.minimum(calls.depths, DEEPEST), DEEPEST).astype(int)
        alternative = depths * calls.alternative // np.maximum(calls.called, 1)
        as_called = np.stack([depths - alternative, alternative], axis=2) * (calls.called > 0)[..., None]
        reads = np.where(is_known[..., None], reads, as_called)

        is_deeper = reads.sum(axis=2) > DEEPEST
        reference, alternative = reads[is_deeper].clip(max=10**8).T
        drawn = self._generator.hypergeometric(alternative, reference, DEEPEST) if len(reference) else reference
        reads[is_deeper] = np.column_stack([DEEPEST - drawn, drawn])
        return reads.astype(np.uint8)

    def watch(self, depths: np.ndarray | None, sites: int) -> None:
        """Note the depths of some usable SNPs, by site and sample, with 0 for a call that is not used."""
        self._snps += sites
        if depths is not None:
            bins = np.minimum(depths, DEEPEST).astype(np.intp) + (DEEPEST + 1) * np.arange(depths.shape[1])
            self.histograms += np.bincount(bins.ravel(), minlength=self.histograms.size).reshape(-1, DEEPEST + 1)

    def stop_if_deep(self, members: list[np.ndarray | slice], ploidies: np.ndarray) -> None:
        """Stop keeping reads, if enough SNPs have shown that none will be needed. `members` are by population."""
        if not self.is_keeping or self._must_keep or self._snps < _SNPS_TO_JUDGE_BY:
            return
        worst = max(self.shallowness(columns, ploidies) for columns in members)
        self.is_keeping = self.has_reads and worst > _CLEARLY_DEEP

    def shallowness(self, columns: np.ndarray | slice, ploidies: np.ndarray) -> float:
        """The chance that a lone copy of an allele, in one of these samples that has any reads, has too few of them."""
        depths = np.arange(1, DEEPEST + 1)
        histograms = self.histograms[columns, 1:]
        share = 1 / np.maximum(ploidies[columns], 1)[:, None]
        too_few = np.zeros(histograms.shape)
        for reads in range(LEAST_THRESHOLD):
            orders = np.array([math.comb(depth, reads) for depth in depths.tolist()])
            too_few += orders * share**reads * (1 - share) ** np.maximum(depths - reads, 0)
        # The last bin holds all that are deeper, which is enough for any ploidy.
        return float((too_few * histograms)[:, :-1].sum() / max(histograms.sum(), 1))

    def mean_depth(self, columns: np.ndarray | slice) -> float:
        """That of these samples, with depths above DEEPEST taken as that."""
        calls = self.histograms[columns].sum(axis=0)
        return float(calls @ np.arange(DEEPEST + 1) / max(calls.sum(), 1))

    def _check_against_the_calls(
        self, path: Path, places: list[Place], reads: np.ndarray, calls: "CallsWithDepths"
    ) -> None:
        is_telling = (reads.sum(axis=2) >= _TELLING_READS) & (calls.called > 0)
        is_reference = is_telling & (calls.alternative == 0)
        is_alternative = is_telling & (calls.alternative == calls.called)
        contradicting = ((is_reference & (reads[..., 0] == 0)) | (is_alternative & (reads[..., 1] == 0))).sum(axis=1)
        homozygous = (is_reference | is_alternative).sum(axis=1)
        for site in np.flatnonzero((contradicting >= _TELLING_CALLS) & (2 * contradicting > homozygous))[:1]:
            reason = f"{contradicting[site]} homozygous calls have only reads of the other allele in AD"
            self._note_fault(path, places[site], f"{reason}, as when REF and ALT have been swapped")

    def _note_fault(self, path: Path, place: Place, reason: str) -> None:
        self.fault = self.fault or f"{place_of(path, place.chromosome, place.offset)}: {reason}."


class CallsWithDepths(NamedTuple):
    """By site and sample: the alleles that are called, those that are not REF, and DP if the records have it."""

    called: np.ndarray
    alternative: np.ndarray
    depths: np.ndarray | None


def _allele_depths(variant: Variant, keys: list[str]) -> np.ndarray | None:
    """The reads by sample and allele. Old freebayes and VarScan write those of REF in a field of their own."""
    alternatives = len(variant.ALT)
    for of_reference, of_others in (("RD", "AD"), (None, "AD"), ("RO", "AO")):
        if of_others not in keys or (of_reference and of_reference not in keys):
            continue
        if of_reference is None:
            return _whole_numbers(variant, of_others, 1 + alternatives)
        return np.hstack([_whole_numbers(variant, of_reference, 1), _whole_numbers(variant, of_others, alternatives)])
    return None


def _whole_numbers(variant: Variant, key: str, width: int) -> np.ndarray:
    """A FORMAT field by sample, which is negative where it is missing. A BCF gives numbers, and a text VCF words."""
    values = variant.format(key)
    if values.dtype.kind in "if":
        if values.shape[1] == width:
            return np.where(values >= 0, values, UNKNOWN).astype(int)
        if not (values >= 0).any():
            return np.full((len(values), width), UNKNOWN)
        raise ValueError(f"{key} has {values.shape[1]} values, but the alleles call for {width}")

    missing = ",".join("." * width)
    cells = [missing if cell in (".", "") else cell for cell in values.astype(str).tolist()]
    for cell in cells:
        if cell.count(",") != width - 1:
            raise ValueError(f"a sample's {key} is {cell[:40]!r}, but the alleles call for {width} values")
    words = [UNKNOWN if word == "." else word for word in ",".join(cells).split(",")]
    try:
        return np.array(words, dtype=np.int32).reshape(-1, width)
    except (ValueError, OverflowError):
        raise ValueError(f"{key} holds something other than numbers of reads") from None


def _of_two_alleles(reads: np.ndarray, variant: Variant) -> np.ndarray:
    """The reads of REF and of ALT, from those of each allele of the record as it was written."""
    if not isinstance(variant, Rewritten) or variant.read_numbers is None:
        return reads[:, :2]
    is_allele = np.array(variant.read_numbers)[:, None] == np.arange(2)
    is_known = reads.max(axis=1, keepdims=True) >= 0
    return np.where(is_known, reads.clip(min=0) @ is_allele, UNKNOWN)


class ReadStore:
    """The QUAL and the reads of each row of the ledger, in a temporary file. The ancestral allele's reads are first."""

    def __init__(self, scratch: BinaryIO) -> None:
        self._scratch = scratch
        self._type = np.dtype([])

    def add(self, qualities: np.ndarray, reads: np.ndarray) -> None:
        self._type = np.dtype([("quality", "f4"), ("reads", "u1", reads.shape[1:])])
        rows = np.zeros(len(reads), self._type)
        rows["quality"] = qualities
        rows["reads"] = reads
        try:
            self._scratch.write(rows.tobytes())
        except OSError as error:
            raise no_temporary_file(error) from None

    def of(self, rows: np.ndarray) -> np.ndarray:
        """The entries for these ascending rows of the ledger, which lie near one another."""
        self._scratch.seek(int(rows[0]) * self._type.itemsize)
        raw = self._scratch.read(int(rows[-1] - rows[0] + 1) * self._type.itemsize)
        return np.frombuffer(raw, self._type)[rows - rows[0]]
