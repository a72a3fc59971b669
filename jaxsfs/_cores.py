"""Independent pieces of work, on every core that this process may use.

The pieces run in threads, since a compiled program does not hold Python's lock. How work is cut into pieces never
depends on the number of cores, so neither does any digit of a result.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import TypeVar

import jax

Item = TypeVar("Item")
Result = TypeVar("Result")

# The user's own limit, and then those of SLURM, PBS, LSF and Grid Engine, which need not bind a job to its cores.
_ALLOTMENTS = ("JAXSFS_CORES", "SLURM_CPUS_PER_TASK", "NCPUS", "LSB_DJOB_NUMPROC", "NSLOTS")
_CONTAINER_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_BYTES_PER_CORE = 2**29
"""Work that needs more memory than this runs on fewer cores."""

_is_on_one_core: ContextVar[bool] = ContextVar("is_on_one_core", default=False)


def usable_cores() -> int:
    """The cores that the system, any container and any scheduler all allow this process."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for name in _ALLOTMENTS:
        with suppress(KeyError, ValueError):
            limits.append(int(os.environ[name]))
    with suppress(OSError, ValueError):
        quota, period = map(int, _CONTAINER_QUOTA.read_text().split())
        limits.append(math.ceil(quota / period))
    return max(min(limits), 1)


@cache
def _idle_cores() -> threading.Semaphore:
    """One count for the whole process, since several fits may run at once."""
    return threading.Semaphore(usable_cores())


@contextmanager
def on_one_core() -> Iterator[None]:
    """Keep this thread's work to itself, where something else already shares out the cores."""
    token = _is_on_one_core.set(True)
    try:
        yield
    finally:
        _is_on_one_core.reset(token)


def side_by_side(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    bytes_each: int = 0,
    report: Callable[[int], None] = lambda done: None,
) -> list[Result]:
    """The function's result for each item, in order. `report` is told how many are done, as each ends.

    The function must wait for what it computes, as `np.asarray` does. It sees the caller's device and precision.
    """
    cores = usable_cores()
    threads = min(cores, len(items), cores * _BYTES_PER_CORE // max(bytes_each, 1))
    if threads < 2 or _is_on_one_core.get():
        results = []
        for item in items:
            results.append(function(item))
            report(len(results))
        return results

    on_a_core = _for_another_thread(function)
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(copy_context().run, on_a_core, item) for item in items]
        for done, future in enumerate(as_completed(futures), start=1):
            future.result()
            report(done)
        return [future.result() for future in futures]
    finally:
        # After an error or an interruption, the pieces that have not begun are dropped.
        pool.shutdown(wait=False, cancel_futures=True)


def in_the_background(work: Callable[[], object]) -> None:
    """Start some work that only saves later time, such as compiling, if there is a core for it. Its errors are lost."""
    if usable_cores() > 1 and not _is_on_one_core.get():
        pool = ThreadPoolExecutor(1)
        pool.submit(copy_context().run, _for_another_thread(work))
        pool.shutdown(wait=False)


def _for_another_thread(function: Callable[..., Result]) -> Callable[..., Result]:
    """The function, made to wait for an idle core, and to have the settings that JAX keeps for this thread."""
    device, is_64_bit = jax.config.jax_default_device, jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def on_a_core(*arguments: object) -> Result:
        with _idle_cores(), on_one_core(), jax.default_device(device), jax.enable_x64(is_64_bit):
            return function(*arguments)

    return on_a_core
