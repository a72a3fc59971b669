"""The options file that moments takes beside a demes graph, which declares the graph's parameters.

    uL: 0.36
    parameters:
    - name: T
      lower_bound: 1000
      values:
      - demes: {ancestor: {epochs: {0: end_time}}}
    constraints:
    - {params: [T, T_growth], constraint: greater_than}

Each entry of `values` is a path to a number that the graph's file writes out. In every function here, `written` is the
data of that file, and `where` names the part of the options file that an error is about.
"""

import difflib
import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxsfs.io._demes_graph import Place, look_up

_KEYS_OF_THE_FILE = ("parameters", "constraints", "uL")
_KEYS_OF_A_PARAMETER = ("name", "values", "lower_bound", "upper_bound")
_NAMES_THAT_JAXSFS_ADDS = ("theta", "misid")
# The fields of a graph that can be fitted.
_UNIT_OF_FIELD = {
    "start_time": "time",
    "end_time": "time",
    "time": "time",
    "start_size": "size",
    "end_size": "size",
    "rate": "rate",
    "proportions": "share",
}
_TWO_LETTERS = re.compile(r"[^\W\d]{2}")


class GraphParameter(NamedTuple):
    """A parameter as the options file declares it. Its numbers are in the graph's units."""

    name: str
    unit: str
    """One of "time", "size", "rate" and "share"."""
    places: list[Place]
    start: float
    """The value that the graph has at those places."""
    lower: float | None
    upper: float | None


class GraphOptions(NamedTuple):
    """All that an options file says."""

    parameters: dict[str, GraphParameter]
    constraints: list[tuple[str, str]]
    """Pairs of names, of which the first parameter must exceed the second."""
    uL: float | None
    """The mutation rate per generation, summed over the sites."""


NO_OPTIONS = GraphOptions(parameters={}, constraints=[], uL=None)


def read_options(options: dict[str, Any], written: dict[str, Any], where: str) -> GraphOptions:
    """Check the data of an options file against those of its graph."""
    _refuse_unknown_settings(options, _KEYS_OF_THE_FILE, where)
    entries = _entries(options.get("parameters"), f"{where}: parameters", having="name and values")
    listed = [_parameter(entry, written, where) for entry in entries]
    _refuse_repeats(listed, written, where)
    parameters = {parameter.name: parameter for parameter in listed}

    constraints = []
    if options.get("constraints"):
        for entry in _entries(options["constraints"], f"{where}: constraints", having="params and constraint"):
            constraints.append(_constraint(entry, list(parameters), where))
    _check_constraints(constraints, parameters, where)

    uL = _optional_number(options, "uL", where)
    if uL is not None and not 0 < uL < math.inf:
        raise ValueError(f"{where}: uL is {uL:g}. Give the mutation rate summed over the sites, which is above 0.")
    return GraphOptions(parameters, constraints, uL)


def _refuse_unknown_settings(entry: dict[Any, Any], keys: tuple[str, ...], where: str) -> None:
    """Refuse each key that is not among the `keys`, unless it is a remark such as a description.

    moments passes over every key that it does not know, and so loses a misspelt bound. A key is no remark if it
    resembles one that acts, or if it holds a number or a list.
    """
    by_spelling = {key.casefold(): key for key in (*keys, "description")}
    for key, value in entry.items():
        if key in keys:
            continue
        alike = difflib.get_close_matches(str(key).casefold(), by_spelling, n=1)
        if alike == ["description"]:
            continue
        if alike:
            raise ValueError(f"{where}: the key {key} is not known. Is it {by_spelling[alike[0]]}?")
        holds_words = isinstance(value, str) and _TWO_LETTERS.search(value)
        if not holds_words and value is not None:
            raise ValueError(f"{where}: the key {key} is not known. It may have {', '.join(keys)} and a description.")


def _entries(entries: Any, where: str, having: str) -> list[dict[str, Any]]:
    """Check that this is a list of one or more mappings."""
    if not isinstance(entries, list) or not entries or not all(isinstance(entry, dict) for entry in entries):
        raise ValueError(f"{where} must be a list, each of whose entries has {having}.")
    return entries


def _number(value: Any, where: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or math.isnan(number):
        raise ValueError(f"{where} is {value!r:.60}. Give a number.")
    return number


def _optional_number(entry: dict[str, Any], key: str, where: str) -> float | None:
    if entry.get(key) is None:
        return None
    return _number(entry[key], f"{where}: {key}")


# The parameters


def _parameter(entry: dict[str, Any], written: dict[str, Any], where: str) -> GraphParameter:
    name = entry.get("name")
    if not isinstance(name, str) or not name or not name.isprintable():
        raise ValueError(f"{where}: a parameter has the name {name!r:.60}. Give each a name, as text on one line.")
    where = f"{where}, parameter {name}"
    _refuse_unknown_settings(entry, _KEYS_OF_A_PARAMETER, where)

    places = []
    for tree in _entries(entry.get("values"), f"{where}: values", having="a path such as migrations: {0: rate}"):
        for path in _paths_in(tree):
            places.append(_place_of(path, written, where))

    starts = set()
    for place in places:
        starts.add(_number(look_up(written, place), f"{where}: {_shown(place, written)}"))
    units = {_unit_at(place) for place in places}
    if None in units or len(units) != 1:
        raise ValueError(f"{where}: it must set only times, or only sizes, rates of migration or proportions.")
    if len(starts) > 1:
        raise ValueError(
            f"{where}: its paths hold different values, {min(starts):g} and {max(starts):g}. Make them equal."
        )

    parameter = GraphParameter(
        name=name,
        unit=str(units.pop()),
        places=places,
        start=starts.pop(),
        lower=_optional_number(entry, "lower_bound", where),
        upper=_optional_number(entry, "upper_bound", where),
    )
    _check_start(parameter, where)
    return parameter


def _check_start(parameter: GraphParameter, where: str) -> None:
    start = parameter.start
    lower = parameter.lower or 0
    upper = math.inf if parameter.upper is None else parameter.upper
    has_no_room = parameter.lower == upper
    if not lower <= start <= upper or has_no_room:
        raise ValueError(
            f"{where}: the graph starts it at {start:g}, outside its bounds of {lower:g} to {upper:g}. "
            "Change one of them."
        )
    # Times and sizes are searched in the logarithm.
    if not math.isfinite(start) or (start == 0 and parameter.unit in ("time", "size")):
        raise ValueError(f"{where}: the graph starts it at {start:g}. Start it at a finite value above 0.")


def _refuse_repeats(parameters: list[GraphParameter], written: dict[str, Any], where: str) -> None:
    uses_of_name = Counter(_NAMES_THAT_JAXSFS_ADDS)
    uses_of_place = Counter[Place]()
    for parameter in parameters:
        uses_of_name[parameter.name] += 1
        uses_of_place.update(parameter.places)
    for parameter in parameters:
        name = parameter.name
        if uses_of_name[name] > 1:
            raise ValueError(f"{where}: the name {name} is taken, by another parameter or by jaxsfs. Rename it.")
        for place in parameter.places:
            if uses_of_place[place] > 1:
                raise ValueError(f"{where}: {_shown(place, written)} is set twice, by {name} among others. Keep one.")


# The paths


def _paths_in(tree: Any) -> Iterator[tuple[Any, ...]]:
    """The path to each leaf of nested mappings, with the leaf itself last."""
    if not isinstance(tree, dict):
        yield (tree,)
        return
    for key, branch in tree.items():
        for rest in _paths_in(branch):
            yield (key, *rest)


def _place_of(path: tuple[Any, ...], written: dict[str, Any], where: str) -> Place:
    """Follow a path through the graph's file. A path names a deme, and a place has its index."""
    node: Any = written
    place: list[str | int] = []
    for step in path:
        branches = _branches(node, is_list_of_demes=place == ["demes"])
        if not isinstance(step, str | int) or step not in branches:
            raise ValueError(
                f"{where}: the path {' > '.join(map(str, path))} leads nowhere, since the graph has no {step} there. "
                f"It has: {', '.join(map(str, branches)) or 'nothing'}. "
                "A value must be written in the graph to be fitted."
            )
        place.append(branches[step])
        node = node[branches[step]]

    if place[0] == "demes" and place[-2] == "proportions":
        proportions = look_up(written, tuple(place[:-1]))
        if place[-1] == len(proportions) - 1:
            raise ValueError(f"{where}: a deme's last proportion is what the others leave. Fit one of those.")
    return tuple(place)


def _branches(node: Any, is_list_of_demes: bool) -> dict[Any, Any]:
    """The steps that a path can take from this node, each with the key or the index that it stands for."""
    if is_list_of_demes:
        return {deme["name"]: index for index, deme in enumerate(node)}
    if isinstance(node, list):
        return {index: index for index in range(len(node))}
    if isinstance(node, dict):
        return {key: key for key in node}
    return {}


def _unit_at(place: Place) -> str | None:
    # A proportion is an item of a list.
    field = place[-2] if isinstance(place[-1], int) else place[-1]
    return _UNIT_OF_FIELD.get(str(field))


def _shown(place: Place, written: dict[str, Any]) -> str:
    """A place as the path that a user would write."""
    path = list(place)
    if place[0] == "demes":
        path[1] = look_up(written, place[:2])["name"]
    return " > ".join(map(str, path))


# The constraints


def _constraint(entry: dict[str, Any], names: list[str], where: str) -> tuple[str, str]:
    """The names of the greater and the lesser parameter."""
    pair = entry.get("params")
    relation = entry.get("constraint")
    if not isinstance(pair, list) or len(pair) != 2 or relation not in ("greater_than", "less_than"):
        raise ValueError(
            f"{where}: write a constraint as in {{params: [A, B], constraint: greater_than}}, or less_than."
        )
    for name in pair:
        if name not in names:
            raise ValueError(
                f"{where}: a constraint names {name}, which is no parameter. There are: {', '.join(names)}."
            )
    first, second = pair
    if relation == "greater_than":
        return first, second
    return second, first


def _check_constraints(constraints: list[tuple[str, str]], parameters: dict[str, GraphParameter], where: str) -> None:
    """Refuse constraints that go round in a circle, or that the graph's own values break."""
    # All that each parameter must exceed, directly or through others, by Warshall's algorithm.
    below: dict[str, set[str]] = {name: set() for name in parameters}
    for greater, lesser in constraints:
        below[greater].add(lesser)
    for between in parameters:
        for name in parameters:
            if between in below[name]:
                below[name] |= below[between]
    circle = [name for name in parameters if name in below[name]]
    if circle:
        raise ValueError(f"{where}: the constraints on {', '.join(circle)} contradict each other. Remove one.")

    for greater, lesser in constraints:
        greater_start = parameters[greater].start
        lesser_start = parameters[lesser].start
        if greater_start <= lesser_start:
            raise ValueError(
                f"{where}: {greater} must be greater than {lesser}, but the graph starts them at "
                f"{greater_start:g} and {lesser_start:g}. Change the graph, or the constraint."
            )
