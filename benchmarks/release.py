"""What a user waits for, beside another version of jaxsfs. JAXSFS_DATA names the real data's folder.

python benchmarks/release.py PYTHON [first] [posterior] [batch]

PYTHON is that of an environment which holds the other version. The two take turns, and each figure is a median.
"""

import json
import os
import statistics
import sys
import tempfile
from pathlib import Path

from batches import SMALL, expected_counts, run_batch
from fits import joint_posterior
from programs import GAMMA, MENDE, Work, ours
from timing import duration, print_table, run, seconds

FIRST_CALLS = {
    f"first call, {name}{', the gradient' * order}": (S, order)
    for order in (0, 1)
    for name, S in {"S = −5": -5.0, "a gamma": GAMMA}.items()
}


def first_call(S, order):
    return seconds(ours(Work("", MENDE, 170, S), "default", order))


def default_batch(means):
    return run_batch(means, SMALL, None)["seconds"]


def inside(python, function, *arguments):
    """The time that a function of this file gives, in a new process with no cache."""
    call = json.dumps([function.__name__, arguments])
    return float(run(python, __file__, "--call", call, JAX_ENABLE_X64="1", JAX_ENABLE_COMPILATION_CACHE="0").printed)


def posterior(python):
    with tempfile.TemporaryDirectory() as cache:
        words = joint_posterior(Path(os.environ["JAXSFS_DATA"]))
        return run(Path(python).with_name("jaxsfs"), *words, XDG_CACHE_HOME=cache).seconds


def row(name, timed, other, rounds):
    times = [(timed(sys.executable), timed(other)) for _ in range(rounds)]
    this, that = map(statistics.median, zip(*times, strict=True))
    return [name, duration(this), duration(that), f"{this / that:.2f}"]


def rows(other, parts):
    for name, arguments in FIRST_CALLS.items() if "first" in parts else ():
        yield row(name, lambda python, own=arguments: inside(python, first_call, *own), other, 3)
    if "posterior" in parts:
        yield row("the joint posterior of `yri`, an empty cache", posterior, other, 1)
    if "batch" in parts:
        means = expected_counts()
        yield row(f"{SMALL:,} fits", lambda python: inside(python, default_batch, means), other, 3)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--call":
        name, arguments = json.loads(sys.argv[2])
        print(globals()[name](*arguments))
    else:
        chosen = sys.argv[2:] or ["first", "posterior", "batch"]
        print_table(["work", "this version", "the other", "ratio"], rows(sys.argv[1], chosen))
