"""Checks on numbers that may be concrete or traced."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

Scalar = ArrayLike


def known(value: Any) -> np.ndarray | None:
    """The value as a NumPy array, or None where `jit` or `vmap` hides it. `grad` alone hides nothing."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
        if value is None:
            return None
    return np.asarray(value)


def require(name: str, value: Any, holds: Callable[[np.ndarray], Any], what: str) -> None:
    """Raise a ValueError unless `value` is real, finite and `holds`. A traced value passes."""
    number = known(value)
    if number is None:
        return
    if number.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be {what}, not {value!r}.")
    if not np.all(np.isfinite(number) & holds(number)):
        raise ValueError(f"{name} must be {what}, not {number}.")


def require_x64() -> None:
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise ValueError(
            "jaxsfs needs JAX's 64-bit mode. Put this line at the top of your program: "
            'jax.config.update("jax_enable_x64", True)'
        )
