"""Records that give no SNP to the spectrum, but bear on its length: invariant sites, and SNPs that were dropped.

An invariant record is one base, or with END a block of them, as in a gVCF. Its calls are counted like a SNP's, since a
site belongs in the length only if it has as many chromosomes called as the spectrum takes.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ._length import Extent
from ._records import (
    PLAIN_SNPS,
    AlleleCounter,
    Classify,
    Dropped,
    Fate,
    Place,
    Site,
    SiteBatch,
    Variant,
    alleles_of,
    has_failed,
    place_of,
    shared_site,
)
from ._regions import FARTHEST, Coverage

# The reasons for dropping a SNP that take a share of the length with it.
_FATES = {
    Dropped.failed_filter: Fate.filtered,
    Dropped.no_genotypes: Fate.filtered,
    Dropped.multiallelic: Fate.multiallelic,
    Dropped.conflicting: Fate.multiallelic,
    Dropped.not_in_fasta: Fate.unpolarised,
    Dropped.ancestral_unknown: Fate.unpolarised,
    Dropped.ancestral_mismatch: Fate.unpolarised,
}
_MOST_DIGITS_OF_END = 19


class UnusedRecords:
    """Counts the calls of one file's unused records. Invariant sites go to the `extent`, and SNPs to `keep`."""

    def __init__(
        self,
        path: Path,
        counter: AlleleCounter,
        extent: Extent,
        classify: Classify | None,
        keep: Callable[[SiteBatch], None],
    ) -> None:
        """`classify` gives classes from an INFO field, which invariant sites lack."""
        self._path = path
        self._counter = counter
        self._extent = extent
        self._classify = classify
        self._keep = keep
        # What waits to be counted: each record's calls and fate, and for invariant ones their number of bases.
        self._invariant: list[tuple[Any, Fate, int]] = []
        self._snps: list[tuple[Any, Fate]] = []
        self._earlier_files = list(extent.coverage)
        self._coverage = Coverage(path)
        extent.coverage.append(self._coverage)

    def note(self, reason: Dropped, chromosome: str, offset: int, variant: Variant) -> None:
        """Note a record that was dropped for this reason."""
        if reason is Dropped.invariant:
            self.note_invariant(chromosome, variant)
            return
        # A block that starts outside the regions may reach into them.
        if reason is Dropped.outside_regions and not variant.INFO.get("END"):
            return
        alleles = alleles_of(variant)
        if alleles is Dropped.invariant:
            self.note_invariant(chromosome, variant)
        elif not isinstance(alleles, Dropped) and reason in _FATES:
            number = 0 if alleles is None else PLAIN_SNPS.get(alleles, 0)
            self._note_snp(_FATES[reason], Place(chromosome, offset, alleles=number), variant)

    def note_flank(self, chromosome: str, variant: Variant) -> None:
        """Note a base that pads a SNP. It counts among all the sites, but must not make a file seem to have them."""
        if self._extent.has_runs_of_invariant_sites:
            self.note_invariant(chromosome, variant, may_be_shared=True)

    def note_invariant(self, chromosome: str, variant: Variant, may_be_shared: bool = False) -> None:
        """Note the bases of a record with no ALT that no other has covered.

        If an earlier file has any of them, that is refused, unless they `may_be_shared`.
        """
        offset = variant.start
        end = self._end(chromosome, offset, variant)
        # An INFO field gives no class to the sites that do not vary, so its classes have no lengths.
        if self._classify:
            return
        self._extent.with_invariant.add(chromosome)
        if end == offset or end <= 0:
            return
        for earlier in self._earlier_files:
            shared = earlier.first_shared(chromosome, offset, end)
            if shared is None:
                continue
            if may_be_shared:
                return
            raise shared_site(place_of(self._path, chromosome, shared), earlier.path)

        fate = Fate.invariant_filtered if has_failed(variant) else Fate.invariant
        keys = variant.FORMAT
        # freebayes gives its blocks no genotypes, but a sample with reads there has REF.
        can_count = self._counter.can_count(keys) or "DP" in keys or "MIN_DP" in keys
        for new_start, new_end in self._coverage.add(chromosome, offset, end):
            for site_class, bases in self._extent.bases(chromosome, new_start, new_end).items():
                if not bases or not can_count:
                    continue
                calls = self._calls(Place(chromosome, offset, site_class=site_class), variant, keys)
                if calls:
                    self._invariant.append((calls, fate, bases))
        self._flush_if_full()

    def flush(self) -> None:
        """Count the records that are waiting."""
        if self._invariant:
            calls, fates, spans = zip(*self._invariant, strict=True)
            batch = self._counter.count(self._path, list(calls))
            classes = [place.site_class for place in batch.places]
            self._extent.add(classes, np.array(fates), batch.called, batch.derived, spans=np.array(spans, float))
            self._invariant.clear()
        if self._snps:
            calls, fates = zip(*self._snps, strict=True)
            batch = self._counter.count(self._path, list(calls))
            self._keep(batch._replace(fates=np.array(fates)))
            self._snps.clear()

    def _flush_if_full(self) -> None:
        if len(self._invariant) + len(self._snps) >= self._counter.batch_size:
            self.flush()

    def _note_snp(self, fate: Fate, place: Place, variant: Variant) -> None:
        keys = variant.FORMAT
        for site_class in self._classes_of(place, variant):
            if not self._counter.can_count(keys):
                break
            calls = self._calls(place._replace(site_class=site_class), variant, keys)
            if calls:
                self._snps.append((calls, fate))
        self._flush_if_full()

    def _classes_of(self, place: Place, variant: Variant) -> list[str | None]:
        """The class of a dropped SNP as a list, which is empty if it belongs in no spectrum."""
        if self._classify:
            site_class = self._classify(place.chromosome, place.offset, variant)
            return [site_class] if site_class else []
        bases_by_class = self._extent.bases(place.chromosome, place.offset, place.offset + 1)
        return [name for name, bases in bases_by_class.items() if bases]

    def _calls(self, place: Place, variant: Variant, keys: list[str]) -> Any:
        """A record's calls, or None if they cannot be read. Being dropped anyway, it is no cause to refuse the file."""
        try:
            return self._counter.extract(self._path, Site(place, variant, keys, False))
        except ValueError:
            return None

    def _end(self, chromosome: str, offset: int, variant: Variant) -> int:
        """The offset just past the bases of an invariant record."""
        written = variant.INFO.get("END")
        if written in (None, "."):
            # An N is a gap in the assembly, where no SNP could have been called.
            is_gap = variant.REF[:1].upper() == "N"
            return offset if is_gap else offset + 1
        text = str(written)
        if text.isdecimal() and len(text) <= _MOST_DIGITS_OF_END and offset < int(text) < FARTHEST:
            return int(text)
        if not self._extent.fault:
            self._extent.fault = (
                f"{place_of(self._path, chromosome, offset)}: END is {text[:40]!r}, so the VCF gives "
                "no length. Make it the position of the block's last base, or remove the record."
            )
        return offset
