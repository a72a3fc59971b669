"""Bootstrap replicates from the folders that --bootstraps names."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ._classes import Source
from ._errors import warn
from ._options import UNCERTAINTY, option
from ._reading import Reading

if TYPE_CHECKING:
    from jaxsfs import Spectrum

Folders = Annotated[
    list[Path] | None,
    option("--bootstraps", "DIR", "Bootstraps for DATA, then for each class. By default, their own.", UNCERTAINTY),
]


def from_folders(folders: list[Path], sources: list[Source], reading: Reading) -> list[list["Spectrum"]]:
    """The replicates of each class, paired by file name."""
    from ..likelihood._finding import refuse_if_stale
    from ..likelihood._replicates import Replicates, blocks_of, mismatch, replicate_files

    files = [replicate_files(folder) for folder in _folder_of_each(folders, sources)]
    found: list[list[Spectrum]] = []
    for source, paths in zip(sources, files, strict=True):
        refuse_if_stale(paths[0].parent, source.pick(source.dataset))
        if len(paths) != len(files[0]):
            raise ValueError(
                f"{paths[0].parent} has {len(paths)} replicates but {files[0][0].parent} has {len(files[0])}. "
                "Make them together, from the same blocks."
            )
        if (ours := _numbers(paths)) != (theirs := _numbers(files[0])):
            path, other = next(
                (a, b) for a, b, *pair in zip(paths, files[0], ours, theirs, strict=True) if pair[0] != pair[1]
            )
            warn(
                f"{path} is paired with {other}, since replicates are paired in the order of their names. "
                "Each pair must come from the same blocks."
            )
        replicates = []
        for path in paths:
            dataset = reading.load(path)
            replicates.append(source.pick(dataset) if source.key in dataset.selected else dataset.neutral)
            if fault := mismatch(replicates[-1], source.pick(source.dataset)):
                raise ValueError(f"{path}: this replicate {fault}")
        found.append(Replicates(replicates, blocks_of(paths[0].parent), files=paths))
    return found


def _numbers(paths: list[Path]) -> list[int]:
    return [int(["0", *re.findall("[0-9]{1,18}", path.stem)][-1]) for path in paths]


def _folder_of_each(folders: list[Path], sources: list[Source]) -> list[Path]:
    from ..likelihood._replicates import beside

    if len(folders) == 1:
        # `jaxsfs vcf` writes the folders side by side. Classes that share a file share its replicates.
        first = folders[0]
        folders = [first if s.path == sources[0].path else beside(first, s.name) for s in sources]
        if all(folder.is_dir() for folder in folders[1:]):
            return folders
    elif len(folders) == len(sources):
        return folders
    raise ValueError(
        "Each class needs its own replicates. Give --bootstraps for DATA and then for each selected class, or name "
        "each class's folder bootstrap-NAME and put it beside the first."
    )
