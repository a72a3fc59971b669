"""What a reader of variants gives: sites in batches, and what became of the rest."""

from collections import Counter
from dataclasses import dataclass, field
from enum import IntEnum
from operator import ge
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ._sites import Calls, Dropped, Place, Site


class Fate(IntEnum):
    """What became of a site, as far as the length is concerned."""

    usable = 0
    unpolarised = 1
    multiallelic = 2
    filtered = 3
    invariant = 4
    invariant_filtered = 5


class Batch(NamedTuple):
    """An entry for each site. `called` and `derived` count chromosomes, with a column for each population."""

    places: list[Place]
    called: np.ndarray
    derived: np.ndarray
    fates: np.ndarray
    checksums: np.ndarray
    """Of the calls as written, to tell a repeat of a record from one that disagrees with it."""


def batch_of_counts(places: list[Place], called: list[list[int]], derived: list[list[int]], fates: list[Fate]) -> Batch:
    """A batch of sites that have no genotypes, so that their counts are all that can tell them apart."""
    counts = np.hstack([called, derived])
    checksums = counts @ np.random.default_rng(0).integers(1 << 31, size=counts.shape[1])
    return Batch(places, np.array(called), np.array(derived), np.array(fates), checksums)


class Sampled(NamedTuple):
    """A population. A table of counts does not tell its number of samples."""

    name: str | None
    samples: int | None
    chromosomes: int


@dataclass
class Found:
    """Sites that have too few calls are in `sites_by_called`, and not yet in `dropped`."""

    populations: list[Sampled] = field(default_factory=list)
    dropped: Counter[Dropped] = field(default_factory=Counter)
    sites_by_called: Counter[tuple[int, ...]] = field(default_factory=Counter)
    most_called: list[int] = field(default_factory=list)
    class_values: dict[str, None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was mended on the way."""
    added_snps: int = 0
    """Those beyond the first, in records that hold several."""
    loci_in_id: bool = False

    def add(self, called: np.ndarray, capped: np.ndarray) -> None:
        """Note usable sites. `capped` leaves out the calls beyond n, of which there are too many patterns to hold."""
        self.most_called = np.maximum(self.most_called or 0, called.max(axis=0)).tolist()
        self.sites_by_called.update(zip(*capped.T.tolist(), strict=True))

    def sites_with(self, sizes: list[int]) -> int:
        """How many have at least these chromosomes called."""
        return sum(sites for called, sites in self.sites_by_called.items() if all(map(ge, called, sizes)))


class AlleleCounter(Calls, Protocol):
    """Takes what it needs of each record, which may be too large to hold, and counts many at a time."""

    batch_size: int

    def extract(self, path: Path, site: Site) -> Any: ...

    def count(self, path: Path, sites: list[Any]) -> Batch: ...
