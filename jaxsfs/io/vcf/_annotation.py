"""Which coding sites are 0-fold, where every change alters the protein, and which are 4-fold, where none does.

The coding sequences (CDS) come from a GFF3 or a GTF. Each transcript is translated from the reference genome, on its
strand and across its introns, in the standard genetic code. A site has a class only if every transcript that codes
there agrees on it. Partial codons, codons with an unknown base, and transcripts with an early stop give no class.
"""

import re
from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from itertools import accumulate, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._printable import some_of
from ._fasta import Fasta
from ._records import Variant
from ._regions import Interval, intervals_of, merged_edges, no_edges
from ._request import FOURFOLD, ZEROFOLD
from ._rewriting import Rewritten
from ._rows import any_number_of_lines, plain_chromosome

_MOST_SEGMENTS = 10_000_000
_MOST_CODING_BASES = 1_000_000_000
_LONGEST_LINE = 2**20
_GFF_COLUMNS = 9
_CIRCULAR = re.compile(r"\bis_circular=true\b", re.IGNORECASE)

# Each transcript sets one bit at a site, so a site on which they disagree has several.
_FOURFOLD_BIT = 1
_ZEROFOLD_BIT = 2
_BETWEEN_BIT = 4
_CLASSES = {_FOURFOLD_BIT: FOURFOLD, _ZEROFOLD_BIT: ZEROFOLD}

# Bases are numbered in the order T, C, A, G, so that the complement of base k is k ^ 2. Any other letter is 7, whose
# complement is then no base either.
_UNKNOWN_BASE = 7
_NUMBER_OF_LETTER = np.full(256, _UNKNOWN_BASE, np.uint8)
_NUMBER_OF_LETTER[list(b"TCAGtcag")] = [0, 1, 2, 3, 0, 1, 2, 3]
_GENETIC_CODE = np.array(list("FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG")).reshape(4, 4, 4)

# If over this share of the transcripts have an early stop, the annotation is of another assembly.
_SHARE_OF_ANOTHER_ANNOTATION = 1 / 3
# If over this share of the SNPs have neither allele in the FASTA, it is another reference. The share is of at least so
# many SNPs: more while the files are being read than at their end.
_SHARE_OF_ANOTHER_REFERENCE = 0.1
_SNPS_TO_JUDGE_EARLY = 1000
_SNPS_TO_JUDGE_AT_THE_END = 10


class _CodingSegment(NamedTuple):
    """A CDS, from 0 and without its end. `phase` is the bases before its first whole codon, along the strand."""

    start: int
    end: int
    phase: int | None
    line: int


_Transcripts = dict[tuple[str, str], list[_CodingSegment]]
"""The segments of each transcript of a chromosome, by its name and strand."""


class Annotation:
    """The class of each coding site. Called with a SNP, it is a `Classify`.

    Attributes:
        swapped: the SNPs at which the genome has ALT.
        warnings: what was left out of the annotation.
    """

    def __init__(self, path: Path, reference: Path, fasta: Fasta) -> None:
        self._path = path
        self._reference = reference
        self._fasta = fasta
        self._codon_bits = _bits_of_codons()
        self._coding: dict[str, _CodingBases] = {}
        self._coding_bases = 0
        self._snps = 0
        self._mismatches = 0
        self.swapped = 0
        self.warnings: list[str] = []

        annotated, self._circular = _read_transcripts(path)
        total = 0
        untranslatable = []
        for chromosome in self._chromosomes_in_fasta(list(annotated)):
            total += len(annotated[chromosome])
            untranslatable += self._classify_chromosome(chromosome, annotated[chromosome])
        if untranslatable:
            self._judge_early_stops(untranslatable, total)

    @property
    def chromosomes(self) -> list[str]:
        return list(self._coding)

    def __call__(self, chromosome: str, offset: int, variant: Variant) -> str | None:
        """A SNP's class. Its alleles are held against the FASTA on the way."""
        self._compare_with_genome(chromosome, offset, variant)
        coding = self._coding.get(plain_chromosome(chromosome))
        if coding is None:
            return None
        bits = coding.between(offset, offset + 1)
        return _CLASSES.get(bits[0]) if bits else None

    def count(self, chromosome: str, intervals: Iterable[Interval]) -> dict[str | None, int]:
        """The sites of each class in these intervals."""
        coding = self._coding.get(plain_chromosome(chromosome))
        bits = b""
        if coding:
            bits = b"".join(coding.between(start, end) for start, end in intervals)
        return {name: bits.count(bit) for bit, name in _CLASSES.items()}

    def check_reference(self, fewest_snps: int = _SNPS_TO_JUDGE_AT_THE_END) -> None:
        """Refuse a FASTA that has neither allele at too many of the SNPs so far."""
        if self._mismatches > _SHARE_OF_ANOTHER_REFERENCE * max(self._snps, fewest_snps):
            raise ValueError(
                f"{self._reference} differs from REF at {self._mismatches:,} of {self._snps:,} SNPs, and from ALT too. "
                "Give --reference the FASTA that the variants were called against."
            )

    def _compare_with_genome(self, chromosome: str, offset: int, variant: Variant) -> None:
        base = (self._fasta.base(chromosome, offset) or "N").upper()
        if base not in "ACGT":
            return
        self._snps += 1
        reference = variant.REF
        if isinstance(variant, Rewritten) and variant.reference:
            reference = variant.reference
        if base == reference.upper():
            return
        if base in (variant.REF.upper(), variant.ALT[0].upper()):
            # PLINK makes the commoner allele REF. A site's class comes from the genome, so that does no harm.
            self.swapped += 1
        else:
            self._mismatches += 1
            self.check_reference(_SNPS_TO_JUDGE_EARLY)

    def _chromosomes_in_fasta(self, annotated: list[str]) -> list[str]:
        """Those of the annotated chromosomes that the FASTA has. It is refused if it has none."""
        present = [name for name in annotated if self._fasta.length(name) is not None]
        absent = [name for name in annotated if self._fasta.length(name) is None]
        if not present:
            raise ValueError(
                f"{self._path}: its genes are on {some_of(absent, 3)}, but {self._reference} has "
                f"{some_of(self._fasta.names, 3)}. "
                "Give the annotation and the FASTA of the VCF's assembly, with its names for chromosomes."
            )
        if absent:
            self.warnings.append(f"{self._reference} lacks {some_of(absent)}, whose genes are left out.")
        return present

    def _judge_early_stops(self, names: list[str], total: int) -> None:
        fault = (
            f"{len(names):,} of {total:,} transcripts have a stop codon before their end, such as {some_of(names, 3)}"
        )
        if len(names) > _SHARE_OF_ANOTHER_ANNOTATION * total:
            raise ValueError(
                f"{self._path}: read from {self._reference} with the standard genetic code, {fault}. Give the "
                "annotation and the FASTA of one assembly, and check the phases."
            )
        self.warnings.append(f"{self._path}: {fault}. They are left out.")

    def _classify_chromosome(self, chromosome: str, transcripts: _Transcripts) -> list[str]:
        """Set the bits of each transcript, and return the names of those that cannot be translated."""
        length = self._fasta.length(chromosome) or 0
        for segments in transcripts.values():
            for segment in segments:
                self._check_segment(segment, length, is_circular=chromosome in self._circular)
        coding = _CodingBases(transcripts, length)
        self._coding[chromosome] = coding
        bits = np.frombuffer(coding.bits, np.uint8)

        untranslatable = []
        for (name, strand), segments in transcripts.items():
            indices, codons = self._codons(chromosome, segments, is_reverse=strand == "-")
            if _has_early_stop(codons):
                untranslatable.append(name)
            else:
                np.bitwise_or.at(bits, indices, self._codon_bits[tuple(codons.T)])
        return untranslatable

    def _check_segment(self, segment: _CodingSegment, length: int, is_circular: bool) -> None:
        # GFF3 counts on past the end of a circular sequence, for a feature that crosses its origin.
        wraps = is_circular and segment.end <= min(2 * length, segment.start + length)
        if segment.end > length and not wraps:
            raise ValueError(
                f"{self._path}, line {segment.line}: the CDS ends at {segment.end:,}, but its chromosome has "
                f"{length:,} bases in {self._reference}. Give the annotation and the FASTA of one assembly. "
                "A circular sequence needs Is_circular=true on its line of the type `region`."
            )
        self._coding_bases += segment.end - segment.start
        if self._coding_bases > _MOST_CODING_BASES:
            raise ValueError(
                f"{self._path}, line {segment.line}: the transcripts have over {_MOST_CODING_BASES:,} coding "
                "bases in all. Keep one transcript of each gene."
            )

    def _codons(
        self, chromosome: str, segments: list[_CodingSegment], is_reverse: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """A row for each whole codon of a transcript: where its bases are among the coding ones, and their numbers."""
        coding = self._coding[chromosome]
        length = self._fasta.length(chromosome) or 0
        codon_indices = []
        codons = []
        for frame in _reading_frames(segments, is_reverse):
            intervals = _intervals(frame[::-1] if is_reverse else frame, length)
            letters = b"".join(self._fasta.bases(chromosome, start, end) for start, end in intervals)
            bases = _NUMBER_OF_LETTER[np.frombuffer(letters, np.uint8)]
            indices = np.concatenate([coding.index(start) + np.arange(end - start) for start, end in intervals])
            if is_reverse:
                indices = indices[::-1]
                bases = bases[::-1] ^ np.uint8(2)

            first = frame[0].phase or 0
            stop = first + 3 * (max(len(bases) - first, 0) // 3)
            codon_indices.append(indices[first:stop].reshape(-1, 3))
            codons.append(bases[first:stop].reshape(-1, 3))
        return np.concatenate(codon_indices), np.concatenate(codons)


class _CodingBases:
    """A byte of `bits` for each coding base of one chromosome, and for no other base."""

    def __init__(self, transcripts: _Transcripts, length: int) -> None:
        bounds = no_edges()
        for segments in transcripts.values():
            for interval in _intervals(segments, length):
                bounds.extend(interval)
        self._edges = merged_edges(bounds)
        widths = [end - start for start, end in intervals_of(self._edges)]
        self._bases_before = array("q", accumulate(widths, initial=0))
        self.bits = bytearray(self._bases_before[-1])

    def index(self, offset: int) -> int:
        """The number of coding bases before this offset."""
        passed = bisect_right(self._edges, offset)
        index = self._bases_before[passed // 2]
        if passed % 2:
            index += offset - self._edges[passed - 1]
        return index

    def between(self, start: int, end: int) -> bytearray:
        """The bits of the coding bases in an interval."""
        return self.bits[self.index(start) : self.index(end)]


def _bits_of_codons() -> np.ndarray:
    """The bit of a site, by its codon's three bases and its position there. A codon with an unknown base sets none."""
    numbers = _UNKNOWN_BASE + 1
    bits = np.zeros((numbers, numbers, numbers, 3), np.uint8)
    for codon in product(range(4), repeat=3):
        for position in range(3):
            variants: Any = (*codon[:position], slice(None), *codon[position + 1 :])
            degeneracy = np.count_nonzero(_GENETIC_CODE[variants] == _GENETIC_CODE[codon])
            if degeneracy == 4:
                bits[codon][position] = _FOURFOLD_BIT
            elif degeneracy == 1:
                bits[codon][position] = _ZEROFOLD_BIT
            else:
                bits[codon][position] = _BETWEEN_BIT
    return bits


def _has_early_stop(codons: np.ndarray) -> bool:
    before_the_last = codons[:-1]
    known = before_the_last[(before_the_last < 4).all(axis=1)]
    return bool((_GENETIC_CODE[tuple(known.T)] == "*").any())


def _intervals(segments: list[_CodingSegment], length: int) -> list[Interval]:
    """Where the segments lie on a sequence of this length. What is past its end is at its start."""
    intervals = []
    for segment in segments:
        if segment.start < length:
            intervals.append((segment.start, min(segment.end, length)))
        if segment.end > length:
            intervals.append((max(segment.start - length, 0), segment.end - length))
    return intervals


def _reading_frames(segments: list[_CodingSegment], is_reverse: bool) -> list[list[_CodingSegment]]:
    """The segments in the order of translation, each once, parted where a phase says that the frame shifts."""
    by_interval = {(segment.start, segment.end): segment for segment in segments}
    frames: list[list[_CodingSegment]] = []
    expected_phase = 0
    for interval in sorted(by_interval, reverse=is_reverse):
        segment = by_interval[interval]
        if not frames or segment.phase not in (None, expected_phase):
            frames.append([])
            expected_phase = segment.phase or 0
        frames[-1].append(segment)
        expected_phase = (expected_phase - (segment.end - segment.start)) % 3
    return frames


def _read_transcripts(path: Path) -> tuple[dict[str, _Transcripts], set[str]]:
    """The transcripts of each chromosome in a GFF3 or a GTF, and the chromosomes that are circular."""
    transcripts: defaultdict[str, _Transcripts] = defaultdict(lambda: defaultdict(list))
    circular = set()
    segments = 0
    for number, line in enumerate(any_number_of_lines(path), start=1):
        if line.startswith(("##FASTA", ">")):
            break
        if _CIRCULAR.search(line) and not line.startswith("#"):
            circular.add(plain_chromosome(line.split()[0].strip('"')))
        cells = _cells_of_cds(line)
        if not cells:
            continue

        place = f"{path}, line {number}"
        if len(cells) < _GFF_COLUMNS or len(line) > _LONGEST_LINE:
            raise ValueError(
                f"{place}: a CDS needs 9 columns, in at most {_LONGEST_LINE:,} characters, but this has {len(cells)} "
                f"in {len(line):,}. The file may be cut short: copy it again, or mend the line."
            )
        feature = _parse_feature(cells, place)
        phase = None if feature.frame == "." else int(feature.frame)
        segment = _CodingSegment(start=feature.start - 1, end=feature.end, phase=phase, line=number)
        for name in _transcript_names(feature) or [f"line {number}"]:
            transcripts[plain_chromosome(feature.seqid)][name, feature.strand].append(segment)
            segments += 1
        if segments > _MOST_SEGMENTS:
            raise ValueError(f"{place}: there are over {_MOST_SEGMENTS:,} CDS. Keep one transcript of each gene.")
    if not transcripts:
        raise ValueError(
            f"{path}: no line has CDS in its third column. Give a GFF3 or a GTF of genes, with tabs between columns."
        )
    return transcripts, circular


def _cells_of_cds(line: str) -> list[str]:
    """The cells of a line if it is a CDS, without an editor's padding or a spreadsheet's quotes."""
    # Most lines fail this quick test.
    if "CDS" not in line and "cds" not in line.lower():
        return []
    separator = "\t" if "\t" in line else None
    cells = []
    for cell in line.strip().split(separator, maxsplit=_GFF_COLUMNS - 1):
        cell = cell.strip()
        if cell.startswith('"') and cell.endswith('"'):
            cell = cell[1:-1].replace('""', '"')
        cells.append(cell)
    if len(cells) < 3 or cells[0].startswith("#") or cells[2].upper() != "CDS":
        return []
    return cells


def _parse_feature(cells: list[str], place: str) -> Any:
    """A CDS as gffutils gives it, if its positions, its strand and its phase are sound."""
    from gffutils.feature import feature_from_line

    try:
        feature = feature_from_line("\t".join(cells))
        has_positions = 1 <= feature.start <= feature.end
    except (ValueError, TypeError, IndexError):
        has_positions = False
    if not has_positions:
        raise ValueError(
            f"{place}: the CDS runs from {cells[3][:40]!r} to {cells[4][:40]!r}. Write whole numbers from 1, with "
            "the smaller first on either strand."
        )
    if feature.strand not in ("+", "-") or feature.frame not in ("0", "1", "2", "."):
        raise ValueError(
            f"{place}: the CDS has the strand {feature.strand[:40]!r} and the phase {feature.frame[:40]!r}. "
            "Write + or -, and then 0, 1 or 2."
        )
    return feature


def _transcript_names(feature: Any) -> list[str]:
    """The transcripts that a CDS is part of: GFF3's Parent, GTF's transcript_id, or else its own ID."""
    keys = {key.casefold(): key for key in feature.attributes}
    for wanted in ("parent", "transcript_id", "id"):
        if wanted in keys and feature.attributes[keys[wanted]]:
            return list(feature.attributes[keys[wanted]])
    return []
