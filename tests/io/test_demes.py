import math

import demes
import demesdraw
import jax
import msprime
import numpy as np
import pytest
from graphs import ENDLESS, doubling, many_epochs
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from reference import DATA

from jaxsfs import Demography, Epoch, History, expected_sfs

BOTTLENECK = History([Epoch(0.1, 0.5), Epoch(0.025, end_size=8.0)])
YEARS = """
time_units: years
generation_time: 25
demes:
- name: A
  epochs:
  - {start_size: 1000, end_time: 6250}
  - {start_size: 500, end_time: 1250}
  - {end_size: 8000}
"""
SPLIT = """
time_units: generations
demes:
- name: A
  epochs:
  - {start_size: 100, end_time: 200}
  - {end_size: 1600}
- name: B
  ancestors: [A]
  start_time: 100
  epochs:
  - {start_size: 50}
"""


def rows(history):
    return np.array([(epoch.duration, epoch.start_size, epoch.end_size) for epoch in history.epochs])


def test_msprime_finds_the_sizes_at_the_right_generations():
    debugger = msprime.Demography.from_demes(BOTTLENECK.to_demes(1000)).debug()
    sizes = debugger.population_size_trajectory([0, 25, 49.999999, 249, 251, 1e6])[:, 0]
    np.testing.assert_allclose(sizes, [8000, 2000, 500, 500, 1000, 1000], rtol=1e-6)


def test_a_generation_time_gives_years():
    written = demes.dumps(BOTTLENECK.to_demes(np.int64(1000), jax.numpy.array(25.0), name="A"))
    demes.loads(written).assert_close(demes.loads(YEARS))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_in_years_is_read_in_units_of_2_n0_generations(tmp_path, encoding):
    (path := tmp_path / "model.yaml").write_text(YEARS, encoding=encoding, newline="\r\n")
    history, N0 = History.from_demes(path)
    assert N0 == 1000
    np.testing.assert_allclose(rows(history), [(0.1, 0.5, 0.5), (0.025, 0.5, 8)])


def test_an_epoch_of_no_duration_is_left_out_but_hands_on_its_size():
    history = History([Epoch(0.0, end_size=3.0), Epoch(0.5), Epoch(0.0, 9.0)])
    epochs = history.to_demes(100).demes[0].epochs
    assert [(e.end_time, e.start_size, e.end_size) for e in epochs] == [(100, 100, 100), (0, 300, 300)]


def test_a_constant_population_has_no_epochs():
    assert History.from_demes(History().to_demes(77)) == (History(), 77)


@given(st.lists(st.tuples(*[st.floats(1e-3, 1e3)] * 3), min_size=1, max_size=4), st.floats(10, 1e7))
def test_yaml_keeps_a_history(epochs, N0):
    graph = History(Epoch(*epoch) for epoch in epochs).to_demes(N0, 29)
    history, size = History.from_demes(demes.loads(demes.dumps(graph)))
    assert size == N0
    np.testing.assert_allclose(rows(history), epochs, rtol=1e-8)


def test_a_branch_takes_its_ancestors_history_up_to_the_split():
    history, N0 = History.from_demes(demes.loads(SPLIT), deme="B")
    assert N0 == 100
    np.testing.assert_allclose(rows(history), [(0.5, 1, 4), (0.5, 0.5, 0.5)])


def test_gene_flow_that_never_reaches_the_sample_is_no_obstacle():
    flow = "migrations: [{source: B, dest: A, rate: 0.1}]\npulses: [{sources: [B], dest: A, time: 5, proportions: [1]}]"
    assert History.from_demes(demes.loads(SPLIT + flow), deme="B") == History.from_demes(demes.loads(SPLIT), deme="B")


def test_a_deme_that_takes_over_from_another_needs_no_naming():
    history, _ = History.from_demes(demes.loads(SPLIT.replace("end_size: 1600", "end_size: 400, end_time: 100")))
    np.testing.assert_allclose(rows(history), [(0.5, 1, 4), (0.5, 0.5, 0.5)])


def test_a_deme_that_has_ended_is_sampled_at_its_end_only_if_named():
    graph = demes.loads(YEARS.replace("end_size: 8000", "end_size: 8000, end_time: 250"))
    with pytest.raises(ValueError, match=r"A ends at time 250.*deme='A'"):
        History.from_demes(graph)
    assert History.from_demes(graph, deme="A")[0].duration == pytest.approx(6000 / 25 / 2000)


def test_a_linear_epoch_of_one_size_is_constant():
    graph = demes.loads(YEARS.replace("start_size: 500,", "start_size: 500, size_function: linear,"))
    assert History.from_demes(graph)[0].epochs[0] == Epoch(0.1, 0.5, 0.5)


ADMIXED = "- {name: C, ancestors: [A, B], proportions: [0.5, 0.5], start_time: 9, epochs: [{start_size: 9}]}"


@pytest.mark.parametrize(
    ("text", "deme", "reason"),
    [
        (SPLIT, None, r"2 demes last to the present \(A, B\)"),
        (SPLIT, "C", "no deme 'C'. Choose from A, B"),
        (SPLIT + "migrations: [{demes: [A, B], rate: 0.1}]", "B", "B receives migrants from A"),
        (SPLIT + "pulses: [{sources: [A], dest: B, time: 5, proportions: [0.1]}]", "B", "pulse from A at time 5"),
        (SPLIT + ADMIXED, "C", "admixture of A and B"),
        (YEARS.replace("1000,", "1000, selfing_rate: 0.5,"), None, r"epochs\[0\] of A has a selfing_rate of 0.5"),
        (YEARS.replace("500,", "500, cloning_rate: 0.1,"), None, "cloning_rate of 0.1"),
        (YEARS.replace("generation_time: 25", ""), None, "generation_time"),
        ("", None, "not a YAML mapping"),
        ("demes: [", None, "not plain YAML"),
        ("11 unfolded\n1 2 3", None, "not a YAML mapping"),
        (YEARS.replace("end_size: 8000", "end_size: "), None, "end_size has no value"),
    ],
)
def test_what_one_deme_cannot_express_is_refused_with_the_reason(tmp_path, text, deme, reason):
    (path := tmp_path / "model.yaml").write_text(text)
    with pytest.raises(ValueError, match=rf"model\.yaml: .*{reason}"):
        History.from_demes(str(path), deme=deme)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: BOTTLENECK.to_demes(0), "N0 must be a finite number above 0"),
        (lambda: BOTTLENECK.to_demes("1000"), "N0 must be"),
        (lambda: BOTTLENECK.to_demes(1e308), "overflows"),
        (lambda: BOTTLENECK.to_demes(1000, math.nan), "generation_time must be"),
        (lambda: BOTTLENECK.to_demes(1000, name="pop 1"), "name must be"),
        (lambda: History.step(np.ones(2), 0.1).to_demes(1000), "one known number"),
        (lambda: jax.jit(lambda tau: History.step(2.0, tau).to_demes(1000))(0.1), "jax.jit"),
        (lambda: History.from_demes(msprime.Demography()), r"to_demes\(\) first"),
    ],
)
def test_bad_arguments_are_named(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()


GENE_FLOW = """
time_units: years
generation_time: 25
demes:
- name: A
  epochs:
  - {start_size: 1000, end_time: 50000}
  - {start_size: 500, end_size: 8000}
- {name: B, ancestors: [A], start_time: 25000, epochs: [{start_size: 200, end_time: 2500}]}
- {name: C, ancestors: [A, B], proportions: [0.75, 0.25], start_time: 5000, epochs: [{start_size: 300}]}
migrations:
- {source: A, dest: B, rate: 0.001}
pulses:
- {sources: [B], dest: A, time: 12500, proportions: [0.1]}
"""
BY_HAND = (
    Demography("A")
    .epoch(0.5, {"A": (0.5, 2.0)})
    .split("A", "A", "B")
    .epoch(0.25, {"A": (None, 4.0), "B": 0.2}, {("A", "B"): 2.0})
    .pulse("B", "A", 0.1)
    .epoch(0.15, {"A": (None, 2**2.6)}, {("A", "B"): 2.0})
    .admix({"A": 0.75, "B": 0.25}, "C")
    .epoch(0.05, {"A": (None, 2**2.8), "C": 0.3}, {("A", "B"): 2.0})
    .end("B")
    .epoch(0.05, {"A": (None, 8.0)})
)


def test_a_demography_is_written_in_years_and_individuals():
    demes.loads(demes.dumps(BY_HAND.to_demes(1000, 25))).assert_close(demes.loads(GENE_FLOW))


def test_a_graph_is_read_as_the_demography_written_by_hand():
    demography, N0 = Demography.from_demes(demes.loads(GENE_FLOW))
    assert N0 == 1000
    for part in ("epochs", "migrations", "pulses", "foundings"):
        found, truth = getattr(demography._course(), part), getattr(BY_HAND._course(), part)
        assert [tuple(row) for row in found] == [pytest.approx(tuple(row)) for row in truth]


def test_a_pulse_from_two_sources_leaves_each_its_share():
    third = "- {name: C, ancestors: [A], start_time: 50, epochs: [{start_size: 9}]}\n"
    pulse = "pulses: [{sources: [A, B], dest: C, time: 5, proportions: [0.2, 0.5]}]"
    first, second = Demography.from_demes(demes.loads(SPLIT + third + pulse))[0]._course().pulses
    assert (first.source, first.share * (1 - second.share), second.share) == ("A", pytest.approx(0.2), 0.5)


PAIR = Demography("root").split("root", "A", "B")


@pytest.mark.parametrize(
    "demography",
    [
        BY_HAND,
        PAIR,
        PAIR.epoch(0.0, {"A": 2.0}, {("A", "B"): 1.0}),
        PAIR.split("B", "C", "D").epoch(0.1),
        PAIR.epoch(0.1).pulse("A", "B", 0.5),
        PAIR.epoch(0.1).pulse("A", "B", 0.0).admix({"A": 1.0, "B": 0.0}, "C").pulse("C", "A", 1.0).end("A").epoch(0.1),
        PAIR.epoch(0.1).admix({"A": 0.5, "B": 0.5}, "C").end("A").end("B").epoch(0.1),
    ],
)
def test_msprime_runs_and_demesdraw_draws_every_graph_even_with_steps_at_one_instant(demography):
    graph = demes.loads(demes.dumps(demography.to_demes(1000)))
    assert tuple(deme.name for deme in graph.demes) == demography.populations
    samples = {deme.name: 2 for deme in graph.demes if deme.end_time == 0}
    assert msprime.sim_ancestry(samples, demography=msprime.Demography.from_demes(graph)).first().num_roots == 1
    assert len(demesdraw.tubes(graph, ax=Figure().subplots()).get_xticklabels()) == len(samples)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (SPLIT + "- {name: C, epochs: [{start_size: 9}]}", "A and C both have no ancestor"),
        (SPLIT.replace("50}", "50, selfing_rate: 0.5}"), r"epochs\[0\] of B has a selfing_rate"),
        (SPLIT.replace("50}", "50, cloning_rate: 0.5}"), "cloning_rate"),
    ],
)
def test_what_a_demography_cannot_express_is_refused_with_the_reason(text, reason):
    with pytest.raises(ValueError, match=f"Demography.from_demes: .*{reason}"):
        Demography.from_demes(demes.loads(text))


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: BY_HAND.to_demes(0.5), "Check N0"),
        (lambda: Demography("pop 1").to_demes(1000), "name must be .* not 'pop 1'"),
        (lambda: jax.jit(lambda tau: PAIR.epoch(tau).to_demes(1000))(0.1), "jax.jit"),
    ],
)
def test_a_demography_that_cannot_be_written_is_refused(call, reason):
    with pytest.raises(ValueError, match=reason):
        call()


LINEAR_SPLIT = SPLIT.replace("1600", "1600, size_function: linear")


def test_a_linear_epoch_is_cut_where_a_deme_branches_off():
    history, _ = History.from_demes(demes.loads(LINEAR_SPLIT), deme="B")
    assert history.epochs[0] == Epoch(0.5, 1.0, 8.5, linear=True)


def test_a_linear_epoch_is_written_as_it_was_read():
    demography, N0 = Demography.from_demes(demes.loads(LINEAR_SPLIT))
    demography.to_demes(N0).assert_close(demes.loads(LINEAR_SPLIT))
    lone = demes.loads(YEARS.replace("8000", "8000, size_function: linear"))
    History.from_demes(lone)[0].to_demes(1000, 25, name="A").assert_close(lone)


def test_pulses_at_one_time_act_in_the_order_listed_even_into_a_new_deme():
    text = (DATA / "faults/pulse-order.yaml").read_text()

    def private_to_c(graph):
        return expected_sfs(Demography.from_demes(graph)[0], {"A": 2, "B": 2, "C": 2})[0, 0, 1]

    # msprime gives 0.908 ± 0.010.
    assert private_to_c(DATA / "faults/pulse-order.yaml") == pytest.approx(0.914, abs=1e-3)
    backward = demes.loads_asdict(text)
    backward["pulses"].reverse()
    with pytest.warns(UserWarning, match="Multiple pulses"):
        graph = demes.Graph.fromdict(backward)
    assert private_to_c(graph) == pytest.approx(0.6645, abs=1e-3)


def test_a_graph_of_500_epochs_is_read_and_too_many_for_a_joint_spectrum(tmp_path):
    (path := tmp_path / "long.yaml").write_text(many_epochs(500))
    demography, _ = Demography.from_demes(path)
    assert demography.to_demes(1000)["A"].epochs[0].end_time == pytest.approx(4990)
    with pytest.raises(ValueError, match="499 epochs, and with several populations the limit is 200"):
        expected_sfs(demography.split("A", "A", "B"), {"A": 2, "B": 2})


@pytest.mark.parametrize("name", ENDLESS)
def test_a_file_that_is_vast_once_written_out_is_refused_with_the_limit(tmp_path, name):
    (path := tmp_path / "model.yaml").write_text(ENDLESS[name])
    with pytest.raises(ValueError, match=r"limit (is|of) (100,000 values|200)"):
        Demography.from_demes(path)


def test_aliases_that_double_twelve_times_are_read(tmp_path):
    (path := tmp_path / "model.yaml").write_text(doubling(12) + YEARS)
    assert Demography.from_demes(path)[1] == 1000
