"""The time before the present of each event of a history, in 2·N0 generations.

A named model declares its events, each as a sum of its durations. Those of a user's function or a demes graph are read
from the steps that it makes: splits, admixtures, pulses, the start and end of migration, and the start of each epoch.
"""

from collections import Counter, OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsfs._demography import Demography
from jaxsfs._history import History
from jaxsfs._steps import Admix, End, Pulse, Split, Step, Wait
from jaxsfs._values import known

from ..models._events import numbered
from ..models._model import ModelSpec


class Date(NamedTuple):
    """An event's `time` before the present. It `follows` from those parameters, where they are known."""

    name: str
    time: np.ndarray
    follows: tuple[str, ...]


class _ReadEvent(NamedTuple):
    """An event that was read from a history. Its date is the sum of the durations after the `epochs_before` it."""

    name: str
    epochs_before: int

    @property
    def is_start_of_epoch(self) -> bool:
        """Whether it only marks where an epoch begins."""
        return self.name.startswith("epoch")


def declared_dates(model: ModelSpec, values: Mapping[str, np.ndarray]) -> list[Date]:
    """The date of each event of a named model, oldest first, for each entry of the arrays in `values`."""
    dates = []
    for event in model.events:
        time = np.sum([values[name] for name in event.durations], axis=0)
        dates.append(Date(event.name, time, follows=event.durations))
    return dates


@jax.jit(static_argnums=0)
def read_dates(model: ModelSpec, values: Mapping[str, Any]) -> Mapping[str, Any]:
    """The date of each event of a function or a graph by name, for each entry of the arrays in `values`."""
    return jax.vmap(partial(_read_dates_at, model))(values)


def _read_dates_at(model: ModelSpec, values: Mapping[str, Any]) -> Mapping[str, Any]:
    # Where events can pass one another, each order has a history, and the dates are those of the order that holds.
    if model.orders:
        order, histories = model.orders(values)
    else:
        order, histories = 0, [model(values)]
    dates_by_order = [_dates_in(history) for history in histories]

    # JAX would sort the keys of a plain dict.
    dates = OrderedDict()
    events = _events_of(histories[0])
    # A declared model has no rows by epoch, so it needs each date only once.
    if all(model.kinds.values()):
        events = _without_second_names(events)
    for event in events:
        # The epochs of a graph are not those of its file, since every event of any deme ends one.
        if event.is_start_of_epoch and not model.is_users:
            continue
        if all(event.name in of_an_order for of_an_order in dates_by_order):
            candidates = [of_an_order[event.name] for of_an_order in dates_by_order]
            dates[event.name] = jnp.array(candidates, float)[order]
    return dates


def _dates_in(history: History | Demography) -> dict[str, Any]:
    durations = _durations_of(history)
    return {event.name: sum(durations[event.epochs_before :]) for event in _events_of(history)}


@lru_cache(maxsize=256)
def summed_dates(model: ModelSpec, free: tuple[str, ...]) -> tuple[str, ...]:
    """The names of the dates that are sums of durations and move with the `free` parameters, so have no row yet."""
    names: list[str] = []

    def note_the_sums(values: Mapping[str, Any]) -> None:
        names.extend(_sums_in(model(values)))

    if model.is_users:
        # Tracing the function tells the durations that depend on parameters from those that are constants.
        jax.eval_shape(note_the_sums, dict.fromkeys(model.names, 1.0))
    for event in model.events:
        if len(event.durations) > 1 and set(event.durations) & set(free):
            names.append(event.name)
    return tuple(name for name in names if name not in model.names)


def _sums_in(traced: History | Demography) -> Iterator[str]:
    """The names of the dates that sum several durations, of which some are traced."""
    durations = _durations_of(traced)
    for event in _without_second_names(_events_of(traced)):
        since = durations[event.epochs_before :]
        if len(since) > 1 and any(known(duration) is None for duration in since):
            yield event.name


def _without_second_names(events: list[_ReadEvent]) -> list[_ReadEvent]:
    """The events, less the start of any epoch whose date has a better name, such as that of a split."""
    named = {event.epochs_before for event in events if not event.is_start_of_epoch}
    return [event for event in events if not (event.is_start_of_epoch and event.epochs_before in named)]


# Reading the events of a history.


def _durations_of(history: History | Demography) -> list[Any]:
    if isinstance(history, History):
        return [epoch.duration for epoch in history.epochs]
    return [step.duration for step in history._steps if isinstance(step, Wait)]


def _events_of(history: History | Demography) -> list[_ReadEvent]:
    """The events of a history, oldest first."""
    epochs = len(_durations_of(history))
    starts = [_ReadEvent(f"epoch{k + 1}.start", epochs_before=k) for k in range(epochs)]
    if isinstance(history, History):
        # The duration of a lone epoch is its date.
        return starts if epochs > 1 else []
    steps = history._steps
    events = [*_foundings(steps), *_changes_of_migration(steps), *_pulses(steps), *starts]
    return sorted(events, key=lambda event: event.epochs_before)


def _with_epochs_before(steps: Sequence[Step]) -> Iterator[tuple[Step, int]]:
    """Each step, with the number of epochs before it."""
    epochs = 0
    for step in steps:
        yield step, epochs
        if isinstance(step, Wait):
            epochs += 1


def _foundings(steps: Sequence[Step]) -> Iterator[_ReadEvent]:
    """The splits and the admixtures. One of several is named after the first population that it founds."""
    # The children that one parent has at one time make one split.
    splits: dict[tuple[str, int], _ReadEvent] = {}
    admixtures: list[_ReadEvent] = []
    for step, epochs in _with_epochs_before(steps):
        if isinstance(step, Split):
            child = next(name for name in step.children if name != step.parent)
            is_only_a_dated_sample = "@" in child and End(child) in steps
            if not is_only_a_dated_sample:
                splits.setdefault((step.parent, epochs), _ReadEvent(child, epochs))
        elif isinstance(step, Admix) and len(step.sources) == 1:
            splits.setdefault((step.sources[0], epochs), _ReadEvent(step.child, epochs))
        elif isinstance(step, Admix):
            admixtures.append(_ReadEvent(step.child, epochs))

    for kind, foundings in (("split", list(splits.values())), ("admixture", admixtures)):
        for child, epochs in foundings:
            name = kind if len(foundings) == 1 else f"{child}.{kind}"
            yield _ReadEvent(name, epochs)


def _changes_of_migration(steps: Sequence[Step]) -> list[_ReadEvent]:
    """Where migration begins after a time of isolation, and where it all ends."""
    changes = []
    has_split = False
    had_migration = None
    for step, epochs in _with_epochs_before(steps):
        if isinstance(step, Split | Admix):
            has_split = True
        elif has_split and isinstance(step, Wait):
            has_migration = any(known(rate) != 0 for rate in step.rates)
            if had_migration is not None and has_migration != had_migration:
                changes.append(_ReadEvent("contact" if has_migration else "migration_end", epochs))
            had_migration = has_migration
    names = numbered([change.name for change in changes])
    return [change._replace(name=name) for name, change in zip(names, changes, strict=True)]


def _pulses(steps: Sequence[Step]) -> Iterator[_ReadEvent]:
    """Each pulse is named after its destination, and numbered among those that it receives."""
    received = Counter[str]()
    for step, epochs in _with_epochs_before(steps):
        if isinstance(step, Pulse):
            received[step.destination] += 1
            yield _ReadEvent(f"{step.destination}.pulse{received[step.destination]}", epochs)
