"""The course of a batch.

Inputs are read one at a time, as they are needed. One whose row the folder already holds is done. The others wait with
those of their kind, which share compiled programs, until there are enough for a chunk. Only a few chunks run at a time,
and each is stored as it ends. So memory does not grow with the inputs, and an interruption loses little.
"""

import gc
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import jax

from ..runtime import _accelerators as accelerators
from ..runtime._progress import Meter, track
from ._chunks import Chunk, FinishedChunk, rows_per_chunk
from ._folder import Folder
from ._requests import Arguments, RequestMaker, input_arguments, kind_of, merged, seconds_of
from ._runners import Runner, runner_for
from ._stored_rows import RowKey, StoredRow, StoredRows
from ._table import Batch, Row

# Enough that no worker waits, and few enough that memory does not grow with the batch.
_CHUNKS_PER_SLOT = 2
# To keep every worker busy, a chunk is cut down by at most this factor. Smaller ones would waste the devices' width.
_FINEST_SPLIT = 16
# The wait for a chunk is short, so that workers who join are soon given work.
_SECONDS_TO_WAIT = 1.0
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


class Input(NamedTuple):
    """One input, not yet read.

    Attributes:
        file: its name in the table.
        load: gives a spectrum, a path or a dict of arguments. It is called only when the input's turn comes.
        label: a second name, from a manifest.
    """

    file: str
    load: Callable[[], Any]
    label: str = ""


class BatchPlan(NamedTuple):
    """The checked options of a batch.

    Attributes:
        chunk: a chunk with no inputs, of which every other is a copy.
        workers: as in `batch`.
        scheduler: as in `batch`.
        chunk_size: as in `batch`.
        is_cpu: whether the rows will run on a CPU.
        may_keep_to_the_cpu: whether they do so all the same if they are little work.
    """

    chunk: Chunk
    workers: int | None
    scheduler: str | None
    chunk_size: int | None
    is_cpu: bool
    may_keep_to_the_cpu: bool


class _Pending(NamedTuple):
    """An input that has been read: the number of its row, the key to store that under, and its own arguments."""

    number: int
    key: RowKey | None
    arguments: Arguments


def run_batch(inputs: Iterable[Input], total: int | None, plan: BatchPlan, folder: Folder | None, shown: bool) -> Batch:
    """Give each input its row. `total` is their number, if it is known, and `shown` is whether to show progress."""
    with ExitStack() as stack:
        stack.enter_context(_collecting_garbage_seldom())
        meter = stack.enter_context(track("Fitting the rows", shown, is_counted_here=True, is_announced=False))
        run = _BatchRun(plan, total, folder, stack, meter)
        for item in inputs:
            run.add(item)
            run.report()
        result = run.finish()
    if folder:
        folder.finish(result._csv())
    return result


@contextmanager
def _collecting_garbage_seldom() -> Iterator[None]:
    """Rows in progress are many small objects and little garbage, which Python would otherwise search for often."""
    thresholds = gc.get_threshold()
    is_collecting = thresholds[0] != 0
    if is_collecting:
        gc.set_threshold(max(thresholds[0], _OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class _BatchRun:
    """A batch in progress. `add` each input, and then `finish`. Its runner lasts as long as the `stack`."""

    def __init__(
        self, plan: BatchPlan, total: int | None, folder: Folder | None, stack: ExitStack, meter: Meter
    ) -> None:
        self._plan = plan
        self._total = total
        self._folder = folder
        self._stack = stack
        self._meter = meter
        self._stored_rows = StoredRows(folder, plan.chunk) if folder else None
        self._are_options_checked = False

        # The table so far. A row is None until its input is done.
        self._files: list[str] = []
        self._labels: dict[int, str] = {}
        self._rows: list[Any] = []
        self._notes: list[str] = []

        # The inputs that are not done: those that wait, by kind; those that run; and those with an outdated row.
        self._waiting: dict[Hashable, list[_Pending]] = defaultdict(list)
        self._chunk_sizes: dict[Hashable, int] = {}
        self._running: dict[Future, list[_Pending]] = {}
        self._outdated: list[tuple[_Pending, StoredRow]] = []

        self._done = 0
        self._computed = 0
        self._resumed_by_version: Counter[str] = Counter()
        self._devices: set[str] = set()

    @cached_property
    def _runner(self) -> Runner:
        """The runner, which is started only when there is something to run."""
        return self._stack.enter_context(runner_for(self._plan.workers, self._plan.scheduler))

    def report(self) -> None:
        self._meter.update(self._done, self._total, skipped=self._done - self._computed)

    def add(self, given: Input) -> None:
        """Read an input, and either resume its row or queue it."""
        number = len(self._rows)
        self._files.append(given.file)
        if given.label:
            self._labels[number] = given.label

        try:
            item = given.load()
            arguments = input_arguments(item)
            # Limits that are no dict fail here, as this row's error.
            merged(self._plan.chunk.shared, arguments)
            key = self._stored_rows.key_of(arguments) if self._stored_rows else None
        except Exception as error:
            self._rows.append(Row.failed(error))
            self._done += 1
            return

        self._rows.append(None)
        pending = _Pending(number, key, arguments)
        stored = None
        if self._stored_rows and key:
            stored = self._stored_rows.find(item, arguments, key)
        if stored is None:
            self._queue(pending)
        elif stored.is_outdated:
            self._outdated.append((pending, stored))
        else:
            self._resume(number, stored)

    def finish(self) -> Batch:
        """Run all that is left, and give the table."""
        if not self._rows:
            raise ValueError("There is nothing to fit. Give at least one input.")
        self._run_the_rest()
        self._settle_outdated_rows()
        devices = tuple(sorted(self._devices))
        return Batch(self._files, self._labels, self._rows, devices, self._resumed_by_version, self._notes)

    def _resume(self, number: int, stored: StoredRow) -> None:
        self._rows[number] = stored.row
        self._done += 1
        self._resumed_by_version[stored.version] += 1

    def _queue(self, pending: _Pending) -> None:
        """Put an input with those of its kind, and submit them if they now fill a chunk."""
        if not self._are_options_checked:
            self._check_options(pending.arguments)

        arguments = merged(self._plan.chunk.shared, pending.arguments)
        kind = kind_of(arguments)
        if kind not in self._chunk_sizes:
            self._chunk_sizes[kind] = self._plan.chunk_size or self._chunk_size(arguments)

        self._waiting[kind].append(pending)
        if len(self._waiting[kind]) == self._chunk_sizes[kind]:
            self._submit(self._waiting.pop(kind))
        elif any(future.done() for future in self._running):
            self._collect()

    def _check_options(self, of_the_input: Arguments) -> None:
        """Stop the batch for options that are wrong for any data, so that they do not become every row's error.

        The first input that makes a valid request shows that the options are sound.
        """
        maker = RequestMaker(self._plan.chunk.shared)
        with jax.enable_x64(True):
            try:
                self._notes += maker.make(of_the_input).problem.model.mends
                self._are_options_checked = True
            except Exception:
                maker.check_options(of_the_input)

    def _chunk_size(self, arguments: Arguments) -> int:
        """As many inputs as a chunk of their kind may take, or fewer if that would leave workers idle."""
        is_cpu = self._plan.is_cpu or self._keeps_to_the_cpu(arguments)
        most = rows_per_chunk(arguments, is_sampled=self._plan.chunk.lengths is not None, is_cpu=is_cpu)
        if not self._total:
            return most
        per_slot = math.ceil(self._total / self._runner.slots)
        return max(min(most, per_slot), most // _FINEST_SPLIT)

    def _keeps_to_the_cpu(self, arguments: Arguments) -> bool:
        """Whether a whole batch of inputs like this would not repay an accelerator. One of unknown length may."""
        if not (self._plan.may_keep_to_the_cpu and self._total):
            return False
        fits = self._total * (accelerators.FITS_IN_A_POSTERIOR if self._plan.chunk.lengths else 1)
        return accelerators.is_small(fits * seconds_of(arguments))

    def _submit(self, members: list[_Pending]) -> None:
        while len(self._running) >= _CHUNKS_PER_SLOT * self._runner.slots:
            self._collect()
        chunk = self._plan.chunk._replace(inputs=[member.arguments for member in members])
        if self._keeps_to_the_cpu(merged(chunk.shared, chunk.inputs[0])):
            chunk = chunk._replace(device="cpu")
        self._running[self._runner.submit(chunk)] = members

    def _collect(self) -> None:
        """Wait a little for a chunk to end, and take the rows of each that has."""
        for future in wait(self._running, _SECONDS_TO_WAIT, FIRST_COMPLETED).done:
            members = self._running.pop(future)
            finished = self._runner.collect(future, len(members))
            self._store(members, finished)
            for member, row in zip(members, finished.rows, strict=True):
                self._rows[member.number] = row
            if finished.device:
                self._devices.add(finished.device)
            self._done += len(members)
            self._computed += len(members)
            self.report()

    def _store(self, members: list[_Pending], finished: FinishedChunk) -> None:
        """Write a chunk's rows to the folder. An error is not stored, so that the next run tries its input again."""
        rows = {}
        functions = {}
        for member, row in zip(members, finished.rows, strict=True):
            if member.key and not row.error:
                rows[member.key.text] = row
                functions.update(member.key.functions)
        if self._folder and rows:
            self._folder.store(rows, functions, finished.device)

    def _run_the_rest(self) -> None:
        while self._waiting:
            _, members = self._waiting.popitem()
            self._submit(members)
        while self._running:
            self._collect()

    def _settle_outdated_rows(self) -> None:
        """Keep the outdated rows if the table has no others. Otherwise refit them, lest a column mix two meanings."""
        if not self._outdated:
            return
        has_present_rows = any(row and not row.error for row in self._rows)
        if not has_present_rows:
            for pending, stored in self._outdated:
                self._resume(pending.number, stored)
            return

        for pending, _ in self._outdated:
            self._queue(pending)
        self._run_the_rest()
        _, first = self._outdated[0]
        self._notes.append(
            f"{len(self._outdated):,} rows of jaxsfs {first.version} were fitted again, since this "
            "version gives the demes model in other units or reads it differently. They are still in the chunks."
        )
