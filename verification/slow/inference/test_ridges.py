"""Intervals on a ridge, and posteriors with two peaks."""

import jax.numpy as jnp
import numpy as np
import pytest
from fits import EXPANSION, linked, record_of, two_populations
from profiles import ends_of
from reference import DATA

from jaxsfs import History
from jaxsfs.inference import Units, fit, sample

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")

UNITS = Units(1e-8, 2.5e7)


@pytest.fixture(scope="module")
def nested():
    """Fits to linked sites under constant migration, which is secondary contact after no time apart."""
    data = two_populations("migration", theta=1e5)
    options = {"bootstraps": linked(data, 100, clump=25), "units": UNITS}
    return {
        "contained": fit(data, "migration", intervals="profile", **options),
        "default": fit(data, "secondary-contact", **options),
        "profile": fit(data, "secondary-contact", intervals="profile", **options),
    }


def test_a_richer_model_on_a_ridge_holds_the_intervals_of_the_one_that_it_contains(nested):
    richer = nested["default"].parameters | nested["default"].real_units
    contained = nested["contained"].parameters | nested["contained"].real_units
    for name in ("nu1", "nu2", "tau", "m12", "m21", "theta", "m12_migrants", "m21_migrants"):
        low, high = ends_of(richer["tau2" if name == "tau" else name])
        row = contained[name]
        leeway = 0.01 * np.ptp(row.interval)
        assert low <= row.interval[0] + leeway, name
        assert high >= row.interval[1] - leeway, name


def test_on_a_ridge_the_default_intervals_are_the_profiles(nested):
    default, profile = (nested[way].parameters | nested[way].real_units for way in ("default", "profile"))
    for name, row in profile.items():
        assert ends_of(default[name]) == pytest.approx(ends_of(row), rel=0.01), name


def test_a_posterior_spans_a_lower_peak_that_is_within_the_replicates_noise():
    faults = DATA / "faults"
    words = ["--model", "isolation", "--bootstraps", faults / "bootstrap-two-peaks", "--mask", "1-3"]
    record = record_of("sample", faults / "two-peaks.fs", *words)
    low, high = record["parameters"]["tau"]["interval"]
    # The truth is on the lower peak, and the higher is near 0.85.
    assert low < 0.3
    assert high > 0.85
    assert "several modes" in " ".join(record["warnings"])


def test_modes_that_no_chain_can_pass_between_get_the_shares_of_their_priors():
    def mirrored(x):
        return History.step(3 * jnp.exp(x**2 - 1), 0.2)

    # The likelihood has equal narrow peaks at 1 and −1, where this prior's densities are in the ratio of e to 1.
    options = {"priors": {"x": "normal(0.5, 1)"}, "bounds": {"x": (-2, 2)}, "misid": False}
    posterior = sample(EXPANSION, mirrored, warmup=200, **options)
    assert posterior.converged
    assert np.mean(posterior.draws["x"] > 0) == pytest.approx(np.e / (1 + np.e), abs=0.03)
