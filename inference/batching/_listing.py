"""The spectra in a folder. This module loads no JAX, so that the command can refuse a wrong folder at once."""

import re
from pathlib import Path

_WIDEST_NUMBER = 20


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


def _natural_order(path: Path) -> tuple[str, str]:
    padded_name = re.sub("[0-9]+", lambda digits: digits[0].zfill(_WIDEST_NUMBER), path.name)
    return padded_name, path.name
