"""The integral over an exponential epoch, at any steepness."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad

from jaxsfs.engines._neutral import mean_survival


def by_scipy(decay, log_growth, power):
    """With a power of 1, minus its derivative in the logarithm of `decay`."""

    def integrand(s):
        lost = decay * np.expm1(log_growth * s) / log_growth
        return lost**power * np.exp(-lost)

    breaks = np.concatenate([np.geomspace(1e-6, 0.02, 12), np.linspace(0.04, 0.98, 48)])
    return quad(integrand, 0, 1, points=breaks, epsabs=0, epsrel=1e-13, limit=500)[0]


@pytest.mark.parametrize("log_growth", [-60, -9, -2.9, -2.8, -0.7, -0.69, -1e-3, 1e-3, 2.8, 2.9, 3.49, 3.5, 9, 60])
def test_it_is_that_of_adaptive_quadrature(log_growth):
    decay = np.concatenate([[1e-24, 1e-9], np.geomspace(1e-3, 3e3, 14)])
    found = jax.jvp(lambda own: mean_survival(own, np.array([log_growth], float)), (decay,), (-decay,))
    exact = np.array([[by_scipy(own, log_growth, power) for own in decay] for power in (0, 1)])
    assert np.all(abs(np.array(found) - exact) < 1e-12 * exact[0])
