"""The options that say how to read a file of spectra, and what to do with them first."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxsfs.io._hints import FORMATS, Hints
from jaxsfs.io._limits import MAX_ENTRIES

if TYPE_CHECKING:
    from jaxsfs import Dataset, Spectrum

_FILE, _CHANGES = "What the file cannot tell", "Changes to the spectrum"


def _option(flag: str, metavar: str | None, help: str, panel: str = _FILE) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


@dataclass(frozen=True)
class Reading:
    format: Annotated[str | None, _option("--format", "NAME", f"One of {', '.join(FORMATS)}.")] = None
    n: Annotated[int | None, _option("--n", "N", "The number of sampled chromosomes.")] = None
    folded: Annotated[bool | None, _option("--folded/--unfolded", None, "Whether it counts minor alleles.")] = None
    first_entry: Annotated[
        int | None, _option("--first-entry", "0|1", "Whether counts start at the monomorphic sites or the singletons.")
    ] = None
    shape: Annotated[str | None, _option("--shape", "AxB", "n + 1 for each population of a joint spectrum.")] = None
    names: Annotated[
        str | None, _option("--names", "A,B", "Names for the file's populations, in the file's order.")
    ] = None
    population: Annotated[
        list[str] | None,
        _option(
            "--population", "NAME", "A population of a joint spectrum, or its number from 0. Repeat it for several."
        ),
    ] = None
    spectrum: Annotated[
        str | None, _option("--spectrum", "NAME", "Which of several spectra: a name, or a number from 0.")
    ] = None
    rows: Annotated[
        str | None, _option("--rows", "KIND", "Several spectra are replicates of the first, or blocks to sum.")
    ] = None
    total_sites: Annotated[
        float | None, _option("--total-sites", "L", "Turn proportions, or their logarithms, into counts.")
    ] = None
    decimal: Annotated[str | None, _option("--decimal", "MARK", "The decimal mark: point or comma.")] = None
    project: Annotated[
        str | None, _option("--project", "N", "Project to N chromosomes, or to 16,32 for two populations.", _CHANGES)
    ] = None
    fold: Annotated[bool, _option("--fold", None, "Fold the spectrum.", _CHANGES)] = False
    mask_singletons: Annotated[
        bool, _option("--mask-singletons", None, "Leave out the entries with one copy in all.", _CHANGES)
    ] = False
    mask: Annotated[
        str | None, _option("--mask", "ENTRIES", "Leave out entries, as in 1,2,17-19, or 1:0,0:1 if joint.", _CHANGES)
    ] = None

    def load(self, path: Path) -> "Dataset":
        """Read the file and change every spectrum in it. Doubts about the file go to standard error."""
        from jaxsfs._dataset import as_dataset
        from jaxsfs.io._load import load

        hints = self.hints()
        choice, notes = load(path, hints)
        for note in notes:
            typer.echo(f"Warning: {note}", err=True)
        return self._change_all(as_dataset(choice, path, hints), path)

    def hints(self) -> Hints:
        given = {field.name: getattr(self, field.name) for field in fields(Hints)}
        given["population"] = _one_or_all(self.population)
        if self.shape is not None:
            if not re.fullmatch(r"[0-9]{1,18}(?:[x,/][0-9]{1,18})*", self.shape, re.I):
                raise ValueError(f"--shape {self.shape!r} is not understood. Write it as in --shape 21x13.")
            given["shape"] = tuple(map(int, re.findall("[0-9]+", self.shape)))
        return Hints(**given)

    def stored(self) -> dict[str, Any]:
        """The options as a batch's folder keeps them. A lone population is text and a lone size a number."""
        return asdict(self) | {"population": _one_or_all(self.population), "project": self._sizes()}

    def check(self) -> None:
        """Refuse now what would be wrong for any file."""
        self.hints()
        self._spans_to_mask(MAX_ENTRIES)
        if self.project is not None and sum(sizes := parse_sizes(self.project)) < max(2, len(sizes)):
            raise ValueError(f"--project {self.project} is too few chromosomes. Give 2 or more.")

    def change(self, spectrum: "Spectrum", path: Path) -> "Spectrum":
        """Project, fold, then mask, so that the masked entries are those of the spectrum as it is fitted."""
        try:
            spectrum = spectrum if self.project is None else spectrum.project(self._sizes())
            spectrum = spectrum.fold() if self.fold else spectrum
            entries = [entry for span in self._spans_to_mask(sum(spectrum.sample_sizes)) for entry in span]
            return spectrum.masked(*entries) if entries else spectrum
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def _change_all(self, dataset: "Dataset", path: Path) -> "Dataset":
        return replace(
            dataset,
            neutral=self.change(dataset.neutral, path),
            selected={name: self.change(spectrum, path) for name, spectrum in dataset.selected.items()},
            replicates=tuple(self._change_all(replicate, path) for replicate in dataset.replicates),
            blocks=tuple(self._change_all(block, path) for block in dataset.blocks),
        )

    def _sizes(self) -> Any:
        return None if self.project is None else _one_or_all(parse_sizes(self.project))

    def _spans_to_mask(self, n: int) -> list[Sequence[int | tuple[int, ...]]]:
        spans: list[Sequence[int | tuple[int, ...]]] = [[1]] if self.mask_singletons else []
        for word in [] if self.mask is None else self.mask.split(","):
            span = re.fullmatch(r"\s*([0-9]{1,18})(?:-([0-9]{1,18}))?\s*", word)
            if re.fullmatch(r"\s*[0-9]{1,18}(?::[0-9]{1,18})+\s*", word):
                spans.append([tuple(map(int, word.split(":")))])
            elif span and int(span[1]) <= int(span[2] or span[1]) <= n:
                spans.append(range(int(span[1]), int(span[2] or span[1]) + 1))
            else:
                raise ValueError(
                    f"--mask {self.mask!r} is not a list of entries from 0 to {n}, such as 1,3-{n}, or of entries of "
                    "a joint spectrum, such as 1:0,0:1."
                )
        return spans


def parse_sizes(project: str | int, flag: str = "--project", unit: str = "chromosomes") -> list[int]:
    try:
        return [int(word) for word in str(project).split(",")]
    except ValueError:
        raise ValueError(
            f"{flag} {project!r} is not understood. Give a number of {unit}, or one for each population, as "
            f"in {flag} 16,32."
        ) from None


def _one_or_all(values: Any) -> Any:
    """A manifest gives a lone value bare, and typer gives it in a list."""
    if not isinstance(values, list | tuple):
        return values
    return list(values) if len(values) > 1 else next(iter(values), None)
