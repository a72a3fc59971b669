"""Whether a model fits: Pearson's test, with a smooth one if there are replicates, and what the residuals blame.

Without replicates there is no smooth test: linkage adds most noise in just its directions, and nothing tells how much.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..likelihood._observation import Suspect, pools_nothing
from ..likelihood._poisson import SMALLEST_MEAN
from ..likelihood._probabilities import chi_square_tail
from ..likelihood._problem import Problem, Sites
from ._curvature import Curvature
from ._smooth import freedom_of, hotelling_p_value, smooth_directions

# A fit is called poor below the first, and gets a warning below the second.
POOR, VERY_POOR = 0.05, 1e-3
# A fault of the counts is blamed if allowing for it leaves a fit with this p, or only this share of the excess.
_MENDED, _SHARE_LEFT = 0.01, 0.2
# The share of the false alarms that the smooth test may spend. Pearson's is left for faults of single entries.
_SMOOTH_SHARE = 0.75
_LEANING_SITES = 3.0


@dataclass(frozen=True)
class Goodness:
    """Pearson's statistic for one spectrum, its mean if the model is right, and the chance of so poor a fit.

    With bootstraps, that chance is of Pearson's test and of a smooth test together.
    """

    statistic: float
    expected: float
    p_value: float


class Residuals:
    """Those of the best fit, in cells of enough sites, with the covariance that they have if the model is right.

    That is the part of the noise that fitting leaves. With replicates it allows for linkage and for projection.
    """

    def __init__(self, problem: Problem, curvature: Curvature, replicates: np.ndarray | None) -> None:
        self._problem, self._curvature, self._replicates = problem, curvature, replicates
        means = curvature.linear.means
        self._order, self._starts, self._cells = _cells_of(problem, means)
        self._roots = np.sqrt(np.maximum(np.add.reduceat(means[self._order], self._starts), SMALLEST_MEAN))
        self._residuals = self._pooled(problem.counts - means)
        slopes = self._pooled(curvature.linear.jacobian.T)
        self._left = np.eye(len(self._starts)) - slopes.T @ curvature.inverse @ slopes
        # The covariance is this times its transpose.
        self._noise = self._left
        self._directions: dict[str, np.ndarray] = {}
        if replicates is not None:
            deviations = self._pooled(_deviations(replicates))
            self._noise = self._left @ deviations.T
            self._freedom = freedom_of(deviations)
            self._directions = {name: self._smooth_directions(name) for name in self._cells}

    def _pooled(self, entries: np.ndarray) -> np.ndarray:
        """The sum over each cell, in Poisson standard deviations."""
        return np.add.reduceat(entries[..., self._order], self._starts, axis=-1) / self._roots

    def _class(self, name: str) -> tuple[int, Sites, np.ndarray]:
        """A class's place among the others, its sites, and their fitted means."""
        k = list(self._cells).index(name)
        return k, self._problem.classes[k], self._problem.by_class(self._curvature.linear.means)[k]

    def _pooled_in(self, name: str, changes: np.ndarray) -> np.ndarray:
        """As `_pooled`, for changes to the entries of one class alone."""
        entries = np.zeros((*changes.shape[:-1], len(self._problem.counts)))
        self._problem.by_class(entries)[self._class(name)[0]][:] = changes
        return self._pooled(entries)

    def _smooth_directions(self, name: str) -> np.ndarray:
        (_, sites, means), cells = self._class(name), self._cells[name]

        def in_cells(changes: np.ndarray) -> np.ndarray:
            return self._pooled_in(name, changes)[:, cells]

        shape = sites.forward.observation.shape
        return smooth_directions(shape, means * sites.used, in_cells, self._left[cells, cells])

    def tests(self) -> dict[str, Goodness]:
        """For each class that has more cells than the fit can match."""
        found = {name: self._test(name, self._residuals, self._noise) for name in self._cells}
        return {name: test for name, test in found.items() if test}

    def _test(self, name: str, residuals: np.ndarray, noise: np.ndarray) -> Goodness | None:
        """Pearson's test of one class and, with replicates, the smooth test too."""
        cells = self._cells[name]
        pearson = self._pearson(residuals[cells], noise[cells])
        if pearson is None or name not in self._directions:
            return pearson
        # A parameter at its bound leaves residuals in a direction from which the noise has been taken out.
        directions, free_residuals = self._directions[name].T, (self._left @ residuals)[cells]
        smooth = hotelling_p_value(directions @ free_residuals, directions @ noise[cells], self._freedom)
        if smooth is None:
            return pearson
        p_value = min(_sidak(smooth, _SMOOTH_SHARE), _sidak(pearson.p_value, 1 - _SMOOTH_SHARE))
        return replace(pearson, p_value=p_value)

    def _pearson(self, residuals: np.ndarray, noise: np.ndarray) -> Goodness | None:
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
        if not (before := self._test(name, self._residuals, self._noise)):
            return None
        _, sites, means = self._class(name)
        found = []
        for suspect in sites.forward.observation.suspects(means):
            direction = self._left @ self._pooled_in(name, suspect.change)
            length = direction @ direction
            if direction @ self._residuals <= 0 or length <= 1e-9:
                continue
            rest = np.eye(len(direction)) - np.outer(direction, direction) / length
            after = self._test(name, rest @ self._residuals, rest @ self._noise)
            if after and _is_mended(before, after):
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


def _cells_of(problem: Problem, means: np.ndarray) -> tuple[np.ndarray, np.ndarray, dict[str, slice]]:
    """The entries in use with neighbours together, where among them each cell starts, and the cells of each class."""
    order: list[int] = []
    starts: list[int] = []
    cells, first_entry = {}, 0
    for sites, of_class in zip(problem.classes, problem.by_class(means), strict=True):
        entries, firsts = sites.forward.observation.cells(of_class, sites.used)
        cells[sites.forward.name] = slice(len(starts), len(starts) + len(firsts))
        starts += [len(order) + first for first in firsts]
        order += (first_entry + entries).tolist()
        first_entry += len(of_class)
    return np.array(order), np.array(starts), cells


def _sidak(p_value: float, share: float) -> float:
    """Šidák's correction, 1 − (1 − p)^(1 / share), for a test that may spend only that share of the false alarms."""
    return -math.expm1(math.log1p(-p_value) / share) if p_value < 1 else 1.0


def _is_mended(before: Goodness, after: Goodness) -> bool:
    """Whether the fit is good once a fault is allowed for, or has lost most of a large excess."""
    excess = before.statistic - before.expected
    # Where the smooth test alone finds the fit poor, Pearson's statistic may have little excess to lose.
    has_lost_most = excess > before.expected and after.statistic - after.expected < _SHARE_LEFT * excess
    return after.p_value > _MENDED or has_lost_most


def is_surely_not_poor(means: np.ndarray, counts: np.ndarray, used: np.ndarray, parameters: int) -> np.ndarray:
    """Of many fits without replicates, a row each: whether `is_very_poor` need not be asked."""
    freedom = used.sum(axis=1) - parameters
    statistics = ((used * (counts - means)) ** 2 / np.maximum(means, SMALLEST_MEAN)).sum(axis=1)
    # With no entries to pool, the statistic is a plain chi-square, which is never so rare within three deviations.
    return pools_nothing(means, used) & (statistics < freedom + 3 * np.sqrt(2 * freedom))


def is_very_poor(problem: Problem, curvature: Curvature) -> bool:
    """For one class of unlinked sites."""
    return any(test.p_value < VERY_POOR for test in Residuals(problem, curvature, None).tests().values())


def _deviations(replicates: np.ndarray) -> np.ndarray:
    return (replicates - replicates.mean(axis=0)) / np.sqrt(len(replicates) - 1)
