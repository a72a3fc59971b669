"""The moment ODEs with selection, in the orthogonal basis."""

from dataclasses import dataclass

import numpy as np
from jax import Array

from . import _jacobi as jacobi
from ._operator import Operator

_OFFSETS = np.arange(-2, 3)


@dataclass(frozen=True)
class Moments:
    """The first `modes` moments, with `steps` time steps an epoch."""

    modes: int
    steps: int

    def operator(self, h: float) -> Operator:
        additive, dominance = _selection_bands(self.modes)
        kept, closure = _close(additive)
        kept_dominance, closure_dominance = _close(dominance)
        defect = closure + (2 * h - 1) * closure_dominance
        return Operator(
            drift=-jacobi.decay_rates(self.modes)[:, None] * (_OFFSETS == 0),
            selection=kept + (2 * h - 1) * kept_dominance + defect,
            damping=np.zeros_like(kept),
            influx=np.full(self.modes, 0.5),
            defect=defect,
        )

    def sampling_matrix(self, n: int) -> np.ndarray:
        return jacobi.sampling_matrix(n)

    def is_worth_trying(self, strength: Array, largest_size: Array, duration: Array) -> Array:
        """Whether drift outruns selection at the last moment, or the history is too short for it to matter."""
        return (strength * largest_size <= self.modes**2 / 16) | (
            (strength <= self.modes**2 / 16) & (strength * duration <= 2 * np.log(self.modes))
        )


def _selection_bands(modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Additive selection B, and B Z, where Z multiplies g by 1 − 2x. Columns past the last mode are kept."""
    k = np.arange(modes)
    down, up = -k * (k + 1) / (4 * k + 6), (k + 2) * (k + 3) / (4 * k + 6)
    zero = np.zeros(modes)
    additive = np.stack([zero, down, zero, up, zero], axis=1)
    two_down = down * (k - 1) / (2 * k + 1)
    level = down * (k + 2) / (2 * k + 1) + up * (k + 1) / (2 * k + 5)
    two_up = up * (k + 4) / (2 * k + 5)
    return additive, np.stack([two_down, zero, level, zero, two_up], axis=1)


def _close(bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split off the terms in missing moments, taking those to fall as 1 / λ_k from the last one."""
    modes = len(bands)
    columns = np.arange(modes)[:, None] + _OFFSETS
    rates = jacobi.decay_rates(modes + 2)
    missing = (bands * (columns >= modes) * rates[modes - 1] / rates[columns]).sum(axis=1, keepdims=True)
    return bands * (columns < modes), missing * (columns == modes - 1)
