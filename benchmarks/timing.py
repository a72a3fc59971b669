"""Timing that the benchmarks share."""

import statistics
import time

import jax


def seconds(work):
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def typical_seconds(work, budget=1.0):
    """The median over at least five calls, and as many as fit in `budget` seconds."""
    times = []
    while len(times) < 5 or sum(times) < budget:
        times.append(seconds(work))
    return statistics.median(times)
