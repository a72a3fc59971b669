"""What turns θ into N0."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real

from jaxsfs._spectrum import Spectrum

# The words by which the source of a length says that it was scaled.
SCALED = "of SNPs that were kept"


@dataclass(frozen=True)
class Units:
    """What turns θ into N0, for the `units=` of `fit` and `sample`.

    Args:
        mutation_rate: at neutral sites, for each site and generation.
        length: the number of neutral sites surveyed, whether they vary or not.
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
        for name in ("generation_time",) if is_time_alone else ("mutation_rate", "length", "generation_time"):
            value = getattr(self, name)
            is_absent = value is None and name == "generation_time"
            if not is_absent and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise ValueError(f"The {name.replace('_', ' ')} must be a finite number above 0, not {value}.")

    @property
    def _summed_rate(self) -> float:
        """The mutation rate summed over the sites."""
        assert self.mutation_rate
        assert self.length
        return self.mutation_rate * self.length


def for_the_data(units: Units | None, neutral: Spectrum | None) -> tuple[Units | None, str | None]:
    """The units with the length that these counts stand for, and where that came from, as words that follow it.

    A generation time alone gives no units.
    """
    if units is None or units.length is None:
        return None, None
    if neutral is None:
        return units, "as given"
    # A length that was copied from a printed one has been rounded.
    if neutral.length and abs(units.length - neutral.length) <= 0.5:
        return units, f"from {neutral.length_source or 'the data file'}"
    # A length of 1 goes with a rate that is summed over the sites.
    if 1 != units.length < neutral.segregating_sites:
        raise ValueError(
            f"The length is {units.length:,.10g}, but the neutral spectrum has {neutral.segregating_sites:,.0f} "
            "segregating sites. Give --length (Units' length) as all the sites surveyed, whether they vary or not."
        )
    source = "as given"
    if units.scale_length and neutral.kept_share and neutral.kept_share < 1:
        source = f"from the {units.length:,.10g} given, times the {neutral.kept_share:.1%} {SCALED}"
        # Marked as scaled, so that a result's units can be given to another fit.
        units = replace(units, length=units.length * neutral.kept_share, scale_length=False)
    if neutral.length and abs((units.length or 0) - neutral.length) > 0.5:
        source += f", in place of the data's own {neutral.length:,.0f}"
    return units, source
