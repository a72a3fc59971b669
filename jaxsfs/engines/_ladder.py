"""The choice of engine and resolution: the cheapest whose own error estimate passes."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._history import Timeline
from .._values import Scalar, as_float, known
from . import _jacobi as jacobi
from ._compiling import quickly_compiled
from ._entries import anchors, spectrum_from_anchors, worst_error
from ._grid import Grid
from ._lanes import if_any
from ._march import march
from ._moments import Moments
from ._operator import stages_of, system_of
from ._pde import Lines
from ._schedule import Layout, Schedule, Selection, lifted
from ._stages import Program
from ._system import System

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

    means: Any
    accepted: Any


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
    timeline: Timeline, S: Scalar | Callable[[Array], Scalar], h: Scalar, layout: Layout, method: str, accuracy: str
) -> tuple[Array, Array]:
    """The spectrum at θ = 1, and whether it can be trusted."""
    n, weights, ladder = layout.n, layout.alleles, _rungs(method, accuracy, layout.n)
    selection = Selection.of(S, timeline, {rung.engine.steps for rung in ladder})
    problem = Problem(timeline, selection, as_float(h), np.ones(2))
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
    return Answer(np.zeros(len(anchors(n))), np.False_)


@jax.jit(static_argnums=(1, 2))
def _climb_traced(problem: Problem, n: int, ladder: tuple[Rung, ...]) -> Answer:
    answer, timeline = _no_answer(n), lifted(problem.timeline, n)
    # Outside the choice of rung, so that rungs share them and reverse mode has less to compile.
    schedules = {steps: Schedule.of(timeline, stages_of(timeline, steps), problem.weights) for steps in _steps(ladder)}
    for rung in ladder:
        answer = _improve(answer, problem, schedules[rung.engine.steps], n, rung)
    return answer


def _steps(ladder: tuple[Rung, ...]) -> list[int]:
    return sorted({rung.engine.steps for rung in ladder})


def _improve(answer: Answer, problem: Problem, schedule: Schedule, n: int, rung: Rung) -> Answer:
    wanted = ~answer.accepted & _is_worth_trying(problem, rung)
    # Under vmap a rung runs for all if any needs it. The others solve a neutral problem, which cannot overflow.
    selection = jax.tree.map(lambda S: jnp.where(wanted, S, 0.0), problem.selection)
    system = _system(problem._replace(selection=selection), schedule, rung.engine)
    better = _judge(if_any(wanted, lambda: march(system), lambda: jnp.zeros((len(system.influx), 2))), n, rung)
    return jax.tree.map(lambda new, old: jnp.where(wanted, new, old), better, answer)


@jax.jit(static_argnums=1)
def _is_worth_trying(problem: Problem, rung: Rung) -> Array:
    timeline = problem.timeline
    strength = problem.selection.strongest * (1 + jnp.abs(2 * problem.h - 1))
    return rung.engine.is_worth_trying(strength, timeline.largest_size, timeline.durations.sum())


@quickly_compiled(1, 2)
def _attempt(problem: Problem, n: int, rung: Rung) -> Answer:
    timeline = lifted(problem.timeline, n)
    schedule = Schedule.of(timeline, stages_of(timeline, rung.engine.steps), problem.weights)
    return _judge(march(_system(problem, schedule, rung.engine)), n, rung)


def _system(problem: Problem, schedule: Schedule, engine: Moments | Lines) -> System:
    S, by_steps = problem.selection
    if by_steps:
        S = jnp.concatenate([jnp.full(2, S), by_steps[engine.steps]])
    return system_of(engine, Program.of(stages_of(problem.timeline, engine.steps)), schedule, S, problem.h)


def _judge(state: Array, n: int, rung: Rung) -> Answer:
    sampling = rung.engine.sampling_matrix(n)
    # One column at a time, since XLA would wake its threads for a product of matrices, even on a rung not taken.
    means, errors = (sampling @ state[: sampling.shape[1], k] for k in range(2))
    # A negative mean is an error of at least its own size.
    return Answer(means, worst_error(jnp.maximum(jnp.abs(errors), -means), means, n) <= rung.tolerance)
