"""Tables: a row, a column, a column for each class as in fastDFE, or allele counts beside numbers of sites."""

import math

import numpy as np

from . import _headings as headings
from ._angsd import as_counts
from ._clues import is_allele_counts, sites, starts_monomorphic
from ._grid import read_grid
from ._joint import refuse_matrix
from ._layout import place_bare, place_numbered
from ._refusal import Refusal, flag
from ._tally import NEUTRAL, Classes, Contents, Tally, tally, with_all_sites
from ._text import Text


def read(text: Text) -> Contents:
    series, names, heading, runs_across = read_grid(text)
    suggested = headings.folding(" ".join([heading, *names]))
    shape = text.hints.shape
    matrix = _without_numbering(series if runs_across else series.T)
    if shape is not None and min(matrix.shape) > 1 and matrix.size == math.prod(shape):
        series, names, index = matrix, [""], None
    else:
        if not any(map(headings.names_class, names)):
            refuse_matrix(matrix, text.hints)
        index = _allele_counts(series, names)
    if index is None:
        _refuse_totals(series)
        fastdfe = len(names) > 1 and any(map(headings.is_neutral, names))
        spectra, folded = place_bare(as_counts(series, text), text, suggested, by_program=fastdfe)
    else:
        names = names[:index] + names[index + 1 :]
        spectra, folded = place_numbered(np.delete(series, index, axis=0), series[index], text, suggested)
    if text.hints.first_entry is None and (filler := [one.flat[0] for one in spectra if not np.isfinite(one.flat[0])]):
        text.notes.append(
            f"Entry 0 is {filler[0]:g}, so the number of sites surveyed is not known. Write the monomorphic count "
            f"there, or give {flag('first_entry', 0)} to confirm that the singletons come next."
        )
    tallies = [_tally(counts, folded, name, len(names) > 1) for counts, name in zip(spectra, names, strict=True)]
    return Contents("table", _by_class(names, tallies, spectra), text.notes)


def _without_numbering(cells: np.ndarray) -> np.ndarray:
    """The cells less any first column, and first row, that count from 0 or 1 as a matrix's margins do."""
    for _ in range(2):
        margin = cells[:, 0]
        if min(cells.shape) > 2 and margin[0] in (0, 1) and (np.diff(margin) == 1).all():
            cells = cells[:, 1:]
        cells = cells.T
    return cells


def _allele_counts(series: np.ndarray, names: list[str]) -> int | None:
    """Which series numbers the entries, if any does."""
    rising = [i for i, values in enumerate(series) if is_allele_counts(values) and not starts_monomorphic(values)]
    # A spreadsheet or `sort` may have put the rows in any order.
    complete = [i for i, values in enumerate(series) if len(series) > 1 and _is_shuffled_range(values)]
    unclassed = [i for i in complete if not headings.names_class(names[i])]
    found = [i for i in rising if i in complete] or unclassed or rising
    if len(found) > 1:
        raise Refusal("more than one column rises like the allele counts. Keep one, beside the numbers of sites.")
    if found and len(series) == 1:
        raise Refusal("the only numbers rise like allele counts. Add the numbers of sites beside them.")
    for values in series if len(series) > 1 and not found else ():
        if len(values) > 2 and np.isfinite(values).all() and (np.diff(values) > 0).all() and values[-1] <= 1:
            raise Refusal("a column holds allele frequencies. Multiply it by the number of chromosomes.")
    return found[0] if found else None


def _is_shuffled_range(values: np.ndarray) -> bool:
    return len(values) > 3 and any(np.array_equal(np.sort(values), np.arange(len(values)) + first) for first in (0, 1))


def _refuse_totals(series: np.ndarray) -> None:
    counts = sites(series)
    if counts[:, 1:-1].any() and np.allclose(counts[:, -1], counts[:, :-1].sum(axis=1), rtol=1e-9, atol=0):
        raise Refusal("the last number is the sum of the others, so it looks like a total. Remove it.")


def _tally(counts: np.ndarray, folded: bool, name: str, several: bool) -> Tally:
    # A lone column's heading, such as "sites", names no population.
    label = name if name and (several or headings.names_class(name)) else None
    try:
        return tally(counts, folded, None, labels=[label] if counts.ndim == 1 else [])
    except Refusal as refusal:
        raise Refusal(f"in {name!r}: {refusal}" if label else str(refusal)) from None


def _by_class(names: list[str], tallies: list[Tally], written: np.ndarray) -> list[Classes]:
    """Put each neutral column with its selected ones. Any other column stands alone."""
    neutral = [i for i, name in enumerate(names) if headings.is_neutral(name)]
    if len(set(names)) < len(names):
        neutral = []
    strata = {headings.stratum(names[i]): i for i in neutral}
    groups = {i: [i] for i in neutral}
    for i, name in enumerate(names):
        if i not in groups:
            partner = strata.get(headings.stratum(name), i) if headings.is_selected(name) else i
            groups.setdefault(neutral[0] if len(neutral) == 1 else partner, []).append(i)
    return [
        {names[i] or NEUTRAL: with_all_sites(tallies[i], written[i]) if len(group) > 1 else tallies[i] for i in group}
        for group in groups.values()
    ]
