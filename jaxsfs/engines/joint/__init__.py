"""The engine for several populations: the moment ODEs, with an axis for each population.

`_solve` gives the spectrum at one level. Each level refines the modes, the series and the time steps together, so the
difference between two levels sees every kind of error, and a level is accepted when it agrees with the one before.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._demography import Demography, Samples, checked_samples
from ..._history import LONGEST_HISTORY, SIZES
from ..._values import known
from .._refinement import STATIC, Engine, Solution
from . import _solve
from ._limits import is_in_range, levels_that_fit
from ._resolution import RESOLUTIONS

_FIRST_LEVEL = {"default": 1, "high": 2}
# The coarser of two levels has nearly all of their difference, so the error of what is returned is far below this.
_AGREEMENT = {"default": 2e-3, "high": 2e-5}
# In a relative error, no entry counts as less than this share of the whole spectrum.
_SMALLEST_SHARE = 1e-6

STRONGEST_BENEFIT = 200.0
"""The largest S in the table of a distribution. The steps grow with it, and so does the error."""
LEVELS_FOR_TWO_STRENGTHS = 3
"""A table over pairs of S has 48 × 48 spectra at the last of these, and takes minutes. The next would take an hour."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JointEngine(Engine):
    """The joint spectrum of several populations. Its values are the spectrum itself.

    S is None for neutral alleles. Otherwise S and h are each one number, or a dict with one for every population.
    """

    demography: Demography
    S: Any
    h: Any
    samples: Samples = field(metadata=STATIC)
    accuracy: str = field(metadata=STATIC)
    level_count: int = field(metadata=STATIC)
    """How many levels fit in memory."""
    forward_only: bool = field(metadata=STATIC)
    """If so, forward derivatives compile and run faster, and reverse ones raise an error."""

    @classmethod
    def of(
        cls,
        demography: Demography,
        samples: Mapping[str, int],
        S: Any,
        h: Any,
        accuracy: str,
        forward_only: bool = False,
    ) -> Self:
        level_count = count_levels(demography, samples, S is not None, accuracy)
        demography, S, dominance = jax.tree.map(_solve._as_float64, (demography, S, None if S is None else h))
        return cls(demography, S, dominance, checked_samples(demography, samples), accuracy, level_count, forward_only)

    @property
    def tolerances(self) -> Mapping[int, float]:
        return dict.fromkeys(range(_FIRST_LEVEL[self.accuracy], self.level_count), _AGREEMENT[self.accuracy])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(n + 1 for _, n in self.samples)

    def solve(self, level: int) -> Solution:
        """The spectrum is NaN out of range or past the level's cap on work. An entry may round to just under 0."""
        diffusion = _solve.JointDiffusion.of(self.demography, self.S, self.h)
        if self.forward_only:
            return Solution(_solve.solve(diffusion, self.samples, level))
        return Solution(_solve.spectrum(diffusion, self.samples, level))

    def relative_error(self, errors: Array, values: Array) -> Array:
        scales = values + _SMALLEST_SHARE * values.sum()
        is_sound = (scales > 0) & (scales < np.inf)
        return jnp.where(is_sound, jnp.abs(errors) / scales, np.inf).max()

    def require_in_range(self) -> None:
        """Raise a ValueError if the demography's numbers are known, and lie outside the engine's range."""
        numbers, structure = jax.tree.flatten(self.demography)
        values: list[Any] = [known(number) for number in numbers]
        if any(value is None for value in values):
            return
        if not is_in_range(jax.tree.unflatten(structure, map(float, values))):
            raise ValueError(
                f"The demography is outside jaxsfs's range: sizes from {SIZES[0]:g} to {SIZES[1]:g}, durations that "
                f"sum to at most {LONGEST_HISTORY:g}, no negative rate or duration, and shares from 0 to 1. Sizes are "
                "relative to N0 and durations are in 2·N0 generations, not in individuals and years."
            )

    def refusal(self) -> str:
        """What to tell the user when no level is accepted."""
        sentences = ["The joint spectrum cannot be computed to its accuracy: no two resolutions agree."]
        if self.S is not None:
            sentences.append(
                "With several populations, beneficial selection is resolved up to an S of about 100, and balancing "
                "selection if it is weak. Very strong harmful selection may not be if h is near 0, or if it differs "
                "between populations with migration."
            )
        sentences.append(
            "Large sizes with much migration over a long time are the hardest; populations that exchange so many "
            "migrants can be merged into one. Smaller samples help too."
        )
        if self.level_count < len(RESOLUTIONS):
            sentences.append("Finer resolutions would pass the limit on memory.")
        if self.accuracy == "high":
            sentences.append('accuracy="default" asks for less.')
        return " ".join(sentences)


def count_levels(demography: Demography, samples: Mapping[str, int], is_selected: bool, accuracy: str) -> int:
    """How many levels fit in memory. A ValueError if they do not include the first that this accuracy may accept."""
    return levels_that_fit(demography, checked_samples(demography, samples), is_selected, _FIRST_LEVEL[accuracy])
