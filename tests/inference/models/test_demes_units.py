"""A demes fit has real units only from a mutation rate, or from a size or a date that the user fixes.

The data are of a step to 3 times N0, 0.2 × 2·N0 generations ago, with θ = 10,000.
"""

import csv
from pathlib import Path

import demes
import pytest
from fits import EXPANSION, column, estimates, record_of, refusal
from graphs import options, written

from jaxsfs.inference import DemesModel, Units, fit

PLACES = {"N": "0: start_size", "T": "0: end_time", "now": "1: start_size"}
RATIOS = {"N": 1.0, "T": 0.2, "now": 3.0, "theta": 1e4}
REAL = {"N": 1000, "T": 400, "now": 3000, "theta": 1e4}
IN_YEARS = "time_units: years, generation_time: 25"


@pytest.fixture(autouse=True)
def _a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    EXPANSION.write("one.fs")


def model(scale=1.0, fitted=tuple(PLACES), head="", tail="", units="time_units: generations"):
    """Writes the two files, and gives the command's words."""
    epochs = f"{{start_size: {1500 * scale}, end_time: {90 * scale}}}, {{start_size: {900 * scale}}}"
    paths = {name: f"demes: {{A: {{epochs: {{{PLACES[name]}}}}}}}" for name in fitted}
    graph = f"{{{units}, demes: [{{name: A, epochs: [{epochs}]}}]}}"
    return ["fit", "one.fs", *written(graph, options(paths, head, tail))]


def test_with_no_mutation_rate_the_scale_of_the_graph_changes_nothing():
    # At the larger scale, the bound would hold the size back if it were taken as a ratio to the graph's N0.
    small, large = (record_of(*model(scale, tail="  upper_bound: 9000\n")) for scale in (1, 7))
    assert column(small["parameters"]) == pytest.approx(RATIOS, rel=1e-3)
    for name in ("T", "now", "theta"):
        for key in ("estimate", "interval"):
            assert large["parameters"][name][key] == pytest.approx(small["parameters"][name][key], rel=1e-6)


def test_with_no_mutation_rate_nothing_is_stored_in_real_units():
    record = record_of(*model(), "-o", "out")
    assert (record["real_units"], record["units"]) == ({}, None)
    assert not Path("out/history.yaml").exists()
    heading = next(csv.reader(Path("out/sizes.csv").read_text().splitlines()))
    assert not {"generations", "years", "individuals"} & set(heading)
    assert "individuals" not in Path("out/report.html").read_text()


def test_a_number_that_the_options_leave_out_is_no_calibration():
    record = record_of(*model(fitted=("N", "now")))
    truth = {"N": 1.0, "A_epoch0_end_time": 0.2, "now": 3.0, "theta": 1e4}
    assert column(record["parameters"]) == pytest.approx(truth, rel=1e-3)


def test_a_fixed_date_gives_real_units_only_if_n0_is_free_to_follow_it():
    record = record_of(*model(), "--fix", "T=400", "-o", "out")
    assert column(record["parameters"]) == pytest.approx(REAL, rel=1e-3)
    assert demes.load("out/history.yaml")["A"].epochs[0].start_size == pytest.approx(1000, rel=1e-3)

    # With N0 left at the graph's 1,500, the date only sets a ratio.
    record = record_of(*model(fitted=("T", "now")), "--fix", "T=600")
    assert column(record["parameters"]) == pytest.approx({"T": 0.2, "now": 3.0, "theta": 1e4}, rel=1e-3)
    assert record["real_units"] == {}


def test_a_bound_is_given_in_the_units_of_the_graph():
    record = record_of(*model(), "--bound", "now=100:3000")
    assert record["parameters"]["now"]["estimate"] == pytest.approx(3000 / 1500)


def test_a_generation_time_turns_generations_into_years():
    record = record_of(*model(head="uL: 2.5"), "--generation-time", 25, "-o", "out")
    assert column(record["parameters"]) == pytest.approx(REAL, rel=1e-3)
    assert record["real_units"]["T_years"]["estimate"] == pytest.approx(10_000, rel=1e-3)
    graph = demes.load("out/history.yaml")
    assert (graph.time_units, graph.generation_time) == ("years", 25)
    assert graph["A"].epochs[0].end_time == pytest.approx(10_000, rel=1e-3)

    result = fit(EXPANSION, DemesModel("graph.yaml", "options.yaml"), units=Units(generation_time=25))
    assert estimates(result) == pytest.approx(column(record["parameters"]))
    assert result.real_units["T_years"].estimate == pytest.approx(10_000, rel=1e-3)


@pytest.mark.parametrize(
    ("files", "flags", "message"),
    [
        ({"head": "uL: 2.5", "units": IN_YEARS}, ["--generation-time", 29], "generation_time of 25, but"),
        (
            {"head": "uL: 2.5", "units": "time_units: ka, generation_time: 0.025"},
            ["--generation-time", 29],
            "0.025, but",
        ),
        ({}, ["--generation-time", 29], "A generation time needs real units"),
        ({}, ["--bound", "N=500:5000"], "A bound on N needs real units"),
        ({}, ["--fix", "T=0.2"], "looks relative to N0"),
    ],
)
def test_units_that_conflict_or_are_missing_are_refused(files, flags, message):
    assert message in refusal(*model(**files), *flags)
