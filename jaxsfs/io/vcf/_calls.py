"""Counting the alleles of each population at each site, a batch of sites at a time."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._found import Batch, Fate
from ._htslib import Variant
from ._request import Request
from ._sites import Place, Site, place_of

_CALLS_PER_BATCH, _MOST_SITES_PER_BATCH = 1 << 18, 4096
_DEEPEST = 2**31 - 1
_MISSING, _NO_ALLELE = -1, -2


class _Calls(NamedTuple):
    """What is needed of a record, which may be too large to hold."""

    place: Place
    alt_is_ancestral: bool
    alternatives: int
    alleles: np.ndarray | None
    """A row for each sample: its alleles, negative where there is none, and then whether they are phased. A block
    of a gVCF may have none, and only depths."""
    depths: np.ndarray | None
    failed: np.ndarray | None


class CallCounter:
    """Counts chromosomes, so a haploid or half-missing call gives one and a tetraploid call four.

    One counter is for the usable SNPs. Another, which is given that one as `of_snps`, is for the other records. Those
    may have any number of alternative alleles, which are taken together.
    """

    def __init__(self, homes: np.ndarray, request: Request, of_snps: "CallCounter | None" = None) -> None:
        """`homes` numbers each sample's population from 0, and is -1 for the outgroup."""
        strict = of_snps is None
        self._of_snps = of_snps or self
        self._missing_as_ref = request.missing_as_ref
        samples, populations = len(homes), int(homes.max()) + 1
        # A slice spares a lone population the copying.
        self.groups = [np.flatnonzero(homes == own) if homes.any() else slice(None) for own in range(populations)]
        self._ingroup, self._outgroup = homes >= 0, np.flatnonzero(homes < 0)
        self._strict, self._haploid = strict, request.haploid
        self._individuals = request.individuals(populations)
        self._min_depth = min(request.min_depth, _DEEPEST)
        # A stream of its own, apart from that of the bootstraps.
        self._picker = np.random.default_rng([request.seed, 1 if strict else 3])
        self._multipliers = np.random.default_rng(0).integers(1 << 31, size=samples, dtype=np.int32)
        self.batch_size = min(max(_CALLS_PER_BATCH // samples, 1), _MOST_SITES_PER_BATCH)
        self.ploidies = np.zeros(samples, dtype=int)
        """The most alleles that each sample has shown. A missing call says nothing: haploids have `./.` too."""
        self._usual_ploidy = 2
        """The most alleles in a call of the latest SNP."""
        self.shallow_calls = self.failed_calls = self.filled_calls = 0
        self.missing_calls = self.reference_calls = self.carrier_calls = 0
        self.heterozygotes = np.zeros((populations, 2))
        """Each population's heterozygous calls, and those that random mating would give were the calls diploid."""

    def can_count(self, keys: list[str]) -> bool:
        return "GT" in keys

    def carried(self, variant: Variant) -> set[int] | None:
        if "GT" not in variant.FORMAT:
            return None
        try:
            calls = self.extract(Path(), Site(Place("", 0), variant, variant.FORMAT, False))
        except ValueError:  # the fault is named if the calls come to be counted
            return None
        assert calls.alleles is not None
        trusted = np.ones(len(calls.alleles), bool) if calls.failed is None else ~calls.failed
        if calls.depths is not None:
            trusted &= ~self._are_shallow(calls.depths)
        alleles = set(np.unique(calls.alleles[trusted, :-1]).tolist())
        if self._missing_as_ref and _MISSING in alleles:
            alleles.add(0)
        return {allele for allele in alleles if allele >= 0}

    def extract(self, path: Path, site: Site) -> _Calls:
        place, variant, keys, alt_is_ancestral = site
        if "GT" not in keys:
            return _Calls(place, False, 0, None, _least_depths(variant, keys), None)
        # Some callers give a gVCF's blocks no other depth than their least.
        depth = "DP" if "DP" in keys or self._strict else "MIN_DP"
        try:
            alleles = variant.genotype.array()
            depths = variant.format(depth) if self._min_depth and depth in keys else None
            failed = _failed(variant.format("FT")) if "FT" in keys else None
        except Exception:  # cyvcf2 raises nothing more specific
            where = place_of(path, place.chromosome, place.offset)
            raise ValueError(f"{where}: the genotypes cannot be read. Mend or remove the record.") from None
        depths = depths[:, 0] if depths is not None and depths.dtype.kind in "if" else None
        self._usual_ploidy = alleles.shape[1] - 1
        return _Calls(place, alt_is_ancestral, len(variant.ALT), alleles, depths, failed)

    def count(self, path: Path, sites: list[_Calls]) -> Batch:
        places, alt_is_ancestral, alternatives, *_ = map(list, zip(*sites, strict=True))
        called, alternative = np.zeros((2, len(sites), len(self.groups)), dtype=int)
        highest, outgroup_called, outgroup_alternative, checksums = np.zeros((4, len(sites)), dtype=int)
        alike = defaultdict(list)
        for index, site in enumerate(sites):
            alike[None if site.alleles is None else site.alleles.shape, site.depths is None].append(index)
        for indices in alike.values():
            alleles = self._stack([sites[index] for index in indices])
            is_alternative = alleles == 1 if self._strict else alleles > 0
            per_sample = (is_alternative | (alleles == 0)).sum(axis=0, dtype=np.int16)
            carried = is_alternative.sum(axis=0, dtype=np.int16)
            checksums[indices] = np.einsum("ij,j->i", per_sample + 64 * carried, self._multipliers)
            with_call, carriers = int(np.count_nonzero(per_sample)), int(np.count_nonzero(carried))
            self.missing_calls += per_sample.size - with_call
            self.reference_calls += with_call - carriers
            self.carrier_calls += carriers
            outgroup_called[indices] = per_sample[:, self._outgroup].sum(axis=1)
            outgroup_alternative[indices] = carried[:, self._outgroup].sum(axis=1)
            if self._haploid:
                carried = self._picker.random(carried.shape) * per_sample < carried
                per_sample = np.minimum(per_sample, 1)
            self.ploidies = np.maximum(self.ploidies, per_sample.max(axis=0))
            for own, group in enumerate(self.groups):
                calls = per_sample[:, group], carried[:, group]
                called[indices, own], alternative[indices, own] = self._sum(
                    own, *(self._subsample(self._individuals[own], *calls) if self._individuals else calls)
                )
            highest[indices] = alleles.max(axis=(0, 2), initial=0)
        if self._strict:
            self._check(path, sites, highest, np.array(alternatives))
        flipped, fates = np.array(alt_is_ancestral), np.full(len(sites), Fate.usable)
        if len(self._outgroup):
            flipped = outgroup_alternative > 0
            unknown = (outgroup_called == 0) | (flipped & (outgroup_alternative < outgroup_called))
            fates = np.where(unknown, Fate.unpolarised, Fate.usable)
        derived = np.where(flipped[:, None], called - alternative, alternative)
        return Batch(places, called, derived, fates, checksums)

    def _check(self, path: Path, sites: list[_Calls], highest: np.ndarray, alternatives: np.ndarray) -> None:
        if len(wrong := np.flatnonzero(highest > alternatives)):
            site = sites[wrong[0]]
            raise ValueError(
                f"{place_of(path, *site.place[:2])}: a genotype has allele {highest[wrong[0]]}, "
                f"but ALT lists {site.alternatives}. Mend or remove the record."
            )
        if self._individuals and (most := self.ploidies[self._ingroup].max()) > 2:
            raise ValueError(
                f"{path}: a call has {most} alleles, but --subsample is for diploids. Use --project, or add --haploid."
            )

    def _subsample(
        self, individuals: int, per_sample: np.ndarray, carried: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The calls of so many individuals, drawn anew at each site from those whose call is whole."""
        whole = per_sample == (1 if self._haploid else 2)
        drawn = np.argsort(np.where(whole, self._picker.random(whole.shape), 2), axis=1)[:, :individuals]
        return np.take_along_axis(per_sample * whole, drawn, 1), np.take_along_axis(carried * whole, drawn, 1)

    def _sum(self, population: int, per_sample: np.ndarray, carried: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The called and the alternative alleles at each site. Heterozygotes are noted on the way."""
        called, alternative = per_sample.sum(axis=1), carried.sum(axis=1)
        unlike = 2 * alternative * (called - alternative) / np.maximum(called * (called - 1), 1)
        seen = np.count_nonzero((carried > 0) & (carried < per_sample))
        self.heterozygotes[population] += seen, unlike @ (per_sample > 1).sum(axis=1, dtype=np.int32)
        return called, alternative

    def _stack(self, sites: list[_Calls]) -> np.ndarray:
        """Alleles by (copy, site, sample), since NumPy is slow to sum over a short last axis."""
        if sites[0].alleles is None:
            has_reads = np.array([site.depths for site in sites]) >= max(self._min_depth, 1)
            ploidies = self._likely_ploidies(0)
            return np.where(has_reads & (np.arange(ploidies.max())[:, None, None] < ploidies), 0, _MISSING)
        alleles = np.moveaxis(np.array([site.alleles for site in sites]), 2, 0)[:-1].copy()
        if self._missing_as_ref:
            self._fill_missing(alleles)
        for index, site in enumerate(sites):
            if site.failed is not None:
                self.failed_calls += int((alleles[:, index, site.failed] >= 0).any(axis=0).sum())
                alleles[:, index, site.failed] = -1
        if sites[0].depths is not None:
            depths = np.array([site.depths for site in sites])
            shallow = self._are_shallow(depths) & (alleles >= 0).any(axis=0)
            self.shallow_calls += int(shallow.sum())
            alleles[:, shallow] = -1
        return alleles

    def _are_shallow(self, depths: np.ndarray) -> np.ndarray:
        # An unknown depth is NaN or very negative.
        return (depths >= 0) & (depths < self._min_depth)

    def _likely_ploidies(self, shown: np.ndarray | int) -> np.ndarray:
        """The alleles that each sample would have if it were called: as many as at SNPs, or as it has `shown` here."""
        known = np.maximum(self._of_snps.ploidies, shown)
        return np.where(known > 0, known, known.max() or self._of_snps._usual_ploidy)

    def _fill_missing(self, alleles: np.ndarray) -> None:
        """Give REF to the missing alleles of a stack."""
        incomplete = (alleles == _MISSING).any(axis=0)
        # In `./1` the missing allele is one of the sample's. In `./.` it need not be: haploids are written so too.
        written = (alleles != _NO_ALLELE).sum(axis=0) * (alleles >= 0).any(axis=0)
        ploidies = self._likely_ploidies(written.max(axis=0))
        alleles[incomplete & (alleles < 0) & (np.arange(len(alleles))[:, None, None] < ploidies)] = 0
        self.filled_calls += int(incomplete.sum())


def _least_depths(variant: Variant, keys: list[str]) -> np.ndarray:
    """The reads that each sample has at every base of a block."""
    depths = variant.format("MIN_DP" if "MIN_DP" in keys else "DP")
    if depths is None or depths.dtype.kind not in "if":
        raise ValueError("The depths are not numbers.")
    return depths[:, 0].copy()


def _failed(verdicts: np.ndarray | None) -> np.ndarray | None:
    """Which calls have the name of a filter in FORMAT/FT, if any has."""
    if verdicts is None or verdicts.dtype.kind not in "US":
        return None
    names = verdicts.astype(str).tolist()
    failures = [name for name in set(names) if name.upper() not in ("PASS", ".", "")]
    return np.isin(names, failures) if failures else None
