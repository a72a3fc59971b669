"""The options file that moments takes beside a demes graph: which of the graph's numbers are parameters."""

import difflib
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

_KEYS_OF_THE_FILE = ("parameters", "constraints", "uL")
_KEYS_OF_A_PARAMETER = ("name", "values", "lower_bound", "upper_bound")
_UNITS = {
    **dict.fromkeys(["start_time", "end_time", "time"], "time"),
    **dict.fromkeys(["start_size", "end_size"], "size"),
    "rate": "rate",
    "proportions": "share",
}

Path = tuple[str | int, ...]


class Choice(NamedTuple):
    """A parameter: the places in the graph that it sets, its value there, and any bounds."""

    name: str
    unit: str
    paths: list[Path]
    start: float
    lower: float | None
    upper: float | None


class Options(NamedTuple):
    """`orders` has pairs of a parameter and one that it must exceed."""

    choices: list[Choice]
    orders: list[tuple[str, str]]
    uL: float | None


def read_options(options: dict[str, Any], graph: dict[str, Any], place: str) -> Options:
    _refuse_unknown_settings(options, _KEYS_OF_THE_FILE, place)
    entries = _listed(options.get("parameters"), f"{place}: parameters", "name and values")
    choices = [_choice(entry, graph, place) for entry in entries]
    names, paths = [own.name for own in choices], [path for own in choices for path in own.paths]
    for own in choices:
        if names.count(own.name) > 1 or own.name in ("theta", "misid"):
            raise ValueError(f"{place}: the name {own.name} is taken, by another parameter or by jaxsfs. Rename it.")
        if twice := [path for path in own.paths if paths.count(path) > 1]:
            raise ValueError(f"{place}: {_shown(twice[0], graph)} is set twice, by {own.name} among others. Keep one.")
    constraints = options.get("constraints")
    orders = [
        _order(entry, names, place)
        for entry in ([] if not constraints else _listed(constraints, f"{place}: constraints", "params and constraint"))
    ]
    _check_orders(orders, {own.name: own for own in choices}, place)
    uL = None if options.get("uL") is None else _number(options["uL"], f"{place}: uL")
    if uL is not None and not 0 < uL < math.inf:
        raise ValueError(f"{place}: uL is {uL:g}. Give the mutation rate summed over the sites, which is above 0.")
    return Options(choices, orders, uL)


def _refuse_unknown_settings(entry: dict[Any, Any], keys: tuple[str, ...], place: str) -> None:
    """moments passes over every key that it does not know. That is harmless only for a remark, such as a description.

    A key is no remark if it resembles one that acts, or if it holds a number or a list.
    """
    by_spelling = {key.casefold(): key for key in (*keys, "description")}
    for key, value in entry.items():
        if key in keys:
            continue
        alike = difflib.get_close_matches(str(key).casefold(), by_spelling, n=1)
        if alike == ["description"]:
            continue
        if alike:
            raise ValueError(f"{place}: the key {key} is not known. Is it {by_spelling[alike[0]]}?")
        is_words = isinstance(value, str) and re.search(r"[^\W\d]{2}", value)
        if not (is_words or value is None):
            raise ValueError(f"{place}: the key {key} is not known. It may have {', '.join(keys)} and a description.")


def _listed(entries: Any, place: str, keys: str) -> list[dict[str, Any]]:
    if not (isinstance(entries, list) and entries and all(isinstance(entry, dict) for entry in entries)):
        raise ValueError(f"{place} must be a list, each of whose entries has {keys}.")
    return entries


def _number(value: Any, place: str) -> float:
    try:
        if not isinstance(value, bool) and not math.isnan(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{place} is {value!r:.60}. Give a number.")


def _choice(entry: dict[str, Any], graph: dict[str, Any], place: str) -> Choice:
    if not (isinstance(name := entry.get("name"), str) and name and name.isprintable()):
        raise ValueError(f"{place}: a parameter has the name {name!r:.60}. Give each a name, as text on one line.")
    place = f"{place}, parameter {name}"
    _refuse_unknown_settings(entry, _KEYS_OF_A_PARAMETER, place)
    given = _listed(entry.get("values"), f"{place}: values", "a path such as migrations: {0: rate}")
    paths = [_located(path, graph, place) for own in given for path in _paths(own)]
    starts = {_number(at(graph, path), f"{place}: {_shown(path, graph)}") for path in paths}
    units = {_UNITS.get(str(path[-2] if isinstance(path[-1], int) else path[-1])) for path in paths}
    if None in units or len(units) != 1:
        raise ValueError(f"{place}: it must set only times, or only sizes, rates of migration or proportions.")
    if len(starts) > 1:
        raise ValueError(
            f"{place}: its paths hold different values, {min(starts):g} and {max(starts):g}. Make them equal."
        )
    lower, upper = (
        None if entry.get(key) is None else _number(entry[key], f"{place}: {key}")
        for key in ("lower_bound", "upper_bound")
    )
    (start,), (unit,) = starts, units
    if not (lower or 0) <= start <= (math.inf if upper is None else upper) or (lower is not None and lower == upper):
        raise ValueError(
            f"{place}: the graph starts it at {start:g}, outside its bounds of {lower or 0:g} to "
            f"{math.inf if upper is None else upper:g}. Change one of them."
        )
    if not math.isfinite(start) or (not start and unit in ("time", "size")):
        raise ValueError(f"{place}: the graph starts it at {start:g}. Start it at a finite value above 0.")
    return Choice(name, str(unit), paths, start, lower, upper)


def _paths(node: Any) -> Iterator[Path]:
    if not isinstance(node, dict):
        yield (node,)
        return
    yield from ((key, *rest) for key, own in node.items() for rest in _paths(own))


def _located(path: Path, graph: dict[str, Any], place: str) -> Path:
    """With a deme's number in place of its name."""
    node: Any = graph
    found: list[str | int] = []
    for key in path:
        if found == ["demes"]:
            key = next((k for k, deme in enumerate(node) if deme["name"] == key), str(key))
        is_there = (
            isinstance(key, str) and key in node
            if isinstance(node, dict)
            else isinstance(node, list) and isinstance(key, int) and 0 <= key < len(node)
        )
        if not is_there:
            there = (
                [deme["name"] for deme in node]
                if found == ["demes"]
                else range(len(node))
                if isinstance(node, list)
                else node
                if isinstance(node, dict)
                else []
            )
            raise ValueError(
                f"{place}: the path {' > '.join(map(str, path))} leads nowhere, since the graph has no {key} there. "
                f"It has: {', '.join(map(str, there)) or 'nothing'}. A value must be written in the graph to be fitted."
            )
        node = node[key]
        found.append(key)
    if found[0] == "demes" and found[-2] == "proportions" and found[-1] == len(at(graph, tuple(found[:-1]))) - 1:
        raise ValueError(f"{place}: a deme's last proportion is what the others leave. Fit one of those.")
    return tuple(found)


def at(graph: Any, path: Path) -> Any:
    return at(graph[path[0]], path[1:]) if path else graph


def _shown(path: Path, graph: dict[str, Any]) -> str:
    return " > ".join(map(str, ("demes", at(graph, path[:2])["name"], *path[2:]) if path[0] == "demes" else path))


def _order(entry: dict[str, Any], names: list[str], place: str) -> tuple[str, str]:
    pair, kind = entry.get("params"), entry.get("constraint")
    if not (isinstance(pair, list) and len(pair) == 2 and kind in ("greater_than", "less_than")):
        raise ValueError(
            f"{place}: write a constraint as in {{params: [A, B], constraint: greater_than}}, or less_than."
        )
    if unknown := [name for name in pair if name not in names]:
        raise ValueError(
            f"{place}: a constraint names {unknown[0]}, which is no parameter. There are: {', '.join(names)}."
        )
    return (pair[0], pair[1]) if kind == "greater_than" else (pair[1], pair[0])


def _check_orders(orders: list[tuple[str, str]], choices: dict[str, Choice], place: str) -> None:
    below = {name: {lesser for greater, lesser in orders if greater == name} for name in choices}
    for _ in choices:
        below = {name: own.union(*(below[other] for other in own)) for name, own in below.items()}
    if circle := [name for name in choices if name in below[name]]:
        raise ValueError(f"{place}: the constraints on {', '.join(circle)} contradict each other. Remove one.")
    for greater, lesser in orders:
        if not choices[greater].start > choices[lesser].start:
            raise ValueError(
                f"{place}: {greater} must be greater than {lesser}, but the graph starts them at "
                f"{choices[greater].start:g} and {choices[lesser].start:g}. Change the graph, or the constraint."
            )
