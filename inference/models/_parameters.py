"""A free parameter's range, and the coordinate in which it is searched and sampled.

A parameter that is always positive has the coordinate log(value). One that may reach 0 or change sign has
arcsinh(value / unit), which is linear near 0 and acts as the logarithm far from it. So a step in any coordinate is,
for the most part, a relative change of the value.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

Values = Mapping[str, Any]
"""The value of each parameter, by name. The values may be traced."""

# Where the starts of a parameter with an infinite bound lie, if nothing else is known of it.
_TYPICAL_IF_POSITIVE = (0.01, 10.0)
_TYPICAL_IF_SIGNED = (-10.0, 10.0)
# Keeps the logarithm finite for a value of 0.
_TINY = 1e-300


@dataclass(frozen=True)
class FreeParameter:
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
        if math.isfinite(upper - lower):
            typical = (lower, upper)
        elif logarithmic:
            typical = _TYPICAL_IF_POSITIVE
        else:
            typical = _TYPICAL_IF_SIGNED
        return cls(name, lower, upper, typical, logarithmic).bounded(lower, upper)

    def bounded(self, lower: float, upper: float) -> Self:
        """The parameter with these bounds, and with a typical range that lies within them."""
        low = max(self.typical[0], lower)
        high = min(self.typical[1], upper)
        if low < high:
            typical = (low, high)
        # Otherwise the bounds exclude every typical value, and the starts lie within about tenfold of the nearer bound.
        elif lower >= self.typical[1]:
            typical = (lower, min(upper, lower + 10 * abs(lower)))
        elif self.logarithmic:
            typical = (max(lower, upper / 10), upper)
        else:
            typical = (max(lower, upper - 10 * abs(upper) - 1), upper)
        return replace(self, lower=lower, upper=upper, typical=typical)

    @cached_property
    def unit(self) -> float:
        """The value at which the arcsinh turns from linear to logarithmic."""
        width = self.upper - self.lower
        if self.lower < 0 < self.upper:
            # A fine unit would draw the values around 0 out into a long valley, which chains cross slowly.
            return min(1.0, width / 4)
        return min(1.0, width / 100)

    def coordinate(self, value: Any) -> Any:
        """The value may be traced."""
        module = jnp if isinstance(value, Array) else np
        if not self.logarithmic:
            return module.arcsinh(module.divide(value, self.unit))
        # A bound of 0 has the coordinate −∞.
        with np.errstate(divide="ignore"):
            return module.log(value)

    def value(self, coordinate: Any) -> Any:
        """The inverse of `coordinate`. The coordinate may be traced."""
        module = jnp if isinstance(coordinate, Array) else np
        if self.logarithmic:
            return module.exp(coordinate)
        return self.unit * module.sinh(coordinate)

    @cached_property
    def coordinate_bounds(self) -> tuple[float, float]:
        return float(self.coordinate(self.lower)), float(self.coordinate(self.upper))


class Space:
    """The free parameters together. A point is a row of their coordinates, and the methods take many rows at once.

    Attributes:
        bounds: two rows, of the least and the greatest value of each parameter.
        lower: the least coordinate of each.
        upper: the greatest coordinate of each.
        typical: two rows, of the coordinates between which starts are drawn.
    """

    def __init__(self, parameters: tuple[FreeParameter, ...]) -> None:
        self.names = [parameter.name for parameter in parameters]
        self.is_logarithmic = np.array([parameter.logarithmic for parameter in parameters], bool)
        self.units = np.array([parameter.unit for parameter in parameters], float)
        self.bounds = _two_rows([(parameter.lower, parameter.upper) for parameter in parameters])
        self.lower, self.upper = _two_rows([parameter.coordinate_bounds for parameter in parameters])
        self.typical = _two_rows([parameter.coordinate(parameter.typical) for parameter in parameters])

    def values(self, points: np.ndarray) -> np.ndarray:
        """The values at these points."""
        values = np.where(self.is_logarithmic, np.exp(points), self.units * np.sinh(points))
        # A bound is given back exactly, whatever the rounding of its coordinate.
        values = np.where(points >= self.upper, self.bounds[1], values)
        return np.where(points <= self.lower, self.bounds[0], values)

    def points(self, values: np.ndarray) -> np.ndarray:
        """The points of these values. A value beyond a bound is moved to it."""
        values = np.minimum(values, self.bounds[1])
        values = np.maximum(values, self.bounds[0])
        logarithms = np.log(np.maximum(values, _TINY))
        points = np.where(self.is_logarithmic, logarithms, np.arcsinh(values / self.units))
        return self.within(points)

    def within(self, points: np.ndarray) -> np.ndarray:
        """The nearest points within the bounds."""
        return np.maximum(np.minimum(points, self.upper), self.lower)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """The derivative of each value by its coordinate."""
        return np.where(self.is_logarithmic, values, np.hypot(values, self.units))

    def named(self, point: np.ndarray) -> dict[str, float]:
        """The values at one point, by name."""
        return dict(zip(self.names, self.values(point).tolist(), strict=True))

    def point_of(self, values: Mapping[str, float]) -> np.ndarray:
        """The point of one set of values, given by name."""
        return self.points(np.array([values[name] for name in self.names], float))


def _two_rows(pairs: list[Any]) -> np.ndarray:
    """An array with a column for each pair, even if there are none."""
    return np.reshape(pairs, (-1, 2)).T
