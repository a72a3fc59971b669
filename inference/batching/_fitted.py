"""The row of one fit: by the short way if there is nothing to say of it, and else as `fit` would make it."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..likelihood._forward import NEUTRAL
from ..likelihood._request import Request
from ..runtime._work import Work, ask
from ..search._optimise import Optima, optimise
from ..search._starts import LONELY_LEAD
from ..uncertainty._advice import of_the_spectrum
from ..uncertainty._plain import may_be_plain, plain_fits
from ..uncertainty._rows import Estimate
from ..verbs._assembly import with_held
from ..verbs._fit import fitting
from ._row import Row


def fitted_row(request: Request) -> Work[Row]:
    optima = None
    if may_be_plain(request):
        optima = yield from optimise(request.problem, request.starts, request.seed, request.hints)
        is_sure = not optima.faults and optima.lead <= LONELY_LEAD
        if is_sure and (row := (yield from ask(_PlainRow(request, optima)))):
            return row
    fit = yield from fitting(request, searched=optima)
    return Row.of(fit.outcome, _totals(request, **fit.totals))


class _PlainRow(NamedTuple):
    """The answer is None if the fit is not plain."""

    request: Request
    optima: Optima

    @property
    def shape(self) -> Hashable:
        problem = self.optima.problem
        return _PlainRow, problem.shape, problem.space, len(self.optima.ends.misfits), self.request.may_have_misid

    @staticmethod
    def run_all(jobs: Sequence["_PlainRow"], in_batch: bool) -> Sequence[Row | None]:
        first = jobs[0].request
        if not (found := plain_fits(first, [job.optima for job in jobs], in_batch)):
            return [None] * len(jobs)
        requests, optima = zip(*(jobs[k] for k in found.places), strict=True)
        fixed = {name: np.array([own.problem.fixed[name] for own in requests]) for name in first.problem.fixed}
        search = {"starts": [own.starts for own in optima], "starts_at_best": [own.hits for own in optima]}
        totals = _totals(first, found.log_likelihoods, 2 * (len(found.estimates) - found.log_likelihoods), **search)
        estimates = with_held(first, found.estimates, fixed, Estimate.held) | found.dates
        rows = Row.of_columns(estimates, totals, map(_doubts, requests))
        by_place = dict(zip(found.places, rows, strict=True))
        return [by_place.get(k) for k in range(len(jobs))]


def _doubts(request: Request) -> list[str]:
    return [*request.notes, *of_the_spectrum(request.problem.classes[0].forward, request.spectra[NEUTRAL])]


def _totals(request: Request, log_likelihood: Any, aic: Any, **search: Any) -> dict[str, Any]:
    return {"log_likelihood": log_likelihood, "aic": aic, "n": request.n, **search}
