"""What became of the records, and whether what is left can be trusted."""

from collections import Counter
from typing import NamedTuple

from ._found import Found, Sampled
from ._request import Request
from ._rows import some_of
from ._sites import Dropped, no_ancestral_alleles

_WORRYING_SHARE = 0.1
# Against unrelated bases, half of the sites would match neither allele.
_SHARE_OF_ANOTHER_ASSEMBLY, _SITES_TO_JUDGE_BY = 1 / 3, 50
_ADVICE = {
    Dropped.outside_regions: "Check that the BED file has the VCF's chromosomes and assembly.",
    Dropped.failed_filter: "Only records whose FILTER is PASS or . are used.",
    Dropped.not_snp: "REF and ALT must each be one of A, C, G and T.",
    Dropped.not_in_fasta: "Check that the FASTA's sequences are named as the VCF's chromosomes.",
    Dropped.conflicting: "Merge the records of each position, or keep one.",
    Dropped.no_genotypes: "FORMAT must have GT.",
}


class Account(NamedTuple):
    populations: list[Sampled]
    records: int
    added_snps: int
    """Those beyond the first, in records that hold several."""
    dropped: Counter[Dropped]
    sizes: list[int]
    """The chromosomes to take from each population."""
    notes: list[str]
    warnings: list[str]

    def reasons(self) -> list[tuple[Dropped, int]]:
        """Those for which a record was dropped, in the order in which they are tried, and how many for each."""
        return [(reason, self.dropped[reason]) for reason in Dropped if self.dropped[reason]]


def account_for(request: Request, found: Found, preview: bool = False) -> Account:
    """Refuses a scan that has left nothing to make a spectrum of."""
    _refuse_unusable(request, found)
    dropped, warnings = found.dropped.copy(), [*found.warnings, *_doubts(request, found)]
    sizes = request.sizes(len(found.populations)) or [population.chromosomes for population in found.populations]
    if not preview:
        dropped[Dropped.too_few_calls] = found.sites_by_called.total() - found.sites_with(sizes)
        warnings += _judge_sample_sizes(request, found, sizes, dropped[Dropped.too_few_calls])
    records = found.dropped.total() + found.sites_by_called.total() - found.added_snps
    return Account(found.populations, records, found.added_snps, dropped, sizes, found.notes, warnings)


def _source(request: Request) -> str:
    more = len(request.files) - 1
    return f"{request.files[0]}{f' and {more} more' if more else ''}"


def _refuse_unusable(request: Request, found: Found) -> None:
    source, dropped, usable = _source(request), found.dropped, found.sites_by_called.total()
    mismatched = dropped[Dropped.ancestral_mismatch]
    if not dropped and not usable:
        raise ValueError(f"{source}: no records follow the header. Check the step that made the file.")
    if request.class_field and (found.class_values or dropped[Dropped.no_class]):
        _refuse_absent_classes(request, found)
    if request.ancestral and mismatched > _SHARE_OF_ANOTHER_ASSEMBLY * max(mismatched + usable, _SITES_TO_JUDGE_BY):
        raise ValueError(
            f"{request.ancestral[0]}: its base is neither REF nor ALT at {mismatched:,} of {mismatched + usable:,} "
            "sites. The FASTA must be in the coordinates of the VCF's assembly."
        )
    if not usable:
        if request.outgroup and dropped[Dropped.ancestral_unknown]:
            raise ValueError(f"{source}: the outgroup is missing or has both alleles at every SNP. Check --outgroup.")
        if request.annotation and dropped[Dropped.no_class] and not dropped[Dropped.ancestral_unknown] + mismatched:
            raise ValueError(
                f"{source}: no SNP is at a 0-fold or 4-fold site of {request.annotation}. Give the annotation of the "
                "VCF's assembly, with its names for chromosomes."
            )
        if not request.ancestral and (dropped[Dropped.ancestral_unknown] or mismatched):
            raise no_ancestral_alleles(source, "no SNP has REF or ALT as its ancestral allele (the INFO field AA)")
        reasons = ", ".join(f"{reason.value}: {dropped[reason]:,}" for reason in Dropped if dropped[reason])
        advice = _ADVICE.get(dropped.most_common(1)[0][0], "A spectrum is made of SNPs with two alleles.")
        raise ValueError(f"{source}: every record was dropped ({reasons}). {advice}")
    if max(map(sum, found.sites_by_called)) < 2:
        raise ValueError(f"{source}: no site has two chromosomes called. Check the samples, and --min-depth.")
    if empty := [own.name or "" for own in found.populations if not own.chromosomes]:
        raise ValueError(f"{source}: no site has a call in {some_of(empty)}. Check the samples, and --min-depth.")


def _refuse_absent_classes(request: Request, found: Found) -> None:
    if not found.class_values:
        raise ValueError(
            f"{_source(request)}: no SNP has a value in the INFO field {request.class_field!r}. "
            "Check its name, in which letter case counts."
        )
    if absent := [name for name in request.classes if name not in found.class_values]:
        raise ValueError(
            f"{_source(request)}: no SNP has {some_of(absent)} in {request.class_field!r}. "
            f"Its values include {some_of(found.class_values, 20)}."
        )


def _doubts(request: Request, found: Found) -> list[str]:
    doubts, usable = [], found.sites_by_called.total()
    for reason, advice in {
        Dropped.not_in_fasta: _ADVICE[Dropped.not_in_fasta],
        Dropped.conflicting: _ADVICE[Dropped.conflicting],
        Dropped.ancestral_unknown: "--fold would keep them."
        if not request.outgroup
        else "The outgroup has no call there, or both alleles.",
        Dropped.ancestral_mismatch: "Check the strand and the assembly of the ancestral alleles.",
    }.items():
        if (lost := found.dropped[reason]) > _WORRYING_SHARE * (lost + usable):
            doubts.append(f"{lost:,} of {lost + usable:,} sites were dropped: {reason.value}. {advice}")
    return doubts


def _judge_sample_sizes(request: Request, found: Found, sizes: list[int], lost: int) -> list[str]:
    usable = found.sites_by_called.total()
    advice = "Choose a smaller n with --project; --preview shows what each keeps."
    if request.subsample:
        advice = "Choose a smaller --subsample, which counts individuals with a diploid call. Haploids need --haploid."
    for n, own in zip(sizes, found.populations, strict=True):
        if n > own.chromosomes:
            whose = repr(own.name) if len(sizes) > 1 else "the samples"
            asked = f"The {n} chromosomes of --subsample are" if request.subsample else f"--project {n} is"
            raise ValueError(f"{asked} more than the {own.chromosomes} chromosomes of {whose}. {advice}")
    wanted = " and ".join(map(str, sizes))
    if lost == usable:
        most = " and ".join(map(str, found.most_called))
        raise ValueError(
            f"{_source(request)}: no site has {wanted} chromosomes called{' at once' * (len(sizes) > 1)}, and the "
            f"most is {most}. {advice}"
        )
    if not (request.project or request.subsample) and lost > _WORRYING_SHARE * usable:
        return [
            f"{lost:,} of {usable:,} sites were dropped for having fewer than {wanted} chromosomes called. {advice}"
        ]
    return []
