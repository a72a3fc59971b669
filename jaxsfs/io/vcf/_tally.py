"""Sites summed into spectra, by class and by block, in memory that does not grow with their number."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ._blocks import Blocks
from ._ledger import Sites
from ._thinning import Thinner

_MOST_PREVIEW_ROWS = 250
_ENTRIES_PER_PRODUCT = 1 << 22


@dataclass
class ClassTally:
    """The sums of one class of sites. Each array has a row for each block."""

    spectra: np.ndarray
    fixed: np.ndarray
    """The sites at which every chromosome taken is derived, before any thinning."""
    before_thinning: np.ndarray
    """The SNPs that thinning had to choose from."""
    sites: int = 0


class Tally:
    """Projects sites to `sizes` chromosomes, and sums them. Without `blocks`, all lie in one."""

    def __init__(self, sizes: list[int], classes: list[str | None], blocks: Blocks | None) -> None:
        self.sizes = sizes
        self.blocks = blocks
        self.projected = False
        self._names = classes
        self.classes: dict[str | None, ClassTally] = {}

    def of(self, name: str | None) -> ClassTally:
        """The sums of a class, which are 0 if it has no site."""
        if name not in self.classes:
            rows = len(self.blocks) if self.blocks else 1
            spectra = np.zeros([rows, *(n + 1 for n in self.sizes)])
            self.classes[name] = ClassTally(spectra, np.zeros(rows), np.zeros(rows))
        return self.classes[name]

    def add(self, chunks: Iterable[Sites], thinner: Thinner | None) -> None:
        """Count sites that have enough calls."""
        for sites in chunks:
            for tally, members, blocks in self._by_class(sites):
                np.add.at(tally.fixed, blocks, self._chance_of_fixed(members))
            if thinner is None:
                self._count(sites)
                continue
            derived = sites["derived"].sum(axis=1)
            snps = sites[(derived > 0) & (derived < sites["called"].sum(axis=1))]
            for tally, _, blocks in self._by_class(snps):
                np.add.at(tally.before_thinning, blocks, 1)
            self._count(thinner.add(snps))
        for sites in thinner.finish() if thinner else ():
            self._count(sites)

    def _by_class(self, sites: Sites) -> Iterable[tuple[ClassTally, Sites, np.ndarray]]:
        """Each class's sums, its members among these sites, and their blocks."""
        for number in np.unique(sites["site_class"]).tolist():
            members = sites[sites["site_class"] == number]
            blocks = self.blocks.of(members) if self.blocks else np.zeros(len(members), int)
            yield self.of(self._names[number]), members, blocks

    def _count(self, sites: Sites) -> None:
        for tally, members, blocks in self._by_class(sites):
            tally.sites += len(members)
            if (members["called"] == self.sizes).all():
                np.add.at(tally.spectra, (blocks, *members["derived"].T), 1)
            else:
                self.projected = True
                self._project(tally.spectra, blocks, members["called"].astype(int), members["derived"].astype(int))

    def _chance_of_fixed(self, sites: Sites) -> np.ndarray:
        sizes, most = np.array(self.sizes), int(sites["called"].max())
        logs = _log_choose(sites["derived"], sizes, most) - _log_choose(sites["called"], sizes, most)
        return np.exp(logs.sum(axis=1))

    def _project(self, spectra: np.ndarray, blocks: np.ndarray, called: np.ndarray, derived: np.ndarray) -> None:
        """Add each site to the spectrum of its block."""
        *leading, (last, last_rows) = map(_draws, called.T, derived.T, self.sizes)
        order = np.argsort(blocks, kind="stable")
        present, firsts = np.unique(blocks[order], return_index=True)
        most = max(_ENTRIES_PER_PRODUCT // math.prod(n + 1 for n in self.sizes[:-1]), 1)
        for block, members in zip(present, np.split(order, firsts[1:]), strict=True):
            for start in range(0, len(members), most):
                sites = members[start : start + most]
                # A site adds the outer product of its populations' draws. The last factor and the sum are one product.
                outer = np.ones((len(sites), 1))
                for chances, rows in leading:
                    outer = (outer[:, :, None] * chances[rows[sites], None, :]).reshape(len(sites), -1)
                spectra[block] += (outer.T @ last[last_rows[sites]]).reshape(spectra.shape[1:])


def _draws(called: np.ndarray, derived: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The hypergeometric chances of 0 to n derived copies for each kind of site, and each site's kind."""
    most = int(called.max())
    kinds, rows = np.unique(called * (most + 1) + derived, return_inverse=True)
    total, carriers = np.divmod(kinds[:, None], most + 1)
    drawn = np.arange(n + 1)
    ways = _log_choose(carriers, drawn, most) + _log_choose(total - carriers, n - drawn, most)
    return np.exp(ways - _log_choose(total, n, most)), rows


class Preview:
    """What each projection of each population would keep, were it taken alone."""

    def __init__(self) -> None:
        self._kinds: defaultdict[int, Counter[tuple[int, int]]] = defaultdict(Counter)

    def add(self, sites: Sites) -> None:
        minor = np.minimum(sites["derived"], sites["called"] - sites["derived"])
        for population, (called, copies) in enumerate(zip(sites["called"].T.tolist(), minor.T.tolist(), strict=True)):
            self._kinds[population].update(zip(called, copies, strict=True))

    def rows(self, population: int) -> list[tuple[int, int, float]]:
        """For each n, the sites with that many chromosomes called, and how many of them segregate on average."""
        kinds = self._kinds[population]
        called, minor = np.array(list(kinds)).T
        sites, most = np.array(list(kinds.values())), int(called.max())
        step = math.ceil(most / _MOST_PREVIEW_ROWS)
        rows = []
        for n in sorted({*range(max(step, 2), most, step), most}):
            kept = called >= n
            draws = _log_choose(called[kept], n, most)
            alike = sum(np.exp(_log_choose(copies[kept], n, most) - draws) for copies in (minor, called - minor))
            rows.append((n, int(sites[kept].sum()), float(sites[kept] @ (1 - alike))))
        return rows


def _log_choose(total: np.ndarray, drawn: np.ndarray | int, largest: int) -> np.ndarray:
    """Exactly 0 where all or none are drawn, so that sites which need no projection give whole counts."""
    table = _log_factorials(largest.bit_length())
    left = total - drawn
    return np.where(left >= 0, table[total] - table[drawn] - table[np.maximum(left, 0)], -np.inf)


@cache
def _log_factorials(bits: int) -> np.ndarray:
    return np.array([math.lgamma(k + 1) for k in range(1 << bits)])
