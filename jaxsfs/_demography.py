"""Several populations through time.

A `Demography` is a root and a list of the steps in `_steps`. Each of its methods checks its arguments against the
populations that are alive at that point, and returns a new demography with one more step.
"""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import jax

from ._history import Epoch, History
from ._steps import (
    Admix,
    Course,
    End,
    Pulse,
    Split,
    Step,
    Wait,
    census,
    course_of,
    lineage_of,
    renamed,
)
from ._values import Scalar, known, plain_float, positive_float, require_scalar, whole_number

if TYPE_CHECKING:
    import demes

Samples = tuple[tuple[str, int], ...]
"""Each sampled population and its number of chromosomes, in the order of the axes."""
LARGEST_SAMPLE = 2_000_000
"""The most chromosomes that can be sampled from one population."""
SHARES_TOLERANCE = 1e-6
"""How far from 1 the shares of an admixture may sum. They are rescaled, so this only allows for rounding."""


@dataclass(frozen=True, init=False)
class Demography:
    """Populations that split, change size and exchange migrants, written as steps in forward time.

    It starts as one population, `root`, at equilibrium with size 1. Sizes are relative to that ancestral diploid size
    N0, and durations are in 2·N0 generations. Each step returns a new `Demography`. It is a pytree: the names and the
    order of the steps are static, and every number may be traced.

    Returns:
        A demography of one population, with no steps yet.

    Example:
        >>> from jaxsfs import Demography
        >>> demography = (
        ...     Demography("ancestor")
        ...     .split("ancestor", "A", "B")
        ...     .epoch(0.1, {"A": 2.0, "B": (0.1, 3.0)}, migration={("A", "B"): 1.5})
        ... )
        >>> demography.populations
        ('ancestor', 'A', 'B')
    """

    _root: str
    _steps: tuple[Step, ...]

    def __init__(self, root: str) -> None:
        _require_name("Demography", root)
        object.__setattr__(self, "_root", root)
        object.__setattr__(self, "_steps", ())

    @property
    def populations(self) -> tuple[str, ...]:
        """The populations that can be sampled.

        Returns:
            Every name in the order of its founding, with those of populations that have ended.

        Example:
            >>> from jaxsfs import Demography
            >>> Demography("A").split("A", "A", "B").end("B").populations
            ('A', 'B')
        """
        return tuple(census(self._root, self._steps))

    def epoch(
        self,
        duration: Scalar,
        sizes: Mapping[str, Scalar | tuple[Scalar | None, Scalar]] | None = None,
        migration: Mapping[tuple[str, str], Scalar] | None = None,
        *,
        linear: Collection[str] = (),
    ) -> Self:
        """Let time pass.

        Args:
            duration: in 2·N0 generations.
            sizes: relative to N0, by name. A number is a constant size, and `(start, end)` changes exponentially.
                A size or a start that is not given stays where it ended.
            migration: 2·N0·m for each `(source, destination)`, forward in time, where m is the share of the
                destination that is replaced each generation. It holds for this epoch only.
            linear: the populations whose `(start, end)` changes linearly instead.

        Returns:
            The demography with this step added.

        Example:
            >>> from jaxsfs import Demography
            >>> pair = Demography("A").split("A", "A", "B")
            >>> demography = pair.epoch(0.2, {"B": (0.1, 2.0)}, migration={("A", "B"): 1.0, ("B", "A"): 0.5})
        """
        place = "Demography.epoch"
        require_scalar(
            f"{place}: duration", duration, lambda v: v >= 0, "a finite duration of 0 or more (in 2·N0 generations)"
        )
        if sizes is None:
            sizes = {}
        if migration is None:
            migration = {}
        _require_mapping(f"{place}: sizes", sizes, example='{"A": 2.0, "B": (0.1, 3.0)}')
        _require_mapping(f"{place}: migration", migration, example='{("A", "B"): 1.5}')
        self._require_living(f"{place}: sizes", sizes)
        for route, rate in migration.items():
            self._require_migration(place, route, rate)

        starts_and_ends = {name: _start_and_end(name, size) for name, size in sizes.items()}
        changing = [name for name, (_, end) in starts_and_ends.items() if end is not None]
        is_list = isinstance(linear, Collection) and not isinstance(linear, str)
        if not is_list or any(name not in changing for name in linear):
            raise ValueError(
                f'{place}: linear must list populations whose size is given as (start, end), as in linear=["B"], '
                f"not {linear!r}."
            )
        step = Wait(
            duration,
            names=tuple(starts_and_ends),
            sizes=tuple(starts_and_ends.values()),
            routes=tuple(migration),
            rates=tuple(migration.values()),
            linear=tuple(name for name in changing if name in linear),
        )
        return self._then(step)

    def split(self, parent: str, *children: str) -> Self:
        """Divide `parent` into two or more `children`, each of which starts at its size.

        The parent ends here, unless a child keeps its name.

        Returns:
            The demography with this step added.

        Example:
            >>> from jaxsfs import Demography
            >>> Demography("A").split("A", "A", "B").epoch(0.1).split("B", "C", "D").populations
            ('A', 'B', 'C', 'D')
        """
        place = "Demography.split"
        self._require_living(place, [parent])
        if len(children) < 2:
            raise ValueError(f'{place}: {parent!r} needs two or more children, as in split({parent!r}, "A", "B").')
        for child in children:
            if child != parent:
                self._require_new(place, child)
        _require_distinct(place, children)
        return self._then(Split(parent, children))

    def pulse(self, source: str, destination: str, share: Scalar) -> Self:
        """Replace `share` of `destination`, from 0 to 1, by migrants from `source`, all at once.

        Returns:
            The demography with this step added.

        Example:
            >>> from jaxsfs import Demography
            >>> demography = Demography("A").split("A", "A", "B").epoch(0.3).pulse("A", "B", 0.05).epoch(0.02)
        """
        self._require_living("Demography.pulse", [source, destination])
        _require_share(f"Demography.pulse: the share from {source!r} to {destination!r}", share)
        return self._then(Pulse(source, destination, share))

    def admix(self, shares: Mapping[str, Scalar], child: str) -> Self:
        """Found `child` from `shares` of living populations, which sum to 1. Those populations go on.

        Until an epoch gives it a size, the child has the mean of theirs, weighted by the shares.

        Returns:
            The demography with this step added.

        Example:
            >>> from jaxsfs import Demography
            >>> pair = Demography("A").split("A", "A", "B").epoch(0.3)
            >>> pair.admix({"A": 0.7, "B": 0.3}, "C").epoch(0.02, {"C": 0.5}).populations
            ('A', 'B', 'C')
        """
        place = "Demography.admix"
        _require_mapping(f"{place}: shares", shares, example='{"A": 0.7, "B": 0.3}')
        self._require_living(place, shares)
        self._require_new(place, child)
        for name, share in shares.items():
            _require_share(f"{place}: the share of {name!r} in {child!r}", share)
        total = known(sum(shares.values()))
        if total is not None and abs(total - 1) > SHARES_TOLERANCE:
            raise ValueError(f"{place}: the shares of {child!r} sum to {total:.9g}. Make them sum to 1.")
        return self._then(Admix(sources=tuple(shares), shares=tuple(shares.values()), child=child))

    def end(self, name: str) -> Self:
        """End a population. A sample of it is taken here, which makes it an ancient sample.

        Returns:
            The demography with this step added.

        Example:
            >>> from jaxsfs import Demography
            >>> demography = Demography("modern").split("modern", "modern", "cave").epoch(0.2).end("cave").epoch(0.1)
        """
        self._require_living("Demography.end", [name])
        return self._then(End(name))

    def to_demes(self, N0: Scalar, generation_time: Scalar | None = None) -> "demes.Graph":
        """The demes graph, for an ancestral size of `N0` diploids. `demes.dump` writes it as YAML.

        Rates, pulses and shares of 0 are left out. demes has no population of no duration, no pulse at the present,
        and no order among some events of one instant, so such steps are set apart by 1e-10 of the whole time.

        Returns:
            A graph whose times are in generations or, given a `generation_time` in years, in years.

        Example:
            >>> from jaxsfs import Demography
            >>> graph = Demography("A").split("A", "A", "B").epoch(0.1, {"B": 0.5}).to_demes(N0=1000)
            >>> graph["B"].start_time, graph["B"].epochs[0].start_size
            (200.0, 500.0)
        """
        from .io._demes_writing import graph_of

        place = "Demography.to_demes"
        N0 = positive_float(f"{place}: N0", N0)
        if generation_time is not None:
            generation_time = positive_float(f"{place}: generation_time", generation_time)
        steps = jax.tree.map(lambda value: plain_float(f"{place}: each duration, size and rate", value), self._steps)
        return graph_of(self._root, steps, N0, generation_time, place)

    @classmethod
    def from_demes(cls, graph: "demes.Graph | str | os.PathLike[str]") -> tuple[Self, float]:
        """The demography in a demes graph or YAML file.

        A new epoch starts at every time in the graph, and a deme is sampled at its end. Pulses at one time act in the
        order listed. A deme that is founded at that time is founded just before the first pulse into it, or else after
        them all. Selfing, cloning and more than one root are refused.

        Returns:
            The demography, and the root's first size in diploids, N0, which sets its units.

        Example:
            >>> from jaxsfs import Demography
            >>> graph = Demography("A").split("A", "A", "B").epoch(0.1).to_demes(N0=1000)
            >>> demography, N0 = Demography.from_demes(graph)
            >>> demography.populations, N0
            (('A', 'B'), 1000.0)
        """
        from .io._demes_reading import read_steps

        root, steps, N0 = read_steps(graph)
        return cls._of(root, steps), N0

    def _course(self) -> Course:
        """Each population's epochs, and the migrations, pulses and foundings, in time before the sample."""
        return course_of(self._root, self._steps)

    @classmethod
    def _of(cls, root: str, steps: Iterable[Step]) -> Self:
        """A demography of these steps, made without the checks, which the numbers of a gradient would fail."""
        demography = object.__new__(cls)
        object.__setattr__(demography, "_root", root)
        object.__setattr__(demography, "_steps", tuple(steps))
        return demography

    def _then(self, step: Step) -> Self:
        return self._of(self._root, (*self._steps, step))

    def _renamed(self, new_names: Mapping[str, str]) -> Self:
        """The demography with new names for some of its populations."""
        names = {name: new_names.get(name, name) for name in self.populations}
        return self._of(names[self._root], [renamed(step, names) for step in self._steps])

    def _require_living(self, place: str, names: Collection[Any]) -> None:
        """Refuse `names` unless they are distinct populations, all alive after the last step."""
        is_alive = census(self._root, self._steps)
        for name in names:
            if not isinstance(name, str) or name not in is_alive:
                fault = f"there is no population {name!r}"
            elif not is_alive[name]:
                fault = f"{name!r} has ended"
            else:
                continue
            living = ", ".join(repr(other) for other in is_alive if is_alive[other])
            raise ValueError(f"{place}: {fault}. Those alive at this step are {living or 'none'}.")
        _require_distinct(place, names)

    def _require_migration(self, place: str, route: Any, rate: Scalar) -> None:
        if not isinstance(route, tuple) or len(route) != 2:
            raise ValueError(f'{place}: a migration key is (source, destination), like ("A", "B"), not {route!r}.')
        self._require_living(f"{place}: migration {route!r}", route)
        source, destination = route
        name = f"{place}: the migration rate from {source!r} to {destination!r}"
        require_scalar(name, rate, lambda v: v >= 0, "a finite rate of 0 or more (2·N0·m)")

    def _require_new(self, place: str, name: str) -> None:
        _require_name(place, name)
        if name in self.populations:
            raise ValueError(f"{place}: there is already a population {name!r}. Give the new one another name.")


def _flatten(demography: Demography) -> tuple[list[tuple[Any, Any]], str]:
    return [(jax.tree_util.GetAttrKey("_steps"), demography._steps)], demography._root


def _unflatten(root: str, children: Iterable[Any]) -> Demography:
    (steps,) = children
    return Demography._of(root, steps)


jax.tree_util.register_pytree_with_keys(Demography, _flatten, _unflatten)


def checked_samples(demography: Demography, samples: Any) -> Samples:
    """Check a user's dict of the chromosomes that are sampled from each population."""
    names = demography.populations
    if not isinstance(samples, Mapping) or not samples:
        raise ValueError(
            f"With a Demography, n must give the chromosomes sampled from each population, such as "
            f"{{{names[-1]!r}: 20}}, not {samples!r}."
        )
    for name in samples:
        if name not in names:
            raise ValueError(
                f"The samples name {name!r}, but the demography has no such population. "
                f"Choose from {', '.join(map(repr, names))}."
            )
    # A site needs two chromosomes in all to be polymorphic.
    least = 2 if len(samples) == 1 else 1
    checked = []
    for name, n in samples.items():
        checked.append((name, whole_number(f"The number of chromosomes from {name!r}", n, least, LARGEST_SAMPLE)))
    return tuple(checked)


def lone_history(demography: Demography, name: str) -> History | None:
    """The history of a population and of its ancestors, or None if genes flow in to them from any other."""
    lineage = lineage_of(demography._root, demography._steps, name)
    if lineage is None:
        return None
    return History(Epoch(*numbers, linear=is_linear) for *numbers, is_linear in lineage)


def _require_name(place: str, name: Any) -> None:
    if not isinstance(name, str) or not name:
        raise ValueError(f'{place}: a population\'s name must be text, such as "A", not {name!r}.')


def _require_distinct(place: str, names: Iterable[str]) -> None:
    listed = list(names)
    for name in listed:
        if listed.count(name) > 1:
            raise ValueError(f"{place}: {name!r} is named twice. Name different populations.")


def _require_share(name: str, share: Scalar) -> None:
    require_scalar(name, share, lambda v: (v >= 0) & (v <= 1), "from 0 to 1")


def _require_mapping(name: str, value: Any, example: str) -> None:
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a dict, such as {example}, not {value!r}.")


def _start_and_end(name: str, size: Any) -> tuple[Any, Any]:
    """Check the size that an epoch gives a population. A start or an end that is not given is None."""
    place = f"Demography.epoch: the size of {name!r}"
    if not isinstance(size, tuple | list):
        _require_size(place, size)
        return size, None
    if len(size) != 2:
        raise ValueError(f"{place} must be a number or (start, end), not {size!r}.")
    start, end = size
    if start is not None:
        _require_size(place, start)
    _require_size(place, end)
    return start, end


def _require_size(name: str, size: Any) -> None:
    require_scalar(name, size, lambda v: v > 0, "a finite size above 0 (relative to N0)")
