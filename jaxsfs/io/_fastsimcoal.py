"""fastsimcoal2's `.obs` files: one population, a matrix for two, or one row for any number.

Each starts with a line such as `1 observations`. Then come the labels `d0_0 d0_1 ...` above a row of counts, or above
rows that have labels of their own; or else the number of populations and the n of each, above one row. Only the
file's name says whether the alleles are derived (DAF, DSFS) or minor (MAF, MSFS).
"""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._counts import fold_entries, frequencies
from ._clues import is_mask, sites, thins_out_like_minor
from ._folding import is_folded, stated_folding
from ._joint import check_header_order
from ._layout import place_bare
from ._notation import Line, is_number, whole_numbers
from ._refusal import Refusal, check_spectra, flag
from ._tally import NEUTRAL, Classes, Contents, checked_shape, tally
from ._text import Text, read_rows

_OBSERVATIONS = re.compile(r'[\s"]*(?P<count>[0-9]{1,18})(?:[.,]0+)?[\s,;"]+observations?\b', re.I)
_LABEL = re.compile(r"d(?P<deme>[0-9]{1,9})_(?P<copies>[0-9]{1,9})", re.I)
_FIRST_LABELS = re.compile(r'[\s,;"]*d[0-9]+_0[\s,;"]+d[0-9]+_1\b', re.I)
_KIND_IN_NAME = re.compile(r"[dm](?:af(?=pop|[^a-z])|sfs)")
_LINES_TO_JUDGE_BY = 20


class _ObservedCounts(NamedTuple):
    """What fastsimcoal2 calls an observation, and the line where it starts."""

    line: int
    counts: np.ndarray
    mask: np.ndarray | None = None


class _LabelledAxis(NamedTuple):
    deme: int
    entries: int


def recognises(text: Text) -> bool:
    return _header_index(text) is not None


def read(text: Text) -> Contents:
    observations, demes = _read_declared(text)
    spectra = [observed.counts for observed in observations]
    kind = _kind_in_name(text.name)
    suggested = _suggested_folding(kind, observations[0], text)

    if text.hints.n is not None and spectra[0].shape == (text.hints.n // 2 + 1,):
        # Only the lower half is written.
        padded, folded = place_bare(np.array(spectra), text, suggested)
        for index, counts in enumerate(padded):
            observations[index] = _ObservedCounts(observations[index].line, counts)
    elif demes and (suggested or text.hints.folded) and _is_minor_elsewhere(spectra, text):
        return Contents("fastsimcoal", [_folded_again(observed, demes) for observed in observations], text.notes)
    else:
        folded = is_folded(spectra, text, suggested, usual=True if kind == "msfs" else None)

    parts = []
    for observed in observations:
        parts.append({NEUTRAL: tally(observed.counts, folded, observed.line, mask=observed.mask, labels=demes)})
    return Contents("fastsimcoal", parts, text.notes)


def _header_index(text: Text) -> int | None:
    """The index of the line of labels or of sample sizes."""
    for index, line in enumerate(text.lines[:_LINES_TO_JUDGE_BY]):
        if _FIRST_LABELS.match(line.text):
            return index
        if _OBSERVATIONS.match(line.text):
            return index + 1
    return None


def _read_declared(text: Text) -> tuple[list[_ObservedCounts], list[str]]:
    """The observations, held against the number declared, and the demes' numbers if they are matrices."""
    start = _header_index(text)
    if start is None or start == len(text.lines):
        raise Refusal("`1 observations` must be followed by labels such as `d0_0 d0_1`, or by the sample sizes.")
    header = text.lines[start]
    header_words = header.text.split()
    lines = text.lines[max(start - 1, 0) :]

    # Files that were joined repeat their declarations and their headers.
    declared = 0
    lines_of_counts = []
    for line in lines:
        declaration = _OBSERVATIONS.match(line.text)
        if declaration:
            declared += int(declaration["count"])
        elif line.number > header.number and line.text.split() != header_words:
            lines_of_counts.append(line)

    observations, demes = _read_observations(text, header, lines_of_counts)
    if declared > len(observations):
        raise Refusal(
            f"{declared} observations are declared, but {len(observations)} follow. The file may be cut short.",
            lines[0].number,
        )
    if declared < len(observations):
        observations = _take_masks(observations, text)
    return observations, demes


def _read_observations(text: Text, header: Line, lines: list[Line]) -> tuple[list[_ObservedCounts], list[str]]:
    if _LABEL.search(header.text):
        columns = _parse_labels(re.findall(r'[^\s,;"]+', header.text), header.number)
        if lines and _LABEL.search(lines[0].text):
            return _read_matrices(text, lines, columns)
        spectra = read_rows(text, lines, (columns.entries,))
    else:
        spectra = read_rows(text, lines, _parse_sample_sizes(text, header))
        check_header_order(np.array(spectra), text.hints, header.number)
    observations = [_ObservedCounts(line.number, counts) for line, counts in zip(lines, spectra, strict=True)]
    return observations, []


def _parse_sample_sizes(text: Text, line: Line) -> tuple[int, ...]:
    """The shape of the spectrum, from the number of populations and the n of each."""
    numbers = whole_numbers(text.notation.words(line))
    sizes = numbers[1:]
    if not sizes or numbers[0] != len(sizes):
        raise Refusal(
            "this is neither labels such as `d0_0 d0_1`, nor the number of populations and the n of each.", line.number
        )
    return checked_shape([n + 1 for n in sizes], "the header says", line.number)


def _parse_labels(words: list[str], line: int) -> _LabelledAxis:
    demes = []
    for index, word in enumerate(words):
        label = _LABEL.fullmatch(word)
        if label is None or int(label["copies"]) != index:
            raise Refusal(f"label {index} is {word[:40]!r}. The labels must run from `d0_0` up, with no gaps.", line)
        demes.append(int(label["deme"]))
    checked_shape([len(words)], "the labels say", line)
    return _LabelledAxis(deme=demes[0], entries=len(words))


def _read_matrices(text: Text, lines: list[Line], columns: _LabelledAxis) -> tuple[list[_ObservedCounts], list[str]]:
    """Matrices one below another, and the demes' numbers. The lower deme is the first axis."""
    labels = [_row_label(text, line) for line in lines]
    starts = [index for index, label in enumerate(labels) if index == 0 or label.lower().endswith("_0")]
    check_spectra(len(starts))
    bounds = [*starts, len(lines)]
    rows = _parse_labels(labels[: bounds[1]], lines[0].number)
    checked_shape([rows.entries, columns.entries], "the labels say", lines[0].number)

    observations = []
    for start, stop in pairwise(bounds):
        first_line = lines[start].number
        if _parse_labels(labels[start:stop], first_line) != rows:
            raise Refusal(
                f"this matrix has rows {labels[start]} to {labels[stop - 1]}, but the first has {labels[0]} to "
                f"{labels[rows.entries - 1]}. The file may be cut short, or hold other demes' matrices too.",
                first_line,
            )
        unlabelled = list(map(_without_label, lines[start:stop]))
        matrix = np.array(read_rows(text, unlabelled, (columns.entries,)))
        if columns.deme < rows.deme:
            matrix = matrix.T
        observations.append(_ObservedCounts(first_line, matrix))
    return observations, [str(deme) for deme in sorted([columns.deme, rows.deme])]


def _row_label(text: Text, line: Line) -> str:
    words = text.notation.words(line)
    if not words:
        return ""
    if is_number(words[0]):
        raise Refusal("this row has no label such as `d1_0`. Add it, or remove the row if it is a mask.", line.number)
    return words[0]


def _without_label(line: Line) -> Line:
    # A spreadsheet may have quoted the label.
    return Line(line.number, _LABEL.sub("", line.text, count=1).replace('""', ""))


def _take_masks(observations: list[_ObservedCounts], text: Text) -> list[_ObservedCounts]:
    """The observations with every second one as the mask of the one above, if they all look so.

    Scripts that convert a `.fs` file may leave its mask below the counts, where it passes for an observation.
    """
    if len(observations) % 2:
        return observations
    masked = []
    for observed, below in zip(observations[::2], observations[1::2], strict=True):
        if not is_mask(below.counts, above=observed.counts):
            return observations
        masked.append(observed._replace(mask=below.counts == 1))
    text.notes.append(
        f"Line {observations[1].line} holds only 0 and 1, so it was read as dadi's mask of the counts above it. If it "
        f"is an observation, write `{len(observations)} observations` on the first line."
    )
    return masked


def _kind_in_name(name: str) -> str | None:
    """Whichever of daf, maf, dsfs and msfs comes last in the file's name."""
    kinds = _KIND_IN_NAME.findall(name)
    return kinds[-1] if kinds else None


def _suggested_folding(kind: str | None, first: _ObservedCounts, text: Text) -> bool | None:
    """Whether the spectrum is folded, by dadi's mask or else by the file's name."""
    upper = frequencies(first.counts.shape) > 0.5
    # The last entry is masked either way.
    if first.mask is not None and np.count_nonzero(upper) > 1:
        if first.mask[upper].all() and not sites(first.counts)[upper].any():
            return stated_folding(True, text.hints, first.line)
        return False
    # easySFS gives the name MSFS to unfolded spectra too, so it is no proof.
    if kind in (None, "msfs"):
        return None
    return kind == "maf"


def _is_minor_elsewhere(matrices: list[np.ndarray], text: Text) -> bool:
    """Whether a pair's matrices of minor alleles have sites above half, and so need folding again. That earns a note.

    With more than two demes, fastsimcoal2 counts the allele that is minor over them all.
    """
    pooled = sites(np.array(matrices)).sum(axis=0)
    if not pooled[frequencies(pooled.shape) > 0.5].any():
        return False
    if thins_out_like_minor(pooled):
        to_decline = "They are too few for derived alleles; to read them so regardless, put DAF in the file's name."
    elif text.hints.folded is False:
        return False
    else:
        to_decline = f"If they are derived alleles under the wrong name, give {flag('folded', False)}."
    text.notes.append(
        "Some sites are above n / 2, as when the allele counted is the minor one over more populations than these "
        f"two, so the spectrum was folded again over the pair. {to_decline}"
    )
    return True


def _folded_again(observed: _ObservedCounts, demes: list[str]) -> Classes:
    """The pair's folded spectrum, which is the same whichever allele was counted."""
    as_written = tally(observed.counts, folded=False, line=observed.line, mask=observed.mask)
    return {NEUTRAL: tally(fold_entries(as_written.counts), folded=True, line=None, labels=demes)}
