"""What follows a fit or comes before it: simulation, summary statistics, and the errors of a planned study."""

import json

import numpy as np
import pytest
from commands import run

from jaxsfs import Demography, History, Spectrum, dfe, expected_sfs
from jaxsfs.inference import Selected, batch, fit, power, simulate

SPLIT = Demography("root").split("root", "east", "west").epoch(0.2, {"east": 2.0, "west": 0.5})
TRUTH = {"nu": 3.0, "tau": 0.25, "theta": 10_000.0}


@pytest.fixture(scope="module")
def result():
    means = expected_sfs(SPLIT, {"east": 6, "west": 4}, theta=2000.0)
    replicates = [Spectrum(row) for row in np.random.default_rng(0).poisson(means, (200, 7, 5))]
    return fit(Spectrum(means, labels=["east", "west"]), "isolation", bootstraps=replicates, misid=False)


def test_a_result_gives_the_spectrum_of_another_sample(result):
    truth = np.asarray(expected_sfs(SPLIT, {"east": 3, "west": 8}, theta=2000.0))
    assert result.simulate([3, 8], expected=True).counts == pytest.approx(truth, rel=1e-3, abs=1e-3)
    assert result.simulate().labels == result.expected_spectrum.labels == ("east", "west")


def test_linked_draws_have_the_same_means_and_more_variance(result):
    draws = np.array([draw.counts for draw in result.simulate([2, 2], linked=0.0, replicates=40)]).reshape(40, -1)[
        :, 1:-1
    ]
    truth = np.asarray(expected_sfs(SPLIT, {"east": 2, "west": 2}, theta=2000.0)).ravel()[1:-1]
    assert np.abs(draws.mean(axis=0) - truth).max() < 4 * draws.std(axis=0).max() / np.sqrt(40)
    assert draws.sum(axis=1).var() > 3 * truth.sum()


def test_the_command_draws_a_selected_class_from_a_folder(tmp_path):
    sites = Spectrum(expected_sfs(History(), 8, theta=4000.0, S=dfe.Exponential(10.0)))
    neutral = Spectrum(expected_sfs(History(), 8, theta=2000.0))
    fit(neutral, "constant", selected=[Selected("sites", sites, 2.0, "exponential")]).save(tmp_path / "out")
    assert run("simulate", tmp_path / "out", "--class", "sites", "--expected", "-o", tmp_path / "a.fs").exit_code == 0
    assert Spectrum.read(tmp_path / "a.fs").counts == pytest.approx(sites.counts, rel=1e-3)
    assert (
        "draws neutral sites"
        in run("simulate", tmp_path / "out", "--class", "sites", "--linked", "-o", tmp_path / "b.fs").stderr
    )


def test_the_statistics_are_those_of_the_spectrum(result):
    east = result.data.marginal("east")
    truths = {"east.pi": east.pi(), "east.tajima_d": east.tajima_d(), "east:west.fst": result.data.fst()}
    for name, truth in truths.items():
        row = result.statistics[name]
        assert (row.observed, row.predicted) == pytest.approx((truth, truth), rel=1e-3)
    # The replicates are Poisson, so a weighted sum has the variance of the squared weights times the means.
    weights = 2 * np.arange(7) * (6 - np.arange(7)) / 30
    assert result.statistics["east.pi"].spread == pytest.approx(np.sqrt(weights**2 @ east.counts), rel=0.15)


def test_the_errors_of_a_planned_study_are_the_spread_of_its_fits():
    rows = batch(simulate("two-epoch", 20, TRUTH, replicates=200), "two-epoch", misid=False)
    planned = power("two-epoch", 20, TRUTH)
    assert {name: row.se for name, row in planned.items()} == pytest.approx(
        {name: np.std(rows[name]) for name in TRUTH}, rel=0.2
    )


def test_the_command_plans_for_selection_and_says_what_is_hopeless():
    values = ["theta=5000", "selected.scale=10", "--dfe", "exponential", "--theta-ratio", 2]
    rows = json.loads(run("power", "--model", "constant", "--n", 8, *values, "--json").stdout)
    assert rows["selected.mean"]["se"] == pytest.approx(rows["selected.scale"]["se"], rel=1e-3)
    assert "poorly determined" in run("power", "--model", "two-epoch", "--n", 8, "nu=3", "tau=20", "theta=100").stdout


def test_spectra_add():
    first = Spectrum([0, 4, 2, 1, 0], length=100.0, label="A")
    second = Spectrum([0, 1, 1, 1, 0], length=50.0).masked(3)
    total = sum([first, second])
    assert (total.counts.tolist(), total.length, total.label, total.segregating_sites) == ([0, 5, 3, 2, 0], 150, "A", 8)
    with pytest.raises(ValueError, match="same populations, sample sizes and folding"):
        first + second.fold()
