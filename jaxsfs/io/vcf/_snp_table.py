"""Sites from dadi's table of SNPs, which has the two alleles' counts in each population, and no genotypes.

Its columns are the ingroup's three bases, the outgroup's, Allele1 and its counts, Allele2 and its counts, and then any
that name the site.
"""

import math
import re
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

from .._limits import MAX_ENTRIES
from ._found import Batch, Fate, Found, Sampled, batch_of_counts
from ._length import Extent
from ._populations import choose_among
from ._request import Request
from ._rows import plain_name, read_rows, some_of
from ._sites import PLAIN_SNPS, Dropped, Place
from ._streams import line_batches

_SITES_PER_BATCH, _LINES_ABOVE_HEADER = 4096, 10_000
_SPACED = re.compile(r"\s*[^\s,;]+\s+[^\s,;]")
_COUNT = re.compile(r"[0-9]{1,9}(?:[.,]00?|(?:\.[0-9]+)?[eE]\+?[0-9]{1,2})?")
# dadi's own names are chromosome_position, with any remark after a point.
_PLACE = re.compile(r"(.+)[_:]([0-9]{1,15})(?:[.,]00?|\.\D.*)?")
_BASES = frozenset("ACGT")


class _Site(NamedTuple):
    place: Place
    called: list[int]
    derived: list[int]
    fate: Fate


class SnpTable:
    """Without --population, it takes all the table's populations in their order."""

    def __init__(self, request: Request, found: Found) -> None:
        request.refuse_without_genotypes(f"{request.files[0]} is dadi's table of SNPs")
        unusable = {
            "--ancestral": request.ancestral,
            "--ref-is-ancestral": request.ref_is_ancestral,
            "--regions": request.regions,
            "--callable": request.callable,
            "--class-field": request.class_field,
            "--annotation": request.annotation,
        }
        if given := [flag for flag, value in unusable.items() if value]:
            raise ValueError(f"{request.files[0]} is dadi's table of SNPs, and {given[0]} is for a VCF. Drop it.")
        self._request, self._found = request, found
        self.extent = Extent(request, None, None)
        self._names: list[str] = []

    def read(self, path: Path, file: BinaryIO, report: Callable[[], None], keep: Callable[[Batch], None]) -> None:
        lines = (line for lines, _ in line_batches(path, file) for line in lines)
        rows = (row for row in read_rows(path, lines, _SPACED.match) if not row[1][0].startswith("#"))
        sites = self._sites(path, rows)
        while batch := list(islice(sites, _SITES_PER_BATCH)):
            places, called, derived, fates = map(list, zip(*batch, strict=True))
            keep(batch_of_counts(places, called, derived, fates))
            report()

    def finish(self) -> None:
        found = self._found
        if not found.sites_by_called and found.dropped[Dropped.ancestral_unknown]:
            raise ValueError(
                f"{self._request.files[0]}: no row has an allele as the outgroup's middle base, so derived alleles "
                "cannot be told. Add --fold for a folded spectrum."
            )
        found.populations = [
            Sampled(name, None, called) for name, called in zip(self._names, found.most_called, strict=False)
        ]

    def _sites(self, path: Path, rows: Iterator[tuple[int, list[str]]]) -> Iterator[_Site]:
        header, names = _read_header(path, rows)
        self._names = self._names or choose_among(path, self._request.population or names, names)
        self._request.sizes(len(self._names))
        chosen = [names.index(name) for name in choose_among(path, self._names, names)]
        second, end, width = 3 + len(names), 4 + 2 * len(names), 0
        for number, cells in rows:
            if cells == header:
                continue
            place = f"{path}, line {number}"
            # The columns that name the site need no headings, so the first row may set the width.
            width = width or max(len(header), len(cells))
            if len(cells) != width:
                raise ValueError(
                    f"{place}: the row has {len(cells)} columns but the table has {width}. Each allele needs a count "
                    f"for each of {some_of(names)}, and a name may have no spaces. The file may be cut short."
                )
            first_counts, second_counts = (
                [_count(cell, place) for cell in cells[at : at + len(names)]] for at in (3, second + 1)
            )
            derived = self._derived(cells[1].upper(), cells[2].upper(), cells[second].upper(), place)
            fate = Fate.usable
            if isinstance(derived, Dropped):
                self._found.dropped[derived] += 1
                if derived is Dropped.not_snp:
                    continue
                derived, fate = 1, Fate.unpolarised
            chromosome, offset = _locus(cells[end:])
            # Rows of one name may be different SNPs, so only a row that is alike in every cell is a repeat.
            content = zlib.crc32("\t".join(cells).encode())
            alleles = PLAIN_SNPS.get((cells[2].upper(), cells[second].upper()), 0)
            yield _Site(
                Place(chromosome, offset, mutation=content, alleles=alleles),
                [first_counts[own] + second_counts[own] for own in chosen],
                [(first_counts, second_counts)[derived][own] for own in chosen],
                fate,
            )

    def _derived(self, outgroup: str, first: str, second: str, place: str) -> int | Dropped:
        """Which allele is derived: 0 for the first, or 1."""
        if first.isdecimal() != second.isdecimal():
            raise ValueError(f"{place}: the alleles are {first[:20]!r} and {second[:20]!r}. A column may be missing.")
        if len(first) != 1 or len(second) != 1:
            return Dropped.not_snp
        if self._request.fold:
            return 1
        base = outgroup[len(outgroup) // 2] if len(outgroup) % 2 else "-"
        if base in (first, second) and base not in "-N.?":
            return int(base == first)
        return Dropped.ancestral_mismatch if base in _BASES else Dropped.ancestral_unknown


def _read_header(path: Path, rows: Iterator[tuple[int, list[str]]]) -> tuple[list[str], list[str]]:
    """Its cells, and the populations."""
    for number, cells in islice(rows, _LINES_ABOVE_HEADER):
        plain = [plain_name(cell) for cell in cells]
        if "allele1" in plain and "allele2" in plain:
            second = plain.index("allele2")
            names, again = plain[3:second], plain[second + 1 : 2 * second - 2]
            # The second headings are free, as in dadi, but the same names in another order would swap the counts.
            swapped = any(other in names and other != name for name, other in zip(names, again, strict=False))
            if plain.index("allele1") != 2 or not 0 < len(set(names)) == len(names) == len(again) or swapped:
                raise ValueError(
                    f"{path}, line {number}: the header must be two headings, Allele1, each population once, Allele2, "
                    "and the populations again in the same order."
                )
            return cells, cells[3:second]
    raise ValueError(f"{path}: no header has Allele1 and Allele2. Give only tables of SNPs, or only VCFs.")


def _count(cell: str, place: str) -> int:
    count = float(cell.replace(",", ".")) if _COUNT.fullmatch(cell) else math.nan
    if not count.is_integer() or 2 * count >= MAX_ENTRIES:
        raise ValueError(
            f"{place}: {cell[:40]!r} is not a count of chromosomes. Write a whole number below "
            f"{MAX_ENTRIES // 2:,}, or 0 where there are no calls."
        )
    return int(count)


def _locus(names: list[str]) -> tuple[str, int]:
    """The chromosome and the offset, which is -1 if it is not known. A site with no name has neither."""
    for columns in (2, 1, len(names)):
        if named := _PLACE.fullmatch("_".join(names[:columns])[:1000]):
            return named[1], int(named[2]) - 1
    return names[0] if names else "", -1
