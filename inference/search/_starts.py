"""The search for the maximum likelihood, from many starts."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from ..likelihood._problem import Problem
from ..models._parameters import Space
from ..runtime._work import Work
from ._effort import effort_for
from ._queue import Ends
from ._race import race

# Starts that end within this of each other in log-likelihood found the same optimum.
SAME_OPTIMUM = 1e-3
_HITS_WANTED = 3
_MOST_ROUNDS = 4
# In log-likelihood. Starts that end closer than this are strung along one flat ridge.
LONELY_LEAD = 0.1
# A start at which the model is undefined does not count, and this many times as many may be tried.
_MOST_TRIES = 10


# They depend on the parameters alone, so that all the rows of a batch share them.
@lru_cache(maxsize=64)
def _round_of_starts(space: Space, count: int, seed: int, number: int) -> np.ndarray:
    """A Latin hypercube over the typical ranges. θ needs no start."""
    rng, is_searched = np.random.default_rng(seed), np.array([name != "theta" for name in space.names], bool)
    low, high = space.typical
    for _ in range(number + 1):
        cells = rng.permuted(np.tile(np.arange(count), (is_searched.sum(), 1)), axis=1).T
        shares = (cells + rng.random(cells.shape)) / count
    starts = np.tile(low, (count, 1))
    starts[:, is_searched] += (high - low)[is_searched] * shares
    return starts


def hits(ends: Ends) -> int:
    return int(np.count_nonzero(ends.misfits < ends.misfits[0] + SAME_OPTIMUM))


def lead(ends: Ends) -> float:
    """How far the best start ended ahead of the next, in log-likelihood."""
    first_two: list[float] = ends.misfits[:2].tolist()
    return max(first_two) - first_two[0]


def ranked(*several: Ends) -> Ends:
    """Best first. Of starts that tie, one that converged speaks for the optimum."""
    ends = several[0] if len(several) == 1 else Ends._make(map(np.concatenate, zip(*several, strict=True)))
    if len(ends.misfits) == 1:
        return ends
    ends = some(ends, ends.misfits.argsort(kind="stable"))
    if ends.is_first_converged:
        return ends
    best = int((ends.converged & (ends.misfits < ends.misfits[0] + SAME_OPTIMUM)).argmax())
    return some(ends, [best, *range(best), *range(best + 1, len(ends.misfits))]) if best else ends


def some(ends: Ends, index: Sequence[int] | np.ndarray | slice) -> Ends:
    return Ends._make([array[index] for array in ends])


def search(problem: Problem, starts: int | None, seed: int, hints: Sequence[Mapping[str, float]] = ()) -> Work[Ends]:
    """Every start's end, best first. Unless `starts` is given, rounds go on until several share the best.

    There are more rounds still while one start is alone at the top, since a better optimum may then exist.
    """
    space, model, dimensions = problem.space, problem.model, len(problem.free) - ("theta" in problem.names)
    usual = model.starts if set(model.names) & set(problem.names) else None
    usual = usual or effort_for(problem).starts[bool(hints)] * dimensions
    per_round = (starts or usual) if dimensions else 1
    # The model's own guess takes the place of a start, and hints come on top.
    given = [
        space.point_of(space.named(space.typical.mean(axis=0)) | dict(own)) for own in (model.guess, *hints) if own
    ]
    found: list[Ends] = []
    best, count, wanted = math.inf, 0, per_round + len(hints) * bool(dimensions)
    rounds = 1
    for number in range(_MOST_TRIES * _MOST_ROUNDS):
        points = _round_of_starts(space, per_round, seed, number)
        ends = yield from race(problem, np.vstack([*given, points])[:wanted] if given and not number else points, best)
        if len(defined := np.flatnonzero(np.isfinite(ends.misfits))[: wanted - count]):
            found = [ranked(*found, ends if len(defined) == len(ends.misfits) else some(ends, defined))]
            best, count = found[0].misfits[0], count + len(defined)
        if count == wanted:
            is_alone = lead(found[0]) > LONELY_LEAD
            most_rounds = effort_for(problem).most_rounds if is_alone else _MOST_ROUNDS
            if starts or not dimensions or hits(found[0]) >= _HITS_WANTED or rounds >= most_rounds:
                break
            wanted += per_round
            rounds += 1
    if not found:
        # With plain numbers the model raises, and says what is wrong.
        problem.means({p.name: float(np.mean(p.typical)) for p in problem.free})
        raise ValueError("The model gives no valid spectrum at any start. Check its bounds and fixed values.")
    return found[0]
