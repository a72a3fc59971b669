"""`jit` for the engines' large programs."""

from collections.abc import Callable
from typing import Any

import jax

from .._xla import CPU_OPTIONS


def quickly_compiled(*static: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """With the options that shorten a first call. JAX takes them only for a program that is no part of another."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        within, alone = (jax.jit(function, static_argnums=static, compiler_options=own) for own in (None, CPU_OPTIONS))

        def call(*arguments: Any) -> Any:
            is_within = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))
            return (within if is_within else alone)(*arguments)

        return call

    return decorate
