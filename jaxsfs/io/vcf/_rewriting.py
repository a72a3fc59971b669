"""Records that hold SNPs in another form, written again as one record for each base.

A caller of haplotypes, such as freebayes, pads a SNP with flanking bases (CAT to CGT), and joins neighbouring SNPs
(TG to CA). A file of many samples lists alleles that none of the chosen ones carries. Dropping all these as not
biallelic SNPs would lose many true ones.

So the alleles that are as long as REF are laid one above another, and each column becomes a record. An indel that a
chosen sample carries is a third allele at the SNPs that it spans.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._records import PLACEHOLDERS, SPANNING_DELETION, AlleleCounter, Variant

# Longer alleles of one length are structural variants that are spelled out, and no runs of SNPs.
_LONGEST_HAPLOTYPE = 1000
_SEQUENCE = re.compile("[ACGTN]+")
_GAP_IN_CIGAR = re.compile("[ID]")
_COUNT = re.compile("[0-9]{1,9}")


class RewrittenInfo:
    """The INFO of a record, with some fields replaced. With `new_numbers`, AC follows the alleles' new numbers."""

    def __init__(self, source: Any, replaced: dict[str, Any], new_numbers: list[int] | None = None) -> None:
        self._source = source
        self._replaced = replaced
        self._new_numbers = new_numbers

    def get(self, key: str) -> Any:
        if key in self._replaced:
            return self._replaced[key]
        value = self._source.get(key)
        if not self._new_numbers or not (key == "AC" or key.startswith("AC_")):
            return value
        counts = counts_in(value)
        if counts is None or len(counts) != len(self._new_numbers) - 1:
            return value
        by_new_number = np.bincount(self._new_numbers[1:], weights=counts, minlength=2)
        return tuple(by_new_number[1:].astype(int).tolist())


@dataclass
class Rewritten:
    """Stands in for a record, with those parts of cyvcf2's interface that are read."""

    source: Variant
    start: int
    REF: str
    ALT: list[str]
    INFO: Any
    FORMAT: list[str]
    FILTER: str | None
    new_numbers: list[int] | None = None
    """The new number of each of the source's alleles."""
    read_numbers: list[int] | None = None
    """The same for its reads. It is -1 for an allele that has neither of this record's bases."""
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    """The FORMAT fields that are replaced. GT is as cyvcf2's array of genotypes."""
    reference: str = ""
    """The genome's base, which is not REF if no sample has it."""

    @property
    def ID(self) -> str | None:
        return self.source.ID

    @property
    def genotype(self) -> "Rewritten":
        """The record itself, so that `genotype.array()` works as cyvcf2's does."""
        return self

    def array(self) -> np.ndarray:
        """A row for each sample: its alleles, negative where there is none, and then whether they are phased."""
        calls = self.fields["GT"].copy() if "GT" in self.fields else self.source.genotype.array()
        if self.new_numbers:
            alleles = calls[:, :-1]
            # An allele that ALT does not list is left as it is, to be refused when the calls are counted.
            is_listed = (alleles >= 0) & (alleles < len(self.new_numbers))
            alleles[is_listed] = np.take(self.new_numbers, alleles[is_listed])
        return calls

    def format(self, key: str) -> np.ndarray | None:
        if key in self.fields:
            return self.fields[key]
        return self.source.format(key)

    def kept_alternatives(self) -> list[bool]:
        """Whether each ALT of the source has a base that is one of this SNP's, other than the genome's."""
        column = max(self.start - self.source.start, 0)
        bases = {self.REF, *self.ALT} - {self.reference}
        return [len(allele) == len(self.source.REF) and allele[column].upper() in bases for allele in self.source.ALT]


def words_in(value: Any) -> list[str]:
    """The values of an INFO field as text. A BCF gives them as numbers, and a text VCF as one string."""
    if isinstance(value, tuple):
        return [str(item) for item in value]
    return str(value).split(",")


def counts_in(value: Any) -> list[int] | None:
    """The values of an INFO field, if they are all whole numbers."""
    words = words_in(value)
    if not all(map(_COUNT.fullmatch, words)):
        return None
    return list(map(int, words))


def is_snp(record: Rewritten) -> bool:
    """Whether one of the records of `by_base` is more than a flanking base."""
    return bool(record.ALT) and record.ALT[0].upper() not in PLACEHOLDERS


def by_base(variant: Variant, counter: AlleleCounter, keep_reference: bool) -> list[Rewritten]:
    """A record for each base of one that hides SNPs, and nothing for any other. Flanking bases have no ALT.

    Alleles that no sample carries are left out while two remain, and so is REF, unless `keep_reference`.
    """
    alleles = [variant.REF, *variant.ALT]
    placeholders = []
    if len(alleles) > 1 and alleles[-1].upper() in PLACEHOLDERS:
        placeholders.append(alleles.pop())
    if len(alleles) < 2 or (len(alleles) == 2 and len(alleles[0]) == 1):
        return []
    alleles = [allele.upper() for allele in alleles]
    aligned = _aligned(variant, alleles)
    if len(set(aligned.values())) < 2:
        return []

    present = set(range(len(alleles)))
    carried = counter.carried(variant) if len(alleles) > 2 else None
    if carried is not None:
        present &= carried
    has_indel = not present.issubset(aligned)

    records = []
    for column in range(len(alleles[0])):
        bases = {number: allele[column] for number, allele in aligned.items()}
        written = _alleles_of_base(bases, present, keep_reference, has_indel)
        if not written:
            continue
        new_numbers = _renumber(len(alleles), bases, written)
        read_numbers = [new if bases.get(old) in written else -1 for old, new in enumerate(new_numbers)]
        if placeholders:
            new_numbers.append(len(written))
            read_numbers.append(-1)
        replaced = {"END": None, "AA": _ancestral_base(variant, aligned, column)}
        record = Rewritten(
            source=variant,
            start=variant.start + column if variant.start >= 0 else -1,
            REF=written[0],
            ALT=written[1:] + placeholders,
            INFO=RewrittenInfo(variant.INFO, replaced, new_numbers),
            FORMAT=variant.FORMAT,
            FILTER=variant.FILTER,
            new_numbers=new_numbers,
            read_numbers=read_numbers,
            reference=bases[0],
        )
        records.append(record)
    if not any(map(is_snp, records)):
        return []
    return records


def _aligned(variant: Variant, alleles: list[str]) -> dict[int, str]:
    """REF and the alleles that differ from it by substitutions alone, by their numbers."""
    length = len(alleles[0])
    if length > _LONGEST_HAPLOTYPE or not _SEQUENCE.fullmatch(alleles[0]) or variant.INFO.get("SVTYPE"):
        return {}
    aligned = {}
    for number, allele in enumerate(alleles):
        if len(allele) == length and _SEQUENCE.fullmatch(allele):
            aligned[number] = allele
    # An insertion beside a deletion keeps the length. freebayes shows it in the CIGAR of each ALT.
    cigars = str(variant.INFO.get("CIGAR") or "").split(",")
    for number, cigar in enumerate(cigars, start=1):
        if _GAP_IN_CIGAR.search(cigar):
            aligned.pop(number, None)
    return aligned


def _alleles_of_base(bases: dict[int, str], present: set[int], keep_reference: bool, has_indel: bool) -> list[str]:
    """REF and ALT for one base's record, or nothing if it gets no record.

    `bases` has the base of each aligned allele, and `present` the numbers of the alleles that samples carry.
    """
    reference = bases[0]
    carried = list(dict.fromkeys(base for number, base in bases.items() if number in present))
    with_reference = list(dict.fromkeys([reference, *carried]))
    if has_indel:
        # Where nothing else varies, the base is part of the indel.
        return [*with_reference, SPANNING_DELETION] if len(with_reference) > 1 else []
    if len(carried) > 1 and reference not in carried and not keep_reference:
        return carried
    if len(with_reference) > 1:
        return with_reference
    # A SNP that does not vary in these samples stays a SNP, as it would with only one ALT.
    return list(dict.fromkeys(bases.values()))[:2]


def _renumber(alleles: int, bases: dict[int, str], written: list[str]) -> list[int]:
    """The number among `written` of each of a record's alleles."""
    new_numbers = []
    for number in range(alleles):
        if bases.get(number) in written:
            new_numbers.append(written.index(bases[number]))
        else:
            # An indel is written last. Any other allele that is left out is in no genotype, so any number would do.
            new_numbers.append(len(written) - 1)
    return new_numbers


def _ancestral_base(variant: Variant, aligned: dict[int, str], column: int) -> str | None:
    """What AA says of one base. It may be a whole allele, the base at POS, or that of a lone SNP."""
    written = str(variant.INFO.get("AA") or "").partition("|")[0].strip().upper()
    reference = aligned[0]
    if len(written) == len(reference):
        return written[column]
    if len(written) != 1:
        return None
    if column == 0:
        return written
    columns = zip(*aligned.values(), strict=True)
    snps = sum(len(set(bases)) > 1 for bases in columns)
    if snps == 1 and written != reference[0]:
        return written
    return None
