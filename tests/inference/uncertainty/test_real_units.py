"""Individuals, generations and years."""

import json

import numpy as np
import pytest
from commands import run
from reference import sample_of

from jaxsfs import Epoch, History, Spectrum
from jaxsfs.inference import Units, fit

pytestmark = pytest.mark.filterwarnings("ignore:.*fits the .* poorly")
EXPANSION = Spectrum(1e4 * np.pad(sample_of("expansion S=0", 20), 1))


def test_the_mende_have_the_known_ancestral_size(real_data):
    words = ["--mutation-rate", 0.1441975e-7, "--length", 1e7, "--generation-time", 29, "--misid", "--json"]
    record = json.loads(run("fit", real_data / "msl/synonymous.fs", "--model", "step-growth", *words).stdout)
    assert record["real_units"]["N0"]["estimate"] == pytest.approx(11_373, rel=0.005)
    assert record["real_units"]["tau_years"]["estimate"] == pytest.approx(0.55448 * 2 * 11_373 * 29, rel=0.005)


def test_real_units_have_intervals_that_include_the_error_of_theta():
    result = fit(EXPANSION, "two-epoch", units=Units(1e-8, 2.5e7))
    theta, rows = result.parameters["theta"], result.real_units
    assert rows["N0"].interval == pytest.approx(theta.interval)
    assert (rows["nu_individuals"].estimate, rows["tau_generations"].estimate) == pytest.approx((3e4, 4000), rel=1e-3)
    nu, _, theta = np.random.default_rng(0).multivariate_normal([3, 0.2, 1e4], result.covariance, 20_000).T
    assert rows["nu_individuals"].se == pytest.approx(np.std(nu * theta), rel=0.03)
    assert (result.sizes.low[0], result.sizes.high[0]) == pytest.approx(
        np.array(rows["nu_individuals"].interval) / 1e4, rel=0.01
    )


def test_the_band_follows_a_linear_change_of_size():
    def linear(nu):
        return History([Epoch(0.5, 1.0, nu, linear=True)])

    sizes = fit(EXPANSION, linear, fixed={"nu": 5.0}).sizes
    np.testing.assert_allclose(sizes.estimate, np.maximum(5 - 8 * sizes.times, 1))
    # A sample sees back to where ∫ dt / size reaches 2, and the epoch holds log(5) / 8 of that.
    assert sizes.seen[1] == pytest.approx(0.5 + 2 - np.log(5) / 8)
