"""What the user says about a file, checked once before the file is opened."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ._refusal import MAX_ENTRIES

FORMATS = ("fs", "fastsimcoal", "angsd", "winsfs", "polydfe", "dfe-alpha", "multidfe", "dofe", "stairway", "table")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "format": FORMATS,
    "folded": (True, False),
    "first_entry": (0, 1),
    "rows": ("replicates", "blocks"),
    "decimal": ("point", "comma"),
}
# Far beyond any genome, and far from overflow.
_MOST_SITES = 1e30


@dataclass(frozen=True)
class Hints:
    """The keywords of `Dataset.read`, which describes them. Each is None unless it was given."""

    format: str | None = None
    n: int | None = None
    folded: bool | None = None
    first_entry: int | None = None
    shape: Sequence[int] | None = None
    population: str | int | Sequence[str | int] | None = None
    spectrum: str | int | None = None
    rows: str | None = None
    total_sites: float | None = None
    decimal: str | None = None
    names: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            self._require(name, getattr(self, name) in choices, "one of " + ", ".join(map(str, choices)))
        largest_n = MAX_ENTRIES - 1
        self._require("n", is_integer_between(self.n, 2, largest_n), f"a number of chromosomes from 2 to {largest_n:,}")
        self._require("shape", _is_shape(self.shape), f"n + 1 for each population, at most {MAX_ENTRIES:,} in all")
        self._require("total_sites", _is_number_of_sites(self.total_sites), "a number of sites")
        self._require("names", _are_names(self.names), "a different name for each population, with no double quotes")

    def listed_names(self) -> list[str]:
        """The `names` one by one, or none if they were not given."""
        if self.names is None:
            return []
        return _split_names(self.names)

    def _require(self, name: str, is_valid: bool, wanted: str) -> None:
        value = getattr(self, name)
        if value is not None and not is_valid:
            raise ValueError(f"--{name.replace('_', '-')} ({name}=) is {value!r}. Give {wanted}.")


def is_integer_between(value: Any, least: int, most: int) -> bool:
    """Whether a user's argument is an integer, and no bool, from `least` to `most`."""
    return isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most


def _is_shape(shape: Any) -> bool:
    if not isinstance(shape, Sequence):
        return False
    if not all(is_integer_between(size, 2, MAX_ENTRIES) for size in shape):
        return False
    return 3 <= math.prod(map(int, shape)) <= MAX_ENTRIES


def _is_number_of_sites(sites: Any) -> bool:
    return isinstance(sites, Real) and 1 <= float(sites) < _MOST_SITES


def _split_names(names: str | Sequence[str]) -> list[str]:
    if isinstance(names, str):
        names = names.split(",")
    return [name.strip() for name in names]


def _are_names(names: Any) -> bool:
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        return False
    listed = _split_names(names)
    for name in listed:
        # The header of a .fs file puts each name in double quotes.
        if not name or not name.isprintable() or '"' in name:
            return False
    return len(listed) > 0 and len(set(listed)) == len(listed)
