"""An optax optimizer takes the place of Fisher scoring, and is held to the same test of convergence."""

import numpy as np
import optax
import pytest
from reference import sample_of

from jaxsfs import History, Spectrum
from jaxsfs.inference import InferenceWarning, fit
from jaxsfs.inference.likelihood._request import make_request
from jaxsfs.inference.runtime._work import run
from jaxsfs.inference.search._optimise import improve, optimise

# Counts without noise, from another program.
TRUTH = {"nu": 3.0, "tau": 0.2, "theta": 1e5}
EXPANSION = Spectrum(TRUTH["theta"] * np.pad(sample_of("expansion S=0", 20), 1))

# At a constant size the mean of entry i is θ·((1 − p)/i + p/(n − i)), for a misid p. With n = 3 the two counts are
# matched exactly by θ = 600 and p = 0.1. Whatever p is, the best θ gives the total: 900 / 1.5.
MISIDENTIFIED = Spectrum([0, 570, 330, 0])


def estimates(result):
    return {name: row.estimate for name, row in result.parameters.items()}


@pytest.mark.parametrize("optimizer", [optax.adam(0.05), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_it_finds_the_true_history(optimizer):
    result = fit(EXPANSION, "two-epoch", misid=False, optimizer=optimizer)
    assert result.converged
    assert estimates(result) == pytest.approx(TRUTH, rel=1e-3)


@pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")
def test_a_chain_with_a_schedule_finds_a_closed_form_optimum():
    optimizer = optax.chain(optax.clip(1.0), optax.sgd(optax.warmup_cosine_decay_schedule(0.0, 0.1, 20, 2000)))
    result = fit(MISIDENTIFIED, "constant", misid=True, optimizer=optimizer)
    assert result.converged
    assert estimates(result) == pytest.approx({"misid": 0.1, "theta": 600}, rel=1e-3)


@pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")
def test_a_bound_and_a_fixed_value_hold():
    # With θ held at 600 the likelihood rises with p all the way to 0.1.
    result = fit(MISIDENTIFIED, "constant", bounds={"misid": (0, 0.04)}, fixed={"theta": 600}, optimizer=optax.lbfgs())
    assert result.converged
    assert estimates(result) == {"misid": 0.04, "theta": 600}


@pytest.mark.parametrize("optimizer", [optax.sgd(1e-12), optax.scale(np.nan)], ids=["too slow", "not a number"])
def test_one_that_falls_short_is_blamed_and_its_work_is_not_finished_for_it(optimizer):
    with pytest.warns(InferenceWarning) as caught:
        result = fit(MISIDENTIFIED, "constant", misid=True, starts=2, optimizer=optimizer)
    assert not result.converged
    assert any("likely cause is the optimizer" in str(warning.message) for warning in caught)
    assert abs(result.parameters["misid"].estimate - 0.1) > 0.01


def test_a_higher_peak_that_it_missed_is_not_passed_off_as_its_own():
    def two_peaks(x):
        """The truth is at x = −1. A lower peak lies where the derivative, (x + 1)·(4x² − 4x + 0.2), is 0 again."""
        return History.step(3 + (x**2 - 1) ** 2 + 0.1 * (x + 1) ** 2, 0.2)

    problem = make_request(EXPANSION, two_peaks, bounds={"x": (-2, 2)}, misid=False).problem
    missed = run(optimise(problem, starts=1, seed=0, optimizer=optax.adam(0.01)))
    assert missed.values["x"] == pytest.approx((1 + np.sqrt(0.8)) / 2, rel=1e-3)
    assert not missed.faults

    outcome = run(improve(missed, problem.space.point_of({"x": -1.0, "theta": 1e5}), seed=1))
    assert outcome.values == missed.values
    assert "optimizer" in outcome.faults[0]


@pytest.mark.parametrize("optimizer", ["adam", optax.adam, 0.05])
def test_anything_else_is_refused(optimizer):
    with pytest.raises(ValueError, match="optimizer must be an optax transformation"):
        fit(EXPANSION, "two-epoch", optimizer=optimizer)
