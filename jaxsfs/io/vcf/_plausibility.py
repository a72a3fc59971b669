"""Patterns in the calls that no population gives, but that the making of a file does.

- Merging the VCFs of single samples leaves `./.` wherever a sample has `0/0`.
- PLINK and Stacks write the commoner allele as REF, so that REF cannot stand for the ancestral allele.
- Haploid, inbred or pooled samples have far too few heterozygous calls.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ._calls import GenotypeCounter
from ._records import PLAIN_SNPS, Records, Variant, called_alleles
from ._request import VcfRequest

# Random mating gives about as many calls of 0/0 as heterozygous ones, or more. A merged file has none, but for the few
# that splitting multiallelic sites adds. This is their most, as a share of the heterozygous calls.
_FEW_REFERENCE_CALLS = 0.05
# Missing calls, as a share of the others, below which their meaning hardly matters.
_MANY_MISSING = 0.05
_CALLS_TO_JUDGE_BY = 20

# In a population of constant size, as many derived alleles lie above a frequency of 1/2 as between 1/4 and 1/2.
# This share of that is proof enough that REF was not chosen for being common.
_LEAST_SHARE_ABOVE_HALF = 1 / 3
_SITES_TO_JUDGE_BY = 30
# PLINK's flag PR marks REF as provisional, but another program may use the name.
_OTHER_USE_OF_PR = re.compile(r'##INFO=<ID=PR,(?!.*(?:provisional|Description=""))', re.IGNORECASE)

# Inbred lines keep less than this share of the heterozygotes of random mating.
_SHARE_OF_INBRED_LINES = 0.25
# So many are taken off the expected heterozygotes, so that a tiny file draws no warning by chance.
_ALLOWANCE_FOR_CHANCE = 7


def refuse_merged_samples(path: Path, request: VcfRequest, counter: GenotypeCounter) -> None:
    """Refuse a file in which `./.` seems to stand for `0/0`, unless the request says what it means."""
    if request.missing_as_ref is not None or len(counter.ploidies) < 2:
        return
    missing = counter.missing_calls
    reference = counter.reference_calls
    carriers = counter.carrier_calls
    if min(missing, carriers) < _CALLS_TO_JUDGE_BY or missing < _MANY_MISSING * (reference + carriers):
        return
    if reference <= _FEW_REFERENCE_CALLS * counter.heterozygotes.sum():
        how_many = f"only {reference:,} calls are" if reference else "no call is"
        raise ValueError(
            f"{path}: {how_many} 0/0, while {missing:,} are missing and {carriers:,} have ALT. That is what merging "
            "VCFs of single samples gives, and it would hide the rare alleles. Call the samples together, or take ./. "
            "as 0/0 with --missing-as-ref. If the calls are truly missing, add --no-missing-as-ref."
        )


@dataclass
class ReferenceAsAncestral:
    """The evidence on whether REF is only the commoner allele.

    Attributes:
        is_of_all_samples: whether the counts are of all the file's samples, among which it would have been chosen.
        records: the SNPs that were seen.
        provisional: those whose REF is marked as provisional.
        below_half: those whose ALT has a frequency between 1/4 and 1/2.
        above_half: those whose ALT is the commoner allele.
    """

    is_of_all_samples: bool = True
    records: int = 0
    provisional: int = 0
    below_half: int = 0
    above_half: int = 0

    @property
    def is_clear(self) -> bool:
        """Whether ALT has been the commoner allele too often for more records to matter."""
        return self.above_half > _SITES_TO_JUDGE_BY and self._alt_is_often_commoner

    @property
    def _alt_is_often_commoner(self) -> bool:
        return self.is_of_all_samples and self.above_half > _LEAST_SHARE_ABOVE_HALF * self.below_half

    def watching(self, records: Records, declarations: list[str]) -> Records:
        """The same records, from which the evidence is taken on the way."""
        pr_is_plinks = not any(map(_OTHER_USE_OF_PR.match, declarations))
        for chromosome, variant in records:
            if (variant.REF, *variant.ALT) in PLAIN_SNPS and not self.is_clear:
                self.records += 1
                # A flag comes as True if the header declares it, and as False if not.
                if pr_is_plinks and isinstance(variant.INFO.get("PR"), bool):
                    self.provisional += 1
                self._add_frequency(variant)
            yield chromosome, variant

    def _add_frequency(self, variant: Variant) -> None:
        alleles = called_alleles(variant)
        if alleles is None:
            return
        called = np.count_nonzero(alleles >= 0)
        carriers = np.count_nonzero(alleles > 0)
        if carriers > called / 2:
            self.above_half += 1
        elif called / 4 < carriers < called / 2:
            self.below_half += 1

    def refuse_if_unfounded(self, path: Path) -> None:
        """Refuse to take REF as ancestral, if the evidence is against it."""
        is_provisional = self.provisional > self.records / 2
        evidence = []
        sites_needed = 1 if is_provisional else _SITES_TO_JUDGE_BY
        if self.above_half == 0 and self.below_half >= sites_needed:
            evidence.append("ALT is never the commoner allele")
        # PLINK marks REF as provisional even where it was told to keep it.
        if is_provisional and not self._alt_is_often_commoner:
            evidence.append("REF is marked provisional (PR)")
        if evidence:
            raise ValueError(
                f"{path}: {', and '.join(evidence)}. PLINK and Stacks write the commoner allele as REF, so REF cannot "
                "be taken as ancestral. In place of --ref-is-ancestral, give --fold, or the genome as --ancestral."
            )


def lack_of_heterozygotes(names: list[str | None], counter: GenotypeCounter) -> Iterator[str]:
    """A warning for each population that has far fewer heterozygous calls than random mating would give."""
    for name, columns in zip(names, counter.members, strict=True):
        is_diploid = counter.ploidies[columns] > 1
        seen = counter.heterozygotes[columns] @ is_diploid
        expected = counter.expected_heterozygotes[columns] @ is_diploid
        if seen >= _SHARE_OF_INBRED_LINES * (expected - _ALLOWANCE_FOR_CHANCE):
            continue
        how_many = f"Only {seen:,.0f} calls are" if seen else "No call is"
        where = f" in {name!r}" if name else ""
        yield (
            f"{how_many} heterozygous{where}, where random mating would give {expected:,.0f}. If the samples are "
            "pooled from several populations, tell them apart with --populations. If they are haploid or inbred, take "
            "one allele from each with --haploid."
        )
