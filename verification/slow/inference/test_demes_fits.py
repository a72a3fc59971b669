"""Fits of demes graphs of several populations, each of which compiles programs of its own."""

import demes
import numpy as np
import pytest
from fits import MIGRATION, column, record_of, two_populations
from graphs import GRAPH, options, written
from reference import DATA

from jaxsfs import Demography, Spectrum, expected_sfs

FAULTS = DATA / "faults"


@pytest.fixture(autouse=True)
def _a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sample_model(name):
    return ["--model", FAULTS / f"{name}.yaml", "--parameters", FAULTS / f"{name}-options.yaml"]


def test_a_fit_reads_its_own_history_though_the_names_have_hyphens():
    units = ["--mutation-rate", 1e-8, "--length", 1e7]
    first = record_of("fit", FAULTS / "hyphens.fs", "--model", "isolation", *units, "-o", "fit")
    truth = {"nu1": 0.688, "nu2": 1.745, "tau": 0.194, "theta": 2000}
    assert column(first["parameters"]) == pytest.approx(truth, rel=2e-3)
    second = record_of("fit", FAULTS / "hyphens.fs", "--model", "fit/history.yaml", "-o", "again")
    assert second["parameters"]["theta"]["estimate"] == pytest.approx(2000, abs=1)
    assert second["populations"] == ["Bay-N", "Bay-S"]


# The pull on a constraint grows with the number of sites.
@pytest.mark.parametrize("times", [1, 1000])
def test_a_split_stays_before_the_migration_that_follows_it(times):
    data = Spectrum.read(FAULTS / "late-split.fs")
    Spectrum(times * data.counts, labels=data.labels).write("data.fs")
    path = "demes: {anc: {epochs: {0: end_time}}}"
    model = written((FAULTS / "late-split.yaml").read_text(), options({"T": path}, head=f"uL: {0.125 * times}"))
    record = record_of("fit", "data.fs", *model, "-o", "out")
    low, _ = record["parameters"]["T"]["interval"]
    assert 4000 <= low <= record["parameters"]["T"]["estimate"] < 4010
    assert any("pressed against the order set by the graph, T above 4000" in note for note in record["warnings"])
    assert 4000 <= demes.load("out/history.yaml")["anc"].end_time < 4010


def test_the_shares_of_a_pulse_sum_to_at_most_1_throughout_the_intervals():
    record = record_of("fit", FAULTS / "two-shares.fs", *sample_model("two-shares"), "-o", "out")
    (low_a, high_a), (low_b, high_b) = (record["parameters"][name]["interval"] for name in ("fA", "fB"))
    # Where one share is at its upper end, the other is at or above its lower end.
    assert max(high_a + low_b, high_b + low_a) <= 1
    assert sum(demes.load("out/history.yaml").pulses[0].proportions) <= 1


def test_two_populations_with_no_mutation_rate_give_the_same_ratios_at_any_scale():
    two_populations("migration").write("a.fs")
    larger = GRAPH
    for old, new in {"1500": "15000", "3000": "30000", "1200": "12000", "900": "9000", "e-4": "e-5"}.items():
        larger = larger.replace(old, new)
    small, large = (record_of("fit", "a.fs", *written(graph, options(head=""))) for graph in (GRAPH, larger))
    names = {"T": "tau", "NA": "nu1", "NB": "nu2", "mAB": "m12", "mBA": "m21"}
    for name, named in names.items():
        assert small["parameters"][name]["estimate"] == pytest.approx(MIGRATION[named], rel=2e-3)
        np.testing.assert_allclose(large["parameters"][name]["interval"], small["parameters"][name]["interval"], 1e-4)
    assert small["real_units"] == {}


def test_events_change_places_even_where_they_have_too_many_orders_to_compile():
    graph = """time_units: generations
demes:
- {name: root, epochs: [{start_size: 1000, end_time: 2000}]}
- {name: A, ancestors: [root], epochs: [{start_size: 3000, end_time: %s}, {start_size: 300}]}
- name: B
  ancestors: [root]
  epochs: [%s, {start_size: 3000}]
"""
    # A's one change of size can come before or after any of B's six.
    steps = ", ".join(f"{{start_size: {400 + time}, end_time: {time}}}" for time in (1500, 1200, 900, 600, 300, 50))
    demography, _ = Demography.from_demes(demes.loads(graph % (200, steps)))
    Spectrum(expected_sfs(demography, {"A": 4, "B": 6}, 1e4), labels=("A", "B")).write("a.fs")
    model = written(graph % (700, steps), options({"T": "demes: {A: {epochs: {0: end_time}}}"}))
    record = record_of("fit", "a.fs", *model, "-o", "out")
    assert record["parameters"]["T"]["estimate"] == pytest.approx(200, rel=1e-3)
    assert record["warnings"] == []
    assert demes.load("out/history.yaml")["A"].epochs[0].end_time == pytest.approx(200, rel=1e-3)
