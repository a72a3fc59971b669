"""An accelerator's answers and times, beside those of the same machine's CPU.

python benchmarks/accelerator.py [--device gpu] [--share 0.01] [WORD ...]

Each measurement is a process of its own, and the CPU's is bound to one core or two, which needs Linux. With any WORD,
only the rows whose names hold one of them are run. `--share` shrinks the batches, as for a trial with `--device cpu`.
JAXSFS_DATA names the real data's folder. The status is 1 if any answer is wrong.
"""

import argparse
import json
import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from three_populations import JAXSFS, NOT_CONVERGED, frogs
from timing import duration, print_table, run, seconds, typical_seconds

# The CPU's time for one item does not depend on how many there are, so it is given this share of them.
SHARE_FOR_THE_CPU = 0.02
OUT_OF_AFRICA = np.array([1.68, 0.287, 0.129, 3.74, 0.0702, 7.29, 3.65, 0.44, 0.28, 1.4, 0.211, 0.338, 0.058])
MIGRATION = {"nu1": 2.06, "nu2": 0.574, "tau": 0.3, "m12": 1.63, "m21": 0.785, "theta": 6767.0}
TWO_EPOCHS = {"nu": 2.265, "tau": 0.6015, "theta": 6135.0}


# The works. Each takes a device and a share of its full size, and gives its seconds and some of its answer.


def scaled(count, share):
    return max(round(count * share), 2)


def factors(count):
    """They vary a work's items, and begin alike for any count."""
    return np.random.default_rng(0).uniform(0.7, 1.4, count)


def grid(model, n, values, count, device, share, **options):
    from jaxsfs.inference import expected_spectra

    count = scaled(count, share)
    work = partial(
        expected_spectra, model, n, values | {"tau": values["tau"] * factors(count)}, device=device, **options
    )
    answer = work()[0]
    return typical_seconds(work) / count, answer / answer.max()


def out_of_africa(numbers):
    from jaxsfs import Demography, expected_sfs

    africa, bottleneck, europe, europe_now, asia, asia_now, old, *rates, first, second, third = numbers

    def both_ways(one, other, rate):
        return {(one, other): rate, (other, one): rate}

    routes = {}
    for pair, rate in zip(("AE", "AS", "ES"), rates, strict=True):
        routes |= both_ways(*pair, rate)
    demography = Demography("A").epoch(first, {"A": africa}).split("A", "A", "B")
    demography = demography.epoch(second, {"B": bottleneck}, both_ways("A", "B", old)).split("B", "E", "S")
    demography = demography.epoch(third, {"E": (europe, europe_now), "S": (asia, asia_now)}, routes)
    return expected_sfs(demography, dict.fromkeys("AES", 20))


def many_out_of_africa(count, device, share, is_differentiated=False):
    import jax

    count = scaled(count, share)
    compiled = jax.jit(jax.vmap(jax.jacfwd(out_of_africa) if is_differentiated else out_of_africa))
    points = jax.device_put(OUT_OF_AFRICA * factors(count)[:, None], on(device))
    answer = np.asarray(compiled(points)[0])
    return typical_seconds(partial(compiled, points)) / count, answer / np.abs(answer).max()


def fits(model, n, values, count, device, share):
    """The time is for the whole batch. For a share of it, all but the compiling is scaled up."""
    from jaxsfs import Spectrum
    from jaxsfs.inference import batch, expected_spectra

    means = expected_spectra(model, n, values, device=device)
    rng = np.random.default_rng(1)
    spectra = [Spectrum(rng.poisson(means)) for _ in range(scaled(count, share))]
    results = []

    def work():
        results.append(batch(spectra, model, misid=False, device=device))

    first, later = seconds(work), seconds(work)
    whole = first - later + later * count / len(spectra)
    return whole, results[0]["log_likelihood"][:2]


def reference_errors(device, share):
    """The median and the largest error, for one population and then for several, and then a gradient."""
    import jax

    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from joint_reference import JOINT_CASES, demography_of, error_against
    from reference import CASES, errors_and_agreements

    from jaxsfs import History, expected_sfs

    def selected(numbers):
        return jax.numpy.log(expected_sfs(History.step(*numbers[:2]), 20, S=numbers[2])[1:-1]).sum()

    with jax.default_device(on(device)):
        single, _ = errors_and_agreements(CASES[: scaled(len(CASES), share)])
        cases = list(JOINT_CASES.values())[: scaled(len(JOINT_CASES), share)]
        joint = [error_against(case, expected_sfs(demography_of(case), case["samples"], S=case["S"])) for case in cases]
        gradient = jax.grad(selected)(np.array([2.0, 0.3, -5.0]))
    return 0.0, [np.median(single), max(single), np.median(joint), max(joint), *gradient]


def on(device):
    from jaxsfs.inference.runtime import _devices as devices

    return devices.find(device)[0]


class Work(NamedTuple):
    """`cores` are the CPU's. Its answer may differ from the accelerator's by `tolerance`."""

    measure: Callable
    cores: int
    target: float | None
    tolerance: float


GAMMA = TWO_EPOCHS | {"shape": 0.2, "scale": 1000.0}
WORKS = {
    "the reference spectra's errors, and a gradient": Work(reference_errors, 2, None, 1e-6),
    "a spectrum with a gamma, n = 170": Work(partial(grid, "two-epoch", 170, GAMMA, 8192, dfe="gamma"), 1, 100, 1e-6),
    "a spectrum with migration, 20 × 20": Work(partial(grid, "migration", (20, 20), MIGRATION, 16384), 1, 100, 1e-8),
    "a spectrum of out of Africa, 20 × 20 × 20": Work(partial(many_out_of_africa, 256), 1, 100, 1e-8),
    "its Jacobian, at 32 points": Work(partial(many_out_of_africa, 32, is_differentiated=True), 1, 100, 1e-8),
    "1,000,000 two-epoch fits": Work(partial(fits, "two-epoch", 20, TWO_EPOCHS, 10**6), 2, 20, 1e-4),
    "1,000 fits with migration, 20 × 20": Work(partial(fits, "migration", (20, 20), MIGRATION, 1000), 2, 20, 1e-2),
}


# The commands


class Command(NamedTuple):
    """One that is `automatic` runs with no `--device`. `answer` takes numbers from what `--json` prints."""

    words: list
    target: float | None
    answer: Callable
    tolerance: float
    automatic: bool = False


def log_likelihood(record):
    return [record["log_likelihood"]]


def commands(data, scratch):
    three = frogs(data, scratch, "three", "CVLS,CVLN,Cross", "14,30,18")
    africa, yoruba = data / "out-of-africa", [data / "yri/synonymous.fs", "--model", "two-epoch", "--misid"]
    graph = ["--model", africa / "graph.yaml", "--parameters", africa / "options.yaml"]
    return {
        "`fit`, three frogs": Command(
            ["fit", three, "--model", "migration+symmetric+adjacent"], 10, log_likelihood, 0.01
        ),
        "`fit`, out of Africa": Command(["fit", africa / "simulated.fs", *graph], 3, log_likelihood, 0.01),
        "`demo`, with `auto`": Command(["demo", "-o", scratch / "demo"], 1 / 1.2, log_likelihood, 1e-4, automatic=True),
        "`fit`, one population, with `auto`": Command(["fit", *yoruba], 1 / 1.2, log_likelihood, 1e-4, automatic=True),
        # Chains part ways with their rounding. This is a quarter of the error of the size.
        "`sample`, one population": Command(
            ["sample", *yoruba], None, lambda record: [record["parameters"]["nu"]["estimate"]], 0.012
        ),
        "`compare`, one population": Command(
            ["compare", data / "msl/synonymous.fs", "--misid"],
            None,
            lambda record: [model["log_likelihood"] for _, model in sorted(record["models"].items())],
            1e-3,
        ),
    }


def on_the_cpu(cores, *words, **options):
    """Run a command with so many cores, and with no sight of an accelerator."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        return run(*words, JAX_PLATFORMS="cpu", **options)
    finally:
        os.sched_setaffinity(0, allowed)


def time_work(name, work, device, share):
    def measured(runner, device, share):
        words = [sys.executable, __file__, "--measure", name, "--device", device, "--share", str(share)]
        return json.loads(runner(*words, JAX_ENABLE_X64="1").printed)

    cpus_share = min(share, SHARE_FOR_THE_CPU) if work.target else share
    return measured(run, device, share), measured(partial(on_the_cpu, work.cores), "cpu", cpus_share)


def time_command(command, device, cache):
    def warm(runner, *choice):
        words = [JAXSFS, *command.words, *choice, "--json"]
        for _ in range(2 if command.target else 1):
            finished = runner(*words, statuses=(0, NOT_CONVERGED), XDG_CACHE_HOME=str(cache))
        return finished.seconds, command.answer(json.loads(finished.printed))

    if command.automatic:
        return warm(run), warm(partial(run, JAX_PLATFORMS="cpu"))
    return warm(run, "--device", device), warm(partial(on_the_cpu, 2))


def rows(device, share, chosen, data, scratch, wrong):
    for name, work in (WORKS | commands(data, scratch)).items():
        if chosen and not any(word in name for word in chosen):
            continue
        if isinstance(work, Work):
            (here, answer), (there, cpus_answer) = time_work(name, work, device, share)
        else:
            (here, answer), (there, cpus_answer) = time_command(work, device, scratch)
        difference = np.abs(np.subtract(answer, cpus_answer)).max()
        is_right = difference <= work.tolerance
        if not is_right:
            wrong.append(name)
        times = ["", "", "", ""]
        if work.target:
            times = [duration(here), duration(there), f"{there / here:.3g}", f"{work.target:.3g}"]
        yield [name, *times, f"{difference:.0e}" + ("" if is_right else ", WRONG")]


def describe(device):
    words = "import sys, jax; from jaxsfs.inference.runtime._devices import describe, find; "
    return run(sys.executable, "-c", words + "print('JAX', jax.__version__, 'on', describe(find(sys.argv[1])))", device)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="WORD")
    parser.add_argument("--device", default="gpu")
    parser.add_argument("--share", type=float, default=1.0)
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        warnings.simplefilter("ignore", UserWarning)
        taken, numbers = WORKS[given.measure].measure(given.device, given.share)
        print(json.dumps([taken, np.ravel(numbers).tolist()]))
        sys.exit()

    print(describe(given.device).printed, end="")
    headings = ["work", "time", "the CPU's", "times as fast", "target", "largest difference of the answers"]
    wrong_rows = []
    with tempfile.TemporaryDirectory() as temporary:
        real_data = Path(os.environ["JAXSFS_DATA"])
        print_table(headings, rows(given.device, given.share, given.words, real_data, Path(temporary), wrong_rows))
    sys.exit(bool(wrong_rows))
