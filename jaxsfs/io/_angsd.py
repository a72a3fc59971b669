"""The output of ANGSD's realSFS: lines of bare numbers from entry 0, which old versions print as logarithms."""

import re

import numpy as np

from ._clues import starts_monomorphic
from ._joint import refuse_matrix
from ._layout import place_bare
from ._refusal import Refusal, flag
from ._rows import read_rows
from ._tally import NEUTRAL, Contents, tally
from ._text import Text

_TOTAL = "realSFS's total"


def recognises(text: Text) -> bool:
    """Other bare rows are read as tables, which comes to the same where both can tell the first entry."""
    widths = {text.width(index) for index in range(min(len(text.body), 5))}
    if len(widths) != 1 or widths.pop() < 3 or text.notation.separator == ",":
        return False
    if len(text.body) > 1 and (text.body != text.lines or text.width(0) < 5 or len(text.header(0)) > 0):
        return False
    return _has_six_decimals(text) or (text.name.endswith(".sfs") and text.body == text.lines)


def read(text: Text) -> Contents:
    if not text.body:
        raise Refusal("there is no line of numbers. realSFS writes entries 0 to n on one line.")
    width = len(text.notation.row(text.body[0]))
    rows = np.array(read_rows(text, text.body, (width,), "the first line"))
    rows = as_counts(rows, text)
    refuse_matrix(rows, text.hints)
    spectra, folded = place_bare(rows, text, by_program=_has_six_decimals(text), diploid=True)
    # A matrix is one spectrum on several lines.
    tallies = [tally(counts, folded, line.number) for line, counts in zip(text.body, spectra, strict=False)]
    # Run on SNPs alone, realSFS has few sites in entry 0, and its total is no length.
    pooled = np.sum([one.counts for one in tallies], axis=0)
    if np.isfinite(rows[: len(tallies), 0]).all() and starts_monomorphic(pooled.ravel()):
        tallies = [one._replace(totals={"length": float(one.counts.sum())}, length_source=_TOTAL) for one in tallies]
    return Contents("angsd", [{NEUTRAL: one} for one in tallies], text.notes)


def as_counts(rows: np.ndarray, text: Text) -> np.ndarray:
    """Undo the logarithms of proportions, if that is what the rows hold."""
    if not (rows <= 0).all():
        return rows
    totals = np.exp(rows).sum(axis=1)
    # Each row is a spectrum, or all are the matrix of one.
    if not np.allclose(totals, 1, atol=1e-3) and not np.isclose(totals.sum(), 1, atol=1e-3):
        return rows
    if text.hints.total_sites is None:
        raise Refusal(
            "these are logarithms of proportions, as old versions of realSFS print them, and do not tell the number "
            f"of sites. Give it, monomorphic ones included, as in {flag('total_sites', 1000000)}."
        )
    return np.exp(rows) * text.hints.total_sites


def _has_six_decimals(text: Text) -> bool:
    words = text.notation.words(text.body[0])
    return all(re.fullmatch(r"-?(?:\d+[.,]\d{6}|inf)", word, re.I) for word in words)
