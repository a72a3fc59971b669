"""A file's lines, as every reader sees them."""

import re
from functools import cached_property
from pathlib import Path

from ._files import read_lines
from ._hints import Hints
from ._limits import check_values
from ._not_spectra import refuse_other_files, refuse_stored_folder
from ._notation import SPREADSHEET_ERROR, Line, Notation, is_number
from ._refusal import Refusal

# Blank rows, rows of bare separators, Excel's separator line and the fences of pasted Markdown.
_NOTHING = re.compile(r'(?!""$)[\s,;"]*|"?sep=.?"?|```\w*', re.I)
_COMMENT = re.compile(rf'\s*"?(?!{SPREADSHEET_ERROR})#', re.I)


class Text:
    """`lines` hold something, and are not comments. Readers add to `notes` what the user should check."""

    def __init__(self, path: Path, hints: Hints) -> None:
        self.name = path.name.lower().removesuffix(".gz")
        self.hints = hints
        self.notes: list[str] = []
        self.lines: list[Line] = []
        self.comments: list[Line] = []
        refuse_stored_folder(path)
        lines = read_lines(path, refuse_other_files)
        check_values(lines)
        for number, text in enumerate(lines, start=1):
            if not _NOTHING.fullmatch(text):
                (self.comments if _COMMENT.match(text) else self.lines).append(Line(number, text))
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
        words = self.notation.words(self.body[index]) if index < len(self.body) else []
        return self.notation.whole_numbers(words) or []

    def width(self, index: int) -> int:
        """How many values a line of the body holds."""
        return len(self.notation.words(self.body[index])) if index < len(self.body) else 0


def as_label(label: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in label)


def _reads_as_title(words: list[str], text: str) -> bool:
    """As "1000 Genomes, Yoruba" does, although it starts with a number."""
    return 2 * sum(map(is_number, words[:50])) <= len(words[:50]) and not re.search('folded|"', text, re.I)
