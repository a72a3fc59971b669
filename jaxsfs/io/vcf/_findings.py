"""What is wrong with a file's calls, and what is done about it unasked.

Some faults need the file to be read again with other options, and `second_request` finds those: samples that are
pseudo-haploid, and low depth where no reads were kept. `mend` then deals with the rest, in the ledger: low depth,
inbreeding, and a filter on allele counts. Its `Findings` go into the spectra, for a fit to act on.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._depletion import spans_of
from ..._genotyping import LARGE_SAMPLE, MOST_INBRED_CHROMOSOMES, Genotyping, Inbreeding
from ..._sequencing import Sequencing
from .._printable import some_of
from ._calls import GenotypeCounter
from ._depths import SHALLOW, ReadStore
from ._filters import AlleleFilter, RawCounts, most_copies_touched
from ._genotypes import VcfReader
from ._heterozygotes import IndividualSampler, inbreeding_note, inbreeding_of, seem_haploid
from ._ledger import Ledger
from ._low_depth import FEWEST_SITES, cohort_of, recount_by_reads
from ._records import PLAIN_SNPS, Dropped, Inventory
from ._request import VcfRequest
from ._tally import Preview

# With DP alone, only calls of at least this depth are used. They miss about one lone copy in fifty, so the remedy is
# worth its cost only if the calls miss more than this share.
_TRUSTED_DEPTH, _SHALLOW_FOR_DP = 10, 0.05
# A typical site must then have so many such calls in each population, or half of its samples.
_FEWEST_DEEP_CALLS = 4
# A sample that is taken as haploid is in truth diploid if this share of its calls with ALT are heterozygous.
_SHARE_OF_A_DIPLOID = 0.05
# The kinds of substitution are judged from at least so many SNPs.
_SNPS_FOR_TARGETS = 100
_TRUST = "--trust-calls declines."


class Note(NamedTuple):
    """One thing that was found and done, and the sentence that says how to decline it."""

    text: str
    decline: str


@dataclass
class Findings:
    """What was found in the calls.

    Attributes:
        notes: one for each thing that was done.
        sizes: the chromosomes to take from each population, if the findings settle them.
        sequencing: at low depth, the chances of the cells that the ledger now holds.
        inbreeding: that of each population, where it was measured.
        masked_copies: a filter has touched the entries in which either allele has up to so many copies.
        targets: the number of other alleles that a site can mutate to.
    """

    notes: list[Note] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)
    sequencing: Sequencing | None = None
    inbreeding: tuple[Inbreeding | None, ...] = ()
    masked_copies: int = 0
    targets: float = 1.0

    def genotyping(self) -> Genotyping | None:
        """What a spectrum keeps of this, but for its cells. Calls that raise no doubt leave nothing."""
        kept = Genotyping(
            notes=tuple(note.text for note in self.notes),
            inbreeding=self.inbreeding if any(self.inbreeding) else (),
            targets=self.targets,
            sequencing=self.sequencing,
        )
        return kept if kept.notes or kept.inbreeding or kept.targets != 1 else None


class SecondRequest(NamedTuple):
    """A request with which to read the files again, why, and the options that would have spared the second reading."""

    request: VcfRequest
    note: Note | None
    options: str


def second_request(request: VcfRequest, reader: VcfReader, snps: int) -> SecondRequest | None:
    """The request that the calls turn out to need, if it is another."""
    counter = reader.genotype_counter
    if counter is None or snps < FEWEST_SITES:
        return None
    gauge = counter.gauge
    if _has_shallow_reads(request, counter) and not gauge.is_keeping:
        return SecondRequest(replace(request, keeps_reads=True), note=None, options="--trust-calls")

    # Reads show whether a sample has one allele or two, whatever its calls say.
    is_read = gauge.with_reads & _has_shallow_reads(request, counter)
    are_haploid = seem_haploid(counter, snps) & ~is_read
    are_haploid &= counter.is_ingroup & ~counter.has_stated_ploidy
    if are_haploid.any():
        return _with_haploids(request, reader, are_haploid)
    if not (request.trust_calls or gauge.has_reads or request.min_depth >= _TRUSTED_DEPTH):
        return _with_deep_calls(request, reader, counter)
    return None


def _has_shallow_reads(request: VcfRequest, counter: GenotypeCounter) -> bool:
    if request.trust_calls or not counter.gauge.has_reads:
        return False
    return any(counter.gauge.shallowness(columns, counter.ploidies) > SHALLOW for columns in counter.members)


def _with_haploids(request: VcfRequest, reader: VcfReader, are_haploid: np.ndarray) -> SecondRequest:
    samples = [sample for sample, is_haploid in zip(reader.samples, are_haploid, strict=True) if is_haploid]
    names = []
    for population in reader.populations:
        haploids = [sample for sample in population.samples if sample in samples]
        names += [population.name] if population.name and haploids == population.samples else haploids
    note = Note(
        f"No call of {some_of(names, 3)} is heterozygous, so each sample there gives one allele.",
        f"--ploidy {names[0]}=2 declines.",
    )
    options = " ".join(f"--ploidy {name}=1" for name in names)
    return SecondRequest(replace(request, ploidy=request.ploidy | dict.fromkeys(names, 1)), note, options)


def _with_deep_calls(request: VcfRequest, reader: VcfReader, counter: GenotypeCounter) -> SecondRequest | None:
    """With DP but no AD, the reads are lost, and only the deep calls can be trusted. A haploid call always can."""
    gauge = counter.gauge
    numbers = np.arange(len(counter.ploidies))
    by_population = [numbers[columns][counter.ploidies[columns] > 1] for columns in counter.members]
    if not any(gauge.shallowness(columns, counter.ploidies) > _SHALLOW_FOR_DP for columns in by_population):
        return None

    depth = gauge.mean_depth(np.concatenate(by_population))
    for population, columns in zip(reader.populations, by_population, strict=True):
        histograms = gauge.histograms[columns]
        deep_calls = np.sum(histograms[:, _TRUSTED_DEPTH:].sum(axis=1) / histograms.sum(axis=1).clip(min=1))
        if deep_calls < min(_FEWEST_DEEP_CALLS, len(columns) / 2):
            where = f" in {population.name!r}" if population.name else ""
            raise ValueError(
                f"{request.files[0]}: at a mean depth of {depth:.1f} the calls miss many heterozygotes, and there is "
                f"no AD by which to allow for that. A site has only {deep_calls:.1f} calls{where} with "
                f"{_TRUSTED_DEPTH} reads or more. Call again with AD (`bcftools mpileup -a AD,DP`), or use "
                "`jaxsfs saf`. For imputed genotypes, give --trust-calls."
            )
    note = Note(
        f"The mean depth is {depth:.1f} and there is no AD, so only calls of {_TRUSTED_DEPTH} reads or more are used.",
        _TRUST,
    )
    deeper = replace(request, min_depth=_TRUSTED_DEPTH, chooses_sizes=not (request.project or request.subsample))
    return SecondRequest(deeper, note, options=f"--min-depth {_TRUSTED_DEPTH} with --project")


def mend(
    request: VcfRequest, reader: VcfReader | None, ledger: Ledger, store: ReadStore, inventory: Inventory
) -> Findings:
    """Find what is wrong with the calls, and mend the ledger. `reader` is None for a table of SNPs."""
    findings = Findings()
    census = _Census.of(ledger)
    if not census.snps:
        return findings
    counter = reader.genotype_counter if reader else None
    raw_counts = reader.raw_counts if reader and counter else census.raw_counts
    allele_filter = raw_counts.filter() if request.auto_mask else None
    if allele_filter and not (counter or allele_filter.is_sharp):
        inventory.warnings.append(_doubt_about_thin_counts(allele_filter))
        allele_filter = None

    sizes = request.sizes(len(census.most_called)) or census.most_called
    if request.chooses_sizes:
        sizes = findings.sizes = _sizes_with_most_snps(ledger, len(sizes))
    if reader and counter:
        names = [population.name for population in reader.populations]
        if not _has_shallow_reads(request, counter):
            _keep_individuals_whole(request, names, counter, ledger, sizes, findings)
        elif census.snps >= FEWEST_SITES and request.pairs:
            raise ValueError(
                f"{request.files[0]}: the depth is too low to trust the calls, and with --pairs the reads cannot be "
                f"modelled. Use the deep calls alone, with --trust-calls --min-depth {_TRUSTED_DEPTH} and --project. "
                "Or choose a few populations, and drop --pairs."
            )
        elif census.snps >= FEWEST_SITES:
            _count_by_reads(request, names, counter, ledger, store, inventory, findings)
        else:
            inventory.warnings.append(
                f"The depth is too low to trust the calls, but {census.snps} SNPs are too few to allow for that."
            )

    sizes = findings.sizes or sizes
    if allele_filter:
        _mask_what_was_filtered(allele_filter, sizes, census, findings)
    if sum(sizes) >= LARGE_SAMPLE:
        findings.targets = math.inf if inventory.has_stacked_mutations else census.targets
    return findings


def _doubt_about_thin_counts(allele_filter: AlleleFilter) -> str:
    return (
        f"SNPs whose rarer allele has under {allele_filter.fewest_copies} copies are too few. Without genotypes, a "
        "filter cannot be told from inbreeding or low depth. Give the VCF, or if there was a filter, fit with "
        f"--mask {spans_of(list(range(1, allele_filter.fewest_copies)))}."
    )


class _Census(NamedTuple):
    """Some totals of the usable SNPs. Those of chromosomes called have an entry for each population."""

    snps: int
    most_called: list[int]
    mean_called: np.ndarray
    raw_counts: RawCounts
    targets: float

    @staticmethod
    def of(ledger: Ledger) -> "_Census":
        snps = 0
        most_called = total_called = np.zeros(1, int)
        raw_counts = RawCounts()
        substitutions = np.zeros(len(PLAIN_SNPS) + 1, int)
        for sites in ledger.usable([0]):
            snps += len(sites)
            most_called = np.maximum(most_called, sites["called"].max(axis=0))
            total_called = total_called + sites["called"].sum(axis=0)
            substitutions += np.bincount(sites["alleles"], minlength=len(substitutions))
            for called, derived in zip(sites["called"].sum(axis=1), sites["derived"].sum(axis=1), strict=True):
                if raw_counts.has_enough:
                    break
                raw_counts.add(int(called), int(derived))
        return _Census(snps, most_called.tolist(), total_called / max(snps, 1), raw_counts, _targets(substitutions[1:]))


def _targets(substitutions: np.ndarray) -> float:
    """One over the chance that two mutations of one base give the same allele, from the SNPs by REF and ALT."""
    if substitutions.sum() < _SNPS_FOR_TARGETS:
        return 1.0
    by_base = substitutions.reshape(4, 3)
    alike = np.sum(by_base**2 / by_base.sum(axis=1, keepdims=True).clip(min=1))
    return float(substitutions.sum() / alike)


def _sizes_with_most_snps(ledger: Ledger, populations: int) -> list[int]:
    preview = Preview()
    for sites in ledger.usable([0]):
        preview.add(sites)
    return [max(preview.rows(number), key=lambda row: row.segregating_sites).n for number in range(populations)]


def _keep_individuals_whole(
    request: VcfRequest,
    names: list[str | None],
    counter: GenotypeCounter,
    ledger: Ledger,
    sizes: list[int],
    findings: Findings,
) -> None:
    """Measure the inbreeding of each population of diploids, and project those that are inbred by individuals."""
    inbreeding = [None if request.outbred else inbreeding_of(counter, number, ledger) for number in range(len(sizes))]
    whole_sizes = {}
    for number, (measured, n) in enumerate(zip(inbreeding, sizes, strict=True)):
        if measured and measured.is_evident and n > 1:
            whole_sizes[number] = min(n - n % 2, MOST_INBRED_CHROMOSOMES)
    if not whole_sizes:
        return

    ledger.rewrite(IndividualSampler(whole_sizes, request.seed))
    findings.sizes = [whole_sizes.get(number, n) for number, n in enumerate(sizes)]
    findings.inbreeding = tuple(each if number in whole_sizes else None for number, each in enumerate(inbreeding))
    has_depths = bool(counter.gauge.histograms.any()) and not request.trust_calls
    findings.notes.append(Note(inbreeding_note(names, findings.inbreeding, has_depths), "--outbred declines."))


def _count_by_reads(
    request: VcfRequest,
    names: list[str | None],
    counter: GenotypeCounter,
    ledger: Ledger,
    store: ReadStore,
    inventory: Inventory,
    findings: Findings,
) -> None:
    gauge = counter.gauge
    if gauge.fault:
        raise ValueError(f"{gauge.fault} The depth is low, so the reads are needed. Mend AD, or give --trust-calls.")
    numbers = np.arange(len(counter.ploidies))
    is_diploid = counter.heterozygotes > _SHARE_OF_A_DIPLOID * counter.carriers
    has_one_read = (counter.ploidies == 1) & is_diploid & gauge.with_reads
    sizes = request.sizes(len(names)) or [int(counter.ploidies.sum())] * len(names)
    cohorts = []
    for name, members, n in zip(names, counter.members, sizes, strict=True):
        columns = numbers[members][counter.ploidies[members] > 0]
        if not len(columns) or (request.sizes(len(names)) and n > counter.ploidies[columns].sum()):
            return  # The account refuses these sizes.
        cohorts.append(cohort_of(name, columns, counter.ploidies[columns], has_one_read[columns], n))

    recount = recount_by_reads(ledger, store, cohorts, request.has_outgroup, not request.outbred, request.seed)
    inventory.dropped[Dropped.too_few_reads] += recount.set_aside
    findings.sizes = list(recount.sequencing.sample_sizes)
    findings.sequencing = recount.sequencing
    findings.inbreeding = recount.inbreeding

    depth = gauge.mean_depth(np.flatnonzero(gauge.with_reads & counter.is_ingroup))
    text = (
        f"The mean depth is {depth:.1f}, so the reads are fitted and not the calls. Their error rate is "
        f"{recount.rule.error:.1g} for each wrong base. {recount.set_aside:,} SNPs with under "
        f"{recount.rule.threshold} telling reads of the rarer allele are set aside, which a fit allows for."
    )
    if any(cohort.individuals < len(cohort.columns) for cohort in cohorts):
        individuals = " and ".join(str(cohort.individuals) for cohort in cohorts)
        text += f" At each site the {individuals} deepest individuals are used."
    findings.notes.append(Note(text, _TRUST))
    if any(measured and measured.is_evident for measured in recount.inbreeding):
        findings.notes.append(Note(inbreeding_note(names, recount.inbreeding, True), "--outbred declines."))


def _mask_what_was_filtered(allele_filter: AlleleFilter, sizes: list[int], census: _Census, findings: Findings) -> None:
    fewest = allele_filter.fewest_copies
    if findings.sequencing is None:
        # An allele may be private to the population of which the largest share is taken.
        share_taken = float(np.max(sizes / census.mean_called.clip(min=1)))
        findings.masked_copies = most_copies_touched(fewest, share_taken)
    elif allele_filter.is_sharp:
        # The filter went by the caller's counts, which differ from a site's cell by about their square root.
        findings.masked_copies = fewest - 1 + math.ceil(math.sqrt(fewest))
    if not findings.masked_copies:
        return

    cause = f"A filter has removed SNPs whose rarer allele had under {fewest} copies in the file"
    if 2 * (findings.masked_copies + 1) > sum(sizes):
        raise ValueError(
            f"{cause}, which touches every entry of a spectrum of {sum(sizes)} chromosomes. Use more samples, or "
            "the calls from before the filter. --no-auto-mask writes the spectrum all the same."
        )
    copies = "1 copy" if findings.masked_copies == 1 else f"1 to {findings.masked_copies} copies"
    findings.notes.append(Note(f"{cause}, so the entries with {copies} are masked.", "--no-auto-mask declines."))
