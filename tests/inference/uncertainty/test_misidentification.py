"""A misid is fitted when the data call for it, and only then."""

import numpy as np
import pytest
from commands import run
from fits import EQUILIBRIUM, EXPANSION, estimates, linked, record_of, two_populations

from jaxsfs import Spectrum
from jaxsfs.inference import batch, compare, fit, sample

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")


def mirrored(counts, share):
    return Spectrum((1 - share) * counts + share * counts[::-1])


MISIDENTIFIED = mirrored(EXPANSION.counts, 0.02)


def test_the_history_is_that_of_the_clean_data():
    result = fit(MISIDENTIFIED, "two-epoch")
    assert estimates(result) == pytest.approx(estimates(fit(EXPANSION, "two-epoch")) | {"misid": 0.02}, rel=1e-3)
    assert result.warnings == ()


def test_the_command_says_so_and_can_be_told_by_hand(tmp_path):
    MISIDENTIFIED.write(tmp_path / "faulty.fs")
    EXPANSION.write(tmp_path / "clean.fs")
    assert "--no-misid declines" in run("fit", tmp_path / "faulty.fs", "--model", "two-epoch").stdout
    assert "misid" not in record_of("fit", tmp_path / "faulty.fs", "--model", "two-epoch", "--no-misid")["parameters"]
    assert "misid" not in record_of("fit", tmp_path / "clean.fs", "--model", "two-epoch")["parameters"]
    assert "misid" in record_of("fit", tmp_path / "clean.fs", "--model", "two-epoch", "--misid")["parameters"]


def test_few_clean_data_sets_get_one_and_each_row_of_a_batch_decides_as_a_fit_does():
    rng = np.random.default_rng(0)
    clean = [Spectrum(row) for row in rng.poisson(EXPANSION.counts, (200, 21))]
    doubtful = [Spectrum(row) for row in rng.poisson(mirrored(EXPANSION.counts, 0.003).counts, (8, 21))]
    table = batch([*clean, *doubtful], "two-epoch")
    is_fitted = np.isfinite(table["misid"])
    assert ["--no-misid" in mends for mends in table["mends"]] == is_fitted.tolist()
    assert is_fitted[:200].mean() <= 0.03
    assert 0 < is_fitted[200:].sum() < 8
    assert is_fitted[200:].tolist() == ["misid" in fit(data, "two-epoch").parameters for data in doubtful]


def test_a_contraction_that_the_model_lacks_is_not_taken_for_one():
    # Sites on the two oldest branches are as likely to have any number of copies.
    contracted = Spectrum(np.pad(EQUILIBRIUM[1:-1] + 150, 1))
    assert fit(contracted, "constant", misid=True).parameters["misid"].estimate > 0.05
    assert "misid" not in fit(contracted, "constant").parameters


def test_a_spike_within_the_noise_of_linked_sites_is_not_taken_for_one():
    data = mirrored(EQUILIBRIUM, 0.04)
    assert "misid" in fit(data, "constant").parameters
    assert "misid" not in fit(data, "constant", bootstraps=linked(data, 50, clump=25)).parameters


def test_two_populations_and_posteriors_get_one_too():
    joint = fit(two_populations("isolation", misid=0.03), "isolation")
    assert joint.parameters["misid"].estimate == pytest.approx(0.03, rel=0.01)
    posterior = sample(mirrored(10 * EQUILIBRIUM, 0.03), "constant", chains=1, warmup=100, draws=200)
    assert posterior.parameters["misid"].estimate == pytest.approx(0.03, rel=0.1)


def test_a_comparison_decides_once_for_all_its_models():
    for data, is_fitted in ((MISIDENTIFIED, True), (EXPANSION, False)):
        fits = compare(data, ["constant", "two-epoch"], simulations=0).fits
        assert ["misid" in result.parameters for result in fits.values()] == [is_fitted] * 2


def test_the_yoruba_need_no_flag(real_data):
    rows = record_of("fit", real_data / "yri/synonymous.fs", "--model", "two-epoch")["parameters"]
    assert rows["tau"]["estimate"] == pytest.approx(0.60146, abs=1e-4)
    assert rows["theta"]["se"] == pytest.approx(312, rel=0.01)
