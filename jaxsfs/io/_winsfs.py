"""The text format of winsfs and sfs: `#SHAPE=<11/13>`, then the counts with the last population's varying fastest."""

import re

from ._folding import is_folded
from ._notation import Line
from ._refusal import Refusal
from ._rows import read_rows, refuse_mask
from ._tally import NEUTRAL, Contents, checked_shape, tally
from ._text import Text

_MARK = re.compile(r'\s*"?#\s*shape\s*=\s*<', re.I)
_SIZES = re.compile(r"<\s*([0-9]{1,18}(?:\s*/\s*[0-9]{1,18}){0,31})\s*>")


def recognises(text: Text) -> bool:
    return any(_MARK.match(line.text) for line in text.comments)


def read(text: Text) -> Contents:
    shapes = {_parse_shape(line) for line in text.comments if _MARK.match(line.text)}
    if len(shapes) != 1:
        raise Refusal(f"there are {len(shapes)} shapes. The file needs one, such as `#SHAPE=<21>` for 20 chromosomes.")
    rows = read_rows(text, text.body, shapes.pop())
    refuse_mask(rows, text)
    folded = is_folded(rows, text)
    parts = [{NEUTRAL: tally(row, folded, line.number)} for line, row in zip(text.body, rows, strict=True)]
    return Contents("winsfs", parts, text.notes)


def _parse_shape(line: Line) -> tuple[int, ...]:
    sizes = _SIZES.search(line.text)
    if sizes is None:
        raise Refusal("the shape is not understood. Write n + 1 for each population, as in `<21/13>`.", line.number)
    return checked_shape([int(size) for size in sizes[1].split("/")], "the header says", line.number)
