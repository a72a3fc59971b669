"""A round of starts. All go a short way, and only those that could still matter go on."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..likelihood._problem import Problem
from ..runtime._work import Work, ask
from ._descent import Stack
from ._effort import Effort, effort_for
from ._queue import Ends
from ._scoring import OPTIMISM

# An optimum this far below the best one can matter neither to a joint fit nor to a posterior.
RIVAL_MARGIN = 20.0
# In coordinates. Starts that have converged so close together would go on by the same way.
_SAME_PLACE = 0.003


def race(problem: Problem, starts: np.ndarray, best: float) -> Work[Ends]:
    """The end of each start. `best` is the least misfit of earlier rounds."""
    return ask(_Race(problem, starts, best))


class _Race(NamedTuple):
    problem: Problem
    starts: np.ndarray
    best: float

    @property
    def shape(self) -> Hashable:
        return _Race, self.problem.shape, self.problem.space, len(self.starts)

    @staticmethod
    def run_all(jobs: Sequence["_Race"], in_batch: bool) -> Sequence[Ends]:
        problems, starts, bests = zip(*jobs, strict=True)
        ends = _raced(Stack(problems, in_batch), np.array(starts), np.array(bests))
        return [Ends._make(own) for own in zip(*ends, strict=True)]


def _raced(stack: Stack, starts: np.ndarray, bests: np.ndarray) -> Ends:
    """Every array has a first axis of problems."""
    effort, everyone = effort_for(stack.first), np.arange(len(starts))[:, None]
    if starts.shape[1] == 1:
        return stack.descend(everyone, starts)
    ends = stack.descend(everyone, starts, most_steps=effort.first_steps, tolerance=effort.first_tolerance)
    leaders = ends.misfits.argmin(axis=1)[:, None]
    needed = np.minimum(bests[:, None], ends.misfits[everyone, leaders]) + RIVAL_MARGIN
    is_close = np.abs(ends.points - ends.points[everyone, leaders]).max(axis=2, initial=0) < _SAME_PLACE
    has_joined = is_close & ends.converged & (np.arange(starts.shape[1]) != leaders)
    owners, going = np.nonzero(_finalists(ends, needed, has_joined, effort))
    if len(going):
        further = stack.descend(owners, ends.points[owners, going], needed=needed[owners, 0])
        for array, own in zip(ends, further, strict=True):
            array[owners, going] = own
    places = np.where(has_joined, leaders, np.arange(starts.shape[1]))
    return Ends._make(array[everyone, places] for array in ends)


def _finalists(ends: Ends, needed: np.ndarray, has_joined: np.ndarray, effort: Effort) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        is_hopeful = ~has_joined & (ends.gains > effort.tolerance) & (ends.misfits - OPTIMISM * ends.gains < needed)
    if effort.finalists is None:
        return is_hopeful
    ranks = np.where(is_hopeful, ends.misfits, np.inf).argsort(axis=1, kind="stable").argsort(axis=1)
    return is_hopeful & (ranks < effort.finalists)
