"""Which records and calls are used."""

import msprime
import numpy as np
import pytest
from reference import DATA
from vcfs import PLAIN, converted, counts_in, record, text_of

from jaxsfs import Spectrum
from jaxsfs.io.vcf import _calls, _sites


def test_every_dropped_record_is_counted_by_its_reason(command):
    text = text_of(
        record(1, verdict="q10"),
        record(2, "0/0 0/0 0/0", alleles="A ."),
        *(record(3 + at, alleles=alleles) for at, alleles in enumerate(["AT A", "A AT", "A <DEL>", "N T", "A *"])),
        record(10, "0/1 0/2 0/0", alleles="A T,G"),
        record(11, alleles="A T"),
        record(11, alleles="A G"),
        record(12),
        record(12, alleles="A AT"),
        record(12),
        record(13, "3 4 5", keys="DP"),
        *(record(20 + at, info=info) for at, info in enumerate(["AA=.", "AA=N", "AA=-", ".", "AA", "AA=|||", "XAA=A"])),
        record(30, info="AA=G"),
        record(31, "./. 0/1 0/0"),
        record(32, "./1 0/1 0/0"),
    )
    report = command.report(text)
    assert report["dropped"] == {
        "failed_filter": 1,
        "invariant": 1,
        "not_snp": 6,
        "multiallelic": 3,
        "repeated": 1,
        "no_genotypes": 1,
        "ancestral_unknown": 7,
        "ancestral_mismatch": 1,
        "too_few_calls": 2,
    }
    assert (report["records"], counts_in("out.fs")) == (24, [0, 1, 0, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("line", "derived"),
    [
        (record(1, info="AA=t"), 5),
        (record(1, info="DP=3;AA=T|||;VT=SNP"), 5),
        (record(1, alleles="a t", verdict="."), 1),
        (record(1, alleles="A T,<NON_REF>"), 1),
        (record(1, "1:0/1 2:0/0 3:1/1", keys="DP:GT"), 3),
        (record(1, chromosome="HLA-A*01:01,b>c"), 1),
    ],
)
def test_spellings_of_a_usable_site(command, line, derived):
    assert command.counts(text_of(line)) == np.eye(7)[derived].tolist()


def test_unmapped_variants_are_not_one_site(command):
    assert command.counts(text_of(record(0), record(0, alleles="A G")))[1] == 2


def test_the_sample_size_is_that_of_complete_sites_wherever_they_come(command, monkeypatch):
    monkeypatch.setattr(_calls, "_MOST_SITES_PER_BATCH", 1)
    assert command.counts(text_of(record(1, "1 0 ./."), record(2, "1 1 0/0"), record(3, ". 1 0/0"))) == [0, 0, 1, 0, 0]
    assert "2 of 3 sites were dropped" in command.errors


@pytest.mark.parametrize("mode", ["w", "wb"])
def test_a_call_without_reads_is_missing_unless_told_otherwise(command, mode):
    content = converted(text_of(record(1, "0/1:5 0/0:. 0/0:0", keys="GT:DP")), mode)
    assert command.counts(content) == [0, 1, 0, 0, 0]
    assert "--min-depth 0" in command.errors
    assert command.counts(content, "--min-depth 0") == [0, 1, 0, 0, 0, 0, 0]


def test_without_ancestral_alleles_only_a_folded_spectrum_is_made(command, monkeypatch):
    text = PLAIN.replace("AA", "XX")
    assert "--fold" in command.refusal(text)
    monkeypatch.setattr(_sites, "_SNPS_TO_WAIT_FOR_AA", 2)
    assert "first 2 SNPs" in command.refusal(text)
    assert command.counts(text, "--fold") == [0, 1, 1, 1, 0, 0, 0]
    assert Spectrum.read("out.fs").folded


def test_sex_chromosomes_among_autosomes_draw_a_warning(command):
    assert "'chrX'" in command.report(text_of(record(1), record(1, chromosome="chrX")))["warnings"][0]


def test_a_simulations_mutations_at_one_position_are_each_a_site(command):
    path = DATA / "reports" / "slim-stacked.vcf"
    assert command.report(path, "--fold")["dropped"] == {}
    assert (counts_in("out.fs")[1:5], command.errors.count("Warning")) == ([8, 4, 3, 2], 0)
    text = path.read_text()
    bare = text[text.index("#CHROM") :] + text.splitlines(keepends=True)[-1]
    assert command.report(bare, "--fold")["dropped"] == {"repeated": 1}
    assert counts_in("out.fs")[1:5] == [8, 4, 3, 2]


def test_the_sites_that_tskit_rounds_to_one_position_are_all_counted(command):
    trees = msprime.sim_ancestry(4, sequence_length=10, random_seed=1)
    trees = msprime.sim_mutations(trees, rate=1, discrete_genome=False, random_seed=2)
    assert trees.num_sites > 30
    expected = trees.allele_frequency_spectrum(span_normalise=False).tolist()
    assert command.counts(trees.as_vcf(position_transform=np.ceil), "--fold") == expected
    assert "Warning" not in command.errors


def test_lines_of_one_snp_with_different_carriers_are_left_out_under_their_reason(command):
    report = command.report(DATA / "reports" / "split-alleles.vcf")
    assert report["dropped"] == {"multiallelic": 2, "repeated": 1, "conflicting": 4}
    assert counts_in("out.fs")[1:-1] == [4, 2, 0, 3, 0, 0, 0, 0, 0]


@pytest.mark.parametrize(("mark", "dropped"), [("/", {"repeated": 1}), ("|", {"conflicting": 2})])
def test_the_order_of_alleles_matters_to_a_repeat_only_if_they_are_phased(command, mark, dropped):
    text = text_of(record(1), record(2, f"0{mark}1 0/0 0/0"), record(2, f"1{mark}0 0/0 0/0"))
    assert command.report(text)["dropped"] == dropped


@pytest.mark.parametrize("mode", ["w", "wb"])
def test_a_call_that_failed_its_own_filter_is_missing(command, mode):
    calls = ["0/1:PASS 1/1:LowGQ;q10 0/0:.", "1/1:PASS 0/0 0/1:q10"]
    text = text_of(*(record(at + 1, own, keys="GT:FT") for at, own in enumerate(calls)))
    text = text.replace("#CHROM", '##FORMAT=<ID=FT,Number=1,Type=String,Description="">\n#CHROM')
    assert command.counts(converted(text, mode), "--project 4") == [0, 1, 1, 0, 0]
    assert "(FT) were taken as missing: 2 of them" in command.errors


@pytest.mark.parametrize("options", ["", "--haploid"])
def test_samples_with_no_heterozygous_call_are_haploid(command, options):
    path = DATA / "reports" / "all-homozygous.vcf"
    assert command.counts(path, options)[1:-1] == [42, 18, 15, 8, 7]
    assert ("each sample there gives one allele" in command.printed) == (not options)
    assert "Warning" not in command.errors


def test_a_projection_that_counted_on_diploids_is_refused_with_the_reason(command):
    assert "is heterozygous" in command.refusal(DATA / "reports" / "all-homozygous.vcf", "--project 9")


def test_a_few_heterozygous_calls_do_not_hide_inbred_lines(command):
    text = (DATA / "reports" / "all-homozygous.vcf").read_text().replace("1/1", "0/1", 4)
    assert "Only 4 calls are heterozygous" in command.report(text)["warnings"][0]


def test_one_allele_of_a_heterozygous_call_is_drawn_fairly_and_by_the_seed(command):
    text = text_of(*(record(at + 1, "0|1 0/0/0/1 ./1") for at in range(800)))
    counts = command.counts(text, "--bootstraps 0 --haploid")
    expected = 800 * np.array([0, 3 / 8, 1 / 2, 1 / 8])
    assert (abs(counts - expected) <= 4 * np.sqrt(expected)).all()
    assert command.counts(text, "--bootstraps 0 --haploid") == counts
    assert counts != command.counts(text, "--bootstraps 0 --haploid --seed 1")


def test_a_call_of_an_allele_that_was_never_seen_is_missing(command):
    assert command.counts(text_of(record(1, "0/1 0/2 0/0", alleles="A T,<NON_REF>"))) == [0, 1, 0, 0, 0, 0]
