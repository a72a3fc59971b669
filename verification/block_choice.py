"""The coverage of intervals from the bootstraps that `jaxsfs vcf` writes unasked, on msprime's linked sites.

No model is fitted. The statistics are logs of ratios of sums over the joint spectrum, whose true values are those of
all the simulations together. So the blocks alone decide the coverage.
"""

import tempfile
from pathlib import Path

import msprime
import numpy as np
from report import Check
from typer.testing import CliRunner

from jaxsfs.inference.cli._app import app

DATA_SETS, DIPLOIDS = 100, 5
# The chromosomes of a genome, their bases, and the least coverage that is allowed.
GENOMES = [(40, 50_000, 0.9), (5, 1_000_000, 0.9), (1, 4_000_000, 0.9), (1, 1_000_000, 0.88)]


def chromosomes(count, bases, seed):
    """Two populations of 15,000 and 5,000 that split from one of 10,000, 4,000 generations ago."""
    demography = msprime.Demography()
    for name, size in {"A": 15_000, "B": 5_000, "ancestor": 10_000}.items():
        demography.add_population(name=name, initial_size=size)
    demography.add_population_split(time=4_000, derived=["A", "B"], ancestral="ancestor")
    simulated = msprime.sim_ancestry(
        {"A": DIPLOIDS, "B": DIPLOIDS},
        demography=demography,
        sequence_length=bases,
        recombination_rate=1e-8,
        num_replicates=count,
        random_seed=seed,
    )
    for number, trees in enumerate(simulated):
        yield msprime.sim_mutations(trees, rate=1.25e-8, random_seed=100 * seed + number)


def write_vcf(path, genome):
    with path.open("w") as file:
        for number, trees in enumerate(genome, start=1):
            lines = trees.as_vcf(contig_id=str(number), allow_position_zero=True).splitlines(keepends=True)
            file.writelines(line for line in lines if number == 1 or not line.startswith("#"))


def sums(path):
    """The SNPs; the singletons; those private to each population, and shared; the diversity of each; their distance."""
    counts = np.loadtxt(path.read_text().splitlines()[-2:])[0].reshape(2 * DIPLOIDS + 1, -1)
    counts[0, 0] = counts[-1, -1] = 0
    a, b = np.indices(counts.shape) / (2 * DIPLOIDS)
    singletons = np.indices(counts.shape).sum(axis=0) == 1
    weights = [1, singletons, b == 0, a == 0, a * b > 0, a * (1 - a), b * (1 - b), (a - b) ** 2]
    return np.array([np.sum(weight * counts) for weight in weights])


def statistics(totals):
    """The log of the number of SNPs, and those of each other sum's share of it."""
    logs = np.log(totals)
    logs[..., 1:] -= logs[..., :1]
    return logs


def coverages(folder, count, bases):
    """Of each statistic's 95% interval."""
    populations = folder / "populations.txt"
    populations.write_text("".join(f"tsk_{k} {'AB'[k // DIPLOIDS]}\n" for k in range(2 * DIPLOIDS)))
    words = ["vcf", folder / "in.vcf", "--populations", populations, "--population", "A,B", "--ref-is-ancestral"]
    found, errors = [], []
    for seed in range(1, DATA_SETS + 1):
        write_vcf(folder / "in.vcf", chromosomes(count, bases, seed))
        result = CliRunner().invoke(app, list(map(str, [*words, "-o", folder / "out.fs"])), catch_exceptions=False)
        assert "Wrote no bootstraps" not in result.output, result.output
        assert result.exit_code == 0, result.output
        found.append(sums(folder / "out.fs"))
        replicates = [sums(path) for path in (folder / "bootstrap-out").iterdir()]
        errors.append(statistics(replicates).std(axis=0, ddof=1))
    gaps = abs(statistics(found) - statistics(np.mean(found, axis=0)))
    return np.mean(gaps < 1.96 * np.array(errors), axis=0)


def checks():
    with tempfile.TemporaryDirectory() as scratch:
        for count, bases, least in GENOMES:
            covered = coverages(Path(scratch), count, bases)
            work = f"default bootstraps of {count} x {bases:,} bases"
            yield Check("msprime", work, f"mean coverage in {DATA_SETS} data sets", covered.mean(), 0.98, least)
            yield Check("msprime", work, "that of the worst of eight statistics", covered.min())
