"""What a user waits for, beside another version of jaxsfs. JAXSFS_DATA names the real data's folder.

python benchmarks/release.py PYTHON [WORD ...]

PYTHON is that of an environment which holds the other version. The two take turns. With any WORD, only the rows whose
names hold one of them are timed. Every command has the flags that make both versions do the same work.
"""

import json
import os
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

from fits import joint_posterior
from programs import GAMMA, MENDE, Work, ours, without_jit
from timing import duration, print_table, run, seconds, typical_seconds

ROUNDS = 3
# A row has no further rounds once it has taken this long.
SECONDS_FOR_A_ROW = 45
BATCH_ROWS = 2000


def commands(data, scratch):
    """The words of each whole command, by its name."""
    yoruba = [data / "yri/synonymous.fs", "--model", "two-epoch", "--misid"]
    selected = ["--selected", data / "yri/nonsynonymous.fs", "--theta-ratio", "2.31"]
    linked = ["--bootstraps", data / "yri/bootstrap-synonymous"]
    africa = data / "out-of-africa"
    frogs = [data / "frogs/two-populations.txt", "--population", "North,South", "--project", "16,32", "--fold"]
    run(Path(sys.executable).with_name("jaxsfs"), "vcf", *frogs, "--bootstraps", "0", "-o", scratch / "frogs.fs")
    return {
        "`show`": ["show", data / "msl/synonymous.fs"],
        "`vcf`, the frogs": ["vcf", *frogs, "--bootstraps", "100", "-o", "frogs.fs"],
        "`fit`, n = 170": ["fit", data / "msl/synonymous.fs", "--model", "step-growth", "--misid"],
        "`fit` with bootstraps and a report": ["fit", *yoruba, *linked, "-o", "result"],
        "`fit`, a gamma": ["fit", *yoruba, *selected],
        "`fit`, a single S": ["fit", *yoruba, *selected, "--dfe", "single"],
        "`fit`, a changing S": ["fit", *yoruba, *selected, "--dfe", "changing"],
        "`fit`, two frogs": ["fit", scratch / "frogs.fs", "--model", "migration"],
        "`fit`, out of Africa": [
            *["fit", africa / "simulated.fs"],
            *["--model", africa / "graph.yaml", "--parameters", africa / "options.yaml"],
        ],
        "`sample`, a gamma": joint_posterior(data),
        "`compare`, one population": ["compare", data / "msl/synonymous.fs", "--misid"],
        f"`batch`, {BATCH_ROWS:,} fits": ["batch", write_spectra(scratch), *yoruba[1:], "-o", "results"],
    }


def write_spectra(scratch):
    from batches import counts, expected_counts

    folder = scratch / "spectra"
    folder.mkdir()
    for number, row in enumerate(counts(expected_counts(), BATCH_ROWS)):
        (folder / f"{number}.fs").write_text(f"{len(row)} unfolded\n{' '.join(map(str, row))}\n")
    return folder


def time_command(words, python):
    """The seconds with an empty cache of compiled programs, and then with a warm one."""
    times = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            with tempfile.TemporaryDirectory() as outputs:
                os.chdir(outputs)
                times.append(run(Path(python).with_name("jaxsfs"), *words, XDG_CACHE_HOME=cache).seconds)
                os.chdir(cache)
        os.chdir(tempfile.gettempdir())
    return times


def time_spectrum(S, how, python):
    """The seconds for a first call and for a later one, in a new process with no cache."""
    arguments = json.dumps([S, how])
    printed = run(python, __file__, "--call", arguments, JAX_ENABLE_X64="1", JAX_ENABLE_COMPILATION_CACHE="0").printed
    return json.loads(printed)


def call_spectrum(S, how):
    work = Work("", MENDE, 170, S)
    call = without_jit(work) if how == "plain" else ours(work, order=int(how == "gradient"))
    first = seconds(call)
    # A version that loads diffrax during the first call compiles again at the second.
    seconds(call)
    return [first, typical_seconds(call)]


def row(name, measure, other):
    """`measure` gives a first and a later time. The row has the median of each, in both versions, and their ratio."""
    here, there = [], []
    while len(here) < ROUNDS and sum(map(sum, here + there)) < SECONDS_FOR_A_ROW:
        here.append(measure(sys.executable))
        there.append(measure(other))

    cells = [name]
    for index in range(2):
        this = statistics.median(times[index] for times in here)
        that = statistics.median(times[index] for times in there)
        cells += [duration(this), duration(that), f"{this / that:.2f}"]
    return cells


def rows(other, words, scratch):
    measures = {}
    for name, S in {"S = −5": -5.0, "a gamma": GAMMA}.items():
        for how in ("plain", "jit", "gradient"):
            measures[f"spectrum, {name}, {how}"] = partial(time_spectrum, S, how)
    for name, command in commands(Path(os.environ["JAXSFS_DATA"]).resolve(), scratch).items():
        measures[name] = partial(time_command, command)

    for name, measure in measures.items():
        if not words or any(word in name for word in words):
            yield row(name, measure, other)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--call":
        print(json.dumps(call_spectrum(*json.loads(sys.argv[2]))))
    else:
        headings = ["work", "first", "the other's", "ratio", "again", "the other's", "ratio"]
        with tempfile.TemporaryDirectory() as temporary:
            print_table(headings, rows(Path(sys.argv[1]).absolute(), sys.argv[2:], Path(temporary)))
