"""The search for the maximum likelihood, from many starts."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._likelihood import misfit, score_and_information
from ._parameters import Parameter
from ._problem import Problem
from ._scoring import Optimum, Point, minimise

# Starts that end within this of each other in log-likelihood found the same optimum.
_SAME_OPTIMUM = 1e-3
_STARTS_PER_PARAMETER = 10
_HITS_WANTED = 3
_MOST_ROUNDS = 4


class Candidate(NamedTuple):
    """Where one start ended."""

    misfit: float
    values: dict[str, float]
    converged: bool


def linearise(problem: Problem, means_at: Callable[[Array], Array], position: Array) -> Point:
    means, jacobian = jax.vmap(lambda v: jax.jvp(means_at, (position,), (v,)), out_axes=(None, 1))(
        jnp.eye(len(position))
    )
    value = misfit(means, problem.counts, problem.used)
    return Point(position, value, *score_and_information(means, jacobian, problem.counts, problem.used))


def _searched(problem: Problem) -> list[Parameter]:
    return [parameter for parameter in problem.free if parameter.name != "theta"]


def _profile(problem: Problem, position: Array) -> tuple[dict[str, Array], Array]:
    """The free parameters and the means at `position`, with θ at its best value if it is free."""
    values = {p.name: p.value(z) for p, z in zip(_searched(problem), position, strict=True)}
    if "theta" in problem.fixed:
        return values, problem.means(values)
    shape = problem.means({**values, "theta": 1.0})
    limits = next(p for p in problem.free if p.name == "theta")
    theta = jnp.clip((problem.counts * problem.used).sum() / (shape * problem.used).sum(), limits.lower, limits.upper)
    return {**values, "theta": theta}, theta * shape


@jax.jit
def _descend(problem: Problem, start: Array) -> tuple[Optimum, dict[str, Array]]:
    lower, upper = jnp.array([p.coordinate_bounds for p in _searched(problem)]).reshape(-1, 2).T
    optimum = minimise(lambda z: linearise(problem, lambda z: _profile(problem, z)[1], z), start, lower, upper)
    return optimum, _profile(problem, optimum.point.position)[0]


def _candidates(problem: Problem, per_round: int, seed: int) -> Iterator[Candidate]:
    """Descents from Latin hypercubes over the typical ranges, less starts at which the model is undefined."""
    rng = np.random.default_rng(seed)
    low, high = np.reshape([p.coordinate(p.typical) for p in _searched(problem)], (-1, 2)).T
    for _ in range(10 * _MOST_ROUNDS):
        cells = rng.permuted(np.tile(np.arange(per_round), (len(low), 1)), axis=1).T
        for fractions in (cells + rng.random(cells.shape)) / per_round:
            optimum, values = jax.device_get(_descend(problem, low + (high - low) * fractions))
            if np.isfinite(optimum.point.value):
                found = {p.name: float(np.clip(values[p.name], p.lower, p.upper)) for p in problem.free}
                yield Candidate(float(optimum.point.value), found, bool(optimum.converged))


def hits(candidates: list[Candidate]) -> int:
    return sum(candidate.misfit < candidates[0].misfit + _SAME_OPTIMUM for candidate in candidates)


def search(problem: Problem, starts: int | None, seed: int, report: Callable[[int, int], None]) -> list[Candidate]:
    """Every start's end, best first. Unless `starts` is given, rounds go on until several share the best."""
    dimensions = len(_searched(problem))
    per_round = (starts or _STARTS_PER_PARAMETER * dimensions) if dimensions else 1
    stream = _candidates(problem, per_round, seed)
    found: list[Candidate] = []
    for rounds in range(1, 2 if starts or not dimensions else _MOST_ROUNDS + 1):
        for candidate in islice(stream, per_round):
            found.append(candidate)
            report(len(found), rounds * per_round)
        found.sort(key=lambda candidate: candidate.misfit)
        if hits(found) >= _HITS_WANTED:
            break
    if not found:
        # With plain numbers the model raises, and says what is wrong.
        problem.means({p.name: float(np.mean(p.typical)) for p in problem.free})
        raise ValueError("The model gives no valid spectrum at any start. Check its bounds and fixed values.")
    # Of starts that tie, one that converged speaks for the optimum.
    best = next((candidate for candidate in found[: hits(found)] if candidate.converged), found[0])
    return [best, *(candidate for candidate in found if candidate is not best)]
