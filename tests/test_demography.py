import json
import math
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from joint_reference import joint_error
from scipy.stats import hypergeom

from jaxsfs import Demography, Epoch, History, dfe, expected_sfs
from jaxsfs._demography_record import from_record, to_record

PAIR = Demography("root").split("root", "A", "B")
SAMPLES = {"A": 3, "B": 4}
EVERY_STEP = (
    Demography("A")
    .epoch(1.0, {"A": 2.0})
    .split("A", "A", "B")
    .epoch(0.5, {"B": (None, 4.0)}, {("A", "B"): 1.5})
    .pulse("B", "A", 0.1)
    .admix({"A": 0.75, "B": 0.25}, "C")
    .end("B")
    .epoch(0.25)
)


def with_migration(numbers):
    duration, size, rate = numbers
    return PAIR.epoch(duration, {"A": size}, {("A", "B"): rate})


def test_two_samples_at_a_split_divide_one_sample_at_random():
    spectrum = expected_sfs(PAIR, {"B": 5, "A": 3}, theta=2.0)
    b, a = np.indices((6, 4))
    truth = np.where((a + b) % 8, 2 / np.maximum(a + b, 1) * hypergeom.pmf(a, 8, a + b, 3), 0)
    np.testing.assert_allclose(spectrum, truth, rtol=1e-10)


def test_differences_between_isolated_populations_grow_with_their_age():
    spectrum = expected_sfs(PAIR.epoch(3.0, {"A": 0.1, "B": (1.0, 7.0)}), {"A": 1, "B": 1})
    np.testing.assert_allclose(spectrum, [[0, 2], [2, 0]], rtol=1e-10)  # θ/2 times a branch of 3 + 1


def test_an_ancient_sample_has_had_less_time_to_mutate():
    spectrum = expected_sfs(PAIR.epoch(1.0).end("A").epoch(2.0), {"A": 1, "B": 1})
    np.testing.assert_allclose(spectrum, [[0, 2], [1, 0]], rtol=1e-10)


def test_the_source_of_migrants_has_its_own_spectrum_under_selection_and_dominance():
    spectrum = expected_sfs(with_migration((0.2, 2.0, 1.0)), SAMPLES, S=-3.0, h=0.1)
    alone = expected_sfs(History.step(2.0, 0.2), 3, S=-3.0, h=0.1, method="moments")
    np.testing.assert_allclose(spectrum.sum(axis=1)[1:-1], alone[1:-1], rtol=1e-4)


def test_a_population_that_nothing_flows_into_is_its_history():
    demography = (
        Demography("A").epoch(0.3, {"A": 0.5}).split("A", "B", "C").epoch(0.1, {"C": (None, 3)}, {("C", "B"): 1})
    )
    history = History([Epoch(0.3, 0.5), Epoch(0.1, end_size=3.0)])
    found, truth = expected_sfs(demography, {"C": 9}, alleles="new"), expected_sfs(history=history, n=9, alleles="new")
    np.testing.assert_allclose(found, truth, rtol=1e-12)


def test_a_batch_has_each_members_own_result_and_nan_for_the_bad_and_the_hopeless(compilations):
    batch = jax.jit(jax.vmap(lambda numbers: expected_sfs(with_migration(numbers), SAMPLES)))
    numbers = np.array([(0.2, 2.0, 1.0), (0.5, 80.0, 12.0), (0.2, 2.0, -1.0), (9e3, 1e4, 1e7)])
    spectra = np.asarray(batch(numbers))
    for member in (0, 1):
        assert joint_error(spectra[member], expected_sfs(with_migration(numbers[member]), SAMPLES)) < 1e-8
    assert np.isnan(spectra[2:]).all()
    compilations.clear()
    batch(numbers[::-1] * 1.1)
    expected_sfs(with_migration((1, np.float32(3), 0)), SAMPLES)
    assert not compilations
    with pytest.raises(ValueError, match="no two resolutions agree"):
        expected_sfs(with_migration(numbers[3]), SAMPLES)


def test_the_gradient_is_a_demography():
    demography = PAIR.epoch(0.5, {"A": 3.0})
    gradient = jax.grad(lambda demography: expected_sfs(demography, {"A": 1, "B": 1}).sum())(demography)
    assert isinstance(gradient, Demography)
    np.testing.assert_allclose(jax.tree.leaves(gradient), [1, 0], atol=1e-12)  # the two differ by θ·(duration + 1)


def test_the_course_runs_in_time_before_the_sample():
    course = EVERY_STEP._course()
    assert course.epochs == [
        ("A", math.inf, 1.75, 1, 1),
        ("A", 1.75, 0.75, 2, 2),
        ("A", 0.75, 0.25, 2, 2),
        ("B", 0.75, 0.25, 2, 4),
        ("A", 0.25, 0, 2, 2),
        ("C", 0.25, 0, 2.5, 2.5),
    ]
    assert course.migrations == [("A", "B", 0.75, 0.25, 1.5)]
    assert course.pulses == [("B", "A", 0.25, 0.1)]
    assert course.foundings == [("A", "B", 0.75, 1), ("A", "C", 0.25, 0.75), ("B", "C", 0.25, 0.25)]


def test_the_stored_form_stays_readable():
    stored = """{"root": "A", "steps": [
        {"step": "epoch", "duration": 1.0, "sizes": {"A": 2.0}, "migration": []},
        {"step": "split", "parent": "A", "children": ["A", "B"]},
        {"step": "epoch", "duration": 0.5, "sizes": {"B": [null, 4.0]}, "migration": [["A", "B", 1.5]]},
        {"step": "pulse", "source": "B", "destination": "A", "share": 0.1},
        {"step": "admix", "shares": {"A": 0.75, "B": 0.25}, "child": "C"},
        {"step": "end", "name": "B"},
        {"step": "epoch", "duration": 0.25, "sizes": {}, "migration": []}]}"""
    assert from_record(json.loads(stored)) == EVERY_STEP
    assert json.loads(json.dumps(to_record(jax.tree.map(jnp.asarray, EVERY_STEP)))) == json.loads(stored)
    with pytest.raises(ValueError, match="damaged"):
        from_record({"root": "A", "steps": [{"step": "end"}]})


SIX = Demography("root").split("root", *"ABCDEF").epoch(0.1)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: Demography(1), "name must be text"),
        (lambda: PAIR.epoch(-1.0), "duration must be"),
        (lambda: PAIR.epoch(0.1, 2.0), "sizes must be a dict"),
        (lambda: PAIR.epoch(0.1, {"C": 2.0}), "no population 'C'. Those alive at this step are 'A', 'B'"),
        (lambda: PAIR.epoch(0.1, {"root": 2.0}), "'root' has ended"),
        (lambda: PAIR.epoch(0.1, {"A": (1.0, 0.0)}), "size of 'A' must be a finite size above 0"),
        (lambda: PAIR.epoch(0.1, {"A": None}), "size of 'A' must be"),
        (lambda: PAIR.epoch(0.1, {"A": (1, 2, 3)}), r"a number or \(start, end\)"),
        (lambda: PAIR.epoch(0.1, {"A": np.ones(2)}), "one number"),
        (lambda: PAIR.epoch(0.1, migration={("A", "B"): -1.0}), "rate from 'A' to 'B' must be"),
        (lambda: PAIR.epoch(0.1, migration={("A", "A"): 1.0}), "'A' is named twice"),
        (lambda: PAIR.epoch(0.1, migration={"AB": 1.0}), r"\(source, destination\)"),
        (lambda: PAIR.split("A", "C"), "two or more children"),
        (lambda: PAIR.split("A", "C", "C"), "'C' is named twice"),
        (lambda: PAIR.split("A", "A", "root"), "already a population 'root'"),
        (lambda: PAIR.pulse("A", "B", 1.5), "share from 'A' to 'B' must be from 0 to 1"),
        (lambda: PAIR.admix({"A": 0.7, "B": 0.4}, "C"), "shares of 'C' sum to 1.1"),
        (lambda: PAIR.admix({"A": 1.5, "B": -0.5}, "C"), "share of 'A' in 'C'"),
        (lambda: PAIR.end("A").end("A"), "'A' has ended"),
        (lambda: expected_sfs(PAIR, 20), "from each population"),
        (lambda: expected_sfs(History(), SAMPLES), "use a Demography"),
        (lambda: expected_sfs(PAIR, {"A": 4, "C": 4}), "'C', but the demography has no such population"),
        (lambda: expected_sfs(PAIR, {"A": 4, "B": 0}), "chromosomes from 'B' must be a whole number"),
        (lambda: expected_sfs(PAIR, SAMPLES, S=dfe.Beneficial(dfe.Exponential(500.0))), "beneficial"),
        (lambda: expected_sfs(PAIR, SAMPLES, S=lambda t: t), "changes with time is for one population"),
        (lambda: expected_sfs(PAIR, SAMPLES, alleles="old"), "for one population"),
        (lambda: expected_sfs(PAIR, SAMPLES, method="pde"), "for one population"),
        (lambda: expected_sfs(PAIR.epoch(50_000), SAMPLES), "not in individuals and years"),
        (lambda: expected_sfs(SIX, dict.fromkeys("ABCDEF", 2)), r"6 populations .*\(A, B, C, D, E, F\).* limit is 5"),
        (lambda: expected_sfs(SIX, dict.fromkeys("ABCD", 200)), r"limit on memory.*Project the samples to \{'A': 63"),
    ],
)
def test_bad_input_is_named(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()


def test_one_neutral_population_loads_neither_the_joint_engine_nor_diffrax():
    program = """
import sys, jax
jax.config.update("jax_enable_x64", True)
from jaxsfs import Demography, History, expected_sfs
expected_sfs(History(), 4), expected_sfs(Demography("A"), {"A": 4})
assert not {"diffrax", "jaxsfs.engines.joint"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
