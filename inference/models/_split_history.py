"""The history of two or three populations that split, as epochs each of whose numbers is a named parameter.

Populations go by keys: "1", "2" and "3" for those that are sampled, "0" for the ancestor of all, and a key such as
"23" for the ancestor of two sisters. There are at most two foundings. The first is a split. The second, with three
populations, is the split of the sisters or the admixture that founds a hybrid.

A `SplitHistory` turns values of its parameters into a `Demography`, lists its events, and finds the values at which
it equals a simpler history. A comparison of models starts each richer model from those.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

from jaxsfs._demography import Demography
from jaxsfs._steps import size_between

from ._events import Event, numbered
from ._parameters import Values

ANCESTOR = "0"
"""The key of the ancestor of all the populations."""
ADMIXTURE_SHARE = "f"
"""The parameter that is the share of a hybrid which comes from the first of its two parents."""

# Where a history is set equal to a simpler one, an epoch that the simpler one lacks gets the least duration allowed.
_NO_TIME = 1e-6
# The numbers of two epochs count as equal within this share, which leaves room for the growth during `_NO_TIME`.
_SAME = 1e-4


class Era(IntEnum):
    """Where an epoch lies: before the first founding, between the two, or after the last."""

    BEFORE = 0
    BETWEEN = 1
    AFTER = 2


class Direction(NamedTuple):
    """The keys of two populations between which genes flow. The destination comes first, as it does in `m12`."""

    destination: str
    source: str


@dataclass(frozen=True)
class SplitEpoch:
    """The names of the parameters that set one epoch."""

    era: Era
    duration: str
    sizes: dict[str, str]
    """For each living population. One that grows has this size where its growth begins."""
    final_sizes: dict[str, str] = field(default_factory=dict)
    """For each population, if sizes change exponentially. One such change spans all the epochs that have these."""
    rates: dict[Direction, str] = field(default_factory=dict)
    """The rates of migration."""
    pulses: dict[Direction, str] = field(default_factory=dict)
    """The shares that are replaced by pulses of admixture, at the start of the epoch."""


class _EpochValues(NamedTuple):
    """The numbers of one epoch, at some values of the parameters."""

    era: Era
    duration: Any
    start_sizes: dict[str, Any]
    end_sizes: dict[str, Any]
    rates: dict[Direction, Any]
    pulses: dict[Direction, Any]

    def piece(self, index: int, count: int) -> "_EpochValues":
        """One of `count` pieces of equal duration that together make this epoch."""
        return self._replace(
            duration=self.duration / count,
            start_sizes=_sizes_between(self.start_sizes, self.end_sizes, index / count),
            end_sizes=_sizes_between(self.start_sizes, self.end_sizes, (index + 1) / count),
            pulses=self.pulses if index == 0 else {},
        )

    def has_numbers_of(self, other: "_EpochValues") -> bool:
        """Whether the two have the same sizes, rates and pulses."""
        return (
            _are_close(self.start_sizes, other.start_sizes)
            and _are_close(self.end_sizes, other.end_sizes)
            and _are_close(self.rates, other.rates)
            and _are_close(self.pulses, other.pulses)
        )


# A history whose ancestor never changes size is one that has this epoch first. Any duration would do.
_UNCHANGED_ANCESTOR = _EpochValues(
    Era.BEFORE, duration=0.1, start_sizes={ANCESTOR: 1.0}, end_sizes={ANCESTOR: 1.0}, rates={}, pulses={}
)


@dataclass(frozen=True)
class SplitHistory:
    """The epochs of a named model of several populations, and how the populations are related."""

    names: tuple[str, ...]
    """What the data call the populations "1", "2" and any "3"."""
    epochs: tuple[SplitEpoch, ...]
    """Oldest first."""
    sisters: str = ""
    """The key of the ancestor of the two populations that split last, such as "23", if there are two splits."""
    hybrid: str = ""
    """The key of the population that is founded by admixture of the other two, if any is."""

    def called(self, key: str) -> str:
        """A population in words, from its key."""
        if key == ANCESTOR:
            return "the ancestor"
        descendants = [self.names[int(digit) - 1] for digit in key]
        if len(descendants) == 1:
            return descendants[0]
        return f"the ancestor of {' and '.join(descendants)}"

    # From parameters to a demography

    def __call__(self, **values: Any) -> Demography:
        """The demography at these values of the parameters."""
        names = self._names_by_key()
        first_children = [names[key] for key in keys_after_first_split(len(self.names), self.sisters, self.hybrid)]

        demography = self._with_epochs(Demography(names[ANCESTOR]), Era.BEFORE, values)
        demography = demography.split(names[ANCESTOR], *first_children)
        demography = self._with_epochs(demography, Era.BETWEEN, values)
        if self.sisters:
            first, second = self.sisters[0], self.sisters[1]
            demography = demography.split(names[self.sisters], names[first], names[second])
        elif self.hybrid:
            share = values[ADMIXTURE_SHARE]
            shares = {first_children[0]: share, first_children[1]: 1 - share}
            demography = demography.admix(shares, names[self.hybrid])
        return self._with_epochs(demography, Era.AFTER, values)

    def _names_by_key(self) -> dict[str, str]:
        """The name of each population in the demography."""
        names = {str(number): name for number, name in enumerate(self.names, start=1)}
        names[ANCESTOR] = _unused("ancestor", self.names)
        if self.sisters:
            names[self.sisters] = _unused(f"ancestor{self.sisters}", self.names)
        return names

    def _with_epochs(self, demography: Demography, era: Era, values: Values) -> Demography:
        """The demography with the pulses and the epochs of one era added."""
        names = self._names_by_key()
        for index, epoch in enumerate(self.epochs):
            if epoch.era != era:
                continue
            numbers = self._values_of_epoch(index, values)
            for direction, share in numbers.pulses.items():
                demography = demography.pulse(names[direction.source], names[direction.destination], share)
            sizes = {}
            for key, start_size in numbers.start_sizes.items():
                sizes[names[key]] = (start_size, numbers.end_sizes[key]) if epoch.final_sizes else start_size
            migration = {}
            for direction, rate in numbers.rates.items():
                migration[names[direction.source], names[direction.destination]] = rate
            demography = demography.epoch(numbers.duration, sizes, migration)
        return demography

    def _values_of_epoch(self, index: int, values: Values) -> _EpochValues:
        epoch = self.epochs[index]
        start_sizes = end_sizes = _look_up(epoch.sizes, values)
        if epoch.final_sizes:
            earlier_epochs_of_growth = sum(1 for earlier in self.epochs[:index] if earlier.final_sizes)
            start_sizes = self._grown_sizes(epoch, earlier_epochs_of_growth, values)
            end_sizes = self._grown_sizes(epoch, earlier_epochs_of_growth + 1, values)
        return _EpochValues(
            era=epoch.era,
            duration=values[epoch.duration],
            start_sizes=start_sizes,
            end_sizes=end_sizes,
            rates=_look_up(epoch.rates, values),
            pulses=_look_up(epoch.pulses, values),
        )

    def _grown_sizes(self, epoch: SplitEpoch, epochs_passed: int, values: Values) -> dict[str, Any]:
        """The sizes once so many of the epochs of exponential change have passed. `epoch` is any of those."""
        durations = [values[other.duration] for other in self.epochs if other.final_sizes]
        first_sizes = _look_up(epoch.sizes, values)
        final_sizes = _look_up(epoch.final_sizes, values)
        if epochs_passed == 0:
            return first_sizes
        if epochs_passed == len(durations):
            return final_sizes
        return _sizes_between(first_sizes, final_sizes, sum(durations[:epochs_passed]) / sum(durations))

    # The events

    def events(self) -> tuple[Event, ...]:
        """What happens at the start of each epoch, oldest first."""
        events = []
        previous = None
        for index, epoch in enumerate(self.epochs):
            durations_since = tuple(later.duration for later in self.epochs[index:])
            for name, what in self._changes(previous, epoch):
                events.append(Event(name, what, durations_since))
            previous = epoch
        names = numbered([event.name for event in events])
        return tuple(event._replace(name=name) for event, name in zip(events, names, strict=True))

    def _changes(self, previous: SplitEpoch | None, epoch: SplitEpoch) -> Iterator[tuple[str, str]]:
        """The name and the words of each event that parts an epoch from the previous one."""
        if epoch.era == Era.BEFORE:
            yield "ancestor_change", "the ancestor changed size"
            return
        if previous is None or previous.era == Era.BEFORE:
            yield "split", "the split between " + " and ".join(map(self.called, epoch.sizes))
            return

        is_second_founding = previous.era != epoch.era
        if is_second_founding and self.hybrid:
            yield "admixture", f"{self.called(self.hybrid)} was founded by admixture"
        elif is_second_founding:
            yield "split", "the split between " + " and ".join(map(self.called, self.sisters))
        elif epoch.sizes != previous.sizes:
            yield "resize", "the sizes changed"

        if epoch.rates and not previous.rates:
            yield "contact", "migration began"
        elif previous.rates and not epoch.rates:
            yield "migration_end", "migration ended"
        elif epoch.rates != previous.rates and not is_second_founding:
            yield "shift", "the rates of migration changed"

        if epoch.pulses:
            yield "pulse", "the pulses of admixture"

    # A simpler history as a special case

    def values_matching(self, simpler: "SplitHistory", values: Values, defaults: Values) -> Iterator[dict[str, float]]:
        """Each set of values at which this history is the one that `simpler` has at its `values`.

        The simpler history's epochs are shared out among this one's, in every way that keeps their order. Each
        parameter is read from an epoch that it sets, and `defaults` gives those that no epoch does. The values
        match if they then give every epoch its numbers, which fails where one parameter would need two values.
        """
        targets = [simpler._values_of_epoch(index, values) for index in range(len(simpler.epochs))]
        eras = {target.era for target in targets}
        if Era.BETWEEN in eras and (simpler.sisters, simpler.hybrid) != (self.sisters, self.hybrid):
            return
        if Era.BEFORE not in eras and any(epoch.era == Era.BEFORE for epoch in self.epochs):
            targets.insert(0, _UNCHANGED_ANCESTOR)

        for pieces in self._assignments(targets):
            candidate = {**defaults, **self._values_from(pieces)}
            if simpler.hybrid:
                candidate[ADMIXTURE_SHARE] = values[ADMIXTURE_SHARE]
            if self._gives(pieces, candidate):
                yield candidate

    def _assignments(self, targets: list[_EpochValues]) -> Iterator[list[_EpochValues | None]]:
        """Every assignment to each epoch of a piece of a target in its era, or None, that uses all targets in order."""
        options: list[list[int | None]] = []
        for epoch in self.epochs:
            in_same_era = [index for index, target in enumerate(targets) if target.era == epoch.era]
            options.append([*in_same_era, None])

        for choice in itertools.product(*options):
            used = [index for index in choice if index is not None]
            if used != sorted(used) or len(set(used)) < len(targets):
                continue
            pieces: list[_EpochValues | None] = []
            for position, index in enumerate(choice):
                if index is None:
                    pieces.append(None)
                else:
                    earlier_pieces = choice[:position].count(index)
                    pieces.append(targets[index].piece(earlier_pieces, count=used.count(index)))
            yield pieces

    def _values_from(self, pieces: list[_EpochValues | None]) -> dict[str, float]:
        """Read the parameters from a piece for each epoch. An epoch with None takes no time and has no pulse.

        Of the epochs that share a parameter, the first sets a size or a rate, and the last sets a final size.
        """
        values: dict[str, float] = {}
        for epoch, piece in zip(self.epochs, pieces, strict=True):
            if piece is None:
                values[epoch.duration] = _NO_TIME
                values.update(dict.fromkeys(epoch.pulses.values(), 0.0))
                continue
            values[epoch.duration] = piece.duration
            for direction, name in epoch.pulses.items():
                values[name] = piece.pulses.get(direction, 0.0)
            for key, name in epoch.sizes.items():
                values.setdefault(name, piece.start_sizes[key])
            for key, name in epoch.final_sizes.items():
                values[name] = piece.end_sizes[key]
            for direction, name in epoch.rates.items():
                values.setdefault(name, piece.rates.get(direction, 0.0))
        return values

    def _gives(self, pieces: list[_EpochValues | None], values: Values) -> bool:
        """Whether, at these values, each epoch that has a piece has that piece's numbers."""
        for index, piece in enumerate(pieces):
            if piece is not None and not piece.has_numbers_of(self._values_of_epoch(index, values)):
                return False
        return True


def sampled_keys(populations: int) -> list[str]:
    """The keys of the sampled populations."""
    return [str(number) for number in range(1, populations + 1)]


def keys_after_first_split(populations: int, sisters: str, hybrid: str) -> list[str]:
    """The keys of the populations that the ancestor splits into."""
    keys = [key for key in sampled_keys(populations) if key not in sisters and key != hybrid]
    if sisters:
        keys.append(sisters)
    return keys


def _unused(name: str, taken: tuple[str, ...]) -> str:
    while name in taken:
        name += "_"
    return name


def _look_up(parameters: dict[Any, str], values: Values) -> dict[Any, Any]:
    """The same mapping, with the value of each parameter in place of its name."""
    return {key: values[name] for key, name in parameters.items()}


def _sizes_between(start_sizes: Values, end_sizes: Values, share: Any) -> dict[str, Any]:
    """Each population's size when `share` of an exponential change has passed."""
    return {key: size_between(size, end_sizes[key], share, is_linear=False) for key, size in start_sizes.items()}


def _are_close(first: dict[Any, float], second: dict[Any, float]) -> bool:
    """Whether two mappings hold the same numbers. A missing one counts as 0."""
    keys = first.keys() | second.keys()
    return all(math.isclose(first.get(key, 0.0), second.get(key, 0.0), rel_tol=_SAME) for key in keys)
