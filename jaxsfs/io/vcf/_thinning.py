"""One SNP, drawn at random, from each locus or window."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._ledger import Sites
from ._request import Request


@dataclass
class _Window:
    number: int
    snps: int = 0
    choice: Any = None


class Thinner:
    """Holds one site for each locus and class, or for each chromosome and class until its window has closed."""

    def __init__(self, request: Request, chromosomes: list[str], loci_in_id: bool) -> None:
        self._bases = request.window
        self._chromosomes = chromosomes
        self._by_id = loci_in_id and not self._bases
        # A stream of its own, apart from those of the bootstraps and the calls.
        self._generator = np.random.default_rng([request.seed, 2])
        self._open: dict[tuple[int, int, int], _Window] = {}
        self._type = np.dtype(int)

    def add(self, sites: Sites) -> Sites:
        """The choices of the windows that these sites close."""
        self._type = sites.dtype
        loci = sites["locus"] if self._by_id else np.zeros(len(sites), int)
        keys = zip(sites["site_class"].tolist(), sites["chromosome"].tolist(), loci.tolist(), strict=True)
        chances = self._generator.random(len(sites)).tolist()
        closed = []
        for row, (key, offset, chance) in enumerate(zip(keys, sites["offset"].tolist(), chances, strict=True)):
            number = max(offset, 0) // self._bases if self._bases else 0
            window = self._open.setdefault(key, _Window(number))
            if number < window.number:
                site = f"{self._chromosomes[key[1]][:60]}:{offset + 1}"
                raise ValueError(
                    f"Site {site!r} comes after a later one, but --thin needs each chromosome's sites in order. "
                    "Sort the VCF with `bcftools sort`."
                )
            if number > window.number:
                closed.append(window.choice)
                window.number, window.snps = number, 0
            window.snps += 1
            # Taking the k-th with a chance of 1 / k leaves each as likely as the others.
            if chance * window.snps < 1:
                window.choice = sites[row].tobytes()
        return np.frombuffer(b"".join(closed), self._type)

    def finish(self) -> Sites:
        """The choices of the windows that are still open."""
        return np.frombuffer(b"".join(window.choice for window in self._open.values()), self._type)
