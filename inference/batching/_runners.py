"""Where the chunks of a batch, and the fits of a comparison, are run: in threads here, or on a Dask cluster.

Either runner has so many `slots`. `call` starts a function and gives a future, from which `result` takes its value.
`submit` and `collect` are the same for a chunk.
"""

import logging
import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from typing import Any

import jaxsfs
from jaxsfs._cores import usable_cores
from jaxsfs._values import whole_number

from ..runtime import _devices as devices
from ._chunks import Chunk, FinishedChunk, run_chunk
from ._table import Row

# Python runs one thread at a time, so more would only hold more memory. Workers go further.
_MOST_THREADS = 8
_MOST_WORKERS = 1024
_SECONDS_TO_CONNECT = 10
_LOOPBACK = "127.0.0.1"

_SCHEDULER_LOST = "The scheduler was lost. Start it and run this again: what was stored is kept."
_WORKERS_DIED = "Every worker that took this input's chunk died. Give them more memory, or lower --chunk-size."


class ClusterError(ValueError):
    """A fault of the cluster, and not of the work that was sent to it."""


class Threads:
    """A runner in this process. While one thread waits for the device, another does its reasoning on the host."""

    def __init__(self) -> None:
        self.slots = min(usable_cores(), _MOST_THREADS)
        self._stopped = threading.Event()
        self._pool = ThreadPoolExecutor(self.slots, initializer=devices.abandoned.set, initargs=(self._stopped,))

    def call(self, function: Callable[[Any], Any], argument: Any) -> Future:
        return self._pool.submit(function, argument)

    def result(self, future: Future) -> Any:
        return future.result()

    def submit(self, chunk: Chunk) -> Future:
        return self.call(run_chunk, chunk)

    def collect(self, future: Future, count: int) -> FinishedChunk:
        return self.result(future)

    def close(self) -> None:
        """Drop the work that waits, and have what is running stop at its next call to a device."""
        self._stopped.set()
        self._pool.shutdown(wait=False, cancel_futures=True)


class Cluster:
    """A runner on the Dask cluster of a client."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)

    @property
    def slots(self) -> int:
        """The threads of all the workers. It is asked anew each time, since workers come and go."""
        try:
            return max(1, sum(self._client.nthreads().values()))
        except Exception:
            raise ClusterError(_SCHEDULER_LOST) from None

    def call(self, function: Callable[[Any], Any], argument: Any) -> Future:
        from ._parcels import pack, run_parcel  # Only now, since it needs Dask's cloudpickle.

        parcel = pack((function, argument))
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                return self._executor.submit(run_parcel, jaxsfs.__version__, parcel)
        except Exception:
            raise ClusterError(_SCHEDULER_LOST) from None

    def result(self, future: Future) -> Any:
        try:
            return pickle.loads(future.result())
        except ImportError as error:
            raise ClusterError(f"A worker lacks a module ({error}). Install jaxsfs, and any model's module.") from None
        except (CancelledError, OSError):
            raise ClusterError(_SCHEDULER_LOST) from None

    def submit(self, chunk: Chunk) -> Future:
        return self.call(run_chunk, chunk)

    def collect(self, future: Future, count: int) -> FinishedChunk:
        """The chunk's `count` rows. If it killed its workers, each row holds that error, and the batch goes on."""
        from distributed import KilledWorker

        try:
            return self.result(future)
        except KilledWorker:
            return FinishedChunk(device="", rows=[Row(error=_WORKERS_DIED)] * count)


Runner = Threads | Cluster


def checked_device(device: str, workers: int | None, scheduler: str | None) -> tuple[str, bool]:
    """Check the arguments that say where to run. Gives the device as the work is to ask for it, and if it is a CPU."""
    if workers is not None and scheduler is not None:
        raise ValueError("--workers starts a cluster, and --scheduler joins one. Give one or the other.")
    if workers is not None:
        whole_number("workers", workers, 1, _MOST_WORKERS)

    if scheduler is None:
        chosen = devices.find(device)
        if not workers:
            # A thread does not inherit the caller's default device, so it is told the very ones.
            device = devices.choice_of(chosen)
        return device, devices.is_cpu(chosen)

    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise ValueError(f"--scheduler (scheduler=) takes an address such as tcp://127.0.0.1:8786, not {scheduler!r}.")
    # The workers' devices need not be on this machine.
    platform, _ = devices.parse(device)
    return device, platform in (None, "cpu")


def runner_for(workers: int | None, scheduler: str | None) -> AbstractContextManager[Runner]:
    """A runner for the length of a block: so many local `workers`, or those of a `scheduler`, or else threads."""
    if workers or scheduler:
        return _cluster(workers, scheduler)
    return closing(Threads())


@contextmanager
def _cluster(workers: int | None, scheduler: str | None) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            '--workers and --scheduler need Dask. In a clone of jaxsfs, run: pip install ".[cluster]"'
        ) from None

    with ExitStack() as stack:
        address = stack.enter_context(local_cluster(workers)) if workers else scheduler
        try:
            client = stack.enter_context(Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise ValueError(
                f"--scheduler {scheduler}: no scheduler answers there ({error}). Give the address that "
                "`dask scheduler` printed, as in tcp://127.0.0.1:8786."
            ) from None
        if not client.nthreads():
            print(f"{scheduler} has no worker yet. The batch waits for one.", file=sys.stderr)
        yield Cluster(client)


def local_cluster(workers: int) -> Any:
    """Start so many worker processes. Dask runs any code that it is sent, so none may listen beyond this machine."""
    from distributed import LocalCluster

    any_local_port = f"{_LOOPBACK}:0"
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        # Even with no dashboard there are web servers, which take these addresses.
        scheduler_kwargs={"dashboard": False, "dashboard_address": any_local_port},
        dashboard_address=any_local_port,
        worker_dashboard_address=any_local_port,
        # Dask would share the memory out evenly, and pause a worker for good if its compiled code took more.
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        # Otherwise the first worker takes most of a GPU's memory.
        env={"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},
    )
