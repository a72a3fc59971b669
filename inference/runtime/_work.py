"""Reasoning that pauses where it needs a device, so that one fit and a thousand run the same code.

A piece of work is a generator. It yields the jobs that it needs, and is sent their answers. Once every piece has
paused, all the jobs of one shape run as one computation.
"""

from collections import defaultdict
from collections.abc import Generator, Hashable, Iterable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from itertools import islice
from typing import Any, Protocol, TypeVar

Found = TypeVar("Found")


class Job(Protocol):
    @property
    def shape(self) -> Hashable:
        """Equal for jobs that can share a program."""

    @staticmethod
    def run_all(jobs: Sequence[Any], in_batch: bool) -> Sequence[Any]:
        """An answer to each. In a batch, a wider program repays its compiling."""


Work = Generator[Sequence[Job], Sequence[Any], Found]


def ask(job: Job) -> Work[Any]:
    (answer,) = yield [job]
    if isinstance(answer, Exception):
        raise answer
    return answer


def together(works: Iterable[Work[Found]]) -> Work[list[Found]]:
    """Several pieces of work in step."""
    running: dict[int, tuple[Work[Found], Any]] = {k: (work, None) for k, work in enumerate(works)}
    results: list[Any] = [None] * len(running)
    while True:
        asked = {}
        for k, (work, answers) in running.items():
            try:
                asked[k] = work.send(answers)
            except StopIteration as end:
                results[k] = end.value
        if not asked:
            return results
        told = iter((yield [job for jobs in asked.values() for job in jobs]))
        running = {k: (running[k][0], list(islice(told, len(jobs)))) for k, jobs in asked.items()}


def run(work: Work[Found], in_batch: bool = False, turn: AbstractContextManager[Any] | None = None) -> Found:
    """The work's result. It reasons within `turn`."""
    # Work that is interrupted must end at once, or its progress would go on being shown.
    with closing(work):
        return _answer_all(work, in_batch, turn)


def _answer_all(work: Work[Found], in_batch: bool, turn: AbstractContextManager[Any] | None) -> Found:
    answers: Any = None
    while True:
        with turn or nullcontext():
            try:
                jobs = work.send(answers)
            except StopIteration as end:
                return end.value
            groups = defaultdict(list)
            for k, job in enumerate(jobs):
                groups[job.shape].append(k)
        answers = [None] * len(jobs)
        for places in groups.values():
            try:
                found = jobs[places[0]].run_all([jobs[k] for k in places], in_batch)
            except InterruptedError:
                raise
            except Exception as error:  # A device that is out of memory fails only the work that asked it.
                found = [error] * len(places)
            for k, answer in zip(places, found, strict=True):
                answers[k] = answer
