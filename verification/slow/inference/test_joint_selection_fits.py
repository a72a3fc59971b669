"""A history and a distribution of S, fitted together to joint spectra that are the means of known values."""

import math

import numpy as np
import pytest

from jaxsfs import Demography, Spectrum, dfe, expected_sfs
from jaxsfs.inference import Selected, Units, batch, fit, sample
from jaxsfs.inference.results._meanings import tables_of
from jaxsfs.inference.search import _optimise

SAMPLES = {"A": 6, "B": 4}
TRUTH = {"nu1": 2.0, "nu2": 0.5, "tau": 0.2, "theta": 8000.0, "sites.shape": 0.3, "sites.scale": 100.0}


def means(nu1, nu2, tau, theta, shape, scale):
    demography = Demography("root").split("root", "A", "B").epoch(tau, {"A": nu1, "B": nu2})
    neutral = expected_sfs(demography, SAMPLES, theta=theta)
    return np.array([neutral, expected_sfs(demography, SAMPLES, theta=2 * theta, S=dfe.Gamma(shape, scale))])


@pytest.fixture(scope="module")
def arguments():
    neutral, sites = (Spectrum(counts, labels=list(SAMPLES)) for counts in means(*TRUTH.values()))
    return {"data": neutral, "model": "isolation", "selected": [Selected("sites", sites, 2.0)], "unlinked": True}


@pytest.fixture(scope="module")
def result(arguments):
    return fit(**arguments, units=Units(1e-8, 1e7))


@pytest.fixture(scope="module")
def fisher_errors():
    """From differences of whole spectra, which no expansion enters."""
    truth = np.array(list(TRUTH.values()))
    slopes = np.array([means(*truth + step) - means(*truth - step) for step in np.diag(0.01 * truth)]) / 0.02
    slopes, at_the_truth = slopes.reshape(len(truth), -1), means(*truth).ravel()
    is_used = at_the_truth > 0
    information = slopes[:, is_used] / at_the_truth[is_used] @ slopes[:, is_used].T
    return dict(zip(TRUTH, truth * np.sqrt(np.linalg.inv(information).diagonal()), strict=True))


def test_the_estimates_are_the_truth_with_the_errors_of_both_classes(result, fisher_errors):
    assert result.converged
    assert {name: row.estimate for name, row in result.parameters.items()} == pytest.approx(TRUTH, rel=2e-3)
    assert {name: row.se for name, row in result.parameters.items()} == pytest.approx(fisher_errors, rel=0.02)


def test_an_expansion_that_fails_gives_way_to_the_tables_themselves(arguments, result, monkeypatch):
    monkeypatch.setattr(_optimise, "EXPANDED_FAR_OUT", 0.0)
    fixed = {name: TRUTH[name] for name in ("nu1", "nu2", "sites.scale")}
    exact = fit(**arguments, fixed=fixed).parameters["tau"]
    monkeypatch.undo()
    expanded = fit(**arguments, fixed=fixed).parameters["tau"]
    assert exact != expanded
    assert expanded.interval == pytest.approx(exact.interval, abs=0.02 * exact.se)


def test_each_population_has_the_masses_of_its_own_size(result):
    rows = result.selected["sites"].summaries
    for population, size in (("A", 2.0), ("B", 0.5)):
        (mass,) = dfe.Gamma(0.3, 100.0 * size).mass([-1, 0])
        assert rows[f"{population}.mass(-1,0]"].estimate == pytest.approx(float(mass), rel=2e-3)
    (table,) = [table for table in tables_of(result) if table.class_name]
    assert all(table.meanings.values())


def test_an_individual_carries_the_mean_frequency_of_the_sites_twice(arguments, result):
    counts = arguments["selected"][0].data.counts
    row = result.selected["sites"].summaries["B.harmful_alleles"]
    assert row.estimate == pytest.approx(2 * counts.sum(axis=0) @ np.arange(5) / 4, rel=2e-3)
    assert row.interval[0] < row.estimate < row.interval[1]


def test_the_load_is_a_share_of_the_mutation_rate(result):
    relative = result.selected["sites"].summaries["A.relative_load"].estimate
    assert result.real_units["sites.A.load"].estimate == pytest.approx(relative * 2 * (2 * 0.1))


def test_the_load_is_the_sum_over_single_strengths(result):
    """By the trapezoid rule in log |S|. An additive allele costs 2·s times its frequency."""
    strengths = np.geomspace(1e-3, 3e3, 40)
    density = np.exp(-strengths / 100) * strengths**0.3
    weights = density * np.log(strengths[1] / strengths[0]) / (100**0.3 * math.gamma(0.3))
    demography = Demography("root").split("root", "A", "B").epoch(0.2, {"A": 2.0, "B": 0.5})
    spectra = np.array([expected_sfs(demography, SAMPLES, S=-S).sum(axis=1) for S in strengths])
    load = weights @ (2 * strengths * (spectra @ np.arange(7) / 6))
    assert result.selected["sites"].summaries["A.relative_load"].estimate == pytest.approx(load, rel=3e-3)


def test_a_posterior_and_a_batch_agree_with_the_fit(arguments, result):
    fitted = result.parameters["sites.shape"]
    drawn = sample(**arguments, chains=2, warmup=200, draws=400).parameters["sites.shape"]
    assert drawn.estimate == pytest.approx(fitted.estimate, abs=fitted.se / 2)
    assert drawn.sd == pytest.approx(fitted.se, rel=0.25)

    rows = batch([arguments["data"]], "isolation", selected=arguments["selected"], unlinked=True)
    assert rows["sites.shape"] == pytest.approx([fitted.estimate], rel=1e-4)
