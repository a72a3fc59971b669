"""Descents of the likelihood as jobs. Those of many problems of one shape run as one computation."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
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


def descend(problem: Problem, starts: np.ndarray, *, linear: bool = False, **task: Any) -> Work[Ends]:
    """From each row of `starts`. The keywords are those of `Task`. An undefined model has an infinite misfit."""
    return ask(_Descents(problem, _tasks(problem, starts, task), linear))


def descend_each(
    problems: list[Problem], starts: np.ndarray, in_batch: bool, *, linear: bool = False, **task: Any
) -> Ends:
    """At once, for problems of one shape. The starts, the keywords and the ends have a first axis of problems."""
    rows, count = _tasks(problems[0], starts, task), starts.shape[0] * starts.shape[1]
    ends = _worked_off(
        problems, [starts.shape[1]] * len(problems), rows.reshape(count, -1), np.full(count, linear), in_batch
    )
    ends = ends if linear else ends._replace(linear=None)
    return jax.tree.map(lambda own: own.reshape(*starts.shape[:2], *own.shape[1:]), ends)


def _tasks(problem: Problem, starts: np.ndarray, task: dict[str, Any]) -> np.ndarray:
    rows = np.zeros((*starts.shape[:-1], Task.width(len(problem.free))))
    fields, effort = Task.of(rows), effort_for(problem)
    fields.start[:], fields.lower[:], fields.upper[:] = starts, problem.space.lower, problem.space.upper
    rows[..., -4:] = 1.0, effort.tolerance, math.inf, effort.most_steps
    for name, value in task.items():
        getattr(fields, name)[:] = value
    return rows


def linearised(problem: Problem, points: np.ndarray) -> Work[Linear]:
    """At each row of `points`, by descents that cannot move, so that nothing more is compiled."""
    return (yield from descend(problem, points, linear=True, lower=points, upper=points, most_steps=1)).linear


def linearised_at(problem: Problem, point: np.ndarray) -> Work[Linear]:
    return Linear(*[part[0] for part in (yield from linearised(problem, point[None]))])


def lanes_for(problem: Problem) -> int:
    """How many a device can run side by side. It depends on the shape alone, so any batch does the same sums."""
    width = _CPU_WIDTH if devices.is_cpu(devices.in_use()) else _ACCELERATOR_WIDTH
    return _power_of_two(width // (problem.cost * (len(problem.free) + 1)))


def _power_of_two(most: int) -> int:
    return 1 << max(most.bit_length() - 1, 0)


class _Descents(NamedTuple):
    problem: Problem
    rows: np.ndarray
    keeps_linear: bool

    @property
    def shape(self) -> Hashable:
        return self.problem.shape

    @staticmethod
    def run_all(jobs: Sequence["_Descents"], in_batch: bool) -> Sequence[Ends]:
        sizes = [len(job.rows) for job in jobs]
        is_kept = np.repeat([job.keeps_linear for job in jobs], sizes)
        rows = np.concatenate([job.rows for job in jobs])
        *arrays, linear = _worked_off([job.problem for job in jobs], sizes, rows, is_kept, in_batch)
        answers, first, kept = [], 0, 0
        for job, size in zip(jobs, sizes, strict=True):
            own = Linear(*[part[kept : kept + size] for part in linear]) if job.keeps_linear else None
            answers.append(Ends._make([*(array[first : first + size] for array in arrays), own]))
            first, kept = first + size, kept + size * job.keeps_linear
        return answers


def _worked_off(owners: list[Problem], sizes: list[int], rows: np.ndarray, is_kept: np.ndarray, in_batch: bool) -> Ends:
    """Each of the `owners` has so many of the `rows` in turn. `linear`, which is large, is of the kept ones alone."""
    pieces = list(_queues(owners, sizes, rows, is_kept, in_batch))
    return pieces[0] if len(pieces) == 1 else jax.tree.map(lambda *own: np.concatenate(own), *pieces)


def _queues(
    owners: list[Problem], sizes: list[int], rows: np.ndarray, is_kept: np.ndarray, in_batch: bool
) -> Iterator[Ends]:
    problem, count, spread = owners[0], len(is_kept), len(devices.in_use())
    if in_batch or not devices.is_cpu(devices.in_use()):
        lanes = lanes_for(problem)
        most = _TASKS_PER_LANE * lanes
    else:
        lanes, most = 1, min(_MOST_TASKS_ALONE, _QUEUE_ALONE // problem.cost)
    size = 8 * (len(problem.counts) * (len(problem.free) + 3) + sum(table.size for table in problem.tables.values()))
    length = max(lanes, _power_of_two(min(_QUEUE_BYTES // size, most))) * spread

    distinct = {id(own): own for own in owners}
    places, problems = (
        {key: k for k, key in enumerate(distinct)},
        devices.stack([own.shared for own in distinct.values()]),
    )
    owned_by = np.repeat([places[id(own)] for own in owners], sizes)
    for first in range(0, count, length):
        # Dealing also shares out the starts of a hard problem.
        numbers, counts, order = devices.deal(first, count, length // spread)
        arguments = devices.take(problems, owned_by[numbers]), rows[numbers], counts, is_kept[numbers].any(axis=1)
        *arrays, linear = devices.run_on_each(work_off, *arguments, lanes=lanes)
        kept = tuple(index[is_kept[first : first + length]] for index in order)
        parts = (np.asarray(part)[kept] if len(kept[0]) else np.zeros((0, *part.shape[2:])) for part in linear)
        reporter()(min(first + length, count), count)
        yield Ends._make([*(np.asarray(array)[order] for array in arrays), Linear(*parts)])
