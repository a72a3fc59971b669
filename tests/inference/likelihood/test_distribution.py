import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from conjugate import FOLDED_UNIT, MASKS, OBSERVED, POSTERIOR, RATE, SETS, SHAPE, UNIT, model
from fits import JOINT, two_populations
from numpyro import handlers
from numpyro.distributions import Gamma
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import stats

from jaxsfs import Spectrum
from jaxsfs.inference import SpectrumDistribution, log_likelihood

COUNTS = np.array([900.0, 61, 27, 22, 13, 16, 5])


def test_log_prob_is_poisson_over_the_segregating_entries():
    means = 60 * (0.9 * UNIT + 0.1 * UNIT[::-1])
    log_prob = SpectrumDistribution(60 * UNIT, 0.1).log_prob(COUNTS)
    assert log_prob == pytest.approx(stats.poisson.logpmf(COUNTS[1:-1], means[1:-1]).sum(), rel=1e-12)


def test_folded_masked_and_fractional_counts_score_as_in_a_fit():
    log_probs = SpectrumDistribution(90 * UNIT, folded=True, mask=MASKS).log_prob(OBSERVED)
    # As a function of the mean, the Poisson probability of k is the gamma density of shape k + 1.
    terms = np.where(MASKS, 0, stats.gamma.logpdf(90 * FOLDED_UNIT, OBSERVED + 1))
    np.testing.assert_allclose(log_probs, terms.sum(axis=1), rtol=1e-12)
    np.testing.assert_allclose(log_probs, [log_likelihood(90 * UNIT, data) for data in SETS], rtol=1e-12)


def test_what_is_under_the_mask_touches_neither_value_nor_gradient():
    counts = np.where(np.arange(7) == 2, np.nan, COUNTS)

    def log_prob(theta):
        return SpectrumDistribution(theta * UNIT, mask=np.isnan(counts)).log_prob(counts)

    used = [1, 3, 4, 5]
    value, slope = jax.jit(jax.value_and_grad(log_prob))(50.0)
    assert value == pytest.approx(stats.poisson.logpmf(COUNTS[used], 50 * UNIT[used]).sum())
    assert slope == pytest.approx(COUNTS[used].sum() / 50 - UNIT[used].sum())


def test_draws_are_poisson_at_small_and_at_huge_means():
    means = np.array([0, 0.3, 12, 1900, 2100, 1e6, 1e11, 0])
    draws = np.asarray(SpectrumDistribution(means).sample(jax.random.key(0), (20_000,)))
    assert not draws[:, [0, -1]].any()
    assert not (draws % 1).any()
    # Spread over each count's own probability, the distribution function of a discrete variable is uniform.
    jitter = np.random.default_rng(0).random(len(draws))
    for column, mean in zip(draws.T[1:-1], means[1:-1], strict=True):
        below, upto = stats.poisson.cdf([column - 1, column], mean)
        assert stats.kstest(below + jitter * (upto - below), "uniform").pvalue > 1e-3


def test_a_plate_repeats_one_spectrum_with_independent_draws():
    def repeated():
        with numpyro.plate("windows", 3):
            return numpyro.sample("counts", SpectrumDistribution(1e4 * UNIT))

    draws = np.asarray(handlers.seed(repeated, 0)())
    assert draws.shape == (3, 7)
    assert len(np.unique(draws, axis=0)) == 3
    total, _ = log_density(repeated, (), {}, {"counts": draws})
    assert total == pytest.approx(stats.poisson.logpmf(draws, 1e4 * UNIT).sum())


def test_predictive_draws_are_folded_and_masked():
    thetas = np.tile([100.0, 300.0], (4000, 1))
    draws = Predictive(model, {"theta": thetas})(jax.random.key(0))["counts"]
    means = thetas[0][:, None] * FOLDED_UNIT * ~MASKS
    assert draws.shape == (4000, 2, 7)
    assert np.all(np.abs(draws.mean(axis=0) - means) <= 4 * np.sqrt(means / 4000))


def test_nuts_finds_the_conjugate_posterior():
    mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=3000, progress_bar=False)
    mcmc.run(jax.random.key(0), OBSERVED)
    draws = np.asarray(mcmc.get_samples()["theta"])
    assert np.all(np.abs(draws.mean(axis=0) - POSTERIOR.mean()) < 0.1 * POSTERIOR.std())
    np.testing.assert_allclose(draws.std(axis=0), POSTERIOR.std(), rtol=0.08)


def test_it_passes_through_jit_and_vmap_as_a_value():
    made = jax.vmap(lambda misid: SpectrumDistribution(60 * UNIT, misid))(jnp.array([0.0, 1.0]))
    means = jax.jit(jax.vmap(lambda spectra: spectra.mean))(made)
    np.testing.assert_allclose(means, [60 * UNIT, 60 * UNIT[::-1]])


def test_a_count_where_none_is_expected_is_impossible():
    assert SpectrumDistribution(UNIT * (np.arange(7) != 4)).log_prob(COUNTS) == -np.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SpectrumDistribution(-UNIT), "negative entry"),
        (lambda: SpectrumDistribution(3.0), "last axis"),
        (lambda: SpectrumDistribution(UNIT, 1.5), "share from 0 to 1"),
        (lambda: SpectrumDistribution(UNIT, mask=[0, 1, 0]), "7 in expected"),
        (lambda: SpectrumDistribution(UNIT, mask=MASKS), "Say folded=True"),
        (lambda: SpectrumDistribution(np.tile(UNIT, (3, 1)), np.zeros(2)), "do not broadcast"),
        (lambda: SpectrumDistribution(UNIT).log_prob(Spectrum(COUNTS)), "Pass its .counts"),
        (lambda: SpectrumDistribution(UNIT).log_prob(COUNTS[1:]), "7 in expected"),
        (lambda: SpectrumDistribution(UNIT).log_prob(-COUNTS), "negative or not finite"),
        (lambda: SpectrumDistribution(UNIT, folded=True).log_prob(COUNTS), "counts above n / 2"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_bad_values_that_jit_hides_give_nan():
    log_prob = jax.jit(lambda misid, counts: SpectrumDistribution(UNIT, misid).log_prob(counts))
    assert np.isfinite(log_prob(0.1, COUNTS))
    assert np.isnan([log_prob(1.5, COUNTS), log_prob(0.1, -COUNTS)]).all()


def unstated(counts):
    theta = numpyro.sample("theta", Gamma(SHAPE, RATE))
    numpyro.sample("counts", SpectrumDistribution(theta * UNIT), obs=counts)


def test_folded_counts_are_not_taken_for_unfolded_ones_unless_that_is_stated():
    counts = SETS[0].counts
    with pytest.raises(ValueError, match="Say folded=True"):
        MCMC(NUTS(unstated), num_warmup=5, num_samples=5, progress_bar=False).run(jax.random.key(0), counts)
    assert np.isnan(jax.jit(SpectrumDistribution(90 * UNIT).log_prob)(counts))
    truth = stats.gamma.logpdf(90 * UNIT[1:-1], counts[1:-1] + 1).sum()
    assert SpectrumDistribution(90 * UNIT, folded=False).log_prob(counts) == pytest.approx(truth)


@pytest.mark.parametrize("fold", [False, True])
def test_a_joint_spectrum_is_one_event(fold):
    means, data = two_populations("migration", 900, misid=0.1), two_populations("isolation", 1000).masked((1, 0))
    means, data = (means.fold(), data.fold()) if fold else (means, data)
    expected = np.multiply.outer([900, 900, 900], JOINT["migration"])
    spectra = SpectrumDistribution(expected, 0.1, folded=fold, mask=data.mask, populations=2)
    truth = stats.gamma.logpdf(means.counts[~data.mask], data.counts[~data.mask] + 1).sum()
    assert (spectra.batch_shape, spectra.event_shape) == ((3,), (5, 7))
    np.testing.assert_allclose(spectra.log_prob(data.counts), [truth] * 3, rtol=1e-12)
    np.testing.assert_allclose(spectra.mean[0], means.counts * ~data.mask, rtol=1e-12)
    assert log_likelihood(expected[0], data, 0.1) == pytest.approx(truth, rel=1e-12)


def test_a_joint_spectrum_is_not_taken_for_a_batch():
    with pytest.raises(ValueError, match="Say populations=2"):
        SpectrumDistribution(JOINT["migration"])
