"""Joint spectra on the command line."""

import csv

import numpy as np
import pytest
from commands import run
from fits import ISOLATION, JOINT, column, frogs, linked, record_of, refusal, two_populations

from jaxsfs import Spectrum

TRUTH = ISOLATION | {"theta": 1e4}


@pytest.fixture(autouse=True)
def _a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    two_populations("isolation").write("a.fs")


def test_the_frogs_give_the_known_fit_of_isolation(real_data, tmp_path):
    record = record_of("fit", frogs(real_data, tmp_path), "--model", "isolation")
    assert list(column(record["parameters"]).values()) == pytest.approx([0.10421, 0.09942, 0.10914, 646.7], rel=0.005)
    assert record["log_likelihood"] == pytest.approx(-607.714, abs=0.02)


def test_the_data_and_their_bootstraps_are_reordered_projected_and_masked_alike():
    for k, replicate in enumerate(linked(two_populations("isolation"), 12)):
        replicate.write(f"bootstraps/{k}.fs")
    words = [
        "--population",
        "B",
        "--population",
        "A",
        "--project",
        4,
        "--mask",
        "1:0,0:1",
        "--bootstraps",
        "bootstraps",
    ]
    record = record_of("fit", "a.fs", "--model", "isolation", *words)
    assert (record["populations"], record["sample_sizes"], record["bootstraps"]) == (["B", "A"], [4, 4], 12)
    assert column(record["parameters"]) == pytest.approx(TRUTH | {"nu1": 0.3, "nu2": 2.0}, rel=1e-4)


def test_simulate_writes_a_joint_file():
    values = [f"{name}={value}" for name, value in TRUTH.items()]
    assert run("simulate", "--model", "isolation", "--n", "4,6", *values, "--expected", "-o", "b.fs").exit_code == 0
    np.testing.assert_allclose(Spectrum.read("b.fs").counts, 1e4 * JOINT["isolation"], rtol=1e-6)


def test_a_batch_fits_each_and_fails_only_the_row_of_one_population(tmp_path):
    two_populations("isolation", theta=3e4).write("b.fs")
    two_populations("isolation").marginal("A").write("c.fs")
    assert run("batch", "a.fs", "b.fs", "c.fs", "--model", "isolation", "-o", "out").exit_code == 1
    *rows, last = csv.DictReader((tmp_path / "out/results.csv").read_text().splitlines())
    for row, theta in zip(rows, (1e4, 3e4), strict=True):
        assert {name: float(row[name]) for name in TRUTH} == pytest.approx(TRUTH | {"theta": theta}, rel=1e-4)
    assert "of 2 populations" in last["error"]


@pytest.mark.parametrize("command", ["fit", "sample"])
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--model isolation --population A --population C", "no population 'C'"),
        ("--model isolation --population A --population A", "'A' is chosen twice"),
        ("--model isolation --population A", "of 2 populations, but the spectrum has 1"),
        ("--model growth", "growth is of one population"),
        ("--model migration --fix m21=-1", "m21 cannot be fixed at -1"),
        ("--model migration --bound m21=-1:1", "a rate of 0 or more"),
        ("--model isolation --mask 5:0", "no entry (5, 0)"),
        ("--model isolation --selected a.fs --theta-ratio 2 --dfe changing", "cannot change with time"),
        ("--model isolation --selected a.fs --theta-ratio 2 --dfe gamma+redrawn --dominance free", "would take hours"),
        ("--model isolation --selected a.fs --theta-ratio 2 --dfe gamma+redrawn:C", "the demography lacks"),
        ("--model isolation --selected a.fs --theta-ratio 2 --dfe gamma+correlated", "only with lognormal"),
        ("--model growth --population A --selected a.fs --theta-ratio 2 --dfe gamma+redrawn", "needs a joint spectrum"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, words, message):
    assert message in refusal(command, "a.fs", *words.split())


def test_a_job_past_the_limit_of_memory_is_refused_with_a_projection_that_fits():
    values = [f"{name}={value}" for name, value in TRUTH.items()]
    line = refusal("simulate", "--model", "isolation", "--n", "5000,5000", *values, "-o", "b.fs")
    assert "limit on memory" in line
    assert "--project " in line
