"""Records that give no SNP to the spectrum, but bear on its length: invariant sites, and SNPs that were dropped."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ._found import AlleleCounter, Batch, Fate
from ._htslib import Variant
from ._length import Extent
from ._regions import FARTHEST
from ._sites import PLAIN_SNPS, Classify, Dropped, Place, Site, alleles_of, has_failed, place_of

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
        self._chromosome, self._start, self._reached = "", 0, 0

    def note(self, reason: Dropped, chromosome: str, offset: int, variant: Variant) -> None:
        # A block that starts outside the regions may reach into them.
        if reason is Dropped.outside_regions and not variant.INFO.get("END"):
            return
        kind = alleles_of(variant) if reason is not Dropped.invariant else reason
        if kind is Dropped.invariant:
            if not self._classify:
                self._note_invariant(chromosome, offset, variant)
        elif not isinstance(kind, Dropped) and reason in _FATES:
            self._note_snp(_FATES[reason], chromosome, offset, variant, PLAIN_SNPS.get(kind or ("", ""), 0))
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

    def _note_invariant(self, chromosome: str, offset: int, variant: Variant) -> None:
        fate = Fate.invariant_filtered if has_failed(variant) else Fate.invariant
        for site_class, bases in self._extent.bases(chromosome, *self._span(chromosome, offset, variant)).items():
            place = Place(chromosome, offset, offset, site_class=site_class)
            if bases and (calls := self._calls(Site(place, variant, variant.FORMAT, False))):
                self._invariant.append((calls, fate, bases))

    def _note_snp(self, fate: Fate, chromosome: str, offset: int, variant: Variant, alleles: int) -> None:
        if self._classify:
            site_class = self._classify(chromosome, offset, variant)
            classes: list[str | None] = [site_class] if site_class else []
        else:
            classes = [name for name, bases in self._extent.bases(chromosome, offset, offset + 1).items() if bases]
        for site_class in classes:
            place = Place(chromosome, offset, offset, site_class=site_class, alleles=alleles)
            if calls := self._calls(Site(place, variant, variant.FORMAT, False)):
                self._snps.append((calls, fate))

    def _calls(self, site: Site) -> Any:
        """A record that is dropped anyway is no reason to refuse the file."""
        try:
            return self._counter.extract(self._path, site) if self._counter.can_count(site.keys) else None
        except ValueError:
            return None

    def _span(self, chromosome: str, offset: int, variant: Variant) -> tuple[int, int]:
        """The bases of an invariant record that the one before it did not cover."""
        written = variant.INFO.get("END")
        if written in (None, "."):
            end = offset + (variant.REF[:1].upper() != "N")
        elif str(written).isdecimal() and len(str(written)) < 20 and offset < int(written) < FARTHEST:
            end = int(written)
        else:
            self._extent.fault = self._extent.fault or (
                f"{place_of(self._path, chromosome, offset)}: END is {str(written)[:40]!r}, so the VCF gives "
                "no length. Make it the position of the block's last base, or remove the record."
            )
            return offset, offset
        follows = chromosome == self._chromosome and self._start <= offset <= self._reached
        start = min(self._reached, end) if follows else offset
        self._extent.with_invariant.add(chromosome)
        self._extent.invariant += end - start
        self._extent.adjoining += max(end - start - (not follows), 0)
        self._chromosome, self._start, self._reached = chromosome, offset, max(end, self._reached * follows)
        return start, end
