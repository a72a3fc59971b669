"""Every SNP that was read, held in a temporary file until the input has ended.

Only then is it known which SNPs came twice, how many chromosomes a complete site has, and how to cut the genome into
blocks. A stream such as standard input cannot be read again, but the ledger can. A SNP takes 44 bytes there, and 12
more for each population.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ._records import NO_CHROMOSOME, Dropped, Fate, SiteBatch, place_of, shared_site
from ._rows import plain_chromosome
from ._streams import no_temporary_file

SITES_PER_CHUNK = 2**13
# A search for repeats holds about so many sites in memory. It reads the ledger once for each part, up to a limit.
_SITES_PER_PASS = 2**18
_MOST_PASSES = 32

# Two rows are of one site if they agree in the first of these fields, and are repeats if they agree in the rest too.
_PLACE = ["chromosome", "offset", "mutation"]
_CONTENT = ["fate", "alleles", "checksum"]
# The fate of a row that is no longer given back.
_REMOVED = -1

LedgerRows = np.ndarray
"""A structured array with a row for each site.

`row` is its index in the ledger, and `file` that of its file. `chromosome` and `site_class` are indices into the
ledger's lists of names. The other fields are those of a `SiteBatch` and its places.
"""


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
            ("heterozygous", "i4", (populations,)),
        ]
    )


def of_populations(sites: LedgerRows, numbers: Sequence[int], sizes: Sequence[int]) -> LedgerRows:
    """The sites that have these chromosomes called in the populations of these numbers, with only their counts."""
    sites = sites[(sites["called"][:, numbers] >= sizes).all(axis=1)]
    rows = np.empty(len(sites), _row_type(len(numbers)))
    for name in rows.dtype.names or ():
        rows[name] = sites[name] if sites[name].ndim == 1 else sites[name][:, numbers]
    return rows


def is_segregating(sites: LedgerRows) -> np.ndarray:
    """Whether each site has both alleles, among all the populations together."""
    derived = sites["derived"].sum(axis=1)
    return (derived > 0) & (derived < sites["called"].sum(axis=1))


class Ledger:
    """Takes batches of SNPs, usable or not, and gives them back as often as asked.

    Attributes:
        chromosomes: the name of each chromosome, as it was first spelt.
        in_order: whether each chromosome's usable sites came in order of position, and each once.
    """

    def __init__(self, paths: list[Path], scratch: BinaryIO) -> None:
        self._paths = paths
        self._scratch = scratch
        self._type = _row_type(1)
        self._rows = 0
        self._class_numbers: dict[str | None, int] = {}
        self._chromosome_numbers: dict[str, int] = {}
        self.chromosomes: list[str] = []

        self.in_order = True
        self._last_offsets: list[int] = []
        """The offset of the latest usable site on each chromosome."""
        self._latest_file = -1
        self._files_by_first_site: dict[object, int] = {}
        # The rows to which `settle_repeats` has given another fate, ascending, and those fates.
        self._changed_rows = np.empty(0, int)
        self._changed_fates = np.empty(0, int)

    def __len__(self) -> int:
        return self._rows

    @property
    def classes(self) -> list[str | None]:
        """The name of each class of sites."""
        return list(self._class_numbers)

    def add(self, file: int, batch: SiteBatch) -> LedgerRows:
        """Keep a batch from the file of this index, and return its usable sites."""
        sites = self._as_rows(file, batch)
        try:
            self._scratch.write(sites.tobytes())
            self._scratch.flush()
        except OSError as error:
            raise no_temporary_file(error) from None
        self._rows += len(sites)

        usable = sites[sites["fate"] == Fate.usable]
        placed = usable[usable["offset"] >= 0]
        if len(placed):
            self._refuse_file_given_twice(placed[0])
            self._check_order(placed["chromosome"], placed["offset"])
        return usable

    def chunks(self) -> Iterator[LedgerRows]:
        """The SNPs in the order read, without their repeats."""
        for sites in self._stored_chunks():
            sites = sites[sites["fate"] != _REMOVED]
            if len(sites):
                yield sites

    def rewrite(self, change: Callable[[LedgerRows], None]) -> None:
        """Have a function change the SNPs in place, a chunk at a time, and keep them so."""
        for sites in self._stored_chunks():
            is_present = sites["fate"] != _REMOVED
            present = sites[is_present]
            if len(present):
                change(present)
            sites[is_present] = present
            self._scratch.seek(int(sites["row"][0]) * self._type.itemsize)
            self._scratch.write(sites.tobytes())
        # The fates that `settle_repeats` gave are now in the file.
        self._changed_rows = self._changed_fates = np.empty(0, int)

    def _stored_chunks(self) -> Iterator[LedgerRows]:
        self._scratch.seek(0)
        while raw := self._scratch.read(SITES_PER_CHUNK * self._type.itemsize):
            sites = np.frombuffer(bytearray(raw), self._type)
            first_row = sites["row"][0]
            start, stop = np.searchsorted(self._changed_rows, [first_row, first_row + len(sites)])
            sites["fate"][self._changed_rows[start:stop] - first_row] = self._changed_fates[start:stop]
            yield sites

    def usable(self, sizes: list[int]) -> Iterator[LedgerRows]:
        """The usable sites with these chromosomes called.

        A site with no place gets a chromosome to itself, which is numbered after the named ones.
        """
        unnamed = [self._chromosome_numbers.get(name, -1) for name in NO_CHROMOSOME]
        next_number = len(self.chromosomes)
        for sites in self.chunks():
            has_enough = (sites["called"] >= sizes).all(axis=1)
            sites = sites[(sites["fate"] == Fate.usable) & has_enough]
            unplaced = np.flatnonzero((sites["offset"] < 0) & np.isin(sites["chromosome"], unnamed))
            sites["chromosome"][unplaced] = next_number + np.arange(len(unplaced))
            next_number += len(unplaced)
            if len(sites):
                yield sites

    def _as_rows(self, file: int, batch: SiteBatch) -> LedgerRows:
        chromosomes, offsets, loci, mutations, classes, alleles = zip(*batch.places, strict=True)
        chromosome_numbers = {name: self._number_chromosome(name) for name in dict.fromkeys(chromosomes)}
        for name in dict.fromkeys(classes):
            self._class_numbers.setdefault(name, len(self._class_numbers))

        self._type = _row_type(populations=batch.called.shape[1])
        sites = np.zeros(len(batch.places), self._type)
        sites["row"] = self._rows + np.arange(len(sites))
        sites["file"] = file
        sites["chromosome"] = [chromosome_numbers[name] for name in chromosomes]
        sites["offset"] = offsets
        sites["locus"] = loci
        sites["mutation"] = mutations
        sites["site_class"] = [self._class_numbers[name] for name in classes]
        sites["fate"] = batch.fates
        sites["alleles"] = alleles
        sites["checksum"] = batch.checksums
        sites["called"] = batch.called
        sites["derived"] = batch.derived
        sites["heterozygous"] = batch.heterozygous
        return sites

    def _number_chromosome(self, name: str) -> int:
        key = plain_chromosome(name)
        if key not in self._chromosome_numbers:
            self._chromosome_numbers[key] = len(self.chromosomes)
            self.chromosomes.append(name)
            self._last_offsets.append(-1)
        return self._chromosome_numbers[key]

    def _refuse_file_given_twice(self, site: np.void) -> None:
        """Refuse at once a file that starts with the same site as an earlier one, as a pattern like *.vcf* can give."""
        file = int(site["file"])
        if file == self._latest_file:
            return
        self._latest_file = file
        earlier = self._files_by_first_site.setdefault(site[_PLACE].item(), file)
        if earlier != file:
            raise self._overlap(site, earlier)

    def _check_order(self, chromosomes: np.ndarray, offsets: np.ndarray) -> None:
        """Note whether each chromosome's sites still come in order, a run of one chromosome at a time."""
        if not self.in_order:
            return
        changes_chromosome = np.diff(chromosomes) != 0
        if not (changes_chromosome | (np.diff(offsets) > 0)).all():
            self.in_order = False
            return
        starts_run = np.r_[True, changes_chromosome]
        ends_run = np.r_[changes_chromosome, True]
        runs = np.column_stack([chromosomes[starts_run], offsets[starts_run], offsets[ends_run]])
        for chromosome, first, last in runs.tolist():
            if first <= self._last_offsets[chromosome]:
                self.in_order = False
            self._last_offsets[chromosome] = last

    def settle_repeats(self) -> Counter[Dropped]:
        """Treat the records of one site that came apart as the sieve treats neighbours. Returns the usable sites lost.

        Files that share a site are refused. Ranges would not show that, since files of different classes interleave.
        """
        dropped: Counter[Dropped] = Counter()
        if self.in_order:
            return dropped
        changed_rows = []
        changed_fates = []
        for sites in self._in_parts():
            # lexsort takes its first key last.
            keys = [*_PLACE, *_CONTENT, "row"]
            sites = sites[np.lexsort([sites[key] for key in reversed(keys)])]
            self._refuse_shared_sites(sites[sites["fate"] == Fate.usable])
            removed, clashing = _settle(sites, dropped)
            changed_rows += [removed, clashing]
            changed_fates += [np.full(len(removed), _REMOVED), np.full(len(clashing), Fate.multiallelic)]
        rows = np.concatenate(changed_rows)
        order = np.argsort(rows)
        self._changed_rows = rows[order]
        self._changed_fates = np.concatenate(changed_fates)[order]
        return dropped

    def _in_parts(self) -> Iterator[LedgerRows]:
        """The SNPs that have a position, in a few parts, to spare memory. Those of one place fall in the same part."""
        parts = min(self._rows // _SITES_PER_PASS + 1, _MOST_PASSES)
        # An odd number shares out even positions that are all multiples of a power of two.
        if parts % 2 == 0:
            parts += 1
        for part in range(parts):
            chunks = []
            for sites in self.chunks():
                is_in_part = (sites["offset"] + sites["chromosome"]) % parts == part
                chunks.append(sites[is_in_part & (sites["offset"] >= 0)])
            yield np.concatenate(chunks)

    def _refuse_shared_sites(self, usable: LedgerRows) -> None:
        """Refuse two files that have one place, among rows that are sorted by place."""
        is_shared = _matches_previous(usable, _PLACE) & ~_matches_previous(usable, ["file"])
        if is_shared.any():
            second = int(is_shared.argmax())
            earlier, later = np.sort(usable[second - 1 : second + 1], order="file")
            raise self._overlap(later, earlier["file"])

    def _overlap(self, site: np.void, earlier_file: int) -> ValueError:
        place = place_of(self._paths[site["file"]], self.chromosomes[site["chromosome"]], int(site["offset"]))
        return shared_site(place, self._paths[earlier_file])


def _settle(sites: LedgerRows, dropped: Counter[Dropped]) -> tuple[np.ndarray, np.ndarray]:
    """The rows that add nothing to their place, and the usable rows that clash with another of their place.

    The sites are sorted by place and then by content. Usable ones that go are counted in `dropped`.
    """
    is_repeat = _matches_previous(sites, _PLACE + _CONTENT)
    dropped[Dropped.repeated] += int(np.count_nonzero(is_repeat & (sites["fate"] == Fate.usable)))

    distinct = sites[~is_repeat & (sites["fate"] != Fate.filtered)]
    is_usable = distinct["fate"] == Fate.usable
    shares_place = _matches_previous(distinct, _PLACE)
    place_numbers = np.cumsum(~shares_place) - 1

    def count_at_place(is_counted: np.ndarray) -> np.ndarray:
        """For each row, how many rows of its place are counted."""
        return np.bincount(place_numbers, weights=is_counted)[place_numbers]

    # Of records with different alleles, if only one varies among the samples then it alone is the site.
    has_other_alleles = count_at_place(shares_place & ~_matches_previous(distinct, ["alleles"])) > 0
    varies = is_segregating(distinct)
    is_not_carried = has_other_alleles & ~varies & (count_at_place(varies) == 1)
    clashes = is_usable & ~is_not_carried & (count_at_place(~is_not_carried) > 1)

    dropped[Dropped.not_carried] += int(np.count_nonzero(is_not_carried & is_usable))
    dropped[Dropped.multiallelic] += int(np.count_nonzero(clashes & has_other_alleles))
    dropped[Dropped.conflicting] += int(np.count_nonzero(clashes & ~has_other_alleles))
    removed = np.concatenate([sites["row"][is_repeat], distinct["row"][is_not_carried]])
    return removed, distinct["row"][clashes]


def _matches_previous(sites: LedgerRows, fields: list[str]) -> np.ndarray:
    """Whether each site agrees in these fields with the one before it."""
    matches = np.zeros(len(sites), bool)
    matches[1:] = sites[fields][1:] == sites[fields][:-1]
    return matches
