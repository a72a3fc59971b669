"""The one reader of bootstrap replicates, from a folder, from a list, or from the data's own file.

A replicate must be in the form of the data that are fitted. How it is brought there depends on where it comes from:

- A spectrum that was read from a file has an `Origin`: the hints with which it was read, and the methods that have
  been called on it since. A replicate that was made with that file is read and changed in just the same way.
- The files that are given to `bootstraps=` need have no such kinship. Each is read without hints, and is then summed
  over populations, projected and folded as far as it needs to be.

`jaxsfs vcf` marks each replicate with a digest of the spectrum that it resamples, which shows when a folder is stale.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxsfs._dataset import Dataset
from jaxsfs._spectrum import Origin, Spectrum, as_spectrum
from jaxsfs.io._fs import digest, marked_digest
from jaxsfs.io._load import load
from jaxsfs.io._tally import Classes

from ..models._selection import Bootstraps, Selected
from ._resampling import are_centred_on, mismatch

# A file's own replicates or blocks are used unasked, so there must be enough for a fair covariance.
_FEWEST_IN_A_FILE = 20
_REPLICATES_FROM_BLOCKS = 200
# The comment in which `jaxsfs vcf` says what it resampled, and the bytes at the start of a file that hold it.
_BLOCKS_COMMENT = re.compile(rb"^# Resampled from ([\d,]+ [ -~]+)\.\r?$", re.MULTILINE)
_BYTES_OF_COMMENTS = 400
# dadi's examples keep replicates under this name, which does not say whose they are.
_UNNAMED_FOLDER = "bootstraps"
_MAKE_AGAIN = "`jaxsfs vcf` makes new ones with the spectrum."


class UnusableReplicates(ValueError):
    """There are replicates where the spectrum's should be, but they cannot serve."""


class Replicates(list[Spectrum]):
    """The replicates of one class of sites.

    Attributes:
        blocks: what they were resampled from, in words, if that is known.
        found_in: the name of their folder or file, if they were found without being asked for.
        files: those that were read for them, beside the data's own.
        fault: why there are none, though some were found.
    """

    def __init__(
        self,
        spectra: Iterable[Spectrum],
        blocks: str | None = None,
        *,
        found_in: str | None = None,
        files: Sequence[Path] = (),
        fault: str | None = None,
    ) -> None:
        super().__init__(spectra)
        self.blocks = blocks
        self.found_in = found_in
        self.files = files
        self.fault = fault


# Where replicates are kept.


def replicate_files(folder: Path) -> list[Path]:
    """Return the files of a folder of replicates in the order of their numbers, with 9.fs before 10.fs."""
    try:
        paths = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
    except OSError as error:
        raise ValueError(f"{folder}: --bootstraps takes a folder of spectra ({error.strerror}).") from None
    if not paths:
        raise ValueError(f"{folder}: this folder holds no replicates. `jaxsfs vcf` makes them.")
    return sorted(paths, key=lambda path: (len(path.name), path.name))


def beside(path: Path, name: str) -> Path:
    """Return the folder beside `path` in which `jaxsfs vcf` writes the replicates of the class called `name`."""
    return path.parent / f"bootstrap-{name}"


def folders_named_for(path: Path) -> list[Path]:
    """Return the folders bootstrap-NAME that exist for the file NAME.fs.

    A workflow manager stages a file as a link, so they may lie beside the file that it is a link to.
    """
    files = [path]
    if path.is_symlink():
        files.append(path.resolve())
    folders = []
    for file in files:
        folder = beside(file, Path(file.name.removesuffix(".gz")).stem)
        if os.path.isdir(folder):  # noqa: PTH112, since Path.is_dir raises if the name is too long to exist.
            folders.append(folder)
    return folders


def replicates_of(choice: Selected, neutral: Any) -> Bootstraps | None:
    """Return what was given for a selected class, or else its folder beside the one given for the `neutral` sites."""
    if choice.bootstraps is None and _is_path(neutral):
        folder = beside(Path(neutral), choice.name)
        if folder.is_dir():
            return folder
    return choice.bootstraps


def blocks_of(given: Any) -> str | None:
    """Return what a folder or some `Replicates` were resampled from, such as "40 blocks of 500,000 bases"."""
    if not _is_path(given):
        return getattr(given, "blocks", None)
    try:
        with replicate_files(Path(given))[0].open("rb") as file:
            comment = _BLOCKS_COMMENT.search(file.read(_BYTES_OF_COMMENTS))
    except (OSError, ValueError):
        return None
    return comment[1].decode() if comment else None


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


# Reading them.


def as_spectra(given: Any, data: Spectrum) -> list[Spectrum]:
    """Return the replicates that `bootstraps=` gives: a folder, a file that holds some, or spectra or their files."""
    if isinstance(given, Replicates):
        return given
    blocks = blocks_of(given)
    if _is_path(given):
        path = Path(given)
        if path.is_file() and (datasets := Dataset.read(path).replicates):
            return [_conformed(dataset.neutral, data) for dataset in datasets]
        given = replicate_files(path)
    if not isinstance(given, Iterable):
        raise ValueError(f"bootstraps takes a folder, or a list of spectra, not a {type(given).__name__}.")

    replicates = Replicates([], blocks)
    for item in given:
        if _is_path(item):
            replicates.append(_conformed(Spectrum.read(item), data))
        else:
            replicates.append(item)
    return replicates


def read_named_folder(folder: Path, data: Spectrum, warn: Callable[[str], None]) -> Replicates:
    """Return the replicates in a folder that the command line names, for `data` that were read from a file.

    `warn` takes each doubt about a file.
    """
    files = replicate_files(folder)
    refuse_if_stale(folder, data)
    replicates = Replicates([], blocks_of(folder), files=files)
    for path in files:
        replicate, doubts = _read_as_the_data(path, data, may_be_one_class=True)
        for doubt in doubts:
            warn(doubt)
        if fault := mismatch(replicate, data):
            raise ValueError(f"{path}: this replicate {fault}")
        replicates.append(replicate)
    return replicates


def look_for_replicates(data: Spectrum, seed: int) -> Replicates | None:
    """Return those in the data's own file, in the folder named for it, or in a folder `bootstraps` beside it."""
    origin = data._origin
    if origin is None:
        return None
    if origin.contents.replicates or origin.contents.blocks:
        return read_from_the_data_file(data, seed)
    if folders := folders_named_for(origin.path):
        return read_found_folder(folders[0], data)

    folder = origin.path.parent / _UNNAMED_FOLDER
    if not folder.is_dir():
        return None
    try:
        return read_found_folder(folder, data)
    except UnusableReplicates:
        return None  # They are those of another spectrum in the same place.


def read_found_folder(folder: Path, data: Spectrum) -> Replicates:
    """Return the replicates in a folder that lies beside the data's file, if they are sure to be the data's."""
    origin = _origin_of(data)
    is_marked = _is_marked_for(origin, folder)
    try:
        files = replicate_files(folder)
        replicates = Replicates([], blocks_of(folder), found_in=folder.name, files=files)
        for path in files:
            replicate, _ = _read_as_the_data(path, data, may_be_one_class=False)
            if fault := mismatch(replicate, data):
                raise ValueError(f"{path.name} {fault}")
            replicates.append(replicate)
    except ValueError as error:
        reason = str(error).replace(f"{folder.parent}{os.sep}", "")
        raise UnusableReplicates(f"The bootstraps in {folder.name} cannot be used: {reason}") from None

    if not is_marked and not are_centred_on(replicates, data):
        raise UnusableReplicates(
            f"The bootstraps in {folder.name} are stale: on average they are not {origin.path.name}. {_MAKE_AGAIN}"
        )
    return replicates


def read_from_the_data_file(data: Spectrum, seed: int) -> Replicates:
    """Return the replicates that the data's own file holds, or new ones from the blocks that it holds."""
    origin = _origin_of(data)
    parts = origin.contents.replicates or origin.contents.blocks
    if len(parts) < _FEWEST_IN_A_FILE:
        raise UnusableReplicates(
            f"The {len(parts)} replicates or blocks in {origin.path.name} are not used. That takes "
            f"{_FEWEST_IN_A_FILE} or more."
        )
    spectra = [_changed_as_the_data(_class_at(origin.place, classes), origin) for classes in parts]
    if origin.contents.replicates:
        return Replicates(spectra, found_in=origin.path.name)
    return Replicates(_resampled(spectra, data, seed), f"{len(parts):,} blocks", found_in=origin.path.name)


def _resampled(blocks: list[Spectrum], data: Spectrum, seed: int) -> Iterator[Spectrum]:
    """Yield sums of as many blocks, drawn with replacement. Every class has the same seed, so draws the same ones."""
    rng = np.random.default_rng(abs(seed))
    equal_chances = np.full(len(blocks), 1 / len(blocks))
    counts = np.array([block.counts for block in blocks])
    divergences = [block.divergence for block in blocks]
    for times_drawn in rng.multinomial(len(blocks), equal_chances, _REPLICATES_FROM_BLOCKS):
        divergence = None
        if None not in divergences:
            divergence = times_drawn @ np.array(divergences)
        yield Spectrum(np.tensordot(times_drawn, counts, 1), data.mask, data.folded, divergence=divergence)


# Bringing one replicate to the data's form.


def _origin_of(data: Spectrum) -> Origin:
    assert data._origin is not None, "Only data that were read from a file have replicates that are read likewise."
    return data._origin


def _read_as_the_data(path: Path, data: Spectrum, may_be_one_class: bool) -> tuple[Spectrum, list[str]]:
    """Read a replicate with the data's hints, and change it as they were. Return it with any doubts about the file.

    If the data's file has several classes of sites, so has the replicate's. But if the user has named a folder for
    the class, its files `may_be_one_class`.
    """
    origin = _origin_of(data)
    contents, doubts = load(path, origin.hints)
    place = origin.place
    if may_be_one_class and place >= len(contents.whole):
        place = 0
    replicate = _class_at(place, contents.whole)
    try:
        return _changed_as_the_data(replicate, origin), doubts
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _class_at(place: int, classes: Classes) -> Spectrum:
    if place >= len(classes):
        raise ValueError("they lack one of its classes of sites.")
    return as_spectrum(list(classes.values())[place])


def _changed_as_the_data(replicate: Spectrum, origin: Origin) -> Spectrum:
    for change in origin.changes:
        replicate = change(replicate)
    return replicate


def _conformed(replicate: Spectrum, data: Spectrum) -> Spectrum:
    """Return the replicate with the data's populations, n and folding, as far as it can be given them."""
    if data._is_from_reads:
        # Reads hold only for their own sample, so folding is all that can be done.
        return replicate.fold() if data.folded else replicate
    has_their_populations = all(data.labels) and set(data.labels) <= set(replicate.labels)
    if has_their_populations and replicate.labels != data.labels:
        replicate = replicate.marginal(*map(str, data.labels))
    if replicate.counts.ndim == data.counts.ndim and replicate.sample_sizes != data.sample_sizes:
        is_large_enough = np.all(np.greater_equal(replicate.sample_sizes, data.sample_sizes))
        if is_large_enough:
            replicate = replicate.project(data.sample_sizes)
    if data.folded:
        replicate = replicate.fold()
    return replicate


# Telling whether a folder is stale.


def refuse_if_stale(given: Any, data: Spectrum) -> None:
    """Refuse a folder that the user names, if it is the spectrum's own and says that it resamples another."""
    if data._origin is None or not _is_path(given):
        return
    folder = Path(given)
    if any(named.resolve() == folder.resolve() for named in folders_named_for(data._origin.path)):
        _is_marked_for(data._origin, folder)


def _is_marked_for(origin: Origin, folder: Path) -> bool:
    """Whether the replicates say that they resample the data's file. If they name another, they are refused."""
    try:
        marks = {marked_digest(path) for path in replicate_files(folder)}
        if marks == {None}:
            return False
        contents = origin.contents
        if origin.hints.population is not None:
            # The mark is that of the whole file, with all its populations.
            contents, _ = load(origin.path, replace(origin.hints, population=None, names=None))
    except (OSError, ValueError):
        return False  # Reading the replicates will tell what is wrong.

    first_class = next(iter(contents.whole.values()))
    if marks != {digest(first_class.counts)}:
        raise UnusableReplicates(
            f"The bootstraps in {folder.name} are stale: they were made with another {origin.path.name}. {_MAKE_AGAIN}"
        )
    return True
