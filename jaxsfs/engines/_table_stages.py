"""A history as a list of implicit stages, all of one form, so that one loop can step a whole table of S.

For the system P y′ = A y + P f, a stage reads a vector `known` from one of a few registers, and solves

    (inertia·P − length·A) y = P (inertia·known + length·f).

It then makes each register a weighted sum of itself, y and `known`. Between epochs, register 0 holds the solution.

Three methods are written in this form: the ancestral equilibrium, Runge–Kutta steps for an epoch whose size changes,
and a series for the matrix exponential of a constant epoch. They differ only in data, so XLA compiles the loop's
kernels once, however many epochs there are. `_table_loop` runs them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ._time_steps import DIAGONAL, STAGE_TIMES, STAGE_WEIGHTS

# An epoch's steps open with a backward Euler step, of this share of the others' length. That gives the slope at its
# start, which every later step has from the one before. So no stage has to multiply by a matrix.
_OPENING_SHARE = 1e-4
# The series' resolvent has a length of this over the degree, as a share of the epoch.
_RESOLVENT_LENGTH = 1.6


class RegisterUpdate(NamedTuple):
    """The weights in a register's new value."""

    of_itself: float = 0.0
    of_y: float = 0.0
    of_known: float = 0.0


_UNCHANGED = RegisterUpdate(of_itself=1.0)
_BECOMES_Y = RegisterUpdate(of_y=1.0)


class ImplicitStage(NamedTuple):
    """One solve. `length`, and the `time` at which A is taken, are shares of the epoch."""

    reads: int
    """The register that holds `known`."""
    updates: tuple[RegisterUpdate, ...]
    """For the first registers. The others become 0."""
    length: float
    time: float = 0.0
    inertia: float = 1.0


EQUILIBRIUM = ImplicitStage(reads=0, updates=(_BECOMES_Y,), length=1.0, inertia=0.0)


@cache
def runge_kutta(steps: int) -> tuple[ImplicitStage, ...]:
    """An epoch in equal steps of the method in `_time_steps`. Register j gathers what implicit stage j will read."""
    step = 1 / (steps + _OPENING_SHARE)
    opening = _OPENING_SHARE * step
    stages = [ImplicitStage(reads=0, updates=_starting_a_step(_OPENING_SHARE), length=opening, time=opening)]

    implicit_stages = len(STAGE_WEIGHTS)
    for done in range(steps):
        for register in range(implicit_stages):
            if register < implicit_stages - 1:
                updates = _adding_a_slope(stage=register + 1)
            elif done < steps - 1:
                # A step's last stage is its result, and that stage's slope is the next step's first.
                updates = _starting_a_step(DIAGONAL)
            else:
                updates = (_BECOMES_Y,)
            time = (_OPENING_SHARE + done + STAGE_TIMES[register + 1]) * step
            stages.append(ImplicitStage(register, updates, length=DIAGONAL * step, time=time))
    return tuple(stages)


def _starting_a_step(diagonal: float) -> tuple[RegisterUpdate, ...]:
    """Start each stage's sum afresh, as y plus its weight of the slope (y − known) / diagonal."""
    weights = STAGE_WEIGHTS[:, 0] / diagonal
    return tuple(RegisterUpdate(of_y=weight + 1, of_known=-weight) for weight in weights)


def _adding_a_slope(stage: int) -> tuple[RegisterUpdate, ...]:
    """Add to each later stage's sum its weight of this stage's slope, (y − known) / γ."""
    weights = STAGE_WEIGHTS[:, stage] / DIAGONAL
    return tuple(RegisterUpdate(of_itself=1.0, of_y=weight, of_known=-weight) for weight in weights)


@cache
def series(degree: int) -> tuple[ImplicitStage, ...]:
    """A constant epoch in `degree` solves with one matrix, as a Chebyshev series in W = 2 (1 − γA)⁻¹ − 1.

    A stage that reads `known` gives W·known = 2y − known. Register 0 holds the sum, and registers 1 and 2 take turns to
    hold the last two terms of the recurrence T_(k+1) = 2 W T_k − T_(k−1).
    """
    gamma, coefficients = _exponential_series(degree)
    # A term joins the sum when it is read. The last one never is, so it joins as what it is made of:
    # T_last = 4y − 2 T_(last−1) − T_(last−2).
    on_reading = coefficients[:-1].copy()
    on_reading[-1] -= 2 * coefficients[-1]
    on_reading[-2] -= coefficients[-1]

    zeroth_term = RegisterUpdate(of_known=1.0)
    first_term = RegisterUpdate(of_y=2.0, of_known=-1.0)
    updates = RegisterUpdate(of_known=on_reading[0]), zeroth_term, first_term
    stages = [ImplicitStage(reads=0, updates=updates, length=gamma)]

    next_term = RegisterUpdate(of_itself=-1.0, of_y=4.0, of_known=-2.0)
    for term in range(1, degree):
        total = RegisterUpdate(of_itself=1.0, of_known=on_reading[term])
        if term == degree - 1:
            total = total._replace(of_y=4 * coefficients[-1])
        if term % 2:
            stages.append(ImplicitStage(reads=2, updates=(total, next_term, _UNCHANGED), length=gamma))
        else:
            stages.append(ImplicitStage(reads=1, updates=(total, _UNCHANGED, next_term), length=gamma))
    return tuple(stages)


def _exponential_series(degree: int) -> tuple[float, np.ndarray]:
    """γ, and the coefficients of exp(z) for z ≤ 0 as a Chebyshev series in w = 2 / (1 − γz) − 1."""
    gamma = _RESOLVENT_LENGTH / degree
    w = chebyshev.chebpts1(20 * degree)
    fitted = chebyshev.chebfit(w, np.exp((w - 1) / (w + 1) / gamma), degree)

    # The least change makes it exact at z = −∞, and to second order at z = 0, for very long and very short epochs.
    basis = np.eye(degree + 1)
    conditions = [chebyshev.chebval(-1, basis)]
    for order in range(3):
        conditions.append(chebyshev.chebval(1, chebyshev.chebder(basis, order)))
    exact = np.array([0, 1, 1 / (2 * gamma), (1 - 2 * gamma) / (2 * gamma) ** 2])
    correction = np.linalg.lstsq(np.array(conditions), exact - np.array(conditions) @ fitted)[0]
    return gamma, fitted + correction


@dataclass(frozen=True, eq=False)
class StageProgram:
    """A list of stages as the loop looks them up: the few distinct uses of the registers, and each stage's."""

    kinds: np.ndarray
    """For each stage, its row of `reads` and `updates`. An index past the end reads as a kind that does nothing."""
    reads: np.ndarray
    updates: np.ndarray
    """With the axes (kind, weight, register)."""
    has_time_steps: bool
    """Whether any epoch takes Runge–Kutta steps, in which each stage has a matrix of its own."""

    @staticmethod
    def of(stages: Sequence[ImplicitStage]) -> "StageProgram":
        registers = max(len(stage.updates) for stage in stages)
        idle = ImplicitStage(reads=0, updates=(_UNCHANGED,) * registers, length=0.0)

        kind_of_use: dict[tuple[Any, ...], int] = {}
        kinds = []
        for stage in (*stages, idle):
            use = stage.reads, stage.updates
            kinds.append(kind_of_use.setdefault(use, len(kind_of_use)))

        reads, updates = [], []
        for register, weights in kind_of_use:
            reads.append(register)
            updates.append(np.pad(weights, ((0, registers - len(weights)), (0, 0))).T)
        has_time_steps = any(stage.time > 0 for stage in stages)
        return StageProgram(np.array(kinds), np.array(reads), np.array(updates), has_time_steps)
