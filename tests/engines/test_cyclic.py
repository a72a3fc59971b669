"""The accelerator's form of the banded solves, run on the CPU, and what is lowered for CUDA."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import error, wrights_density
from scipy.integrate import quad
from scipy.stats import binom

from jaxsfs import History, dfe, expected_sfs
from jaxsfs._history import Timeline
from jaxsfs.engines import _banded as banded
from jaxsfs.engines import _cyclic as cyclic
from jaxsfs.engines._banded import MatrixSum, RightSide
from jaxsfs.engines._entries import Outline
from jaxsfs.engines._table import TableEngine


@pytest.fixture
def as_on_an_accelerator(monkeypatch):
    """A call switches to the accelerator's form. It gives a list that grows whenever that form is traced."""

    def switch():
        traced = []

        def by_reduction(terms, *arguments):
            traced.append(terms.shape)
            return banded.by_reduction(terms, *arguments)

        jax.clear_caches()
        monkeypatch.setattr(banded, "by_rows", by_reduction)
        return traced

    yield switch
    jax.clear_caches()


def random_system(size, reach):
    rng = np.random.default_rng(size)
    dense = np.triu(np.tril(rng.normal(size=(size, size)), reach), -reach) + 10 * np.eye(size)
    # The engines' rows differ in scale as widely as this.
    dense *= 10.0 ** rng.uniform(-8, 8, (size, 1))
    padded = np.pad(dense, ((0, 0), (reach, reach)))
    return dense, np.array([padded[i, i : i + 2 * reach + 1] for i in range(size)]), rng.normal(size=(size, 2))


@pytest.mark.parametrize(("size", "reach"), [(3, 4), (17, 1), (33, 4), (40, 5)])
def test_reduction_matches_dense_algebra(size, reach):
    dense, bands, solution = random_system(size, reach)
    np.testing.assert_allclose(cyclic.solve(bands, dense @ solution), solution, rtol=1e-10)


def test_the_accelerators_form_transposes_as_dense_algebra_does(as_on_an_accelerator):
    traced = as_on_an_accelerator()
    dense, bands, columns = random_system(17, 2)
    scales = np.diag(dense)[:, None]
    dense, solve = dense / scales, partial(banded.solve, lambda: jnp.asarray(bands / scales))
    solution, (pulled,) = jax.jit(lambda b: (solve(b), jax.vjp(solve, b)[1](b)))(columns)
    np.testing.assert_allclose(solution, np.linalg.solve(dense, columns), rtol=1e-10)
    np.testing.assert_allclose(pulled, np.linalg.solve(dense.T, columns), rtol=1e-10)
    assert traced


@pytest.mark.parametrize(("signs", "h"), [((-1, 1), 0.3), ((-1,), 0.5)], ids=["a grid", "moments"])
def test_both_forms_give_one_table_of_strengths_and_one_gradient(as_on_an_accelerator, signs, h):
    def table(nu):
        engine = TableEngine.of(Timeline.of(History.step(nu, 0.2)), Outline(20, ()), signs, h, "default", is_kept=False)
        return engine.table(0, engine.nodes[0].columns(signs), h)

    def both():
        return jax.jit(lambda nu: (table(nu), jax.grad(lambda nu: table(nu).sum())(nu)))(10.0)

    by_rows, traced = both(), as_on_an_accelerator()
    for found, expected in zip(both(), by_rows, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)
    assert traced


def test_the_accelerators_form_keeps_wrights_equilibrium(as_on_an_accelerator):
    traced, S, h = as_on_an_accelerator(), -8.0, 0.2
    spectrum = expected_sfs(History.step(1.0, 0.5), 6, S=S, h=h, method="pde")
    truth = [quad(lambda x, i=i: binom.pmf(i, 6, x) * wrights_density(x, S, h), 0, 1)[0] for i in range(1, 6)]
    assert error(spectrum, truth) < 1e-5
    assert traced


def test_the_steps_in_each_form_are_as_the_manual_says():
    def passes(form):
        solve = form(MatrixSum([1.0], [np.ones((9, 200, 1))]), 4)
        program = str(jax.make_jaxpr(solve)(RightSide(np.ones((200, 1)))))
        return sum(map(int, re.findall(r"length=(\d+)", program)))

    # 200 rows are 50 blocks of 4, which six doublings span.
    assert (passes(banded.by_rows), passes(banded.by_reduction)) == (2 * 200, 1 + 6)


def host_calls(text):
    return re.findall(r"callback|stablehlo\.(?:infeed|outfeed|send|recv)\b", re.sub(r"loc\(.*", "", text))


def lowered_for_cuda(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert not host_calls(text)
    return set(re.findall(r"custom_call @(\w+)", text))


@pytest.mark.parametrize(
    ("function", "calls_the_host"),
    [
        (lambda x: jax.pure_callback(np.sin, x, x), True),
        (lambda x: jax.debug.print("{}", x), True),
        (jnp.sin, False),
    ],
    ids=["callback", "print", "neither"],
)
def test_the_search_for_host_calls_finds_them(function, calls_the_host):
    # Lowered for the CPU, since JAX will not lower a callback for a GPU that is absent.
    assert bool(host_calls(jax.jit(function).lower(np.ones(2)).as_text(debug_info=True))) == calls_the_host


def test_a_host_callback_does_not_pass_for_cuda():
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform cuda"):
        lowered_for_cuda(lambda x: jax.pure_callback(np.sin, x, x), 1.0)


def spectrum(nu, S):
    """By every engine: the moments, the method of lines, and a table of strengths."""
    return sum(expected_sfs(History.step(nu, 0.3), 6, S=own) for own in (None, S, dfe.Gamma(0.2, -S)))


def test_the_spectrum_and_its_gradient_lower_for_cuda_without_the_host():
    # One program holds both, since a gradient begins with the spectrum.
    calls = lowered_for_cuda(jax.value_and_grad(lambda *point: spectrum(*point)[1], (0, 1)), 2.0, -5.0)
    # Only cyclic reduction factorises blocks, so this shows that it is the form chosen.
    assert "cusolver_getrf_ffi" in calls
    assert all(call.startswith("cu") for call in calls)
