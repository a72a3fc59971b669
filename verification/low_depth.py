"""Default fits of shallow calls by bcftools and freebayes, beside those of the true genotypes and dadi's LowPass."""

import tempfile
import warnings
from pathlib import Path

import dadi
import numpy as np
from callers import THETA, call, growth, isolation, write_study
from commands import run
from dadi.LowPass import LowPass
from report import Check, coverage_check
from scipy.optimize import minimize

from jaxsfs import Spectrum
from jaxsfs.inference import fit

DEPTHS = (2, 3, 5, 10)
# For each depth and each study.
DATA_SETS, WITH_FREEBAYES, WITH_LOWPASS = 32, 4, 6
GROWTH = {"nu": 3.0, "tau": 0.25}
SPLIT = {"nu1": 2.0, "nu2": 0.5, "tau": 0.2}
STUDIES = {
    "two-epoch": (GROWTH, growth(**GROWTH), {"A": 15}),
    "isolation": (SPLIT, isolation(**SPLIT), {"A": 8, "B": 7}),
}
FILES = {"all.vcf": "unfiltered", "filtered.vcf": "QUAL ≥ 30"}


def default_fit(folder, file, model, *flags):
    """The rows of a fit with no flag but the model, after a `vcf` with none but the samples and the polarity."""
    options = ["--populations", folder / "popmap.txt", "--population", ",".join(STUDIES[model][2])]
    made = run("vcf", folder / file, *options, "--ref-is-ancestral", "-o", folder / "out.fs", *flags)
    assert made.exit_code == 0, made.output
    with warnings.catch_warnings(action="ignore"):
        return fit(Spectrum.read(folder / "out.fs"), model).parameters


def lowpass_fit(folder, file, kept=20):
    """nu and tau by dadi's correction, as its manual makes it: a subsample of the called individuals."""
    text = (folder / file).read_text().splitlines()
    for number, line in enumerate(text):
        if not line.startswith("#"):
            cells = line.split("\t")
            text[number] = "\t".join([*cells[:7], f"AA={cells[3]}", *cells[8:]])
    (folder / "dadi.vcf").write_text("\n".join(text) + "\n")
    arguments = {"subsample": {"A": kept // 2}, "calc_coverage": True, "seed": 1}
    sites = dadi.Misc.make_data_dict_vcf(str(folder / "dadi.vcf"), str(folder / "popmap.txt"), **arguments)
    data = dadi.Spectrum.from_data_dict(sites, ["A"], [kept])
    two_epoch = dadi.Numerics.make_extrap_func(dadi.Demographics1D.two_epoch)
    depths = LowPass.compute_cov_dist(sites, ["A"])
    model = LowPass.make_low_pass_func_GATK_multisample(two_epoch, depths, ["A"], nseq=[30], nsub=[kept])

    def misfit(logs):
        return -dadi.Inference.ll_multinom(model(np.exp(logs), [kept], [40, 50, 60]), data)

    bounds = np.log([(0.05, 100), (0.005, 3)])
    return dict(
        zip(GROWTH, np.exp(minimize(misfit, np.log([2, 0.2]), bounds=bounds, method="Nelder-Mead").x), strict=True)
    )


def one_data_set(model, depth, number):
    """Each fit's rows, by the caller and the file. The others' are only estimates."""
    _, demography, diploids = STUDIES[model]
    fits = {}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        write_study(folder, demography, diploids, depth, seed=1000 * depth + number + 1)
        fits["truth"] = default_fit(folder, "true.vcf", model)
        for caller in ["freebayes"] * (number < WITH_FREEBAYES) + ["bcftools"]:
            call(folder, caller)
            for file in FILES:
                fits[caller, file] = default_fit(folder, file, model)
        if model == "two-epoch" and number < WITH_LOWPASS:
            for file in FILES:
                fits["LowPass", file] = lowpass_fit(folder, file)
                rows = default_fit(folder, file, model, "--trust-calls", "--outbred", "--no-auto-mask", "--project", 20)
                fits["the calls as they are", file] = {name: row.estimate for name, row in rows.items()}
    return fits


def ends_of(row):
    """A number that is not determined has an interval that is open at one end or both."""
    low, high = row.interval or row.limits or (None, None)
    return low or 0.0, high or np.inf


def checks_of(caller, work, data_sets, key):
    """`data_sets` has the model and the fits of each."""
    intervals, gaps, widths = [], [], []
    for model, fits in data_sets:
        if key not in fits:
            continue
        for name, truth in (STUDIES[model][0] | {"theta": THETA}).items():
            row, of_genotypes = fits[key][name], fits["truth"][name]
            intervals.append(np.divide(ends_of(row), truth))
            if row.interval and of_genotypes.interval:
                # In the logarithm, where the errors are nearly normal.
                width = np.log(row.interval[1] / row.interval[0])
                gaps.append(np.log(row.estimate / of_genotypes.estimate) / (width / 3.92))
                widths.append(width / np.log(of_genotypes.interval[1] / of_genotypes.interval[0]))
    is_many = caller == "bcftools"
    covered = coverage_check(caller, work, intervals, 1.0, *((0.9, 0.98) if is_many else ()))
    yield covered._replace(measure=f"coverage of {len(intervals)} intervals")
    yield Check(caller, work, "share of the numbers that are determined", len(gaps) / len(intervals))
    yield Check(
        caller, work, "gap from the true genotypes' fit, in errors: r.m.s.", np.sqrt(np.mean(np.square(gaps))), 1
    )
    yield Check(
        caller, work, "median width over the true genotypes'", np.median(widths), 2 if "depth 5" in work else None
    )


def checks_at(depth, data_sets):
    for file, description in FILES.items():
        work = f"depth {depth}, {description}"
        for caller in ("bcftools", "freebayes"):
            yield from checks_of(caller, work, data_sets, (caller, file))
        compared = [fits for _, fits in data_sets if ("LowPass", file) in fits]
        for method in ("jaxsfs", "LowPass", "the calls as they are"):
            nus = [
                fits["bcftools", file]["nu"].estimate if method == "jaxsfs" else fits[method, file]["nu"]
                for fits in compared
            ]
            ratios = np.divide(nus, [fits["truth"]["nu"].estimate for fits in compared])
            yield Check(method, work, f"median nu over the true genotypes', in {len(nus)} data sets", np.median(ratios))


def checks():
    for depth in DEPTHS:
        data_sets = [(model, one_data_set(model, depth, number)) for model in STUDIES for number in range(DATA_SETS)]
        yield from checks_at(depth, data_sets)
