"""A number that each population of a demography has, such as its S, from the few that a user names."""

from collections.abc import Mapping
from typing import Any

from ._demography import Demography
from ._steps import Mix, moves_of
from ._values import known, require_scalar


def inherited(name: str, given: Mapping[str, Any], demography: Demography) -> dict[str, Any]:
    """The value in every population. One that is not named has its parent's. `name` is the value's, for errors."""
    for population, value in given.items():
        if population not in demography.populations:
            raise ValueError(
                f"{name} names the population {population!r}, which the demography lacks. "
                f"It has: {', '.join(demography.populations)}."
            )
        require_scalar(f"{name} of {population}", value)
    root = demography._root
    if root not in given:
        raise ValueError(f"{name} must name the root, {root!r}. Any other population has its parent's unless named.")

    values = dict(given)
    for move in moves_of(root, demography._steps):
        if isinstance(move, Mix) and move.child not in values:
            first, *others = (values[parent] for parent in move.shares)
            if not all(_are_equal(first, other) for other in others):
                raise ValueError(
                    f"{move.child!r} is admixed from {' and '.join(map(repr, move.shares))}, whose {name} may differ. "
                    f"Give it an {name} of its own."
                )
            values[move.child] = first
    return values


def _are_equal(first: Any, second: Any) -> bool:
    """Traced values are known to be equal only if they are one object."""
    return first is second or (known(first) is not None and bool(known(first) == known(second)))
