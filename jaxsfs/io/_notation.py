"""How a file separates its values and writes its numbers.

A spreadsheet writes 1234.5 as `1,234.5`, `1.234,5` or `1 234,5`, by its locale, and parts its cells with commas,
semicolons or tabs. The separator and the decimal mark are each settled once, from all the file's lines of numbers. A
number such as `1,234`, which could be read either way, is refused unless the rest of the file or the user settles it.
"""

import csv
import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ._clues import is_allele_counts, starts_monomorphic
from ._refusal import Refusal, flag

SPREADSHEET_ERROR = r"#(?:n/a|div/0!|value!|ref!|num!|null!|name\?)"
AMBIGUOUS_NUMBER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
"""A number whose one mark may be a decimal mark or a thousands mark."""

_NOT_FINITE = r"nan|inf|infinity"
_AS_PYTHON_WRITES = re.compile(rf"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|{_NOT_FINITE})", re.I | re.A)
_IN_ANY_NOTATION = re.compile(rf"[+-]?(?:[.,]?\d[\d.,'’\s]*(?:e[+-]?\d+)?|{_NOT_FINITE}|na)", re.I)
# A number with thousands marks, by its decimal mark.
_GROUPED = {
    ".": re.compile(r"[1-9]\d{0,2}(?:[,'’\s]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}(?:[.'’\s]\d{3})+(?:,\d*)?"),
}
_WITH_ONE_COMMA = re.compile(r"(?P<left>\d{1,99})(?:,(?P<right>\d{1,99})(?P<exponent>e[+-]?\d+)?)?", re.I)
_REMARK = re.compile(rf"(?<![^\s;,])(?!{SPREADSHEET_ERROR})#", re.I)
# The header of a .fs file. A program may write it with spaces, and its counts with something else.
_SPACED_HEADER = re.compile(r'\s*(?:[0-9]+[ \t]+){1,32}(?:(?:un)?folded\b|"[^\d"])', re.I)

_DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}
_OTHER_MARK = {".": ",", ",": "."}
_EITHER_MARK = f"{flag('decimal', 'point')} or {flag('decimal', 'comma')}"
# Squares and sums of counts up to this cannot overflow.
_LARGEST = 1e100
_MOST_NUMBERS_IN_A_HEADER = 64
_CHARACTERS_TO_JUDGE_BY = 400


class Line(NamedTuple):
    """A line of a file, with its number from 1."""

    number: int
    text: str


def is_number(word: str) -> bool:
    """Whether this is a number in any notation."""
    return _IN_ANY_NOTATION.fullmatch(word) is not None


def parse_number(word: str, decimal: str) -> float | None:
    """The value of a word whose decimal mark is `decimal`, or None if it is no number. R's NA is NaN."""
    if decimal == "." and _AS_PYTHON_WRITES.fullmatch(word):
        return float(word)
    if _GROUPED[decimal].fullmatch(word):
        word = re.sub(rf"[^\d{decimal}]", "", word)
    if not is_number(word):
        return None
    if word.lower() == "na":
        return np.nan
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return None


class Notation:
    """The separator and the decimal mark that a file's lines of numbers show."""

    def __init__(self, lines: Sequence[Line], decimal: str | None) -> None:
        """`decimal` is the user's hint: "point", "comma" or None."""
        self._stated_mark = _DECIMAL_MARKS[decimal]
        shares = [_share_of_numbers(line.text) for line in lines]
        # Titles hold numbers too, so lines that are mostly words count only if there are no others.
        least_share = 0.5 if max(shares) > 0.5 else 0
        self._lines: list[Line] = []
        self._heading = ""
        """The last line that has no numbers."""
        for line, share in zip(lines, shares, strict=True):
            if share > least_share:
                self._lines.append(line)
            elif share == 0:
                self._heading = line.text

    @cached_property
    def separator(self) -> str:
        """A semicolon, a tab, a comma, or a space, which stands for any white space."""
        # What is in quotes may hold any of them.
        lines = [re.sub(r'"[^"]*"', "0", _without_remark(line.text)) for line in self._lines]
        has_spaced_header = len(lines) > 1 and _SPACED_HEADER.match(lines[0])
        text = "\n".join(lines[1:] if has_spaced_header else lines)
        if re.search(r"\d *;|; *\d", text):
            return ";"
        if re.search(r"\d +[+-]?\d", text):
            return " "
        if re.search(r"\d *\t *[^\s,]|[^\s,] *\t *\d", text):
            return "\t"
        if "," in text and not self._is_column_with_decimal_commas(lines):
            return ","
        return " "

    def _is_column_with_decimal_commas(self, lines: list[str]) -> bool:
        """Whether lines such as `412,5` are one column of fractional counts, and not two columns."""
        numbers = []
        for line in lines:
            number = _WITH_ONE_COMMA.fullmatch(line.strip())
            if number is None:
                return False
            numbers.append(number)
        if len(numbers) < 3:
            return False
        if self._stated_mark:
            return self._stated_mark == ","

        has_exponent = any(number["exponent"] for number in numbers)
        if has_exponent and all(len(number["left"]) == 1 for number in numbers):
            return True
        left = np.array([float(number["left"]) for number in numbers])
        right = np.array([float(number["right"] or 0) for number in numbers])
        if is_allele_counts(left) or is_allele_counts(right) or re.search(r"\S,\S", self._heading):
            return False
        # Decimals are of one width, or are left off whole numbers. A second column would be neither.
        widths = {len(number["right"] or "") for number in numbers}
        if len(widths) == 1 or 0 in widths:
            return True
        if "," in self._heading or starts_monomorphic(right):
            return False
        if self._heading or starts_monomorphic(left):
            return True
        raise Refusal(
            f"{lines[0].strip()!r} is either two counts or one with a decimal comma. Give {_EITHER_MARK}.",
            self._lines[0].number,
        )

    def cells(self, line: Line) -> list[str]:
        """The line's values, with the empty ones between them."""
        text = _without_remark(line.text)
        if self.separator == " ":
            return _split_at_spaces(text)
        try:
            row = next(csv.reader([text], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            raise Refusal("a value is far too long. Check the quotes and the separators.", line.number) from None
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def words(self, line: Line) -> list[str]:
        """The line's values, for formats in which separators may repeat."""
        if self.separator != " " and _SPACED_HEADER.match(line.text):
            return _split_at_spaces(_without_remark(line.text))
        return [cell for cell in self.cells(line) if cell]

    @cached_property
    def _decimal(self) -> tuple[str, bool]:
        """The decimal mark, and whether anything but convention speaks for it."""
        if self._stated_mark:
            return self._stated_mark, True

        proven: set[str] = set()
        # For each mark, a number that has it and could be read either way, with its line.
        ambiguous: dict[str, tuple[str, int]] = {}
        for line in self._lines:
            for word in self.words(line):
                if "." not in word and "," not in word:
                    continue
                last_mark = max(".,", key=word.rfind)
                if AMBIGUOUS_NUMBER.fullmatch(word):
                    ambiguous[last_mark] = (word, line.number)
                elif is_number(word):
                    # Only a thousands mark comes twice.
                    proven.add(last_mark if word.count(last_mark) == 1 else _OTHER_MARK[last_mark])

        if len(proven) == 1 or not ambiguous:
            return min(proven, default="."), True
        mark = min(ambiguous)
        # By convention a point is decimal, and so is a comma between semicolons.
        is_conventional = mark == "." or self.separator == ";"
        if proven or len(ambiguous) > 1 or not is_conventional:
            raise _ambiguity(*ambiguous[mark])
        return mark, False

    def numbers(self, words: Sequence[str], lines: int | Sequence[int], by_hand: bool = False) -> np.ndarray:
        """One spectrum's words as numbers. `lines` is the number of their one line, or that of each word's.

        Programs write no thousands marks, but a table that is `by_hand` may have them.
        """
        decimal, is_certain = self._decimal
        line_numbers = [lines] * len(words) if isinstance(lines, int) else lines
        if not is_certain and (by_hand or self.separator == ";"):
            _refuse_likely_thousands(words, line_numbers)

        values = np.empty(len(words))
        for index, word in enumerate(words):
            value = parse_number(word, decimal)
            if value is None or _LARGEST < abs(value) < np.inf:
                what = f"entry {index}" if isinstance(lines, int) else "a cell"
                fault = f"is {word[:40]!r}, which is not a number of sites" if word else "is empty"
                raise Refusal(
                    f"{what} {fault}. Write the count there, or 0 if there are no sites.", line_numbers[index]
                )
            values[index] = value
        return values

    def row(self, line: Line) -> np.ndarray:
        """The numbers of a line that holds nothing else."""
        return self.numbers(self.words(line), line.number)


def whole_numbers(words: Sequence[str]) -> list[int]:
    """The numbers of a header, or none if any word is not a whole number."""
    if len(words) > _MOST_NUMBERS_IN_A_HEADER:
        return []
    numbers = []
    for word in words:
        value = parse_number(word, decimal="," if "," in word else ".")
        if value is None or value < 0 or not value.is_integer():
            return []
        numbers.append(int(value))
    return numbers


def _refuse_likely_thousands(words: Sequence[str], line_numbers: Sequence[int]) -> None:
    """Refuse a number such as 1.234 among whole numbers that are all below 1000."""
    whole = [word for word in words if word.isdecimal() and word.strip("0")]
    if not whole or max(map(len, whole)) > 3:
        return
    for word, line in zip(words, line_numbers, strict=True):
        if AMBIGUOUS_NUMBER.fullmatch(word):
            raise _ambiguity(word, line)


def _ambiguity(word: str, line: int) -> Refusal:
    return Refusal(f"{word} may have a decimal mark or a thousands mark. Give {_EITHER_MARK}.", line)


def _split_at_spaces(text: str) -> list[str]:
    if '"' not in text:
        return text.split()
    return [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', text)]


def _without_remark(text: str) -> str:
    """The text before any # that follows the last quote and starts a word."""
    if "#" not in text:
        return text
    remark = _REMARK.search(text, text.rfind('"') + 1)
    if remark is None:
        return text
    return text[: remark.start()]


def _share_of_numbers(text: str) -> float:
    words = re.findall(r'[^\s;,"]+', _without_remark(text[:_CHARACTERS_TO_JUDGE_BY]))
    return sum(map(is_number, words)) / max(1, len(words))


_EITHER_WAY, _value = AMBIGUOUS_NUMBER, parse_number
