"""Modifiers and three populations. `verification/named_models.py` compares each with moments."""

import itertools

import jax
import numpy as np
import pytest
from commands import run
from fits import JOINT, MIGRATION, refusal

from jaxsfs import Demography
from jaxsfs.inference import simulate
from jaxsfs.inference.choosing._sets import neighbours, standard_set
from jaxsfs.inference.models._splits import split_model

SIZES = {"A": 4, "B": 6}
PAIR, THREE = Demography("ancestor").split("ancestor", "A", "B"), {"A": 1.0, "B": 2.0, "C": 3.0}


def both_ways(a, b, rate):
    return {(a, b): rate, (b, a): rate}


BY_HAND = {
    "secondary-contact+resize": (
        {"nu1": 1, "nu2": 2, "nu1_late": 3, "nu2_late": 4, "tau1": 0.5, "tau2": 0.1, "m12": 5, "m21": 6},
        PAIR.epoch(0.5, {"A": 1, "B": 2}).epoch(0.1, {"A": 3, "B": 4}, {("B", "A"): 5, ("A", "B"): 6}),
    ),
    "isolation+growth+ancestor": (
        {"nu0": 3, "nu1": 1, "nu2": 2, "nu1_final": 4, "nu2_final": 5, "tau0": 0.2, "tau": 0.5},
        Demography("ancestor")
        .epoch(0.2, {"ancestor": 3})
        .split("ancestor", "A", "B")
        .epoch(0.5, {"A": (1, 4), "B": (2, 5)}),
    ),
    "migration+symmetric+adjacent+out3": (
        {"nu1": 1, "nu2": 2, "nu3": 3, "nu12": 4, "tau1": 0.5, "tau2": 0.1, "m3_12": 5, "m12": 6, "m23": 7},
        Demography("ancestor")
        .split("ancestor", "C", "ancestor12")
        .epoch(0.5, {"C": 3, "ancestor12": 4}, both_ways("C", "ancestor12", 5))
        .split("ancestor12", "A", "B")
        .epoch(0.1, THREE, both_ways("A", "B", 6) | both_ways("B", "C", 7)),
    ),
    "admixture": (
        {"nu1": 1, "nu2": 2, "nu3": 3, "tau1": 0.5, "tau2": 0.1, "f": 0.25},
        PAIR.epoch(0.5, {"A": 1, "B": 2}).admix({"A": 0.25, "B": 0.75}, "C").epoch(0.1, THREE),
    ),
}


@pytest.mark.parametrize("name", BY_HAND)
def test_a_composed_model_is_the_history_that_its_name_says(name):
    values, by_hand = BY_HAND[name]
    model = split_model(name, ("A", "B", "C")[: 2 + ("nu3" in values)])
    assert set(model.names) == set(values)
    model(values).to_demes(1000).assert_close(by_hand.to_demes(1000))


def test_barriers_mix_the_spectra_with_and_without_migration():
    values = MIGRATION | {"theta": 1.0}
    apart = simulate("isolation", SIZES, {k: v for k, v in values.items() if k[0] != "m"}, expected=True).counts
    mixed = simulate(
        "migration+barriers", SIZES, values | {"barrier_share": 0.3, "barrier_migration": 0}, expected=True
    )
    np.testing.assert_allclose(mixed.counts, 0.7 * JOINT["migration"] + 0.3 * apart, rtol=1e-4, atol=1e-8)


def epochs_of(model, values):
    """Sizes and rates at some times, which do not depend on how the history is cut into epochs."""
    with jax.enable_x64(True):
        graph = model(values).to_demes(1000)
    times = np.linspace(7, 3000, 14)
    sizes = [graph[name].size_at(t) if graph[name].start_time > t else 0 for name in "AB" for t in times]
    rates = [
        sum(m.rate for m in graph.migrations if m.dest == name and m.end_time <= t < m.start_time)
        for name, t in itertools.product("AB", times)
    ]
    return np.array([*sizes, *1e6 * np.array(rates)])


def test_a_richer_model_can_start_as_each_simpler_one_that_it_contains():
    names = [*standard_set(2)[1:], *neighbours("migration", 2)]
    models, pairs = {name: split_model(name, ("A", "B")) for name in names}, set()
    for (rich, richer), (simple, simpler) in itertools.permutations(models.items(), 2):
        if richer.contains(simpler):
            values = {name: 0.3 + 0.07 * k for k, name in enumerate(simpler.names)}
            found = epochs_of(richer, richer.embed(simpler, values)[0])
            np.testing.assert_allclose(found, epochs_of(simpler, values), rtol=1e-4, err_msg=f"{simple} in {rich}")
            pairs.add((simple, rich))
    assert {("isolation", "migration"), ("migration", "secondary-contact"), ("migration", "migration+growth")} <= pairs
    assert ("ancient-migration", "secondary-contact+resize") not in pairs


@pytest.mark.parametrize("name", ["isolation+out3", "admixture+hybrid1"])
def test_axes_without_names_are_the_populations_in_their_numbered_order(name):
    values = {key: 0.2 + 0.1 * k for k, key in enumerate(split_model(name, ("A", "B", "C")).names)} | {"theta": 1}
    unnamed, named = (simulate(name, n, values, expected=True) for n in ([1, 2, 3], {"A": 1, "B": 2, "C": 3}))
    assert unnamed.labels == ("pop1", "pop2", "pop3")
    np.testing.assert_allclose(unnamed.counts, named.counts)


@pytest.mark.parametrize("count", [2, 3])
def test_every_model_of_the_search_can_be_made(count):
    first = standard_set(count)
    for name in {*first, *(other for own in first for other in neighbours(own, count))}:
        model = split_model(name, ("A", "B", "C")[:count])
        graph = model(dict.fromkeys(model.names, 0.4)).to_demes(1000)
        assert {deme.name for deme in graph.demes if not deme.end_time} >= set("ABC"[:count]) or name == "panmixia"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("isolation+symmetric", "+symmetric means nothing for isolation"),
        ("migration+resize+resize", "given twice"),
        ("migration+fast", "no modifier +fast"),
        ("migration+out2+out3", "contradict each other"),
        ("migration+adjacent", "of 3 populations, but the spectrum has 2"),
    ],
)
def test_a_modifier_that_makes_no_sense_is_named(name, message):
    assert message in refusal("models", name, "--populations", 2)


def test_models_lists_and_draws_them_and_overwrites_nothing(tmp_path):
    assert all(word in run("models").stdout for word in ("two-epoch", "secondary-contact", "admixture", "+barriers"))
    outcome = run("models", "migration+symmetric", "-o", tmp_path / "m.png")
    assert "nu1, nu2, tau, m " in outcome.stdout
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")
    assert "new .png" in refusal("models", "-o", tmp_path / "m.png")
