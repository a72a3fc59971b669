"""Tables: a row, a column, a column for each class as in fastDFE, or allele counts beside numbers of sites.

`_grid.py` finds the numbers. This module decides what they are: the matrix of a joint spectrum, or several series, of
which one may number the entries and the others are spectra. It then groups the spectra by their classes of site.
"""

import math

import numpy as np

from ._angsd import undo_logarithms
from ._clues import is_allele_counts, sites, starts_monomorphic
from ._grid import folding_in, is_neutral, is_selected, names_class, read_numbers, stratum
from ._joint import refuse_matrix
from ._layout import place_bare, place_numbered
from ._refusal import Refusal, flag
from ._tally import NEUTRAL, Classes, Contents, Tally, tally, with_all_sites
from ._text import Text


def read(text: Text) -> Contents:
    table = read_numbers(text)
    series = table.series
    names = table.names
    suggested_folding = folding_in(" ".join([table.heading, *names]))

    matrix = _without_margins(series if table.runs_across else series.T)
    shape = text.hints.shape
    if shape is not None and min(matrix.shape) > 1 and matrix.size == math.prod(shape):
        series = matrix
        names = [""]
        numbering = None
    else:
        if not any(map(names_class, names)):
            refuse_matrix(matrix, text.hints)
        numbering = _find_allele_counts(series, names)

    if numbering is None:
        _refuse_totals(series)
        is_fastdfe = len(names) > 1 and any(map(is_neutral, names))
        spectra, folded = place_bare(undo_logarithms(series, text), text, suggested_folding, by_program=is_fastdfe)
    else:
        names = names[:numbering] + names[numbering + 1 :]
        rows = np.delete(series, numbering, axis=0)
        spectra, folded = place_numbered(rows, series[numbering], text, suggested_folding)
    _note_filler_in_entry_zero(spectra, text)

    tallies = []
    for counts, name in zip(spectra, names, strict=True):
        # A lone column's heading, such as "sites", names no population.
        is_label = name and (len(names) > 1 or names_class(name))
        tallies.append(_labelled_tally(counts, folded, name if is_label else None))
    return Contents("table", _by_class(names, tallies, spectra), text.notes)


def _without_margins(cells: np.ndarray) -> np.ndarray:
    """The cells less any first column, and first row, that count from 0 or 1 as a matrix's margins do."""
    if min(cells.shape) > 2 and _counts_up(cells[:, 0]):
        cells = cells[:, 1:]
    if min(cells.shape) > 2 and _counts_up(cells[0]):
        cells = cells[1:]
    return cells


def _counts_up(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _find_allele_counts(series: np.ndarray, names: list[str]) -> int | None:
    """Which series numbers the entries, if any does."""
    rising = []
    complete = []
    for index, values in enumerate(series):
        if is_allele_counts(values) and not starts_monomorphic(values):
            rising.append(index)
        # A spreadsheet or `sort` may have put the rows in any order.
        if len(series) > 1 and len(values) > 3 and _counts_up(np.sort(values)):
            complete.append(index)
    in_order = [index for index in rising if index in complete]
    shuffled = [index for index in complete if not names_class(names[index])]
    candidates = in_order or shuffled or rising

    if not candidates:
        if len(series) > 1 and any(map(_is_frequencies, series)):
            raise Refusal("a column holds allele frequencies. Multiply it by the number of chromosomes.")
        return None
    if len(candidates) > 1:
        raise Refusal("more than one column rises like the allele counts. Keep one, beside the numbers of sites.")
    if len(series) == 1:
        raise Refusal("the only numbers rise like allele counts. Add the numbers of sites beside them.")
    return candidates[0]


def _is_frequencies(values: np.ndarray) -> bool:
    return bool(len(values) > 2 and np.isfinite(values).all() and (np.diff(values) > 0).all() and values[-1] <= 1)


def _refuse_totals(series: np.ndarray) -> None:
    counts = sites(series)
    sums_of_the_rest = counts[:, :-1].sum(axis=1)
    if counts[:, 1:-1].any() and np.allclose(counts[:, -1], sums_of_the_rest, rtol=1e-9, atol=0):
        raise Refusal("the last number is the sum of the others, so it looks like a total. Remove it.")


def _note_filler_in_entry_zero(spectra: np.ndarray, text: Text) -> None:
    if text.hints.first_entry is not None:
        return
    for counts in spectra:
        if not np.isfinite(counts.flat[0]):
            text.notes.append(
                f"Entry 0 is {counts.flat[0]:g}, so the number of sites surveyed is not known. Write the monomorphic "
                f"count there, or give {flag('first_entry', 0)} to confirm that the singletons come next."
            )
            return


def _labelled_tally(counts: np.ndarray, folded: bool, label: str | None) -> Tally:
    """A checked spectrum. A column has no one line, so a fault is placed by the label."""
    labels = [label] if counts.ndim == 1 else []
    try:
        return tally(counts, folded, line=None, labels=labels)
    except Refusal as refusal:
        if label is None:
            raise
        raise Refusal(f"in {label!r}: {refusal}") from None


def _by_class(names: list[str], tallies: list[Tally], written: np.ndarray) -> list[Classes]:
    """The spectra in their groups. `written` has each one's counts as in the file."""
    parts = []
    for group in _groups(names):
        classes = {}
        for index in group:
            spectrum = tallies[index]
            if len(group) > 1:
                spectrum = with_all_sites(spectrum, written[index])
            classes[names[index] or NEUTRAL] = spectrum
        parts.append(classes)
    return parts


def _groups(names: list[str]) -> list[list[int]]:
    """The indices of the series that belong to one sample, each group led by its neutral one.

    A lone neutral series leads all the others. Of several, each leads the selected ones of its stratum. Any other
    series stands alone, and so do all if a name is repeated.
    """
    neutral = []
    if len(set(names)) == len(names):
        neutral = [index for index, name in enumerate(names) if is_neutral(name)]
    neutral_by_stratum = {stratum(names[index]): index for index in neutral}
    groups = {index: [index] for index in neutral}
    for index, name in enumerate(names):
        if index in groups:
            continue
        if len(neutral) == 1:
            leader = neutral[0]
        elif is_selected(name):
            leader = neutral_by_stratum.get(stratum(name), index)
        else:
            leader = index
        groups.setdefault(leader, []).append(index)
    return list(groups.values())
