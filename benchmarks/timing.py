"""Timing that the benchmarks share. It imports little, because a child's peak memory starts at its parent's."""

import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple


class Cost(NamedTuple):
    """Seconds for the first call, which compiles, and for a later one; the peak memory in MB; and the result."""

    first: float
    later: float
    memory: float
    result: Any

    def cells(self):
        return [duration(self.later), duration(self.first), f"{self.memory:,.0f} MB"]


def megabytes(usage):
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def duration(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _timed(work):
    start = time.perf_counter()
    result = work()
    if jax := sys.modules.get("jax"):
        jax.block_until_ready(result)
    return time.perf_counter() - start, result


def seconds(work):
    return _timed(work)[0]


def typical_seconds(work, budget=2.0):
    """The median over as many calls as fit in `budget` seconds, and at least one."""
    times, end = [], time.perf_counter() + budget
    while time.perf_counter() < end:
        times.append(seconds(work))
    return statistics.median(times)


def _measure(prepare, arguments):
    work = prepare(*arguments)
    first, result = _timed(work)
    later = typical_seconds(work)
    # A JAX array would make the parent import JAX.
    result = result.tolist() if hasattr(result, "tolist") else None if isinstance(result, tuple) else result
    return Cost(first, later, megabytes(resource.getrusage(resource.RUSAGE_SELF)), result)


def apart(function, *arguments):
    """Call it in a new process, in 64-bit mode and with no cache of compiled programs."""
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    os.environ["JAX_ENABLE_X64"] = "1"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def cost(prepare, *arguments):
    """Of the work that `prepare` returns. Imports are not counted in the time."""
    return apart(_measure, prepare, arguments)


class Run(NamedTuple):
    seconds: float
    memory: float
    printed: str


def run(*words, statuses=(0,), **environment):
    """A whole command, which must end with one of these `statuses`."""
    start, pipes = time.perf_counter(), {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    # Installed packages have their bytecode, so an editable checkout may keep its own.
    environment["PYTHONDONTWRITEBYTECODE"] = ""
    with subprocess.Popen(words, env=os.environ | environment, **pipes) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in statuses:
        sys.exit(f"This failed: {' '.join(map(str, words))}")
    return Run(time.perf_counter() - start, megabytes(usage), printed)


def print_table(headings, rows):
    for row in ([], headings, ["---"] * len(headings)):
        print(f"| {' | '.join(row)} |" if row else "")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
