"""How hard a problem is searched and profiled, for what its means cost."""

from typing import NamedTuple

from ..likelihood._problem import Problem
from ._scoring import CONVERGED_GAIN, MOST_STEPS, PATIENCE, TARGET_GAIN


class Effort(NamedTuple):
    """Tolerances are in log-likelihood still to gain.

    Attributes:
        starts: for each parameter, without hints and with them.
        most_rounds: of starts, while only one start has reached the best optimum.
        first_steps: that every start takes, unless it meets `first_tolerance`. Then at most so many `finalists` go on.
        stride_tolerance: for each stride of a profile, which takes at most `stride_steps`.
        tries_limits: whether loose parameters are also fitted at their bounds.
    """

    starts: tuple[int, int]
    most_rounds: int
    first_steps: int
    first_tolerance: float
    finalists: int | None
    tolerance: float
    most_steps: int
    stride_tolerance: float
    stride_steps: int
    tries_limits: bool


_THOROUGH = Effort(
    starts=(10, 10),
    most_rounds=16,
    first_steps=PATIENCE,
    first_tolerance=CONVERGED_GAIN,
    finalists=None,
    tolerance=TARGET_GAIN,
    most_steps=MOST_STEPS,
    stride_tolerance=1e-5,
    stride_steps=200,
    tries_limits=True,
)
# A joint spectrum costs a hundred times as much, and far more at the bounds, but tells its parameters apart better.
_SPARING = Effort(
    starts=(3, 1),
    most_rounds=8,
    first_steps=20,
    first_tolerance=1e-6,
    finalists=4,
    tolerance=1e-6,
    most_steps=300,
    stride_tolerance=1e-3,
    stride_steps=25,
    tries_limits=False,
)


def effort_for(problem: Problem) -> Effort:
    return _SPARING if problem.is_joint else _THOROUGH
