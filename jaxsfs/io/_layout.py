"""Which entry is which, in counts that have no header to say so.

A row of k counts may be entries 0 to n, entries 1 to n − 1, the lower half of a folded spectrum, or a joint spectrum.
Each reading gives another n, and a wrong one gives a wrong history with no other sign. So a reading is taken only if
the user's hints or the counts themselves rule out the others.
"""

import math
from typing import NamedTuple

import numpy as np

from . import _clues as clues
from ._folding import is_folded
from ._joint import check_given_shape, has_rows, refuse_joint
from ._refusal import Refusal, check_entries, check_spectra, flag
from ._text import Text, refuse_mask


class Placed(NamedTuple):
    """Spectra from entry 0 to n, along the first axis."""

    spectra: np.ndarray
    folded: bool


class _RowLayout(NamedTuple):
    first_entry: int
    is_lower_half: bool


def place_bare(
    rows: np.ndarray, text: Text, folded: bool | None = None, *, by_program: bool = False, diploid: bool = False
) -> Placed:
    """Place rows of consecutive entries.

    `folded` is what their heading suggests. They are `by_program` if they look like the output of one that starts
    at entry 0, and `diploid` if it would have an even n.
    """
    hints = text.hints
    size = rows.shape[1]
    if hints.folded is not None:
        folded = hints.folded
    refuse_mask(rows, text)

    if hints.shape is not None:
        return _reshape(rows, text, tuple(hints.shape), folded)
    if hints.n is not None:
        layout = _layout_for_sample_size(rows, text, hints.n, folded)
        entries = layout.first_entry + np.arange(size)
        return _place(rows, entries, hints.n, text, layout.is_lower_half or folded)

    pooled = clues.sites(rows).sum(axis=0)
    refuse_joint(pooled, hints)
    if hints.first_entry == 1:
        if folded or (folded is None and _may_be_folded_from_entry_one(pooled)):
            raise Refusal(f"folded counts from entry 1 do not tell the number of chromosomes. Give {flag('n', 'N')}.")
        text.notes.append(f"The counts were read as entries 1 to {size} of n = {size + 1}. If not, give --n.")
        return _place(rows, 1 + np.arange(size), size + 1, text, folded)

    if hints.first_entry is None and hints.format != "angsd":
        _require_entry_zero(rows, text, by_program)
    _require_upper_half(pooled, folded, diploid)
    return _place(rows, np.arange(size), size - 1, text, folded)


def place_numbered(rows: np.ndarray, entries: np.ndarray, text: Text, folded: bool | None) -> Placed:
    """Place rows of counts whose allele counts, `entries`, are given. Those that are absent hold no sites."""
    hints = text.hints
    if hints.folded is not None:
        folded = hints.folded
    rows, entries = _sorted_by_entry(rows, entries)

    # A spreadsheet numbers its rows from 1, whichever entry comes first.
    if entries[0] == 1 and hints.first_entry == 0:
        entries = entries - 1
    elif entries[0] == 1 and hints.first_entry is None and clues.starts_monomorphic(rows[0]):
        raise Refusal(
            f"the row numbered 1 has {rows[0, 0]:g} sites, which looks like the monomorphic count. Give "
            f"{flag('first_entry', 0)} if it is, or {flag('first_entry', 1)} if they are singletons."
        )

    last = int(entries[-1])
    if hints.n is not None:
        if last > hints.n:
            raise Refusal(f"the allele counts go up to {last}, but n is given as {hints.n}. It counts chromosomes.")
        if last == hints.n and entries[0] > 0 and folded is None and clues.sites(rows[:, -1]).any():
            text.notes.append(
                f"Row {last} was read as the fixed differences, and is left out. If the table is folded, give "
                f"{flag('n', 2 * last)}. If it is not, give {flag('folded', False)} to confirm it."
            )
        return _place(rows, entries, hints.n, text, folded)

    has_gaps = len(entries) <= last
    if entries[0] > 0 or (has_gaps and last % 2):
        raise _unknown_sample_size(entries[0], last, folded)
    if has_gaps:
        text.notes.append(f"Some rows are left out, and the last was taken as n = {last}. If it is not, give --n.")
    pooled = np.bincount(entries, weights=clues.sites(rows).sum(axis=0))
    _require_upper_half(pooled, folded, diploid=False)
    return _place(rows, entries, last, text, folded)


def _sorted_by_entry(rows: np.ndarray, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The counts and their allele counts, ascending, if those are different whole numbers."""
    spoilt = entries[~clues.is_whole(entries)]
    if len(spoilt):
        raise Refusal(f"one of the allele counts is {spoilt[0]:g}. Make it a whole number.")
    check_entries(int(entries.max()) + 1, "the allele counts call for")
    order = np.argsort(entries, kind="stable")
    entries = entries[order].astype(int)
    repeats = entries[1:][np.diff(entries) == 0]
    if len(repeats):
        raise Refusal(f"allele count {repeats[0]} appears twice. Give each once, with a column for each class.")
    return rows[:, order], entries


def _place(rows: np.ndarray, entries: np.ndarray, n: int, text: Text, folded: bool | None) -> Placed:
    """Spectra of n chromosomes that have the rows' counts at these entries, and 0 elsewhere."""
    check_spectra(len(rows), n + 1)
    spectra = np.zeros((len(rows), n + 1))
    spectra[:, entries] = rows
    return Placed(spectra, is_folded(list(spectra), text, folded))


def _reshape(rows: np.ndarray, text: Text, shape: tuple[int, ...], folded: bool | None) -> Placed:
    """Spectra of the shape that the user has given: one from each row, or one from all of them."""
    if len(rows) > 1 and rows.size == math.prod(shape):
        # The rows are those of one matrix, whose layout shows which population is which.
        if rows.shape != shape and rows.T.shape == shape:
            rows = rows.T
        if not has_rows(shape, rows.shape[1]):
            raise Refusal(
                f"the counts are a matrix of {len(rows)} by {rows.shape[1]}, which {flag('shape', shape)} would "
                "scramble. Give n + 1 for the populations of the rows, and then for those of the columns."
            )
        rows = rows.reshape(1, -1)
    if rows.shape[1] != math.prod(shape):
        raise Refusal(
            f"there are {rows.shape[1]} counts, but {flag('shape', shape)} makes {math.prod(shape)}. "
            "Give n + 1 for each population, where n counts chromosomes."
        )
    spectra = rows.reshape(-1, *shape)
    check_given_shape(spectra, text.hints)
    return Placed(spectra, is_folded(list(spectra), text, folded))


def _layout_for_sample_size(rows: np.ndarray, text: Text, n: int, folded: bool | None) -> _RowLayout:
    """The one layout in which n chromosomes have as many entries as these rows."""
    size = rows.shape[1]
    stated_first = text.hints.first_entry
    layouts = []
    # Without the flag, as many counts as chromosomes more likely means that n is off by one.
    if size == n + 1 or (size == n and stated_first == 0):
        layouts.append(_RowLayout(first_entry=0, is_lower_half=False))
    if size == n - 1 or (size == n and stated_first == 1):
        layouts.append(_RowLayout(first_entry=1, is_lower_half=False))
    if folded is not False and size == n // 2 + 1:
        layouts.append(_RowLayout(first_entry=0, is_lower_half=True))
    if folded is not False and size == n // 2:
        layouts.append(_RowLayout(first_entry=1, is_lower_half=True))

    first = stated_first
    if first is None and all(clues.starts_monomorphic(row) or not np.isfinite(row[0]) for row in rows):
        first = 0
    if first is not None:
        layouts = [layout for layout in layouts if layout.first_entry == first]

    if not layouts:
        counts = f"{size} counts" if first is None else f"{size} counts from entry {first}"
        raise Refusal(
            f"{counts} do not fit {n} chromosomes, which have {n + 1} from entry 0 or {n - 1} from entry 1; "
            f"folded, {n // 2 + 1} or {n // 2}. "
            f"Check {flag('n', n)}, which counts chromosomes, and {flag('first_entry', 'K')}."
        )
    if len({layout.first_entry for layout in layouts}) > 1:
        raise _unknown_start(size)
    if layouts[0].is_lower_half and folded is None:
        text.notes.append(f"The {size} counts were read as the lower half of a folded spectrum of n = {n}.")
    return layouts[0]


def _may_be_folded_from_entry_one(counts: np.ndarray) -> bool:
    whole = np.pad(counts, 1)
    return clues.upper_half_is_empty(whole) or clues.ends_like_folded(whole[:-1])


def _require_entry_zero(rows: np.ndarray, text: Text, by_program: bool) -> None:
    """Refuse rows whose first count may be the singletons."""
    size = rows.shape[1]
    if size < 3:
        raise _unknown_start(size)
    counts = clues.sites(rows)
    starts_monomorphic = np.array([clues.starts_monomorphic(row) for row in counts])
    starts_empty = counts[:, 0] == 0
    if starts_monomorphic.any() and (starts_monomorphic | starts_empty).all():
        return
    # A numbered column heading, 0, may stand above the true entry 0.
    if any(clues.starts_monomorphic(row[1:]) for row in counts):
        raise _unknown_start(size)
    # Singletons cannot be inf or NaN, which is what theta / 0 and a masked array leave in entry 0.
    if not np.isfinite(rows[:, 0]).any():
        return

    has_empty_ends = starts_empty.all() and not counts[:, -1].any()
    is_program_output = by_program and not any(map(clues.starts_like_singletons, counts))
    if not has_empty_ends and not is_program_output:
        raise _unknown_start(size)
    text.notes.append("The first count was read as entry 0. If it is the singletons, give --first-entry 1.")


def _require_upper_half(counts: np.ndarray, folded: bool | None, diploid: bool) -> None:
    """Refuse entries from 0 that may stop at n / 2."""
    last = len(counts) - 1
    if folded is False or last < 2 or not counts[last // 2 + 1 :].any():
        return
    # Diploids have an even n, and their fixed differences would stand above the entry before them.
    is_odd_sample = diploid and last % 2 == 1 and 0 < counts[-1] <= counts[-2]
    if folded or is_odd_sample or clues.ends_like_folded(counts):
        verb = "are" if folded else "may be"
        raise Refusal(
            f"entries 0 to {last} {verb} the lower half of a folded spectrum. If so, give the number of chromosomes, "
            f"as in {flag('n', 2 * last)}. If they are a whole spectrum of {last}, give {flag('folded', False)}."
        )


def _unknown_start(size: int) -> Refusal:
    return Refusal(
        f"nothing tells whether these {size} counts start at entry 0 or 1. Give {flag('first_entry', 0)} if the "
        f"first is the monomorphic sites, or {flag('first_entry', 1)} if it is the singletons."
    )


def _unknown_sample_size(first: int, last: int, folded: bool | None) -> Refusal:
    choices = []
    if folded is not False:
        choices.append(f"{flag('n', 2 * last)} if the table is folded, or {2 * last + 1} for an odd sample")
    if not folded:
        choices.append(f"{flag('n', last + 1)} if it is unfolded and ends at n - 1, or {last} if it ends at n")
    return Refusal(
        f"the allele counts go from {first} to {last} with rows left out, which does not tell the number "
        f"of chromosomes. Give it: {'; '.join(choices)}."
    )
