"""Write the calls of 15 diploids at a mean depth of 3, over 2 Mb, from a population that grew from 20,000 to 60,000.

That was 10,000 generations ago. msprime gives the genotypes, and a small caller like bcftools' calls them from reads.
"""

from pathlib import Path

import msprime
import numpy as np

INDIVIDUALS = 15
DEPTH = 3
ERROR = 0.001
RATE = 5e-8
CHROMOSOMES = 20
LENGTH = 100_000
LEAST_QUAL = 20
COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
GENOTYPES = ["0/0", "0/1", "1/1"]
# The chance that a read shows ALT, for each genotype.
SHOWS_ALT = np.array([ERROR, 0.5, 1 - ERROR])


def call(ref_reads, alt_reads):
    """Each individual's likeliest genotype at the site's allele frequency, and the site's QUAL."""
    likelihoods = SHOWS_ALT ** alt_reads[:, None] * (1 - SHOWS_ALT) ** ref_reads[:, None]
    frequency = np.clip(alt_reads.sum() / max(alt_reads.sum() + ref_reads.sum(), 1), 0.01, 0.99)
    joint = likelihoods * [(1 - frequency) ** 2, 2 * frequency * (1 - frequency), frequency**2]
    # The odds of a SNP are 1 in 1,000 before the reads are seen.
    quality = 10 * np.sum(np.log10(joint.sum(axis=1) / likelihoods[:, 0])) - 30
    return joint.argmax(axis=1), quality


demography = msprime.Demography()
demography.add_population(initial_size=60_000)
demography.add_population_parameters_change(time=10_000, initial_size=20_000)
genealogies = msprime.sim_ancestry(
    INDIVIDUALS,
    demography=demography,
    sequence_length=LENGTH,
    recombination_rate=RATE,
    num_replicates=CHROMOSOMES,
    random_seed=1,
)
rng = np.random.default_rng(1)

with Path("shallow.vcf").open("w") as vcf:
    print("##fileformat=VCFv4.2", file=vcf)
    print(*COLUMNS, *(f"fish{k + 1}" for k in range(INDIVIDUALS)), sep="\t", file=vcf)
    for number, genealogy in enumerate(genealogies, start=1):
        trees = msprime.sim_mutations(genealogy, rate=RATE, model=msprime.BinaryMutationModel(), random_seed=number)
        for variant in trees.variants():
            depths = rng.poisson(DEPTH, INDIVIDUALS)
            alt_reads = rng.binomial(depths, SHOWS_ALT[variant.genotypes.reshape(-1, 2).sum(axis=1)])
            calls, quality = call(depths - alt_reads, alt_reads)
            if quality < LEAST_QUAL:
                continue
            cells = []
            for called, depth, alt in zip(calls, depths, alt_reads, strict=True):
                cells.append(f"{GENOTYPES[called] if depth else './.'}:{depth - alt},{alt}:{depth}")
            fields = [number, int(variant.site.position) + 1, ".", "A", "G", f"{quality:.1f}", "PASS", "AA=A"]
            print(*fields, "GT:AD:DP", *cells, sep="\t", file=vcf)
