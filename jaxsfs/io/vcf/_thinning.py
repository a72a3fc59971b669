"""One SNP, drawn at random, from each locus or window."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ._ledger import SITES_PER_CHUNK, Sites
from ._request import Request


@dataclass
class _Window:
    snps: int = 0
    choice: bytes = b""


class Thinner:
    """Holds one site for each class in each locus or window, until no more can come to it."""

    def __init__(self, request: Request, in_order: bool) -> None:
        """`in_order` is whether each chromosome's sites come in order, so that a window closes when the next opens."""
        self._bases = request.window
        self._by_locus = request.thin == "locus"
        self._closes_windows = in_order and self._bases is not None
        # A stream of its own, apart from those of the bootstraps and the calls.
        self._generator = np.random.default_rng([request.seed, 2])
        self._open: dict[tuple[int, int, int], _Window] = {}
        self._latest: dict[tuple[int, int], int] = {}
        self._type = np.dtype(int)

    def add(self, sites: Sites) -> Sites:
        """The choices of the windows that these sites close."""
        self._type = sites.dtype
        if self._bases:
            numbers = sites["offset"] // self._bases
        else:
            numbers = sites["locus"] if self._by_locus else np.zeros(len(sites), int)
        keys = zip(sites["site_class"].tolist(), sites["chromosome"].tolist(), numbers.tolist(), strict=True)
        chances = self._generator.random(len(sites)).tolist()
        closed = []
        for row, (key, chance) in enumerate(zip(keys, chances, strict=True)):
            site_class, chromosome, number = key
            # Sites with no position, whose window is -1, may come at any time.
            if self._closes_windows and number >= 0:
                latest = self._latest.get((site_class, chromosome), number)
                if latest != number:
                    closed.append(self._open.pop((site_class, chromosome, latest)).choice)
                self._latest[site_class, chromosome] = number
            window = self._open.setdefault(key, _Window())
            window.snps += 1
            # Taking the k-th with a chance of 1 / k leaves each as likely as the others.
            if chance * window.snps < 1:
                window.choice = sites[row].tobytes()
        return np.frombuffer(b"".join(closed), self._type)

    def finish(self) -> Iterator[Sites]:
        """The choices of the windows that are still open, a chunk at a time."""
        windows = iter(self._open.values())
        while choices := [window.choice for window in islice(windows, SITES_PER_CHUNK)]:
            yield np.frombuffer(b"".join(choices), self._type)
