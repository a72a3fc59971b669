"""Histories and demographies as graphs of demes, whose time runs backward and whose sizes count individuals."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import demes

from .._course import Course, PopulationEpoch, course_of
from .._steps import Admix, End, Pulse, Split, Step, Wait, census

# The time between events that demes cannot hold at one instant, as a share of the whole.
_HAIR = 1e-10


def allowed_name(name: str) -> str:
    """The nearest name that demes allows, which is letters, digits and _, with no digit first."""
    return name if name.isidentifier() else re.sub(r"[^A-Za-z0-9_]|^(?=[0-9])", "_", name)


def graph_of(root: str, steps: Sequence[Step], N0: float, generation_time: float | None, place: str) -> demes.Graph:
    """The steps' numbers are plain floats. `place` starts each error."""
    names = list(census(root, steps))
    for name in names:
        if not name.isidentifier():
            raise ValueError(f"{place}: a name must be letters, digits and _, with no digit first, not {name!r}.")
    course = course_of(root, list(_one_at_a_time(steps)))
    unit = 2 * N0 * (generation_time or 1)
    largest = max(max(epoch.start_size, epoch.end_size) for epoch in course.epochs)
    if not math.isfinite(N0 * largest + unit * course.epochs[0].end_time):
        raise ValueError(f"{place}: with N0 = {N0:g}, a size or a time overflows. Check N0 and the epochs.")
    units = {"time_units": "years", "generation_time": generation_time} if generation_time else {}
    builder = demes.Builder(**units)
    for name in names:
        builder.add_deme(name, epochs=_epochs(course, name, N0, unit), **_origin(course, name, unit))
    for migration in _migrations(course, N0, unit):
        builder.add_migration(**migration)
    for source, destination, time, share in course.pulses:
        if share:
            builder.add_pulse(sources=[source], dest=destination, time=unit * time, proportions=[share])
    try:
        return builder.resolve()
    except ValueError as error:
        raise ValueError(
            f"{place}: demes refuses the graph with N0 = {N0:g} ({error}). Check N0, which counts diploids: "
            "migration rates are divided by twice it, and may not sum to more than 1."
        ) from None


def _one_at_a_time(steps: Sequence[Step]) -> Iterator[Step]:
    """The steps, with a moment between those that share an instant and a population.

    demes has no population of no duration, no pulse at a deme's end, and no order between a pulse and a founding.
    """
    hair = Wait(_HAIR * (sum(step.duration for step in steps if isinstance(step, Wait)) or 1.0))
    changed: set[str] = set()
    read: set[str] = set()
    for step in steps:
        if isinstance(step, Wait):
            if step.duration >= hair.duration:
                changed, read = set(), set()
        else:
            reads, changes = _touched(step)
            if (reads | changes) & changed or changes & read:
                yield hair
                changed, read = set(), set()
            changed, read = changed | changes, read | reads
        yield step
    if changed:
        yield hair


def _touched(step: Split | Pulse | Admix | End) -> tuple[set[str], set[str]]:
    """The populations that a step reads, and those that it founds or changes."""
    match step:
        case Split(parent, children):
            return {parent}, set(children) - {parent}
        case Pulse(source, destination):
            return {source}, {destination}
        case Admix(sources, _, child):
            return set(sources), {child}
        case End(name):
            return {name}, set()


def _origin(course: Course, name: str, unit: float) -> dict[str, Any]:
    parents = [founding for founding in course.foundings if founding.destination == name and founding.share]
    if not parents:
        return {}
    total = sum(parent.share for parent in parents)
    return {
        "ancestors": [parent.source for parent in parents],
        "proportions": [parent.share / total for parent in parents],
        "start_time": unit * parents[0].time,
    }


def _epochs(course: Course, name: str, N0: float, unit: float) -> list[dict[str, Any]]:
    epochs: list[PopulationEpoch] = []
    are_linear: list[bool] = []
    for index, epoch in enumerate(course.epochs):
        # demes forbids an epoch of no duration, which changes no spectrum.
        if epoch.name != name or not unit * epoch.start_time > unit * epoch.end_time:
            continue
        is_linear = index in course.linear and epoch.start_size != epoch.end_size
        # Another population's event need not break this one's epoch.
        if course.foundings and epochs and is_linear == are_linear[-1] and _continues(epochs[-1], epoch, is_linear):
            epochs[-1] = epochs[-1]._replace(end_time=epoch.end_time, end_size=epoch.end_size)
        else:
            epochs.append(epoch)
            are_linear.append(is_linear)
    written = []
    for epoch, is_linear in zip(epochs, are_linear, strict=True):
        entry = {
            "end_time": unit * epoch.end_time,
            "start_size": N0 * epoch.start_size,
            "end_size": N0 * epoch.end_size,
        }
        if is_linear:
            entry["size_function"] = "linear"
        written.append(entry)
    return written


def _continues(earlier: PopulationEpoch, later: PopulationEpoch, is_linear: bool) -> bool:
    def rate(epoch: PopulationEpoch) -> float:
        change = epoch.end_size - epoch.start_size if is_linear else math.log(epoch.end_size / epoch.start_size)
        return change / (epoch.start_time - epoch.end_time)

    return earlier.end_size == later.start_size and math.isclose(rate(earlier), rate(later))


def _migrations(course: Course, N0: float, unit: float) -> list[dict[str, Any]]:
    """With each that goes on at the same rate written once."""
    migrations: list[dict[str, Any]] = []
    latest: dict[tuple[str, str, float, float], dict[str, Any]] = {}
    for source, destination, start_time, end_time, rate in course.migrations:
        if rate and unit * start_time > unit * end_time:
            migration = latest.get((source, destination, rate, start_time))
            if migration is None:
                migration = {"source": source, "dest": destination, "start_time": unit * start_time}
                migrations.append(migration)
            migration.update(rate=rate / (2 * N0), end_time=unit * end_time)
            latest[source, destination, rate, end_time] = migration
    return migrations
