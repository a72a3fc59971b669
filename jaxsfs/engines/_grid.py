"""The grid of the method of lines: nodes in y = logit(x), and difference stencils on them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ._entries import lagrange_weights

_FIRST_LOGIT, _LAST_LOGIT = -38.0, 32.0


def expit(y: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-y))


class _Zone(NamedTuple):
    """A span of y with extra nodes, fading over `edge` at each end."""

    start: float
    stop: float
    edge: float


# Boundary layers lie in the wide zone. Fronts that a sample can see, the sharpest features, lie in the core.
_WIDE = _Zone(-22.0, 12.0, 2.0)
_CORE = _Zone(-10.0, 6.0, 1.5)


class Stencils(NamedTuple):
    """Central differences in the node index. Adding `upwind` to ∓`first` biases it against a flow of ±1."""

    first: np.ndarray
    second: np.ndarray
    upwind: np.ndarray


@dataclass(frozen=True)
class Grid:
    """Nodes per unit of y: `everywhere`, plus `wide` and `core` in those zones. Stencils span ±`reach`."""

    everywhere: float
    wide: float
    core: float
    reach: int

    def density(self, y: np.ndarray) -> np.ndarray:
        def bump(zone: _Zone) -> np.ndarray:
            return expit((y - zone.start) / zone.edge) - expit((y - zone.stop) / zone.edge)

        return self.everywhere + self.wide * bump(_WIDE) + self.core * bump(_CORE)

    def position(self, y: np.ndarray) -> np.ndarray:
        """The fractional node index of y: the integral of `density`."""

        def ramp(zone: _Zone) -> np.ndarray:
            rise, fall = (np.logaddexp(0, (y - end) / zone.edge) for end in (zone.start, zone.stop))
            return zone.edge * (rise - fall)

        return self.everywhere * (y - _FIRST_LOGIT) + self.wide * ramp(_WIDE) + self.core * ramp(_CORE)

    @property
    def size(self) -> int:
        return math.ceil(self.position(np.array(_LAST_LOGIT)))

    @cached_property
    def columns(self) -> np.ndarray:
        """The index of each node's neighbours. Those outside the grid are ghosts that hold boundary values."""
        return np.arange(self.size)[:, None] + np.arange(-self.reach, self.reach + 1)

    @cached_property
    def logits(self) -> np.ndarray:
        """y at `columns`."""
        return self.logit_at(np.arange(-self.reach, self.size + self.reach))[self.columns + self.reach]

    @property
    def nodes(self) -> np.ndarray:
        return self.logits[:, self.reach]

    def logit_at(self, index: np.ndarray) -> np.ndarray:
        """The inverse of `position`, by bisection."""
        low, high = np.full(len(index), -100.0), np.full(len(index), 100.0)
        for _ in range(64):
            middle = (low + high) / 2
            beyond = self.position(middle) > index
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        return low

    def interpolation(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights, summed over a new first axis to give a function's values at y."""
        points = 2 * self.reach + 2
        position = np.clip(self.position(y), 0, self.size - 1)
        first = np.clip(position.astype(int) - self.reach, 0, self.size - points)
        return np.add.outer(np.arange(points), first), np.array(lagrange_weights(position - first, points))

    @property
    def stencils(self) -> Stencils:
        p, k = self.reach, np.arange(1, self.reach + 1)
        ratios = np.array([(-1) ** (j + 1) * math.comb(2 * p, p + j) / math.comb(2 * p, p) for j in k])
        odd, even = ratios / k, 2 * ratios / k**2
        return Stencils(
            first=np.concatenate([-odd[::-1], [0], odd]),
            second=np.concatenate([even[::-1], [-2 * even.sum()], even]),
            upwind=np.concatenate([ratios[::-1], [-1], ratios]) / p,
        )
