"""A manifest: a table with a row for each input of a batch, and columns for what differs between them."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxsfs.io._files import read_lines
from jaxsfs.io._notation import _EITHER_WAY, _value
from jaxsfs.io._refusal import Refusal, naming

_OF_A_CLASS = ("file", "theta_ratio", "divergence", "bootstraps")
_OF_A_ROW = (
    *("file", "label", "bootstraps", "divergence", "length", "mutation_rate", "generation_time"),
    *("n", "project", "population", "spectrum", "names"),
)
_PATHS, _TEXTS, _WHOLE = ("file", "bootstraps"), ("label", "population", "spectrum", "names"), ("n", "project")
_SEPARATORS = ",;\t|"
_NOTHING = re.compile(r'[\s,;"|:-]*|```\w*')
_SIZES = re.compile(r"[1-9][0-9]*(?:, ?[1-9][0-9]*)+")
_IGNORED = ("", "#")


class Entry(NamedTuple):
    """`file` is as the manifest writes it. Empty cells are left out of `cells` and `classes`."""

    file: str
    cells: dict[str, Any]
    classes: dict[str, dict[str, Any]]


def read_manifest(path: Path, decimal: str | None) -> list[Entry]:
    """Paths are relative to the manifest's folder."""
    lines = read_lines(path)
    with naming(path):
        start, separator = _find_header(lines)
        (number, header), *rows = _records(lines, start, separator)
        columns = _columns(header, number)
        entries = [_entry(columns, cells, line, path.parent, separator, decimal) for line, cells in rows]
        if not entries:
            raise Refusal("the manifest has a header but no rows. Add a row for each input.")
    return entries


def _find_header(lines: list[str]) -> tuple[int, str]:
    """The first line with a cell named file, which may be below a title."""
    for index, line in enumerate(lines[:100]):
        for separator in _SEPARATORS:
            if "file" in (cell.strip().strip('"').strip().lower() for cell in line.split(separator)):
                # In a table of one column, a comma is part of a file's name.
                return index, separator if separator in line else "\t"
    raise Refusal("a manifest needs a header with a column named file, and commas, semicolons or tabs between columns.")


def _records(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each with the number of its line."""
    for number, line in enumerate(lines[start:], start + 1):
        # With a separator in it, the line may be a row whose label begins with #.
        is_remark = line.lstrip().startswith("#") and separator not in line
        if not (is_remark or _NOTHING.fullmatch(line)):
            if line.count('"') % 2:
                raise Refusal("a quotation mark is not closed. Keep each row on one line.", number)
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                raise Refusal("a value is far too long. Check the quotes and the separators.", number) from None
            yield number, [cell.strip() for cell in cells]


def _columns(header: list[str], line: int) -> list[tuple[str, str]]:
    """Each as its class, or "" for the row itself, and its key, or "" if it has no heading."""
    columns = []
    for heading in header:
        if heading.startswith("#"):
            columns.append(_IGNORED)
            continue
        owner, _, key = heading.rpartition(".")
        column = owner.strip(), re.sub(r"[\s-]+", "_", key.strip().lower())
        if heading and column[1] not in (_OF_A_CLASS if owner else _OF_A_ROW):
            raise Refusal(
                f"there is no column called {heading!r}. Put # before its name to pass over it, or choose from: "
                f"{', '.join(_OF_A_ROW)}, and for a selected class {', '.join(f'NAME.{key}' for key in _OF_A_CLASS)}.",
                line,
            )
        if heading and column in columns:
            raise Refusal(f"there are two columns called {heading!r}. Keep one.", line)
        columns.append(column)
    if orphans := [owner for owner, _ in columns if (owner, "file") not in columns]:
        raise Refusal(f"the class {orphans[0]} has no spectra. Add a column {orphans[0]}.file.", line)
    return columns


def _entry(
    columns: list[tuple[str, str]], cells: list[str], line: int, folder: Path, separator: str, decimal: str | None
) -> Entry:
    owners: dict[str, dict[str, Any]] = {owner: {} for owner, _ in [("", ""), *columns]}
    for index, cell in enumerate(cells):
        owner, key = columns[index] if index < len(columns) else ("", "")
        if cell and not key:
            raise Refusal(f"{cell!r} is under no heading. Add one, or quote a value that holds {separator!r}.", line)
        if cell and (owner, key) != _IGNORED:
            owners[owner][key] = _parse(key, cell, line, folder, separator, decimal)
    if "file" not in (own := owners.pop("")):
        raise Refusal("this row has no file. Name one, or delete the row.", line)
    if orphans := [owner for owner, given in owners.items() if given and "file" not in given]:
        raise Refusal(f"{orphans[0]}.file is empty. Name one, or empty the class's other cells too.", line)
    return Entry(cells[columns.index(("", "file"))], own, {owner: given for owner, given in owners.items() if given})


def _parse(key: str, cell: str, line: int, folder: Path, separator: str, decimal: str | None) -> Any:
    if key in _TEXTS:
        return cell
    # A size for each population, unless the user has said that the comma belongs to one number.
    if key == "project" and _SIZES.fullmatch(cell) and not (decimal and _EITHER_WAY.fullmatch(cell)):
        return cell
    if key in _PATHS:
        # A manifest made on Windows should work on a cluster.
        return folder / (cell if "\\" not in cell or (folder / cell).exists() else cell.replace("\\", "/"))
    if key == "theta_ratio" and cell.lower() == "free":
        return "free"
    if key == "theta_ratio" and (":" in cell or "(" in cell):
        return cell
    if decimal is None and _EITHER_WAY.fullmatch(cell) and ("," in cell or separator == ";"):
        raise Refusal(f"{cell} may have a decimal mark or a thousands mark. Give --decimal point or comma.", line)
    last = max(".,", key=cell.rfind)
    mark = {"point": ".", "comma": ","}.get(decimal or "") or (last if cell.count(last) < 2 else ".,".replace(last, ""))
    value = _value(cell, mark)
    if value is None or not 0 < value < math.inf or (key in _WHOLE and not value.is_integer()):
        raise Refusal(f"{key} is {cell[:40]!r}. Give a {'whole ' * (key in _WHOLE)}number above 0.", line)
    return int(value) if key in _WHOLE else value
