"""Distributions of fitness effects, for the `S=` of `expected_sfs`.

Each describes the magnitude of a harmful S = 2·N0·s. `Beneficial` turns one around, and `Mixture` combines them.
`Redrawn` and `Correlated` let one of several populations have another S than the rest.
"""

from ._continuous import Density, Exponential, Gamma, Lognormal
from ._differing import Correlated, Redrawn
from ._distribution import Distribution
from ._fixation import Substitutions
from ._mixtures import Beneficial, Bins, Lethal, Mixture, Neutral, Points

__all__ = [
    "Beneficial",
    "Bins",
    "Correlated",
    "Density",
    "Distribution",
    "Exponential",
    "Gamma",
    "Lethal",
    "Lognormal",
    "Mixture",
    "Neutral",
    "Points",
    "Redrawn",
    "Substitutions",
]
