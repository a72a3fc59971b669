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
from ._streams import line_batches, open_whole

_LINES_TO_JUDGE_BY = 200
_LARGEST_READ_WHOLE = 1 << 22


def read_rows(path: Path, lines: Iterable[str], is_spaced: Callable[[str], object]) -> Iterator[tuple[int, list[str]]]:
    """Each line that holds something, as its number and its cells. Comments are included.

    A line that `is_spaced` is split at white space, whatever commas or semicolons its later cells hold.
    """
    lines = iter(lines)
    first_lines = list(islice(lines, _LINES_TO_JUDGE_BY))
    delimiter = _delimiter([line for line in first_lines if not is_spaced(line)])
    for number, line in enumerate(chain(first_lines, lines), start=1):
        if delimiter not in line.strip() or is_spaced(line):
            cells = _split(" ".join(line.split()), " ", path, number)
        else:
            cells = _split(line, delimiter, path, number)
        if any(cells):
            yield number, cells


def any_number_of_lines(path: Path) -> Iterator[str]:
    """The mask of a whole genome has more lines than `read_lines` allows."""
    if os.path.isfile(path) and path.stat().st_size > _LARGEST_READ_WHOLE:  # noqa: PTH113, as is_file may raise
        with open_whole(path) as file:
            for lines, _ in line_batches(path, file):
                yield from lines
    else:
        yield from read_lines(path)


def _delimiter(lines: list[str]) -> str:
    """The first that half of the lines have. Lines that lack it are split at white space."""
    sample = [text for line in lines if (text := line.strip()) and text[0] != "#"]
    return next((mark for mark in "\t;," if 2 * sum(mark in line for line in sample) >= len(sample)), "\t")


def _split(line: str, delimiter: str, path: Path, number: int) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error as error:
        raise ValueError(f"{path}, line {number}: the line cannot be split ({error}). Check its quotes.") from None
    return [cell.strip() for cell in cells or line.split(delimiter)]


def some_of(names: Iterable[str], most: int = 8) -> str:
    """The first few names, quoted, for a message."""
    listed = list(names)
    text = ", ".join(repr(name[:60]) for name in listed[:most])
    return text if len(listed) <= most else f"{text} and {len(listed) - most:,} more"


def plain_name(name: str) -> str:
    """Without letter case, and with one spelling of the letters that Unicode can spell in several ways."""
    return unicodedata.normalize("NFKC", name).casefold()


@lru_cache(maxsize=1024)
def plain_chromosome(name: str) -> str:
    """What `chr1`, `Chr1` and `1` have in common, since files of one assembly differ in this.

    Percent escapes are undone too: GFF3 writes `#` as `%23`.
    """
    return plain_name(unquote(name)).removeprefix("chr")
