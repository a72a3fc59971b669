"""What a lack of heterozygous calls means: samples that are pseudo-haploid, or populations that are inbred.

Projection draws chromosomes one by one, which hides inbreeding and bends the spectrum. So in an inbred population it
draws whole individuals, and a fit then models F.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._genotyping import Inbreeding
from ._calls import GenotypeCounter, heterozygosity
from ._ledger import Ledger, LedgerRows

# Inbreeding is evident if F is at least this, which costs that share of the singletons, and so many errors from 0.
_SMALLEST_F, _CLEAR = 0.05, 3.0
# Linkage makes F noisy, so its error is measured among so many runs of sites.
RUNS = 20
# Filters and missing calls can move it by about this much more.
_ERROR_FROM_FILTERS = 0.01
# A population with fewer expected heterozygous calls than this tells nothing of its inbreeding.
_FEWEST_EXPECTED = 100
# One diploid may have none in a short stretch of genome. So a lone sample is haploid only if it lacks so many.
_SURELY_HAPLOID = 200
# A sample must show each allele at so many SNPs for its calls to tell anything.
_FEWEST_OF_EACH_ALLELE = 5
# Each use of the seed has a random stream of its own.
_STREAM_OF_INDIVIDUALS = 5


def seem_haploid(counter: GenotypeCounter, snps: int) -> np.ndarray:
    """Which samples have no heterozygous call, where a diploid would have had many."""
    expected = counter.expected_heterozygotes
    is_telling = expected >= _SURELY_HAPLOID
    for columns in counter.members:
        if not counter.heterozygotes[columns].any() and expected[columns].sum() >= _FEWEST_EXPECTED:
            is_telling[columns] = True
    has_both_alleles = np.minimum(counter.carriers, snps - counter.carriers) >= _FEWEST_OF_EACH_ALLELE
    return (counter.heterozygotes == 0) & (counter.ploidies > 1) & is_telling & has_both_alleles


def inbreeding_of(counter: GenotypeCounter, population: int, ledger: Ledger) -> Inbreeding | None:
    """That of a population of diploids, from their heterozygous calls and those that random mating would give."""
    columns = counter.members[population]
    expected = counter.expected_heterozygotes[columns]
    heterozygotes, expected = counter.heterozygotes[columns][expected > 0], expected[expected > 0]
    if len(expected) < 2 or expected.sum() < _FEWEST_EXPECTED or not np.isin(counter.ploidies[columns], (0, 2)).all():
        return None
    F = float(1 - heterozygotes.sum() / expected.sum())
    if F < _SMALLEST_F:
        return None

    # A run of sites, or an individual, pulls on F by its lack of heterozygotes.
    expected_by_run = np.zeros(RUNS)
    seen_by_run = np.zeros(RUNS)
    for sites in ledger.usable([0]):
        called, derived = sites["called"][:, population], sites["derived"][:, population]
        runs = sites["row"] * RUNS // len(ledger)
        expected_by_run += np.bincount(runs, heterozygosity(called, derived) * (called // 2), RUNS)
        seen_by_run += np.bincount(runs, sites["heterozygous"][:, population], RUNS)
    by_run = ((1 - F) * expected_by_run - seen_by_run) / expected_by_run.mean()
    error = max(by_run.std(ddof=1) / math.sqrt(RUNS), 1 / math.sqrt(expected.sum()))
    of_individuals = ((1 - F) * expected - heterozygotes) / expected.mean()
    # The expectation counts pairs of chromosomes within individuals too, which inbreeding has made alike.
    F /= 1 - (1 - F) / (2 * len(expected) - 1)
    return judged(F, math.hypot(error, _ERROR_FROM_FILTERS), of_individuals)


def judged(F: float, error: float, of_individuals: np.ndarray) -> Inbreeding:
    """A measured F, with the spread among the individuals' own values, and whether it is evident."""
    spread = float(of_individuals.std(ddof=1) / math.sqrt(len(of_individuals)))
    is_evident = bool(max(_SMALLEST_F, _CLEAR * error, spread) < F)
    if is_evident:
        # Only now, so that most runs never wait for SciPy.
        from scipy.special import ndtri, stdtrit

        # A few individuals measure their spread poorly, which Student's t allows for.
        spread *= float(stdtrit(len(of_individuals) - 1, 0.975) / ndtri(0.975))
    return Inbreeding(F, float(error), spread, is_evident)


class IndividualSampler:
    """Draws whole diploids from the sites' counts. `sizes` has the chromosomes to take, by population's number."""

    def __init__(self, sizes: dict[int, int], seed: int) -> None:
        self._sizes = sizes
        self._generator = np.random.default_rng([seed, _STREAM_OF_INDIVIDUALS])

    def __call__(self, sites: LedgerRows) -> None:
        """Replace the counts of each site that has more chromosomes than are wanted."""
        for population, n in self._sizes.items():
            has_more = sites["called"][:, population] > n
            individuals = sites["called"][has_more, population] // 2
            heterozygous = sites["heterozygous"][has_more, population]
            derived = sites["derived"][has_more, population]
            homozygous = np.minimum((derived - heterozygous) // 2, individuals - heterozygous)

            draw = self._generator.hypergeometric
            drawn_heterozygous = draw(heterozygous, individuals - heterozygous, n // 2)
            drawn_homozygous = draw(homozygous, individuals - heterozygous - homozygous, n // 2 - drawn_heterozygous)
            sites["called"][has_more, population] = n
            sites["derived"][has_more, population] = drawn_heterozygous + 2 * drawn_homozygous


def inbreeding_note(names: Sequence[str | None], inbreeding: Sequence[Inbreeding | None], has_depths: bool) -> str:
    """The sentence on the populations whose inbreeding is evident."""
    parts = []
    for name, measured in zip(names, inbreeding, strict=True):
        if measured and measured.is_evident:
            parts.append(f"F = {measured.F:.2f}" + (f" in {name}" if name else ""))
    causes = "inbreeding or pooled populations"
    if not has_depths:
        causes = "inbreeding, pooled populations or calls from few reads"
    return f"Heterozygotes are too few ({', '.join(parts)}), as with {causes}, so individuals are kept whole."
