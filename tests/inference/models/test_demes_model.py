"""A demes graph with an options file, as a model."""

import csv
from pathlib import Path

import demes
import numpy as np
import pytest
from commands import run
from fits import JOINT, column, record_of, refusal, two_populations
from graphs import ENDLESS, GRAPH, PATHS, TRUTH, many_epochs, options, written
from reference import DATA

from jaxsfs import Demography, Spectrum, expected_sfs
from jaxsfs.inference import DemesModel, load, simulate
from jaxsfs.inference.results._exports import graph_of

FAULTS = DATA / "faults"
TWO_STEPS = """time_units: generations
demes:
- {name: root, epochs: [{start_size: 1000, end_time: 900}]}
- {name: A, ancestors: [root], epochs: [{start_size: 2000, end_time: %s}, {start_size: 300}]}
- {name: B, ancestors: [root], epochs: [{start_size: 400, end_time: %s}, {start_size: 3000}]}
"""
STEP_TIMES = {f"T{name}": f"demes: {{{name}: {{epochs: {{0: end_time}}}}}}" for name in "AB"}
IN_ORDER = "constraints:\n- {params: [TA, TB], constraint: greater_than}\n"


@pytest.fixture(autouse=True)
def _a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    two_populations("migration").write("a.fs")


def test_the_estimates_and_the_fitted_graph_are_in_the_files_units():
    record = record_of("fit", "a.fs", *written(), "-o", "out")
    assert column(record["parameters"]) == pytest.approx(TRUTH | {"theta": 1e4}, rel=2e-3)
    assert record["warnings"] == []
    (path,) = Path("out").glob("*.yaml")
    graph = demes.load(path)
    assert (graph.time_units, graph["root"].end_time) == ("years", pytest.approx(2000, rel=2e-3))


def test_simulate_and_batch_take_it():
    values = [f"{name}={value}" for name, value in TRUTH.items()]
    assert run("simulate", *written(), "--n", "4,6", *values, "--expected", "-o", "b.fs").exit_code == 0
    np.testing.assert_allclose(Spectrum.read("b.fs").counts, 1e4 * JOINT["migration"], rtol=1e-4, atol=1e-6)
    assert run("batch", "a.fs", "b.fs", *written(), "-o", "out").exit_code == 0
    for row in csv.DictReader(Path("out/results.csv").read_text().splitlines()):
        assert {name: float(row[name]) for name in TRUTH} == pytest.approx(TRUTH, rel=2e-3)


def two_steps(first, second):
    demography, _ = Demography.from_demes(demes.loads(TWO_STEPS % (first, second)))
    return np.asarray(expected_sfs(demography, {"A": 4, "B": 6}, 1e4))


def test_unrelated_times_pass_one_another_unless_a_constraint_forbids_it():
    Spectrum(two_steps(100, 400), labels=("A", "B")).write("b.fs")
    free = record_of("fit", "b.fs", *written(TWO_STEPS % (400, 100), options(STEP_TIMES)))
    assert (column(free["parameters"]), free["warnings"]) == (
        pytest.approx({"TA": 100, "TB": 400, "theta": 1e4}, rel=1e-3),
        [],
    )

    outcome = run("fit", "b.fs", *written(TWO_STEPS % (400, 100), options(STEP_TIMES, tail=IN_ORDER)))
    assert "pressed against" in outcome.stderr
    assert "the options file" in outcome.stderr


def test_without_options_the_graph_is_held_as_it_is():
    written(TWO_STEPS % (100, 400))
    made = simulate(DemesModel("graph.yaml"), {"A": 4, "B": 6}, {"theta": 1e4}, expected=True)
    np.testing.assert_allclose(made.counts[~made.mask], two_steps(100, 400)[~made.mask], rtol=1e-4)


def test_a_linear_epoch_is_fitted_stored_and_written_as_linear():
    model = ["--model", FAULTS / "linear.yaml", "--parameters", FAULTS / "linear-options.yaml"]
    record = record_of("fit", FAULTS / "linear.fs", *model, "-o", "out")
    assert record["parameters"]["NF"]["estimate"] == pytest.approx(100_000, rel=1e-3)
    assert demes.load("out/history.yaml")["A"].epochs[1].size_function == "linear"
    stored = load("out")
    assert stored.history.epochs[0].linear
    # The epoch lasts 0.2, in which the size goes from 1 to 10.
    recent = stored.sizes.times < 0.2
    np.testing.assert_allclose(stored.sizes.estimate[recent], 10 - 45 * stored.sizes.times[recent], rtol=1e-3)


def test_the_refusal_of_numbered_demes_gives_the_names_that_fit():
    words = ["fit", FAULTS / "shores_jointDAFpop1_0.obs", "--model", FAULTS / "shores.yaml"]
    assert "--names east,west" in refusal(*words)
    record = record_of(*words, "--names", "east,west")
    assert record["parameters"]["theta"]["estimate"] == pytest.approx(3000, abs=1)
    assert record["log_likelihood"] == pytest.approx(-123.1, abs=0.05)


@pytest.mark.parametrize("labels", [("Bay-N", "Bay.N"), ("1", "2"), ("A b", "A_b")])
def test_a_written_graph_is_matched_to_the_names_that_demes_forbids(labels):
    pair = Demography("root").split("root", *labels).epoch(0.2, {labels[0]: 2.0, labels[1]: 0.3})
    demes.dump(graph_of(pair, 1000, None), "history.yaml")
    made = simulate(DemesModel("history.yaml"), dict(zip(labels, (4, 6), strict=True)), {"theta": 1.0}, expected=True)
    assert made.labels == labels
    np.testing.assert_allclose(made.counts, JOINT["isolation"], rtol=1e-4, atol=1e-9)


def test_one_population_needs_no_name_in_common_with_a_graph_of_one():
    written(many_epochs(2))
    made = simulate(DemesModel("graph.yaml"), {"YRI": 3}, {"theta": 2.0}, expected=True)
    np.testing.assert_allclose(made.counts, [0, 2, 1, 0])


def test_simulate_chooses_demes_by_name_as_its_refusal_advises():
    with_ghost = GRAPH.replace("migrations:", "- {name: C, ancestors: [root], epochs: [{start_size: 9}]}\nmigrations:")
    values = [f"{name}={value}" for name, value in TRUTH.items()]
    words = ["simulate", *written(with_ghost), "--n", "4,6", *values, "--expected", "-o", "b.fs"]
    assert "--names A,B" in refusal(*words)
    assert "a different name for each" in refusal(*words, "--names", "A")
    assert run(*words, "--names", "A,B").exit_code == 0
    made = Spectrum.read("b.fs")
    assert made.labels == ("A", "B")
    np.testing.assert_allclose(made.counts, 1e4 * JOINT["migration"], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("remark", ["descripton: the rate", "Description: 2", "note: from B, in years", "desc:"])
def test_a_remark_under_any_key_is_passed_over(remark):
    written(parameters=options(head=f"uL: 2.5\n{remark}", tail=f"  {remark}\n"))
    made = simulate(DemesModel("graph.yaml", "options.yaml"), {"A": 4, "B": 6}, TRUTH, expected=True)
    np.testing.assert_allclose(made.counts, 1e4 * JOINT["migration"], rtol=1e-4, atol=1e-6)


CIRCLE = "constraints:\n" + "".join(f"- {{params: [{p}], constraint: greater_than}}\n" for p in ("NA, NB", "NB, NA"))


@pytest.mark.parametrize(
    ("graph", "parameters", "message"),
    [
        (GRAPH, options({"x": "demes: {C: {epochs: {0: start_size}}}"}), "has no C there. It has: root, A, B"),
        (GRAPH, options({"x": "migrations: {2: rate}"}), "migrations > 2 > rate leads nowhere"),
        (GRAPH, options(tail="  lower_bound: 0.001\n"), "parameter mBA: the graph starts it at 0.0004, outside"),
        (GRAPH, options(tail=CIRCLE), "constraints on NA, NB contradict each other"),
        (GRAPH, options(PATHS | {"again": PATHS["NA"]}), "is set twice"),
        (GRAPH, options(head="uL: -1"), "uL is -1"),
        (GRAPH, options(head="ul: 1"), "the key ul is not known"),
        (GRAPH, "parameters: !!python/object/apply:os.getcwd []", "not plain YAML"),
        (GRAPH, options(tail="  uper_bound: 0.001\n"), "the key uper_bound is not known. Is it upper_bound?"),
        (GRAPH, options(tail="  Lower-Bound: about zero\n"), "Is it lower_bound?"),
        (GRAPH, options(tail="  max: 1e-3\n"), "the key max is not known"),
        (GRAPH, options(tail="  min: 1,000\n"), "the key min is not known"),
        (GRAPH, options(tail=CIRCLE.replace("constraints", "constraint")), "Is it constraints?"),
        (GRAPH, ENDLESS["aliases that double"], "limit of 100,000 values"),
        (ENDLESS["an alias within itself"], options(), "the limit is 100,000 values"),
        (many_epochs(500), options(), "500 different times, and the limit for a model is 200"),
        (GRAPH, "#" * 300_000, "limit"),
        (GRAPH.replace("A", "C"), options({"N": PATHS["N"]}), "The spectrum is of A, B, but graph.yaml has"),
        (GRAPH.replace("[root]", "[nobody]"), options(), "demes cannot read this as a model"),
        ("- a list", options(), "not a YAML mapping"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_fault_in_either_file_is_named_before_any_fitting(graph, parameters, message):
    assert message in refusal("fit", "a.fs", *written(graph, parameters))
