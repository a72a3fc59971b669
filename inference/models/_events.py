"""The events of a named history, each dated by the durations of the epochs since."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple


class Event(NamedTuple):
    """Its time before the present is the sum of the parameters in `durations`.

    `what` completes the words "time since".
    """

    name: str
    what: str
    durations: tuple[str, ...]


def changes_of_size(*durations: str) -> tuple[Event, ...]:
    """The events of one population whose epochs have these durations, oldest first."""
    events = []
    for k in range(len(durations)):
        what = f"change of size {k + 1} of {len(durations)} began, counting from the oldest"
        events.append(Event(f"change{k + 1}", what, durations[k:]))
    return tuple(events)


def numbered(names: Sequence[str]) -> list[str]:
    """Number each name that comes more than once, so that two splits are split1 and split2."""
    totals, so_far = Counter(names), Counter[str]()
    distinct = []
    for name in names:
        so_far[name] += 1
        distinct.append(f"{name}{so_far[name]}" if totals[name] > 1 else name)
    return distinct
