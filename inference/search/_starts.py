"""The multistart search for the least misfit of one problem.

Starts come in rounds, each a Latin hypercube over the parameters' typical ranges. A round has two stages. First every
start takes a few steps, as a screening. Then only those that could still matter descend to their optima.

Rounds are added until several starts have reached the best optimum, which is the evidence that none is better.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..likelihood._problem import Problem
from ..models._parameters import Space
from ..runtime._work import Work, ask
from ._descent import ProblemStack, descend
from ._effort import Effort, effort_for
from ._memory import remembered
from ._queue import Ends
from ._scoring import OPTIMISM
from ._user_optimizer import Optimizer

# These three are in log-likelihood.
# Starts that end this close to each other have found the same optimum.
SAME_OPTIMUM = 1e-3
# A start that ends this far ahead of all others is alone at the top. Closer ones are strung along one flat ridge.
LONELY_LEAD = 0.1
# An optimum this far below the best can matter neither to a fit of several classes nor to a posterior.
RIVAL_MARGIN = 20.0

# The search ends once so many starts have reached the best optimum.
_HITS_WANTED = 3
# It ends after so many rounds in any case, unless one start is alone at the top.
_MOST_ROUNDS = 4
# A start at which the model is undefined does not count, and is replaced. At most so many hypercubes are drawn.
_MOST_HYPERCUBES = 40
# In coordinates. Starts that have converged this close together in the screening would go on by the same path.
_SAME_PLACE = 0.003


def search(
    problem: Problem,
    starts: int | None,
    seed: int,
    hints: Sequence[Mapping[str, float]] = (),
    optimizer: Optimizer | None = None,
) -> Work[Ends]:
    """The end of every start, best first.

    Args:
        problem: what to fit.
        starts: the number of starts, in a single round. With None, rounds go on until several starts agree.
        seed: chooses the starts.
        hints: further starts, by the values of some or all of the parameters.
        optimizer: the user's, in place of Fisher scoring.

    Raises:
        ValueError: if the model is undefined at every start.
    """
    rounds = _rounds(problem, starts, seed, hints, optimizer)
    # Nothing tells one of a user's optimizers from another.
    return rounds if optimizer is not None else remembered(problem, starts, seed, rounds)


def _rounds(
    problem: Problem, starts: int | None, seed: int, hints: Sequence[Mapping[str, float]], optimizer: Optimizer | None
) -> Work[Ends]:
    has_coordinates = any(name != "theta" for name in problem.names)
    hint_count = len(hints) if has_coordinates else 0
    if has_coordinates:
        round_size = starts or _usual_round_size(problem, has_hints=bool(hints))
        hints = (*problem.model.further_starts, *hints)
        wanted = round_size + len(hints)
    else:
        round_size = wanted = 1
    may_add_rounds = has_coordinates and not starts

    ends: Ends | None = None
    count = 0
    rounds = 1
    least_of_the_hints = math.inf
    for number in range(_MOST_HYPERCUBES):
        points = _latin_hypercube(problem.space, round_size, seed, number)
        if number == 0:
            points = _with_guesses(problem, hints, points)[:wanted]

        if optimizer is None:
            least_misfit = math.inf if ends is None else ends.misfits[0]
            latest = yield from screen_and_descend(problem, points, least_misfit)
        else:
            # No screening, since a second stage would set the optimizer's momentum and schedule back to their start.
            latest = yield from descend(problem, points, optimizer)

        if number == 0 and hint_count:
            # The caller's hints are the last of the guesses, which lead the first round.
            guesses = bool(problem.model.guess) + len(hints)
            least_of_the_hints = latest.misfits[guesses - hint_count : guesses].min()

        defined = np.flatnonzero(np.isfinite(latest.misfits))[: wanted - count]
        if not len(defined):
            continue
        if len(defined) < len(points):
            latest = latest.take(defined)
        ends = ranked(latest) if ends is None else ranked(ends, latest)
        count += len(defined)

        if count == wanted:
            effort = effort_for(problem)
            is_led_by_a_hint = least_of_the_hints < ends.misfits[0] + SAME_OPTIMUM
            most_rounds = effort.most_rounds_behind_a_hint if is_led_by_a_hint else effort.most_rounds
            if not (may_add_rounds and rounds < most_rounds and _needs_another_round(ends, rounds, optimizer)):
                break
            wanted += round_size
            rounds += 1

    if ends is None:
        # With plain numbers the model raises, and says what is wrong.
        problem.means({parameter.name: float(np.mean(parameter.typical)) for parameter in problem.free})
        raise ValueError("The model gives no valid spectrum at any start. Check its bounds and fixed values.")
    return ends


def _usual_round_size(problem: Problem, has_hints: bool) -> int:
    """The model's own number of starts, if it has one and is being fitted, and else so many for each parameter."""
    model = problem.model
    if model.starts and set(model.names) & set(problem.names):
        return model.starts
    effort = effort_for(problem)
    per_parameter = effort.starts_per_parameter_with_hints if has_hints else effort.starts_per_parameter
    return per_parameter * sum(name != "theta" for name in problem.names)


def _needs_another_round(ends: Ends, rounds: int, optimizer: Optimizer | None) -> bool:
    """Whether a better optimum may still exist, after so many rounds with these ranked ends."""
    if hits(ends) >= _HITS_WANTED:
        return False
    if optimizer is not None and not ends.is_first_converged:
        # Its starts disagree because it stops short, which more of them would not mend.
        return False
    return lead(ends) > LONELY_LEAD or rounds < _MOST_ROUNDS


# The starts depend on the parameters alone, so all the rows of a batch share them.
@lru_cache(maxsize=64)
def _latin_hypercube(space: Space, count: int, seed: int, number: int) -> np.ndarray:
    """The seed's hypercube of this `number`, from 0: `count` points, over the typical ranges of the coordinates.

    Each range is cut into `count` equal cells, and each cell holds one point. θ needs no start, and is not varied.
    """
    generator = np.random.default_rng(seed)
    is_searched = np.array([name != "theta" for name in space.names], bool)
    in_order = np.tile(np.arange(count), (is_searched.sum(), 1))
    # The earlier hypercubes are drawn only to advance the generator.
    for _ in range(number + 1):
        cells = generator.permuted(in_order, axis=1).T
        shares = (cells + generator.random(cells.shape)) / count

    low, high = space.typical
    points = np.tile(low, (count, 1))
    points[:, is_searched] += (high - low)[is_searched] * shares
    return points


def _with_guesses(problem: Problem, hints: Sequence[Mapping[str, float]], points: np.ndarray) -> np.ndarray:
    """The points, after the model's own guess and the hints. What those leave out is in the middle of its range."""
    guesses = [values for values in (problem.model.guess, *hints) if values]
    if not guesses:
        return points
    space = problem.space
    middle = space.named(space.typical.mean(axis=0))
    guessed_points = [space.point_of(middle | dict(values)) for values in guesses]
    return np.vstack([*guessed_points, points])


def ranked(*several: Ends) -> Ends:
    """All the ends, best first. Of those that share the best optimum, one that converged comes first."""
    ends = several[0] if len(several) == 1 else Ends.joined(several)
    if len(ends.misfits) == 1:
        return ends
    ends = ends.take(ends.misfits.argsort(kind="stable"))
    if ends.is_first_converged:
        return ends

    converged_at_best = np.flatnonzero(ends.converged & _is_at_best(ends))
    if not len(converged_at_best):
        return ends
    first = converged_at_best[0]
    others = np.delete(np.arange(len(ends.misfits)), first)
    return ends.take([first, *others])


def hits(ends: Ends) -> int:
    """How many of these ranked ends are at the best optimum."""
    return int(np.count_nonzero(_is_at_best(ends)))


def lead(ends: Ends) -> float:
    """How far the first of these ranked ends is ahead of the next, in log-likelihood. It is 0 if there is no other."""
    first_two: list[float] = ends.misfits[:2].tolist()
    return max(first_two) - first_two[0]


def _is_at_best(ends: Ends) -> np.ndarray:
    return ends.misfits < ends.misfits[0] + SAME_OPTIMUM


def screen_and_descend(problem: Problem, starts: np.ndarray, least_misfit: float) -> Work[Ends]:
    """The end of each start of one round, in their order. `least_misfit` is that of the earlier rounds."""
    return ask(_Round(problem, starts, least_misfit))


class _Round(NamedTuple):
    """The job of one round. Its two stages are one job, so that a batch screens all its rows with the same arrays."""

    problem: Problem
    starts: np.ndarray
    least_misfit: float

    @property
    def shape(self) -> Hashable:
        return _Round, self.problem.shape, self.problem.space, len(self.starts)

    @staticmethod
    def run_all(jobs: Sequence["_Round"], in_batch: bool) -> Sequence[Ends]:
        problems, starts, least_misfits = zip(*jobs, strict=True)
        ends = _run_rounds(ProblemStack(problems, in_batch), np.array(starts), np.array(least_misfits))
        return [Ends._make(fields) for fields in zip(*ends, strict=True)]


def _run_rounds(stack: ProblemStack, starts: np.ndarray, least_misfits: np.ndarray) -> Ends:
    """Run one round for each problem. Every array has an axis of problems, and then one of their starts."""
    effort = effort_for(stack.first)
    problem_count, start_count = starts.shape[:2]
    each_problem = np.arange(problem_count)[:, None]
    each_start = np.arange(start_count)
    if start_count == 1:
        return stack.descend(each_problem, starts)

    # The screening.
    ends = stack.descend(each_problem, starts, most_steps=effort.screening_steps, tolerance=effort.screening_tolerance)
    leaders = ends.misfits.argmin(axis=1)[:, None]
    needed = np.minimum(least_misfits[:, None], ends.misfits[each_problem, leaders]) + RIVAL_MARGIN

    # A start that has already converged beside the leader need not repeat the leader's last steps.
    distances = np.abs(ends.points - ends.points[each_problem, leaders]).max(axis=2, initial=0)
    has_joined_leader = (distances < _SAME_PLACE) & ends.converged & (each_start != leaders)

    # The full descents.
    owners, finalists = np.nonzero(_is_finalist(ends, needed, has_joined_leader, effort))
    if len(finalists):
        final_ends = stack.descend(owners, ends.points[owners, finalists], needed=needed[owners, 0])
        for array, final_values in zip(ends, final_ends, strict=True):
            array[owners, finalists] = final_values

    sources = np.where(has_joined_leader, leaders, each_start)
    return ends.take((each_problem, sources))


def _is_finalist(ends: Ends, needed: np.ndarray, has_joined_leader: np.ndarray, effort: Effort) -> np.ndarray:
    """Which starts go on after the screening: the best of those that are unfinished and might reach what is needed."""
    # An undefined start has an infinite misfit.
    with np.errstate(invalid="ignore"):
        is_unfinished = ends.gains > effort.tolerance
        is_within_reach = ends.misfits - OPTIMISM * ends.gains < needed
    is_hopeful = is_unfinished & is_within_reach & ~has_joined_leader
    if effort.most_finalists is None:
        return is_hopeful

    order = np.where(is_hopeful, ends.misfits, np.inf).argsort(axis=1, kind="stable")
    ranks = order.argsort(axis=1)
    return is_hopeful & (ranks < effort.most_finalists)
