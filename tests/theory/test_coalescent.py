import jax.numpy as jnp
import numpy as np
import pytest
from reference import CASES, arguments_of

from jaxsfs import History, expected_sfs
from jaxsfs.theory import simulate_coalescent


def deviations(simulation, truth):
    return np.abs(simulation.spectrum[1:-1] - truth) / simulation.se[1:-1]


@pytest.mark.parametrize("case", [case for case in CASES if case["S"] == 0], ids=lambda case: case["name"])
def test_the_simulation_meets_the_reference_spectra(case):
    simulation = simulate_coalescent(arguments_of(case)["history"], 20)
    assert deviations(simulation, case["samples"][0]["f"]).max() < 4
    assert np.all(simulation.se[1:-1] < 0.02 * simulation.spectrum[1:-1])


@pytest.mark.parametrize("R", [-8.0, 40.0])
def test_a_function_gives_what_its_history_gives(R):
    from_function = simulate_coalescent(lambda t: jnp.exp(R * t), 10, t=0.3, replicates=500)
    from_history = simulate_coalescent(History.growth(R, 0.3), 10, replicates=500)
    np.testing.assert_allclose(from_function, from_history, rtol=1e-7)
    assert deviations(from_history, expected_sfs(History.growth(R, 0.3), 10)[1:-1]).max() < 4


def test_the_standard_error_of_a_pair_is_that_of_an_exponential():
    simulation = simulate_coalescent(History([]), 2, theta=3.0, replicates=10**6)
    assert simulation.se[1] == pytest.approx(3e-3, rel=0.01)


def test_the_seed_decides_the_draws():
    first, again, other = (
        simulate_coalescent(History([]), 5, replicates=10, seed=seed).spectrum[1] for seed in (1, 1, 2)
    )
    assert first == again != other


def test_the_papers_sample_of_40_falls_in_every_entry_and_lies_within_the_error_bars():
    spectrum = np.asarray(expected_sfs(History.growth(40, 0.3), 40))[1:-1]
    assert np.all(np.diff(spectrum) < 0)
    assert deviations(simulate_coalescent(History.growth(40, 0.3), 40), spectrum).max() < 3
