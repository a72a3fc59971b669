import numpy as np
from scipy.integrate import quad

from jaxsfs import History
from jaxsfs._history import Timeline
from jaxsfs.engines._moments import Moments
from jaxsfs.engines._schedule import Schedule, Selection
from jaxsfs.engines._stepping import advance


def test_time_steps_converge_at_fifth_order():
    timeline = Timeline.of(History.growth(-1.0, 1.0))
    exact = (np.exp(1 - np.e) + quad(lambda t: np.exp(np.exp(t) - np.e), 0, 1)[0]) / 2

    def error(steps):
        schedule = Schedule.of(timeline, Selection.of(0.0, timeline, set()), steps, 2)
        return abs(advance(Moments(4, steps).operator(0.5), schedule, np.full((4, 2), 0.5), 1.0)[0, 0] - exact)

    assert 4.7 < np.log2(error(8) / error(16)) < 5.3
