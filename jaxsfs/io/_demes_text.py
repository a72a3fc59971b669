"""The YAML of a demes graph or of its options, as plain data and as a `demes.Graph`.

A file may come from anyone, so it is held to limits before it is built. In every function here, `origin` names the
file and starts each error.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import demes
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.events import AliasEvent, CollectionEndEvent, CollectionStartEvent, ScalarEvent

# An alias stands for all that it names, so a short file can hold a vast one, or itself.
MOST_VALUES = 100_000
MOST_DEPTH = 50
# A symmetric migration stands for one migration for each pair of its demes.
MOST_DEMES = 200


def parse_yaml(text: str, origin: str) -> dict[str, Any]:
    """The text as plain data, with every alias written out. No tag in the text can make an object."""
    try:
        _require_small(text, origin)
        data = YAML(typ="safe", pure=True).load(text)
    except (YAMLError, TypeError) as error:  # A list or a mapping as a key is a TypeError.
        reason = " ".join(str(error).split())
        raise ValueError(f"{origin}: this is not plain YAML ({reason:.300}). Mend it.") from None
    if not isinstance(data, dict):
        raise ValueError(f"{origin}: this is not a YAML mapping of keys to values. Is it the right file?")
    return _unshared(data)


class _NodeSize(NamedTuple):
    """How many values a node of YAML holds, itself among them, and in how many levels of lists and mappings."""

    values: int
    levels: int


@dataclass
class _OpenCollection:
    """A list or a mapping whose end has not been read yet."""

    anchor: str | None
    values_before: int
    levels_inside: int = 0


def _require_small(text: str, origin: str) -> None:
    """Count the values and the levels that the text would have with its aliases written out, without doing so."""
    values = 0
    extents: dict[str | None, _NodeSize] = {}
    # The first entry stands for the document, and is no level of its own.
    stack = [_OpenCollection(anchor=None, values_before=0)]
    for event in YAML(typ="safe", pure=True).parse(text):
        line = event.start_mark.line + 1
        if isinstance(event, ScalarEvent):
            values += 1
            extents[event.anchor] = _NodeSize(values=1, levels=0)
        elif isinstance(event, CollectionStartEvent):
            stack.append(_OpenCollection(event.anchor, values_before=values))
            values += 1
        elif isinstance(event, CollectionEndEvent):
            closed = stack.pop()
            extent = _NodeSize(values=values - closed.values_before, levels=closed.levels_inside + 1)
            extents[closed.anchor] = extent
            stack[-1].levels_inside = max(stack[-1].levels_inside, extent.levels)
        elif isinstance(event, AliasEvent):
            if any(collection.anchor == event.anchor for collection in stack):
                raise ValueError(
                    f"{origin}, line {line}: the alias *{event.anchor} is inside what it names, "
                    f"so it has no end, and the limit is {MOST_VALUES:,} values. Remove it."
                )
            # An alias of no anchor is refused later, when the text is loaded.
            extent = extents.get(event.anchor, _NodeSize(values=0, levels=0))
            values += extent.values
            stack[-1].levels_inside = max(stack[-1].levels_inside, extent.levels)

        levels = len(stack) - 1 + stack[-1].levels_inside
        if values > MOST_VALUES or levels > MOST_DEPTH:
            raise ValueError(
                f"{origin}, line {line}: with its aliases written out, it passes the limit of "
                f"{MOST_VALUES:,} values in {MOST_DEPTH} levels. Remove what the model does not need."
            )


def _unshared(node: Any) -> Any:
    """A copy in which no two places are one object, as aliases make them. A parameter must set one place alone."""
    if isinstance(node, dict):
        return {key: _unshared(item) for key, item in node.items()}
    if isinstance(node, list):
        return [_unshared(item) for item in node]
    return node


def checked_graph(written: dict[str, Any], origin: str) -> demes.Graph:
    """The graph that the data of a file describe, as demes checks and resolves it."""
    listed_demes = written.get("demes")
    if isinstance(listed_demes, list) and len(listed_demes) > MOST_DEMES:
        raise ValueError(
            f"{origin}: it has {len(listed_demes):,} demes, and the limit is {MOST_DEMES}. Leave out those that "
            "do not bear on the sample."
        )
    try:
        with warnings.catch_warnings():
            # demes warns that the order of pulses at one time matters. They are taken in the order listed.
            warnings.filterwarnings("ignore", "Multiple pulses")
            return demes.Graph.fromdict(_as_demes_loads(written))
    except Exception as error:  # demes raises errors of many kinds, by design and by accident.
        reason = " ".join(f"{error} {error.__cause__ or ''}".split())
        raise ValueError(f"{origin}: demes cannot read this as a model ({reason:.300}).") from None


def _as_demes_loads(node: Any, key: Any = None) -> Any:
    """Do what `demes.load` does before it resolves a file: refuse empty values, and read a start at "Infinity"."""
    if key == "metadata":
        return node
    if isinstance(node, dict):
        return {name: _as_demes_loads(item, name) for name, item in node.items()}
    if isinstance(node, list):
        return [_as_demes_loads(item, key) for item in node]
    if node is None:
        raise ValueError(f"{key} has no value")
    if key == "start_time" and node == "Infinity":
        return math.inf
    return node
