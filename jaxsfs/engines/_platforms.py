"""A computation with one form for the CPU and another for accelerators."""

from collections.abc import Callable
from typing import Any

from jax import lax
from jax.custom_batching import sequential_vmap


def by_platform(*arguments: Any, cpu: Callable[..., Any], accelerator: Callable[..., Any], like: Any = None) -> Any:
    """Apply `cpu` or `accelerator` to the arguments, according to the platform that the program is compiled for.

    Both forms are traced, and must give arrays of the same shapes. Neither may close over a traced value. The result
    has no reverse derivative, so callers supply theirs through `lax.custom_linear_solve`. `like` is not used.
    """
    # Under vmap the CPU solves one member at a time, since a batch would widen its loops until they were no longer
    # compiled to native code.
    return lax.platform_dependent(*arguments, cpu=sequential_vmap(cpu), default=accelerator)
