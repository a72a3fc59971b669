"""What the user says about a file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ._limits import MAX_ENTRIES

FORMATS = ("fs", "fastsimcoal", "angsd", "winsfs", "polydfe", "dfe-alpha", "multidfe", "dofe", "stairway", "table")


@dataclass(frozen=True)
class Hints:
    """The keywords of `Dataset.read`."""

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
        self._require("n", _whole(self.n, 2, MAX_ENTRIES - 1), f"a number of chromosomes from 2 to {MAX_ENTRIES - 1:,}")
        self._require("shape", _is_shape(self.shape), f"n + 1 for each population, at most {MAX_ENTRIES:,} in all")
        sites: Any = self.total_sites
        self._require("total_sites", isinstance(sites, Real) and 1 <= float(sites) < 1e30, "a number of sites")
        self._require("names", _are_names(self.names), "a different name for each population, with no double quotes")

    def listed_names(self) -> list[str]:
        """The `names` one by one, or none if they were not given."""
        return [] if self.names is None else _split_names(self.names)

    def _require(self, name: str, sound: bool, wanted: str) -> None:
        if (value := getattr(self, name)) is not None and not sound:
            raise ValueError(f"--{name.replace('_', '-')} ({name}=) is {value!r}. Give {wanted}.")


_CHOICES: dict[str, tuple[Any, ...]] = {
    "format": FORMATS,
    "folded": (True, False),
    "first_entry": (0, 1),
    "rows": ("replicates", "blocks"),
    "decimal": ("point", "comma"),
}


def _whole(value: Any, least: int, most: int) -> bool:
    return isinstance(value, Integral) and least <= int(value) <= most


def _is_shape(shape: Any) -> bool:
    return (
        isinstance(shape, Sequence)
        and all(_whole(size, 2, MAX_ENTRIES) for size in shape)
        and 3 <= math.prod(map(int, shape)) <= MAX_ENTRIES
    )


def _split_names(names: str | Sequence[str]) -> list[str]:
    listed = names.split(",") if isinstance(names, str) else names
    return [name.strip() for name in listed]


def _are_names(names: Any) -> bool:
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        return False
    listed = _split_names(names)
    # The header of a .fs file puts each name in double quotes.
    writable = all(name and name.isprintable() and '"' not in name for name in listed)
    return writable and 0 < len(listed) == len(set(listed))
