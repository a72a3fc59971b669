"""The `.fs` format of dadi and moments: comments, a header, a line of counts and a line of mask.

    # jaxsfs length=20000
    5 unfolded "YRI"
    0 40 17 12 0
    1 0 0 0 1

The header has n + 1 for each population, and old files have nothing more in it. The format has no place for a length
or the like, so jaxsfs keeps such facts in comments, which other programs pass over.
"""

import hashlib
import math
import re
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._folding import folding_word, is_folded, stated_folding
from ._fs_genotyping import comments_of, genotyping_in
from ._joint import check_header_order
from ._notation import Line, is_number, whole_numbers
from ._refusal import Refusal
from ._tally import NEUTRAL, TOTALS, Contents, Tally, checked_shape, tally
from ._text import Text, as_label

_FOLDING = re.compile(r'(?P<un>un)?folded(?![^\s,;"])"?', re.I)

# A spreadsheet may have put separators and quotes into the comments, and a decimal comma.
_COMMENT = r"#\W*jaxsfs\W+"
_NUMBER = r"(?P<value>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
_TOTAL = re.compile(rf"{_COMMENT}(?P<name>{'|'.join(TOTALS)})={_NUMBER}[\s,;\"]*$", re.I)
_KEPT_SHARE = re.compile(rf"{_COMMENT}kept_share={_NUMBER}", re.I)
_PROJECTED = re.compile(rf"{_COMMENT}projected=true\b", re.I)
_LENGTH_SOURCE = re.compile(rf"{_COMMENT}length_source=(?P<value>.*)", re.I)
# Only so many characters of a comment are searched, since a very long line would take quadratic time.
_LONGEST_TOTAL = 200
_LONGEST_COMMENT = 500

_REPLICATE_OF = re.compile(rb"^# jaxsfs replicate_of=([0-9a-f]+)", re.MULTILINE)
# The comments of a replicate lie within so many bytes of its start.
_HEAD_OF_A_REPLICATE = 2000


class _Header(NamedTuple):
    shape: list[int]
    folded: bool | None
    labels: list[str]


def recognises(text: Text) -> bool:
    header = _parse_header(text)
    if header is None:
        return False
    if header.folded is not None:
        return True
    if text.width(1) > text.width(0):
        # A table's first row is short too if one of its cells is empty.
        return min(header.shape) > 1 and (len(text.body) <= 3 or text.width(1) == math.prod(header.shape))
    # A header alone, or above counts that were cut short.
    return text.name.endswith(".fs") and len(header.shape) == 1 and len(text.body) <= 2


def read(text: Text) -> Contents:
    header = _parse_header(text)
    if header is None:
        raise Refusal("there is no .fs header. For 20 chromosomes it is `21 unfolded` or `21 folded`.")
    header_line = text.body[0].number
    rows = text.body[1:]
    declared = header.shape
    if declared == [text.hints.n] and text.width(1) == declared[0] + 1:
        # The user has confirmed that the header counts chromosomes, and not entries.
        declared = [declared[0] + 1]
    shape = checked_shape(declared, "the header says", header_line)

    if not rows:
        raise Refusal("no counts follow the header. The file may be cut short.", header_line)
    counts = _parse_row(text, rows[0], shape, "counts")
    if len(rows) == 1:
        mask = None
        # Programs write a mask, so this header may be a person's.
        check_header_order(counts[np.newaxis], text.hints, header_line)
    else:
        mask = _parse_mask(text, rows[1], shape)
    if len(rows) > 2:
        raise Refusal("text follows the mask. Keep one spectrum in each file.", rows[2].number)

    if header.folded is None:
        folded = is_folded([counts], text)
    else:
        folded = stated_folding(header.folded, text.hints, header_line)
    spectrum = tally(counts, folded, rows[0].number, mask=mask, labels=header.labels, totals=_totals(text))
    spectrum = spectrum._replace(
        length_source=_length_source(text),
        projected=_search_comments(text, _PROJECTED) is not None,
        kept_share=_kept_share(text),
        genotyping=genotyping_in([line.text for line in text.comments], shape),
    )
    return Contents("fs", [{NEUTRAL: spectrum}], text.notes)


def _parse_header(text: Text) -> _Header | None:
    """The first line of the body, if it is whole numbers, then perhaps the folding, then perhaps labels."""
    if not text.body:
        return None
    line = text.body[0]
    folding = _FOLDING.search(line.text)
    if folding and _is_inside_a_label(line.text, folding.start()):
        folding = None

    before_folding = line.text[: folding.start()].rstrip('"') if folding else line.text
    if re.fullmatch(r"[0-9 \t]+", before_folding):
        words = before_folding.split()
    else:
        words = text.notation.words(Line(line.number, before_folding))
    shape = whole_numbers(list(takewhile(is_number, words)))
    if not shape:
        return None

    has_other_words = len(words) > len(shape)
    if folding and not has_other_words:
        labels = _parse_labels(line.text[folding.end() :], len(shape))
        return _Header(shape, folded=not folding["un"], labels=labels)
    if not has_other_words:
        return _Header(shape, folded=None, labels=[])
    if not folding and '"' in line.text:
        return _Header(shape, folded=None, labels=_parse_labels(line.text, len(shape)))
    return None


def _is_inside_a_label(line: str, offset: int) -> bool:
    """Whether a quote comes before this offset, other than in a line whose every cell a spreadsheet has quoted."""
    return '"' in line[:offset] and not line.lstrip().startswith('"')


def _parse_labels(rest: str, populations: int) -> list[str]:
    """The labels in the rest of a header, or none unless there is one for each population."""
    if '"' not in rest:
        rest = rest.strip(" \t,;")
        words = [rest] if populations == 1 else re.split(r"[\s,;]+", rest)
        names = [word for word in words if word and not word.startswith("#")]
    elif populations == 1:
        quoted = rest[rest.index('"') + 1 : rest.rindex('"')]
        # A spreadsheet quotes the quotes.
        names = [re.sub(r'^""(.+)""$', r"\1", quoted)]
    else:
        names = re.findall(r'"+([^"]*)"+', rest)
    if len(names) != populations:
        return []
    return [as_label(name) for name in names]


def _parse_row(text: Text, line: Line, shape: tuple[int, ...], what: str) -> np.ndarray:
    values = text.notation.row(line)
    entries = math.prod(shape)
    if len(values) == entries:
        return values.reshape(shape)
    if len(values) == entries + 1 and len(shape) == 1:
        advice = (
            f"For {entries} chromosomes the header is {entries + 1}. Correct it, or give --n {entries} (n={entries})."
        )
    elif len(values) < entries:
        advice = "The file may be cut short; entries 0 to n belong on one line."
    else:
        advice = "The header is the number of chromosomes plus 1, for each population."
    raise Refusal(f"the header says {entries} entries but the line of {what} has {len(values)}. {advice}", line.number)


def _parse_mask(text: Text, line: Line, shape: tuple[int, ...]) -> np.ndarray:
    mask = _parse_row(text, line, shape, "mask values")
    wrong = np.flatnonzero((mask != 0) & (mask != 1))
    if len(wrong):
        raise Refusal(
            f"mask entry {wrong[0]} is {mask.flat[wrong[0]]:g}. The line after the counts holds only 1 (left out) "
            "and 0 (used).",
            line.number,
        )
    return mask == 1


def _totals(text: Text) -> dict[str, float]:
    totals = {}
    for line in text.comments:
        match = _TOTAL.search(line.text[:_LONGEST_TOTAL])
        if match:
            totals[match["name"].lower()] = float(match["value"].replace(",", "."))
    return totals


def _length_source(text: Text) -> str | None:
    match = _search_comments(text, _LENGTH_SOURCE)
    if match is None:
        return None
    return as_label(match["value"]).strip(' ,;"')


def _kept_share(text: Text) -> float | None:
    match = _search_comments(text, _KEPT_SHARE)
    if match is None:
        return None
    share = float(match["value"].replace(",", "."))
    if not 0 < share <= 1:
        raise Refusal(f"kept_share is {match['value']}, but a share is above 0 and at most 1. Correct that comment.")
    return share


def _search_comments(text: Text, pattern: re.Pattern[str]) -> re.Match[str] | None:
    for line in text.comments:
        match = pattern.search(line.text[:_LONGEST_COMMENT])
        if match:
            return match
    return None


def encode(spectrum: Tally) -> bytes:
    """The content of a `.fs` file, with every digit kept."""
    lines = []
    for name, total in spectrum.totals.items():
        lines.append(f"# jaxsfs {name}={_digits(total)}")
    if spectrum.length_source:
        lines.append(f"# jaxsfs length_source={spectrum.length_source}")
    if spectrum.kept_share:
        lines.append(f"# jaxsfs kept_share={_digits(spectrum.kept_share)}")
    if spectrum.projected:
        lines.append("# jaxsfs projected=true")
    lines += comments_of(spectrum.genotyping)

    sizes = map(str, spectrum.counts.shape)
    lines.append(" ".join([*sizes, folding_word(spectrum.folded), *_quoted_labels(spectrum.labels)]))
    lines.append(" ".join(map(_digits, spectrum.counts.ravel().tolist())))
    lines.append(" ".join("1" if masked else "0" for masked in spectrum.mask.ravel().tolist()))
    return ("\n".join(lines) + "\n").encode()


def _quoted_labels(labels: tuple[str | None, ...]) -> list[str]:
    if len(labels) == 1 and labels[0] is not None:
        return [f'"{labels[0]}"']
    if not any(labels):
        return []
    quoted = []
    for axis, label in enumerate(labels):
        # dadi takes a label for every population, or for none.
        name = label or f"pop{axis}"
        if '"' in name:
            raise ValueError(f"The label {name!r} has a double quote, which a joint .fs cannot hold. Rename it.")
        quoted.append(f'"{name}"')
    return quoted


def _digits(value: float) -> str:
    return repr(value).removesuffix(".0")


def digest(counts: np.ndarray) -> str:
    """A name for a spectrum's counts that survives its being saved again with fewer digits, or with another mask."""
    content = repr(counts.shape).encode() + counts.astype("<f4").tobytes()
    return hashlib.sha256(content).hexdigest()[:16]


def replicate_mark(counts: np.ndarray) -> bytes:
    """The comment by which a bootstrap replicate says that it resamples the spectrum with these counts."""
    return f"# jaxsfs replicate_of={digest(counts)}\n".encode()


def marked_digest(replicate: Path) -> str | None:
    """The digest of the spectrum that a file says that it resamples. Other programs' replicates do not say."""
    with replicate.open("rb") as file:
        match = _REPLICATE_OF.search(file.read(_HEAD_OF_A_REPLICATE))
    return match[1].decode() if match else None
