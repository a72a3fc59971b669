"""Sites from dadi's table of SNPs, which has the two alleles' counts in each population, and no genotypes.

    Ingroup  Outgroup  Allele1  YRI  CEU  Allele2  YRI  CEU  Gene   Position
    ACG      ATG       C        29   24   T        1    0    abcb1  289

The first two columns are the site between its neighbouring bases, so the outgroup's middle base is the ancestral
allele. Any columns after the counts name the site.
"""

import re
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from .._printable import some_of
from .._refusal import MAX_ENTRIES
from ._length import Extent
from ._populations import choose_among
from ._records import (
    BASES,
    PLAIN_SNPS,
    Alleles,
    CountedSite,
    Dropped,
    Fate,
    Inventory,
    Place,
    SampledPopulation,
    SiteBatch,
    batch_of_counts,
)
from ._request import VcfRequest
from ._rows import NumberedRows, plain_name, read_rows
from ._streams import stream_lines

_OUTGROUP_COLUMN = 1
_FIRST_ALLELE_COLUMN = 2
_SITES_PER_BATCH = 4096
_MOST_LINES_ABOVE_HEADER = 10_000
_LONGEST_NAME = 1000
_SPACED = re.compile(r"\s*[^\s,;]+\s+[^\s,;]")
# A spreadsheet may write 12 as 12.0 or 12,00, and R as 1.2e+01.
_COUNT = re.compile(r"[0-9]{1,9}(?:[.,]00?|(?:\.[0-9]+)?[eE]\+?[0-9]{1,2})?")
# dadi's own names are chromosome_position, with any remark after a point.
_SITE_NAME = re.compile(r"(?P<chromosome>.+)[_:](?P<position>[0-9]{1,15})(?:[.,]00?|\.\D.*)?")


class SnpTableReader:
    """Reads tables as `VcfReader` reads VCFs. Without --population, it takes all the first one's, in their order."""

    def __init__(self, request: VcfRequest, inventory: Inventory) -> None:
        what = f"{request.files[0]} is dadi's table of SNPs"
        request.refuse_without_genotypes(what)
        for_a_vcf = {
            "--ancestral": request.ancestral,
            "--ref-is-ancestral": request.ref_is_ancestral,
            "--regions": request.regions,
            "--callable": request.callable,
            "--class-field": request.class_field,
            "--annotation": request.annotation,
        }
        for flag, value in for_a_vcf.items():
            if value:
                raise ValueError(f"{what}, and {flag} is for a VCF. Drop it.")
        self._request = request
        self._inventory = inventory
        self._names: list[str] = []
        self.extent = Extent(request, regions=None, annotation=None)

    def read(self, path: Path, file: BinaryIO, report: Callable[[], None], keep: Callable[[SiteBatch], None]) -> None:
        rows = read_rows(path, stream_lines(path, file), is_spaced=_SPACED.match)
        without_comments = ((number, cells) for number, cells in rows if not cells[0].startswith("#"))
        sites = self._sites(path, without_comments)
        while several := list(islice(sites, _SITES_PER_BATCH)):
            keep(batch_of_counts(several))
            report()

    def finish(self) -> None:
        inventory = self._inventory
        if not inventory.sites_by_called and inventory.dropped[Dropped.ancestral_unknown]:
            raise ValueError(
                f"{self._request.files[0]}: no row has an allele as the outgroup's middle base, so derived alleles "
                "cannot be told. Add --fold for a folded spectrum."
            )
        for name, chromosomes in zip(self._names, inventory.most_called, strict=False):
            inventory.populations.append(SampledPopulation(name, None, chromosomes))

    def _sites(self, path: Path, rows: NumberedRows) -> Iterator[CountedSite]:
        header, names = _read_header(path, rows)
        if not self._names:
            self._names = choose_among(path, self._request.population or names, names)
        self._request.check_populations(len(self._names))
        chosen = [names.index(name) for name in choose_among(path, self._names, names)]

        width = 0
        for number, cells in rows:
            # Tables that were joined repeat their header.
            if cells == header:
                continue
            line = f"{path}, line {number}"
            # The columns that name the site need no headings, so the first row may set the width.
            width = width or max(len(header), len(cells))
            if len(cells) != width:
                raise ValueError(
                    f"{line}: the row has {len(cells)} columns but the table has {width}. Each allele needs a count "
                    f"for each of {some_of(names)}, and a name may have no spaces. The file may be cut short."
                )
            site = self._parse_row(cells, len(names), chosen, line)
            if site:
                yield site

    def _parse_row(self, cells: list[str], populations: int, chosen: list[int], line: str) -> CountedSite | None:
        """The site of a row, in the populations of the `chosen` indices, or None if it is no SNP."""
        second_allele_column = _FIRST_ALLELE_COLUMN + 1 + populations
        name_column = second_allele_column + 1 + populations
        first_counts = [_parse_count(cell, line) for cell in cells[_FIRST_ALLELE_COLUMN + 1 : second_allele_column]]
        second_counts = [_parse_count(cell, line) for cell in cells[second_allele_column + 1 : name_column]]
        first = cells[_FIRST_ALLELE_COLUMN].upper()
        second = cells[second_allele_column].upper()
        if first.isdecimal() != second.isdecimal():
            raise ValueError(f"{line}: the alleles are {first[:20]!r} and {second[:20]!r}. A column may be missing.")
        if len(first) != 1 or len(second) != 1:
            self._inventory.dropped[Dropped.not_snp] += 1
            return None

        derived_counts = second_counts
        fate = Fate.usable
        if not self._request.fold:
            ancestral = _ancestral_allele(cells[_OUTGROUP_COLUMN].upper(), (first, second))
            if isinstance(ancestral, Dropped):
                self._inventory.dropped[ancestral] += 1
                fate = Fate.unpolarised
            elif ancestral != first:
                derived_counts = first_counts

        chromosome, offset = _position(cells[name_column:])
        # Rows of one name may be different SNPs, so only a row that is alike in every cell is a repeat.
        content = zlib.crc32("\t".join(cells).encode())
        return CountedSite(
            place=Place(chromosome, offset, mutation=content, alleles=PLAIN_SNPS.get((first, second), 0)),
            called=[first_counts[index] + second_counts[index] for index in chosen],
            derived=[derived_counts[index] for index in chosen],
            fate=fate,
        )


def _ancestral_allele(outgroup: str, alleles: Alleles) -> str | Dropped:
    """The outgroup's middle base if it is one of the alleles, or else why the site cannot be polarised."""
    if len(outgroup) % 2 == 0:
        return Dropped.ancestral_unknown
    base = outgroup[len(outgroup) // 2]
    if base in alleles and base not in "-N.?":
        return base
    if base in BASES:
        return Dropped.ancestral_mismatch
    return Dropped.ancestral_unknown


def _read_header(path: Path, rows: NumberedRows) -> tuple[list[str], list[str]]:
    """The header's cells, and the populations among them."""
    for number, cells in islice(rows, _MOST_LINES_ABOVE_HEADER):
        headings = [plain_name(cell) for cell in cells]
        if "allele1" not in headings or "allele2" not in headings:
            continue
        if not _is_sound_header(headings):
            raise ValueError(
                f"{path}, line {number}: the header must be two headings, Allele1, each population once, Allele2, "
                "and the populations again in the same order."
            )
        return cells, cells[_FIRST_ALLELE_COLUMN + 1 : headings.index("allele2")]
    raise ValueError(f"{path}: no header has Allele1 and Allele2. Give only tables of SNPs, or only VCFs.")


def _is_sound_header(headings: list[str]) -> bool:
    if headings.index("allele1") != _FIRST_ALLELE_COLUMN:
        return False
    second_allele_column = headings.index("allele2")
    names = headings[_FIRST_ALLELE_COLUMN + 1 : second_allele_column]
    second_names = headings[second_allele_column + 1 :][: len(names)]
    if not names or len(set(names)) < len(names) or len(second_names) < len(names):
        return False
    # The second headings are free, as in dadi, but the same names in another order would swap the counts.
    return all(second == name or second not in names for name, second in zip(names, second_names, strict=True))


def _parse_count(cell: str, line: str) -> int:
    # The two alleles' counts together must fit in a spectrum.
    limit = MAX_ENTRIES // 2
    if _COUNT.fullmatch(cell):
        count = float(cell.replace(",", "."))
        if count.is_integer() and count < limit:
            return int(count)
    raise ValueError(
        f"{line}: {cell[:40]!r} is not a count of chromosomes. Write a whole number below {limit:,}, or 0 where "
        "there are no calls."
    )


def _position(names: list[str]) -> tuple[str, int]:
    """The chromosome and the offset, which is -1 if it is not known. A site with no name has neither."""
    if not names:
        return "", -1
    for columns in (2, 1, len(names)):
        match = _SITE_NAME.fullmatch("_".join(names[:columns])[:_LONGEST_NAME])
        if match:
            return match["chromosome"], int(match["position"]) - 1
    return names[0], -1
