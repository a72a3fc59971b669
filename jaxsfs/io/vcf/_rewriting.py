"""Records that hold SNPs in another form, written again as one record for each base.

A caller of haplotypes, such as freebayes, pads a SNP with flanking bases (CAT to CGT), and joins neighbouring SNPs
(TG to CA). A file of many samples lists alleles that none of the chosen ones carries.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._htslib import Variant

# Callers add one of these to stand for any allele that they have not seen.
PLACEHOLDERS = ("<NON_REF>", "<*>", "<X>")
# Longer alleles of one length are structural variants that are spelled out, and no runs of SNPs.
_LONGEST_HAPLOTYPE = 1000
_SEQUENCE = re.compile("[ACGTN]+")
_GAP = re.compile("[ID]")

Carried = Callable[[Variant], set[int] | None]
"""From a record to the numbers of the alleles that the chosen samples have, if that can be told."""


class Info:
    """The INFO of a record, with some fields replaced."""

    def __init__(self, source: Any, replaced: dict[str, Any], numbers: list[int] | None = None) -> None:
        self._source, self._replaced, self._numbers = source, replaced, numbers

    def get(self, key: str) -> Any:
        if key in self._replaced:
            return self._replaced[key]
        value = self._source.get(key)
        if self._numbers and (key == "AC" or key.startswith("AC_")):
            counts = counts_in(value)
            if counts is not None and len(counts) == len(self._numbers) - 1:
                return tuple(np.bincount(self._numbers[1:], counts, 2)[1:].astype(int).tolist())
        return value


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
    numbers: list[int] | None = None
    """The new number of each of the source's alleles."""
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    """Those of FORMAT that are replaced. GT is as cyvcf2's array of genotypes."""
    reference: str = ""
    """The genome's base, which is not REF if no sample has it."""

    @property
    def ID(self) -> str | None:
        return self.source.ID

    @property
    def genotype(self) -> "Rewritten":
        return self

    def kept_alternatives(self) -> list[bool]:
        """Whether each ALT of the source has a base that is one of this SNP's, other than the genome's."""
        column = max(self.start - self.source.start, 0)
        bases = {self.REF, *self.ALT} - {self.reference}
        return [len(allele) == len(self.source.REF) and allele[column].upper() in bases for allele in self.source.ALT]

    def array(self) -> np.ndarray:
        """A row for each sample: its alleles, negative where there is none, and then whether they are phased."""
        calls = self.fields["GT"].copy() if "GT" in self.fields else self.source.genotype.array()
        if self.numbers:
            alleles = calls[:, :-1]
            # An allele that ALT does not list is left as it is, to be refused when the calls are counted.
            listed = (alleles >= 0) & (alleles < len(self.numbers))
            alleles[listed] = np.take(self.numbers, alleles[listed])
        return calls

    def format(self, key: str) -> np.ndarray | None:
        return self.fields[key] if key in self.fields else self.source.format(key)


def counts_in(value: Any) -> list[int] | None:
    """The whole numbers of an INFO field, which a BCF gives as numbers and text as text."""
    words = [str(item) for item in value] if isinstance(value, tuple) else str(value).split(",")
    return [int(word) for word in words] if all(re.fullmatch("[0-9]{1,9}", word) for word in words) else None


def by_base(variant: Variant, carried: Carried, keep_reference: bool) -> list[Rewritten]:
    """A record for each base of one that hides SNPs, and nothing for any other. Flanking bases have no ALT.

    Alleles that no sample carries are left out while two remain, and so is REF, unless `keep_reference`.
    """
    alleles = [variant.REF, *variant.ALT]
    placeholder = [alleles.pop()] if len(alleles) > 1 and alleles[-1].upper() in PLACEHOLDERS else []
    if len(alleles) < 2 or (len(alleles) == 2 and len(alleles[0]) == 1):
        return []
    alleles = [allele.upper() for allele in alleles]
    aligned = _aligned(variant, alleles)
    if len({alleles[number] for number in aligned}) < 2:
        return []
    present = carried(variant) if len(alleles) > 2 else None
    present = set(range(len(alleles))) if present is None else present & set(range(len(alleles)))
    has_indel = not present <= set(aligned)

    records = []
    for column in range(len(alleles[0])):
        bases = {number: alleles[number][column] for number in aligned}
        kept = _bases_to_keep(bases, present, keep_reference or has_indel, has_indel)
        if has_indel and len(kept) < 2:
            continue
        # An indel that some sample carries is a third allele at the SNPs that it spans.
        written = [*kept, "*"] if has_indel else kept
        # The alleles that are left out are in no genotype, so any number would do for them.
        numbers = [kept.index(bases[n]) if bases.get(n) in kept else len(written) - 1 for n in range(len(alleles))]
        if placeholder:
            numbers.append(len(written))
        start = variant.start + column if variant.start >= 0 else -1
        info = Info(variant.INFO, {"END": None, "AA": _ancestral_base(variant, alleles, aligned, column)}, numbers)
        alternatives = [*written[1:], *placeholder]
        records.append(
            Rewritten(
                variant, start, kept[0], alternatives, info, variant.FORMAT, variant.FILTER, numbers, {}, bases[0]
            )
        )
    return records if any(is_snp(record) for record in records) else []


def is_snp(record: Rewritten) -> bool:
    """Whether one of the records of `by_base` is more than a flanking base."""
    return bool(record.ALT) and record.ALT[0].upper() not in PLACEHOLDERS


def _aligned(variant: Variant, alleles: list[str]) -> list[int]:
    """The numbers of the alleles that differ from REF by substitutions alone."""
    length = len(alleles[0])
    if length > _LONGEST_HAPLOTYPE or not _SEQUENCE.fullmatch(alleles[0]) or variant.INFO.get("SVTYPE"):
        return []
    # An insertion beside a deletion keeps the length. freebayes shows it in the CIGAR of each ALT.
    cigars = ["", *str(variant.INFO.get("CIGAR") or "").split(",")]
    gapped = {number for number, cigar in enumerate(cigars) if _GAP.search(cigar)}
    return [
        number
        for number, allele in enumerate(alleles)
        if len(allele) == length and _SEQUENCE.fullmatch(allele) and number not in gapped
    ]


def _bases_to_keep(bases: dict[int, str], present: set[int], keep_reference: bool, has_indel: bool) -> list[str]:
    """The alleles of one base's record, given the base of each aligned allele, and the alleles that samples have."""
    carried = list(dict.fromkeys(base for number, base in bases.items() if number in present))
    if len(carried) >= 2 and bases[0] not in carried and not keep_reference:
        return carried
    kept = list(dict.fromkeys([bases[0], *carried]))
    if len(kept) < 2 and not has_indel:
        # A SNP that does not vary in these samples stays a SNP, as it would with only one ALT.
        return list(dict.fromkeys(bases.values()))[:2]
    return kept


def _ancestral_base(variant: Variant, alleles: list[str], aligned: list[int], column: int) -> str | None:
    """What AA says of one base. It may be a whole allele, the base at POS, or that of a lone SNP."""
    written = str(variant.INFO.get("AA") or "").partition("|")[0].strip().upper()
    if len(written) == len(alleles[0]):
        return written[column]
    if len(written) != 1:
        return None
    if column == 0:
        return written
    snps = sum(len(set(bases)) > 1 for bases in zip(*(alleles[number] for number in aligned), strict=True))
    return written if snps == 1 and written != alleles[0][0] else None
