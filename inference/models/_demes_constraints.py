"""The constraints that keep a fit, and every point of its intervals, a valid demes graph."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

from ._demes_timing import Pair, Ranges, Timing, Total, reach, unmet
from ._demes_units import Scale
from ._model import Constraint, Values


def constraints_of(timing: Timing, scale: Scale, fixed: Collection[str]) -> tuple[Constraint, ...]:
    """Those that the free parameters could break. No bound is relied on, since a search may widen a default one."""
    marked = timing.marked

    def moves(*numbers: float) -> bool:
        return any(number in marked.marks and marked.marks[number] not in fixed for number in numbers)

    constraints = []
    for pair in timing.pairs:
        if pair.lesser and moves(*pair[:2]):
            greater, lesser = _called(scale, pair.greater), _called(scale, pair.lesser)
            warning = (
                f"The fit is pressed against the order set by {pair.source}, {greater} above {lesser}, so the data may "
                "favour the other order. Try a graph that has it."
            )
            constraints.append(Constraint(warning, partial(_sides_of_pair, scale, pair)))
    for total in _totals(timing, scale):
        if moves(*total.terms):
            terms = " + ".join(_called(scale, term) for term in total.terms)
            warning = f"The fit is pressed against the limit of 1 on {total.what}, {terms}."
            constraints.append(Constraint(warning, partial(_sides_of_total, scale, total)))
    return tuple(constraints)


def require_a_graph(timing: Timing, scale: Scale, ranges: Ranges) -> None:
    """Refuse values and bounds, which have made the `ranges`, within which there is no valid graph."""
    marked = timing.marked
    if pair := unmet(marked, timing.pairs, ranges):
        greater, lesser = (marked.marks.get(number, f"{number:g}") for number in pair[:2])
        raise ValueError(
            f"{marked.name}: in the order set by {pair.source}, {greater} is above {lesser}, but the values or bounds "
            "that were given do not allow that. Change them, or the graph."
        )
    for total in _totals(timing, scale):
        if (least := sum(reach(marked, ranges, term)[0] for term in total.terms)) > 1:
            raise ValueError(
                f"{marked.name}: {total.what} may sum to at most 1, but the values or bounds that were given make "
                f"that {least:g} or more. Lower them."
            )


def _totals(timing: Timing, scale: Scale) -> Iterator[Total]:
    yield from timing.totals_of_shares()
    # With no N0, any 2·N0·m is a small share of a large enough population.
    if not scale.is_relative:
        yield from timing.totals_of_rates()


def _called(scale: Scale, number: float) -> str:
    """A parameter's name, or a number. Where the graph's units mean nothing, the name of that number's place."""
    if number in scale.marked.marks:
        return scale.marked.marks[number]
    places = [other.name for other in scale.marked.unfitted() if other.value == number and other.unit == "time"]
    return places[0] if places and scale.is_relative else f"{number:g}"


def _sides_of_pair(scale: Scale, pair: Pair, values: Values) -> tuple[Any, Any]:
    values = scale.in_graph_units(values)
    return scale.marked.value(values, pair.greater), scale.marked.value(values, pair.lesser)


def _sides_of_total(scale: Scale, total: Total, values: Values) -> tuple[Any, Any]:
    values = scale.in_graph_units(values)
    return 1.0, sum(scale.marked.value(values, term) for term in total.terms)
