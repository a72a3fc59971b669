"""Sizes, times and rates in individuals, generations and years, or in the units of another size than N0."""

import math
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsfs._demography import Demography
from jaxsfs._history import Timeline

from ..models._model import Model


class Scaled(NamedTuple):
    """A number in the units of N0. Its `unit` is a `Kind`'s, or "migrants" for a rate times its destination's size.

    It `follows` from those parameters. One that `is_signed` may be 0 or less, so has no logarithm.
    """

    name: str
    unit: str
    value: Any
    follows: tuple[str, ...] = ()
    is_signed: bool = False


def in_real_units(scaled: Scaled, N0: np.ndarray, generation_time: float | None) -> dict[str, np.ndarray]:
    """The rows that a number gives, by name."""
    name, unit, value = scaled[:3]
    if unit == "size":
        return {f"{name}_individuals": value * N0}
    if unit == "time":
        years = {f"{name}_years": value * 2 * N0 * generation_time} if generation_time else {}
        return {f"{name}_generations": value * 2 * N0} | years
    if unit == "migrants":
        return {f"{name}_migrants": value / 2}
    if unit == "log strength":
        return {f"{name}_s": value - np.log(2 * N0)}
    return {f"{name}_per_generation" if unit == "rate" else f"{name}_s": value / (2 * N0)}


def in_units_of(reference: Scaled, scaled: Scaled) -> dict[str, np.ndarray]:
    """The rows that a number gives, by name, when the size `reference` takes the place of N0."""
    name, unit, value = scaled[:3]
    if unit in ("size", "time"):
        return {f"{name}/{reference.name}": value / reference.value}
    if unit in ("rate", "strength"):
        return {f"{name}*{reference.name}": value * reference.value}
    return {f"{name}_migrants": value / 2} if unit == "migrants" else {}


@jax.jit(static_argnums=0)
def epochs(model: Model, values: Mapping[str, Any]) -> Mapping[tuple[str, str], Any]:
    """The numbers of each epoch by name and unit, for each entry of the arrays in `values`.

    The units of a user's parameters are unknown, but those of the epochs that they make are not.
    """

    def of_one(row: Mapping[str, Any]) -> Any:
        history = model(row)
        found = _of_a_demography(history) if isinstance(history, Demography) else _of_a_history(Timeline.of(history))
        return OrderedDict(((scaled.name, scaled.unit), jnp.asarray(scaled.value, float)) for scaled in found)

    return jax.vmap(of_one)(values)


def _of_a_history(timeline: Timeline) -> Iterator[Scaled]:
    for k, (duration, start, end) in enumerate(zip(*timeline, strict=True), 1):
        yield Scaled(f"epoch{k}.duration", "time", duration)
        yield Scaled(f"epoch{k}.start_size", "size", start)
        yield Scaled(f"epoch{k}.end_size", "size", end)


def _of_a_demography(demography: Demography) -> Iterator[Scaled]:
    course, starts = demography._course(), list[Any]()
    for name, start_time, _, start, end in course.epochs:
        if isinstance(start_time, float) and math.isinf(start_time):
            continue
        if not any(start_time is other for other in starts):
            starts.append(start_time)
        epoch = f"epoch{len(starts)}"
        if end is start:
            yield Scaled(f"{epoch}.{name}.size", "size", start)
        else:
            yield Scaled(f"{epoch}.{name}.start_size", "size", start)
            yield Scaled(f"{epoch}.{name}.end_size", "size", end)
        for flow in course.migrations:
            if flow.destination == name and flow.start_time is start_time:
                yield Scaled(f"{epoch}.{name}.from_{flow.source}", "rate", flow.rate)
                yield Scaled(f"{epoch}.{name}.from_{flow.source}", "migrants", flow.rate * end)
