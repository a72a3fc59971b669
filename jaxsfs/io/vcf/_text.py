"""VCF as text, checked and tidied before htslib parses it.

Left to itself, htslib refuses a byte-order mark or a blank line, gives no line numbers, reads a file that is cut
short as if it were whole, and lets cyvcf2 crash on a bad genotype if the header does not declare the chromosome.
So it is given the lines a batch at a time, under a header of our own.
"""

import re
import tempfile
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ._htslib import DECLARATIONS, Variant, load_cyvcf2
from ._streams import cut_short, line_batches

_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_FORMAT, _FIRST_SAMPLE = 8, 9
# Fields that are not declared are kept as text, which cannot fail to parse.
_DECLARATIONS = """\
##fileformat=VCFv4.2
##contig=<ID=0>
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=DP,Number=1,Type=Float,Description="">
##FORMAT=<ID=MIN_DP,Number=1,Type=Float,Description="">
##FORMAT=<ID=FT,Number=1,Type=String,Description="">
"""
# A draft assembly may have millions of ##contig lines, but no header has many of any other kind.
_MOST_CONTIGS, _MOST_OTHER_LINES, _MOST_OTHER_TEXT = 20_000_000, 100_000, 1 << 25
_LEADING_PHASE = re.compile(r"\t[/|]")
_GENOTYPE_NOT_FIRST = re.compile(r"(?:[^\t]*+\t){8}(?!GT[:\t])")
_SEVERAL_ALLELES = re.compile(r"[0-9.]+[/|]")
_GENOTYPE = re.compile(r"(?:[0-9]+|\.)(?:[/|](?:[0-9]+|\.))*")


class _Row(NamedTuple):
    number: int
    chromosome: str
    rest: str


class TextVcf:
    def __init__(self, path: Path, file: BinaryIO, report: Callable[[], None]) -> None:
        self._path, self._report = path, report
        self._batches = line_batches(path, file)
        self._lines_read = 0
        self._leading_phase = False
        self.declarations: list[str] = []
        self.warnings: list[str] = []
        heading = self._read_header()
        self._separator = "\t" if "\t" in heading else None
        self._heading = self._cells(heading)
        if [name.upper() for name in self._heading[:_FIRST_SAMPLE]] != _COLUMNS[: max(len(self._heading), _FORMAT)]:
            raise ValueError(f"{self._place()}: the columns must be {' '.join(_COLUMNS)}, then one for each sample.")
        self.samples = self._heading[_FIRST_SAMPLE:]

    def records(self, columns: list[int]) -> Iterator[tuple[str, Variant]]:
        # Samples go by number, since htslib cannot select every name.
        header = _DECLARATIONS + "\t".join(
            [*_COLUMNS[: _FORMAT + bool(self.samples)], *map(str, range(len(self.samples)))]
        )
        chosen = [str(column) for column in columns] if len(columns) < len(self.samples) else None
        last_rows: list[_Row] = []
        for lines, ended in self._batches:
            if rows := self._tidy(lines):
                last_rows = [*last_rows, *rows[-2:]][-2:]
                yield from self._parse(header, rows, chosen)
                if not ended:
                    self._check_unfinished(last_rows)
            self._report()

    def _place(self, number: int | None = None) -> str:
        return f"{self._path}, line {number or self._lines_read}"

    def _read_header(self) -> str:
        contigs = other_text = 0
        for lines, ended in self._batches:
            for index, line in enumerate(lines):
                self._lines_read += 1
                text = line.strip().lstrip('"')
                if text[:6].upper() == "#CHROM":
                    self._batches = chain([(lines[index + 1 :], ended)], self._batches)
                    return line
                if text.startswith("##contig") and len(text) < 1000:
                    contigs += 1
                else:
                    other_text += len(line)
                others = self._lines_read - contigs
                if contigs > _MOST_CONTIGS or others > _MOST_OTHER_LINES or other_text > _MOST_OTHER_TEXT:
                    raise ValueError(
                        f"{self._place()}: the header does not end. It may have {_MOST_CONTIGS:,} ##contig lines, and "
                        f"{_MOST_OTHER_LINES:,} others of {_MOST_OTHER_TEXT >> 20} MiB in all. Check the file."
                    )
                if text.startswith(DECLARATIONS):
                    self.declarations.append(text)
                    self._leading_phase |= text.partition("##fileformat=VCFv")[2] >= "4.4"
                elif text and not text.startswith("#"):
                    raise ValueError(
                        f"{self._place()}: {text[:40]!r} comes before any #CHROM line, so this is no VCF or has "
                        "lost its header. Give a VCF with its header, or a BCF."
                    )
        raise cut_short(self._path, "it ends before the #CHROM line")

    def _cells(self, line: str) -> list[str]:
        return [cell.strip() for cell in line.replace('"', "").strip().split(self._separator)]

    def _tidy(self, lines: list[str]) -> list[_Row]:
        rows = []
        tabs = len(self._heading) - 1
        for number, line in enumerate(lines, start=self._lines_read + 1):
            # Nearly every line passes these quick tests, and is spared being split into cells.
            if line.count("\t") != tabs or line[0] in "#\t" or '"' in line or (" " in line and _is_padded(line)):
                line = self._mend(line, number)
                if not line:
                    continue
            if self._leading_phase:
                line = _LEADING_PHASE.sub("\t", line)
            if _GENOTYPE_NOT_FIRST.match(line) and self.samples:
                line = _with_genotype_first(line)
            chromosome, _, rest = line.partition("\t")
            rows.append(_Row(number, chromosome, rest))
        self._lines_read += len(lines)
        return rows

    def _mend(self, line: str, number: int) -> str:
        """The line with plain cells, or nothing if it holds no record."""
        cells = self._cells(line)
        if not any(cells):
            return ""
        if cells[0].startswith("#"):
            if cells[0].upper() == "#CHROM" and cells != self._heading:
                raise ValueError(
                    f"{self._place(number)}: a second header has other samples, or another order of them. "
                    "Give the files that were joined here one by one."
                )
            return ""
        if len(cells) != len(self._heading):
            raise ValueError(
                f"{self._place(number)}: the line has {len(cells)} columns but the header has {len(self._heading)}. "
                "The file may be cut short: copy it again, or mend the line."
            )
        return "\t".join(cells)

    def _parse(self, header: str, rows: list[_Row], chosen: list[str] | None) -> Iterator[tuple[str, Variant]]:
        cyvcf2 = load_cyvcf2()
        try:
            with tempfile.NamedTemporaryFile(suffix=".vcf") as batch:
                batch.write("\n0\t".join([header, *[row.rest for row in rows]]).encode())
                batch.flush()
                reader = cyvcf2.VCF(batch.name, samples=chosen)
        except OSError as error:
            raise ValueError(f"A temporary file cannot be written ({error}). Set TMPDIR to another folder.") from None
        for row in rows:
            try:
                variant = next(reader)
            except Exception:  # cyvcf2 raises nothing more specific
                raise ValueError(f"{self._place(row.number)}: {self._fault(row)}. Mend or remove the line.") from None
            yield row.chromosome, variant

    def _fault(self, row: _Row) -> str:
        """What htslib is likely to have refused, which it does not tell."""
        cells = [row.chromosome, *row.rest.split("\t")]
        if not cells[1].isdecimal():
            return f"the position {cells[1][:40]!r} is not a whole number"
        keys = cells[_FORMAT].split(":") if self.samples else []
        for name, cell in zip(self.samples, cells[_FIRST_SAMPLE:], strict=True):
            values = cell.split(":")
            if keys[0] == "GT" and not _GENOTYPE.fullmatch(values[0]):
                return f"sample {name!r} has the genotype {values[0][:40]!r}, which is not like 0/1, 0|1, 1 or ./."
            if len(values) > len(keys):
                return f"sample {name!r} has {len(values)} values but FORMAT names {len(keys)}"
        return "htslib cannot parse the record; a depth (DP) may not be a number"

    def _check_unfinished(self, last_rows: list[_Row]) -> None:
        """Editors often leave off the last line end, but so does a cut, which can make `0/1` a haploid `0`."""
        *beside, last = last_rows[-1].rest.split("\t")[-max(len(self.samples), 1) :][-2:]
        above = [row.rest.rpartition("\t")[2] for row in last_rows[:-1]]
        if last.isdecimal() and (neighbours := beside + above) and all(map(_SEVERAL_ALLELES.match, neighbours)):
            raise cut_short(self._place(), "it ends within a genotype")
        self.warnings.append(f"{self._place()} has no line end. Check that the file is not cut short.")


def _is_padded(line: str) -> bool:
    return line[0] == " " or line[-1] == " " or " \t" in line or "\t " in line


def _with_genotype_first(line: str) -> str:
    """As the standard demands. Otherwise htslib ends the process at a record whose samples all omit GT."""
    cells = line.split("\t")
    keys = cells[_FORMAT].split(":")
    if "GT" not in keys:
        return line
    at = keys.index("GT")
    for index in range(_FORMAT, len(cells)):
        values = cells[index].split(":")
        values += ["."] * (len(keys) - len(values))
        cells[index] = ":".join([values.pop(at), *values])
    return "\t".join(cells)
