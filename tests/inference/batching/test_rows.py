"""A row of a batch is the fit that its input would get alone."""

import numpy as np
import pytest
from batches import TWO_EPOCHS, assert_same, draw, run, table
from scipy.stats import chisquare, gamma, poisson

from jaxsfs import History, Spectrum, expected_sfs
from jaxsfs.inference import InferenceWarning, Units, batch, fit
from jaxsfs.inference.batching import _fitted
from jaxsfs.inference.search._starts import _Round

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")


def test_rows_doubt_what_a_single_fit_doubts(spectra):
    means = np.asarray(expected_sfs(History.step(3.0, 0.3), 20, 8000.0))
    awkward = {
        "sound": spectra[0].masked(1, 7),
        "a constant size": draw(1.0, 0.3, 1000.0, seed=0),
        "at its bound": Spectrum(means * np.where(np.arange(21) > 16, 0.9, 1)),
        "poorly": Spectrum(means * (1 + 0.3 * (np.arange(21) % 2))),
        "up to infinity": draw(3000.0, 0.02, 3000.0, seed=0),
    }
    with pytest.warns(InferenceWarning, match="4 of the 5 rows converged with warnings"):
        result = batch(awkward, "two-epoch", misid=True)
    for row, (name, spectrum) in zip(result, awkward.items(), strict=True):
        assert row["file"] == name
        assert name in (row["warnings"] or "sound")
        assert_same(row, fit(spectrum, "two-epoch", misid=True))


@pytest.mark.parametrize("intervals", ["curvature", "profile", "refit"])
def test_an_input_brings_its_own_bootstraps_and_units(intervals):
    data, *replicates = (draw(3.0, 0.3, 8000.0, seed) for seed in range(13))
    own = {"data": data, "bootstraps": replicates, "units": Units(1e-8, 1e7, 29)}
    (row,) = batch([own], "two-epoch", misid=True, intervals=intervals)
    assert_same(row, fit(model="two-epoch", misid=True, intervals=intervals, **own))
    if intervals == "refit":
        estimates = [fit(replicate, "two-epoch", misid=True).parameters["nu"].estimate for replicate in replicates]
        assert row["nu_se"] == pytest.approx(np.std(estimates, ddof=1), rel=1e-4)


def test_chunks_and_neighbours_change_no_digit_and_compile_nothing(spectra, undisturbed, compilations):
    slow, empty = Spectrum(np.arange(21) == 1), Spectrum(np.zeros(21))
    mixed = [slow, empty, "absent.fs", 7, {"data": spectra[0], "seed": 1}, *reversed(spectra)]
    with pytest.warns(InferenceWarning, match="4 of the 29 rows failed"):
        rows = list(batch(mixed, "two-epoch", misid=True, chunk_size=5))
    for row, fault in zip(rows[1:5], ["no segregating", "no such file", "a Spectrum", "its own seed"], strict=True):
        assert fault in row["error"]
    assert [row | {"file": 0} for row in rows[:4:-1]] == [row | {"file": 0} for row in undisturbed]
    assert not compilations


def test_a_fit_that_does_not_converge_says_so(spectra, tmp_path, monkeypatch):
    def stopping_short(jobs, in_batch, run_all=_Round.run_all):
        for job, ends in zip(jobs, run_all(jobs, in_batch), strict=True):
            yield ends._replace(gains=ends.gains + (job.problem.counts[1] == spectra[0].counts[1]))

    monkeypatch.setattr(_Round, "run_all", staticmethod(stopping_short))
    for k in range(2):
        spectra[k].write(tmp_path / f"{k}.fs")
    outcome = run(tmp_path / "0.fs", tmp_path / "1.fs", *TWO_EPOCHS, "-o", tmp_path)
    first, second = table(tmp_path)
    assert (outcome.exit_code, first["converged"], second["converged"]) == (1, "false", "true")
    assert "did not converge" in first["warnings"]


def test_a_posterior_is_the_conjugate_one():
    options = {"priors": {"theta": "gamma(2, 0.1)"}, "posterior": True, "warmup": 100, "draws": 300}
    (row,), exact = batch([Spectrum([0, 24, 12, 8, 0])], "constant", **options), gamma(2 + 44, scale=1 / (0.1 + 11 / 6))
    assert abs(row["theta"] - exact.median()) < 5 * exact.std() / np.sqrt(row["theta_ess"])
    assert row["theta_sd"] == pytest.approx(exact.std(), rel=3 / np.sqrt(row["theta_ess"]))


@pytest.mark.parametrize("options", [{}, {"starts": 1}, {"fixed": {"theta": 300.0}}], ids=["defaults", "one", "held"])
def test_the_short_way_gives_every_row_as_the_long_way_does(options, monkeypatch):
    rng, taken = np.random.default_rng(3), []
    draws = zip(np.exp(rng.uniform([-2, -3, 5], [2.5, 0, 10], (60, 3))), rng.uniform(0, 0.05, 60), strict=True)
    spectra = []
    for (nu, tau, theta), misid in draws:
        means = np.asarray(expected_sfs(History.step(nu, tau), 20, 300.0 if "fixed" in options else theta))
        spectra.append(Spectrum(rng.poisson(means + misid * (means[::-1] - means))))

    def watched(*arguments, run_all=_fitted._PlainRow.run_all):
        taken.extend(rows := run_all(*arguments))
        return rows

    monkeypatch.setattr(_fitted._PlainRow, "run_all", staticmethod(watched))
    short = list(batch(spectra, "two-epoch", misid=True, **options))
    assert 0 < len(list(filter(None, taken))) < len(spectra)
    monkeypatch.setattr(_fitted, "may_be_plain", lambda request: False)
    for found, expected in zip(short, batch(spectra, "two-epoch", misid=True, **options), strict=True):
        assert list(found) == list(expected)
        for name, cell in expected.items():
            assert found[name] == (pytest.approx(cell, rel=1e-9) if isinstance(cell, float) else cell), name


def test_rows_that_are_made_together_keep_their_own_held_values_and_masks(spectra):
    inputs = [{"data": spectra[k].masked(k + 1), "fixed": {"misid": 0.02 + k / 1000}} for k in range(3)]
    for own, row in zip(inputs, batch(inputs, "two-epoch", misid=True), strict=True):
        misid, used = own["fixed"]["misid"], ~own["data"].mask
        means = np.asarray(expected_sfs(History.step(row["nu"], row["tau"]), 20, row["theta"]))
        expected = poisson.logpmf(own["data"].counts, means + misid * (means[::-1] - means))[used].sum()
        assert (row["misid"], row["log_likelihood"], row["aic"]) == pytest.approx((misid, expected, 6 - 2 * expected))


def test_a_row_is_called_poor_where_pearsons_test_says_so():
    means, rng = np.pad(3000 / np.arange(1, 20), 1), np.random.default_rng(0)
    noisy = (means + scale * np.sqrt(means) * rng.standard_normal(21) for scale in np.linspace(0.5, 2.5, 60))
    spectra = [Spectrum(counts).masked(*range(1, 1 + k % 8)) for k, counts in enumerate(noisy)]
    expected = []
    for spectrum in spectra:
        counts, shape = spectrum.counts[~spectrum.mask], means[~spectrum.mask]
        expected.append(chisquare(counts, shape * counts.sum() / shape.sum()).pvalue < 1e-3)
    assert 10 < sum(expected) < 50
    assert ["poorly" in row["warnings"] for row in batch(spectra, "constant")] == expected
