"""The intervals of many fits at once, for those of which there is nothing more to say.

In a large batch most rows are such: the likelihood confirms the curvature at both ends of every parameter, and there
is no rival, ridge or bound to tell of. Taken one by one, their many small arrays would cost more than their search.
These are the same checks on stacked arrays. A fit that fails any is left to `find`, which alone knows what then to do.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..likelihood._linear import Linear
from ..likelihood._poisson import log_likelihood_of
from ..likelihood._request import Request
from ..search._descent import Stack
from ..search._optimise import Optima
from ..search._race import RIVAL_MARGIN
from ._curvature import DROP_95, curvature_at, information_of, inverse_of, tied_pairs
from ._findings import says_nothing
from ._goodness import is_surely_not_poor, is_very_poor
from ._intervals import CHECK_STEPS, CHECK_TOLERANCE, confirms, curvature_ends, lie_beyond
from ._misidentification import is_suspected
from ._plain_dates import plain_dates
from ._quantities import has_only_parameters_and_dates, parameters_of
from ._region import stiffness_of
from ._rows import Estimate
from ._steps import held_at_constant_size, is_constant_rejected

# As a share of the estimate. It is wider than the gap at which `fit` warns, so that no warning is missed.
_BY_A_BOUND = 1e-5


class Plain(NamedTuple):
    """`places` numbers the fits that are plain. Every other number is an array, with an entry for each of them."""

    places: list[int]
    estimates: dict[str, Estimate]
    dates: dict[str, Estimate]
    log_likelihoods: np.ndarray


def may_be_plain(request: Request) -> bool:
    """Whether it reports only parameters and dates, and its likelihood is that of unlinked neutral sites."""
    problem, model = request.problem, request.problem.model
    has_more = request.replicates or request.options["mends"] or model.penalty or model.constraints or problem.is_joint
    is_simple = has_only_parameters_and_dates(request) and not has_more
    return bool(problem.free) and request.intervals == "curvature" and is_simple


def plain_fits(request: Request, optima: Sequence[Optima], in_batch: bool) -> Plain | None:
    """Their problems all have the shape and the bounds of the request's."""
    problems, space = [own.problem for own in optima], request.problem.space
    found, misfits = (np.array([own.ends[k] for own in optima]) for k in (0, 1))
    centres, least = found[:, :1], misfits[:, :1]
    stack = Stack(problems, in_batch)
    linear = stack.linearised(np.arange(len(optima)), centres[:, 0])
    counts, used = np.array([own.counts for own in problems]), np.array([own.used for own in problems])
    information = information_of(used, linear)
    inverse = inverse_of(information)
    deviations, values = np.sqrt(np.abs(np.diagonal(inverse, 0, 1, 2))), space.values(centres[:, 0])

    reach = inverse * (np.sqrt(2 * DROP_95) / deviations)[..., None]
    ends, is_near = curvature_ends(space, values[:, None], reach)
    is_plain = is_near.all(axis=(0, 2)) & (tied_pairs(inverse).sum(axis=(1, 2)) == len(space.names))
    is_plain &= (np.abs(values - space.bounds[:, None]) >= _BY_A_BOUND * np.abs(values)).all(axis=(0, 2))
    if request.may_have_misid:
        is_plain &= ~is_suspected(problems[0], linear, counts, used)
    if not len(rows := np.flatnonzero(is_plain)):
        return None
    starts = np.concatenate(space.points(ends[:, rows]), axis=1)
    holds, targets = _ends_hold(stack, rows, starts, information[rows], deviations[rows], least[rows])
    low, high = targets[:, :, None]
    holds &= ~lie_beyond(found[rows], misfits[rows] - least[rows], low, high, RIVAL_MARGIN).any(axis=(1, 2))
    if held := held_at_constant_size(problems[0], centres[rows]):
        fits = stack.descend(rows[:, None], held.start, **held.task)
        holds &= [is_constant_rejected(loss, held) for loss in (fits.misfits - least[rows])[:, 0].tolist()]
    intervals = space.values(targets).transpose(2, 0, 1)
    for key, p, (low, high) in zip(parameters_of(request), request.problem.free, intervals, strict=True):
        holds &= ~says_nothing(low, high, key.scale, p.upper - p.lower)
    dates = plain_dates(request, stack, optima, rows, information[rows])
    holds &= dates.hold
    for j in np.flatnonzero(holds & ~is_surely_not_poor(linear.means, counts, used, len(space.names))[rows]):
        k = rows[j]
        own = curvature_at(problems[k], centres[k, 0], Linear(*(part[k] for part in linear)), None)
        holds[j] = not is_very_poor(problems[k], own)
    if not len(rows := rows[holds]):
        return None

    columns = values[rows].T, (space.slopes(values) * deviations)[rows].T, map(tuple, intervals[..., holds])
    estimates = dict(zip(space.names, map(Estimate, *columns), strict=True))
    log_likelihoods = np.array(log_likelihood_of(linear.means[rows], counts[rows], used[rows]))
    return Plain(rows.tolist(), estimates, dates.estimates(holds), log_likelihoods)


def _ends_hold(
    stack: Stack, rows: np.ndarray, starts: np.ndarray, information: np.ndarray, deviations: np.ndarray, least: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the rest with each parameter held at each end. Also gives the lower ends' coordinates, and the upper."""
    directions = np.tile(np.eye(starts.shape[2]), (2, 1))
    targets, roots = (starts * directions).sum(axis=2), np.sqrt(stiffness_of(information, directions))
    stops: dict[str, Any] = {"tolerance": CHECK_TOLERANCE * DROP_95, "most_steps": CHECK_STEPS}
    fits = stack.descend(rows[:, None], starts, tie=directions * roots[..., None], target=targets * roots, **stops)
    slack = targets - (fits.points * directions).sum(axis=2)
    holds = confirms(fits.misfits - least, DROP_95, slack, np.tile(deviations, 2))
    return np.asarray(holds.all(axis=1)), np.array(np.split(targets, 2, axis=1))
