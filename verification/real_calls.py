"""Default fits of calls that were filtered or are inbred, and of a very large sample whose sites mutate many times."""

import tempfile
import warnings
from pathlib import Path

import msprime
import numpy as np
from commands import run
from reads import genotypes_of, true_vcf
from report import Check, coverage_check

from jaxsfs import Spectrum
from jaxsfs.inference import Units, fit, simulate

DATA_SETS = 100
GROWTH = {"nu": 3.0, "tau": 0.25, "theta": 1000.0}
SELFING = 0.57


def default_fit(genotypes, model, flags, samples=(), units=None):
    with tempfile.TemporaryDirectory() as temporary, warnings.catch_warnings(action="ignore"):
        folder = Path(temporary)
        (folder / "calls.vcf").write_text(true_vcf(genotypes))
        if samples:
            (folder / "popmap.txt").write_text("".join(f"s{k} {name}\n" for k, name in enumerate(samples)))
            flags = [*flags, "--populations", folder / "popmap.txt", "--population", ",".join(dict.fromkeys(samples))]
        made = run("vcf", folder / "calls.vcf", *flags, "-o", folder / "out.fs")
        assert made.exit_code == 0, made.output
        return fit(Spectrum.read(folder / "out.fs"), model, units=units)


def with_missing(genotypes, rng):
    return np.where(rng.random(genotypes.shape) < 0.05, 3, genotypes)


def filtered():
    """A split 50,000 years ago, from unlinked SNPs with three copies or more of each allele."""
    rng = np.random.default_rng(1)
    units = Units(1e-8, 2.5e6, generation_time=5)
    means = simulate("isolation", [24, 24], {"nu1": 2, "nu2": 0.5, "tau": 0.25, "theta": 2000}, expected=True).counts
    intervals = []
    for _ in range(DATA_SETS):
        genotypes = with_missing(genotypes_of(means, rng), rng)
        derived = np.sum(genotypes * (genotypes < 3), axis=1)
        is_kept = np.minimum(derived, 2 * np.sum(genotypes < 3, axis=1) - derived) >= 3
        result = default_fit(genotypes[is_kept], "isolation", ["--project", "16,16"], "A" * 12 + "B" * 12, units)
        intervals.append(result.real_units["split_years"].interval)
    yield coverage_check("a minor count of 3 or more, projected", "`split_years`", intervals, 50_000, 0.89, 0.99)


def inbred():
    """Fifteen partial selfers, each with its own number of generations of selfing. Their population has F = 0.4."""
    rng = np.random.default_rng(2)
    means = simulate("two-epoch", 30, GROWTH, expected=True).counts
    rows = []
    for _ in range(DATA_SETS):
        F = 1 - 0.5 ** (rng.geometric(1 - SELFING, 15) - 1)
        rows.append(
            default_fit(with_missing(genotypes_of(means, rng, F), rng), "two-epoch", ["--project", 24]).parameters
        )
    for name, truth in {"nu": 3.0, "tau": 0.25, "F": SELFING / (2 - SELFING)}.items():
        intervals = [row[name].interval if name in row else None for row in rows]
        yield coverage_check("partial selfers with one pedigree, projected", f"`{name}`", intervals, truth, 0.89, 0.99)


def recurrent():
    """10,000 chromosomes at 200,000 sites under Jukes and Cantor's model. A site counts all its derived alleles."""
    n, loci, length, rate = 10_000, 2000, 100, 2.5e-7
    demography = msprime.Demography()
    demography.add_population(initial_size=200_000)
    demography.add_population_parameters_change(2000, initial_size=10_000)
    truth = {"nu": 20.0, "tau": 0.1, "theta": 4 * 10_000 * rate * loci * length}

    counts = np.zeros((loci, n + 1))
    options = {"demography": demography, "sequence_length": length, "num_replicates": loci, "random_seed": 1}
    for locus, trees in enumerate(msprime.sim_ancestry(n // 2, **options)):
        for variant in msprime.sim_mutations(trees, rate, random_seed=locus + 1).variants(copy=False):
            counts[locus, np.count_nonzero(variant.genotypes)] += 1
    weights = np.random.default_rng(3).multinomial(loci, np.full(loci, 1 / loci), 100)
    data = Spectrum(counts.sum(axis=0), length=loci * length)
    replicates = [Spectrum(resampled) for resampled in weights @ counts]

    against = "msprime, n = 10,000"
    with warnings.catch_warnings(action="ignore"):
        result = fit(data, "two-epoch", bootstraps=replicates, misid=False)
        ignored = fit(data.with_infinite_sites(), "two-epoch", bootstraps=replicates, misid=False)
    for name, value in truth.items():
        row = result.parameters[name]
        yield Check(against, f"`{name}`", "gap in standard errors", abs(row.estimate - value) / row.se, 3)
        yield Check(against, f"`{name}`", "estimate over the truth", row.estimate / value)
        yield Check(against, f"`{name}`, with infinite sites", "the same", ignored.parameters[name].estimate / value)
    gaps = (result.expected - data.counts)[1:11] / (weights @ counts[:, 1:11]).std(axis=0)
    yield Check(against, "1 to 10 copies", "largest gap in standard errors", abs(gaps).max(), 3.5)


def checks():
    yield from filtered()
    yield from inbred()
    yield from recurrent()
