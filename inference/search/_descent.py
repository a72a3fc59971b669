"""Descents as the rest of the package asks for them.

`descend` and `linearised` are pieces of `Work`: they yield a job, and are sent its answer. The jobs of all the problems
of one shape are put in one `ProblemStack`, which cuts their tasks into queues and deals those to the devices.
"""

import math
from collections.abc import Hashable, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsfs._cores import on_one_core, side_by_side
from jaxsfs._xla import FOR_SHORT_AXES

from ..likelihood._common_form import as_compiled
from ..likelihood._linear import Linear
from ..likelihood._problem import Problem
from ..runtime import _accelerators as accelerators
from ..runtime import _devices as devices
from ..runtime._progress import reporter
from ..runtime._work import Work, ask, together
from ._effort import effort_for
from ._objective import Task
from ._queue import Ends, run_queue
from ._user_optimizer import Optimizer

# The work in one pass of a queue: active descents × entries × parameters. A CPU is fastest while that stays within its
# cache.
_CPU_PASS = 2**14
# A queue is this many times as long as it is wide, so that few passes at its end run partly idle.
_LENGTH_PER_WIDTH = 64
# The memory that a queue may take on each device.
_QUEUE_BYTES = 2**26
# A single fit has short queues, so that it can share them among the cores, show progress and be interrupted: at most so
# many tasks, and at most so many tasks × entries.
_MOST_TASKS_ALONE = 16
_MOST_ENTRIES_ALONE = 2**13


def descend(problem: Problem, starts: np.ndarray, optimizer: Optimizer | None = None, **task: Any) -> Work[Ends]:
    """Run a descent from each row of `starts`, by Fisher scoring or else by the user's `optimizer`.

    The other keywords are fields of `Task`, each for all the descents or with a row for each. By default the misfit is
    minimised within the problem's bounds.
    """
    tasks = _tasks(problem, starts, task)
    packed = yield from ask(_Descents(problem, tasks, keeps_linear=False, optimizer=optimizer))
    return Ends.of(packed)


def descend_each(problems: Sequence[Problem], starts: np.ndarray, **task: Any) -> Work[Ends]:
    """`descend`, with a problem for each start. They differ only in their numbers."""
    tasks = _tasks(problems[0], starts, task)
    jobs = [_Descents(problem, row[None], keeps_linear=False) for problem, row in zip(problems, tasks, strict=True)]
    packed = yield from together(map(ask, jobs))
    return Ends.of(np.concatenate(packed))


def linearised(problem: Problem, points: np.ndarray) -> Work[Linear]:
    """The means and their Jacobian at each row of `points`."""
    packed = yield from ask(_Descents(problem, _stationary_tasks(problem, points), keeps_linear=True))
    return Linear.of(packed, len(problem.counts))


def linearised_at(problem: Problem, point: np.ndarray) -> Work[Linear]:
    """The means and their Jacobian at one point."""
    stacked = yield from linearised(problem, point[None])
    return Linear._make([array[0] for array in stacked])


def _tasks(problem: Problem, starts: np.ndarray, fields: dict[str, Any]) -> np.ndarray:
    """A row of `Task` for each start, with these fields in place of the defaults."""
    effort = effort_for(problem)
    defaults = {
        "start": starts,
        "lower": problem.space.lower,
        "upper": problem.space.upper,
        "total_weight": 1.0,
        "tolerance": effort.tolerance,
        "needed": math.inf,
        "most_steps": effort.most_steps,
    }
    rows = np.zeros((*starts.shape[:-1], Task.width(len(problem.free))))
    views = Task.of(rows)
    for name, value in (defaults | fields).items():
        getattr(views, name)[:] = value
    return rows


def _stationary_tasks(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Descents that cannot move. They evaluate each point with the program that the search has already compiled."""
    return _tasks(problem, points, {"lower": points, "upper": points, "most_steps": 1})


class _Descents(NamedTuple):
    """The job of running some tasks. Its answer is their packed `Linear` if it `keeps_linear`, or else `Ends`."""

    problem: Problem
    tasks: np.ndarray
    keeps_linear: bool
    optimizer: Optimizer | None = None

    @property
    def shape(self) -> Hashable:
        return self.problem.shape, self.optimizer

    @staticmethod
    def run_all(jobs: Sequence["_Descents"], in_batch: bool) -> Sequence[np.ndarray]:
        problems, tasks, keeps_linear, optimizers = zip(*jobs, strict=True)
        sizes = [len(rows) for rows in tasks]
        owners = np.repeat(np.arange(len(jobs)), sizes)
        stack = ProblemStack(problems, in_batch, optimizers[0])
        ends, linears = stack.run(owners, np.concatenate(tasks), np.array(keeps_linear)[owners])

        answers = []
        first_end = first_linear = 0
        for size, is_kept in zip(sizes, keeps_linear, strict=True):
            if is_kept:
                answers.append(linears[first_linear : first_linear + size])
                first_linear += size
            else:
                answers.append(ends[first_end : first_end + size])
            first_end += size
        return answers


class ProblemStack:
    """Problems of one shape, whose descents run as one computation.

    Each method takes `owners`: for each start, point or task, the number of its problem. It is broadcast against them.
    """

    def __init__(self, problems: Sequence[Problem], in_batch: bool, optimizer: Optimizer | None = None) -> None:
        self.first = problems[0]
        self._in_batch = in_batch
        self._optimizer = optimizer

        # Many jobs may be of one problem, which is stacked only once.
        distinct = {id(problem): problem for problem in problems}
        places = {identity: k for k, identity in enumerate(distinct)}
        forms = [as_compiled(problem) for problem in distinct.values()]
        self._form = forms[0]
        self._stacked = devices.stack([form.problem for form in forms])
        self._places = np.array([places[id(problem)] for problem in problems])

    def descend(self, owners: np.ndarray, starts: np.ndarray, **task: Any) -> Ends:
        """Run a descent from each start. The keywords are fields of `Task`."""
        ends, _ = self.run(owners, _tasks(self.first, starts, task), keeps_linear=False)
        return Ends.of(ends)

    def linearised(self, owners: np.ndarray, points: np.ndarray) -> Linear:
        """The means and their Jacobian at each point."""
        _, linears = self.run(owners, _stationary_tasks(self.first, points), keeps_linear=True)
        return Linear.of(linears, len(self.first.counts))

    def run(self, owners: np.ndarray, tasks: np.ndarray, keeps_linear: Any) -> tuple[np.ndarray, np.ndarray]:
        """Run the tasks.

        Returns:
            The packed ends, arranged as the tasks are; and the packed linearisations, in one flat list, of the tasks
            for which `keeps_linear` is true.
        """
        if not self.first.shares_programs:
            return self._run_queues(owners, tasks, keeps_linear)

        # The spare coordinates of the common form are held, between bounds of 0 and 0.
        axes, dimensions = self._form.axes, len(self._form.problem.free)
        widened = np.zeros((*tasks.shape[:-1], Task.width(dimensions)))
        widened[..., _columns_of(Task, axes, dimensions)] = tasks
        ends, linears = self._run_queues(owners, widened, keeps_linear)
        return ends[..., _columns_of(Ends, axes, dimensions)], linears[..., np.append(0, 1 + axes)]

    def _run_queues(self, owners: np.ndarray, tasks: np.ndarray, keeps_linear: Any) -> tuple[np.ndarray, np.ndarray]:
        shape = tasks.shape[:-1]
        places = np.broadcast_to(self._places[owners], shape).ravel()
        keeps_linear = np.broadcast_to(keeps_linear, shape).ravel()
        count = len(places)
        tasks = tasks.reshape(count, -1)

        width, length = _queue_size(self._form.problem, self._in_batch)
        tasks_at_a_time = length * len(devices.in_use())
        constants: dict[str, Any] = {"width": width, "optimizer": self._optimizer}
        options = FOR_SHORT_AXES if self.first.is_joint and not self.first.has_selection else None
        report = reporter()
        report(0, count)

        def queue_from(first: int) -> tuple[Any, ...]:
            # Dealing in turn also shares out the starts of a hard problem.
            numbers, counts, _ = devices.deal(first, count, length)
            problems = devices.take(self._stacked, places[numbers])
            return problems, tasks[numbers], counts, keeps_linear[numbers].any(axis=1)

        def run_from(first: int) -> tuple[np.ndarray, np.ndarray]:
            ends, linears = devices.run_on_each(run_queue, *queue_from(first), cpu_options=options, **constants)
            order = devices.deal(first, count, length).order
            return np.asarray(ends)[order], _fetch_some(linears, order, keeps_linear[first : first + tasks_at_a_time])

        firsts = range(0, count, tasks_at_a_time)
        # A batch shares out the cores by its chunks, and one queue fills an accelerator.
        is_spread = len(firsts) > 1 and not self._in_batch and devices.is_cpu(devices.in_use())
        bytes_each = 0
        if is_spread:
            bytes_each = devices.bytes_of(devices.traced(run_queue, *queue_from(0), **constants).compiled(options))
        with nullcontext() if is_spread else on_one_core():
            queues = side_by_side(
                run_from, firsts, bytes_each, lambda done: report(min(done * tasks_at_a_time, count), count)
            )
        all_ends, all_linears = zip(*queues, strict=True)
        return np.concatenate(all_ends).reshape(*shape, -1), np.concatenate(all_linears)


def _columns_of(record: type[Task] | type[Ends], axes: np.ndarray, dimensions: int) -> np.ndarray:
    """In the packed row of a record with so many dimensions, the columns that make its row for some of those axes."""
    fields = record.of(np.arange(record.width(dimensions)))
    return np.hstack([field[axes] if np.ndim(field) else field for field in fields])


def _fetch_some(linears: Any, order: tuple[np.ndarray, np.ndarray], is_kept: np.ndarray) -> np.ndarray:
    """The linearisations that are kept, in the tasks' order. If there are none, nothing is copied from the devices."""
    if not is_kept.any():
        return np.zeros((0, *linears.shape[2:]))
    device_numbers, places = order
    return np.asarray(linears)[device_numbers[is_kept], places[is_kept]]


def vector_width(problem: Problem) -> int:
    """How many evaluations of the problem a device runs side by side, under `vmap`.

    It depends on the problem's shape alone, so that a row of a batch gets the same digits whatever its neighbours are.
    """
    per_pass = _CPU_PASS if devices.is_cpu(devices.in_use()) else accelerators.ENTRIES_IN_A_PASS
    per_evaluation = problem.cost * (len(problem.free) + 1)
    return _power_of_two_within(per_pass // per_evaluation)


def _queue_size(problem: Problem, in_batch: bool) -> tuple[int, int]:
    """The width of each device's queue, which is how many descents are active at a time, and its length."""
    if in_batch or not devices.is_cpu(devices.in_use()):
        width = vector_width(problem)
        longest = _LENGTH_PER_WIDTH * width
    else:
        # For one fit on a CPU, a wider program would not repay its compiling.
        width = 1
        longest = min(_MOST_TASKS_ALONE, _MOST_ENTRIES_ALONE // problem.cost)

    # A task holds, for each entry, a count, a mask, a mean and that mean's slopes. It has its own copy of the tables.
    numbers = len(problem.counts) * (len(problem.free) + 3)
    numbers += sum(np.size(table) for table in jax.tree.leaves((problem.tables, problem.expansion)))
    most_in_memory = _QUEUE_BYTES // (8 * numbers)
    return width, max(width, _power_of_two_within(min(most_in_memory, longest)))


def _power_of_two_within(limit: int) -> int:
    """The greatest power of 2 that does not exceed the limit, or else 1."""
    return 1 << max(limit.bit_length() - 1, 0)
