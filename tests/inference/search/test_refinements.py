"""Refined steps reach the optimum that plain ones do, and sooner where the plain ones crawl."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsfs.inference.likelihood._linear import Point
from jaxsfs.inference.search._scoring import Descent


def descend(residuals, start, lower, upper, is_refined):
    descent = Descent.begin(jnp.array(start), 0.0, is_refined)
    while descent.goes_on():
        r, jacobian = residuals(descent.position), jax.jacfwd(residuals)(descent.position)
        point = Point(descent.position, r @ r / 2, r @ jacobian, jacobian.T @ jacobian)
        descent = descent.step(point, jnp.array(lower), jnp.array(upper))
    return descent


def large_residual(x):
    """Its least squares are at 0, where the residuals give nine tenths of the curvature along the first axis."""
    return jnp.array([x[0], 3 + 1.5 * x[0] ** 2, x[1]])


def ridge_into_a_bound(x):
    """With the second coordinate at most 1, its least squares are at (1 + 4 / (1 + 1e6), 1)."""
    return jnp.array([1e3 * (x[0] - x[1]), x[0] - 5])


@pytest.mark.parametrize(
    ("residuals", "start", "upper", "optimum"),
    [
        (large_residual, [0.5, 1.0], [9.0, 9.0], [0.0, 0.0]),
        (ridge_into_a_bound, [0.0, 0.0], [9.0, 1.0], [1.000004, 1.0]),
    ],
)
def test_they_end_at_the_known_optimum_in_fewer_steps(residuals, start, upper, optimum):
    plain, refined = (descend(residuals, start, [-9.0, -9.0], upper, is_refined) for is_refined in (False, True))
    np.testing.assert_allclose(refined.state.best.position, optimum, atol=2e-5)
    assert refined.steps < plain.steps
