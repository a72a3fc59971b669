"""A fit's constraints allow exactly the graphs that demes itself accepts."""

from pathlib import Path
from string import Template

import demes
import numpy as np
import pytest
from fits import refusal, two_populations
from graphs import options, written

from jaxsfs.inference import DemesModel, simulate
from jaxsfs.inference.models._histories import find_model
from jaxsfs.inference.models._model import Given

DEMES = """time_units: generations
demes:
- {name: A, epochs: [{start_size: 1}]}
- {name: B, ancestors: [A], start_time: $TB, epochs: [{start_size: 1, end_time: $EB}]}
- {name: C, ancestors: [A], start_time: $TC, epochs: [{start_size: 1}]}
"""
HELD = {"TB": 900.0, "TC": 800.0, "EB": 0.0}
PATHS = {"TB": "demes: {B: start_time}", "TC": "demes: {C: start_time}", "EB": "demes: {B: {epochs: {0: end_time}}}"}
# Each has the rest of a graph, the starts of its parameters, and the paths of those that are its own.
CASES = {
    "a migration's own start": (
        "migrations: [{demes: [B, C], rate: 0.1, start_time: 500}]",
        {"TB": 900, "TC": 800},
        {},
    ),
    "a migration's own end": (
        "migrations: [{demes: [B, C], rate: 0.1, end_time: $E}]",
        {"E": 400, "EB": 100, "TC": 800},
        {"E": "migrations: {0: end_time}"},
    ),
    "demes that must overlap": ("migrations: [{demes: [B, C], rate: 0.1}]", {"EB": 100, "TC": 800}, {}),
    "two migrations on one route": (
        "migrations: [{source: B, dest: C, rate: 0.1, end_time: $E}, {source: B, dest: C, rate: 0.2, start_time: $S}]",
        {"E": 600, "S": 300},
        {"E": "migrations: {0: end_time}", "S": "migrations: {1: start_time}"},
    ),
    "the time of a pulse": (
        "pulses: [{sources: [B], dest: C, time: $P, proportions: [0.1]}]",
        {"P": 400, "EB": 100, "TC": 800},
        {"P": "pulses: {0: time}"},
    ),
    "the shares of a pulse": (
        "pulses: [{sources: [A, B], dest: C, time: 50, proportions: [$fA, $fB]}]",
        {"fA": 0.2, "fB": 0.3},
        {"fA": "pulses: {0: {proportions: 0}}", "fB": "pulses: {0: {proportions: 1}}"},
    ),
    "the shares of ancestors": (
        "- {name: D, ancestors: [A, B, C], proportions: [$fA, 0.4, $rest], start_time: 50, epochs: [{start_size: 1}]}",
        {"fA": 0.2},
        {"fA": "demes: {D: {proportions: 0}}"},
    ),
    "the rates into a deme": (
        "migrations: [{source: A, dest: C, rate: $mA}, {source: B, dest: C, rate: $mB}]",
        {"mA": 0.2, "mB": 0.3},
        {"mA": "migrations: {0: rate}", "mB": "migrations: {1: rate}"},
    ),
}


@pytest.fixture(autouse=True)
def _a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text_of(case, values):
    return Template(DEMES + CASES[case][0]).substitute(HELD | values, rest=0.6 - values.get("fA", 0))


def files_of(case):
    _, starts, paths = CASES[case]
    return written(text_of(case, starts), options({name: (PATHS | paths)[name] for name in starts}))


def model_of(case):
    files_of(case)
    return find_model(DemesModel("graph.yaml", "options.yaml"), (), {"A": 2, "C": 2}, given=Given())


@pytest.mark.parametrize("case", CASES)
def test_the_constraints_hold_exactly_where_demes_accepts_the_graph(case):
    model, rng, verdicts = model_of(case), np.random.default_rng(1), set()
    for _ in range(25):
        values = {name: rng.uniform(0, 1000 if start > 1 else 1) for name, start in CASES[case][1].items()}
        try:
            graph = demes.loads(text_of(case, values))
        except ValueError:
            graph = None
        is_allowed = all(constraint.slack(values) > 0 for constraint in model.constraints)
        assert is_allowed == (graph is not None), values
        if graph:
            model.graph(values).assert_close(graph)
        verdicts.add(is_allowed)
    assert verdicts == {True, False}


def test_an_ancestor_whose_share_is_fitted_as_0_is_left_out_of_the_graph():
    deme = model_of("the shares of ancestors").graph({"fA": 0.0})["D"]
    assert (deme.ancestors, deme.proportions) == (["B", "C"], pytest.approx([0.4, 0.6]))


@pytest.mark.parametrize(
    ("case", "flags", "message"),
    [
        ("a migration's own start", ["--fix", "TC=400"], "TC is above 500"),
        ("a migration's own start", ["--bound", "TB=10:400"], "TB is above 500"),
        ("the time of a pulse", ["--fix", "EB=700", "--fix", "TC=600"], "TC is above"),
        ("the shares of a pulse", ["--fix", "fA=0.7", "--bound", "fB=0.5:1"], "may sum to at most 1"),
        ("the rates into a deme", ["--fix", "mA=1.5"], "a rate from 0 to 1"),
    ],
)
def test_values_and_bounds_that_allow_no_graph_are_refused(case, flags, message):
    two_populations("migration", labels=("A", "C")).write(Path("a.fs"))
    assert message in refusal("fit", "a.fs", *files_of(case), *flags)


def test_no_spectrum_is_simulated_from_an_invalid_graph():
    files_of("a migration's own start")
    with pytest.raises(ValueError, match="TC is above 500"):
        simulate(DemesModel("graph.yaml", "options.yaml"), {"A": 2, "C": 2}, {"TC": 400})


IMPLICIT = Template("""time_units: generations
defaults: {epoch: {start_size: $N}, migration: {rate: $m}}
demes:
- {name: root, epochs: [{end_time: $T}]}
- {name: A, ancestors: [root], defaults: {epoch: {start_size: 1000}}}
- {name: B, ancestors: [root], epochs: [{end_size: $NB, end_time: 50}, {end_size: 1000}]}
- {name: C, ancestors: [A], start_time: $TC, epochs: [{start_size: 1000, end_size: $NC}]}
migrations: [{demes: [A, B, C]}]
""")
IMPLICIT_PATHS = {
    "N": "defaults: {epoch: start_size}",
    "m": "defaults: {migration: rate}",
    "T": "demes: {root: {epochs: {0: end_time}}}",
    "NB": "demes: {B: {epochs: {0: end_size}}}",
    "TC": "demes: {C: start_time}",
    "NC": "demes: {C: {epochs: {0: end_size}}}",
}


def test_what_a_graph_leaves_implicit_follows_its_parameter_and_an_equal_constant_does_not():
    # Every size starts at 1,000, so no value tells which are parameters.
    starts = {"N": 1000, "m": 0, "T": 900, "NB": 1000, "TC": 400, "NC": 1000}
    written(IMPLICIT.substitute(starts), options(IMPLICIT_PATHS))
    model = find_model(DemesModel("graph.yaml", "options.yaml"), (), {"A": 2, "C": 2})
    moved = {"N": 700, "m": 0.002, "T": 1300, "NB": 2100, "TC": 30, "NC": 90}
    model.graph(moved).assert_close(demes.loads(IMPLICIT.substitute(moved)))


@pytest.mark.parametrize(
    ("rest", "path", "fault"),
    [
        ("migrations: [{demes: [B, C], rate: 0.1, start_time: 800}]", PATHS["TC"], "from B to C outlasts"),
        ("pulses: [{sources: [B], dest: C, time: 800, proportions: [0.1]}]", PATHS["TC"], "x may not fall below 800"),
        (
            "- {name: D, ancestors: [A], start_time: 9, "
            "epochs: [{start_size: 5, end_size: 5, size_function: constant}]}",
            "demes: {D: {epochs: {0: start_size}}}",
            "a constant epoch of D goes from x to 5",
        ),
    ],
)
def test_a_parameter_that_must_equal_a_number_which_it_does_not_set_is_refused(rest, path, fault):
    written(Template(DEMES + rest).substitute(HELD), options({"x": path}))
    with pytest.raises(ValueError, match=f"once the parameters move: .*{fault}.* every place that must equal it"):
        DemesModel("graph.yaml", "options.yaml")
