"""Joint spectra against the reference file, finer solves, msprime, one population and finite differences."""

import demes
import jax
import msprime
import numpy as np
from joint_reference import JOINT_CASES, at_level, demography_of, error_against, joint_error
from random_graphs import log_uniform, random_demography
from report import Check

from jaxsfs import Demography, Epoch, History, expected_sfs
from jaxsfs.engines._choice import several_populations
from jaxsfs.engines.joint._resolution import RESOLUTIONS

# The number of populations, the samples, and how many sets of numbers to draw. Those not sampled send migrants.
GRAPHS = [
    (2, {"A": 20, "B": 20}, 16),
    (2, {"B": 7, "A": 36}, 16),
    (2, {"A": 50, "B": 11}, 12),
    (2, {"A": 130, "B": 130}, 6),
    (2, {"A": 4, "B": 130}, 6),
    (2, {"B": 40}, 12),
    (3, {"C": 14, "A": 10}, 6),
    (3, {"A": 8, "B": 6, "C": 10}, 6),
    (3, {"A": 1, "B": 2, "C": 24}, 6),
    (4, {"A": 3, "B": 3, "C": 3, "D": 3}, 4),
]
SIMULATED = [
    (2, {"A": 6, "B": 5}),
    (2, {"B": 3, "A": 8}),
    (2, {"B": 8}),
    (3, {"A": 3, "B": 3, "C": 3}),
    (3, {"C": 4, "B": 2, "A": 3}),
    (3, {"B": 5, "C": 4}),
    (4, {"A": 2, "B": 2, "C": 2, "D": 2}),
    (4, {"D": 3, "A": 3}),
]
REPLICATES, N0 = 20_000, 1e5


def reference_checks():
    for accuracy, limit in (("default", 1e-3), ("high", 1e-5)):
        errors = []
        for case in JOINT_CASES.values():
            spectrum = expected_sfs(demography_of(case), case["samples"], S=case["S"], accuracy=accuracy)
            errors.append(error_against(case, spectrum))
        work = f'`"{accuracy}"`, {len(errors)} spectra'
        yield Check("joint reference spectra", work, "median error", np.median(errors), 1e-5)
        yield Check("joint reference spectra", work, "largest error", np.max(errors), limit)
        jax.clear_caches()


def _or_nan(*arguments, **options):
    try:
        return expected_sfs(*arguments, **options)
    except ValueError:
        return np.nan


def finer_checks():
    errors = []
    for seed, (populations, samples, draws) in enumerate(GRAPHS):
        for draw in range(draws):
            demography = random_demography(populations, seed, draw)
            finest = np.maximum(at_level(demography, samples, len(RESOLUTIONS) - 1), 0)
            found = (_or_nan(demography, samples, accuracy=accuracy) for accuracy in ("default", "high"))
            errors.append([joint_error(spectrum, finest) for spectrum in found])
        jax.clear_caches()
    default, high = np.transpose(errors)
    work = f"{len(errors)} random graphs"
    yield Check("the finest resolution", work, "median error", np.nanmedian(default), 1e-5)
    yield Check("the finest resolution", work, "largest error", np.nanmax(default), 1e-3)
    yield Check("the finest resolution", work, 'largest, `"high"`', np.nanmax(high), 1e-5)
    yield Check(
        "the finest resolution", work, "share refused at either accuracy", np.isnan(default + high).mean(), 0.02
    )


def simulated(graph, samples, seed):
    """Each genealogy's spectrum at θ = 1."""
    sets = [msprime.SampleSet(n, name, ploidy=1) for name, n in samples.items()]
    groups = np.split(np.arange(sum(samples.values())), np.cumsum(list(samples.values()))[:-1])
    model = msprime.Demography.from_demes(graph)
    trees = msprime.sim_ancestry(sets, demography=model, num_replicates=REPLICATES, random_seed=seed + 1)
    options = {"sample_sets": groups, "mode": "branch", "polarised": True}
    return np.array([tree.allele_frequency_spectrum(**options).ravel() for tree in trees]) / (4 * N0)


def msprime_checks():
    gaps, precisions, trips = [], [], []
    for seed, (populations, samples) in enumerate(SIMULATED, start=100):
        demography = random_demography(populations, seed, 0)
        graph = demes.loads(demes.dumps(demography.to_demes(N0)))
        spectrum = np.asarray(expected_sfs(demography, samples))
        trips.append(joint_error(expected_sfs(Demography.from_demes(graph)[0], samples), spectrum))
        replicates = simulated(graph, samples, seed)[:, 1:-1]
        # The mean of an entry that few genealogies have is not yet normal.
        common = (replicates > 0).sum(axis=0) >= 500
        truth, replicates = spectrum.ravel()[1:-1][common], replicates[:, common]
        se = replicates.std(axis=0, ddof=1) / np.sqrt(REPLICATES)
        gaps.extend((replicates.mean(axis=0) - truth) / se)
        precisions.extend(se / truth)
        jax.clear_caches()
    work = f"{len(SIMULATED)} random graphs, {len(gaps)} entries"
    yield Check("msprime", work, "largest gap in standard errors", np.abs(gaps).max(), 4.5)
    yield Check("msprime", work, "root mean square of the gaps", np.sqrt(np.mean(np.square(gaps))), 1.2)
    yield Check("msprime", work, "median relative standard error", np.median(precisions), 0.05)
    yield Check("the same demography", "through demes YAML and back", "largest error", np.max(trips), 1e-4)


def one_population_checks():
    """`expected_sfs` would hand these to the one-population engine, so the joint one is called directly."""
    generator, errors = np.random.default_rng(1), []
    for draw in range(24):
        a, b, c = (log_uniform(generator, (0.05, 10)) for _ in range(3))
        first, second = (log_uniform(generator, (0.005, 1.5)) for _ in range(2))
        S, h = generator.uniform(-20, 10) if draw % 3 else None, generator.uniform(0, 1)
        demography = Demography("A").epoch(first, {"A": a}).epoch(second, {"A": (b, c)})
        truth = expected_sfs(History([Epoch(first, a), Epoch(second, b, c)]), 40, S=S, h=h, accuracy="high")
        spectrum, _ = several_populations(demography, {"A": 40}, S, h, "high", fixed=None)
        errors.append(joint_error(spectrum, truth))
    work = "24 graphs with no split, S from −20 to 10, any h"
    yield Check("the one-population engine", work, 'largest error, `"high"`', np.max(errors), 1e-4)


def gradient_checks():
    """In the logarithm of every number at once, by central differences of the finer accuracy."""
    errors = []
    for seed, (populations, samples) in enumerate(SIMULATED[:5], start=100):
        numbers, structure = jax.tree.flatten(random_demography(populations, seed, 1))
        direction = np.random.default_rng(seed).normal(size=len(numbers))
        # Shares must keep their sum.
        paths = jax.tree.leaves_with_path(jax.tree.unflatten(structure, numbers))
        direction *= ["shares" not in jax.tree_util.keystr(path) for path, _ in paths]

        def score(numbers, accuracy, structure=structure, samples=samples):
            spectrum = expected_sfs(jax.tree.unflatten(structure, numbers), samples, accuracy=accuracy)
            return jax.numpy.log(spectrum + 1e-6).sum()

        terms = jax.grad(score)(np.array(numbers), "default") * np.array(numbers) * direction
        up, down = (score(numbers * np.exp(step * direction), "high") for step in (1e-4, -1e-4))
        errors.append(abs((up - down) / 2e-4 - terms.sum()) / np.linalg.norm(terms))
        jax.clear_caches()
    yield Check("finite differences", f"gradients of {len(errors)} random graphs", "largest error", max(errors), 1e-4)


def checks():
    yield from reference_checks()
    yield from finer_checks()
    yield from msprime_checks()
    yield from one_population_checks()
    yield from gradient_checks()
