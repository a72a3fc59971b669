"""The error rate of the reads, and the inbreeding of the individuals, from one population's reads at some SNPs.

At low depth a heterozygote often shows one allele only, so calls look inbred. Reads do not. Given an allele's frequency
in the population, the individuals' reads are independent, with chances that depend on the error rate and on F. The
frequency is not known, so each site's likelihood is a mixture over a grid of frequencies, whose weights are fitted too.

Only sites with several reads of both alleles are used, since no caller drops those. The likelihood is conditional on
that.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._genotyping import Inbreeding
from ..._read_model import DEEPEST, USUAL_ERROR, chance_of_evidence, chances_of_reads
from ._heterozygotes import RUNS, judged

# A site needs so many reads of each allele, or this share of a typical site's reads if that is fewer.
_AMPLE_READS, _SHARE_OF_THE_READS = 8, 0.25
_FEWEST_SITES = 30
# The frequencies of the rarer allele, which are closer where they are low. Either allele may be the rarer.
_RARER = np.sin(np.linspace(0.08, 1, 12) * np.pi / 4) ** 2
_FREQUENCIES = np.concatenate([_RARER, 1 - _RARER[::-1]])
# The prior on the logarithm of the error rate has this deviation. It matters only where few samples have four reads.
_DEVIATION_OF_LOG_ERROR = 1.0
_ERRORS = (1e-5, 0.05)
_LARGEST_F = 0.999
_STEP = 1e-5
# The fitted weights make F's error at least so much larger than its information alone says.
_ERROR_INFLATION = 1.5


class ReadErrors(NamedTuple):
    """The chance that a read shows the other allele, the sites that told it, and the inbreeding of diploids."""

    error: float
    sites: int
    inbreeding: Inbreeding | None


def measure_errors(reads: np.ndarray, ploidy: int) -> ReadErrors:
    """Fit the reads of individuals of one ploidy, which are by site, individual and allele."""
    from scipy.optimize import minimize

    totals = reads.sum(axis=1)
    threshold = int(np.clip(_SHARE_OF_THE_READS * totals.sum(axis=1).mean(), 2, _AMPLE_READS))
    share_by_depth = np.bincount(reads.sum(axis=2, dtype=int).ravel(), minlength=DEEPEST + 1) / reads[..., 0].size
    reads = reads[totals.min(axis=1) >= threshold].astype(int)
    if len(reads) < _FEWEST_SITES or reads.shape[1] < 2:
        return ReadErrors(USUAL_ERROR, sites=0, inbreeding=None)

    mixture = _Mixture(reads, ploidy, threshold, share_by_depth)
    start = np.r_[math.log(USUAL_ERROR), 0.1 * (ploidy == 2), np.zeros(len(_RARER))]
    bounds = [tuple(np.log(_ERRORS)), (0, _LARGEST_F * (ploidy == 2)), *[(-30, 30)] * len(_RARER)]
    best = minimize(mixture.misfit, start, jac=True, bounds=bounds, method="L-BFGS-B", options={"maxiter": 80}).x
    return ReadErrors(math.exp(best[0]), len(reads), mixture.inbreeding(best) if ploidy == 2 else None)


class _Mixture:
    """The likelihood. A point is the logarithm of the error rate, F, and the logarithm of each frequency's weight."""

    def __init__(self, reads: np.ndarray, ploidy: int, threshold: int, share_by_depth: np.ndarray) -> None:
        self._ploidy = ploidy
        self._threshold = threshold
        sites, self._individuals, _ = reads.shape
        depths = reads.sum(axis=2)
        self._share_by_depth = share_by_depth
        # An outcome is a depth with a number of derived reads.
        self._outcomes, numbers = np.unique(depths * (DEEPEST + 1) + reads[..., 1], return_inverse=True)
        self._outcome_of = numbers.reshape(depths.shape)
        self._counts = np.zeros((sites, len(self._outcomes)))
        np.add.at(self._counts, (np.arange(sites)[:, None], self._outcome_of), 1)

    def misfit(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log-posterior, and its gradient."""
        of_outcomes, of_selection = self._log_chances(point)
        log_likelihood, posterior = self._posterior(point, of_outcomes, of_selection)
        weights = self._weights(point)
        expected_counts = self._counts.T @ posterior
        sites = posterior.sum(axis=0)

        gradient = np.zeros(len(point))
        for axis in range(2):
            slopes, slopes_of_selection = self._slopes(point, axis)
            gradient[axis] = np.sum(expected_counts * slopes) - sites @ slopes_of_selection
        excess = sites - len(posterior) * weights
        gradient[2:] = excess[: len(_RARER)] + excess[::-1][: len(_RARER)]

        deviations = (point[0] - math.log(USUAL_ERROR)) / _DEVIATION_OF_LOG_ERROR
        gradient[0] -= deviations / _DEVIATION_OF_LOG_ERROR
        return deviations**2 / 2 - log_likelihood, -gradient

    def inbreeding(self, point: np.ndarray) -> Inbreeding:
        """F with its errors. Each individual's score, over the information, is its pull on the mean F."""
        _, posterior = self._posterior(point, *self._log_chances(point))
        slopes, slopes_of_selection = self._slopes(point, axis=1)
        scores = np.take_along_axis(posterior @ slopes.T, self._outcome_of, axis=1)
        scores -= (posterior @ slopes_of_selection)[:, None] / self._individuals
        information = max(float(np.sum(scores.sum(axis=1) ** 2)), 1.0)
        pulls = self._individuals * scores.sum(axis=0) / information
        by_run = np.array([run.sum() for run in np.array_split(scores, RUNS)])
        error = max(by_run.std(ddof=1) * math.sqrt(RUNS) / information, _ERROR_INFLATION / math.sqrt(information))
        return judged(float(point[1]), error, of_individuals=pulls)

    def _weights(self, point: np.ndarray) -> np.ndarray:
        weights = np.exp(np.concatenate([point[2:], point[:1:-1]]))
        return weights / weights.sum()

    def _posterior(
        self, point: np.ndarray, of_outcomes: np.ndarray, of_selection: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The log-likelihood, and the chance of each frequency at each site."""
        logs = self._counts @ of_outcomes + np.log(self._weights(point)) - of_selection
        largest = logs.max(axis=1, keepdims=True)
        joint = np.exp(logs - largest)
        totals = joint.sum(axis=1, keepdims=True)
        return float(np.sum(largest + np.log(totals))), joint / totals

    def _slopes(self, point: np.ndarray, axis: int) -> list[np.ndarray]:
        """Those of `_log_chances` along one coordinate."""
        moved = point + _STEP * (np.arange(len(point)) == axis)
        pairs = zip(self._log_chances(moved), self._log_chances(point), strict=True)
        return [(after - before) / _STEP for after, before in pairs]

    def _log_chances(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each frequency: those of an individual's outcomes given its depth, and that of a site's being used."""
        copies = np.arange(self._ploidy + 1)
        ways = np.array([math.comb(self._ploidy, k) for k in copies.tolist()])
        frequencies = _FREQUENCIES[:, None]
        genotypes = ways * frequencies**copies * (1 - frequencies) ** (self._ploidy - copies)
        chances = np.tensordot(genotypes, chances_of_reads(self._ploidy, math.exp(point[0]), point[1]), axes=1)

        # A site with enough reads seldom lacks both alleles, so the two chances of lacking one are simply added.
        has_derived = chance_of_evidence(self._share_by_depth @ chances, self._individuals, self._threshold)
        is_used = np.maximum(has_derived + has_derived[::-1] - 1, has_derived * has_derived[::-1] / 2)
        of_outcomes = chances.reshape(len(_FREQUENCIES), -1)[:, self._outcomes].T
        return np.log(of_outcomes), np.log(np.maximum(is_used, 1e-12))
