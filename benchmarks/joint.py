"""Joint spectra by jaxsfs and by moments, from the same demes graph: time, error, and use of the processor.

python benchmarks/joint.py
"""

import json
import os
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
from timing import apart, cost, duration, print_table, seconds

CASES = {
    case["name"]: case for case in json.loads((Path(__file__).parents[1] / "tests/data/joint-spectra.json").read_text())
}
PLAN = {
    "constant sizes, 20 × 20": "migration",
    "growth, 20 × 20": "bottleneck and growth, n = 20",
    "constant sizes, 100 × 100": "migration, n = 100",
    "growth, 100 × 100": "bottleneck and growth, n = 100",
    "out of Africa, 20 × 20 × 20": "out of Africa",
}
# The moments that the default accuracy holds for 20 × 20, 100 × 100 and 20 × 20 × 20.
SHAPES = [(20, 20), (48, 48), (22, 22, 22)]
PRODUCTS = 40


def graph_of(case):
    import demes

    return demes.Graph.fromdict(case["graph"])


def ours(case, gradient=False):
    """Every number is an argument, so nothing that depends on them is kept from one call to the next."""
    import jax

    from jaxsfs import Demography, expected_sfs

    numbers, structure = jax.tree.flatten(Demography.from_demes(graph_of(case))[0])

    def spectrum(numbers):
        return expected_sfs(jax.tree.unflatten(structure, numbers), case["samples"])

    compiled = jax.jit(jax.grad(lambda numbers: spectrum(numbers).sum()) if gradient else spectrum)
    numbers = jax.device_put(np.array(numbers))
    return lambda: compiled(numbers)


def by_moments(case):
    import moments

    graph = graph_of(case)
    return lambda: moments.Spectrum.from_demes(graph, samples=case["samples"]).data


def error(spectrum, case):
    truth = np.array(case["f"])
    found = np.append(np.append(0, np.ravel(spectrum)[1:-1]), 0)[case["index"]]
    return np.max(np.abs(found - truth) / (truth + 1e-6 * case["total"]))


def least_seconds(work):
    return min(seconds(work) for _ in range(100))


def operations_a_second():
    """On one core: the rate of a large matrix product, taken as the peak, and the time and rate of the engine's."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax

    from jaxsfs.engines.joint._system import JointSystem

    matrix, square = jax.numpy.ones((384, 384)), jax.jit(lambda matrix: matrix @ matrix)
    peak = 2 * 384**3 / least_seconds(lambda: square(matrix))
    rows = []
    for shape in SHAPES:
        axes = range(len(shape))
        rates = {(i, j): 1e-4 for i in axes for j in axes if i != j}
        arguments = jax.device_put((JointSystem(1.0, dict.fromkeys(axes, 1.0), {}, rates), np.ones(shape)))

        def product(system, state):
            return state + system.transport(state)

        def repeat(system, state):
            return jax.lax.fori_loop(0, PRODUCTS, lambda _, state: product(system, state), state)

        operations = jax.jit(product).lower(*arguments).cost_analysis()["flops"]
        repeated = jax.jit(repeat).lower(*arguments).compile()
        each = least_seconds(partial(repeated, *arguments)) / PRODUCTS
        rows.append((each, operations / each))
    return peak, rows


def main():
    print(", ".join(f"{name} {version(name)}" for name in ("jaxsfs", "jax", "moments-popgen")))
    start, rows = time.perf_counter(), []
    for title, name in PLAN.items():
        case = CASES[name]
        own, peer = cost(ours, case), cost(by_moments, case)
        errors = [f"{error(each.result, case):.0e}" for each in (own, peer)]
        rows.append([title, *own.cells(), duration(peer.later), f"{peer.later / own.later:.0f}", *errors])
    headings = ["work", "jaxsfs", "first call", "memory", "moments", "ratio", "our error", "moments' error"]
    print_table(headings, rows)

    gradient = cost(ours, CASES["out of Africa"], True)
    print_table(["work", "jaxsfs", "first call", "memory"], [["gradient of out of Africa", *gradient.cells()]])

    peak, products = apart(operations_a_second)
    rows = [
        [" × ".join(map(str, shape)), f"{each * 1e6:.3g} µs", f"{rate / 1e9:.1f}", f"{rate / peak:.0%}"]
        for shape, (each, rate) in zip(SHAPES, products, strict=True)
    ]
    print_table(["moments held", "one product", "GFLOP/s", f"share of one core's {peak / 1e9:.0f} GFLOP/s"], rows)
    print(f"\nThis took {duration(time.perf_counter() - start)}.")


if __name__ == "__main__":
    main()
