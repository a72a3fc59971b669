"""From the reads of a site to its cell, and the chance of each cell given the true number of copies.

A caller's genotypes cannot be modelled, since each caller has rules of its own. So the reads are called again, by a
rule that is simple enough to model exactly, and only those sites are kept that any caller would have reported:

1. An individual with d reads shows min(d, ploidy) of its chromosomes. Their likeliest number of derived copies is its
   **call**.
2. A population's calls are summed, and stretched from the chromosomes that are shown to all n. That is the site's cell.
3. The reads of the rarer allele, in individuals that have two or more of them, are its **evidence**. A site is kept if
   that reaches a threshold.

Given each individual's depth, the chances are the coefficients of a product of polynomials, one for each individual,
whose variables count true copies, called copies and evidence. They are averaged over the depths of some real sites.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._counts import always_masked
from ._genotyping import Inbreeding
from ._sequencing import Sequencing, rough_spectrum

DEEPEST = 30
"""An individual's reads beyond so many add nothing, and are thinned."""
MOST_CHROMOSOMES = 200
"""In a population. The work grows as the cube of this."""
USUAL_ERROR = 1e-3
"""The chance that a read shows a site's other allele, where the data cannot tell."""
LEAST_THRESHOLD = 3
"""Two reads of one allele can be errors, and callers know it."""

# An individual is called heterozygous only if that makes its reads so many times as likely.
_ODDS_AGAINST_HETEROZYGOTES = 10.0
# The number of sites whose depths stand for all. Fewer serve for a larger sample, which averages over more depths.
_FEWEST_PATTERNS, _MOST_PATTERNS, _WORK_FOR_PATTERNS = 32, 128, 3e7
# The patterns are weighted to have the data's share of each depth up to this, and of all the greater ones together.
_DEEPEST_MATCHED = 14
# Sites are put into so many strata if the populations' depths are more correlated than this.
_STRATA, _CORRELATED = 4, 0.3
# The chances are linear in F within this distance of the measured value, or within so many of its errors.
_REACH_OF_F, _ERRORS_OF_F = 0.05, 4.0
# A cell that has under this share of the sites under any likely spectrum is one that reads cannot reach.
_UNREACHABLE = 1e-9

_DEPTHS, _DERIVED_READS = np.ogrid[: DEEPEST + 1, : DEEPEST + 1]


class ReadRule(NamedTuple):
    """How reads are called, and which sites are kept. Its tables are by depth and by reads of the derived allele.

    Attributes:
        error: the chance that a read shows the other allele.
        threshold: the evidence that a site needs.
        fewest_in_one: the reads of an allele that an individual needs for them to be evidence.
    """

    error: float
    threshold: int
    fewest_in_one: int = 2

    def calls(self, ploidy: int) -> np.ndarray:
        """The derived copies among the chromosomes that an individual shows."""
        shown = np.minimum(_DEPTHS, ploidy)
        scores = []
        for called in range(ploidy + 1):
            is_mixed = (called > 0) & (called < shown)
            score = _log_chance_of_reads(np.minimum(called / np.maximum(shown, 1), 1), self.error)
            scores.append(np.where(called <= shown, score - is_mixed * math.log(_ODDS_AGAINST_HETEROZYGOTES), -np.inf))
        return np.argmax(scores, axis=0)

    def evidence(self, ploidy: int) -> np.ndarray:
        """The reads that count as evidence for the derived allele."""
        return _DERIVED_READS * ((self.calls(ploidy) > 0) & (self.fewest_in_one <= _DERIVED_READS))


def _log_chance_of_reads(frequency: np.ndarray | float, error: float) -> np.ndarray:
    """That of one sequence of reads, from chromosomes of which this share is derived."""
    derived = error + (1 - 2 * error) * frequency
    return _DERIVED_READS * np.log(derived) + np.maximum(_DEPTHS - _DERIVED_READS, 0) * np.log1p(-derived)


_ORDERS_OF_READS = np.vectorize(math.comb, otypes=[float])(_DEPTHS, _DERIVED_READS)


def chances_of_reads(ploidy: int, error: float, F: float = 0.0) -> np.ndarray:
    """The binomial chances by an individual's copies, its depth and its derived reads.

    The copies are those before inbreeding, which makes a diploid heterozygote into either homozygote with a chance F.
    """
    logs = [_log_chance_of_reads(copies / ploidy, error) for copies in range(ploidy + 1)]
    chances = _ORDERS_OF_READS * np.exp(logs)
    if ploidy == 2:
        chances[1] = (1 - F) * chances[1] + F * (chances[0] + chances[2]) / 2
    return chances


class SortedSites(NamedTuple):
    """What the rule makes of some sites. The `cells` have a column for each population."""

    cells: np.ndarray
    evidence: np.ndarray
    is_derived_rarer: np.ndarray


def sort_sites(
    reads: Sequence[np.ndarray], ploidies: Sequence[np.ndarray], rule: ReadRule, tickets: np.ndarray
) -> SortedSites:
    """Find each site's cell, and the evidence for its rarer allele.

    Args:
        reads: for each population, by site, individual and allele, with the ancestral allele first.
        ploidies: for each population, that of each individual.
        tickets: an arbitrary whole number for each site, which stands for the random numbers that it needs.
    """
    cells = np.zeros((len(tickets), len(reads)), int)
    evidence = np.zeros((2, len(tickets)), int)
    for axis, (of_population, of_individuals) in enumerate(zip(reads, ploidies, strict=True)):
        called = np.zeros(len(tickets), int)
        for ploidy in np.unique(of_individuals).tolist():
            ancestral, derived = np.moveaxis(of_population[:, of_individuals == ploidy], -1, 0)
            depths = ancestral + derived
            called += rule.calls(ploidy)[depths, derived].sum(axis=1)
            evidence += rule.evidence(ploidy)[depths, np.array([ancestral, derived])].sum(axis=2)
        shown = np.minimum(of_population.sum(axis=2), of_individuals).sum(axis=1).astype(int)
        cells[:, axis] = np.floor(_places(called, shown, int(of_individuals.sum())) + _uniform(tickets, axis + 1))

    excess = 2 * cells.sum(axis=1) - sum(of_individuals.sum() for of_individuals in ploidies)
    is_derived_rarer = (excess < 0) | ((excess == 0) & (_uniform(tickets, 0) < 0.5))
    return SortedSites(cells, np.where(is_derived_rarer, evidence[1], evidence[0]), is_derived_rarer)


def _uniform(tickets: np.ndarray, use: int) -> np.ndarray:
    """A number from 0 to 1 for each ticket, which differs for each use: the last step of SplitMix64."""
    bits = tickets.astype(np.uint64) * np.uint64(64) + np.uint64(use)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(40)) / 2**24


def _places(called: np.ndarray, shown: np.ndarray, n: int) -> np.ndarray:
    """Where on the axis so many derived copies among the chromosomes shown lie. A site goes to a cell on either side.

    The chromosomes that are not shown go mostly to the commoner allele, so that the counts of rare alleles stay sharp.
    """
    frequency = np.where(shown > 0, called / np.maximum(shown, 1), 0.5)
    return called + (n - shown) * frequency**2 * (3 - 2 * frequency)


def sequencing_of(
    depths: Sequence[np.ndarray],
    ploidies: Sequence[np.ndarray],
    rule: ReadRule,
    inbreeding: Sequence[Inbreeding | None],
) -> Sequencing:
    """The chances of the cells. `depths` has, for each population, those of typical sites by site and individual."""
    strata = _strata(depths)
    ranges = np.array([_range_of_F(measured) for measured in inbreeding])
    chances = []
    for of_population, of_individuals, ends in zip(depths, ploidies, ranges[:, :2], strict=True):
        patterns = [_patterns(of_population[members].astype(int), of_individuals) for members in strata]
        chances.append(np.array([[_chances(*each, of_individuals, rule, F) for each in patterns] for F in ends]))

    shape = tuple(int(of_individuals.sum()) + 1 for of_individuals in ploidies)
    sequencing = Sequencing(
        chances=tuple(chances),
        shares=np.array([len(members) for members in strata]) / len(depths[0]),
        inbreeding=ranges,
        weights=np.ones(shape),
        entries=tuple(np.arange(entries) for entries in shape),
    )
    rough = rough_spectrum(shape)
    means = sequencing.apply(rough + np.flip(rough), {})
    is_fitted = (means > _UNREACHABLE * means.sum()) & ~always_masked(shape, folded=False)
    return sequencing._replace(weights=is_fitted.astype(float))


def _range_of_F(measured: Inbreeding | None) -> tuple[float, float, float]:
    """The two ends of the range in which F may be fitted, and its value where it is not."""
    if measured is None:
        return 0.0, 2 * _REACH_OF_F, 0.0
    reach = max(_REACH_OF_F, _ERRORS_OF_F * measured.error)
    if not measured.is_evident:
        return 0.0, min(max(measured.F, reach) + reach, 1.0), 0.0
    return max(measured.F - reach, 0.0), min(measured.F + reach, 1.0), measured.F


def _strata(depths: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The indices of the sites in each stratum of total depth."""
    totals = np.array([of_population.sum(axis=1) for of_population in depths], float)
    order = np.argsort(totals.sum(axis=0), kind="stable")
    varying = totals[totals.std(axis=1) > 0]
    if len(varying) < 2 or np.triu(np.corrcoef(varying), 1).max() < _CORRELATED:
        return [order]
    return np.array_split(order, min(_STRATA, len(order)))


def _patterns(depths: np.ndarray, ploidies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The depths of a few sites, and weights with which they stand for all.

    The sites are spread evenly over the numbers of chromosomes shown. Their weights are then calibrated, by regression,
    to give each such number and each depth its share among all the sites. That leaves little noise from the choice.
    """
    sites, individuals = depths.shape
    count = min(sites, int(np.clip(_WORK_FOR_PATTERNS / individuals**3, _FEWEST_PATTERNS, _MOST_PATTERNS)))
    shown = np.minimum(depths, ploidies).sum(axis=1)
    chosen = np.lexsort([depths.sum(axis=1), shown])[((np.arange(count) + 0.5) * sites / count).astype(int)]

    by_depth = [np.mean(np.minimum(depths, _DEEPEST_MATCHED) == depth, axis=1) for depth in range(_DEEPEST_MATCHED + 1)]
    # Numbers that no chosen site has go with the nearest that one has.
    numbers = np.unique(shown[chosen])
    nearest = abs(shown[:, None] - numbers).argmin(axis=1)
    by_shown = [(nearest == place) / individuals for place in range(len(numbers))]
    features = np.array(by_depth + by_shown)
    of_chosen = features[:, chosen].mean(axis=1)
    deviations = features[:, chosen] - of_chosen[:, None]
    changes, *_ = np.linalg.lstsq(deviations, features.mean(axis=1) - of_chosen, rcond=0.01)
    weights = np.maximum(1 / count + changes, 0)
    return depths[chosen], weights / weights.sum()


def _chances(patterns: np.ndarray, weights: np.ndarray, ploidies: np.ndarray, rule: ReadRule, F: float) -> np.ndarray:
    """One population's chances, by evidence, cell and true copies, averaged over some patterns of depth."""
    factors = {ploidy: _factors(ploidy, rule, F) for ploidy in set(ploidies.tolist())}
    levels = rule.threshold + 1
    # The product so far, by pattern, evidence, true copies and called copies.
    product = np.zeros((len(patterns), levels, 1, 1))
    product[:, 0] = 1
    for depths, ploidy in zip(patterns.T, ploidies.tolist(), strict=True):
        size = product.shape[-1]
        flat = product.reshape(len(patterns), levels, -1)
        product = np.zeros((len(patterns), levels, size + ploidy, size + ploidy))
        for copies, called in np.ndindex(ploidy + 1, ploidy + 1):
            term = factors[ploidy][copies, called, depths] @ flat
            product[..., copies : copies + size, called : called + size] += term.reshape(-1, levels, size, size)

    n = int(ploidies.sum())
    numbers = np.arange(n + 1)
    shown = np.minimum(patterns, ploidies).sum(axis=1, keepdims=True).astype(int)
    places = _places(np.minimum(numbers, shown), shown, n)
    # By pattern, called copies and cell.
    lands = np.maximum(1 - abs(places[..., None] - numbers), 0)
    summed = np.tensordot(weights, product @ lands[:, None], axes=1)
    return summed.swapaxes(1, 2) / np.array([float(math.comb(n, k)) for k in range(n + 1)])


def _factors(ploidy: int, rule: ReadRule, F: float) -> np.ndarray:
    """An individual's polynomial, by its true copies, its called copies, its depth, and the evidence after and before.

    Each term is multiplied by the ways to place its true copies on the individual's chromosomes.
    """
    levels = np.arange(rule.threshold + 1)
    ways = np.array([math.comb(ploidy, copies) for copies in range(ploidy + 1)])
    chances = ways[:, None, None] * chances_of_reads(ploidy, rule.error, F)
    is_call = rule.calls(ploidy) == np.arange(ploidy + 1)[:, None, None]
    after = np.minimum(rule.evidence(ploidy)[..., None] + levels, rule.threshold)
    moves = after[:, :, None, :] == levels[:, None]
    return np.einsum("gda,cda,darb->gcdrb", chances, is_call.astype(float), moves.astype(float))


def chance_of_evidence(chances: np.ndarray, individuals: int, threshold: int) -> np.ndarray:
    """The chance that the evidence of like individuals reaches a threshold in all.

    The last axis of `chances` has those of one individual's giving 0, 1, 2, … reads.
    """
    below = np.zeros((*chances.shape[:-1], threshold))
    below[..., 0] = 1
    for _ in range(individuals):
        before = below
        below = np.zeros_like(before)
        for reads in range(min(threshold, chances.shape[-1])):
            below[..., reads:] += chances[..., reads, None] * before[..., : threshold - reads]
    return np.maximum(1 - below.sum(axis=-1), 0)
