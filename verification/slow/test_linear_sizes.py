"""Linear changes of size with selection and migration, against calculations that share no code with the engines."""

import jax
import numpy as np
import pytest
from linear_reference import differences, line, times_to_coalesce

from jaxsfs import Demography, Epoch, History, dfe, expected_sfs
from jaxsfs.inference import simulate

HUNDREDFOLD = [(0.3, 0.1, 10.0), (0.3, 10.0, 0.1)]


def with_migration(duration, start, end):
    pair = Demography("root").split("root", "A", "B")
    sizes, rates = {"A": (start, end), "B": (0.5, 4.0)}, {("A", "B"): 3.0, ("B", "A"): 1.0}
    return differences(expected_sfs(pair.epoch(duration, sizes, rates, linear=["A"]), {"A": 4, "B": 5}))


def by_the_coalescent(duration, start, end):
    sizes = line(duration, start, end), lambda time: 0.5 * 8 ** (time / duration)
    return times_to_coalesce(duration, *sizes, into_a=1.0, into_b=3.0)


@pytest.mark.parametrize("change", [*HUNDREDFOLD, (2.0, 0.01, 100.0), (1.0, 100.0, 1e-3)])
def test_two_populations_with_migration(change):
    assert with_migration(*change) == pytest.approx(by_the_coalescent(*change), rel=1e-5)


def test_the_gradient_with_migration():
    point, steps = np.array(HUNDREDFOLD[1]), 1e-4 * np.diag(HUNDREDFOLD[1])
    slopes = [(by_the_coalescent(*point + h)[0] - by_the_coalescent(*point - h)[0]) / (2 * h.sum()) for h in steps]
    gradient = jax.grad(lambda numbers: with_migration(*numbers)[0])(point)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-3)


def in_exponential_pieces(spectrum_of, duration, start, end):
    """The limit of ever more pieces, whose error falls as the square of their number."""

    def of_pieces(count):
        sizes = np.geomspace(start, end, count + 1)
        durations = duration * np.diff(sizes) / (end - start)
        return np.asarray(spectrum_of(History(map(Epoch, durations, sizes[:-1], sizes[1:]))))

    return (4 * of_pieces(40) - of_pieces(20)) / 3


@pytest.mark.parametrize("change", HUNDREDFOLD)
@pytest.mark.parametrize("S", [-8.0, dfe.Gamma(0.2, 500.0), lambda time: -5 - 30 * time], ids=["one", "gamma", "S(t)"])
def test_selection(change, S):
    def spectrum_of(history):
        return expected_sfs(history, 20, S=S)

    truth = in_exponential_pieces(spectrum_of, *change)
    np.testing.assert_allclose(spectrum_of(History([Epoch(*change, linear=True)])), truth, rtol=5e-4)


@pytest.mark.parametrize("ago", [0.1, 0.5])
def test_a_change_of_selection_within_or_before_a_linear_epoch(ago):
    def spectrum_of(history):
        values = {"S_before": -1.0, "S_after": -6.0, "tau_change": ago, "theta": 1.0}
        return simulate(lambda: history, 20, values, dfe="changing", expected=True).counts

    truth = in_exponential_pieces(spectrum_of, *HUNDREDFOLD[0])
    np.testing.assert_allclose(spectrum_of(History([Epoch(*HUNDREDFOLD[0], linear=True)])), truth, rtol=5e-4)
