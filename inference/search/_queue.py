"""A queue of descents, worked off on the device by a fixed number of vectorised lanes.

Under a plain `vmap` every descent would wait for the slowest. Here a lane that ends takes the next task.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..likelihood._linear import Linear, Point, linearise
from ..likelihood._problem import Problem
from ..runtime._devices import in_lanes
from ._scoring import CONVERGED_GAIN, Descent


class Task(NamedTuple):
    """What one descent minimises, from where, and when it stops.

    That is the misfit, plus half the square of `tie` · position − `target`, which holds it on a plane. The part of
    the misfit that is due to the total count has the weight `total_weight`.
    """

    start: Any
    lower: Any
    upper: Any
    tie: Any
    target: Any
    total_weight: Any
    tolerance: Any
    needed: Any
    most_steps: Any

    @staticmethod
    def width(dimensions: int) -> int:
        return 4 * dimensions + 5

    @staticmethod
    def of(rows: Any) -> "Task":
        """Tasks travel as rows of one array, since the host pays for each array. These are views of them."""
        size = (rows.shape[-1] - 5) // 4
        vectors = (rows[..., k * size : (k + 1) * size] for k in range(4))
        return Task(*vectors, *(rows[..., k] for k in range(-5, 0)))


class Ends(NamedTuple):
    """Where descents ended. `misfits` leave out the tie, and `gradients` include it. `gains` are still in prospect."""

    points: Any
    misfits: Any
    gradients: Any
    gains: Any

    def packed(self) -> Array:
        """As one row, since each array that the queue stores is a loop of its own to compile."""
        return jnp.hstack(self)

    @staticmethod
    def of(rows: np.ndarray) -> "Ends":
        size = (rows.shape[-1] - 2) // 2
        return Ends(rows[..., :size], rows[..., size], rows[..., size + 1 : -1], rows[..., -1])

    @property
    def converged(self) -> Any:
        return _is_converged(self.gains, self.misfits)

    @property
    def is_first_converged(self) -> bool:
        return bool(_is_converged(self.gains.item(0), self.misfits.item(0)))


def _is_converged(gain: Any, misfit: Any) -> Any:
    return (gain < CONVERGED_GAIN) & (abs(misfit) < math.inf)


def _evaluate(problem: Problem, task: Task, position: Array) -> tuple[Point, Linear, Array]:
    """Also the linearisation, and the factor by which the best θ scales its means."""
    linear = linearise(problem, position)
    if "theta" in problem.fixed:
        return _point(problem, task, linear, position), linear, jnp.ones(())

    # θ only scales the means, so its best value costs no solve, and the other parameters see it follow them.
    is_theta = jnp.array([name == "theta" for name in problem.names])
    count, mean = problem.counts @ problem.used, linear.means @ problem.used
    pull, others = task.tie @ is_theta, task.tie @ jnp.where(is_theta, 0.0, position) - task.target
    weighted = task.total_weight * count
    best = (weighted * jnp.log(count / mean) - pull * others) / (weighted + pull**2)
    for _ in range(3):
        scaled = task.total_weight * mean * jnp.exp(best)
        best -= (scaled - weighted + pull * (others + pull * best)) / (scaled + pull**2)
    k = problem.names.index("theta")
    log_theta = jnp.clip(best, task.lower[k], task.upper[k])
    theta, position = jnp.exp(log_theta), jnp.where(is_theta, log_theta, position)

    _, value, gradient, information = _point(problem, task, linear, position, theta)
    following = (log_theta == best) * information[k] / information[k, k]
    gradient = (gradient - following * gradient[k]) * ~is_theta
    information = (information - jnp.outer(following, information[k])) * jnp.outer(~is_theta, ~is_theta)
    return Point(position, value, gradient, information), linear, theta


def _point(problem: Problem, task: Task, linear: Linear, position: Array, theta: Any = 1.0) -> Point:
    _, value, gradient, information = linear.point(problem, position, theta)
    count, mean, slopes = (problem.used @ own for own in (problem.counts, linear.means, linear.jacobian))
    mean, slopes = theta * mean, theta * slopes
    ratio, spared, slack = mean / count, 1 - task.total_weight, task.tie @ position - task.target
    value += slack**2 / 2 - spared * count * (ratio - 1 - jnp.log(ratio))
    gradient += slack * task.tie - spared * (1 - 1 / ratio) * slopes
    information += jnp.outer(task.tie, task.tie) - spared * jnp.outer(slopes, slopes) / mean
    return Point(position, value, gradient, information)


def _choose(condition: Array, new: Any, old: Any) -> Any:
    """Lane by lane."""
    return jax.tree.map(lambda a, b: jnp.where(condition.reshape(-1, *[1] * (a.ndim - 1)), a, b), new, old)


def work_off(problems: Problem, rows: Array, count: Array, keeps_linear: Array, lanes: int) -> tuple[Array, Array]:
    """The ends of the first `count` tasks. The rest only pad the queue, so that one program serves any count.

    With `keeps_linear` it also gives the linearisation at the last point that each tried. Both are packed.
    """
    capacity, dimensions = len(rows), len(problems.free)
    # A tied descent starts from a good fit, however far the plane is, and so needs no caution.
    beginnings = Task.of(rows).start, ~Task.of(rows).tie.any(axis=1)

    def at(number: Array, tree: Any) -> Any:
        # An idle lane repeats a real task, since padding might send the solver to its costliest resolution.
        return jax.tree.map(lambda a: a[jnp.clip(number, 0, jnp.maximum(count - 1, 0))], tree)

    def begin(number: Array) -> Descent:
        return Descent.begin(*at(number, beginnings))

    def advance(number: Array, descent: Descent) -> tuple[Descent, Array, Linear, Array, Array]:
        problem, task = at(number, problems), Task.of(at(number, rows))
        point, linear, theta = _evaluate(problem, task, descent.position)
        descent = descent.step(point, task.lower, task.upper)
        best = descent.state.best
        misfit = best.value - (task.tie @ best.position - task.target) ** 2 / 2
        end = Ends(best.position, misfit, best.gradient, descent.state.remaining_gain).packed()
        return descent, end, linear, theta, ~descent.goes_on(task.tolerance, task.needed, task.most_steps)

    def step(carry: Any) -> Any:
        numbers, descents, ends, linears = carry
        descents, end, linear, theta, done = in_lanes(advance, lanes)(numbers, descents)
        slots = jnp.where(done & (numbers < count), numbers, capacity)

        def keep(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            is_wanted, kept = carry
            # What did not depend on the flag, XLA would do before the loop.
            return ~is_wanted, kept.at[slots].set(linear.times(theta * is_wanted).packed(), mode="drop")

        # A CPU stores a lane's Jacobian more slowly than it finds it, so only where it is wanted. Unlike a `cond`, a
        # loop of one pass or none updates its arrays in place.
        linears = lax.while_loop(lambda carry: carry[0], keep, (keeps_linear, linears))[1]
        numbers = jnp.where(done, numbers.max() + jnp.cumsum(done), numbers)
        descents = _choose(done, in_lanes(begin, lanes)(numbers), descents)
        return numbers, descents, ends.at[slots].set(end, mode="drop"), linears

    entries = sum(sites.counts.shape[-1] for sites in problems.classes)
    penalties = len(jax.eval_shape(lambda: at(count, problems).penalties(dict.fromkeys(problems.names, 1.0))))
    numbers = jnp.arange(lanes)
    blanks = jnp.zeros((capacity, 2 * dimensions + 2)), jnp.zeros((capacity, entries + penalties, 1 + dimensions))
    carry = (numbers, in_lanes(begin, lanes)(numbers), *blanks)
    return lax.while_loop(lambda carry: carry[0].min() < count, step, carry)[2:]
