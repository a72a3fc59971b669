"""Reasoning that pauses where it needs a device, so that one fit and a thousand run the same code.

A piece of `Work` is a generator. It yields the jobs that it needs, and is sent their answers. `together` advances many
pieces until each has paused, and `run` then does all the jobs of one shape as one computation:

```
def best_of(problem, starts):
    ends = yield from descend(problem, starts)  # pauses here
    return ends.points[ends.misfits.argmin()]

run(best_of(problem, starts))
run(together(best_of(problem, starts) for problem in problems), in_batch=True)
```

Work calls other work with `yield from`. A `run` inside it would keep its jobs from being shared.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any, Protocol, TypeVar

Result = TypeVar("Result")


class Job(Protocol):
    """Something to compute on a device, which costs less when many like it are computed at once."""

    @property
    def shape(self) -> Hashable:
        """A key that is equal for jobs that can share a compiled program."""

    @staticmethod
    def run_all(jobs: Sequence[Any], in_batch: bool) -> Sequence[Any]:
        """The answer to each of some jobs of one shape. In a batch, a wider program repays its compiling."""


Work = Generator[Sequence[Job], Sequence[Any], Result]


def ask(job: Job) -> Work[Any]:
    """Pause until the job has been run, and give its answer or raise its error."""
    (answer,) = yield [job]
    if isinstance(answer, Exception):
        raise answer
    return answer


def together(works: Iterable[Work[Result]]) -> Work[list[Result]]:
    """The result of each piece of work. They advance in step, so that their jobs are asked for at once."""
    pieces = list(works)
    results: list[Any] = [None] * len(pieces)
    # What to send each piece that has not ended, by its number. A generator is started with None.
    to_send: dict[int, Any] = dict.fromkeys(range(len(pieces)))

    while True:
        jobs: list[Job] = []
        askers = {}
        for number, answers in to_send.items():
            try:
                asked = pieces[number].send(answers)
            except StopIteration as end:
                results[number] = end.value
            else:
                askers[number] = slice(len(jobs), len(jobs) + len(asked))
                jobs += asked
        if not askers:
            return results

        all_answers = yield jobs
        to_send = {number: all_answers[share] for number, share in askers.items()}


def unless(is_needless: Callable[[], bool], work: Work[Result]) -> Work[Result | None]:
    """The result of the work, or None if it became needless on the way. That is asked whenever the work pauses."""
    answers: Any = None
    with closing(work):
        while True:
            try:
                jobs = work.send(answers)
            except StopIteration as end:
                return end.value
            if is_needless():
                return None
            answers = yield jobs


def run(work: Work[Result], in_batch: bool = False, lock: AbstractContextManager[Any] | None = None) -> Result:
    """Run the work to its end, and give its result.

    Args:
        work: a generator that has not been started.
        in_batch: passed on to each `Job.run_all`.
        lock: held while the work reasons in Python, and released while its jobs run.
    """
    answers: Any = None
    # Work that is interrupted must end at once, or its progress would go on being shown.
    with closing(work):
        while True:
            with lock or nullcontext():
                try:
                    jobs = work.send(answers)
                except StopIteration as end:
                    return end.value
                groups = _grouped_by_shape(jobs)
            answers = _answer(jobs, groups, in_batch)


def _grouped_by_shape(jobs: Sequence[Job]) -> list[list[int]]:
    """For each shape, the numbers of its jobs."""
    groups = defaultdict(list)
    for number, job in enumerate(jobs):
        groups[job.shape].append(number)
    return list(groups.values())


def _answer(jobs: Sequence[Job], groups: list[list[int]], in_batch: bool) -> list[Any]:
    """The answer to each job, or the error that its group raised."""
    answers: list[Any] = [None] * len(jobs)
    for numbers in groups:
        group = [jobs[number] for number in numbers]
        try:
            group_answers = group[0].run_all(group, in_batch)
        except InterruptedError:
            raise
        except Exception as error:
            # A device that is out of memory fails only the work that asked for it.
            group_answers = [error] * len(group)
        for number, answer in zip(numbers, group_answers, strict=True):
            answers[number] = answer
    return answers
