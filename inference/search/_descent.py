"""Descents of the likelihood as jobs. Those of many problems of one shape run as one computation."""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..likelihood._linear import Linear
from ..likelihood._problem import Problem
from ..runtime import _devices as devices
from ..runtime._progress import reporter
from ..runtime._work import Work, ask
from ._effort import effort_for
from ._queue import Ends, Task, work_off

# For each device: the memory that a queue may take.
_QUEUE_BYTES = 2**26
# Lanes times entries times parameters. A CPU is fastest within its cache, and an accelerator when it is full.
_CPU_WIDTH, _ACCELERATOR_WIDTH = 2**14, 2**19
_TASKS_PER_LANE = 64
# Tasks times entries. A fit alone has a short queue, so that it can show progress and be interrupted.
_MOST_TASKS_ALONE, _QUEUE_ALONE = 16, 2**14


def descend(problem: Problem, starts: np.ndarray, **task: Any) -> Work[Ends]:
    """From each row of `starts`. The keywords are those of `Task`. An undefined model has an infinite misfit."""
    return Ends.of((yield from ask(_Descents(problem, _tasks(problem, starts, task), False))))


def linearised(problem: Problem, points: np.ndarray) -> Work[Linear]:
    """At each row of `points`, by descents that cannot move, so that nothing more is compiled."""
    return Linear.of((yield from ask(_Descents(problem, _unmoving(problem, points), True))), len(problem.counts))


def linearised_at(problem: Problem, point: np.ndarray) -> Work[Linear]:
    return Linear(*[part[0] for part in (yield from linearised(problem, point[None]))])


class Stack:
    """Problems of one shape, to be worked on at once. `owners` gives the problem of each start or point."""

    def __init__(self, problems: Sequence[Problem], in_batch: bool) -> None:
        distinct = {id(own): own for own in problems}
        places = {key: k for k, key in enumerate(distinct)}
        self.first, self._in_batch = problems[0], in_batch
        self._stacked = devices.stack([own.shared for own in distinct.values()])
        self._places = np.array([places[id(own)] for own in problems])

    def descend(self, owners: np.ndarray, starts: np.ndarray, **task: Any) -> Ends:
        return Ends.of(self.work_off(owners, _tasks(self.first, starts, task), False)[0])

    def linearised(self, owners: np.ndarray, points: np.ndarray) -> Linear:
        return Linear.of(self.work_off(owners, _unmoving(self.first, points), True)[1], len(self.first.counts))

    def work_off(self, owners: np.ndarray, tasks: np.ndarray, is_kept: Any) -> tuple[np.ndarray, np.ndarray]:
        """The packed ends, shaped as the tasks are, and a list of the linearisations of those that are kept."""
        shape = tasks.shape[:-1]
        owners, is_kept = (np.broadcast_to(own, shape).ravel() for own in (self._places[owners], is_kept))
        pieces = self._queues(owners, tasks.reshape(len(owners), -1), is_kept)
        ends, linears = map(np.concatenate, zip(*pieces, strict=True))
        return ends.reshape(*shape, -1), linears

    def _queues(self, owners: np.ndarray, tasks: np.ndarray, is_kept: np.ndarray) -> Iterator[tuple[Any, Any]]:
        count, (lanes, each) = len(tasks), _queue_for(self.first, self._in_batch)
        reporter()(0, count)
        for first in range(0, count, length := each * len(devices.in_use())):
            # Dealing also shares out the starts of a hard problem.
            numbers, counts, order = devices.deal(first, count, each)
            problems, keeps = devices.take(self._stacked, owners[numbers]), is_kept[numbers].any(axis=1)
            ends, linears = devices.run_on_each(work_off, problems, tasks[numbers], counts, keeps, lanes=lanes)
            kept = tuple(index[is_kept[first : first + length]] for index in order)
            linears = np.asarray(linears)[kept] if len(kept[0]) else np.zeros((0, *linears.shape[2:]))
            yield np.asarray(ends)[order], linears
            reporter()(min(first + length, count), count)


def _tasks(problem: Problem, starts: np.ndarray, task: dict[str, Any]) -> np.ndarray:
    rows = np.zeros((*starts.shape[:-1], Task.width(len(problem.free))))
    fields, effort = Task.of(rows), effort_for(problem)
    fields.start[:], fields.lower[:], fields.upper[:] = starts, problem.space.lower, problem.space.upper
    rows[..., -4:] = 1.0, effort.tolerance, math.inf, effort.most_steps
    for name, value in task.items():
        getattr(fields, name)[:] = value
    return rows


def _unmoving(problem: Problem, points: np.ndarray) -> np.ndarray:
    return _tasks(problem, points, {"lower": points, "upper": points, "most_steps": 1})


def lanes_for(problem: Problem) -> int:
    """How many a device can run side by side. It depends on the shape alone, so any batch does the same sums."""
    width = _CPU_WIDTH if devices.is_cpu(devices.in_use()) else _ACCELERATOR_WIDTH
    return _power_of_two(width // (problem.cost * (len(problem.free) + 1)))


def _queue_for(problem: Problem, in_batch: bool) -> tuple[int, int]:
    """The lanes of each device, and the length of its queue."""
    if in_batch or not devices.is_cpu(devices.in_use()):
        lanes = lanes_for(problem)
        most = _TASKS_PER_LANE * lanes
    else:
        lanes, most = 1, min(_MOST_TASKS_ALONE, _QUEUE_ALONE // problem.cost)
    size = 8 * (len(problem.counts) * (len(problem.free) + 3) + sum(table.size for table in problem.tables.values()))
    return lanes, max(lanes, _power_of_two(min(_QUEUE_BYTES // size, most)))


def _power_of_two(most: int) -> int:
    return 1 << max(most.bit_length() - 1, 0)


class _Descents(NamedTuple):
    """The answer is packed: the linearisations if it `keeps_linear`, and else the ends."""

    problem: Problem
    tasks: np.ndarray
    keeps_linear: bool

    @property
    def shape(self) -> Hashable:
        return self.problem.shape

    @staticmethod
    def run_all(jobs: Sequence["_Descents"], in_batch: bool) -> Sequence[np.ndarray]:
        problems, tasks, keeps = zip(*jobs, strict=True)
        sizes = np.array([len(own) for own in tasks])
        owners = np.repeat(np.arange(len(jobs)), sizes)
        ends, linears = Stack(problems, in_batch).work_off(owners, np.concatenate(tasks), np.array(keeps)[owners])
        among_all, among_kept = (pairwise(accumulate(own.tolist(), initial=0)) for own in (sizes, sizes * keeps))
        return [
            linears[slice(*kept)] if is_kept else ends[slice(*own)]
            for is_kept, own, kept in zip(keeps, among_all, among_kept, strict=True)
        ]
