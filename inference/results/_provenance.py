"""Where a result came from: its input files, and the programs that made it."""

import hashlib
import os
import platform
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import jaxsfs

Location = str | os.PathLike[str]

# The libraries whose version can change a number.
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "diffrax", "numpyro")


@dataclass(frozen=True)
class Provenance:
    """The inputs and the programs behind a stored result: the `provenance` of what `load` returns.

    Attributes:
        inputs: the SHA-256 of each input, by its path. It is None for a pipe, which cannot be read twice.
        versions: the version of jaxsfs, of Python and of each numerical library.

    Returns:
        Plain data.

    Example:
        >>> Provenance(inputs={}, versions={"jaxsfs": "0.3.0"}).versions["jaxsfs"]
        '0.3.0'
    """

    inputs: dict[str, str | None]
    versions: dict[str, str]


def as_path(name: str, given: object) -> Path:
    """The path that a user gave as the argument called `name`."""
    if not isinstance(given, str | os.PathLike) or "\0" in os.fspath(given):
        raise ValueError(f"{name} takes a path, as text or a Path, not {given!r:.60}.")
    return Path(given)


def input_paths(given: Location | Iterable[Location]) -> list[Path]:
    """The argument `inputs`, which is one path or several, as a list."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [as_path("inputs", given)]
    return [as_path("inputs", path) for path in given]


def provenance_of(inputs: list[Path], earlier: Provenance | None) -> Provenance:
    """The provenance with which to save a result now.

    A result that was loaded has an `earlier` one. It keeps the versions that made it, and its inputs too unless
    others are named.
    """
    checksums = {str(path): _input_checksum(path) for path in inputs}
    if earlier:
        return Provenance(inputs=checksums or earlier.inputs, versions=earlier.versions)

    versions = {"jaxsfs": jaxsfs.__version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = version(library)
        except PackageNotFoundError:
            versions[library] = "unknown"
    return Provenance(inputs=checksums, versions=versions)


def checksum(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()


def file_checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _input_checksum(path: Path) -> str | None:
    try:
        if path.is_fifo() or path.is_char_device() or path.is_socket():
            return None
        return file_checksum(path)
    except OSError as error:
        raise ValueError(
            f"{path}: this input cannot be read for its checksum ({error.strerror}). Name the data's files."
        ) from None
