"""Sorting sites into cells by their likelihoods, and finding the chance of each cell given the true copies.

A site's cell in one population goes by its mean number of copies, under a fixed prior. Cells are a third of a copy
wide, and far narrower near 0 and n, where a SNP must be told from an error.

The reads are not at hand, but the chances can be had from the likelihoods themselves. If p(s) = Σ φ_k L_s(k) is the
chance of site s's reads under the population's true spectrum φ, then the sum of L_s(k) / p(s) over a cell estimates
the number of all sites times that cell's chance given k. φ is estimated on the way, and is called the **anchor**. At
the anchor the cells' likelihood has just the gradient of the sites', and the error elsewhere is of second order in the
widths of the cells.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._counts import unpolarised
from ..._sequencing import Sequencing

# The edges of the cells below half a copy, and the width of the others. The second set is for when there would be
# more cells in all than this.
_FINE = ((1e-4, 1e-3, 0.01, 0.03, 0.1, 0.25), 1 / 3)
_COARSE = ((1e-3, 0.02, 0.15), 1.0)
_MOST_FINE_CELLS = 8000
# Under the prior, sites that do not vary are so many times as common as singletons.
_ODDS_OF_NO_SNP = 300.0
# A site's reads say nothing if both no copies and n copies are over this share as likely as its likeliest number.
_BLANK = 0.1
# The first anchor is found from sites that hold up to so many likelihoods, in rounds that end at this gain.
_MOST_HELD, _MOST_ROUNDS, _LEAST_GAIN = 2**24, 25, 1e-4
# The cells' likelihood is flatter than the sites', so its peak lies too far. These shares of the way are tried.
_STRIDES = (1.0, 0.6, 0.3, 0.1)
# No entry of the anchor is under this share of the prior's, so that no site is impossible.
_FLOOR, _HEAD_START = 1e-6, 1e-3
_TOLERANCE = 1e-6
# Counts by cell are kept apart for up to so many runs of sites, which start with this length.
_MOST_PIECES, _FIRST_LENGTH = 512, 64


class PopulationCells:
    """One population's cells, with the sums that give their chances.

    Attributes:
        entries: the entry of the spectrum that each cell is nearest to.
        anchor: the population's spectrum, in shares of the sites, as far as it is known.
    """

    def __init__(self, n: int, is_fine: bool, is_polarised: bool) -> None:
        self._is_polarised = is_polarised
        self._edges = _edges(n, is_fine)
        centres = (np.r_[0, self._edges] + np.r_[self._edges, n]) / 2
        self.entries = np.rint(centres).astype(int)

        copies = np.arange(n + 1)
        prior = np.pad(1 / copies[1:-1] + 1 / copies[-2:0:-1], 1, constant_values=_ODDS_OF_NO_SNP)
        self._prior = prior / prior.sum()
        self._moments = np.column_stack([self._prior, copies * self._prior, copies[::-1] * self._prior]).astype("f4")
        self.anchor = self._prior
        self._counts = np.zeros(len(centres))
        self._sums = np.zeros((len(centres), n + 1))
        self._held: list[tuple[np.ndarray, np.ndarray]] | None = []
        """The first sites' cells and likelihoods, until there are enough for an anchor."""
        self._sites_at_anchor = 0.0

    def add(self, likelihoods: np.ndarray) -> np.ndarray:
        """Take in some sites, and return their cells."""
        total, derived, ancestral = (likelihoods @ self._moments).T
        # The mean of the rarer allele is the more exact, and a site's mirror image gets the mirror image of its cell.
        from_the_end = np.searchsorted(self._edges, np.minimum(derived, ancestral) / total)
        # A site whose reads say nothing has a mean near n / 2, but must not be merged with the SNPs there.
        is_blank = np.minimum(likelihoods[:, 0], likelihoods[:, -1]) > _BLANK
        from_the_end[is_blank] = 0
        cells = np.where(derived <= ancestral, from_the_end, len(self._edges) - from_the_end)
        self._counts += np.bincount(cells, minlength=len(self._counts))

        if self._held is None:
            self._add_to_the_sums(cells, likelihoods)
            if self._counts.sum() > 2 * self._sites_at_anchor:
                self.anchor = (self.anchor + self._peak_of_the_cells()) / 2
        else:
            self._held.append((cells, likelihoods))
            if self._counts.sum() * len(self._prior) > _MOST_HELD:
                self._settle_held_sites(self._held)
        return cells

    def chances(self) -> np.ndarray:
        """The chance of each cell given each number of copies, once all the sites are in."""
        if self._held is None:
            self.anchor = self._peak_of_the_cells()
        else:
            self._settle_held_sites(self._held)
        sums = self._oriented(self._sums)
        # Each cell is scaled to the sites that it has, which mends what the earlier anchors had wrong.
        chances = sums * (self._oriented(self._counts) / np.maximum(sums @ self.anchor, 1e-300))[:, None]
        # Copies that no site's reads allow would be seen for what they are.
        is_unseen = chances.sum(axis=0) == 0
        chances[:, is_unseen] = self.entries[:, None] == np.flatnonzero(is_unseen)
        return chances / chances.sum(axis=0)

    def _settle_held_sites(self, held: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """Take the anchor to the peak of the first sites' own likelihood, and leave the sums at that."""
        self._held = None
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            self._sums[:] = 0
            for cells, likelihoods in held:
                self._add_to_the_sums(cells, likelihoods)
            way = self._peak_of_the_cells() - self.anchor
            changes = np.concatenate([np.divide(*(each @ np.c_[way, self.anchor]).T) for _, each in held])
            gain, stride = max((np.log1p(stride * changes).sum(), stride) for stride in _STRIDES)
            if gain < _LEAST_GAIN or not rounds_left:
                break
            self.anchor = self.anchor + stride * way

    def _add_to_the_sums(self, cells: np.ndarray, likelihoods: np.ndarray) -> None:
        from scipy.sparse import csc_array

        weights = 1 / (likelihoods @ self.anchor)
        by_cell = csc_array((weights, cells, np.arange(len(cells) + 1)), shape=(len(self._counts), len(cells)))
        self._sums += by_cell @ likelihoods

    def _peak_of_the_cells(self) -> np.ndarray:
        """The spectrum that makes the cells so far most likely."""
        self._sites_at_anchor = self._counts.sum()
        likelihoods = self._oriented(self._sums) / self._sums.sum(axis=0).max()
        # A last cell, which has no sites, makes each column's chances add up to 1.
        chances = np.vstack([likelihoods, 1 - likelihoods.sum(axis=0)]).clip(min=0)
        counts = np.append(self._oriented(self._counts), 0)
        # An entry that EM has all but emptied would take very long to come back.
        start = self._sites_at_anchor * np.maximum(self.anchor, _HEAD_START * self._prior)
        estimate = of_all_sites([chances], [np.zeros(len(counts), int)]).best_estimate(counts, start, _TOLERANCE)
        return np.maximum(estimate / estimate.sum(), _FLOOR * self._prior)

    def _oriented(self, array: np.ndarray) -> np.ndarray:
        return array if self._is_polarised else unpolarised(array)


def _edges(n: int, is_fine: bool) -> np.ndarray:
    near_zero, width = _FINE if is_fine else _COARSE
    return np.r_[near_zero, np.linspace(0.5, n - 0.5, round((n - 1) / width) + 1), n - np.flip(near_zero)]


def cells_for(sizes: Sequence[int], is_polarised: bool) -> list[PopulationCells]:
    """The cells of each population."""
    is_fine = math.prod(len(_edges(n, True)) + 1 for n in sizes) <= _MOST_FINE_CELLS
    return [PopulationCells(n, is_fine, is_polarised) for n in sizes]


def of_all_sites(chances: Sequence[np.ndarray], entries: Sequence[np.ndarray]) -> Sequencing:
    """The `Sequencing` in which every site is kept, from each population's chances by cell and copies."""
    return Sequencing(
        chances=tuple(matrix[None, None, None] for matrix in chances),
        shares=np.ones(1),
        inbreeding=np.zeros((len(chances), 3)),
        weights=np.ones([len(matrix) for matrix in chances]),
        entries=tuple(entries),
    )


class CountsAlongTheGenome:
    """The sites in each joint cell, for each of some equal runs of sites. The runs grow as more sites come."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._counts = np.zeros((_MOST_PIECES, math.prod(shape)), np.uint32)
        self._length = _FIRST_LENGTH
        self.sites = 0

    def add(self, cells: Sequence[np.ndarray]) -> None:
        """Take in some sites, by their cell in each population."""
        flat = np.ravel_multi_index(tuple(cells), self._shape)
        while self.sites + len(flat) > _MOST_PIECES * self._length:
            self._counts[: _MOST_PIECES // 2] = self._counts[::2] + self._counts[1::2]
            self._counts[_MOST_PIECES // 2 :] = 0
            self._length *= 2
        while len(flat):
            piece, filled = divmod(self.sites, self._length)
            taken, flat = np.split(flat, [self._length - filled])
            self._counts[piece] += np.bincount(taken, minlength=self._counts.shape[1]).astype(np.uint32)
            self.sites += len(taken)

    def in_blocks(self, count: int) -> np.ndarray:
        """The counts of at most so many nearly equal blocks, by block and then by each population's cell."""
        pieces = self._counts[: math.ceil(self.sites / self._length)]
        blocks = np.array_split(pieces, min(count, len(pieces)))
        return np.array([block.sum(axis=0, dtype=float) for block in blocks]).reshape(-1, *self._shape)
