"""Where spectra and their bootstraps go, and replacing those of an earlier run without harming other files."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ..._spectrum import Spectrum, as_bytes
from .._files import check_folder, refuse_overwriting, write_whole
from .._replicate_marks import digest, marked_digest, replicate_mark
from ._request import Request
from ._spectra import Spectra

# Only files that start with this line are ever removed.
_REPLICATE_MARK = b"# A block bootstrap made by jaxsfs vcf. The next run may replace or remove it.\n"
_LONGEST_NAME = 48  # characters, of up to four bytes each
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com[0-9]|lpt[0-9]", re.IGNORECASE)


class Destination(NamedTuple):
    file: Path
    folder: Path
    """For the bootstraps."""


def check_output(request: Request, output: Path, names: list[str | None]) -> str | None:
    """Refuse an output that cannot be written, as far as the classes' `names` are known.

    Returns why bootstraps that were not asked for cannot be written beside it, if so.
    """
    refuse_overwriting([output], request.inputs)
    # `-o *.vcf` makes the first of the user's VCFs the output.
    if output.suffix.lower() in (".vcf", ".bcf", ".gz", ".bgz"):
        raise ValueError(f"{output}: -o names the spectrum to write, not a VCF. Give a name that ends in .fs.")
    check_folder(output if _is_folder_of_classes(request, output) else output.parent)
    destinations = _destinations(request, output, names).values()
    for file, _ in destinations:
        with _explaining_faults():
            if file.exists() and not file.is_file():
                raise ValueError(f"{file}: this is a folder or a device. Name a file with -o, such as spectrum.fs.")
        refuse_overwriting([file], request.inputs)
    try:
        if request.replicates:
            _earlier_replicates(request, destinations)
    except ValueError as error:
        if request.insists_on_bootstraps:
            raise
        return str(error)
    return None


def write_spectra(request: Request, output: Path, spectra: Spectra) -> tuple[list[Destination], list[str]]:
    """Where each class went, and warnings."""
    blocks = spectra.resampling.blocks
    destinations = list(_destinations(request, output, [made.name for made in spectra.classes]).values())
    earlier = _earlier_replicates(request, destinations) if blocks else []
    contents, warnings = {}, []
    for made, (file, folder) in zip(spectra.classes, destinations, strict=True):
        contents[file] = as_bytes(made.spectrum)
        if blocks:
            resampled = f"# Resampled from {blocks.description}.\n".encode()
            comments = _REPLICATE_MARK + resampled + replicate_mark(made.spectrum.counts)
            for index, replicate in enumerate(made.replicates):
                contents[folder / f"{index}.fs"] = comments + as_bytes(replicate)
        else:
            warnings += _leftovers(folder, made.spectrum)
    write_whole(contents)
    for path in earlier:
        if path not in contents:
            _remove(path)
    return destinations, warnings


def _is_folder_of_classes(request: Request, output: Path) -> bool:
    return request.has_classes and output.suffix.lower() != ".fs"


def _destinations(request: Request, output: Path, names: list[str | None]) -> dict[str | None, Destination]:
    stems = _file_stems(name for name in names if name is not None)
    if not request.has_classes:
        files: dict[str | None, Path] = {None: output}
    elif _is_folder_of_classes(request, output):
        files = {name: output / f"{stem}.fs" for name, stem in stems.items()}
    else:
        files = {name: output.with_name(f"{output.stem}-{stem}.fs") for name, stem in stems.items()}
    return {name: Destination(file, file.parent / f"bootstrap-{file.stem}") for name, file in files.items()}


def _file_stems(names: Iterable[str]) -> dict[str, str]:
    """Names that stay in their folder, and differ even where the file system ignores letter case."""
    stems: dict[str, str] = {}
    for name in dict.fromkeys(names):
        stem = base = re.sub(r"[^\w+-]", "_", unicodedata.normalize("NFC", name))[:_LONGEST_NAME]
        if not base or base[0] == "-" or _RESERVED_ON_WINDOWS.fullmatch(base):
            stem = base = f"_{base}"
        taken, copies = {other.casefold() for other in stems.values()}, 1
        while stem.casefold() in taken:
            copies += 1
            stem = f"{base}-{copies}"
        stems[name] = stem
    return stems


@contextmanager
def _explaining_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"{error.filename}: results cannot go here ({error.strerror}). Change -o.") from None


def _earlier_replicates(request: Request, destinations: Iterable[Destination]) -> list[Path]:
    """The replicates of an earlier run that this one replaces. A folder that holds anything else is refused."""
    earlier = []
    for _, folder in destinations:
        check_folder(folder)
        with _explaining_faults():
            for path in sorted(folder.iterdir()) if folder.exists() else []:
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
        return file.read(len(_REPLICATE_MARK)) == _REPLICATE_MARK


def _remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise ValueError(
            f"{path} is from an earlier run, and cannot be removed ({error.strerror}). Remove it."
        ) from None
