"""The maximum likelihood of several classes at once, at a resolution that is checked."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from ..likelihood._poisson import log_likelihood_of
from ..likelihood._problem import Problem
from ..models._parameters import Space
from ..runtime._work import Work, together
from ._descent import descend, linearised
from ._queue import Ends
from ._race import RIVAL_MARGIN
from ._starts import LONELY_LEAD, SAME_OPTIMUM, hits, lead, ranked, search

# Of the optima of one class alone, this many are tried as the joint one.
_MOST_RIVALS = 3
# In log-likelihood: the error that a resolution may leave at the optimum, and far out in an interval or a posterior.
_RESOLVED, RESOLVED_FAR_OUT = 0.005, 0.1

UNRESOLVED = (
    "Even the finest resolution leaves an error that these counts can see, so the result is not reliable. "
    "The history may be extreme (narrow its bounds), or a distribution of S very narrow (try --dfe single)."
)

Values = dict[str, float]


class Searched(NamedTuple):
    """The ends of the first search for the history, in the coordinates of its own `space`."""

    space: Space
    ends: Ends


class Optima(NamedTuple):
    """The problem at the resolution that it needed. `starts` and `hits` are of the search that was least sure.

    So is `lead`: how far its best start ended ahead of the next, in log-likelihood. Only the best few ends of the
    search go on to a finer resolution, or to a fit of all the classes, so `searched` keeps them all.
    """

    problem: Problem
    ends: Ends
    starts: int
    hits: int
    lead: float
    searched: Searched
    is_resolved: bool = False

    @property
    def values(self) -> Values:
        return self.problem.space.named(self.ends.points[0])

    @property
    def faults(self) -> list[str]:
        """The reasons to call it not converged."""
        if not self.ends.is_first_converged:
            return ["The fit did not converge. Try more --starts, or narrower bounds."]
        return [] if self.is_resolved else [UNRESOLVED]

    def with_those_set_aside(self) -> Ends:
        """The ends, and then those of the search that went no further, as unfinished descents with their old gaps."""
        space, first = self.searched
        if first is self.ends:
            return self.ends
        best = self.values
        points = np.array([self.problem.space.point_of(best | space.named(point)) for point in first.points])
        misfits = self.ends.misfits[0] + first.misfits - first.misfits[0]
        set_aside = Ends(points, misfits, np.zeros(points.shape), np.full(len(points), np.inf))
        return Ends._make(map(np.concatenate, zip(self.ends, set_aside, strict=True)))


def optimise(problem: Problem, starts: int | None, seed: int, hints: Sequence[Values] = ()) -> Work[Optima]:
    """`hints` are further starts, which need not give every parameter."""
    if len(problem.classes) == 1 or problem.classes[0].forward.selection:
        searches = [ends := (yield from search(problem, starts, seed, hints))]
        searched = Searched(problem.space, ends)
    else:
        # Each class alone is cheap to search widely, and leaves the joint fit only a short way to go.
        neutral, beginnings = problem.part(problem.classes[:1], {}), []
        searches = [(yield from search(neutral, starts, seed, hints))]
        searched = Searched(neutral.space, searches[0])
        for history in _rivals(neutral, searches[0]):
            parts = [problem.part([sites], history) for sites in problem.classes[1:]]
            found = yield from together(search(part, starts, seed) for part in parts)
            beginnings += [history | choice for choice in _each_in_turn(list(map(_rivals, parts, found)))]
            searches += found
        ends, searches = (yield from _descend_from(problem, beginnings)), searches[: len(problem.classes)]
    _, count, k = min((len(found.misfits) == 1, hits(found), k) for k, found in enumerate(searches))
    optima = yield from _resolved(Optima(problem, ends, len(searches[k].misfits), count, lead(searches[k]), searched))
    if problem.has_selection and not problem.is_joint and abs(optima.ends.misfits[0] - ends.misfits[0]) > RIVAL_MARGIN:
        # The first resolution was so far out for this history that the search itself was misled.
        return (yield from optimise(optima.problem, starts, seed, hints))
    return optima


def improve(optima: Optima, point: np.ndarray, seed: int | None) -> Work[Optima]:
    """Go on from a point that is better than any that the search found.

    If it leads to a peak that every start missed, there may be others. A `seed` allows a new search for them.
    """
    problem, starts = optima.problem, optima.starts
    ends = ranked((yield from descend(problem, point[None])), optima.ends)
    # A search of several classes at once would solve for selection at every step of every start.
    if seed is not None and lead(ends) > LONELY_LEAD and len(problem.classes) == 1:
        more = yield from search(problem, None, seed)
        ends, starts = ranked(ends, more), starts + len(more.misfits)
    improved = optima._replace(ends=ends, starts=starts, hits=min(hits(ends), starts), lead=lead(ends))
    return (yield from _resolved(improved))


def go_beyond(optima: Optima, bounds: Mapping[str, float]) -> Work[Optima]:
    """Go on with one bound of each of these parameters moved out to the value given."""
    narrow, free = optima.problem, []
    for parameter in narrow.free:
        bound = bounds.get(parameter.name, parameter.lower)
        free.append(parameter.bounded(min(parameter.lower, bound), max(parameter.upper, bound)))
    carried = yield from carry_to(replace(narrow, free=tuple(free)), optima)
    return (yield from _resolved(carried))


def refine(optima: Optima) -> Work[Optima | None]:
    """At the next resolution, if there is one."""
    if (level := optima.problem.level + 1) >= optima.problem.levels:
        return None
    return (yield from carry_to(optima.problem.at_level(level), optima))


def carry_to(problem: Problem, optima: Optima) -> Work[Optima]:
    """The optima of a problem that differs little from their own."""
    return optima._replace(
        problem=problem, ends=(yield from _descend_from(problem, _rivals(optima.problem, optima.ends)))
    )


def _resolved(optima: Optima) -> Work[Optima]:
    while not (is_resolved := (yield from resolves(optima.problem, optima.ends.points[:1], _RESOLVED))):
        if not (finer := (yield from refine(optima))):
            break
        optima = finer
    return optima._replace(is_resolved=is_resolved)


def _descend_from(problem: Problem, beginnings: Iterable[Values]) -> Work[Ends]:
    return ranked((yield from descend(problem, np.array([problem.space.point_of(values) for values in beginnings]))))


def _rivals(problem: Problem, ends: Ends) -> list[Values]:
    """The best few separate optima."""
    is_separate = np.diff(ends.misfits, prepend=-np.inf) > 100 * SAME_OPTIMUM
    points = ends.points[is_separate & (ends.misfits < ends.misfits[0] + RIVAL_MARGIN)]
    return [problem.space.named(point) for point in (points if len(points) else ends.points)[:_MOST_RIVALS]]


def _each_in_turn(options: list[list[Values]]) -> Iterator[Values]:
    """The best of every class, and then the same with one class's rival in its place."""
    best = {name: value for rivals in options for name, value in rivals[0].items()}
    yield best
    yield from (best | rival for rivals in options for rival in rivals[1:])


@jax.jit
def _means(problem: Problem, point: jax.Array) -> jax.Array:
    return problem.means({p.name: p.value(z) for p, z in zip(problem.free, point, strict=True)})


def resolves(problem: Problem, points: np.ndarray, tolerance: float) -> Work[bool]:
    """Whether the next resolution agrees with the problem's own at all `points`, to `tolerance` in log-likelihood.

    That holds both for these counts and, on average, for counts drawn from the model.
    """
    if problem.levels == 1:
        return True
    other = problem.at_level(problem.level + (1 if problem.level + 1 < problem.levels else -1))
    for point, ours in zip(points, (yield from linearised(problem, points)).means, strict=True):
        theirs = np.asarray(_means(other.shared, point))
        change = np.diff([log_likelihood_of(means, problem.counts, problem.used) for means in (ours, theirs)])[0]
        if not (
            abs(change) <= tolerance and problem.used @ ((ours - theirs) ** 2 / (ours + theirs + 1e-6)) <= tolerance
        ):
            return False
    return True
