"""The bases of an ancestral or a reference genome, from FASTA files.

An index would have to be written beside the user's file, and cannot serve plain gzip. So the bases are copied,
without line ends, to a temporary file, where any one can be found by its offset.
"""

import os
import re
import string
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ._rows import plain_chromosome
from ._streams import open_stream, text_chunks

_LONGEST_TITLE = 2**20
_LETTERS = f"{string.ascii_letters}.-*?".encode()
# Ensembl's ancestral genomes have titles such as `ANCESTOR_for_chromosome:GRCh37:2:1:243199373:1`.
_ENSEMBL_NAME = re.compile(r"ANCESTOR_for_\w+:[^:]*:(?P<chromosome>[^:]+):1:[0-9]+:1")


@dataclass
class _StoredSequence:
    """The file that a sequence came from, and where it lies in the temporary one."""

    path: Path
    start: int
    length: int = 0


class Fasta:
    """The sequences of some FASTA files. They can be read for as long as `scratch` is open."""

    def __init__(self, paths: list[Path], scratch: BinaryIO) -> None:
        self._scratch = scratch
        self._sequences: dict[str, _StoredSequence] = {}
        for path in paths:
            with open_stream(path) as file:
                try:
                    self._copy(path, text_chunks(path, file))
                    scratch.flush()
                except OSError as error:
                    # Closed now, or it would try again later to write what it holds.
                    with suppress(OSError):
                        scratch.close()
                    raise ValueError(
                        f"{path}: its temporary copy cannot be written ({error.strerror}). "
                        "Set TMPDIR to a folder with more room."
                    ) from None

    @property
    def names(self) -> list[str]:
        return list(self._sequences)

    def length(self, chromosome: str) -> int | None:
        """The bases of a sequence, or None if there is no such sequence."""
        sequence = self._sequences.get(plain_chromosome(chromosome))
        return None if sequence is None else sequence.length

    def base(self, chromosome: str, offset: int) -> str | None:
        """The letter at this offset from 0, or None if there is no such sequence."""
        sequence = self._sequences.get(plain_chromosome(chromosome))
        if sequence is None or offset < 0:
            return None
        if offset >= sequence.length:
            raise ValueError(
                f"{sequence.path}: {chromosome!r} has {sequence.length:,} bases, but the VCF has a site at "
                f"{offset + 1:,}. The FASTA must be whole, and in the coordinates of the VCF's assembly."
            )
        return os.pread(self._scratch.fileno(), 1, sequence.start + offset).decode()

    def bases(self, chromosome: str, start: int, end: int) -> bytes:
        """The letters of an interval that is known to lie within the sequence."""
        sequence = self._sequences[plain_chromosome(chromosome)]
        return os.pread(self._scratch.fileno(), end - start, sequence.start + start)

    def _copy(self, path: Path, chunks: Iterator[str]) -> None:
        sequence = None
        for is_title, text in _titles_and_bases(chunks):
            if is_title:
                name = _name_in(text)
                if name in self._sequences:
                    raise ValueError(f"{path}: {text[:60]!r} is a second sequence named {name!r}. Keep one.")
                sequence = _StoredSequence(path, start=self._scratch.tell())
                self._sequences[name] = sequence
                continue
            letters = "".join(text.split()).encode()
            if not letters:
                continue
            other_characters = letters.translate(None, delete=_LETTERS)
            if sequence is None or other_characters:
                raise ValueError(f"{path}: this is no FASTA, in which a line like `>chr1` is followed by bases.")
            sequence.length += self._scratch.write(letters)
        if sequence is None:
            raise ValueError(f"{path}: the file holds no sequence. Give a FASTA of the genome.")


def _titles_and_bases(chunks: Iterator[str]) -> Iterator[tuple[bool, str]]:
    """The text in pieces, each with whether it is a title. Lines would not do, since a chromosome may be one."""
    unfinished_title = ""
    for chunk in chunks:
        text = unfinished_title + chunk
        unfinished_title = ""
        start = 0
        while True:
            mark = text.find(">", start)
            if mark < 0:
                yield False, text[start:]
                break
            yield False, text[start:mark]
            line_end = text.find("\n", mark)
            if line_end < 0:
                unfinished_title = text[mark : mark + _LONGEST_TITLE]
                break
            yield True, text[mark + 1 : line_end]
            start = line_end


def _name_in(title: str) -> str:
    """The chromosome that a title names, in the form in which it is looked up."""
    words = title.split()
    name = words[0] if words else ""
    ensembl = _ENSEMBL_NAME.fullmatch(name)
    if ensembl:
        name = ensembl["chromosome"]
    return plain_chromosome(name)
