"""The moment ODEs of one epoch, with time counted from 0 to 1 across it.

    u′ = −(drift rates)·u + (transport of u) + (mutation)

Drift is diagonal and stiff. Transport, by migration and selection, couples the moments.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import _basis as basis
from ._basis import along, laid_on


@jax.tree_util.register_static
class LinearAxes(frozenset[int]):
    """The axes of the populations whose size changes linearly. They are compiled in."""


class System(NamedTuple):
    """Each dict is by axis, and has the living populations. Every rate is multiplied by the epoch's duration."""

    duration: Array
    paces: dict[int, Array]
    """The duration over the size at the start."""
    log_growths: dict[int, Array]
    """Of the populations whose size changes."""
    migration: dict[tuple[int, int], Array]
    """By source and destination."""
    selection: tuple[Array, Array] | None
    """S, and S·(2h − 1)."""
    linear: LinearAxes = LinearAxes()
    """The other sizes that change do so exponentially."""

    def pace(self, axis: int, time: Any) -> Array:
        if axis not in self.log_growths:
            return self.paces[axis]
        if axis in self.linear:
            return self.paces[axis] / self._linear_size(axis, time)
        return self.paces[axis] * jnp.exp(-time * self.log_growths[axis])

    def _linear_size(self, axis: int, time: Any) -> Array:
        """Relative to the size at the start. Rounding may put a time just past the end, where the size could be 0."""
        return jnp.maximum(1 - time, 0.0) + time * jnp.exp(self.log_growths[axis])

    def linear_steepness(self, time: Any) -> Array:
        """How fast the logarithms of the linear sizes change, summed. It is greatest where a size is least."""
        slopes = [jnp.abs(jnp.expm1(self.log_growths[axis])) / self._linear_size(axis, time) for axis in self.linear]
        return sum(slopes, jnp.zeros(()))

    def drift_rates(self, shape: tuple[int, ...], time: Any = 0.0) -> Array:
        rates = [laid_on(i, self.pace(i, time) * basis.decay_rates(shape[i]), len(shape)) for i in self.paces]
        return sum(rates[1:], rates[0])

    def mutation(self, shape: tuple[int, ...]) -> Array:
        """At θ = 1. A new allele is absent from every other population."""
        edges = [on_edge(axis, jnp.full(shape[axis], self.duration / 2), shape) for axis in self.paces]
        return sum(edges[1:], edges[0])

    def transport(self, state: Array) -> Array:
        """Σ_i ∫ φ · v_i · ∂_i b, where v_i = Σ_j M_ij (x_j − x_i) + S·w(x_i)·x_i(1 − x_i)."""
        terms = []
        moved = _times_each_x(state, {axis for route in self.migration for axis in route})
        for axis in self.paces:
            size = state.shape[axis]
            rates = {source: rate for (source, destination), rate in self.migration.items() if destination == axis}
            if len(rates) == 1:
                # With the rate outside, the two directions of a pair share one difference.
                ((source, rate),) = rates.items()
                difference = moved[max(source, axis)] - moved[min(source, axis)]
                terms.append(np.sign(source - axis) * rate * basis.differentiated(difference, axis))
            elif rates:
                flows = [rate * (moved[source] - moved[axis]) for source, rate in rates.items()]
                terms.append(basis.differentiated(sum(flows[1:], flows[0]), axis))
            if self.selection is not None:
                terms.append(along(selection_matrix(self.selection, size), state, axis))
        return sum(terms[1:], terms[0])

    def fastest_drift(self, shape: tuple[int, ...]) -> Array:
        return sum((pace * basis.decay_rates(shape[i])[-1] for i, pace in self.paces.items()), jnp.zeros(()))

    def turning(self, shape: tuple[int, ...]) -> Array:
        """How fast transport turns the highest mode."""
        return sum((self.speed(axis) * (shape[axis] - 1) for axis in self.paces), jnp.zeros(()))

    def speed(self, axis: int) -> Array:
        """A bound on how fast transport changes the frequency. Mode k then turns at about k times this."""
        speed = sum((rate for (_, i), rate in self.migration.items() if i == axis), jnp.zeros(()))
        return speed + sum(jnp.abs(strength) for strength in self.selection or ()) / 2


def selection_matrix(selection: tuple[Array, Array], size: int) -> Array:
    additive, dominance = basis.selection(size)
    return selection[0] * additive + selection[1] * dominance


def on_edge(axis: int, values: Any, shape: tuple[int, ...]) -> Any:
    """`values` where k ≥ 1 on this axis and k = 0 on the others, and 0 elsewhere."""
    edge = laid_on(axis, values * (np.arange(shape[axis]) > 0), len(shape))
    return jnp.pad(edge, [(0, 0 if other == axis else size - 1) for other, size in enumerate(shape)])


def _times_each_x(state: Array, axes: set[int]) -> dict[int, Array]:
    if not axes:
        return {}
    # Padded once and for all. XLA would otherwise test the bounds at each entry, and not vectorise.
    margins = [int(axis in axes) for axis in range(state.ndim)]
    padded = lax.pad(state, 0.0, [(margin, margin, 0) for margin in margins])

    def shifted(axis: int, offset: int) -> Array:
        starts = np.add(margins, offset * (np.arange(state.ndim) == axis))
        return lax.slice(padded, starts.tolist(), (starts + state.shape).tolist())

    moved = {}
    for axis in sorted(axes):
        matrix = basis.times_x(state.shape[axis])
        bands = np.append(0, matrix.diagonal(-1)), matrix.diagonal(), np.append(matrix.diagonal(1), 0)
        down, level, up = (laid_on(axis, band, state.ndim) for band in bands)
        moved[axis] = down * shifted(axis, -1) + level * state + up * shifted(axis, 1)
    return moved
