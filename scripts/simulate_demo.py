"""Simulate the spectrum that `jaxsfs demo` fits. Needs msprime.

python scripts/simulate_demo.py inference/cli/demo.fs
"""

import sys

import msprime
import numpy as np

from jaxsfs import Spectrum

NU, TAU, THETA = 3.0, 0.25, 10_000.0
N0, CHROMOSOMES, LOCI = 10_000, 30, 200_000

demography = msprime.Demography()
demography.add_population(initial_size=NU * N0)
demography.add_population_parameters_change(time=TAU * 2 * N0, initial_size=N0)

# Many independent loci with few mutations each, so that sites are as good as unlinked.
genealogies = msprime.sim_ancestry(CHROMOSOMES // 2, demography=demography, num_replicates=LOCI, random_seed=1)
branch_lengths = sum(tree.allele_frequency_spectrum(mode="branch", polarised=True) for tree in genealogies)
mutation_rate = THETA / (4 * N0 * LOCI)
counts = np.random.default_rng(1).poisson(mutation_rate * branch_lengths)

Spectrum(counts, label="demo").write(sys.argv[1])
