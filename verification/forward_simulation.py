"""Selection under growth, and after a split, against fwdpy11, which simulates diploids with recombining genomes."""

import demes
import fwdpy11
import numpy as np
from report import simulation_checks
from scipy.stats import hypergeom

from jaxsfs import Demography, History, dfe, expected_sfs

N_SAMPLED, N0, FINAL_SIZE, DURATION, CROSSOVERS = 6, 125, 5, 0.2, 1.0
# S, h, θ and replicates. The diffusion assumes unlinked sites, so θ keeps interference to about 2%. Sweeps
# interfere far more than harmful alleles do: at θ = 10 they remove a tenth of the common ones.
CASES = [(-2.0, 0.2, 10.0, 400), (2.0, 0.5, 1.5, 200)]
BURN_IN = 14 * N0


SHAPE, SCALE, THETA, REPLICATES = 0.5, 6.0, 10.0, 400
SPLIT = Demography("root").split("root", "A", "B").epoch(0.3, {"A": 2.0, "B": 0.6}, {("A", "B"): 1.5, ("B", "A"): 0.5})


def evolve(graph, effects, theta, seed):
    demography = fwdpy11.ForwardDemesGraph.from_demes(graph, burnin=BURN_IN, burnin_is_exact=True)
    parameters = fwdpy11.ModelParams(
        sregions=[effects],
        recregions=[fwdpy11.PoissonInterval(0, 1, CROSSOVERS)],
        rates=(0, theta / (4 * N0), None),
        gvalue=fwdpy11.Multiplicative(2.0),
        demography=demography,
        simlen=demography.final_generation,
    )
    population = fwdpy11.DiploidPopulation(N0, 1.0)
    fwdpy11.evolvets(fwdpy11.GSLrng(seed), population, parameters, 25)
    return population


def simulate(S, h, theta, seed):
    generations = round(2 * N0 * DURATION)
    graph = demes.Builder()
    graph.add_deme("A", epochs=[{"start_size": N0, "end_time": generations}, {"end_size": N0 * FINAL_SIZE}])
    # With a scaling of 2, fwdpy11's fitnesses are 1, 1 + hs and 1 + 2s, so its h is twice ours.
    population = evolve(graph.resolve(), fwdpy11.ConstantS(0, 1, 1, S / (2 * N0), 2 * h), theta, seed)
    counts = np.array(population.mcounts)
    return hypergeom.pmf(np.arange(N_SAMPLED + 1)[:, None], 2 * population.N, counts[counts > 0], N_SAMPLED).sum(axis=1)


def simulate_split(seed):
    """The flat joint spectrum of two chromosomes from each population, averaged over all such samples."""
    effects = fwdpy11.GammaS(0, 1, 1, mean=-SHAPE * SCALE / (2 * N0), shape_parameter=SHAPE, h=1.0)
    population = evolve(SPLIT.to_demes(N0), effects, THETA, seed)
    individuals = np.array(population.diploid_metadata, copy=False)
    nodes = [individuals["nodes"][individuals["deme"] == deme].ravel() for deme in np.unique(individuals["deme"])]
    whole = population.dump_tables_to_tskit().allele_frequency_spectrum(nodes, polarised=True, span_normalise=False)
    of_A, of_B = (hypergeom.pmf(np.arange(3)[:, None], len(deme), np.arange(len(deme) + 1), 2) for deme in nodes)
    return (of_A @ whole @ of_B.T).ravel()


def checks():
    history = History.growth(np.log(FINAL_SIZE) / DURATION, DURATION)
    for S, h, theta, count in CASES:
        replicates = [simulate(S, h, theta, seed) for seed in range(1, count + 1)]
        truth = expected_sfs(history, N_SAMPLED, theta, S, h)
        yield from simulation_checks("fwdpy11", f"growth, S = {S:g}, h = {h}", replicates, truth, 0.06)

    replicates = [simulate_split(seed) for seed in range(1, REPLICATES + 1)]
    truth = expected_sfs(SPLIT, {"A": 2, "B": 2}, THETA, dfe.Gamma(SHAPE, SCALE)).ravel()
    yield from simulation_checks("fwdpy11", "a split with migration, a gamma", replicates, truth, 0.06)
