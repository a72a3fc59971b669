"""Checks on arguments, whose values may be concrete or traced."""

import operator
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

Scalar = ArrayLike


def known(value: Any) -> np.ndarray | None:
    """The value as a NumPy array, or None where `jit` or `vmap` hides it. `grad` alone hides nothing."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
        if value is None:
            return None
    return np.asarray(value)


def as_float(value: Scalar) -> Any:
    """In NumPy unless it is JAX's already, since JAX would compile the conversion."""
    return jnp.asarray(value, float) if isinstance(value, Array) else np.asarray(value, float)


def require(name: str, value: Any, holds: Callable[[np.ndarray], Any], what: str) -> None:
    """Raise a ValueError unless `value` is real, finite and `holds`. A traced value passes."""
    number = known(value)
    if number is None:
        return
    if number.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be {what}, not {value!r}.")
    if not np.all(np.isfinite(number) & holds(number)):
        raise ValueError(f"{name} must be {what}, not {number}.")


def require_scalar(
    name: str, value: Any, holds: Callable[[np.ndarray], Any] = np.isfinite, what: str = "a finite number"
) -> None:
    require(name, value, holds, what)
    if shape := np.shape(value):
        raise ValueError(f"{name} must be one number, not an array of shape {shape}. Use jax.vmap.")


def require_theta(theta: Scalar) -> None:
    require_scalar("theta", theta, lambda v: v >= 0, "0 or more")


def require_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def whole_number(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    try:
        if least <= (number := operator.index(value)) <= most:
            return number
    except TypeError:
        if isinstance(value, jax.core.Tracer):
            raise ValueError(f"{name} sets the size of arrays. Under jax.jit, make it a static argument.") from None
    raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")


@contextmanager
def needing_jax_numpy(name: str) -> Iterator[None]:
    """Explain the failure to trace a user's function."""
    try:
        yield
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
        raise ValueError(
            f"{name} must be written with jax.numpy: jnp.where in place of `if`, jnp.exp in place of math.exp."
        ) from None


def tabulate(name: str, function: Callable[..., Scalar], *points: Any) -> Array:
    """A user's function of scalars, over arrays that broadcast together."""
    arrays = jnp.broadcast_arrays(*points)
    with needing_jax_numpy(name):
        values = jnp.asarray(jax.vmap(function)(*(array.ravel() for array in arrays)), dtype=float)
    if values.ndim > 1:
        raise ValueError(f"{name} must return one number, not an array of shape {values.shape[1:]}.")
    return values.reshape(arrays[0].shape)


def nan_unless(trusted: Any, message: str) -> Array:
    """A factor of 1 for a result that can be trusted. Otherwise an error or, where values are hidden, NaN.

    A factor, unlike a choice, makes the result's derivatives NaN too.
    """
    if known(trusted) == np.False_:
        raise ValueError(message)
    return jnp.where(trusted, 1.0, jnp.nan)


def require_x64() -> None:
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise ValueError(
            "jaxsfs needs JAX's 64-bit mode. Put this line at the top of your program: "
            'jax.config.update("jax_enable_x64", True)'
        )


def plain_float(name: str, value: Scalar) -> float:
    """A Python number of 0 or more, for writing out."""
    number = known(value)
    if number is None or number.ndim:
        raise ValueError(f"{name} must be one known number, so not under jax.jit, nor an array.")
    require(name, number, lambda v: v >= 0, "finite and not negative")
    return float(number)


def positive_float(name: str, value: Scalar) -> float:
    require(name, value, lambda v: v > 0, "a finite number above 0")
    return plain_float(name, value)
