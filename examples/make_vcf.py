"""Write the tutorial's VCF with msprime: ten diploids from a population that tripled 5,000 generations ago."""

from pathlib import Path

import msprime

CHROMOSOMES = 40
CHROMOSOME_LENGTH = 500_000
MUTATION_RATE = 1.25e-8
RECOMBINATION_RATE = 1e-8
SAMPLES = list("ABCDEFGHIJ")
COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]

# msprime goes back in time, so the first size is today's.
demography = msprime.Demography.isolated_model([30_000])
demography.add_population_parameters_change(time=5_000, initial_size=10_000)


def record(chromosome, variant):
    """The fields of a site's line in the VCF. REF is the ancestral allele, and the INFO field AA says so."""
    position = int(variant.site.position) + 1
    ancestral = variant.alleles[0]
    derived = ",".join(variant.alleles[1:]) or "."
    fields = [chromosome, str(position), ".", ancestral, derived, ".", "PASS", f"AA={ancestral}", "GT"]
    for first, second in variant.genotypes.reshape(-1, 2):
        fields.append(f"{first}|{second}")
    return fields


with Path("sample.vcf").open("w") as vcf:
    print("##fileformat=VCFv4.2", file=vcf)
    print('##INFO=<ID=AA,Number=1,Type=String,Description="Ancestral allele">', file=vcf)
    print('##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">', file=vcf)
    print("\t".join(COLUMNS + SAMPLES), file=vcf)

    for number in range(1, CHROMOSOMES + 1):
        trees = msprime.sim_ancestry(
            len(SAMPLES),
            demography=demography,
            sequence_length=CHROMOSOME_LENGTH,
            recombination_rate=RECOMBINATION_RATE,
            random_seed=number,
        )
        trees = msprime.sim_mutations(trees, rate=MUTATION_RATE, random_seed=number)
        for variant in trees.variants():
            print("\t".join(record(f"chr{number}", variant)), file=vcf)
