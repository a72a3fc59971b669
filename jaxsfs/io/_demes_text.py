"""The YAML of a demes graph or of its options, as plain data and as a graph."""

import math
import warnings
from typing import Any

import demes
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.events import AliasEvent, CollectionEndEvent, CollectionStartEvent, ScalarEvent

# An alias stands for all that it names, so a short file can hold a vast one, or itself.
MOST_VALUES = 100_000
MOST_DEPTH = 50
# A symmetric migration is one for each pair of its demes.
MOST_DEMES = 200


def parsed(text: str, place: str) -> dict[str, Any]:
    """Plain data with every alias written out. No tag in the text can make an object. `place` starts each error."""
    try:
        _require_small(text, place)
        found = YAML(typ="safe", pure=True).load(text)
    except (YAMLError, TypeError) as error:  # A list or a mapping as a key is a TypeError.
        reason = " ".join(str(error).split())
        raise ValueError(f"{place}: this is not plain YAML ({reason:.300}). Mend it.") from None
    if not isinstance(found, dict):
        raise ValueError(f"{place}: this is not a YAML mapping of keys to values. Is it the right file?")
    return _unshared(found)


def _require_small(text: str, place: str) -> None:
    """Count the values and the levels that the text would have with its aliases written out, without doing so."""
    count = 0
    # For each collection that is open: its anchor, the count before it, and the most levels of any item so far.
    anchors: list[str | None] = []
    counts_before: list[int] = []
    depths = [0]
    extents: dict[str | None, tuple[int, int]] = {}
    for event in YAML(typ="safe", pure=True).parse(text):
        if isinstance(event, ScalarEvent):
            count += 1
            extents[event.anchor] = 1, 0
        elif isinstance(event, CollectionStartEvent):
            anchors.append(event.anchor)
            counts_before.append(count)
            depths.append(0)
            count += 1
        elif isinstance(event, CollectionEndEvent):
            depth = depths.pop() + 1
            extents[anchors.pop()] = count - counts_before.pop(), depth
            depths[-1] = max(depths[-1], depth)
        elif isinstance(event, AliasEvent):
            if event.anchor in anchors:
                raise ValueError(
                    f"{place}, line {event.start_mark.line + 1}: the alias *{event.anchor} is inside what it names, "
                    f"so it has no end, and the limit is {MOST_VALUES:,} values. Remove it."
                )
            size, depth = extents.get(event.anchor, (0, 0))
            count += size
            depths[-1] = max(depths[-1], depth)
        if count > MOST_VALUES or len(anchors) + depths[-1] > MOST_DEPTH:
            raise ValueError(
                f"{place}, line {event.start_mark.line + 1}: with its aliases written out, it passes the limit of "
                f"{MOST_VALUES:,} values in {MOST_DEPTH} levels. Remove what the model does not need."
            )


def _unshared(node: Any) -> Any:
    """Aliases make two places one object, and a parameter must be able to set one alone."""
    if isinstance(node, dict):
        return {key: _unshared(item) for key, item in node.items()}
    if isinstance(node, list):
        return [_unshared(item) for item in node]
    return node


def resolved(written: dict[str, Any], place: str, advice: str = "") -> demes.Graph:
    """The graph that the data of a file describe. An error starts with `place` and ends with `advice`."""
    if isinstance(written.get("demes"), list) and len(written["demes"]) > MOST_DEMES:
        raise ValueError(
            f"{place}: it has {len(written['demes']):,} demes, and the limit is {MOST_DEMES}. Leave out those that "
            "do not bear on the sample."
        )
    try:
        with warnings.catch_warnings():
            # demes warns that the order of pulses at one time matters. They are taken in the order listed.
            warnings.filterwarnings("ignore", "Multiple pulses")
            return demes.Graph.fromdict(_with_infinities(written))
    except Exception as error:  # demes raises errors of many kinds, by design and by accident
        reason = " ".join(f"{error} {error.__cause__ or ''}".split())
        raise ValueError(f"{place}: demes cannot read this as a model ({reason:.300}). {advice}".rstrip()) from None


def _with_infinities(node: Any, key: Any = None) -> Any:
    """JSON has no infinity, so demes writes a start at that time as text. It forbids empty values, as this does."""
    if key == "metadata":
        return node
    if isinstance(node, dict):
        return {name: _with_infinities(item, name) for name, item in node.items()}
    if isinstance(node, list):
        return [_with_infinities(item, key) for item in node]
    if node is None:
        raise ValueError(f"{key} has no value")
    return math.inf if key == "start_time" and node == "Infinity" else node
