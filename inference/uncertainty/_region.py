"""The points that are known to fit about as well as the best. A quantity's interval is its range over them."""

import numpy as np

from ..likelihood._problem import Problem
from ..runtime._work import Work
from ..search._descent import descend, linearised
from ..search._effort import effort_for
from ..search._queue import Ends
from ._curvature import Curvature
from ._noise import Changes, Noise
from ._quantities import PARAMETERS, Quantities

# For the lower ends and the upper, which have a row each.
SIGNS = np.array([[-1], [1]])
# A profile ends within this share of the loss that it seeks.
PRECISION = 1e-3
# In coordinates. It leaves about nine digits of a slope, and needs no program but that of the values.
_DIFFERENCE = 1e-5
# A tie gives way by at most about the inverse of this, in standard errors.
_STIFFNESS = 1e3
# In e-folds. A parameter with a larger error than this is idle: the curvature hardly sees it.
_IDLE_ERROR = 3.0


class Region:
    """Point 0 is the optimum, and each point has its loss: how far its log-likelihood lies below that one's.

    `is_limit` marks the lower and the upper bounds that only stand for 0 or infinity. `noise` is None where the counts
    are taken as Poisson, and as nothing more.
    """

    def __init__(
        self,
        problem: Problem,
        curvature: Curvature,
        misfit: float,
        quantities: Quantities,
        is_limit: np.ndarray,
        noise: Noise | None,
    ) -> None:
        self.problem, self.curvature, self.quantities, self.is_limit = problem, curvature, quantities, is_limit
        self.points, self.losses = curvature.point[None], np.zeros(1)
        self.least_misfit, self._values = misfit, quantities.values[None]
        self.noise = noise
        # The numbers of the points that are other peaks, which the data cannot tell from this one.
        self.rivals: list[int] = []
        self.effort = effort_for(problem)
        self._slopes: dict[int, np.ndarray] = {}
        self.columns = [
            k for k, key in enumerate(quantities.all) if key.table == PARAMETERS and key.name in problem.names
        ]

    def around(self, curvature: Curvature, misfit: float) -> "Region":
        """The region of another optimum of the same problem."""
        other = Region(self.problem, curvature, misfit, self.quantities, self.is_limit, self.noise)
        other._values = self.measure(curvature.point[None])
        return other

    def add(self, points: np.ndarray, misfits: np.ndarray) -> int:
        """Gives the number of the first."""
        self.points = np.concatenate([self.points, points])
        self.losses = np.concatenate([self.losses, misfits - self.least_misfit])
        return len(self.points) - len(points)

    @property
    def values(self) -> np.ndarray:
        """Every quantity at every point."""
        if len(self._values) < len(self.points):
            self._values = np.concatenate([self._values, self.measure(self.points[len(self._values) :])])
        return self._values

    def measure(self, points: np.ndarray) -> np.ndarray:
        values = self.problem.space.values(points)
        return (
            values
            if self.quantities.are_parameters
            else self.quantities(dict(zip(self.problem.names, values.T, strict=True)))
        )

    def slopes(self, number: int) -> np.ndarray:
        """A row for each quantity, at one point."""
        if number not in self._slopes:
            space, point = self.problem.space, self.points[number]
            exact = np.diag(space.slopes(space.values(point)))
            if self.quantities.are_parameters:
                return exact
            above, below = (space.within(point + sign * _DIFFERENCE * np.eye(len(point))) for sign in (1, -1))
            with np.errstate(all="ignore"):
                slopes = np.subtract(*np.split(self.measure(np.concatenate([above, below])), 2)).T / np.diag(
                    above - below
                )
            slopes[self.columns] = exact
            self._slopes[number] = np.nan_to_num(slopes, posinf=0, neginf=0)
        return self._slopes[number]

    def extremes(self, drops: np.ndarray) -> np.ndarray:
        """The numbers of the points at which each quantity is least and greatest, of those within its own drop.

        `drops` has a row for the lower ends and one for the upper, as the answer has.
        """
        is_inside = (self.losses[:, None, None] <= drops * (1 + PRECISION)) & ~np.isnan(self.values)[:, None]
        return np.where(is_inside, SIGNS * self.values[:, None], -np.inf).argmax(axis=0)

    def is_at_a_limit(self, number: int) -> np.ndarray:
        """Which of the bounds that stand for 0 or infinity that point is on: a row for the lower, one for the upper."""
        space, point = self.problem.space, self.points[number]
        return self.is_limit & np.array([point <= space.lower, point >= space.upper])

    @property
    def is_idle(self) -> np.ndarray:
        """For each parameter, whether the curvature at the optimum hardly sees it."""
        return self.curvature.profiled.diagonal() > _IDLE_ERROR**2

    def factors(self, directions: np.ndarray) -> np.ndarray:
        """For each row, the factor by which the noise multiplies the loss that ends its interval, by the curvature.

        The Godambe ratio alone fails beside an idle parameter, whose error is a stand-in that no noise multiplies. So
        the factor is also found from how the means change along the profile: with the idle parameters free, and with
        them held, as a bound may hold them and as a model without them would. The largest counts.
        """
        curvature = self.curvature
        factors = curvature.inflation(directions)
        is_idle = self.is_idle
        if self.noise is None or not is_idle.any():
            return factors
        free = curvature.profiled
        held = free - free[:, is_idle] @ np.linalg.pinv(free[np.ix_(is_idle, is_idle)]) @ free[is_idle]
        # Only rounding is left in these, and it has no direction.
        held[is_idle], held[:, is_idle] = 0.0, 0.0
        for covariance in (free, held):
            changes = Changes.along(self.problem.used, curvature.linear, directions @ covariance)
            factors = np.maximum(factors, self._factors_of(changes))
        return factors

    def factors_at(self, numbers: list[int]) -> Work[np.ndarray]:
        """The same factor for the whole way from the optimum to each of those points, however it bends."""
        if self.noise is None:
            return np.ones(len(numbers))
        there = yield from linearised(self.problem, self.points[numbers])
        return self._factors_of(Changes.between(self.problem.used, self.curvature.linear, there))

    def _factors_of(self, changes: Changes) -> np.ndarray:
        assert self.noise
        means = self.problem.used * self.curvature.linear.means
        return self.noise.factors(changes, means, self.curvature.total_weight)

    def deviations(self, directions: np.ndarray) -> np.ndarray:
        """How far each row's coordinate can go for a loss of one half, by the curvature."""
        return np.sqrt(np.abs(((directions @ self.curvature.profiled) * directions).sum(axis=-1)))

    def stiffness(self, directions: np.ndarray) -> np.ndarray:
        return stiffness_of(self.curvature.information, directions)

    def descend(self, starts: np.ndarray, **task: object) -> Work[Ends]:
        return descend(self.problem, starts, total_weight=self.curvature.total_weight, **task)  # type: ignore[arg-type]

    def descend_on(self, starts: np.ndarray, directions: np.ndarray, targets: np.ndarray, **task: object) -> Work[Ends]:
        """Each on the plane where its direction's coordinate has its target."""
        roots = np.sqrt(self.stiffness(directions))
        return self.descend(starts, tie=directions * roots[:, None], target=targets * roots, **task)


def stiffness_of(information: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Of a tie. Far above the curvature even with all else held, since a bound may keep the rest from following."""
    return _STIFFNESS * np.maximum(((directions @ information) * directions).sum(axis=-1), 100.0)


def unit(slopes: np.ndarray) -> np.ndarray:
    """Each row's direction, or 0."""
    largest = np.abs(slopes).max(axis=-1, keepdims=True)
    scaled = slopes / np.where(largest > 0, largest, 1.0)
    return scaled / np.maximum(np.sqrt((scaled**2).sum(axis=-1, keepdims=True)), 1.0)
