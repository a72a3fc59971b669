"""Spectra estimated from genotype likelihoods, by ANGSD's realSFS or by winsfs.

realSFS writes lines of bare numbers from entry 0, which old versions print as logarithms of proportions. winsfs and
sfs write `#SHAPE=<11/13>` above such a line. In both, the last population's count varies fastest.
"""

import re

import numpy as np

from ._clues import starts_monomorphic
from ._folding import is_folded
from ._joint import refuse_matrix
from ._layout import place_bare
from ._notation import Line
from ._refusal import Refusal, flag
from ._tally import NEUTRAL, Contents, checked_shape, tally
from ._text import Text, read_rows, refuse_mask

_SIX_DECIMALS = re.compile(r"-?(?:\d+[.,]\d{6}|inf)", re.I)
_SHAPE_LINE = re.compile(r'\s*"?#\s*shape\s*=\s*<', re.I)
_SHAPE = re.compile(r"<\s*([0-9]{1,18}(?:\s*/\s*[0-9]{1,18}){0,31})\s*>")
_LINES_TO_JUDGE_BY = 5


def recognises_realsfs(text: Text) -> bool:
    """Whether the file looks like realSFS's. Other bare rows are read as tables, which must show their first entry."""
    width = text.width(0)
    if width < 3:
        return False
    if any(text.width(index) != width for index in range(min(len(text.body), _LINES_TO_JUDGE_BY))):
        return False
    if text.notation.separator == ",":
        return False
    has_title = text.body != text.lines
    # Several lines that have a title, few columns or whole numbers are more likely a table.
    if len(text.body) > 1 and (has_title or width < 5 or text.header(0)):
        return False
    return _has_six_decimals(text) or (text.name.endswith(".sfs") and not has_title)


def read_realsfs(text: Text) -> Contents:
    if not text.body:
        raise Refusal("there is no line of numbers. realSFS writes entries 0 to n on one line.")
    width = len(text.notation.row(text.body[0]))
    rows = np.array(read_rows(text, text.body, (width,), source="the first line"))
    rows = undo_logarithms(rows, text)
    refuse_matrix(rows, text.hints)
    spectra, folded = place_bare(rows, text, by_program=_has_six_decimals(text), diploid=True)
    # A matrix is one spectrum on several lines, so there may be fewer spectra than lines.
    tallies = [tally(counts, folded, line.number) for line, counts in zip(text.body, spectra, strict=False)]

    # Run on SNPs alone, realSFS has few sites in entry 0, and its total is no length.
    pooled = np.sum([spectrum.counts for spectrum in tallies], axis=0)
    has_all_sites = np.isfinite(rows[: len(tallies), 0]).all() and starts_monomorphic(pooled.ravel())
    parts = []
    for spectrum in tallies:
        if has_all_sites:
            length = float(spectrum.counts.sum())
            spectrum = spectrum._replace(totals={"length": length}, length_source="realSFS's total")
        parts.append({NEUTRAL: spectrum})
    return Contents("angsd", parts, text.notes)


def undo_logarithms(rows: np.ndarray, text: Text) -> np.ndarray:
    """The rows as counts if they hold logarithms of proportions, and else as they are."""
    if not (rows <= 0).all():
        return rows
    proportions = np.exp(rows)
    totals = proportions.sum(axis=1)
    # Each row is a spectrum, or all are the matrix of one.
    if not np.allclose(totals, 1, atol=1e-3) and not np.isclose(totals.sum(), 1, atol=1e-3):
        return rows
    if text.hints.total_sites is None:
        raise Refusal(
            "these are logarithms of proportions, as old versions of realSFS print them, and do not tell the number "
            f"of sites. Give it, monomorphic ones included, as in {flag('total_sites', 1000000)}."
        )
    return proportions * text.hints.total_sites


def _has_six_decimals(text: Text) -> bool:
    """Whether the first line is written as realSFS writes its numbers."""
    return all(map(_SIX_DECIMALS.fullmatch, text.notation.words(text.body[0])))


def recognises_winsfs(text: Text) -> bool:
    return any(_SHAPE_LINE.match(line.text) for line in text.comments)


def read_winsfs(text: Text) -> Contents:
    shapes = {_parse_shape(line) for line in text.comments if _SHAPE_LINE.match(line.text)}
    if len(shapes) != 1:
        raise Refusal(f"there are {len(shapes)} shapes. The file needs one, such as `#SHAPE=<21>` for 20 chromosomes.")
    rows = read_rows(text, text.body, shapes.pop())
    refuse_mask(rows, text)
    folded = is_folded(rows, text)
    parts = []
    for line, counts in zip(text.body, rows, strict=True):
        parts.append({NEUTRAL: tally(counts, folded, line.number)})
    return Contents("winsfs", parts, text.notes)


def _parse_shape(line: Line) -> tuple[int, ...]:
    match = _SHAPE.search(line.text)
    if match is None:
        raise Refusal("the shape is not understood. Write n + 1 for each population, as in `<21/13>`.", line.number)
    sizes = [int(size) for size in match[1].split("/")]
    return checked_shape(sizes, "the header says", line.number)
