"""A monotone function of one parameter has the image of that parameter's interval, whatever the method."""

import numpy as np
import pytest
from fits import EXPANSION, linked
from hypothesis import example, given, settings
from hypothesis import strategies as st
from images import METHODS, assert_is_image, by_method

from jaxsfs import Spectrum
from jaxsfs.inference import Units

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")

SEEDS, THETAS, RATES = st.integers(0, 999), st.sampled_from([30, 300, 3e3, 3e5]), st.floats(1e-10, 1e-6)


def drawn(theta, seed):
    data = Spectrum(np.random.default_rng(seed).poisson(EXPANSION.counts * theta / 1e4))
    return data, linked(data, 20, clump=1, seed=seed)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=4)
@given(SEEDS, THETAS, RATES)
@example(1, 30, 1e-8)
@example(1, 3e5, 1e-8)
def test_the_ancestral_size_follows_theta_and_years_follow_generations(method, seed, theta, rate):
    result = by_method(method, *drawn(theta, seed), "two-epoch", units=Units(rate, 1e8, 29))
    rows = result.parameters | result.real_units
    assert_is_image(rows["N0"], rows["theta"], lambda theta: theta / (4 * rate * 1e8))
    assert_is_image(rows["tau_years"], rows["tau_generations"], lambda generations: 29 * generations)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=4)
@given(SEEDS, THETAS, RATES)
@example(1, 30, 1e-8)
@example(1, 3e5, 1e-8)
def test_with_theta_fixed_generations_follow_tau_and_individuals_follow_nu(method, seed, theta, rate):
    result = by_method(method, *drawn(theta, seed), "two-epoch", units=Units(rate, 1e8), fixed={"theta": theta})
    rows, N0 = result.parameters | result.real_units, theta / (4 * rate * 1e8)
    assert_is_image(rows["tau_generations"], rows["tau"], lambda tau: 2 * N0 * tau)
    assert_is_image(rows["nu_individuals"], rows["nu"], lambda nu: N0 * nu)
