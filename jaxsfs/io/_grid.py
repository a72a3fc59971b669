"""The block of numbers in a table, found among titles, headers, labels and remarks, and what its headings say.

The rows of the table are those that have their numbers in the same columns. What lies above them is a title or a
header, and a total or a remark may lie below. A cell that is spoilt must be refused, and never skipped, since that
would shift every entry after it.
"""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ._clues import is_allele_counts, starts_monomorphic
from ._notation import SPREADSHEET_ERROR, Line, is_number
from ._refusal import Refusal, check_spectra
from ._text import Text, as_label

_NO_VALUE = re.compile(rf"n/a|null|none|{SPREADSHEET_ERROR}", re.I)
_TOTAL = re.compile(r"(?:total|sum):?", re.I)
_NEUTRAL = re.compile(
    r"(?<![a-z])(?<!non[-_ .])(?:neutral|neut|neu|synonymous|syn|silent|(?:4|four)[-_ ]?fold)(?![a-z])", re.I
)
_SELECTED = re.compile(
    r"(?<![a-z])(?:selected|sel|non[-_ .]?(?:synonymous|syn|neutral)"
    r"|missense|nonsense|lof|(?:0|zero)[-_ ]?fold)(?![a-z])",
    re.I,
)
# The heading of a column that a spreadsheet has worked out from the counts.
_CALCULATED = re.compile(r"%|(?<![a-z])(?:proportion|percent|fraction|cumulative|expected)|^total$|^sum$", re.I)
_UNFOLDED = re.compile(r"unfolded|not.folded|derived|(?<![a-z])da[fc](?![a-z])", re.I)
_FOLDED = re.compile(r"(?<!un)(?<!not.)folded|minor|(?<![a-z])ma[fc](?![a-z])", re.I)


def is_selected(name: str) -> bool:
    return _SELECTED.search(name) is not None


def is_neutral(name: str) -> bool:
    return _NEUTRAL.search(name) is not None and not is_selected(name)


def names_class(name: str) -> bool:
    """Whether a heading names a class of sites."""
    return is_neutral(name) or is_selected(name)


def stratum(name: str) -> str:
    """What is left of a name without its class, as the `A` of fastDFE's `neutral.A`."""
    return _SELECTED.sub("", _NEUTRAL.sub("", name)).casefold()


def folding_in(heading: str) -> bool | None:
    """Whether a heading speaks of folded counts or of unfolded ones. None is for neither, or both."""
    folded = _FOLDED.search(heading) is not None
    unfolded = _UNFOLDED.search(heading) is not None
    return None if folded == unfolded else folded


class TableNumbers(NamedTuple):
    """The numbers of a table.

    Attributes:
        series: a row for each of the table's columns of numbers, or for each of its rows if `runs_across`.
        names: the heading of each series, or "".
        heading: all the text above the numbers.
        runs_across: whether the entries of a spectrum run along the table's rows.
    """

    series: np.ndarray
    names: list[str]
    heading: str
    runs_across: bool


class _TableRow(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def numeric_columns(self) -> tuple[int, ...]:
        """The columns in which the row has a number, or a spreadsheet's word for the lack of one."""
        return tuple(column for column, cell in enumerate(self.cells) if is_number(cell) or _NO_VALUE.fullmatch(cell))


def read_numbers(text: Text) -> TableNumbers:
    rows = [_TableRow(line.number, text.notation.cells(line)) for line in text.lines]
    above, body = _find_body(rows)
    width = max(len(row.cells) for row in body)
    check_spectra(min(width, len(body)), max(width, len(body)))

    header = _find_header(text, above, body, width)
    columns = _columns_of_numbers(body, width)
    if len(columns) > 1 and header is not None and _starts_with_row_numbers(body, header):
        columns = columns[1:]
    words_above: list[str] = []
    for row in above:
        words_above += row.cells

    runs_across = _runs_across(text, body, columns)
    read = _read_across if runs_across else _read_down
    series, names = read(text, body, columns, header)
    return TableNumbers(np.array(series), names, heading=" ".join(words_above), runs_across=runs_across)


def _find_body(rows: list[_TableRow]) -> tuple[list[_TableRow], list[_TableRow]]:
    """The rows above the numbers, and the rows of numbers."""
    patterns = [row.numeric_columns() for row in rows]
    numbers_by_pattern: Counter[tuple[int, ...]] = Counter()
    for pattern in patterns:
        numbers_by_pattern[pattern] += len(pattern)
    usual, _ = numbers_by_pattern.most_common(1)[0]
    if not usual:
        raise Refusal("there are no numbers in a layout that is known. The manual's page of formats lists them.")

    start = 0
    while patterns[start] != usual and not _is_mostly_numbers(rows[start]):
        start += 1
    if start > 0 and _is_spoilt_row(rows[start - 1], usual):
        start -= 1
    if start + 1 < len(rows) and _is_numbered_header(rows[start]) and 0 in patterns[start + 1]:
        start += 1

    end = len(rows)
    while end > start + 1 and _is_footer(rows[end - 1], usual):
        end -= 1
    return rows[:start], rows[start:end]


def _is_mostly_numbers(row: _TableRow) -> bool:
    filled = len(row.cells) - row.cells.count("")
    return 2 * len(row.numeric_columns()) > filled


def _is_spoilt_row(row: _TableRow, usual: tuple[int, ...]) -> bool:
    """Whether the row above the numbers is a row of counts with a spoilt cell, which must not pass for a header."""
    if set(row.numeric_columns()).isdisjoint(usual):
        return False
    return all(re.search(r"\d|^$", row.cell(column)) for column in usual)


def _is_numbered_header(row: _TableRow) -> bool:
    """Whether this is how pandas heads columns that have no names: its index with nothing, the rest with numbers."""
    return row.cells == ["", *map(str, range(len(row.cells) - 1))]


def _is_footer(row: _TableRow, usual: tuple[int, ...]) -> bool:
    if not any(row.cells) or _TOTAL.fullmatch(row.cells[0]) or _TOTAL.fullmatch(row.cells[-1]):
        return True
    # Under a lone column, text could be a spoilt last count.
    return len(usual) > 1 and not row.numeric_columns()


def _find_header(text: Text, above: list[_TableRow], body: list[_TableRow], width: int) -> _TableRow | None:
    """The row that names the columns, if there is one."""
    if above and len(above[-1].cells) == width - 1 and _numbers_rows(body, first=1):
        # R gives its row names no heading.
        return _TableRow(above[-1].line, ["", *above[-1].cells])

    candidates = [row for row in reversed(above) if len(row.cells) == width]
    # Units may stand below the names of the classes, and NumPy writes its header as a comment.
    for row in candidates + _last_comment_above(text, body[0].line):
        if len(row.cells) == width and any(map(is_neutral, row.cells)) and any(map(is_selected, row.cells)):
            return row
    for row in candidates:
        if re.search(r"\w", "".join(row.cells)):
            return row
    return None


def _last_comment_above(text: Text, line: int) -> list[_TableRow]:
    """The nearest comment above this line, without its #, as a list of one row or none."""
    for comment in reversed(text.comments):
        if comment.number < line:
            bare = Line(comment.number, comment.text.lstrip(" #"))
            return [_TableRow(comment.number, text.notation.cells(bare))]
    return []


def _numbers_rows(body: list[_TableRow], first: int) -> bool:
    """Whether the first column counts up from `first`."""
    return all(row.cell(0) == str(number) for number, row in enumerate(body, start=first))


def _starts_with_row_numbers(body: list[_TableRow], header: _TableRow) -> bool:
    """Whether the first column is the index of R or of pandas. Those start at 1 and 0, whichever entry comes first."""
    return not header.cell(0) and (_numbers_rows(body, first=0) or _numbers_rows(body, first=1))


def _columns_of_numbers(body: list[_TableRow], width: int) -> list[int]:
    """The columns in which at least half of the filled cells are numbers."""
    numeric: Counter[int] = Counter()
    filled: Counter[int] = Counter()
    for row in body:
        numeric.update(row.numeric_columns())
        filled.update(column for column, cell in enumerate(row.cells) if cell)
    columns = [column for column in range(width) if filled[column] and 2 * numeric[column] >= filled[column]]
    if not columns:
        raise Refusal("no column holds numbers throughout. Keep only the table, with its header.", body[0].line)
    return columns


def _runs_across(text: Text, body: list[_TableRow], columns: list[int]) -> bool:
    """Whether the entries run along the rows: as the counts show, or else if the table is wider than it is long."""
    is_wide = len(columns) > len(body)
    if len(columns) < 3 or len(body) < 3:
        return is_wide
    rows = []
    for row in body:
        cells = [row.cell(column) for column in columns]
        rows.append(text.notation.numbers(cells, row.line))
    values = np.array(rows)
    if text.hints.shape is not None and values.shape == tuple(text.hints.shape):
        return True

    rows_start_monomorphic = all(map(starts_monomorphic, values))
    if rows_start_monomorphic != all(map(starts_monomorphic, values.T)):
        return rows_start_monomorphic
    first_row_numbers_entries = is_allele_counts(values[0])
    if first_row_numbers_entries != is_allele_counts(values[:, 0]):
        return first_row_numbers_entries
    return is_wide


def _read_down(
    text: Text, body: list[_TableRow], columns: list[int], header: _TableRow | None
) -> tuple[list[np.ndarray], list[str]]:
    """A series from each column, less those that were calculated from the others, and their names."""
    names = dict.fromkeys(columns, "")
    if header:
        names = {column: as_label(header.cell(column)) for column in columns}
    counted = [column for column in columns if not _CALCULATED.search(names[column])] or columns

    lines = [row.line for row in body]
    series = []
    for column in counted:
        cells = [row.cell(column) for row in body]
        series.append(text.notation.numbers(cells, lines, by_hand=True))
    # In a lone column, an empty cell is a blank line.
    spacings = {below - line for line, below in pairwise(lines)}
    if len(series) == 1 and len(spacings) > 1:
        text.notes.append("Blank lines among the counts were skipped. If one stands for no sites, write 0 there.")
    return series, [names[column] for column in counted]


def _read_across(
    text: Text, body: list[_TableRow], columns: list[int], header: _TableRow | None
) -> tuple[list[np.ndarray], list[str]]:
    """A series from each row, and the words before its numbers as its name."""
    start = columns[0]
    end = max(len(row.cells) for row in body)
    while header and end - 1 > start and _is_remark_or_total(end - 1, body, columns, header):
        end -= 1

    series = []
    names = []
    for row in body:
        cells = [row.cell(column) for column in range(start, end)]
        series.append(text.notation.numbers(cells, row.line, by_hand=True))
        words = [cell for cell in row.cells[:start] if not is_number(cell)]
        names.append(as_label(" ".join(words).strip()))
    return series, names


def _is_remark_or_total(column: int, body: list[_TableRow], columns: list[int], header: _TableRow) -> bool:
    """Whether a last column is no entry. It must have a heading, since anything else may be a spoilt count."""
    name = header.cell(column)
    if not name:
        return False
    has_digits = any(re.search(r"\d", row.cell(column)) for row in body)
    is_words = not has_digits and column not in columns
    return is_words or _CALCULATED.search(name) is not None
