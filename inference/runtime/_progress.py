"""The progress of a long step, on standard error: a bar in a terminal, and a line now and then in a log.

`track` opens a step, and gives its `Meter`. Either the caller counts on that, or the jobs that run within the step do,
through `reporter`. A thread of its own shows the meter, since the step may be in compiled code for minutes.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import NamedTuple

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

from jaxsfs.io._printable import printable

# A function of the count that is done, and of the whole count.
Report = Callable[[int, int], None]

# A log's lines thin out as a step goes on, from the first of these gaps to the second. In seconds.
_SHORTEST_GAP = 15.0
_LONGEST_GAP = 60.0
_SECONDS_BETWEEN_FRAMES = 0.2
# The first piece of work includes the compilation. It is left out of the pace once this many times as much is done.
_PAST_COMPILING = 3


class _Milestone(NamedTuple):
    """How many items had been computed by a time."""

    time: float
    computed: int


class Meter:
    """The count of one step, from which it tells the time left. Times are in seconds of `time.monotonic`.

    Attributes:
        description: what the step does.
        unit: the words that follow the count.
        is_open_ended: whether more work, or slower work, may follow what is counted.
        done: how many items are done.
        total: how many there are, if that is known.
        begun: when the step began.
        inner: the meter of a step within this one, which is shown in its place while it lasts.
    """

    def __init__(self, description: str, begun: float, size: int | None = None) -> None:
        """With a `size`, the step's one job is counted as that many items, such as the replicates that it refits."""
        self.description = description
        self.unit = ""
        self.is_open_ended = False
        self.done = 0
        self.total: int | None = None
        self.begun = begun
        self.inner: Meter | None = None
        self._size = size
        self._log: Console | None = None
        self._computed = 0
        self._done_in_earlier_rounds = 0
        self._first_piece: _Milestone | None = None

    def update(self, done: int, total: int | None, skipped: int = 0, now: float | None = None) -> None:
        """Set the count. Of the items `done`, the `skipped` took no time: they were resumed, or refused."""
        self.done = done
        self.total = total
        self._computed = done - skipped
        if self._computed and self._first_piece is None:
            self._first_piece = _Milestone(time.monotonic() if now is None else now, self._computed)

    __call__ = update

    def update_round(self, done: int, total: int) -> None:
        """Set the count of the present round of descents. How many rounds will follow is not known."""
        if self._size is not None:
            self.update(self._size * done // total, self._size)
            return
        is_new_round = done == 0 or self.done == self.total
        if is_new_round:
            self._done_in_earlier_rounds = self.done
        self.unit = "climbs so far"
        self.is_open_ended = True
        self.update(self._done_in_earlier_rounds + done, self._done_in_earlier_rounds + total)

    def seconds_left(self, now: float) -> float | None:
        """The time that the rest would take at the pace so far, if there is a pace and a rest."""
        if self.total is None or self._first_piece is None or self.done >= self.total:
            return None
        since = self._first_piece
        if self._computed <= _PAST_COMPILING * since.computed:
            since = _Milestone(self.begun, computed=0)
        return (self.total - self.done) * (now - since.time) / (self._computed - since.computed)

    def line(self, now: float) -> str:
        """The step in one line, as in "Fitting: 300 of 1,000, 0:00:20 gone, about 0:02:20 left"."""
        parts = []
        if self.total is not None:
            parts.append(f"{self.done:,} of {self.total:,} {self.unit}".strip())
        elif self.done:
            parts.append(f"{self.done:,} {self.unit}".strip())

        elapsed = round(now - self.begun)
        if elapsed:
            parts.append(f"{timedelta(seconds=elapsed)} gone")

        left = round(self.seconds_left(now) or 0)
        if left:
            qualifier = "at least" if self.is_open_ended else "about"
            parts.append(f"{qualifier} {timedelta(seconds=left)} left")

        if not parts:
            return printable(f"{self.description}...")
        return printable(f"{self.description}: {', '.join(parts)}")

    def log(self) -> None:
        """Write the step's line now, if it is shown in a log."""
        if self._log is not None:
            self._log.print((self.inner or self).line(time.monotonic()))


# The meter that the jobs of this thread move.
_meter_of_jobs: ContextVar[Meter | None] = ContextVar("meter_of_jobs", default=None)


@contextmanager
def track(
    description: str,
    shown: bool = False,
    *,
    total: int | None = None,
    is_counted_here: bool = False,
    is_announced: bool = True,
) -> Iterator[Meter]:
    """Measure a step while the block runs.

    Args:
        description: what the step does, as in "Checking the intervals".
        shown: whether to show it. Within a shown step that its jobs count, it takes that one's place regardless.
        total: the number of items as which to count the step's one job.
        is_counted_here: whether the caller counts, on the meter that is given. Otherwise the jobs within do.
        is_announced: whether a log gets a line as the step opens. Otherwise it gets none of a short step.
    """
    meter = Meter(description, time.monotonic(), total)
    outer = _meter_of_jobs.get()
    if outer is None and not shown:
        yield meter
        return

    with ExitStack() as stack:
        if outer is None:
            stack.enter_context(_showing(meter))
        else:
            outer.inner = meter
            stack.callback(setattr, outer, "inner", None)
        # Not `reset`: a generator that is interrupted may be closed in another context than it began in.
        stack.callback(_meter_of_jobs.set, outer)
        _meter_of_jobs.set(None if is_counted_here else meter)
        if is_announced:
            meter.log()
        yield meter


def reporter(is_whole_step: bool = False) -> Report:
    """The function by which a job moves the step that is now shown, if there is one.

    A job is taken to be one round of descents among several, unless it `is_whole_step`.
    """
    meter = _meter_of_jobs.get()
    if meter is None:
        return _ignore
    if not is_whole_step:
        return meter.update_round
    # Descents that prepared for the job may have been counted in this step.
    meter.unit = ""
    meter.is_open_ended = False
    return meter.update


def _ignore(done: int, total: int) -> None:
    pass


@contextmanager
def _showing(meter: Meter) -> Iterator[None]:
    """Keep a thread that shows the meter while the block runs."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    if console.is_terminal:
        show = _draw_bar
    else:
        show = _write_lines
        meter._log = console

    ended = threading.Event()
    thread = threading.Thread(target=show, args=(meter, ended), daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _write_lines(meter: Meter, ended: threading.Event) -> None:
    gap = _SHORTEST_GAP
    while not ended.wait(gap):
        meter.log()
        elapsed = time.monotonic() - meter.begun
        gap = min(max(elapsed / 2, _SHORTEST_GAP), _LONGEST_GAP)


def _draw_bar(meter: Meter, ended: threading.Event) -> None:
    columns = SpinnerColumn(), BarColumn(bar_width=12), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task(meter.line(time.monotonic()), total=None)
        while not ended.wait(_SECONDS_BETWEEN_FRAMES):
            shown = meter.inner or meter
            line = shown.line(time.monotonic())
            bar.update(task, description=line, completed=shown.done, total=shown.total, refresh=True)
