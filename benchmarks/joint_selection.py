"""Selection in two populations with migration, at 20 × 20: jaxsfs beside dadi, on grids of 60, 80 and 100.

python benchmarks/joint_selection.py
"""

import json
import time
from pathlib import Path

import dadi
import dadi.DFE
import jax
import numpy as np
from joint import error
from timing import duration, print_table, seconds

from jaxsfs import Demography, dfe, expected_sfs

CASES = json.loads((Path(__file__).parents[1] / "tests/data/joint-selection.json").read_text())
(CASE,) = [case for case in CASES if case["name"] == "migration, S = -200"]
HISTORY = np.array([2.19569, 0.51517, 0.28404, 1.23718])


def ours(S):
    def spectrum(history):
        nu1, nu2, tau, m = history
        migration = {("A", "B"): m, ("B", "A"): m}
        demography = Demography("root").split("root", "A", "B").epoch(tau, {"A": nu1, "B": nu2}, migration)
        return expected_sfs(demography, CASE["samples"], S=S)

    return lambda: jax.block_until_ready(spectrum(HISTORY))


def by_dadi():
    model = dadi.Numerics.make_extrap_func(dadi.DFE.DemogSelModels.split_mig_sel_single_gamma)
    return model([*HISTORY, CASE["S"]], list(CASE["samples"].values()), [60, 80, 100]).data


def row(name, compute, compiles=True, has_reference=True):
    begun = time.perf_counter()
    spectrum = compute()
    first = time.perf_counter() - begun
    later = min(seconds(compute) for _ in range(5)) if compiles else first
    return [name, duration(first), duration(later), f"{error(spectrum, CASE):.0e}" if has_reference else ""]


def main():
    jax.config.update("jax_enable_x64", True)
    rows = [
        row("jaxsfs, S = −200", ours(float(CASE["S"]))),
        row("dadi, S = −200", by_dadi, compiles=False),
        row("jaxsfs, a gamma distribution", ours(dfe.Gamma(0.17, 790.0)), has_reference=False),
    ]
    print_table(["work", "first call", "later calls", "error"], rows)


if __name__ == "__main__":
    main()
