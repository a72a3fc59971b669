"""What a lack of heterozygous calls means: samples that are pseudo-haploid, or populations that are inbred.

Projection draws chromosomes one by one, which hides inbreeding and bends the spectrum. So in an inbred population it
draws whole individuals, and a fit then models F.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._genotyping import Inbreeding
from ._ledger import LedgerRows

# Inbreeding is evident if F is at least this, which costs that share of the singletons, and so many errors from 0.
_SMALLEST_F, _CLEAR = 0.05, 3.0
# A sample with no heterozygous call is haploid if random mating would have given it so many.
_SURELY_HAPLOID = 30
# A population with fewer expected heterozygous calls than this tells nothing of its inbreeding.
_FEWEST_EXPECTED = 100
# Each use of the seed has a random stream of its own.
_STREAM_OF_INDIVIDUALS = 5


def seem_haploid(heterozygotes: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Which samples have no heterozygous call, where a diploid would have had many."""
    return (heterozygotes == 0) & (expected >= _SURELY_HAPLOID)


def inbreeding_of(heterozygotes: np.ndarray, expected: np.ndarray) -> Inbreeding | None:
    """That of a population, from each diploid's heterozygous calls and those that random mating would give it."""
    is_called = expected > 0
    heterozygotes, expected = heterozygotes[is_called], expected[is_called]
    if len(expected) < 2 or expected.sum() < _FEWEST_EXPECTED:
        return None
    F = 1 - heterozygotes.sum() / expected.sum()
    # An individual with few calls has little weight in F, and so as little in its spread.
    of_individuals = F + ((1 - F) * expected - heterozygotes) / expected.mean()
    return judged(max(F, -1.0), 1 / math.sqrt(expected.sum()), of_individuals)


def judged(F: float, error: float, of_individuals: np.ndarray) -> Inbreeding:
    """A measured F, with the spread among the individuals' own values, and whether it is evident."""
    spread = float(of_individuals.std(ddof=1) / math.sqrt(len(of_individuals)))
    is_evident = bool(max(_SMALLEST_F, _CLEAR * error) < F)
    if is_evident:
        # Only now, so that most runs never wait for SciPy.
        from scipy.special import ndtri, stdtrit

        # A few individuals measure their spread poorly, which Student's t allows for.
        spread *= float(stdtrit(len(of_individuals) - 1, 0.975) / ndtri(0.975))
    return Inbreeding(float(F), error, spread, is_evident)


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
