"""Sites thinned, projected and summed into spectra, by class and by block, in memory that hardly grows with them.

A site with more chromosomes called than the spectrum takes is projected: it adds to each entry the hypergeometric
chance of drawing that many derived copies. Populations are drawn from independently, so in a joint spectrum it adds
the outer product of their chances.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from ._blocks import Blocks
from ._ledger import SITES_PER_CHUNK, LedgerRows, is_segregating
from ._request import VcfRequest

_MOST_PREVIEW_ROWS = 250
# The outer products of many sites are held at once, up to so many entries.
_ENTRIES_PER_PRODUCT = 2**22
# Each use of the seed has a random stream of its own. `_calls.py` has streams 1 and 3.
_STREAM_OF_THINNING = 2


@dataclass
class _ThinningWindow:
    """The SNPs that a locus or window has had so far, and the ledger's row of the one that is chosen."""

    snps: int = 0
    choice: bytes = b""


class Thinner:
    """Draws one SNP of each class from each locus or window, by reservoir sampling."""

    def __init__(self, request: VcfRequest, in_order: bool) -> None:
        """`in_order` is whether each chromosome's sites come in order, so that a window closes when the next opens."""
        self._bases = request.window
        self._by_locus = request.thin == "locus"
        self._closes_windows = in_order and self._bases is not None
        self._generator = np.random.default_rng([request.seed, _STREAM_OF_THINNING])
        self._open: dict[tuple[int, int, int], _ThinningWindow] = {}
        """The windows to which more SNPs may come, by their class, chromosome and number."""
        self._latest_numbers: dict[tuple[int, int], int] = {}
        self._row_type = np.dtype(int)

    def add(self, sites: LedgerRows) -> LedgerRows:
        """Offer these SNPs, and return the choices of the windows that they close."""
        self._row_type = sites.dtype
        classes = sites["site_class"].tolist()
        chromosomes = sites["chromosome"].tolist()
        numbers = self._window_numbers(sites).tolist()
        uniforms = self._generator.random(len(sites)).tolist()
        closed = []
        for row, (site_class, chromosome, number) in enumerate(zip(classes, chromosomes, numbers, strict=True)):
            # Sites with no position, whose window is -1, may come at any time.
            if self._closes_windows and number >= 0:
                latest = self._latest_numbers.get((site_class, chromosome), number)
                if latest != number:
                    closed.append(self._open.pop((site_class, chromosome, latest)).choice)
                self._latest_numbers[site_class, chromosome] = number
            window = self._open.setdefault((site_class, chromosome, number), _ThinningWindow())
            window.snps += 1
            # Taking the k-th with a chance of 1 / k leaves each as likely as the others.
            if uniforms[row] * window.snps < 1:
                window.choice = sites[row].tobytes()
        return np.frombuffer(b"".join(closed), self._row_type)

    def finish(self) -> Iterator[LedgerRows]:
        """The choices of the windows that are still open, a chunk at a time."""
        choices = (window.choice for window in self._open.values())
        while chunk := b"".join(islice(choices, SITES_PER_CHUNK)):
            yield np.frombuffer(chunk, self._row_type)

    def _window_numbers(self, sites: LedgerRows) -> np.ndarray:
        """The window or the locus of each site, within its chromosome."""
        if self._bases:
            return sites["offset"] // self._bases
        if self._by_locus:
            return sites["locus"]
        return np.zeros(len(sites), int)


@dataclass
class ClassSums:
    """The sums of one class of sites. Each array has a row for each block.

    Attributes:
        spectra: the unfolded spectrum.
        fixed: the sites at which every chromosome taken is derived, before any thinning.
        before_thinning: the SNPs that thinning had to choose from, or 0 if there is no thinning.
        sites: the sites that went into the spectra of all the blocks.
    """

    spectra: np.ndarray
    fixed: np.ndarray
    before_thinning: np.ndarray
    sites: int = 0

    @property
    def share_after_thinning(self) -> float:
        snps = self.before_thinning.sum()
        return self.sites / snps if snps else 1.0


class SpectrumSums:
    """Projects sites to `sizes` chromosomes, and sums them. Without `blocks`, all lie in one.

    Attributes:
        classes: the sums of each class that has had a site.
        projected: whether any site had more chromosomes than were taken.
    """

    def __init__(self, sizes: list[int], class_names: list[str | None], blocks: Blocks | None) -> None:
        self._sizes = sizes
        self._class_names = class_names
        self._blocks = blocks
        self.classes: dict[str | None, ClassSums] = {}
        self.projected = False

    def of(self, name: str | None) -> ClassSums:
        """The sums of a class, which are 0 if it has no site."""
        if name not in self.classes:
            rows = len(self._blocks) if self._blocks else 1
            shape = [n + 1 for n in self._sizes]
            self.classes[name] = ClassSums(
                spectra=np.zeros([rows, *shape]), fixed=np.zeros(rows), before_thinning=np.zeros(rows)
            )
        return self.classes[name]

    def add(self, chunks: Iterable[LedgerRows], thinner: Thinner | None) -> None:
        """Count all the sites that have enough calls."""
        for sites in chunks:
            for sums, members, blocks in self._by_class(sites):
                np.add.at(sums.fixed, blocks, self._chance_of_fixed(members))
            if thinner is None:
                self._count(sites)
                continue
            snps = sites[is_segregating(sites)]
            for sums, _, blocks in self._by_class(snps):
                np.add.at(sums.before_thinning, blocks, 1)
            self._count(thinner.add(snps))
        if thinner is not None:
            for sites in thinner.finish():
                self._count(sites)

    def _by_class(self, sites: LedgerRows) -> Iterator[tuple[ClassSums, LedgerRows, np.ndarray]]:
        """Each class's sums, its members among these sites, and the number of each one's block."""
        for number in np.unique(sites["site_class"]).tolist():
            members = sites[sites["site_class"] == number]
            blocks = self._blocks.of(members) if self._blocks else np.zeros(len(members), int)
            yield self.of(self._class_names[number]), members, blocks

    def _count(self, sites: LedgerRows) -> None:
        for sums, members, blocks in self._by_class(sites):
            sums.sites += len(members)
            if (members["called"] == self._sizes).all():
                np.add.at(sums.spectra, (blocks, *members["derived"].T), 1)
            else:
                self.projected = True
                self._project(sums.spectra, members, blocks)

    def _chance_of_fixed(self, sites: LedgerRows) -> np.ndarray:
        """The chance at each site that all the chromosomes drawn are derived: C(derived, n) / C(called, n)."""
        sizes = np.array(self._sizes)
        largest = int(sites["called"].max())
        logs = _log_choose(sites["derived"], sizes, largest) - _log_choose(sites["called"], sizes, largest)
        return np.exp(logs.sum(axis=1))

    def _project(self, spectra: np.ndarray, sites: LedgerRows, blocks: np.ndarray) -> None:
        """Add each site's chances to the spectrum of its block."""
        draws = []
        for population, n in enumerate(self._sizes):
            draws.append(_hypergeometric(sites["called"][:, population], sites["derived"][:, population], n))
        entries_before_last_axis = math.prod(n + 1 for n in self._sizes[:-1])
        sites_at_once = max(_ENTRIES_PER_PRODUCT // entries_before_last_axis, 1)

        order = np.argsort(blocks, kind="stable")
        present, starts = np.unique(blocks[order], return_index=True)
        for block, members in zip(present, np.split(order, starts[1:]), strict=True):
            for start in range(0, len(members), sites_at_once):
                counts = _sum_of_outer_products(draws, members[start : start + sites_at_once])
                spectra[block] += counts.reshape(spectra.shape[1:])


class _DrawChances(NamedTuple):
    """The chances of 0 to n derived copies in one population. Sites with the same counts share a row."""

    chances: np.ndarray
    row_of_site: np.ndarray

    def at(self, sites: np.ndarray) -> np.ndarray:
        return self.chances[self.row_of_site[sites]]


def _hypergeometric(called: np.ndarray, derived: np.ndarray, n: int) -> _DrawChances:
    """The chance of j derived copies among n is C(derived, j) C(called − derived, n − j) / C(called, n)."""
    largest = int(called.max())
    # Each pair of counts is made one number, for which `unique` is much faster.
    pairs, row_of_site = np.unique(called.astype(int) * (largest + 1) + derived, return_inverse=True)
    called, derived = np.divmod(pairs[:, None], largest + 1)
    j = np.arange(n + 1)
    log_samples = _log_choose(derived, j, largest) + _log_choose(called - derived, n - j, largest)
    return _DrawChances(np.exp(log_samples - _log_choose(called, n, largest)), row_of_site)


def _sum_of_outer_products(draws: list[_DrawChances], sites: np.ndarray) -> np.ndarray:
    """The joint spectrum of the sites of these indices, with all its axes but the last made one."""
    products = np.ones((len(sites), 1))
    for population in draws[:-1]:
        products = (products[:, :, None] * population.at(sites)[:, None, :]).reshape(len(sites), -1)
    # The last factor and the sum over sites are one matrix product.
    return products.T @ draws[-1].at(sites)


class PreviewRow(NamedTuple):
    """The sites that have n chromosomes called, and how many of them segregate on average among n."""

    n: int
    sites: int
    segregating_sites: float


class Preview:
    """What each projection of each population would keep, were it taken alone."""

    def __init__(self) -> None:
        self._sites: defaultdict[int, Counter[tuple[int, int]]] = defaultdict(Counter)
        """For each population, its sites by their chromosomes called and their copies of the minor allele."""

    def add(self, sites: LedgerRows) -> None:
        called = sites["called"]
        ancestral = called - sites["derived"]
        minor = np.minimum(sites["derived"], ancestral)
        for population in range(called.shape[1]):
            pairs = zip(called[:, population].tolist(), minor[:, population].tolist(), strict=True)
            self._sites[population].update(pairs)

    def rows(self, population: int) -> list[PreviewRow]:
        """A row for each n, or for evenly spaced ones if there are too many."""
        called, minor = np.array(list(self._sites[population])).T
        sites = np.array(list(self._sites[population].values()))
        largest = int(called.max())
        step = math.ceil(largest / _MOST_PREVIEW_ROWS)
        rows = []
        for n in [*range(max(step, 2), largest, step), largest]:
            kept = called >= n
            log_samples = _log_choose(called[kept], n, largest)
            all_minor = np.exp(_log_choose(minor[kept], n, largest) - log_samples)
            all_major = np.exp(_log_choose(called[kept] - minor[kept], n, largest) - log_samples)
            segregating = sites[kept] @ (1 - (all_minor + all_major))
            rows.append(PreviewRow(n, int(sites[kept].sum()), float(segregating)))
        return rows


def _log_choose(total: np.ndarray, drawn: np.ndarray | int, largest: int) -> np.ndarray:
    """log C(total, drawn), for numbers up to `largest`.

    It is exactly 0 where all or none are drawn, so that sites which need no projection give whole counts.
    """
    log_factorial = _log_factorials(2 ** largest.bit_length())
    left = total - drawn
    logs = log_factorial[total] - log_factorial[drawn] - log_factorial[np.maximum(left, 0)]
    return np.where(left >= 0, logs, -np.inf)


@cache
def _log_factorials(count: int) -> np.ndarray:
    from scipy.special import gammaln

    return np.asarray(gammaln(np.arange(count) + 1))
