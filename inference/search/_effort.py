"""How hard a problem is searched and profiled, for what its means cost."""

from typing import NamedTuple

from ..likelihood._problem import Problem
from ._scoring import CONVERGED_GAIN, MOST_STEPS, PATIENCE, TARGET_GAIN


class Effort(NamedTuple):
    """Tolerances are in log-likelihood still to gain.

    Attributes:
        starts: for each parameter, without hints and with them.
        first_steps: that every start takes, unless it meets `first_tolerance`. Then at most so many `finalists` go on.
        stride_tolerance: for each stride of a profile, which takes at most `stride_steps`.
        tries_limits: whether loose parameters are also fitted at their bounds.
    """

    starts: tuple[int, int]
    first_steps: int
    first_tolerance: float
    finalists: int | None
    tolerance: float
    most_steps: int
    stride_tolerance: float
    stride_steps: int
    tries_limits: bool


_THOROUGH = Effort((10, 10), PATIENCE, CONVERGED_GAIN, None, TARGET_GAIN, MOST_STEPS, 1e-5, 200, True)
# A joint spectrum costs a hundred times as much, and far more at the bounds, but tells its parameters apart better.
_SPARING = Effort((3, 1), 20, 1e-6, 4, 1e-6, 300, 1e-3, 25, False)


def effort_for(problem: Problem) -> Effort:
    return _SPARING if problem.is_joint else _THOROUGH
