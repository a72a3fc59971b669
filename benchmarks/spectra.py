"""One spectrum by each program: time, memory and error.

python benchmarks/spectra.py [PICTURE.png]
"""

import sys
from importlib.metadata import version

import numpy as np
from programs import (
    GAMMA,
    MENDE,
    YORUBA,
    Work,
    by_dadi,
    by_dadis_cache,
    by_fastdfe,
    by_moments,
    ours,
    truth,
    without_jit,
)
from timing import apart, cost, print_table

JAXSFS = [("jaxsfs", "", ours), ("jaxsfs", '`accuracy="high"`', ours, "high")]
PEERS = [
    ("moments", "", by_moments),
    ("moments", "a tenth of the step", by_moments, 0.002),
    ("dadi", "", by_dadi),
    ("dadi", "grids from 470, a tenth of the step", by_dadi, 300, 1e-4),
]
# For each work: the program, how its settings differ from the usual ones, and the function with its arguments.
PLAN = {
    Work("neutral, n = 170", MENDE, 170, None): [JAXSFS[0], *PEERS],
    Work("S = −5, n = 170", MENDE, 170, -5.0): [*JAXSFS, *PEERS],
    Work("gamma, two epochs, n = 20", YORUBA, 20, GAMMA): [
        *JAXSFS,
        ("dadi", "", by_dadis_cache),
        ("dadi", "its cache already built", by_dadis_cache, 50, True),
    ],
    Work("gamma, n = 170", MENDE, 170, GAMMA): [JAXSFS[0], ("dadi", "", by_dadis_cache)],
    Work("gamma, constant size, n = 20", (), 20, GAMMA): [
        JAXSFS[0],
        ("fastDFE", "", by_fastdfe),
        ("dadi", "", by_dadis_cache),
    ],
}
COLOURS = {"jaxsfs": "#0072b2", "moments": "#d55e00", "dadi": "#009e73", "fastDFE": "#cc79a7"}


def error(spectrum, true):
    return np.max(np.abs(np.array(spectrum[1:-1]) - true[1:-1]) / (true[1:-1] + 1e-3 / np.arange(1, len(true) - 1)))


def measure(points, every):
    """Yields the table's rows. It adds what is drawn to `points`, and each cost to `every`."""
    for work, entries in PLAN.items():
        true, costs = apart(truth, work), []
        for program, settings, prepare, *arguments in entries:
            costs.append(found := cost(prepare, work, *arguments))
            wrong = error(found.result, true)
            if "built" not in settings:
                points.setdefault(work.name, {}).setdefault(program, []).append((found.later, wrong))
            label = f"{program}, {settings}" if settings else program
            every[work, label] = found
            yield [work.name, label, *found.cells(), f"{wrong:.0e}", ratio(found.later / costs[0].later)]
        every[work, "gradient"] = gradient = cost(ours, work, "default", 1)
        yield [work.name, "jaxsfs, the gradient", *gradient.cells(), "", ratio(gradient.later / costs[0].later)]


def first_calls(every):
    works = [work for work in PLAN if work.history == MENDE and work.S is not None]
    peer = every[works[0], "moments"].later
    for work in works:
        costs = {
            "without `jit`": cost(without_jit, work),
            "under `jit`": every[work, "jaxsfs"],
            "the gradient, under `jit`": every[work, "gradient"],
            "the Hessian, under `jit`": cost(ours, work, "default", 2),
        }
        for label, found in costs.items():
            yield [work.name, label, *found.cells()[1:], ratio(found.first / peer)]


def ratio(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 10 else f"{value:.2g}"


def draw(points, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 3.2), layout="constrained")
    axes = figure.subplots(1, len(points), sharex=True, sharey=True)
    for ax, (name, programs) in zip(axes, points.items(), strict=True):
        for program, found in programs.items():
            ax.loglog(*np.transpose(found), "o-", color=COLOURS[program], markerfacecolor="white")
            ax.loglog(*found[0], "o", color=COLOURS[program])
            offset, side = ((-6, -3), "right") if program == "moments" else ((0, 7), "center")
            ax.annotate(program, found[0], offset, textcoords="offset points", ha=side, color=COLOURS[program])
        ax.set_title(name, fontsize="medium")
        ax.set_xlabel("seconds for one spectrum")
        ax.margins(0.13)
        ax.grid(color="#e8e8e8")
    axes[0].set_ylabel("largest error")
    figure.supxlabel("Filled: the usual settings. Open: finer ones. Compilation is not counted.", fontsize="medium")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    print(", ".join(f"{name} {version(name)}" for name in ("jax", "moments-popgen", "dadi", "fastdfe")))
    drawn, measured = {}, {}
    print_table(
        ["work", "program", "time", "first call", "peak memory", "error", "time over jaxsfs's"],
        measure(drawn, measured),
    )
    print_table(["work", "call", "first call", "peak memory", "spectra by moments"], first_calls(measured))
    for picture in sys.argv[1:]:
        draw(drawn, picture)
