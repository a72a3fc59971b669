"""All that the likelihood alone says of a request. A fit reports it, and a posterior is checked against it.

`find` searches for the optimum of each step, and assesses it. Profiles go where the search did not, so an assessment
may turn up a better optimum, a default bound that holds the fit back, or a place where the solver's resolution is too
coarse. That step is then mended, and the fit goes on from it. At last each quantity's interval becomes a row, or the
verdict that it is not determined.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..likelihood._request import Request
from ..runtime._progress import track
from ..runtime._work import Work, unless
from ..search._effort import effort_for
from ..search._optimise import Optima, go_beyond, improve, optimise
from ._assessment import Assessment, assess, region_around, wider_bounds
from ._charts import resolved_far_out
from ._curvature import Z_95
from ._goodness import Goodness, Residuals
from ._intervals import Intervals
from ._quantities import BAND, MAGNITUDE, PARAMETERS, SHARE, Quantities, Quantity
from ._ratios import needs_ratios, quantities_of
from ._region import OPTIMUM
from ._rivals import SAME_HEIGHT, with_rivals
from ._rows import Estimate
from ._sizes import Sizes
from ._steps import FitStep, StepError, combined_intervals, step_at

# An interval that spans more than this factor, or this share of a bounded range, says nothing.
_WIDEST_FACTOR, _WIDEST_SHARE = 1e4, 0.95
# A profiled quantity keeps the curvature's standard error only within this factor of what its interval implies.
_SAME_ERROR = 1.5
# A lower limit nearer to 0 than this is no limit.
_AS_GOOD_AS_ZERO = 1e-9


class Findings(NamedTuple):
    """A fit before it is put into words.

    Attributes:
        values: the estimate of every parameter, or the value at which it is held.
        steps: each at its optimum.
        assessments: one for each step, or None for a step with nothing free.
        residuals: those of each step.
        goodness: the test of each class of sites that has one, by name.
        quantities: all that have an interval.
        rows: those that are reported.
        sizes: the size through time with its band, if that was asked for and there is one population.
    """

    values: dict[str, float]
    steps: list[FitStep]
    assessments: list[Assessment | None]
    residuals: list[Residuals]
    goodness: dict[str, Goodness]
    quantities: Quantities
    rows: dict[Quantity, Estimate]
    sizes: Sizes | None


def find(
    request: Request, with_band: bool, shown: bool, searched: Sequence[Optima] = (), with_ratios: bool = False
) -> Work[Findings]:
    """Fit a request, with its intervals and its goodness of fit.

    Args:
        request: what to fit.
        with_band: whether the size through time gets a band.
        shown: whether to show progress.
        searched: the optima of the first steps, as far as they are known.
        with_ratios: whether to give ratios that are free of N0, even if the curvature does not foretell the need.
    """
    known_optima = list(searched)
    for attempt in range(effort_for(request.problem).most_assessments):
        steps, values = yield from _fit_steps(request, known_optima, shown)
        quantities = quantities_of(request, values, with_band, steps[0], with_ratios)
        with track("Checking the intervals", shown):
            assessments, known_optima = yield from _assess_steps(request, steps, quantities, attempt)
        if not known_optima:
            break

    assessed = [assessment for assessment in assessments if assessment]
    intervals = combined_intervals(quantities, list(map(_error_of, steps, assessments)))
    rows = _with_the_spread_of_individuals(request, _rows(quantities, intervals, assessed))

    has_ratios = with_ratios or quantities.reference is not None
    fits_a_constant_size = any(assessment.moot for assessment in assessed)
    if not has_ratios and not fits_a_constant_size and needs_ratios(request, rows):
        # N0 is lost, though the curvature did not foretell it, so assess the fit again with ratios.
        return (yield from find(request, with_band, shown, [step.optima for step in steps], with_ratios=True))

    for k, assessment in enumerate(assessments):
        if assessment and assessment.region.rivals:
            steps[k] = steps[k]._replace(optima=with_rivals(steps[k].optima, assessment.region))
    return _with_tests(values, steps, assessments, quantities, rows, intervals.ends)


def find_estimates(request: Request, with_band: bool, shown: bool, searched: Sequence[Optima]) -> Work[Findings]:
    """`find` with no intervals, and so with no row that is called determined. The band has no width."""
    steps, values = yield from _fit_steps(request, list(searched), shown)
    quantities = Quantities(request, values, with_band)
    rows = {}
    for quantity, value in zip(quantities.all, quantities.values.tolist(), strict=True):
        if quantity.table != BAND and quantity not in quantities.meaningless:
            rows[quantity] = Estimate.undetermined(value)
    return _with_tests(values, steps, [None] * len(steps), quantities, rows, np.array([quantities.values] * 2))


def _with_tests(
    values: dict[str, float],
    steps: list[FitStep],
    assessments: list[Assessment | None],
    quantities: Quantities,
    rows: dict[Quantity, Estimate],
    ends: np.ndarray,
) -> Findings:
    residuals = [Residuals(step.problem, step.curvature, step.replicates) for step in steps]
    goodness: dict[str, Goodness] = {}
    for of_a_step in residuals:
        goodness |= of_a_step.tests()
    return Findings(
        values=values,
        steps=steps,
        assessments=assessments,
        residuals=residuals,
        goodness=goodness,
        quantities=quantities,
        rows=rows,
        sizes=quantities.sizes(quantities.values, ends),
    )


def _fit_steps(
    request: Request, known_optima: list[Optima], shown: bool
) -> Work[tuple[list[FitStep], dict[str, float]]]:
    """Each step at its optimum, and the values of all the parameters. The first steps' optima may be known."""
    whole = request.problem
    values = dict(whole.fixed)
    steps: list[FitStep] = []
    for k, classes in enumerate(request.steps):
        if k < len(known_optima):
            optima = known_optima[k]
        else:
            with track("Searching from several starts", shown):
                problem = whole.part(classes, values) if whole.has_selection else whole
                hints = request.hints if k == 0 else ()
                optima = yield from optimise(problem, request.starts, request.seed, hints, optimizer=request.optimizer)
        step = yield from step_at(request, optima, first=steps[0] if steps else None)
        steps.append(step)
        values |= optima.values
    return steps, values


def _assess_steps(
    request: Request, steps: list[FitStep], quantities: Quantities, attempt: int
) -> Work[tuple[list[Assessment | None], list[Optima]]]:
    """Assess the steps in turn, until one must be mended.

    Returns:
        The assessments, and the optima from which to try again: those of the steps up to the mended one. There are
        none if all the steps stand.
    """
    assessments: list[Assessment | None] = []
    for k, step in enumerate(steps):
        outcome = None
        if step.problem.free:
            outcome = yield from _assessed_or_mended(request, step, quantities, attempt)
        if isinstance(outcome, Optima):
            return assessments, [earlier.optima for earlier in steps[:k]] + [outcome]
        assessments.append(outcome)
    return assessments, []


def _assessed_or_mended(
    request: Request, step: FitStep, quantities: Quantities, attempt: int
) -> Work[Assessment | Optima]:
    """The step's assessment or, if that shows the need and there are any, better optima."""
    region = region_around(request, step, quantities)
    wider = yield from wider_bounds(region)
    assessing = assess(request, step, region, wider)
    if attempt + 1 == region.effort.most_assessments:
        return (yield from assessing)

    set_by_the_user = {*request.options["bounds"], *request.priors}
    to_move = {name: bound for name, bound in wider.items() if name not in set_by_the_user}
    if to_move:
        beyond = yield from go_beyond(step.optima, to_move)
        # The default bounds also keep the engines within their range.
        if not beyond.faults:
            return beyond

    def has_higher_peak() -> bool:
        return bool(region.losses.min() < -SAME_HEIGHT)

    # A fit never moves to a peak that the user's optimizer did not find, and so then needs all the intervals.
    stops_early = region.effort.stops_at_a_higher_peak and request.optimizer is None
    assessment = yield from unless(lambda: stops_early and has_higher_peak(), assessing)
    mended = None
    if has_higher_peak():
        # Unless the user set the number of starts, search afresh for others.
        new_seed = None if request.starts else request.seed + 1 + attempt
        mended = yield from improve(step.optima, region.points[region.losses.argmin()], new_seed)
    elif assessment and len(assessment.intervals.far_points):
        mended = yield from resolved_far_out(step.optima, region, assessment.intervals.far_points)
    outcome = mended or assessment
    assert outcome
    return outcome


def _error_of(step: FitStep, assessment: Assessment | None) -> StepError | None:
    if assessment is None:
        return None
    moves = None
    if step.moves is not None:
        moves = step.moves @ assessment.region.slopes(OPTIMUM).T
    return StepError(assessment.intervals, moves)


def widened_bounds(request: Request, steps: list[FitStep]) -> list[str]:
    """A line for each default bound that the fit went beyond."""
    defaults = {parameter.name: parameter for parameter in request.problem.free}
    lines = []
    for step in steps:
        for parameter in step.problem.free:
            name = parameter.name
            default = defaults[name]
            estimate = step.optima.values[name]
            for old, new in ((default.lower, parameter.lower), (default.upper, parameter.upper)):
                if new != old and (estimate - old) * (new - old) > 0:
                    lines.append(
                        f"The fit is better with {name} beyond its default bound of {old:g}, so that was moved to "
                        f"{new:.2g}. --bound {name}={default.lower:g}:{default.upper:g} declines."
                    )
    return lines


# From intervals to rows.


def _rows(quantities: Quantities, intervals: Intervals, assessments: list[Assessment]) -> dict[Quantity, Estimate]:
    """The row of each quantity that is not a part of the band."""
    moot: set[str] = set()
    ranges: dict[str, float] = {}
    for assessment in assessments:
        moot.update(assessment.moot)
        for parameter in assessment.region.problem.free:
            ranges[parameter.name] = parameter.upper - parameter.lower

    rows = {}
    for column, quantity in enumerate(quantities.all):
        if quantity.table == BAND:
            continue
        value = float(quantities.values[column])
        if quantity in quantities.meaningless or moot.intersection(quantity.follows):
            rows[quantity] = Estimate.undetermined(value)
        else:
            rows[quantity] = _row_of(quantity, value, intervals, column, ranges)
    return rows


def _with_the_spread_of_individuals(request: Request, rows: dict[Quantity, Estimate]) -> dict[Quantity, Estimate]:
    """The rows, with each F's made that of the population. Every site has the same individuals, who differ in F."""
    measured = request.measured_inbreeding
    for quantity, row in rows.items():
        if quantity.table != PARAMETERS or quantity.name not in measured or not (row.interval and row.se):
            continue
        spread = measured[quantity.name].spread
        low = row.estimate - math.hypot(row.estimate - row.interval[0], Z_95 * spread)
        high = row.estimate + math.hypot(row.interval[1] - row.estimate, Z_95 * spread)
        rows[quantity] = replace(row, se=math.hypot(row.se, spread), interval=(max(low, 0.0), min(high, 1.0)))
    return rows


def _row_of(
    quantity: Quantity, value: float, intervals: Intervals, column: int, ranges: Mapping[str, float]
) -> Estimate:
    """One quantity's row. `ranges` has the width of the bounds of each free parameter."""
    low, high = intervals.ends[:, column].tolist()
    is_open_below, is_open_above = intervals.is_open[:, column].tolist()
    error = float(intervals.errors[column])
    is_profiled = bool(intervals.is_profiled[column])

    follows_a_free_parameter = not ranges.keys().isdisjoint(quantity.follows)
    if low == high and not error and not follows_a_free_parameter:
        return Estimate.held(value)

    bounded_range = ranges.get(quantity.name) if quantity.table == PARAMETERS else None
    is_vast = is_too_wide(low, high, quantity.scale, bounded_range) or not math.isfinite(high - low + error)
    if is_open_below or is_open_above or is_vast:
        # It is not determined, but the data may still limit it.
        lower_limit = None if is_open_below or abs(low) < _AS_GOOD_AS_ZERO else low
        upper_limit = None if is_open_above else high
        limits = (lower_limit, upper_limit)
        has_limits = limits != (None, None) and math.isfinite(high - low) and quantity.scale != SHARE
        return Estimate(
            value, se=None, interval=None, determined=False, profiled=is_profiled, limits=limits if has_limits else None
        )

    implied_error = (high - low) / (2 * Z_95)
    if is_profiled and not implied_error / _SAME_ERROR <= error <= implied_error * _SAME_ERROR:
        error = implied_error
    return Estimate(value, se=error, interval=(low, high), profiled=is_profiled)


def is_too_wide(low: Any, high: Any, scale: str, bounded_range: float | None) -> Any:
    """Whether an interval, or each of arrays of them, is so wide that it says nothing.

    `bounded_range` is the width of a parameter's bounds, and None for any other quantity.
    """
    if scale == MAGNITUDE:
        return (abs(high) > _WIDEST_FACTOR * abs(low)) | (abs(low) > _WIDEST_FACTOR * abs(high))
    if not bounded_range:
        bounded_range = 1.0 if scale == SHARE else math.inf
    return high - low >= _WIDEST_SHARE * bounded_range
