"""Reads of a simulated genome, called by bcftools or by freebayes, which must be on the path with samtools."""

import subprocess
from pathlib import Path

import msprime
import numpy as np

N0, RATE = 20_000, 5e-8
CONTIGS, CONTIG_LENGTH, READ_LENGTH = 20, 10_000, 100
QUALITY = 27
THETA = 4 * N0 * RATE * CONTIGS * CONTIG_LENGTH
BASES = np.frombuffer(b"ACGT", np.uint8)


def growth(nu, tau):
    demography = msprime.Demography()
    demography.add_population(name="A", initial_size=nu * N0)
    demography.add_population_parameters_change(2 * N0 * tau, initial_size=N0)
    return demography


def isolation(nu1, nu2, tau):
    demography = msprime.Demography()
    for name, nu in (("A", nu1), ("B", nu2), ("ancestor", 1)):
        demography.add_population(name=name, initial_size=nu * N0)
    demography.add_population_split(2 * N0 * tau, derived=["A", "B"], ancestral="ancestor")
    return demography


def write_study(folder, demography, diploids, depth, seed):
    """Write true.vcf, popmap.txt, genome.fa and reads.sam. The genome is ancestral, and samples differ in depth."""
    rng = np.random.default_rng(seed)
    samples = [f"{population}{k}" for population, count in diploids.items() for k in range(count)]
    Path(folder, "popmap.txt").write_text("".join(f"{sample} {sample[0]}\n" for sample in samples))
    depths = rng.permutation(np.linspace(0.6, 1.4, len(samples))) * depth

    truth = ["##fileformat=VCFv4.2", "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *samples])]
    genome = []
    reads = [f"@SQ\tSN:c{contig}\tLN:{CONTIG_LENGTH}" for contig in range(CONTIGS)]
    reads += [f"@RG\tID:{sample}\tSM:{sample}" for sample in samples]
    options = {"sequence_length": CONTIG_LENGTH, "recombination_rate": RATE, "num_replicates": CONTIGS}
    for contig, trees in enumerate(msprime.sim_ancestry(diploids, demography=demography, random_seed=seed, **options)):
        trees = msprime.sim_mutations(trees, RATE, discrete_genome=False, random_seed=100 * seed + contig)
        # A mutation whose base is taken moves to the next free one, so that none is lost.
        places = trees.sites_position.astype(int) * (CONTIG_LENGTH - trees.num_sites) // CONTIG_LENGTH
        places += np.arange(trees.num_sites)
        is_derived = trees.genotype_matrix() > 0
        reference = rng.integers(4, size=CONTIG_LENGTH)
        derived = (reference[places] + rng.integers(1, 4, len(places))) % 4
        genome += [f">c{contig}", BASES[reference].tobytes().decode()]
        for place, base, row in zip(places, derived, is_derived.astype(int), strict=True):
            calls = "\t".join(f"{first}/{second}" for first, second in row.reshape(-1, 2))
            truth.append(f"c{contig}\t{place + 1}\t.\t{'ACGT'[reference[place]]}\t{'ACGT'[base]}\t.\t.\t.\tGT\t{calls}")
        haplotypes = np.tile(reference, (2 * len(samples), 1))
        haplotypes[:, places] = np.where(is_derived.T, derived, reference[places])
        reads += aligned_reads(f"c{contig}", haplotypes, samples, depths, rng)
    for name, lines in (("true.vcf", truth), ("genome.fa", genome), ("reads.sam", reads)):
        Path(folder, name).write_text("\n".join(lines) + "\n")


def aligned_reads(contig, haplotypes, samples, depths, rng):
    """Lines of SAM, in order. Reads that overhang the contig are clipped, so that its ends are as deep as the rest."""
    owners = np.repeat(np.arange(len(samples)), rng.poisson(depths * (CONTIG_LENGTH + READ_LENGTH - 1) / READ_LENGTH))
    owners = rng.permutation(owners)
    starts = np.sort(rng.integers(1 - READ_LENGTH, CONTIG_LENGTH, len(owners)))
    places = (starts[:, None] + np.arange(READ_LENGTH)).clip(0, CONTIG_LENGTH - 1)
    bases = haplotypes[(2 * owners + rng.integers(2, size=len(owners)))[:, None], places]
    is_wrong = rng.random(bases.shape) < 10 ** (-QUALITY / 10)
    letters = BASES[(bases + is_wrong * rng.integers(1, 4, bases.shape)) % 4]
    strands = 16 * rng.integers(2, size=len(owners))
    for number, (start, owner, strand) in enumerate(zip(starts.tolist(), owners.tolist(), strands, strict=True)):
        read = letters[number, max(-start, 0) : CONTIG_LENGTH - start].tobytes().decode()
        fields = f"{contig}\t{max(start, 0) + 1}\t60\t{len(read)}M\t*\t0\t0\t{read}\t{chr(33 + QUALITY) * len(read)}"
        yield f"{contig}.{number}\t{strand}\t{fields}\tRG:Z:{samples[owner]}"


COMMANDS = {
    "bcftools": "bcftools mpileup -B -I -d 10000 -f genome.fa -a AD,DP -Ou reads.sam | bcftools call -mv",
    "freebayes": "samtools view -b --write-index -o reads.bam reads.sam && freebayes -f genome.fa reads.bam",
}


def call(folder, caller):
    """Write all.vcf, and filtered.vcf with the SNPs whose QUAL is 30 or more."""
    command = f"({COMMANDS[caller]}) > all.vcf && bcftools view -i 'QUAL>=30' all.vcf > filtered.vcf"
    subprocess.run(command, shell=True, check=True, cwd=folder, capture_output=True)
