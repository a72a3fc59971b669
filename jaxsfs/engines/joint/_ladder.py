"""The choice of resolution: the first level that agrees with the one before it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._demography import Samples
from ..._values import known
from .._lanes import if_any
from ._solve import Problem, solve, spectrum, tangent

FIRST_LEVEL = {"default": 1, "high": 2}
# The coarser of the two has nearly all of the difference, so the error of what is returned is far below this.
_AGREEMENT = {"default": 2e-3, "high": 2e-5}
_FLOOR = 1e-6
"""No entry counts as less than this share of the whole spectrum."""


class Ladder(NamedTuple):
    samples: Samples
    accuracy: str
    levels: int
    """How many fit in memory."""

    @property
    def rungs(self) -> range:
        return range(FIRST_LEVEL[self.accuracy], self.levels)


def climb(problem: Problem, ladder: Ladder) -> tuple[Array, Array]:
    """The spectrum at θ = 1, and the level that vouches for it, or 0 if none does."""
    numbers, structure = jax.tree.flatten(problem)
    values = [known(number) for number in numbers]
    if all(value is not None for value in values):
        # With the values in hand, only the levels that are reached need compiling.
        answer = _climb(jax.tree.unflatten(structure, values), ladder)
        if not any(isinstance(number, jax.core.Tracer) for number in numbers):
            return answer
        if (level := known(answer[1])) is not None:
            return spectrum(problem, ladder.samples, int(level)), answer[1]
    return _climb_traced(problem, ladder)


def _climb(problem: Problem, ladder: Ladder) -> tuple[Array, Array]:
    def refine(answer: tuple[Array, Array], level: int) -> tuple[Array, Array]:
        finer = solve(problem, ladder.samples, level, False)
        return finer, _verdict(answer[0], finer, level, _AGREEMENT[ladder.accuracy])

    answer: Any = solve(problem, ladder.samples, ladder.rungs[0] - 1, False), np.float64(0)
    for level in ladder.rungs:
        answer = _if(answer[1] == 0, partial(refine, answer, level), answer)
    return answer


_climb_traced: Any = jax.custom_jvp(jax.jit(_climb, static_argnums=1), nondiff_argnums=(1,))


@jax.jit
def _verdict(coarse: Array, fine: Array, level: int, agreement: float) -> Array:
    allowed = agreement * (fine + _FLOOR * fine.sum())
    # The level is a float because it has a tangent, of 0.
    return jnp.where(((jnp.abs(fine - coarse) <= allowed) & (allowed < np.inf)).all(), 1.0 * level, 0.0)


@jax.jit(static_argnums=3)
def _tangent(chosen: Array, problem: Problem, change: Problem, ladder: Ladder) -> Array:
    """Only the level that was chosen is differentiated."""

    def at(level: int) -> Array:
        # Under vmap this runs for all if any needs it. The others' NaN must not flow back to their gradients.
        own = jax.tree.map(lambda leaf: jnp.where(chosen == level, leaf, 0.0), change)
        return tangent(problem, own, ladder.samples, level)

    # Where no level was chosen, this stands. It depends on every number, so each of their derivatives becomes NaN.
    total = jnp.full([n + 1 for _, n in ladder.samples], sum(jax.tree.leaves(change)))
    for rung in ladder.rungs:
        total = _if(chosen == rung, partial(at, rung), total)
    return total


@_climb_traced.defjvp
def _climb_jvp(ladder: Ladder, problems: tuple[Problem], changes: tuple[Problem]) -> tuple[Any, Any]:
    answer = _climb_traced(*problems, ladder)
    return answer, (_tangent(answer[1], *problems, *changes, ladder), jnp.zeros_like(answer[1]))


def _if(is_wanted: Any, compute: Callable[[], Any], otherwise: Any) -> Any:
    """Computes it only if it is wanted or, under vmap, if any member wants it."""
    if (truth := known(is_wanted)) is not None:
        return compute() if truth else otherwise
    computed = if_any(is_wanted, compute, lambda: otherwise)
    return jax.tree.map(lambda new, old: jnp.where(is_wanted, new, old), computed, otherwise)
