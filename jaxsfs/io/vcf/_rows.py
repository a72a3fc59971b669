"""Tables beside a VCF, as an editor or a spreadsheet saved them, and the names in them."""

import csv
import os
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from urllib.parse import unquote

from .._files import read_lines
from ._streams import open_stream, stream_lines

_LINES_TO_JUDGE_BY = 200
_LARGEST_READ_WHOLE = 4 * 2**20

NumberedRows = Iterator[tuple[int, list[str]]]
"""Each line's number from 1, and its cells."""


def read_rows(path: Path, lines: Iterable[str], is_spaced: Callable[[str], object]) -> NumberedRows:
    """Each line that holds something, comments included.

    A line that `is_spaced` is split at white space, whatever commas or semicolons its later cells hold. So is one that
    lacks the table's delimiter.
    """
    lines = iter(lines)
    first_lines = list(islice(lines, _LINES_TO_JUDGE_BY))
    delimiter = _delimiter([line for line in first_lines if not is_spaced(line)])
    for number, line in enumerate(chain(first_lines, lines), start=1):
        try:
            if delimiter not in line.strip() or is_spaced(line):
                cells = _split(" ".join(line.split()), " ")
            else:
                cells = _split(line, delimiter)
        except csv.Error as error:
            raise ValueError(f"{path}, line {number}: the line cannot be split ({error}). Check its quotes.") from None
        if any(cells):
            yield number, cells


def _delimiter(lines: list[str]) -> str:
    """The first of tab, semicolon and comma that half of the lines have, or else tab."""
    stripped = map(str.strip, lines)
    sample = [line for line in stripped if line and not line.startswith("#")]
    for delimiter in "\t;,":
        lines_with_it = sum(delimiter in line for line in sample)
        if 2 * lines_with_it >= len(sample):
            return delimiter
    return "\t"


def _split(line: str, delimiter: str) -> list[str]:
    # The csv module is slow, and only quotes need it.
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def any_number_of_lines(path: Path) -> Iterator[str]:
    """The lines of a file, which is streamed if it is large. The mask of a genome has more than `read_lines` allows."""
    if os.path.isfile(path) and path.stat().st_size > _LARGEST_READ_WHOLE:  # noqa: PTH113, as is_file may raise
        with open_stream(path) as file:
            yield from stream_lines(path, file)
    else:
        yield from read_lines(path)


def plain_name(name: str) -> str:
    """A name without letter case, and with one spelling of the letters that Unicode can spell in several ways."""
    return unicodedata.normalize("NFKC", name).casefold()


@lru_cache(maxsize=1024)
def plain_chromosome(name: str) -> str:
    """What `chr1`, `Chr1` and `1` have in common, since files of one assembly differ in this.

    Percent escapes are undone too: GFF3 writes `#` as `%23`.
    """
    return plain_name(unquote(name)).removeprefix("chr")
