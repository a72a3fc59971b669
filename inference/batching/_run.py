"""The course of a batch: inputs are read as they are needed, gathered by kind, run in chunks and stored."""

import gc
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from typing import Any, NamedTuple

import jax

from ..runtime._progress import Meter, track
from ._chunks import Chunk, rows_per_chunk
from ._cluster import Cluster, runner_for
from ._folder import Folder
from ._requests import Arguments, Requests, kind_of, merged, own_arguments
from ._row import Row
from ._stored_rows import Key, Stored, StoredRows
from ._table import Batch
from ._threads import Threads

# Splitting finer than this to keep every worker busy gains nothing, for rows that come many to a chunk.
_FINEST_SPLIT = 16
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


class Input(NamedTuple):
    """`load` gives what `own_arguments` takes, and is called only when the input's turn comes."""

    file: str
    load: Callable[[], Any]
    label: str = ""


class Plan(NamedTuple):
    """`chunk` holds the options, and no inputs."""

    chunk: Chunk
    workers: int | None
    scheduler: str | None
    chunk_size: int | None
    is_cpu: bool


class _Waiting(NamedTuple):
    number: int
    key: Key | None
    own: Arguments


def run_batch(inputs: Iterable[Input], total: int | None, plan: Plan, folder: Folder | None, shown: bool) -> Batch:
    with ExitStack() as stack:
        # Rows in progress are many small objects and little garbage, which the collector would search for often.
        stack.callback(gc.set_threshold, *(thresholds := gc.get_threshold()))
        gc.set_threshold(thresholds[0] and max(thresholds[0], _OBJECTS_BETWEEN_COLLECTIONS))
        run = _Run(
            plan,
            total,
            folder,
            stack,
            stack.enter_context(track("Fitting the rows", shown, is_counted_here=True, is_announced=False)),
        )
        for given in inputs:
            run.add(given)
            run.report()
        result = run.finish()
    if folder:
        folder.finish(result._csv())
    return result


class _Run:
    def __init__(self, plan: Plan, total: int | None, folder: Folder | None, stack: ExitStack, meter: Meter) -> None:
        self.plan, self.total, self.folder, self.stack, self.meter = plan, total, folder, stack, meter
        self.stored = StoredRows(folder, plan.chunk) if folder else None
        self.files: list[str] = []
        self.labels: dict[int, str] = {}
        self.rows: list[Any] = []
        self.waiting: dict[Hashable, list[_Waiting]] = defaultdict(list)
        self.sizes: dict[Hashable, int] = {}
        self.running: dict[Future, list[tuple[int, Key | None]]] = {}
        self.outdated: list[tuple[_Waiting, Stored]] = []
        self.ran: set[str] = set()
        self.done = self.computed = 0
        self.resumed: Counter[str] = Counter()
        self.notes: list[str] = []
        self.is_checked = False
        self._runner: Threads | Cluster | None = None

    @property
    def runner(self) -> Threads | Cluster:
        """Started only when there is something to run."""
        if self._runner is None:
            self._runner = self.stack.enter_context(runner_for(self.plan.workers, self.plan.scheduler))
        assert self._runner
        return self._runner

    def report(self) -> None:
        self.meter.update(self.done, self.total, skipped=self.done - self.computed)

    def add(self, given: Input) -> None:
        number = len(self.rows)
        self.files.append(given.file)
        self.labels |= {number: given.label} if given.label else {}
        try:
            own = own_arguments(item := given.load())
            merged(self.plan.chunk.shared, own)  # Limits that are no dict are this row's error.
            key = self.stored.key_of(own) if self.stored else None
        except Exception as error:
            self.rows.append(Row.failed(error))
            self.done += 1
            return
        self.rows.append(None)
        stored = self.stored.find(item, own, key) if self.stored and key else None
        if stored is None:
            self._queue(_Waiting(number, key, own))
        elif stored.is_outdated:
            self.outdated.append((_Waiting(number, key, own), stored))
        else:
            self._resume(number, stored)

    def _resume(self, number: int, stored: Stored) -> None:
        self.rows[number] = stored.row
        self.done += 1
        self.resumed[stored.version] += 1

    def _queue(self, waiting: _Waiting) -> None:
        arguments = merged(self.plan.chunk.shared, waiting.own)
        self._check_options(waiting.own)
        if (kind := kind_of(arguments)) not in self.sizes:
            self.sizes[kind] = self.plan.chunk_size or self._chunk_size(arguments)
        self.waiting[kind].append(waiting)
        if len(self.waiting[kind]) == self.sizes[kind]:
            self._submit(self.waiting.pop(kind))
        elif any(future.done() for future in self.running):
            self._collect()

    def _check_options(self, own: Arguments) -> None:
        """Options that are wrong for any data stop the batch, and do not become the error of every row."""
        if self.is_checked:
            return
        requests = Requests(self.plan.chunk.shared)
        with jax.enable_x64(True):
            try:
                self.notes += requests.make(own).problem.model.mends
                self.is_checked = True
            except Exception:
                requests.check_options(own)

    def _chunk_size(self, arguments: Arguments) -> int:
        most = rows_per_chunk(arguments, self.plan.chunk.lengths is not None, self.plan.is_cpu)
        share = math.ceil((self.total or most) / self.runner.slots)
        return max(min(most, share), most // _FINEST_SPLIT) if self.total else most

    def _submit(self, waiting: list[_Waiting]) -> None:
        # Enough that no worker waits, and few enough that memory does not grow with the batch.
        while len(self.running) >= 2 * self.runner.slots:
            self._collect()
        future = self.runner.submit(self.plan.chunk._replace(inputs=[own for *_, own in waiting]))
        self.running[future] = [(number, key) for number, key, _ in waiting]

    def _collect(self) -> None:
        """Take what has finished. The wait is short, so that workers who join are soon given work."""
        for future in wait(self.running, 1.0, FIRST_COMPLETED).done:
            numbers, keys = zip(*self.running.pop(future), strict=True)
            device, rows = self.runner.collect(future, len(keys))
            # An error is not stored, so that the next run tries its input again.
            kept = [(key, row) for key, row in zip(keys, rows, strict=True) if key and not row.error]
            if self.folder and kept:
                functions = {name: behaviour for key, _ in kept for name, behaviour in key.functions.items()}
                self.folder.store({key.text: row for key, row in kept}, functions, device)
            for number, row in zip(numbers, rows, strict=True):
                self.rows[number] = row
            self.ran |= {device} - {""}
            self.done, self.computed = self.done + len(rows), self.computed + len(rows)
            self.report()

    def finish(self) -> Batch:
        if not self.rows:
            raise ValueError("There is nothing to fit. Give at least one input.")
        self._run_the_rest()
        self._settle_outdated_rows()
        return Batch(self.files, self.labels, self.rows, tuple(sorted(self.ran)), self.resumed, self.notes)

    def _run_the_rest(self) -> None:
        while self.waiting:
            self._submit(self.waiting.popitem()[1])
        while self.running:
            self._collect()

    def _settle_outdated_rows(self) -> None:
        """They are kept if the table has no others. One column must not mix their meaning with the present one."""
        if not any(row and not row.error for row in self.rows):
            for waiting, stored in self.outdated:
                self._resume(waiting.number, stored)
            return
        for waiting, _ in self.outdated:
            self._queue(waiting)
        self._run_the_rest()
        if self.outdated:
            self.notes.append(
                f"{len(self.outdated):,} rows of jaxsfs {self.outdated[0][1].version} were fitted again, since this "
                "version gives the demes model in other units or reads it differently. They are still in the chunks."
            )
