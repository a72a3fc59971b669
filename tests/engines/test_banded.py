import jax
import numpy as np
import pytest

from jaxsfs.engines import _banded as banded
from jaxsfs.engines._banded import MatrixSum, RightSide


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


@pytest.mark.parametrize("factorise", [False, True])
@pytest.mark.parametrize(("below", "above"), [(1, 2), (2, 1)])
def test_a_stack_of_sums_is_solved_as_dense_algebra_solves_each(below, above, factorise):
    rng, size, lanes = np.random.default_rng(below), 340, 48
    parts = np.triu(np.tril(rng.normal(size=(3, size, size)), above), -below)
    parts[0], parts[1] = 20 * np.eye(size), np.triu(parts[1])
    mass = np.triu(np.tril(rng.normal(size=(size, size)), 1))
    shares, (columns, added) = rng.uniform(0.5, 1.5, (3, lanes)), rng.normal(size=(2, size, lanes))

    def bands_of(dense, below, above):
        padded = np.pad(dense, ((0, 0), (below, above)))
        return np.array([padded.diagonal(d) for d in range(below + above + 1)])[..., None]

    @jax.jit
    def solve(shares, columns, added):
        terms = MatrixSum(list(shares), [bands_of(own, below, above) for own in parts])
        return banded.by_rows(terms, below, factorise)(RightSide(columns, bands_of(mass, 0, 1), added))

    expected = np.linalg.solve(np.tensordot(shares.T, parts, 1), (mass @ columns + added).T[..., None])[..., 0].T
    np.testing.assert_allclose(solve(shares, columns, added), expected, rtol=1e-9, atol=1e-13)
