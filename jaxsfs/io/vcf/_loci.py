"""The RAD locus that a record's ID names."""

import re

from ._htslib import Variant

# What PLINK, Stacks and others write as the CHROM of a variant that was never mapped.
NO_CHROMOSOME = ("", ".", "0", "un", "unknown")
NO_LOCUS = -1
# Stacks 2 writes locus:column or locus:column:strand, Stacks 1 locus_column, and ipyrad loc12_pos34.
_LOCUS_AND_COLUMN = re.compile(r"(?:loc)?([0-9]{1,15})(?:[:_][0-9]+(?::[-+])?|_pos[0-9]+.*)")
# Early versions of Stacks wrote only the locus, but from any other program a bare number is the SNP's own.
_LOCUS_ALONE = re.compile(r"([0-9]{1,15})(?:_[0-9]+)?")
_STACKS_1 = re.compile(r'##source="?Stacks v[01]\.', re.IGNORECASE)


class Loci:
    def __init__(self, declarations: list[str]) -> None:
        self._pattern = _LOCUS_ALONE if any(map(_STACKS_1.match, declarations)) else _LOCUS_AND_COLUMN
        self.differ_from_chromosomes = False

    def of(self, chromosome: str, variant: Variant) -> int:
        """The number of the record's locus, or NO_LOCUS."""
        found = self._pattern.fullmatch(variant.ID or "")
        if found is None:
            return NO_LOCUS
        self.differ_from_chromosomes |= not chromosome.endswith(found[1])
        return int(found[1])
