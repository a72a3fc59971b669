"""How the engines' large programs, and their innermost loops, are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from .._xla import CPU_OPTIONS, ONE_KERNEL


def quickly_compiled(*static: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """With the options that shorten a first call. JAX takes them only for a program that is no part of another."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        within, alone = (jax.jit(function, static_argnums=static, compiler_options=own) for own in (None, CPU_OPTIONS))

        def call(*arguments: Any) -> Any:
            is_within = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))
            return (within if is_within else alone)(*arguments)

        return call

    return decorate


def loop_as_one_kernel(first: int, end: int, body: Callable[[Array, Array], Array], start: Array) -> Array:
    """`fori_loop` on a CPU, where XLA would else call the body's kernels one by one. The body may have no dead code."""
    if not ONE_KERNEL:
        return lax.fori_loop(first, end, body, start)
    loop = jax.make_jaxpr(lambda own: lax.fori_loop(first, end, body, own))(start)
    # XLA aborts if such a kernel has an unused argument, and folding a constant into it would leave one.
    consts, start = lax.optimization_barrier((loop.consts, start))
    (result,) = jax.jit(partial(jax.core.eval_jaxpr, loop.jaxpr))(consts, start)
    return set_xla_metadata(result, **ONE_KERNEL)
