"""Each method of time stepping as a list of implicit stages, all of one form, so that one loop can run them.

For the system P y′ = A y + P f, a stage reads `known` from one of a few registers, solves

    (mass·P − h A) y = P (mass·known + h f),

and makes each register a sum of itself, y and `known`. Between epochs, the first register holds the solution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

# The implicit half of Kennedy and Carpenter's (2003) ARK5(4)8L[2]SA: order 5, L-stable and stiffly accurate, with
# every stage inside the step. Its first stage is explicit, and these are the rows of the others.
DIAGONAL = 0.205
_ROWS = (
    (0.205,),
    (0.1025, -0.047570415551619845),
    (0.07389944079200692, 0.0, -0.08074895409950329),
    (0.299218118308015, 0.0, 2.4638206661140414, -2.0480387844220567),
    (0.14689238442881303, 0.0, 0.11740332879881549, -0.221701968002454, -0.007593745225174481),
    (0.17845729560319554, 0.0, 1.0197467452199207, -0.22154535039396367, -0.03612491620526532, -0.5455337742259782),
    (-0.09554858675139874, 0.0, 0.0, 2.3386928037652464, -0.14043175608247527, -2.070587707956559, 0.7628752470251866),
)
_EMBEDDED_ERROR = (
    *(0.004028378053609991, 0.0, 0.0, -0.0684700762345285, 0.019716427003038328),
    *(0.07364888848796758, -0.016690375399811663, -0.01223324191027586),
)
TIMES = np.array([0.0, 0.41, 0.25992958444838016, 0.19815048669250362, 0.92, 0.24, 0.6, 1.0])
# A row for each implicit stage, and a last one for the step's error. Measured against converged solutions, the
# embedded estimate reads up to ten times too low.
WEIGHTS = np.array([np.pad(row, (0, len(TIMES) - len(row))) for row in (*_ROWS, 10 * np.array(_EMBEDDED_ERROR))])

# An epoch begins with a backward Euler step, of this share of the others. That gives the slope at its start, which
# every later step has from the one before. So no stage multiplies by a matrix, whose rates reach 1e16.
_OPENING = 1e-4


class Stage(NamedTuple):
    """`update` has a row for each register that matters: the weights of itself, of y and of `known`.

    `length` is h, and `time` is where A is taken, each as a share of the epoch. If a stage `ends_a_step`, the step's
    error is the last register plus `LAST_ERROR_WEIGHT` times y − `known`.
    """

    slot: int
    update: tuple[tuple[float, float, float], ...]
    length: float
    time: float = 0.0
    mass: float = 1.0
    ends_a_step: bool = False


@dataclass(frozen=True, eq=False)
class Program:
    """The distinct ways in which stages use the registers, and which way each stage takes."""

    slots: np.ndarray
    updates: np.ndarray
    ends: np.ndarray
    kinds: np.ndarray

    @property
    def has_steps(self) -> bool:
        """Whether any epoch is taken in time steps, where each stage may have a matrix of its own."""
        return bool(self.ends.any())

    @staticmethod
    def of(epochs: Sequence[Sequence[Stage]]) -> "Program":
        found: dict[tuple[Any, ...], int] = {}
        kinds = [found.setdefault((own.slot, own.update, own.ends_a_step), len(found)) for own in chain(*epochs)]
        slots, updates, ends = zip(*found, strict=True)
        registers = max(map(len, updates))
        # A last kind does nothing. An index past the end reads as that one.
        table = [*(np.pad(rows, ((0, registers - len(rows)), (0, 0))) for rows in updates), [[1, 0, 0]] * registers]
        return Program(
            np.array([*slots, 0]),
            np.array(table).swapaxes(1, 2),
            np.array([*ends, 0.0]),
            np.array([*kinds, len(found)]),
        )


_BECOMES_Y = (0.0, 1.0, 0.0)
EQUILIBRIUM = Stage(0, (_BECOMES_Y,), length=1.0, mass=0.0)
# A step from a true equilibrium goes nowhere, so how far this one goes counts as error. That shows a solve spoilt by a
# pivot near 0, as the first moment's is where S (2h − 1) = 5. With a length of e, no round S spoils this one too.
STAYING = Stage(0, ((1.0, 0.0, 0.0),), length=np.e, ends_a_step=True)
LAST_ERROR_WEIGHT = WEIGHTS[-1, -1] / DIAGONAL


@cache
def runge_kutta(steps: int, with_error: bool = False) -> tuple[Stage, ...]:
    """An epoch in equal steps. Register j gathers what stage j of the step will read, and a last one its error."""
    weights, step = WEIGHTS if with_error else WEIGHTS[:-1], 1 / (steps + _OPENING)

    def adding_slope(column: int, diagonal: float) -> tuple[tuple[float, float, float], ...]:
        """The slope is (y − known) / diagonal. The first of a step also starts each stage's sum afresh, from y."""
        return tuple(
            (float(column > 0), own + (column == 0 and j < len(_ROWS)), -own)
            for j, own in enumerate((weights[:, column] / diagonal).tolist())
        )

    stages = [Stage(0, adding_slope(0, _OPENING), _OPENING * step, _OPENING * step)]
    updates = [adding_slope(column % len(_ROWS), DIAGONAL) for column in range(1, len(TIMES))]
    for begun in (_OPENING + np.arange(steps)).tolist():
        stages += (
            Stage(j, update, DIAGONAL * step, (begun + time) * step, ends_a_step=time == 1)
            for j, (update, time) in enumerate(zip(updates, TIMES[1:].tolist(), strict=True))
        )
    return *stages[:-1], stages[-1]._replace(update=(_BECOMES_Y,))


@cache
def series(degree: int) -> tuple[Stage, ...]:
    """A constant epoch, in `degree` solves with one matrix. The registers hold the sum and the last two terms."""
    gamma, coefficients = _exponential_series(degree)
    # A term joins the sum when it is read. The last never is, so it joins as what it is made of.
    last, on_reading = (
        coefficients[-1],
        (coefficients[:-1] + coefficients[-1] * np.pad([-1, -2], (degree - 2, 0))).tolist(),
    )
    stages = [Stage(0, ((0.0, 0.0, on_reading[0]), (0.0, 0.0, 1.0), (0.0, 2.0, -1.0)), gamma)]
    for term in range(1, degree):
        total, kept, following = (
            (1.0, 4 * last * (term == degree - 1), on_reading[term]),
            (1.0, 0.0, 0.0),
            (-1.0, 4.0, -2.0),
        )
        stages.append(
            Stage(2, (total, following, kept), gamma) if term % 2 else Stage(1, (total, kept, following), gamma)
        )
    return tuple(stages)


def _exponential_series(degree: int) -> tuple[float, np.ndarray]:
    """γ, and exp(z) for z ≤ 0 as a Chebyshev series in w = 2 / (1 − γz) − 1."""
    gamma = 1.6 / degree
    w = chebyshev.chebpts1(20 * degree)
    basis = np.eye(degree + 1)
    # It is exact at z = −∞, and to second order at z = 0, so that very long and very short epochs are.
    rows = [chebyshev.chebval(-1, basis), *(chebyshev.chebval(1, chebyshev.chebder(basis, k)) for k in range(3))]
    exact = [0, 1, 1 / (2 * gamma), (1 - 2 * gamma) / (2 * gamma) ** 2]
    free = chebyshev.chebfit(w, np.exp((w - 1) / (w + 1) / gamma), degree)
    return gamma, free + np.linalg.lstsq(np.array(rows), exact - np.array(rows) @ free)[0]
