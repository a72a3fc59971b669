"""Derivatives in many directions, of a function that depends on few numbers."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap


def by_few_numbers(function: Callable[[Any], Any], numbers: Any) -> Any:
    """`function(numbers)`, for a tree of single numbers. It has forward derivatives only.

    Under `vmap`, derivatives in more directions than there are numbers are combined from those in each number.
    """
    leaves = jax.tree.leaves(numbers)
    structure: Any = jax.tree.structure(numbers)

    @jax.jit
    def of_vector(point: Array) -> Any:
        return function(structure.unflatten(point))

    def along(point: Array, direction: Array) -> Any:
        return jax.jvp(of_vector, (point,), (direction,))

    def along_several(count: int, are_batched: list[bool], point: Array, directions: Array) -> tuple[Any, Any]:
        point_axis, direction_axis = (0 if is_batched else None for is_batched in are_batched)
        along_each = jax.vmap(along, in_axes=(point_axis, direction_axis), out_axes=(point_axis, 0))
        if point_axis is None and count > len(leaves):
            value, slopes = along_each(point, jnp.eye(len(leaves)))
            changes = jax.tree.map(lambda by_number: jnp.tensordot(directions, by_number, axes=1), slopes)
        else:
            value, changes = along_each(point, directions)
        return (value, changes), (jax.tree.map(lambda _: are_batched[0], value), jax.tree.map(lambda _: True, changes))

    along_any = custom_vmap(along)
    along_any.def_vmap(along_several)
    differentiable = jax.custom_jvp(of_vector)
    differentiable.defjvp(lambda primals, tangents: along_any(*primals, *tangents))
    return differentiable(jnp.stack(leaves))
