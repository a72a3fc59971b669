"""Whether a model fits: Pearson's test, and what the residuals say is wrong."""

from dataclasses import dataclass

import numpy as np

from ..likelihood._observation import Suspect, pools_nothing
from ..likelihood._poisson import SMALLEST_MEAN
from ..likelihood._probabilities import chi_square_tail
from ..likelihood._problem import Problem
from ._curvature import Curvature

# A fit is called poor below the first, and gets a warning below the second.
POOR, VERY_POOR = 0.05, 1e-3
# A fault of the counts is blamed if allowing for it leaves a fit with this p, or only this share of the excess.
_MENDED, _SHARE_LEFT = 0.01, 0.2
_LEANING_SITES = 3.0


@dataclass(frozen=True)
class Goodness:
    """Pearson's statistic for one spectrum, its mean if the model is right, and the chance of one as large."""

    statistic: float
    expected: float
    p_value: float


class Residuals:
    """Those of the best fit, in cells of enough sites, with the covariance that they have if the model is right.

    That is the part of the noise that fitting leaves. With replicates it allows for linkage and for projection.
    """

    def __init__(self, problem: Problem, curvature: Curvature, replicates: np.ndarray | None) -> None:
        self._problem, self._curvature, self._replicates = problem, curvature, replicates
        means, orders, starts, first = curvature.linear.means, list[np.ndarray](), list[int](), 0
        self._cells: dict[str, slice] = {}
        for sites, own in zip(problem.classes, problem.by_class(means), strict=True):
            order, firsts = sites.forward.observation.cells(own, sites.used)
            self._cells[sites.forward.name] = slice(len(starts), len(starts) + len(firsts))
            starts += np.add(firsts, sum(map(len, orders))).tolist() if orders else firsts
            orders.append(first + order)
            first += len(own)
        self._order, self._starts, self._roots = np.concatenate(orders), np.array(starts), 1.0
        self._roots = np.sqrt(np.maximum(self._pooled(means), SMALLEST_MEAN))
        self._residuals, slopes = self._pooled(problem.counts - means), self._pooled(curvature.linear.jacobian.T)
        self._left = np.eye(len(starts)) - slopes.T @ curvature.inverse @ slopes
        # The covariance is this times its transpose.
        self._noise = self._left if replicates is None else self._left @ self._pooled(_deviations(replicates)).T

    def _pooled(self, entries: np.ndarray) -> np.ndarray:
        return np.add.reduceat(entries[..., self._order], self._starts, axis=-1) / self._roots

    def tests(self) -> dict[str, Goodness]:
        found = {name: self._test(self._residuals[own], self._noise[own]) for name, own in self._cells.items()}
        return {name: test for name, test in found.items() if test}

    def _test(self, residuals: np.ndarray, noise: np.ndarray) -> Goodness | None:
        """The statistic is a weighted sum of chi-squares, taken as a scaled one with the same mean and variance."""
        covariance = noise @ noise.T
        statistic, mean, square = float(residuals @ residuals), float(covariance.trace()), float((covariance**2).sum())
        if self._replicates is not None:
            # A covariance from few replicates has too large a square.
            square = max(square - mean**2 / (len(self._replicates) - 1), mean**2 / len(residuals))
        if not mean > 1e-3:
            return None
        return Goodness(statistic, mean, chi_square_tail(statistic * mean / square, mean**2 / square))

    def suspect(self, name: str) -> Suspect | None:
        """The fault of the counts that would account for one class's poor fit, if any would."""
        problem, own, found = self._problem, self._cells[name], []
        before = self._test(self._residuals[own], self._noise[own])
        k = [sites.forward.name for sites in problem.classes].index(name)
        for suspect in problem.classes[k].forward.observation.suspects(
            problem.by_class(self._curvature.linear.means)[k]
        ):
            change = np.zeros(len(problem.counts))
            problem.by_class(change)[k][:] = suspect.change
            direction = self._left @ self._pooled(change)
            if before and direction @ self._residuals > 0 and (length := direction @ direction) > 1e-9:
                rest = (np.eye(len(direction)) - np.outer(direction, direction) / length)[own]
                after = self._test(rest @ self._residuals, rest @ self._noise)
                if after and (
                    after.p_value > _MENDED
                    or after.statistic - after.expected < _SHARE_LEFT * (before.statistic - before.expected)
                ):
                    found.append((after.statistic / after.expected, suspect))
        return min(found, key=lambda pair: pair[0])[1] if found else None

    def scatter(self) -> list[np.ndarray] | None:
        """With replicates: for each class, the standard deviation of each residual over that of a Poisson count.

        In a large sample, it is that of the entries that are drawn as one point.
        """
        if self._replicates is None:
            return None
        problem, linear, deviations = self._problem, self._curvature.linear, _deviations(self._replicates)
        left = deviations - self._curvature.influence(problem, deviations) @ linear.jacobian.T
        found = []
        for sites, means, own in zip(problem.classes, *map(problem.by_class, (linear.means, left)), strict=True):
            order, starts = sites.forward.observation.points(means, sites.used)
            variances = (np.add.reduceat(own[:, order], starts, axis=1) ** 2).sum(axis=0)
            pooled = np.add.reduceat(means[order], starts)
            # Replicates tell nothing of an entry that is empty in the data, so one with few sites leans on the rest.
            ratios = np.sqrt((variances + _LEANING_SITES * variances.sum() / pooled.sum()) / (pooled + _LEANING_SITES))
            found.append(np.zeros(len(means)))
            found[-1][order] = np.repeat(ratios, np.diff(starts, append=len(order)))
        return found


def is_surely_not_poor(means: np.ndarray, counts: np.ndarray, used: np.ndarray, parameters: int) -> np.ndarray:
    """Of many fits, a row each: whether `is_very_poor` need not be asked."""
    freedom = used.sum(axis=1) - parameters
    statistics = ((used * (counts - means)) ** 2 / np.maximum(means, SMALLEST_MEAN)).sum(axis=1)
    # With no entries to pool, the statistic is a plain chi-square, which is never so rare within three deviations.
    return pools_nothing(means, used) & (statistics < freedom + 3 * np.sqrt(2 * freedom))


def is_very_poor(problem: Problem, curvature: Curvature) -> bool:
    """For one class of unlinked sites."""
    return any(test.p_value < VERY_POOR for test in Residuals(problem, curvature, None).tests().values())


def _deviations(replicates: np.ndarray) -> np.ndarray:
    return (replicates - replicates.mean(axis=0)) / np.sqrt(len(replicates) - 1)
