"""The intervals of the dates that are sums of durations, for the many fits of a batch at once.

Each date is checked as `find` would check it: the rest is fitted again at both ends of the curvature's interval.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..likelihood._request import Request
from ..search._descent import Stack
from ..search._optimise import Optima
from ._curvature import DROP_95, inverse_of
from ._intervals import CHECK_STEPS, CHECK_TOLERANCE, LEAST_COSINE, confirms, curvature_ends, lie_beyond
from ._quantities import has_only_parameters, summed_dates_at
from ._region import stiffness_of, unit
from ._rows import Estimate

# In coordinates, for the slopes of the dates.
_DIFFERENCE = 1e-5


class PlainDates(NamedTuple):
    """`hold` marks the fits whose dates all pass. The other arrays are by fit and date, and `ends` first by side."""

    names: list[str]
    hold: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    ends: np.ndarray

    def estimates(self, chosen: np.ndarray) -> dict[str, Estimate]:
        """A row for each date, whose numbers are arrays with an entry for each of the chosen fits."""
        rows = {}
        for k, name in enumerate(self.names):
            low, high = self.ends[:, chosen, k]
            rows[name] = Estimate(self.values[chosen, k], self.errors[chosen, k], (low, high))  # type: ignore[arg-type]
        return rows


def plain_dates(
    request: Request, stack: Stack, optima: Sequence[Optima], rows: np.ndarray, information: np.ndarray
) -> PlainDates:
    """Check the dates of the fits that `rows` numbers. `information` has a matrix for each of those."""
    if has_only_parameters(request):
        none = np.zeros((len(rows), 0))
        return PlainDates([], np.ones(len(rows), bool), none, none, np.array([none, none]))
    space, chosen = request.problem.space, [optima[k] for k in rows]
    points = np.array([fit.ends.points for fit in chosen])
    misfits = np.array([fit.ends.misfits for fit in chosen])
    centres, least = points[:, :1], misfits[:, :1]

    names, at_optima = _dates_at(request, chosen, points)
    slopes = _slopes_at(request, chosen, centres)
    directions, inverse = unit(slopes), inverse_of(information)
    errors = np.sqrt(np.abs((slopes @ inverse * slopes).sum(axis=2)))
    moves = errors > 0
    deviations = np.where(moves, np.sqrt(np.abs((directions @ inverse * directions).sum(axis=2))), 1.0)

    reach = directions @ inverse * (np.sqrt(2 * DROP_95) / deviations)[..., None]
    proposed, is_near = curvature_ends(space, space.values(centres), reach)
    starts = np.concatenate(space.points(proposed), axis=1)
    directions, deviations = np.tile(directions, (1, 2, 1)), np.tile(deviations, 2)
    targets, roots = (starts * directions).sum(axis=2), np.sqrt(stiffness_of(information, directions))
    stops: dict[str, Any] = {"tolerance": CHECK_TOLERANCE * DROP_95, "most_steps": CHECK_STEPS}
    fits = stack.descend(rows[:, None], starts, tie=directions * roots[..., None], target=targets * roots, **stops)
    slack = targets - (fits.points * directions).sum(axis=2)

    # Each date is read at the two points that were held for it.
    held = fits.points + slack[..., None] * directions
    _, at_ends = _dates_at(request, chosen, held)
    ends = np.array([half.diagonal(axis1=1, axis2=2) for half in np.split(at_ends, 2, axis=1)])
    low, high = ends[:, :, None]
    hold = is_near.all(axis=(0, 2)) & moves.all(axis=1)
    hold &= confirms(fits.misfits - least, DROP_95, slack, deviations).all(axis=1)
    hold &= ~lie_beyond(at_optima, misfits - least, low, high, DROP_95).any(axis=(1, 2))
    # As in `find`, a date that has turned on the way to an end may reach further than the check shows.
    for k in range(held.shape[1]):
        turned = unit(_slopes_at(request, chosen, held[:, [k]])[:, k % len(names)])
        moved = (turned[:, None] @ inverse)[:, 0]
        lengths = deviations[:, k] * np.sqrt(np.abs((moved * turned).sum(axis=1)))
        hold &= (moved * directions[:, k]).sum(axis=1) > LEAST_COSINE * lengths
    return PlainDates(names, hold, at_optima[:, 0], errors, ends)


def _slopes_at(request: Request, optima: Sequence[Optima], points: np.ndarray) -> np.ndarray:
    """Those of the dates, by fit, date and coordinate. `points` has one point for each fit."""
    steps = _DIFFERENCE * np.eye(points.shape[-1])
    above, below = (_dates_at(request, optima, points + sign * steps)[1] for sign in (1, -1))
    return (above - below).mT / (2 * _DIFFERENCE)


def _dates_at(request: Request, optima: Sequence[Optima], points: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The names of the dates, and their values by fit, point and date. `points` has some points for each fit."""
    problem, (fits, each, _) = request.problem, points.shape
    values = dict(zip(problem.names, problem.space.values(points).reshape(fits * each, -1).T, strict=True))
    for name in problem.fixed:
        values[name] = np.repeat([fit.problem.fixed[name] for fit in optima], each)
    keys, columns = zip(*summed_dates_at(request, values), strict=True)
    return [key.name for key in keys], np.transpose(columns).reshape(fits, each, -1)
