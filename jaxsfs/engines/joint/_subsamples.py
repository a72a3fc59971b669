"""The neutral spectra of many samples from one demography, such as those of every pair of its populations.

Each solve is compiled for the names and the order of its steps, so 28 pairs would be 28 programs. But few of the steps
bear on any one pair, and what is left of them often has the same shape: most pairs of a tree are only a split, with
some changes of size before and after it. So each sample's demography is pruned to those steps, with its populations
numbered as they arise. Samples whose pruned demographies differ only in their numbers are then solved by one program.

Without migration, each population drifts by itself. So its epochs of constant size are put off until something happens
to it, and those of one size are joined. Only the order of each population's own events then matters: an epoch between
the events of others may even have a negative duration.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._demography import Demography, Samples
from ..._steps import Admix, End, Mix, Pulse, Split, Step, Stretch, Wait, moves_of
from . import _solve
from ._resolution import RESOLUTIONS, axis_lengths

_ROOT = "0"


class _Drift(NamedTuple):
    """A time for which one population has one size and no migrants."""

    duration: Any
    size: Any


_Drifts = dict[str, list[_Drift]]
"""By population, oldest first."""
_NO_TIME = _Drift(duration=0.0, size=1.0)


class _Pruned:
    """The steps that bear on one sample.

    Attributes:
        events: the steps other than drift alone at a constant size.
        drifts: that drift: before each event, and after the last.
        samples: by the populations' numbers, in the order of those.
        axes: for each axis of the spectrum that was asked for, its place among `samples`.
    """

    def __init__(self, demography: Demography, samples: Mapping[str, int]) -> None:
        self.events: list[Step] = []
        self.drifts: list[_Drifts] = []
        self._put_off: _Drifts = {}
        self._numbers = {demography._root: _ROOT}

        moves = list(moves_of(demography._root, demography._steps))
        # Which populations have an axis is the same at every level.
        lengths = axis_lengths(moves, samples, RESOLUTIONS[0], is_selected=False)
        for move, before, after in zip(moves, lengths[:-1], lengths[1:], strict=True):
            if isinstance(move, Stretch):
                self._add_epoch(move, sorted(before.living, key=self._numbers.__getitem__))
            elif isinstance(move, End) and move.name in samples:
                self._add_event(End(self._numbers[move.name]), [move.name])
            elif isinstance(move, Mix) and move.child in after.living:
                self._add_mixing(move, lasting=after.living)
        self.drifts.append(self._put_off)

        numbered = [(self._numbers[name], n) for name, n in samples.items()]
        self.samples: Samples = tuple(sorted(numbered))
        self.axes = [self.samples.index(sample) for sample in numbered]

    @property
    def shape(self) -> Hashable:
        """Drift is no part of it, since more of no duration can always be added."""
        return jax.tree.structure(self.events), self.samples

    def padded(self, lengths: Sequence[Mapping[str, int]]) -> Demography:
        """The demography with so many epochs of drift, for each population before each event and after the last."""
        steps: list[Step] = []
        for place, (drifts, by_number) in enumerate(zip(self.drifts, lengths, strict=True)):
            for number, length in by_number.items():
                for duration, size in [*drifts.get(number, []), *[_NO_TIME] * length][:length]:
                    # A search may step past the order of one population's events, and needs a spectrum there too.
                    steps.append(Wait(jnp.maximum(duration, 0.0), (number,), ((size, None),), holds_others=True))
            steps += self.events[place : place + 1]
        return Demography._of(_ROOT, steps)

    def _add_event(self, event: Step, populations: Iterable[str]) -> None:
        """Add a step, after the drift that its populations have put off."""
        numbers = [self._numbers[name] for name in populations]
        self.drifts.append({number: self._put_off.pop(number) for number in numbers if number in self._put_off})
        self.events.append(event)

    def _add_mixing(self, move: Mix, lasting: Collection[str]) -> None:
        """Add a split, a pulse or an admixture, and number any population that it founds."""
        numbers = self._numbers
        sources = [name for name in move.shares if name != move.child]
        first = numbers[sources[0]]
        if move.is_pulse:
            self._add_event(Pulse(first, numbers[move.child], move.shares[sources[0]]), move.shares)
        elif len(sources) == 1 and sources[0] not in lasting:
            # The parent no longer bears on the sample, so the child is only the same population under a new name.
            numbers[move.child] = first
        else:
            child = numbers[move.child] = str(len(set(numbers.values())))
            admixture = Admix(tuple(numbers[name] for name in sources), tuple(move.shares.values()), child)
            self._add_event(Split(first, (first, child)) if len(sources) == 1 else admixture, sources)

    def _add_epoch(self, move: Stretch, names: list[str]) -> None:
        """Add an epoch of these populations alone. If only others' events set it apart from the last, join the two."""
        numbers = self._numbers
        rates = {}
        for (source, destination), rate in move.migration.items():
            if destination in names:
                rates[numbers[source], numbers[destination]] = rate
        if not rates and move.ends.keys().isdisjoint(names):
            for name in names:
                self._put_off_drift(numbers[name], _Drift(move.duration, move.starts[name]))
            return

        routes = tuple(sorted(rates))
        epoch = Wait(
            move.duration,
            names=tuple(numbers[name] for name in names),
            sizes=tuple((move.starts[name], move.ends.get(name)) for name in names),
            routes=routes,
            rates=tuple(rates[route] for route in routes),
            linear=tuple(numbers[name] for name in names if name in move.linear),
            holds_others=True,
        )
        last = self.events[-1] if self.events and not self._put_off else None
        if isinstance(last, Wait) and _goes_on_unchanged(last, epoch):
            self.events[-1] = replace(last, duration=last.duration + epoch.duration)
        else:
            self._add_event(epoch, names)

    def _put_off_drift(self, number: str, drift: _Drift) -> None:
        drifts = self._put_off.setdefault(number, [])
        if drifts and _is_same(drifts[-1].size, drift.size):
            drift = drift._replace(duration=drifts.pop().duration + drift.duration)
        drifts.append(drift)


def spectra_of_subsamples(
    demography: Demography, subsamples: Sequence[Mapping[str, int]], level: int, forward_only: bool
) -> list[Array]:
    """The spectrum of each sample at θ = 1, as `_solve.solve` gives it at this level."""
    pruned = [_Pruned(demography, samples) for samples in subsamples]
    by_shape = defaultdict(list)
    for index, member in enumerate(pruned):
        by_shape[member.shape].append(index)

    spectra = {}
    for indices in by_shape.values():
        together = _solve_together([pruned[index] for index in indices], level, forward_only)
        for index, spectrum in zip(indices, together, strict=True):
            spectra[index] = spectrum.transpose(pruned[index].axes)
    return [spectra[index] for index in range(len(pruned))]


def _solve_together(members: list[_Pruned], level: int, forward_only: bool) -> Array:
    """The stacked spectra of pruned demographies of one shape."""
    lengths = []
    for drifts in zip(*(member.drifts for member in members), strict=True):
        populations = sorted({number for of_a_member in drifts for number in of_a_member})
        lengths.append({number: max(len(each.get(number, [])) for each in drifts) for number in populations})
    demographies = [member.padded(lengths) for member in members]
    structure: Any = jax.tree.structure(demographies[0])
    numbers = jnp.array([jax.tree.leaves(demography) for demography in demographies], float)
    solve = _solve.solve if forward_only else _solve.spectrum

    def spectrum_of(row: Array) -> Array:
        return solve(_solve.JointDiffusion(structure.unflatten(row), None), members[0].samples, level)

    # Under vmap, every member would take as many steps as the costliest.
    has_loops = any(isinstance(event, Wait) and event.routes for event in members[0].events)
    each = partial(lax.map, spectrum_of) if has_loops else jax.vmap(spectrum_of)
    return each(numbers)


def _goes_on_unchanged(earlier: Wait, later: Wait) -> bool:
    is_constant = all(end is None for _, end in (*earlier.sizes, *later.sizes))
    are_alike = (earlier.names, earlier.routes) == (later.names, later.routes)
    if not (is_constant and are_alike):
        return False
    return all(
        map(_is_same, jax.tree.leaves((earlier.sizes, earlier.rates)), jax.tree.leaves((later.sizes, later.rates)))
    )


def _is_same(one: Any, other: Any) -> bool:
    """Traced numbers are known to be equal only if they are one object."""
    are_plain = isinstance(one, float | int | np.number) and isinstance(other, float | int | np.number)
    return one is other or (are_plain and one == other)
