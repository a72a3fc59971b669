"""How often the shape of bare counts is misjudged, on spectra drawn on msprime's genealogies."""

from collections import defaultdict

import msprime
import numpy as np
from report import Check

from jaxsfs._counts import by_copies, fold_entries
from jaxsfs.io._hints import Hints
from jaxsfs.io._joint import refuse_matrix
from jaxsfs.io._refusal import Refusal
from jaxsfs.io._shapes import better_shape, joint_shape

# By the number of populations: how many histories are drawn, and the most diploids from each population.
HISTORIES = {1: 40, 2: 70, 3: 30, 4: 8}
MOST_DIPLOIDS = {2: 16, 3: 7, 4: 4}
# Only a number of entries that has factors can be mistaken.
LONE_SAMPLES = [8, 11, 14, 15, 19, 20, 24, 26, 32, 34, 38, 44, 48, 62, 74, 80, 98, 104, 120, 224]
FEW_SITES, MANY_SITES = [100], [1000, 10_000, 300_000]
GENEALOGIES = 300


def log_uniform(generator, least, most):
    return float(np.exp(generator.uniform(np.log(least), np.log(most))))


def random_demography(generator, populations):
    demography = msprime.Demography.isolated_model([log_uniform(generator, 0.2, 8) for _ in range(populations)])
    living, time = [population.name for population in demography.populations], 0.0
    if populations == 1:
        for _ in range(2):
            time += log_uniform(generator, 0.02, 1)
            demography.add_population_parameters_change(time, initial_size=log_uniform(generator, 0.05, 5))
    elif generator.random() < 0.4:
        demography.set_symmetric_migration_rate(living, log_uniform(generator, 0.02, 1))
    while len(living) > 1:
        time += log_uniform(generator, 0.02, 6)
        generator.shuffle(living)
        ancestor = demography.add_population(initial_size=1).name
        demography.add_population_split(time, derived=living[:2], ancestral=ancestor)
        living = [*living[2:], ancestor]
    return demography


def branch_lengths(generator, populations):
    if populations == 1:
        sizes = [generator.choice(LONE_SAMPLES)]
    else:
        sizes = [2 * int(log_uniform(generator, 1, MOST_DIPLOIDS[populations] + 1)) for _ in range(populations)]
    genealogies = msprime.sim_ancestry(
        [msprime.SampleSet(n, population=axis, ploidy=1) for axis, n in enumerate(sizes)],
        demography=random_demography(generator, populations),
        num_replicates=GENEALOGIES,
        random_seed=generator.integers(1, 2**31),
    )
    total = 0
    for trees in genealogies:
        groups = [trees.samples(population=axis) for axis in range(populations)]
        total += trees.allele_frequency_spectrum(groups, mode="branch", polarised=True)
    return total


def distortions(generator, neutral):
    """One population's spectrum under selection, a frequency filter, inbreeding, and with collapsed paralogues."""
    n = len(neutral) - 1
    copies = np.arange(n + 1)
    yield neutral * np.exp(-log_uniform(generator, 1, 30) * copies / n)
    filtered = np.minimum(copies, n - copies) <= generator.integers(1, max(2, n // 6))
    yield neutral * np.where(filtered, generator.choice([0, 0.2]), 1)
    yield neutral * np.where(copies % 2, generator.choice([0, 0.1, 0.5]), 1)
    yield neutral * np.where(copies == n // 2, log_uniform(generator, 2, 20), 1)


def as_estimated(generator, means):
    """Counts that are blurred, drawn and deconvolved by EM, which mottles them as realSFS does at low depth."""
    kernels = []
    for entries in means.shape:
        copies = np.arange(entries)
        variance = 0.02 + log_uniform(generator, 0.1, 1.2) * copies * (1 - copies / (entries - 1))
        kernel = np.exp(-((copies[:, None] - copies) ** 2) / (2 * variance))
        kernels.append(kernel / kernel.sum(axis=0))

    def blur(values, matrices):
        for matrix in matrices:
            values = np.tensordot(values, matrix, (0, 1))
        return values

    seen, estimate = generator.poisson(blur(means, kernels)), np.ones(means.shape)
    for _ in range(int(log_uniform(generator, 50, 1000))):
        estimate *= blur(seen / np.maximum(blur(estimate, kernels), 1e-300), [kernel.T for kernel in kernels])
    return estimate.round(6)


def observed(generator, lengths, sites):
    """Counted or estimated, folded or not, with or without misidentified alleles and monomorphic sites."""
    means = lengths * sites / lengths.sum()
    if generator.random() < 0.4:
        misid = log_uniform(generator, 0.005, 0.08)
        means = (1 - misid) * means + misid * np.flip(means)
    counts = as_estimated(generator, means) if generator.random() < 0.5 else generator.poisson(means).astype(float)
    counts.flat[0] = generator.choice([0, 100 * sites])
    counts.flat[-1] = generator.choice([0, sites / 3])
    return fold_entries(counts) if generator.random() < 0.5 else counts


def is_taken_for_matrix(rows):
    try:
        refuse_matrix(rows, Hints())
    except Refusal:
        return True
    return False


def errors_for_one(generator, lengths):
    for sites in FEW_SITES + MANY_SITES:
        for true in (lengths, *distortions(generator, lengths)):
            work = "one population" if true is lengths else "one population, distorted"
            yield work, "taken for joint", joint_shape(observed(generator, true, sites)) is not None
        counts = observed(generator, lengths, sites)
        blocks = generator.poisson(generator.dirichlet(np.ones(8))[:, None] * counts)
        yield "one population in 8 blocks", "taken for a matrix", is_taken_for_matrix(blocks)


def errors_for_several(generator, lengths):
    for sites in FEW_SITES + MANY_SITES:
        work = "joint, 100 SNPs" if sites in FEW_SITES else "joint, 1,000 SNPs or more"
        counts = observed(generator, lengths, sites)
        shape = joint_shape(counts.ravel())
        yield work, "missed", shape is None
        yield work, "another shape offered", shape not in (None, counts.shape)
        yield work, "right shape refused", better_shape(counts) is not None
        if counts.shape != counts.shape[::-1]:
            yield work, "reversed shape passed", better_shape(counts.reshape(counts.shape[::-1])) is None
        if counts.ndim == 2:
            yield work, "matrix missed", not is_taken_for_matrix(counts)
        pooled = observed(generator, by_copies(lengths), sites)
        yield "populations pooled as one", "taken for joint", joint_shape(pooled) is not None


def checks():
    generator, outcomes = np.random.default_rng(7), defaultdict(list)
    for populations, histories in HISTORIES.items():
        errors = errors_for_one if populations == 1 else errors_for_several
        for _ in range(histories):
            for work, error, happened in errors(generator, branch_lengths(generator, populations)):
                outcomes[work, error].append(happened)
    for (work, error), happened in sorted(outcomes.items()):
        # So few SNPs often cannot show their shape.
        limit = None if work == "joint, 100 SNPs" else 0.05
        yield Check("msprime", f"{work}: {len(happened)} spectra", f"share {error}", np.mean(happened), limit)
