"""A history of splits as epochs whose numbers are named parameters. Populations are called "1", "2" and "3"."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from jaxsfs._demography import Demography

from ._events import Event, numbered

ANCESTOR = "0"
BEFORE, BETWEEN, AFTER = range(3)
# An epoch that a simpler model lacks is this short.
_NO_TIME = 1e-6

Values = Mapping[str, Any]
# A destination and a source.
Route = tuple[str, str]


class Stage(NamedTuple):
    """An epoch before any split, between two, or after the last. A name of None stands for 0.

    Sizes change exponentially towards `finals` over all the stages that have them. The `pulses` come at its start.
    """

    era: int
    duration: str | None
    sizes: tuple[tuple[str, str], ...]
    finals: tuple[tuple[str, str], ...] = ()
    rates: tuple[tuple[Route, str | None], ...] = ()
    pulses: tuple[tuple[Route, str], ...] = ()


class _Numbers(NamedTuple):
    duration: Any
    starts: dict[str, Any]
    ends: dict[str, Any]
    rates: dict[Route, Any]
    pulses: dict[Route, Any]


@dataclass(frozen=True)
class Plan:
    """`names` are the populations' own. Two of three may be `sisters`, or be the parents of a `hybrid`."""

    names: tuple[str, ...]
    stages: tuple[Stage, ...]
    sisters: str = ""
    hybrid: str = ""

    def _numbers(self, values: Values) -> Iterator[_Numbers]:
        def value(name: str | None) -> Any:
            return 0.0 if name is None else values[name]

        growing = [value(stage.duration) for stage in self.stages if stage.finals]
        for k, stage in enumerate(self.stages):
            starts = ends = {key: values[name] for key, name in stage.sizes}
            if stage.finals:
                done = sum(bool(own.finals) for own in self.stages[:k])
                first, finals = starts, {key: values[name] for key, name in stage.finals}
                starts, ends = (
                    first
                    if not j
                    else finals
                    if j == len(growing)
                    else _between(first, finals, sum(growing[:j]) / sum(growing))
                    for j in (done, done + 1)
                )
            rates, pulses = ({route: value(name) for route, name in own} for own in (stage.rates, stage.pulses))
            yield _Numbers(value(stage.duration), starts, ends, rates, pulses)

    def __call__(self, **values: Any) -> Demography:
        names = {str(k): name for k, name in enumerate(self.names, 1)}
        leaves, root = list(names), _unused("ancestor", self.names)
        names |= {ANCESTOR: root, self.sisters: _unused(f"ancestor{self.sisters}", self.names)}
        first = [key for key in leaves if key not in self.sisters + self.hybrid] + [self.sisters] * bool(self.sisters)
        demography, numbers = Demography(root), list(zip(self.stages, self._numbers(values), strict=True))
        for era in (BEFORE, BETWEEN, AFTER):
            if era == BETWEEN:
                demography = demography.split(root, *(names[key] for key in first))
            elif era == AFTER and self.sisters:
                demography = demography.split(names[self.sisters], *(names[key] for key in self.sisters))
            elif era == AFTER and self.hybrid:
                shares = {names[first[0]]: values["f"], names[first[1]]: 1 - values["f"]}
                demography = demography.admix(shares, names[self.hybrid])
            for stage, own in (pair for pair in numbers if pair[0].era == era):
                for (destination, source), share in own.pulses.items():
                    demography = demography.pulse(names[source], names[destination], share)
                sizes = {
                    names[key]: (size, own.ends[key]) if stage.finals else size for key, size in own.starts.items()
                }
                rates = {(names[source], names[destination]): rate for (destination, source), rate in own.rates.items()}
                demography = demography.epoch(own.duration, sizes, rates)
        return demography

    def called(self, key: str) -> str:
        """A population in words, from its key: "1", or "23" for the ancestor of two."""
        if key == ANCESTOR:
            return "the ancestor"
        names = " and ".join(self.names[int(digit) - 1] for digit in key)
        return f"the ancestor of {names}" if len(key) > 1 else names

    def events(self) -> tuple[Event, ...]:
        """What happens at the start of each stage, oldest first."""
        events = []
        for k, stage in enumerate(self.stages):
            durations = tuple(str(later.duration) for later in self.stages[k:])
            previous = self.stages[k - 1] if k else None
            events += [Event(name, what, durations) for name, what in self._changes(previous, stage)]
        names = numbered([event.name for event in events])
        return tuple(event._replace(name=name) for event, name in zip(events, names, strict=True))

    def _changes(self, previous: Stage | None, stage: Stage) -> Iterator[tuple[str, str]]:
        """The name and the words of each event that parts a stage from the previous one."""
        if stage.era == BEFORE:
            yield "ancestor_change", "the ancestor changed size"
            return
        if previous is None or previous.era == BEFORE:
            yield "split", "the split between " + " and ".join(self.called(key) for key, _ in stage.sizes)
            return

        if previous.era != stage.era and self.hybrid:
            yield "admixture", f"{self.called(self.hybrid)} was founded by admixture"
        elif previous.era != stage.era:
            yield "split", "the split between " + " and ".join(map(self.called, self.sisters))
        elif stage.sizes != previous.sizes:
            yield "resize", "the sizes changed"

        if stage.rates and not previous.rates:
            yield "contact", "migration began"
        elif previous.rates and not stage.rates:
            yield "migration_end", "migration ended"
        elif previous.era == stage.era and stage.rates != previous.rates:
            yield "shift", "the rates of migration changed"
        if stage.pulses:
            yield "pulse", "the pulses of admixture"

    def widened(self) -> "Plan":
        """The same history in a form that many models have, so that they can share a compiled program.

        With three populations the idle epochs would cost more than the compiling.
        """
        before, after = ([stage for stage in self.stages if stage.era == era] for era in (BEFORE, AFTER))
        if len(self.names) > 2 or not any(stage.rates for stage in after):
            return self
        after += [after[-1]._replace(duration=None, pulses=())] * (2 - len(after))
        after = [stage._replace(rates=stage.rates or ((("1", "2"), None), (("2", "1"), None))) for stage in after]
        return replace(self, stages=(*before, *after))

    def matches(self, simpler: "Plan", values: Values, defaults: Values) -> Iterator[dict[str, float]]:
        """Values at which this gives the history that a `simpler` plan has at its own `values`."""
        theirs = list(zip((stage.era for stage in simpler.stages), simpler._numbers(values), strict=True))
        eras = [era for era, _ in theirs]
        if BETWEEN in eras and (simpler.sisters, simpler.hybrid) != (self.sisters, self.hybrid):
            return
        if self.stages and self.stages[0].era == BEFORE and BEFORE not in eras:
            theirs.insert(0, (BEFORE, _Numbers(0.1, {ANCESTOR: 1.0}, {ANCESTOR: 1.0}, {}, {})))
        # Each of our stages takes a part of one of their epochs, or else no time at all.
        choices = [[*(k for k, (era, _) in enumerate(theirs) if era == stage.era), None] for stage in self.stages]
        for owners in itertools.product(*choices):
            taken = [k for k in owners if k is not None]
            if taken == sorted(taken) and len(set(taken)) == len(theirs):
                parts = [
                    None if k is None else _part(theirs[k][1], owners[:j].count(k), taken.count(k))
                    for j, k in enumerate(owners)
                ]
                found = {**defaults, **self._values_for(parts), **({"f": values["f"]} if simpler.hybrid else {})}
                if all(
                    part is None or _is_same(part, ours) for part, ours in zip(parts, self._numbers(found), strict=True)
                ):
                    yield found

    def _values_for(self, parts: list[_Numbers | None]) -> dict[str, float]:
        found: dict[str, float] = {}
        # Backward, so that of the stages that share a name the first sets a size, and the last a final one.
        for stage, part in reversed(list(zip(self.stages, parts, strict=True))):
            found[str(stage.duration)] = part.duration if part else _NO_TIME
            found |= {name: part.pulses.get(route, 0.0) if part else 0.0 for route, name in stage.pulses}
            if part:
                found |= {name: part.starts[key] for key, name in stage.sizes}
                found = {name: part.ends[key] for key, name in stage.finals} | found
                found |= {str(name): part.rates.get(route, 0.0) for route, name in stage.rates}
        return found


def _unused(name: str, taken: tuple[str, ...]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _between(starts: Values, ends: Values, share: Any) -> dict[str, Any]:
    return {key: size * (ends[key] / size) ** share for key, size in starts.items()}


def _part(whole: _Numbers, number: int, parts: int) -> _Numbers:
    starts, ends = (_between(whole.starts, whole.ends, k / parts) for k in (number, number + 1))
    return _Numbers(whole.duration / parts, starts, ends, whole.rates, {} if number else whole.pulses)


def _is_same(one: _Numbers, other: _Numbers) -> bool:
    pairs: Iterator[tuple[Any, Any]] = zip(one[1:], other[1:], strict=True)
    return all(math.isclose(a.get(key, 0.0), b.get(key, 0.0), rel_tol=1e-4) for a, b in pairs for key in {*a, *b})
