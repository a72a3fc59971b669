"""Work that only some members of a `vmap` need."""

from collections.abc import Callable
from typing import Any, TypeVar

from jax import Array, lax
from jax.custom_batching import custom_vmap

Result = TypeVar("Result")


@custom_vmap
def _anywhere(condition: Array) -> Array:
    return condition.any()


@_anywhere.def_vmap
def _in_any_lane(_: int, __: Any, conditions: Array) -> tuple[Array, bool]:
    return _anywhere(conditions), False


def if_any(is_wanted: Array, compute: Callable[[], Result], otherwise: Callable[[], Result]) -> Result:
    """Under `vmap`, a plain `cond` would always compute both. This computes for all if any wants it, or for none."""
    return lax.cond(_anywhere(is_wanted), compute, otherwise)
