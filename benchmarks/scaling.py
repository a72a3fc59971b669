"""How time and peak memory grow with n. Each size runs in a process of its own."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import jax
from timing import seconds, typical_seconds

from jaxsfs import Epoch, History, expected_sfs

SAMPLE_SIZES = (1000, 10_000, 100_000, 1_000_000, 2_000_000)


def measure(n, S):
    jax.config.update("jax_enable_x64", True)
    history = History([Epoch(0.55, 2.2), Epoch(0.04, end_size=5.3)])
    compiled = jax.jit(lambda history, S: expected_sfs(history, n, S=S))
    first_call = seconds(lambda: compiled(history, S))
    time = typical_seconds(lambda: compiled(history, S))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return f"| {S or 'none'} | {n:,} | {time * 1e3:.1f} ms | {first_call:.1f} s | {peak / 1e9:.2f} GB |"


if __name__ == "__main__":
    print("| S | n | time | compilation | peak memory |\n" + "| --- " * 5 + "|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for strength in (None, -5.0):
            for size in SAMPLE_SIZES:
                print(pool.submit(measure, size, strength).result(), flush=True)
