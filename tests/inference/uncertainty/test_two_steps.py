"""The second of two steps allows for the error of the first, with no bootstraps too."""

import numpy as np
import pytest
from fits import EQUILIBRIUM

from jaxsfs import Spectrum
from jaxsfs.inference import Selected, fit, sample

NEUTRAL = Spectrum(EQUILIBRIUM).project(8)
OTHER = Spectrum(3 * NEUTRAL.counts)
# With no selection, the θ ratio is that of two Poisson totals.
OPTIONS = {"selected": [Selected("a", OTHER, "free", "single")], "fixed": {"a.S": 0.0}, "two_step": True}
ERROR_OF_LOG_RATIO = np.sqrt(1 / NEUTRAL.segregating_sites + 1 / OTHER.segregating_sites)


@pytest.mark.parametrize("method", ["curvature", "profile"])
def test_a_theta_ratio_has_the_error_of_both_counts(method):
    row = fit(NEUTRAL, "constant", intervals=method, **OPTIONS).parameters["a.theta_ratio"]
    assert row.se == pytest.approx(3 * ERROR_OF_LOG_RATIO, rel=1e-3)
    assert np.log(row.interval[1] / row.interval[0]) == pytest.approx(2 * 1.96 * ERROR_OF_LOG_RATIO, rel=0.01)


def test_the_posterior_of_a_theta_ratio_has_the_error_of_both_counts():
    posterior = sample(NEUTRAL, "constant", warmup=100, **OPTIONS)
    assert np.log(posterior.draws["a.theta_ratio"]).std() == pytest.approx(ERROR_OF_LOG_RATIO, rel=0.08)


def test_the_ratio_falls_as_theta_rises():
    result = fit(NEUTRAL, "constant", **OPTIONS)
    # The product of the two follows from the other class alone, so their logarithms covary by minus θ's variance.
    assert result.covariance[0, 1] == pytest.approx(-1000 * 3 / NEUTRAL.segregating_sites, rel=1e-3)
