"""The engine for one population under one selection coefficient, which may change with time.

A solve has four parts:

1. The forward equation becomes a banded linear system, by the moment ODEs (`_moments`) or the method of lines (`_pde`).
2. `settle` finds that system's ancestral equilibrium.
3. `advance` steps it through the epochs under `diffrax.diffeqsolve`, with the same number of steps in each.
4. A sampling matrix takes the final state to the sample.

The stepper carries an estimate of the error beside the solution, so one solve is enough to accept a level. Unless the
sample is very large, the moments come first, because they are the cheapest. Then come ever finer grids.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._history import Timeline
from .._values import as_float, known, tabulate
from ._entries import OnePopulationEngine
from ._grid import Grid
from ._moments import Moments, modes_seen
from ._operator import Discretisation, Operator
from ._pde import Lines
from ._refinement import STATIC, Solution
from ._stepper import Schedule, advance, settle
from ._time_steps import log_lengthening, pace_and_size, stage_shares, stage_times, with_visible_durations


class SelectedResolution(NamedTuple):
    """One level: how frequency and time are discretised, and the estimated error up to which its answer stands."""

    discretisation: Discretisation
    steps: int
    """The time steps in each epoch."""
    tolerance: float


# verification/unseen_histories.py checks these against an independent solver. A first try's error can be nearly twice
# its estimate, and is meant to stay near 5e-4 at most. The last try is refused only if it is plainly wrong.
BY_LINES = {
    "default": (
        SelectedResolution(Lines(Grid(everywhere=0.8, wide=3.2, core=3.2, reach=4)), steps=16, tolerance=3e-4),
        SelectedResolution(Lines(Grid(everywhere=1.5, wide=8, core=30, reach=5)), steps=96, tolerance=2e-2),
    ),
    "high": (
        SelectedResolution(Lines(Grid(everywhere=1.6, wide=7, core=9, reach=5)), steps=64, tolerance=1e-5),
        SelectedResolution(Lines(Grid(everywhere=2.5, wide=16, core=80, reach=5)), steps=384, tolerance=5e-5),
    ),
}
# Selection couples the moments that a sample sees to the higher ones, so more must be kept.
_SPARE_MODES = 24
_SPARE_MODES_IF_HIGH = 64
_SPARE_MODES_OF_A_SECOND_TRY = 1024
# With more modes than this, the method of lines is the faster.
_MOST_MODES_FOR_AUTO = 400


def resolutions_for(n: int, method: str, accuracy: str) -> tuple[SelectedResolution, ...]:
    """The levels to try for a sample of n, from the cheapest."""
    coarse, fine = BY_LINES[accuracy]
    few = modes_seen(n) + _SPARE_MODES
    many = few + _SPARE_MODES_OF_A_SECOND_TRY
    if method == "pde" or (method == "auto" and few > _MOST_MODES_FOR_AUTO):
        return coarse, fine

    if accuracy == "high":
        few += _SPARE_MODES_IF_HIGH
        many *= 2
    by_few_moments = coarse._replace(discretisation=Moments(few))
    if method == "auto":
        return by_few_moments, coarse, fine
    return by_few_moments, fine._replace(discretisation=Moments(many))


@jax.tree_util.register_static
class _CompiledIn(float):
    """A dominance that is part of the program. At h = ½ the moments then have three diagonals in place of five."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SelectedEngine(OnePopulationEngine):
    """The spectrum of one population under selection S = 2·N0·s with dominance h."""

    timeline: Timeline
    S: Array
    """Selection before the first epoch, and throughout unless `S_at_stages` is given."""
    h: Any
    S_at_stages: dict[int, Array]
    """If S changes with time: for each number of steps that a level takes, its value at every stage."""
    alleles: np.ndarray
    """The weights of the alleles that were present when the first epoch began, and of those that arose since."""
    n: int = field(metadata=STATIC)
    resolutions: tuple[SelectedResolution, ...] = field(metadata=STATIC)

    @classmethod
    def of(cls, timeline: Timeline, n: int, S: Any, h: Any, method: str, accuracy: str) -> Self:
        """The engine for all alleles, under an S that is a number or a function of time."""
        resolutions = resolutions_for(n, method, accuracy)
        S_at_stages = {}
        if callable(S):
            # Tabulated here, so that a new function object costs no new compilation.
            for steps in {resolution.steps for resolution in resolutions}:
                times = stage_times(timeline.durations, steps, log_lengthening(timeline))
                S_at_stages[steps] = tabulate("S(t)", S, times)
            S = tabulate("S(t)", S, jnp.zeros(1))[0]
        h = _CompiledIn(np.asarray(h)) if _is_plain_under_jit(h, (timeline, S, S_at_stages)) else as_float(h)
        return cls(timeline, as_float(S), h, S_at_stages, np.ones(2), n, resolutions)

    def counting(self, old: float, new: float) -> Self:
        """The same request with other weights for the old and the new alleles."""
        return replace(self, alleles=np.array([old, new]))

    @property
    def sample_size(self) -> int:
        return self.n

    @property
    def tolerances(self) -> Mapping[int, float]:
        return {level: resolution.tolerance for level, resolution in enumerate(self.resolutions)}

    @property
    def estimates_its_error(self) -> bool:
        return True

    @jax.jit(static_argnums=1)
    def is_worth_trying(self, level: int) -> Array:
        largest_S = jnp.abs(self.S)
        for S in self.S_at_stages.values():
            largest_S = jnp.maximum(largest_S, jnp.abs(S).max())
        strength = largest_S * (1 + jnp.abs(2 * self.h - 1))
        discretisation = self.resolutions[level].discretisation
        return discretisation.is_worth_trying(strength, self.timeline.largest_size, self.timeline.durations.sum())

    def solve(self, level: int) -> Solution:
        discretisation, steps, _ = self.resolutions[level]
        operator = _operator_at(discretisation, self.h)
        old, new = self.alleles

        ancestral = settle(operator, size=jnp.ones(()), S=jnp.asarray(self.S))
        state = advance(operator, self._schedule(steps), old * ancestral, influx=new)

        # One column at a time, since XLA would wake its threads for a product of matrices, even at a level not taken.
        sampling = discretisation.sampling_matrix(self.n)
        return Solution(values=sampling @ state[:, 0], errors=sampling @ state[:, 1])

    def _schedule(self, steps: int) -> Schedule:
        """The coefficients at every stage of the whole history, which takes `steps` steps in each epoch."""
        # This changes no value. It only keeps the derivatives sound at an epoch of no duration.
        timeline = with_visible_durations(self.timeline, self.n)
        epoch_count = len(timeline.durations)
        epochs = np.repeat(np.arange(epoch_count), steps)[:, None]
        shares = np.tile(stage_shares(steps), (epoch_count, 1))
        pace, sizes = pace_and_size(timeline, epochs, shares)
        if self.S_at_stages:
            S = self.S_at_stages[steps].reshape(shares.shape)
        else:
            S = jnp.full(shares.shape, self.S)
        return Schedule(lengths=pace / steps, sizes=sizes, S=S)


def _is_plain_under_jit(h: Any, other_numbers: Any) -> bool:
    """Whether h is a plain number in a program that is being compiled.

    Only then is h compiled in. A plain call passes it as an argument, so that trying another h compiles nothing.
    """
    if isinstance(h, jax.core.Tracer):
        return False
    is_any_hidden = any(known(number) is None for number in jax.tree.leaves(other_numbers))
    # Under `jit` even a new array of zeros is hidden. Under `vmap` alone it is not.
    return is_any_hidden and known(jnp.zeros(1)) is None


def _operator_at(discretisation: Discretisation, h: Any) -> Operator:
    if isinstance(h, _CompiledIn):
        operator = _without_empty_bands(discretisation.operator(h))
        return jax.tree.map(jnp.asarray, operator)

    # A traced h cannot go through NumPy, but the operator is linear in it.
    recessive = discretisation.operator(0.0)
    dominant = discretisation.operator(1.0)
    return Operator(
        drift=jnp.asarray(recessive.drift),
        selection=(1 - h) * recessive.selection + h * dominant.selection,
        damping=(1 - h) * recessive.damping + h * dominant.damping,
        influx=jnp.asarray(recessive.influx),
        defect=(1 - h) * recessive.defect + h * dominant.defect,
    )


def _without_empty_bands(operator: Operator) -> Operator:
    """Drop the outermost bands if they are all zero, as those of the moments are for an additive allele."""
    narrower = {}
    for name in ("drift", "selection", "damping", "defect"):
        bands = getattr(operator, name)
        if bands[:, [0, -1]].any():
            return operator
        narrower[name] = bands[:, 1:-1]
    return operator._replace(**narrower)
