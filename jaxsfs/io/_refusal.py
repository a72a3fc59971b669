"""Refusing a file of spectra: naming the place and the flag that would settle it, and the limits on its size.

Each limit is checked before the memory is spent.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ._printable import printable

MAX_ENTRIES = 2_000_000
"""The most entries in one spectrum."""
MAX_VALUES = 8_000_000
"""The most numbers in one file."""
MAX_SPECTRA = 100_000
"""The most spectra in one file."""


class Refusal(Exception):
    """A fault in the file that is being read. `naming` turns it into a ValueError with the file's name."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Raise any `Refusal` as a ValueError that starts with this file, and the line if that is known."""
    try:
        yield
    except Refusal as refusal:
        place = f"{path}, line {refusal.line}" if refusal.line else path
        raise ValueError(printable(f"{place}: {refusal}")) from None


def flag(keyword: str, value: object) -> str:
    """A hint as it is given on the command line and in Python, such as `--n 20 (n=20)`.

    A value in capitals is a placeholder.
    """
    option = f"--{keyword.replace('_', '-')}"
    if keyword == "folded":
        typed = "--folded" if value else "--unfolded"
    elif isinstance(value, tuple):
        typed = f"{option} {'x'.join(map(str, value))}"
    else:
        typed = f"{option} {value}"
    in_python = value if str(value).isupper() else repr(value)
    return f"{typed} ({keyword}={in_python})"


EITHER_FOLDING = f"{flag('folded', True)} or {flag('folded', False)}"


def check_entries(entries: int, source: str, line: int | None = None) -> None:
    """Refuse a spectrum that is too large. `source` starts the message, as "the header says" does."""
    if entries > MAX_ENTRIES:
        shown = entries if entries < 10**18 else "over 10^18"
        raise Refusal(
            f"{source} {shown} entries, but a spectrum may have at most {MAX_ENTRIES:,}. "
            "Correct the number, or project the data to fewer chromosomes.",
            line,
        )


def check_spectra(spectra: int, entries: int = 0) -> None:
    """Refuse too many spectra, of so many entries each if that is known."""
    if spectra > MAX_SPECTRA or spectra * entries > MAX_VALUES:
        raise Refusal(
            f"there are {spectra:,} spectra, but a file may hold {MAX_SPECTRA:,}, with {MAX_VALUES:,} entries "
            "in all. Sum some, or split the file."
        )


def check_values(lines: list[str]) -> None:
    """Refuse too many values, which are counted by their separators before any line is split."""
    values = len(lines)
    for separator in " \t,;":
        values += sum(line.count(separator) for line in lines)
    if values > MAX_VALUES:
        raise Refusal(f"the file has over {MAX_VALUES:,} values, which is the limit. Split it, or project the data.")
