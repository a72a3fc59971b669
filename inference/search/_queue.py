"""A queue of descents, run to its end on a device by one compiled loop.

Under a plain `vmap` every descent would wait for the slowest. Here a fixed number of descents are active at a time.
Each pass of the loop takes one step in all of them, under `vmap`, and one that has ended is replaced by the next task
in the queue.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..likelihood._linear import Point
from ..likelihood._problem import Problem
from ..runtime._devices import vectorised
from ._effort import effort_for
from ._objective import Evaluation, Task, evaluate
from ._scoring import Descent, is_converged
from ._user_optimizer import OptaxDescent, Optimizer


class Ends(NamedTuple):
    """Where some descents ended. Each field has a row for each descent.

    Attributes:
        points: the best position that each reached, in coordinates.
        misfits: the objective there, without the penalty of the task's constraint. It is infinite where the model is
            undefined.
        gradients: those of the whole objective, with that penalty.
        gains: the remaining gains, in log-likelihood.
    """

    points: Any
    misfits: Any
    gradients: Any
    gains: Any

    @property
    def converged(self) -> Any:
        """For each descent, whether it ended at an optimum."""
        return is_converged(self.gains, self.misfits)

    @property
    def is_first_converged(self) -> bool:
        return bool(is_converged(self.gains.item(0), self.misfits.item(0)))

    def take(self, index: Any) -> "Ends":
        """The ends that a NumPy index picks."""
        return Ends(self.points[index], self.misfits[index], self.gradients[index], self.gains[index])

    @staticmethod
    def joined(several: Sequence["Ends"]) -> "Ends":
        """The ends of each in turn."""
        return Ends._make(np.concatenate(arrays) for arrays in zip(*several, strict=True))

    def packed(self) -> Array:
        """One descent's end as one row, since each array that the queue stores is another loop to compile."""
        return jnp.hstack(self)

    @staticmethod
    def width(dimensions: int) -> int:
        """The length of a packed row, for so many free parameters."""
        return 2 * dimensions + 2

    @staticmethod
    def of(rows: np.ndarray) -> "Ends":
        """The ends in some packed rows."""
        dimensions = (rows.shape[-1] - 2) // 2
        return Ends(
            points=rows[..., :dimensions],
            misfits=rows[..., dimensions],
            gradients=rows[..., dimensions + 1 : -1],
            gains=rows[..., -1],
        )


class _QueueState(NamedTuple):
    """What the loop carries.

    Attributes:
        numbers: for each active descent, the number of its task. Once the queue is empty, these run past its end.
        descents: the active descents, stacked.
        ends: a packed `Ends` for each task of the queue, filled in as it ends.
        linears: likewise a packed `Linear`, if those are kept.
    """

    numbers: Array
    descents: Any
    ends: Array
    linears: Array


def run_queue(
    problems: Problem, tasks: Array, count: Array, keeps_linear: Array, width: int, optimizer: Optimizer | None = None
) -> tuple[Array, Array]:
    """Run a descent for each of the first `count` tasks, `width` of them at a time.

    Args:
        problems: each task's problem, stacked.
        tasks: a row for each `Task`. Those beyond `count` only pad the queue, so that one program serves any count.
        count: how many tasks are real.
        keeps_linear: whether to store the linearisation at the last point that each descent tried.
        width: how many descents are active at a time.
        optimizer: the user's, to take the steps in place of Fisher scoring.

    Returns:
        For each task a packed `Ends`, and a packed `Linear` that is 0 unless it was kept.
    """
    capacity = len(tasks)
    starts = Task.of(tasks).start
    # A descent under a constraint starts from a good fit, however much it violates that, and so needs no caution.
    cautions = ~Task.of(tasks).constraint.any(axis=1)

    def of_task(number: Array, stacked: Any) -> Any:
        # Past the queue's end a real task is repeated, since padding might send a solver to its costliest resolution.
        return jax.tree.map(lambda array: array[jnp.clip(number, 0, jnp.maximum(count - 1, 0))], stacked)

    def begin(number: Array) -> Descent | OptaxDescent:
        start, caution = of_task(number, (starts, cautions))
        if optimizer is None:
            return Descent.begin(start, caution, effort_for(problems).refines_steps)
        return OptaxDescent.begin(optimizer, problems.names, start)

    def advance(number: Array, descent: Descent | OptaxDescent) -> _Advance:
        return _advance(of_task(number, problems), Task.of(of_task(number, tasks)), descent)

    def step(state: _QueueState) -> _QueueState:
        advanced = vectorised(advance, width)(state.numbers, state.descents)
        has_ended = advanced.has_ended

        # Only a real task that has just ended is stored. The others aim beyond the arrays, where a write is dropped.
        places = jnp.where(has_ended & (state.numbers < count), state.numbers, capacity)
        linears = _store_linears(state.linears, places, advanced.evaluation, keeps_linear)

        # Those that have ended take the next tasks, in order.
        numbers = jnp.where(has_ended, state.numbers.max() + jnp.cumsum(has_ended), state.numbers)
        descents = _where_by_row(has_ended, vectorised(begin, width)(numbers), advanced.descent)
        ends = state.ends.at[places].set(advanced.end, mode="drop")
        return _QueueState(numbers, descents, ends, linears)

    def is_unfinished(state: _QueueState) -> Array:
        return state.numbers.min() < count

    dimensions = len(problems.free)
    entries = sum(sites.counts.shape[-1] for sites in problems.classes)
    any_values = dict.fromkeys(problems.names, 1.0)
    penalties = len(jax.eval_shape(lambda: of_task(count, problems).penalties(any_values)))
    numbers = jnp.arange(width)
    first = _QueueState(
        numbers=numbers,
        ends=jnp.zeros((capacity, Ends.width(dimensions))),
        linears=jnp.zeros((capacity, entries + penalties, 1 + dimensions)),
        descents=vectorised(begin, width)(numbers),
    )
    last = lax.while_loop(is_unfinished, step, first)
    return last.ends, last.linears


class _Advance(NamedTuple):
    """A descent after one more step, with the evaluation that it made, and its packed `Ends` as it now stands."""

    descent: Any
    evaluation: Evaluation
    end: Array
    has_ended: Array


def _advance(problem: Problem, task: Task, descent: Descent | OptaxDescent) -> _Advance:
    """Take one step in one descent."""

    def point_at(position: Array) -> Point:
        return evaluate(problem, task, position).point

    evaluation = evaluate(problem, task, descent.position)
    if isinstance(descent, OptaxDescent):
        descent = descent.step(evaluation.point, task.lower, task.upper, point_at)
    else:
        descent = descent.step(evaluation.point, task.lower, task.upper)

    best = descent.state.best
    misfit = best.value - task.violation(best.position) ** 2 / 2
    end = Ends(best.position, misfit, best.gradient, descent.state.remaining_gain).packed()
    has_ended = ~descent.goes_on(task.tolerance, task.needed, task.most_steps)
    return _Advance(descent, evaluation, end, has_ended)


def _store_linears(linears: Array, places: Array, evaluations: Evaluation, is_wanted: Array) -> Array:
    """Write each evaluation's linearisation, at its best θ, to its place in `linears`, if they are wanted.

    A CPU stores a Jacobian more slowly than it finds it, so this is skipped where it can be. It is a loop of one pass
    or none because a loop updates its arrays in place, where a `cond` would copy them.
    """

    def store(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        is_pending, stored = carry
        # The flag is 1 here. Were the rows not to depend on it, XLA would compute them before the loop, wanted or not.
        rows = evaluations.linear.times(evaluations.theta * is_pending).packed()
        return ~is_pending, stored.at[places].set(rows, mode="drop")

    _, linears = lax.while_loop(lambda carry: carry[0], store, (is_wanted, linears))
    return linears


def _where_by_row(condition: Array, if_true: Any, if_false: Any) -> Any:
    """`jnp.where` along the first axis of each array in two trees."""

    def choose(first: Array, second: Array) -> Array:
        column = condition.reshape((-1,) + (1,) * (first.ndim - 1))
        return jnp.where(column, first, second)

    return jax.tree.map(choose, if_true, if_false)
