"""A file's lines as the reader of every format sees them, and lines that each hold a whole spectrum."""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ._clues import is_mask
from ._files import read_lines
from ._hints import Hints
from ._not_spectra import refuse_other_files, refuse_stored_folder
from ._notation import SPREADSHEET_ERROR, Line, Notation, is_number, whole_numbers
from ._refusal import Refusal, check_spectra, check_values, flag

# Blank rows, rows of bare separators, Excel's separator line and the fences of pasted Markdown.
_NOTHING = re.compile(r'(?!""$)[\s,;"]*|"?sep=.?"?|```\w*', re.I)
_COMMENT = re.compile(rf'\s*"?(?!{SPREADSHEET_ERROR})#', re.I)
_WORDS_TO_JUDGE_BY = 50


class Text:
    """A file of spectra that is being read.

    Attributes:
        name: the file's name in lower case, without `.gz`.
        hints: what the user has said about it.
        lines: the lines that hold something, and are not comments.
        comments: the lines that start with #.
        notation: how it writes its values.
        notes: what the user should check. Readers add to them.
    """

    def __init__(self, path: Path, hints: Hints) -> None:
        self.name = path.name.lower().removesuffix(".gz")
        self.hints = hints
        self.lines: list[Line] = []
        self.comments: list[Line] = []
        self.notes: list[str] = []

        refuse_stored_folder(path)
        lines = read_lines(path, inspect=refuse_other_files)
        check_values(lines)
        for number, text in enumerate(lines, start=1):
            if _NOTHING.fullmatch(text):
                continue
            if _COMMENT.match(text):
                self.comments.append(Line(number, text))
            else:
                self.lines.append(Line(number, text))
        if not self.lines:
            raise Refusal("the file is empty, or holds only comments. Check that it was saved whole.")
        self.notation = Notation(self.lines, hints.decimal)

    @cached_property
    def body(self) -> list[Line]:
        """The lines below any title."""
        for index, line in enumerate(self.lines):
            words = self.notation.words(line)
            if words and is_number(words[0]) and not _reads_as_title(words, line.text):
                return self.lines[index:]
        return []

    def header(self, index: int) -> list[int]:
        """The whole numbers on a line of the body, or none if it holds anything else."""
        return whole_numbers(self._words(index))

    def width(self, index: int) -> int:
        """How many values a line of the body holds, or 0 if there is no such line."""
        return len(self._words(index))

    def _words(self, index: int) -> list[str]:
        if index >= len(self.body):
            return []
        return self.notation.words(self.body[index])


def _reads_as_title(words: list[str], text: str) -> bool:
    """Whether a line that starts with a number is mostly words, as "1000 Genomes, Yoruba" is."""
    first_words = words[:_WORDS_TO_JUDGE_BY]
    is_fs_header = re.search('folded|"', text, re.I)
    return 2 * sum(map(is_number, first_words)) <= len(first_words) and not is_fs_header


def as_label(label: str) -> str:
    """The text with a space for each character that cannot be printed."""
    return "".join(letter if letter.isprintable() else " " for letter in label)


def read_rows(
    text: Text, lines: Sequence[Line], shape: tuple[int, ...], source: str = "the header"
) -> list[np.ndarray]:
    """A spectrum from each line, of the shape that `source` declares."""
    if not lines:
        raise Refusal("no counts follow the header. The file may be cut short.")
    check_spectra(len(lines))
    rows = [text.notation.row(line) for line in lines]
    for line, row in zip(lines, rows, strict=True):
        if len(row) != math.prod(shape):
            sample_sizes = " and ".join(str(size - 1) for size in shape)
            raise Refusal(
                f"there are {len(row)} counts, but {source} calls for {math.prod(shape)}: entries 0 to n for "
                f"n = {sample_sizes} chromosomes. Correct the one that is wrong.",
                line.number,
            )
    return [row.reshape(shape) for row in rows]


def refuse_mask(rows: Sequence[np.ndarray] | np.ndarray, text: Text) -> None:
    """Refuse counts and their mask, cut from a `.fs` file, which would pass for two spectra."""
    if len(rows) == 2 and text.hints.spectrum is None and is_mask(rows[1], above=rows[0]):
        raise Refusal(
            "the second row holds only 0 and 1, so it looks like dadi's mask and not like a spectrum. Give the .fs "
            f"file with its header, or remove that row, or take the counts alone with {flag('spectrum', 0)}."
        )
