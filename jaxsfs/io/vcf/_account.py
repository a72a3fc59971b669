"""What became of the records, and whether what is left can be trusted."""

from collections import Counter
from typing import NamedTuple

from .._printable import some_of
from ._records import Dropped, Inventory, SampledPopulation, no_ancestral_alleles
from ._request import VcfRequest, calls_needed_by
from ._scan import Scan

# Losing more than this share of the sites for one reason earns a warning.
_WORRYING_SHARE = 0.1
# Against unrelated bases, half of the sites would match neither allele.
_SHARE_OF_ANOTHER_ASSEMBLY = 1 / 3
_SITES_TO_JUDGE_BY = 50
_ADVICE = {
    Dropped.outside_regions: "Check that the BED file has the VCF's chromosomes and assembly.",
    Dropped.failed_filter: "Only records whose FILTER is PASS or . are used.",
    Dropped.not_snp: "REF and ALT must each be one of A, C, G and T.",
    Dropped.not_in_fasta: "Check that the FASTA's sequences are named as the VCF's chromosomes.",
    Dropped.conflicting: "Merge the records of each position, or keep one.",
    Dropped.no_genotypes: "FORMAT must have GT.",
    Dropped.too_few_reads: "The depth is too low for so few samples.",
}


class Account(NamedTuple):
    """What the user is told of the files.

    Attributes:
        populations: the populations that were counted.
        records: all the records of the files.
        added_snps: the SNPs beyond the first, in records that hold several.
        dropped: the records and SNPs that are not in a spectrum, by the reason.
        sizes: the chromosomes to take from each population.
        notes: what was mended on the way.
        warnings: what the user should check.
    """

    populations: list[SampledPopulation]
    records: int
    added_snps: int
    dropped: Counter[Dropped]
    sizes: list[int]
    notes: list[str]
    warnings: list[str]

    def reasons(self) -> list[tuple[Dropped, int]]:
        """The reasons for which records were dropped, in the order in which they are tried, and how many for each."""
        return _in_order(self.dropped)


def account_for(scan: Scan, preview: bool = False) -> Account:
    """The account of a scan, which is refused if it has left nothing to make a spectrum of."""
    request, inventory = scan.request, scan.inventory
    _refuse_unusable(request, inventory)
    dropped = inventory.dropped.copy()
    warnings = inventory.warnings + _large_losses(request, inventory)
    sizes = scan.findings.sizes or request.sizes(len(inventory.populations))
    if not sizes:
        sizes = [population.chromosomes for population in inventory.populations]
    if not preview:
        needs = [calls_needed_by(group, sizes) for group in request.groups(len(sizes))]
        dropped[Dropped.too_few_calls] = inventory.usable_sites - inventory.sites_with(*needs)
        # Of several pairs, the one that keeps the fewest sites is judged.
        warnings += _judge_sample_sizes(request, inventory, sizes, min(needs, key=inventory.sites_with))
    return Account(
        populations=inventory.populations,
        records=inventory.dropped.total() + inventory.usable_sites - inventory.added_snps,
        added_snps=inventory.added_snps,
        dropped=dropped,
        sizes=sizes,
        notes=inventory.notes,
        warnings=warnings,
    )


def _in_order(dropped: Counter[Dropped]) -> list[tuple[Dropped, int]]:
    return [(reason, dropped[reason]) for reason in Dropped if dropped[reason]]


def _files(request: VcfRequest) -> str:
    """The request's files, to start a message."""
    if len(request.files) == 1:
        return str(request.files[0])
    return f"{request.files[0]} and {len(request.files) - 1} more"


def _refuse_unusable(request: VcfRequest, inventory: Inventory) -> None:
    files = _files(request)
    dropped = inventory.dropped
    usable = inventory.usable_sites
    if not dropped and not usable:
        raise ValueError(f"{files}: no records follow the header. Check the step that made the file.")
    if request.class_field and (inventory.class_values or dropped[Dropped.no_class]):
        _refuse_absent_classes(request, inventory)

    mismatched = dropped[Dropped.ancestral_mismatch]
    compared = mismatched + usable
    if request.ancestral and mismatched > _SHARE_OF_ANOTHER_ASSEMBLY * max(compared, _SITES_TO_JUDGE_BY):
        raise ValueError(
            f"{request.ancestral[0]}: its base is neither REF nor ALT at {mismatched:,} of {compared:,} "
            "sites. The FASTA must be in the coordinates of the VCF's assembly."
        )
    if not usable:
        raise _everything_dropped(request, dropped)

    if max(map(sum, inventory.sites_by_called)) < 2:
        raise ValueError(f"{files}: no site has two chromosomes called. Check the samples, and --min-depth.")
    uncalled = [population.name or "" for population in inventory.populations if not population.chromosomes]
    if uncalled:
        raise ValueError(f"{files}: no site has a call in {some_of(uncalled)}. Check the samples, and --min-depth.")


def _everything_dropped(request: VcfRequest, dropped: Counter[Dropped]) -> ValueError:
    """The error for files with no usable site, which names the likeliest cause."""
    files = _files(request)
    unpolarised = dropped[Dropped.ancestral_unknown] + dropped[Dropped.ancestral_mismatch]
    if request.outgroup and dropped[Dropped.ancestral_unknown]:
        return ValueError(f"{files}: the outgroup is missing or has both alleles at every SNP. Check --outgroup.")
    if request.annotation and dropped[Dropped.no_class] and not unpolarised:
        return ValueError(
            f"{files}: no SNP is at a 0-fold or 4-fold site of {request.annotation}. Give the annotation of the "
            "VCF's assembly, with its names for chromosomes."
        )
    if unpolarised and not request.ancestral:
        return no_ancestral_alleles(files, "no SNP has REF or ALT as its ancestral allele (the INFO field AA)")
    reasons = ", ".join(f"{reason.value}: {records:,}" for reason, records in _in_order(dropped))
    commonest, _ = dropped.most_common(1)[0]
    advice = _ADVICE.get(commonest, "A spectrum is made of SNPs with two alleles.")
    return ValueError(f"{files}: every record was dropped ({reasons}). {advice}")


def _refuse_absent_classes(request: VcfRequest, inventory: Inventory) -> None:
    if not inventory.class_values:
        raise ValueError(
            f"{_files(request)}: no SNP has a value in the INFO field {request.class_field!r}. "
            "Check its name, in which letter case counts."
        )
    absent = [name for name in request.classes if name not in inventory.class_values]
    if absent:
        raise ValueError(
            f"{_files(request)}: no SNP has {some_of(absent)} in {request.class_field!r}. "
            f"Its values include {some_of(inventory.class_values, 20)}."
        )


def _large_losses(request: VcfRequest, inventory: Inventory) -> list[str]:
    """A warning for each reason that has cost many sites, and that points to a mistake."""
    advice_by_reason = {
        Dropped.not_in_fasta: _ADVICE[Dropped.not_in_fasta],
        Dropped.conflicting: _ADVICE[Dropped.conflicting],
        Dropped.ancestral_unknown: "--fold would keep them.",
        Dropped.ancestral_mismatch: "Check the strand and the assembly of the ancestral alleles.",
    }
    if request.outgroup:
        advice_by_reason[Dropped.ancestral_unknown] = "The outgroup has no call there, or both alleles."
    warnings = []
    for reason, advice in advice_by_reason.items():
        lost = inventory.dropped[reason]
        total = lost + inventory.usable_sites
        if lost > _WORRYING_SHARE * total:
            warnings.append(f"{lost:,} of {total:,} sites were dropped: {reason.value}. {advice}")
    return warnings


def _judge_sample_sizes(request: VcfRequest, inventory: Inventory, sizes: list[int], needed: list[int]) -> list[str]:
    """Refuse sizes that no site has. Warn if many lack the calls `needed`, for sizes that the user did not choose."""
    is_joint = len(sizes) > 1
    advice = "Choose a smaller n with --project; --preview shows what each keeps."
    if request.subsample:
        advice = "Choose a smaller --subsample, which counts individuals with a diploid call. Haploids need --haploid."
    for n, population in zip(sizes, inventory.populations, strict=True):
        if n > population.chromosomes:
            whose = repr(population.name) if is_joint else "the samples"
            asked = f"The {n} chromosomes of --subsample are" if request.subsample else f"--project {n} is"
            fault = f"{asked} more than the {population.chromosomes} chromosomes of {whose}. {advice}"
            # A sample that was found to be haploid has fewer than the user counted on.
            raise ValueError(" ".join([fault, *inventory.notes]))

    usable = inventory.usable_sites
    lost = usable - inventory.sites_with(needed)
    called = f"{' and '.join(str(n) for n in needed if n)} chromosomes called"
    if request.pairs:
        pair = [population.name or "" for n, population in zip(needed, inventory.populations, strict=True) if n]
        called += f" in {' and '.join(pair)}"
    if lost == usable:
        if is_joint:
            called += " at once"
        most = " and ".join(map(str, inventory.most_called))
        raise ValueError(f"{_files(request)}: no site has {called}, and the most is {most}. {advice}")
    if not (request.project or request.subsample or request.chooses_sizes) and lost > _WORRYING_SHARE * usable:
        return [f"{lost:,} of {usable:,} sites were dropped for having fewer than {called}. {advice}"]
    return []
