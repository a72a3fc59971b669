"""The bootstrap replicates that belong to a spectrum, found without being named.

They are those that its file holds, or else those of a folder beside it. Each is read as the spectrum was, and is then
projected, folded and masked in the same way.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxsfs._origin import Origin
from jaxsfs._spectrum import Spectrum, as_spectrum
from jaxsfs.io._load import load
from jaxsfs.io._replicate_marks import digest, marked_digest
from jaxsfs.io._tally import Classes

from ..models._selection import Selected
from ._replicates import Replicates, are_centred_on, beside, blocks_of, mismatch, replicate_files, replicates_of

_FEWEST_IN_A_FILE = 20
_RESAMPLINGS = 200
# dadi's examples keep replicates under this name. It does not say whose they are.
_UNNAMED_FOLDER = "bootstraps"
_MAKE_AGAIN = "`jaxsfs vcf` makes new ones with the spectrum."


class _Unusable(ValueError):
    """There are replicates where the spectrum's should be, but they cannot serve."""


def with_found_replicates(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a verb, with replicates for each class of sites that was given none and has its own.

    If those that were found cannot be used, `bootstraps` becomes an empty `Replicates` that says why.
    """
    data, neutral = arguments.get("data"), arguments.get("bootstraps")
    selected: list[Selected] = list(arguments.get("selected", ()))
    given = [neutral, *(replicates_of(choice, neutral) for choice in selected)]
    is_any_given = any(replicates is not None for replicates in given)
    if arguments.get("unlinked") and is_any_given:
        raise ValueError("--unlinked (unlinked=True) declines the bootstraps, but some are given. Drop one of the two.")
    if arguments.get("unlinked") or getattr(neutral, "fault", None):
        return dict(arguments)

    spectra: list[Any] = [data, *(choice.data for choice in selected)]
    wanting = [k for k, spectrum in enumerate(spectra) if given[k] is None and isinstance(spectrum, Spectrum)]
    try:
        found = {k: _replicates_of(spectra[k], arguments.get("seed", 0)) for k in wanting}
    except _Unusable as error:
        if is_any_given:
            raise ValueError(str(error)) from None
        return {**arguments, "bootstraps": Replicates([], fault=str(error))}
    if not any(found.values()):
        return dict(arguments)
    lacking = [selected[k - 1].name if k else "neutral" for k in wanting if not found[k]]
    if lacking and not is_any_given:
        fault = f"The bootstraps are not used, since the {lacking[0]} sites have none. Each class needs its own."
        return {**arguments, "bootstraps": Replicates([], fault=fault)}

    filled = {**arguments, "bootstraps": found.get(0, neutral)}
    if any(wanting):
        classes = enumerate(selected, 1)
        filled["selected"] = [replace(choice, bootstraps=found.get(k, given[k])) for k, choice in classes]
    return filled


def refuse_if_stale(folder: Path, data: Spectrum) -> None:
    """Refuse a folder that the user names, if it is the spectrum's own and says that it resamples another."""
    origin = data._origin
    if origin and any(place.resolve() == folder.resolve() for place in _named_folders(origin.path)):
        _is_marked_as_its(folder, origin)


def _replicates_of(data: Spectrum, seed: int) -> Replicates | None:
    if (origin := data._origin) is None:
        return None
    if origin.contents.replicates or origin.contents.blocks:
        return _from_its_file(data, origin, seed)
    for folder in _named_folders(origin.path):
        return _from_a_folder(folder, data, origin)
    for folder in _existing([origin.path.parent / _UNNAMED_FOLDER]):
        try:
            return _from_a_folder(folder, data, origin)
        except _Unusable:
            return None  # They are those of another spectrum in the same place.
    return None


def _named_folders(path: Path) -> Iterator[Path]:
    """Beside the file, and beside the one that it is a link to, as a workflow manager stages it."""
    files = [path, path.resolve()] if path.is_symlink() else [path]
    return _existing(beside(file, Path(file.name.removesuffix(".gz")).stem) for file in files)


def _existing(folders: Iterable[Path]) -> Iterator[Path]:
    # Path.is_dir raises if the name is too long to exist.
    return filter(os.path.isdir, folders)


def _as_the_data(classes: Classes, origin: Origin) -> Spectrum:
    """The data's class of sites in one replicate or block, changed as the data have been."""
    if origin.place >= len(classes):
        raise ValueError("they lack one of its classes of sites.")
    spectrum = as_spectrum(list(classes.values())[origin.place])
    for change in origin.changes:
        spectrum = change(spectrum)
    return spectrum


def _from_its_file(data: Spectrum, origin: Origin, seed: int) -> Replicates:
    parts = origin.contents.replicates or origin.contents.blocks
    if len(parts) < _FEWEST_IN_A_FILE:
        raise _Unusable(
            f"The {len(parts)} replicates or blocks in {origin.path.name} are not used. That takes "
            f"{_FEWEST_IN_A_FILE} or more."
        )
    spectra = [_as_the_data(part, origin) for part in parts]
    if origin.contents.replicates:
        return Replicates(spectra, found_in=origin.path.name)
    return Replicates(_resampled(spectra, data, seed), f"{len(parts):,} blocks", found_in=origin.path.name)


def _resampled(blocks: list[Spectrum], data: Spectrum, seed: int) -> Iterator[Spectrum]:
    """Every class draws the same blocks, since it has the same seed."""
    count = len(blocks)
    weights = np.random.default_rng(abs(seed)).multinomial(count, np.full(count, 1 / count), _RESAMPLINGS)
    counts = np.array([block.counts for block in blocks])
    divergences = [block.divergence for block in blocks]
    for drawn in weights:
        divergence = None if None in divergences else drawn @ np.array(divergences)
        yield Spectrum(np.tensordot(drawn, counts, 1), data.mask, data.folded, divergence=divergence)


def _from_a_folder(folder: Path, data: Spectrum, origin: Origin) -> Replicates:
    is_marked = _is_marked_as_its(folder, origin)
    spectra = []
    try:
        files = replicate_files(folder)
        for path in files:
            contents, _ = load(path, origin.hints)
            spectra.append(_as_the_data(contents.whole, origin))
            if fault := mismatch(spectra[-1], data):
                raise ValueError(f"{path.name} {fault}")
    except ValueError as error:
        reason = str(error).replace(f"{folder.parent}{os.sep}", "")
        raise _Unusable(f"The bootstraps in {folder.name} cannot be used: {reason}") from None
    if not is_marked and not are_centred_on(spectra, data):
        raise _Unusable(
            f"The bootstraps in {folder.name} are stale: on average they are not {origin.path.name}. {_MAKE_AGAIN}"
        )
    return Replicates(spectra, blocks_of(folder), found_in=folder.name, files=files)


def _is_marked_as_its(folder: Path, origin: Origin) -> bool:
    """Whether every replicate names this spectrum, as those of `jaxsfs vcf` do. One that names another is stale."""
    try:
        marks = set(map(marked_digest, replicate_files(folder)))
        if marks == {None}:
            return False
        contents = origin.contents
        if origin.hints.population is not None:
            contents, _ = load(origin.path, replace(origin.hints, population=None, names=None))
    except (OSError, ValueError):
        return False  # Reading them will tell what is wrong.
    if marks != {digest(next(iter(contents.whole.values())).counts)}:
        raise _Unusable(
            f"The bootstraps in {folder.name} are stale: they were made with another {origin.path.name}. {_MAKE_AGAIN}"
        )
    return True
