"""Every SNP that was read, held in a temporary file until the input has ended.

Only then is it known which SNPs came twice, how many chromosomes a complete site has, and how to cut the genome into
blocks. A stream such as standard input cannot be read again, but the ledger can.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ._found import Batch, Fate
from ._loci import NO_CHROMOSOME
from ._rows import plain_chromosome
from ._sites import Dropped, place_of, shared_site

SITES_PER_CHUNK, _SITES_PER_PASS, _MOST_PASSES = 1 << 13, 1 << 18, 32
_PLACE = ["chromosome", "offset", "mutation"]
_CONTENT = ["fate", "alleles", "checksum"]
_REMOVED = -1

Sites = np.ndarray
"""Rows of the ledger. `chromosome` and `site_class` are numbers, and `called` and `derived` have a column for each
population. The other fields are those of a `Batch` and its places."""


def _row_type(populations: int) -> np.dtype:
    return np.dtype(
        [
            ("row", "i8"),
            ("file", "i4"),
            ("chromosome", "i4"),
            ("offset", "i8"),
            ("locus", "i8"),
            ("mutation", "u4"),
            ("site_class", "i2"),
            ("fate", "i1"),
            ("alleles", "u1"),
            ("checksum", "u4"),
            ("called", "i4", (populations,)),
            ("derived", "i4", (populations,)),
        ]
    )


class Ledger:
    """Takes batches of SNPs, usable or not, and gives them back as often as asked."""

    def __init__(self, paths: list[Path], scratch: BinaryIO) -> None:
        self._paths = paths
        self._scratch = scratch
        self._type = _row_type(1)
        self._rows = 0
        self._chromosome_numbers: dict[str, int] = {}
        self._class_numbers: dict[str | None, int] = {}
        self.chromosomes: list[str] = []
        self._reached: list[int] = []
        self.in_order = True
        """Whether each chromosome's usable sites came in order of position, and each once."""
        self._file = -1
        self._first_sites: dict[object, int] = {}
        self._changed_rows = np.empty(0, int)
        self._changed_fates = np.empty(0, int)

    @property
    def classes(self) -> list[str | None]:
        return list(self._class_numbers)

    def add(self, file: int, batch: Batch) -> Sites:
        """Keep a batch from the file of this index, and return its usable sites."""
        self._type = _row_type(batch.called.shape[1])
        sites = np.zeros(len(batch.places), self._type)
        chromosomes, offsets, loci, mutations, classes, alleles = zip(*batch.places, strict=True)
        numbers = {name: self._number(name) for name in dict.fromkeys(chromosomes)}
        for name in dict.fromkeys(classes):
            self._class_numbers.setdefault(name, len(self._class_numbers))
        sites["row"] = self._rows + np.arange(len(sites))
        sites["file"] = file
        sites["chromosome"] = [numbers[name] for name in chromosomes]
        sites["site_class"] = [self._class_numbers[name] for name in classes]
        sites["offset"], sites["locus"], sites["mutation"], sites["alleles"] = offsets, loci, mutations, alleles
        sites["fate"], sites["checksum"] = batch.fates, batch.checksums
        sites["called"], sites["derived"] = batch.called, batch.derived
        try:
            self._scratch.write(sites.tobytes())
            self._scratch.flush()
        except OSError as error:
            raise ValueError(f"A temporary file cannot be written ({error}). Set TMPDIR to another folder.") from None
        self._rows += len(sites)

        usable = sites[sites["fate"] == Fate.usable]
        if len(placed := usable[usable["offset"] >= 0]):
            self._check_first_site(placed[0])
            self._follow(placed["chromosome"], placed["offset"])
        return usable

    def settle_repeats(self) -> Counter[Dropped]:
        """Treat the records of one site that came apart as neighbours are treated. Returns the usable ones that go.

        Files that share a site are refused. Ranges would not show that, since files of different classes interleave.
        """
        dropped: Counter[Dropped] = Counter()
        if self.in_order:
            return dropped
        rows, fates = [], []
        for sites in self._in_parts():
            removed, clashes = self._settle(sites, dropped)
            rows += [removed, clashes]
            fates += [np.full(len(removed), _REMOVED), np.full(len(clashes), Fate.multiallelic)]
        order = np.argsort(np.concatenate(rows))
        self._changed_rows = np.concatenate(rows)[order]
        self._changed_fates = np.concatenate(fates)[order]
        return dropped

    def chunks(self) -> Iterator[Sites]:
        """The SNPs in the order read, without their repeats."""
        self._scratch.seek(0)
        while raw := self._scratch.read(SITES_PER_CHUNK * self._type.itemsize):
            sites = np.frombuffer(bytearray(raw), self._type)
            first = sites["row"][0]
            changed = slice(*np.searchsorted(self._changed_rows, [first, first + len(sites)]))
            sites["fate"][self._changed_rows[changed] - first] = self._changed_fates[changed]
            if len(sites := sites[sites["fate"] != _REMOVED]):
                yield sites

    def usable(self, sizes: list[int]) -> Iterator[Sites]:
        """The usable sites with these chromosomes called. One with no place gets a chromosome to itself."""
        nowhere = [self._chromosome_numbers.get(name, -1) for name in NO_CHROMOSOME]
        next_number = len(self.chromosomes)
        for sites in self.chunks():
            sites = sites[(sites["fate"] == Fate.usable) & (sites["called"] >= sizes).all(axis=1)]
            unplaced = np.flatnonzero((sites["offset"] < 0) & np.isin(sites["chromosome"], nowhere))
            sites["chromosome"][unplaced] = next_number + np.arange(len(unplaced))
            next_number += len(unplaced)
            if len(sites):
                yield sites

    def _number(self, name: str) -> int:
        number = self._chromosome_numbers.setdefault(plain_chromosome(name), len(self.chromosomes))
        if number == len(self.chromosomes):
            self.chromosomes.append(name)
            self._reached.append(-1)
        return number

    def _check_first_site(self, site: np.void) -> None:
        """A pattern such as *.vcf* easily takes in a file twice, which need not be read to its end."""
        if site["file"] != self._file:
            self._file = int(site["file"])
            earlier = self._first_sites.setdefault(site[_PLACE].item(), self._file)
            if earlier != self._file:
                raise self._overlap(site, earlier)

    def _follow(self, chromosomes: np.ndarray, offsets: np.ndarray) -> None:
        """Note whether each chromosome's sites still come in order, a run of one chromosome at a time."""
        if not self.in_order:
            return
        turns = np.diff(chromosomes) != 0
        self.in_order = bool((turns | (np.diff(offsets) > 0)).all())
        firsts, lasts = np.r_[True, turns], np.r_[turns, True]
        for chromosome, first, last in np.column_stack([chromosomes[firsts], offsets[firsts], offsets[lasts]]).tolist():
            self.in_order &= first > self._reached[chromosome]
            self._reached[chromosome] = last

    def _in_parts(self) -> Iterator[Sites]:
        """The SNPs that have a position, in a few parts, to spare memory. Those of one place fall in the same part."""
        parts = min(self._rows // _SITES_PER_PASS + 1, _MOST_PASSES) | 1
        for part in range(parts):
            found = []
            for sites in self.chunks():
                in_part = (sites["offset"] + sites["chromosome"]) % parts == part
                found.append(sites[in_part & (sites["offset"] >= 0)])
            yield np.concatenate(found)

    def _settle(self, sites: Sites, dropped: Counter[Dropped]) -> tuple[np.ndarray, np.ndarray]:
        """The rows that add nothing to their place, and the usable rows that clash with another of theirs."""
        sites = sites[np.lexsort([sites[name] for name in reversed([*_PLACE, *_CONTENT, "row"])])]
        usable = sites[sites["fate"] == Fate.usable]
        shared = _as_before(usable, _PLACE) & ~_as_before(usable, ["file"])
        if shared.any():
            at = int(shared.argmax())
            earlier, later = np.sort(usable[at - 1 : at + 1], order="file")
            raise self._overlap(later, earlier["file"])

        is_repeat = _as_before(sites, _PLACE + _CONTENT)
        dropped[Dropped.repeated] += int(np.count_nonzero(is_repeat & (sites["fate"] == Fate.usable)))

        distinct = sites[~is_repeat & (sites["fate"] != Fate.filtered)]
        is_usable = distinct["fate"] == Fate.usable
        same_place = _as_before(distinct, _PLACE)
        place = np.cumsum(~same_place) - 1
        other_alleles = np.bincount(place, same_place & ~_as_before(distinct, ["alleles"]))[place] > 0
        derived = distinct["derived"].sum(axis=1)
        varies = (derived > 0) & (derived < distinct["called"].sum(axis=1))
        not_carried = other_alleles & ~varies & (np.bincount(place, varies)[place] == 1)
        clashes = is_usable & ~not_carried & (np.bincount(place, ~not_carried)[place] > 1)
        dropped[Dropped.not_carried] += int(np.count_nonzero(not_carried & is_usable))
        dropped[Dropped.multiallelic] += int(np.count_nonzero(clashes & other_alleles))
        dropped[Dropped.conflicting] += int(np.count_nonzero(clashes & ~other_alleles))
        return np.r_[sites["row"][is_repeat], distinct["row"][not_carried]], distinct["row"][clashes]

    def _overlap(self, site: np.void, earlier: int) -> ValueError:
        place = place_of(self._paths[site["file"]], self.chromosomes[site["chromosome"]], int(site["offset"]))
        return shared_site(place, self._paths[earlier])


def _as_before(sites: Sites, fields: list[str]) -> np.ndarray:
    """Whether each site agrees in these fields with the one before it."""
    same = np.zeros(len(sites), bool)
    same[1:] = sites[fields][1:] == sites[fields][:-1]
    return same
