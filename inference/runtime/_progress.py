"""The progress of a long step on standard error: a bar in a terminal, and a line now and then in a log."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

from jaxsfs.io._printable import printable

# A function of the count that is done, and of the whole count.
Report = Callable[[int, int], None]

# A log's lines thin out as a step goes on, from the first of these gaps to the second. In seconds.
_SHORTEST_GAP, _LONGEST_GAP = 15.0, 60.0
_SECONDS_BETWEEN_FRAMES = 0.2
# The first piece of work includes the compilation. It is left out of the pace once this many times as much is done.
_PAST_COMPILING = 3


class Meter:
    """The count of one step, from which it tells the time left. Times are in seconds of `time.monotonic`.

    A step `is_open_ended` if more work, or slower work, may follow what is counted. While it has a `part`, that is
    shown in its place.
    """

    def __init__(self, description: str, begun: float, log: Console | None = None) -> None:
        self.description = description
        self.unit = ""
        self.is_open_ended = False
        self.done = 0
        self.total: int | None = None
        self.begun = begun
        self.part: Meter | None = None
        self._log = log
        self._computed = 0
        self._earlier_rounds = 0
        self._first_piece: tuple[float, int] | None = None

    def update(self, done: int, total: int | None, skipped: int = 0, now: float | None = None) -> None:
        """Of those `done`, the `skipped` took no time: they were resumed, or refused."""
        self.done, self.total, self._computed = done, total, done - skipped
        if self._computed and self._first_piece is None:
            self._first_piece = (time.monotonic() if now is None else now), self._computed

    def update_round(self, done: int, total: int) -> None:
        """For work that comes in rounds of climbs, of which only the present one is known."""
        if done == 0 or self.done == self.total:
            self._earlier_rounds = self.done
        self.unit, self.is_open_ended = "climbs so far", True
        self.update(self._earlier_rounds + done, self._earlier_rounds + total)

    def seconds_left(self, now: float) -> float | None:
        if self.total is None or self._first_piece is None or self.done >= self.total:
            return None
        since, computed_before = self._first_piece
        if self._computed <= _PAST_COMPILING * computed_before:
            since, computed_before = self.begun, 0
        return (self.total - self.done) * (now - since) / (self._computed - computed_before)

    def line(self, now: float) -> str:
        parts = []
        if self.total is not None:
            parts.append(f"{self.done:,} of {self.total:,} {self.unit}".strip())
        elif self.done:
            parts.append(f"{self.done:,} {self.unit}".strip())
        if elapsed := round(now - self.begun):
            parts.append(f"{timedelta(seconds=elapsed)} gone")
        if left := round(self.seconds_left(now) or 0):
            parts.append(f"{'at least' if self.is_open_ended else 'about'} {timedelta(seconds=left)} left")
        if not parts:
            return printable(f"{self.description}...")
        return printable(f"{self.description}: {', '.join(parts)}")

    def log(self) -> None:
        """Write its line now, if it is shown in a log."""
        if self._log is not None:
            self._log.print((self.part or self).line(time.monotonic()))


# The step that is shown, and the function by which its jobs move it.
_shown_step: ContextVar[tuple[Meter, Report] | None] = ContextVar("shown_step", default=None)


def _ignore(done: int, total: int) -> None:
    pass


def reporter(is_whole_step: bool = False) -> Report:
    """The function by which a job moves the step now shown, if there is one.

    A job is taken to be one round of climbs among several, unless it `is_whole_step`.
    """
    if (step := _shown_step.get()) is None:
        return _ignore
    meter, report = step
    if not is_whole_step or report is _ignore:
        return report
    # Climbs that prepared for the job may have been counted in this step.
    meter.unit, meter.is_open_ended = "", False
    return meter.update


@contextmanager
def metered(description: str, shown: bool) -> Iterator[Meter]:
    """Show a meter while the block runs. A log gets no line of a short step, unless the caller asks for one."""
    if not shown:
        yield Meter(description, time.monotonic())
        return
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    meter = Meter(description, time.monotonic(), None if console.is_terminal else console)
    ended = threading.Event()
    # In a thread of its own, since the step may be in compiled code for minutes.
    watcher = threading.Thread(target=_draw if console.is_terminal else _write, args=(meter, ended), daemon=True)
    watcher.start()
    try:
        yield meter
    finally:
        ended.set()
        watcher.join()


def _write(meter: Meter, ended: threading.Event) -> None:
    gap = _SHORTEST_GAP
    while not ended.wait(gap):
        meter.log()
        elapsed = time.monotonic() - meter.begun
        gap = min(max(elapsed / 2, _SHORTEST_GAP), _LONGEST_GAP)


def _draw(meter: Meter, ended: threading.Event) -> None:
    columns = SpinnerColumn(), BarColumn(bar_width=12), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task(meter.line(time.monotonic()), total=None)
        while not ended.wait(_SECONDS_BETWEEN_FRAMES):
            shown = meter.part or meter
            line = shown.line(time.monotonic())
            bar.update(task, description=line, completed=shown.done, total=shown.total, refresh=True)


@contextmanager
def track(description: str, shown: bool, is_counted_here: bool = False) -> Iterator[Report]:
    """Show a step, which opens with one line in a log. The jobs that run within move it, unless it is counted here."""
    if not shown:
        yield _ignore
        return
    with metered(description, shown) as meter, _moved_by(meter, _ignore if is_counted_here else meter.update_round):
        meter.log()
        yield meter.update


@contextmanager
def track_part(description: str, count: int) -> Iterator[None]:
    """Within the step now shown, count one job as so many things, such as the replicates that it refits."""
    if (step := _shown_step.get()) is None:
        yield
        return
    whole, _ = step
    whole.part = part = Meter(description, time.monotonic())
    try:
        with _moved_by(part, lambda done, total: part.update(count * done // total, count)):
            yield
    finally:
        whole.part = None


@contextmanager
def _moved_by(meter: Meter, report: Report) -> Iterator[None]:
    outer = _shown_step.get()
    _shown_step.set((meter, report))
    try:
        yield
    finally:
        _shown_step.set(outer)
