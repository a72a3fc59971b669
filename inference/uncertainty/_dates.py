"""The time before the present of each event of a history, in 2·N0 generations.

A named model declares its events. Those of a user's function or a demes graph are read from the steps that it makes.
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
from jaxsfs._steps import Admix, Pulse, Split, Step, Wait
from jaxsfs._values import known

from ..models._events import numbered
from ..models._model import Model
from ._chunks import of_model

# It begins the names of the dates that only mark the start of an epoch.
_EPOCH = "epoch"


class Date(NamedTuple):
    """An event's `time` before the present. It `follows` from those parameters, where they are known."""

    name: str
    time: np.ndarray
    follows: tuple[str, ...]


class _Moment(NamedTuple):
    """An event that comes after so many `epochs`."""

    name: str
    epochs: int


def is_users(model: Model) -> bool:
    """Whether the model is a user's function, whose parameters have no known units."""
    return None in model.kinds.values()


def dates_of(model: Model, values: Mapping[str, np.ndarray]) -> list[Date]:
    """The date of each event, oldest first, for each entry of the arrays in `values`."""
    if is_users(model) or model.N0:
        return [Date(name, time, ()) for name, time in of_model(_read_dates, model, values).items()]
    dates = []
    for event in model.events:
        time = np.sum([values[name] for name in event.durations], axis=0)
        dates.append(Date(event.name, time, event.durations))
    return dates


@lru_cache(maxsize=256)
def summed_dates(model: Model, free: tuple[str, ...]) -> tuple[str, ...]:
    """The names of the dates that are sums of durations and move with the `free` parameters, so have no row yet."""
    names: list[str] = []
    if is_users(model):
        jax.eval_shape(lambda values: names.extend(_sums_in(model(values))), dict.fromkeys(model.names, 1.0))
    for event in model.events:
        if len(event.durations) > 1 and set(event.durations) & set(free):
            names.append(event.name)
    return tuple(name for name in names if name not in model.names)


def _sums_in(history: History | Demography) -> Iterator[str]:
    """The history is traced, so a duration that is known is a constant."""
    durations, moments = _durations_of(history), _moments_of(history)
    with_events = {moment.epochs for moment in moments if not moment.name.startswith(_EPOCH)}
    for name, epochs in moments:
        since = durations[epochs:]
        is_repeated = name.startswith(_EPOCH) and epochs in with_events
        if len(since) > 1 and not is_repeated and any(known(duration) is None for duration in since):
            yield name


@jax.jit(static_argnums=0)
def _read_dates(model: Model, values: Mapping[str, Any]) -> Mapping[str, Any]:
    return jax.vmap(partial(_dates_at, model))(values)


def _dates_at(model: Model, values: Mapping[str, Any]) -> Mapping[str, Any]:
    """Where events can pass one another, each date comes from the history whose order the values have."""
    order, histories = model.orders(values) if model.orders else (0, [model(values)])
    by_order = [_dates_in(history) for history in histories]
    dates = OrderedDict()
    for name in by_order[0]:
        # The epochs of a graph are not those of its file, since every event of any deme ends one.
        is_wanted = is_users(model) or not name.startswith(_EPOCH)
        if is_wanted and all(name in others for others in by_order):
            dates[name] = jnp.array([others[name] for others in by_order], float)[order]
    return dates


def _dates_in(history: History | Demography) -> dict[str, Any]:
    durations = _durations_of(history)
    return {name: sum(durations[epochs:]) for name, epochs in _moments_of(history)}


def _durations_of(history: History | Demography) -> list[Any]:
    if isinstance(history, History):
        return [epoch.duration for epoch in history.epochs]
    return [step.duration for step in history._steps if isinstance(step, Wait)]


def _moments_of(history: History | Demography) -> list[_Moment]:
    count = len(_durations_of(history))
    starts = [_Moment(f"{_EPOCH}{k + 1}.start", k) for k in range(count)]
    if isinstance(history, History):
        # The duration of a lone epoch is its date.
        return starts if count > 1 else []
    steps = history._steps
    events = [*_foundings(steps), *_changes_of_migration(steps), *_pulses(steps)]
    return sorted([*events, *starts], key=lambda moment: moment.epochs)


def _with_epochs(steps: Sequence[Step]) -> Iterator[tuple[Step, int]]:
    """Each step, with the number of epochs before it."""
    epochs = 0
    for step in steps:
        yield step, epochs
        epochs += isinstance(step, Wait)


def _foundings(steps: Sequence[Step]) -> Iterator[_Moment]:
    """One of several splits, or admixtures, is named after the first population that it founds."""
    # The children that one parent has at one time make one split.
    children: dict[tuple[str, int], str] = {}
    hybrids: list[_Moment] = []
    for step, epochs in _with_epochs(steps):
        if isinstance(step, Split):
            children.setdefault((step.parent, epochs), next(name for name in step.children if name != step.parent))
        elif isinstance(step, Admix) and len(step.sources) == 1:
            children.setdefault((step.sources[0], epochs), step.child)
        elif isinstance(step, Admix):
            hybrids.append(_Moment(step.child, epochs))
    splits = [_Moment(child, epochs) for (_, epochs), child in children.items()]
    for kind, foundings in (("split", splits), ("admixture", hybrids)):
        for child, epochs in foundings:
            yield _Moment(kind if len(foundings) == 1 else f"{child}.{kind}", epochs)


def _changes_of_migration(steps: Sequence[Step]) -> list[_Moment]:
    """Where migration begins after a time of isolation, and where it all ends."""
    changes = []
    has_split, migrated = False, None
    for step, epochs in _with_epochs(steps):
        has_split = has_split or isinstance(step, Split | Admix)
        if not (has_split and isinstance(step, Wait)):
            continue
        migrates = any(known(rate) != 0 for rate in step.rates)
        if migrated is not None and migrates != migrated:
            changes.append(_Moment("contact" if migrates else "migration_end", epochs))
        migrated = migrates
    names = numbered([change.name for change in changes])
    return [_Moment(name, change.epochs) for name, change in zip(names, changes, strict=True)]


def _pulses(steps: Sequence[Step]) -> Iterator[_Moment]:
    received = Counter[str]()
    for step, epochs in _with_epochs(steps):
        if isinstance(step, Pulse):
            received[step.destination] += 1
            yield _Moment(f"{step.destination}.pulse{received[step.destination]}", epochs)
