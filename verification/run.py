"""Slow comparisons with theory, simulators and other programs, two at a time. Exits with 1 if any fails.

python verification/run.py [COMPARISON ...]
"""

import multiprocessing
import os
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib import import_module
from pathlib import Path

import jax
from report import HEADER, Check

AT_ONCE = 2
# The longest go first, so that both cores end together.
COMPARISONS = (
    "low_depth",
    "slow_tests",
    "environments",
    "pairs",
    "default_study",
    "model_choice",
    "joint_selection",
    "joint_spectra",
    "wide_search",
    "hard_intervals",
    "forward_simulation",
    "unseen_histories",
    "flexible_history",
    "goodness_of_fit",
    "distributions",
    "markov_chain",
    "ratio_test",
    "reference_file",
    "sequence_length",
    "interval_coverage",
    "coalescent",
    "selection_models",
    "selection_coverage",
    "calibration",
    "named_models",
    "demes_round_trip",
    "inbreeding",
    "real_calls",
    "block_choice",
    "shapes",
    "concerns",
    "misidentification",
    "joint_coverage",
    "peers",
    "fast_dfe",
    "degeneracy",
    "spectra",
)


def compare(name):
    begun = time.perf_counter()
    jax.config.update("jax_enable_x64", True)
    # The reference spectra and the measure of error are those of the tests.
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    return list(import_module(name).checks()), time.perf_counter() - begun


def main(names):
    if unknown := set(names) - set(COMPARISONS):
        sys.exit(f"There is no comparison {', '.join(unknown)}. Choose from: {', '.join(COMPARISONS)}.")
    print(HEADER, flush=True)
    passed = True
    # Both cores are busy already, and BLAS's threads would spin while they wait for one.
    os.environ |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    # Each has a process of its own, so that none keeps another's compiled programs.
    with ProcessPoolExecutor(AT_ONCE, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        running = {pool.submit(compare, name): name for name in names or COMPARISONS}
        for future in as_completed(running):
            if error := future.exception():
                traceback.print_exception(error)
            checks, seconds = ([Check(running[future], "running", "failures", 1, 0)], 0) if error else future.result()
            print(*checks, sep="\n", flush=True)
            print(f"{running[future]} took {seconds:.0f} s.", file=sys.stderr, flush=True)
            passed &= all(check.passed for check in checks)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
