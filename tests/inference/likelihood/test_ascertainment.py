"""An observation that holds data and changes n comes with the spectrum, and every verb then uses it.

The example is a sample of 8 chromosomes of which only 5 are read. With fair draws that is hypergeometric subsampling,
under which a constant population's θ / i stays θ / i. Here each count is also found with a chance of its own.
"""

from dataclasses import dataclass, field

import jax
import numpy as np
import pytest
from scipy import stats

from jaxsfs import Spectrum
from jaxsfs.inference import SpectrumDistribution, batch, expected_spectra, fit, log_likelihood, simulate
from jaxsfs.inference.likelihood._request import make_request


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Subsampling:
    chances: np.ndarray  # of counting j copies at a site that has k
    sample_sizes: tuple[int, ...] = field(metadata={"static": True})
    includes = ()

    def apply(self, spectrum, values):
        return self.chances @ spectrum


def subsampled(counts, detected):
    counted, true = np.ogrid[:6, :9]
    chances = stats.hypergeom.pmf(counted, 8, true, 5) * detected[:, None]
    return Spectrum(counts, ascertainment=Subsampling(chances, sample_sizes=(8,)))


def theta_over_i(theta, n):
    return np.pad(theta / np.arange(1, n), 1)


DETECTED = np.array([1, 0.4, 0.7, 0.9, 1, 1])
MEANS = DETECTED * theta_over_i(600, 5)
DATA = subsampled([0, 250, 200, 170, 160, 0], DETECTED)
TRUE_SPECTRUM = theta_over_i(600, 8)


def test_a_fit_allows_for_the_sites_that_were_missed():
    result = fit(DATA, "constant")
    sites_per_theta = MEANS.sum() / 600
    assert result.parameters["theta"].estimate == pytest.approx(780 / sites_per_theta, rel=1e-6)
    assert result.parameters["theta"].se == pytest.approx(np.sqrt(780) / sites_per_theta, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*fits the neutral spectrum poorly")
def test_the_rows_of_a_batch_share_a_program_and_each_has_its_own_data():
    complete = subsampled(DATA.counts, np.ones(6))
    assert make_request(DATA, "constant").problem.shape == make_request(complete, "constant").problem.shape
    sites_per_theta = np.array([MEANS.sum() / 600, theta_over_i(1, 5).sum()])
    rows = batch([DATA, complete], "constant", misid=False)
    np.testing.assert_allclose(rows["theta"], 780 / sites_per_theta, rtol=1e-6)


def test_data_like_them_are_simulated_and_can_be_fitted_in_turn():
    simulated = simulate("constant", DATA, {"theta": 600}, expected=True)
    np.testing.assert_allclose(simulated.counts, MEANS, rtol=1e-10)
    assert fit(simulated, "constant").parameters["theta"].estimate == pytest.approx(600, rel=1e-6)
    np.testing.assert_allclose(expected_spectra("constant", DATA, {"theta": [600, 60]}), [MEANS, MEANS / 10])


@pytest.mark.parametrize("folded", [False, True])
def test_both_likelihoods_misidentify_before_counting_and_fold_after(folded):
    data = DATA
    means = DETECTED * (0.9 * theta_over_i(600, 5) + 0.1 * theta_over_i(600, 5)[::-1])
    if folded:
        data = DATA.fold()
        # A folded spectrum has no ancestral allele to misidentify.
        means = DETECTED * theta_over_i(600, 5)
        means = means + means[::-1]
    truth = stats.poisson.logpmf(data.counts, means)[~data.mask].sum()

    assert log_likelihood(TRUE_SPECTRUM, data, 0.1) == pytest.approx(truth, rel=1e-10)
    spectra = SpectrumDistribution.like(data, np.stack([TRUE_SPECTRUM] * 2), 0.1)
    np.testing.assert_allclose(spectra.log_prob(data.counts), [truth] * 2, rtol=1e-10)
    assert spectra.sample(jax.random.key(0)).shape == (2, 6)


def test_an_expected_spectrum_of_the_counted_size_is_refused():
    with pytest.raises(ValueError, match="n = 8"):
        log_likelihood(MEANS, DATA)
    with pytest.raises(ValueError, match="n = 8"):
        SpectrumDistribution.like(DATA, MEANS)


def test_inbreeding_acts_on_the_individuals_before_they_are_read():
    # At F = 1 the 8 chromosomes are copies of 4, whose spectrum is θ / i.
    inbred = np.zeros(9)
    inbred[::2] = theta_over_i(600, 4)
    means = SpectrumDistribution.like(DATA, TRUE_SPECTRUM, F=1.0).mean
    np.testing.assert_allclose(means[1:-1], (DATA.ascertainment.chances @ inbred)[1:-1], rtol=1e-10)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Heterozygotes:
    """One diploid's heterozygous sites, of which inbreeding leaves a share 1 − F."""

    sample_sizes = (2,)
    includes = ("F",)

    def apply(self, spectrum, values):
        return spectrum * (1 - values.get("F", 0.0))


def test_a_step_that_it_includes_acts_only_once():
    data = Spectrum([0, 70, 0], ascertainment=Heterozygotes())
    assert simulate("constant", data, {"theta": 100, "F": 0.3}, expected=True).counts[1] == pytest.approx(70)
