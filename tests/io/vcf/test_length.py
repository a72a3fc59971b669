"""The sequence length, subsampling and thinning."""

from pathlib import Path

import numpy as np
import pytest
from reference import run_example
from vcfs import PLAIN, converted, record, replicates_in, save, text_of

from jaxsfs import Spectrum

pytestmark = pytest.mark.filterwarnings("ignore:.*no sites above")

SAME = "0/0 0/0 0/0"


def invariant(position, calls=SAME, info=".", alleles="A .", **rest):
    return record(position, calls, info, alleles, **rest)


def length(command, text, options=""):
    reported = command.report(text, options)["spectra"][0]["length"]
    assert Spectrum.read("out.fs").length == reported
    return reported


@pytest.mark.parametrize("mode", ["w", "wb"])
def test_an_all_sites_vcf_gives_the_sites_that_have_enough_calls(command, mode):
    gaps = [invariant(at, "./. 0/0 0/0") for at in range(21, 31)] + [invariant(31, "./. ./. ./.")]
    text = text_of(*map(invariant, range(1, 20)), record(20), *gaps, invariant(32, alleles="N ."), invariant(33))
    assert length(command, converted(text, mode)) == 21
    assert length(command, converted(text, mode), "--project 4") == 31
    assert length(command, converted(text, mode), "--subsample 2") == 31
    assert Spectrum.read("out.fs").length_source == "31 called sites in the VCF"


def test_a_gvcfs_blocks_count_by_their_ends_depths_and_regions(command):
    text = text_of(
        invariant(1, info="END=100", alleles="A <NON_REF>"),
        record(101, alleles="A T,<NON_REF>"),
        invariant(102, "0/0:0 0/0:9 0/0:9", "END=200", "A <*>", keys="GT:MIN_DP"),
        invariant(201, info="END=250", alleles="C <*>"),
        invariant(241, info="END=260", alleles="C <*>"),
    )
    assert length(command, text) == 100 + 1 + 60
    assert length(command, text, "--min-depth 0") == 260
    assert length(command, text, "--regions " + save("a.bed", "1 90 110\n1 205 210\n1 220 230")) == 10 + 1 + 5 + 10


def test_records_without_alt_that_lie_apart_give_no_length(command):
    assert length(command, text_of(*map(invariant, range(10, 200, 10)), record(205))) is None
    assert length(command, PLAIN) is None


@pytest.mark.parametrize(
    ("records", "doubt"),
    [
        ([invariant(1, info="END=8"), invariant(9, info="END=3")], "site '1:9': END is '3'"),
        ([invariant(1, info="END=9"), record(5, chromosome=2)], "no invariant sites on '2'"),
        ([invariant(1, ". . .", "END=9")], "No invariant site passes"),
    ],
)
def test_invariant_sites_in_doubt_give_a_warning_and_no_length(command, records, doubt):
    assert length(command, text_of(*records, record(10))) is None
    assert doubt in command.errors


def test_a_filter_is_allowed_for_once_whether_it_strikes_snps_or_all_sites(command):
    def text(masked):
        return text_of(
            *(
                invariant(at, verdict="q10" if at > 50 and masked else "PASS")
                if at % 25
                else record(at, verdict="q10" if at > 50 else "PASS")
                for at in range(1, 101)
            )
        )

    assert length(command, text(masked=True)) == pytest.approx(50)
    assert length(command, text(masked=False)) == pytest.approx(50)


def test_a_given_length_shrinks_with_the_diversity_that_is_lost(command):
    # Of the 15 pairs of 6 chromosomes, a singleton differs in 5. Of the 6 pairs of 4, it differs in 3.
    text = text_of(
        record(1),
        record(2),
        record(3, verdict="q10"),
        record(4, info="AA=N"),
        record(5, "0/1 0/0 ./."),
        record(6, "1/1 1/2 0/1", alleles="A T,C"),
        record(7, alleles="A TT"),
        record(8, SAME, verdict="q10"),
    )
    assert length(command, text, "--length 1300") == pytest.approx(1300 * (2 / 3) / (5 / 3 + 1 / 2))
    source = "1,300 sites given by --length, times 0.8462 for filters, times 0.8182 for multiallelic sites"
    assert Spectrum.read("out.fs").length_source.startswith(source)
    assert command.run(text, "--length 1300") == 0
    assert f"length 400, from {source}" in command.printed


def test_snps_at_which_a_population_has_no_calls_take_their_share(command):
    options = f"--populations {save('p.txt', 'a X' + chr(10) + 'b X' + chr(10) + 'c Y')} --population X,Y --length 900"
    assert length(command, text_of(record(1), record(2), record(3, "0/1 0/0 ./.")), options) == pytest.approx(600)


def test_a_bed_counts_loci_without_snps_but_not_chromosomes_that_were_not_read(command):
    bed = save("a.bed", "1 0 15\n1 10 25\nchr2 0 40\nlocus 0 35\n")
    assert length(command, PLAIN, f"--callable {bed}") == 100
    assert length(command, PLAIN, f"--callable {bed} --regions {save('b.bed', '1 5 15')}") == 10
    assert length(command, PLAIN, "--callable " + save("a.bed", "1 0 25\n2 0 40\n3 0 5000")) == 65
    assert "no SNP on '3'" in command.errors


def test_a_table_of_snps_takes_a_length(command):
    rows = [f"AAA A{base}A A 3 T 1 x {at}\n" for at, base in enumerate("AAA-", start=1)]
    assert length(command, "In Out Allele1 p Allele2 p Gene Pos\n" + "".join(rows), "--length 400") == 300


def test_a_subsample_is_of_whole_individuals(command):
    text = text_of(*(record(at, "1/1 0/0 1/1") for at in range(1, 601)), record(601, "0/1 ./1 ./."))
    counts = command.counts(text, "--bootstraps 0 --subsample 2")
    assert counts[0] == counts[1] == counts[3] == 0
    assert sum(counts) == 600
    assert abs(counts[4] - 200) < 4 * np.sqrt(600 * 2 / 9)
    assert not Spectrum.read("out.fs").projected
    assert command.counts(text, "--bootstraps 0 --subsample 2") == counts
    assert counts != command.counts(text, "--bootstraps 0 --subsample 2 --seed 1")
    assert command.report(text, "--bootstraps 0 --subsample 2 --haploid")["n"] == 2
    populations = save("p.txt", "a X\nb Y\nc X")
    command.report(text, f"--populations {populations} --population X,Y --subsample 2,1")
    assert Spectrum.read("out.fs").counts[4, 0] == 600


def test_a_spectrum_is_marked_as_projected_if_any_site_was(command):
    text = text_of(*(record(at) for at in (1, 2, 3)))
    assert command.counts(text, "--project 4") == pytest.approx([1, 2, 0, 0, 0])
    assert Spectrum.read("out.fs").projected
    assert not command.report(text, "--project 6")["projected"]


def test_thinning_draws_one_snp_of_each_window_and_scales_the_length(command):
    kinds = ["0/1 0/0 0/0", "0/1 0/1 0/0", "1/1 0/1 0/0", SAME]
    text = text_of(*(record(10 * window + at + 1, kinds[at]) for window in range(300) for at in range(4)))
    report = command.report(text, "--thin 10 --length 3000")
    counts = Spectrum.read("out.fs").counts
    assert (counts.sum(), report["dropped"], report["spectra"][0]["length"]) == (300, {"thinned": 900}, 1000)
    assert (abs(counts[1:4] - 100) < 4 * np.sqrt(300 * 2 / 9)).all()
    assert sum(command.counts(PLAIN, "--thin locus")) == 2
    assert sum(command.counts(text, "--thin locus")) == 1
    assert "give a window" in command.errors


def test_thinning_needs_no_order(command):
    positions = np.random.default_rng(0).permutation(200) + 1
    assert sum(command.counts(text_of(*map(record, positions)), "--thin 10")) == 20


@pytest.mark.parametrize(
    ("source", "name"),
    [("", "{}:{}:+"), ("", "{}_{}"), ("", "loc{}_pos{}_scaff3"), ('##source="Stacks v1.37"\n', "{}")],
)
def test_a_locus_that_id_names_is_thinned_to_one_snp(command, source, name):
    def snp(locus, column):
        line = record(1000 * locus + column, chromosome=f"scaffold{locus // 4}")
        return line.replace(" . ", f" {name.format(locus, column)} ", 1)

    text = text_of(*(snp(locus, column) for locus in range(44) for column in (5, 20, 31)))
    text = text.replace("##contig", f"{source}##contig", 1)
    assert sum(command.counts(text, "--thin locus")) == 44
    assert "read from ID" in command.printed
    assert sum(command.counts(text, "--thin chrom")) == 11


@pytest.mark.parametrize("name", ["{}", "rs{}", "1:{}", "S1_{}"])
def test_the_name_of_a_snp_is_no_locus(command, name):
    text = text_of(*(record(at).replace(" . ", f" {name.format(at)} ", 1) for at in (1, 2, 3)))
    assert sum(command.counts(text, "--thin locus")) == 1


def test_the_share_that_is_kept_is_that_by_which_a_length_is_scaled(command):
    # Of eight singletons, two fail a filter, one is not polarised, and thinning keeps two of the other five.
    snps = [*map(record, (1, 2, 3, 11, 12)), record(13, verdict="q10"), record(14, verdict="q10"), record(15, info=".")]
    assert length(command, text_of(*snps), "--thin 10") is None
    assert Spectrum.read("out.fs").kept_share == pytest.approx(2 / 8)
    assert length(command, text_of(*snps), "--thin 10 --length 1000") == pytest.approx(250)
    assert Spectrum.read("out.fs").kept_share == pytest.approx(2 / 8)


def test_each_class_of_a_field_has_its_own_share(command):
    kinds = [("x", "q10"), ("x", "PASS"), ("y", "PASS"), ("y", "PASS")]
    text = text_of(
        *(record(at + 1, info=f"AA=A;K={kind}", verdict=verdict) for at, (kind, verdict) in enumerate(kinds))
    )
    assert [one["kept_share"] for one in command.report(text, "--class-field K")["spectra"]] == [0.5, 1]


def test_thinned_bootstraps_vary_as_the_snps_before_thinning_do(command):
    text = text_of(record(1), *map(record, (11, 12, 13)))
    command.report(text, "--thin 10 --bootstraps 30 --block-size 10")
    assert set(replicates_in("bootstrap-out").sum(axis=1)) == {1, 2, 3}


@pytest.mark.parametrize(
    ("text", "options", "fault"),
    [
        (PLAIN, "--length 2", "less than the 3 SNPs"),
        (PLAIN, "--length nan", "must be 1 or more"),
        (PLAIN, "--length 9 --class-field K", "among classes"),
        (PLAIN, "--thin 1kb", "bases in a window"),
        (PLAIN, "--subsample 4", "8 chromosomes of --subsample are more than the 6"),
        (PLAIN, "--subsample 2 --project 4", "Drop one"),
        (text_of(record(1, "0/0/0/1 0/0 0/0")), "--subsample 2", "for diploids"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_would_give_a_wrong_sample_or_length_is_refused(command, text, options, fault):
    assert fault in command.refusal(text, options)


def test_the_manuals_radseq_example_gives_the_diversity_that_it_simulated(command, monkeypatch):
    run_example("make_radseq.py", monkeypatch)
    command.report(Path("rad.vcf"), "--fold --project 16 --thin locus --length 450000")
    spectrum = Spectrum.read("out.fs")
    assert spectrum.watterson_theta() / spectrum.length == pytest.approx(4 * 20_000 * 1e-8, rel=0.1)
    # With no length too, the total varies as a count of that many sites does.
    command.report(Path("rad.vcf"), "--fold --project 16")
    totals = replicates_in("bootstrap-out").sum(axis=1)
    assert totals.std() == pytest.approx(np.sqrt(totals.mean()), rel=0.25)
