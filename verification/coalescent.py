"""Both engines against msprime's genealogies, without selection."""

import msprime
import numpy as np
from report import simulation_checks

from jaxsfs import Epoch, History, expected_sfs

N_SAMPLED, N0, REPLICATES = 20, 10_000, 100_000
HISTORIES = {
    "the paper's growth": [(0.3, 1.0, np.exp(12))],
    "bottleneck, then growth": [(0.01, 0.0846, 0.0846), (0.0704, 1.0995, 1.0995), (0.0201, 1.0995, 53.3)],
}


def branch_spectra(epochs):
    demography = msprime.Demography()
    demography.add_population(initial_size=N0)
    time = 0.0
    for duration, start, end in reversed(epochs):
        generations = 2 * N0 * duration
        demography.add_population_parameters_change(
            time, initial_size=N0 * end, growth_rate=np.log(end / start) / generations
        )
        time += generations
    demography.add_population_parameters_change(time, initial_size=N0, growth_rate=0)
    trees = msprime.sim_ancestry(N_SAMPLED // 2, demography=demography, num_replicates=REPLICATES, random_seed=1)
    return [tree.allele_frequency_spectrum(mode="branch", polarised=True) / (4 * N0) for tree in trees]


def checks():
    for name, epochs in HISTORIES.items():
        replicates, history = branch_spectra(epochs), History([Epoch(*epoch) for epoch in epochs])
        for method in ("moments", "pde"):
            gap, precision = simulation_checks(
                "msprime", f'{name}, `"{method}"`', replicates, expected_sfs(history, N_SAMPLED, method=method), 0.03
            )
            yield gap
        yield precision._replace(work=name)
