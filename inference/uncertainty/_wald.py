"""The interval that the curvature proposes, and its check against the likelihood.

If the log-likelihood is quadratic with the inverse information C, a quantity that grows in the direction d has the
deviation σ = √(dᵀ C d). Its profile reaches a loss of `cutoff` at

    optimum ± C d / σ · √(2 · cutoff),

and its values at those two points are the Wald interval. The check holds the quantity at each, on the plane through the
point that is normal to d, and fits all else again. The loss of a quadratic grows as the square of the distance, so
√(loss / cutoff) is the proposed distance over the true one. The end is confirmed if that is within 10% of 1.

One fit (`_intervals`) and a batch's short cut (`_plain`) both use this. For a batch, every array has one more axis in
front, by fit.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ..models._parameters import Space
from ..search._queue import Ends
from ._curvature import standard_errors
from ._region import on_planes

# A proposed end stands if the likelihood puts it within this share of the same distance from the estimate.
LEEWAY = 0.1
# In e-folds. An end that is further away is not worth checking, since a quadratic has long failed there.
_FARTHEST_CHECKED = 3.0
# A check stops when it foresees a gain of under this share of the cutoff, or after so many steps.
_CHECK_TOLERANCE, _CHECK_STEPS = 0.02, 30
# In deviations. A check that ends further than this from its plane was held back by a bound.
_MOST_SLACK = 0.01
# A plane stands for a quantity only while the quantity's direction keeps this cosine with the plane's normal.
_LEAST_COSINE = 0.95


class Verdict(NamedTuple):
    """For each end of a `Proposal`: whether the likelihood confirms it, and the best point with the quantity there."""

    is_confirmed: np.ndarray
    points: np.ndarray


class Proposal(NamedTuple):
    """The ends of the Wald intervals of several quantities. Each end has a row: first the lower ends, then the upper.

    Attributes:
        points: where the quadratic approximation puts the end.
        directions: the unit vector in which its quantity grows.
        deviations: σ in that direction.
        cutoffs: the loss that the end should have.
        is_checkable: whether both ends of its quantity lie within the bounds, and near enough to the optimum.
    """

    points: np.ndarray
    directions: np.ndarray
    deviations: np.ndarray
    cutoffs: np.ndarray
    is_checkable: np.ndarray

    def take(self, index: np.ndarray) -> Self:
        """Some of the ends of one fit, or some of the fits of a batch."""
        return type(self)(*(array[index] for array in self))

    @property
    def targets(self) -> np.ndarray:
        """The plane of each end is where direction · point = target."""
        return (self.points * self.directions).sum(axis=-1)

    def descent_options(self, information: np.ndarray) -> dict[str, Any]:
        """The options of the descents that check the ends. They start from `points`."""
        return {
            **on_planes(information, self.directions, self.targets),
            "tolerance": _CHECK_TOLERANCE * self.cutoffs,
            "most_steps": _CHECK_STEPS,
        }

    def judge(self, descents: Ends, least_misfit: Any) -> Verdict:
        """Confirm each end whose descent stayed on its plane, and lost what it should beside the optimum's misfit."""
        losses = descents.misfits - least_misfit
        distance_ratios = np.sqrt(np.maximum(losses, 0.0) / self.cutoffs)
        slack = self.targets - (descents.points * self.directions).sum(axis=-1)
        is_on_its_plane = np.abs(slack) <= _MOST_SLACK * self.deviations
        is_confirmed = is_on_its_plane & (np.abs(distance_ratios - 1) <= LEEWAY)
        # The penalty gives way a little, so a confirmed end is put back exactly on its plane.
        corrections = np.where(is_confirmed, slack, 0.0)[..., None] * self.directions
        return Verdict(is_confirmed, descents.points + corrections)


def propose(
    space: Space, optimum: np.ndarray, covariance: np.ndarray, directions: np.ndarray, cutoffs: Any
) -> Proposal:
    """The Wald intervals of the quantities that grow in the rows of `directions`, for one cutoff or for one each."""
    deviations = standard_errors(covariance, directions)
    cutoffs = np.broadcast_to(cutoffs, deviations.shape)
    # A quantity that does not move has no direction, and its ends lie at the optimum.
    lengths = np.sqrt(2 * cutoffs) / np.where(deviations > 0, deviations, 1.0)
    upward = directions @ covariance * lengths[..., None]
    moves = np.concatenate([-upward, upward], axis=-2)

    # An interval is symmetric in the logarithm of a parameter that has one, and else in the parameter itself.
    estimates = space.values(optimum)[..., None, :]
    by_factor = estimates * np.exp(np.minimum(moves, 50))  # The cap only prevents overflow.
    by_difference = estimates + space.slopes(estimates) * moves
    parameters = np.where(space.is_logarithmic, by_factor, by_difference)

    lowest, highest = space.bounds
    is_within_bounds = (parameters > lowest) & (parameters < highest)
    is_too_far = space.is_logarithmic & (moves > _FARTHEST_CHECKED)
    is_checkable = by_side((is_within_bounds & ~is_too_far).all(axis=-1)).all(axis=0)
    return Proposal(
        points=space.points(parameters),
        directions=np.concatenate([directions, directions], axis=-2),
        deviations=np.tile(deviations, 2),
        cutoffs=np.tile(cutoffs, 2),
        is_checkable=np.tile(is_checkable, 2),
    )


def by_side(per_end: np.ndarray) -> np.ndarray:
    """Split a last axis that runs over the ends of a `Proposal`, so that the first axis is by side."""
    return np.array(np.split(per_end, 2, axis=-1))


def has_turned(covariance: np.ndarray, at_the_optimum: np.ndarray, at_the_end: np.ndarray) -> np.ndarray:
    """For each row, whether a quantity's direction at an end is far from its direction at the optimum.

    Its level surface then bends away from the plane of the check, so the quantity may reach further than that shows.
    Angles are those of the coordinates in which the peak is round.
    """
    products = ((at_the_end @ covariance) * at_the_optimum).sum(axis=-1)
    lengths = standard_errors(covariance, at_the_optimum) * standard_errors(covariance, at_the_end)
    return products <= _LEAST_COSINE * lengths


def lie_outside(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Whether each value is clearly outside its interval, by more than the leeway of a check."""
    margin = LEEWAY * (high - low)
    return (values < low - margin) | (values > high + margin)


def are_left_out(values: np.ndarray, losses: np.ndarray, low: np.ndarray, high: np.ndarray, cutoffs: Any) -> np.ndarray:
    """For each point, whether it fits well enough to belong in some interval that it is clearly outside.

    `values` has a row for each point, with an entry for each interval.
    """
    fits_well_enough = losses[..., None] <= cutoffs
    return (lie_outside(values, low, high) & fits_well_enough).any(axis=-1)
