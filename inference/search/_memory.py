"""The ends of the searches that a fit has made, so that one which is taken up again need not repeat them.

Everything after a search follows from its ends, so a fit that resumes gives the digits of one that never stopped.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ..likelihood._problem import Problem
from ..runtime._work import Work
from ._descent import descend
from ._queue import Ends

Searches = dict[str, np.ndarray]
"""The packed `Ends` of each search, by a digest of what was searched."""

# In log-likelihood. Another kind of processor rounds differently.
_SAME_MISFIT = 1e-5

_searches: ContextVar[Searches | None] = ContextVar("searches", default=None)


@contextmanager
def remembering(searches: Searches) -> Iterator[None]:
    """Within the block, a search that is among these is not repeated, and any other is added to them."""
    token = _searches.set(searches)
    try:
        yield
    finally:
        _searches.reset(token)


def remembered(problem: Problem, starts: int | None, seed: int, search: Work[Ends]) -> Work[Ends]:
    """The ends of the `search`, which is run only if they are not known."""
    searches = _searches.get()
    if searches is None:
        return (yield from search)

    settings = repr((problem.model.name, problem.free, sorted(problem.fixed.items()), problem.level, starts, seed))
    settings += repr(problem.model.further_starts)
    key = hashlib.sha256(settings.encode() + problem.counts.tobytes() + problem.used.tobytes()).hexdigest()[:16]
    if key in searches:
        ends = Ends.of(searches[key].copy())
        # A function or a graph may have been edited under the same name.
        best = ends.points[:1]
        evaluated = yield from descend(problem, best, lower=best, upper=best, most_steps=1)
        if abs(evaluated.misfits[0] - ends.misfits[0]) < _SAME_MISFIT:
            return ends

    ends = yield from search
    searches[key] = np.column_stack(ends)
    return ends
