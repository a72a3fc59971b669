"""From a file and the user's hints to the spectra that are the data.

`read_contents` tells the file's format and reads all that it holds. `choose` settles which spectra are the data, and
which are replicates or blocks. `of_populations` takes the populations that were asked for, and names them.
"""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .._counts import Populations, as_choices, listing, marginal, named, position, positions
from . import _angsd, _dfe_programs, _fastsimcoal, _fs, _stairway, _table
from ._clues import stops_at_half
from ._folding import folded_despite_its_label
from ._grid import is_selected
from ._hints import Hints
from ._printable import printable
from ._refusal import Refusal, flag, naming
from ._tally import Classes, Contents, Tally, summed, tally
from ._text import Text


class _FileFormat(NamedTuple):
    recognises: Callable[[Text], bool]
    read: Callable[[Text], Contents]


# Formats with a mark of their own come before those known only by the lengths of their lines.
_FORMATS = {
    "winsfs": _FileFormat(_angsd.recognises_winsfs, _angsd.read_winsfs),
    "stairway": _FileFormat(_stairway.recognises, _stairway.read),
    "fastsimcoal": _FileFormat(_fastsimcoal.recognises, _fastsimcoal.read),
    "multidfe": _FileFormat(_dfe_programs.recognises_multidfe, _dfe_programs.read_multidfe),
    "dfe-alpha": _FileFormat(_dfe_programs.recognises_dfe_alpha, _dfe_programs.read_dfe_alpha),
    "polydfe": _FileFormat(_dfe_programs.recognises_polydfe, _dfe_programs.read_polydfe),
    "fs": _FileFormat(_fs.recognises, _fs.read),
    "dofe": _FileFormat(_dfe_programs.recognises_dofe, _dfe_programs.read_dofe),
    "angsd": _FileFormat(_angsd.recognises_realsfs, _angsd.read_realsfs),
    "table": _FileFormat(lambda text: True, _table.read),
}


class Undecided(Refusal):
    """The file is sound, but holds several spectra and does not say how they belong together."""


class ChosenData(NamedTuple):
    """The spectra of a file that are the data, with their resamplings, as `Dataset` describes them."""

    whole: Classes
    replicates: list[Classes]
    blocks: list[Classes]
    rates: Mapping[str, float]

    def notes(self, hints: Hints) -> list[str]:
        """A doubt about the folding of the whole, if there is one."""
        if hints.folded is not None:
            return []
        for spectrum in self.whole.values():
            if not spectrum.folded and stops_at_half(spectrum.counts):
                return [
                    "A spectrum is read as unfolded, but has no sites above n / 2. Check whether it is folded, and "
                    f"give {flag('folded', False)} if it is not."
                ]
        return []


def load(path: Path, hints: Hints) -> tuple[ChosenData, list[str]]:
    """The file's data, and what the user should know of how it was understood."""

    def take_populations(classes: Classes) -> Classes:
        return {name: of_populations(spectrum, hints) for name, spectrum in classes.items()}

    with naming(path):
        contents = read_contents(path, hints)
        chosen = choose(contents, hints)
        data = ChosenData(
            whole=take_populations(chosen.whole),
            replicates=list(map(take_populations, chosen.replicates)),
            blocks=list(map(take_populations, chosen.blocks)),
            rates=chosen.rates,
        )
    notes = contents.notes + chosen.notes(hints)
    return data, [printable(f"{path}: {note}") for note in notes]


def load_and_warn(path: Path, hints: Hints) -> ChosenData:
    """The file's data, for a public `read`. The notes become warnings that name its caller."""
    data, notes = load(path, hints)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return data


def read_contents(path: Path, hints: Hints) -> Contents:
    """All that the file holds, if that agrees with the user's hints."""
    text = Text(path, hints)
    if hints.format:
        file_format = _FORMATS[hints.format]
    else:
        file_format = next(candidate for candidate in _FORMATS.values() if candidate.recognises(text))
    contents = folded_despite_its_label(file_format.read(text), hints)
    _check_sample_sizes(contents, hints)
    if hints.total_sites is None:
        return contents
    parts = []
    for part in contents.parts:
        parts.append({name: _as_counts(spectrum, hints.total_sites) for name, spectrum in part.items()})
    return contents._replace(parts=parts)


def _check_sample_sizes(contents: Contents, hints: Hints) -> None:
    shapes = {spectrum.counts.shape for spectrum in contents.spectra}
    if hints.shape is not None and tuple(hints.shape) not in shapes:
        raise Refusal(f"the file gives its shape as {min(shapes)}. Drop {flag('shape', tuple(hints.shape))}.")
    if hints.n is not None and not any(hints.n + 1 in shape for shape in shapes):
        sample_sizes = " and ".join(str(size - 1) for size in min(shapes))
        raise Refusal(
            f"the file has n = {sample_sizes} chromosomes. Drop {flag('n', hints.n)}; to take fewer, use --project."
        )


def _as_counts(spectrum: Tally, total_sites: float) -> Tally:
    """Proportions as counts. Counts are left as they are."""
    if not math.isclose(spectrum.counts.sum(), 1, abs_tol=1e-3):
        return spectrum
    return spectrum._replace(counts=spectrum.counts * total_sites)


def choose(contents: Contents, hints: Hints) -> ChosenData:
    """Settle which of a file's spectra are the data, by the hints `rows` and `spectrum`."""
    parts = contents.parts
    rows = hints.rows
    if rows is None and contents.are_blocks:
        rows = "blocks"
    if len(parts) > 1 and rows:
        _require_alike(parts)
    elif len(parts) > 1 and hints.spectrum is None:
        raise _undecided(contents)

    if len(parts) > 1 and rows == "blocks":
        whole = _sum_of_blocks(parts)
        _, place = _find_spectrum([whole], hints.spectrum)
        blocks = [_led_by(part, place) for part in parts]
        return ChosenData(_led_by(whole, place), replicates=[], blocks=blocks, rates=contents.rates)

    index, place = _find_spectrum(parts, hints.spectrum)
    replicates = []
    if rows == "replicates":
        replicates = [_led_by(part, place) for part in parts[:index] + parts[index + 1 :]]
    return ChosenData(_led_by(parts[index], place), replicates=replicates, blocks=[], rates=contents.rates)


def _undecided(contents: Contents) -> Undecided:
    names = [spectrum.labels[0] for spectrum in contents.spectra]
    return Undecided(
        f"the file holds {len(names)} spectra. Take one with {flag('spectrum', 'K')}, from {listing(names)}. Or "
        f"give {flag('rows', 'blocks')} to sum parts of a genome, or {flag('rows', 'replicates')} if the others "
        "are bootstraps of the first."
    )


def _require_alike(parts: list[Classes]) -> None:
    layouts = set()
    for part in parts:
        layouts.add(tuple((spectrum.counts.shape, spectrum.folded) for spectrum in part.values()))
    if len(layouts) > 1:
        raise Refusal(
            "the spectra differ in n, folding or classes, so they are neither blocks nor replicates. "
            f"Take one with {flag('spectrum', 'K')} alone."
        )


def _sum_of_blocks(blocks: list[Classes]) -> Classes:
    """Each class summed over the blocks. Classes are matched by their order, since a table names each column anew."""
    whole = {}
    for place, name in enumerate(blocks[0]):
        whole[name] = summed([list(block.values())[place] for block in blocks])
    return whole


def _find_spectrum(parts: list[Classes], wanted: str | int | None) -> tuple[int, int]:
    """The index of the part that holds a spectrum, and the spectrum's place among that part's classes."""
    if wanted is None:
        return 0, 0
    places = []
    names = []
    for index, part in enumerate(parts):
        for place, spectrum in enumerate(part.values()):
            places.append((index, place))
            names.append(spectrum.labels[0] if spectrum.counts.ndim == 1 else None)
    try:
        return places[position(str(wanted), names, "spectrum")]
    except ValueError as error:
        raise Refusal(str(error)) from None


def _led_by(part: Classes, place: int) -> Classes:
    """The classes, if the one at `place` is to be the neutral one."""
    if place == 0:
        return part
    leader = list(part)[place]
    selected = {name: spectrum for name, spectrum in part.items() if is_selected(name)}
    return {leader: part[leader]} | selected


def of_populations(joint: Tally, hints: Hints) -> Tally:
    """The populations that `hints.population` chooses, in that order, under `hints.names`.

    The names are those of all the file's populations, in the file's order. Fewer are those of the ones chosen.
    """
    names = hints.listed_names()
    all_axes = list(range(joint.counts.ndim))
    are_all_named = len(names) == len(all_axes)
    axes = all_axes
    if hints.population is not None:
        axes = _chosen_axes(hints.population, joint.labels, new_names=names if are_all_named else [])

    labels = list(joint.labels)
    if names:
        named_axes = all_axes if are_all_named else axes
        _check_names(names, named_axes, joint.labels)
        for axis, name in zip(named_axes, names, strict=True):
            labels[axis] = name
    if hints.population is None:
        return joint._replace(labels=tuple(labels))

    counts, mask = marginal(joint.counts, joint.mask, joint.folded, axes)
    chosen = tally(counts, joint.folded, line=None, mask=mask, labels=[labels[axis] for axis in axes])
    genotyping = joint.genotyping and joint.genotyping.of_populations(axes)
    return joint._replace(counts=chosen.counts, mask=chosen.mask, labels=chosen.labels, genotyping=genotyping)


def _chosen_axes(populations: Populations, labels: Sequence[str | None], new_names: Sequence[str]) -> list[int]:
    """The axes of the populations. A choice is one of the new names, or else means what it would without them."""
    choices: list[str | int] = []
    for choice in as_choices(populations, [*labels, *new_names]):
        # The keyword means what the flag does, so population=2 is fastsimcoal2's deme 2, as --population 2 is.
        word = str(choice)
        axis = named(word, new_names)
        choices.append(word if axis is None else axis)
    try:
        return positions(choices, labels)
    except ValueError as error:
        message = str(error)
        if new_names:
            message += f" The names given are {', '.join(new_names)}."
        raise Refusal(message) from None


def _check_names(names: Sequence[str], axes: Sequence[int], labels: Sequence[str | None]) -> None:
    if len(names) != len(axes):
        advice = "Give a name for each, in that order"
        if len(axes) < len(labels):
            advice += f", or one for each of the {len(axes)} chosen"
        raise Refusal(
            f"{flag('names', ','.join(names))} does not suit this spectrum, whose populations are {listing(labels)}. "
            f"{advice}."
        )
    for axis, name in zip(axes, names, strict=True):
        # Whoever gives the file's own names in another order more likely wants that order than to swap the labels.
        holder = named(name, labels)
        if holder not in (None, axis) and not name.isdecimal():
            raise Refusal(
                f"--names would give the name {name!r} to population {axis}, but in the file it is that of population "
                f"{holder}. To change their order, use --population. If the file's names are wrong, correct it."
            )
