"""Sets of bases: the regions of BED files, and what a VCF's invariant records have covered.

As in BED, an interval's start counts from 0 and its end is not included. A chromosome's intervals are held as their
edges: starts and ends in turn, ascending. So a base is inside one if an odd number of edges lie at or before it.
"""

import re
from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict
from pathlib import Path

import numpy as np

from ._rows import any_number_of_lines, plain_chromosome, read_rows

FARTHEST = 10**15
"""An offset beyond any chromosome, which a float still holds exactly."""

# R writes 100000 as 1e+05, and pandas may write 100000.0. But 1.000 could be a thousand.
_COORDINATE = re.compile(r"[0-9]{1,15}(?:\.00?|(?:\.[0-9]+)?e\+?[0-9]{1,2})?", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[-+]?\d[\d\s.,eE+']*")
_SPACED_REGION = re.compile(r" *[^\s;]+(?: +[-+0-9.eE]+){2}(?:\s|$)")

Interval = tuple[int, int]


def no_edges() -> array:
    return array("q")


def intervals_of(edges: array | list[int]) -> list[Interval]:
    return list(zip(edges[::2], edges[1::2], strict=True))


def merged_edges(bounds: array) -> array:
    """The edges of the union of intervals, whose starts and ends are given in turn, in any order."""
    intervals = np.array(bounds).reshape(-1, 2)
    intervals = intervals[intervals[:, 0] < intervals[:, 1]]
    if not len(intervals):
        return no_edges()
    starts, ends = intervals[np.argsort(intervals[:, 0])].T
    reach = np.maximum.accumulate(ends)
    has_gap_after = starts[1:] > reach[:-1]
    merged_starts = starts[np.r_[True, has_gap_after]]
    merged_ends = reach[np.r_[has_gap_after, True]]
    return array("q", np.column_stack([merged_starts, merged_ends]).tobytes())


class Regions:
    """The sites that all of some BED files cover."""

    def __init__(self, paths: list[Path]) -> None:
        self.warnings: list[str] = []
        self._edges = self._read(paths[0])
        for path in paths[1:]:
            self._edges = {name: self._shared(name, edges) for name, edges in self._read(path).items()}

    @property
    def chromosomes(self) -> list[str]:
        return list(self._edges)

    def covers(self, chromosome: str, offset: int) -> bool:
        """Whether a region holds the base at this offset from 0."""
        edges = self._edges.get(plain_chromosome(chromosome), ())
        return bisect_right(edges, offset) % 2 == 1

    def covers_each(self, chromosome: str, offsets: np.ndarray) -> np.ndarray:
        """`covers`, for many bases at once."""
        edges = self._edges.get(plain_chromosome(chromosome), no_edges())
        return np.searchsorted(edges, offsets, side="right") % 2 == 1

    def within(self, chromosome: str, start: int, end: int) -> list[Interval]:
        """The parts of an interval that the regions hold."""
        edges = self._edges.get(plain_chromosome(chromosome), no_edges())
        first = bisect_right(edges, start)
        last = bisect_right(edges, end)
        bounds = edges[first:last]
        if first % 2:
            bounds.insert(0, start)
        if last % 2:
            bounds.append(end)
        return intervals_of(bounds)

    def _shared(self, chromosome: str, edges: array) -> array:
        """The edges of what these intervals have in common with the regions so far."""
        bounds = no_edges()
        for start, end in zip(edges[::2], edges[1::2], strict=True):
            for part in self.within(chromosome, start, end):
                bounds.extend(part)
        return merged_edges(bounds)

    def _read(self, path: Path) -> dict[str, array]:
        """The edges of each chromosome in a BED file."""
        bounds: dict[str, array] = defaultdict(no_edges)
        has_warned = False
        for number, cells in read_rows(path, any_number_of_lines(path), is_spaced=_SPACED_REGION.match):
            # A table need not start in a spreadsheet's first column.
            while not cells[0]:
                del cells[0]
            if cells[0].startswith("#") or cells[0].split()[0] in ("track", "browser"):
                continue
            place = f"{path}, line {number}"
            if bounds or _has_coordinates(cells):
                bounds[plain_chromosome(cells[0])].extend(_parse_region(cells, place))
            elif not has_warned and re.search("[0-9]", "".join(cells)):
                # A line with digits may be a title, or a first region that is written wrongly.
                self.warnings.append(f"{place}: {' '.join(cells)[:40]!r} is no region, and was taken as a title.")
                has_warned = True

        edges = {chromosome: merged_edges(bounds[chromosome]) for chromosome in bounds}
        if not any(edges.values()):
            raise ValueError(
                f"{path}: the file covers no site. A BED line is a chromosome, a start and an end; "
                "the site at position 100 is `chr1 99 100`."
            )
        return edges


def _has_coordinates(cells: list[str]) -> bool:
    return len(cells) >= 3 and all(map(_NUMBER_LIKE.fullmatch, cells[1:3]))


def _parse_region(cells: list[str], place: str) -> Interval:
    if len(cells) < 3:
        raise ValueError(f"{place}: {' '.join(cells)[:40]!r} is no region. Write it as `chr1 0 1000`.")
    start = _parse_coordinate(cells[1], place)
    end = _parse_coordinate(cells[2], place)
    if end < start:
        raise ValueError(f"{place}: the region ends at {end}, before its start at {start}. Swap the two.")
    return start, end


def _parse_coordinate(cell: str, place: str) -> int:
    if _COORDINATE.fullmatch(cell):
        value = float(cell)
        if value.is_integer() and value < FARTHEST:
            return int(value)
    raise ValueError(f"{place}: {cell[:40]!r} is not a position. Write a whole number from 0, with no separators.")


class Coverage:
    """The bases that a file's invariant records have covered, so that none is counted twice.

    Attributes:
        path: the file.
        bases: how many are covered.
        runs: how many unbroken intervals they make.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.bases = 0
        self.runs = 0
        self._edges: defaultdict[str, array] = defaultdict(no_edges)

    def add(self, chromosome: str, start: int, end: int) -> list[Interval]:
        """Cover an interval, and return the parts of it that were not covered before."""
        edges = self._edges[plain_chromosome(chromosome)]
        # In a sorted file, nearly every record carries on from the one before.
        if edges and edges[-1] == start:
            edges[-1] = end
            self.bases += end - start
            return [(start, end)]

        # The edges that the interval spans go. Each of its ends is a new edge, unless it lies within a run.
        first = bisect_left(edges, start)
        last = bisect_right(edges, end)
        new_start = [] if first % 2 else [start]
        new_end = [] if last % 2 else [end]
        gaps = intervals_of([*new_start, *edges[first:last], *new_end])
        edges_before = len(edges)
        edges[first:last] = array("q", new_start + new_end)
        self.runs += (len(edges) - edges_before) // 2

        newly_covered = []
        for gap_start, gap_end in gaps:
            if gap_start < gap_end:
                newly_covered.append((gap_start, gap_end))
                self.bases += gap_end - gap_start
        return newly_covered

    def first_shared(self, chromosome: str, start: int, end: int) -> int | None:
        """The first offset of this interval that is covered, if any is."""
        edges = self._edges.get(plain_chromosome(chromosome), no_edges())
        passed = bisect_right(edges, start)
        if passed % 2:
            return start
        if passed < len(edges) and edges[passed] < end:
            return edges[passed]
        return None
