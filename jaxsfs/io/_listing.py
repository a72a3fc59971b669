"""The files of a folder that are to be read: all of them for a batch, or those of spectra that share a history.

This module loads no JAX, so that a command can refuse a wrong folder at once.
"""

import re
from pathlib import Path

from ._not_spectra import refuse_stored_folder
from ._refusal import naming

_WIDEST_NUMBER = 20
_SPECTRUM_FILE = re.compile(r"(?P<name>.+)\.(?:fs|sfs|obs)(?:\.gz)?", re.IGNORECASE)
_FASTSIMCOAL_PAIR = re.compile(r"joint[MD]AFpop[0-9]+_[0-9]+$", re.IGNORECASE)


def files_in(folder: Path, output: Path | None) -> list[Path]:
    """The files of the folder that are not hidden, with 9.fs before 10.fs. `output` is where the results will go."""
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(".") and not path.is_dir()]
    except OSError as error:
        raise ValueError(f"{folder}: the folder cannot be read ({error.strerror}).") from None
    if output is not None and output.resolve() == folder.resolve():
        raise ValueError(f"{output}: the results would lie among the inputs, and be read as some. Name another folder.")
    if not paths:
        raise ValueError(f"{folder}: this folder holds no files. Name one that holds spectra.")
    return sorted(paths, key=_natural_order)


def spectrum_files_in(folder: Path) -> dict[str, Path]:
    """The files that are named as spectra are, by their names without the suffix.

    Beside its pairs, fastsimcoal2 may have the same sites again for each population and for all. Those are left out.
    """
    if folder.resolve().name.lower().startswith("bootstrap"):
        raise ValueError(
            f"{folder}: by its name it holds replicates, which a fit would take for that many more sites. Name the "
            "spectrum that they resample, or fit each of them with `jaxsfs batch`."
        )
    files: dict[str, Path] = {}
    for path in files_in(folder, output=None):
        match = _SPECTRUM_FILE.fullmatch(path.name)
        if match is None:
            continue
        if match["name"] in files:
            raise ValueError(f"{path} and {files[match['name']].name} would be spectra of one name. Keep one.")
        files[match["name"]] = path
    if not files:
        with naming(folder):
            refuse_stored_folder(folder)
        raise ValueError(f"{folder}: no file here ends in .fs, .sfs or .obs. Name one file, or a folder of such files.")
    pairs = {name: path for name, path in files.items() if _FASTSIMCOAL_PAIR.search(name)}
    return pairs or files


def _natural_order(path: Path) -> tuple[str, str]:
    padded_name = re.sub("[0-9]+", lambda digits: digits[0].zfill(_WIDEST_NUMBER), path.name)
    return padded_name, path.name
