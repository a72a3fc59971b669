"""The `.fs` format of dadi and moments: comments, a header, a line of counts and a line of mask."""

import math
import re
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ._folding import is_folded, stated_folding
from ._joint import check_header_order
from ._notation import Line, is_number
from ._refusal import Refusal
from ._tally import NEUTRAL, TOTALS, Contents, Tally, checked_shape, tally
from ._text import Text, as_label

_FOLDING = re.compile(r'(un)?folded(?![^\s,;"])"?', re.I)
# The format has no place for these, so they travel as comments.
_TOTAL = re.compile(rf"#\W*jaxsfs\W+({'|'.join(TOTALS)})=(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)[\s,;\"]*$", re.I)
_KEPT_SHARE = re.compile(r"#\W*jaxsfs\W+kept_share=(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)", re.I)
_PROJECTED = re.compile(r"#\W*jaxsfs\W+projected=true\b", re.I)
_SOURCE = re.compile(r"#\W*jaxsfs\W+length_source=(.*)", re.I)


class _Header(NamedTuple):
    shape: list[int]
    folded: bool | None
    labels: list[str]


def recognises(text: Text) -> bool:
    header = _parse_header(text)
    if header is None:
        return False
    if header.folded is not None:
        return True
    if text.width(1) > text.width(0):
        # A table's first row is short too if one of its cells is empty.
        return min(header.shape) > 1 and (len(text.body) <= 3 or text.width(1) == math.prod(header.shape))
    # A header alone, or above counts that were cut short.
    return text.name.endswith(".fs") and len(header.shape) == 1 and len(text.body) <= 2


def read(text: Text) -> Contents:
    header = _parse_header(text)
    if header is None:
        raise Refusal("there is no .fs header. For 20 chromosomes it is `21 unfolded` or `21 folded`.")
    top, *rows = text.body
    if header.shape == [text.hints.n] and text.width(1) == header.shape[0] + 1:
        header.shape[0] += 1
    shape = checked_shape(header.shape, "the header says", top.number)
    if not rows:
        raise Refusal("no counts follow the header. The file may be cut short.", top.number)
    counts = _parse_row(text, rows[0], shape, "counts")
    mask = _parse_mask(text, rows[1], shape) if len(rows) > 1 else None
    if len(rows) > 2:
        raise Refusal("text follows the mask. Keep one spectrum in each file.", rows[2].number)
    if mask is None:
        # Programs write a mask, so this header may be a person's.
        check_header_order(counts[None], text.hints, top.number)
    if header.folded is None:
        folded = is_folded([counts], text)
    else:
        folded = stated_folding(header.folded, text.hints, top.number)
    stated = filter(None, (_TOTAL.search(line.text[:200]) for line in text.comments))
    totals = {match[1].lower(): float(match[2].replace(",", ".")) for match in stated}
    spectrum = tally(counts, folded, rows[0].number, mask=mask, labels=header.labels, totals=totals)
    remarks = [line.text[:500] for line in text.comments]
    spectrum = spectrum._replace(
        length_source=next((as_label(found[1]).strip(' ,;"') for found in map(_SOURCE.search, remarks) if found), None),
        projected=any(map(_PROJECTED.search, remarks)),
        kept_share=_kept_share(remarks),
    )
    return Contents("fs", [{NEUTRAL: spectrum}], text.notes)


def _kept_share(remarks: list[str]) -> float | None:
    for found in filter(None, map(_KEPT_SHARE.search, remarks)):
        share = float(found[1].replace(",", "."))
        if not 0 < share <= 1:
            raise Refusal(f"kept_share is {found[1]}, but a share is above 0 and at most 1. Correct that comment.")
        return share
    return None


def _parse_header(text: Text) -> _Header | None:
    if not text.body:
        return None
    line = text.body[0]
    folding = _FOLDING.search(line.text)
    if folding and '"' in line.text[: folding.start()].lstrip()[1:] and not line.text.lstrip().startswith('"'):
        folding = None  # the word is inside a label
    before = line.text[: folding.start()].rstrip('"') if folding else line.text
    words = before.split() if re.fullmatch(r"[0-9 \t]+", before) else text.notation.words(line._replace(text=before))
    sizes = list(takewhile(is_number, words))
    shape = text.notation.whole_numbers(sizes)
    if shape is None or (len(words) > len(sizes) and (folding or '"' not in line.text)):
        return None
    if not folding:
        return _Header(shape, None, _labels(line.text, len(shape)) if len(words) > len(sizes) else [])
    return _Header(shape, not folding[1], _labels(line.text[folding.end() :], len(shape)))


def _labels(rest: str, populations: int) -> list[str]:
    if '"' not in rest:
        names = [rest.strip(" \t,;")] if populations == 1 else re.split(r"[\s,;]+", rest.strip(" \t,;"))
        names = [name for name in names if name and not name.startswith("#")]
    elif populations == 1:
        names = [rest[rest.index('"') + 1 : rest.rindex('"')]]
        # A spreadsheet quotes the quotes.
        names = [re.sub(r'^""(.+)""$', r"\1", names[0])]
    else:
        names = re.findall(r'"+([^"]*)"+', rest)
    return [as_label(name) for name in names] if len(names) == populations else []


def _parse_row(text: Text, line: Line, shape: tuple[int, ...], what: str) -> np.ndarray:
    values, entries = text.notation.row(line), math.prod(shape)
    if len(values) == entries:
        return values.reshape(shape)
    if len(values) == entries + 1 and len(shape) == 1:
        hint = (
            f"For {entries} chromosomes the header is {entries + 1}. Correct it, or give --n {entries} (n={entries})."
        )
    elif len(values) < entries:
        hint = "The file may be cut short; entries 0 to n belong on one line."
    else:
        hint = "The header is the number of chromosomes plus 1, for each population."
    raise Refusal(f"the header says {entries} entries but the line of {what} has {len(values)}. {hint}", line.number)


def _parse_mask(text: Text, line: Line, shape: tuple[int, ...]) -> np.ndarray:
    mask = _parse_row(text, line, shape, "mask values")
    if len(wrong := np.flatnonzero((mask != 0) & (mask != 1))):
        raise Refusal(
            f"mask entry {wrong[0]} is {mask.flat[wrong[0]]:g}. The line after the counts holds only 1 (left out) "
            "and 0 (used).",
            line.number,
        )
    return mask == 1


def encode(spectrum: Tally) -> bytes:
    labels = list(spectrum.labels)
    if len(labels) > 1 and any(labels):
        # dadi takes a label for every population, or for none.
        labels = [label or f"pop{axis}" for axis, label in enumerate(labels)]
        if quoted := [label for label in labels if '"' in str(label)]:
            raise ValueError(f"The label {quoted[0]!r} has a double quote, which a joint .fs cannot hold. Rename it.")
    names = [f'"{label}"' for label in labels if label or (label == "" and len(labels) == 1)]
    lines = [
        *(f"# jaxsfs {name}={_digits(total)}" for name, total in spectrum.totals.items()),
        *[f"# jaxsfs length_source={spectrum.length_source}"] * bool(spectrum.length_source),
        *([f"# jaxsfs kept_share={_digits(spectrum.kept_share)}"] if spectrum.kept_share else []),
        *["# jaxsfs projected=true"] * spectrum.projected,
        " ".join([*map(str, spectrum.counts.shape), "folded" if spectrum.folded else "unfolded", *names]),
        " ".join(map(_digits, spectrum.counts.ravel().tolist())),
        " ".join("1" if masked else "0" for masked in spectrum.mask.ravel().tolist()),
    ]
    return "".join(f"{line}\n" for line in lines).encode()


def _digits(value: float) -> str:
    return repr(value).removesuffix(".0")
