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
    """The record of a demography whose numbers are not traced."""
    steps = jax.tree.map(float, demography._steps)
    return {"root": demography._root, "steps": [_entry(step) for step in steps]}


def from_record(record: Mapping[str, Any]) -> Demography:
    """The demography in a record, which gets all the checks of one that is written by hand."""
    try:
        demography = Demography(record["root"])
        for entry in record["steps"]:
            demography = _extended(demography, entry)
    except (KeyError, TypeError) as error:
        raise ValueError(f"The stored demography is damaged ({error!r}). Save the result again.") from None
    return demography


def _entry(step: Step) -> dict[str, Any]:
    match step:
        case Wait():
            return _entry_of_epoch(step)
        case Split(parent, children):
            return {"step": "split", "parent": parent, "children": list(children)}
        case Pulse(source, destination, share):
            return {"step": "pulse", "source": source, "destination": destination, "share": share}
        case Admix(sources, shares, child):
            return {"step": "admix", "shares": dict(zip(sources, shares, strict=True)), "child": child}
        case End(name):
            return {"step": "end", "name": name}


def _entry_of_epoch(step: Wait) -> dict[str, Any]:
    sizes = {}
    for name, (start, end) in zip(step.names, step.sizes, strict=True):
        sizes[name] = start if end is None else [start, end]
    migration = []
    for (source, destination), rate in zip(step.routes, step.rates, strict=True):
        migration.append([source, destination, rate])
    entry = {"step": "epoch", "duration": step.duration, "sizes": sizes, "migration": migration}
    if step.linear:
        entry["linear"] = list(step.linear)
    return entry


def _extended(demography: Demography, entry: Mapping[str, Any]) -> Demography:
    """The demography with the step of one entry added."""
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
