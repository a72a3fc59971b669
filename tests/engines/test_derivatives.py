import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import central_differences, check_epochs_of_no_duration
from scipy.integrate import quad

from jaxsfs import History, expected_sfs

WEIGHTS = np.cos(np.arange(21.0)) + 1.5


def growth_spectrum(p, method):
    return expected_sfs(History.growth(p[0], p[3]), 20, theta=p[2], S=p[1], h=p[4], method=method)


@pytest.mark.parametrize("method", ["pde", "moments"])
def test_gradients_match_central_differences_without_a_new_trace(method):
    traces = []

    def total(p):
        traces.append(p)
        return WEIGHTS @ growth_spectrum(p, method)

    both = jax.jit(jax.value_and_grad(total))
    for R, S in [(5.0, -3.0), (0.0, -3.0), (5.0, 0.0), (0.0, 0.0), (-4.0, 8.0), (40.0, 2.0)]:
        point = np.array([R, S, 2.0, 0.3, 0.3])
        expected = central_differences(lambda p: both(p)[0], point)
        np.testing.assert_allclose(both(point)[1], expected, rtol=1e-4, atol=1e-7)
    assert len(traces) == 1


@pytest.mark.parametrize("R", [0.0, 1e-7, 0.1, -20.0, 40.0])
def test_neutral_derivatives_match_differences(R):
    def total(p):
        return WEIGHTS @ expected_sfs(History.growth(p[0], p[1]), 20, theta=p[2])

    point, gradient = np.array([R, 0.3, 2.0]), jax.grad(total)
    np.testing.assert_allclose(gradient(point), central_differences(total, point, 1e-5), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(
        jax.hessian(total)(point), central_differences(gradient, point, 1e-5), rtol=1e-5, atol=1e-8
    )


def test_gradients_reach_what_a_function_of_time_closes_over():
    def total(p):
        return WEIGHTS @ expected_sfs(History.step(2.0, p[1]), 20, S=lambda t: -2 + p[0] * t)

    point = np.array([15.0, 0.3])
    np.testing.assert_allclose(jax.jacfwd(total)(point), central_differences(total, point), rtol=1e-5)


def test_a_history_is_a_pytree_with_a_gradient():
    gradient = jax.grad(lambda history: expected_sfs(history, 2)[1])(History.step(0.5, 0.2))
    # Heterozygosity is ν + (1 − ν) exp(−τ / ν).
    assert gradient.epochs[0].duration == pytest.approx(-np.exp(-0.4))


def test_vmap_gives_each_case_its_own_answer():
    def spectrum(S):
        return expected_sfs(History.step(100.0, 0.2), 20, S=S)

    # These need the moments, the coarse grid and the fine grid, and the last is out of range.
    strengths = jnp.array([-1.0, -3000.0, 60.0, -1e12])
    batch = jax.vmap(spectrum)(strengths)
    np.testing.assert_allclose(batch[:3], [spectrum(S) for S in strengths[:3]], rtol=1e-7, atol=1e-12)
    assert np.isnan(batch[3]).all()


def test_new_values_and_new_functions_compile_nothing(compilations):
    def run(x):
        expected_sfs(History.growth(x, 0.1 * x), 23, theta=x)
        expected_sfs(History.step(x, 0.1), 23, S=-x, h=x / 4)
        expected_sfs(History.step(x, 0.1), 23, S=lambda t: x * t)

    run(2.0)
    assert compilations
    compilations.clear()
    run(3.0)
    assert not compilations


def test_a_dominance_that_is_compiled_in_gives_wrights_equilibrium():
    def heterozygosity(h):
        # Under this `jit` a plain h is a constant. One that `grad` traces has a value too, but must stay a variable.
        return jax.jit(lambda S: expected_sfs(History.step(1.0, 0.1), 2, S=S, h=h, method="moments")[1])(-3.0)

    def exact(h):
        def scale(x):
            return np.exp(12 * h * x + 6 * (1 - 2 * h) * x**2)

        return 2 * quad(lambda x: quad(scale, x, 1)[0] / scale(x), 0, 1)[0] / quad(scale, 0, 1)[0]

    for h in (0.5, jnp.float32(0.25)):
        assert heterozygosity(h) == pytest.approx(exact(float(h)), rel=1e-5)
    assert jax.grad(heterozygosity)(0.5) == pytest.approx((exact(0.501) - exact(0.499)) / 0.002, rel=1e-4)


def test_an_epoch_of_no_duration_has_the_derivative_that_theory_gives():
    check_epochs_of_no_duration()
