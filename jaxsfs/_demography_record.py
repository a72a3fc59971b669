"""A demography as plain JSON, for stored results. Whatever is written here must stay readable.

{"root": "A", "steps": [
    {"step": "split", "parent": "A", "children": ["A", "B"]},
    {"step": "epoch", "duration": 0.1, "sizes": {"A": 2.0, "B": [0.1, 3.0]}, "migration": [["A", "B", 1.5]]},
    {"step": "pulse", "source": "A", "destination": "B", "share": 0.1},
    {"step": "admix", "shares": {"A": 0.7, "B": 0.3}, "child": "C"},
    {"step": "end", "name": "A"}]}

An epoch in which sizes change linearly also lists those populations, as in "linear": ["B"].
"""

from collections.abc import Mapping
from typing import Any

import jax

from ._demography import Demography
from ._steps import Admix, End, Pulse, Split, Step, Wait


def to_record(demography: Demography) -> dict[str, Any]:
    """Its numbers must be known."""
    return {"root": demography._root, "steps": [_entry(step) for step in jax.tree.map(float, demography._steps)]}


def from_record(record: Mapping[str, Any]) -> Demography:
    """With all the checks of a demography that is written by hand."""
    try:
        demography = Demography(record["root"])
        for entry in record["steps"]:
            demography = _extended(demography, entry)
    except (KeyError, TypeError) as error:
        raise ValueError(f"The stored demography is damaged ({error!r}). Save the result again.") from None
    return demography


def _entry(step: Step) -> dict[str, Any]:
    match step:
        case Wait(duration, names, spans, routes, rates, linear):
            sizes = {name: a if b is None else [a, b] for name, (a, b) in zip(names, spans, strict=True)}
            migration = [[*route, rate] for route, rate in zip(routes, rates, strict=True)]
            entry = {"step": "epoch", "duration": duration, "sizes": sizes, "migration": migration}
            if linear:
                entry["linear"] = list(linear)
            return entry
        case Split(parent, children):
            return {"step": "split", "parent": parent, "children": list(children)}
        case Pulse(source, destination, share):
            return {"step": "pulse", "source": source, "destination": destination, "share": share}
        case Admix(sources, shares, child):
            return {"step": "admix", "shares": dict(zip(sources, shares, strict=True)), "child": child}
        case End(name):
            return {"step": "end", "name": name}


def _extended(demography: Demography, entry: Mapping[str, Any]) -> Demography:
    match entry["step"]:
        case "epoch":
            migration = {(source, destination): rate for source, destination, rate in entry["migration"]}
            return demography.epoch(entry["duration"], entry["sizes"], migration, linear=entry.get("linear", ()))
        case "split":
            return demography.split(entry["parent"], *entry["children"])
        case "pulse":
            return demography.pulse(entry["source"], entry["destination"], entry["share"])
        case "admix":
            return demography.admix(entry["shares"], entry["child"])
        case "end":
            return demography.end(entry["name"])
    raise ValueError(f"The stored demography has an unknown step, {entry['step']!r}. Upgrade jaxsfs to read it.")
