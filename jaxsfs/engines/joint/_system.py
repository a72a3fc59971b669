"""The moment equations of one epoch, for several populations.

At θ = 1, the moments u of `_basis` obey the linear system

    du/dt = − Σ_i λ(k_i) / ρ_i(t) · u                 drift
            + Σ_i D_i Σ_j M_ij (X_j − X_i) u          migration, at the rate M_ij into i from j
            + Σ_i e_i / 2                             mutation

Here ρ_i is the relative size of population i. On its axis, X_i multiplies by x and D_i differentiates. The array e_i is
1 where k_i ≥ 1 and every other index is 0. `_selection` adds selection.

Drift is diagonal and stiff. Migration couples the moments, and is called transport, since it carries the density along
at a velocity. Time is counted from 0 to 1 across the epoch, so every rate is multiplied by the epoch's duration.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._elimination import solve_without_pivoting
from ..._steps import Stretch
from . import _basis as basis
from ._basis import broadcast_along


@jax.tree_util.register_static
class LinearAxes(frozenset[int]):
    """The axes of the populations whose size changes linearly. JAX compiles them in, and does not trace them."""


class JointSystem(NamedTuple):
    """The coefficients of one epoch's moment equations. The dicts are keyed by the axes of the living populations."""

    duration: Array
    """In 2·N0 generations."""
    initial_drift: dict[int, Array]
    """The duration over the population's size at the start."""
    log_growths: dict[int, Array]
    """log(final size / initial size), for only the populations whose size changes."""
    migration: dict[tuple[int, int], Array]
    """The duration times the migration rate, by source and destination."""
    linear_axes: LinearAxes = LinearAxes()
    """The populations whose size changes linearly. The others in `log_growths` change exponentially."""

    @classmethod
    def of(cls, epoch: Stretch, axis_of: Mapping[str, int]) -> "JointSystem":
        """The system for the populations in `axis_of`, which are those that bear on the sample."""
        duration = epoch.duration
        initial_drift = {}
        log_growths = {}
        for name, axis in axis_of.items():
            initial_drift[axis] = duration / epoch.starts[name]
            if name in epoch.ends:
                log_growths[axis] = jnp.log(epoch.ends[name] / epoch.starts[name])

        migration = {}
        for (source, destination), rate in epoch.migration.items():
            if destination in axis_of:
                migration[axis_of[source], axis_of[destination]] = duration * rate

        return cls(
            duration=duration,
            initial_drift=initial_drift,
            log_growths=log_growths,
            migration=migration,
            linear_axes=LinearAxes(axis for name, axis in axis_of.items() if name in epoch.linear),
        )

    @property
    def axes(self) -> list[int]:
        """The axes of the living populations. The state's others hold ancient samples, which do not change."""
        return list(self.initial_drift)

    def shortened(self, share: Array) -> "JointSystem":
        """The system of the same constant sizes and rates, over a share of the duration."""
        return jax.tree.map(lambda number: share * number, self)

    def longest_coalescence(self) -> Array:
        """The longest mean time for two lineages to coalesce, from any two populations, at the sizes of the start.

        The mean times t obey −Q·t = 1, where Q is the generator of the structured coalescent of a pair.
        """
        count = len(self.axes)
        # Backward in time, a lineage moves from a destination to its source.
        moves = jnp.array([[self.migration.get((source, axis), 0.0) for source in self.axes] for axis in self.axes])
        moves -= jnp.diag(moves.sum(axis=1))
        coalescence = jnp.diag(jnp.stack(list(self.initial_drift.values()))).ravel()
        # The small rate keeps the times finite between populations that no migration joins.
        generator = jnp.kron(moves, np.eye(count)) + jnp.kron(np.eye(count), moves) - jnp.diag(coalescence + 1e-3)
        return solve_without_pivoting(-generator, jnp.ones(count**2)).max()

    # The terms of the equation

    def drift(self, axis: int, time: Any) -> Array:
        """The duration over one population's size at this time. Mode k decays at λ_k times this."""
        if axis not in self.log_growths:
            return self.initial_drift[axis]
        if axis in self.linear_axes:
            return self.initial_drift[axis] / self._linear_size(axis, time)
        return self.initial_drift[axis] * jnp.exp(-time * self.log_growths[axis])

    def _linear_size(self, axis: int, time: Any) -> Array:
        """A linearly changing size, relative to that at the start."""
        # Rounding may put a time just past the end, where the size could otherwise reach 0.
        remaining = jnp.maximum(1 - time, 0.0)
        return remaining + time * jnp.exp(self.log_growths[axis])

    def decay_rates(self, shape: tuple[int, ...], time: Any = 0.0) -> Array:
        """Σ_i λ(k_i) / ρ_i: how fast drift removes each moment of a state of this shape."""
        terms = []
        for axis in self.axes:
            rates = self.drift(axis, time) * basis.decay_rates(shape[axis])
            terms.append(broadcast_along(rates, axis, len(shape)))
        return sum_of(terms)

    def mutation(self, shape: tuple[int, ...]) -> Array:
        """Σ_i e_i / 2: the influx of new alleles to each moment."""
        terms = []
        for axis in self.axes:
            influx = jnp.full(shape[axis], self.duration / 2)
            terms.append(new_alleles(influx, axis, shape))
        return sum_of(terms)

    def transport(self, state: Array) -> Array:
        """The rate at which migration changes each moment."""
        migrating_axes: set[int] = set()
        for route in self.migration:
            migrating_axes.update(route)
        times_x = _times_each_x(state, migrating_axes)

        terms = []
        for axis in self.axes:
            if self.immigration_rates(axis):
                terms.append(self.immigration(axis, times_x))
        return sum_of(terms)

    def immigration_rates(self, axis: int) -> dict[int, Array]:
        """The rates of migration into one population, by source."""
        rates = {}
        for (source, destination), rate in self.migration.items():
            if destination == axis:
                rates[source] = rate
        return rates

    def immigration(self, axis: int, times_x: Mapping[int, Array]) -> Array:
        """D_i Σ_j M_ij (X_j − X_i) u for the population i on `axis`, where `times_x[j]` is X_j u."""
        rates = self.immigration_rates(axis)
        if len(rates) == 1:
            # With the rate and the sign kept outside, the two directions of a pair share one difference.
            ((source, rate),) = rates.items()
            difference = times_x[max(source, axis)] - times_x[min(source, axis)]
            return np.sign(source - axis) * rate * basis.differentiate(difference, axis)
        flows = [rate * (times_x[source] - times_x[axis]) for source, rate in rates.items()]
        return basis.differentiate(sum_of(flows), axis)

    # Bounds on the rates, from which the numbers of terms and of steps are chosen

    def strongest_drift(self, time: Any) -> Array:
        """The `drift` of whichever population is smallest at this time."""
        return jnp.stack([self.drift(axis, time) for axis in self.axes]).max()

    def weakest_drift(self, axis: int) -> Array:
        """One population's `drift` when it is largest. It is above 0 even in an epoch of no duration."""
        return jnp.maximum(jnp.minimum(self.drift(axis, 0.0), self.drift(axis, 1.0)), 1e-300)

    def immigrants(self, axis: int) -> Array:
        """ρ·M when the population is largest: twice the number of individuals that arrive in a generation."""
        return self.speed(axis) / self.weakest_drift(axis)

    def fastest_decay(self, shape: tuple[int, ...]) -> Array:
        """The rate at which drift removes the highest moment, at the start."""
        total = jnp.zeros(())
        for axis in self.axes:
            total += self.initial_drift[axis] * basis.decay_rates(shape[axis])[-1]
        return total

    def speed(self, axis: int) -> Array:
        """A bound on how fast transport changes the allele's frequency in one population."""
        speed = jnp.zeros(())
        for rate in self.immigration_rates(axis).values():
            speed += rate
        return speed

    def fastest_transport(self, shape: tuple[int, ...]) -> Array:
        """The rate at which transport changes the highest moment. For mode k that is about k times the `speed`."""
        total = jnp.zeros(())
        for axis in self.axes:
            total += self.speed(axis) * (shape[axis] - 1)
        return total

    def undamped_transport(self, shape: tuple[int, ...]) -> Array:
        """`fastest_transport` among the modes that drift does not outrun. Mode k decays at about k² / 2ρ."""
        total = jnp.zeros(())
        for axis in self.axes:
            total += self.speed(axis) * jnp.minimum(4 * (1 + self.immigrants(axis)), shape[axis] - 1)
        return total

    def linear_growth_rate(self, time: Any) -> Array:
        """|d log(size) / dt|, summed over the sizes that change linearly. It is greatest where a size is least."""
        total = jnp.zeros(())
        for axis in self.linear_axes:
            total += jnp.abs(jnp.expm1(self.log_growths[axis])) / self._linear_size(axis, time)
        return total


def new_alleles(amounts: Any, axis: int, shape: tuple[int, ...]) -> Array:
    """The moments of alleles that are new in one population: `amounts[k]` for its modes k ≥ 1, and otherwise 0.

    A new allele is absent from every other population, and b_k(0) = 0 unless k = 0. So the other indices are all 0.
    """
    without_mode_0 = amounts * (np.arange(shape[axis]) > 0)
    padding = [(0, size - 1) for size in shape]
    padding[axis] = (0, 0)
    return jnp.pad(broadcast_along(without_mode_0, axis, len(shape)), padding)


def _times_each_x(state: Array, axes: set[int]) -> dict[int, Array]:
    """X_i u for each of these axes i. X is tridiagonal, so each is a weighted sum of three shifted copies of u."""
    if not axes:
        return {}
    # The state is padded once for all the shifts. XLA would otherwise test the bounds at each entry, and not vectorise.
    margins = np.zeros(state.ndim, int)
    margins[list(axes)] = 1
    padded = lax.pad(state, 0.0, [(margin, margin, 0) for margin in margins.tolist()])

    def shifted(axis: int, offset: int) -> Array:
        starts = margins.copy()
        starts[axis] += offset
        ends = starts + state.shape
        return lax.slice(padded, starts.tolist(), ends.tolist())

    products = {}
    for axis in sorted(axes):
        matrix = basis.times_x(state.shape[axis])
        lower = broadcast_along(np.append(0, matrix.diagonal(-1)), axis, state.ndim)
        diagonal = broadcast_along(matrix.diagonal(), axis, state.ndim)
        upper = broadcast_along(np.append(matrix.diagonal(1), 0), axis, state.ndim)
        products[axis] = lower * shifted(axis, -1) + diagonal * state + upper * shifted(axis, 1)
    return products


def sum_of(terms: list[Array]) -> Array:
    """Add arrays without the initial 0 of Python's `sum`, which would cost an operation on every entry."""
    return sum(terms[1:], start=terms[0])
