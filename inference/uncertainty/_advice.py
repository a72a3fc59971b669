"""The warnings of a result. They are written together, so that no two pull in opposite directions."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from jaxsfs._concerns import concerns
from jaxsfs._spectrum import Spectrum

from ..likelihood._forward import NEUTRAL, Forward
from ..likelihood._observation import Suspect, steps_for
from ..likelihood._problem import MARGIN
from ..likelihood._request import Request
from ..models._histories import richer_than
from ..models._kinds import Kind
from ..models._selection import richer_selection
from ..search._starts import LONELY_LEAD
from ._findings import Findings
from ._goodness import VERY_POOR
from ._quantities import PARAMETERS
from ._rows import Estimate
from ._steps import Step, Survey

_MOST_STRAIN = 3.0
# The noise of linkage blunts the test of fit. So with replicates, a fault that accounts for a p under this is named.
_WORTH_A_LOOK = 0.01
_NO_ROWS = (
    "Hold one with --fix at a value known from elsewhere, or see with `jaxsfs compare` which model they can bear."
)


def listed(words: Iterable[str], last_word: str = "and") -> str:
    *others, last = words
    return f"{', '.join(others)} {last_word} {last}" if others else last


def of_the_data_and_the_fit(request: Request, found: Findings) -> list[str]:
    """What `show` says of each spectrum, and what is wrong with a fit that is very poor."""
    notes = list(request.notes)
    for belief in request.problem.beliefs:
        if (strain := abs(float(belief.residual(found.values[belief.name])))) > _MOST_STRAIN:
            notes.append(
                f"The data pull {belief.name} to {found.values[belief.name]:.3g}, {strain:.1f} standard deviations "
                "from the centre of its prior. Check that prior (a lognormal takes the mean of the logarithm), or try "
                "another --dfe."
            )
    for step, residuals in zip(found.steps, found.residuals, strict=True):
        for forward in (sites.forward for sites in step.problem.classes):
            test, data = found.goodness.get(forward.name), request.spectra[forward.name]
            p_value = test.p_value if test else 1.0
            is_doubtful = p_value < (_WORTH_A_LOOK if request.replicates else VERY_POOR)
            suspect = residuals.suspect(forward.name) if is_doubtful else None
            doubts = of_the_spectrum(forward, data, suspect)
            notes += [f"{forward.name}: {text}" if len(request.spectra) > 1 else text for text in doubts]
            if test and (p_value < VERY_POOR or suspect):
                # With replicates, the smooth test may be the one that fails.
                evidence = f"Pearson's statistic is {test.statistic:,.1f} where about {test.expected:,.1f} is expected"
                if request.replicates:
                    chance = "under 1e-10" if p_value < 1e-10 else f"{p_value:.1g}"
                    evidence = f"p is {chance}, allowing for linkage"
                remedy = _remedy(request, found, forward, suspect, doubts)
                notes.append(f"The model fits the {forward.name} spectrum poorly: {evidence}. {remedy}")
    return notes


def of_the_spectrum(forward: Forward, data: Spectrum, suspect: Suspect | None = None) -> list[str]:
    steps = forward.observation.steps
    # Selection can itself turn a spectrum up at high frequencies.
    allowed = [kind for own in steps for kind in own.explains] + ["misid"] * bool(forward.selection)
    # Inbreeding looks like several faults of the counts, whose remedies would only hide it.
    if suspect and suspect.step and suspect.step.is_shared and not suspect.step.doubt(data):
        allowed += [kind for kind in suspect.step.explains if kind != "homozygous"]
    doubts = list(dict.fromkeys(filter(None, (own.doubt(data) for own in steps))))
    return doubts + [concern.text for concern in concerns(data) if concern.kind not in allowed]


def _remedy(request: Request, found: Findings, forward: Forward, suspect: Suspect | None, doubts: list[str]) -> str:
    if doubts:
        return "First follow the advice on the spectrum itself."
    model, neutral = request.problem.model, found.goodness.get(NEUTRAL)
    richer = f"--model {listed(names, 'or')}" if (names := richer_than(model, request.sample)) else ""
    if forward.selection and neutral and neutral.p_value < VERY_POOR:
        return "The neutral sites fit poorly too, so mend that first."
    ends = {name: list(map(float, own)) for name, own in request.options["bounds"].items()}
    if pressed := [name for name, own in ends.items() if found.values[name] in own]:
        return f"First widen the bounds of {listed(pressed)}, which hold the fit back."
    # The classes come from the same samples, so a fault of the counts would show in the neutral sites too.
    if suspect and not (forward.selection and neutral and "singletons" in suspect.fault):
        growth = f"{richer or 'a model with more change of size'} for recent growth, or " * suspect.mimics_growth
        is_hidden = suspect.step and suspect.step.doubt(request.spectra[forward.name])
        remake = ", on a spectrum of whole individuals from `jaxsfs vcf --subsample`" if is_hidden else ""
        alike = _also_lacking_singletons(request, forward) if "too few singletons" in suspect.fault else ""
        return f"The residuals point to {suspect.fault}. Try {growth}{suspect.remedy}{remake}.{alike}"
    may_be_linked = not (request.replicates or request.options["unlinked"])
    linkage = " Linked sites can also do this, and only bootstraps allow for them." if may_be_linked else ""
    if forward.selection:
        return f"Try another --dfe, such as {richer_selection(forward.selection.name)}, or check the θ ratio.{linkage}"
    if request.problem.has_selection and not request.two_step:
        return f"Try {f'{richer}, or ' if richer else ''}--two-step in case selection distorts the history.{linkage}"
    if richer:
        return f"Try {richer}.{linkage}"
    if forward.populations:
        return f"Try a richer model: `jaxsfs compare` searches the named ones.{linkage}"
    return f"Population structure, or selection at linked sites can give a spectrum that no such model fits.{linkage}"


def _also_lacking_singletons(request: Request, forward: Forward) -> str:
    """In a large sample, the lack of singletons is nearly all that inbreeding shows."""
    own, data = forward.observation, request.spectra[forward.name]
    steps = (step for step in steps_for(len(own.shape), own.folded) if "singletons" in step.explains)
    possible = [step for step in steps if step not in own.steps and not step.fault(own.shape) and not step.doubt(data)]
    return f" If the cause may be {possible[0].meaning}, try {possible[0].flag} instead." if possible else ""


def of_the_estimates(request: Request, found: Findings) -> list[str]:
    pairs = zip(found.steps, found.surveys, strict=True)
    return [note for step, own in pairs if own for note in _of_a_step(request, found, step, own)] + of_the_means(found)


def of_the_means(found: Findings) -> list[str]:
    return [
        f"The mean of S in {key.table} is not given: few mutations are that strong, so it is set by a tail that no "
        "sample sees. Read the masses."
        for key in found.quantities.all
        if key.name == "mean" and key in found.quantities.meaningless
    ]


def _of_a_step(request: Request, found: Findings, step: Step, own: Survey) -> Iterator[str]:
    rows = {key.name: row for key, row in found.rows.items() if key.table == PARAMETERS}
    fits_poorly = any(test.p_value < VERY_POOR for test in found.goodness.values())
    problem, optima, region = step.problem, step.optima, own.region
    if optima.ends.is_first_converged and optima.lead > LONELY_LEAD:
        advice = "Leave out --starts, or raise it." if request.starts else "Try another --seed, or narrower bounds."
        yield f"Only one start of {optima.starts} reached this optimum, so a better one may exist. {advice}"
    if own.spans.rival is not None:
        values = problem.space.named(region.points[own.spans.rival])
        yield (
            f"There are several optima. Another, with {', '.join(f'{k} = {v:.4g}' for k, v in values.items())}, is "
            f"only {max(region.losses[own.spans.rival], 0):.2f} lower in log-likelihood, which chance could explain. "
            "The intervals span both, but values between them may fit poorly. Use --bound to choose one."
        )
    for p in (p for p in problem.free if p.name in own.held_back):
        wider = sorted([own.held_back[p.name], p.lower if own.held_back[p.name] > p.upper else p.upper])
        yield (
            f"{p.name} is at its bound of {rows[p.name].estimate:g}, and the fit is better beyond it, so what depends "
            f"on it gets no interval. Widen it, as in --bound {p.name}={wider[0]:.2g}:{wider[1]:.2g}."
        )
    ridges = [] if problem.penalty or own.constant else step.curvature.ridges(problem.names)
    if not own.held_back and (note := _undetermined(step, own, rows, fits_poorly)):
        loose = [group for group in ridges if not all(rows[name].determined for name in group)]
        ridges = [group for group in ridges if group not in loose]
        has_rows = any(row.interval for key, row in found.rows.items() if not key.name.endswith("misid"))
        advice = "The rows that have intervals allow for that, so read those." if has_rows else _NO_ROWS
        yield " ".join([note, *map(_ridge, loose), *([] if own.constant else [advice])])
    yield from map(_ridge, ridges)
    for p, are_limits in zip(problem.free, region.is_limit.T.tolist(), strict=True):
        for bound, is_limit in zip((p.lower, p.upper), are_limits, strict=True):
            if not is_limit and math.isclose(rows[p.name].estimate, bound, rel_tol=1e-6, abs_tol=1e-12):
                yield _at_a_bound(p.name, bound, bound == p.lower, request.kinds.get(p.name))
    for constraint in problem.model.constraints:
        if constraint.slack(problem.fixed | optima.values) < 2 * MARGIN:
            yield constraint.warning
    if own.failed_refits and step.replicates is not None:
        count = len(step.replicates)
        yield f"{own.failed_refits} of the {count} bootstrap refits did not converge, so the intervals are rough."


def _at_a_bound(name: str, bound: float, is_lower: bool, kind: Kind | None) -> str:
    if kind and not kind.allows(math.nextafter(bound, -math.inf if is_lower else math.inf)):
        return f"{name} is at its bound of {bound:g}, the {'least' if is_lower else 'most'} that it can be."
    return f"{name} is at its bound of {bound:g}. The intervals hold only if the truth is not beyond it."


def _ridge(group: Iterable[str]) -> str:
    return f"{listed(group)} trade off along a ridge: the data tell a combination far better than any one."


def _undetermined(step: Step, own: Survey, rows: dict[str, Estimate], fits_poorly: bool) -> str:
    advice = "" if fits_poorly else " Use --model constant."
    notes = [
        f"The data do not pin down {', '.join(own.constant)}: a constant size fits about as well, and then sizes and "
        f"times trade off freely.{advice}"
    ] * bool(own.constant)
    reaches = defaultdict(list)
    for p, column in zip(step.problem.free, own.region.columns, strict=True):
        if not rows[p.name].determined and p.name not in own.constant:
            words = ("down to 0" if p.logarithmic else "down to minus infinity", "up to infinity")
            # Only a bound that the profile reached tells of what lies beyond it.
            is_reached = own.spans.is_open[:, column] & (own.spans.ends[:, column] == (p.lower, p.upper))
            ends = [word for word, reached in zip(words, is_reached, strict=True) if reached]
            reaches[f"values {listed(ends)}" if ends else "very different values"].append(p.name)
    for reach, names in sorted(reaches.items(), reverse=True):
        notes.append(
            f"{'Nor do they' if notes else 'The data do not'} pin down {', '.join(names)}: {reach} fit about as well."
        )
    return " ".join(notes)
