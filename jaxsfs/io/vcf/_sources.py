"""The records of a VCF or a BCF, as cyvcf2 and the htslib within it parse them.

htslib reads a BCF as it stands. Text is checked and tidied first. Left to itself, htslib refuses a byte-order mark or
a blank line, gives no line numbers, reads a file that is cut short as if it were whole, and lets cyvcf2 crash on a bad
genotype if the header does not declare the chromosome. So it is given the lines a batch at a time, in a temporary file
under a plain header, with every chromosome named 0.
"""

import re
import shutil
import tempfile
from collections.abc import Callable
from itertools import chain, count
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol

from .._files import cut_short
from ._records import Records
from ._streams import LineBatch, line_batches, no_temporary_file, unpacked_start

_DECLARATIONS = ("##fileformat", "##INFO", "##FORMAT", "##source")

# A BCF starts with five bytes that name the format, and four that give the length of its header.
_BCF_PREAMBLE = 9
_LARGEST_BCF_HEADER = 256 * 2**20
_RECORDS_PER_REPORT = 1024

_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_FORMAT = 8
_FIRST_SAMPLE = 9
# Fields that are not declared are kept as text, which cannot fail to parse.
_PLAIN_HEADER = """\
##fileformat=VCFv4.2
##contig=<ID=0>
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=DP,Number=1,Type=Float,Description="">
##FORMAT=<ID=MIN_DP,Number=1,Type=Float,Description="">
##FORMAT=<ID=FT,Number=1,Type=String,Description="">
"""
# A draft assembly may have millions of short ##contig lines, but no header has many of any other kind.
_MOST_CONTIGS = 20_000_000
_LONGEST_CONTIG_LINE = 1000
_MOST_OTHER_LINES = 100_000
_MOST_OTHER_TEXT = 32 * 2**20

# From version 4.4, a genotype may give the phase of its first allele too, as in `|0|1`.
_LEADING_PHASE = re.compile(r"\t[/|]")
_GENOTYPE_NOT_FIRST = re.compile(r"(?:[^\t]*+\t){8}(?!GT[:\t])")
_SEVERAL_ALLELES = re.compile(r"[0-9.]+[/|]")
_GENOTYPE = re.compile(r"(?:[0-9]+|\.)(?:[/|](?:[0-9]+|\.))*")


class VariantSource(Protocol):
    """An open VCF or BCF."""

    samples: list[str]
    declarations: list[str]
    """The header's lines of the kinds ##fileformat, ##INFO, ##FORMAT and ##source."""
    warnings: list[str]

    def records(self, columns: list[int]) -> Records:
        """Each record with its chromosome, holding only the samples of these ascending indices."""


def open_source(path: Path, file: BinaryIO, report: Callable[[], None]) -> VariantSource:
    """Read a file's header. `report` is called now and then while its records are read, to show the progress."""
    start = unpacked_start(path, file, _BCF_PREAMBLE)
    if not start.startswith(b"BCF"):
        return TextVcf(path, file, report)
    # htslib allocates whatever length the header claims.
    if int.from_bytes(start[5:], "little") > _LARGEST_BCF_HEADER:
        raise cut_short(path, f"the header claims over {_LARGEST_BCF_HEADER >> 20} MiB, which is the limit")
    return Bcf(path, file, report)


def load_cyvcf2() -> Any:
    try:
        import cyvcf2
    except ImportError:
        raise ValueError(
            "Reading a VCF needs the package cyvcf2, which cannot be imported. Run `pip install cyvcf2`. "
            "It is not made for Windows: there, run jaxsfs in WSL."
        ) from None
    # Its errors are raised as exceptions too, and its warnings are about header lines that nothing here needs.
    cyvcf2.cyvcf2.set_htslib_log_level(0)
    return cyvcf2


def is_version_at_least(declarations: list[str], version: str) -> bool:
    """Whether the header declares this version of VCF, such as "4.4", or a later one."""
    return any(line.partition("##fileformat=VCFv")[2] >= version for line in declarations)


class Bcf:
    """A `VariantSource` for the binary format."""

    def __init__(self, path: Path, file: BinaryIO, report: Callable[[], None]) -> None:
        self._path = path
        self._report = report
        self.warnings: list[str] = []
        cyvcf2 = load_cyvcf2()
        # htslib reads a descriptor, and that of a pipe has already lost its first bytes.
        self._file = file if file.seekable() else _temporary_copy(path, file)
        try:
            # Given a descriptor, htslib cannot take a name for an address on the network.
            self._reader = cyvcf2.VCF(self._file.fileno())
            self.samples = [name.strip() for name in self._reader.samples]
            header = self._reader.raw_header.split("\n")
        except Exception:  # cyvcf2 raises nothing more specific
            raise cut_short(path, "the header is not that of BCF version 2") from None
        self.declarations = [line for line in header if line.startswith(_DECLARATIONS)]

    def records(self, columns: list[int]) -> Records:
        if len(columns) < len(self.samples):
            self._choose_samples(columns)
        for number in count(1):
            try:
                variant = next(self._reader)
                chromosome = variant.CHROM
            except StopIteration:
                return
            except Exception:
                raise cut_short(f"{self._path}, record {number}", "it cannot be decoded") from None
            if number % _RECORDS_PER_REPORT == 0:
                self._report()
            yield chromosome, variant

    def _choose_samples(self, columns: list[int]) -> None:
        names = self._reader.samples
        chosen = [names[column] for column in columns]
        for name in chosen:
            # htslib takes the choice as one string, in which these characters have a meaning.
            if "," in name or name.startswith("^") or name == "-":
                raise ValueError(
                    f"{self._path}: htslib cannot select a sample named {name!r} from a BCF. "
                    "Convert the file with `bcftools view -Oz`."
                )
        self._reader.set_samples(chosen)


def _temporary_copy(path: Path, file: BinaryIO) -> BinaryIO:
    try:
        copy = tempfile.TemporaryFile()  # noqa: SIM115, as it must last while the records are read
        shutil.copyfileobj(file, copy)
        copy.seek(0)
    except OSError as error:
        raise ValueError(
            f"{path}: the BCF cannot be copied to a temporary file ({error.strerror}). Pipe it as text."
        ) from None
    return copy


class _RecordLine(NamedTuple):
    """A tidied line of a VCF. `rest` is its cells after CHROM, with tabs between."""

    number: int
    chromosome: str
    rest: str


class TextVcf:
    """A `VariantSource` for text, which may have been through an editor or a spreadsheet."""

    def __init__(self, path: Path, file: BinaryIO, report: Callable[[], None]) -> None:
        self._path = path
        self._report = report
        self._batches = line_batches(path, file)
        self._lines_read = 0
        self.declarations: list[str] = []
        self.warnings: list[str] = []

        heading = self._read_header()
        self._may_lead_with_phase = is_version_at_least(self.declarations, "4.4")
        # None splits at any white space.
        self._separator = "\t" if "\t" in heading else None
        self._heading = self._cells(heading)
        # A file with no samples needs no FORMAT.
        fixed_columns = [name.upper() for name in self._heading[:_FIRST_SAMPLE]]
        if fixed_columns not in (_COLUMNS, _COLUMNS[:_FORMAT]):
            raise ValueError(f"{self._place()}: the columns must be {' '.join(_COLUMNS)}, then one for each sample.")
        self.samples = self._heading[_FIRST_SAMPLE:]

    def records(self, columns: list[int]) -> Records:
        # Samples go by number, since htslib cannot select every name.
        numbers = [str(column) for column in range(len(self.samples))]
        heading = _COLUMNS + numbers if self.samples else _COLUMNS[:_FORMAT]
        header = _PLAIN_HEADER + "\t".join(heading)
        chosen = None
        if len(columns) < len(self.samples):
            chosen = [numbers[column] for column in columns]

        last_two: list[_RecordLine] = []
        for batch in self._batches:
            lines = self._tidy(batch.lines)
            if lines:
                last_two = (last_two + lines[-2:])[-2:]
                yield from self._parse(header, lines, chosen)
                if not batch.is_ended:
                    self._check_unfinished(last_two)
            self._report()

    def _place(self, number: int | None = None) -> str:
        """The file and a line, by default the last that was read."""
        return f"{self._path}, line {number or self._lines_read}"

    def _read_header(self) -> str:
        """Read up to the #CHROM line, and return that."""
        contigs = 0
        other_lines = 0
        other_text = 0
        for batch in self._batches:
            for index, line in enumerate(batch.lines):
                self._lines_read += 1
                text = line.strip().lstrip('"')
                if text[:6].upper() == "#CHROM":
                    unread = LineBatch(batch.lines[index + 1 :], batch.is_ended)
                    self._batches = chain([unread], self._batches)
                    return line

                if text.startswith("##contig") and len(text) < _LONGEST_CONTIG_LINE:
                    contigs += 1
                else:
                    other_lines += 1
                    other_text += len(line)
                if contigs > _MOST_CONTIGS or other_lines > _MOST_OTHER_LINES or other_text > _MOST_OTHER_TEXT:
                    raise ValueError(
                        f"{self._place()}: the header does not end. It may have {_MOST_CONTIGS:,} ##contig lines, and "
                        f"{_MOST_OTHER_LINES:,} others of {_MOST_OTHER_TEXT >> 20} MiB in all. Check the file."
                    )

                if text.startswith(_DECLARATIONS):
                    self.declarations.append(text)
                elif text and not text.startswith("#"):
                    raise ValueError(
                        f"{self._place()}: {text[:40]!r} comes before any #CHROM line, so this is no VCF or has "
                        "lost its header. Give a VCF with its header, or a BCF."
                    )
        raise cut_short(self._path, "it ends before the #CHROM line")

    def _cells(self, line: str) -> list[str]:
        """A line's cells, without quotes or padding."""
        cells = line.replace('"', "").strip().split(self._separator)
        return [cell.strip() for cell in cells]

    def _tidy(self, lines: list[str]) -> list[_RecordLine]:
        """The lines that hold records, in a form that htslib is sure to take."""
        tidied = []
        tabs = len(self._heading) - 1
        for number, line in enumerate(lines, start=self._lines_read + 1):
            # Nearly every line passes these quick tests, and is spared being split into cells.
            if line.count("\t") != tabs or line[0] in "#\t" or '"' in line or (" " in line and _is_padded(line)):
                line = self._mend(line, number)
                if not line:
                    continue
            if self._may_lead_with_phase:
                line = _LEADING_PHASE.sub("\t", line)
            if _GENOTYPE_NOT_FIRST.match(line) and self.samples:
                line = _with_genotype_first(line)
            chromosome, _, rest = line.partition("\t")
            tidied.append(_RecordLine(number, chromosome, rest))
        self._lines_read += len(lines)
        return tidied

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

    def _parse(self, header: str, lines: list[_RecordLine], chosen: list[str] | None) -> Records:
        cyvcf2 = load_cyvcf2()
        try:
            with tempfile.NamedTemporaryFile(suffix=".vcf") as batch:
                # The separator ends each line, and gives the next the chromosome 0.
                batch.write("\n0\t".join([header] + [line.rest for line in lines]).encode())
                batch.flush()
                reader = cyvcf2.VCF(batch.name, samples=chosen)
        except OSError as error:
            raise no_temporary_file(error) from None
        for line in lines:
            try:
                variant = next(reader)
            except Exception:  # cyvcf2 raises nothing more specific
                raise ValueError(f"{self._place(line.number)}: {self._fault(line)}. Mend or remove the line.") from None
            yield line.chromosome, variant

    def _fault(self, line: _RecordLine) -> str:
        """What htslib is likely to have refused, which it does not tell."""
        cells = [line.chromosome, *line.rest.split("\t")]
        position = cells[1]
        if not position.isdecimal():
            return f"the position {position[:40]!r} is not a whole number"
        keys = cells[_FORMAT].split(":") if self.samples else []
        for name, cell in zip(self.samples, cells[_FIRST_SAMPLE:], strict=True):
            values = cell.split(":")
            if keys[0] == "GT" and not _GENOTYPE.fullmatch(values[0]):
                return f"sample {name!r} has the genotype {values[0][:40]!r}, which is not like 0/1, 0|1, 1 or ./."
            if len(values) > len(keys):
                return f"sample {name!r} has {len(values)} values but FORMAT names {len(keys)}"
        return "htslib cannot parse the record; a depth (DP) may not be a number"

    def _check_unfinished(self, last_two: list[_RecordLine]) -> None:
        """Judge a last line that has no line end. Editors leave it off, but so does a cut, which can make `0/1` a `0`.

        The file is refused if its last call is haploid, and those beside it and above it are not.
        """
        cells = last_two[-1].rest.split("\t")
        neighbours = []
        if len(self.samples) > 1:
            neighbours.append(cells[-2])
        if len(last_two) > 1:
            neighbours.append(last_two[0].rest.rpartition("\t")[2])
        if cells[-1].isdecimal() and neighbours and all(map(_SEVERAL_ALLELES.match, neighbours)):
            raise cut_short(self._place(), "it ends within a genotype")
        self.warnings.append(f"{self._place()} has no line end. Check that the file is not cut short.")


def _is_padded(line: str) -> bool:
    return line[0] == " " or line[-1] == " " or " \t" in line or "\t " in line


def _with_genotype_first(line: str) -> str:
    """The line with GT first in FORMAT, as the standard demands.

    Otherwise htslib ends the process at a record whose samples all omit GT.
    """
    cells = line.split("\t")
    keys = cells[_FORMAT].split(":")
    if "GT" not in keys:
        return line
    index_of_genotype = keys.index("GT")
    for column in range(_FORMAT, len(cells)):
        values = cells[column].split(":")
        values += ["."] * (len(keys) - len(values))
        values.insert(0, values.pop(index_of_genotype))
        cells[column] = ":".join(values)
    return "\t".join(cells)
