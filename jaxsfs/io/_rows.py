"""Lines that each hold a whole spectrum of a declared shape."""

import math
from collections.abc import Sequence

import numpy as np

from ._clues import is_mask
from ._limits import check_spectra
from ._notation import Line
from ._refusal import Refusal, flag
from ._text import Text


def read_rows(
    text: Text, lines: Sequence[Line], shape: tuple[int, ...], source: str = "the header"
) -> list[np.ndarray]:
    if not lines:
        raise Refusal("no counts follow the header. The file may be cut short.")
    check_spectra(len(lines))
    rows = [text.notation.row(line) for line in lines]
    for line, row in zip(lines, rows, strict=True):
        if len(row) != math.prod(shape):
            raise Refusal(
                f"there are {len(row)} counts, but {source} calls for {math.prod(shape)}: entries 0 to n for "
                f"n = {' and '.join(str(size - 1) for size in shape)} chromosomes. Correct the one that is wrong.",
                line.number,
            )
    return [row.reshape(shape) for row in rows]


def refuse_mask(rows: Sequence[np.ndarray] | np.ndarray, text: Text) -> None:
    """Refuse counts and their mask, cut from a `.fs` file, which would pass for two spectra."""
    if len(rows) == 2 and text.hints.spectrum is None and is_mask(rows[1], rows[0]):
        raise Refusal(
            "the second row holds only 0 and 1, so it looks like dadi's mask and not like a spectrum. Give the .fs "
            f"file with its header, or remove that row, or take the counts alone with {flag('spectrum', 0)}."
        )
