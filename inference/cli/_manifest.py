"""A manifest: a table with a row for each input of a batch, and columns for what differs between them.

A column such as `length` is of the input itself, and one such as `lof.theta_ratio` is of its selected class lof.
Manifests come from spreadsheets, so the separator, the decimal mark and any title above the header may vary.
"""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from jaxsfs.io._files import read_lines
from jaxsfs.io._notation import _EITHER_WAY, _value
from jaxsfs.io._refusal import Refusal, naming

_INPUT_KEYS = (
    "file",
    "label",
    "bootstraps",
    "divergence",
    "length",
    "mutation_rate",
    "generation_time",
    "n",
    "project",
    "population",
    "spectrum",
    "names",
)
_CLASS_KEYS = ("file", "theta_ratio", "divergence", "bootstraps")
# Any other key holds a positive number.
_PATH_KEYS = ("file", "bootstraps")
_TEXT_KEYS = ("label", "population", "spectrum", "names")
_WHOLE_NUMBER_KEYS = ("n", "project")

_SEPARATORS = ",;\t|"
_MOST_LINES_TO_HEADER = 100
# An empty row, or the rule or the fence of a table in Markdown.
_EMPTY_LINE = re.compile(r'[\s,;"|:-]*|```\w*')
_SEVERAL_SIZES = re.compile(r"[1-9][0-9]*(?:, ?[1-9][0-9]*)+")


class BatchEntry(NamedTuple):
    """One input of a batch. Empty cells are left out.

    Attributes:
        file: its file, as the manifest or the command line writes it.
        cells: its values, by their keys.
        classes: the values of each of its selected classes, by the class's name.
    """

    file: str
    cells: dict[str, Any]
    classes: dict[str, dict[str, Any]]


class _Column(NamedTuple):
    """`class_name` is empty for a column of the input itself."""

    class_name: str
    key: str


_FILE_COLUMN = _Column("", "file")
_NO_HEADING = _Column("", "")
# The heading begins with #.
_IGNORED = _Column("", "#")


def read_manifest(path: Path, decimal: str | None) -> list[BatchEntry]:
    """The rows of a manifest. Its paths are relative to its folder, and `decimal` is "point", "comma" or None."""
    lines = read_lines(path)
    with naming(path):
        header_line, separator = _find_header(lines)
        rows = _split_rows(lines, header_line, separator)
        header_line = min(rows)
        columns = _columns(rows.pop(header_line), header_line)
        if not rows:
            raise Refusal("the manifest has a header but no rows. Add a row for each input.")
        reader = _RowReader(columns, folder=path.parent, separator=separator, decimal=decimal)
        return [reader.entry(cells, line) for line, cells in rows.items()]


def _find_header(lines: list[str]) -> tuple[int, str]:
    """The number of the first line with a cell named file, and the separator that makes it so."""
    for number, line in enumerate(lines[:_MOST_LINES_TO_HEADER], start=1):
        for separator in _SEPARATORS:
            headings = [cell.strip().strip('"').strip().lower() for cell in line.split(separator)]
            if "file" in headings:
                # In a table of one column, a comma is part of a file's name.
                return number, separator if len(headings) > 1 else "\t"
    raise Refusal("a manifest needs a header with a column named file, and commas, semicolons or tabs between columns.")


def _split_rows(lines: list[str], header_line: int, separator: str) -> dict[int, list[str]]:
    """The cells of the header and of each row, by the number of the line."""
    rows = {}
    for number, line in enumerate(lines[header_line - 1 :], start=header_line):
        # With a separator in it, the line may be a row whose label begins with #.
        is_remark = line.lstrip().startswith("#") and separator not in line
        if is_remark or _EMPTY_LINE.fullmatch(line):
            continue
        if line.count('"') % 2:
            raise Refusal("a quotation mark is not closed. Keep each row on one line.", number)
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            raise Refusal("a value is far too long. Check the quotes and the separators.", number) from None
        rows[number] = [cell.strip() for cell in cells]
    return rows


def _columns(headings: list[str], line: int) -> list[_Column]:
    columns = []
    for heading in headings:
        column = _column(heading, line)
        if column in columns and column not in (_NO_HEADING, _IGNORED):
            raise Refusal(f"there are two columns called {heading!r}. Keep one.", line)
        columns.append(column)

    for class_name, _ in columns:
        if _Column(class_name, "file") not in columns:
            raise Refusal(f"the class {class_name} has no spectra. Add a column {class_name}.file.", line)
    return columns


def _column(heading: str, line: int) -> _Column:
    """The column that a heading names. "Theta ratio" and "theta-ratio" are both the key theta_ratio."""
    if not heading:
        return _NO_HEADING
    if heading.startswith("#"):
        return _IGNORED
    class_name, _, key = heading.rpartition(".")
    key = re.sub(r"[\s-]+", "_", key.strip().lower())
    if key not in (_CLASS_KEYS if class_name else _INPUT_KEYS):
        class_headings = ", ".join(f"NAME.{name}" for name in _CLASS_KEYS)
        raise Refusal(
            f"there is no column called {heading!r}. Put # before its name to pass over it, or choose from: "
            f"{', '.join(_INPUT_KEYS)}, and for a selected class {class_headings}.",
            line,
        )
    return _Column(class_name.strip(), key)


@dataclass(frozen=True)
class _RowReader:
    """What the rows of one manifest share."""

    columns: list[_Column]
    folder: Path
    separator: str
    decimal: str | None

    def entry(self, cells: list[str], line: int) -> BatchEntry:
        values_by_class: dict[str, dict[str, Any]] = {column.class_name: {} for column in self.columns}
        for index, cell in enumerate(cells):
            column = self.columns[index] if index < len(self.columns) else _NO_HEADING
            if not cell or column == _IGNORED:
                continue
            if column == _NO_HEADING:
                raise Refusal(
                    f"{cell!r} is under no heading. Add one, or quote a value that holds {self.separator!r}.", line
                )
            values_by_class[column.class_name][column.key] = self._parse(column.key, cell, line)

        input_values = values_by_class.pop("")
        if "file" not in input_values:
            raise Refusal("this row has no file. Name one, or delete the row.", line)
        classes = {name: values for name, values in values_by_class.items() if values}
        for name, values in classes.items():
            if "file" not in values:
                raise Refusal(f"{name}.file is empty. Name one, or empty the class's other cells too.", line)
        return BatchEntry(file=cells[self.columns.index(_FILE_COLUMN)], cells=input_values, classes=classes)

    def _parse(self, key: str, cell: str, line: int) -> Any:
        if key in _TEXT_KEYS:
            return cell
        if key in _PATH_KEYS:
            return self._path(cell)

        if key == "theta_ratio" and cell.lower() == "free":
            return "free"
        if key == "theta_ratio" and (":" in cell or "(" in cell):
            # A range or a prior, which the fit reads.
            return cell
        if key == "project" and _SEVERAL_SIZES.fullmatch(cell):
            # A size for each population, unless the user has said that a comma as in 1,000 belongs to one number.
            is_one_number = self.decimal and _EITHER_WAY.fullmatch(cell)
            if not is_one_number:
                return cell
        return self._number(key, cell, line)

    def _path(self, cell: str) -> Path:
        # A manifest made on Windows should work on a cluster.
        if "\\" in cell and not (self.folder / cell).exists():
            cell = cell.replace("\\", "/")
        return self.folder / cell

    def _number(self, key: str, cell: str, line: int) -> float:
        value = _value(cell, self._decimal_mark(cell, line))
        is_whole = key in _WHOLE_NUMBER_KEYS
        if value is None or not 0 < value < math.inf or (is_whole and not value.is_integer()):
            wanted = "a whole number" if is_whole else "a number"
            raise Refusal(f"{key} is {cell[:40]!r}. Give {wanted} above 0.", line)
        return int(value) if is_whole else value

    def _decimal_mark(self, cell: str, line: int) -> str:
        if self.decimal:
            return "." if self.decimal == "point" else ","
        # 2,310 may be either. So may 2.310 between semicolons, which go with decimal commas.
        if _EITHER_WAY.fullmatch(cell) and ("," in cell or self.separator == ";"):
            raise Refusal(f"{cell} may have a decimal mark or a thousands mark. Give --decimal point or comma.", line)
        # The last mark is the decimal one, unless it is repeated, as in 2.500.000.
        if cell.rfind(",") > cell.rfind("."):
            last, other = ",", "."
        else:
            last, other = ".", ","
        return other if cell.count(last) > 1 else last
