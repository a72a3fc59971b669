"""Patterns in the calls that no population gives, but that the making of a file does."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ._calls import CallCounter
from ._htslib import Variant
from ._request import Request
from ._sites import PLAIN_SNPS

_SHARE_OF_INBRED_LINES, _HETEROZYGOTES_TO_JUDGE_BY = 0.25, 7
# Random mating gives about as many calls of 0/0 as heterozygous ones, or more. Splitting multiallelic sites adds a few.
_FEW_REFERENCE_CALLS, _MANY_MISSING, _CALLS_TO_JUDGE_BY = 0.05, 0.05, 20
_SITES_TO_JUDGE_BY, _LEAST_SHARE_ABOVE_HALF = 30, 1 / 3
_OTHER_USE_OF_PR = re.compile(r'##INFO=<ID=PR,(?!.*(?:provisional|Description=""))', re.IGNORECASE)

Records = Iterator[tuple[str, Variant]]


def refuse_merged_samples(path: Path, request: Request, calls: CallCounter) -> None:
    """Refuse a file in which `./.` seems to stand for `0/0`, unless the request says what it means."""
    if request.missing_as_ref is not None or len(calls.ploidies) < 2:
        return
    missing, reference, carriers = calls.missing_calls, calls.reference_calls, calls.carrier_calls
    if min(missing, carriers) < _CALLS_TO_JUDGE_BY or missing < _MANY_MISSING * (reference + carriers):
        return
    if reference <= _FEW_REFERENCE_CALLS * calls.heterozygotes[:, 0].sum():
        how_many = f"only {reference:,} calls are" if reference else "no call is"
        raise ValueError(
            f"{path}: {how_many} 0/0, while {missing:,} are missing and {carriers:,} have ALT. That is what merging "
            "VCFs of single samples gives, and it would hide the rare alleles. Call the samples together, or take ./. "
            "as 0/0 with --missing-as-ref. If the calls are truly missing, add --no-missing-as-ref."
        )


@dataclass
class ReferenceAsAncestral:
    """The evidence on whether REF is only the commoner allele, as PLINK and Stacks write it.

    In a population of constant size, as many derived alleles lie above a frequency of 1/2 as between 1/4 and 1/2.
    """

    all_samples: bool = True
    """Whether the counts are of all the file's samples, among which the commoner allele would have been chosen."""
    records: int = 0
    provisional: int = 0
    below_half: int = 0
    above_half: int = 0

    @property
    def is_clear(self) -> bool:
        """Whether ALT has been the commoner allele too often for more records to matter."""
        return self.above_half > max(_SITES_TO_JUDGE_BY, _LEAST_SHARE_ABOVE_HALF * self.below_half) and self.all_samples

    def watching(self, records: Records, declarations: list[str]) -> Records:
        """The same records, from which the evidence is taken on the way."""
        means_otherwise = any(map(_OTHER_USE_OF_PR.match, declarations))
        for chromosome, variant in records:
            if (variant.REF, *variant.ALT) in PLAIN_SNPS and not self.is_clear:
                self.records += 1
                # A flag comes as True if the header declares it, and as False if not.
                self.provisional += not means_otherwise and isinstance(variant.INFO.get("PR"), bool)
                self._add_frequency(variant)
            yield chromosome, variant

    def _add_frequency(self, variant: Variant) -> None:
        if "GT" not in variant.FORMAT:
            return
        try:
            alleles = variant.genotype.array()[:, :-1]
        except Exception:  # cyvcf2 raises nothing more specific, and the fault is named when the calls are counted
            return
        called, carriers = np.count_nonzero(alleles >= 0), np.count_nonzero(alleles > 0)
        self.below_half += bool(2 * carriers < called < 4 * carriers)
        self.above_half += bool(2 * carriers > called)

    def refuse_if_unfounded(self, path: Path) -> None:
        is_provisional = 2 * self.provisional > self.records
        is_never_commoner = not self.above_half and self.below_half >= (1 if is_provisional else _SITES_TO_JUDGE_BY)
        # PLINK marks REF as provisional even where it was told to keep it.
        was_kept = self.all_samples and self.above_half > _LEAST_SHARE_ABOVE_HALF * self.below_half
        evidence = []
        if is_never_commoner:
            evidence.append("ALT is never the commoner allele")
        if is_provisional and not was_kept:
            evidence.append("REF is marked provisional (PR)")
        if evidence:
            raise ValueError(
                f"{path}: {', and '.join(evidence)}. PLINK and Stacks write the commoner allele as REF, so REF cannot "
                "be taken as ancestral. In place of --ref-is-ancestral, give --fold, or the genome as --ancestral."
            )


def lack_of_heterozygotes(request: Request, names: list[str | None], calls: CallCounter) -> Iterator[str]:
    """A warning for each population that has far fewer heterozygous calls than random mating would give."""
    for name, (seen, expected) in zip(names, calls.heterozygotes, strict=True):
        if request.subsample or seen >= _SHARE_OF_INBRED_LINES * (expected - _HETEROZYGOTES_TO_JUDGE_BY):
            continue
        how_many = f"Only {seen:,.0f} calls are" if seen else "No call is"
        where = f" in {name!r}" if name else ""
        yield (
            f"{how_many} heterozygous{where}, where random mating would give {expected:,.0f}. If the samples are "
            "pooled from several populations, tell them apart with --populations. If they are haploid or inbred, take "
            "one allele from each with --haploid."
        )
