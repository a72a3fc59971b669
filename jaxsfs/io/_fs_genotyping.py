"""A spectrum's `Genotyping` as comments of a `.fs` file, which other programs pass over.

    # jaxsfs note=Alleles with under 3 copies were filtered out, so their entries are masked.
    # jaxsfs inbreeding=0.41:0.004:0.031:1/none
    # jaxsfs targets=2.1
    # jaxsfs reads=1f0c55aa
    # jaxsfs base64=UEsDBC0AAAAIAAAAIQDco…

`reads` is the checksum of the cells and their chances, which follow as an `.npz` archive in base 64, over many lines.
So one file holds all that a fit needs, and nothing is lost when it is copied or staged alone.
"""

import base64
import io
import math
import re
import zipfile
import zlib
from collections.abc import Sequence

import numpy as np

from .._genotyping import Genotyping, Inbreeding
from .._sequencing import Sequencing
from ._refusal import Refusal
from ._text import as_label

# A spreadsheet may have put quotes and separators around a comment.
_COMMENT = re.compile(r"#\W*jaxsfs\W+(?P<key>note|inbreeding|targets|obstacle|reads|base64)=(?P<value>.*)")
_PADDING = ' \t,;"'
_LETTERS_IN_A_LINE = 1000
# Smaller chances are written as 0, which compresses far better.
_NEGLIGIBLE_CHANCE = 1e-12
_LONGEST_TEXT = 2000
_MOST_UNPACKED_BYTES = 2**29
_MAKE_AGAIN = "Copy the file again, or make it again with `jaxsfs vcf` or `jaxsfs saf`."


def comments_of(genotyping: Genotyping | None) -> list[str]:
    """The lines that go above a file's header."""
    if genotyping is None:
        return []
    facts = [("note", note) for note in genotyping.notes]
    if genotyping.inbreeding:
        facts.append(("inbreeding", "/".join(map(_inbreeding_text, genotyping.inbreeding))))
    if genotyping.targets != 1:
        facts.append(("targets", f"{genotyping.targets:.4g}"))
    if genotyping.obstacle:
        facts.append(("obstacle", genotyping.obstacle))
    if genotyping.cells is not None and genotyping.sequencing is not None:
        archive = _archive(genotyping.cells, genotyping.sequencing)
        facts.append(("reads", _checksum(archive)))
        letters = base64.b64encode(archive).decode()
        for start in range(0, len(letters), _LETTERS_IN_A_LINE):
            facts.append(("base64", letters[start : start + _LETTERS_IN_A_LINE]))
    return [f"# jaxsfs {key}={value}" for key, value in facts]


def genotyping_in(comments: Sequence[str], shape: tuple[int, ...]) -> Genotyping | None:
    """What the comments of a spectrum of this shape say of its genotyping, if they say anything."""
    values: dict[str, list[str]] = {}
    for comment in comments:
        if match := _COMMENT.search(comment[:_LONGEST_TEXT]):
            text = match["value"].strip(_PADDING)
            values.setdefault(match["key"], []).append(text if text.isprintable() else as_label(text))
    if not values:
        return None

    genotyping = Genotyping(notes=tuple(values.get("note", ())), obstacle=values.get("obstacle", [None])[0])
    if "inbreeding" in values:
        genotyping = genotyping._replace(inbreeding=_parse_inbreeding(values["inbreeding"][0], len(shape)))
    if "targets" in values:
        genotyping = genotyping._replace(targets=_parse_targets(values["targets"][0]))
    if "reads" in values or "base64" in values:
        cells, sequencing = _parse_reads("".join(values.get("base64", ())), values.get("reads"), shape)
        genotyping = genotyping._replace(cells=cells, sequencing=sequencing)
    return genotyping


def _inbreeding_text(measured: Inbreeding | None) -> str:
    return "none" if measured is None else ":".join(f"{number:.6g}" for number in measured)


def _parse_inbreeding(text: str, populations: int) -> tuple[Inbreeding | None, ...]:
    fault = Refusal(f"the comment on inbreeding is damaged. {_MAKE_AGAIN}")
    parts = text.split("/")
    if len(parts) != populations:
        raise fault
    measured: list[Inbreeding | None] = []
    for part in parts:
        if part == "none":
            measured.append(None)
            continue
        try:
            F, error, spread, is_evident = map(float, part.split(":"))
        except ValueError:
            raise fault from None
        if not (abs(F) <= 1 and 0 < error < math.inf and 0 <= spread < math.inf):
            raise fault
        measured.append(Inbreeding(F, error, spread, bool(is_evident)))
    return tuple(measured)


def _parse_targets(text: str) -> float:
    if not re.fullmatch(r"inf|[1-9][0-9]*(?:[.,][0-9]+)?", text):
        raise Refusal(f"targets is {text[:40]!r}, but it is a number of alleles, 1 or more. Correct that comment.")
    return float(text.replace(",", "."))


def _checksum(archive: bytes) -> str:
    return f"{zlib.crc32(archive):08x}"


def _archive(cells: np.ndarray, sequencing: Sequencing) -> bytes:
    arrays = {
        "cells": cells,
        "shares": sequencing.shares,
        "inbreeding": sequencing.inbreeding,
        "weights": sequencing.weights.astype("<f4"),
    }
    for axis, chances in enumerate(sequencing.chances):
        arrays[f"chances{axis}"] = np.where(chances < _NEGLIGIBLE_CHANCE, 0, chances).astype("<f4")
        arrays[f"entries{axis}"] = sequencing.entries[axis]
    archive = io.BytesIO()
    np.savez_compressed(archive, **arrays)
    return archive.getvalue()


def _parse_reads(letters: str, checksum: list[str] | None, shape: tuple[int, ...]) -> tuple[np.ndarray, Sequencing]:
    fault = Refusal(f"the reads in its comments are cut short or damaged. {_MAKE_AGAIN}")
    axes = range(len(shape))
    try:
        archive = base64.b64decode(letters, validate=True)
        if checksum != [_checksum(archive)]:
            raise fault
        with np.load(io.BytesIO(archive)) as arrays:
            if sum(member.file_size for member in arrays.zip.infolist()) > _MOST_UNPACKED_BYTES:
                raise fault
            cells = arrays["cells"].astype(float)
            sequencing = Sequencing(
                chances=tuple(arrays[f"chances{axis}"].astype(float) for axis in axes),
                shares=arrays["shares"],
                inbreeding=arrays["inbreeding"],
                weights=arrays["weights"].astype(float),
                entries=tuple(arrays[f"entries{axis}"] for axis in axes),
            )
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise fault from None
    if sequencing.true_shape != shape or cells.ndim != len(shape):
        raise Refusal(f"the reads in its comments are of another sample than the counts. {_MAKE_AGAIN}")
    return cells, sequencing
