"""The bases that a file's invariant records have covered, so that none is counted twice."""

from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict
from pathlib import Path

from ._rows import plain_chromosome


class Coverage:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._edges: defaultdict[str, array] = defaultdict(lambda: array("q"))
        """The starts and ends in turn, ascending, of the runs of covered bases on each chromosome."""
        self.bases = 0
        self.runs = 0

    def add(self, chromosome: str, start: int, end: int) -> list[tuple[int, int]]:
        """Cover a stretch, and return the parts of it that were not covered before."""
        edges = self._edges[plain_chromosome(chromosome)]
        # In a sorted file, nearly every record carries on from the one before.
        if edges and edges[-1] == start:
            edges[-1] = end
            self.bases += end - start
            return [(start, end)]
        first, last = bisect_left(edges, start), bisect_right(edges, end)
        # An end of the stretch is an edge of its run unless it lies within a run already.
        head = [] if first % 2 else [start]
        tail = [] if last % 2 else [end]
        bounds = [*head, *edges[first:last], *tail]
        new = [(begin, stop) for begin, stop in zip(bounds[::2], bounds[1::2], strict=True) if begin < stop]
        self.runs += (len(head) + len(tail) - (last - first)) // 2
        self.bases += sum(stop - begin for begin, stop in new)
        edges[first:last] = array("q", head + tail)
        return new

    def first_shared(self, chromosome: str, start: int, end: int) -> int | None:
        """The first offset of this stretch that is covered, if any is."""
        edges = self._edges.get(plain_chromosome(chromosome), array("q"))
        passed = bisect_right(edges, start)
        if passed % 2:
            return start
        return edges[passed] if passed < len(edges) and edges[passed] < end else None
