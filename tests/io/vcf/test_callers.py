"""VCFs as freebayes, PLINK, bcftools merge and others write them."""

import io
import sys
from pathlib import Path

import numpy as np
import pytest
from vcfs import FAULTS, converted, counts_in, record, save, text_of

from jaxsfs import Spectrum

SAME = "0/0 0/0 0/0"


def length_of(report):
    return report["spectra"][0]["length"]


def entries(counts):
    """The number of derived copies at each site."""
    return np.repeat(np.arange(len(counts)), np.array(counts, int)).tolist()


def test_padded_and_joined_snps_are_each_counted(command):
    report = command.report(FAULTS / "long-alleles.vcf", "--fold --length 24000")
    assert counts_in("out.fs")[1:7] == [100, 56, 33, 40, 24, 11]
    assert (report["records"], report["added_snps"], report["dropped"], length_of(report)) == (240, 24, {}, 24000)


@pytest.mark.parametrize("mode", ["w", "wb"])
@pytest.mark.parametrize(
    ("alleles", "calls", "info", "derived"),
    [
        ("CAT CGT", "0/1 0/0 0/0", "AA=CGT", [5]),
        ("CAT CGT", "0/1 0/0 0/0", "AA=G", [5]),
        ("cat cgt,<*>", "0/1 0/0 0/0", "AA=cat|||", [1]),
        ("TG CA", "0/1 0/1 0/0", "AA=TA", [2, 4]),
        ("TG CA", "0/1 0/1 0/0", "AA=T", [2]),
        ("TAG CAG,CAA,TAA", "0/1 2/2 0/3", "AA=TAG", [3, 3]),
        ("TG CG,AA", "0/1 2/2 0/0", "AA=TG", [2]),
        ("AT A,GT", "0/2 2/2 0/0", "AA=AT", [3]),
        ("A T,G", "0/2 2/2 0/0", "AA=A", [3]),
        ("A T,G", "1/2 2/2 2/2", "AA=G", [1]),
        ("A *,G,AT", "0/2 0/0 0/0", "AA=A", [1]),
        ("A T,G", SAME, "AA=A", [0]),
    ],
)
def test_a_snp_is_found_among_any_alleles(command, mode, alleles, calls, info, derived):
    assert entries(command.counts(converted(text_of(record(5, calls, info, alleles)), mode))) == derived


@pytest.mark.parametrize(
    ("alleles", "calls", "info", "dropped", "length"),
    [
        ("CAT CGT,CT", "1/1 1/1 0/2", "AA=CAT", "multiallelic", 50),
        ("CAT CGT,CT", "0/2 0/0 0/0", "AA=CAT", "not_snp", 100),
        ("CATG CTGG", "0/1 0/0 0/0", "AA=CATG;CIGAR=1M1D2M1I", "not_snp", 100),
        ("CAT CGT", "0/1 0/0 0/0", "AA=C", "ancestral_unknown", 50),
    ],
)
def test_a_long_allele_costs_length_only_if_a_snp_is_lost(command, alleles, calls, info, dropped, length):
    report = command.report(text_of(record(1), record(5, calls, info, alleles)), "--length 100")
    assert (report["dropped"], length_of(report)) == ({dropped: 1}, pytest.approx(length))


def test_a_snp_within_a_long_allele_has_its_own_position(command):
    text = text_of(record(8, info="AA=CAAT", alleles="CAAT GAAA"), record(9), record(11, alleles="T A", info="AA=T"))
    assert command.report(text)["dropped"] == {"repeated": 1}
    assert command.report(text, f"--regions {save('a.bed', '1 7 8')}")["spectra"][0]["sites"] == 1


def test_the_flanks_of_a_snp_count_among_all_sites_but_do_not_pass_for_them(command):
    padded = [record(at, info="AA=CCAGG", alleles="CCAGG CCTGG") for at in (11, 16)]
    assert length_of(command.report(text_of(*padded))) is None
    assert length_of(command.report(text_of(record(1, SAME, "END=10", "A <*>"), *padded))) == 20


def test_a_third_allele_matters_only_if_a_chosen_sample_has_it(command):
    joined = [record(1, "0/1 0/0 2/2", alleles="A T,G")]
    split = [record(1, "0/1 0/0 0/0"), record(1, "0/0 0/0 1/1", alleles="A G")]
    for records in ([*joined, record(2)], [*split, record(2)], [split[0], record(2), split[1]]):
        assert command.counts(text_of(*records)) == [0, 1, 0, 0, 0, 0, 0]
        assert command.counts(text_of(*records), f"--populations {save('p', 'a X' + chr(10) + 'b X')}")[1] == 2


def test_counts_and_classes_follow_the_allele_that_is_carried(command):
    header = "".join(f'##INFO=<ID={key},Number=A,Type=String,Description="">\n' for key in ("AC", "AN", "K"))
    lines = "#CHROM POS ID REF ALT QUAL FILTER INFO\n1 1 . A T,G . . AA=A;AC=0,3;AN=4;K=x,y;CSQ=T|x,G|y\n"
    for field in ("K", "CSQ"):
        report = command.report(header + lines.replace(" ", "\t"), f"--class-field {field}")
        assert ([one["class"] for one in report["spectra"]], counts_in("out-y.fs")) == (["y"], [0, 0, 0, 1, 0])


def test_blocks_without_genotypes_count_where_samples_have_reads(command):
    assert length_of(command.report(FAULTS / "blocks-no-gt.vcf", "--fold")) == 8175
    assert counts_in("out.fs")[1:5] == [25, 24, 13, 8]
    blocks = [record(1, "9 9 9", "END=50", "A <*>", keys="DP"), record(51, "9 0 .", "END=80", "A <*>", keys="DP")]
    assert length_of(command.report(text_of(*blocks, record(81)), "--project 2")) == 81
    assert length_of(command.report(text_of(*blocks, record(81)), "--project 3")) == 51
    assert length_of(command.report(text_of(*blocks, record(81, "1 0 0")), "--project 2")) == 51


@pytest.mark.parametrize("mode", ["w", "wb"])
@pytest.mark.parametrize(("name", "length"), [("staggered", 1000), ("by-sample", 100), ("only", 1000)])
def test_each_sample_may_have_blocks_of_its_own_length(command, mode, name, length):
    # In by-sample, the second sample has reads at 9 bases and the SNP, in each of ten stretches.
    text = (FAULTS / f"len-{name}.vcf").read_text().replace("##INFO", "##contig=<ID=1>\n##INFO", 1)
    assert length_of(command.report(converted(text, mode))) == length


def test_a_sample_whose_block_spans_a_snp_has_ref_there(command):
    text = text_of(
        record(1, "0/0:9 0/0:30 0/0:25", ".", "A <*>", keys="GT:LEN"),
        record(10, "0/1 . ."),
        record(11, "0/0:20 .:. .:.", ".", "A <*>", keys="GT:LEN"),
    ).replace("VCFv4.2", "VCFv4.5")
    assert (length_of(command.report(text)), counts_in("out.fs")) == (25, [0, 1, 0, 0, 0, 0, 0])
    assert length_of(command.report(text, "--project 4")) == 30


def test_invariant_sites_count_once_in_a_file_and_may_not_be_in_two(command):
    assert "has this site too" in command.refusal(FAULTS / "all-sites.vcf", [FAULTS / "all-sites-invariant.vcf"])
    lines = (FAULTS / "all-sites.vcf").read_text().splitlines(keepends=True)
    header, records = lines[:9], lines[9:]
    shuffled = np.random.default_rng(0).permutation(records + records[200:700])
    assert length_of(command.report("".join([*header, *shuffled]))) == 1000
    snps = "".join(header + [line for line in records if "AA=" in line])
    assert length_of(command.report(FAULTS / "all-sites-invariant.vcf", save("snps.vcf", snps))) == 1000


def test_single_samples_that_were_merged_are_refused_until_their_missing_calls_are_explained(command):
    path, options = FAULTS / "merged-singles.vcf", "--fold --project 8"
    assert "--missing-as-ref" in command.refusal(path, options)
    counts = command.counts(path, f"{options} --missing-as-ref")
    assert counts[1:5] == pytest.approx([143.5, 77.0, 58.9, 27.0], abs=0.05)
    counts = command.counts(path, f"{options} --no-missing-as-ref")
    assert counts[1:5] == pytest.approx([22.2, 34.0, 47.5, 40.6], abs=0.05)


def test_a_missing_call_taken_as_ref_has_its_samples_ploidy_and_needs_reads(command):
    calls = ["1:9 0/1:9 ./1:9", "./.:. .:. 1/1:9", "1:9 0/1:9 ./.:0"]
    text = text_of(*(record(at + 1, written, keys="GT:DP") for at, written in enumerate(calls)))
    assert command.counts(text, "--missing-as-ref") == [0, 0, 1, 1, 0, 0]


def test_the_commoner_allele_is_not_taken_as_ancestral(command, monkeypatch):
    text = (FAULTS / "major-as-ref.vcf").read_text()
    save("p", (FAULTS / "major-as-ref-popmap.tsv").read_text())
    options = "--populations p --population bay,sea --ref-is-ancestral"
    assert "ALT is never the commoner allele, and REF is marked provisional" in command.refusal(text, options)
    assert "ALT is never the commoner allele. " in command.refusal(text.replace("\tPR\t", "\t.\t"), options)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    assert "REF is marked provisional" in command.refusal(Path("-"), options)


def test_a_provisional_ref_that_is_often_the_rarer_allele_may_be_ancestral(command):
    calls = ["0/1 0/1 0/0", "1/1 1/1 0/1"]
    text = text_of(*(record(at + 1, calls[at % 2], "PR") for at in range(20)))
    assert command.counts(text, "--ref-is-ancestral") == [0, 0, 10, 0, 0, 10, 0]


def test_snps_that_were_never_mapped_are_not_taken_as_neighbours(command):
    path = FAULTS / "unmapped.vcf"
    for thin in ("1000", "locus"):
        assert "positions of 200 of 200 sites are unknown" in command.refusal(path, f"--fold --thin {thin}")
    assert "no chromosome or position" in command.report(path, "--fold")["why_no_bootstraps"]
    assert command.report(path, "--fold --bootstraps 20 --block-size 1")["blocks"] == 200
    assert Spectrum.read("out.fs").counts[1:6].tolist() == [75, 50, 32, 29, 14]
    few = text_of(record(0, chromosome=0), record(0, chromosome=0), *map(record, (1, 2, 3)))
    assert sum(command.counts(few, "--thin 1000")) == 3


def test_too_few_heterozygotes_may_come_of_pooling_populations(command):
    (warning,) = command.report(FAULTS / "three-lineages.vcf", "--fold")["warnings"]
    assert "Only 148 calls" in warning
    assert "pooled from several populations" in warning
    assert "--populations" in warning
