"""An interval holds where the likelihood says so."""

import jax
import numpy as np
import pytest
from fits import EXPANSION, REPORTS, column, record_of, yoruba
from profiles import profile_ends

from jaxsfs import History, Spectrum, expected_sfs
from jaxsfs.inference import Units, fit, log_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")

OLD = REPORTS / "old-expansion.fs"


@jax.jit
def two_epochs(nu, tau, theta):
    return expected_sfs(History.step(nu, tau), 20, theta)


@pytest.fixture(scope="module")
def few_sites():
    """Its likelihood is far from quadratic. With these units N0 is θ."""
    data = Spectrum(np.random.default_rng(3).poisson(EXPANSION.counts / 30))
    at = jax.jit(lambda *values: log_likelihood(two_epochs(*values), data))
    tau = profile_ends(lambda tau, nu, theta: at(nu, tau, theta), [0.2, 3, 300])
    size = profile_ends(lambda size, tau, theta: at(size / theta, tau, theta), [900, 0.2, 300])
    return data, {"tau": tau, "nu_individuals": size}


@pytest.mark.parametrize(("method", "leeway"), [("profile", 0.01), ("curvature", 0.1)])
def test_a_parameter_and_a_derived_number_have_the_ends_that_brute_force_finds(few_sites, method, leeway):
    data, truths = few_sites
    result = fit(data, "two-epoch", units=Units(1e-8, 2.5e7), intervals=method)
    for name, truth in truths.items():
        row = (result.parameters | result.real_units)[name]
        reaches = np.log(np.divide([row.interval, truth], row.estimate))
        np.testing.assert_allclose(*reaches, rtol=leeway, err_msg=name)


def test_an_old_expansion_is_found_beyond_the_usual_times():
    record = record_of("fit", OLD, "--model", "two-epoch")
    nu, tau = (record["parameters"][name] for name in ("nu", "tau"))
    assert record["log_likelihood"] == pytest.approx(-52.44, abs=0.005)
    assert (nu["estimate"], tau["estimate"]) == pytest.approx((919, 153), rel=0.005)
    assert [*nu["interval"], *tau["interval"]] == pytest.approx([510, 2300, 83, 390], rel=0.025)
    assert not any("infinity" in note for note in record["warnings"])


def test_an_old_expansion_that_is_folded_gets_no_interval_that_leaves_out_the_truth():
    record = record_of("fit", OLD, "--model", "two-epoch", "--fold")
    data, shape = Spectrum.read(OLD).fold(), two_epochs(900.0, 150.0, 1.0)
    truth = log_likelihood(shape * data.segregating_sites / shape.sum(), data)
    assert record["log_likelihood"] >= truth
    for name, value in {"nu": 900, "tau": 150}.items():
        low, high = record["parameters"][name]["interval"] or record["parameters"][name]["limits"]
        assert low < value < (high or np.inf)


@pytest.mark.parametrize("method", ["curvature", "profile"])
def test_a_duration_beside_a_size_that_is_not_determined_has_its_whole_profile(real_data, method):
    rows = record_of("fit", *yoruba(real_data), "--model", "three-epoch", "--intervals", method)["parameters"]
    assert rows["nu2"]["interval"] is None
    assert rows["tau2"]["interval"][1] == pytest.approx(0.134, rel=0.03)


def test_no_warning_sends_the_reader_to_intervals_that_are_not_there():
    record = record_of("fit", OLD, "--model", "two-epoch", "--fold")
    assert not any(column(record["parameters"], "interval").values())
    has_ratios = any(column(record["derived"], "interval").values())
    assert ("read those" in " ".join(record["warnings"])) == has_ratios
