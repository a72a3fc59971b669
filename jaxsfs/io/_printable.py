"""Text from a user's files and arguments, made safe for a terminal."""

import unicodedata
from collections.abc import Iterable


def printable(text: str) -> str:
    """The text with its control characters written as escapes, so that none is obeyed. Line feeds stay."""
    if text.isprintable():
        return text
    return "".join(map(_escaped, text))


def _escaped(letter: str) -> str:
    is_space = letter == "\n" or unicodedata.category(letter) == "Zs"
    if letter.isprintable() or is_space:
        return letter
    return ascii(letter).strip("'")


def some_of(names: Iterable[str], most: int = 8) -> str:
    """The first few names, quoted, for a message."""
    listed = list(names)
    text = ", ".join(repr(name[:60]) for name in listed[:most])
    if len(listed) > most:
        text += f" and {len(listed) - most:,} more"
    return text
