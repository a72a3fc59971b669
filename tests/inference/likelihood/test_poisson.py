import jax
import numpy as np
import pytest
from scipy.special import gammaln
from scipy.stats import chi2, poisson

from jaxsfs import Spectrum
from jaxsfs.inference import log_likelihood
from jaxsfs.inference.likelihood._poisson import chi_square_tail, log_likelihood_of

EXPECTED = np.array([0, 30.0, 14, 9, 6, 2, 0])
COUNTS = np.array([900, 28, 17, 0, 4, 3, 11])


def test_it_is_the_poisson_probability_of_the_unmasked_entries():
    data = Spectrum(COUNTS, mask=np.arange(7) == 1)
    assert log_likelihood(EXPECTED, data) == pytest.approx(poisson.logpmf(COUNTS[2:6], EXPECTED[2:6]).sum())


def test_misidentification_mirrors_a_share_of_the_sites():
    means = 0.9 * EXPECTED[1:6] + 0.1 * EXPECTED[5:0:-1]
    assert log_likelihood(EXPECTED, Spectrum(COUNTS), 0.1) == pytest.approx(poisson.logpmf(COUNTS[1:6], means).sum())


def test_folded_data_fold_the_model():
    assert log_likelihood(EXPECTED, Spectrum(COUNTS).fold()) == pytest.approx(
        poisson.logpmf([31, 21, 0], [32, 20, 9]).sum()
    )


def test_fractional_counts_use_the_gamma_function():
    assert log_likelihood([0, 2.0, 0], Spectrum([0, 1.5, 0])) == pytest.approx(1.5 * np.log(2) - 2 - gammaln(2.5))


def test_the_gradient_is_count_over_mean_minus_one_and_zero_under_the_mask():
    gradient = jax.grad(log_likelihood)(EXPECTED, Spectrum(COUNTS))
    np.testing.assert_allclose(gradient, np.pad(COUNTS[1:6] / EXPECTED[1:6] - 1, 1))


def test_a_site_where_none_is_expected_is_impossible():
    assert log_likelihood([0, 0.0, 1, 0], Spectrum([0, 1, 1, 0])) == -np.inf
    assert log_likelihood([0, 0.0, 1, 0], Spectrum([0, 0, 1, 0])) == pytest.approx(-1)


def test_a_spectrum_of_another_size_is_refused():
    with pytest.raises(ValueError, match="n = 6"):
        log_likelihood(EXPECTED[1:], Spectrum(COUNTS))


def test_a_fit_reports_the_same_probability_for_one_row_or_several():
    counts = np.array([0.0, 0, 1, 7, 1e6, 5])
    means = np.array([0.0, 2, 0.1, 9, 1.001e6, 0])
    used = np.arange(6) < 5
    truth = poisson.logpmf(counts[used], means[used]).sum()
    assert log_likelihood_of(means, counts, used) == pytest.approx(truth, abs=1e-8)
    rows = [np.stack([array, array]) for array in (means, counts, used)]
    assert log_likelihood_of(*rows) == pytest.approx([truth, truth], abs=1e-8)


@pytest.mark.parametrize("freedom", [0.01, 0.7, 1, 2, 17.3, 199, 5000])
def test_the_chi_square_tail_is_the_chance_of_a_larger_value(freedom):
    statistics = [-1, 0, np.inf, freedom + 2, *chi2.isf([1e-200, 1e-9, 0.01, 0.5, 0.999], freedom)]
    tails = [chi_square_tail(statistic, freedom) for statistic in statistics]
    np.testing.assert_allclose(tails, chi2.sf(statistics, freedom), rtol=1e-9)


def test_a_statistic_of_nan_is_no_evidence_against_a_model():
    assert np.isnan(chi_square_tail(np.nan, 3))
