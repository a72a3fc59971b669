"""A batch's short cut: the intervals of many fits at once, for those of which there is nothing more to say.

A fit is **plain** if the likelihood confirms the Wald interval of every parameter and date, and there is no rival,
ridge, bound, misidentification or poor fit to tell of. In a large batch most fits are. Taken one by one, their many
small arrays would cost several times as much as their search, so here each check is made on arrays whose first axis is
by fit. The checks themselves are the functions that `find` uses. A fit that fails any is left to `find`, which alone
knows what then to do.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..likelihood._linear import Linear
from ..likelihood._poisson import log_likelihood_of
from ..likelihood._request import Request
from ..search._descent import ProblemStack
from ..search._optimise import Optima
from ..search._starts import RIVAL_MARGIN
from ._assessment import constant_size_test
from ._curvature import CUTOFF_95, curvature_at, has_ridge, information_of, inverse_of, standard_errors
from ._findings import is_too_wide
from ._goodness import is_surely_not_poor, is_very_poor
from ._misidentification import is_suspected
from ._quantities import has_only_parameters, has_only_parameters_and_dates, parameters_of, summed_dates_at
from ._region import DIFFERENCE_STEP, directions_of
from ._rows import Estimate
from ._wald import Proposal, Verdict, are_left_out, by_side, has_turned, propose

# As a share of the estimate. It is wider than the gap at which `fit` warns, so that no warning is missed.
_NEAR_A_BOUND = 1e-5


class PlainFits(NamedTuple):
    """The plain fits among many. Each number of each `Estimate` is an array, with an entry for each of those fits.

    Attributes:
        places: where they are among the many.
        estimates: the rows of the free parameters.
        dates: the rows of the dates that are sums of durations.
        log_likelihoods: at their optima.
    """

    places: list[int]
    estimates: dict[str, Estimate]
    dates: dict[str, Estimate]
    log_likelihoods: np.ndarray


class _Candidates(NamedTuple):
    """The fits that may yet prove plain. Each array is first by fit.

    Attributes:
        places: where each is among all the fits.
        points: where each start of its search ended, best first.
        misfits: at those points.
        information: the Fisher information at the best.
        covariance: its inverse.
    """

    places: np.ndarray
    points: np.ndarray
    misfits: np.ndarray
    information: np.ndarray
    covariance: np.ndarray

    def take(self, is_kept: np.ndarray) -> Self:
        return type(self)(*(array[is_kept] for array in self))

    @property
    def best_points(self) -> np.ndarray:
        return self.points[:, 0]

    @property
    def least_misfits(self) -> np.ndarray:
        """A column, to be taken from each fit's row of misfits."""
        return self.misfits[:, :1]


class _CheckedQuantities(NamedTuple):
    """Some quantities of the candidates. The arrays are by fit and quantity, and `is_plain` is by fit."""

    names: list[str]
    values: np.ndarray
    errors: np.ndarray
    low: np.ndarray
    high: np.ndarray
    is_plain: np.ndarray

    def rows(self, is_chosen: np.ndarray) -> dict[str, Estimate]:
        """A row for each quantity, whose numbers are arrays with an entry for each of the chosen fits."""
        arrays = [array[is_chosen].T for array in (self.values, self.errors, self.low, self.high)]
        rows = {}
        for name, values, errors, low, high in zip(self.names, *arrays, strict=True):
            rows[name] = Estimate(values, se=errors, interval=(low, high))
        return rows


def may_be_plain(request: Request) -> bool:
    """Whether a request reports only parameters and dates, and its likelihood is that of unlinked neutral sites."""
    problem = request.problem
    if not problem.free or problem.is_joint or problem.model.penalty or problem.model.constraints:
        return False
    if request.replicates or request.options["mends"] or request.intervals != "curvature":
        return False
    return has_only_parameters_and_dates(request)


def plain_fits(request: Request, optima: Sequence[Optima], in_batch: bool) -> PlainFits | None:
    """The plain fits among `optima`, if there are any. All their problems have the request's shape and bounds."""
    space = request.problem.space
    problems = [fit.problem for fit in optima]
    counts = np.array([problem.counts for problem in problems])
    used = np.array([problem.used for problem in problems])
    points = np.array([fit.ends.points for fit in optima])
    misfits = np.array([fit.ends.misfits for fit in optima])
    places = np.arange(len(optima))

    stack = ProblemStack(problems, in_batch)
    linear = stack.linearised(places, points[:, 0])
    information = information_of(used, linear)
    fits = _Candidates(places, points, misfits, information, covariance=inverse_of(information))

    # First come the checks that need no descent.
    axes = np.broadcast_to(np.eye(len(space.names)), information.shape)
    proposal = propose(space, fits.best_points, fits.covariance, axes, CUTOFF_95)
    values = space.values(fits.best_points)
    from_the_bounds = values - space.bounds[:, None]
    is_clear_of_bounds = np.abs(from_the_bounds) >= _NEAR_A_BOUND * np.abs(values)
    is_candidate = proposal.is_checkable.all(axis=1) & is_clear_of_bounds.all(axis=(0, 2))
    is_candidate &= ~has_ridge(fits.covariance)
    if request.may_have_misid:
        is_candidate &= ~is_suspected(problems[0], linear, counts, used)
    if not is_candidate.any():
        return None
    fits = fits.take(is_candidate)

    parameters = _parameters(request, stack, fits, proposal.take(is_candidate))
    dates = _dates(request, stack, fits, optima)
    is_plain = parameters.is_plain & dates.is_plain & _rejects_a_constant_size(stack, fits, optima)

    # The full test of fit cannot be stacked, but few fits need it.
    is_in_doubt = ~is_surely_not_poor(linear.means, counts, used, len(space.names))
    for k in np.flatnonzero(is_plain & is_in_doubt[fits.places]):
        place = fits.places[k]
        linear_of_one = Linear(*(part[place] for part in linear))
        curvature = curvature_at(problems[place], fits.best_points[k], linear_of_one, replicates=None)
        is_plain[k] = not is_very_poor(problems[place], curvature)
    if not is_plain.any():
        return None

    places = fits.places[is_plain]
    return PlainFits(
        places=places.tolist(),
        estimates=parameters.rows(is_plain),
        dates=dates.rows(is_plain),
        log_likelihoods=np.array(log_likelihood_of(linear.means[places], counts[places], used[places])),
    )


def _check(stack: ProblemStack, fits: _Candidates, proposal: Proposal) -> Verdict:
    """Fit all else with each quantity held at each of its proposed ends."""
    descents = stack.descend(fits.places[:, None], proposal.points, **proposal.descent_options(fits.information))
    return proposal.judge(descents, fits.least_misfits)


def _at_their_own_ends(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From every quantity at every end, by fit, end and quantity: each at its lower end, and each at its upper."""
    at_lower_ends, at_upper_ends = np.split(values, 2, axis=1)
    return at_lower_ends.diagonal(axis1=1, axis2=2), at_upper_ends.diagonal(axis1=1, axis2=2)


def _parameters(request: Request, stack: ProblemStack, fits: _Candidates, proposal: Proposal) -> _CheckedQuantities:
    """The Wald intervals of the parameters, and the fits in which they all stand."""
    space = request.problem.space
    verdict = _check(stack, fits, proposal)
    is_plain = verdict.is_confirmed.all(axis=1)

    # Any optimum outside the intervals that could prove a rival is for `find` to judge.
    lowest, highest = by_side(proposal.targets)
    losses = fits.misfits - fits.least_misfits
    is_plain &= ~are_left_out(fits.points, losses, lowest[:, None], highest[:, None], RIVAL_MARGIN).any(axis=1)

    low, high = space.values(lowest), space.values(highest)
    for k, (quantity, parameter) in enumerate(zip(parameters_of(request), request.problem.free, strict=True)):
        is_plain &= ~is_too_wide(low[:, k], high[:, k], quantity.scale, parameter.upper - parameter.lower)

    values = space.values(fits.best_points)
    deviations, _ = by_side(proposal.deviations)
    return _CheckedQuantities(space.names, values, space.slopes(values) * deviations, low, high, is_plain)


def _rejects_a_constant_size(stack: ProblemStack, fits: _Candidates, optima: Sequence[Optima]) -> np.ndarray:
    """For each fit, whether it rejects a constant size or has no need of that test."""
    test = constant_size_test(optima[0].problem, fits.best_points[:, None])
    if test is None:
        return np.ones(len(fits.places), bool)
    descents = stack.descend(fits.places[:, None], test.starts, **test.options)
    losses = (descents.misfits - fits.least_misfits).ravel()
    return np.array([test.rejects(loss) for loss in losses.tolist()])


def _dates(request: Request, stack: ProblemStack, fits: _Candidates, optima: Sequence[Optima]) -> _CheckedQuantities:
    """The Wald intervals of the dates that are sums of durations, and the fits in which they all stand."""
    if has_only_parameters(request):
        empty = np.zeros((len(fits.places), 0))
        return _CheckedQuantities([], empty, empty, empty, empty, is_plain=np.ones(len(fits.places), bool))
    dates = _SummedDates(request, [optima[place] for place in fits.places])
    names, at_the_optima = dates.at(fits.points)
    slopes = dates.slopes(fits.best_points)
    errors = standard_errors(fits.covariance, slopes)

    proposal = propose(request.problem.space, fits.best_points, fits.covariance, directions_of(slopes), CUTOFF_95)
    verdict = _check(stack, fits, proposal)
    is_plain = (errors > 0).all(axis=1) & (proposal.is_checkable & verdict.is_confirmed).all(axis=1)

    _, at_the_ends = dates.at(verdict.points)
    low, high = _at_their_own_ends(at_the_ends)
    losses = fits.misfits - fits.least_misfits
    is_plain &= ~are_left_out(at_the_optima, losses, low[:, None], high[:, None], CUTOFF_95).any(axis=1)

    slopes_at_the_ends = np.zeros(verdict.points.shape)
    for end in range(2 * len(names)):
        slopes_at_the_ends[:, end] = dates.slopes(verdict.points[:, end])[:, end % len(names)]
    is_plain &= ~has_turned(fits.covariance, proposal.directions, directions_of(slopes_at_the_ends)).any(axis=1)
    return _CheckedQuantities(names, at_the_optima[:, 0], errors, low, high, is_plain)


class _SummedDates(NamedTuple):
    """The dates of several fits as functions of their coordinates. Each fit may hold durations at values of its own."""

    request: Request
    optima: list[Optima]

    def at(self, points: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The names of the dates, and their values by fit, point and date. `points` has some points for each fit."""
        problem = self.request.problem
        fits, points_each, _ = points.shape
        parameters = problem.space.values(points).reshape(fits * points_each, -1)
        values = dict(zip(problem.names, parameters.T, strict=True))
        for name in problem.fixed:
            values[name] = np.repeat([fit.problem.fixed[name] for fit in self.optima], points_each)
        quantities, columns = zip(*summed_dates_at(self.request, values), strict=True)
        names = [quantity.name for quantity in quantities]
        return names, np.transpose(columns).reshape(fits, points_each, -1)

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """Central differences, by fit, date and coordinate. `points` has one point for each fit."""
        steps = DIFFERENCE_STEP * np.eye(points.shape[-1])
        _, above = self.at(points[:, None] + steps)
        _, below = self.at(points[:, None] - steps)
        return (above - below).mT / (2 * DIFFERENCE_STEP)
