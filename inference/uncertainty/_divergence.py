"""The uncertainty that counts of fixed differences add to the rates of substitution."""

import math
from collections.abc import Iterator

import numpy as np

from ..likelihood._request import Request
from ._curvature import Z_95
from ._intervals import Spans
from ._quantities import Quantities
from ._steps import Step


def spans_of_divergence(request: Request, quantities: Quantities, steps: list[Step]) -> Iterator[Spans]:
    """Counts of fixed differences are Poisson, and are no part of the likelihood."""
    for name, (neutral, selected, _) in quantities.divergences.items():
        spread = math.sqrt(1 / neutral + 1 / selected)
        values = quantities({name: selected / neutral * np.exp(spread * np.array([-Z_95, Z_95, -1e-4, 1e-4]))})
        no = np.zeros(values[:2].shape, bool)
        yield Spans(np.sort(values[:2], axis=0), no, np.abs(values[3] - values[2]) / 2e-4, no[0], None, np.zeros(0))
