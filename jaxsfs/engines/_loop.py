"""One loop through the stages of a history, forward or as its adjoint.

What sets one stage apart from another is data, so each kernel is compiled once. In a wide stack, stages in a row that
have the same matrix share its factors.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import _banded as banded
from ._bands import Side, multiply, sum_of
from ._platforms import by_platform
from ._stages import LAST_ERROR_WEIGHT
from ._system import Registers, System, row, terms_of

_set_row = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


class _State(NamedTuple):
    """`rows` holds each stage's right-hand side until its y takes that place.

    `known` is the register that the next stage reads. With it apart, XLA can update the registers in place.
    """

    done: Any
    rows: Any
    registers: Array
    known: Any
    errors: Any


def _forward(system: System, solve: banded.Solver, state: _State) -> _State:
    t, rows, registers, known, errors = state
    (weights, slot, (keep, of_y, of_known), ends), count = system.stage(t), len(system.matrices)
    if rows is None:
        side = Side(weights[0] * known + weights[count] * system.influx, system.mass)
    else:
        side = Side(weights[0] * known, system.mass, row(rows, t))
    if errors is None:
        y = solve(side)
    else:
        known_error, wrong = row(errors, slot), terms_of(weights[count + 1 :], system.defects).whole()
        both = solve(Side(jnp.hstack([side.whole(), weights[0] * known_error + multiply(wrong, known, system.below)])))
        # The last register gathers a step's own error, which joins all the others when the step ends.
        y, of_step = both[:, :1], ends * (registers[-1] + LAST_ERROR_WEIGHT * (both[:, :1] - known))
        others = (np.arange(len(errors)) < len(errors) - 1)[:, None, None]
        errors = keep * errors + of_y * both[:, 1:] + of_known * known_error + others * of_step
    registers = keep * registers + of_y * y + of_known * known
    return _State(
        t + 1, None if rows is None else _set_row(rows, y, t), registers, system.read(registers, t + 1), errors
    )


def _backward(transposed: System, solve: banded.Solver, state: _State) -> _State:
    t, registers = len(transposed.weights) - 1 - state.done, state.registers
    weights, slot, (keep, of_y, of_known), _ = transposed.stage(t)
    y = solve(Side(row(state.rows, t) + sum_of(of_y, registers)))
    known = weights[0] * (y if transposed.mass is None else multiply(transposed.mass, y, 1))
    is_read = (np.arange(len(registers)) == slot)[:, None, None]
    registers = keep * registers + is_read * (known + sum_of(of_known, registers))
    return _State(state.done + 1, _set_row(state.rows, y, t), registers, None, None)


def _loop(system: System, sides: Any, backwards: bool, form: Any) -> Any:
    count, system = len(system.weights), system.transposed() if backwards else system

    def next_weights(state: _State) -> Array:
        return row(system.weights, count - 1 - state.done if backwards else state.done)[: len(system.matrices)]

    def with_one_matrix(state: _State) -> _State:
        weights = next_weights(state)
        terms = terms_of(weights, system.matrices)
        factorise = banded.is_worth_factorising(terms.shape, mostly_repeats=not system.program.has_steps)
        advance = partial(_backward if backwards else _forward, system, form(terms, system.below, factorise))
        if not factorise:
            return advance(state)
        # Put so that a NaN counts as the same weight too.
        return lax.while_loop(
            lambda own: (own.done < count) & ~(abs(next_weights(own) - weights) > 0).any(), advance, state
        )

    rows, (registers, errors) = sides or (None, system.empty)
    known = None if backwards else system.read(registers, 0)
    start = _State(0, rows, registers, known, None if backwards else errors)
    end = lax.while_loop(lambda state: state.done < count, with_one_matrix, start)
    last = Registers(end.registers, errors if backwards else end.errors)
    return (end.rows, last) if sides else last


def run(system: System, sides: tuple[Array, Registers] | None, backwards: bool = False) -> Any:
    """`sides` has a right-hand side for each stage, and the first registers. Gives each y and the last registers.

    Without `sides` it starts from 0, takes the influx, and gives the registers alone. The adjoint ignores the error.
    """
    cpu, accelerator = (partial(_loop, backwards=backwards, form=own) for own in (banded.by_rows, banded.by_reduction))
    return by_platform(system, sides, like=sides or system.empty, cpu=cpu, accelerator=accelerator)
