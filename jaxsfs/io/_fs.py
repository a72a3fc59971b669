"""The `.fs` format of dadi and moments: comments, a header, a line of counts and a line of mask."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._files import read_lines, write_whole

_HEADER = re.compile(
    r"""(?P<shape>[0-9]{1,18}(?:\s+[0-9]{1,18})*) (?:\s+(?P<folding>folded|unfolded))?
        (?:\s+"(?P<label>.*)")?""",
    re.IGNORECASE | re.VERBOSE,
)
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|nan|inf)", re.IGNORECASE)
_EXAMPLE_HEADER = "21 unfolded"


class Contents(NamedTuple):
    counts: np.ndarray
    mask: np.ndarray
    folded: bool
    label: str | None


class _Line(NamedTuple):
    place: str
    text: str


def read(path: Path) -> Contents:
    lines = [
        _Line(f"{path}, line {number}", text)
        for number, line in enumerate(read_lines(path), start=1)
        if (text := line.strip()) and not text.startswith("#")
    ]
    if not lines:
        raise ValueError(f"{path}: the file is empty. It needs a header such as `{_EXAMPLE_HEADER}`, then the counts.")
    header, *body = lines
    entries, folding, label = _parse_header(header)
    if not body:
        raise ValueError(f"{header.place}: no counts follow the header. The file may be cut short.")
    counts = _parse_row(body[0], entries, "counts")
    mask = _parse_mask(body[1], entries) if len(body) > 1 else np.zeros(entries, bool)
    if len(body) > 2:
        raise ValueError(f"{body[2].place}: text follows the mask. Keep one spectrum in each file.")
    if folding is None and _looks_folded(counts, mask):
        raise ValueError(
            f"{header.place}: the upper half of the spectrum is empty, but the header does not say whether "
            f"it is folded. Make it `{entries} folded` or `{entries} unfolded`."
        )
    return Contents(counts, mask, folding == "folded", label)


def _parse_header(line: _Line) -> tuple[int, str | None, str | None]:
    match = _HEADER.fullmatch(line.text)
    if match is None:
        raise ValueError(
            f"{line.place}: {line.text[:40]!r} is not a .fs header. For 20 chromosomes it is "
            f"`{_EXAMPLE_HEADER}` or `21 folded`; comments start with #."
        )
    shape = match["shape"].split()
    if len(shape) > 1:
        raise ValueError(
            f"{line.place}: the header has {len(shape)} numbers, so this is a joint spectrum or has no "
            f"header. jaxsfs takes one population, with a header such as `{_EXAMPLE_HEADER}`."
        )
    return int(shape[0]), match["folding"] and match["folding"].lower(), match["label"]


def _parse_row(line: _Line, entries: int, what: str) -> np.ndarray:
    words = line.text.split()
    for index, word in enumerate(words):
        if not _NUMBER.fullmatch(word):
            raise ValueError(
                f"{line.place}: entry {index} is {word[:40]!r}, which is not a number. Separate entries "
                "with spaces, and write decimals with a point."
            )
    if len(words) != entries:
        if len(words) == entries + 1:
            hint = f"For {entries} chromosomes the header is {entries + 1}."
        elif len(words) < entries:
            hint = "The file may be cut short; entries 0 to n belong on one line."
        else:
            hint = "The header is the number of chromosomes plus 1."
        raise ValueError(
            f"{line.place}: the header says {entries} entries but the line of {what} has {len(words)}. {hint}"
        )
    return np.array(words, dtype=float)


def _parse_mask(line: _Line, entries: int) -> np.ndarray:
    mask = _parse_row(line, entries, "mask values")
    if len(wrong := np.flatnonzero((mask != 0) & (mask != 1))):
        raise ValueError(
            f"{line.place}: mask entry {wrong[0]} is {mask[wrong[0]]:g}. The line after the counts holds "
            "only 1 (left out) and 0 (used)."
        )
    return mask == 1


def _looks_folded(counts: np.ndarray, mask: np.ndarray) -> bool:
    n = len(counts) - 1
    filled = (counts > 0) & ~mask
    upper = filled[n // 2 + 1 : n]
    return bool(filled[1:n].any() and len(upper) and not upper.any())


def write(path: Path, contents: Contents) -> None:
    header = f"{len(contents.counts)} {'folded' if contents.folded else 'unfolded'}"
    if contents.label is not None:
        header += f' "{contents.label}"'
    counts = " ".join(repr(count).removesuffix(".0") for count in contents.counts.tolist())
    mask = " ".join("1" if masked else "0" for masked in contents.mask)
    write_whole({path: f"{header}\n{counts}\n{mask}\n".encode()})
