"""The two forms of the banded solve, on whichever device JAX finds. It needs only jaxsfs.

python benchmarks/banded_forms.py [--device gpu] [--steps-only]
"""

import argparse
import warnings
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

import jax
import numpy as np
from timing import typical_seconds

from jaxsfs import History
from jaxsfs._history import Timeline
from jaxsfs.engines import _banded as banded
from jaxsfs.engines import _cyclic as cyclic
from jaxsfs.engines._entries import Outline
from jaxsfs.engines._selected import SelectedEngine
from jaxsfs.engines._table import TableEngine
from jaxsfs.engines._time_steps import STAGE_TIMES
from jaxsfs.inference.runtime import _devices as devices

N = 20
EQUILIBRIUM_SOLVES = 3
FORMS = {"cpu": banded.by_rows, "accelerator": banded.by_reduction}


@contextmanager
def form(name):
    """Use one form of the solve, whatever the platform."""
    jax.clear_caches()
    chosen = FORMS[name]
    with patch.object(banded, "by_rows", chosen), patch.object(banded, "by_reduction", chosen):
        yield
    jax.clear_caches()


def one_strength(nu):
    return SelectedEngine.of(Timeline.of(History.step(nu, 0.3)), N, -5.0, 0.5, "auto", "default")


def many_strengths(nu):
    history = History.step(nu, 0.3)
    return TableEngine.of(Timeline.of(history), Outline.of(history, N), (-1,), 0.5, "default", is_kept=False)


def solve_one_strength(level, nu):
    return one_strength(nu).solve(level).values


def solve_many_strengths(nu):
    engine = many_strengths(nu)
    return engine.table(0, engine.nodes[0].columns((-1,)), 0.5)


def shape_of_one_strength(level):
    """The rows and the diagonals of the matrix, and the solves in two epochs."""
    discretisation, steps, _ = one_strength(2.0).resolutions[level]
    rows, diagonals = discretisation.operator(0.5).drift.shape
    return rows, diagonals, EQUILIBRIUM_SOLVES + steps * (len(STAGE_TIMES) - 1)


def shape_of_many_strengths():
    engine = many_strengths(2.0)
    method = engine.resolutions[0].method
    stages, _ = method.stepping.stages(engine.timeline, engine.outline)
    return method.rows(N), 4, len(stages)


def works():
    return {
        "one S, moments": (partial(solve_one_strength, 0), shape_of_one_strength(0)),
        "one S, method of lines": (partial(solve_one_strength, 1), shape_of_one_strength(1)),
        "a distribution of S, in a fit": (solve_many_strengths, shape_of_many_strengths()),
    }


def print_steps():
    print("| two-epoch spectrum, n = 20 | rows | diagonals | a solve, CPU | a solve, accelerator ", end="")
    print("| in all, CPU | in all, accelerator |\n" + "| --- " * 7 + "|")
    for name, (_, (rows, width, stages)) in works().items():
        counts = [2 * rows, cyclic.steps(rows, width // 2)]
        counts += [stages * count for count in counts]
        print(f"| {name} | {rows} | {width} | " + " | ".join(f"{count:,}" for count in counts) + " |")


def print_solves(count):
    print(f"\n| {count} spectra at once | CPU form | accelerator form | largest relative difference |")
    print("| --- " * 4 + "|")
    sizes = np.linspace(0.5, 5, count)
    for name, (work, _) in works().items():
        times, results = [], []
        for which in FORMS:
            with form(which):
                compiled = jax.jit(jax.vmap(work))
                results.append(np.asarray(compiled(sizes)))
                times.append(typical_seconds(partial(compiled, sizes)))
        difference = np.abs(results[0] - results[1]).max() / np.abs(results[0]).max()
        print(f"| {name} | {times[0] * 1e3:.1f} ms | {times[1] * 1e3:.1f} ms | {difference:.0e} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="auto")
    parser.add_argument("--steps-only", action="store_true", help="count the sequential steps, and time nothing")
    given = parser.parse_args()
    try:
        chosen = devices.find(given.device)
    except ValueError as error:
        parser.error(str(error))
    warnings.simplefilter("ignore", UserWarning)
    print(f"JAX {jax.__version__} on {devices.describe(chosen)}\n")
    with devices.using(chosen):
        print_steps()
        if not given.steps_only:
            print_solves(8 if devices.is_cpu(chosen) else 256)
