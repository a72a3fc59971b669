"""A folder knows a user's function by what it returns."""

import csv
import json
import math
import types
from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
from fits import EXPANSION

from jaxsfs import Demography, Epoch, History, dfe
from jaxsfs.inference import Selected, batch, compare, fit
from jaxsfs.inference.batching._behaviour import behaviour_of, uses_in

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")
BOUNDS = {"nu": (0.1, 100), "tau": (0, 5), "a.scale": (1, 1000), "a.h0": (0, 1)}


def are_alike(one, other, role="model", **limits):
    def behaviour(function):
        if role == "model":
            arguments = {"model": function, "selected": [Selected("a", EXPANSION)]}
        else:
            arguments = {"selected": [Selected("a", EXPANSION, **{role: function})]}
        (use,) = uses_in(arguments | {"bounds": BOUNDS} | limits)
        found = behaviour_of(use)
        assert found.numbers.size
        return found.from_stored(json.loads(json.dumps(found.as_stored())))

    return behaviour(one).matches(behaviour(other))


def step(nu, tau):
    return History([Epoch(tau, nu)])


def with_default(nu, tau=0.1, extra=2.0):
    return History([Epoch(tau, nu * extra)])


def split(tau, names=("A", "B"), rate=1.0):
    return Demography("root").split("root", *names).epoch(tau, {"A": 2.0}, {("A", "B"): rate})


@pytest.mark.parametrize(
    "rewritten",
    [
        lambda tau, nu: History.step(nu, tau),
        lambda **values: History([Epoch(values["tau"], values["nu"], values["nu"])]),
        lambda nu, tau: step(jnp.exp(jnp.log(nu)) * (1 + 4e-16), tau / 3 * 3),
        lambda nu, tau: step(jnp.minimum(nu, 200), tau),
        partial(with_default, extra=1.0),
    ],
)
def test_other_code_and_other_rounding_make_no_other_model(rewritten):
    assert are_alike(step, rewritten)


@pytest.mark.parametrize(
    "edited",
    [
        lambda nu, tau: step(nu * 1.00001, tau),
        lambda **values: step(values["tau"], values["nu"]),
        lambda nu, tau: step(jnp.minimum(nu, 99.9), tau),
        lambda nu, tau: step(jnp.where(tau == 0, 1.0, nu), tau),
        lambda nu, tau: step(jnp.where((nu > 2) & (nu < 4), 3.0, nu), tau),
        lambda nu, tau: History([Epoch(tau, 1.0, nu)]),
        with_default,
    ],
)
def test_an_edit_anywhere_within_the_bounds_is_noticed(edited):
    assert not are_alike(step, edited)


def test_a_function_is_tried_where_its_fixed_values_and_priors_put_it():
    def capped(nu, tau):
        return step(jnp.minimum(nu, 500), tau)

    assert not are_alike(step, capped, bounds={}, fixed={"nu": 600})
    assert are_alike(step, capped, bounds={}, fixed={"nu": 400})
    assert not are_alike(step, capped, bounds={}, priors={"nu": "uniform(1, 600)"})
    assert not are_alike(step, capped, bounds={"nu": (0, math.inf)})


def test_a_demography_is_known_by_its_names_and_its_numbers():
    assert are_alike(split, partial(split, rate=1 + 1e-15))
    assert not are_alike(split, partial(split, rate=1.1))
    assert not are_alike(split, partial(split, names=("B", "A")))


@pytest.mark.parametrize(
    ("role", "make"),
    [
        ("dfe", lambda k: lambda scale: dfe.Gamma(0.1 * k, scale)),
        ("dfe", lambda k: lambda scale: dfe.Density(lambda size: jnp.exp(-k * size / scale) * k / scale)),
        (
            "dfe",
            lambda k: (
                lambda scale: dfe.Mixture([(0.5, dfe.Gamma(1, scale)), (0.5, [dfe.Neutral, dfe.Lethal][k - 1]())])
            ),
        ),
        ("dfe", lambda k: lambda scale: lambda time: -scale * jnp.exp(-k * time)),
        ("dfe", lambda k: lambda: -3.0 * k),
        ("dominance", lambda k: lambda S, h0: jnp.where(S < -100, h0 / k, h0)),
    ],
)
def test_models_of_selection_are_known_likewise(role, make):
    assert are_alike(make(1), make(1), role)
    assert not are_alike(make(1), make(2), role)


@pytest.fixture(scope="module")
def settings():
    """Stands for another module."""
    return types.ModuleType("settings")


@pytest.fixture(scope="module")
def reading(settings):
    def sudden(nu):
        return History.step(nu, settings.duration)

    return sudden


def test_a_comparison_notices_a_value_that_changed_in_another_module(settings, reading, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxsfs.inference.choosing._folder.ComparisonFolder.finish", lambda *arguments: None)
    run = partial(compare, EXPANSION, ["constant", reading], bounds={"nu": (0.1, 10)}, misid=False, output=tmp_path)
    settings.duration = 0.2
    first = run()
    settings.duration = 0.3
    with pytest.raises(ValueError, match="model sudden was another function, or read other values"):
        run()
    settings.duration = np.nextafter(0.2, 1)
    assert run().fits["sudden"].provenance
    assert run().fits == first.fits


def test_a_batch_resumes_with_other_code_and_refits_a_row_whose_own_range_changed(settings, reading, tmp_path):
    settings.duration = 0.2
    rows = [{"data": EXPANSION, "bounds": {"nu": (0.1, upper)}} for upper in (10, 1000)]
    run = partial(batch, rows, misid=False, output=tmp_path)
    run(reading)
    before = (tmp_path / "results.csv").read_text()
    assert run(lambda nu: History([Epoch(0.2 * (1 + 3e-16), nu)])).resumed == 2
    assert (tmp_path / "results.csv").read_text() == before
    assert run(lambda nu: History.step(jnp.minimum(nu, 500), 0.2)).resumed == 1
    assert [row["error"] for row in csv.DictReader(before.splitlines())] == ["", ""]


def test_a_fit_uses_the_value_that_its_function_reads_now(settings, reading):
    """The program that was compiled for the earlier value must not serve."""
    settings.duration = 0.2
    fit(EXPANSION, reading, bounds={"nu": (0.1, 10)}, misid=False)
    settings.duration = 0.05
    found = fit(EXPANSION, reading, bounds={"nu": (0.1, 10)}, misid=False)
    named = fit(EXPANSION, "two-epoch", fixed={"tau": 0.05}, bounds={"nu": (0.1, 10)}, misid=False)
    assert found.log_likelihood == pytest.approx(named.log_likelihood, abs=1e-4)
