"""The options that say how to read a file of spectra, and how to change each spectrum before it is used."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from jaxsfs.io._hints import FORMATS, Hints
from jaxsfs.io._refusal import MAX_ENTRIES

from ._options import option
from ._terminal import warn

if TYPE_CHECKING:
    from jaxsfs import Dataset, Spectra, Spectrum

# The panels of the help.
_FILE = "What the file cannot tell"
_CHANGES = "Changes to the spectrum"

# Eighteen digits always fit in an integer of 64 bits.
_WHOLE = "[0-9]{1,18}"
_SHAPE = re.compile(rf"{_WHOLE}(?:[xX,/]{_WHOLE})*")
_RANGE_OF_ENTRIES = re.compile(rf"(?P<first>{_WHOLE})(?:-(?P<last>{_WHOLE}))?")
_JOINT_ENTRY = re.compile(rf"{_WHOLE}(?::{_WHOLE})+")

# An allele count, or one for each population.
_Entry = int | tuple[int, ...]


@dataclass(frozen=True)
class Reading:
    """The hints that a file may need, as `Hints` has them, and then the changes: project, fold and mask."""

    format: Annotated[str | None, option("--format", "NAME", f"One of {', '.join(FORMATS)}.", _FILE)] = None
    n: Annotated[int | None, option("--n", "N", "The number of sampled chromosomes.", _FILE)] = None
    folded: Annotated[bool | None, option("--folded/--unfolded", None, "Whether it counts minor alleles.", _FILE)] = (
        None
    )
    first_entry: Annotated[
        int | None,
        option("--first-entry", "0|1", "Whether counts start at the monomorphic sites or the singletons.", _FILE),
    ] = None
    shape: Annotated[str | None, option("--shape", "AxB", "n + 1 for each population of a joint spectrum.", _FILE)] = (
        None
    )
    names: Annotated[
        str | None, option("--names", "A,B", "Names for the file's populations, in the file's order.", _FILE)
    ] = None
    population: Annotated[
        list[str] | None,
        option(
            "--population",
            "NAME",
            "A population of a joint spectrum, or its number from 0. Repeat it for several.",
            _FILE,
        ),
    ] = None
    spectrum: Annotated[
        str | None, option("--spectrum", "NAME", "Which of several spectra: a name, or a number from 0.", _FILE)
    ] = None
    rows: Annotated[
        str | None, option("--rows", "KIND", "Several spectra are replicates of the first, or blocks to sum.", _FILE)
    ] = None
    total_sites: Annotated[
        float | None, option("--total-sites", "L", "Turn proportions, or their logarithms, into counts.", _FILE)
    ] = None
    decimal: Annotated[str | None, option("--decimal", "MARK", "The decimal mark: point or comma.", _FILE)] = None
    project: Annotated[
        str | None, option("--project", "N", "Project to N chromosomes, or to 16,32 for two populations.", _CHANGES)
    ] = None
    fold: Annotated[bool, option("--fold", None, "Fold the spectrum.", _CHANGES)] = False
    mask_singletons: Annotated[
        bool, option("--mask-singletons", None, "Leave out the entries with one copy in all.", _CHANGES)
    ] = False
    mask: Annotated[
        str | None, option("--mask", "ENTRIES", "Leave out entries, as in 1,2,17-19, or 1:0,0:1 if joint.", _CHANGES)
    ] = None
    infinite_sites: Annotated[
        bool, option("--infinite-sites", None, "Take it that no site has mutated twice, however large n is.", _CHANGES)
    ] = False
    x_linked: Annotated[
        list[str] | None,
        option(
            "--x-linked", "NAME", "A folder's spectrum that is of an X or Z chromosome, or none. Repeatable.", _FILE
        ),
    ] = None

    def load_folder(self, folder: Path) -> "Spectra":
        """Read a folder's spectra and change each. --project has a number for each of all their populations."""
        from jaxsfs._spectra import Spectra, read_folder

        spectra, notes = read_folder(folder, self.hints(), () if self.x_linked == ["none"] else self.x_linked)
        for note in notes:
            warn(note)
        if self.project is not None:
            spectra = spectra.project(parse_sizes(self.project))
        unprojected = replace(self, project=None)
        return Spectra({name: unprojected.change(spectra[name], folder / name) for name in spectra}, spectra.x_linked)

    def load(self, path: Path) -> "Dataset":
        """Read the file and change every spectrum in it. Doubts about the file go to standard error."""
        from jaxsfs._dataset import as_dataset
        from jaxsfs.io._load import load

        if self.x_linked:
            raise ValueError(f"{path} is one file, and --x-linked names a spectrum in a folder of several. Drop it.")
        hints = self.hints()
        choice, notes = load(path, hints)
        for note in notes:
            warn(note)
        return self._change_all(as_dataset(choice, path, hints), path)

    def hints(self) -> Hints:
        values = {field.name: getattr(self, field.name) for field in fields(Hints)}
        values["population"] = _bare_if_one(self.population)
        if self.shape is not None:
            if not _SHAPE.fullmatch(self.shape):
                raise ValueError(f"--shape {self.shape!r} is not understood. Write it as in --shape 21x13.")
            values["shape"] = tuple(map(int, re.findall(_WHOLE, self.shape)))
        return Hints(**values)

    def stored(self) -> dict[str, Any]:
        """The options as a batch's folder keeps them. A lone population is text and a lone size a number."""
        stored = asdict(self) | {"population": _bare_if_one(self.population), "project": self._projected_sizes()}
        for name in ("infinite_sites", "x_linked"):
            if not stored[name]:
                del stored[name]
        return stored

    def check(self) -> None:
        """Refuse now what would be wrong for any file."""
        self.hints()
        self._runs_to_mask(MAX_ENTRIES)
        if self.project is not None:
            sizes = parse_sizes(self.project)
            if sum(sizes) < max(2, len(sizes)):
                raise ValueError(f"--project {self.project} is too few chromosomes. Give 2 or more.")

    def change(self, spectrum: "Spectrum", path: Path) -> "Spectrum":
        """Project, fold, then mask, so that the masked entries are those of the spectrum as it is fitted."""
        try:
            if self.project is not None:
                spectrum = spectrum.project(self._projected_sizes())
            if self.fold:
                spectrum = spectrum.fold()
            entries: list[_Entry] = []
            for run in self._runs_to_mask(sum(spectrum.sample_sizes)):
                entries += run
            if entries:
                spectrum = spectrum.masked(*entries)
            if self.infinite_sites:
                spectrum = spectrum.with_infinite_sites()
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        return spectrum

    def _change_all(self, dataset: "Dataset", path: Path) -> "Dataset":
        return replace(
            dataset,
            neutral=self.change(dataset.neutral, path),
            selected={name: self.change(spectrum, path) for name, spectrum in dataset.selected.items()},
            replicates=tuple(self._change_all(replicate, path) for replicate in dataset.replicates),
            blocks=tuple(self._change_all(block, path) for block in dataset.blocks),
        )

    def _projected_sizes(self) -> Any:
        if self.project is None:
            return None
        return _bare_if_one(parse_sizes(self.project))

    def _runs_to_mask(self, n: int) -> list[Sequence[_Entry]]:
        """The entries to mask in a sample of n chromosomes in all. A long run stays a range, so checking is cheap."""
        runs: list[Sequence[_Entry]] = []
        if self.mask_singletons:
            runs.append([1])
        if self.mask is None:
            return runs
        for word in self.mask.split(","):
            run = _parse_run(word.strip(), n)
            if run is None:
                raise ValueError(
                    f"--mask {self.mask!r} is not a list of entries from 0 to {n}, such as 1,3-{n}, or of entries of "
                    "a joint spectrum, such as 1:0,0:1."
                )
            runs.append(run)
        return runs


def _parse_run(word: str, n: int) -> Sequence[_Entry] | None:
    """The entries that a word such as 3, 17-19 or 1:0 names, or None if it is no such word."""
    if _JOINT_ENTRY.fullmatch(word):
        return [tuple(map(int, word.split(":")))]
    if match := _RANGE_OF_ENTRIES.fullmatch(word):
        first = int(match["first"])
        last = int(match["last"] or first)
        if first <= last <= n:
            return range(first, last + 1)
    return None


def parse_sizes(text: str | int, flag: str = "--project", unit: str = "chromosomes") -> list[int]:
    """The size of each population, from a flag's text such as "16,32", or from a manifest's number."""
    try:
        return [int(word) for word in str(text).split(",")]
    except ValueError:
        raise ValueError(
            f"{flag} {text!r} is not understood. Give a number of {unit}, or one for each population, as "
            f"in {flag} 16,32."
        ) from None


def _bare_if_one(values: Any) -> Any:
    """Several values as a list, one by itself, and none as None. A manifest gives a lone value bare already."""
    if not isinstance(values, list | tuple):
        return values
    if len(values) > 1:
        return list(values)
    return values[0] if values else None
