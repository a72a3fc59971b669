"""From the steps of a demography to a demes graph, whose time runs backward and whose sizes count individuals.

demes cannot hold all that steps can. So what changes no spectrum is left out: epochs of no duration, and rates and
shares of 0. Steps at one instant that demes cannot put in order are set a moment apart. An epoch or a migration that
goes on unchanged through another population's event is written once. Nothing is rounded.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import demes

from .._steps import Admix, Course, End, PopulationEpoch, Pulse, Split, Step, Wait, census, course_of

# The time between events that demes cannot hold at one instant, as a share of the whole history.
_MOMENT = 1e-10


class _GraphUnits(NamedTuple):
    """What a size of 1 and a time of 1 come to in the graph."""

    N0: float
    time: float


def allowed_name(name: str) -> str:
    """The nearest name that demes allows, which is letters, digits and _, with no digit first."""
    if name.isidentifier():
        return name
    name = re.sub(r"[^A-Za-z0-9_]", "_", name)
    if name[:1].isdigit():
        return f"_{name}"
    return name


def graph_of(root: str, steps: Sequence[Step], N0: float, generation_time: float | None, caller: str) -> demes.Graph:
    """The graph of steps whose numbers are plain floats. It is in years if there is a `generation_time`.

    `caller` starts each error.
    """
    names = list(census(root, steps))
    for name in names:
        if not name.isidentifier():
            raise ValueError(f"{caller}: a name must be letters, digits and _, with no digit first, not {name!r}.")
    course = course_of(root, list(_set_apart(steps)))
    units = _GraphUnits(N0, time=2 * N0 * (generation_time or 1))
    largest_size = max(max(epoch.start_size, epoch.end_size) for epoch in course.epochs)
    oldest_time = course.epochs[0].end_time
    if not math.isfinite(N0 * largest_size + units.time * oldest_time):
        raise ValueError(f"{caller}: with N0 = {N0:g}, a size or a time overflows. Check N0 and the epochs.")

    time_units = "years" if generation_time else "generations"
    builder = demes.Builder(time_units=time_units, generation_time=generation_time)
    for name in names:
        builder.add_deme(name, epochs=_epochs(course, name, units), **_ancestry(course, name, units))
    for migration in _migrations(course, units):
        builder.add_migration(**migration)
    for source, destination, time, share in course.pulses:
        if share:
            builder.add_pulse(sources=[source], dest=destination, time=units.time * time, proportions=[share])
    try:
        return builder.resolve()
    except ValueError as error:
        raise ValueError(
            f"{caller}: demes refuses the graph with N0 = {N0:g} ({error}). Check N0, which counts diploids: "
            "migration rates are divided by twice it, and may not sum to more than 1."
        ) from None


def _set_apart(steps: Sequence[Step]) -> Iterator[Step]:
    """The steps, with a moment between any two of one instant of which one changes a population that the other uses.

    demes has no population of no duration, no pulse at a deme's end, and no order between a pulse and a founding.
    """
    whole_duration = sum(step.duration for step in steps if isinstance(step, Wait))
    moment = Wait(_MOMENT * (whole_duration or 1.0))
    # The populations that the steps of the present instant have read and changed.
    read: set[str] = set()
    changed: set[str] = set()
    for step in steps:
        if not isinstance(step, Wait):
            reads, changes = _reads_and_changes(step)
            if reads & changed or changes & changed or changes & read:
                yield moment
                read.clear()
                changed.clear()
            read |= reads
            changed |= changes
        elif step.duration >= moment.duration:
            read.clear()
            changed.clear()
        yield step
    if changed:
        yield moment


def _reads_and_changes(step: Split | Pulse | Admix | End) -> tuple[set[str], set[str]]:
    """The populations that a step reads, and those that it founds or changes."""
    match step:
        case Split():
            return {step.parent}, set(step.children) - {step.parent}
        case Pulse():
            return {step.source}, {step.destination}
        case Admix():
            return set(step.sources), {step.child}
        case End():
            return {step.name}, set()


def _ancestry(course: Course, name: str, units: _GraphUnits) -> dict[str, Any]:
    """The fields of a deme that say how it is founded. The root has none."""
    parents = [founding for founding in course.foundings if founding.destination == name and founding.share]
    if not parents:
        return {}
    total = sum(parent.share for parent in parents)
    return {
        "ancestors": [parent.source for parent in parents],
        "proportions": [parent.share / total for parent in parents],
        "start_time": units.time * parents[0].time,
    }


def _epochs(course: Course, name: str, units: _GraphUnits) -> list[dict[str, Any]]:
    """The epochs of one deme."""
    # With several populations, one's event need not break another's epoch. A lone one keeps its epochs as written.
    may_merge = bool(course.foundings)
    epochs: list[PopulationEpoch] = []
    are_linear: list[bool] = []
    for index, epoch in enumerate(course.epochs):
        if epoch.name != name or not _takes_time(epoch.start_time, epoch.end_time, units):
            continue
        is_linear = index in course.linear and epoch.start_size != epoch.end_size
        if may_merge and epochs and is_linear == are_linear[-1] and _continues(epochs[-1], epoch, is_linear):
            epochs[-1] = epochs[-1]._replace(end_time=epoch.end_time, end_size=epoch.end_size)
        else:
            epochs.append(epoch)
            are_linear.append(is_linear)

    entries = []
    for epoch, is_linear in zip(epochs, are_linear, strict=True):
        entry = {
            "end_time": units.time * epoch.end_time,
            "start_size": units.N0 * epoch.start_size,
            "end_size": units.N0 * epoch.end_size,
        }
        if is_linear:
            entry["size_function"] = "linear"
        entries.append(entry)
    return entries


def _takes_time(start_time: float, end_time: float, units: _GraphUnits) -> bool:
    """Whether two times differ once they are in the graph's units, where rounding may make them equal."""
    return units.time * start_time > units.time * end_time


def _continues(earlier: PopulationEpoch, later: PopulationEpoch, is_linear: bool) -> bool:
    """Whether the later epoch goes on from the earlier one's size, and at its rate of change."""
    if earlier.end_size != later.start_size:
        return False
    return math.isclose(_rate_of_change(earlier, is_linear), _rate_of_change(later, is_linear))


def _rate_of_change(epoch: PopulationEpoch, is_linear: bool) -> float:
    duration = epoch.start_time - epoch.end_time
    if is_linear:
        return (epoch.end_size - epoch.start_size) / duration
    return math.log(epoch.end_size / epoch.start_size) / duration


def _migrations(course: Course, units: _GraphUnits) -> list[dict[str, Any]]:
    """The graph's migrations. One that goes on at the same rate through several epochs is written once."""
    entries = []
    # The entry that has got as far as each route, rate and time.
    reaching: dict[tuple[str, str, float, float], dict[str, Any]] = {}
    for source, destination, start_time, end_time, rate in course.migrations:
        if not rate or not _takes_time(start_time, end_time, units):
            continue
        entry = reaching.get((source, destination, rate, start_time))
        if entry is None:
            entry = {"source": source, "dest": destination, "start_time": units.time * start_time}
            entry["rate"] = rate / (2 * units.N0)
            entries.append(entry)
        entry["end_time"] = units.time * end_time
        reaching[source, destination, rate, end_time] = entry
    return entries
