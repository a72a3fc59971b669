"""What a named history declares of its epochs and events, from which results word their rows and find their dates."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple


class EpochParameters(NamedTuple):
    """The names of the parameters that set one epoch of one population. A number that no parameter sets has None."""

    duration: str | None = None
    start_size: str | None = None
    end_size: str | None = None
    growth_rate: str | None = None


class Event(NamedTuple):
    """An event of a history, whose date is reported.

    Attributes:
        name: that of its row in a result.
        what: completes the words "time since".
        durations: the parameters whose sum is its time before the present.
    """

    name: str
    what: str
    durations: tuple[str, ...]


def changes_of_size(*durations: str) -> tuple[Event, ...]:
    """The events of one population whose epochs have these durations, oldest first."""
    events = []
    for index in range(len(durations)):
        what = f"change of size {index + 1} of {len(durations)} began, counting from the oldest"
        events.append(Event(f"change{index + 1}", what, durations[index:]))
    return tuple(events)


def numbered(names: Sequence[str]) -> list[str]:
    """Number each name that comes more than once, so that two splits are split1 and split2."""
    totals = Counter(names)
    seen = Counter[str]()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(f"{name}{seen[name]}" if totals[name] > 1 else name)
    return distinct
