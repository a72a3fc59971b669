"""Counting the alleles of each population at each site from the genotypes, a batch of sites at a time.

Chromosomes are counted, so a haploid or half-missing call gives one and a tetraploid call four. A call is taken as
missing if it has too few reads (DP), or has failed a filter of its own (FT).
"""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._read_model import DEEPEST
from ._depths import CallsWithDepths, DepthGauge, RecordReads
from ._records import (
    MISSING_ALLELE,
    NO_ALLELE,
    Dropped,
    Fate,
    Place,
    Site,
    SiteBatch,
    Variant,
    alleles_of,
    place_of,
    unreadable_genotypes,
)
from ._request import VcfRequest

OUTGROUP = -1
"""What stands for the outgroup among the numbers of the samples' populations."""

_CALLS_PER_BATCH = 2**18
_MOST_SITES_PER_BATCH = 4096
# Depths are 32-bit integers.
_LARGEST_DEPTH = 2**31 - 1
# Each use of the seed has a random stream of its own. Thinning has stream 2, and the bootstraps the bare seed.
_STREAM_OF_SNPS = 1
_STREAM_OF_UNUSED = 3
# A call's two counts make one number for the checksum, in this base, which is above any ploidy.
_CHECKSUM_BASE = 64


class _RecordCalls(NamedTuple):
    """What is needed of a record, which may be too large to hold."""

    place: Place
    alt_is_ancestral: bool
    alternatives: int
    """How many alleles ALT lists."""
    genotypes: np.ndarray | None
    """A row for each sample: its alleles, negative where there is none, and then whether they are phased. A block
    of a gVCF may have none, and only depths."""
    depths: np.ndarray | None
    failed: np.ndarray | None
    """Which samples' calls have failed a filter, if any has."""
    reads: RecordReads | None = None


class _AlleleCounts(NamedTuple):
    """The alleles that are called, and those of them that are not REF. Each array has a row for each site."""

    called: np.ndarray
    alternative: np.ndarray

    def columns(self, chosen: np.ndarray | slice) -> "_AlleleCounts":
        return _AlleleCounts(self.called[:, chosen], self.alternative[:, chosen])

    def summed(self) -> "_AlleleCounts":
        """The totals of each site."""
        return _AlleleCounts(self.called.sum(axis=1), self.alternative.sum(axis=1))


class GenotypeCounter:
    """An `AlleleCounter` for files with samples.

    One counter is for the usable SNPs. Another, which is given that one as `of_snps`, is for the unused records. Those
    may have any number of alternative alleles, which are taken together.

    Attributes:
        members: the columns of each population's samples.
        ploidies: the most alleles that each sample has shown. A missing call says nothing: haploids have `./.` too.
        shallow_calls, failed_calls: the calls that were taken as missing for their depth, and for their filter.
        filled_calls: the missing calls that were taken as REF.
        missing_calls, reference_calls, carrier_calls: the calls with no allele, with only REF, and with ALT.
        heterozygotes: each sample's heterozygous calls, as they are written.
        expected_heterozygotes: those that random mating would give it, were its calls diploid.
        carriers: each sample's calls with ALT.
        is_ingroup, has_stated_ploidy: for each sample.
        gauge: has the depths, which both counters share.
    """

    def __init__(
        self,
        population_numbers: np.ndarray,
        stated_ploidies: np.ndarray,
        request: VcfRequest,
        of_snps: "GenotypeCounter | None" = None,
    ) -> None:
        """Each sample has its population's number, from 0, or OUTGROUP; and the ploidy that was stated, or 0."""
        samples = len(population_numbers)
        populations = int(population_numbers.max()) + 1
        self._is_of_snps = of_snps is None
        self._of_snps = of_snps or self
        self._missing_as_ref = request.missing_as_ref
        self._is_haploid = stated_ploidies == 1
        self.has_stated_ploidy = stated_ploidies > 0
        self._whole_calls = request.subsampled_ploidies(populations)
        self._individuals = request.individuals(populations)
        self._min_depth = min(request.min_depth, _LARGEST_DEPTH)
        self.batch_size = min(max(_CALLS_PER_BATCH // samples, 1), _MOST_SITES_PER_BATCH)

        # A slice spares a lone population the copying.
        self.members: list[np.ndarray | slice] = [slice(None)]
        if population_numbers.any():
            self.members = [np.flatnonzero(population_numbers == number) for number in range(populations)]
        self.is_ingroup = population_numbers != OUTGROUP
        self._outgroup = np.flatnonzero(population_numbers == OUTGROUP)

        stream = _STREAM_OF_SNPS if self._is_of_snps else _STREAM_OF_UNUSED
        self._generator = np.random.default_rng([request.seed, stream])
        self._checksum_weights = np.random.default_rng(0).integers(2**31, size=samples, dtype=np.int32)

        self.ploidies = np.zeros(samples, dtype=int)
        self._latest_ploidy = 2
        """The most alleles in a call of the latest record."""
        self.shallow_calls = 0
        self.failed_calls = 0
        self.filled_calls = 0
        self.missing_calls = 0
        self.reference_calls = 0
        self.carrier_calls = 0
        self.heterozygotes = np.zeros(samples, int)
        self.expected_heterozygotes = np.zeros(samples)
        self.carriers = np.zeros(samples, int)
        self.gauge: DepthGauge = (
            of_snps.gauge
            if of_snps
            else DepthGauge(samples, request.seed, not request.trust_calls, request.keeps_reads)
        )

    def can_count(self, keys: list[str]) -> bool:
        return "GT" in keys

    def carried(self, variant: Variant) -> set[int] | None:
        keys = variant.FORMAT
        if "GT" not in keys:
            return None
        try:
            calls = self._extract_calls(Path(), Site(Place("", 0), variant, keys, alt_is_ancestral=False))
        except ValueError:  # the fault is named if the calls come to be counted
            return None
        assert calls.genotypes is not None
        is_trusted = np.ones(len(calls.genotypes), bool)
        if calls.failed is not None:
            is_trusted &= ~calls.failed
        if calls.depths is not None:
            is_trusted &= ~self._are_shallow(calls.depths)
        alleles = set(np.unique(calls.genotypes[is_trusted, :-1]).tolist())
        if self._missing_as_ref and MISSING_ALLELE in alleles:
            alleles.add(0)
        return {allele for allele in alleles if allele >= 0}

    def extract(self, path: Path, site: Site) -> _RecordCalls:
        calls = self._extract_calls(path, site)
        if calls.genotypes is None or not (self._is_of_snps or alleles_of(site.variant) is not Dropped.invariant):
            return calls
        reads = self.gauge.extract(path, site.place, site.variant, site.keys)
        return calls if reads is None else calls._replace(reads=reads)

    def _extract_calls(self, path: Path, site: Site) -> _RecordCalls:
        place, variant, keys, alt_is_ancestral = site
        if "GT" not in keys:
            least_depths = _least_depths(variant, keys)
            return _RecordCalls(place, False, alternatives=0, genotypes=None, depths=least_depths, failed=None)

        # Some callers give a gVCF's blocks no other depth than their least.
        depth_key = "DP" if "DP" in keys or self._is_of_snps else "MIN_DP"
        depths = None
        failed = None
        try:
            genotypes = variant.genotype.array()
            if depth_key in keys:
                depths = _first_numbers(variant.format(depth_key))
            if "FT" in keys:
                failed = _failed(variant.format("FT"))
        except Exception:  # cyvcf2 raises nothing more specific
            raise unreadable_genotypes(place_of(path, place.chromosome, place.offset)) from None
        self._latest_ploidy = genotypes.shape[1] - 1
        return _RecordCalls(place, alt_is_ancestral, len(variant.ALT), genotypes, depths, failed)

    def count(self, path: Path, sites: list[_RecordCalls]) -> SiteBatch:
        called = np.zeros((len(sites), len(self.members)), dtype=int)
        alternative = np.zeros_like(called)
        heterozygous = np.zeros_like(called)
        outgroup = _AlleleCounts(np.zeros(len(sites), dtype=int), np.zeros(len(sites), dtype=int))
        highest_alleles = np.zeros(len(sites), dtype=int)
        checksums = np.zeros(len(sites), dtype=int)
        has_reads = self.gauge.is_keeping and all(site.reads for site in sites)
        reads = np.zeros((len(sites) * has_reads, len(self.ploidies), 2), np.uint8)

        for indices in _stackable(sites):
            stack = [sites[index] for index in indices]
            depths = None if stack[0].depths is None else np.array([site.depths for site in stack])
            alleles = self._stack(stack, depths)
            highest_alleles[indices] = alleles.max(axis=(0, 2), initial=0)
            calls = self._count_by_sample(alleles)
            # einsum is much faster than a matrix product of integers.
            codes = calls.called + _CHECKSUM_BASE * calls.alternative
            checksums[indices] = np.einsum("ij,j->i", codes, self._checksum_weights)
            outgroup.called[indices], outgroup.alternative[indices] = calls.columns(self._outgroup).summed()

            if has_reads:
                reads[indices] = self._reads(path, stack, CallsWithDepths(*calls, depths))
            if self._is_of_snps:
                self._watch_depths(reads[indices] if has_reads else None, depths, calls)
                heterozygous[indices] = self._note_heterozygotes(calls)
            if self._is_haploid.any():
                calls = self._draw_one_allele(calls)
            self.ploidies = np.maximum(self.ploidies, calls.called.max(axis=0))
            for population in range(len(self.members)):
                called[indices, population], alternative[indices, population] = self._total(population, calls)

        if self._is_of_snps:
            self._check(path, sites, highest_alleles)
        alt_is_ancestral, fates = self._polarise(sites, outgroup)
        derived = np.where(alt_is_ancestral[:, None], called - alternative, alternative)
        batch = SiteBatch([site.place for site in sites], called, derived, fates, checksums, heterozygous)
        if not has_reads:
            return batch
        if self._is_of_snps:
            self.gauge.stop_if_deep(self.members, self.ploidies)
        reads[alt_is_ancestral] = reads[alt_is_ancestral, :, ::-1]
        return batch._replace(reads=(np.array([site.reads.quality for site in sites if site.reads]), reads))

    def _reads(self, path: Path, sites: list[_RecordCalls], calls: CallsWithDepths) -> np.ndarray:
        """The reads of a stack. Those of a call that is missing are kept, unless a filter of this request took it."""
        records = [site.reads for site in sites if site.reads]
        reads = self.gauge.reads_of(path, [site.place for site in sites], records, calls)
        reads[reads.sum(axis=2) < min(self._min_depth, DEEPEST)] = 0
        for index, site in enumerate(sites):
            if site.failed is not None:
                reads[index, site.failed] = 0
        return reads

    def _watch_depths(self, reads: np.ndarray | None, depths: np.ndarray | None, calls: _AlleleCounts) -> None:
        if reads is not None and self.gauge.has_reads:
            depths = reads.sum(axis=2)
        elif depths is not None:
            depths = np.where((calls.called > 0) & (depths > 0), depths, 0)
        self.gauge.watch(depths, sites=len(calls.called))

    def _note_heterozygotes(self, calls: _AlleleCounts) -> np.ndarray:
        """Add to each sample's totals, and return the heterozygous calls by site and population."""
        is_carrier = calls.alternative > 0
        is_heterozygous = is_carrier & (calls.alternative < calls.called)
        self.carriers += is_carrier.sum(axis=0, dtype=np.int32)
        self.heterozygotes += is_heterozygous.sum(axis=0, dtype=np.int32)
        by_population = []
        for columns in self.members:
            of_population = calls.columns(columns)
            could_be_heterozygous = (of_population.called > 1).astype(np.float32)
            chances = heterozygosity(*of_population.summed()).astype(np.float32)
            self.expected_heterozygotes[columns] += np.einsum("i,ij->j", chances, could_be_heterozygous)
            by_population.append(is_heterozygous[:, columns].sum(axis=1, dtype=np.int32))
        return np.transpose(by_population)

    def _stack(self, sites: list[_RecordCalls], depths: np.ndarray | None) -> np.ndarray:
        """The trusted alleles by (copy, site, sample), since NumPy is slow to sum over a short last axis."""
        if sites[0].genotypes is None:
            # In a block with no genotypes, a sample that has reads has REF.
            assert depths is not None
            has_reads = depths >= max(self._min_depth, 1)
            ploidies = self._likely_ploidies(shown=0)
            return np.where(has_reads & _is_within_ploidy(ploidies.max(), ploidies), 0, MISSING_ALLELE)

        genotypes = np.array([site.genotypes for site in sites])
        alleles = np.moveaxis(genotypes, 2, 0)[:-1].copy()
        if self._missing_as_ref:
            self._fill_missing(alleles)
        for index, site in enumerate(sites):
            if site.failed is not None:
                has_call = (alleles[:, index, site.failed] >= 0).any(axis=0)
                self.failed_calls += int(has_call.sum())
                alleles[:, index, site.failed] = MISSING_ALLELE
        if depths is not None:
            is_shallow = self._are_shallow(depths) & (alleles >= 0).any(axis=0)
            self.shallow_calls += int(is_shallow.sum())
            alleles[:, is_shallow] = MISSING_ALLELE
        return alleles

    def _are_shallow(self, depths: np.ndarray) -> np.ndarray:
        # An unknown depth is NaN or very negative.
        return (depths >= 0) & (depths < self._min_depth)

    def _likely_ploidies(self, shown: np.ndarray | int) -> np.ndarray:
        """The alleles that each sample would have if it were called: as many as at SNPs, or as it has `shown` here."""
        known = np.maximum(self._of_snps.ploidies, shown)
        usual = known.max() or self._of_snps._latest_ploidy
        return np.where(known > 0, known, usual)

    def _fill_missing(self, alleles: np.ndarray) -> None:
        """Give REF to the missing alleles of a stack."""
        is_incomplete = (alleles == MISSING_ALLELE).any(axis=0)
        # In `./1` the missing allele is one of the sample's. In `./.` it need not be: haploids are written so too.
        has_an_allele = (alleles >= 0).any(axis=0)
        written = np.where(has_an_allele, (alleles != NO_ALLELE).sum(axis=0), 0)
        ploidies = self._likely_ploidies(shown=written.max(axis=0))
        alleles[is_incomplete & (alleles < 0) & _is_within_ploidy(len(alleles), ploidies)] = 0
        self.filled_calls += int(is_incomplete.sum())

    def _count_by_sample(self, alleles: np.ndarray) -> _AlleleCounts:
        """Each sample's counts at each site of a stack. The kinds of call are noted on the way."""
        # At a SNP, an allele above 1 is a placeholder such as <NON_REF>, and so is not known.
        is_alternative = alleles == 1 if self._is_of_snps else alleles > 0
        called = (is_alternative | (alleles == 0)).sum(axis=0, dtype=np.int16)
        alternative = is_alternative.sum(axis=0, dtype=np.int16)

        calls = int(np.count_nonzero(called))
        carriers = int(np.count_nonzero(alternative))
        self.missing_calls += called.size - calls
        self.reference_calls += calls - carriers
        self.carrier_calls += carriers
        return _AlleleCounts(called, alternative)

    def _draw_one_allele(self, calls: _AlleleCounts) -> _AlleleCounts:
        is_alternative = self._generator.random(calls.called.shape) * calls.called < calls.alternative
        return _AlleleCounts(
            called=np.where(self._is_haploid, np.minimum(calls.called, 1), calls.called),
            alternative=np.where(self._is_haploid, is_alternative, calls.alternative),
        )

    def _total(self, population: int, calls: _AlleleCounts) -> _AlleleCounts:
        """One population's counts at each site, from every sample's."""
        calls = calls.columns(self.members[population])
        if self._individuals:
            calls = self._subsample(calls, self._individuals[population], self._whole_calls[population])
        return calls.summed()

    def _subsample(self, calls: _AlleleCounts, individuals: int, ploidy: int) -> _AlleleCounts:
        """The calls of so many individuals, drawn anew at each site from those whose call is whole."""
        is_whole = calls.called == ploidy
        # The others sort last, and count for nothing if they are reached.
        keys = np.where(is_whole, self._generator.random(is_whole.shape), np.inf)
        drawn = np.argsort(keys, axis=1)[:, :individuals]
        return _AlleleCounts(
            called=np.take_along_axis(calls.called * is_whole, drawn, axis=1),
            alternative=np.take_along_axis(calls.alternative * is_whole, drawn, axis=1),
        )

    def _check(self, path: Path, sites: list[_RecordCalls], highest_alleles: np.ndarray) -> None:
        for site, highest in zip(sites, highest_alleles.tolist(), strict=True):
            if highest > site.alternatives:
                raise ValueError(
                    f"{place_of(path, site.place.chromosome, site.place.offset)}: a genotype has allele {highest}, "
                    f"but ALT lists {site.alternatives}. Mend or remove the record."
                )
        most = self.ploidies[self.is_ingroup].max()
        if self._individuals and most > 2:
            raise ValueError(
                f"{path}: a call has {most} alleles, but --subsample is for diploids. Use --project, or add --haploid."
            )

    def _polarise(self, sites: list[_RecordCalls], outgroup: _AlleleCounts) -> tuple[np.ndarray, np.ndarray]:
        """Whether ALT is ancestral at each site, and each one's fate. An outgroup must have one allele and no other."""
        if len(self._outgroup) == 0:
            return np.array([site.alt_is_ancestral for site in sites]), np.full(len(sites), Fate.usable)
        has_alternative = outgroup.alternative > 0
        has_both = has_alternative & (outgroup.alternative < outgroup.called)
        fates = np.where((outgroup.called == 0) | has_both, Fate.unpolarised, Fate.usable)
        return has_alternative, fates


def heterozygosity(called: np.ndarray, carriers: np.ndarray) -> np.ndarray:
    """The chance that two of the called chromosomes differ, where so many carry one of the two alleles."""
    return 2 * carriers * (called - carriers) / np.maximum(called * (called - 1), 1)


def _stackable(sites: list[_RecordCalls]) -> list[list[int]]:
    """The sites' indices, in groups that agree in their ploidy and in whether they have depths."""
    groups = defaultdict(list)
    for index, site in enumerate(sites):
        shape = None if site.genotypes is None else site.genotypes.shape
        groups[shape, site.depths is None].append(index)
    return list(groups.values())


def _is_within_ploidy(copies: int, ploidies: np.ndarray) -> np.ndarray:
    """Whether each sample has each copy, in a shape that suits a stack."""
    return np.arange(copies)[:, None, None] < ploidies


def _first_numbers(values: np.ndarray | None) -> np.ndarray | None:
    """Each sample's first value of a FORMAT field, if the field is numeric."""
    if values is None or values.dtype.kind not in "if":
        return None
    return values[:, 0]


def _least_depths(variant: Variant, keys: list[str]) -> np.ndarray:
    """The reads that each sample has at every base of a block."""
    depths = _first_numbers(variant.format("MIN_DP" if "MIN_DP" in keys else "DP"))
    if depths is None:
        raise ValueError("The depths are not numbers.")
    return depths.copy()


def _failed(verdicts: np.ndarray | None) -> np.ndarray | None:
    """Which calls have the name of a filter in FORMAT/FT, if any has."""
    if verdicts is None or verdicts.dtype.kind not in "US":
        return None
    names = verdicts.astype(str).tolist()
    failures = [name for name in set(names) if name.upper() not in ("PASS", ".", "")]
    if not failures:
        return None
    return np.isin(names, failures)
