"""Sites counted by their reads, where the depth is too low to trust their calls.

`_read_model.py` has the rule and its chances. This module takes from the data what that needs: the error rate, the
threshold of evidence, and the depths. It then puts each site's cell in the ledger, in place of its allele counts, so
that classes, thinning, blocks and lengths are all worked out as they are for calls.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._genotyping import Inbreeding
from ..._read_model import (
    DEEPEST,
    LEAST_THRESHOLD,
    MOST_CHROMOSOMES,
    USUAL_ERROR,
    ReadRule,
    SortedSites,
    chance_of_evidence,
    chances_of_reads,
    sequencing_of,
    sort_sites,
)
from ..._sequencing import Sequencing
from ._depths import ReadStore
from ._ledger import Ledger, LedgerRows
from ._read_errors import measure_errors
from ._records import Fate

FEWEST_SITES = 50
"""With fewer SNPs than this, nothing can be learned of the reads."""

# The rule is chosen from an even sample of the SNPs, with at most so many of them and so many calls.
_MOST_SITES, _MOST_CALLS = 40_000, 4_000_000
_MOST_THRESHOLD = 12
# Lone reads count as evidence if under this share of the calls that have any reads have two.
_FEW_WITH_TWO_READS = 0.25
# False SNPs may be this share of the sites that only just pass. Errors are uneven, so the rate is doubled.
_FALSE_SHARE, _MARGIN_ON_ERRORS = 0.01, 2.0
# To count false SNPs, the sites surveyed are taken as those that this diversity would imply, which is a low one.
_LOW_DIVERSITY = 5e-4
# A level of evidence is judged by its QUAL if it has so many sites.
_SITES_TO_JUDGE_BY = 20
# QUAL is clear of a filter if this quantile exceeds the file's lowest by this share of its distance from the median.
_LOW_QUANTILE, _CLEARANCE = 0.03, 0.25
# A caller that reports a QUAL below this, as freebayes does, has dropped no site for its QUAL.
_UNFILTERED_QUAL = 0.1
# With no QUAL to go by, the threshold is this.
_THRESHOLD_WITHOUT_QUAL = 4
# Depths are taken from sites at which both alleles have this share of the reads, since no caller drops those.
_COMMON = 0.25
# Each use of the seed has a random stream of its own.
_STREAM_OF_SINGLE_READS = 6


class Cohort(NamedTuple):
    """One population's samples.

    Attributes:
        columns: their indices among the samples that were read.
        ploidies: that of each.
        has_one_read: which of them are to give a single read, being diploids that are taken as haploid.
        individuals: how many are used at each site. Those are the deepest there.
    """

    columns: np.ndarray
    ploidies: np.ndarray
    has_one_read: np.ndarray
    individuals: int

    @property
    def ploidies_used(self) -> np.ndarray:
        return self.ploidies[: self.individuals]


def cohort_of(name: str | None, columns: np.ndarray, ploidies: np.ndarray, has_one_read: np.ndarray, n: int) -> Cohort:
    """The cohort that comes nearest to n chromosomes without passing it."""
    n = min(n, MOST_CHROMOSOMES)
    if n >= ploidies.sum():
        return Cohort(columns, ploidies, has_one_read, len(columns))
    if np.ptp(ploidies) or n < ploidies[0]:
        whose = f"of {name!r} " if name else ""
        raise ValueError(
            f"The depth is low, so individuals are kept whole, but those {whose}do not make up n = {n} in equal "
            "parts. Put samples of each ploidy in a population of their own, or change --project."
        )
    return Cohort(columns, ploidies, has_one_read, n // int(ploidies[0]))


class Recount(NamedTuple):
    """What counting by reads has found.

    Attributes:
        rule: how the reads were called, and the sites chosen.
        sequencing: the chances of the cells.
        inbreeding: that of each population, where it could be measured.
        set_aside: the usable SNPs whose evidence fell short.
    """

    rule: ReadRule
    sequencing: Sequencing
    inbreeding: tuple[Inbreeding | None, ...]
    set_aside: int


def recount_by_reads(
    ledger: Ledger, store: ReadStore, cohorts: Sequence[Cohort], keeps_fixed: bool, may_be_inbred: bool, seed: int
) -> Recount:
    """Replace the ledger's counts by cells. Sites that look fixed stay in the last cell, if it `keeps_fixed`."""
    counter = _ReadCounter(store, cohorts, seed)
    sites, qualities, reads = counter.sample(ledger)
    error, inbreeding = _errors_and_inbreeding(reads, cohorts)
    if not may_be_inbred:
        inbreeding = tuple(measured and measured._replace(is_evident=False) for measured in inbreeding)
    rule = _choose_rule(error, sites, qualities, reads, cohorts)

    derived = np.sum([of_population[..., 1].sum(axis=1) for of_population in reads], axis=0)
    depths = [of_population.sum(axis=2) for of_population in reads]
    share = derived / np.sum([of_population.sum(axis=1) for of_population in depths], axis=0)
    is_common = np.minimum(share, 1 - share) >= _COMMON
    if is_common.sum() >= FEWEST_SITES:
        depths = [of_population[is_common] for of_population in depths]
    sequencing = sequencing_of(depths, counter.ploidies, rule, inbreeding)

    ledger.rewrite(lambda rows: counter.recount(rows, rule, keeps_fixed))
    return Recount(rule, sequencing, inbreeding, counter.set_aside)


class _ReadCounter:
    """Takes each population's reads from the store, and sorts the ledger's sites by them."""

    def __init__(self, store: ReadStore, cohorts: Sequence[Cohort], seed: int) -> None:
        self._store = store
        self._cohorts = cohorts
        self._generator = np.random.default_rng([seed, _STREAM_OF_SINGLE_READS])
        self.ploidies = [cohort.ploidies_used for cohort in cohorts]
        self.set_aside = 0

    def sample(self, ledger: Ledger) -> tuple[LedgerRows, np.ndarray, list[np.ndarray]]:
        """An even sample of the usable SNPs that have reads in every population: their rows, QUAL and reads."""
        samples = sum(len(cohort.columns) for cohort in self._cohorts)
        step = len(ledger) // min(_MOST_SITES, _MOST_CALLS // samples + 1) + 1
        rows = []
        stored = []
        for sites in ledger.usable([0]):
            chosen = sites[sites["row"] % step == 0]
            if len(chosen):
                rows.append(chosen)
                stored.append(self._store.of(chosen["row"]))
        entries = np.concatenate(stored)
        reads = self._reads_by_population(entries["reads"])
        is_covered = _are_covered(reads).all(axis=1)
        if not is_covered.any():
            raise ValueError("No SNP has reads in every population. Check the samples, and --min-depth.")
        return np.concatenate(rows)[is_covered], entries["quality"][is_covered], [each[is_covered] for each in reads]

    def recount(self, sites: LedgerRows, rule: ReadRule, keeps_fixed: bool) -> None:
        """Give each site its cell as its derived copies. One that is set aside counts as a site that does not vary."""
        reads = self._reads_by_population(self._store.of(sites["row"])["reads"])
        cells, evidence, is_derived_rarer = _sorted(sites, reads, self.ploidies, rule)
        sizes = np.array([ploidies.sum() for ploidies in self.ploidies])
        sites["called"] = sizes * _are_covered(reads)
        is_short = evidence < rule.threshold
        looks_fixed = is_short & ~is_derived_rarer
        derived = np.where(is_short[:, None], sizes * looks_fixed[:, None], cells)
        sites["derived"] = derived.clip(max=sites["called"])

        is_set_aside = is_short & ~(looks_fixed & keeps_fixed)
        self.set_aside += int(np.count_nonzero(is_set_aside & (sites["fate"] == Fate.usable)))
        sites["fate"][is_set_aside] = Fate.invariant

    def _reads_by_population(self, of_all_samples: np.ndarray) -> list[np.ndarray]:
        """Those of the individuals that are used, by site, individual and allele."""
        by_population = []
        for cohort in self._cohorts:
            reads = of_all_samples[:, cohort.columns]
            if cohort.has_one_read.any():
                depths = reads[:, cohort.has_one_read].sum(axis=2)
                is_derived = self._generator.random(depths.shape) * depths < reads[:, cohort.has_one_read, 1]
                reads[:, cohort.has_one_read] = np.stack([(depths > 0) & ~is_derived, is_derived], axis=2)
            if cohort.individuals < len(cohort.columns):
                # Depth says nothing of the genotype, so the deepest are a fair sample.
                deepest = np.argsort(-reads.sum(axis=2, dtype=int), axis=1, kind="stable")[:, : cohort.individuals]
                reads = np.take_along_axis(reads, np.sort(deepest, axis=1)[..., None], axis=1)
            by_population.append(reads)
        return by_population


def _are_covered(reads: Sequence[np.ndarray]) -> np.ndarray:
    """Whether each site has any read, in each population."""
    return np.column_stack([of_population.any(axis=(1, 2)) for of_population in reads])


def _sorted(
    sites: LedgerRows, reads: Sequence[np.ndarray], ploidies: Sequence[np.ndarray], rule: ReadRule
) -> SortedSites:
    # Chance goes by the site itself, so that the order of the records does not matter.
    return sort_sites(reads, ploidies, rule, tickets=sites["offset"] + sites["checksum"] + 1)


def _errors_and_inbreeding(
    reads: Sequence[np.ndarray], cohorts: Sequence[Cohort]
) -> tuple[float, tuple[Inbreeding | None, ...]]:
    """The error rate of all the populations together, and the inbreeding of each."""
    measurements = []
    for of_population, cohort in zip(reads, cohorts, strict=True):
        ploidy = int(cohort.ploidies_used.max())
        measurements.append(measure_errors(of_population[:, cohort.ploidies_used == ploidy], ploidy))
    # Single reads, and haploids, tell little of errors.
    weights = [each.sites * cohort.ploidies_used.max() for each, cohort in zip(measurements, cohorts, strict=True)]
    error = USUAL_ERROR
    if any(weights):
        error = float(np.exp(np.average(np.log([each.error for each in measurements]), weights=weights)))
    return error, tuple(each.inbreeding for each in measurements)


def _choose_rule(
    error: float, sites: LedgerRows, qualities: np.ndarray, reads: Sequence[np.ndarray], cohorts: Sequence[Cohort]
) -> ReadRule:
    """The rule with the least threshold that both errors and the caller's filter allow."""
    depths = np.concatenate([of_population.sum(axis=2) for of_population in reads], axis=1)
    share_by_depth = np.bincount(depths.ravel().astype(int), minlength=DEEPEST + 1) / depths.size
    has_few_with_two = share_by_depth[2:].sum() < _FEW_WITH_TWO_READS * share_by_depth[1:].sum()
    rule = ReadRule(error, LEAST_THRESHOLD, fewest_in_one=1 if has_few_with_two else 2)

    ploidies = [cohort.ploidies_used for cohort in cohorts]
    cells, evidence, _ = _sorted(sites, reads, ploidies, rule)
    frequencies = cells.sum(axis=1) / np.concatenate(ploidies).sum()
    surveyed = np.sum(2 * frequencies * (1 - frequencies)) / _LOW_DIVERSITY

    # Each of the three other bases can give a false SNP.
    false_reads = share_by_depth[:, None] * chances_of_reads(2, _MARGIN_ON_ERRORS * error)[0]
    false_evidence = np.bincount(rule.evidence(2).ravel(), weights=false_reads.ravel())
    for threshold in range(_threshold_for_the_filter(evidence, qualities), _MOST_THRESHOLD + 1):
        false_snps = 3 * surveyed * chance_of_evidence(false_evidence, depths.shape[1], threshold)
        if false_snps <= _FALSE_SHARE * max(int(np.isin(evidence, (threshold, threshold + 1)).sum()), FEWEST_SITES):
            return rule._replace(threshold=threshold)
    raise ValueError(
        f"The depth is low, and even SNPs with {_MOST_THRESHOLD} reads of each allele may be errors, or may have been "
        f"filtered by QUAL (the lowest is {np.nanmin(qualities, initial=np.inf):g}, and the error rate {error:.2g}). "
        "Give the calls with a milder filter on QUAL, or take them as they are with --trust-calls."
    )


def _threshold_for_the_filter(evidence: np.ndarray, qualities: np.ndarray) -> int:
    """The least evidence from which the sites' QUAL is clear of the file's lowest, so that hardly any was dropped."""
    is_known = np.isfinite(qualities)
    if is_known.mean() < 0.5 or not np.ptp(qualities[is_known]):
        return _THRESHOLD_WITHOUT_QUAL
    lowest = qualities[is_known].min()
    if lowest < _UNFILTERED_QUAL:
        return LEAST_THRESHOLD

    def is_clear(level: int) -> bool:
        # A level with few sites is judged together with those above it.
        above = np.flatnonzero(is_known & (evidence >= level))
        count = max(np.count_nonzero(evidence[above] == level), _SITES_TO_JUDGE_BY)
        weakest = above[np.argsort(evidence[above], kind="stable")[:count]]
        if not len(weakest):
            return True
        low, median = np.quantile(qualities[weakest], [_LOW_QUANTILE, 0.5])
        return bool(low - lowest > _CLEARANCE * (median - low))

    for threshold in range(LEAST_THRESHOLD, _MOST_THRESHOLD + 1):
        # The few survivors of a level that was nearly all dropped can look clear. The next level then shows the cut.
        if is_clear(threshold) and is_clear(threshold + 1):
            return threshold
    return _MOST_THRESHOLD + 1
