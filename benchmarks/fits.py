"""Fits and whole commands on real data, beside moments and dadi. JAXSFS_DATA names the data's folder."""

import json
import os
import statistics
import sys
import tempfile
import warnings
from pathlib import Path

from programs import GAMMA, YORUBA, Work, by_dadis_cache
from timing import cost, duration, print_table, run

JAXSFS, SCRIPT = Path(sys.executable).with_name("jaxsfs"), Path(__file__).with_name("moments_script.py")
ROUNDS = 5


def our_fit(path):
    from jaxsfs import Spectrum
    from jaxsfs.inference import fit

    warnings.simplefilter("ignore", UserWarning)
    return lambda: fit(Spectrum.read(path), "step-growth", misid=True).log_likelihood


def their_fit(path):
    from moments_script import log_likelihood_reached

    return lambda: log_likelihood_reached(path)


def fits(path):
    theirs = cost(their_fit, path)
    for label, found in {
        "moments, one start": theirs,
        "jaxsfs, all its starts and intervals": cost(our_fit, path),
    }.items():
        yield [label, *found.cells(), f"{found.result:.4f}", f"{theirs.later / found.later:,.0f}"]


def in_turn(commands):
    """The median of each, over rounds in which they alternate, so that a slow spell falls on all alike."""
    rounds = [[command() for command in commands.values()] for _ in range(ROUNDS)]
    medians = [statistics.median_low(runs) for runs in zip(*rounds, strict=True)]
    for label, found in zip(commands, medians, strict=True):
        yield [label, duration(found.seconds), f"{found.memory:,.0f} MB", f"{found.seconds / medians[0].seconds:.2f}"]


def joint_posterior(folder):
    words = ["sample", folder / "yri/synonymous.fs", "--model", "two-epoch", "--misid", "--json"]
    return [*words, "--selected", folder / "yri/nonsynonymous.fs", "--theta-ratio", "2.31"]


def commands(folder, scratch):
    caches, mende = [], folder / "msl/synonymous.fs"

    def jaxsfs(*words, warm):
        if not warm:
            caches.append(tempfile.mkdtemp(dir=scratch))
        return run(JAXSFS, *words, XDG_CACHE_HOME=caches[-1])

    fit = ("fit", mende, "--model", "step-growth", "--misid")
    yield from in_turn(
        {
            "a moments script, one start": lambda: run(sys.executable, SCRIPT, mende),
            "`jaxsfs fit`, an empty cache": lambda: jaxsfs(*fit, warm=False),
            "`jaxsfs fit`, a warm cache": lambda: jaxsfs(*fit, warm=True),
        }
    )
    yield from in_turn(
        {
            '`python -c "import jax"`': lambda: run(sys.executable, "-c", "import jax"),
            "`jaxsfs --help`": lambda: run(JAXSFS, "--help"),
            "`jaxsfs show`": lambda: run(JAXSFS, "show", mende),
        }
    )
    cache = cost(by_dadis_cache, Work("", YORUBA, 20, GAMMA))
    yield ["dadi's `Cache1D`, without its imports", duration(cache.later), f"{cache.memory:,.0f} MB", "1.00"]
    for label, warm in (("an empty cache", False), ("a warm cache", True)):
        found = jaxsfs(*joint_posterior(folder), warm=warm)
        least = min(row["ess"] for row in json.loads(found.printed)["parameters"].values())
        label = f"`jaxsfs sample`, jointly, {label}: ESS {least:,.0f} or more"
        yield [label, duration(found.seconds), f"{found.memory:,.0f} MB", f"{found.seconds / cache.later:.2f}"]


if __name__ == "__main__":
    if not (data := os.environ.get("JAXSFS_DATA")):
        sys.exit("Set JAXSFS_DATA to the folder of real data: see docs/development.md.")
    headings = ["fit", "time", "first call", "peak memory", "log-likelihood", "times as fast as moments"]
    print_table(headings, fits(Path(data) / "msl/synonymous.fs"))
    with tempfile.TemporaryDirectory() as temporary:
        print_table(["command", "time", "peak memory", "time over the peer's"], commands(Path(data), temporary))
