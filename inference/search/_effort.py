"""How hard a problem is searched and profiled. That depends on what its means cost."""

from typing import NamedTuple

from ..likelihood._problem import Problem
from ._scoring import CONVERGED_GAIN, MOST_STEPS, PATIENCE, TARGET_GAIN


class Effort(NamedTuple):
    """The limits of a search and of its profiles. Each tolerance is a remaining gain, in log-likelihood.

    Attributes:
        starts_per_parameter: the size of a round of starts, for each parameter that is searched.
        starts_per_parameter_with_hints: the same, if the caller has good starts of its own.
        most_rounds: the limit on rounds, while only one start has reached the best optimum.
        most_rounds_behind_a_hint: the same, while that start is the caller's, which has had a search of its own.
        refines_steps: whether a descent does more arithmetic to take fewer steps.
        screening_steps: how many steps every start takes before the hopeless ones are dropped.
        screening_tolerance: a start that meets this takes fewer.
        most_finalists: how many starts may go on after the screening. None is no limit.
        tolerance: where a full descent stops.
        most_steps: the limit on a full descent.
        stride_tolerance: where the descent at each point of a profile stops.
        stride_steps: the limit on that descent.
        tries_limits: whether parameters that the data hardly determine are also fitted at their bounds.
        most_assessments: how often the intervals may be sought. The last attempt stands, whatever it turns up.
        stops_at_a_higher_peak: whether an attempt ends as soon as it comes upon a better fit than the optimum.
    """

    starts_per_parameter: int
    starts_per_parameter_with_hints: int
    most_rounds: int
    most_rounds_behind_a_hint: int
    refines_steps: bool
    screening_steps: int
    screening_tolerance: float
    most_finalists: int | None
    tolerance: float
    most_steps: int
    stride_tolerance: float
    stride_steps: int
    tries_limits: bool
    most_assessments: int
    stops_at_a_higher_peak: bool


_THOROUGH = Effort(
    starts_per_parameter=10,
    starts_per_parameter_with_hints=10,
    most_rounds=16,
    most_rounds_behind_a_hint=16,
    refines_steps=False,
    screening_steps=PATIENCE,
    screening_tolerance=CONVERGED_GAIN,
    most_finalists=None,
    tolerance=TARGET_GAIN,
    most_steps=MOST_STEPS,
    stride_tolerance=1e-5,
    stride_steps=200,
    tries_limits=True,
    most_assessments=4,
    stops_at_a_higher_peak=False,
)

# A joint spectrum costs a hundred times as much, and far more at the bounds, but tells its parameters apart better.
_SPARING = Effort(
    starts_per_parameter=3,
    starts_per_parameter_with_hints=1,
    most_rounds=8,
    most_rounds_behind_a_hint=2,
    refines_steps=True,
    screening_steps=20,
    screening_tolerance=1e-6,
    most_finalists=4,
    tolerance=1e-6,
    most_steps=300,
    stride_tolerance=1e-3,
    stride_steps=25,
    tries_limits=False,
    most_assessments=8,
    stops_at_a_higher_peak=True,
)


def effort_for(problem: Problem) -> Effort:
    """A thorough effort for one population, and a sparing one for several."""
    return _SPARING if problem.is_joint else _THOROUGH
