"""The mutation rate and the length, which turn θ into N0 = θ / (4 · rate · length).

If `jaxsfs vcf` dropped some SNPs, the counts stand for only that share of the sites surveyed. A length that the user
gives is then scaled by the share that was kept, or N0 would come out too small.
"""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxsfs._spectrum import Spectrum

# The words by which the source of a length says that it was scaled.
SCALED = "of SNPs that were kept"
# Lengths this close are the same, since one that was copied from the printed length has been rounded.
_ROUNDING = 0.5

MUTATION_RATE, GENERATION_TIME = "mutation_rate", "generation_time"


@dataclass(frozen=True)
class Units:
    """What turns θ into N0, for the `units=` of `fit` and `sample`.

    Args:
        mutation_rate: at neutral sites, for each site and generation. A range such as (1.2e-8, 1.6e-8), or a prior such
            as "normal(1.4e-8, 1e-9)", is carried into every interval in real units. This then holds its centre.
        length: the number of neutral sites surveyed, whether they vary or not. It may be given alone for a sample of
            1,000 chromosomes or more, to allow for recurrent mutation.
        generation_time: in years, or a range or a prior. Without it, times are given in generations only. It may be
            given alone to a demes model whose options have `uL`.
        scale_length: multiply the length by the data's `kept_share`, the share of SNPs that `jaxsfs vcf` did not
            drop. A length that is the spectrum's own has been scaled already, and is left as it is.
        uncertain: the range or the prior that either number was given as, by its name. It is filled in from those.

    Returns:
        The three numbers, checked. A result then has `real_units`, with N0 = θ / (4 · rate · length).

    Example:
        >>> Units(1.25e-8, 2e7, generation_time=29).length
        20000000.0
    """

    mutation_rate: Any = None
    length: float | None = None
    generation_time: Any = None
    _: KW_ONLY
    scale_length: bool = True
    uncertain: dict[str, str] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        for name in (MUTATION_RATE, GENERATION_TIME):
            given = getattr(self, name)
            if isinstance(given, str | tuple | list):
                uncertainty = _uncertainty_in(name, given if isinstance(given, str) else ":".join(map(str, given)))
                object.__setattr__(self, name, uncertainty.centre)
                object.__setattr__(self, "uncertain", {**(self.uncertain or {}), name: uncertainty.text})
        is_time_alone = self.mutation_rate is None and self.length is None and self.generation_time is not None
        is_length_alone = self.mutation_rate is None and self.length is not None and self.generation_time is None
        if not (is_time_alone or is_length_alone):
            _require_positive("mutation rate", self.mutation_rate)
        if not is_time_alone:
            _require_positive("length", self.length)
        if self.generation_time is not None:
            _require_positive("generation time", self.generation_time)

    @property
    def _summed_rate(self) -> float:
        """The mutation rate summed over the sites."""
        assert self.mutation_rate
        assert self.length
        return float(self.mutation_rate * self.length)


class Uncertainty(NamedTuple):
    """What is known of a number from outside the data.

    Attributes:
        text: the range or the prior, in a form that gives it again.
        family: "range", "uniform", "loguniform", "normal" or "lognormal".
        numbers: the two ends of the first three, and the mean and the deviation of the others.
    """

    text: str
    family: str
    numbers: tuple[float, float]

    @property
    def is_bounded(self) -> bool:
        """Whether it has two ends. A fit's interval then spans all that either end allows."""
        return self.family not in ("normal", "lognormal")

    @property
    def centre(self) -> float:
        return float(self.at(np.zeros(())))

    def at(self, deviates: np.ndarray) -> np.ndarray:
        """The values at the quantiles that these standard normal deviates have."""
        first, second = self.numbers
        if not self.is_bounded:
            values = first + second * deviates
            # The far tail of a normal prior may pass 0, where no rate or time can lie.
            return np.exp(values) if self.family == "lognormal" else np.maximum(values, first / 100)
        shares = (1 + np.vectorize(math.erf)(deviates / math.sqrt(2))) / 2
        if self.family == "loguniform":
            return first * (second / first) ** shares
        return first + (second - first) * shares


def uncertainties_of(units: Units | None) -> dict[str, Uncertainty]:
    texts = (units and units.uncertain) or {}
    return {name: _uncertainty_in(name, text) for name, text in texts.items()}


def _uncertainty_in(name: str, text: str) -> Uncertainty:
    family, numbers = "range", text.split(":")
    if "(" in text:
        family, _, rest = text.strip().removesuffix(")").partition("(")
        family, numbers = family.strip().lower(), rest.split(",")
    try:
        first, second = map(float, numbers)
    except ValueError:
        first = second = math.nan

    is_valid = {
        "normal": 0 < 4 * second <= first < math.inf,
        "lognormal": abs(first) < 50 and 0 < second < 3,
        **dict.fromkeys(("range", "uniform", "loguniform"), 0 < first < second < math.inf),
    }
    if not is_valid.get(family):
        raise ValueError(
            f"The {name.replace('_', ' ')} is {text!r:.60}. Give a number above 0; a range, as in 25:30; normal(mean, "
            "sd), with an sd of at most a quarter of the mean; or lognormal(mean of log, sd of log)."
        )
    written = f"{first!r}:{second!r}" if family == "range" else f"{family}({first!r}, {second!r})"
    return Uncertainty(written, family, (first, second))


def _require_positive(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"The {name} must be a finite number above 0, not {value}.")


def for_the_data(units: Units | None, neutral: Spectrum | None) -> tuple[Units | None, str | None]:
    """Return the units with the length that these counts stand for, and words that say where that came from.

    A generation time alone gives no units.
    """
    if units is None or units.length is None:
        return None, None
    if neutral is None:
        return units, "as given"
    length = units.length
    if neutral.length and abs(length - neutral.length) <= _ROUNDING:
        return units, f"from {neutral.length_source or 'the data file'}"
    # A length of 1 goes with a rate that is summed over the sites already.
    if length != 1 and length < neutral.segregating_sites:
        raise ValueError(
            f"The length is {length:,.10g}, but the neutral spectrum has {neutral.segregating_sites:,.0f} "
            "segregating sites. Give --length (Units' length) as all the sites surveyed, whether they vary or not."
        )

    source = "as given"
    if units.scale_length and neutral.kept_share and neutral.kept_share < 1:
        source = f"from the {length:,.10g} given, times the {neutral.kept_share:.1%} {SCALED}"
        length = length * neutral.kept_share
        # It must not be scaled again, if a result's units are given to another fit.
        units = replace(units, length=length, scale_length=False)
    if neutral.length and abs(length - neutral.length) > _ROUNDING:
        source += f", in place of the data's own {neutral.length:,.0f}"
    return units, source
