"""The form that one population's forward equation takes once it is discretised in frequency."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array


class Operator(NamedTuple):
    """The linear system y′ = (drift / ρ + S·selection + |S|·damping) y + influx, at θ = 1.

    Time is in 2·N0 generations, ρ is the size over N0, and S = 2·N0·s. Each matrix is banded and has the shape
    (N, 2p + 1): row i holds its entries from column i − p to column i + p. The stepper rounds off |S| near 0.
    """

    drift: Any
    selection: Any
    damping: Any
    """What biases the differences of selection upwind. The moments have none."""
    influx: Any
    """New mutations, as a vector."""
    defect: Any
    """Times y, the size of what the discretisation gets wrong in y′, per unit of S. It feeds the error's estimate."""


class Discretisation(Protocol):
    """A way to make the forward equation finite: the moment ODEs, or the method of lines."""

    def operator(self, h: float) -> Operator:
        """The system for a dominance of h. It is linear in h."""

    def sampling_matrix(self, n: int) -> np.ndarray:
        """Maps a solution y to the means of g at `anchors(n)`."""

    def is_worth_trying(self, strength: Array, largest_size: Array, duration: Array) -> Array:
        """Whether it can serve selection of this strength, in a history of this largest size and total duration."""
