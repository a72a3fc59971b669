"""Where spectra and their bootstraps go, and replacing those of an earlier run without harming other files.

`-o NAME.fs` gives that file, and its replicates in `bootstrap-NAME/` beside it. With classes of sites it gives
`NAME-CLASS.fs` for each, and any other `-o` is a folder that gets `CLASS.fs`. That of `--pairs` gets `A-B.fs`.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Protocol

from ..._estimation import Spectrum
from .. import _fs as fs
from .._files import check_folder, refuse_overwriting, remove_outdated, write_whole
from .._fs import digest, marked_digest, replicate_mark
from .._listing import spectrum_files_in
from .._printable import some_of
from ._blocks import Blocks
from ._spectra import ClassSpectra, VcfSpectra

# Only files that start with this line are ever removed.
_FIRST_LINE_OF_A_REPLICATE = "# A block bootstrap made by jaxsfs {command}. The next run may replace or remove it.\n"
_COMMANDS = ("vcf", "saf")
# A character takes up to four bytes, and a file's name may have 255.
_LONGEST_NAME = 48
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com[0-9]|lpt[0-9]", re.IGNORECASE)


class OutputRequest(Protocol):
    """What this module needs of the request of `jaxsfs vcf` or of `jaxsfs saf`."""

    @property
    def command(self) -> str: ...
    @property
    def inputs(self) -> list[Path]: ...
    @property
    def has_classes(self) -> bool: ...
    @property
    def pairs(self) -> bool: ...
    @property
    def replicates(self) -> int: ...
    @property
    def insists_on_bootstraps(self) -> bool: ...


class Destination(NamedTuple):
    """The file of a spectrum, and the folder of its bootstraps."""

    file: Path
    folder: Path


def check_output(request: OutputRequest, output: Path, names: list[str | None]) -> str | None:
    """Refuse an output that cannot be written, as far as the classes' `names` are known.

    Returns why bootstraps that were not asked for cannot be written beside it, if so.
    """
    refuse_overwriting([output], request.inputs)
    # `-o *.vcf` makes the first of the user's VCFs the output.
    if output.suffix.lower() in (".vcf", ".bcf", ".gz", ".bgz", ".idx"):
        raise ValueError(
            f"{output}: -o names the spectrum to write, not a {request.command.upper()}. Give a name that ends in .fs."
        )
    if request.pairs and output.suffix.lower() == ".fs":
        raise ValueError(f"{output}: with --pairs, -o names a folder for the spectra, as in -o pairs.")
    check_folder(output if _is_folder_of_classes(request, output) else output.parent)
    destinations = _destinations(request, output, names)
    for file, _ in destinations:
        with _explaining_faults():
            if file.exists() and not file.is_file():
                raise ValueError(f"{file}: this is a folder or a device. Name a file with -o, such as spectrum.fs.")
        refuse_overwriting([file], request.inputs)
    if not request.replicates:
        return None
    try:
        _earlier_replicates(request, destinations)
    except ValueError as error:
        if request.insists_on_bootstraps:
            raise
        return str(error)
    return None


def write_spectra(request: OutputRequest, output: Path, spectra: VcfSpectra) -> tuple[list[Destination], list[str]]:
    """Write all the files or none. Returns where each class went, and warnings."""
    blocks = spectra.resampling.blocks
    destinations = _destinations(request, output, [site_class.name for site_class in spectra.classes])
    earlier = _earlier_replicates(request, destinations) if blocks else []
    contents = {}
    warnings = []
    for site_class, destination in zip(spectra.classes, destinations, strict=True):
        contents[destination.file] = fs.encode(site_class.spectrum._tally())
        if blocks:
            contents |= _replicate_files(request.command, site_class, blocks, destination.folder)
        else:
            warnings += _leftovers(destination.folder, site_class.spectrum)
    write_whole(contents)
    for path in earlier:
        if path not in contents:
            remove_outdated(path)
    if request.pairs:
        others = [path.name for path in spectrum_files_in(output).values() if path not in contents]
        if others:
            warnings.append(f"{output} also holds {some_of(others)}, which a fit of the folder would take in too.")
    return destinations, warnings


def _replicate_files(command: str, site_class: ClassSpectra, blocks: Blocks, folder: Path) -> dict[Path, bytes]:
    comments = _FIRST_LINE_OF_A_REPLICATE.format(command=command).encode()
    comments += f"# Resampled from {blocks.description}.\n".encode()
    comments += replicate_mark(site_class.spectrum.counts)
    contents = {}
    for index, replicate in enumerate(site_class.replicates):
        contents[folder / f"{index}.fs"] = comments + fs.encode(replicate._tally())
    return contents


def _is_folder_of_classes(request: OutputRequest, output: Path) -> bool:
    return request.pairs or (request.has_classes and output.suffix.lower() != ".fs")


def _destinations(request: OutputRequest, output: Path, names: list[str | None]) -> list[Destination]:
    """Where each of the classes goes."""
    stems = _file_stems([name for name in names if name is not None])
    if not (request.has_classes or request.pairs):
        files = [output]
    elif _is_folder_of_classes(request, output):
        files = [output / f"{stem}.fs" for stem in stems]
    else:
        files = [output.with_name(f"{output.stem}-{stem}.fs") for stem in stems]
    return [Destination(file, folder=file.parent / f"bootstrap-{file.stem}") for file in files]


def _file_stems(names: list[str]) -> list[str]:
    """Names for files that stay in their folder, and differ even where the file system ignores letter case."""
    stems = []
    taken = set()
    for name in names:
        base = re.sub(r"[^\w+-]", "_", unicodedata.normalize("NFC", name))[:_LONGEST_NAME]
        if not base or base.startswith("-") or _RESERVED_ON_WINDOWS.fullmatch(base):
            base = f"_{base}"
        stem = base
        copies = 1
        while stem.casefold() in taken:
            copies += 1
            stem = f"{base}-{copies}"
        taken.add(stem.casefold())
        stems.append(stem)
    return stems


@contextmanager
def _explaining_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"{error.filename}: results cannot go here ({error.strerror}). Change -o.") from None


def _earlier_replicates(request: OutputRequest, destinations: Iterable[Destination]) -> list[Path]:
    """The replicates of an earlier run that this one replaces. A folder that holds anything else is refused."""
    earlier = []
    for _, folder in destinations:
        check_folder(folder)
        with _explaining_faults():
            if not folder.exists():
                continue
            for path in sorted(folder.iterdir()):
                if path.name.startswith("."):
                    continue
                if not _is_replicate(path):
                    raise ValueError(
                        f"{folder} holds {path.name!r}, which jaxsfs did not put there, and a fit could take it for a "
                        "replicate. Move it away, or change -o."
                    )
                earlier.append(path)
    refuse_overwriting(earlier, request.inputs)
    return earlier


def _leftovers(folder: Path, spectrum: Spectrum) -> list[str]:
    """A warning about the replicates of an earlier run, which stay where this one has made none."""
    try:
        if not _is_replicate(folder / "0.fs"):
            return []
        if marked_digest(folder / "0.fs") == digest(spectrum.counts):
            return [f"{folder} is from an earlier run that gave the same counts, so a fit will use it."]
    except OSError:
        return []
    return [f"{folder} is from an earlier run, and may not match the new spectrum. Remove it."]


def _is_replicate(path: Path) -> bool:
    if not re.fullmatch(r"[0-9]+\.fs", path.name) or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(len(_FIRST_LINE_OF_A_REPLICATE))
    return any(start.startswith(_FIRST_LINE_OF_A_REPLICATE.format(command=name).encode()) for name in _COMMANDS)
