"""Which populations of a spectrum are the data, and what they are called."""

from collections.abc import Sequence

from .._counts import Populations, as_choices, listing, marginal, named, positions
from ._hints import Hints
from ._refusal import Refusal, flag
from ._tally import Tally, tally


def of_populations(joint: Tally, hints: Hints) -> Tally:
    """The populations that `hints.population` chooses, in that order, under `hints.names`.

    The names are those of all the file's populations, in the file's order. Fewer are those of the ones chosen.
    """
    names = hints.listed_names()
    names_all = len(names) == joint.counts.ndim
    axes = list(range(joint.counts.ndim))
    if hints.population is not None:
        axes = _chosen_axes(hints.population, joint.labels, names if names_all else [])

    labels = list(joint.labels)
    if names:
        named_axes = range(joint.counts.ndim) if names_all else axes
        _check_names(names, named_axes, joint.labels)
        for axis, name in zip(named_axes, names, strict=True):
            labels[axis] = name
    if hints.population is None:
        return joint._replace(labels=tuple(labels))

    counts, mask = marginal(joint.counts, joint.mask, joint.folded, axes)
    chosen = tally(counts, joint.folded, None, mask=mask, labels=[labels[axis] for axis in axes])
    return joint._replace(counts=chosen.counts, mask=chosen.mask, labels=chosen.labels)


def _chosen_axes(populations: Populations, labels: Sequence[str | None], new_names: Sequence[str]) -> list[int]:
    """A choice is one of the new names, or else means what it would without them."""
    axes: list[str | int] = []
    for choice in as_choices(populations, [*labels, *new_names]):
        # The keyword means what the flag does, so population=2 is fastsimcoal2's deme 2, as --population 2 is.
        word = str(choice)
        axis = named(word, new_names)
        axes.append(word if axis is None else axis)
    try:
        return positions(axes, labels)
    except ValueError as error:
        also = f" The names given are {', '.join(new_names)}." if new_names else ""
        raise Refusal(f"{error}{also}") from None


def _check_names(names: Sequence[str], axes: Sequence[int], labels: Sequence[str | None]) -> None:
    if len(names) != len(axes):
        chosen = f", or one for each of the {len(axes)} chosen" if len(axes) < len(labels) else ""
        raise Refusal(
            f"{flag('names', ','.join(names))} does not suit this spectrum, whose populations are {listing(labels)}. "
            f"Give a name for each, in that order{chosen}."
        )
    for axis, name in zip(axes, names, strict=True):
        # Whoever gives the file's own names in another order more likely wants that order than to swap the labels.
        holder = named(name, labels)
        if holder not in (None, axis) and not name.isdecimal():
            raise Refusal(
                f"--names would give the name {name!r} to population {axis}, but in the file it is that of population "
                f"{holder}. To change their order, use --population. If the file's names are wrong, correct it."
            )
