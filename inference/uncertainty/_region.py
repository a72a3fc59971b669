"""The points around an optimum that have been visited, each with its loss and the value of every quantity.

A likelihood confidence region holds the points whose loss is within a cutoff, and a quantity's profile interval is its
range over that region. Every check and profile adds the points that it reaches here, so that what is found for one
quantity serves all the others.

A point is known by its *index*, and a quantity by its *column*. Arrays that tell the two sides of something apart, such
as the ends of intervals or the bounds, have a row for the lower and a row for the upper.
"""

from typing import Any

import numpy as np

from ..likelihood._problem import Problem
from ..runtime._work import Work
from ..search._descent import descend, descend_each, linearised
from ..search._effort import effort_for
from ..search._queue import Ends
from ..search._resolution import Chart
from ._curvature import Curvature, quadratic_form, standard_errors
from ._noise import FitChanges, Noise
from ._quantities import PARAMETERS, Quantities

# The index of the optimum among the points.
OPTIMUM = 0
# The rows of the two sides, and the outward sign of each.
LOWER, UPPER = 0, 1
SIGNS = np.array([[-1], [1]])
# A loss counts as within a cutoff if it passes it by no more than this share.
CUTOFF_TOLERANCE = 1e-3
# In coordinates, for the slopes of the quantities. It leaves about nine digits, and needs no program to be compiled.
DIFFERENCE_STEP = 1e-5

# A descent is held on a plane by a quadratic penalty that is this many times as curved as the log-likelihood is, or
# as this least information. So it gives way by at most about a thousandth of a standard error.
_STIFFNESS, _LEAST_INFORMATION = 1e3, 100.0
# In e-folds. A parameter with a larger standard error than this is idle: the curvature hardly sees it.
_IDLE_ERROR = 3.0
# As a share of the cutoff. A point with less loss stays within it, with any means that nearly agree.
_WELL_INSIDE = 0.8


class ConfidenceRegion:
    """The known points around one optimum.

    Attributes:
        points: a row of coordinates for each. The first is the optimum.
        losses: how far the log-likelihood of each lies below that of the optimum, with the weight of the total count
            that the curvature gives.
        least_misfit: the misfit of the optimum.
        is_artificial: by side and parameter, whether the bound only stands for 0 or infinity. The others are true
            bounds, at which an interval may end: any that the user has changed, and those such as a share of 0.
        noise: that of the counts, or None where they are taken as Poisson and as nothing more.
        parameter_columns: the column of each free parameter among the quantities.
        rivals: the indices of the points that are other peaks, which the data cannot tell from this one.
        cutoffs: by side and column, those at which the intervals ended, once they have been found.
        chart: if it began with the outline of an earlier attempt, those points and the means that hold near each.
    """

    def __init__(
        self,
        problem: Problem,
        curvature: Curvature,
        misfit: float,
        quantities: Quantities,
        is_artificial: np.ndarray,
        noise: Noise | None,
    ) -> None:
        self.problem = problem
        self.curvature = curvature
        self.least_misfit = misfit
        self.quantities = quantities
        self.is_artificial = is_artificial
        self.noise = noise
        self.effort = effort_for(problem)
        self.points = curvature.point[None]
        self.losses = np.zeros(1)
        self.rivals: list[int] = []
        self.cutoffs = np.zeros((2, len(quantities.all)))
        self.chart: Chart | None = None
        self.parameter_columns: list[int] = []
        for column, quantity in enumerate(quantities.all):
            if quantity.table == PARAMETERS and quantity.name in problem.names:
                self.parameter_columns.append(column)
        self._values = quantities.values[None]
        self._slopes: dict[int, np.ndarray] = {}

    def around(self, curvature: Curvature, misfit: float) -> "ConfidenceRegion":
        """The region of another optimum of the same problem."""
        region = ConfidenceRegion(self.problem, curvature, misfit, self.quantities, self.is_artificial, self.noise)
        region._values = self.measure(curvature.point[None])
        return region

    # The points, and the quantities at them.

    def add(self, points: np.ndarray, misfits: np.ndarray) -> int:
        """Record more points, and return the index of the first."""
        first = len(self.points)
        self.points = np.concatenate([self.points, points])
        self.losses = np.concatenate([self.losses, misfits - self.least_misfit])
        return first

    @property
    def values(self) -> np.ndarray:
        """Every quantity at every point, by index and column."""
        unmeasured = self.points[len(self._values) :]
        if len(unmeasured):
            self._values = np.concatenate([self._values, self.measure(unmeasured)])
        return self._values

    def measure(self, points: np.ndarray) -> np.ndarray:
        """Every quantity at each of `points`, which need not be among those recorded."""
        parameters = self.problem.space.values(points)
        if self.quantities.are_parameters:
            return parameters
        return self.quantities(dict(zip(self.problem.names, parameters.T, strict=True)))

    def slopes(self, index: int) -> np.ndarray:
        """The gradient of every quantity at one point, by column and coordinate."""
        if index not in self._slopes:
            self._slopes[index] = self._differentiate(self.points[index])
        return self._slopes[index]

    def _differentiate(self, point: np.ndarray) -> np.ndarray:
        """The slopes of the parameters are exact, and those of the other quantities are central differences."""
        space = self.problem.space
        parameter_slopes = np.diag(space.slopes(space.values(point)))
        if self.quantities.are_parameters:
            return parameter_slopes
        steps = DIFFERENCE_STEP * np.eye(len(point))
        above = space.within(point + steps)
        below = space.within(point - steps)
        with np.errstate(all="ignore"):
            values_above, values_below = np.split(self.measure(np.concatenate([above, below])), 2)
            slopes = (values_above - values_below).T / np.diag(above - below)
        slopes[self.parameter_columns] = parameter_slopes
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    def extremes(self, cutoffs: np.ndarray) -> np.ndarray:
        """The index of the point at which each quantity is least, and greatest, among those within its cutoff.

        Both `cutoffs` and the answer are by side and column.
        """
        is_inside = self.losses[:, None, None] <= cutoffs * (1 + CUTOFF_TOLERANCE)
        is_inside &= ~np.isnan(self.values)[:, None]
        outward = SIGNS * self.values[:, None]
        return np.where(is_inside, outward, -np.inf).argmax(axis=0)

    def outline(self) -> np.ndarray:
        """The optimum, the ends of the intervals, and points a little further in, where better means may end them."""
        indices = [self.extremes(share * self.cutoffs) for share in (1.0, _WELL_INSIDE)]
        return self.points[np.union1d(indices, OPTIMUM)]

    def begin_with(self, chart: Chart) -> Work[None]:
        """Add the points of the chart, and descend by its means from now on."""
        self.chart = chart
        evaluated = yield from self.descend(chart.points, lower=chart.points, upper=chart.points, most_steps=1)
        self.add(evaluated.points, evaluated.misfits)

    def bounds_reached(self, index: int) -> np.ndarray:
        """By side and parameter, whether a point lies on the bound."""
        space = self.problem.space
        point = self.points[index]
        return np.array([point <= space.lower, point >= space.upper])

    def artificial_bounds_reached(self, index: int) -> np.ndarray:
        """By side and parameter, whether a point lies on a bound that only stands for 0 or infinity."""
        return self.is_artificial & self.bounds_reached(index)

    # What the curvature and the noise say.

    def deviations(self, directions: np.ndarray) -> np.ndarray:
        """How far the profile in each direction goes for a loss of one half, if the log-likelihood is quadratic."""
        return standard_errors(self.curvature.profile_covariance, directions)

    @property
    def is_idle(self) -> np.ndarray:
        """For each parameter, whether the curvature at the optimum hardly sees it."""
        return self.curvature.profile_covariance.diagonal() > _IDLE_ERROR**2

    def inflation(self, directions: np.ndarray) -> np.ndarray:
        """For each row, the factor by which linkage multiplies the cutoff of a quantity that has that direction.

        It is the Godambe variance over that which the loss implies, and 1 for Poisson counts. That fails beside an idle
        parameter, whose error is a stand-in that no noise multiplies. There the factor is also found from how the means
        change along the profile: with the idle parameters free, and with them held, as a bound may hold them and as a
        model without them would. The largest counts.
        """
        factors = self.curvature.godambe_ratios(directions)
        is_idle = self.is_idle
        if self.noise is None or not is_idle.any():
            return factors
        with_idle_free = self.curvature.profile_covariance
        for covariance in (with_idle_free, _conditioned_on(is_idle, with_idle_free)):
            changes = FitChanges.along(self.problem.used, self.curvature.linear, directions @ covariance)
            factors = np.maximum(factors, self._inflation_of(changes))
        return factors

    def inflation_at(self, indices: list[int]) -> Work[np.ndarray]:
        """The same factor for the whole change from the optimum to each of those points, however the path bends."""
        if self.noise is None:
            return np.ones(len(indices))
        at_the_points = yield from linearised(self.problem, self.points[indices])
        return self._inflation_of(FitChanges.between(self.problem.used, self.curvature.linear, at_the_points))

    def _inflation_of(self, changes: FitChanges) -> np.ndarray:
        assert self.noise
        means = self.problem.used * self.curvature.linear.means
        return self.noise.inflation(changes, means, self.curvature.total_weight)

    # Fits with something held. Their `options` are those of `search`'s `descend`.

    def descend(self, starts: np.ndarray, **options: Any) -> Work[Ends]:
        """Minimise the loss from each start."""
        options["total_weight"] = self.curvature.total_weight
        if self.chart:
            return descend_each([self.chart.nearest(start) for start in starts], starts, **options)
        return descend(self.problem, starts, **options)

    def descend_on_planes(
        self, starts: np.ndarray, directions: np.ndarray, targets: np.ndarray, **options: Any
    ) -> Work[Ends]:
        """Minimise the loss from each start, on the plane where direction · point = target."""
        return self.descend(starts, **on_planes(self.curvature.information, directions, targets), **options)

    def descend_with_held(self, starts: np.ndarray, is_held: np.ndarray, **options: Any) -> Work[Ends]:
        """Minimise the loss from each start, with the coordinates that `is_held` marks staying where they are."""
        space = self.problem.space
        lower = np.where(is_held, starts, space.lower)
        upper = np.where(is_held, starts, space.upper)
        return self.descend(starts, lower=lower, upper=upper, **options)


def on_planes(information: np.ndarray, directions: np.ndarray, targets: np.ndarray) -> dict[str, Any]:
    """The options of a descent that add stiffness / 2 · (direction · point − target)² to what it minimises."""
    roots = np.sqrt(plane_stiffness(information, directions))
    return {"constraint": directions * roots[..., None], "target": targets * roots}


def plane_stiffness(information: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The curvature of the penalty that holds a descent on a plane, for each of the planes' normals."""
    # This is the curvature with all else held, and not the profile's, since a bound may keep the rest from following.
    return _STIFFNESS * np.maximum(quadratic_form(information, directions), _LEAST_INFORMATION)


def directions_of(slopes: np.ndarray) -> np.ndarray:
    """Each row scaled to a length of 1. A row of zeros stays as it is."""
    # Dividing by the largest entry first keeps the squares from overflowing.
    largest = np.abs(slopes).max(axis=-1, keepdims=True)
    scaled = slopes / np.where(largest > 0, largest, 1.0)
    lengths = np.sqrt((scaled**2).sum(axis=-1, keepdims=True))
    return scaled / np.maximum(lengths, 1.0)


def _conditioned_on(is_held: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The covariance that is left when some coordinates are held: the Schur complement, with zeros for those."""
    inverse_of_held = np.linalg.pinv(covariance[np.ix_(is_held, is_held)])
    conditioned = covariance - covariance[:, is_held] @ inverse_of_held @ covariance[is_held]
    # Only rounding is left in these, and it has no direction.
    conditioned[is_held] = 0.0
    conditioned[:, is_held] = 0.0
    return conditioned
