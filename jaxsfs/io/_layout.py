"""Which entry is which, in counts that have no header to say so."""

import math
from typing import NamedTuple

import numpy as np

from . import _clues as clues
from ._folding import is_folded
from ._joint import check_given_shape, has_rows, refuse_joint
from ._limits import check_entries, check_spectra
from ._refusal import Refusal, flag
from ._rows import refuse_mask
from ._text import Text


class Placed(NamedTuple):
    """Spectra from entry 0 to n, along the first axis."""

    spectra: np.ndarray
    folded: bool


def place_bare(
    rows: np.ndarray, text: Text, folded: bool | None = None, *, by_program: bool = False, diploid: bool = False
) -> Placed:
    """Place rows of consecutive entries.

    `folded` is what their heading suggests. They are `by_program` if they look like the output of one that starts
    at entry 0, and `diploid` if it would have an even n.
    """
    hints, size = text.hints, rows.shape[1]
    folded = folded if hints.folded is None else hints.folded
    refuse_mask(rows, text)
    if hints.shape is not None:
        return _reshape(rows, text, tuple(hints.shape), folded)
    if hints.n is not None:
        first, halved = _fit_sample_size(rows, text, hints.n, folded)
        return _spread(rows, first + np.arange(size), hints.n, text, halved or folded)
    pooled = clues.sites(rows).sum(axis=0)
    refuse_joint(pooled, hints)
    if hints.first_entry == 1:
        whole = np.concatenate([[0], pooled, [0]])
        if folded or (folded is None and (clues.upper_half_is_empty(whole) or clues.ends_like_folded(whole[:-1]))):
            raise Refusal(f"folded counts from entry 1 do not tell the number of chromosomes. Give {flag('n', 'N')}.")
        text.notes.append(f"The counts were read as entries 1 to {size} of n = {size + 1}. If not, give --n.")
        return _spread(rows, 1 + np.arange(size), size + 1, text, folded)
    if hints.first_entry is None and hints.format != "angsd":
        _require_entry_zero(rows, text, by_program)
    _require_upper_half(pooled, folded, diploid)
    return _spread(rows, np.arange(size), size - 1, text, folded)


def place_numbered(rows: np.ndarray, entries: np.ndarray, text: Text, folded: bool | None) -> Placed:
    """Place rows of counts whose `entries` are given. Those that are absent hold no sites."""
    hints = text.hints
    folded = folded if hints.folded is None else hints.folded
    if len(spoilt := entries[~clues.is_whole(entries)]):
        raise Refusal(f"one of the allele counts is {spoilt[0]:g}. Make it a whole number.")
    check_entries(int(entries.max()) + 1, "the allele counts call for")
    order = np.argsort(entries, kind="stable")
    rows, entries = rows[:, order], entries[order].astype(int)
    if len(repeats := entries[1:][np.diff(entries) == 0]):
        raise Refusal(f"allele count {repeats[0]} appears twice. Give each once, with a column for each class.")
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
        return _spread(rows, entries, hints.n, text, folded)
    gaps = len(entries) <= last
    if entries[0] > 0 or (gaps and last % 2):
        choices = {
            True: f"{flag('n', 2 * last)} if the table is folded, or {2 * last + 1} for an odd sample",
            False: f"{flag('n', last + 1)} if it is unfolded and ends at n - 1, or {last} if it ends at n",
        }
        raise Refusal(
            f"the allele counts go from {entries[0]} to {last} with rows left out, which does not tell the number "
            f"of chromosomes. Give it: {'; '.join(choices.values()) if folded is None else choices[folded]}."
        )
    if gaps:
        text.notes.append(f"Some rows are left out, and the last was taken as n = {last}. If it is not, give --n.")
    _require_upper_half(np.bincount(entries, clues.sites(rows).sum(axis=0)), folded, diploid=False)
    return _spread(rows, entries, last, text, folded)


def _spread(rows: np.ndarray, entries: np.ndarray, n: int, text: Text, folded: bool | None) -> Placed:
    check_spectra(len(rows), n + 1)
    spectra = np.zeros((len(rows), n + 1))
    spectra[:, entries] = rows
    return Placed(spectra, is_folded(list(spectra), text, folded))


def _reshape(rows: np.ndarray, text: Text, shape: tuple[int, ...], folded: bool | None) -> Placed:
    if len(rows) > 1 and rows.size == math.prod(shape):
        # The rows are those of one matrix, whose layout shows which population is which.
        if rows.shape != shape == rows.T.shape:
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


def _fit_sample_size(rows: np.ndarray, text: Text, n: int, folded: bool | None) -> tuple[int, bool]:
    """The first entry, and whether the upper half is absent."""
    size, first = rows.shape[1], text.hints.first_entry
    sizes = {(0, False): [n + 1], (1, False): [n - 1]}
    if first is not None:
        # Without the flag, as many counts as chromosomes more likely means that n is off by one.
        sizes[first, False].append(n)
    elif all(clues.starts_monomorphic(row) or not np.isfinite(row[0]) for row in rows):
        first = 0
    if folded is not False:
        sizes |= {(0, True): [n // 2 + 1], (1, True): [n // 2]}
    fits = [layout for layout in sizes if size in sizes[layout] and first in (None, layout[0])]
    if not fits:
        raise Refusal(
            f"{size} counts{'' if first is None else f' from entry {first}'} do not fit {n} chromosomes, which have "
            f"{n + 1} from entry 0 or {n - 1} from entry 1; folded, {n // 2 + 1} or {n // 2}. "
            f"Check {flag('n', n)}, which counts chromosomes, and {flag('first_entry', 'K')}."
        )
    if len({start for start, _ in fits}) > 1:
        raise _unknown_start(size)
    if fits[0][1] and folded is None:
        text.notes.append(f"The {size} counts were read as the lower half of a folded spectrum of n = {n}.")
    return fits[0]


def _require_entry_zero(rows: np.ndarray, text: Text, by_program: bool) -> None:
    counts = clues.sites(rows)
    monomorphic = np.array([clues.starts_monomorphic(row) for row in counts])
    blank = counts[:, 0] == 0
    if rows.shape[1] >= 3 and monomorphic.any() and (monomorphic | blank).all():
        return
    # A numbered column heading, 0, may stand above the true entry 0.
    if rows.shape[1] < 3 or any(clues.starts_monomorphic(row[1:]) for row in counts):
        raise _unknown_start(rows.shape[1])
    # Singletons cannot be inf or NaN, which is what theta / 0 and a masked array leave in entry 0.
    if not np.isfinite(rows[:, 0]).any():
        return
    emptied_ends = blank.all() and not counts[:, -1].any()
    if not (emptied_ends or (by_program and not any(map(clues.starts_like_singletons, counts)))):
        raise _unknown_start(rows.shape[1])
    text.notes.append("The first count was read as entry 0. If it is the singletons, give --first-entry 1.")


def _unknown_start(size: int) -> Refusal:
    return Refusal(
        f"nothing tells whether these {size} counts start at entry 0 or 1. Give {flag('first_entry', 0)} if the "
        f"first is the monomorphic sites, or {flag('first_entry', 1)} if it is the singletons."
    )


def _require_upper_half(counts: np.ndarray, folded: bool | None, diploid: bool) -> None:
    """Refuse entries from 0 that may stop at n / 2."""
    last = len(counts) - 1
    if folded is False or last < 2 or not counts[last // 2 + 1 :].any():
        return
    odd_sample = diploid and last % 2 and 0 < counts[-1] <= counts[-2]
    if folded or odd_sample or clues.ends_like_folded(counts):
        raise Refusal(
            f"entries 0 to {last} {'are' if folded else 'may be'} the lower half of a folded spectrum. If so, give "
            f"the number of chromosomes, as in {flag('n', 2 * last)}. If they are a whole spectrum of {last}, "
            f"give {flag('folded', False)}."
        )
