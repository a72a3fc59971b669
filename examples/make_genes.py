"""Write a genome, its genes, and a VCF of ten diploids and a chimp, with known selection on the proteins.

Changes of amino acid have gamma-distributed harm, and three in ten of those that were fixed were adaptive.
"""

from pathlib import Path

import jax
import numpy as np

from jaxsfs import History, dfe, expected_sfs

jax.config.update("jax_enable_x64", True)

SAMPLES = list("ABCDEFGHIJ")
N = 2 * len(SAMPLES)
COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]

THETA = 0.01  # for each site
NEUTRAL_DIVERGENCE = 0.05  # the share of neutral sites that are fixed differences from the chimp
HARM = dfe.Gamma(shape=0.3, scale=500.0)
ALPHA = 0.3

GENES = 400
GENE_LENGTH = 2000
EXONS = [(100, 800), (900, 1700)]  # from 0, without the end. The intron parts a codon
CODONS = 500
BASES = list("ACGT")
COMPLEMENT = str.maketrans("ACGT", "TGCA")
# In a codon that starts so, any change of the first two bases alters the amino acid, and none of the third does.
CODON_STARTS = ["GC", "GG", "CC", "AC", "GT", "TC"]

rng = np.random.default_rng(2)


def chances_of_copies(S, divergence):
    """The chance that a site has 0 to N derived copies, where N is a fixed difference."""
    chances = np.array(expected_sfs(History([]), N, theta=THETA, S=S))
    chances[N] = divergence
    chances[0] = 1 - chances.sum()
    return chances


def draw_codons():
    """The coding sequence of one gene."""
    starts = rng.choice(CODON_STARTS, CODONS)
    third_bases = rng.choice(BASES, CODONS)
    return "".join(np.char.add(starts, third_bases))


def draw_variants(sites, chances):
    """The site and the number of derived copies, for each of `sites` that draws any."""
    copies = rng.choice(N + 1, len(sites), p=chances)
    is_variant = copies > 0
    return list(zip(sites[is_variant], copies[is_variant], strict=True))


def gff_lines(name, strand, exons):
    """A CDS line for each exon, given in the order of transcription."""
    lines = []
    bases_before = 0
    for start, end in exons:
        phase = -bases_before % 3  # the bases that finish a codon from the exon before
        lines.append(f"chr1\texample\tCDS\t{start + 1}\t{end}\t.\t{strand}\t{phase}\tParent={name}")
        bases_before += end - start
    return lines


def record(site, ref, copies):
    """The fields of a site's line in the VCF, with its derived copies dealt out at random."""
    is_derived = rng.permutation(N) < copies
    # The reference genome is the first chromosome, so REF is often the derived allele.
    ref_is_derived = is_derived[0]
    chimp = [False, False]
    is_alt = np.append(is_derived, chimp) != ref_is_derived

    alt = ref.translate(COMPLEMENT)
    fields = ["chr1", str(site + 1), ".", ref, alt, ".", "PASS", ".", "GT"]
    for first, second in is_alt.astype(int).reshape(-1, 2).tolist():
        fields.append(f"{first}/{second}")
    return fields


# Harmful and neutral mutations make the share 1 − α of the substitutions at selected sites.
selected_divergence = NEUTRAL_DIVERGENCE * HARM.substitutions().omega_na / (1 - ALPHA)
neutral_chances = chances_of_copies(None, NEUTRAL_DIVERGENCE)
selected_chances = chances_of_copies(HARM, selected_divergence)

genome = rng.choice(BASES, GENES * GENE_LENGTH)
annotation = ["##gff-version 3"]
variants = []
for gene in range(GENES):
    offset = gene * GENE_LENGTH
    exons = [(offset + start, offset + end) for start, end in EXONS]
    sites = np.concatenate([np.arange(start, end) for start, end in exons])
    coding = draw_codons()

    strand = "+"
    if gene % 2 == 1:
        strand = "-"
        exons = exons[::-1]
        sites = sites[::-1]
        coding = coding.translate(COMPLEMENT)

    genome[sites] = list(coding)
    annotation += gff_lines(f"gene{gene}", strand, exons)

    four_fold_sites = sites[2::3]
    zero_fold_sites = np.concatenate([sites[0::3], sites[1::3]])
    variants += draw_variants(four_fold_sites, neutral_chances)
    variants += draw_variants(zero_fold_sites, selected_chances)

Path("genome.fa").write_text(">chr1\n" + "".join(genome) + "\n")
Path("genes.gff3").write_text("\n".join(annotation) + "\n")
with Path("genes.vcf").open("w") as vcf:
    print("##fileformat=VCFv4.2", file=vcf)
    print('##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">', file=vcf)
    print("\t".join([*COLUMNS, *SAMPLES, "chimp"]), file=vcf)
    for site, copies in sorted(variants):
        print("\t".join(record(site, genome[site], copies)), file=vcf)
