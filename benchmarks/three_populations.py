"""Whole studies of several populations, with an empty cache, beside another version of jaxsfs.

python benchmarks/three_populations.py PYTHON [WORD ...]

PYTHON is that of an environment which holds the other version. With any WORD, only the rows whose names hold one of
them are timed. JAXSFS_DATA names the real data's folder. The other version is spared the rows that it would not end.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import duration, print_table, run

JAXSFS = Path(sys.executable).with_name("jaxsfs")
NOT_CONVERGED = 3
GRAPHS = Path(__file__).with_name("graphs")


def simulated(scratch, name, sizes, names):
    model = ["--model", GRAPHS / f"{name}.yaml", "--parameters", GRAPHS / f"{name}-options.yaml"]
    run(JAXSFS, "simulate", *model, "--n", sizes, "--names", names, "-o", scratch / f"{name}.fs")
    return ["fit", scratch / f"{name}.fs", *model]


def frogs(data, scratch, name, populations, sizes):
    words = ["--population", populations, "--project", sizes, "--fold", "--bootstraps", "0"]
    run(JAXSFS, "vcf", data / f"frogs/{name}-populations.txt", *words, "-o", scratch / f"{name}.fs")
    return scratch / f"{name}.fs"


def pairs(scratch):
    """The eight populations of verification/pairs.py. Another process makes them, to keep this one's memory small."""
    script = "from pairs import *; write_model(Path(), TREE, PULSES); write_data(Path(), TREE, PULSES, seed=1)"
    verification = Path(__file__).parents[1] / "verification"
    subprocess.run(
        [sys.executable, "-c", script], cwd=scratch, env=os.environ | {"PYTHONPATH": str(verification)}, check=True
    )
    words = ["--populations", scratch / "popmap.txt", "--pairs", "--length", "1e7", "-o", scratch / "pairs"]
    run(JAXSFS, "vcf", scratch / "calls.vcf", *words)
    model = ["--model", scratch / "graph.yaml", "--parameters", scratch / "options.yaml", "--mutation-rate", "1.25e-8"]
    return ["fit", scratch / "pairs", *model]


def whole(command, words):
    """The run, and the log-likelihood that it reached."""
    with tempfile.TemporaryDirectory() as cache:
        found = run(command, *words, "--json", statuses=(0, NOT_CONVERGED), XDG_CACHE_HOME=cache)
    record = json.loads(found.printed)
    best = record["models"][record["leaders"][0]] if "models" in record else record
    return found, f"{best['log_likelihood']:.3f}" + ("" if record["converged"] else ", not all converged")


def seconds_to_the_optimum(command, words):
    """The command is stopped as it turns to the intervals."""
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"XDG_CACHE_HOME": cache}
        with subprocess.Popen([command, *words], stderr=subprocess.PIPE, text=True, env=environment) as process:
            next(line for line in process.stderr if "intervals" in line)
            process.kill()
    return time.perf_counter() - start


def rows(other, chosen, data, scratch):
    two = frogs(data, scratch, "two", "North,South", "16,32")
    three = frogs(data, scratch, "three", "CVLS,CVLN,Cross", "14,30,18")
    fit_of_three = ["fit", three, "--model", "migration+symmetric+adjacent"]
    africa = data / "out-of-africa"
    fit_of_africa = ["fit", africa / "simulated.fs", "--model", africa / "graph.yaml"]
    # The words of each row, and what is timed beside it.
    works = {
        "`fit`, three frogs": (fit_of_three, "whole"),
        "`fit`, out of Africa": ([*fit_of_africa, "--parameters", africa / "options.yaml"], "whole"),
        "`fit`, an archaic sample": (simulated(scratch, "archaic", "20,20,2", "African,European,Vindija"), "optimum"),
        "`fit`, four populations": (simulated(scratch, "four", "10,10,10,10", "A,B,C,D"), None),
        "`fit`, 28 pairs of eight populations": (pairs(scratch), None),
        "`compare`, two frogs": (["compare", two], "whole"),
        "`compare`, three frogs": (["compare", three], None),
        "`fit`, three frogs, beside one core": (fit_of_three, "one core"),
    }
    for name, (words, beside) in works.items():
        if chosen and not any(word in name for word in chosen):
            continue
        found, log_likelihood = whole(JAXSFS, words)
        cells = [name, duration(found.seconds), f"{found.memory:,.0f} MB", log_likelihood]
        if beside is None:
            yield [*cells, "", "", ""]
        elif beside == "optimum":
            there = seconds_to_the_optimum(other, words)
            yield [*cells, f"{duration(there)} to the optimum", "", f"{there / found.seconds:.2f}"]
        else:
            there, reached = whole(other, words) if beside == "whole" else on_one_core(words)
            yield [*cells, duration(there.seconds), reached, f"{there.seconds / found.seconds:.2f}"]


def on_one_core(words):
    """Bound to it, so that the compiler has no other either. This needs Linux."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        return whole(JAXSFS, words)
    finally:
        os.sched_setaffinity(0, cores)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    headings = ["work", "time", "peak memory", "log-likelihood", "beside", "its log-likelihood", "times as fast"]
    with tempfile.TemporaryDirectory() as temporary:
        other_command = Path(sys.argv[1]).absolute().with_name("jaxsfs")
        print_table(headings, rows(other_command, sys.argv[2:], Path(os.environ["JAXSFS_DATA"]), Path(temporary)))
