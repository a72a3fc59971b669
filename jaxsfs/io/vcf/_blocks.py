"""Cutting the genome into blocks for the bootstrap, and drawing them.

Blocks should be long, so that little linkage crosses their ends, and many, so that their variance is well measured.
Unless their size is given, whole chromosomes are used where there are enough, and long ones are cut into equal pieces.
The draws are then made more uneven, to make up for what few blocks and cut chromosomes leave out of the variance.
verification/block_choice.py measures the coverage that results. _ONSET_OF_LINKAGE was tuned on its history.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ._ledger import Sites
from ._length import diversity_of

# Linkage fades over about 1 / (4 N r) bases, and two chromosomes differ once in 1 / (4 N mu). As r is usually near mu,
# differences measure a block against linkage in any species. Sparse markers show few, so a length in bases serves too.
_SHORTEST_IN_DIFFERENCES, _SHORTEST_IN_BASES = 10, 100_000
_AMPLE_IN_DIFFERENCES, _AMPLE_IN_BASES = 1000, 1_000_000
ENOUGH_BLOCKS, _PLENTY_OF_BLOCKS = 20, 1000
# The length, in differences, from which the variance that linkage adds to each site grows as a logarithm.
_ONSET_OF_LINKAGE = 0.5
# With no more SNPs than this, a CHROM is a short locus, whose length its SNPs do not show.
_SNPS_OF_A_LOCUS = 20
# A gap of more than so many mean gaps is mostly sequence that was not surveyed.
_WIDEST_GAP, _ROUNDS_OF_NARROWING = 20, 30
_MOST_LANDMARKS = 1 << 18


@dataclass(frozen=True)
class Blocks:
    """The blocks that hold a site, in an order that does not depend on the file's."""

    starts: np.ndarray
    """Where each begins, as `_keys` gives it."""
    ranks: np.ndarray
    """Each chromosome's place in the order of their names."""
    sites: np.ndarray
    description: str
    lengths: np.ndarray | None = None
    """In bases, if they explain why the blocks differ. Each replicate is then scaled to the length of the data."""
    empty: int = 0
    """About how many more were surveyed, and gave no site."""
    widening: float = 1.0
    """The factor by which the draws vary more than a plain bootstrap's."""
    pools: np.ndarray | None = None
    """If there were too many to hold apart, the pool that each went to. The pools then stand for the blocks."""

    def __len__(self) -> int:
        return len(self.sites)

    def of(self, sites: Sites) -> np.ndarray:
        """The number of each site's block."""
        numbers = (np.searchsorted(self.starts, _keys(sites, self.ranks), side="right") - 1).clip(min=0)
        return numbers if self.pools is None else self.pools[numbers]

    def draws(self, replicates: int, seed: int) -> Iterator[np.ndarray]:
        """How much each block counts, for one replicate after another."""
        generator = np.random.default_rng(seed)
        count = len(self)
        surveyed = count + self.empty
        # No way of drawing varies more than to draw one block every time, which would widen `count` times.
        widening = min(self.widening, (count + 1) / 2)
        for _ in range(replicates):
            # Were only the blocks with a site drawn, short loci would give much the same total every time.
            drawn = int(generator.binomial(surveyed, count / surveyed)) if self.empty else count
            if widening > 1:
                # A Dirichlet-multinomial of concentration a has (count + a) / (1 + a) times a multinomial's variance.
                concentration = (count - widening) / (widening - 1)
                weights = generator.multinomial(drawn, generator.dirichlet(np.full(count, concentration / count)))
            else:
                weights = np.bincount(generator.integers(count, size=drawn), minlength=count)
            if self.lengths is None:
                yield weights
            else:
                yield weights * self.lengths.sum() / (weights @ self.lengths)

    def pooled(self, most: int) -> "Blocks":
        """At most so many blocks: these and the empty ones, dealt at random into equal pools."""
        if len(self) <= most:
            return self
        surveyed = len(self) + self.empty
        pools = np.random.default_rng(0).choice(surveyed, len(self), replace=False) * most // surveyed
        return replace(
            self,
            sites=np.bincount(pools, self.sites, most),
            description=f"{most:,} blocks pooled from {len(self):,}",
            lengths=None if self.lengths is None else np.bincount(pools, self.lengths, most),
            empty=0,
            widening=max(self.widening, _for_few(most)),
            pools=pools,
        )


class _Survey(NamedTuple):
    landmarks: np.ndarray
    """The sorted keys of the sites, or of an even sample if they are many."""
    diversities: np.ndarray
    """Those of the landmarks."""
    snps: np.ndarray
    """The sites of each chromosome, by its rank."""
    differences: float
    """Between two chromosomes, over all the sites."""


def blocks_of_size(chunks: Iterable[Sites], chromosomes: list[str], size: int) -> Blocks:
    """Each chromosome cut every `size` bases, for a plain bootstrap."""
    ranks = _ranks(chromosomes)
    size = min(size, 1 << 62)
    found, counts = [], []
    for sites in chunks:
        starts = _keys(sites, ranks).real + 1j * (sites["offset"] // size * size)
        starts, sites_in_each = np.unique(starts, return_counts=True)
        found.append(starts)
        counts.append(sites_in_each)
    starts, numbers = np.unique(np.concatenate(found), return_inverse=True)
    sites = np.bincount(numbers, np.concatenate(counts))
    return Blocks(starts, ranks, sites, f"{len(starts):,} blocks of {size:,} bases", empty=_empty_blocks(sites))


def suitable_blocks(chunks: Iterable[Sites], chromosomes: list[str], total: int) -> Blocks:
    """Blocks that suit these sites, of which there are `total`."""
    ranks = _ranks(chromosomes)
    step = math.ceil(total / _MOST_LANDMARKS)
    landmarks, diversities, snps, differences = _survey(chunks, ranks, step)
    is_first = np.r_[True, np.diff(landmarks.real) != 0]
    gaps = np.where(is_first, 0, np.diff(landmarks.imag, prepend=0))

    present = np.flatnonzero(snps)
    are_sparse = snps @ snps <= _SNPS_OF_A_LOCUS * total
    are_many_or_short = len(present) >= ENOUGH_BLOCKS or gaps.sum() < _SHORTEST_IN_BASES
    if not gaps.any() or (are_sparse and are_many_or_short):
        sites = snps[present]
        blocks = Blocks(_start_of(present), ranks, sites, f"{len(sites):,} loci", empty=_empty_blocks(sites))
        return replace(blocks, widening=_for_few(_effective_number(sites)))

    gaps = _narrowed(gaps)
    chromosome = np.cumsum(is_first) - 1
    covered = np.bincount(chromosome, gaps)
    pieces = np.rint(covered / covered.sum() * _number_of_blocks(differences, covered.sum())).clip(min=1)

    along = np.cumsum(gaps)
    along -= along[is_first][chromosome]
    piece = np.minimum(along * pieces[chromosome] // covered[chromosome].clip(min=1), pieces[chromosome] - 1)
    begins = is_first | (np.diff(piece, prepend=0) != 0)
    starts = np.where(is_first, _start_of(landmarks.real), landmarks)[begins]
    block = np.cumsum(begins) - 1
    sites = np.bincount(block) * step

    # The first of k landmarks and the last span, on average, (k - 1) / (k + 1) of their chromosome.
    marks = np.bincount(chromosome)
    mean_gap = covered.sum() / (marks - 1).sum()
    whole = np.where(marks > 1, covered * (marks + 1) / (marks - 1).clip(min=1), mean_gap)
    lengths = (whole / pieces)[chromosome[begins]].clip(min=1)

    description = f"{len(starts):,} blocks of {float(f'{lengths.mean():.2g}'):,.0f} bases"
    blocks = Blocks(starts, ranks, sites, description)
    if np.var(sites - lengths * sites.sum() / lengths.sum()) < np.var(sites):
        blocks = replace(blocks, lengths=lengths)
    else:
        blocks = replace(blocks, empty=_empty_blocks(sites))

    # Only linked sites lose anything at a cut.
    differences_per_base = max(differences / covered.sum(), _SHORTEST_IN_DIFFERENCES / _SHORTEST_IN_BASES)
    for_cuts = np.average(_for_cuts(covered * differences_per_base, pieces), weights=marks)
    widening = _for_few(_effective_number(sites)) * (1 + _linked_share(diversities, block, step) * (for_cuts - 1))
    return replace(blocks, widening=float(widening))


def _number_of_blocks(differences: float, bases: float) -> int:
    """How many blocks to aim at: enough, more if they would still be ample, and fewer if they would be too short."""
    ample = max(differences / _AMPLE_IN_DIFFERENCES, bases / _AMPLE_IN_BASES)
    shortest = max(differences / _SHORTEST_IN_DIFFERENCES, bases / _SHORTEST_IN_BASES)
    return int(min(max(ample, ENOUGH_BLOCKS), _PLENTY_OF_BLOCKS, shortest))


def _survey(chunks: Iterable[Sites], ranks: np.ndarray, step: int) -> _Survey:
    landmarks, diversities, differences, seen = [], [], 0.0, 0
    snps = np.zeros(len(ranks), int)
    for sites in chunks:
        keys = _keys(sites, ranks)
        diversity = diversity_of(sites["called"], sites["derived"])
        landmarks.append(keys[-seen % step :: step].copy())
        diversities.append(diversity[-seen % step :: step].copy())
        seen += len(sites)
        chromosomes = keys.real.astype(int)
        if (more := chromosomes.max() + 1 - len(snps)) > 0:
            snps = np.pad(snps, (0, more))
        np.add.at(snps, chromosomes, 1)
        differences += diversity.sum()
    keys = np.concatenate(landmarks)
    order = np.argsort(keys)
    return _Survey(keys[order], np.concatenate(diversities)[order], snps, differences)


def _linked_share(diversities: np.ndarray, block: np.ndarray, step: int) -> float:
    """The share of the variance among blocks that linkage adds, from every `step`th site's diversity and block.

    It comes from the F ratio of an analysis of variance. The blocks' totals would not do, since they also differ in
    how much of each was surveyed.
    """
    if diversities.min() == diversities.max():
        return 0.0
    deviations = diversities - diversities.mean()
    between = np.sum(np.bincount(block, deviations) ** 2 / np.bincount(block)) / max(block[-1], 1)
    excess = max(between / deviations.var() - 1, 0) * step
    return float(excess / (1 + excess))


def _narrowed(gaps: np.ndarray) -> np.ndarray:
    """The gaps between landmarks, less what lies between regions or across a centromere."""
    for _ in range(_ROUNDS_OF_NARROWING):
        gaps = np.minimum(gaps, _WIDEST_GAP * gaps[gaps > 0].mean())
    return gaps


def _ranks(chromosomes: list[str]) -> np.ndarray:
    return np.argsort(sorted(range(len(chromosomes)), key=chromosomes.__getitem__))


def _keys(sites: Sites, ranks: np.ndarray) -> np.ndarray:
    """Places as complex numbers, which NumPy sorts by the real part, the chromosome, and then by the offset."""
    numbers = sites["chromosome"]
    # Sites with no place are numbered after the named chromosomes.
    return np.where(numbers < len(ranks), ranks.take(numbers, mode="clip"), numbers) + 1j * sites["offset"]


def _start_of(ranks: np.ndarray) -> np.ndarray:
    """A key that no site of these chromosomes lies before. An unknown position has the offset -1."""
    return ranks - 1j


def _empty_blocks(sites: np.ndarray) -> int:
    """Chao's estimate of the blocks that gave no site, from those that gave one and two."""
    ones, twos = int(np.count_nonzero(sites == 1)), int(np.count_nonzero(sites == 2))
    return ones * (ones - 1) // (2 * (twos + 1))


def _effective_number(sites: np.ndarray) -> float:
    """Kish's number of equal blocks that would measure a variance as well as these do."""
    return float(sites.sum() ** 2 / (sites @ sites))


def _for_few(blocks: float) -> float:
    """The factor on a bootstrap's variance that stands for Bessel's correction, and for Student's t at 95%."""
    from scipy.special import ndtri, stdtrit

    freedom = max(blocks - 1, 1)
    return float((freedom + 1) / freedom * (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2)


def _for_cuts(differences: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """The variance from linkage in chromosomes of these lengths, over that in their pieces taken apart.

    Genealogies are correlated as 1 / distance, so the variance per site grows as the log of the length.
    """
    piece = np.log(np.maximum(differences / pieces / _ONSET_OF_LINKAGE, math.e))
    return 1 + np.log(pieces) / piece
