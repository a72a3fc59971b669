"""A linear map that is computed by one function and transposed by another, as a JAX primitive.

A loop of traced length has forward derivatives as a plain `while`, and reverse ones as a checkpointed loop with a
`custom_vjp`, but neither form has both. JAX gets reverse mode by transposing forward mode, so a tangent that knows
its own transpose gives both, each at its best speed. Both functions have forward derivatives, which gives Hessians.

This is the only module that registers rules with JAX's interpreters, whose interfaces are less stable than the rest.
Nothing public does the job:

- `jax.custom_derivatives.linear_call` has no rule for `vmap`, and no derivative in the map's point;
- `jax.custom_vjp` has no forward mode;
- `lax.custom_linear_solve` transposes its operator by itself, which it cannot do through a loop of traced length.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


# Not a tuple, since JAX keeps a weak reference to a primitive's parameters.
@dataclass(frozen=True)
class LinearMap:
    """The map `vector → J(point) · vector`, where J is typically the Jacobian of a function at `point`."""

    apply: Callable[[Array, Array], Array]
    """`apply(point, vector)` is J(point) · vector."""
    transposed: Callable[[Array, Array], Array]
    """`transposed(point, cotangent)` is J(point)ᵀ · cotangent. It is traced only if reverse mode needs it."""
    shape: tuple[int, ...]
    """The shape of what `apply` returns."""

    def __call__(self, point: Array, vector: Array) -> Array:
        return _primitive.bind(point, vector, linear_map=self)


def _evaluate(point: Array, vector: Array, *, linear_map: LinearMap) -> Array:
    return linear_map.apply(point, vector)


def _result_type(point: Any, vector: Any, *, linear_map: LinearMap) -> Any:
    return jax.core.ShapedArray(linear_map.shape, vector.dtype)


def _jvp_rule(primals: Any, tangents: Any, *, linear_map: LinearMap) -> tuple[Array, Array]:
    dense_tangents = [ad.instantiate_zeros(tangent) for tangent in tangents]
    return jax.jvp(linear_map.apply, tuple(primals), tuple(dense_tangents))


def _transpose_rule(cotangent: Any, point: Array, vector: Any, *, linear_map: LinearMap) -> tuple[None, Array]:
    """Give a cotangent to the vector alone, since the map is not linear in the point."""
    return None, linear_map.transposed(point, ad.instantiate_zeros(cotangent))


def _vmap_rule(batch: Any, arguments: Any, axes: Any, *, linear_map: LinearMap) -> tuple[Array, int | None]:
    """Treat a batch of maps as one larger map, so that it keeps its transpose."""
    point, vector = arguments
    point_axis, vector_axis = axes
    if point_axis is None and vector_axis is None:
        return linear_map(point, vector), None

    if vector_axis is None:
        vectors = jnp.broadcast_to(vector, (batch.size, *vector.shape))
    else:
        vectors = jnp.moveaxis(vector, vector_axis, 0)
    batched_map = LinearMap(
        apply=jax.vmap(linear_map.apply, in_axes=(point_axis, 0)),
        transposed=jax.vmap(linear_map.transposed, in_axes=(point_axis, 0)),
        shape=(batch.size, *linear_map.shape),
    )
    return batched_map(point, vectors), 0


_primitive = Primitive("jaxsfs_linear_map")
_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(_result_type)
mlir.register_lowering(_primitive, mlir.lower_fun(_evaluate, multiple_results=False))
ad.primitive_jvps[_primitive] = _jvp_rule
ad.primitive_transposes[_primitive] = _transpose_rule
batching.fancy_primitive_batchers[_primitive] = _vmap_rule
