"""The grid of the method of lines: nodes in y = logit(x), and difference stencils on them.

In y every boundary layer has a width of order one. The nodes are even in a smooth function of y, which crowds them
where a sample can see, so differences of high order in the node's index keep their order.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ._entries import lagrange_weights

_FIRST_LOGIT = -38.0
_LAST_LOGIT = 32.0


def expit(y: np.ndarray) -> np.ndarray:
    """The frequency x whose logit is y."""
    return 1 / (1 + np.exp(-y))


class _Zone(NamedTuple):
    """A span of y with extra nodes, which fade out over a width of `edge` at each end."""

    start: float
    stop: float
    edge: float

    def bump(self, y: np.ndarray) -> np.ndarray:
        """1 inside the zone, and 0 far outside."""
        return expit((y - self.start) / self.edge) - expit((y - self.stop) / self.edge)

    def ramp(self, y: np.ndarray) -> np.ndarray:
        """The integral of `bump` up to y."""
        rise = np.logaddexp(0, (y - self.start) / self.edge)
        fall = np.logaddexp(0, (y - self.stop) / self.edge)
        return self.edge * (rise - fall)


# Boundary layers lie in the wide zone. Fronts that a sample can see, the sharpest features, lie in the core.
_WIDE = _Zone(start=-22.0, stop=12.0, edge=2.0)
_CORE = _Zone(start=-10.0, stop=6.0, edge=1.5)


class Stencils(NamedTuple):
    """Central differences in the node index. Adding `upwind` to ∓`first` biases it against a flow of ±1."""

    first: np.ndarray
    second: np.ndarray
    upwind: np.ndarray


@dataclass(frozen=True)
class Grid:
    """A grid with `everywhere` nodes per unit of y, and `wide` and `core` more in those two zones.

    Its stencils span `reach` nodes on each side, so central differences are of order 2·`reach`.
    """

    everywhere: float
    wide: float
    core: float
    reach: int

    def density(self, y: np.ndarray) -> np.ndarray:
        """The nodes per unit of y."""
        return self.everywhere + self.wide * _WIDE.bump(y) + self.core * _CORE.bump(y)

    def position(self, y: np.ndarray) -> np.ndarray:
        """The fractional node index of y, which is the integral of `density`."""
        return self.everywhere * (y - _FIRST_LOGIT) + self.wide * _WIDE.ramp(y) + self.core * _CORE.ramp(y)

    def logit_at(self, index: np.ndarray) -> np.ndarray:
        """The inverse of `position`, by bisection."""
        low = np.full(len(index), -100.0)
        high = np.full(len(index), 100.0)
        for _ in range(64):
            middle = (low + high) / 2
            is_beyond = self.position(middle) > index
            low = np.where(is_beyond, low, middle)
            high = np.where(is_beyond, middle, high)
        return low

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.ceil(self.position(np.array(_LAST_LOGIT)))

    @cached_property
    def columns(self) -> np.ndarray:
        """The indices of each node's neighbours. Those outside the grid are ghosts, which hold boundary values."""
        return np.arange(self.size)[:, None] + np.arange(-self.reach, self.reach + 1)

    @cached_property
    def logits(self) -> np.ndarray:
        """The y of each node's neighbours, laid out as `columns`."""
        with_ghosts = self.logit_at(np.arange(-self.reach, self.size + self.reach))
        return with_ghosts[self.columns + self.reach]

    @property
    def nodes(self) -> np.ndarray:
        """The y of each node."""
        return self.logits[:, self.reach]

    def interpolation(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights whose products, summed over the first axis, give a function's values at y."""
        points = 2 * self.reach + 2
        position = np.clip(self.position(y), 0, self.size - 1)
        first = np.clip(position.astype(int) - self.reach, 0, self.size - points)
        nodes = np.add.outer(np.arange(points), first)
        return nodes, np.array(lagrange_weights(position - first, points))

    @property
    def stencils(self) -> Stencils:
        """The textbook central differences of order 2p, from the ratios (−1)^(k+1) C(2p, p + k) / C(2p, p)."""
        p = self.reach
        k = np.arange(1, p + 1)
        ratios = np.array([(-1) ** (j + 1) * math.comb(2 * p, p + j) / math.comb(2 * p, p) for j in k])
        odd = ratios / k
        even = 2 * ratios / k**2
        return Stencils(
            first=np.concatenate([-odd[::-1], [0], odd]),
            second=np.concatenate([even[::-1], [-2 * even.sum()], even]),
            upwind=np.concatenate([ratios[::-1], [-1], ratios]) / p,
        )
