"""The choice of engine and resolution: the cheapest whose own error estimate passes."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._history import Timeline
from .._values import Scalar, known
from . import _jacobi as jacobi
from ._entries import anchors, spectrum_from_anchors, worst_error
from ._grid import Grid
from ._moments import Moments
from ._pde import Lines
from ._schedule import Schedule, Selection
from ._stepping import advance, settle

# With more modes than this, the method of lines is the faster engine.
_MOST_MODES_FOR_AUTO = 400


Engine = TypeVar("Engine", Moments, Lines)


class Rung(NamedTuple, Generic[Engine]):
    """An engine at one resolution, and the estimated error up to which its answer stands."""

    engine: Engine
    tolerance: float


class Problem(NamedTuple):
    """What to solve for: the alleles present at the start and those since, summed with `weights`."""

    timeline: Timeline
    selection: Selection
    h: Array
    weights: np.ndarray


class Answer(NamedTuple):
    """The mean of g at the anchors, and whether any rung vouches for it."""

    means: Array
    accepted: Array


LINES = {
    "default": (Rung(Lines(Grid(0.8, 3.2, 3.2, 4), 16), 5e-4), Rung(Lines(Grid(1.5, 8, 30, 5), 96), 2e-2)),
    "high": (Rung(Lines(Grid(1.6, 7, 9, 5), 64), 1e-5), Rung(Lines(Grid(2.5, 16, 80, 5), 384), 5e-5)),
}


def _rungs(method: str, accuracy: str, n: int) -> tuple[Rung, ...]:
    few = jacobi.modes_seen(n) + 24
    many = few + 1024
    if accuracy == "default":
        moments = (Rung(Moments(few, 16), 5e-4), Rung(Moments(many, 96), 2e-2))
    else:
        moments = (Rung(Moments(few + 64, 64), 1e-5), Rung(Moments(2 * many, 384), 5e-5))
    if method == "moments":
        return moments
    lines = LINES[accuracy]
    return (moments[0], *lines) if method == "auto" and few <= _MOST_MODES_FOR_AUTO else lines


def spectrum(
    timeline: Timeline,
    n: int,
    S: Scalar | Callable[[Array], Scalar],
    h: Scalar,
    weights: tuple[float, float],
    method: str,
    accuracy: str,
) -> tuple[Array, Array]:
    """The spectrum at θ = 1, with `weights` on old and new alleles, and whether it can be trusted."""
    ladder = _rungs(method, accuracy, n)
    selection = Selection.of(S, timeline, {rung.engine.steps for rung in ladder})
    problem = Problem(timeline, selection, jnp.asarray(h, dtype=float), np.ones(2))
    is_traced = any(known(leaf) is None for leaf in jax.tree.leaves(problem))
    climb = _climb_traced if is_traced else _climb
    answer = climb(problem, n, ladder)
    if weights != (1, 1):
        old, new = (climb(problem._replace(weights=part), n, ladder) for part in np.eye(2))
        answer = _share(answer, old, new, weights)
    return spectrum_from_anchors(answer.means, n), answer.accepted


@jax.jit
def _share(whole: Answer, old: Answer, new: Answer, weights: tuple[float, float]) -> Answer:
    """Part of the whole. The three may come from different rungs, and this makes them add up regardless."""
    parts = jnp.maximum(jnp.stack([old.means, new.means]), 1e-50)
    means = whole.means * (jnp.array(weights) @ parts) / parts.sum(axis=0)
    return Answer(means, whole.accepted & old.accepted & new.accepted)


def _climb(problem: Problem, n: int, ladder: tuple[Rung, ...]) -> Answer:
    # With the values in hand, only the rungs that are reached need compiling.
    answer = _no_answer(n)
    for rung in ladder:
        if _is_worth_trying(problem, rung) and (answer := _attempt(problem, n, rung)).accepted:
            break
    return answer


def _no_answer(n: int) -> Answer:
    return Answer(jnp.zeros(len(anchors(n))), jnp.array(False))


@jax.jit(static_argnums=(1, 2))
def _climb_traced(problem: Problem, n: int, ladder: tuple[Rung, ...]) -> Answer:
    answer = _no_answer(n)
    for rung in ladder:
        answer = _improve(answer, problem, n, rung)
    return answer


def _improve(answer: Answer, problem: Problem, n: int, rung: Rung) -> Answer:
    wanted = ~answer.accepted & _is_worth_trying(problem, rung)
    # Under vmap a rung runs for all if any needs it. The others solve a neutral problem, which cannot overflow.
    selection = jax.tree.map(lambda S: jnp.where(wanted, S, 0.0), problem.selection)
    better = lax.cond(
        eqxi.unvmap_any(wanted),
        lambda: _attempt(problem._replace(selection=selection), n, rung),
        lambda: _no_answer(n),
    )
    return jax.tree.map(lambda new, old: jnp.where(wanted, new, old), better, answer)


@jax.jit(static_argnums=1)
def _is_worth_trying(problem: Problem, rung: Rung) -> Array:
    timeline = problem.timeline
    strength = problem.selection.strongest * (1 + jnp.abs(2 * problem.h - 1))
    return rung.engine.is_worth_trying(strength, timeline.largest_size, timeline.durations.sum())


@jax.jit(static_argnums=(1, 2))
def _attempt(problem: Problem, n: int, rung: Rung) -> Answer:
    engine = rung.engine
    schedule = Schedule.of(problem.timeline, problem.selection, engine.steps, n)
    operator, (old, new) = engine.operator(problem.h), problem.weights
    state = advance(operator, schedule, old * settle(operator, jnp.ones(()), problem.selection.ancestral), new)
    sampling = engine.sampling_matrix(n)
    means, errors = (sampling @ state[: sampling.shape[1]]).T
    # A negative mean is an error of at least its own size.
    return Answer(means, worst_error(jnp.maximum(jnp.abs(errors), -means), means, n) <= rung.tolerance)
