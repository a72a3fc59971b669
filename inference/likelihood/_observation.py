"""From a population's true spectrum to the mean of what was counted.

Above this module the code sees one flat vector of means and one of counts, and never an axis or an n.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from jaxsfs._counts import fold_entries
from jaxsfs._spectrum import Spectrum

from ..models._kinds import INBREEDING, MISID, Kind
from . import _inbreeding as inbreeding

_FEWEST_SITES, _MOST_CELLS = 5.0, 200
LARGEST_UNPOOLED_N = 300
# A point expects at least these sites, and spans at least this share of its distance from 0 or n.
_FEWEST_IN_A_POINT, _LEAST_WIDTH = 10.0, 0.04


class Step(NamedTuple):
    """One way in which counting distorts a spectrum, by `apply(spectrum, value)` for a parameter called `name`.

    It is fitted if its `flag` is given or, if it has none, once its parameter has a value, bounds or a prior.

    Attributes:
        meaning: what it allows for. `row` says what its parameter is, and `source` is the paper to cite.
        axis: given as 0 for a step that acts on each population alone, by `apply(spectrum, value, axis)`. It is then
            a trait of the individuals: it has a parameter for each population, which all classes of sites share.
        refusal: why it cannot act on a population of n chromosomes, if so.
        doubt: why these data may mislead it, if so.
        explains: the kinds of concern about a spectrum that it accounts for.
    """

    name: str
    kind: Kind
    apply: Callable[..., Any]
    meaning: str
    survives_folding: bool = True
    flag: str | None = None
    row: str = ""
    source: str = ""
    axis: int | None = None
    refusal: Callable[[int], str | None] = lambda n: None
    doubt: Callable[[Spectrum], str | None] = lambda data: None
    explains: tuple[str, ...] = ()

    @property
    def is_shared(self) -> bool:
        return self.axis is not None

    def each(self, populations: int) -> list["Step"]:
        """One for each of its parameters."""
        if not self.is_shared or populations == 1:
            return [self]
        return [self._replace(name=f"{self.name}{k + 1}", axis=k) for k in range(populations)]

    def key(self, prefix: str) -> str:
        """The name of its parameter in a class whose own begin with `prefix`."""
        return self.name if self.is_shared else prefix + self.name

    def act(self, spectrum: Any, value: Any) -> Any:
        return self.apply(spectrum, value, self.axis) if self.is_shared else self.apply(spectrum, value)

    def fault(self, shape: tuple[int, ...]) -> str | None:
        return None if self.axis is None else self.refusal(shape[self.axis] - 1)


def _misidentify(spectrum: Any, share: Any) -> Any:
    return spectrum + share * (spectrum[(slice(None, None, -1),) * spectrum.ndim] - spectrum)


# In the order in which they act. Folding comes last.
STEPS = [
    Step(
        "F",
        INBREEDING,
        inbreeding.inbreed,
        "inbreeding",
        flag="--inbreeding",
        row="inbreeding coefficient: the share of heterozygotes that the sampled individuals lack",
        source="Blischak et al. 2020",
        axis=0,
        refusal=inbreeding.refusal,
        doubt=inbreeding.doubt,
        explains=("homozygous", "singletons", "filtered"),
    ),
    Step(
        "misid",
        MISID,
        _misidentify,
        "ancestral misidentification",
        survives_folding=False,
        flag="--misid",
        row="share of sites whose ancestral allele was taken for the derived one",
        explains=("misid",),
    ),
]


def steps_for(populations: int, folded: bool = False) -> list[Step]:
    """One for each parameter that leaves a trace in such a spectrum."""
    return [own for step in STEPS if step.survives_folding or not folded for own in step.each(populations)]


def switched_on(populations: int, **switches: bool) -> list[str]:
    """The names of the steps whose flags are given."""
    return [step.name for step in steps_for(populations) if step.flag and switches.get(step.flag.lstrip("-"))]


class Suspect(NamedTuple):
    """A fault of the counts, its `remedy`, and the `change` that it makes to the means."""

    fault: str
    remedy: str
    change: np.ndarray
    mimics_growth: bool = False
    step: Step | None = None


@dataclass(frozen=True)
class Observation:
    """`shape` has n + 1 for each population. The names of its parameters begin with `prefix`."""

    shape: tuple[int, ...]
    folded: bool
    steps: tuple[Step, ...] = ()
    prefix: str = ""

    @classmethod
    def of(
        cls, shape: tuple[int, ...], folded: bool, wanted: Collection[str], prefix: str = "", place: str = ""
    ) -> Self:
        """With those of the `wanted` steps that leave a trace in such a spectrum. `place` names it in a refusal."""
        steps = tuple(step for step in steps_for(len(shape), folded) if step.name in wanted)
        for step in steps:
            if fault := step.fault(shape):
                raise ValueError(f"{place or 'The spectrum'} cannot have an {step.name}: {fault}")
        return cls(shape, folded, steps, prefix)

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """Of the parameters that are its class's alone."""
        return {self.prefix + step.name: step.kind for step in self.steps if not step.is_shared}

    @property
    def shared_kinds(self) -> dict[str, Kind]:
        return {step.name: step.kind for step in self.steps if step.is_shared}

    @property
    def sample_sizes(self) -> tuple[int, ...]:
        return tuple(length - 1 for length in self.shape)

    def means(self, spectrum: Any, values: Mapping[str, Any]) -> Any:
        for step in self.steps:
            spectrum = step.act(spectrum, values[step.key(self.prefix)])
        return (fold_entries(spectrum) if self.folded else spectrum).ravel()

    def cells(self, means: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """The entries in use, with neighbours together, and where among them each cell of enough sites starts."""
        order = _neighbourly_order(self.shape)
        order = order[used[order]]
        least = _FEWEST_SITES if len(order) <= _MOST_CELLS else max(_FEWEST_SITES, means[order].sum() / _MOST_CELLS)
        return order, list(_cell_starts(means[order], least))

    def points(self, means: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """As `cells`, for the points of a figure. Most entries of a large sample hold one site or none."""
        order, (n, *others) = np.flatnonzero(used), self.sample_sizes
        if others or n <= LARGEST_UNPOOLED_N:
            return order, list(range(len(order)))
        widths = np.maximum(_LEAST_WIDTH * np.minimum(order, n - order), 1).astype(int)
        return order, list(_cell_starts(means[order], _FEWEST_IN_A_POINT, widths.item))

    def suspects(self, means: np.ndarray) -> Iterator[Suspect]:
        """The faults of the counts that a user can allow for."""
        singletons = means * (np.indices(self.shape).sum(axis=0) == 1).ravel()
        yield Suspect("too few singletons, as at low coverage", "--mask-singletons", -singletons)
        yield Suspect("too many singletons", "--mask-singletons if they may be errors", singletons, mimics_growth=True)
        for step in STEPS:
            parts = step.each(len(self.shape))
            is_open = not any(part in self.steps or part.fault(self.shape) for part in parts)
            if step.flag and is_open and (step.survives_folding or not self.folded):
                for some in [parts, *([part] for part in parts if len(parts) > 1)]:
                    values = {part.name: float(np.mean(step.kind.typical)) for part in some}
                    changed = Observation(self.shape, self.folded, tuple(some)).means(means.reshape(self.shape), values)
                    yield Suspect(step.meaning, step.flag, changed - means, step=step)


def pools_nothing(means: np.ndarray, used: np.ndarray) -> np.ndarray:
    """For each row, whether every entry in use is a cell by itself."""
    return (used.sum(axis=1) <= _MOST_CELLS) & np.all(means > _FEWEST_SITES, axis=1, where=used)


@lru_cache(maxsize=64)
def _neighbourly_order(shape: tuple[int, ...]) -> np.ndarray:
    """Morton's order, in which any run of entries lies close together. For one axis it is the plain one."""
    indices = np.indices(shape).reshape(len(shape), -1)
    return np.lexsort([(index >> bit) & 1 for bit in range(max(shape).bit_length()) for index in indices])


def _cell_starts(means: np.ndarray, least: float, width: Callable[[int], int] = lambda start: 1) -> Iterator[int]:
    totals, start = [0.0, *np.cumsum(means).tolist()], 0
    while True:
        yield start
        start = max(start + width(start), bisect_left(totals, totals[start] + least))
        if start >= len(means) or totals[-1] - totals[start] < least:
            return
