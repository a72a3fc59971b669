"""The one refinement loop, on an engine whose every level is known in closed form."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import error
from scipy.special import hyp1f1
from scipy.stats import gamma

from jaxsfs import History, dfe
from jaxsfs._history import Timeline
from jaxsfs.engines._density import DensityEngine, SelectionNodes
from jaxsfs.engines._entries import Outline
from jaxsfs.engines._refinement import Engine, Solution, refine
from jaxsfs.engines._selected import SelectedEngine
from jaxsfs.engines._table import TableEngine


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Compounding(Engine):
    """exp(x) as (1 + x / m)^m, with m = 100 ^ level. Level 1 is NaN where x < −100."""

    x: jax.Array

    @property
    def tolerances(self):
        return {1: 1e-3, 2: 1e-3, 3: 1e-3}

    @property
    def shape(self):
        return ()

    def solve(self, level):
        return Solution(compounded(self.x, level))

    def relative_error(self, errors, values):
        return jnp.abs(errors) / (values + 1e-30)


def compounded(x, level):
    return jnp.exp(100**level * jnp.log1p(x / 100**level))


# Two levels differ by about x² / 2m, for the coarser's m. At −150 both of the last two are far below 1e-30.
ACCEPTED_AT = {0.01: 1, 0.2: 2, 3.0: 3, -150.0: 3}


def accepted_value(x):
    value, is_accepted = refine(Compounding(x))
    return value * jnp.where(is_accepted, 1.0, jnp.nan)


@pytest.mark.parametrize("transform", [lambda function: function, jax.jit], ids=["plain", "jit"])
def test_the_first_level_that_agrees_with_the_one_before_gives_the_value_and_the_gradient(transform):
    both = transform(jax.value_and_grad(accepted_value))
    for x, level in ACCEPTED_AT.items():
        value = float(compounded(x, level))
        np.testing.assert_allclose(both(x), [value, value / (1 + x / 100**level)], rtol=1e-10)


def test_under_vmap_each_member_has_its_own_level_and_one_that_has_none_is_nan():
    values, gradients = jax.vmap(jax.value_and_grad(accepted_value))(jnp.array([*ACCEPTED_AT, 30.0]))
    np.testing.assert_allclose(values[:-1], [compounded(x, level) for x, level in ACCEPTED_AT.items()], rtol=1e-10)
    assert np.isfinite(gradients[:-1]).all()
    assert np.isnan([values[-1], gradients[-1]]).all()


def test_with_plain_values_no_level_past_the_accepted_one_is_traced(monkeypatch):
    levels, solve = [], Compounding.solve
    monkeypatch.setattr(Compounding, "solve", lambda self, level: levels.append(level) or solve(self, level))
    refine(Compounding(np.float32(0.2)))
    assert levels == [0, 1, 2]


def test_a_density_is_a_table_over_the_engine_for_one_S_too():
    n, shape, scale = 6, 0.5, 4.0
    inner = SelectedEngine.of(Timeline.of(History()), n, 0.0, 0.5, "pde", "default")
    nodes = (SelectionNodes(weak=0.1, strong=1e5, spacing=0.54),)
    engine = DensityEngine.over(inner, nodes, dfe.Gamma(shape, scale)._parts(()), 0.5)
    spectrum = engine.spectrum(jax.jit(lambda engine: engine.solve(0).values)(engine))

    def wrights_entry(i):
        def at(strength):
            return (hyp1f1(i, n, -2 * strength) - np.exp(-2 * strength)) / -np.expm1(-2 * strength)

        return n / (i * (n - i)) * gamma(shape, scale=scale).expect(at)

    assert error(spectrum, [wrights_entry(i) for i in range(1, n)]) < 1e-4


def test_a_table_with_no_distribution_gives_theta_over_i():
    engine = TableEngine.of(Timeline.of(History()), Outline.of(History(), 6), (-1,), 0.5, "default", is_kept=False)
    means, is_accepted = refine(engine)
    assert is_accepted
    np.testing.assert_allclose(engine.spectrum(means)[1:-1], 1 / np.arange(1, 6), rtol=1e-6)
