"""The coordinates that straighten the flexible history's ridges."""

import jax
import numpy as np
import pytest

from jaxsfs import History, Spectrum, expected_sfs
from jaxsfs.inference import sample
from jaxsfs.inference.mcmc._coordinates import ChainCoordinates, Straightening


@pytest.mark.parametrize("sites", [1.0, 1e4, 1e8])
def test_they_have_the_inverse_and_the_jacobian_that_they_claim(sites):
    rng = np.random.default_rng(0)
    logarithms = np.eye(5)[:4] + np.outer([0, 1, 1, 1], np.eye(5)[0])
    slopes = rng.random((2, 4))
    straightening = Straightening(logarithms, np.linalg.pinv(logarithms), sites * slopes.T @ slopes)
    coordinates = ChainCoordinates(rng.normal(size=5), np.eye(5) + 0.1 * rng.normal(size=(5, 5)), straightening)

    @jax.jit
    def there_and_back(position):
        z, _, _ = coordinates.from_position(position, 0.0, np.zeros(5))
        again, claimed = coordinates.to_position(z)
        jacobian, _ = jax.jacfwd(coordinates.to_position, has_aux=True)(z)
        return again, claimed - jax.numpy.linalg.slogdet(jacobian)[1]

    positions = coordinates.centre + 1.5 * rng.normal(size=(20, 5))
    recovered, constants = zip(*map(there_and_back, positions), strict=True)
    np.testing.assert_allclose(recovered, positions, atol=1e-5)
    assert np.ptp(constants) < 1e-4


@pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")
def test_the_flexible_history_mixes_freely_even_with_millions_of_sites():
    means = expected_sfs(History.step(0.3, 0.05), 12, 1e6)
    result = sample(Spectrum(np.random.default_rng(0).poisson(means)), "flexible", chains=2, draws=500)
    assert result.converged
    assert min(row.ess for row in result.parameters.values() if not row.fixed) > 500
