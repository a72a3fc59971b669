"""The input of programs that fit a distribution of fitness effects. Each has a neutral and a selected spectrum.

- **DFE-alpha**: the number of samples, then for each its n, the selected counts and the neutral counts, from entry 0.
- **MultiDFE**: a name, two lines that it does not use, then one sample as DFE-alpha has it.
- **polyDFE**: the numbers of neutral and selected fragments and n, then a line for each fragment. It holds entries 1
  to n − 1, the length, and perhaps the divergence and its length.
- **DoFE and Grapes**: a title, perhaps `#unfolded`, and a line for each set of genes. It holds a name, n, the selected
  length and counts, the neutral length and counts, and then the length and the count of the selected and of the
  neutral divergence. The counts run from entry 1 to n / 2, or to n − 1 if unfolded.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from ._folding import folding_word, is_folded, stated_folding
from ._notation import Line, is_number, whole_numbers
from ._refusal import Refusal, check_spectra, flag
from ._tally import NEUTRAL, SELECTED, TOTALS, Classes, Contents, Tally, checked_shape, summed, tally, with_all_sites
from ._text import Text, read_rows

_LINES_OF_A_SAMPLE = 3
_UNFOLDED_MARK = re.compile(r'[\s"]*#\s*unfolded[\s,;"]*', re.I)
_LINES_TO_JUDGE_BY = 20
# A line of DoFE has at least n, and a length and one count for each class.
_FEWEST_DOFE_NUMBERS = 5


def recognises_dfe_alpha(text: Text) -> bool:
    return len(text.header(0)) == 1 and len(text.header(1)) == 1 and text.width(2) > 2


def read_dfe_alpha(text: Text) -> Contents:
    header = text.header(0)
    if len(header) != 1:
        raise Refusal("a DFE-alpha file starts with the number of spectra, on a line of its own.")
    samples = header[0]
    lines = _LINES_OF_A_SAMPLE * samples
    if samples == 0 or len(text.body) != 1 + lines:
        raise Refusal(
            f"{samples} samples call for {lines} more lines, but {len(text.body) - 1} follow. "
            "Each needs n, the selected counts and the neutral counts.",
            text.body[0].number,
        )
    check_spectra(2 * samples)
    parts = [_read_sample(text, start) for start in range(1, len(text.body), _LINES_OF_A_SAMPLE)]
    return Contents("dfe-alpha", parts, text.notes)


def _read_sample(text: Text, start: int) -> Classes:
    """One sample of DFE-alpha, from this line of the body."""
    size_line, selected_line, neutral_line = text.body[start : start + _LINES_OF_A_SAMPLE]
    header = text.header(start)
    if len(header) != 1:
        raise Refusal("this line must hold the number of chromosomes alone.", size_line.number)
    shape = checked_shape([header[0] + 1], "the header says", size_line.number)
    lines = [neutral_line, selected_line]
    rows = read_rows(text, lines, shape)
    folded = is_folded(rows, text)
    classes = {}
    for name, line, counts in zip((NEUTRAL, SELECTED), lines, rows, strict=True):
        spectrum = tally(counts, folded, line.number, labels=[name])
        classes[name] = with_all_sites(spectrum, written=counts)
    return classes


def recognises_multidfe(text: Text) -> bool:
    return _multidfe_start(text) is not None


def read_multidfe(text: Text) -> Contents:
    start = _multidfe_start(text)
    if start is None or len(text.body) != start + _LINES_OF_A_SAMPLE:
        raise Refusal(
            "a MultiDFE file has six lines: a name, `0 0` twice, n, the selected counts and the neutral counts. "
            "Check that the file is whole, and holds one sample."
        )
    classes = {}
    for name, spectrum in _read_sample(text, start).items():
        # MultiDFE takes no divergence, so the usual 0 in entry n is not one.
        totals = {key: total for key, total in spectrum.totals.items() if key == "length"}
        classes[name] = spectrum._replace(totals=totals)
    return Contents("multidfe", [classes], text.notes)


def _multidfe_start(text: Text) -> int | None:
    """The index of the line that holds n. The name counts as a line of the body if it is a number."""
    for start in (2, 3):
        follows_unused_lines = text.width(start - 2) == 2 and text.width(start - 1) == 2
        if follows_unused_lines and len(text.header(start)) == 1 and text.width(start + 1) > 2:
            return start
    return None


def recognises_polydfe(text: Text) -> bool:
    header = text.header(0)
    width = text.width(1)
    if len(header) != 3 or width == 0:
        return False
    neutral_lines, selected_lines, n = header
    if width == 3:
        # A table of three columns starts with three numbers too.
        return n == 3 and len(text.body) == 1 + neutral_lines + selected_lines
    # So does an old .fs file of three populations, whose next line has their product of entries.
    return min(header) < 2 or abs(width - n) < abs(width - math.prod(header))


def read_polydfe(text: Text) -> Contents:
    header = text.header(0)
    if len(header) != 3:
        raise Refusal("a polyDFE file starts with the numbers of neutral and selected lines and n, as in `1 1 20`.")
    neutral_lines, selected_lines, n = header
    header_line = text.body[0].number
    lines = text.body[1:]
    checked_shape([n + 1], "the header says", header_line)
    if not lines or len(lines) != neutral_lines + selected_lines:
        raise Refusal(
            f"the header declares {neutral_lines} neutral and {selected_lines} selected lines, but {len(lines)} "
            "follow. Correct it, or check that the file is whole.",
            header_line,
        )
    check_spectra(len(lines))

    fragments = [_parse_fragment(text, line, n) for line in lines]
    # polyDFE itself takes only unfolded spectra, but other programs write folded ones in its format.
    folded = is_folded([fragment.counts for fragment in fragments], text, usual=False)
    by_class: dict[str, list[Tally]] = {}
    for index, fragment in enumerate(fragments):
        name = NEUTRAL if index < neutral_lines else SELECTED
        spectrum = tally(fragment.counts, folded, fragment.line, labels=[name], totals=fragment.totals)
        by_class.setdefault(name, []).append(spectrum)
    return Contents("polydfe", _as_blocks(by_class), text.notes, are_blocks=True)


class _Fragment(NamedTuple):
    line: int
    counts: np.ndarray
    totals: dict[str, float]


def _parse_fragment(text: Text, line: Line, n: int) -> _Fragment:
    values = text.notation.row(line)
    if len(values) not in (n, n + 2):
        raise Refusal(
            f"there are {len(values)} numbers, but {n} chromosomes call for {n - 1} counts and the sequence length, "
            "then optionally the divergence and its length.",
            line.number,
        )
    counts = values[: n - 1]
    totals = dict(zip(TOTALS, values[n - 1 :].tolist(), strict=False))
    if np.isfinite(counts).all() and totals["length"] < counts.sum():
        raise Refusal(
            f"the sequence length, {totals['length']:g}, is less than the {counts.sum():g} segregating sites. "
            f"The line must hold entries 1 to {n - 1}, then the length.",
            line.number,
        )
    return _Fragment(line.number, np.pad(counts, 1), totals)


def _as_blocks(by_class: dict[str, list[Tally]]) -> list[Classes]:
    """Blocks that each hold both classes. The class with more fragments has its neighbours merged."""
    count = min(map(len, by_class.values()))
    blocks = []
    for index in range(count):
        block = {}
        for name, fragments in by_class.items():
            start = index * len(fragments) // count
            stop = (index + 1) * len(fragments) // count
            block[name] = summed(fragments[start:stop])
        blocks.append(block)
    return blocks


class _GeneSet(NamedTuple):
    """A line of DoFE, with the words after its name."""

    line: int
    words: list[str]


def recognises_dofe(text: Text) -> bool:
    """Whether the first line of a name and numbers has lengths where DoFE has. Such files have any name."""
    gene_sets = _gene_sets(text, text.lines[:_LINES_TO_JUDGE_BY])
    if not gene_sets:
        return False
    if text.name.endswith(".dofe"):
        return True
    line, words = gene_sets[0]
    n = _sample_size(words)
    if n < 2:
        return False
    for entries in (n // 2, n - 1):
        without_divergence = 1 + 2 * (1 + entries)
        # A line with a number too few or too many is still to be refused as DoFE.
        if without_divergence <= len(words) <= without_divergence + 5:
            classes = text.notation.numbers(words[1:without_divergence], line).reshape(2, -1)
            lengths = classes[:, 0]
            segregating = classes[:, 1:].sum(axis=1)
            if (lengths > 2 * np.maximum(segregating, 10 * n)).all():
                return True
    return False


def read_dofe(text: Text) -> Contents:
    gene_sets = _gene_sets(text, text.lines)
    if not gene_sets:
        raise Refusal("a DoFE file has a title, and then a line with a name, n, and the lengths and counts.")
    understood = {gene_set.line for gene_set in gene_sets}
    for line in text.lines:
        if line.number > gene_sets[0].line and line.number not in understood:
            raise Refusal("this line is not a name followed by numbers. Mend or remove it.", line.number)
    check_spectra(2 * len(gene_sets))

    if any(_UNFOLDED_MARK.fullmatch(line.text) for line in text.comments):
        folded = stated_folding(False, text.hints, line=0)
    else:
        folded = text.hints.folded is not False
    return Contents("dofe", [_read_gene_set(text, gene_set, folded) for gene_set in gene_sets], text.notes)


def _gene_sets(text: Text, lines: list[Line]) -> list[_GeneSet]:
    """The lines that hold a name and then numbers."""
    gene_sets = []
    for line in lines:
        words = text.notation.words(line)[1:]
        if len(words) >= _FEWEST_DOFE_NUMBERS and all(map(is_number, words)):
            gene_sets.append(_GeneSet(line.number, words))
    return gene_sets


def _sample_size(words: list[str]) -> int:
    """The first number, or 0 if it is not whole."""
    numbers = whole_numbers(words[:1])
    return numbers[0] if numbers else 0


def _read_gene_set(text: Text, gene_set: _GeneSet, folded: bool) -> Classes:
    line, words = gene_set
    n = _sample_size(words)
    checked_shape([n + 1], "the first number says", line)
    entries = n // 2 if folded else n - 1
    values = text.notation.numbers(words[1:], line)
    for_polymorphism = 2 * (1 + entries)
    if len(values) not in (for_polymorphism, for_polymorphism + 4):
        advice = f"add the line `#unfolded` or give {flag('folded', False)}" if folded else "remove `#unfolded`"
        raise Refusal(
            f"{len(values)} numbers follow n = {n}, but {folding_word(folded)} spectra call for "
            f"{for_polymorphism + 4}: a length and {entries} counts for each class, and 4 for the divergence. "
            f"If they are {folding_word(not folded)}, {advice}.",
            line,
        )

    polymorphism = values[:for_polymorphism].reshape(2, -1)
    divergence = values[for_polymorphism:].reshape(2, -1)
    classes = {}
    for name, row in ((NEUTRAL, 1), (SELECTED, 0)):
        length = float(polymorphism[row, 0])
        counts = np.pad(polymorphism[row, 1:], (1, n - entries))
        if length < np.nansum(counts):
            raise Refusal(
                f"the {name} length, {length:g}, is less than its {np.nansum(counts):g} segregating sites. "
                "The length comes before the counts.",
                line,
            )
        totals = {"length": length}
        if divergence.size:
            totals["divergence_length"], totals["divergence"] = divergence[row].tolist()
        classes[name] = tally(counts, folded, line, labels=[name], totals=totals)
    return classes
