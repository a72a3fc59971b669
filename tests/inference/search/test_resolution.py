"""A fit that descends at a coarse resolution ends at the optimum of the exact spectrum."""

from functools import partial

import numpy as np
import pytest

from jaxsfs import Demography, Spectrum, _cores, expected_sfs
from jaxsfs.inference import fit
from jaxsfs.inference.likelihood import _feasibility
from jaxsfs.inference.likelihood._poisson import log_likelihood_of
from jaxsfs.inference.uncertainty import _charts

TRUTH = {"nu1": 2.0, "nu2": 0.5, "tau": 0.3, "m": 1.5, "theta": 1e6}


def means(nu1, nu2, tau, m, theta):
    demography = (
        Demography("root").split("root", "A", "B").epoch(tau, {"A": nu1, "B": nu2}, {("A", "B"): m, ("B", "A"): m})
    )
    return np.asarray(expected_sfs(demography, {"A": 14, "B": 12}, theta=theta, accuracy="high"))


@pytest.fixture
def fitted(monkeypatch):
    monkeypatch.setattr(_feasibility, "MOST_ENTRIES_THAT_ARE_CHEAP", 0)
    data = Spectrum(np.random.default_rng(0).poisson(means(**TRUTH)), labels=["A", "B"])
    return partial(fit, data, "migration+symmetric", misid=False, unlinked=True)


def test_millions_of_sites_get_the_exact_likelihood_and_its_peak(fitted):
    result = fitted()
    counts, used = result.data.counts.ravel(), ~result.data.mask.ravel()
    estimates = np.array([row.estimate for row in result.parameters.values()])

    def exact(values):
        return log_likelihood_of(means(*values).ravel(), counts, used)

    assert result.log_likelihood == pytest.approx(exact(estimates), abs=0.01)
    for move in result.covariance / np.sqrt(result.covariance.diagonal())[:, None]:
        # Over one error on each side, this is twice the distance to the peak, in errors.
        assert abs(exact(estimates + move) - exact(estimates - move)) < 0.1


def test_means_that_are_corrected_at_each_end_put_it_where_the_exact_likelihood_does(fitted, monkeypatch):
    # The ratio at the optimum alone is not this exact, and no finer resolution may step in.
    monkeypatch.setattr(_charts, "RESOLVED_FAR_OUT", 2e-3)
    monkeypatch.delattr(_charts, "refined_for")
    result = fitted(fixed={name: TRUTH[name] for name in ("nu1", "nu2", "m", "theta")}, intervals="profile")
    counts, used = result.data.counts.ravel(), ~result.data.mask.ravel()
    row = result.parameters["tau"]
    peak, *at_the_ends = (
        log_likelihood_of(means(**TRUTH | {"tau": tau}).ravel(), counts, used) for tau in (row.estimate, *row.interval)
    )
    np.testing.assert_allclose(peak - np.array(at_the_ends), 1.9207, atol=0.005)


def test_the_digits_are_the_same_on_one_core(fitted):
    with _cores.on_one_core():
        alone = fitted()
    assert fitted() == alone
