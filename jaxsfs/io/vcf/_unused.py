"""Records that give no SNP to the spectrum, but bear on its length: invariant sites, and SNPs that were dropped."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ._coverage import Coverage
from ._found import AlleleCounter, Batch, Fate
from ._htslib import Variant
from ._length import Extent
from ._loci import NO_LOCUS
from ._regions import FARTHEST
from ._sites import PLAIN_SNPS, Classify, Dropped, Place, Site, alleles_of, has_failed, place_of, shared_site

_FATES = {
    Dropped.failed_filter: Fate.filtered,
    Dropped.no_genotypes: Fate.filtered,
    Dropped.multiallelic: Fate.multiallelic,
    Dropped.conflicting: Fate.multiallelic,
    Dropped.not_in_fasta: Fate.unpolarised,
    Dropped.ancestral_unknown: Fate.unpolarised,
    Dropped.ancestral_mismatch: Fate.unpolarised,
}


class Unused:
    """Counts their calls, with a counter of its own. Invariant sites go to the extent, and SNPs to `keep`."""

    def __init__(
        self,
        path: Path,
        counter: AlleleCounter,
        extent: Extent,
        classify: Classify | None,
        keep: Callable[[Batch], None],
    ) -> None:
        """`classify` gives classes from an INFO field, which invariant sites lack."""
        self._path, self._counter, self._extent, self._classify = path, counter, extent, classify
        self._invariant: list[tuple[Any, Fate, int]] = []
        self._snps: list[tuple[Any, Fate]] = []
        self._keep = keep
        self._earlier = list(extent.coverage)
        self._coverage = Coverage(path)
        extent.coverage.append(self._coverage)

    def note(self, reason: Dropped, chromosome: str, offset: int, variant: Variant) -> None:
        if reason is Dropped.invariant:
            self.note_invariant(chromosome, variant)
            return
        # A block that starts outside the regions may reach into them.
        if reason is Dropped.outside_regions and not variant.INFO.get("END"):
            return
        kind = alleles_of(variant)
        if kind is Dropped.invariant:
            self.note_invariant(chromosome, variant)
        elif not isinstance(kind, Dropped) and reason in _FATES:
            self._note_snp(_FATES[reason], chromosome, offset, variant, PLAIN_SNPS.get(kind or ("", ""), 0))
            self._flush_if_full()

    def note_flank(self, chromosome: str, variant: Variant) -> None:
        """Note a base that pads a SNP. It counts among all the sites, but must not make a file seem to have them."""
        if self._extent.has_runs_of_invariant_sites:
            self.note_invariant(chromosome, variant, shared=True)

    def note_invariant(self, chromosome: str, variant: Variant, shared: bool = False) -> None:
        """Note the bases of a record with no ALT that no other has covered. If `shared`, another file may have."""
        offset = variant.start
        end = self._end(chromosome, offset, variant)
        # An INFO field gives no class to the sites that do not vary, so its classes have no lengths.
        if self._classify:
            return
        self._extent.with_invariant.add(chromosome)
        if end == offset or end <= 0:
            return
        for earlier in self._earlier:
            if (again := earlier.first_shared(chromosome, offset, end)) is not None:
                if shared:
                    return
                raise shared_site(place_of(self._path, chromosome, again), earlier.path)
        fate = Fate.invariant_filtered if has_failed(variant) else Fate.invariant
        keys = variant.FORMAT
        # freebayes gives its blocks no genotypes, but a sample with reads there has REF.
        can_count = self._counter.can_count(keys) or "DP" in keys or "MIN_DP" in keys
        for stretch in self._coverage.add(chromosome, offset, end):
            for site_class, bases in self._extent.bases(chromosome, *stretch).items():
                site = Site(Place(chromosome, offset, NO_LOCUS, 0, site_class), variant, keys, False)
                if bases and can_count and (calls := self._calls(site)):
                    self._invariant.append((calls, fate, bases))
        self._flush_if_full()

    def _flush_if_full(self) -> None:
        if len(self._invariant) + len(self._snps) >= self._counter.batch_size:
            self.flush()

    def flush(self) -> None:
        if self._invariant:
            calls, fates, spans = zip(*self._invariant, strict=True)
            batch = self._counter.count(self._path, list(calls))
            classes = [place.site_class for place in batch.places]
            self._extent.add(classes, np.array(fates), batch.called, batch.derived, np.array(spans, float))
            self._invariant.clear()
        if self._snps:
            calls, fates = zip(*self._snps, strict=True)
            self._keep(self._counter.count(self._path, list(calls))._replace(fates=np.array(fates)))
            self._snps.clear()

    def _note_snp(self, fate: Fate, chromosome: str, offset: int, variant: Variant, alleles: int) -> None:
        if self._classify:
            site_class = self._classify(chromosome, offset, variant)
            classes: list[str | None] = [site_class] if site_class else []
        else:
            classes = [name for name, bases in self._extent.bases(chromosome, offset, offset + 1).items() if bases]
        for site_class in classes:
            place = Place(chromosome, offset, site_class=site_class, alleles=alleles)
            keys = variant.FORMAT
            if self._counter.can_count(keys) and (calls := self._calls(Site(place, variant, keys, False))):
                self._snps.append((calls, fate))

    def _calls(self, site: Site) -> Any:
        """A record that is dropped anyway is no reason to refuse the file."""
        try:
            return self._counter.extract(self._path, site)
        except ValueError:
            return None

    def _end(self, chromosome: str, offset: int, variant: Variant) -> int:
        """The offset just past the bases of an invariant record."""
        written = variant.INFO.get("END")
        if written in (None, "."):
            return offset + (variant.REF[:1].upper() != "N")
        if str(written).isdecimal() and len(str(written)) < 20 and offset < int(written) < FARTHEST:
            return int(written)
        self._extent.fault = self._extent.fault or (
            f"{place_of(self._path, chromosome, offset)}: END is {str(written)[:40]!r}, so the VCF gives "
            "no length. Make it the position of the block's last base, or remove the record."
        )
        return offset
