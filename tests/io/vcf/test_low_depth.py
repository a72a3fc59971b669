"""Shallow calls with AD, or with DP alone. The truth is a constant size, whose spectrum is θ / i."""

import io
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from reads import called_vcf, constant, genotypes_of, popmap
from vcfs import converted

from jaxsfs import Spectrum
from jaxsfs.inference import fit, simulate
from jaxsfs.io.vcf import _calls, _low_depth

THETA, N = 1500.0, 20


def genotypes(seed=1, F=0.0, theta=THETA):
    return genotypes_of(constant(theta, N), np.random.default_rng(seed), F)


def shallow(depth=3, F=0.0, theta=THETA, **options):
    return called_vcf(genotypes(F=F, theta=theta), depth, np.random.default_rng(2), **options)


def assert_constant(spectrum, theta=THETA):
    result = fit(spectrum, "constant", unlinked=True)
    row = result.parameters["theta"]
    assert row.estimate == pytest.approx(theta, abs=3 * row.se)
    assert row.se < 0.04 * theta
    assert result.goodness["neutral"].p_value > 0.005
    return result


@pytest.mark.parametrize(("depth", "least_quality"), [(2, 3), (3, 3), (3, 30), (8, 30)])
def test_the_reads_give_the_truth_with_no_flag(command, depth, least_quality):
    report = command.report(shallow(depth, least_quality=least_quality), "--bootstraps 0")
    assert report["dropped"]["too_few_reads"] > 0
    assert report["warnings"] == []
    result = assert_constant(Spectrum.read("out.fs"))
    assert list(result.parameters) == ["theta"]
    assert f"The mean depth is {depth}." in " ".join(result.options["mends"])


def test_the_survivors_of_a_filter_on_qual_do_not_pass_for_a_whole_level():
    """QUAL ≥ 30 leaves a clump of sites with 3 reads, cuts into those with 4, and spares those with 5."""
    qualities = {3: np.r_[30.0, np.linspace(31.5, 36, 49)], 4: np.linspace(30, 50, 300), 5: np.linspace(40, 70, 300)}
    evidence = np.concatenate([np.full(len(values), level) for level, values in qualities.items()])
    assert _low_depth._threshold_for_the_filter(evidence, np.concatenate(list(qualities.values()))) == 5


def test_the_calls_as_they_are_would_not(command):
    command.report(shallow(), "--bootstraps 0 --trust-calls --outbred --project 16")
    spectrum = Spectrum.read("out.fs")
    assert spectrum.observed is spectrum
    assert spectrum.watterson_theta() < 0.9 * THETA


@pytest.mark.parametrize("options", ["", "--fold", "--project 12", "--project 13 --fold", "--min-depth 2"])
def test_it_holds_where_ref_is_derived_and_in_a_smaller_or_folded_sample(command, options):
    report = command.report(shallow(swapped_share=0.3), f"--bootstraps 0 {options}")
    assert report["n"] == (12 if "project" in options else N)
    assert_constant(Spectrum.read("out.fs"))


def test_depth_that_differs_among_samples_and_sites_is_allowed_for(command):
    truth = genotypes()
    rng = np.random.default_rng(3)
    depths = np.linspace(1, 6, N // 2) * rng.gamma(4, 1 / 4, (len(truth), 1))
    command.report(called_vcf(truth, depths, rng), "--bootstraps 0")
    assert_constant(Spectrum.read("out.fs"))


def test_the_file_holds_an_estimate_that_dadi_reads_and_its_bootstraps_are_used(command):
    import dadi

    command.report(shallow(5), "--length 1e6")
    spectrum = Spectrum.read("out.fs")
    theirs = dadi.Spectrum.from_file("out.fs")
    np.testing.assert_allclose(theirs.compressed(), spectrum.counts[1:-1])
    assert theirs.pi() == pytest.approx(THETA, rel=0.05)
    assert theirs[1] == pytest.approx(THETA, rel=0.15)
    assert spectrum.length == pytest.approx(1e6)
    assert fit(spectrum, "constant").bootstraps == 100


def test_two_populations_whose_depths_rise_and_fall_together(command):
    truth = {"nu1": 2.0, "nu2": 0.5, "tau": 0.2, "theta": THETA}
    rng = np.random.default_rng(4)
    sites = genotypes_of(simulate("isolation", [10, 8], truth, expected=True).counts, rng)
    text = called_vcf(sites, np.repeat([2.5, 5], [5, 4]) * rng.gamma(5, 1 / 5, (len(sites), 1)), rng)
    command.report(text, f"{popmap(5, 4)} --bootstraps 0")
    result = fit(Spectrum.read("out.fs"), "isolation", unlinked=True)
    for name, row in result.parameters.items():
        assert row.estimate == pytest.approx(truth[name], abs=3 * row.se)
    assert result.goodness["neutral"].p_value > 0.005


def test_classes_of_site_are_each_counted_by_their_reads(command):
    lines = shallow().splitlines(keepends=True)
    text = "".join(line.replace("AA=A", f"AA=A;K={'xyy'[k % 3]}") for k, line in enumerate(lines))
    assert command.run(text, "--class-field K --bootstraps 0") == 0
    assert_constant(Spectrum.read("out-y.fs"), 2 * THETA / 3)


def test_low_depth_is_not_taken_for_inbreeding(command):
    command.report(shallow(), "--bootstraps 0")
    assert fit(Spectrum.read("out.fs"), "constant", inbreeding=True).parameters["F"].estimate < 0.04


def test_inbreeding_is_told_from_low_depth(command):
    command.report(shallow(F=0.4), "--bootstraps 0")
    spectrum = Spectrum.read("out.fs")
    low, high = assert_constant(spectrum).parameters["F"].interval
    assert 0.3 < low < 0.4 < high < 0.5
    with pytest.raises(ValueError, match="--outbred"):
        fit(spectrum, "constant", fixed={"F": 0})


def test_a_filter_on_the_callers_counts_is_masked(command):
    lines = shallow(theta=2 * THETA).splitlines(keepends=True)

    def rarer(line):
        alleles = "".join(re.findall(r"[01]/[01]", line))
        return min(alleles.count("0"), alleles.count("1"))

    command.report("".join(line for line in lines if line[0] == "#" or rarer(line) >= 2), "--bootstraps 0")
    assert_constant(Spectrum.read("out.fs"), 2 * THETA)


SMALL = shallow(theta=150.0)
HEADER = '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n##INFO=<ID=AA,Number=1,Type=String,Description="">\n'
HEADER += "".join(
    f'##FORMAT=<ID={key},Number={n},Type=Integer,Description="">\n' for key, n in (("AD", "R"), ("DP", 1))
)
HEADER += "".join(f"##contig=<ID={number}>\n" for number in range(1, 41))


def cells_of(command, content):
    command.report(content, "--bootstraps 0")
    return Spectrum.read("out.fs").observed.counts.tolist()


def test_every_way_to_write_the_reads_gives_the_same_cells(command):
    header, records = SMALL.split("\n", 2)[:2], SMALL.splitlines()[2:]
    expected = cells_of(command, SMALL)
    assert cells_of(command, converted(SMALL.replace("#CHROM", HEADER + "#CHROM"), "wb")) == expected
    assert cells_of(command, shallow(theta=150.0, keys="GT:DP:RO:AO")) == expected
    assert cells_of(command, shallow(theta=150.0, keys="GT:AD")) == expected
    assert cells_of(command, "\n".join([*header, *records[::-1], *records[:9], ""])) == expected
    assert cells_of(command, SMALL.replace("./.:0,0:0", "./.:.:.")) == expected
    # freebayes pads a SNP, and lists an allele that no sample carries.
    padded = re.sub(r":(\d+,\d+):", r":\1,0:", SMALL).replace("\tA\tG\t", "\tAT\tGT,CT\t")
    assert cells_of(command, padded) == expected


def test_a_pipe_is_read_once(command, monkeypatch):
    expected = cells_of(command, SMALL)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SMALL.encode())))
    assert cells_of(command, Path("-")) == expected


def test_a_deep_start_does_not_hide_a_shallow_file(command, monkeypatch):
    monkeypatch.setattr(_calls, "_MOST_SITES_PER_BATCH", 250)
    truth = genotypes()
    depths = np.where(np.arange(len(truth)) < 300, 40, 3)[:, None]
    command.report(called_vcf(truth, depths, np.random.default_rng(5)), "--bootstraps 0")
    assert_constant(Spectrum.read("out.fs"))


def test_deep_calls_are_counted_as_they_are(command):
    text = shallow(35, theta=300.0)
    assert command.counts(text, "--bootstraps 0") == command.counts(text, "--bootstraps 0 --trust-calls")
    assert "jaxsfs note" not in Path("out.fs").read_text()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda line: re.sub(r":(\d+,\d+):", r":\1,4:", line), "the alleles call for 2 values"),
        (lambda line: re.sub(r":(\d+),\d+:", r":\1,many:", line), "other than numbers"),
        (lambda line: re.sub(r"\t[01.]/[01.]:\S+", "\t1/1:5,0:5", line), "swapped"),
    ],
)
def test_ad_that_contradicts_the_alleles_is_refused_with_its_place(command, change, cause):
    lines = SMALL.splitlines(keepends=True)
    place = ":".join(lines[30].split()[:2])
    lines[30] = change(lines[30])
    message = command.refusal("".join(lines))
    assert f"in.vcf, site '{place}'" in message
    assert cause in message
    assert command.run("".join(lines), "--trust-calls") == 0


def test_with_dp_alone_only_the_deep_calls_are_used(command):
    report = command.report(shallow(10, keys="GT:DP"), "--bootstraps 0")
    assert "only calls of 10 reads or more" in report["notes"][0]
    assert 4 < report["n"] < N
    spectrum = Spectrum.read("out.fs")
    assert spectrum.watterson_theta() / spectrum.kept_share == pytest.approx(THETA, rel=0.05)


def test_with_dp_alone_and_too_few_deep_calls_it_is_refused(command):
    assert "no AD" in command.refusal(shallow(4, keys="GT:DP"))


def test_what_holds_only_for_the_whole_sample_is_not_fitted_after_a_change(command):
    command.report(SMALL, "--bootstraps 0")
    smaller = Spectrum.read("out.fs").project(10)
    assert smaller.pi() == pytest.approx(150, rel=0.2)
    smaller.write("smaller.fs")
    with pytest.raises(ValueError, match="Make it again"):
        fit(Spectrum.read("smaller.fs"), "constant")


@pytest.mark.parametrize("damage", [lambda line: "", lambda line: line[:40] + "\n", lambda line: line.swapcase()])
def test_damaged_reads_in_a_spectrum_are_refused(command, damage):
    command.report(SMALL, "--bootstraps 0")
    lines = Path("out.fs").read_text().splitlines(keepends=True)
    lines[-5] = damage(lines[-5])
    Path("out.fs").write_text("".join(lines))
    with pytest.raises(ValueError, match=r"out\.fs.*cut short or damaged"):
        Spectrum.read("out.fs")
