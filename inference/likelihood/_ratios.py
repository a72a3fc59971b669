"""The θ ratio of a selected class: its mutation rate, summed over its sites, over that of the neutral sites.

The user may give it as a number, leave it to the two spectra's lengths, or let it be fitted: freely, within a range,
or under a normal or lognormal prior.
"""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsfs._spectrum import Spectrum

from ..models._kinds import THETA_RATIO, Kind
from ..models._selection import Selected

_FORMS = "a finite number above 0, a range such as 2:2.6, a prior such as 'lognormal(0.84, 0.05)', or 'free'"


class NormalPrior(NamedTuple):
    """A normal prior on a parameter, or on its logarithm, with this mean and standard deviation.

    It stands for a measurement from outside the data. So unlike other priors it is part of what `fit` maximises too.
    """

    name: str
    centre: float
    deviation: float
    logarithmic: bool

    def residual(self, value: Any) -> Any:
        """Return the value's distance from the centre, in standard deviations. Half its square adds to the misfit."""
        if self.logarithmic:
            value = jnp.log(value)
        return (value - self.centre) / self.deviation

    @property
    def typical(self) -> tuple[float, float]:
        """The range from which starts are drawn: one standard deviation either way, but above 0."""
        low = self.centre - self.deviation
        high = self.centre + self.deviation
        if self.logarithmic:
            return math.exp(low), math.exp(high)
        return max(low, self.centre / 10), high


class Ratio(NamedTuple):
    """A θ ratio, checked.

    Attributes:
        value: the number, if it is known. Otherwise the ratio is a parameter.
        kind: that parameter's.
        bounds: its range, if one was given.
        prior: its prior, if a normal or lognormal one was given.
        text: that range or prior, as the report shows it.
    """

    value: float | None = None
    kind: Kind = THETA_RATIO
    bounds: tuple[float, float] | None = None
    prior: NormalPrior | None = None
    text: str | None = None


def ratio_of(choice: Selected, neutral: Spectrum | None) -> Ratio:
    """Check the `theta_ratio` of a selected class, in any of its forms."""
    given: Any = choice.theta_ratio
    if given is None:
        return _from_lengths(choice, neutral)
    if isinstance(given, tuple | list):
        return _within(choice.name, given)
    if isinstance(given, str):
        if given == "free":
            return Ratio()
        if "(" in given:
            return _with_a_prior(choice.name, given)
        if ":" in given:
            return _within(choice.name, given.split(":"))

    is_one_number = isinstance(given, Real | np.ndarray | Array) and getattr(given, "ndim", 0) == 0
    if not is_one_number or not 0 < float(given) < math.inf:
        raise ValueError(f"The θ ratio of {choice.name} is {given}, but it must be {_FORMS}.")
    return Ratio(value=float(given))


def _from_lengths(choice: Selected, neutral: Spectrum | None) -> Ratio:
    """Take both classes to mutate at the same rate for each site."""
    if neutral is None or not neutral.length or not choice.data.length:
        raise ValueError(
            f"{choice.name} needs a --theta-ratio (theta_ratio=): its mutation rate, summed over its sites, over "
            "that of the neutral sites. Give a number, or 'free' to fit it."
        )
    return Ratio(value=choice.data.length / neutral.length)


def _within(name: str, ends: Sequence[Any], family: str = "uniform") -> Ratio:
    """Return a ratio that is fitted between two ends. A posterior takes the prior of that `family` between them."""
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < low < high < math.inf:
        raise ValueError(
            f"The θ ratio of {name} has the range {':'.join(map(str, ends))}. Give two finite numbers above 0, the "
            "smaller first, as in 2:2.6."
        )
    kind = THETA_RATIO._replace(prior=f"{family}({low!r}, {high!r})")
    return Ratio(kind=kind, bounds=(low, high), text=f"{low:g} to {high:g}")


def _with_a_prior(name: str, text: str) -> Ratio:
    from ..models._priors import as_prior  # Only now, so that a plain fit never waits for numpyro to load.

    parsed = as_prior(f"the θ ratio of {name}", text)
    family = parsed.text.partition("(")[0]
    if family in ("uniform", "loguniform"):
        return _within(name, parsed.density.numbers, family)
    if family not in ("lognormal", "normal"):
        raise ValueError(
            f"The θ ratio of {name} cannot have the prior {parsed.text}. Give lognormal(mean of log, sd of log), "
            "normal(mean, sd), or a range such as 2:2.6."
        )

    centre, deviation = parsed.density.numbers
    prior = NormalPrior(f"{name}.theta_ratio", centre, deviation, logarithmic=family == "lognormal")
    low, high = THETA_RATIO.bounds
    lowest_centre, highest_centre = low, high
    if prior.logarithmic:
        lowest_centre, highest_centre = math.log(low), math.log(high)
    if not lowest_centre < centre < highest_centre or deviation > highest_centre:
        raise ValueError(
            f"The prior of the θ ratio of {name}, {parsed.text}, lies outside {low:g} to {high:g}. For 2.3, give or "
            "take 5%, write lognormal(0.83, 0.05) or normal(2.3, 0.115)."
        )
    kind = THETA_RATIO._replace(typical=prior.typical, prior=text)
    return Ratio(kind=kind, prior=prior, text=parsed.text)
