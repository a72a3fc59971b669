import jax
import numpy as np
import pytest

from jaxsfs.engines import _banded as banded


@pytest.mark.parametrize("reach", [1, 2, 5])
def test_solve_and_its_transpose_match_dense_algebra(reach):
    rng, size = np.random.default_rng(reach), 17
    dense = np.triu(np.tril(rng.normal(size=(size, size)), reach), -reach) + 10 * np.eye(size)
    padded = np.pad(dense, ((0, 0), (reach, reach)))
    bands = jax.numpy.array([padded[i, i : i + 2 * reach + 1] for i in range(size)])
    columns = rng.normal(size=(size, 2))

    solution, pull_back = jax.vjp(lambda b: banded.solve(lambda: bands, b), columns)
    np.testing.assert_allclose(solution, np.linalg.solve(dense, columns), rtol=1e-10)
    np.testing.assert_allclose(pull_back(columns)[0], np.linalg.solve(dense.T, columns), rtol=1e-10)
