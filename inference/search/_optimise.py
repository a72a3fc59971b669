"""The maximum likelihood of all the classes of sites at once, at a resolution that is checked.

A problem of one class is searched directly, from many starts. With neutral and selected classes, that would solve for
selection at every step of every start. So the history is first searched on the neutral sites alone, then each selected
class with that history held, and only the best combinations descend with everything free.

The search runs at the coarsest resolution. Its optimum is then checked against the next, and followed to finer ones
until two agree (`_resolution`).

`improve`, `go_beyond` and `refined_for` go on from an optimum, when the intervals have shown a reason to.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxsfs.engines import Refinement

from ..likelihood._problem import ROUGH_LEVEL, Problem
from ..models._parameters import Space
from ..runtime._work import Work, together
from ._descent import descend
from ._queue import Ends
from ._resolution import EXPANDED_FAR_OUT, RESOLVED, RESOLVED_FAR_OUT, Chart, corrected, expansion_holds, resolves
from ._starts import LONELY_LEAD, RIVAL_MARGIN, SAME_OPTIMUM, hits, lead, ranked, search
from ._user_optimizer import Optimizer

# At most so many separate optima of a search go on, to a fit of all the classes or to a finer resolution.
_MOST_RIVALS = 3
# In log-likelihood. Ends that are closer than this count as one of those.
_SEPARATE = 100 * SAME_OPTIMUM
# Means that are corrected at an optimum move it. They are given up if that goes on for so many rounds.
_MOST_CORRECTIONS = 5
_MOST_CONTINUATIONS = 3

NOT_CONVERGED = "The fit did not converge. Try more --starts, or narrower bounds."
OPTIMIZER_FELL_SHORT = (
    "The fit did not converge, and the likely cause is the optimizer that was given. Try another learning rate, "
    "optax.lbfgs(), or more starts. Or leave out optimizer=, to use the built-in one."
)
UNRESOLVED = (
    "Even the finest resolution leaves an error that these counts can see, so the result is not reliable. "
    "The history may be extreme (narrow its bounds), or a distribution of S very narrow (try --dfe single)."
)
HISTORY_TOO_LOOSE = (
    "The data say too little of the history to fit it together with an S that differs between populations, so the "
    "result is not reliable. Choose a simpler history, --fix what is not determined, or add --two-step."
)

Values = dict[str, float]


class FirstSearch(NamedTuple):
    """All the ends of the first search for the history, in the coordinates of that search's `space`."""

    space: Space
    ends: Ends


class Optima(NamedTuple):
    """The outcome of `optimise`.

    Where the classes were searched one at a time, `starts`, `hits` and `lead` are of the search that was least sure.

    Attributes:
        problem: the problem, at the resolution that it needed.
        ends: its optima, best first.
        starts: how many starts were tried.
        hits: how many of them reached the best optimum.
        lead: how far the best start ended ahead of the next, in log-likelihood.
        searched: every end of the first search. Only the best few go on to `ends`, if the problem has since changed.
        optimizer: the user's, which makes every descent towards the optimum. None is Fisher scoring.
        is_resolved: whether the next resolution agrees at the best optimum.
        is_history_too_loose: whether an expansion in the history has failed, and nothing can take its place.
        has_optimizer_failed: whether the user's optimizer is known to have stopped short of the best optimum.
        chart: the ends that the intervals have reached, if the means needed correcting there.
    """

    problem: Problem
    ends: Ends
    starts: int
    hits: int
    lead: float
    searched: FirstSearch
    optimizer: Optimizer | None = None
    is_resolved: bool = False
    is_history_too_loose: bool = False
    has_optimizer_failed: bool = False
    chart: Chart | None = None

    @property
    def values(self) -> Values:
        """The free parameters at the best optimum, in their own units."""
        return self.problem.space.named(self.ends.points[0])

    @property
    def faults(self) -> list[str]:
        """The reasons to call the fit not converged, as warnings for the user."""
        if self.has_optimizer_failed:
            return [OPTIMIZER_FELL_SHORT]
        if not self.ends.is_first_converged:
            return [NOT_CONVERGED]
        if not self.is_resolved:
            return [UNRESOLVED]
        if self.is_history_too_loose:
            return [HISTORY_TOO_LOOSE]
        return []

    def with_those_set_aside(self) -> Ends:
        """The ends, followed by those of the first search, most of which went no further.

        The latter count as unfinished descents. Each keeps the gap by which it lay behind the best of that search, and
        takes from the best optimum any parameters that the search did not have.
        """
        first = self.searched.ends
        if first is self.ends:
            return self.ends

        best_values = self.values
        points = []
        for point in first.points:
            values = best_values | self.searched.space.named(point)
            points.append(self.problem.space.point_of(values))
        set_aside = Ends(
            points=np.array(points),
            misfits=self.ends.misfits[0] + first.misfits - first.misfits[0],
            gradients=np.zeros(np.shape(points)),
            gains=np.full(len(points), np.inf),
        )
        return Ends.joined([self.ends, set_aside])


def optimise(
    problem: Problem, starts: int | None, seed: int, hints: Sequence[Values] = (), optimizer: Optimizer | None = None
) -> Work[Optima]:
    """Find the problem's maximum likelihood. The arguments are those of `search`."""
    has_neutral_and_selected = problem.has_selection and not problem.classes[0].forward.selection
    if has_neutral_and_selected:
        coarse = yield from _search_class_by_class(problem, starts, seed, hints, optimizer)
    else:
        ends = yield from search(problem, starts, seed, hints, optimizer)
        searched = FirstSearch(problem.space, ends)
        coarse = Optima(problem, ends, len(ends.misfits), hits(ends), lead(ends), searched, optimizer)

    optima = yield from _resolved(coarse)
    change = abs(optima.ends.misfits[0] - coarse.ends.misfits[0])
    may_mislead = problem.level == ROUGH_LEVEL or (problem.has_selection and not problem.is_joint)
    if may_mislead and optima.problem.level > problem.level and change > RIVAL_MARGIN:
        # The first resolution was so far out for this history that the search itself was misled.
        return (yield from optimise(optima.problem, starts, seed, hints, optimizer))
    return optima


def _search_class_by_class(
    problem: Problem, starts: int | None, seed: int, hints: Sequence[Values], optimizer: Optimizer | None
) -> Work[Optima]:
    """Search each class alone, which is cheap, and leaves the descent of all of them only a short way to go."""
    neutral = problem.part(problem.classes[:1], {})
    neutral_ends = yield from search(neutral, starts, seed, hints, optimizer)

    searches = [neutral_ends]
    beginnings_by_history = []
    for rank, history in enumerate(_separate_optima(neutral, neutral_ends)):
        parts = [problem.part([sites], history) for sites in problem.classes[1:]]
        ends_by_class = yield from together(search(part, starts, seed, (), optimizer) for part in parts)
        optima_by_class = list(map(_separate_optima, parts, ends_by_class))
        beginnings_by_history.append([history | selection for selection in _combinations(optima_by_class)])
        if rank == 0:
            searches += ends_by_class

    if problem.can_be_expanded:
        problem, ends = yield from _best_expansion(problem, beginnings_by_history, optimizer)
    else:
        ends = yield from _descend_from(problem, itertools.chain(*beginnings_by_history), optimizer)
    # A class with nothing to search has one start, which tells nothing of how sure the search is.
    least_sure = min(searches, key=lambda ends: (len(ends.misfits) == 1, hits(ends)))
    return Optima(
        problem,
        ends,
        starts=len(least_sure.misfits),
        hits=hits(least_sure),
        lead=lead(least_sure),
        searched=FirstSearch(neutral.space, neutral_ends),
        optimizer=optimizer,
    )


def _best_expansion(
    problem: Problem, beginnings_by_history: list[list[Values]], optimizer: Optimizer | None
) -> Work[tuple[Problem, Ends]]:
    """Descend with the tables expanded about each history in turn, and keep the expansion that fits best."""
    expansions = [problem.anchored_at(beginnings[0]) for beginnings in beginnings_by_history]
    all_ends = yield from together(map(_descend_from, expansions, beginnings_by_history, itertools.repeat(optimizer)))
    return min(zip(expansions, all_ends, strict=True), key=lambda pair: pair[1].misfits[0])


def _separate_optima(problem: Problem, ends: Ends) -> list[Values]:
    """The best few separate optima among some ranked ends."""
    is_separate = np.diff(ends.misfits, prepend=-np.inf) > _SEPARATE
    is_rival = ends.misfits < ends.misfits[0] + RIVAL_MARGIN
    points = ends.points[is_separate & is_rival]
    if not len(points):
        points = ends.points
    return [problem.space.named(point) for point in points[:_MOST_RIVALS]]


def _combinations(optima_by_class: list[list[Values]]) -> list[Values]:
    """The best optimum of every class together, and then the same with each lesser optimum in turn in its place."""
    best: Values = {}
    for optima in optima_by_class:
        best |= optima[0]

    combinations = [best]
    for optima in optima_by_class:
        for rival in optima[1:]:
            combinations.append(best | rival)
    return combinations


def _descend_from(problem: Problem, beginnings: Iterable[Values], optimizer: Optimizer | None) -> Work[Ends]:
    points = np.array([problem.space.point_of(values) for values in beginnings])
    ends = yield from descend(problem, points, optimizer)
    return ranked(ends)


def improve(optima: Optima, point: np.ndarray, seed: int | None) -> Work[Optima | None]:
    """Go on from a point that is better than any that the search found. None means that nothing more can be done.

    If the point leads to a peak that every start missed, there may be others. A `seed` allows a new search for them.
    """
    if optima.optimizer is not None:
        # Fisher scoring found this point, for an interval. To move there would pass its work off as the optimizer's.
        return None if optima.has_optimizer_failed else optima._replace(has_optimizer_failed=True)

    problem = optima.problem
    from_the_point = yield from descend(problem, point[None])
    ends = ranked(from_the_point, optima.ends)
    starts = optima.starts

    # A search of several classes at once would solve for selection at every step of every start.
    if seed is not None and lead(ends) > LONELY_LEAD and (len(problem.classes) == 1 or problem.has_several_spectra):
        more = yield from search(problem, None, seed)
        ends = ranked(ends, more)
        starts += len(more.misfits)

    improved = optima._replace(ends=ends, starts=starts, hits=min(hits(ends), starts), lead=lead(ends), chart=None)
    return (yield from _resolved(improved))


def go_beyond(optima: Optima, bounds: Mapping[str, float]) -> Work[Optima]:
    """Go on with one bound of each of these parameters moved out to the value given."""
    free = []
    for parameter in optima.problem.free:
        bound = bounds.get(parameter.name, parameter.lower)
        free.append(parameter.bounded(min(parameter.lower, bound), max(parameter.upper, bound)))
    widened = yield from carry_to(replace(optima.problem, free=tuple(free)), optima._replace(chart=None))
    return (yield from _resolved(widened))


def refined_for(optima: Optima, points: np.ndarray, inflation: float = 1.0) -> Work[Optima | None]:
    """The optima with means that are exact enough at these distant points too: themselves, if they are already.

    It is None if there is no finer resolution. `inflation` is the factor by which linkage raises the loss that counts.
    """
    problem = optima.problem
    if not (yield from resolves(problem, points, inflation * RESOLVED_FAR_OUT)):
        if problem.level + 1 >= problem.levels:
            return None
        finer = yield from carry_to(problem.at_level(problem.level + 1), optima)
        return (yield from _resolved(finer)) if problem.is_joint else finer
    if optima.is_history_too_loose or (yield from expansion_holds(problem, points, inflation * EXPANDED_FAR_OUT)):
        return optima
    return (yield from _resolved((yield from _without_expansion(optima))))


def carry_to(problem: Problem, optima: Optima) -> Work[Optima]:
    """The optima of a problem that differs little from that of `optima`, by descents from the best few of those."""
    ends = yield from _descend_from(problem, _separate_optima(optima.problem, optima.ends), optima.optimizer)
    return _with_ends(optima, problem, ends)


def _with_ends(optima: Optima, problem: Problem, ends: Ends) -> Optima:
    has_failed = optima.optimizer is not None and not ends.is_first_converged
    return optima._replace(problem=problem, ends=ends, has_optimizer_failed=has_failed)


def _resolved(optima: Optima) -> Work[Optima]:
    """The optima with means that are exact enough at the best of them, or else at the finest resolution."""
    optima = _with_ends(optima, optima.problem, optima.ends)
    refinement: Refinement[Optima] = Refinement(range(optima.problem.level, optima.problem.levels))
    for level in refinement:
        if level > optima.problem.level:
            optima = yield from carry_to(optima.problem.at_level(level), optima)
        optima = yield from _anchored((yield from _finished(optima)))
        if optima.problem.is_joint and level + 1 < optima.problem.levels:
            optima, is_resolved = yield from _corrected(optima)
            # The rough level's error is not smooth, and with enough sites it stops a descent short.
            if level == ROUGH_LEVEL and optima.optimizer is None and not optima.ends.is_first_converged:
                is_resolved = False
        else:
            is_resolved = yield from resolves(optima.problem, optima.ends.points[:1], RESOLVED)
        refinement.offer(optima._replace(is_resolved=is_resolved), is_resolved)
    return refinement.answer


def _finished(optima: Optima) -> Work[Optima]:
    """Go on with the best descent of a joint problem, if it has used up its few steps in crawling along a ridge."""
    problem, ends = optima.problem, optima.ends
    for _ in range(_MOST_CONTINUATIONS):
        if ends.is_first_converged or optima.optimizer is not None or not problem.is_joint:
            break
        further = yield from descend(problem, ends.points[:1])
        ends = ranked(further, ends.take(np.arange(1, len(ends.misfits))))
    return optima._replace(ends=ends)


def _corrected(optima: Optima) -> Work[tuple[Optima, bool]]:
    """Correct the means at the optimum and descend again, until they agree there. Tell whether they came to."""
    for _ in range(_MOST_CORRECTIONS):
        problem = yield from corrected(optima.problem, optima.ends.points[0])
        if problem is None or problem is optima.problem:
            return optima, problem is not None
        optima = yield from _anchored((yield from carry_to(problem, optima)))
    return optima, False


def _anchored(optima: Optima) -> Work[Optima]:
    """Anchor any expansion at the optimum and descend again, until it holds there."""
    for _ in range(_MOST_CORRECTIONS):
        if (yield from expansion_holds(optima.problem, optima.ends.points[:1], RESOLVED)):
            return optima
        optima = yield from carry_to(optima.problem.anchored_at(optima.values), optima)
    return (yield from _without_expansion(optima))


def _without_expansion(optima: Optima) -> Work[Optima]:
    """The optima with the tables solved at every step. With two strengths that would take hours, and is a fault."""
    if any(sites.forward.has_two_strengths for sites in optima.problem.classes):
        return optima._replace(is_history_too_loose=True)
    return (yield from carry_to(optima.problem.without_expansion(), optima))
