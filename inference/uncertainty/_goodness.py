"""Whether a model fits, and which fault of the counts its residuals point to.

Neighbouring entries are pooled into **cells** that expect enough sites. Residuals are in Poisson standard deviations,
and their covariance is the part of the counts' noise that fitting leaves. With replicates, that noise is theirs, and so
allows for linkage and for projection. There are two tests of each class of sites:

- **Pearson's.** The sum of the squared residuals is a weighted sum of chi-squares. It is taken as a scaled chi-square
  with the same mean and variance (Satterthwaite's approximation).
- **A smooth test**, with replicates only. Under linkage Pearson's statistic sums the noise of many cells, which hides a
  broad, shallow misfit. A richer history changes the spectrum smoothly, so this test looks only at low-order
  polynomials in the allele frequencies, as Neyman's smooth test does. It weighs them by the replicates' covariance,
  which makes it Hotelling's T². Without replicates it cannot be made: linkage adds most noise in just its directions,
  and nothing tells how much.

The two p-values are combined by Šidák's correction.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..likelihood._observation import Suspect, pools_nothing
from ..likelihood._poisson import SMALLEST_MEAN, chi_square_tail
from ..likelihood._problem import Problem, Sites
from ._curvature import Curvature
from ._noise import Noise

# A fit is called poor below the first p-value, and gets a warning below the second.
POOR, VERY_POOR = 0.05, 1e-3
# A fault of the counts is blamed if allowing for it leaves a fit with this p, or only this share of the excess.
_MENDED, _SHARE_LEFT = 0.01, 0.2
# The share of the false alarms that the smooth test may spend. Pearson's is left for faults of single entries.
_SMOOTH_SHARE = 0.75
# The scatter of an entry is shrunk towards that of the whole spectrum, as if it had so many more sites.
_SHRINKAGE_SITES = 3.0

# The polynomials' degree rises until so many directions are left that the fit has not absorbed.
_FEWEST_DIRECTIONS, _HIGHEST_DEGREE = 5, 10
# A direction counts as absorbed if the fit leaves less than this share of its variance.
_ABSORBED = 0.04
# No direction's variance is taken as under this share of that of Poisson counts. Projection alone does not go so low.
_LEAST_VARIANCE = 0.25
# A singular value under this share of the largest is only rounding, such as that of counts written to a file.
_ROUNDING = 1e-6
# Replicates do not show the number of their blocks unless those are few. Then they are taken to have this many.
_USUAL_BLOCKS = 100
# Replicates that span this share of the cells may lack the rest for other reasons: folding makes some entries equal.
_FULL_ENOUGH = 0.7


@dataclass(frozen=True)
class Goodness:
    """The test of how well a model fits one spectrum.

    Attributes:
        statistic: Pearson's.
        expected: its mean if the model is right.
        p_value: the chance of so poor a fit. With bootstraps, it is that of Pearson's test and a smooth test together.

    Returns:
        Plain data: one entry of the `goodness` of a result.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import fit
        >>> test = fit(Spectrum([0, 600, 300, 200, 0]), "constant").goodness["neutral"]
        >>> round(test.statistic), round(test.expected), round(test.p_value, 3)
        (0, 2, 1.0)
    """

    statistic: float
    expected: float
    p_value: float


class _PooledClass(NamedTuple):
    """One class of sites with its fitted `means`, and where it lies among the entries and the cells of all classes."""

    sites: Sites
    means: np.ndarray
    entries: slice
    cells: slice


class Residuals:
    """The residuals of a best fit by cell, with the covariance that they have if the model is right."""

    def __init__(self, problem: Problem, curvature: Curvature, replicates: np.ndarray | None) -> None:
        self._problem = problem
        self._curvature = curvature
        means = curvature.linear.means
        self._classes, self._order, self._cell_starts = pooled_into_cells(problem, means)
        cell_means = np.add.reduceat(means[self._order], self._cell_starts)
        self._poisson_deviations = np.sqrt(np.maximum(cell_means, SMALLEST_MEAN))
        self._residuals = self._standardised(problem.counts - means)

        self._slopes = self._standardised(curvature.linear.jacobian.T)
        self._noise = None
        if replicates is not None:
            self._noise = Noise.of_replicates(replicates)
            self._deviations = self._standardised(self._noise.deviations)
            self._freedom = freedom_of(self._deviations)
            self._directions = {name: self._smooth_directions(name) for name in self._classes}

    def _unfitted(self, changes: np.ndarray) -> np.ndarray:
        """What the fit leaves of each row of changes to the cells: their product with the identity less the hat matrix.

        That matrix is symmetric. It is never formed, since hundreds of spectra have too many cells.
        """
        return changes - changes @ self._slopes.T @ self._curvature.fisher_covariance @ self._slopes

    def tests(self) -> dict[str, Goodness]:
        """The goodness of fit of each class that has more cells than the fit can match."""
        tests = {}
        for name in self._classes:
            test = self._test(name)
            if test:
                tests[name] = test
        return tests

    def suspect(self, name: str) -> Suspect | None:
        """The fault of the counts that would best account for one class's poor fit, if any would.

        Each fault is a direction among the residuals. That is projected out, and the fit is tested again.
        """
        before = self._test(name)
        if not before:
            return None
        pooled = self._classes[name]
        best, least_ratio = None, math.inf
        for suspect in pooled.sites.forward.observation.suspects(pooled.means):
            direction = self._unfitted(self._standardised_in(name, suspect.change))
            squared_length = direction @ direction
            is_absorbed = squared_length <= 1e-9
            if is_absorbed or direction @ self._residuals <= 0:
                continue
            after = self._test(name, without=direction / np.sqrt(squared_length))
            if after and _is_mended(before, after) and after.statistic / after.expected < least_ratio:
                best, least_ratio = suspect, after.statistic / after.expected
        return best

    def scatter(self) -> list[np.ndarray] | None:
        """With replicates: for each class, the standard deviation of each residual over that of a Poisson count.

        In a large sample, it is that of the entries that are drawn as one point.
        """
        if self._noise is None:
            return None
        deviations = self._noise.deviations
        fitted = self._curvature.influence(self._problem, deviations) @ self._curvature.linear.jacobian.T
        unfitted = deviations - fitted
        by_class = []
        for pooled in self._classes.values():
            order, starts = pooled.sites.forward.observation.points(pooled.means, pooled.sites.used)
            in_order = unfitted[:, pooled.entries][:, order]
            variances = (np.add.reduceat(in_order, starts, axis=1) ** 2).sum(axis=0)
            means = np.add.reduceat(pooled.means[order], starts)
            # Replicates tell nothing of an entry that is empty in the data, so one with few sites leans on the rest.
            borrowed = _SHRINKAGE_SITES * variances.sum() / means.sum()
            ratios = np.sqrt((variances + borrowed) / (means + _SHRINKAGE_SITES))
            scatter = np.zeros(len(pooled.means))
            scatter[order] = np.repeat(ratios, np.diff(starts, append=len(order)))
            by_class.append(scatter)
        return by_class

    def _test(self, name: str, without: np.ndarray | None = None) -> Goodness | None:
        """Pearson's test of one class and, with replicates, the smooth test too. `without` is projected out first."""
        cells = self._classes[name].cells
        # Each row takes all the residuals to that of one of the class's cells.
        rows = np.eye(cells.stop - cells.start, len(self._residuals), cells.start)
        if without is not None:
            rows -= np.outer(without[cells], without)
        of_the_noise = self._unfitted(rows)
        # The covariance of the class's residuals is this times its transpose.
        covariance_root = of_the_noise if self._noise is None else of_the_noise @ self._deviations.T

        pearson = self._pearson(rows @ self._residuals, covariance_root)
        if pearson is None or self._noise is None:
            return pearson
        # A parameter at its bound leaves residuals in a direction from which the noise has been taken out.
        free_residuals = of_the_noise @ self._residuals
        directions = self._directions[name].T
        smooth = _hotelling_p_value(directions @ free_residuals, directions @ covariance_root, self._freedom)
        if smooth is None:
            return pearson
        p_value = min(_sidak(smooth, _SMOOTH_SHARE), _sidak(pearson.p_value, 1 - _SMOOTH_SHARE))
        return replace(pearson, p_value=p_value)

    def _pearson(self, residuals: np.ndarray, covariance_root: np.ndarray) -> Goodness | None:
        """Satterthwaite's approximation. With the covariance C, the statistic has mean tr C and variance 2 tr C²."""
        covariance = covariance_root @ covariance_root.T
        statistic = float(residuals @ residuals)
        mean = float(covariance.trace())
        half_variance = float((covariance**2).sum())
        if self._noise is not None:
            # A covariance from few replicates has too large a square. The least that it can be is that of equal cells.
            bias = mean**2 / (len(self._noise.deviations) - 1)
            half_variance = max(half_variance - bias, mean**2 / len(residuals))
        has_freedom_left = mean > 1e-3
        if not has_freedom_left:
            return None
        freedom = mean**2 / half_variance
        return Goodness(statistic, expected=mean, p_value=chi_square_tail(statistic * mean / half_variance, freedom))

    def _smooth_directions(self, name: str) -> np.ndarray:
        """Smooth changes to one class's spectrum, as columns over its cells, with the least absorbed by the fit first.

        Along them the residuals of Poisson counts would be independent, with a variance of about 1.
        """
        pooled = self._classes[name]
        means = pooled.means * pooled.sites.used
        ranks = _frequency_ranks(pooled.sites.forward.observation.shape, means)
        slopes = self._slopes[:, pooled.cells]
        unfitted = np.eye(slopes.shape[1]) - slopes.T @ self._curvature.fisher_covariance @ slopes
        for degree in range(1, _HIGHEST_DEGREE + 1):
            changes = self._standardised_in(name, _polynomials(ranks, degree) * means)[:, pooled.cells]
            vectors, singular_values, _ = np.linalg.svd(changes.T, full_matrices=False)
            basis = vectors[:, singular_values > _ROUNDING * singular_values[0]]
            shares_left, rotation = np.linalg.eigh(basis.T @ unfitted @ basis)
            is_left = shares_left > _ABSORBED
            if is_left.sum() >= _FEWEST_DIRECTIONS:
                break
        directions = basis @ rotation[:, is_left] / np.sqrt(shares_left[is_left])
        return directions[:, ::-1]

    def _standardised(self, entries: np.ndarray) -> np.ndarray:
        """The sum over each cell, in Poisson standard deviations, along the last axis."""
        return np.add.reduceat(entries[..., self._order], self._cell_starts, axis=-1) / self._poisson_deviations

    def _standardised_in(self, name: str, changes: np.ndarray) -> np.ndarray:
        """As `_standardised`, for changes to the entries of one class alone."""
        entries = np.zeros((*changes.shape[:-1], len(self._problem.counts)))
        entries[..., self._classes[name].entries] = changes
        return self._standardised(entries)


def pooled_into_cells(problem: Problem, means: np.ndarray) -> tuple[dict[str, _PooledClass], np.ndarray, np.ndarray]:
    """The classes by name, the entries in use with neighbours together, and where among those each cell starts."""
    classes = {}
    order: list[int] = []
    starts: list[int] = []
    first_entry = 0
    for sites, class_means in zip(problem.classes, problem.by_class(means), strict=True):
        class_order, class_starts = sites.forward.observation.cells(class_means, sites.used)
        classes[sites.forward.name] = _PooledClass(
            sites,
            class_means,
            entries=slice(first_entry, first_entry + len(class_means)),
            cells=slice(len(starts), len(starts) + len(class_starts)),
        )
        starts += [len(order) + start for start in class_starts]
        order += (first_entry + class_order).tolist()
        first_entry += len(class_means)
    return classes, np.array(order), np.array(starts)


def _sidak(p_value: float, share: float) -> float:
    """Šidák's correction, 1 − (1 − p)^(1 / share), for a test that may spend only that share of the false alarms."""
    if p_value >= 1:
        return 1.0
    return -math.expm1(math.log1p(-p_value) / share)


def _is_mended(before: Goodness, after: Goodness) -> bool:
    """Whether the fit is good once a fault is allowed for, or has lost most of a large excess."""
    excess_before = before.statistic - before.expected
    excess_after = after.statistic - after.expected
    # Where the smooth test alone finds the fit poor, Pearson's statistic may have little excess to lose.
    has_lost_most = excess_before > before.expected and excess_after < _SHARE_LEFT * excess_before
    return after.p_value > _MENDED or has_lost_most


# The smooth test.


def _frequency_ranks(shape: tuple[int, ...], means: np.ndarray) -> list[np.ndarray]:
    """For each population, where each entry's frequency ranks among those of all the sites, from −1 to 1.

    Polynomials in the ranks rest on many sites. Those in the frequencies would rest on the few common alleles.
    """
    ranks = []
    for copies in np.indices(shape).reshape(len(shape), -1):
        sites = np.bincount(copies, means)
        midranks = (np.cumsum(sites) - sites / 2) / sites.sum()
        ranks.append(2 * midranks[copies] - 1)
    return ranks


def _polynomials(ranks: list[np.ndarray], degree: int) -> np.ndarray:
    """A row for each product of Legendre polynomials, one in each population's rank, of at most this degree in all."""
    by_population = [legendre.legvander(rank, degree).T for rank in ranks]
    products = []
    for degrees in itertools.product(range(degree + 1), repeat=len(ranks)):
        if sum(degrees) <= degree:
            factors = [polynomials[k] for polynomials, k in zip(by_population, degrees, strict=True)]
            products.append(np.prod(factors, axis=0))
    return np.array(products)


def freedom_of(deviations: np.ndarray) -> float:
    """The degrees of freedom of a covariance from replicates, given as rows of their cells' deviations from the mean.

    It is an estimate twice over: from the replicates, and from the blocks that they were drawn from. Replicates of b
    blocks span only b − 1 dimensions, which tells b where there are more replicates and more cells than that.
    """
    from_replicates = len(deviations) - 1
    from_blocks = _USUAL_BLOCKS - 1
    rank = int(np.linalg.matrix_rank(deviations, rtol=_ROUNDING))
    varying_cells = deviations.any(axis=0).sum()
    if 0 < rank < min(from_replicates, _FULL_ENOUGH * varying_cells):
        from_blocks = rank
    return 1 / (1 / from_replicates + 1 / from_blocks)


def _hotelling_p_value(scores: np.ndarray, covariance_root: np.ndarray, freedom: float) -> float | None:
    """The chance of scores so far from 0, if their covariance is estimated as `covariance_root` times its transpose.

    For p scores and f degrees of freedom, T² (f − p + 1) / (p f) has the F distribution with p and f − p + 1. Only as
    many of the first scores are used as the estimate can bear. With none, there is no test.
    """
    # SciPy is slow to load.
    from scipy.special import fdtrc

    count = min(len(scores), int(freedom / 2))
    if not count:
        return None
    root = covariance_root[:count]
    variances, axes = np.linalg.eigh(root @ root.T)
    t_squared = ((scores[:count] @ axes) ** 2 / np.maximum(variances, _LEAST_VARIANCE)).sum()
    denominator_freedom = freedom - count + 1
    f_statistic = t_squared * denominator_freedom / (count * freedom)
    return float(fdtrc(count, denominator_freedom, f_statistic))


# For a batch's short cut, whose fits have one class of unlinked sites.


def is_surely_not_poor(means: np.ndarray, counts: np.ndarray, used: np.ndarray, parameters: int) -> np.ndarray:
    """For many fits, a row each: whether `is_very_poor` need not be asked."""
    freedom = used.sum(axis=1) - parameters
    statistics = ((used * (counts - means)) ** 2 / np.maximum(means, SMALLEST_MEAN)).sum(axis=1)
    # With no entries to pool, the statistic is a plain chi-square, which is never so rare within three deviations.
    return pools_nothing(means, used) & (statistics < freedom + 3 * np.sqrt(2 * freedom))


def is_very_poor(problem: Problem, curvature: Curvature) -> bool:
    """Whether a fit without replicates is poor enough for a warning."""
    tests = Residuals(problem, curvature, replicates=None).tests()
    return any(test.p_value < VERY_POOR for test in tests.values())
