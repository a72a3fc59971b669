"""The order of events, for a model that has too many orders to hold them all at once.

Such a model is searched within one order. Where the best fit presses two events together, the search goes on with
those two exchanged, for as long as that fits no worse.
"""

from dataclasses import replace

from ..likelihood._problem import MARGIN
from ..likelihood._request import Request
from ..models._model import Model
from ..runtime._progress import track
from ..runtime._work import Work
from ._optimise import Optima, optimise
from ._starts import SAME_OPTIMUM

# Each order is compiled anew.
_MOST_EXCHANGES = 10

REORDERED = "The data favour another order of events than the graph's, so that is fitted. A constraint keeps an order."


def settle_order(request: Request, shown: bool, searched: Optima | None = None) -> Work[tuple[Request, Optima | None]]:
    """The request with its events in the best order found, and the optima of its first step if they are known."""
    if not request.problem.model.exchanged:
        return request, searched
    best = searched or (yield from _optima(request, "Searching from several starts", shown))
    tried = {request.problem.model}
    for _ in range(_MOST_EXCHANGES):
        model = _exchanged(request.problem.model, best)
        if not model or model in tried:
            break
        tried.add(model)
        mends = list(dict.fromkeys([*request.options["mends"], REORDERED]))
        candidate = replace(
            request,
            problem=replace(request.problem, model=model),
            hints=(*request.hints, best.values),
            options=request.options | {"mends": mends},
        )
        optima = yield from _optima(candidate, "Searching again with the events in another order", shown)
        if optima.ends.misfits[0] > best.ends.misfits[0] + SAME_OPTIMUM:
            break
        request, best = candidate, optima
    return request, best


def _exchanged(model: Model, optima: Optima) -> Model | None:
    if model.exchanged is None:
        return None
    return model.exchanged(optima.problem.fixed | optima.values, 2 * MARGIN)


def _optima(request: Request, description: str, shown: bool) -> Work[Optima]:
    whole = request.problem
    problem = whole.part(request.steps[0], whole.fixed) if whole.has_selection else whole
    with track(description, shown):
        return (yield from optimise(problem, request.starts, request.seed, request.hints))
