"""Sizes, times and rates in individuals, generations and years, or in the units of another size than N0.

A model's sizes are relative to N0, and its times are in 2·N0 generations. Its rates of growth and migration, and its
strengths of selection, are 2·N0 times those of one generation.
"""

import math
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsfs._demography import Demography
from jaxsfs._history import Timeline

from ..models._model import ModelSpec


class ScaledNumber(NamedTuple):
    """A number in the units of N0.

    Attributes:
        name: with which the names of its rows begin.
        unit: that of a `Kind`: "size", "time", "rate", "strength" or "log strength". Or "migrants", for a rate of
            migration times the size of its destination.
        value: an array, with an entry for each set of parameters.
        follows: the parameters from which it is known to follow.
        is_signed: whether it may be 0 or less, and so has no logarithm.
    """

    name: str
    unit: str
    value: Any
    follows: tuple[str, ...] = ()
    is_signed: bool = False


def in_real_units(number: ScaledNumber, N0: np.ndarray, generation_time: Any) -> dict[str, np.ndarray]:
    """The rows that a number gives, by name. `N0` is in individuals, and `generation_time` in years."""
    name, value = number.name, number.value
    match number.unit:
        case "size":
            return {f"{name}_individuals": value * N0}
        case "time":
            generations = value * 2 * N0
            rows = {f"{name}_generations": generations}
            if generation_time is not None:
                rows[f"{name}_years"] = generations * generation_time
            return rows
        case "migrants":
            return {f"{name}_migrants": value / 2}
        case "rate":
            return {f"{name}_per_generation": value / (2 * N0)}
        case "log strength":
            return {f"{name}_s": value - np.log(2 * N0)}
        case _:  # A strength.
            return {f"{name}_s": value / (2 * N0)}


def in_units_of(reference: ScaledNumber, number: ScaledNumber) -> dict[str, np.ndarray]:
    """The rows that a number gives, by name, when the size `reference` takes the place of N0."""
    name, value = number.name, number.value
    match number.unit:
        case "size" | "time":
            return {f"{name}/{reference.name}": value / reference.value}
        case "rate" | "strength":
            return {f"{name}*{reference.name}": value * reference.value}
        case "migrants":
            return {f"{name}_migrants": value / 2}
        case _:  # The logarithm of a strength has no such row.
            return {}


@jax.jit(static_argnums=0)
def numbers_of_epochs(model: ModelSpec, values: Mapping[str, Any]) -> Mapping[tuple[str, str], Any]:
    """The numbers of each epoch by name and unit, for each entry of the arrays in `values`.

    The units of a user's parameters are unknown, but those of the epochs that they make are not.
    """

    def numbers_at(parameters: Mapping[str, Any]) -> Mapping[tuple[str, str], Any]:
        history = model(parameters)
        is_joint = isinstance(history, Demography)
        numbers = _of_a_demography(history) if is_joint else _of_a_timeline(Timeline.of(history))
        # JAX would sort the keys of a plain dict.
        by_name_and_unit = OrderedDict()
        for number in numbers:
            by_name_and_unit[number.name, number.unit] = jnp.asarray(number.value, float)
        return by_name_and_unit

    return jax.vmap(numbers_at)(values)


def _of_a_timeline(timeline: Timeline) -> Iterator[ScaledNumber]:
    epochs = zip(timeline.durations, timeline.start_sizes, timeline.end_sizes, strict=True)
    for k, (duration, start_size, end_size) in enumerate(epochs, start=1):
        yield ScaledNumber(f"epoch{k}.duration", "time", duration)
        yield ScaledNumber(f"epoch{k}.start_size", "size", start_size)
        yield ScaledNumber(f"epoch{k}.end_size", "size", end_size)


def _of_a_demography(demography: Demography) -> Iterator[ScaledNumber]:
    # The numbers are traced, so they are compared by identity: all that share an epoch share its start time's object.
    course = demography._course()
    start_times: list[Any] = []
    for epoch in course.epochs:
        is_the_roots = isinstance(epoch.start_time, float) and math.isinf(epoch.start_time)
        if is_the_roots:
            continue
        if not any(epoch.start_time is earlier for earlier in start_times):
            start_times.append(epoch.start_time)
        prefix = f"epoch{len(start_times)}.{epoch.name}"
        if epoch.end_size is epoch.start_size:
            yield ScaledNumber(f"{prefix}.size", "size", epoch.start_size)
        else:
            yield ScaledNumber(f"{prefix}.start_size", "size", epoch.start_size)
            yield ScaledNumber(f"{prefix}.end_size", "size", epoch.end_size)
        for migration in course.migrations:
            if migration.destination == epoch.name and migration.start_time is epoch.start_time:
                name = f"{prefix}.from_{migration.source}"
                yield ScaledNumber(name, "rate", migration.rate)
                yield ScaledNumber(name, "migrants", migration.rate * epoch.end_size)
