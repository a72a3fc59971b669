"""The paper's difference scheme beside the main engine, on the paper's history with S = −2 and n = 20."""

import json
from pathlib import Path

import jax
import numpy as np
from timing import typical_seconds

from jaxsfs import History, expected_sfs
from jaxsfs.theory import difference_scheme

jax.config.update("jax_enable_x64", True)

HISTORY = History.growth(40.0, 0.3)
CASES = json.loads((Path(__file__).parents[1] / "tests" / "data" / "reference-spectra.json").read_text())
TRUTH = next(case for case in CASES if case["name"] == "explosive S=-2")["samples"][0]["f"]


def row(name, spectrum):
    compiled = jax.jit(spectrum)
    error = np.max(np.abs(compiled(-2.0)[1:-1] / np.array(TRUTH) - 1))
    return f"| {name} | {error:.1e} | {typical_seconds(lambda: compiled(-2.0)) * 1e3:.1f} ms |"


if __name__ == "__main__":
    print("| method | largest relative error | time |\n| --- | --- | --- |")
    for step in (1e-3, 5e-4, 2.5e-4):
        print(
            row(
                f"the paper's scheme, step {step:g}",
                lambda S, step=step: difference_scheme(HISTORY, S=S, step=step).sample(20),
            )
        )
    for method in ("pde", "moments"):
        print(row(f'`method="{method}"`', lambda S, method=method: expected_sfs(HISTORY, 20, S=S, method=method)))
