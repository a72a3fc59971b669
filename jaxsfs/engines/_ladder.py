"""The choice of engine and resolution: the cheapest whose own error estimate passes."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._history import Timeline
from .._values import Scalar, as_float, known
from . import _jacobi as jacobi
from ._compiling import quickly_compiled
from ._entries import anchors, spectrum_from_anchors, worst_error
from ._grid import Grid
from ._lanes import if_any
from ._march import march
from ._moments import Moments
from ._operator import ANCESTRAL, Constant, selected_only_if, stages_of, system_of, weights_of
from ._pde import Lines
from ._schedule import Layout, Schedule, Selection, lifted
from ._stages import Program
from ._system import System

# With more modes than this, the method of lines is the faster engine.
_MOST_MODES_FOR_AUTO = 400
# A first try's error can be nearly twice its estimate, and is meant to stay near 5e-4 at most.
_ACCEPTED_AT_ONCE = 3e-4


Engine = TypeVar("Engine", Moments, Lines)


class Rung(NamedTuple, Generic[Engine]):
    """An engine at one resolution, and the estimated error up to which its answer stands."""

    engine: Engine
    tolerance: float


class Problem(NamedTuple):
    """What to solve for: the alleles present at the start and those since, summed with `weights`."""

    timeline: Timeline
    selection: Selection
    h: Array | Constant
    weights: np.ndarray


class Answer(NamedTuple):
    """The mean of g at the anchors, and whether any rung vouches for it."""

    means: Any
    accepted: Any


LINES = {
    "default": (Rung(Lines(Grid(0.8, 3.2, 3.2, 4), 16), _ACCEPTED_AT_ONCE), Rung(Lines(Grid(1.5, 8, 30, 5), 96), 2e-2)),
    "high": (Rung(Lines(Grid(1.6, 7, 9, 5), 64), 1e-5), Rung(Lines(Grid(2.5, 16, 80, 5), 384), 5e-5)),
}


def _rungs(method: str, accuracy: str, n: int) -> tuple[Rung, ...]:
    few = jacobi.modes_seen(n) + 24
    many = few + 1024
    if accuracy == "default":
        moments = (Rung(Moments(few, 16), _ACCEPTED_AT_ONCE), Rung(Moments(many, 96), 2e-2))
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
    if is_traced and _is_compiled_in(h):
        problem = problem._replace(h=Constant(np.asarray(h)))
    climb = _climb_traced if is_traced else _climb
    answer = climb(problem, n, ladder)
    if weights != (1, 1):
        old, new = (climb(problem._replace(weights=part), n, ladder) for part in np.eye(2))
        answer = _share(answer, old, new, weights)
    return spectrum_from_anchors(answer.means, n), answer.accepted


def _is_compiled_in(value: Scalar) -> bool:
    """Whether it is a plain number under `jit`. Elsewhere, a new value must cost no new compilation."""
    return not isinstance(value, jax.core.Tracer) and known(jnp.zeros(1)) is None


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
    answer, weights = _no_answer(n), _weights(problem, n, ladder)
    for rung in ladder:
        answer = _improve(answer, problem, weights[rung.engine.steps], n, rung)
    return answer


def _weights(problem: Problem, n: int, ladder: tuple[Rung, ...]) -> dict[int, Array]:
    """For each number of steps. Found as one array and outside the choice of rung, they compile only once."""
    (S, by_steps), counts = problem.selection, sorted({rung.engine.steps for rung in ladder})
    passes = [stages_of(problem.timeline, steps) for steps in counts]
    if by_steps:
        S = jnp.concatenate([own for steps in counts for own in (jnp.full(len(ANCESTRAL), S), by_steps[steps])])
    weights = weights_of(Schedule.of(lifted(problem.timeline, n), problem.weights, *passes), S)
    return dict(zip(counts, lax.split(weights, [sum(map(len, own)) for own in passes]), strict=True))


def _improve(answer: Answer, problem: Problem, weights: Array, n: int, rung: Rung) -> Answer:
    wanted = ~answer.accepted & _is_worth_trying(problem, rung)
    # Under vmap a rung runs for all if any needs it. The others solve a neutral problem, which cannot overflow.
    system = _system(problem, selected_only_if(wanted, weights), rung.engine)
    better = _judge(if_any(wanted, lambda: march(system), lambda: (jnp.zeros(system.influx.shape),) * 2), n, rung)
    return jax.tree.map(lambda new, old: jnp.where(wanted, new, old), better, answer)


@jax.jit(static_argnums=1)
def _is_worth_trying(problem: Problem, rung: Rung) -> Array:
    timeline = problem.timeline
    strength = problem.selection.strongest * (1 + jnp.abs(2 * problem.h - 1))
    return rung.engine.is_worth_trying(strength, timeline.largest_size, timeline.durations.sum())


@quickly_compiled(1, 2)
def _attempt(problem: Problem, n: int, rung: Rung) -> Answer:
    (weights,) = _weights(problem, n, (rung,)).values()
    return _judge(march(_system(problem, weights, rung.engine)), n, rung)


def _system(problem: Problem, weights: Array, engine: Moments | Lines) -> System:
    return system_of(engine, Program.of(stages_of(problem.timeline, engine.steps)), weights, problem.h)


def _judge(state: tuple[Array, ...], n: int, rung: Rung) -> Answer:
    sampling = rung.engine.sampling_matrix(n)
    # Padded, since to drop the moments that the sample does not see would be more to compile.
    sampling = np.pad(sampling, ((0, 0), (0, len(state[0]) - sampling.shape[1])))
    # One column at a time, since XLA would wake its threads for a product of matrices, even on a rung not taken.
    means, errors = (sampling @ own[:, 0] for own in state)
    # A negative mean is an error of at least its own size.
    return Answer(means, worst_error(jnp.maximum(jnp.abs(errors), -means), means, n) <= rung.tolerance)
