import math
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import error, wrights_density
from scipy.integrate import quad
from scipy.stats import binom

from jaxsfs import Epoch, History, expected_sfs

STEP = History.step(3.0, 0.2)


@pytest.mark.parametrize("n", [2, 3, 10, 500, 501, 100_000])
def test_constant_population_gives_theta_over_i(n):
    spectrum = expected_sfs(History([]), n, theta=3.0)
    assert spectrum.shape == (n + 1,)
    assert spectrum[0] == spectrum[n] == 0
    # Rounding grows with n, because the last entries are differences of terms n times their size.
    np.testing.assert_allclose(spectrum[1:-1], 3.0 / np.arange(1, n), rtol=1e-12 + 1e-14 * n)


@pytest.mark.parametrize("method", ["pde", "moments"])
@pytest.mark.parametrize(("S", "h"), [(-4, 0.5), (6, 0.5), (-8, 0.1), (3, 1.0), (-5, -0.5), (4, 1.8)])
def test_equilibrium_is_wrights(method, S, h):
    truth = [quad(lambda x, i=i: binom.pmf(i, 8, x) * wrights_density(x, S, h), 0, 1)[0] for i in range(1, 8)]
    assert error(expected_sfs(History([]), 8, S=S, h=h, method=method), truth) < 1e-5


@pytest.mark.parametrize("R", [-30.0, -1.0, 1e-9, 5.0, 60.0])
def test_heterozygosity_under_growth_is_the_papers_integral(R):
    def drift_since(t):
        return -math.exp(-R * t) * math.expm1(-R * (0.3 - t)) / R

    old = math.exp(-drift_since(0))
    new = quad(lambda t: math.exp(-drift_since(t)), 0, 0.3, points=[0.29, 0.299], epsabs=1e-14)[0]
    for alleles, truth in {"old": old, "new": new, "all": old + new}.items():
        assert expected_sfs(History.growth(R, 0.3), 2, alleles=alleles)[1] == pytest.approx(truth, rel=1e-8)


@pytest.mark.parametrize("S", [-10.0, 25.0, -1000.0])
def test_old_and_new_alleles_add_up_under_selection(S):
    old, new, whole = (expected_sfs(History.growth(40, 0.3), 20, S=S, alleles=a) for a in ("old", "new", "all"))
    np.testing.assert_allclose(old + new, whole, rtol=1e-10)


@pytest.mark.parametrize("alleles", ["old", "new"])
def test_stepped_old_and_new_alleles_match_the_closed_form(alleles):
    truth = expected_sfs(STEP, 20, alleles=alleles)[1:-1]
    assert error(expected_sfs(STEP, 20, alleles=alleles, method="pde"), truth) < 5e-4


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        (History.growth(40, 0.3), {"S": -1e4, "method": "moments"}, "too strong"),
        (History.step(1e9, 0.1), {"S": -1e5}, "range of the method of lines"),
        (History.step(1.0, 0.1), {"S": 2000.0, "h": 2.0}, "range of the method of lines"),
        (History.step(1e25, 0.1), {}, "sizes from"),
        (History.step(2.0, 50_000), {}, "not in individuals and years"),
        (STEP, {"S": lambda t: jnp.where(t < 0.1871, 50.0, -500.0), "accuracy": "high"}, "start a new epoch"),
        (STEP, {"S": lambda t: jnp.log(t - 0.1)}, "finite"),
    ],
)
def test_outside_its_range_an_engine_raises(history, options, message):
    with pytest.raises(ValueError, match=message):
        expected_sfs(history, 20, **options)


@pytest.mark.parametrize(("S", "h"), [(20, 2), (35, 2), (45, 2), (60, 2), (150, 2), (-1500, -0.1), (-2000, -0.1)])
def test_strong_balancing_selection_is_right_or_refused(S, h):
    truth = quad(lambda x: 2 * x * (1 - x) * wrights_density(x, S, h), 0, 1, points=[h / (2 * h - 1)])[0]
    try:
        heterozygosity = expected_sfs(History([]), 2, S=S, h=h)[1]
    except ValueError:
        assert truth > 1e8
    else:
        assert heterozygosity == pytest.approx(truth, rel=2e-2)


def test_rounding_in_a_huge_sample_of_a_huge_population_is_refused():
    with pytest.raises(ValueError, match='method="pde"'):
        expected_sfs(History.step(1e12, 1e4), 100_000, accuracy="high")


def test_under_jit_values_and_gradients_out_of_range_are_nan():
    spectrum = jax.jit(lambda S: expected_sfs(History.growth(40, 0.3), 20, S=S, method="moments"))
    assert np.isfinite(spectrum(-1.0)).all()
    assert np.isnan(spectrum(-1e4)).all()

    total = jax.jit(jax.value_and_grad(lambda p: expected_sfs(History.step(p[0], p[1]), 20, p[2]).sum()))
    for bad in ([-1, 0.1, 1], [0, 0.1, 1], [2, -0.1, 1], [2, 0.1, -1], [np.nan, 0.1, 1], [1e30, 0.1, 1]):
        value, gradient = total(jnp.array(bad, float))
        assert np.isnan(value)
        assert np.isnan(gradient).all()


def test_selection_may_jump_between_epochs():
    history = History([Epoch(0.1, 2.0), Epoch(0.05)])
    before, after = (
        expected_sfs(history, 20, S=lambda t, is_early=is_early: jnp.where(is_early(t, 0.1), 0.0, -20.0))
        for is_early in (jnp.less, jnp.less_equal)
    )
    np.testing.assert_allclose(before, after, rtol=1e-12)


def jumping_at(time):
    return lambda t: jnp.where(t < time, 5.0, -20.0)


@pytest.mark.parametrize("time", [0.031, 0.1961])
def test_a_jump_in_selection_near_either_end_of_an_epoch_is_resolved(time):
    truth = expected_sfs(History([Epoch(time, 3.0), Epoch(0.2 - time)]), 20, S=jumping_at(time), accuracy="high")
    assert error(expected_sfs(STEP, 20, S=jumping_at(time)), truth[1:-1]) < 2e-2


def test_a_jump_in_selection_that_no_level_resolves_is_refused():
    with pytest.raises(ValueError, match="start a new epoch"):
        expected_sfs(STEP, 20, S=jumping_at(0.1234))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 1}, "from 2 to 2,000,000"),
        ({"n": 2_000_001}, "from 2 to 2,000,000"),
        ({"n": 20.5}, "whole number"),
        ({"history": [Epoch(0.1)]}, "must be a History"),
        ({"history": History.step(np.ones(2), 0.1)}, "scalars"),
        ({"theta": -1.0}, "theta must be 0 or more"),
        ({"S": np.nan}, "S must be a finite number"),
        ({"S": "strong"}, "S must be a finite number"),
        ({"S": np.ones(3)}, "vmap"),
        ({"S": lambda t: 1.0 if t > 0.1 else 0.0}, "jax.numpy"),
        ({"S": lambda t: math.exp(t)}, "jax.numpy"),
        ({"S": lambda t: t * jnp.ones(2)}, "one number"),
        ({"method": "fast"}, "'auto', 'pde', 'moments'"),
        ({"alleles": "young"}, "alleles"),
        ({"accuracy": "low"}, "accuracy"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        expected_sfs(**{"history": STEP, "n": 20} | arguments)


def test_without_64_bit_mode_the_error_gives_the_fix():
    with jax.enable_x64(False), pytest.raises(ValueError, match="jax_enable_x64"):
        expected_sfs(STEP, 20)


def test_importing_changes_no_jax_setting():
    program = """
import jax
before = dict(jax.config.values)
from jaxsfs import *
from jaxsfs.inference import *
from jaxsfs.theory import *
assert before == {name: jax.config.values[name] for name in before}
"""
    subprocess.run([sys.executable, "-c", program], check=True)
