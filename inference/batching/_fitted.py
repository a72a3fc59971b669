"""The row of one fit.

Most rows of a large batch are *plain*: the search is sure, the curvature gives their intervals, and there is nothing
to warn of. `plain_fits` tests many for that at once, on stacked arrays, and those that pass are made together as
columns. Every other row is made as `fit` would make it, from the optimum that has already been found.
"""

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
from ._table import Row


def fitted_row(request: Request) -> Work[Row]:
    """Fit the request, and give its row."""
    optima = None
    if may_be_plain(request):
        optima = yield from optimise(request.problem, request.starts, request.seed, request.hints)
        is_search_sure = not optima.faults and optima.lead <= LONELY_LEAD
        if is_search_sure:
            row = yield from ask(_PlainRow(request, optima))
            if row is not None:
                return row

    fit = yield from fitting(request, searched=optima)
    return Row.of(fit.outcome, _totals(request, **fit.totals))


class _PlainRow(NamedTuple):
    """The job of making a plain fit's row. Its answer is None if the fit is not plain."""

    request: Request
    optima: Optima

    @property
    def shape(self) -> Hashable:
        problem = self.optima.problem
        return _PlainRow, problem.shape, problem.space, len(self.optima.ends.misfits), self.request.may_have_misid

    @staticmethod
    def run_all(jobs: Sequence["_PlainRow"], in_batch: bool) -> Sequence[Row | None]:
        answers: list[Row | None] = [None] * len(jobs)
        # The jobs of one shape have the same parameters, so the first request names them for all.
        first = jobs[0].request
        plain = plain_fits(first, [job.optima for job in jobs], in_batch)
        if not plain:
            return answers
        plain_jobs = [jobs[place] for place in plain.places]

        fixed = {}
        for name in first.problem.fixed:
            fixed[name] = np.array([job.request.problem.fixed[name] for job in plain_jobs])
        estimates = with_held(first, plain.estimates, fixed, Estimate.held) | plain.dates
        totals = _totals(
            first,
            log_likelihood=plain.log_likelihoods,
            aic=2 * (len(plain.estimates) - plain.log_likelihoods),
            starts=[job.optima.starts for job in plain_jobs],
            starts_at_best=[job.optima.hits for job in plain_jobs],
        )
        warnings = [_warnings_of_the_data(job.request) for job in plain_jobs]

        for place, row in zip(plain.places, Row.of_columns(estimates, totals, warnings), strict=True):
            answers[place] = row
        return answers


def _warnings_of_the_data(request: Request) -> list[str]:
    """The warnings that do not depend on the fit, which a plain row may have too."""
    return [*request.notes, *of_the_spectrum(request.problem.classes[0].forward, request.spectra[NEUTRAL])]


def _totals(request: Request, log_likelihood: Any, aic: Any, starts: Any, starts_at_best: Any) -> dict[str, Any]:
    """The last numbers of a row, in the order of their columns."""
    return {
        "log_likelihood": log_likelihood,
        "aic": aic,
        "n": request.n,
        "starts": starts,
        "starts_at_best": starts_at_best,
    }
