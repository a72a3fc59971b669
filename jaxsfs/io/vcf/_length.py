"""The length of sequence that a spectrum stands for: the sites surveyed, scaled for the SNPs that were lost.

The sites surveyed come from the first of these that there is: `--length`; the VCF itself, if it has a record for every
site; the BED file of `--callable`; or the annotation.

A SNP that is dropped takes with it a share of the sites that do not vary. That share is measured in pairwise
diversity and not in records, since a site with fewer calls is less often seen to vary, but has on average the same
diversity, whatever the history.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._printable import some_of
from ._annotation import Annotation
from ._calls import heterozygosity
from ._records import Fate, has_enough
from ._regions import FARTHEST, Coverage, Regions
from ._request import VcfRequest
from ._rows import plain_chromosome

# A chromosome that should have had this many SNPs, and has none, was not in the files.
_SURELY_ABSENT = 20
# A step that kept more than this share is not mentioned.
_ALL_BUT_ROUNDING = 1 - 1e-9

# The SNPs that are left after each step, from the last back to the first.
_USABLE = (Fate.usable,)
_BIALLELIC = (*_USABLE, Fate.unpolarised)
_PASSING_SNPS = (*_BIALLELIC, Fate.multiallelic)
_SNPS = (*_PASSING_SNPS, Fate.filtered)


class _KindOfSite(NamedTuple):
    site_class: str | None
    fate: Fate
    called: tuple[int, ...]


class _SiteTotals(NamedTuple):
    sites: float
    diversity: float

    def share_of(self, whole: "_SiteTotals") -> float:
        """These sites' share of the diversity of the whole, or of its sites if it has no diversity."""
        if whole.diversity:
            return self.diversity / whole.diversity
        if whole.sites:
            return self.sites / whole.sites
        return 1.0


class Length(NamedTuple):
    """The sites `surveyed`, their `origin` in words, and the share of the SNPs that each step kept, by its name."""

    surveyed: float
    origin: str
    shares: dict[str, float]

    @property
    def sites(self) -> float:
        return self.surveyed * math.prod(self.shares.values())

    @property
    def source(self) -> str:
        """How the length was worked out, in words."""
        factors = [f"{self.surveyed:,.0f} {self.origin}"]
        for step, share in self.shares.items():
            if share < _ALL_BUT_ROUNDING:
                factors.append(f"{share:.4g} for {step}")
        return ", times ".join(factors)


class Extent:
    """How much sequence was read: the sites and their diversity, by class, fate and chromosomes called.

    Attributes:
        chromosomes: the chromosomes that have SNPs.
        with_invariant: the chromosomes that have records with no alternative allele.
        coverage: the bases of such records, in each file.
        fault: why the invariant sites cannot be trusted, if they cannot.
    """

    def __init__(self, request: VcfRequest, regions: Regions | None, annotation: Annotation | None) -> None:
        self._request = request
        self._regions = regions
        self._annotation = annotation
        self._sums: defaultdict[_KindOfSite, np.ndarray] = defaultdict(lambda: np.zeros(2))
        """The sites and the diversity of each kind."""
        self.chromosomes: set[str] = set()
        self.with_invariant: set[str] = set()
        self.coverage: list[Coverage] = []
        self.fault: str | None = None

    @property
    def has_runs_of_invariant_sites(self) -> bool:
        """Whether the invariant sites lie side by side, two or more on average.

        Taking a few samples from a VCF of SNPs also leaves records with no ALT, but those lie apart.
        """
        runs = sum(file.runs for file in self.coverage)
        return runs > 0 and self._invariant_bases() >= 2 * runs

    def _invariant_bases(self) -> int:
        return sum(file.bases for file in self.coverage)

    def bases(self, chromosome: str, start: int, end: int) -> dict[str | None, int]:
        """How many of these bases are in the regions, for each class."""
        intervals = [(start, end)]
        if self._regions:
            intervals = self._regions.within(chromosome, start, end)
        if self._annotation:
            return self._annotation.count(chromosome, intervals)
        return {None: sum(end - start for start, end in intervals)}

    def add(
        self,
        classes: list[str | None],
        fates: np.ndarray,
        called: np.ndarray,
        derived: np.ndarray,
        spans: np.ndarray | None = None,
    ) -> None:
        """Note sites, each of which stands for one base, or for its entry in `spans`."""
        if spans is None:
            spans = np.ones(len(called))
        amounts = np.column_stack([spans, diversity_of(called, derived)])
        names = list(dict.fromkeys(classes))
        class_numbers = {name: number for number, name in enumerate(names)}
        kinds = np.column_stack([[class_numbers[name] for name in classes], fates, self._request.capped(called)])

        # Sorted, the sites of each kind are a run, and NumPy sums all the runs at once.
        order = np.lexsort(kinds.T)
        kinds = kinds[order]
        starts = np.flatnonzero(np.r_[True, np.diff(kinds, axis=0).any(axis=1)])
        sums = np.add.reduceat(amounts[order], starts)
        for (class_number, fate, *chromosomes), amount in zip(kinds[starts].tolist(), sums, strict=True):
            self._sums[_KindOfSite(names[class_number], Fate(fate), tuple(chromosomes))] += amount

    def lengths(self, names: list[str | None], sizes: list[int]) -> tuple[dict[str | None, Length], list[str]]:
        """The length of each class where it can be known, before any thinning, and warnings."""
        request = self._request
        snps = self._total(names, _SNPS).sites
        if request.length is not None:
            if request.length < snps:
                raise ValueError(
                    f"--length {request.length:,.0f} is less than the {snps:,.0f} SNPs that were read. Give the "
                    "number of sites at which a SNP could have been called, whether they vary or not."
                )
            return {None: self._scaled(None, sizes, request.length, "sites given by --length")}, []

        has_all_sites = self._invariant_bases() > snps and self.has_runs_of_invariant_sites
        if has_all_sites:
            self.fault = self.fault or self._gap_in_all_sites(names, sizes)
            if not self.fault:
                return {name: self._counted(name, sizes) for name in names}, []

        warnings = [self.fault] if self.fault else []
        if request.callable:
            origin = f"sites in {request.callable.name}"
        elif self._annotation:
            origin = "annotated sites, all taken as callable"
        else:
            return {}, warnings
        surveyed, absent = self._callable_sites(names, snps)
        if absent:
            warnings.append(f"The VCF has no SNP on {some_of(absent)}, whose sites are left out of the length.")
        return {name: self._scaled(name, sizes, surveyed[name], origin) for name in names}, warnings

    def kept_share(self, name: str | None, sizes: list[int]) -> float:
        """The factor by which a length that was given for this class would be scaled, before any thinning."""
        return self._scaled(name, sizes, surveyed=1, origin="").sites

    def _gap_in_all_sites(self, names: list[str | None], sizes: list[int]) -> str | None:
        """Why a VCF that seems to have every site gives no length, if it does not."""
        advice = "so the VCF gives no length. Give all the sites of every chromosome, or --callable."
        complete = set(map(plain_chromosome, self.with_invariant))
        incomplete = sorted(name for name in self.chromosomes if plain_chromosome(name) not in complete)
        if incomplete:
            return f"There are SNPs but no invariant sites on {some_of(incomplete)}, {advice}"
        if not self._total(names, [Fate.invariant], called=sizes).sites:
            return f"No invariant site passes its filters and has enough calls, {advice}"
        return None

    def _counted(self, name: str | None, sizes: list[int]) -> Length:
        """The length where every site has a record, so that those with too few calls are simply not counted."""
        passing = self._total([name], [*_PASSING_SNPS, Fate.invariant], called=sizes).sites
        failing = self._total([name], [Fate.filtered, Fate.invariant_filtered], called=sizes).sites
        shares = self._shares(name, called=sizes)
        # A filter that strikes all sites alike is already allowed for. One that strikes only SNPs is not.
        shares["filters"] = min(shares["filters"] * (passing + failing) / max(passing, 1), 1)
        return Length(passing, "called sites in the VCF", shares)

    def _scaled(self, name: str | None, sizes: list[int], surveyed: float, origin: str) -> Length:
        """The length where the sites surveyed are given, and only the SNPs tell how many had too few calls."""
        # With under two chromosomes called, a site shows no diversity, so those are counted as records.
        pairs = [min(n, 2) for n in sizes]
        snps = self._total([name], _SNPS).sites
        share_with_pairs = self._total([name], _SNPS, called=pairs).sites / max(snps, 1)
        with_enough = self._total([name], _USABLE, called=sizes)
        with_pairs = self._total([name], _USABLE, called=pairs)

        shares = self._shares(name, called=pairs)
        shares["missing calls"] = with_enough.share_of(with_pairs) * share_with_pairs
        return Length(surveyed, origin, shares)

    def _shares(self, name: str | None, called: list[int]) -> dict[str, float]:
        """The share of the SNPs that each step kept, among those with these chromosomes called."""
        snps = self._total([name], _SNPS, called)
        passing = self._total([name], _PASSING_SNPS, called)
        biallelic = self._total([name], _BIALLELIC, called)
        usable = self._total([name], _USABLE, called)
        return {
            "filters": passing.share_of(snps),
            "multiallelic sites": biallelic.share_of(passing),
            "polarising": usable.share_of(biallelic),
        }

    def _total(self, names: list[str | None], fates: Collection[Fate], called: Sequence[int] = ()) -> _SiteTotals:
        """The sites of these classes and fates that have at least these chromosomes called."""
        total = np.zeros(2)
        for kind, amount in self._sums.items():
            if kind.site_class in names and kind.fate in fates and has_enough(kind.called, called):
                total += amount
        sites, diversity = total.tolist()
        return _SiteTotals(sites, diversity)

    def _callable_sites(self, names: list[str | None], snps: float) -> tuple[dict[str | None, int], list[str]]:
        """The sites of each class in the regions or the annotation, and the chromosomes that were left out."""
        listing = self._annotation or self._regions
        assert listing is not None
        bases_by_class = {chromosome: self.bases(chromosome, 0, FARTHEST) for chromosome in listing.chromosomes}
        bases = {chromosome: sum(by_class.values()) for chromosome, by_class in bases_by_class.items()}
        in_files = set(map(plain_chromosome, self.chromosomes | self.with_invariant))
        bases_read = sum(bases[chromosome] for chromosome in in_files.intersection(bases))
        snps_per_base = snps / max(bases_read, 1)

        surveyed = dict.fromkeys(names, 0)
        absent = []
        for chromosome, by_class in bases_by_class.items():
            # A short locus may well have no SNP, and counts all the same.
            if chromosome not in in_files and snps_per_base * bases[chromosome] > _SURELY_ABSENT:
                absent.append(chromosome)
                continue
            for name in names:
                surveyed[name] += by_class.get(name, 0)
        return surveyed, absent


def diversity_of(called: np.ndarray, derived: np.ndarray) -> np.ndarray:
    """The chance that two chromosomes differ at each site, with the populations, which are the columns, pooled."""
    return heterozygosity(called.sum(axis=1), derived.sum(axis=1))
