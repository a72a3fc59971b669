"""Cutting the genome into blocks for the bootstrap, and drawing them.

Blocks should be long, so that little linkage crosses their ends, and many, so that their variance is well measured.
Unless their size is given, short loci and whole chromosomes are used where there are enough, and long chromosomes are
cut into equal pieces. Three corrections to a plain bootstrap follow:

- Few blocks measure a variance poorly, and cuts hide the linkage across them. The draws are made more uneven, by a
  Dirichlet-multinomial, to make up for both.
- Short loci that gave no SNP are not in the file, but are part of the noise. Their number is estimated, and they are
  drawn too.
- Where blocks differ because their lengths do, each replicate is scaled to the length of the data.

`verification/block_choice.py` measures the coverage that results, and `_ONSET_OF_LINKAGE` was tuned on its history.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ._ledger import LedgerRows
from ._length import diversity_of

# Linkage fades over about 1 / (4 N r) bases, and two chromosomes differ once in 1 / (4 N mu). As r is usually near mu,
# differences measure a block against linkage in any species. Sparse markers show few, so a length in bases serves too.
_SHORTEST_IN_DIFFERENCES = 10
_SHORTEST_IN_BASES = 100_000
_AMPLE_IN_DIFFERENCES = 1000
_AMPLE_IN_BASES = 1_000_000
ENOUGH_BLOCKS = 20
_PLENTY_OF_BLOCKS = 1000
# The length, in differences, from which the variance that linkage adds to each site grows as a logarithm.
_ONSET_OF_LINKAGE = 0.5
# With no more SNPs than this, a CHROM is a short locus, whose length its SNPs do not show.
_SNPS_OF_A_LOCUS = 20
# A gap of more than so many mean gaps is mostly sequence that was not surveyed.
_WIDEST_GAP = 20
_ROUNDS_OF_NARROWING = 30
# The cuts are chosen from an even sample of at most so many sites, to spare memory.
_MOST_SAMPLED_SITES = 2**18
# NumPy's integers hold no larger size of a block.
_LARGEST_SIZE = 2**62


@dataclass(frozen=True)
class Blocks:
    """The blocks that hold a site, in an order that does not depend on the file's.

    Attributes:
        starts: where each begins, as `_sort_keys` gives it.
        ranks: each chromosome's place in the order of their names.
        sites: about how many sites each holds.
        description: their number and size, in words.
        lengths: the bases of each, if that explains why the blocks differ.
        empty: about how many more were surveyed, and gave no site.
        variance_factor: how many times as much the draws vary as a plain bootstrap's.
        pools: if there were too many to hold apart, the pool that each went to. The pools then stand for the blocks.
    """

    starts: np.ndarray
    ranks: np.ndarray
    sites: np.ndarray
    description: str
    lengths: np.ndarray | None = None
    empty: int = 0
    variance_factor: float = 1.0
    pools: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.sites)

    def of(self, sites: LedgerRows) -> np.ndarray:
        """The number of each site's block."""
        starts_passed = np.searchsorted(self.starts, _sort_keys(sites, self.ranks), side="right")
        numbers = (starts_passed - 1).clip(min=0)
        if self.pools is None:
            return numbers
        return self.pools[numbers]

    def draws(self, replicates: int, seed: int) -> Iterator[np.ndarray]:
        """How much each block counts, for one replicate after another."""
        generator = np.random.default_rng(seed)
        for _ in range(replicates):
            weights = self._draw(generator)
            if self.lengths is not None:
                weights = weights * self.lengths.sum() / (weights @ self.lengths)
            yield weights

    def _draw(self, generator: np.random.Generator) -> np.ndarray:
        """How often each block is drawn for one replicate."""
        count = len(self)
        drawn = count
        if self.empty:
            # Were only the blocks with a site drawn, short loci would give much the same total every time.
            surveyed = count + self.empty
            drawn = int(generator.binomial(surveyed, count / surveyed))

        # Nothing varies more than to draw one block every time, whose factor is `count`.
        factor = min(self.variance_factor, (count + 1) / 2)
        if factor <= 1:
            return np.bincount(generator.integers(count, size=drawn), minlength=count)
        # A Dirichlet-multinomial of concentration a has (count + a) / (1 + a) times a multinomial's variance.
        concentration = (count - factor) / (factor - 1)
        chances = generator.dirichlet(np.full(count, concentration / count))
        return generator.multinomial(drawn, chances)

    def pooled(self, most: int) -> "Blocks":
        """At most so many blocks: these and the empty ones, dealt at random into equal pools."""
        if len(self) <= most:
            return self
        surveyed = len(self) + self.empty
        shuffled = np.random.default_rng(0).choice(surveyed, len(self), replace=False)
        pools = shuffled * most // surveyed
        lengths = None
        if self.lengths is not None:
            lengths = np.bincount(pools, weights=self.lengths, minlength=most)
        return replace(
            self,
            sites=np.bincount(pools, weights=self.sites, minlength=most),
            description=f"{most:,} blocks pooled from {len(self):,}",
            lengths=lengths,
            empty=0,
            variance_factor=max(self.variance_factor, _factor_for_few_blocks(most)),
            pools=pools,
        )


def blocks_of_size(chunks: Iterable[LedgerRows], chromosomes: list[str], size: int) -> Blocks:
    """Each chromosome cut every `size` bases, for a plain bootstrap."""
    ranks = _ranks(chromosomes)
    size = min(size, _LARGEST_SIZE)
    starts_by_chunk = []
    sites_by_chunk = []
    for chunk in chunks:
        keys = _sort_keys(chunk, ranks).real + 1j * (chunk["offset"] // size * size)
        starts_in_chunk, sites_in_chunk = np.unique(keys, return_counts=True)
        starts_by_chunk.append(starts_in_chunk)
        sites_by_chunk.append(sites_in_chunk)

    # A block may lie in several chunks.
    starts, numbers = np.unique(np.concatenate(starts_by_chunk), return_inverse=True)
    sites = np.bincount(numbers, weights=np.concatenate(sites_by_chunk))
    return Blocks(starts, ranks, sites, f"{len(starts):,} blocks of {size:,} bases", empty=_empty_blocks(sites))


def even_blocks(lengths: np.ndarray, differences: float, chromosomes: int) -> Blocks:
    """Blocks that their maker has cut already, with these numbers of surveyed sites. They cannot place a site."""
    pieces = np.array(max(len(lengths) / chromosomes, 1.0))
    for_cuts = float(_factor_for_cuts(np.array(differences / chromosomes), pieces))
    return Blocks(
        starts=np.zeros(0),
        ranks=np.zeros(0),
        sites=lengths,
        description=f"{len(lengths):,} blocks of {float(f'{lengths.mean():.2g}'):,.0f} sites",
        lengths=lengths,
        variance_factor=_factor_for_few_blocks(_effective_number(lengths)) * for_cuts,
    )


class _SiteSample(NamedTuple):
    """Every `step`th site, and some totals over all of them.

    Attributes:
        step: how many sites each sampled one stands for.
        keys: the sampled sites' sort keys, ascending.
        diversities: the chance that two chromosomes differ at each of them.
        starts_chromosome: whether each is the first on its chromosome.
        gaps: the bases from the one before on its chromosome, or 0.
        snps: all the sites of each chromosome, by its rank.
        differences: the mean number of differences between two chromosomes, over all the sites.
    """

    step: int
    keys: np.ndarray
    diversities: np.ndarray
    starts_chromosome: np.ndarray
    gaps: np.ndarray
    snps: np.ndarray
    differences: float


def suitable_blocks(chunks: Iterable[LedgerRows], chromosomes: list[str], total: int) -> Blocks:
    """Blocks that suit these sites, of which there are `total`."""
    ranks = _ranks(chromosomes)
    sample = _sample_sites(chunks, ranks, step=math.ceil(total / _MOST_SAMPLED_SITES))
    if _are_short_loci(sample, total):
        return _loci_as_blocks(sample.snps, ranks)
    return _cut_chromosomes(sample, ranks)


def _sample_sites(chunks: Iterable[LedgerRows], ranks: np.ndarray, step: int) -> _SiteSample:
    sampled_keys = []
    sampled_diversities = []
    snps = np.zeros(len(ranks), int)
    differences = 0.0
    seen = 0
    for sites in chunks:
        keys = _sort_keys(sites, ranks)
        diversity = diversity_of(sites["called"], sites["derived"])
        # The stride runs on from the chunk before. Copies let the rest of this one go.
        sampled = slice(-seen % step, None, step)
        sampled_keys.append(keys[sampled].copy())
        sampled_diversities.append(diversity[sampled].copy())
        seen += len(sites)
        differences += diversity.sum()

        chromosome_ranks = keys.real.astype(int)
        unnamed = chromosome_ranks.max() + 1 - len(snps)
        if unnamed > 0:
            snps = np.pad(snps, (0, unnamed))
        np.add.at(snps, chromosome_ranks, 1)

    keys = np.concatenate(sampled_keys)
    order = np.argsort(keys)
    keys = keys[order]
    starts_chromosome = np.r_[True, np.diff(keys.real) != 0]
    return _SiteSample(
        step=step,
        keys=keys,
        diversities=np.concatenate(sampled_diversities)[order],
        starts_chromosome=starts_chromosome,
        gaps=np.where(starts_chromosome, 0, np.diff(keys.imag, prepend=0)),
        snps=snps,
        differences=differences,
    )


def _are_short_loci(sample: _SiteSample, total: int) -> bool:
    """Whether each CHROM is best taken whole, as a RAD locus is."""
    if not sample.gaps.any():
        return True
    # snps @ snps / total is the number of SNPs on the chromosome of a typical SNP.
    are_sparse = sample.snps @ sample.snps <= _SNPS_OF_A_LOCUS * total
    are_many = np.count_nonzero(sample.snps) >= ENOUGH_BLOCKS
    are_short = sample.gaps.sum() < _SHORTEST_IN_BASES
    return bool(are_sparse and (are_many or are_short))


def _loci_as_blocks(snps: np.ndarray, ranks: np.ndarray) -> Blocks:
    present = np.flatnonzero(snps)
    sites = snps[present]
    return Blocks(
        starts=_start_of_chromosomes(present),
        ranks=ranks,
        sites=sites,
        description=f"{len(sites):,} loci",
        empty=_empty_blocks(sites),
        variance_factor=_factor_for_few_blocks(_effective_number(sites)),
    )


def _cut_chromosomes(sample: _SiteSample, ranks: np.ndarray) -> Blocks:
    """Each chromosome cut into pieces of equal surveyed length, as many as its share of the genome calls for."""
    # For each chromosome: its sampled sites, the surveyed bases between the first and the last, and its pieces.
    gaps = _without_unsurveyed(sample.gaps)
    chromosome_of_site = np.cumsum(sample.starts_chromosome) - 1
    sampled = np.bincount(chromosome_of_site)
    spans = np.bincount(chromosome_of_site, weights=gaps)
    wanted = number_of_blocks(sample.differences, spans.sum())
    pieces = np.rint(spans / spans.sum() * wanted).clip(min=1)

    # For each sampled site: its distance along its chromosome, its piece of that, and its block.
    distances = np.cumsum(gaps)
    distances -= distances[sample.starts_chromosome][chromosome_of_site]
    piece_of_site = distances * pieces[chromosome_of_site] // spans[chromosome_of_site].clip(min=1)
    piece_of_site = np.minimum(piece_of_site, pieces[chromosome_of_site] - 1)
    starts_block = sample.starts_chromosome | (np.diff(piece_of_site, prepend=0) != 0)
    block_of_site = np.cumsum(starts_block) - 1

    # For each block: its start, its sites and its length.
    starts = np.where(sample.starts_chromosome, _start_of_chromosomes(sample.keys.real), sample.keys)[starts_block]
    sites = np.bincount(block_of_site) * sample.step
    piece_lengths = _chromosome_lengths(spans, sampled) / pieces
    lengths = piece_lengths[chromosome_of_site[starts_block]].clip(min=1)

    # Only linked sites lose anything at a cut.
    differences_per_base = max(sample.differences / spans.sum(), _SHORTEST_IN_DIFFERENCES / _SHORTEST_IN_BASES)
    for_cuts = np.average(_factor_for_cuts(spans * differences_per_base, pieces), weights=sampled)
    linked = _linked_share(sample.diversities, block_of_site, sample.step)
    variance_factor = _factor_for_few_blocks(_effective_number(sites)) * (1 + linked * (for_cuts - 1))

    rounded_length = float(f"{lengths.mean():.2g}")
    description = f"{len(starts):,} blocks of {rounded_length:,.0f} bases"
    blocks = Blocks(starts, ranks, sites, description, variance_factor=float(variance_factor))
    sites_by_length = lengths * sites.sum() / lengths.sum()
    if np.var(sites - sites_by_length) < np.var(sites):
        return replace(blocks, lengths=lengths)
    return replace(blocks, empty=_empty_blocks(sites))


def _without_unsurveyed(gaps: np.ndarray) -> np.ndarray:
    """The gaps between sites, less what lies between regions or across a centromere."""
    # Narrowing the widest gaps lowers the mean, and so calls for narrowing again.
    for _ in range(_ROUNDS_OF_NARROWING):
        gaps = np.minimum(gaps, _WIDEST_GAP * gaps[gaps > 0].mean())
    return gaps


def number_of_blocks(differences: float, bases: float) -> int:
    """How many blocks to aim at: enough, more if they would still be ample, and fewer if they would be too short."""
    ample = max(differences / _AMPLE_IN_DIFFERENCES, bases / _AMPLE_IN_BASES)
    shortest = max(differences / _SHORTEST_IN_DIFFERENCES, bases / _SHORTEST_IN_BASES)
    return int(min(max(ample, ENOUGH_BLOCKS), _PLENTY_OF_BLOCKS, shortest))


def _chromosome_lengths(spans: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """The lengths of chromosomes, from the bases between the first and the last of their sites.

    The first and the last of k random points span, on average, (k − 1) / (k + 1) of their chromosome. One with a
    single site is given the mean gap between sites.
    """
    mean_gap = spans.sum() / (sites - 1).sum()
    return np.where(sites > 1, spans * (sites + 1) / (sites - 1).clip(min=1), mean_gap)


def _linked_share(diversities: np.ndarray, block_of_site: np.ndarray, step: int) -> float:
    """The share of the variance among blocks that linkage adds, from every `step`th site's diversity and block.

    It comes from the F ratio of an analysis of variance. The blocks' totals would not do, since they also differ in
    how much of each was surveyed.
    """
    if diversities.min() == diversities.max():
        return 0.0
    deviations = diversities - diversities.mean()
    squares_between = np.sum(np.bincount(block_of_site, weights=deviations) ** 2 / np.bincount(block_of_site))
    degrees_of_freedom = max(block_of_site[-1], 1)
    f_ratio = squares_between / degrees_of_freedom / deviations.var()
    # The excess grows with the number of sites in a block, of which only a sample was seen.
    excess = max(f_ratio - 1, 0) * step
    return float(excess / (1 + excess))


def _factor_for_cuts(differences: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """The variance from linkage in chromosomes of so many differences, over that in their pieces taken apart.

    Genealogies are correlated as 1 / distance, so the variance per site grows as the log of the length.
    """
    log_length_of_a_piece = np.log(np.maximum(differences / pieces / _ONSET_OF_LINKAGE, math.e))
    return 1 + np.log(pieces) / log_length_of_a_piece


def _factor_for_few_blocks(blocks: float) -> float:
    """The factor on a bootstrap's variance that stands for Bessel's correction, and for Student's t at 95%."""
    from scipy.special import ndtri, stdtrit

    degrees_of_freedom = max(blocks - 1, 1)
    bessel = (degrees_of_freedom + 1) / degrees_of_freedom
    t_over_normal = stdtrit(degrees_of_freedom, 0.975) / ndtri(0.975)
    return float(bessel * t_over_normal**2)


def _effective_number(sites: np.ndarray) -> float:
    """Kish's number of equal blocks that would measure a variance as well as these do."""
    return float(sites.sum() ** 2 / (sites @ sites))


def _empty_blocks(sites: np.ndarray) -> int:
    """Chao's estimate of the blocks that gave no site, from those that gave one and two."""
    ones = int(np.count_nonzero(sites == 1))
    twos = int(np.count_nonzero(sites == 2))
    return ones * (ones - 1) // (2 * (twos + 1))


def _ranks(chromosomes: list[str]) -> np.ndarray:
    """Each chromosome's place in the order of their names."""
    order = sorted(range(len(chromosomes)), key=lambda number: chromosomes[number])
    return np.argsort(order)


def _sort_keys(sites: LedgerRows, ranks: np.ndarray) -> np.ndarray:
    """Places as complex numbers, which NumPy sorts by the real part, the chromosome, and then by the offset."""
    numbers = sites["chromosome"]
    # Sites with no place are numbered after the named chromosomes.
    chromosome_ranks = np.where(numbers < len(ranks), ranks.take(numbers, mode="clip"), numbers)
    return chromosome_ranks + 1j * sites["offset"]


def _start_of_chromosomes(ranks: np.ndarray) -> np.ndarray:
    """A key that no site of these chromosomes lies before. An unknown position has the offset -1."""
    return ranks - 1j
