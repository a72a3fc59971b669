"""Which coding sites are 0-fold, where every change alters the protein, and which are 4-fold, where none does."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate, product
from pathlib import Path

import numpy as np

from ._fasta import Fasta
from ._gff import Segment, Transcripts, read_transcripts
from ._htslib import Variant
from ._regions import merged_edges
from ._request import FOURFOLD, ZEROFOLD
from ._rewriting import Rewritten
from ._rows import plain_chromosome, some_of

# Each transcript sets one bit at a site, so a site on which they disagree has several.
_FOURFOLD, _ZEROFOLD, _BETWEEN = 1, 2, 4
_CLASSES = {_FOURFOLD: FOURFOLD, _ZEROFOLD: ZEROFOLD}
# The standard code, with each position running through T, C, A and G. The complement of base k is k ^ 2.
_CODE = np.array(list("FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG")).reshape(4, 4, 4)
_NUMBERS = bytes("TCAG".find(chr(letter).upper()[0]) % 8 for letter in range(256))
_SHARE_OF_ANOTHER_ANNOTATION, _SHARE_OF_ANOTHER_REFERENCE, _SITES_TO_JUDGE_EARLY = 1 / 3, 0.1, 1000
_MOST_CODING_BASES = 1_000_000_000


def _bits_of_codons() -> np.ndarray:
    """By a codon's three bases, and the position in it. A codon with an unknown base sets none."""
    bits = np.zeros((8, 8, 8, 3), np.uint8)
    for codon, position in product(product(range(4), repeat=3), range(3)):
        alike = sum(_CODE[(*codon[:position], base, *codon[position + 1 :])] == _CODE[codon] for base in range(4))
        bits[(*codon, position)] = {4: _FOURFOLD, 1: _ZEROFOLD}.get(alike, _BETWEEN)
    return bits


class _Coding:
    """A byte for each coding base of one chromosome."""

    def __init__(self, transcripts: Transcripts, length: int) -> None:
        bounds = array("q")
        for segments in transcripts.values():
            for stretch in _stretches(segments, length):
                bounds.extend(stretch)
        self._edges = merged_edges(bounds)
        widths = (end - start for start, end in zip(self._edges[::2], self._edges[1::2], strict=True))
        self._before = array("q", accumulate(widths, initial=0))
        self.bits = bytearray(self._before[-1])

    def index(self, offset: int) -> int:
        """The number of coding bases before this offset."""
        passed = bisect_right(self._edges, offset)
        return self._before[passed // 2] + (offset - self._edges[passed - 1] if passed % 2 else 0)

    def between(self, start: int, end: int) -> bytearray:
        return self.bits[self.index(start) : self.index(end)]


class Annotation:
    """A site has a class if all the transcripts that it is coding in agree on it."""

    def __init__(self, path: Path, reference: Path, fasta: Fasta) -> None:
        self._path, self._reference, self._fasta = path, reference, fasta
        self._bits = _bits_of_codons()
        self._coding: dict[str, _Coding] = {}
        self._snps = self._mismatches = self._bases = 0
        self.swapped = 0
        """The SNPs at which the genome has ALT."""
        self.warnings: list[str] = []
        annotated, self._circular = read_transcripts(path)
        if absent := [name for name in annotated if fasta.length(name) is None]:
            if len(absent) == len(annotated):
                raise ValueError(
                    f"{path}: its genes are on {some_of(absent, 3)}, but {reference} has {some_of(fasta.names, 3)}. "
                    "Give the annotation and the FASTA of the VCF's assembly, with its names for chromosomes."
                )
            self.warnings.append(f"{reference} lacks {some_of(absent)}, whose genes are left out.")
        present = {name: own for name, own in annotated.items() if fasta.length(name) is not None}
        broken = [transcript for name, own in present.items() for transcript in self._mark(name, own)]
        total = sum(map(len, present.values()))
        fault = (
            f"{len(broken):,} of {total:,} transcripts have a stop codon before their end, such as {some_of(broken, 3)}"
        )
        if len(broken) > _SHARE_OF_ANOTHER_ANNOTATION * total:
            raise ValueError(
                f"{path}: read from {reference} with the standard genetic code, {fault}. Give the annotation and the "
                "FASTA of one assembly, and check the phases."
            )
        self.warnings += [f"{path}: {fault}. They are left out."] * bool(broken)

    @property
    def chromosomes(self) -> list[str]:
        return list(self._coding)

    def __call__(self, chromosome: str, offset: int, variant: Variant) -> str | None:
        """A SNP's class. Its alleles are held against the FASTA on the way."""
        if (base := self._fasta.base(chromosome, offset)) and (base := base.upper()) in "ACGT":
            self._snps += 1
            reference = variant.reference if isinstance(variant, Rewritten) and variant.reference else variant.REF
            # PLINK makes the commoner allele REF. A site's class comes from the genome, so that does no harm.
            if base != reference.upper() and base in (variant.REF.upper(), variant.ALT[0].upper()):
                self.swapped += 1
            elif base != reference.upper():
                self._mismatches += 1
                self.check_reference(_SITES_TO_JUDGE_EARLY)
        coding = self._coding.get(plain_chromosome(chromosome))
        return _CLASSES.get(sum(coding.between(offset, offset + 1))) if coding else None

    def check_reference(self, fewest: int = 10) -> None:
        if self._mismatches > _SHARE_OF_ANOTHER_REFERENCE * max(self._snps, fewest):
            raise ValueError(
                f"{self._reference} differs from REF at {self._mismatches:,} of {self._snps:,} SNPs, and from ALT too. "
                "Give --reference the FASTA that the variants were called against."
            )

    def count(self, chromosome: str, pieces: Iterable[tuple[int, int]]) -> dict[str | None, int]:
        """The sites of each class in these stretches."""
        coding = self._coding.get(plain_chromosome(chromosome))
        bits = b"".join(coding.between(*piece) for piece in pieces) if coding else b""
        return {name: bits.count(bit) for bit, name in _CLASSES.items()}

    def _mark(self, chromosome: str, transcripts: Transcripts) -> Iterator[str]:
        """Set the bits of each transcript, and name those that cannot be translated."""
        length = self._fasta.length(chromosome) or 0
        for segment in (segment for segments in transcripts.values() for segment in segments):
            self._bases += segment.end - segment.start
            # GFF3 counts on past the end of a circular sequence, for a feature that crosses its origin.
            wraps = chromosome in self._circular and segment.end <= min(2 * length, segment.start + length)
            if segment.end > length and not wraps:
                raise ValueError(
                    f"{self._path}, line {segment.line}: the CDS ends at {segment.end:,}, but its chromosome has "
                    f"{length:,} bases in {self._reference}. Give the annotation and the FASTA of one assembly. "
                    "A circular sequence needs Is_circular=true on its line of the type `region`."
                )
            if self._bases > _MOST_CODING_BASES:
                raise ValueError(
                    f"{self._path}, line {segment.line}: the transcripts have over {_MOST_CODING_BASES:,} coding "
                    "bases in all. Keep one transcript of each gene."
                )
        coding = self._coding[chromosome] = _Coding(transcripts, length)
        marks = np.frombuffer(coding.bits, np.uint8)
        for (name, strand), segments in transcripts.items():
            frames = [self._codons(chromosome, coding, run, strand == "-") for run in _runs(segments, strand == "-")]
            indices, codons = map(np.concatenate, zip(*frames, strict=True))
            known = codons[:-1][(codons[:-1] < 4).all(axis=1)]
            if (_CODE[tuple(known.T)] == "*").any():
                yield name
            else:
                np.bitwise_or.at(marks, indices, self._bits[tuple(codons.T)])

    def _codons(
        self, chromosome: str, coding: _Coding, run: list[Segment], reverse: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """A row for each whole codon: where its bases are among the coding ones, and which they are."""
        stretches = _stretches(run[::-1] if reverse else run, self._fasta.length(chromosome) or 0)
        letters = b"".join(self._fasta.bases(chromosome, start, end) for start, end in stretches)
        bases = np.frombuffer(letters.translate(_NUMBERS), np.uint8)
        indices = np.concatenate([coding.index(start) + np.arange(end - start) for start, end in stretches])
        if reverse:
            indices, bases = indices[::-1], bases[::-1] ^ np.uint8(2)
        first = run[0].phase or 0
        whole = slice(first, first + max(len(bases) - first, 0) // 3 * 3)
        return indices[whole].reshape(-1, 3), bases[whole].reshape(-1, 3)


def _stretches(segments: list[Segment], length: int) -> list[tuple[int, int]]:
    """Where the segments lie on a sequence of this length. What is past its end is at its start."""
    stretches = []
    for start, end, _, _ in segments:
        if start < length:
            stretches.append((start, min(end, length)))
        if end > length:
            stretches.append((max(start - length, 0), end - length))
    return stretches


def _runs(segments: list[Segment], reverse: bool) -> list[list[Segment]]:
    """The segments in the order of translation, parted where a phase says that the frame shifts."""
    runs: list[list[Segment]] = []
    phase = 0
    for segment in sorted({part[:2]: part for part in segments}.values(), key=lambda part: part[:2], reverse=reverse):
        if not runs or segment.phase not in (None, phase):
            runs.append([])
            phase = segment.phase or 0
        runs[-1].append(segment)
        phase = (phase - (segment.end - segment.start)) % 3
    return runs
