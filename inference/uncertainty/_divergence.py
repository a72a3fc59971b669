"""The uncertainty that counts of fixed differences add to the rates of substitution."""

from collections.abc import Iterator

import numpy as np

from ..likelihood._request import Request
from ._curvature import Z_95
from ._intervals import Spans
from ._quantities import Quantities
from ._steps import Step

# In standard errors, for the slope of each quantity.
_DIFFERENCE = 1e-4


def spans_of_divergence(request: Request, quantities: Quantities, steps: list[Step]) -> Iterator[Spans]:
    """The intervals that each class's divergence alone would give. The counts are no part of the likelihood."""
    for key, divergence in quantities.divergences.items():
        if not divergence.is_telling:
            continue
        deviates = np.array([-Z_95, Z_95, -_DIFFERENCE, _DIFFERENCE])
        low, high, below, above = quantities({key: divergence.ratio * np.exp(divergence.error * deviates)})
        ends, errors = np.sort([low, high], axis=0), np.abs(above - below) / (2 * _DIFFERENCE)
        never = np.zeros(ends.shape, bool)
        yield Spans(ends, never, errors, never[0], None, np.zeros(0))


def draws_of_divergence(quantities: Quantities, count: int, seed: int) -> dict[str, np.ndarray]:
    """Draws of each class's ratio of substitutions, to go with those of a posterior. They have the error of a fit's."""
    rng, draws = np.random.default_rng(seed), {}
    for key, divergence in quantities.divergences.items():
        if divergence.is_telling:
            draws[key] = divergence.ratio * rng.lognormal(0.0, divergence.error, count)
    return draws
