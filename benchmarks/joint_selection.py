"""Selection in two populations with migration, at 20 × 20: jaxsfs beside dadi, on grids of 60, 80 and 100.

python benchmarks/joint_selection.py

dadi has one core, and jaxsfs every core. The last row needs JAXSFS_DATA to name the real data's folder.
"""

import itertools
import json
import os
import statistics
import sys
import tempfile
from pathlib import Path

import dadi
import dadi.DFE
import jax
import numpy as np
from joint import error
from timing import duration, print_table, run, seconds

from jaxsfs import Demography, dfe, expected_sfs

CASES = json.loads((Path(__file__).parents[1] / "tests/data/joint-selection.json").read_text())
(CASE,) = [case for case in CASES if case["name"] == "migration, S = -200"]
HISTORY = np.array([2.19569, 0.51517, 0.28404, 1.23718])
SIZES, GRIDS = list(CASE["samples"].values()), [60, 80, 100]
GAMMA = dfe.Gamma(0.17, 790.0)
# Those of dadi's caches, in its gamma, which is S.
STRENGTHS = np.geomspace(1e-4, 2000, 50)
# Of the 50, the pairs of these are timed. A step's length is set by the stronger of a pair.
SAMPLED = (0, 30, 36, 40, 43)


def ours(S):
    nu1, nu2, tau, m = HISTORY
    migration = {("A", "B"): m, ("B", "A"): m}
    demography = Demography("root").split("root", "A", "B").epoch(tau, {"A": nu1, "B": nu2}, migration)
    return expected_sfs(demography, CASE["samples"], S=S)


def by_dadi(S1, S2):
    model = dadi.Numerics.make_extrap_func(dadi.DFE.DemogSelModels.split_mig_sel)
    return model([*HISTORY, S1, S2], SIZES, GRIDS).data


def cache_of_one_strength():
    model = dadi.DFE.DemogSelModels.split_mig_sel_single_gamma
    dadi.DFE.Cache1D(HISTORY, SIZES, model, GRIDS, gamma_bounds=(1e-4, 2000), gamma_pts=50, cpus=1)


def seconds_for_two_strengths():
    """Cache2D's time, from a sample of its points. Beyond the last of them, the time is in proportion to |S|."""
    sampled = STRENGTHS[list(SAMPLED)]
    times = [seconds(lambda S=S: by_dadi(-sampled[0], -S)) for S in sampled]
    stronger = np.array([max(pair) for pair in itertools.product(STRENGTHS, repeat=2)])
    return (np.interp(stronger, sampled, times) * np.maximum(stronger / sampled[-1], 1)).sum()


def row(name, S, peer, calls):
    first = seconds(lambda: ours(S))
    later = statistics.median(seconds(lambda: ours(S)) for _ in range(calls))
    return [name, duration(first), duration(later), duration(peer), f"{peer / later:,.0f}"]


def rows():
    yield row("one spectrum at S = −200", -200.0, seconds(lambda: by_dadi(-200.0, -200.0)), calls=21)
    cache = seconds(cache_of_one_strength)
    yield row("a gamma, beside `Cache1D`", GAMMA, cache, calls=5)
    yield row("two strengths, beside `Cache2D`", dfe.Redrawn(GAMMA, 0.01), seconds_for_two_strengths(), calls=1)
    if data := os.environ.get("JAXSFS_DATA"):
        words = ["fit", f"{data}/yri-ceu/synonymous.fs", "--model", "migration+symmetric"]
        words += ["--selected", f"{data}/yri-ceu/nonsynonymous.fs", "--theta-ratio", "2.31"]
        with tempfile.TemporaryDirectory() as empty:
            whole = run(Path(sys.executable).with_name("jaxsfs"), *words, XDG_CACHE_HOME=empty).seconds
        yield ["a whole fit, beside `Cache1D`", duration(whole), "", duration(cache), f"{cache / whole:.1f}"]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print_table(["work", "first call", "later calls", "dadi", "times as fast"], rows())
    print(f"\nErrors at S = −200: jaxsfs {error(ours(-200.0), CASE):.0e}, dadi {error(by_dadi(-200, -200), CASE):.0e}.")
