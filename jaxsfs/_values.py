"""Checks on arguments, whose values may be concrete or traced.

Under `jit` or `vmap` a value is hidden, and cannot be checked. There a check of an argument passes, and a result that
cannot be trusted becomes NaN. In each check, `name` is what the error calls the argument.
"""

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
    """The value as an array of floats. It stays in NumPy unless it is JAX's, since JAX would compile the conversion."""
    if isinstance(value, Array):
        return jnp.asarray(value, float)
    return np.asarray(value, float)


def require(name: str, value: Any, holds: Callable[[np.ndarray], Any], what: str) -> None:
    """Raise a ValueError unless `value` is real, finite and `holds`. `what` completes the words "it must be"."""
    number = known(value)
    if number is None:
        return
    is_real = number.dtype.kind in "iuf"  # signed or unsigned integers, or floats
    if not is_real:
        raise ValueError(f"{name} must be {what}, not {value!r}.")
    if not np.all(np.isfinite(number) & holds(number)):
        raise ValueError(f"{name} must be {what}, not {number}.")


def require_scalar(
    name: str, value: Any, holds: Callable[[np.ndarray], Any] = np.isfinite, what: str = "a finite number"
) -> None:
    """Check as `require` does, and also that the value is one number."""
    require(name, value, holds, what)
    shape = np.shape(value)
    if shape:
        raise ValueError(f"{name} must be one number, not an array of shape {shape}. Use jax.vmap.")


def require_theta(theta: Scalar) -> None:
    require_scalar("theta", theta, lambda v: v >= 0, "0 or more")


def require_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def whole_number(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    """The value as an `int`, if it is an integer from `least` to `most`."""
    try:
        number = operator.index(value)
    except TypeError:
        if isinstance(value, jax.core.Tracer):
            raise ValueError(f"{name} sets the size of arrays. Under jax.jit, make it a static argument.") from None
        number = None
    if number is None or not least <= number <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return number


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
    """Evaluate a user's function of scalars, over arrays of `points` that broadcast together."""
    arrays = jnp.broadcast_arrays(*points)
    flat_arrays = [array.ravel() for array in arrays]
    with needing_jax_numpy(name):
        values = jnp.asarray(jax.vmap(function)(*flat_arrays), dtype=float)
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
    """The value as a Python float of 0 or more, for writing out."""
    number = known(value)
    if number is None or number.ndim:
        raise ValueError(f"{name} must be one known number, so not under jax.jit, nor an array.")
    require(name, number, lambda v: v >= 0, "finite and not negative")
    return float(number)


def positive_float(name: str, value: Scalar) -> float:
    """The value as a Python float above 0, for writing out."""
    require(name, value, lambda v: v > 0, "a finite number above 0")
    return plain_float(name, value)
