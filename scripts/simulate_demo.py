"""Simulate the spectrum that `jaxsfs demo` fits. It needs msprime.

python scripts/simulate_demo.py inference/cli/demo.fs
"""

import sys

import msprime
import numpy as np

from jaxsfs import Spectrum

# The truth that the demo prints beside its estimates.
NU = 3.0
TAU = 0.25
THETA = 10_000.0

N0 = 10_000
DIPLOIDS = 15
# With so many independent loci, each has few mutations, and the sites are as good as unlinked.
LOCI = 200_000

demography = msprime.Demography()
demography.add_population(initial_size=NU * N0)
demography.add_population_parameters_change(time=TAU * 2 * N0, initial_size=N0)

# Entry i sums the lengths, in generations, of the branches that lead to i of the sampled chromosomes.
branch_lengths = np.zeros(2 * DIPLOIDS + 1)
for genealogy in msprime.sim_ancestry(DIPLOIDS, demography=demography, num_replicates=LOCI, random_seed=1):
    branch_lengths += genealogy.allele_frequency_spectrum(mode="branch", polarised=True)

mutation_rate_per_locus = THETA / (4 * N0 * LOCI)
counts = np.random.default_rng(1).poisson(mutation_rate_per_locus * branch_lengths)
Spectrum(counts, label="demo").write(sys.argv[1])
