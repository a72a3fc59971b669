"""Filters, inbreeding and pseudo-haploids in deep calls, which `vcf` finds and deals with unasked."""

from pathlib import Path

import numpy as np
import pytest
from reads import CALLS, constant, genotypes_of, popmap, true_vcf, vcf_of

from jaxsfs import Spectrum
from jaxsfs.inference import fit, simulate

GROWTH = {"nu": 3.0, "tau": 0.25, "theta": 2000.0}


def grown(n=30, F=0.0, seed=1):
    return genotypes_of(simulate("two-epoch", n, GROWTH, expected=True).counts, np.random.default_rng(seed), F)


def with_missing(genotypes, share=0.1):
    return np.where(np.random.default_rng(2).random(genotypes.shape) < share, 3, genotypes)


def rarer_copies(genotypes):
    is_called = genotypes < 3
    derived = (genotypes * is_called).sum(axis=1)
    return np.minimum(derived, 2 * is_called.sum(axis=1) - derived)


def masked_entries():
    return np.flatnonzero(Spectrum.read("out.fs")._gaps()).tolist()


def assert_covers(truth, model):
    result = fit(Spectrum.read("out.fs"), model)
    for name, value in truth.items():
        row = result.parameters[name]
        assert row.estimate == pytest.approx(value, abs=3 * row.se), name
    return result


def test_calls_with_no_fault_leave_no_trace(command):
    assert command.report(true_vcf(with_missing(grown())), "--project 20")["notes"] == []
    assert Spectrum.read("out.fs").genotyping is None


def test_a_filter_on_counts_is_masked_though_projection_hides_it(command):
    genotypes = with_missing(grown())
    text = true_vcf(genotypes[rarer_copies(genotypes) >= 3])
    assert "under 3 copies" in command.report(text, "--project 20")["notes"][0]
    assert masked_entries() == [1, 2, 18, 19]
    # What is left is exactly what the unfiltered calls give.
    kept = Spectrum.read("out.fs").counts[3:18]
    np.testing.assert_allclose(kept, command.counts(true_vcf(genotypes), "--project 20")[3:18])
    command.report(text, "--project 20 --no-auto-mask")
    assert masked_entries() == []


def test_a_filter_on_frequency_goes_by_the_best_called_sites(command):
    genotypes = with_missing(grown(60), 0.15)
    is_kept = rarer_copies(genotypes) >= 0.075 * 2 * (genotypes < 3).sum(axis=1)
    command.report(true_vcf(genotypes[is_kept]), "--project 44 --fold")
    assert masked_entries() == [1, 2, 3, 4]


def test_a_filter_shows_in_the_samples_that_are_not_chosen(command):
    genotypes = grown(40)
    command.report(true_vcf(genotypes[rarer_copies(genotypes) >= 2]), popmap(8, 12).removesuffix("--population B"))
    assert masked_entries() == [1, 15]


def test_a_small_projection_of_a_large_sample_loses_only_the_entries_that_matter(command):
    genotypes = genotypes_of(constant(500, 200), np.random.default_rng(3))
    command.report(true_vcf(genotypes[rarer_copies(genotypes) >= 10]), "--project 10 --fold --bootstraps 0")
    # Of entry 3, the sites with under 10 of 200 copies are 0.8%. Of entry 4 they are 0.06%.
    assert masked_entries() == [1, 2, 3]


def test_a_split_is_dated_rightly_after_a_filter(command):
    truth = {"nu1": 2.0, "nu2": 0.5, "tau": 0.2, "theta": 3000.0}
    genotypes = genotypes_of(simulate("isolation", [24, 24], truth, expected=True).counts, np.random.default_rng(4))
    genotypes = with_missing(genotypes, 0.02)
    command.report(true_vcf(genotypes[rarer_copies(genotypes) >= 3]), f"{popmap(12, 12)} --project 20,18 --fold")
    assert_covers(truth, "isolation")


def test_the_sparrows_blurred_filter_is_masked(command, real_data):
    folder = real_data / "vcf-sparrow"
    options = f"--populations {folder / 'populations.txt'} --population nuttalli --project 50 --fold"
    command.report(folder / "radseq.vcf.gz", options)
    assert masked_entries() == [1, 2]


@pytest.mark.parametrize("F", [0.4, 0.9])
def test_inbred_samples_are_projected_whole_and_f_is_fitted(command, F):
    report = command.report(true_vcf(with_missing(grown(F=F))), "--project 21")
    assert (report["n"], report["projected"]) == (20, False)
    assert masked_entries() == []
    # A tenth of the calls are missing, which costs a few of the sites.
    result = assert_covers({"nu": 3.0, "tau": 0.25, "F": F}, "two-epoch")
    assert not any("projected" in warning for warning in result.warnings)
    with pytest.raises(ValueError, match="inbred"):
        fit(Spectrum.read("out.fs").project(10), "two-epoch")


def test_the_interval_of_f_allows_for_individuals_that_differ(command):
    each = np.tile([0.0, 0.5, 0.75, 0.0, 0.875], 3)
    command.report(true_vcf(grown(F=each)))
    row = fit(Spectrum.read("out.fs"), "two-epoch").parameters["F"]
    of_their_mean = each.std(ddof=1) / np.sqrt(len(each))
    assert of_their_mean < row.se < 1.5 * of_their_mean


def test_only_the_inbred_population_gets_an_f(command):
    means = simulate("isolation", [12, 12], {"nu1": 1, "nu2": 1, "tau": 0.2, "theta": 2000}, expected=True).counts
    command.report(true_vcf(genotypes_of(means, np.random.default_rng(5), np.repeat([0, 0.5], 6))), popmap(6, 6))
    assert "F1" not in assert_covers({"F2": 0.5, "tau": 0.2}, "isolation").parameters


def pseudo_haploid(columns):
    """The calls, and the derived alleles of each sample, where some samples show one allele twice."""
    genotypes = genotypes_of(constant(1000, 16), np.random.default_rng(6))
    copies = genotypes.copy()
    copies[:, columns] = np.random.default_rng(7).random(copies[:, columns].shape) < copies[:, columns] / 2
    genotypes[:, columns] = 2 * copies[:, columns]
    return vcf_of(CALLS[genotypes].tolist()), copies


@pytest.mark.parametrize("options", ["", "--ploidy B=1", "--ploidy s5=1 --ploidy s6=1 --ploidy s7=1"])
def test_pseudo_haploids_stand_beside_diploids(command, options):
    text, copies = pseudo_haploid([5, 6, 7])
    assert command.report(text, f"{popmap(5, 3)} {options}")["sample_sizes"] == [10, 3]
    expected = np.zeros((11, 4))
    np.add.at(expected, (copies[:, :5].sum(axis=1), copies[:, 5:].sum(axis=1)), 1)
    np.testing.assert_array_equal(Spectrum.read("out.fs").counts, expected)


def test_a_lone_pseudo_haploid_is_found_and_can_be_declined(command):
    text, _ = pseudo_haploid([2])
    assert command.report(text)["n"] == 15
    assert command.report(text, "--ploidy s2=2 --outbred")["n"] == 16


@pytest.mark.parametrize(
    ("options", "cause"),
    [("--ploidy nobody=1", "none of the chosen"), ("--ploidy s0=4", "have 2 alleles"), ("--ploidy s0", "as in")],
)
def test_a_ploidy_that_cannot_hold_is_refused(command, options, cause):
    assert cause in command.refusal(pseudo_haploid([2])[0], options)
    assert not Path("bootstrap-out").exists()
