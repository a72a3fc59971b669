"""Reading ANGSD's SAF files, of versions 3 and 4, as its doc/formats.tex describes them.

Each population has three files, which all start with eight bytes that give the version. Numbers are little-endian.

- `.saf.idx` has n. Then for each contig it has the name, the number of sites, in version 4 the number of values, and
  where the contig starts in the other two files.
- `.saf.pos.gz` has each site's position from 0.
- `.saf.gz` has each site's log-likelihoods, less the largest. Version 3 has all n + 1. Version 4 has a band of them,
  after the first k and the number of values.
"""

import os
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import reduce
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .._files import cut_short, unpacked
from .._printable import some_of
from ..vcf._regions import Regions
from ..vcf._streams import open_stream
from ._request import companions

_VERSIONS = {b"safv3\0\0\0": 3, b"safv4\0\0\0": 4}
_MARK_SIZE = 8
_LONGEST_NAME = 2**12
_MOST_CHROMOSOMES = 2000
# A chunk has about so many likelihoods.
_VALUES_PER_CHUNK = 2**19
# A virtual offset into a BGZF file is that of a block, and then so many bits for the place within it.
_BITS_WITHIN_A_BLOCK = 16
# The largest log-likelihood of a site is 0, but for rounding.
_ROUNDING = 1e-3


class Contig(NamedTuple):
    """One contig's entry in the index. `words` is the four-byte numbers that it takes in the file of likelihoods."""

    name: str
    sites: int
    words: int
    start_of_positions: int
    start_of_likelihoods: int


class SiteChunk(NamedTuple):
    """Some sites' ascending positions, and their log-likelihoods with a column for each number of copies."""

    positions: np.ndarray
    logs: np.ndarray

    def take(self, chosen: slice | np.ndarray) -> "SiteChunk":
        return SiteChunk(self.positions[chosen], self.logs[chosen])


class SafFile:
    """One population's three files, which are open.

    Attributes:
        n: the chromosomes of the population.
        contigs: by name, in the order of the files.
    """

    def __init__(self, index: Path, files: ExitStack) -> None:
        self.path = index
        self.contigs: dict[str, Contig] = {}
        with open_stream(index) as file:
            self._read_index(file)
        self._paths = companions(index)
        self._files = [files.enter_context(open_stream(path)) for path in self._paths]
        for path, file in zip(self._paths, self._files, strict=True):
            if _VERSIONS.get(next(unpacked(path, file, _MARK_SIZE), b"")) != self._version:
                raise ValueError(
                    f"{path}: this is not a SAF file of version {self._version}, as {index.name} is. Keep the three "
                    "files of one run of ANGSD together."
                )

    def _read_index(self, file: BinaryIO) -> None:
        def read_numbers(count: int, what: str) -> tuple[int, ...]:
            raw = file.read(8 * count)
            if len(raw) < 8 * count:
                raise cut_short(self.path, f"it ends within {what}")
            return struct.unpack(f"<{count}Q", raw)

        version = _VERSIONS.get(file.read(_MARK_SIZE))
        if version is None or self.path.suffix != ".idx":
            raise ValueError(
                f"{self.path}: this is not the index of a SAF file of version 3 or 4. Name the file that ends in "
                ".saf.idx, which `angsd -doSaf` writes."
            )
        self._version = version
        (self.n,) = read_numbers(1, "its header")
        if not 1 <= self.n <= _MOST_CHROMOSOMES:
            raise ValueError(f"{self.path}: it says that n is {self.n:,}, which must be 1 to {_MOST_CHROMOSOMES:,}.")

        while start := file.read(8):
            entry = f"the entry of contig {len(self.contigs) + 1:,}"
            name_length = int.from_bytes(start, "little")
            if not 0 < name_length <= _LONGEST_NAME:
                raise cut_short(self.path, f"{entry} has no proper name")
            name = file.read(name_length).decode(errors="replace")
            sites, *values, start_of_positions, start_of_likelihoods = read_numbers(version, entry)
            if name in self.contigs:
                raise ValueError(f"{self.path}: it lists {name[:60]!r} twice. Give ANGSD its regions in order.")
            words = 2 * sites + values[0] if values else sites * (self.n + 1)
            self.contigs[name] = Contig(name, sites, words, start_of_positions, start_of_likelihoods)

    def chunks(self, contig: Contig) -> Iterator[SiteChunk]:
        """All the sites of a contig."""
        positions = _Words(self._paths[0], self._files[0], contig.start_of_positions, contig.sites, contig.name)
        words = _Words(self._paths[1], self._files[1], contig.start_of_likelihoods, contig.words, contig.name)
        sites = 0
        latest = -1
        for logs in self._whole_rows(words) if self._version == 3 else self._bands(words):
            sites += len(logs)
            if sites > contig.sites:
                break
            chunk = SiteChunk(positions.take(len(logs)), logs)
            self._check(contig, chunk, latest)
            latest = int(chunk.positions[-1])
            yield chunk
        if sites != contig.sites:
            raise words.fault(f"it has other sites than the {contig.sites:,} that {self.path.name} lists")

    def _whole_rows(self, words: "_Words") -> Iterator[np.ndarray]:
        entries = self.n + 1
        while words.left:
            yield words.take(min(words.left, _VALUES_PER_CHUNK // entries * entries)).view("<f4").reshape(-1, entries)

    def _bands(self, words: "_Words") -> Iterator[np.ndarray]:
        """The sites of version 4, with a log-likelihood of −∞ outside each one's band."""
        entries = self.n + 1
        # A chunk of narrow bands must not swell to many times a usual one.
        words_per_chunk = max(8 * _VALUES_PER_CHUNK // (entries + 8), 2 * entries + 4)
        unfinished = np.zeros(0, "<i4")
        while words.left:
            numbers = np.concatenate([unfinished, words.take(min(words.left, words_per_chunk))])
            # Read as integers, log-likelihoods are never above 0. So a positive number before one is a band's width.
            starts = np.flatnonzero((numbers[1:-1] > 0) & (numbers[2:] <= 0))
            firsts, widths = numbers[starts], numbers[starts + 1].astype(int)
            ends = starts + 2 + widths
            is_chain = len(starts) and starts[0] == 0 and np.array_equal(starts[1:], ends[:-1])
            if not is_chain or (firsts < 0).any() or (firsts + widths > entries).any():
                raise words.fault(f"its bands of likelihoods do not suit the n = {self.n} of {self.path.name}")

            sites = len(starts) - int(ends[-1] > len(numbers))
            if not sites:
                break
            end = ends[sites - 1]
            is_value = np.ones(end, bool)
            is_value[starts[:sites]] = is_value[starts[:sites] + 1] = False
            beyond_first = np.arange(entries, dtype=np.int32) - firsts[:sites, None]
            logs = np.full((sites, entries), -np.inf, np.float32)
            logs[(beyond_first >= 0) & (beyond_first < widths[:sites, None])] = numbers[:end][is_value].view("<f4")
            unfinished = numbers[end:]
            yield logs

    def _check(self, contig: Contig, chunk: SiteChunk, latest: int) -> None:
        def place(path: Path, is_wrong: np.ndarray) -> str:
            return f"{path}, site {f'{contig.name[:60]}:{int(chunk.positions[is_wrong.argmax()]) + 1}'!r}"

        is_out_of_order = np.diff(chunk.positions.astype(int), prepend=latest) <= 0
        if is_out_of_order.any():
            raise cut_short(place(self._paths[0], is_out_of_order), "the positions do not rise")
        is_unscaled = ~(np.abs(chunk.logs.max(axis=1)) <= _ROUNDING)
        if is_unscaled.any():
            raise ValueError(
                f"{place(self._paths[1], is_unscaled)}: these are not {self.n + 1} log-likelihoods whose largest is 0. "
                f"The file is damaged, or is not of the run that made {self.path.name}, or `angsd -pest` has made "
                "posteriors of them."
            )


class _Words:
    """So many four-byte numbers of a BGZF file, from a virtual offset. `left` is those that have not been taken."""

    def __init__(self, path: Path, file: BinaryIO, start: int, count: int, contig: str) -> None:
        self._place = f"{path}, contig {contig[:60]!r}"
        self.left = count
        block, within = divmod(start, 2**_BITS_WITHIN_A_BLOCK)
        if block >= os.fstat(file.fileno()).st_size:
            raise self.fault("it ends before the index says")
        file.seek(block)
        self._chunks = unpacked(Path(self._place), file, min(within + 4 * count, 4 * _VALUES_PER_CHUNK))
        self._unread = b""
        self._take_bytes(within)

    def fault(self, evidence: str) -> ValueError:
        return cut_short(self._place, evidence)

    def take(self, count: int) -> np.ndarray:
        self.left -= count
        return np.frombuffer(self._take_bytes(4 * count), "<i4")

    def _take_bytes(self, size: int) -> bytes:
        while len(self._unread) < size:
            more = next(self._chunks, b"")
            if not more:
                raise self.fault("it ends before the index says")
            self._unread += more
        taken, self._unread = self._unread[:size], self._unread[size:]
        return taken


@contextmanager
def opened(indices: Sequence[Path]) -> Iterator[list[SafFile]]:
    with ExitStack() as files:
        yield [SafFile(index, files) for index in indices]


def shared_contigs(files: Sequence[SafFile]) -> list[str]:
    """The names of the contigs on which every population has sites."""
    for file in files:
        if not any(contig.sites for contig in file.contigs.values()):
            raise ValueError(f"{file.path}: it lists no site. Check the run of ANGSD that made it.")
    names = list(files[0].contigs)
    for file in files:
        names = [name for name in names if name in file.contigs and file.contigs[name].sites]
        if not names:
            raise ValueError(
                f"{file.path}: it shares no contig with {files[0].path}. It has {some_of(file.contigs, 3)}, and that "
                f"has {some_of(files[0].contigs, 3)}. Map every population to the same genome."
            )
    return names


def shared_sites(
    files: Sequence[SafFile], contig: str, regions: Regions | None, report: Callable[[int], None]
) -> Iterator[list[np.ndarray]]:
    """Each population's log-likelihoods at the sites that all have. `report` is told the first one's sites read."""
    streams = [file.chunks(file.contigs[contig]) for file in files]
    waiting = [next(stream, None) for stream in streams]
    while all(waiting):
        chunks = [chunk for chunk in waiting if chunk]
        # Up to this position, every population's sites are at hand.
        last = min(chunk.positions[-1] for chunk in chunks)
        stops = [int(np.searchsorted(chunk.positions, last, side="right")) for chunk in chunks]
        report(stops[0])
        ready = [chunk.positions[:stop] for chunk, stop in zip(chunks, stops, strict=True)]
        positions = reduce(lambda ours, theirs: ours[np.isin(ours, theirs, assume_unique=True)], ready)
        if regions:
            positions = positions[regions.covers_each(contig, positions)]
        if len(positions):
            yield [chunk.logs[np.searchsorted(chunk.positions, positions)] for chunk in chunks]
        for number, (chunk, stop) in enumerate(zip(chunks, stops, strict=True)):
            is_spent = stop == len(chunk.positions)
            waiting[number] = next(streams[number], None) if is_spent else chunk.take(slice(stop, None))
