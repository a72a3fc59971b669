"""What an engine is, and the one loop that refines any engine until its error is small enough.

An engine holds a request (a history, a sample and selection) and solves it at a numbered level of resolution. `refine`
tries its levels from the coarsest to the finest, and keeps the first whose error passes that level's tolerance. The
error is the engine's own estimate if it makes one, and otherwise the difference from the level before.

Called with plain values, the loop stops at the first level that passes, and the finer ones are never compiled. Under
`jit` or `vmap` the verdicts are hidden, so every level is compiled, and each runs only if it is still needed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from .._values import known
from .._xla import CPU_OPTIONS

Answer = TypeVar("Answer")

STATIC = {"static": True}
"""Marks a field of an engine that sets the shape of its program. A new value there compiles a new program."""


class Solution(NamedTuple):
    """What an engine finds at one level, for θ = 1. `Engine.spectrum` makes the sample's spectrum of the `values`."""

    values: Array
    errors: Array | None = None
    """The estimated error of each value, from an engine that makes such an estimate."""


class Engine(ABC):
    """One request for a spectrum, which can be solved at several levels of resolution.

    A subclass is a frozen dataclass that is registered with JAX, so that the request's numbers can be traced. Its
    values have the same shape at every level. If it takes selection, it has the fields `S` and `h`.
    """

    @property
    @abstractmethod
    def tolerances(self) -> Mapping[int, float]:
        """The levels that may be accepted, from the coarsest, each with the largest relative error that it may have."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of a solution's values."""

    @property
    def estimates_its_error(self) -> bool:
        """Whether its solutions have `errors`. If not, the level before the first is solved too, for comparison."""
        return False

    @property
    def is_one_program(self) -> bool:
        """Whether a solve is compiled whole. If not, with plain values it calls many programs, on every core."""
        return True

    @abstractmethod
    def solve(self, level: int) -> Solution:
        """Solve at one level, with no check of the error."""

    @abstractmethod
    def relative_error(self, errors: Array, values: Array) -> Array:
        """Sum up the errors of all the values in one number, which is held against a tolerance."""

    def is_worth_trying(self, level: int) -> Any:
        """Whether the request lies in the range that this level can serve. A level that it does not is skipped."""
        return True

    def spectrum(self, values: Array) -> Array:
        """The sample's spectrum, from the values of a solution. It must be linear in them."""
        return values

    def table(self, level: int, S: np.ndarray, h: Array) -> Any:
        """Solve for many selection coefficients at once. The result has a last axis with an entry for each of `S`.

        An engine that has a faster way to many solutions overrides this.
        """

        def values_at(one_S: Array, one_h: Array) -> Array:
            return replace(self, S=one_S, h=one_h).solve(level).values  # type: ignore[type-var]

        return jax.vmap(values_at, out_axes=-1)(jnp.asarray(S), jnp.broadcast_to(h, S.shape))

    def sum_table(self, level: int, table: Any, weights: Array) -> Array:
        """The values for a mixture of selection coefficients, which gives each column of a table its weight."""
        return table @ weights


class Refinement(Generic[Answer]):
    """The levels to try in turn, until the answer at one of them is accepted.

    Iterate over it, and `offer` an answer for each level. It ends with the first answer that was accepted, or else
    with the last. The answer is a spectrum for `refine`, and an optimum for a fit.
    """

    def __init__(self, levels: Iterable[int], answer: Any = None) -> None:
        self._levels = levels
        self.answer: Answer = answer
        self.is_accepted: Any = np.False_

    def __iter__(self) -> Iterator[int]:
        for level in self._levels:
            yield level
            if known(self.is_accepted):
                return

    def offer(self, answer: Any, is_accepted: Any) -> None:
        """Take the answer at the present level, unless an earlier one was accepted."""
        if known(self.is_accepted) is None:
            # The verdicts are hidden by `jit` or `vmap`, so the choice is made when the program runs.
            self.answer = jnp.where(self.is_accepted, self.answer, answer)  # type: ignore[call-overload]
            self.is_accepted = self.is_accepted | is_accepted
        else:
            self.answer = answer
            self.is_accepted = is_accepted


def refine(engine: Engine) -> tuple[Array, Any]:
    """The values at the first level whose error passes its tolerance, and whether any level's did."""
    for number in jax.tree.leaves(engine):
        if known(number) is None:
            return _refine_hidden(engine)
    return _refine(engine)


def _refine(engine: Engine) -> tuple[Array, Any]:
    levels = list(engine.tolerances)
    if engine.estimates_its_error or levels[0] == 0:
        baseline = np.zeros(engine.shape)
    else:
        # This level is only ever compared with, so no derivative need pass through it.
        baseline = _values_at(levels[0] - 1, _without_derivatives(engine))

    refinement: Refinement[Array] = Refinement(levels, baseline)
    for level in refinement:
        is_wanted = _is_wanted(engine, level, refinement.is_accepted)
        attempt = partial(_attempt, level, engine, refinement.answer, is_wanted)
        values, passes = _only_if(is_wanted, attempt, otherwise=(refinement.answer, np.False_))
        refinement.offer(values, passes)

    if len(levels) == 1:
        return refinement.answer, refinement.is_accepted
    return _depending_on(engine, refinement.answer), refinement.is_accepted


_refine_hidden = jax.jit(_refine)


def is_traced(tree: Any) -> bool:
    return any(isinstance(number, jax.core.Tracer) for number in jax.tree.leaves(tree))


def _without_derivatives(engine: Engine) -> Engine:
    return lax.stop_gradient(engine) if is_traced(engine) else engine


def _is_wanted(engine: Engine, level: int, is_accepted: Any) -> Any:
    is_worth_trying = engine.is_worth_trying(level)
    if known(is_accepted) is None:
        return is_worth_trying & ~is_accepted
    return is_worth_trying


def _depending_on(engine: Engine, values: Array) -> Array:
    """The same values, made to depend on every number of the request.

    No derivative passes through a level that was rejected. If all were, the caller multiplies the result by NaN, and
    this lets that NaN reach every derivative, which would otherwise be a misleading 0.
    """
    for number in jax.tree.leaves(engine):
        if isinstance(number, jax.core.Tracer):
            values = values + jnp.sum(0.0 * number)
    return values


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` with a static level as first argument, and with the options that shorten a first call.

    JAX takes compiler options only for a program that is no part of another.
    """
    inside_another = jax.jit(function, static_argnums=0)
    alone = jax.jit(function, static_argnums=0, compiler_options=CPU_OPTIONS)

    def call(level: int, engine: Engine, *arguments: Any) -> Any:
        if is_traced((engine, arguments)):
            return inside_another(level, engine, *arguments)
        if engine.is_one_program:
            return alone(level, engine, *arguments)
        return function(level, engine, *arguments)

    return call


@_compiled
def _values_at(level: int, engine: Engine) -> Array:
    return engine.solve(level).values


@_compiled
def _attempt(level: int, engine: Engine, coarser: Array, is_wanted: Any) -> tuple[Array, Array]:
    """The values at one level, and whether they pass. `coarser` has those of the level before."""
    if len(engine.tolerances) == 1:
        return _solve_and_judge(level, engine, coarser, is_wanted)
    return _solve_and_judge_one_of_several(level, engine, coarser, is_wanted)


def _solve_and_judge(level: int, engine: Engine, coarser: Array, is_wanted: Any) -> tuple[Array, Array]:
    solution = engine.solve(level)
    return solution.values, is_wanted & _passes(level, engine, solution, coarser)


def _passes(level: int, engine: Engine, solution: Solution, coarser: Array) -> Array:
    values, errors = lax.stop_gradient(solution)
    if errors is None:
        # Each level is far more exact than the last, so this is the coarser's error, and overstates the finer's.
        errors = values - lax.stop_gradient(coarser)
    return engine.relative_error(errors, values) <= engine.tolerances[level]


_solve_and_judge_one_of_several = jax.custom_jvp(_solve_and_judge, nondiff_argnums=(0,))


@partial(_solve_and_judge_one_of_several.defjvp, symbolic_zeros=True)
def _differentiate_if_it_passes(level: int, arguments: Any, tangents: Any) -> Any:
    """A level that is rejected has derivatives of exactly 0.

    Its values may be NaN or infinite. To discard them afterwards is not enough: in reverse mode they would be
    multiplied by a cotangent of 0, and the NaN would spoil the gradient of the level that was accepted.
    """
    engine, coarser, is_wanted = arguments
    numbers, changes, engine_with = varying_numbers(engine, tangents[0])

    def solve(numbers: list[Array]) -> tuple[Array, Array | None]:
        solution = engine_with(numbers).solve(level)
        return solution.values, solution.errors

    values, change_of_values, errors = jax.linearize(solve, numbers, has_aux=True)
    passes = is_wanted & _passes(level, engine, Solution(values, errors), coarser)
    changes = [jnp.where(passes, change, 0.0) for change in changes]
    change = jnp.where(passes, change_of_values(changes), 0.0)
    return (values, passes), (change, np.zeros((), jax.dtypes.float0))


def varying_numbers(tree: Any, tangents: Any) -> tuple[list[Array], list[Array], Callable[[list[Array]], Any]]:
    """For a rule of differentiation: the leaves that vary, their tangents, and a function that puts such leaves back.

    Differentiating only in those leaves spares the work for all the others.
    """
    leaves, structure = jax.tree.flatten(tree)
    places, changes = [], []
    for place, tangent in enumerate(jax.tree.leaves(tangents)):
        if not isinstance(tangent, SymbolicZero):
            places.append(place)
            changes.append(tangent)

    def tree_with(numbers: list[Array]) -> Any:
        new_leaves = list(leaves)
        for place, number in zip(places, numbers, strict=True):
            new_leaves[place] = number
        return jax.tree.unflatten(structure, new_leaves)

    return [leaves[place] for place in places], changes, tree_with


def _only_if(is_wanted: Any, compute: Callable[[], Any], otherwise: Any) -> Any:
    """Compute a result only if it is wanted.

    Under `vmap` a plain `lax.cond` would always compute it. This computes it for the whole batch if any member wants
    it, and else not at all.
    """
    is_known_to_be_wanted = known(is_wanted)
    if is_known_to_be_wanted is not None:
        return compute() if is_known_to_be_wanted else otherwise
    computed = lax.cond(_in_any_member(is_wanted), compute, lambda: otherwise)
    return jax.tree.map(partial(jnp.where, is_wanted), computed, otherwise)


@custom_vmap
def _in_any_member(condition: Array) -> Array:
    return condition.any()


@_in_any_member.def_vmap
def _in_any_member_of_a_batch(size: int, is_batched: Any, conditions: Array) -> tuple[Array, bool]:
    is_result_batched = False
    return _in_any_member(conditions), is_result_batched
