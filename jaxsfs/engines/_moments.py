"""The moment ODEs of Evans, Shvets and Slatkin (2007), in an orthogonal basis.

The paper's power moments lose all precision by n = 40. The same equations are well conditioned for m_k = ∫ p_k g dx,
where p_k is the Jacobi(1, 1) polynomial with p_k(0) = 1. For an additive allele, at θ = 1,

    m_k′ = 1/2 − λ_k m_k / ρ + S [(k + 2)(k + 3) m_(k+1) − k (k + 1) m_(k−1)] / (4k + 6),    λ_k = (k + 1)(k + 2) / 2.

Dominance adds two more diagonals. The system is closed by taking the missing moments to fall as 1 / λ_k.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from jax import Array

from ._entries import anchors
from ._operator import Operator

# The diagonals of the equations' matrices.
_OFFSETS = np.arange(-2, 3)
# The weight of moment k in a sample of n falls as exp(−k² / 2n), and is lost in rounding at this many times √n.
_MODES_PER_ROOT = 8.5


@dataclass(frozen=True)
class Moments:
    """The equations of the first `modes` moments."""

    modes: int

    def operator(self, h: float) -> Operator:
        additive_bands, dominance_bands = _selection_bands(self.modes)
        additive, additive_closure = _close(additive_bands)
        dominance, dominance_closure = _close(dominance_bands)
        closure = additive_closure + (2 * h - 1) * dominance_closure
        return Operator(
            drift=-decay_rates(self.modes)[:, None] * (_OFFSETS == 0),
            selection=additive + (2 * h - 1) * dominance + closure,
            damping=np.zeros_like(additive),
            influx=np.full(self.modes, 0.5),
            # The closure is a guess, so all of it counts as error.
            defect=closure,
        )

    def sampling_matrix(self, n: int) -> np.ndarray:
        # Padded with zeros, since to drop the moments that the sample does not see would be more to compile.
        return np.pad(sampling_matrix(n), ((0, 0), (0, self.modes - modes_seen(n))))

    def is_worth_trying(self, strength: Array, largest_size: Array, duration: Array) -> Array:
        """Whether drift outruns selection at the last moment, or the history is too short for that to matter."""
        strongest = self.modes**2 / 16
        drift_always_outruns = strength * largest_size <= strongest
        is_short = strength * duration <= 2 * np.log(self.modes)
        return drift_always_outruns | ((strength <= strongest) & is_short)


def decay_rates(modes: int) -> np.ndarray:
    """λ_k: how fast drift removes each moment in a population of size N0, per 2·N0 generations."""
    k = np.arange(modes)
    return (k + 1) * (k + 2) / 2


def _selection_bands(modes: int) -> tuple[np.ndarray, np.ndarray]:
    """The bands of additive selection B, and of dominance B Z, where Z multiplies g by 1 − 2x.

    The last rows still refer to moments past the last that is kept.
    """
    k = np.arange(modes)
    zero = np.zeros(modes)
    down = -k * (k + 1) / (4 * k + 6)
    up = (k + 2) * (k + 3) / (4 * k + 6)
    additive = np.stack([zero, down, zero, up, zero], axis=1)

    two_down = down * (k - 1) / (2 * k + 1)
    diagonal = down * (k + 2) / (2 * k + 1) + up * (k + 1) / (2 * k + 5)
    two_up = up * (k + 4) / (2 * k + 5)
    dominance = np.stack([two_down, zero, diagonal, zero, two_up], axis=1)
    return additive, dominance


def _close(bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split bands into the terms in the moments that are kept, and the closure that stands for the other terms.

    The closure takes each missing moment to be the last one kept, times the ratio of their decay rates.
    """
    modes = len(bands)
    columns = np.arange(modes)[:, None] + _OFFSETS
    rates = decay_rates(modes + 2)
    missing = bands * (columns >= modes) * rates[modes - 1] / rates[columns]
    kept = bands * (columns < modes)
    closure = missing.sum(axis=1, keepdims=True) * (columns == modes - 1)
    return kept, closure


def modes_seen(n: int) -> int:
    """How many moments a sample of n chromosomes depends on."""
    return min(n - 1, math.ceil(_MODES_PER_ROOT * math.sqrt(n)))


def sampling_weights(n: int, i: np.ndarray, modes: int) -> np.ndarray:
    """Maps the moments to the entries `i` of a sample of n, by Polanski and Kimmel's (2003) recurrence."""
    columns = [np.full_like(i, 6 / (n + 1)), 30 * (n - 2 * i) / ((n + 1) * (n + 2))]
    for k in range(2, modes):
        from_last = (n - 2 * i) * columns[-1]
        from_last_but_one = (k + 1) * (n - k) / (2 * k - 1) * columns[-2]
        columns.append((2 * k + 3) / (k * (n + k + 1)) * (from_last - from_last_but_one))
    return np.stack(columns, axis=1)[:, :modes]


@lru_cache(maxsize=8)
def sampling_matrix(n: int) -> np.ndarray:
    """Maps the first `modes_seen(n)` moments to the means of g at `anchors(n)`."""
    i = anchors(n)
    return sampling_weights(n, i, modes_seen(n)) * (i * (n - i) / n)[:, None]
