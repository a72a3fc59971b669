"""The row of one fit: by the short way if there is nothing to say of it, and else as `fit` would make it."""

from typing import Any

from ..likelihood._forward import NEUTRAL
from ..likelihood._request import Request
from ..runtime._work import Work
from ..search._optimise import Optima, optimise
from ..uncertainty._advice import LONELY_LEAD, of_the_spectrum
from ..uncertainty._findings import says_nothing
from ..uncertainty._plain import Plain, may_be_plain, plain
from ..uncertainty._quantities import parameters_of
from ..uncertainty._rows import Estimate
from ..verbs._assembly import Outcome, outcome_of
from ..verbs._fit import fitting
from ._row import Row


def fitted_row(request: Request) -> Work[Row]:
    optima = None
    if may_be_plain(request):
        optima = yield from optimise(request.problem, request.starts, request.seed, request.hints)
        is_sure = not optima.faults and optima.lead <= LONELY_LEAD
        if is_sure and (found := (yield from plain(optima))) and (row := _plain_row(request, optima, found)):
            return row
    fit = yield from fitting(request, searched=optima)
    return _row_of(request, fit.outcome, **fit.totals)


def _plain_row(request: Request, optima: Optima, found: Plain) -> Row | None:
    problem, rows = request.problem, {}
    columns = (own.tolist() for own in (found.values, found.errors, *found.ends))
    for key, p, value, error, low, high in zip(parameters_of(request), problem.free, *columns, strict=True):
        is_by_a_bound = min(value - p.lower, p.upper - value) < 1e-5 * abs(value)
        if is_by_a_bound or says_nothing(low, high, key.scale, p.upper - p.lower):
            return None
        rows[key] = Estimate(value, error, (low, high))
    doubts = [*request.notes, *of_the_spectrum(problem.classes[0].forward, request.spectra[NEUTRAL])]
    outcome = outcome_of(request, rows, Estimate.held, [found.curvature.linear.means], [], doubts)
    (log_likelihood,) = outcome.log_likelihoods
    aic = 2 * (found.curvature.complexity - log_likelihood)
    return _row_of(request, outcome, log_likelihood, aic, starts=optima.starts, starts_at_best=optima.hits)


def _row_of(request: Request, outcome: Outcome, log_likelihood: float, aic: float, **search: Any) -> Row:
    return Row.of(outcome, {"log_likelihood": log_likelihood, "aic": aic, "n": request.n, **search})
