"""The mutation rate and the length, which turn θ into N0 = θ / (4 · rate · length).

If `jaxsfs vcf` dropped some SNPs, the counts stand for only that share of the sites surveyed. A length that the user
gives is then scaled by the share that was kept, or N0 would come out too small.
"""

import math
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

from jaxsfs._spectrum import Spectrum

# The words by which the source of a length says that it was scaled.
SCALED = "of SNPs that were kept"
# Lengths this close are the same, since one that was copied from the printed length has been rounded.
_ROUNDING = 0.5


@dataclass(frozen=True)
class Units:
    """What turns θ into N0, for the `units=` of `fit` and `sample`.

    Args:
        mutation_rate: at neutral sites, for each site and generation.
        length: the number of neutral sites surveyed, whether they vary or not. It may be given alone for a sample of
            1,000 chromosomes or more, to allow for recurrent mutation.
        generation_time: in years. Without it, times are given in generations only. It may be given alone to
            a demes model whose options have `uL`.
        scale_length: multiply the length by the data's `kept_share`, the share of SNPs that `jaxsfs vcf` did not
            drop. A length that is the spectrum's own has been scaled already, and is left as it is.

    Returns:
        The three numbers, checked. A result then has `real_units`, with N0 = θ / (4 · rate · length).

    Example:
        >>> Units(1.25e-8, 2e7, generation_time=29).length
        20000000.0
    """

    mutation_rate: float | None = None
    length: float | None = None
    generation_time: float | None = None
    _: KW_ONLY
    scale_length: bool = True

    def __post_init__(self) -> None:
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
        return self.mutation_rate * self.length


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
