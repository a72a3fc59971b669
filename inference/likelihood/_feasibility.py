"""Whether a `Problem` can be fitted: the data must suffice, and the engines must serve what the models return."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsfs._demography import Demography
from jaxsfs._history import History
from jaxsfs._values import needing_jax_numpy
from jaxsfs.dfe import Distribution

from ..models._model import ModelSpec
from ..models._selection import Change
from ._forward import Forward
from ._problem import ROUGH_LEVEL, Problem, Sites, parameters_of

# A larger spectrum with migration is searched at the rough level. A smaller one would not repay the further compiling.
MOST_ENTRIES_THAT_ARE_CHEAP = 3000


class TooManyParameters(ValueError):
    """A spectrum has fewer entries in use than there are parameters that it must determine."""


def check_that_data_suffice(problem: Problem) -> None:
    """Refuse a class that has no sites, or fewer entries than the parameters that it must determine."""
    for sites in problem.classes:
        spectrum = "the spectrum"
        if sites.forward.selection or sites.forward.portion:
            spectrum += f" of {sites.forward.name}"
        if sites.counts @ sites.used == 0:
            raise ValueError(
                f"There are no segregating sites: every unmasked entry of {spectrum} is 0. "
                "Check the counts and the mask."
            )

        # Several spectra determine the history together.
        entries = np.count_nonzero(problem.used if problem.has_several_spectra else sites.used)
        if len(problem.free) <= entries:
            continue
        names = _determined_only_by(sites, problem)
        if len(names) > entries:
            raise TooManyParameters(
                f"There are more parameters than entries: {len(names)} to fit ({', '.join(names)}) and {entries} "
                f"unmasked in {spectrum}. Choose a simpler model, or fix some parameters."
            )


def _determined_only_by(sites: Sites, problem: Problem) -> list[str]:
    """Return the free parameters that this class must determine by itself.

    The first class must determine the history too. A parameter that a penalty or a prior holds needs no entry.
    """
    names = set(sites.forward.names)
    if sites is problem.classes[0]:
        of_the_history = set(problem.names) - parameters_of(problem.classes)
        if problem.penalty:
            of_the_history -= set(problem.penalty.names)
        names |= of_the_history
    names -= {prior.name for prior in problem.normal_priors}
    return [name for name in problem.names if name in names]


def traced_once(problem: Problem, labels: Sequence[Sequence[str | None]], warn: Callable[[str], None]) -> Problem:
    """Trace the models, which checks a user's functions, and match their populations to each class's `labels`."""
    classes = []
    routes = []

    def trace(values: dict[str, Array]) -> None:
        with needing_jax_numpy(f"The model {problem.model.name}"):
            history = problem.history(values)
        if isinstance(history, Demography):
            routes.extend(history._course().migrations)
        if isinstance(history, History) and len(set(map(tuple, labels))) > 1:
            raise ValueError(
                f"The model {problem.model.name} returns a History, but the spectra are of several "
                "populations. Return a Demography."
            )
        for sites, its_labels in zip(problem.classes, labels, strict=True):
            forward = sites.forward.matched_to(history, its_labels, problem.model)
            forward = _with_checked_selection(forward, problem.model, {**problem.fixed, **values})
            ratios = np.ones(len(sites.counts)) if forward.populations else None
            classes.append(replace(sites, forward=forward, ratios=ratios))

    jax.eval_shape(trace, problem.any_values)

    populations = classes[0].forward.populations
    # A named model takes its populations from the data, but a user's has names of its own.
    if len(populations) > 1 and problem.model.is_users and not all(labels[0]):
        warn(f"The spectrum does not name its populations, so its axes were taken as {', '.join(populations)}.")
    is_costly = routes and len(populations) > 1 and len(problem.counts) > MOST_ENTRIES_THAT_ARE_CHEAP
    level = ROUGH_LEVEL if is_costly and not problem.has_selection else 0
    return replace(problem, classes=tuple(classes), level=level, corrected_to=level)


def _with_checked_selection(forward: Forward, history: ModelSpec, values: Mapping[str, Any]) -> Forward:
    """Refuse an S that the class's engine cannot take, and note whether it differs between populations."""
    if forward.selection is None:
        return forward
    subject = f"The dfe of {forward.name}"
    with needing_jax_numpy(subject):
        S = forward.selection(values)
    if S is None:
        raise ValueError(f"{subject} must return a distribution or an S.")
    has_two_strengths = isinstance(S, Distribution) and any(part.elsewhere for part in S._parts(()))
    if has_two_strengths and len(forward.populations) < 2:
        raise ValueError(f"{subject} lets S differ between populations, which needs a joint spectrum.")
    if not forward.populations:
        return forward

    if isinstance(S, Change) or callable(S):
        raise ValueError(f"{subject} cannot change with time, with several populations. Give --dfe gamma or single.")
    if not isinstance(S, Array | Real | Distribution):
        raise ValueError(f"{subject} must return a distribution or one S, not a {type(S).__name__}.")
    if history.mixture and isinstance(S, Distribution):
        raise ValueError(
            f"{subject} must be one S, since the model {history.name} divides the genome into parts. Give --dfe single."
        )
    # The engine refuses what it cannot solve now, and not after the history has been searched.
    forward.means(history, values, level=0, tables={}, is_reversible=False)
    has_density = isinstance(S, Distribution) and any(part.kind == "spread" for part in S._parts(()))
    has_joint_table = len(forward.populations) > 1 and (has_density or has_two_strengths)
    return replace(forward, has_joint_table=has_joint_table, has_two_strengths=has_two_strengths)


def check_that_two_strengths_are_affordable(problem: Problem) -> None:
    """A table over two strengths takes seconds, so a search cannot solve it at every step."""
    for sites in problem.classes:
        forward = sites.forward
        if not forward.has_two_strengths:
            continue
        subject = f"With an S that differs between populations, a fit of {forward.name}"
        is_history_free = set(problem.model.names) & set(problem.names)
        if is_history_free and problem.classes[0].forward.selection:
            raise ValueError(f"{subject} and the history would take hours. Add neutral sites, or --fix the history.")
        if forward.dominance and set(forward.dominance.names) & set(problem.names):
            raise ValueError(f"{subject} and its dominance together would take hours. Give --dominance a number.")
