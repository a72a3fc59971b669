"""fastsimcoal2's `.obs` files: one population, a matrix for two, or one row for any number."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._counts import fold_entries, frequencies
from ._clues import is_mask, sites, thins_out_like_minor
from ._folding import is_folded, stated_folding
from ._joint import check_header_order
from ._layout import place_bare
from ._limits import check_spectra
from ._notation import Line, is_number
from ._refusal import Refusal, flag
from ._rows import read_rows
from ._tally import NEUTRAL, Contents, checked_shape, tally
from ._text import Text

_OBSERVATIONS = re.compile(r'[\s"]*([0-9]{1,18})(?:[.,]0+)?[\s,;"]+observations?\b', re.I)
_LABEL = re.compile(r"d([0-9]{1,9})_([0-9]{1,9})", re.I)
_KIND = re.compile(r"([dm])(af(?=pop|[^a-z])|sfs)")


class _Observation(NamedTuple):
    line: int
    counts: np.ndarray
    mask: np.ndarray | None = None


def recognises(text: Text) -> bool:
    return _start(text) is not None


def read(text: Text) -> Contents:
    start = _start(text)
    if start is None or start == len(text.lines):
        raise Refusal("`1 observations` must be followed by labels such as `d0_0 d0_1`, or by the sample sizes.")
    header = text.lines[start]
    declared, lines = _below_header(text, start)
    observations, demes = _read_observations(text, header, lines)
    if declared > len(observations):
        raise Refusal(
            f"{declared} observations are declared, but {len(observations)} follow. The file may be cut short.",
            text.lines[max(start - 1, 0)].number,
        )
    if declared < len(observations):
        observations = _take_masks(observations, text)

    spectra = [one.counts for one in observations]
    kind = _kind(text.name)
    suggested = _suggested_folding(kind, observations[0], text)
    refolded = False
    if text.hints.n is not None and spectra[0].shape == (text.hints.n // 2 + 1,):
        padded, folded = place_bare(np.array(spectra), text, suggested)
        observations = [_Observation(one.line, counts) for one, counts in zip(observations, padded, strict=True)]
    elif demes and (suggested or text.hints.folded) and _is_minor_elsewhere(spectra, text):
        folded, refolded = False, True
    else:
        folded = is_folded(spectra, text, suggested, lean=True if kind == "msfs" else None)

    tallies = [tally(one.counts, folded, one.line, mask=one.mask, labels=demes) for one in observations]
    if refolded:
        tallies = [tally(fold_entries(one.counts), True, None, labels=demes) for one in tallies]
    return Contents("fastsimcoal", [{NEUTRAL: one} for one in tallies], text.notes)


def _below_header(text: Text, start: int) -> tuple[int, list[Line]]:
    """The number of observations declared, and the lines of counts. Files that were joined repeat their headers."""
    header = text.lines[start].text.split()
    declared, lines = 0, []
    for line in text.lines[max(start - 1, 0) :]:
        if declaration := _OBSERVATIONS.match(line.text):
            declared += int(declaration[1])
        elif line.number > text.lines[start].number and line.text.split() != header:
            lines.append(line)
    return declared, lines


def _read_observations(text: Text, header: Line, lines: list[Line]) -> tuple[list[_Observation], list[str]]:
    """The observations, and the demes' numbers if they are matrices."""
    if _LABEL.search(header.text):
        deme, size = _parse_labels(re.findall(r'[^\s,;"]+', header.text), header.number)
        if lines and _LABEL.search(lines[0].text):
            return _read_matrices(text, lines, deme, size)
        spectra = read_rows(text, lines, (size,))
    else:
        spectra = read_rows(text, lines, _parse_sample_sizes(text, header))
        check_header_order(np.array(spectra), text.hints, header.number)
    return [_Observation(line.number, counts) for line, counts in zip(lines, spectra, strict=True)], []


def _take_masks(observations: list[_Observation], text: Text) -> list[_Observation]:
    """Scripts that convert a `.fs` file may leave its mask below the counts, where it passes for an observation."""
    counts, masks = observations[::2], observations[1::2]
    pairs = list(zip(counts, masks, strict=False))
    if len(counts) != len(masks) or not all(is_mask(mask.counts, one.counts) for one, mask in pairs):
        return observations
    text.notes.append(
        f"Line {masks[0].line} holds only 0 and 1, so it was read as dadi's mask of the counts above it. If it is an "
        f"observation, write `{len(observations)} observations` on the first line."
    )
    return [one._replace(mask=mask.counts == 1) for one, mask in pairs]


def _suggested_folding(kind: str | None, first: _Observation, text: Text) -> bool | None:
    """Whether the spectrum is folded, by dadi's mask or else by the file's name."""
    upper = frequencies(first.counts.shape) > 0.5
    # The last entry is masked either way.
    if first.mask is not None and np.count_nonzero(upper) > 1:
        if first.mask[upper].all() and not sites(first.counts)[upper].any():
            return stated_folding(True, text.hints, first.line)
        return False
    # easySFS gives the name MSFS to unfolded spectra too, so it is no proof.
    return None if kind in (None, "msfs") else kind == "maf"


def _is_minor_elsewhere(matrices: list[np.ndarray], text: Text) -> bool:
    """Whether a pair's matrices of minor alleles have sites above half, and so need folding again. That earns a note.

    With more than two demes, fastsimcoal2 counts the allele that is minor over them all. Folding again gives the
    pair's own folded spectrum, whichever allele was counted.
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


def _start(text: Text) -> int | None:
    """The index of the line of labels or of sample sizes."""
    for index, line in enumerate(text.lines[:20]):
        if re.match(r'[\s,;"]*d[0-9]+_0[\s,;"]+d[0-9]+_1\b', line.text, re.I):
            return index
        if _OBSERVATIONS.match(line.text):
            return index + 1
    return None


def _parse_sample_sizes(text: Text, line: Line) -> tuple[int, ...]:
    populations, *sizes = text.notation.whole_numbers(text.notation.words(line)) or [0]
    if not sizes or populations != len(sizes):
        raise Refusal(
            "this is neither labels such as `d0_0 d0_1`, nor the number of populations and the n of each.", line.number
        )
    return checked_shape([n + 1 for n in sizes], "the header says", line.number)


def _parse_labels(words: list[str], line: int) -> tuple[int, int]:
    """The deme's number, and how many entries it has."""
    for index, word in enumerate(words):
        label = _LABEL.fullmatch(word)
        if label is None or int(label[2]) != index:
            raise Refusal(f"label {index} is {word[:40]!r}. The labels must run from `d0_0` up, with no gaps.", line)
    checked_shape([len(words)], "the labels say", line)
    return int(words[0][1:].partition("_")[0]), len(words)


def _read_matrices(text: Text, lines: list[Line], across: int, size: int) -> tuple[list[_Observation], list[str]]:
    """Matrices one below another, and the demes' numbers. The lower deme is the first axis."""
    labels = [(text.notation.words(line) or [""])[0] for line in lines]
    for line, label in zip(lines, labels, strict=True):
        if is_number(label):
            raise Refusal(
                "this row has no label such as `d1_0`. Add it, or remove the row if it is a mask.", line.number
            )
    starts = [index for index, label in enumerate(labels) if index == 0 or label.lower().endswith("_0")]
    check_spectra(len(starts))
    down, height = _parse_labels(labels[: (*starts, len(lines))[1]], lines[0].number)
    checked_shape([height, size], "the labels say", lines[0].number)

    observations = []
    for start, stop in pairwise([*starts, len(lines)]):
        first_line = lines[start].number
        if _parse_labels(labels[start:stop], first_line) != (down, height):
            raise Refusal(
                f"this matrix has rows {labels[start]} to {labels[stop - 1]}, but the first has {labels[0]} to "
                f"{labels[height - 1]}. The file may be cut short, or hold other demes' matrices too.",
                first_line,
            )
        rows = [line._replace(text=_LABEL.sub("", line.text, count=1).replace('""', "")) for line in lines[start:stop]]
        matrix = np.array(read_rows(text, rows, (size,)))
        observations.append(_Observation(first_line, matrix.T if across < down else matrix))
    return observations, [str(deme) for deme in sorted([across, down])]


def _kind(name: str) -> str | None:
    """Whichever of daf, maf, dsfs and msfs comes last in the name."""
    return next(map("".join, reversed(_KIND.findall(name))), None)
