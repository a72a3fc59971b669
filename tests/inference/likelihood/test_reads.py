"""The chances of shallow reads, against reads that are drawn one by one, and each verb on a spectrum of them."""

import numpy as np
import pytest
from commands import run
from reads import ERROR, SHOWS_ALT
from scipy import stats

from jaxsfs import History, Spectrum, expected_sfs
from jaxsfs._genotyping import Inbreeding
from jaxsfs._read_model import ReadRule, sequencing_of, sort_sites
from jaxsfs.inference import SpectrumDistribution, batch, compare, fit, load, log_likelihood, sample, simulate

GROWTH = {"nu": 3.0, "tau": 0.25, "theta": 5000.0}


@pytest.mark.parametrize("F", [0.0, 0.5])
def test_the_chances_are_those_of_reads_that_are_drawn(F):
    rng = np.random.default_rng(1)
    sites = 200_000
    ploidies = [np.array([2, 2, 2]), np.array([2, 1])]
    patterns = [rng.poisson(3, (7, 3)), rng.poisson(2, (5, 2))]
    rule = ReadRule(ERROR, threshold=3)
    spectrum = rng.random((7, 4))
    spectrum /= spectrum.sum()

    reads = []
    copies = np.unravel_index(rng.choice(spectrum.size, sites, p=spectrum.ravel()), spectrum.shape)
    for of_population, ploidy, depths in zip(copies, ploidies, patterns, strict=True):
        chromosomes = rng.permuted(np.arange(ploidy.sum()) < of_population[:, None], axis=1)
        genotypes = np.add.reduceat(chromosomes.astype(int), np.cumsum(ploidy) - ploidy, axis=1) * 2 // ploidy
        is_inbred = (genotypes == 1) & (rng.random(genotypes.shape) < F)
        genotypes[is_inbred] = 2 * rng.integers(2, size=is_inbred.sum())
        depths = depths[rng.integers(len(depths), size=sites)]
        derived = rng.binomial(depths, SHOWS_ALT[genotypes])
        reads.append(np.stack([depths - derived, derived], axis=2))
    cells, evidence, _ = sort_sites(reads, ploidies, rule, np.arange(sites))
    counts = np.zeros(spectrum.shape)
    np.add.at(counts, tuple(cells[evidence >= 3].T), 1)

    # Every pair of patterns, so that the populations' depths are independent.
    depths = [np.repeat(patterns[0], 5, axis=0), np.tile(patterns[1], (7, 1))]
    sequencing = sequencing_of(depths, ploidies, rule, [Inbreeding(F, 0.001, 0.0, F > 0)] * 2)
    means = sites * sequencing.apply(spectrum, {})
    is_used = means > 5
    assert is_used.sum() > 20
    assert stats.chi2.sf(np.sum((counts - means)[is_used] ** 2 / means[is_used]), is_used.sum()) > 0.001

    values = rng.random(spectrum.shape)
    assert np.sum(sequencing.averaged(values) * spectrum) == pytest.approx(np.sum(values * means) / sites)


def test_very_deep_reads_give_the_spectrum_itself():
    cells = simulate("constant", 12, {"theta": 600}, depth=200, expected=True).observed.counts
    np.testing.assert_allclose(cells[1:-1], 600 / np.arange(1, 12), rtol=0.002)


@pytest.mark.parametrize("folded", [False, True])
def test_a_planned_study_is_fitted_exactly_and_less_depth_tells_less(folded):
    errors = []
    for depth in (2, 10):
        result = fit(simulate("two-epoch", 20, GROWTH, depth=depth, folded=folded, expected=True), "two-epoch")
        assert {name: row.estimate for name, row in result.parameters.items()} == pytest.approx(GROWTH, rel=1e-3)
        errors.append(result.parameters["nu"].se)
    assert errors[0] > 1.5 * errors[1]


DATA = simulate("two-epoch", 20, GROWTH, depth=3, seed=1)


def test_both_likelihoods_are_that_of_a_fit():
    result = fit(DATA, "constant", misid=False, unlinked=True)
    expected = expected_sfs(History([]), 20, theta=result.parameters["theta"].estimate)
    assert log_likelihood(expected, DATA) == pytest.approx(result.log_likelihood)
    spectra = SpectrumDistribution.like(DATA, expected)
    assert spectra.log_prob(DATA.observed.counts) == pytest.approx(result.log_likelihood)
    with pytest.raises(ValueError, match=r"data\.observed\.counts"):
        spectra.log_prob(DATA.counts)


def test_masking_an_entry_leaves_out_its_cell():
    assert np.flatnonzero(DATA.masked(1).fold().observed._gaps()).tolist() == [1]


def test_the_other_verbs_take_it(tmp_path):
    nu = fit(DATA, "two-epoch").parameters["nu"]
    deeper = simulate("two-epoch", 20, GROWTH, depth=6)
    plain = simulate("two-epoch", 20, GROWTH)
    rows = batch([DATA, deeper, plain], "two-epoch")
    assert rows["nu"][0] == pytest.approx(nu.estimate, rel=1e-4)
    assert np.all(abs(rows["nu"] - 3) < 3 * rows["nu_se"])
    assert compare(DATA, ["constant", "two-epoch"], simulations=0, unlinked=True).leaders == ("two-epoch",)

    posterior = sample(DATA, "two-epoch", chains=2, warmup=200, draws=300)
    assert posterior.parameters["nu"].estimate == pytest.approx(nu.estimate, abs=0.5 * nu.se)
    posterior.save(tmp_path / "posterior")
    np.testing.assert_array_equal(load(tmp_path / "posterior").data.observed.counts, DATA.observed.counts)
    assert "mean depth of 3" in (tmp_path / "posterior/report.html").read_text()


def test_the_command_simulates_reads_that_show_describes(tmp_path):
    words = ["simulate", "--model", "constant", "--n", 10, "theta=900", "-o", tmp_path / "a.fs", "--depth"]
    assert run(*words, 4).exit_code == 0
    assert "simulated at a mean depth of 4" in run("show", tmp_path / "a.fs").stdout
    assert Spectrum.read(tmp_path / "a.fs").pi() == pytest.approx(900, rel=0.1)
    for depth in ("deep", "0", "3,4"):
        assert run(*words, depth).exit_code == 2
