"""Sizes that change linearly."""

import jax
import numpy as np
import pytest
from linear_reference import differences, line, times_to_coalesce

from jaxsfs import Demography, Epoch, History, expected_sfs, theory
from jaxsfs._demography_record import from_record, to_record

CHANGES = [(0.3, 0.1, 10.0), (0.3, 10.0, 0.1), (2.0, 0.01, 100.0), (0.5, 2.0, 2.0)]
PAIR = Demography("root").split("root", "A", "B")


def diversity(duration, start, end):
    counts = np.arange(21)
    spectrum = expected_sfs(History([Epoch(duration, start, end, linear=True)]), 20)
    return spectrum @ (2 * counts * (20 - counts) / 380)


def coalescent_diversity(duration, start, end):
    return times_to_coalesce(duration, line(duration, start, end), lambda _: 1.0)[0]


@pytest.mark.parametrize("change", CHANGES)
def test_diversity_is_the_mean_time_to_coalesce(change):
    assert diversity(*change) == pytest.approx(coalescent_diversity(*change), rel=1e-8)


def test_the_derivative_is_right_where_the_two_sizes_are_equal():
    step = 1e-3
    slope = (coalescent_diversity(0.5, 2.0, 2.0 + step) - coalescent_diversity(0.5, 2.0, 2.0 - step)) / (2 * step)
    assert jax.grad(diversity, argnums=2)(0.5, 2.0, 2.0) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("change", CHANGES)
def test_isolated_populations_may_change_in_different_ways(change):
    duration, start, end = change
    pair = PAIR.epoch(duration, {"A": (start, end), "B": (0.5, 4.0)}, linear=["A"])
    truth = times_to_coalesce(duration, line(*change), lambda time: 0.5 * 8 ** (time / duration))
    assert differences(expected_sfs(pair, {"A": 2, "B": 3})) == pytest.approx(truth, rel=1e-8)


def test_a_stored_demography_keeps_its_linear_sizes():
    pair = PAIR.epoch(0.1, {"A": (1.0, 2.0), "B": (0.5, 4.0)}, linear=["B"])
    graph = from_record(to_record(pair)).to_demes(1000)
    assert [graph[name].epochs[0].size_function for name in "AB"] == ["exponential", "linear"]


@pytest.mark.parametrize("linear", [["B"], ["C"], "A", True])
def test_only_a_size_that_changes_can_be_linear(linear):
    with pytest.raises(ValueError, match="linear must list populations whose size is given as"):
        PAIR.epoch(0.1, {"A": (1.0, 2.0), "B": 0.5}, linear=linear)


@pytest.mark.parametrize("change", CHANGES[:2])
def test_the_whole_spectrum_is_that_of_the_simulated_coalescent(change):
    history = History([Epoch(*change, linear=True)])
    means, errors, *_ = theory.simulate_coalescent(history, 20, replicates=20_000)
    assert (np.abs(expected_sfs(history, 20) - means) <= 4 * errors).all()
