"""What one descent minimises, with its gradient and its Fisher information.

For a fit that is the misfit. The profiles of `uncertainty` change it in two ways:

- A linear constraint c·x = t on the position x is held by the quadratic penalty (c·x − t)² / 2.
- The part of the misfit that compares the total count N with its mean M, N·(M/N − 1 − log(M/N)), gets a weight w.

A free θ is never searched for. It only scales the means, so at each position it is set to its best value, at the cost
of no further solve. The other parameters then see the *profile* likelihood, as in variable projection.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..likelihood._linear import Linear, Point, linearise
from ..likelihood._problem import Problem

# The first guess at log θ is exact without a constraint, and close with one.
_NEWTON_STEPS_FOR_THETA = 3

# How many of the fields of a `Task` are vectors, with an entry for each coordinate, and how many are single numbers.
_VECTORS = 4
_SCALARS = 5


class Task(NamedTuple):
    """What one descent minimises, from where, and when it stops.

    Tasks travel to a device as the rows of one array, since the host pays for each array that it sends.

    Attributes:
        start: the first position.
        lower: the least value of each coordinate.
        upper: the greatest. Where the two are equal, the coordinate is held.
        constraint: c in the penalty (c·x − t)² / 2. Its length sets how stiff that is, and 0 is no constraint.
        target: t in that penalty.
        total_weight: the weight w of the part of the misfit that is due to the total count.
        tolerance: the remaining gain at which the descent stops, in log-likelihood.
        needed: a misfit that the descent must have some prospect of reaching, or be given up.
        most_steps: the limit on evaluations.
    """

    start: Any
    lower: Any
    upper: Any
    constraint: Any
    target: Any
    total_weight: Any
    tolerance: Any
    needed: Any
    most_steps: Any

    @staticmethod
    def width(dimensions: int) -> int:
        """The length of a task's row, for so many free parameters."""
        return _VECTORS * dimensions + _SCALARS

    @staticmethod
    def of(rows: Any) -> "Task":
        """The fields of one row or of many, as views of them."""
        dimensions = (rows.shape[-1] - _SCALARS) // _VECTORS
        fields = []
        for k in range(_VECTORS):
            fields.append(rows[..., k * dimensions : (k + 1) * dimensions])
        for k in range(-_SCALARS, 0):
            fields.append(rows[..., k])
        return Task._make(fields)

    def violation(self, position: Array) -> Array:
        """c·x − t: how far the position is from meeting the constraint."""
        return self.constraint @ position - self.target


class Evaluation(NamedTuple):
    """The objective at one position.

    Attributes:
        point: the position, with θ at its best, and the objective's value and derivatives there.
        linear: the means and their Jacobian, for a free θ of 1.
        theta: the factor by which the best θ scales those means. It is 1 if θ is fixed.
    """

    point: Point
    linear: Linear
    theta: Array


def evaluate(problem: Problem, task: Task, position: Array) -> Evaluation:
    """Solve for the means at the position, and evaluate the task's objective. A free θ in the position is ignored."""
    linear = linearise(problem, position)
    if "theta" in problem.fixed:
        return Evaluation(_objective(problem, task, linear, position), linear, theta=jnp.ones(()))

    k = problem.names.index("theta")
    is_theta = jnp.array([name == "theta" for name in problem.names])
    best_log_theta = _best_log_theta(problem, task, linear, position, is_theta)
    log_theta = jnp.clip(best_log_theta, task.lower[k], task.upper[k])
    theta = jnp.exp(log_theta)
    position = jnp.where(is_theta, log_theta, position)
    _, value, gradient, information = _objective(problem, task, linear, position, theta)

    # Unless a bound holds it, the best log θ falls at these rates as each other coordinate rises. Allowing for that
    # turns the information into its Schur complement.
    response = (log_theta == best_log_theta) * information[k] / information[k, k]
    gradient = (gradient - response * gradient[k]) * ~is_theta
    information = (information - jnp.outer(response, information[k])) * jnp.outer(~is_theta, ~is_theta)
    return Evaluation(Point(position, value, gradient, information), linear, theta)


def _best_log_theta(problem: Problem, task: Task, linear: Linear, position: Array, is_theta: Array) -> Array:
    """The z = log θ that minimises the objective, with the other coordinates held and no bounds.

    The terms that depend on z are w·(M·eᶻ − N·z) + (a·z + b)² / 2. M is the mean of the total count N at θ = 1, a is
    the constraint's coefficient for z, and b is the rest of its violation.
    """
    total_count = problem.counts @ problem.used
    total_mean = linear.means @ problem.used
    a = task.constraint @ is_theta
    b = task.violation(jnp.where(is_theta, 0.0, position))
    weighted_count = task.total_weight * total_count

    # This is the minimum if the first term is taken as a parabola about its own, which is at log(N / M).
    z = (weighted_count * jnp.log(total_count / total_mean) - a * b) / (weighted_count + a**2)
    for _ in range(_NEWTON_STEPS_FOR_THETA):
        weighted_mean = task.total_weight * total_mean * jnp.exp(z)
        slope = weighted_mean - weighted_count + a * (b + a * z)
        curvature = weighted_mean + a**2
        z -= slope / curvature
    return z


def _objective(problem: Problem, task: Task, linear: Linear, position: Array, theta: Any = 1.0) -> Point:
    """The misfit of `theta` times the means, plus the constraint's penalty, less 1 − w of the total count's part."""
    _, value, gradient, information = linear.point(problem, position, theta)

    total_count = problem.used @ problem.counts
    total_mean = problem.used @ linear.means
    total_slopes = problem.used @ linear.jacobian
    total_mean = theta * total_mean
    total_slopes = theta * total_slopes
    ratio = total_mean / total_count
    discount = 1 - task.total_weight
    violation = task.violation(position)

    value += violation**2 / 2 - discount * total_count * (ratio - 1 - jnp.log(ratio))
    gradient += violation * task.constraint - discount * (1 - 1 / ratio) * total_slopes
    of_the_constraint = jnp.outer(task.constraint, task.constraint)
    information += of_the_constraint - discount * jnp.outer(total_slopes, total_slopes) / total_mean
    return Point(position, value, gradient, information)
