"""The kinds of parameter, and the checks of a user's fixed values, bounds and priors against them.

A kind, such as a size or a rate of migration, says which values make sense, and gives the default bounds, starts and
prior. Sizes are relative to N0, times are in 2·N0 generations, rates are multiplied by 2·N0, and S is 2·N0·s.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ._parameters import FreeParameter

Range = tuple[float, float]


class Kind(NamedTuple):
    """What the parameters of one sort have in common."""

    allows: Callable[[float], bool]
    """Whether a finite value makes sense."""
    meaning: str
    """What `allows` asks for. It completes the words "it must be"."""
    bounds: Range
    typical: Range
    """The range from which starts are drawn."""
    logarithmic: bool
    prior: str
    is_open: bool = True
    """Whether the default bounds only stand in for 0 or infinity."""
    unit: str | None = None
    """How N0 turns a value into real units: as a "size", a "time", a "rate", a "strength" or a "log strength"."""

    def parameter(self, name: str) -> FreeParameter:
        """A free parameter of this kind, with the default bounds."""
        lower, upper = self.bounds
        return FreeParameter(name, lower, upper, self.typical, self.logarithmic)

    def stands_for_a_limit(self, bound: float) -> bool:
        """Whether the bound is a default that stands for 0 or infinity, and not a value that could be the truth."""
        if not self.is_open or bound not in self.bounds:
            return False
        return self.logarithmic or bound != 0


def _positive(*, bounds: Range, typical: Range, prior: str, unit: str | None = None) -> Kind:
    return Kind(lambda value: value > 0, "above 0", bounds, typical, logarithmic=True, prior=prior, unit=unit)


def _signed(*, bounds: Range, typical: Range, prior: str, unit: str | None = None) -> Kind:
    return Kind(lambda value: True, "a finite number", bounds, typical, logarithmic=False, prior=prior, unit=unit)


def _share(*, typical: Range, prior: str, most: float = 1.0) -> Kind:
    return Kind(
        allows=lambda value: 0 <= value <= 1,
        meaning="a share from 0 to 1",
        bounds=(0.0, most),
        typical=typical,
        logarithmic=False,
        prior=prior,
        is_open=False,
    )


SHARE = _share(typical=(0.05, 0.6), prior="uniform(0, 1)")

# The history of one population

SIZE = Kind(
    allows=lambda value: value > 0,
    meaning="a size above 0",
    bounds=(1e-4, 1e6),
    typical=(0.05, 30.0),
    logarithmic=True,
    prior="lognormal(0, 2)",
    unit="size",
)
TIME = Kind(
    allows=lambda value: value >= 0,
    meaning="a duration of 0 or more",
    # An old expansion to a large size can take hundreds. Three durations together stay within the engines' range.
    bounds=(1e-6, 3e3),
    typical=(0.005, 1.5),
    logarithmic=True,
    prior="lognormal(-2, 2)",
    unit="time",
)
RATE = _signed(bounds=(-1e5, 1e5), typical=(-10.0, 100.0), prior="cauchy(0, 20)", unit="rate")
"""A rate of exponential growth."""
ROUGHNESS = _positive(bounds=(1e-3, 10.0), typical=(0.3, 2.0), prior="lognormal(0, 1)")
"""The standard deviation of a step in the flexible model's random walk."""

# The history of several populations. A solve takes time in proportion to duration over size, and to duration times
# migration, so these range less far.

SPLIT_SIZE = SIZE._replace(bounds=(1e-4, 1e4), typical=(0.1, 8.0))
SPLIT_TIME = TIME._replace(bounds=(1e-6, 20.0), typical=(0.02, 1.0))
MIGRATION = Kind(
    allows=lambda value: value >= 0,
    meaning="a rate of 0 or more",
    bounds=(0.0, 50.0),
    typical=(0.05, 4.0),
    logarithmic=False,
    prior="exponential(0.2)",
    unit="rate",
)
PULSE = _share(typical=(0.01, 0.3), prior="beta(1, 4)")
FACTOR = _share(typical=(0.02, 0.6), prior="uniform(0, 1)")
"""Migration at barriers, over that in the rest of the genome."""
LINKED_SIZE = Kind(
    allows=lambda value: 0 < value <= 1,
    meaning="above 0 and at most 1",
    bounds=(0.01, 1.0),
    typical=(0.1, 0.7),
    logarithmic=True,
    prior="uniform(0, 1)",
    is_open=False,
)
"""Sizes under selection at linked sites, over those in the rest of the genome."""

X_SIZE_RATIO = _positive(bounds=(0.01, 100.0), typical=(0.55, 1.1), prior="lognormal(-0.3, 0.5)")
"""Sizes on an X chromosome, over those on the autosomes. With as many males as females breeding, it is 3/4."""

# Mutation, and the observation

THETA = _positive(bounds=(0.0, math.inf), typical=(1.0, 1e6), prior="lognormal(7, 5)")
THETA_RATIO = _positive(bounds=(1e-6, 1e6), typical=(0.2, 5.0), prior="lognormal(0, 2)")
MISID = _share(typical=(0.005, 0.1), prior="beta(1, 9)", most=0.5)
INBREEDING = _share(typical=(0.05, 0.6), prior="uniform(0, 1)")

# Selection

STRENGTH = _signed(bounds=(-1e5, 1e3), typical=(-30.0, 2.0), prior="cauchy(0, 20)", unit="strength")
SHAPE = _positive(bounds=(1e-3, 100.0), typical=(0.08, 1.0), prior="lognormal(-1, 1.5)")
SCALE = _positive(bounds=(1e-4, 1e12), typical=(3.0, 3e4), prior="lognormal(5, 4)", unit="strength")
MEAN_LOG = _signed(bounds=(-30.0, 50.0), typical=(0.0, 8.0), prior="normal(3, 5)", unit="log strength")
SD_LOG = _positive(bounds=(0.05, 100.0), typical=(1.0, 8.0), prior="lognormal(1, 1)")
BENEFICIAL_SHARE = _share(typical=(0.002, 0.1), prior="beta(1, 19)")
REDRAWN_SHARE = _share(typical=(0.002, 0.2), prior="uniform(0, 1)")
CORRELATION = _signed(bounds=(-1.0, 1.0), typical=(0.5, 0.99), prior="uniform(-1, 1)")._replace(is_open=False)
BENEFICIAL_SCALE = _positive(bounds=(1e-3, 1e5), typical=(0.3, 30.0), prior="lognormal(1, 1.5)", unit="strength")
# The joint engine resolves a beneficial S of up to ten times this bound.
JOINT_BENEFICIAL_SCALE = BENEFICIAL_SCALE._replace(bounds=(1e-3, 20.0), typical=(0.3, 10.0))
DOMINANCE = _signed(bounds=(0.0, 1.0), typical=(0.15, 0.6), prior="uniform(0, 1)")._replace(is_open=False)
DOMINANCE_RATE = _positive(bounds=(1e-8, 1e3), typical=(1e-3, 1.0), prior="lognormal(-3, 3)")


def fixed_value(name: str, value: Any, kind: Kind | None) -> float:
    """The value at which a user fixes a parameter, checked. A parameter of no `kind` may have any finite value."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or (kind and not kind.allows(number)):
        requirement = kind.meaning if kind else "finite"
        raise ValueError(f"{name} cannot be fixed at {value}: it must be {requirement}.")
    return number


def free_parameter(name: str, kind: Kind | None, bounds: Any, prior: Any) -> FreeParameter:
    """A free parameter, from its kind and from a user's bounds and `Prior`. It needs at least one of the three.

    The user's bounds replace those of the kind. A prior narrows either to its support.
    """
    if bounds is not None:
        lower, upper = _checked_bounds(name, bounds, kind)
    elif kind:
        lower, upper = kind.bounds
    elif prior:
        lower, upper = prior.support
    else:
        raise ValueError(f"{name} needs bounds, a prior or a fixed value, as in bounds={{'{name}': (0.01, 10)}}.")

    if prior:
        least, greatest = prior.support
        if least >= upper or greatest <= lower:
            raise ValueError(
                f"The prior of {name}, {prior.text}, has no weight within its bounds, {lower:g} to {upper:g}. "
                "Change one of them."
            )
        lower = max(lower, least)
        upper = min(upper, greatest)

    if kind:
        parameter = kind.parameter(name)
    else:
        parameter = FreeParameter.between(name, lower, upper)
        if prior:
            parameter = replace(parameter, typical=prior.typical)
    return parameter.bounded(lower, upper)


def _checked_bounds(name: str, bounds: Any, kind: Kind | None) -> Range:
    try:
        lower, upper = map(float, bounds)
    except (TypeError, ValueError):
        raise ValueError(f"The bounds of {name} must be two numbers, not {bounds!r}.") from None
    if not lower < upper:
        raise ValueError(
            f"The bounds of {name} are {lower:g} and {upper:g}, but the first must be the smaller. "
            "To hold it at one value, fix it."
        )
    # The lower bound itself may be excluded, as 0 is for a size.
    just_above_lower = math.nextafter(lower, upper)
    if kind and not (kind.allows(just_above_lower) and kind.allows(upper)):
        raise ValueError(f"The bounds of {name} are {lower:g} and {upper:g}, but it must be {kind.meaning}.")
    return lower, upper
