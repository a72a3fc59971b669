"""Sites that mutate more than once. The expected counts are from Panjer's recursion for a compound Poisson count."""

import numpy as np
import pytest
from commands import run
from reads import constant

from jaxsfs import Spectrum
from jaxsfs.inference import Units, fit, log_likelihood, simulate

N, LENGTH, THETA = 1200, 1e6, 8e4


def recurrent(mutations):
    """The chance of each count at a site, from the expected number of mutations that have each."""
    chances = [np.exp(-mutations.sum())]
    for k in range(1, len(mutations)):
        chances.append(np.arange(1, k + 1) * mutations[1 : k + 1] @ chances[::-1] / k)
    return np.array(chances)


COUNTS = LENGTH * recurrent(constant(THETA / LENGTH, N))


def theta_of(data, **options):
    return fit(data, "constant", misid=False, **options).parameters["theta"].estimate


@pytest.mark.filterwarnings("ignore:.*fits the neutral spectrum poorly")
def test_the_length_is_all_that_a_fit_needs():
    data = Spectrum(COUNTS, length=LENGTH)
    result = fit(data, "constant")
    assert result.parameters["theta"].estimate == pytest.approx(THETA, rel=0.005)
    np.testing.assert_allclose(result.expected[1:-1], COUNTS[1:-1], rtol=0.01)
    assert "several mutations" in result.options["mends"][0]
    assert theta_of(data.fold()) == pytest.approx(THETA, rel=0.005)
    assert theta_of(Spectrum(COUNTS), units=Units(1e-7, LENGTH)) == pytest.approx(THETA, rel=0.005)
    assert theta_of(data.with_infinite_sites()) < 0.8 * THETA
    assert log_likelihood(constant(THETA, N), data) == pytest.approx(result.log_likelihood, abs=5)


def test_rare_mutations_are_not_touched():
    assert theta_of(Spectrum(constant(100.0, N), length=1e6)) == pytest.approx(100, rel=1e-9)


def test_a_very_large_sample_needs_a_length_or_a_word_that_it_needs_none(tmp_path):
    Spectrum(constant(500.0, 10_001)).write(tmp_path / "large.fs")
    refused = run("fit", tmp_path / "large.fs", "--model", "constant")
    assert refused.exit_code == 2
    assert "--length" in refused.stderr
    for flags in (["--infinite-sites"], ["--length", 1e7]):
        assert run("fit", tmp_path / "large.fs", "--model", "constant", *flags).exit_code == 0
    assert theta_of(simulate("constant", 10_001, {"theta": 500}, expected=True)) == pytest.approx(500)
