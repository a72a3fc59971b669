"""The points that are known to fit about as well as the best. A quantity's interval is its range over them."""

import numpy as np

from ..likelihood._problem import Problem
from ..runtime._work import Work
from ..search._descent import descend
from ..search._effort import effort_for
from ..search._queue import Ends
from ._curvature import Curvature
from ._quantities import PARAMETERS, Quantities

# A profile ends within this share of the loss that it seeks.
PRECISION = 1e-3
# In coordinates. It leaves about nine digits of a slope, and needs no program but that of the values.
_DIFFERENCE = 1e-5
# A tie gives way by at most about the inverse of this, in standard errors.
_STIFFNESS = 1e3


class Region:
    """Point 0 is the optimum, and each point has its loss: how far its log-likelihood lies below that one's.

    `is_limit` marks the lower and the upper bounds that only stand for 0 or infinity.
    """

    def __init__(
        self, problem: Problem, curvature: Curvature, misfit: float, quantities: Quantities, is_limit: np.ndarray
    ) -> None:
        self.problem, self.curvature, self.quantities, self.is_limit = problem, curvature, quantities, is_limit
        self.points, self.losses = curvature.point[None], np.zeros(1)
        self.least_misfit, self._values = misfit, quantities.values[None]
        self.effort = effort_for(problem)
        self._slopes: dict[int, np.ndarray] = {}
        self.columns = [
            k for k, key in enumerate(quantities.all) if key.table == PARAMETERS and key.name in problem.names
        ]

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
        """The numbers of the points at which each quantity is least and greatest, of those within its own drop."""
        is_inside = (self.losses[:, None] <= drops * (1 + PRECISION)) & ~np.isnan(self.values)
        return np.array([np.where(is_inside, sign * self.values, -np.inf).argmax(axis=0) for sign in (-1, 1)])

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
