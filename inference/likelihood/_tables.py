"""The tables of S of several populations, solved ahead of the steps that use them.

Such a table is dozens or hundreds of solves, so a search cannot afford one at every step. But the neutral sites pin the
history down, and over the short way that is left the logarithm of a selected spectrum is nearly linear in it. So the
table is solved at one history, the *anchor*, and a short step from there in each parameter. An `Expansion` gives what
follows from those tables at any nearby history. A fit moves the anchor to its optimum, and checks it further out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..models._model import ModelSpec
from ..models._parameters import FreeParameter, Values
from ..runtime._progress import track
from ._forward import Forward
from ._observation import STATIC

Tables = dict[str, Any]

SLOPES_LEVEL = 0
"""The resolution of an expansion. Its slopes serve the tables of every level."""

# In coordinates. It is long enough that the solver's error, which is not quite smooth, leaves the slopes alone.
_STEP = 1e-3
# No count that matters changes faster than this power of a parameter. Rounding would, in an entry that is nearly 0.
_STEEPEST_SLOPE = 30.0
_TINY = 1e-100
# A fit uses each table at its anchor several times. This serves a history of a dozen parameters, and a finer level.
_TABLES_REMEMBERED = 16


def joint_tables(model: ModelSpec, forwards: Sequence[Forward], values: Values, level: int) -> Tables:
    """The table of each of these classes at these values, under the key that `Forward.means` looks for."""
    order, engines = jax.device_get(_engines(model, tuple(forwards), {name: float(x) for name, x in values.items()}))
    tables = {}
    for key, engine in engines[int(order)].items():
        numbers, structure = jax.tree.flatten(engine)
        tables[key] = _solved(structure, tuple(_hashable(number) for number in numbers), level)
    return tables


@jax.jit(static_argnums=0)
def _engines(model: ModelSpec, forwards: tuple[Forward, ...], values: Values) -> tuple[Any, list[dict[str, Any]]]:
    """The order that the history's events have, and for each possible order the engines of the tables."""
    order, histories = model.orders(values) if model.orders else (0, [model(values)])
    by_order = []
    for history in histories:
        engines = {}
        for forward in forwards:
            engine = forward.joint_engine(history, values)
            # A table does not depend on the distribution, so classes with different ones share it.
            engines[forward.table_prefix + engine.key] = replace(engine, parts=[])
        by_order.append(engines)
    return order, by_order


def _hashable(number: np.ndarray) -> float | tuple[float, ...]:
    return tuple(number.tolist()) if number.ndim else float(number)


@lru_cache(maxsize=_TABLES_REMEMBERED)
def _solved(structure: Any, numbers: tuple[Any, ...], level: int) -> np.ndarray:
    with track("Solving a table of S", is_counted_here=True, is_announced=False) as meter:
        return structure.unflatten(map(np.array, numbers)).inner_table(level, meter.update)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Expansion:
    """Tables at an anchor, and after a step from it in each of the `parameters` that shape them.

    Attributes:
        anchor: in coordinates, as the `steps` are.
        stack: the tables, with a first axis that has the anchor's and then each step's.
    """

    parameters: tuple[FreeParameter, ...] = field(metadata=STATIC)
    anchor: np.ndarray
    steps: np.ndarray
    stack: Tables

    @classmethod
    def about(cls, values: Values, parameters: Sequence[FreeParameter], tables_at: Callable[[Values], Tables]) -> Self:
        """`tables_at` takes the values of the `parameters`."""
        anchor = _coordinates(parameters, values)
        upper_bounds = np.array([parameter.coordinate_bounds[1] for parameter in parameters], float)
        steps = np.where(anchor + _STEP > upper_bounds, -_STEP, _STEP)
        tables = [tables_at(_values(parameters, point)) for point in (anchor, *(anchor + np.diag(steps)))]
        return cls(tuple(parameters), anchor, steps, jax.tree.map(lambda *each: np.stack(each), *tables))

    @property
    def values(self) -> dict[str, float]:
        """Those of the parameters at the anchor."""
        return _values(self.parameters, self.anchor)

    def moved_to(self, values: Values) -> Self:
        """The same slopes, from another anchor."""
        return replace(self, anchor=_coordinates(self.parameters, values))

    def growth(self, function: Callable[[Tables], Array], values: Values) -> Array:
        """The factor by which a positive function of the tables changes, from the anchor to these values."""
        coordinates = jnp.array([parameter.coordinate(values[parameter.name]) for parameter in self.parameters], float)
        logarithms = jnp.log(jnp.maximum(jax.vmap(function)(self.stack), _TINY))
        slopes = jnp.moveaxis(logarithms[1:] - logarithms[0], 0, -1) / self.steps
        return jnp.exp(jnp.clip(slopes, -_STEEPEST_SLOPE, _STEEPEST_SLOPE) @ (coordinates - self.anchor))


def _coordinates(parameters: Sequence[FreeParameter], values: Values) -> np.ndarray:
    return np.array([parameter.coordinate(values[parameter.name]) for parameter in parameters], float)


def _values(parameters: Sequence[FreeParameter], point: np.ndarray) -> dict[str, float]:
    return {parameter.name: float(parameter.value(x)) for parameter, x in zip(parameters, point, strict=True)}
