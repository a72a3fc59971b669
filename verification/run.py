"""Slow comparisons with theory, simulators and other programs, two at a time. Exits with 1 if any fails.

python verification/run.py [COMPARISON ...]
"""

import multiprocessing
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
    "environments",
    "slow_tests",
    "model_choice",
    "hard_intervals",
    "named_models",
    "selection_coverage",
    "joint_spectra",
    "wide_search",
    "joint_coverage",
    "interval_coverage",
    "calibration",
    "goodness_of_fit",
    "unseen_histories",
    "ratio_test",
    "flexible_history",
    "inbreeding",
    "forward_simulation",
    "sequence_length",
    "fast_dfe",
    "reference_file",
    "markov_chain",
    "coalescent",
    "peers",
    "distributions",
    "selection_models",
    "spectra",
    "demes_round_trip",
    "concerns",
    "degeneracy",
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
