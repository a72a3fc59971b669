"""The search over the order of events, for a model that has too many orders to hold them all at once.

Such a model is searched within one order. Where the best fit presses two events together, the search goes on with
those two exchanged, for as long as that fits no worse. This is hill climbing over the orders.
"""

from dataclasses import replace

from ..likelihood._problem import MARGIN
from ..likelihood._request import Request
from ..models._model import ModelSpec
from ..runtime._progress import track
from ..runtime._work import Work
from ._optimise import Optima, optimise
from ._starts import SAME_OPTIMUM

# Each order is compiled anew.
_MOST_EXCHANGES = 10
# A constraint keeps two events about MARGIN apart, so those that are closer than this are pressed together.
_PRESSED_TOGETHER = 2 * MARGIN

REORDERED = "The data favour another order of events than the graph's, so that is fitted. A constraint keeps an order."


def settle_order(request: Request, shown: bool, searched: Optima | None = None) -> Work[tuple[Request, Optima | None]]:
    """The request with its events in the best order found, and the optima of its first step if those are known.

    `searched` has those optima for the request as it is given, if an earlier search found them. `shown` says whether
    to show progress.
    """
    if not request.problem.model.exchanged:
        return request, searched

    best = searched
    if best is None:
        best = yield from _optimise_first_step(request, "Searching from several starts", shown)

    tried = {request.problem.model}
    for _ in range(_MOST_EXCHANGES):
        model = _with_events_exchanged(request.problem.model, best)
        if not model or model in tried:
            break
        tried.add(model)
        candidate = _reordered(request, model, best)
        optima = yield from _optimise_first_step(candidate, "Searching again with the events in another order", shown)
        if optima.ends.misfits[0] > best.ends.misfits[0] + SAME_OPTIMUM:
            break
        request, best = candidate, optima
    return request, best


def _with_events_exchanged(model: ModelSpec, optima: Optima) -> ModelSpec | None:
    """The model with the events exchanged that the best fit presses together, if there are any."""
    if model.exchanged is None:
        return None
    return model.exchanged(optima.problem.fixed | optima.values, _PRESSED_TOGETHER)


def _reordered(request: Request, model: ModelSpec, best: Optima) -> Request:
    """The request for a model in another order, with the best fit so far as a start."""
    mends = list(request.options["mends"])
    if REORDERED not in mends:
        mends.append(REORDERED)
    return replace(
        request,
        problem=replace(request.problem, model=model),
        hints=(*request.hints, best.values),
        options=request.options | {"mends": mends},
    )


def _optimise_first_step(request: Request, description: str, shown: bool) -> Work[Optima]:
    problem = request.problem
    if problem.has_selection:
        problem = problem.part(request.steps[0], problem.fixed)
    with track(description, shown):
        return (yield from optimise(problem, request.starts, request.seed, request.hints, request.optimizer))
