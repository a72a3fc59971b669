"""The solution at the end of a history, for one S or many, with derivatives of any order in either mode.

Together the stages are one triangular linear system. Its tangent is the same loop and its adjoint is that loop
backward, so JAX never has to differentiate a loop.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from ._bands import Side, multiply
from ._loop import run
from ._system import Registers, System

# Reverse mode keeps every stage, up to this many numbers. Beyond, it redoes them in pieces of at most the second.
MOST_KEPT, _PIECE = 1_000_000, 250_000


def _solution(registers: Registers) -> tuple[Array, ...]:
    y = registers.values[0]
    return (y,) if registers.errors is None else (y, lax.stop_gradient(registers.errors[0]))


@jax.custom_jvp
def march(system: System) -> tuple[Array, ...]:
    """y after the last stage and, if the system has defects, its error."""
    return _solution(run(system, None))


@partial(march.defjvp, symbolic_zeros=True)
def _march_jvp(primals: tuple[System], tangents: tuple[System]) -> Any:
    leaves, structure = jax.tree.flatten(*primals)
    changes = {k: own for k, own in enumerate(jax.tree.leaves(tangents)) if not isinstance(own, SymbolicZero)}

    def of_those_that_change(moving: dict[int, Array]) -> Any:
        system = jax.tree.unflatten(structure, [moving.get(k, leaf) for k, leaf in enumerate(leaves)])
        return _solution(_in_pieces(system))

    return jax.jvp(of_those_that_change, ({k: leaves[k] for k in changes},), (changes,))


def _is_a_solve(primitive: Any, *_: Any, **__: Any) -> bool:
    return bool(primitive.name == "custom_linear_solve")


def _in_pieces(system: System) -> Registers:
    count, each = len(system.weights), system.influx.size
    if count * each <= MOST_KEPT:
        return jax.checkpoint(_piece, prevent_cse=False, policy=_is_a_solve)(system, system.empty)
    pieces = -(-count // max(_PIECE // each, 8))
    # Past its end the program does nothing, whatever the weights.
    weights = jnp.pad(system.weights, ((0, -count % pieces), (0, 0)), "edge").reshape(
        pieces, -1, system.weights.shape[1]
    )

    @partial(jax.checkpoint, prevent_cse=False)
    def run_piece(registers: Registers, own: tuple[Array, Array]) -> tuple[Registers, None]:
        return _piece(replace(system, first=own[0], weights=own[1]), registers), None

    return lax.scan(run_piece, system.empty, (jnp.arange(pieces) * weights.shape[1], weights))[0]


def _piece(system: System, registers: Registers) -> Registers:
    """The unknowns are each stage's y, and the last registers."""
    weights, terms = system.weights, len(system.matrices)
    matrices = jnp.stack(jnp.broadcast_arrays(*(blend.bands() for blend in system.matrices[1:])), axis=-1)

    @partial(jax.checkpoint, prevent_cse=False)
    def flow(stage: tuple[Array, Array]) -> Array:
        return multiply(matrices, stage[1][..., None], system.below) @ stage[0]

    sides = jnp.tensordot(weights[:, terms : terms + 1], Side(system.influx, system.mass).whole()[None], 1)
    return lax.custom_linear_solve(
        # Only derivatives use the product, so it leaves out what is constant: P, and what joins the stages. Given all
        # the stages at once, XLA would compile a kernel for each band.
        lambda unknowns: _tied(lax.map(flow, (weights[:, 1:terms], unknowns[0])), unknowns[1]),
        _tied(sides, registers),
        lambda _, sides: run(system, sides),
        lambda _, sides: run(system, sides, backwards=True),
    )[1]


def _tied(rows: Array, registers: Registers) -> tuple[Array, Registers]:
    """The same. JAX transposes a solve only if all of its side has a tangent, so the registers add none of the rows."""
    none = lax.pad(lax.slice_in_dim(rows, 0, 0), 0.0, [(len(registers.values), 0, 0), (0, 0, 0), (0, 0, 0)])
    return rows, jax.tree.map(lambda own: own + none, registers)
