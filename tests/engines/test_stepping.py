import diffrax
import numpy as np
import pytest
from scipy.integrate import quad

from jaxsfs import History
from jaxsfs._history import Timeline
from jaxsfs.engines import _stages as stages
from jaxsfs.engines._march import march
from jaxsfs.engines._moments import Moments
from jaxsfs.engines._operator import stages_of, system_of, weights_of
from jaxsfs.engines._schedule import Schedule
from jaxsfs.theory import _stepping as general

# The first moment after a decline at rate 1, for a time of 1.
EXACT = (np.exp(1 - np.e) + quad(lambda t: np.exp(np.exp(t) - np.e), 0, 1)[0]) / 2


def by_march(steps):
    epochs = stages_of(timeline := Timeline.of(History.growth(-1.0, 1.0)), steps)
    weights = weights_of(Schedule.of(timeline, (1.0, 1.0), epochs), 0.0)
    return np.hstack(march(system_of(Moments(4, steps), stages.Program.of(epochs), weights, 0.5)))[0]


def by_diffrax(steps):
    sizes = np.exp(-general.stage_times(np.ones(1), steps)[0])
    schedule = general.Schedule(np.full(steps, 1 / steps), sizes, 0 * sizes)
    return general.advance(Moments(4, steps).operator(0.5), schedule, np.tile([0.5, 0.0], (4, 1)), 1.0)[0]


@pytest.mark.parametrize("solve", [by_march, by_diffrax])
def test_time_steps_converge_at_fifth_order_and_overstate_their_error(solve):
    (coarse, estimate), (fine, _) = solve(8), solve(16)
    assert 4.7 < np.log2((coarse - EXACT) / (fine - EXACT)) < 5.3
    assert 1 < abs(estimate / (coarse - EXACT)) < 1000


def test_the_tableau_is_the_one_that_diffrax_has():
    tableau = diffrax.KenCarp5.tableau.tableaus[1]
    for ours, theirs in zip(stages.WEIGHTS, (*tableau.a_lower, 10 * tableau.b_error), strict=True):
        np.testing.assert_allclose(ours[: len(theirs)], theirs, rtol=1e-15)
    np.testing.assert_allclose(stages.TIMES[1:], tableau.c, rtol=1e-15)
