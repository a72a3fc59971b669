"""All that the likelihood alone says of a request. A fit reports it, and a posterior is checked against it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..likelihood._request import Request
from ..runtime._progress import track
from ..runtime._work import Work
from ..search._optimise import RESOLVED_FAR_OUT, Optima, go_beyond, improve, optimise, refine, resolves
from ..search._starts import SAME_OPTIMUM
from ._curvature import Z_95
from ._divergence import spans_of_divergence
from ._goodness import Goodness, Residuals
from ._intervals import Spans
from ._quantities import BAND, MAGNITUDE, PARAMETERS, SHARE, Quantities, Quantity
from ._ratios import needs_ratios, quantities_of
from ._rivals import with_rivals
from ._rows import Estimate
from ._sizes import Sizes
from ._steps import Step, Survey, step_at, survey

# An interval that spans more than this factor, or this share of a share's range, says nothing.
_WIDEST_FACTOR, _WIDEST_SHARE = 1e4, 0.95
# A profiled quantity keeps the curvature's standard error only within this factor of what its interval implies.
_SAME_ERROR = 1.5
_MOST_ATTEMPTS = 4


class Findings(NamedTuple):
    """`surveys` and `residuals` go with `steps`. A step with nothing free has no survey."""

    values: dict[str, float]
    steps: list[Step]
    surveys: list[Survey | None]
    residuals: list[Residuals]
    goodness: dict[str, Goodness]
    quantities: Quantities
    rows: dict[Quantity, Estimate]
    sizes: Sizes | None


def find(
    request: Request, with_band: bool, shown: bool, searched: Optima | None = None, with_ratios: bool = False
) -> Work[Findings]:
    """`searched` has the optima of the first step, if they are known."""
    whole, earlier = request.problem, {0: searched} if searched else {}
    for attempt in range(_MOST_ATTEMPTS):
        values, steps = dict(whole.fixed), list[Step]()
        for k, classes in enumerate(request.steps):
            if k not in earlier:
                with track("Searching from several starts", shown):
                    problem = whole.part(classes, values) if whole.has_selection else whole
                    earlier[k] = yield from optimise(problem, request.starts, request.seed, () if k else request.hints)
            steps.append((yield from step_at(request, earlier[k], steps[0] if steps else None)))
            values |= earlier[k].values
        quantities = quantities_of(request, values, with_band, steps[0], with_ratios)
        surveys: list[Survey | None] = []
        with track("Checking the intervals", shown):
            for k, step in enumerate(steps):
                surveys.append(found := (yield from survey(request, step, quantities)) if step.problem.free else None)
                if not found or attempt + 1 == _MOST_ATTEMPTS:
                    continue
                if better := (yield from _reconsider(request, step, found, attempt)):
                    earlier = {j: own for j, own in earlier.items() if j < k} | {k: better}
                    break
            else:
                break

    residuals = [Residuals(step.problem, step.curvature, step.replicates) for step in steps]
    goodness = {name: test for own in residuals for name, test in own.tests().items()}
    done = [found for found in surveys if found]
    joined = _joined(quantities, [*(found.spans for found in done), *spans_of_divergence(request, quantities, steps)])
    joined = _with_correlated_steps(quantities, joined, steps, surveys)
    rows = dict(_rows(request, quantities, joined, done))
    # Where the curvature did not foretell that N0 is lost, the survey is made again, with ratios.
    has_tried_ratios = with_ratios or quantities.reference is not None
    if not has_tried_ratios and needs_ratios(request, rows) and not any(found.constant for found in done):
        return (yield from find(request, with_band, shown, steps[0].optima, with_ratios=True))
    for k, found in enumerate(surveys):
        if found and found.region.rivals:
            steps[k] = steps[k]._replace(optima=with_rivals(steps[k].optima, found.region))
    return Findings(
        values, steps, surveys, residuals, goodness, quantities, rows, quantities.sizes(quantities.values, joined.ends)
    )


def widened_bounds(request: Request, steps: list[Step]) -> list[str]:
    """A line for each default bound that the fit went beyond."""
    as_asked = {parameter.name: parameter for parameter in request.problem.free}
    lines = []
    for parameter in (parameter for step in steps for parameter in step.problem.free):
        name, default = parameter.name, as_asked[parameter.name]
        for old, new in ((default.lower, parameter.lower), (default.upper, parameter.upper)):
            if new != old:
                lines.append(
                    f"The fit is better with {name} beyond its default bound of {old:g}, so that was moved to "
                    f"{new:.2g}. --bound {name}={default.lower:g}:{default.upper:g} declines."
                )
    return lines


def _reconsider(request: Request, step: Step, found: Survey, attempt: int) -> Work[Optima | None]:
    """A survey may find a better optimum, even beyond a default bound, or go where the resolution does not reach."""
    region = found.region
    if region.losses[best := region.losses.argmin()] < -10 * SAME_OPTIMUM:
        new_seed = None if request.starts else request.seed + 1 + attempt
        return (yield from improve(step.optima, region.points[best], new_seed))
    chosen = {*request.options["bounds"], *request.priors}
    if defaults := {name: bound for name, bound in found.held_back.items() if name not in chosen}:
        wider = yield from go_beyond(step.optima, defaults)
        # The default bounds also keep the engines within their range.
        if not wider.faults:
            return wider
    if len(found.spans.far) and not (yield from resolves(step.problem, found.spans.far, RESOLVED_FAR_OUT)):
        return (yield from refine(step.optima))
    return None


def _joined(quantities: Quantities, several: list[Spans]) -> Spans:
    """Of sources of error that are taken as independent: their reaches add in quadrature, for a magnitude in logs."""
    if len(several) == 1:
        return several[0]
    estimates, shape = quantities.values, (len(several), 2, len(quantities.values))
    ends, is_open = (np.reshape([own[k] for own in several], shape) for k in (0, 1))
    with np.errstate(all="ignore"):
        sums = estimates + np.sqrt(((ends - estimates) ** 2).sum(axis=0)) * [[-1], [1]]
        factors = np.exp(np.sqrt((np.log(ends / estimates) ** 2).sum(axis=0)) * [[-1], [1]] * np.sign(estimates))
        is_magnitude = np.array([key.scale == MAGNITUDE for key in quantities.all], bool) & (estimates != 0)
        joined = np.where(is_magnitude, estimates * factors, sums)
    errors = np.sqrt(sum((own.errors**2 for own in several), np.zeros(len(estimates))))
    is_profiled = np.reshape([own.is_profiled for own in several], shape[::2]).any(axis=0)
    return Spans(joined, np.asarray(is_open.any(axis=0)), errors, np.asarray(is_profiled), None, np.zeros(0))


def _with_correlated_steps(
    quantities: Quantities, joined: Spans, steps: list[Step], surveys: list[Survey | None]
) -> Spans:
    """Correct the quantities that follow from two steps at once, as s does from S and θ, for their covariance."""
    if len(steps) == 1 or not (first := surveys[0]) or steps[0].moves is None:
        return joined
    with_the_first = steps[0].moves @ first.region.slopes(0).T
    variances = joined.errors**2
    for step, later in zip(steps[1:], surveys[1:], strict=True):
        if later and step.moves is not None:
            variances = variances + 2 * (with_the_first * (step.moves @ later.region.slopes(0).T)).sum(axis=0)
    errors, estimates = np.sqrt(np.abs(variances)), quantities.values
    # The covariance is of first order, and says nothing of where an open interval ends.
    is_changed = (variances != joined.errors**2) & ~joined.is_open.any(axis=0)
    with np.errstate(all="ignore"):
        ratios = errors / joined.errors
        is_magnitude = np.array([key.scale == MAGNITUDE for key in quantities.all], bool) & (estimates != 0)
        ends = np.where(
            is_magnitude,
            estimates * (joined.ends / estimates) ** ratios,
            estimates + (joined.ends - estimates) * ratios,
        )
    return joined._replace(ends=np.where(is_changed, ends, joined.ends), errors=errors)


def says_nothing(low: Any, high: Any, scale: str, whole: float | None) -> Any:
    """Of an interval, or of arrays of them. `whole` is the width of a parameter's bounds."""
    if scale == MAGNITUDE:
        return (abs(high) > _WIDEST_FACTOR * abs(low)) | (abs(low) > _WIDEST_FACTOR * abs(high))
    return high - low >= _WIDEST_SHARE * (whole or (1.0 if scale == SHARE else math.inf))


def _rows(
    request: Request, quantities: Quantities, found: Spans, surveys: list[Survey]
) -> Iterator[tuple[Quantity, Estimate]]:
    idle = {name for own in surveys for name in own.constant}
    ranges: Mapping[str, float] = {p.name: p.upper - p.lower for survey in surveys for p in survey.region.problem.free}
    columns = quantities.values, *found.ends, *found.is_open, found.errors, found.is_profiled
    for key, *cells in zip(quantities.all, *(column.tolist() for column in columns), strict=True):
        value, low, high, is_open_below, is_open_above, error, is_profiled = cells
        if key.table == BAND:
            continue
        if key in quantities.meaningless or (idle and idle.intersection(key.follows)):
            yield key, Estimate.undetermined(value)
            continue
        if low == high and not ranges.keys() & key.follows and not error:
            yield key, Estimate.held(value)
            continue
        is_vast = says_nothing(low, high, key.scale, ranges.get(key.name) if key.table == PARAMETERS else None)
        if is_open_below or is_open_above or is_vast or not math.isfinite(high - low + error):
            limits = (None if is_open_below or abs(low) < 1e-9 else low), (None if is_open_above else high)
            is_told = limits != (None, None) and math.isfinite(high - low) and key.scale != SHARE
            yield key, Estimate(value, None, None, False, False, is_profiled, limits if is_told else None)
            continue
        implied = (high - low) / (2 * Z_95)
        is_same = not is_profiled or implied / _SAME_ERROR <= error <= implied * _SAME_ERROR
        yield key, Estimate(value, error if is_same else implied, (low, high), profiled=is_profiled)
