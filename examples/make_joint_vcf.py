"""Write a VCF of two populations with msprime, and the file that says which sample is from which.

An island was settled from a mainland 8,000 generations ago, and migrants have gone both ways ever since.
"""

from pathlib import Path

import msprime

CHROMOSOMES = 40
CHROMOSOME_LENGTH = 500_000
MUTATION_RATE = 1.25e-8
RECOMBINATION_RATE = 1e-8
DIPLOIDS = {"mainland": 6, "island": 6}
COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]

demography = msprime.Demography()
demography.add_population(name="mainland", initial_size=20_000)
demography.add_population(name="island", initial_size=5_000)
demography.add_population(name="ancestor", initial_size=10_000)
demography.add_population_split(time=8_000, derived=["mainland", "island"], ancestral="ancestor")
# msprime follows lineages back in time, so its source is where the migrants arrive.
demography.set_migration_rate(source="island", dest="mainland", rate=1e-4)
demography.set_migration_rate(source="mainland", dest="island", rate=2e-5)


def record(chromosome, variant):
    """The fields of a site's line in the VCF. REF is the ancestral allele, and the INFO field AA says so."""
    position = int(variant.site.position) + 1
    ancestral = variant.alleles[0]
    derived = ",".join(variant.alleles[1:]) or "."
    fields = [chromosome, str(position), ".", ancestral, derived, ".", "PASS", f"AA={ancestral}", "GT"]
    for first, second in variant.genotypes.reshape(-1, 2):
        fields.append(f"{first}|{second}")
    return fields


samples = []
with Path("populations.txt").open("w") as populations:
    for population, diploids in DIPLOIDS.items():
        for number in range(1, diploids + 1):
            sample = f"{population}{number}"
            samples.append(sample)
            print(sample, population, sep="\t", file=populations)

with Path("two.vcf").open("w") as vcf:
    print("##fileformat=VCFv4.2", file=vcf)
    print('##INFO=<ID=AA,Number=1,Type=String,Description="Ancestral allele">', file=vcf)
    print('##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">', file=vcf)
    print("\t".join(COLUMNS + samples), file=vcf)

    for number in range(1, CHROMOSOMES + 1):
        trees = msprime.sim_ancestry(
            DIPLOIDS,
            demography=demography,
            sequence_length=CHROMOSOME_LENGTH,
            recombination_rate=RECOMBINATION_RATE,
            random_seed=number,
        )
        trees = msprime.sim_mutations(trees, rate=MUTATION_RATE, random_seed=number)
        for variant in trees.variants():
            print("\t".join(record(f"chr{number}", variant)), file=vcf)
