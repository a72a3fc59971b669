"""Selection in the moment equations of several populations.

Selection adds Σ_i (S_i·G_i + S_i·(2h_i − 1)·H_i)·u to the equations of `_system`, where G and H are the two matrices of
`_basis.selection_matrices`. An allele has the S and the h of the population that it is in.

Drift and selection act on each axis alone. Together they are a small matrix for each population, which a time step
solves exactly however strong selection is.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from . import _basis as basis
from ._basis import apply_along
from ._exponentials import KroneckerSum
from ._system import JointSystem

_ORDER_FOR_SWEEPS = 6
_CLOSURES = ((10, 1.0), (8, 0.5), (10, -1.0))
"""The order and the power of the closure for harmful selection, and for such as is too recessive for the one before.

The moments under a recessive S bend at a mode near |S|^(1/4), and beyond it follow a series in 1 / λ.
"""
_STABLE_STRENGTH, _STABLE_MODES = 450.0, 27
"""With so many modes, every closure is stable while |S| times the population's size is under this. With fewer, that
falls as their fourth power."""
_STABLE_DOMINANCES = (0.1, 0.02)
"""The least h at which each of the first two was stable, in a scan of stronger S."""
_FINENESS = 0.8
"""Times a level's `step_density`, it is the number of Simpson's intervals in which the fastest mode falls by e."""
_LOSS_IS_SOLVED = [0.5, 1.5]
"""As a step's length times the rate of the loss to immigration rises through these, it takes that loss exactly."""
_SWEEPS_PER_IMMIGRANT = 4.0
"""Immigrants of the fitter allele sweep to fixation at about this many times ρ·M·|S| / 2."""


class Selection(NamedTuple):
    """The selection in one population."""

    S: Any
    h: Any

    def closure(self, size: int, population_size: Any) -> Array:
        """The matrix from the moments that an axis keeps to those and the next few."""
        modes = size + basis.SELECTION_REACH
        closures = [basis.closure_for_sweeps(modes, size, _ORDER_FOR_SWEEPS)]
        for order, power in _CLOSURES:
            # A series in 1 / λ says nothing of the lowest modes, and a short axis has few others.
            closures.append(basis.closure(modes, size, order if power > 0 else min(order, 3 * size // 8), power))
        is_weak = -self.S * population_size < _STABLE_STRENGTH * min(size / _STABLE_MODES, 1) ** 4
        for_highest, for_lower = _STABLE_DOMINANCES
        conditions = [self.S > 0, is_weak | (self.h >= for_highest), self.h >= for_lower]
        return jnp.select(conditions, closures[:-1], default=closures[-1])

    def matrix(self, closure: Array) -> Array:
        """S·G + S·(2h − 1)·H: how it acts on an axis with this closure."""
        additive, dominance = basis.selection_matrices(closure.shape[1])
        return self.S * (additive + (2 * self.h - 1) * dominance) @ closure

    @property
    def speed(self) -> Array:
        """A bound on the rate at which it changes mode k, over k."""
        return jnp.abs(self.S) * (1 + jnp.abs(2 * self.h - 1)) / 2

    @property
    def purging(self) -> Array:
        """The least rate at which it lowers an allele's log odds, at any frequency. It is 0 if they ever rise."""
        return 2 * jnp.maximum(-self.S, 0.0) * jnp.maximum(jnp.minimum(self.h, 1 - self.h), 0.0)

    def equilibrium(self, size: int) -> Array:
        """The moments from u_2 on, in a population of size 1: the steady state of u′ = −λ·u + (selection)·u + 1/2."""
        rates = basis.decay_rates(size)[2:]
        operator = np.eye(size - 2) - self.matrix(self.closure(size, 1.0))[2:, 2:] / rates[:, None]
        return jnp.linalg.solve(operator, 0.5 / rates)


class SelectedSystem(NamedTuple):
    """One epoch's equations with selection. The dicts are keyed by the axes of the living populations."""

    neutral: JointSystem
    selection: dict[int, Array]
    """The duration times each `Selection.matrix`."""
    speeds: dict[int, Array]
    """The duration times each `Selection.speed`."""
    purging: Array
    """The duration times the least `Selection.purging` of any population."""
    sweep_rate: Array
    """The rate at which immigrants sweep to fixation, per epoch. It is 0 unless selection is beneficial."""
    times_x: dict[int, Array]
    """X_i, with the closure that suits the population's selection."""

    @classmethod
    def of(cls, neutral: JointSystem, by_axis: dict[int, Selection], shape: tuple[int, ...]) -> "SelectedSystem":
        matrices, speeds, times_x = {}, {}, {}
        sweep_rate = jnp.zeros(())
        for axis, selection in by_axis.items():
            largest_size = neutral.duration / neutral.weakest_drift(axis)
            closure = selection.closure(shape[axis], largest_size)
            matrices[axis] = neutral.duration * selection.matrix(closure)
            speeds[axis] = neutral.duration * selection.speed
            if_beneficial = 2 * jnp.abs(selection.h) * jnp.maximum(selection.S, 0.0)
            sweep_rate += _SWEEPS_PER_IMMIGRANT * neutral.immigrants(axis) * neutral.duration * if_beneficial / 2
            times_x[axis] = basis.open_times_x(shape[axis]) @ closure
        purging = neutral.duration * jnp.stack([selection.purging for selection in by_axis.values()]).min()
        return cls(neutral, matrices, speeds, purging, sweep_rate, times_x)

    def rate_of_change(self, time: Any, state: Array) -> Array:
        """The right-hand side of the equations, but for mutation."""
        total = -self.neutral.decay_rates(state.shape, time) * state
        times_x = {axis: apply_along(matrix, state, axis) for axis, matrix in self.times_x.items()}
        for axis, matrix in self.selection.items():
            total += apply_along(matrix, state, axis)
            if self.neutral.immigration_rates(axis):
                total += self.neutral.immigration(axis, times_x)
        return total

    def exact_part(self, time: Any, length: Array, step_density: float, reversible: bool) -> KroneckerSum:
        """The operator that a step of this length solves exactly, times that length.

        A fixed allele that immigrants dilute is soon removed by strong selection. That is too fast for an explicit
        term, so the loss to immigration, −M·D·X, then joins the operator. It stays out where the step resolves
        selection, since apart from the immigrants' gain it would also dilute alleles that are fixed everywhere.
        """
        matrices = {}
        fastest_rate = jnp.zeros(())
        for axis, selection in self.selection.items():
            size = len(selection)
            decay_rates = self.neutral.drift(axis, time) * basis.decay_rates(size)
            immigrants = self.neutral.immigrants(axis)
            fastest_loss = self.speeds[axis] * jnp.maximum(_SWEEPS_PER_IMMIGRANT * immigrants, 1.0)
            share = jnp.interp(length * fastest_loss, jnp.array(_LOSS_IS_SOLVED), jnp.array([0.0, 1.0]))
            loss = share * self.neutral.speed(axis)
            matrix = selection - jnp.diag(decay_rates) - loss * basis.derivative_matrix(size) @ self.times_x[axis]
            matrices[axis] = length * matrix
            fastest_rate += decay_rates[-1] + size * (self.speeds[axis] + loss)
        # The quadrature within a step is refined with the steps, so that two levels differ in its error too.
        return KroneckerSum.of(matrices, _FINENESS * step_density * length * fastest_rate, reversible)
