"""The engines' stepper, for the power moments."""

from ..engines._stepper import Schedule, advance
from ..engines._time_steps import stage_times

__all__ = ["Schedule", "advance", "stage_times"]
