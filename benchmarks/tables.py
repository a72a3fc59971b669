"""A gamma spectrum from the tables' own loop, beside the same table made by `vmap` over diffrax.

The tables may keep a loop of their own only while it is over 1.5 times as fast. Both ways are at their first level,
with the same values of S, and each is held against the finest table.
"""

from dataclasses import replace

import jax
import numpy as np
from programs import GAMMA, MENDE, YORUBA
from timing import cost, duration, print_table

from jaxsfs import Epoch, History, dfe
from jaxsfs._history import Timeline
from jaxsfs.engines._density import DensityEngine
from jaxsfs.engines._entries import Outline
from jaxsfs.engines._selected import SelectedEngine
from jaxsfs.engines._table import TableEngine

CASES = {"two epochs, n = 20": (YORUBA, 20), "step and growth, n = 170": (MENDE, 170)}
FINEST_LEVEL = 3


def gamma_spectrum(parameters, n, way, level=0):
    epochs = [Epoch(parameters[1], parameters[0])]
    if len(parameters) == 4:
        epochs.append(Epoch(parameters[3], end_size=parameters[2]))
    history = History(epochs)
    timeline = Timeline.of(history)

    tables = TableEngine.of(timeline, Outline.of(history, n), (-1,), 0.5, "default", is_kept=False)
    engine = DensityEngine.over(tables, tables.nodes, dfe.Gamma(*GAMMA)._parts(()), 0.5)
    if way == "diffrax":
        # The moments of one S cannot reach the strongest, so this takes the method of lines.
        engine = replace(engine, inner=SelectedEngine.of(timeline, n, 0.0, 0.5, "pde", "default"))
    return engine.spectrum(engine.solve(level).values)[1:-1]


def prepare(parameters, n, way, level, with_jacobian):
    def spectrum(numbers):
        return gamma_spectrum(numbers, n, way, level)

    compiled = jax.jit(jax.jacfwd(spectrum) if with_jacobian else spectrum)
    numbers = jax.device_put(np.array(parameters))
    return lambda: compiled(numbers)


def rows():
    for name, (parameters, n) in CASES.items():
        finest = np.array(cost(prepare, parameters, n, "loop", FINEST_LEVEL, False).result)
        for with_jacobian in (False, True):
            by_loop = cost(prepare, parameters, n, "loop", 0, with_jacobian)
            by_diffrax = cost(prepare, parameters, n, "diffrax", 0, with_jacobian)
            cells = [duration(by_loop.later), duration(by_diffrax.later), f"{by_diffrax.later / by_loop.later:.1f}"]
            if with_jacobian:
                yield [f"{name}, the Jacobian", *cells, "", ""]
            else:
                errors = [np.abs(way.result / finest - 1).max() for way in (by_loop, by_diffrax)]
                yield [name, *cells, *(f"{error:.0e}" for error in errors)]


if __name__ == "__main__":
    print_table(["work", "the loop", "diffrax", "ratio", "the loop's error", "diffrax's error"], rows())
