"""The warnings of a result. They are written together, so that no two pull in opposite directions.

`of_the_data_and_the_fit` tells of faulty spectra and poor fits, with the one remedy that should come first. Fits and
posteriors both have those. `of_the_estimates` tells of what qualifies a fit's rows: a lone start, rival peaks, bounds,
ridges, and parameters that are not determined.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from jaxsfs._concerns import concerns
from jaxsfs._spectrum import Spectrum
from jaxsfs.io._printable import some_of

from ..likelihood._forward import NEUTRAL, Forward
from ..likelihood._observation import Suspect, steps_for
from ..likelihood._problem import MARGIN
from ..likelihood._request import Request
from ..models._histories import richer_than
from ..models._kinds import Kind
from ..models._selection import richer_selection
from ..search._starts import LONELY_LEAD
from ._assessment import Assessment
from ._findings import Findings
from ._goodness import VERY_POOR, Goodness, Residuals
from ._quantities import PARAMETERS
from ._region import LOWER, UPPER, ConfidenceRegion
from ._rows import Estimate
from ._steps import FitStep

# In standard deviations. An estimate that is further from the centre of its prior gets a warning.
_FARTHEST_FROM_A_PRIOR = 3.0
# The noise of linkage blunts the test of fit. So with replicates, a fault that accounts for a p under this is named.
_WORTH_A_LOOK = 0.01
_MOST_DOUBTFUL_SPECTRA = 2
_MOST_NAMED_POPULATIONS = 3


def listed(words: Iterable[str], last_word: str = "and") -> str:
    """The words as a list in prose: "a, b and c"."""
    *others, last = words
    if not others:
        return last
    return f"{', '.join(others)} {last_word} {last}"


# The data, and how well the model fits them.


def of_the_data_and_the_fit(request: Request, findings: Findings) -> list[str]:
    """What `show` says of each spectrum, and what is wrong with a fit that is very poor."""
    notes = [*request.notes, *_of_the_priors(request, findings)]
    for step, residuals in zip(findings.steps, findings.residuals, strict=True):
        forwards = [sites.forward for sites in step.problem.classes]
        if step.problem.has_several_spectra:
            notes += _of_several_spectra(request, findings, forwards, residuals)
            continue
        for forward in forwards:
            notes += _of_a_class(request, findings, forward, residuals)
    return notes


def _of_several_spectra(
    request: Request, findings: Findings, forwards: list[Forward], residuals: Residuals
) -> list[str]:
    """What is said of the spectrum that fits worst, and the doubts about a few more. The rest would repeat it."""
    p_values = {name: test.p_value for name, test in findings.goodness.items()}
    worst, *others = sorted(forwards, key=lambda forward: p_values.get(forward.name, 1.0))
    notes = list(_of_a_class(request, findings, worst, residuals, tests=len(p_values)))
    also_poor = [forward.name for forward in others if len(p_values) * p_values.get(forward.name, 1.0) < VERY_POOR]
    if also_poor:
        notes.append(f"It fits {some_of(also_poor)} poorly too.")

    doubtful = {forward.name: of_the_spectrum(forward, request.spectra[forward.name]) for forward in others}
    names = [name for name, doubts in doubtful.items() if doubts]
    for name in names[:_MOST_DOUBTFUL_SPECTRA]:
        notes += [f"{name}: {doubt}" for doubt in doubtful[name]]
    if untold := names[_MOST_DOUBTFUL_SPECTRA:]:
        notes.append(f"There are doubts about {some_of(untold)} too, which `jaxsfs show` tells.")
    return notes


def of_the_spectrum(forward: Forward, data: Spectrum, suspect: Suspect | None = None) -> list[str]:
    """The doubts about a spectrum itself, less those that the model accounts for, or that `suspect` would."""
    explained: set[str] = set()
    doubts = []
    for step in forward.observation.steps:
        explained.update(step.explains)
        doubt = step.doubt(data)
        if doubt and doubt not in doubts:
            doubts.append(doubt)
    if forward.selection:
        # Selection can itself turn a spectrum up at high frequencies.
        explained.add("misid")
    if suspect and suspect.step and suspect.step.is_shared and not suspect.step.doubt(data):
        # Inbreeding looks like several faults of the counts, whose remedies would only hide it.
        explained.update(set(suspect.step.explains) - {"homozygous"})
    return doubts + [concern.text for concern in concerns(data) if concern.kind not in explained]


def _of_the_priors(request: Request, findings: Findings) -> Iterator[str]:
    for prior in request.problem.normal_priors:
        estimate = findings.values[prior.name]
        deviations = abs(float(prior.residual(estimate)))
        if deviations > _FARTHEST_FROM_A_PRIOR and prior.name.endswith(".theta_ratio"):
            yield (
                f"The data pull {prior.name} to {estimate:.3g}, {deviations:.1f} standard deviations "
                "from the centre of its prior. Check that prior (a lognormal takes the mean of the logarithm), or try "
                "another --dfe."
            )


def _of_a_class(
    request: Request, findings: Findings, forward: Forward, residuals: Residuals, tests: int = 1
) -> Iterator[str]:
    """If the class was chosen as the worst of several `tests`, its p-value must be so many times as small."""
    name = forward.name
    test = findings.goodness.get(name)
    suspect = None
    if test and tests * test.p_value < (_WORTH_A_LOOK if request.replicates else VERY_POOR):
        suspect = residuals.suspect(name)

    doubts = of_the_spectrum(forward, request.spectra[name], suspect)
    prefix = f"{name}: " if len(request.spectra) > 1 else ""
    for doubt in doubts:
        yield prefix + doubt

    if test and (tests * test.p_value < VERY_POOR or suspect):
        remedy = "First follow the advice on the spectrum itself."
        if not doubts:
            remedy = _remedy(request, findings, forward, suspect)
        yield f"The model fits the {name} spectrum poorly: {_evidence(request, test)}. {remedy}"


def _evidence(request: Request, test: Goodness) -> str:
    if not request.replicates:
        return f"Pearson's statistic is {test.statistic:,.1f} where about {test.expected:,.1f} is expected"
    # With replicates the smooth test may be the one that fails, so Pearson's statistic would not show why.
    chance = "under 1e-10" if test.p_value < 1e-10 else f"{test.p_value:.1g}"
    return f"p is {chance}, allowing for linkage"


def _remedy(request: Request, findings: Findings, forward: Forward, suspect: Suspect | None) -> str:
    """What to try first for a class that fits poorly, though its spectrum raises no doubts."""
    neutral_test = findings.goodness.get(NEUTRAL)
    if forward.selection and neutral_test and neutral_test.p_value < VERY_POOR:
        return "The neutral sites fit poorly too, so mend that first."

    at_the_users_bounds = []
    for name, bounds in request.options["bounds"].items():
        if findings.values[name] in map(float, bounds):
            at_the_users_bounds.append(name)
    if at_the_users_bounds:
        return f"First widen the bounds of {listed(at_the_users_bounds)}, which hold the fit back."

    if suspect:
        # The classes come from the same samples, so a fault of the counts would show in the neutral sites too.
        is_cleared = forward.selection and neutral_test and "singletons" in suspect.fault
        if not is_cleared:
            return _remedy_for_a_fault(request, forward, suspect)

    remedy = _remedy_for_the_model(request, forward)
    if not request.replicates and not request.options["unlinked"]:
        remedy += " Linked sites can also do this, and only bootstraps allow for them."
    return remedy


def _remedy_for_a_fault(request: Request, forward: Forward, suspect: Suspect) -> str:
    data = request.spectra[forward.name]
    to_try = suspect.remedy
    if suspect.mimics_growth:
        richer = _richer_models(request) or "a model with more change of size"
        to_try = f"{richer} for recent growth, or {to_try}"
    if suspect.step and suspect.step.doubt(data):
        to_try += ", on a spectrum of whole individuals from `jaxsfs vcf --subsample`"
    remedy = f"The residuals point to {suspect.fault}. Try {to_try}."
    if "too few singletons" not in suspect.fault:
        return remedy

    # In a large sample, the lack of singletons is nearly all that inbreeding shows.
    observation = forward.observation
    for step in steps_for(len(observation.shape), observation.folded, observation.numbers):
        if "singletons" not in step.explains or step in observation.steps:
            continue
        if not step.fault(observation.shape) and not step.doubt(data):
            return f"{remedy} If the cause may be {step.meaning}, try {step.flag} instead."
    return remedy


def _remedy_for_the_model(request: Request, forward: Forward) -> str:
    if forward.selection:
        other = richer_selection(forward.selection.name)
        return f"Try another --dfe, such as {other}, or check the θ ratio."
    richer = _richer_models(request)
    if request.problem.has_selection and not request.two_step:
        two_steps = "--two-step in case selection distorts the history"
        return f"Try {richer}, or {two_steps}." if richer else f"Try {two_steps}."
    if richer:
        return f"Try {richer}."
    if len(request.sample) > _MOST_NAMED_POPULATIONS:
        return "Try a model with more gene flow, or more changes of size, in its populations."
    if forward.populations:
        return "Try a richer model: `jaxsfs compare` searches the named ones."
    return "Population structure, or selection at linked sites can give a spectrum that no such model fits."


def _richer_models(request: Request) -> str | None:
    """The flag that asks for the next richer models, if there are any."""
    names = richer_than(request.problem.model, request.sample)
    return f"--model {listed(names, 'or')}" if names else None


# The estimates.


def of_the_estimates(request: Request, findings: Findings) -> list[str]:
    """What qualifies the rows of a fit."""
    rows = {quantity.name: row for quantity, row in findings.rows.items() if quantity.table == PARAMETERS}
    notes: list[str] = []
    for step, assessment in zip(findings.steps, findings.assessments, strict=True):
        if assessment:
            notes += _of_the_search(request, step, assessment.region)
            notes += _of_bounds_to_widen(step, assessment, rows)
            notes += _of_loose_parameters(findings, step, assessment, rows)
            notes += _of_true_bounds(request, step, assessment.region, rows)
            notes += _of_refits(step, assessment)
    return notes + of_the_means(findings)


def of_the_means(findings: Findings) -> list[str]:
    """A warning for each class whose mean of S is withheld."""
    notes = []
    for quantity in findings.quantities.all:
        if quantity.name == "mean" and quantity in findings.quantities.meaningless:
            notes.append(
                f"The mean of S in {quantity.table} is not given: few mutations are that strong, so it is set by a "
                "tail that no sample sees. Read the masses."
            )
    return notes


def _of_the_search(request: Request, step: FitStep, region: ConfidenceRegion) -> Iterator[str]:
    """A best optimum that only one start reached, and the first rival."""
    optima = step.optima
    if optima.ends.is_first_converged and optima.lead > LONELY_LEAD:
        advice = "Leave out --starts, or raise it." if request.starts else "Try another --seed, or narrower bounds."
        yield f"Only one start of {optima.starts} reached this optimum, so a better one may exist. {advice}"
    if region.rivals:
        rival = region.rivals[0]
        values = step.problem.space.named(region.points[rival])
        place = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
        yield (
            f"There are several optima. Another, with {place}, is "
            f"only {max(region.losses[rival], 0):.2f} lower in log-likelihood, which chance could explain. "
            "The intervals span both, but values between them may fit poorly. Use --bound to choose one."
        )


def _of_bounds_to_widen(step: FitStep, assessment: Assessment, rows: dict[str, Estimate]) -> Iterator[str]:
    """The bounds that hold the fit back, and that it could not move by itself."""
    for parameter in step.problem.free:
        name = parameter.name
        if name not in assessment.wider_bounds:
            continue
        wider = assessment.wider_bounds[name]
        lower, upper = (parameter.lower, wider) if wider > parameter.upper else (wider, parameter.upper)
        yield (
            f"{name} is at its bound of {rows[name].estimate:g}, and the fit is better beyond it, so what depends "
            f"on it gets no interval. Widen it, as in --bound {name}={lower:.2g}:{upper:.2g}."
        )


def _of_loose_parameters(
    findings: Findings, step: FitStep, assessment: Assessment, rows: dict[str, Estimate]
) -> Iterator[str]:
    """One warning for the parameters that are not determined, with their ridges, and one for each other ridge."""
    ridges = []
    if not step.problem.penalty and not assessment.moot:
        ridges = step.curvature.ridges(step.problem.names)

    # A bound that holds the fit back has its own warning, which tells why.
    sentences = [] if assessment.wider_bounds else _not_determined(findings, step, assessment, rows)
    if sentences:
        for ridge in list(ridges):
            if not all(rows[name].determined for name in ridge):
                sentences.append(_of_a_ridge(ridge))
                ridges.remove(ridge)
        if not assessment.moot:
            sentences.append(_what_to_read(findings))
        yield " ".join(sentences)
    for ridge in ridges:
        yield _of_a_ridge(ridge)


def _not_determined(findings: Findings, step: FitStep, assessment: Assessment, rows: dict[str, Estimate]) -> list[str]:
    """A sentence for each group of parameters that are not determined for one reason."""
    sentences = []
    if assessment.moot:
        sentence = (
            f"The data do not pin down {', '.join(assessment.moot)}: a constant size fits about as well, and then "
            "sizes and times trade off freely."
        )
        # A poor fit is advised to try a richer model, so it must not be advised a simpler one too.
        fits_poorly = any(test.p_value < VERY_POOR for test in findings.goodness.values())
        if not fits_poorly:
            sentence += " Use --model constant."
        sentences.append(sentence)

    intervals = assessment.intervals
    names_by_range = defaultdict(list)
    for parameter, column in zip(step.problem.free, assessment.region.parameter_columns, strict=True):
        if rows[parameter.name].determined or parameter.name in assessment.moot:
            continue
        # Only a bound that the profile reached tells of what lies beyond it.
        is_at_its_bound = intervals.ends[:, column] == (parameter.lower, parameter.upper)
        is_reached = intervals.is_open[:, column] & is_at_its_bound
        directions = []
        if is_reached[LOWER]:
            directions.append("down to 0" if parameter.logarithmic else "down to minus infinity")
        if is_reached[UPPER]:
            directions.append("up to infinity")
        values = f"values {listed(directions)}" if directions else "very different values"
        names_by_range[values].append(parameter.name)

    for values, names in sorted(names_by_range.items(), reverse=True):
        opening = "Nor do they" if sentences else "The data do not"
        sentences.append(f"{opening} pin down {', '.join(names)}: {values} fit about as well.")
    return sentences


def _of_a_ridge(names: Iterable[str]) -> str:
    return f"{listed(names)} trade off along a ridge: the data tell a combination far better than any one."


def _what_to_read(findings: Findings) -> str:
    if any(row.interval for quantity, row in findings.rows.items() if not quantity.name.endswith("misid")):
        return "The rows that have intervals allow for that, so read those."
    return (
        "Hold one with --fix at a value known from elsewhere, or see with `jaxsfs compare` which model they can bear."
    )


def _of_true_bounds(
    request: Request, step: FitStep, region: ConfidenceRegion, rows: dict[str, Estimate]
) -> Iterator[str]:
    """The estimates at bounds that are not artificial, and the model's constraints that the fit presses against."""
    problem = step.problem
    for axis, parameter in enumerate(problem.free):
        estimate = rows[parameter.name].estimate
        for side, bound in ((LOWER, parameter.lower), (UPPER, parameter.upper)):
            if not region.is_artificial[side, axis] and math.isclose(estimate, bound, rel_tol=1e-6, abs_tol=1e-12):
                kind = request.kinds.get(parameter.name)
                yield _at_a_bound(parameter.name, bound, kind, is_lower=bound == parameter.lower)
    for constraint in problem.model.constraints:
        if constraint.slack(problem.fixed | step.optima.values) < 2 * MARGIN:
            yield constraint.warning


def _at_a_bound(name: str, bound: float, kind: Kind | None, is_lower: bool) -> str:
    just_beyond = math.nextafter(bound, -math.inf if is_lower else math.inf)
    if kind and not kind.allows(just_beyond):
        extreme = "least" if is_lower else "most"
        return f"{name} is at its bound of {bound:g}, the {extreme} that it can be."
    return f"{name} is at its bound of {bound:g}. The intervals hold only if the truth is not beyond it."


def _of_refits(step: FitStep, assessment: Assessment) -> Iterator[str]:
    if assessment.failed_refits and step.replicates is not None:
        failed, count = assessment.failed_refits, len(step.replicates)
        yield f"{failed} of the {count} bootstrap refits did not converge, so the intervals are rough."
