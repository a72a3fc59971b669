"""Write the SNPs of 5,000 RAD loci of 90 bases with msprime: ten diploids from a population of 20,000."""

from pathlib import Path

import msprime
import numpy as np

LOCI = 5000
LOCUS_LENGTH = 90
MUTATION_RATE = 1e-8
MISSING_SHARE = 0.2
SAMPLES = list("ABCDEFGHIJ")
COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]


def record(locus, variant, is_missing):
    """The fields of a site's line in the VCF. `is_missing` says which individuals lack the locus."""
    position = int(variant.site.position) + 1
    ref = variant.alleles[0]
    alt = ",".join(variant.alleles[1:])
    fields = [locus, str(position), ".", ref, alt, ".", "PASS", ".", "GT"]
    for individual, (first, second) in enumerate(variant.genotypes.reshape(-1, 2)):
        if is_missing[individual]:
            fields.append("./.")
        else:
            fields.append(f"{first}/{second}")
    return fields


rng = np.random.default_rng(1)
genealogies = msprime.sim_ancestry(
    len(SAMPLES), population_size=20_000, sequence_length=LOCUS_LENGTH, num_replicates=LOCI, random_seed=1
)

with Path("rad.vcf").open("w") as vcf:
    print("##fileformat=VCFv4.2", file=vcf)
    print("\t".join(COLUMNS + SAMPLES), file=vcf)

    for number, genealogy in enumerate(genealogies, start=1):
        # An individual lacks a whole locus or none of it.
        is_missing = rng.random(len(SAMPLES)) < MISSING_SHARE
        trees = msprime.sim_mutations(genealogy, rate=MUTATION_RATE, random_seed=number)
        for variant in trees.variants():
            # A SNP is found only if an individual that has the locus carries it.
            called = variant.genotypes.reshape(-1, 2)[~is_missing]
            if called.any():
                print("\t".join(record(f"locus{number}", variant, is_missing)), file=vcf)
