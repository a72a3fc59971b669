"""Population size through time."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._values import Scalar, require


def register_pytree(cls: type) -> None:
    """Make a frozen dataclass a pytree. Rebuilding skips its checks, which a gradient would fail."""
    names = [field.name for field in fields(cls)]

    def flatten(node: Any) -> tuple[list[tuple[Any, Any]], None]:
        return [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in names], None

    def rebuild(_: None, children: Iterable[Any]) -> Any:
        node: Any = object.__new__(cls)
        vars(node).update(zip(names, children, strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten, rebuild)


def _require_size(name: str, size: Scalar) -> None:
    require(name, size, lambda v: v > 0, "a finite size above 0 (relative to the ancestral size)")


def _require_duration(name: str, duration: Scalar) -> None:
    require(name, duration, lambda v: v >= 0, "a finite duration of 0 or more (in 2·N0 generations)")


@dataclass(frozen=True)
class Epoch:
    """A span of time in which the size goes exponentially from `start_size` to `end_size`.

    `duration` is in units of 2·N0 generations, and sizes are relative to the ancestral size N0.
    `start_size` defaults to where the previous epoch ended, and `end_size` to `start_size`.
    """

    duration: Scalar
    start_size: Scalar | None = None
    end_size: Scalar | None = None

    def __post_init__(self) -> None:
        _require_duration("Epoch: duration", self.duration)
        for name in ("start_size", "end_size"):
            if (size := getattr(self, name)) is not None:
                _require_size(f"Epoch: {name}", size)


@dataclass(frozen=True, init=False)
class History:
    """Epochs in forward time, after an equilibrium at size 1. The sample is taken when the last one ends."""

    epochs: tuple[Epoch, ...]

    def __init__(self, epochs: Iterable[Epoch] = ()) -> None:
        if not isinstance(epochs, Iterable):
            raise ValueError(f"History takes a list of epochs, as in History([Epoch(...)]), not {epochs!r}.")
        object.__setattr__(self, "epochs", tuple(epochs))
        for index, epoch in enumerate(self.epochs):
            if not isinstance(epoch, Epoch):
                raise ValueError(f"History: item {index} is {epoch!r}. Write it as Epoch(duration, ...).")

    @classmethod
    def step(cls, nu: Scalar, tau: Scalar) -> Self:
        """A sudden change to size `nu`, `tau` ago."""
        _require_size("History.step: nu", nu)
        _require_duration("History.step: tau", tau)
        return cls([Epoch(tau, nu)])

    @classmethod
    def growth(cls, R: Scalar, tau: Scalar) -> Self:
        """Exponential growth at rate `R` (2·N0 times the rate per generation) for the last `tau`."""
        require("History.growth: R", R, np.isfinite, "a finite rate")
        _require_duration("History.growth: tau", tau)
        exponent = R * tau  # type: ignore[operator]
        require("History.growth: R·tau", exponent, lambda v: abs(v) < 700, "within ±700, or the size overflows")
        # NumPy keeps 64 bits even when the history is built before JAX's 64-bit mode is on.
        return cls([Epoch(tau, end_size=(jnp if isinstance(exponent, Array) else np).exp(exponent))])

    @property
    def duration(self) -> Scalar:
        """The time from the start of the first epoch to the sample."""
        return sum((epoch.duration for epoch in self.epochs), 0.0)  # type: ignore[misc]


register_pytree(Epoch)
register_pytree(History)


class Timeline(NamedTuple):
    """A history as the engines take it: one array entry per epoch, with the default sizes filled in."""

    durations: Array
    start_sizes: Array
    end_sizes: Array

    @classmethod
    def of(cls, history: History) -> Self:
        rows = []
        end: Scalar = 1.0
        # An epoch of no duration changes nothing, and spares the engines an empty case.
        for epoch in history.epochs or (Epoch(0.0),):
            start = end if epoch.start_size is None else epoch.start_size
            end = start if epoch.end_size is None else epoch.end_size
            rows.append((epoch.duration, start, end))
        if any(jnp.ndim(value) for row in rows for value in row):
            raise ValueError("A history's durations and sizes must be scalars. Use jax.vmap for a batch.")
        return cls(*(jnp.array(column, dtype=float) for column in zip(*rows, strict=True)))

    @property
    def log_growths(self) -> Array:
        return jnp.log(self.end_sizes / self.start_sizes)

    @property
    def largest_size(self) -> Array:
        return jnp.maximum(jnp.maximum(self.start_sizes, self.end_sizes).max(), 1.0)

    @property
    def smallest_size(self) -> Array:
        return jnp.minimum(jnp.minimum(self.start_sizes, self.end_sizes).min(), 1.0)
