"""A parameter's range, and the coordinate in which it is searched."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array


@dataclass(frozen=True)
class Parameter:
    """A named number from `lower` to `upper`, whose starts are drawn from the `typical` range."""

    name: str
    lower: float
    upper: float
    typical: tuple[float, float]
    logarithmic: bool

    @classmethod
    def between(cls, name: str, lower: float, upper: float) -> Self:
        """A parameter of which only the bounds are known."""
        logarithmic = lower > 0 or (lower == 0 and upper == math.inf)
        typical = (0.01, 10.0) if logarithmic else (-10.0, 10.0)
        if math.isfinite(upper - lower):
            typical = (lower, upper)
        return cls(name, lower, upper, typical, logarithmic).bounded(lower, upper)

    def bounded(self, lower: float, upper: float) -> Self:
        low, high = max(self.typical[0], lower), min(self.typical[1], upper)
        if low >= high:
            # The bounds exclude every typical value, so start next to the nearer one.
            if lower >= self.typical[1]:
                low, high = lower, min(upper, lower + 10 * abs(lower))
            else:
                low, high = max(lower, upper / 10 if self.logarithmic else upper - 10 * abs(upper) - 1), upper
        return replace(self, lower=lower, upper=upper, typical=(low, high))

    @cached_property
    def unit(self) -> float:
        # A fine unit would stretch the values around 0 into a valley that chains cross slowly.
        return min(1.0, (self.upper - self.lower) / (4 if self.lower < 0 < self.upper else 100))

    def coordinate(self, value: Any) -> Any:
        """log(value), or for a parameter that may reach 0, an arcsinh that acts as the log far from it."""
        with np.errstate(divide="ignore"):
            return np.log(value) if self.logarithmic else np.arcsinh(np.divide(value, self.unit))

    def value(self, coordinate: Any) -> Any:
        module = jnp if isinstance(coordinate, Array) else np
        return module.exp(coordinate) if self.logarithmic else self.unit * module.sinh(coordinate)

    @cached_property
    def coordinate_bounds(self) -> tuple[float, float]:
        return float(self.coordinate(self.lower)), float(self.coordinate(self.upper))


class Space:
    """The free parameters together. A point is a row of their coordinates, and every method takes rows of them."""

    def __init__(self, parameters: tuple[Parameter, ...]) -> None:
        self.names = [p.name for p in parameters]
        self.is_logarithmic = np.array([p.logarithmic for p in parameters], bool)
        self.units = np.array([p.unit for p in parameters], float)
        self.bounds = np.reshape([(p.lower, p.upper) for p in parameters], (-1, 2)).T
        self.lower, self.upper = np.reshape([p.coordinate_bounds for p in parameters], (-1, 2)).T
        self.typical = np.reshape([p.coordinate(p.typical) for p in parameters], (-1, 2)).T

    def values(self, points: np.ndarray) -> np.ndarray:
        values = np.where(self.is_logarithmic, np.exp(points), self.units * np.sinh(points))
        # A bound is given back exactly, whatever the rounding of its coordinate.
        return np.where(points <= self.lower, self.bounds[0], np.where(points >= self.upper, self.bounds[1], values))

    def points(self, values: np.ndarray) -> np.ndarray:
        values = np.maximum(np.minimum(values, self.bounds[1]), self.bounds[0])
        logarithms = np.log(np.maximum(values, 1e-300))
        return self.within(np.where(self.is_logarithmic, logarithms, np.arcsinh(values / self.units)))

    def within(self, points: np.ndarray) -> np.ndarray:
        return np.maximum(np.minimum(points, self.upper), self.lower)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """How fast each value changes with its coordinate."""
        return np.where(self.is_logarithmic, values, np.hypot(values, self.units))

    def named(self, point: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, self.values(point).tolist(), strict=True))

    def point_of(self, values: Mapping[str, float]) -> np.ndarray:
        return self.points(np.array([values[name] for name in self.names], float))
