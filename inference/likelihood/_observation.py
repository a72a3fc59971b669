"""From a sample's true spectrum to the mean of what was counted.

An `Observation` does this in four stages:

1. In a very large sample, the mutations at one site are added together: `_recurrence.py`.
2. The steps act, each with a parameter: inbreeding, and then ancestral misidentification.
3. The data's `Ascertainment`, if they have one, turns that into the spectrum that is counted. It may hold arrays, such
   as the chances of shallow reads, and may change n.
4. The spectrum is folded, if the data are.

Through every stage, a factor on the spectrum is the same factor on the means. The search relies on that for θ.

Each verb, `log_likelihood` and `SpectrumDistribution` all use this class, and none of them knows what is in it. A new
step is declared in `STEPS`, and an ascertainment comes with the `Spectrum`. Code in later layers sees one flat vector
of means and one of counts, so whatever needs their axes, such as pooling neighbouring entries, is here too.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol, Self

import jax
import numpy as np

from jaxsfs._counts import always_masked, fold_entries
from jaxsfs._spectrum import Spectrum

from ..models._kinds import INBREEDING, MISID, Kind
from . import _inbreeding as inbreeding
from ._recurrence import Recurrence, recurrence_of

# Marks a field of a pytree that is compiled into a program. The other fields are that program's arguments.
STATIC = {"static": True}

# Pearson's statistic is close to chi-square if each cell expects 5 sites or more.
_FEWEST_SITES_IN_A_CELL = 5.0
# The test of fit forms the covariance of its cells, so their number is limited.
_MOST_CELLS = 200

# Up to this n, a figure has a point for every entry.
LARGEST_UNPOOLED_N = 300
# Beyond it, a point expects at least these sites, and spans at least this share of its distance from 0 or n.
_FEWEST_SITES_IN_A_POINT = 10.0
_LEAST_RELATIVE_WIDTH = 0.04


class Ascertainment(Protocol):
    """How the counts of one data set arose from its true spectrum, where that was not by perfect genotyping.

    A `Spectrum` carries it. It must be a JAX pytree. Its arrays are arguments of the compiled programs, so data sets
    whose arrays differ only in their values share those programs, and the rows of a batch can be fitted together.
    """

    @property
    def sample_sizes(self) -> tuple[int, ...]:
        """The n of the true spectrum in each population. It is static, and need not be the n of the counts."""

    @property
    def includes(self) -> tuple[str, ...]:
        """The names of the steps that `apply` allows for itself, and which therefore do not act on their own.

        For example, how reads are called depends on the genotypes and not only on the allele count, and so on "F".
        """

    def apply(self, spectrum: Any, values: Mapping[str, Any]) -> Any:
        """Return the mean of each count, unfolded, as a linear function of the true `spectrum`.

        `values` has the parameter of each included step that is in use.
        """


class ObservationStep(NamedTuple):
    """One distortion of a spectrum, whose strength is a parameter.

    A step is in use if its `flag` is given or its parameter has a value. One without a flag is also in use once its
    parameter has bounds or a prior.

    Attributes:
        name: that of its parameter.
        kind: the parameter's range, starts and prior.
        apply: takes the spectrum and the parameter's value, and returns the distorted spectrum.
        meaning: what the step allows for, in words.
        survives_folding: whether it leaves a trace in a folded spectrum.
        flag: the option of the command line that turns it on.
        row: what its parameter is, for the report.
        source: the paper to cite.
        axis: declared as 0 for a trait of the individuals. Such a step has a parameter for each population, which all
            classes of sites share, and `apply` takes that population's axis as a third argument.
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
        """Whether the step is a trait of the individuals, so that all classes of sites share its parameter."""
        return self.axis is not None

    def each(self, populations: int, numbers: Sequence[int] = ()) -> list["ObservationStep"]:
        """Return a step for each of the parameters, such as F1 and F2 for the inbreeding of two populations.

        `numbers` are those of an `Observation`.
        """
        if not self.is_shared or (populations == 1 and not numbers):
            return [self]
        numbers = numbers or range(1, populations + 1)
        return [self._replace(name=f"{self.name}{number}", axis=axis) for axis, number in enumerate(numbers)]

    def key(self, prefix: str) -> str:
        """Return the full name of the parameter, for a class of sites whose names begin with `prefix`."""
        if self.is_shared:
            return self.name
        return prefix + self.name

    def fault(self, shape: tuple[int, ...]) -> str | None:
        """Say why the step cannot act on a spectrum of this shape, if so."""
        if self.axis is None:
            return None
        return self.refusal(shape[self.axis] - 1)


def _misidentify(spectrum: Any, share: Any) -> Any:
    """Move a share of the sites with i derived copies to n − i."""
    mirrored = spectrum[(slice(None, None, -1),) * spectrum.ndim]
    return spectrum + share * (mirrored - spectrum)


# In the order in which they act.
STEPS = [
    ObservationStep(
        name="F",
        kind=INBREEDING,
        apply=inbreeding.inbreed,
        meaning="inbreeding",
        flag="--inbreeding",
        row="inbreeding coefficient: the share of heterozygotes that the sampled individuals lack",
        source="Blischak et al. 2020",
        axis=0,
        refusal=inbreeding.refusal,
        doubt=inbreeding.doubt,
        explains=("homozygous", "singletons", "filtered"),
    ),
    ObservationStep(
        name="misid",
        kind=MISID,
        apply=_misidentify,
        meaning="ancestral misidentification",
        survives_folding=False,
        flag="--misid",
        row="share of sites whose ancestral allele was taken for the derived one",
        explains=("misid",),
    ),
]


def steps_for(populations: int, folded: bool = False, numbers: Sequence[int] = ()) -> list[ObservationStep]:
    """Return a step for each parameter that leaves a trace in such a spectrum."""
    steps = []
    for step in STEPS:
        if step.survives_folding or not folded:
            steps += step.each(populations, numbers)
    return steps


def switched_on(populations: int, **flags: bool) -> list[str]:
    """Return the names of the parameters that these flags turn on, such as F1 and F2 for `inbreeding=True`."""
    names = []
    for step in steps_for(populations):
        if step.flag and flags.get(step.flag.lstrip("-")):
            names.append(step.name)
    return names


class Suspect(NamedTuple):
    """A fault of the counts that might explain a poor fit.

    Attributes:
        fault: what is wrong, in words.
        remedy: the option that allows for it.
        change: the direction in which it moves the flat means.
        mimics_growth: whether recent growth would do much the same.
        step: the step that models it, if one does.
    """

    fault: str
    remedy: str
    change: np.ndarray
    mimics_growth: bool = False
    step: ObservationStep | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Observation:
    """How one class of sites was counted. It is a pytree, whose only arrays are its ascertainment's and recurrence's.

    Attributes:
        shape: that of the counts, with n + 1 entries for each population.
        folded: whether minor alleles were counted.
        steps: those that are in use.
        prefix: begins the names of the parameters of this class, as "missense." does.
        ascertainment: the data's, or None for perfect genotyping.
        recurrence: the data's, or None if no site has mutated twice.
        numbers: if the fit has other populations too, the number from 1 of that on each axis.
    """

    shape: tuple[int, ...] = field(metadata=STATIC)
    folded: bool = field(metadata=STATIC)
    steps: tuple[ObservationStep, ...] = field(default=(), metadata=STATIC)
    prefix: str = field(default="", metadata=STATIC)
    ascertainment: Ascertainment | None = None
    recurrence: Recurrence | None = None
    numbers: tuple[int, ...] = field(default=(), metadata=STATIC)

    @classmethod
    def of(cls, data: Spectrum, prefix: str = "") -> Self:
        """Return the observation that made these data, as yet with no steps. Its counts are `data.observed`."""
        data = data.observed
        return cls(data.counts.shape, data.folded, (), prefix, data.ascertainment, recurrence_of(data))

    def with_steps(self, names: Collection[str], place: str = "The spectrum") -> "Observation":
        """Return it with those of the named steps that leave a trace. `place` is what a refusal calls the data."""
        steps = []
        for step in steps_for(len(self.shape), self.folded, self.numbers):
            if step.name not in names:
                continue
            if not self._includes(step) and (fault := step.fault(self.true_shape)):
                raise ValueError(f"{place} cannot have an {step.name}: {fault}")
            steps.append(step)
        return replace(self, steps=tuple(steps))

    @property
    def sample_sizes(self) -> tuple[int, ...]:
        """The n of the true spectrum in each population, which is what the engines must solve for."""
        if self.ascertainment is not None:
            return self.ascertainment.sample_sizes
        return tuple(length - 1 for length in self.shape)

    @property
    def true_shape(self) -> tuple[int, ...]:
        return tuple(n + 1 for n in self.sample_sizes)

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """The kinds of the parameters that belong to this class of sites alone, by their full names."""
        return {step.key(self.prefix): step.kind for step in self.steps if not step.is_shared}

    @property
    def shared_kinds(self) -> dict[str, Kind]:
        """The kinds of the parameters that all classes of sites share."""
        return {step.name: step.kind for step in self.steps if step.is_shared}

    def means(self, spectrum: Any, values: Mapping[str, Any]) -> Any:
        """Return the flat means of the counts, given the true spectrum and the parameters by their full names."""
        if self.recurrence is not None:
            spectrum = self.recurrence.apply(spectrum)
        included = {}
        for step in self.steps:
            value = values[step.key(self.prefix)]
            if self._includes(step):
                included[step.name] = value
            elif step.is_shared:
                spectrum = step.apply(spectrum, value, step.axis)
            else:
                spectrum = step.apply(spectrum, value)
        if self.ascertainment is not None:
            spectrum = self.ascertainment.apply(spectrum, included)
            # Sites that no longer seem to segregate are not counted.
            spectrum = spectrum * ~always_masked(self.shape, False)
        if self.folded:
            spectrum = fold_entries(spectrum)
        return spectrum.ravel()

    def _includes(self, step: ObservationStep) -> bool:
        return self.ascertainment is not None and step.name in self.ascertainment.includes

    def suspects(self, means: np.ndarray) -> Iterator[Suspect]:
        """Yield the faults of the counts that a user could allow for, given the flat means of a fit."""
        is_singleton = np.indices(self.shape).sum(axis=0) == 1
        singletons = means * is_singleton.ravel()
        cause = "as at low coverage" if self.ascertainment is None else "as after a filter"
        yield Suspect(f"too few singletons, {cause}", "--mask-singletons", -singletons)
        yield Suspect("too many singletons", "--mask-singletons if they may be errors", singletons, mimics_growth=True)

        for step in STEPS:
            if not step.flag or not self._could_add(step):
                continue
            by_population = step.each(len(self.shape), self.numbers)
            yield Suspect(step.meaning, step.flag, self._change_by(by_population, means), step=step)
            if len(by_population) > 1:
                # The fault may lie in one population alone.
                for alone in by_population:
                    yield Suspect(step.meaning, step.flag, self._change_by([alone], means), step=step)

    def _could_add(self, step: ObservationStep) -> bool:
        """Whether the step is not in use yet, would be accepted, and would leave a trace."""
        if self.folded and not step.survives_folding:
            return False
        if step.is_shared and self.ascertainment is not None:
            # The counts are not of individuals' copies, so its trace in them is not the usual one.
            return False
        return not any(
            part in self.steps or part.fault(self.true_shape) for part in step.each(len(self.shape), self.numbers)
        )

    def _change_by(self, steps: list[ObservationStep], means: np.ndarray) -> np.ndarray:
        """Return what these steps would add to the means, at typical values of their parameters."""
        values = {step.name: float(np.mean(step.kind.typical)) for step in steps}
        distorted = Observation(self.shape, self.folded, tuple(steps))
        return distorted.means(means.reshape(self.shape), values) - means

    def cells(self, means: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """Pool neighbouring entries into cells that expect enough sites for a test of fit.

        Returns the flat indices of the entries in use, with neighbours together, and where among them each cell starts.
        """
        entries = _morton_order(self.shape)
        entries = entries[used[entries]]
        fewest_sites = _FEWEST_SITES_IN_A_CELL
        if len(entries) > _MOST_CELLS:
            fewest_sites = max(fewest_sites, means[entries].sum() / _MOST_CELLS)
        return entries, _pool(means[entries], fewest_sites, least_widths=np.ones(len(entries), int))

    def points(self, means: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """Pool entries into the points of a figure, and return them as `cells` does.

        Only a large sample of one population is pooled, since most of its entries hold one site or none.
        """
        entries = np.flatnonzero(used)
        n = self.shape[0] - 1
        if len(self.shape) > 1 or n <= LARGEST_UNPOOLED_N:
            return entries, list(range(len(entries)))
        distances = np.minimum(entries, n - entries)
        least_widths = np.maximum(_LEAST_RELATIVE_WIDTH * distances, 1).astype(int)
        return entries, _pool(means[entries], _FEWEST_SITES_IN_A_POINT, least_widths)


def pools_nothing(means: np.ndarray, used: np.ndarray) -> np.ndarray:
    """For each row of means, say whether `Observation.cells` would leave every entry in use as a cell by itself."""
    are_few = used.sum(axis=1) <= _MOST_CELLS
    return are_few & np.all(means > _FEWEST_SITES_IN_A_CELL, axis=1, where=used)


@lru_cache(maxsize=64)
def _morton_order(shape: tuple[int, ...]) -> np.ndarray:
    """Return the flat indices in Morton's order, in which any run of entries lies close together on every axis.

    It sorts the entries by the interleaved bits of their indices. For one axis it is the plain order.
    """
    indices = np.indices(shape).reshape(len(shape), -1)
    keys = []
    for bit in range(max(shape).bit_length()):
        for along_axis in indices:
            keys.append((along_axis >> bit) & 1)
    return np.lexsort(keys)


def _pool(means: np.ndarray, fewest_sites: float, least_widths: np.ndarray) -> list[int]:
    """Cut the entries into runs that each expect `fewest_sites`, and return where the runs start.

    A run that starts at entry k has at least `least_widths[k]` entries. A remainder that is too small joins the last.
    """
    sites_before = [0.0, *np.cumsum(means).tolist()]
    starts = [0]
    while starts[-1] < len(means):
        start = starts[-1]
        end = bisect_left(sites_before, sites_before[start] + fewest_sites)
        end = max(end, start + int(least_widths[start]))
        if end >= len(means) or sites_before[-1] - sites_before[end] < fewest_sites:
            break
        starts.append(end)
    return starts
