"""0-fold and 4-fold sites, on a genome small enough to work out with a table of codons."""

import pytest
from vcfs import FAULTS, counts_in, record, save, text_of

from jaxsfs import Spectrum
from jaxsfs.io.vcf import _annotation

# Forward, after one odd base: ATG GC|T CTG TTT. Reverse, read from the end: GG|A TGG CAT.
GENOME = "CATGGCgtagTCTGTTT" + "AA" + "ATGCCATctacCC"
CLASSES = ".00000....4.0400." + ".." + ".000004....00"
GENES = """\
##gff-version 3
1 . gene 1 17 . + . ID=g
1 . CDS 11 17 . + 1 Parent=forward
1 . CDS 1 6 . + 1 Parent=forward
1 . CDS 20 26 . - 1 Parent=reverse,twin
1 . CDS 31 32 . - 0 Parent=reverse,twin
""".replace(" ", "\t")
OPTIONS = "--annotation genes.gff3 --reference genome.fa"


def snps(positions, genome=GENOME):
    bases = {at: genome[at - 1].upper() for at in positions}
    return text_of(
        *(record(at, info=f"AA={ref}", alleles=f"{ref} {'C' if ref == 'A' else 'A'}") for at, ref in bases.items())
    )


@pytest.fixture(autouse=True)
def _files(command):
    save("genes.gff3", GENES)
    save("genome.fa", f">chr1\n{GENOME}\n")


def class_of(command, position):
    if command.run(snps([position]), OPTIONS):
        assert "no SNP is at a 0-fold or 4-fold site" in command.errors
        return "."
    return next(fold for fold in "04" if Spectrum.read(f"out-{fold}-fold.fs").segregating_sites)


def lengths(command, text, options=""):
    return [own["length"] for own in command.report(text, f"{OPTIONS} {options}")["spectra"]]


def test_each_site_has_its_class_on_both_strands_and_across_introns(command):
    assert "".join(class_of(command, at) for at in range(1, len(GENOME) + 1)) == CLASSES


def test_the_lengths_are_the_sites_of_each_class_that_could_be_called(command):
    text = snps([2, 11])
    assert lengths(command, text) == [3, 15]
    assert command.report(text, OPTIONS)["theta_ratio"] == 5
    assert lengths(command, text, f"--callable {save('a.bed', '1 0 12')}") == [1, 5]
    block = record(12, "0/0 0/0 0/0", "END=21", "C <*>").replace(" ", "\t")
    assert lengths(command, text + block) == [2, 5]


def test_a_site_on_which_transcripts_disagree_has_no_class(command):
    # In this frame, TCT GTT has 4-fold sites at 13 and 16, and 0-fold ones at 11, 12, 14 and 15.
    save("genes.gff3", GENES + '1\t.\tCDS\t11\t16\t.\t+\t0\tgene_id "g"; transcript_id "other";\n')
    assert "".join(class_of(command, at) for at in range(11, 17)) == "....0."


@pytest.mark.parametrize(
    ("genes", "genome", "fault"),
    [
        (GENES, f">scaffold\n{GENOME}", "its genes are on '1', but genome.fa has 'scaffold'"),
        (GENES, f">1\n{GENOME[:25]}", "line 5: the CDS ends at 26, but its chromosome has 25 bases"),
        (GENES, ">1\n" + GENOME.replace("CCAT", "TTAT"), "2 of 3 transcripts have a stop codon"),
        (GENES, ">1\n" + "C" * 32, "differs from REF at"),
        (GENES.replace("\t-\t0", "\t?\t0"), f">1\n{GENOME}", "line 6: the CDS has the strand '?'"),
        (GENES.replace("31\t32", "32\t31"), f">1\n{GENOME}", "line 6: the CDS runs from '32' to '31'"),
        (GENES[:-25], f">1\n{GENOME}", "line 6: a CDS needs 9 columns"),
        (GENES.replace("CDS", "exon"), f">1\n{GENOME}", "no line has CDS"),
    ],
    ids=lambda value: value[-12:],
)
def test_files_of_another_assembly_or_with_faults_are_refused(command, genes, genome, fault):
    save("genes.gff3", genes)
    save("genome.fa", genome)
    assert fault in command.refusal(snps(range(1, 33)), OPTIONS)


@pytest.mark.parametrize("limit", ["_MOST_SEGMENTS", "_MOST_CODING_BASES"])
def test_an_annotation_past_a_limit_is_refused(command, monkeypatch, limit):
    monkeypatch.setattr(_annotation, limit, 3)
    assert "Keep one transcript of each gene" in command.refusal(snps([2]), OPTIONS)


def test_alleles_that_plink_swapped_keep_their_class(command):
    options = ["--annotation", FAULTS / "genes.gff3", "--reference", FAULTS / "genes.fa", "--fold"]
    assert command.run(FAULTS / "genes-swapped.vcf", options) == 0
    assert "At 53 SNPs" in command.printed
    for name, counts, length in [("4", [20, 10, 8, 11, 4, 6], 812), ("0", [63, 43, 27, 16, 18, 14], 2844)]:
        spectrum = Spectrum.read(f"out-{name}-fold.fs")
        assert (spectrum.counts[1:7].tolist(), spectrum.length) == (counts, length)


def test_the_genome_and_not_a_swapped_ref_is_taken_as_ancestral(command):
    command.report(text_of(record(2, info="PR", alleles="C A")), f"{OPTIONS} --ref-is-ancestral")
    assert counts_in("out-0-fold.fs") == [0, 0, 0, 0, 0, 1, 0]


def test_each_snp_of_a_long_allele_has_the_class_of_its_own_base(command):
    # Of 11 to 14, the first and last are 4-fold, and 13 is 0-fold.
    report = command.report(text_of(record(11, info="AA=TCTG", alleles="TCTG ACAA")), OPTIONS)
    assert [spectrum["sites"] for spectrum in report["spectra"]] == [2, 1]


@pytest.mark.parametrize("strand", "+-")
def test_a_cds_may_cross_the_origin_of_a_circular_sequence(command, strand):
    # ATG GCT CTG begins five bases before the end. Its 4-fold sites are the first and the fourth of the sequence.
    genome, fourfold = "TCTGAAAATGGC", [1, 4]
    if strand == "-":
        genome, fourfold = genome.translate(str.maketrans("ACGT", "TGCA"))[::-1], [9, 12]
    start = 8 if strand == "+" else 9
    cds = f"1\t.\tCDS\t{start}\t{start + 8}\t.\t{strand}\t0\tID=c\n"
    save("genome.fa", f">1\n{genome}\n")
    save("genes.gff3", cds)
    assert "Is_circular=true" in command.refusal(snps(fourfold, genome), OPTIONS)
    save("genes.gff3", cds + "1\t.\tregion\t1\t12\t.\t+\t.\tIs_circular=true\n")
    report = command.report(snps(range(1, 13), genome), OPTIONS)
    assert [(one["sites"], one["length"]) for one in report["spectra"]] == [(2, 2), (6, 6)]
    assert lengths(command, snps(fourfold, genome))[0] == 2
    assert Spectrum.read("out-4-fold.fs").segregating_sites == 2


def test_a_plasmid_adds_its_codons_to_those_of_the_chromosome(command):
    genes = (FAULTS / "circular.gff3").read_text()
    save("genome.fa", (FAULTS / "circular.fa").read_text())
    found = []
    for annotation in (genes[: genes.index("chrP")], genes):
        save("genes.gff3", annotation)
        found.append(lengths(command, FAULTS / "circular.vcf", "--fold"))
    # The plasmid's gene is ten codons of alanine.
    assert found[1] == [found[0][0] + 10, found[0][1] + 20]


def test_percent_escapes_in_the_name_of_a_sequence_are_undone(command):
    save("genes.gff3", GENES.replace("\n1\t", "\nchr%231\t"))
    save("genome.fa", f">chr#1\n{GENOME}\n")
    assert lengths(command, snps([2, 11]).replace("\n1\t", "\nchr#1\t")) == [3, 15]
