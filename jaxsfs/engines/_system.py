"""A linear system through a history, as the loop over its stages takes it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._bands import Terms, transpose
from ._stages import Program

_STATIC = {"static": True}


@dataclass(frozen=True, eq=False)
class Parts:
    """Fixed banded matrices, each of shape (W, N), with `below` bands under the diagonal. They are compiled in."""

    matrices: Sequence[np.ndarray]
    below: int

    def transposed(self) -> "Parts":
        matrices = [transpose(matrix, self.below) for matrix in self.matrices]
        return Parts(matrices, len(matrices[0]) - 1 - self.below)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Blend:
    """A matrix for each lane, as a sum of `parts`. Each has a share for every lane, or one for all."""

    shares: tuple[Any, ...]
    parts: Parts = field(metadata=_STATIC)

    @staticmethod
    def of(shares: Iterable[Any], matrices: Sequence[np.ndarray], below: int) -> "Blend":
        return Blend(tuple(shares), Parts(matrices, below))

    def bands(self) -> Any:
        return terms_of([1.0], [self]).whole()


class Registers(NamedTuple):
    """Those of y and, if its system has defects, as many for its error."""

    values: Array
    errors: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class System:
    """P y′ = A y + P·`influx`, with a column of y for each lane.

    Each stage solves with a weighted sum of the `matrices`, of which the first is P. `mass` is P again, as its diagonal
    and the band above, unless it is the identity. `weights` has a row for each stage, from that of the `program` which
    comes `first`. Its columns are for the matrices, the influx and the defects, in that order.

    With `defects`, the error of y is estimated too. It obeys the same equation, and so forgets what y forgets. It is
    fed by each step's own error, and by the weighted sum of the `defects` times y.
    """

    program: Program = field(metadata=_STATIC)
    weights: Array
    matrices: tuple[Blend, ...]
    influx: Any
    mass: Any = None
    defects: tuple[Blend, ...] = ()
    first: Any = None

    @property
    def below(self) -> int:
        return self.matrices[0].parts.below

    def transposed(self) -> "System":
        matrices = tuple(replace(blend, parts=blend.parts.transposed()) for blend in self.matrices)
        return replace(self, matrices=matrices, mass=None if self.mass is None else transpose(self.mass, 0))

    @property
    def empty(self) -> Registers:
        zeros = jnp.zeros((self.program.updates.shape[2], *self.influx.shape))
        return Registers(zeros, zeros if self.defects else None)

    def stage(self, t: Any) -> tuple[Array, Array, Array, Array]:
        """Its weights, and what the program has for it."""
        kind = row(self.program.kinds, t if self.first is None else self.first + t)
        slot, update, ends = (row(own, kind) for own in (self.program.slots, self.program.updates, self.program.ends))
        return row(self.weights, t), slot, update[..., None, None], ends

    def read(self, registers: Array, t: Any) -> Array:
        return row(registers, self.stage(t)[1])


def row(rows: Any, index: Array) -> Array:
    return lax.dynamic_index_in_dim(rows, index, keepdims=False, allow_negative_indices=False)


def terms_of(weights: Any, blends: Sequence[Blend]) -> Terms:
    return Terms(
        [weight * share for weight, blend in zip(weights, blends, strict=True) for share in blend.shares],
        [own[..., None] for blend in blends for own in blend.parts.matrices],
    )
