"""The block of numbers in a table, found among titles, headers, labels and remarks."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ._clues import is_allele_counts, starts_monomorphic
from ._headings import is_derived_from_others, is_neutral, is_selected
from ._limits import check_spectra
from ._notation import SPREADSHEET_ERROR, is_number
from ._refusal import Refusal
from ._text import Text, as_label

_NO_VALUE = re.compile(rf"n/a|null|none|{SPREADSHEET_ERROR}", re.I)


class Grid(NamedTuple):
    """The table's columns of numbers as the rows of `series`, or its rows if the entries run across."""

    series: np.ndarray
    names: list[str]
    heading: str
    runs_across: bool


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def numeric(self) -> tuple[int, ...]:
        return tuple(index for index, cell in enumerate(self.cells) if is_number(cell) or _NO_VALUE.fullmatch(cell))

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


def read_grid(text: Text) -> Grid:
    above, body = _split([_Row(line.number, text.notation.cells(line)) for line in text.lines])
    width = max(len(row.cells) for row in body)
    check_spectra(min(width, len(body)), max(width, len(body)))
    header = _header(text, above, body, width)
    columns = _numeric_columns(body, width)
    if len(columns) > 1 and header is not None and _is_row_numbers(body, header):
        columns = columns[1:]
    heading = " ".join(cell for row in above for cell in row.cells)
    if _runs_across(text, body, columns):
        return Grid(*_read_across(text, body, columns, header), heading, True)
    named = [(index, as_label(header.cell(index)) if header else "") for index in columns]
    named = [pair for pair in named if not is_derived_from_others(pair[1])] or named
    lines = [row.line for row in body]
    series = [text.notation.numbers([row.cell(index) for row in body], lines, by_hand=True) for index, _ in named]
    if len(series) == 1 and len({below - line for line, below in pairwise(lines)}) > 1:
        text.notes.append("Blank lines among the counts were skipped. If one stands for no sites, write 0 there.")
    return Grid(np.array(series), [name for _, name in named], heading, False)


def _split(rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """The rows above the numbers, and the rows of numbers."""
    patterns = [row.numeric() for row in rows]
    weights = Counter[tuple[int, ...]]()
    for pattern in patterns:
        weights[pattern] += len(pattern)
    usual = max(weights, key=weights.__getitem__)
    if not usual:
        raise Refusal("there are no numbers in a layout that is known. The manual's page of formats lists them.")
    start = next(
        index
        for index, (row, pattern) in enumerate(zip(rows, patterns, strict=True))
        if pattern == usual or 2 * len(pattern) > sum(map(bool, row.cells))
    )
    # A first row with a spoilt cell must be refused, and not passed over as a header.
    if start and set(patterns[start - 1]) & set(usual):
        start -= all(re.search(r"\d|^$", rows[start - 1].cell(index)) for index in usual)
    # pandas heads columns that have no names with their numbers, and its index with nothing.
    numbered = ["", *map(str, range(len(rows[start].cells) - 1))]
    if rows[start].cells == numbered and start + 1 < len(rows) and 0 in patterns[start + 1]:
        start += 1
    end = len(rows)
    while end > start + 1 and _is_footer(rows[end - 1], patterns[end - 1], usual):
        end -= 1
    return rows[:start], rows[start:end]


def _is_footer(row: _Row, pattern: tuple[int, ...], usual: tuple[int, ...]) -> bool:
    if any(re.fullmatch(r"(?:total|sum):?", cell, re.I) for cell in row.cells[:1] + row.cells[-1:]):
        return True
    # Under a lone column, text could be a spoilt last count.
    return not pattern and (len(usual) > 1 or not any(row.cells))


def _header(text: Text, above: list[_Row], body: list[_Row], width: int) -> _Row | None:
    if above and len(above[-1].cells) == width - 1 and _counts_rows(body, 1):
        # R gives its row names no heading.
        return above[-1]._replace(cells=["", *above[-1].cells])
    remarks = [line._replace(text=line.text.lstrip(" #")) for line in text.comments if line.number < body[0].line]
    commented = [_Row(line.number, text.notation.cells(line)) for line in remarks[-1:]]
    fitting = [row for row in reversed(above) if len(row.cells) == width]
    # Units may stand below the names of the classes, and NumPy writes its header as a comment.
    naming_classes = [
        row
        for row in fitting + commented
        if len(row.cells) == width and any(map(is_neutral, row.cells)) and any(map(is_selected, row.cells))
    ]
    with_words = [row for row in fitting if any(re.search(r"\w", cell) for cell in row.cells)]
    return next(iter(naming_classes + with_words), None)


def _counts_rows(body: list[_Row], first: int) -> bool:
    return all(row.cell(0) == str(number) for number, row in enumerate(body, start=first))


def _is_row_numbers(body: list[_Row], header: _Row) -> bool:
    """Those of R and pandas start at 1 or 0, whichever entry comes first."""
    return not header.cell(0) and (_counts_rows(body, 0) or _counts_rows(body, 1))


def _numeric_columns(body: list[_Row], width: int) -> list[int]:
    numeric = Counter(index for row in body for index in row.numeric())
    filled = Counter(index for row in body for index, cell in enumerate(row.cells) if cell)
    columns = [index for index in range(width) if 2 * numeric[index] >= filled[index] > 0]
    if not columns:
        raise Refusal("no column holds numbers throughout. Keep only the table, with its header.", body[0].line)
    return columns


def _runs_across(text: Text, body: list[_Row], columns: list[int]) -> bool:
    if len(columns) < 3 or len(body) < 3:
        return len(columns) > len(body)
    values = np.array([text.notation.numbers([row.cell(index) for index in columns], row.line) for row in body])
    if text.hints.shape is not None and values.shape == tuple(text.hints.shape):
        return True
    across, down = (all(map(starts_monomorphic, series)) for series in (values, values.T))
    if across != down:
        return across
    across, down = is_allele_counts(values[0]), is_allele_counts(values[:, 0])
    return across if across != down else len(columns) > len(body)


def _read_across(text: Text, body: list[_Row], columns: list[int], header: _Row | None) -> tuple[np.ndarray, list[str]]:
    # Only a named column is taken for a remark or a total. Anything else may be a spoilt count.
    end = max(len(row.cells) for row in body)
    while header and header.cell(end - 1) and end - 1 > columns[0]:
        words_only = not any(re.search(r"\d", row.cell(end - 1)) for row in body) and end - 1 not in columns
        if not (words_only or is_derived_from_others(header.cell(end - 1))):
            break
        end -= 1
    series = [
        text.notation.numbers([row.cell(index) for index in range(columns[0], end)], row.line, by_hand=True)
        for row in body
    ]
    labels = [[cell for cell in row.cells[: columns[0]] if not is_number(cell)] for row in body]
    return np.array(series), [as_label(" ".join(cells).strip()) for cells in labels]
