"""The length of sequence that a spectrum stands for: the sites surveyed, scaled for the SNPs that were lost.

A SNP that is dropped takes with it a share of the sites that do not vary. That share is measured in pairwise
diversity and not in records, since a site with fewer calls is less often seen to vary, but has on average the same
diversity, whatever the history.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from operator import ge
from typing import NamedTuple

import numpy as np

from ._annotation import Annotation
from ._coverage import Coverage
from ._found import Fate
from ._regions import FARTHEST, Regions
from ._request import Request
from ._rows import plain_chromosome, some_of

# A chromosome that should have had this many SNPs, and has none, was not in the files.
_SURELY_ABSENT = 20
_SNPS = (Fate.usable, Fate.unpolarised, Fate.multiallelic, Fate.filtered)
_PASSING = (*_SNPS[:-1], Fate.invariant)

_Called = Callable[[tuple[int, ...]], bool]


class _Totals(NamedTuple):
    sites: float
    diversity: float


class Length(NamedTuple):
    """`shares` holds what each step kept, by the step's name."""

    surveyed: float
    origin: str
    shares: dict[str, float]

    @property
    def sites(self) -> float:
        return self.surveyed * float(np.prod(list(self.shares.values())))

    @property
    def source(self) -> str:
        steps = [f"{share:.4g} for {step}" for step, share in self.shares.items() if share < 1 - 1e-9]
        return ", times ".join([f"{self.surveyed:,.0f} {self.origin}", *steps])


class Extent:
    """Sums over sites, by class, fate and chromosomes called."""

    def __init__(self, request: Request, regions: Regions | None, annotation: Annotation | None) -> None:
        self._request, self.regions, self.annotation = request, regions, annotation
        self._sums: defaultdict[tuple[str | None, Fate, tuple[int, ...]], np.ndarray] = defaultdict(lambda: np.zeros(2))
        self.chromosomes: set[str] = set()
        self.with_invariant: set[str] = set()
        self.fault: str | None = None
        """Why the invariant sites cannot be trusted."""
        self.coverage: list[Coverage] = []
        """The bases with no alternative allele, in each file."""

    @property
    def has_runs_of_invariant_sites(self) -> bool:
        """Taking a few samples from a VCF of SNPs also leaves records with no ALT, but those lie apart."""
        return 0 < 2 * sum(file.runs for file in self.coverage) <= sum(file.bases for file in self.coverage)

    def add(
        self,
        classes: list[str | None],
        fates: np.ndarray,
        called: np.ndarray,
        derived: np.ndarray,
        spans: np.ndarray | None = None,
    ) -> None:
        """Note sites, each of which stands for one base, or for its entry in `spans`."""
        diversity = diversity_of(called, derived)
        names = {name: number for number, name in enumerate(dict.fromkeys(classes))}
        numbers = [names[name] for name in classes]
        keys = np.column_stack([numbers, fates, self._request.capped(called.astype(int))])
        order = np.lexsort(keys.T)
        starts = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
        spans = np.ones(len(called)) if spans is None else spans
        sums = np.add.reduceat(np.column_stack([spans, diversity])[order], starts)
        listed = list(names)
        for (name, fate, *chromosomes), own in zip(keys[order[starts]].tolist(), sums, strict=True):
            self._sums[listed[name], Fate(fate), tuple(chromosomes)] += own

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
        if sum(file.bases for file in self.coverage) > snps and self.has_runs_of_invariant_sites:
            self.fault = self.fault or self._gap(names, sizes)
            if not self.fault:
                return {name: self._counted(name, sizes) for name in names}, []
        warnings = [self.fault] if self.fault else []
        if not (request.callable or self.annotation):
            return {}, warnings
        surveyed, absent = self._covered(names, snps)
        if absent:
            warnings.append(f"The VCF has no SNP on {some_of(absent)}, whose sites are left out of the length.")
        origin = f"sites in {request.callable.name}" if request.callable else "annotated sites, all taken as callable"
        return {name: self._scaled(name, sizes, surveyed[name], origin) for name in names}, warnings

    def kept_share(self, name: str | None, sizes: list[int]) -> float:
        """The factor by which a length that was given for this class would be scaled, before any thinning."""
        return self._scaled(name, sizes, 1, "").sites

    def _gap(self, names: list[str | None], sizes: list[int]) -> str | None:
        advice = "so the VCF gives no length. Give all the sites of every chromosome, or --callable."
        whole = set(map(plain_chromosome, self.with_invariant))
        if bare := sorted(name for name in self.chromosomes if plain_chromosome(name) not in whole):
            return f"There are SNPs but no invariant sites on {some_of(bare)}, {advice}"
        if not self._total(names, [Fate.invariant], _enough(sizes)).sites:
            return f"No invariant site passes its filters and has enough calls, {advice}"
        return None

    def _counted(self, name: str | None, sizes: list[int]) -> Length:
        """Every site has a record, so those with too few calls are simply not counted."""
        enough = _enough(sizes)
        passing, failing = (
            self._total([name], fates, enough).sites for fates in (_PASSING, (Fate.filtered, Fate.invariant_filtered))
        )
        shares = self._shares(name, enough)
        # A filter that strikes all sites alike is already allowed for. One that strikes only SNPs is not.
        shares["filters"] = min(shares["filters"] * (passing + failing) / max(passing, 1), 1)
        return Length(passing, "called sites in the VCF", shares)

    def _scaled(self, name: str | None, sizes: list[int], surveyed: float, origin: str) -> Length:
        # With under two chromosomes called, a site shows no diversity, so those are counted as records.
        seen = _enough([min(n, 2) for n in sizes])
        usable = [Fate.usable]
        calls = _share(self._total([name], usable, _enough(sizes)), self._total([name], usable, seen))
        calls *= self._total([name], _SNPS, seen).sites / max(self._total([name], _SNPS).sites, 1)
        return Length(surveyed, origin, self._shares(name, seen) | {"missing calls": calls})

    def _shares(self, name: str | None, among: _Called) -> dict[str, float]:
        usable, biallelic, passing, every = (self._total([name], _SNPS[:fates], among) for fates in (1, 2, 3, 4))
        return {
            "filters": _share(passing, every),
            "multiallelic sites": _share(biallelic, passing),
            "polarising": _share(usable, biallelic),
        }

    def _total(self, names: list[str | None], fates: Collection[Fate], among: _Called = lambda _: True) -> _Totals:
        sums = (
            own for (name, fate, called), own in self._sums.items() if name in names and fate in fates and among(called)
        )
        return _Totals(*sum(sums, np.zeros(2)).tolist())

    def _covered(self, names: list[str | None], snps: float) -> tuple[dict[str | None, int], list[str]]:
        """The sites of each class in the regions or the annotation, and the chromosomes that were left out."""
        owner = self.annotation or self.regions
        assert owner is not None
        bases = {chromosome: self.bases(chromosome, 0, FARTHEST) for chromosome in owner.chromosomes}
        read = set(map(plain_chromosome, self.chromosomes | self.with_invariant))
        density = snps / max(sum(sum(own.values()) for name, own in bases.items() if name in read), 1)
        # A short locus may well have no SNP, and counts all the same.
        absent = {
            name: None
            for name, own in bases.items()
            if name not in read and density * sum(own.values()) > _SURELY_ABSENT
        }
        present = [own for name, own in bases.items() if name not in absent]
        return {name: sum(own.get(name, 0) for own in present) for name in names}, list(absent)

    def bases(self, chromosome: str, start: int, end: int) -> dict[str | None, int]:
        """How many of these bases are in the regions, for each class."""
        pieces = self.regions.within(chromosome, start, end) if self.regions else [(start, end)]
        if self.annotation:
            return self.annotation.count(chromosome, pieces)
        return {None: sum(end - start for start, end in pieces)}


def diversity_of(called: np.ndarray, derived: np.ndarray) -> np.ndarray:
    """The chance that two chromosomes differ at each site, with the populations, which are the columns, pooled."""
    total, carriers = called.sum(axis=1), derived.sum(axis=1)
    return 2 * carriers * (total - carriers) / np.maximum(total * (total - 1), 1)


def _enough(sizes: list[int]) -> _Called:
    return lambda called: all(map(ge, called, sizes))


def _share(part: _Totals, whole: _Totals) -> float:
    if whole.diversity:
        return part.diversity / whole.diversity
    return part.sites / whole.sites if whole.sites else 1.0
