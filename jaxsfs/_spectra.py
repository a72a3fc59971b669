"""Several neutral spectra that share one history, and the folders that hold them."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from ._dataset import as_dataset
from ._spectrum import Spectrum
from .io._hints import Hints
from .io._listing import spectrum_files_in
from .io._load import load

# A name such as chrX or X-A-B. One that is also a population's is not taken for a chromosome.
_SEX_CHROMOSOME = re.compile(r"(?P<name>(?:chr)?[XZ])(?:[-_.].*)?", re.IGNORECASE)
_SELECTED_SITES = re.compile(r"0-?fold|missense|non-?syn|\blof\b|stop_gained", re.IGNORECASE)


@dataclass(frozen=True, init=False, eq=False)
class Spectra:
    """Neutral spectra that share one history. Every verb takes them as its data, and adds their log-likelihoods.

    They may be of different populations and sample sizes, such as every pair of many populations, or of different
    chromosomes. Their `labels` say which population each axis is. In a demes graph, "A@500" is deme A at time 500.

    Args:
        by_name: the spectra. Those with a length are scaled to one another by it.
        x_linked: the names of those from an X or Z chromosome, which has its own ratio of sizes and of mutation rates.
            By default they are those with a name such as "chrX".

    Returns:
        An immutable collection. `spectra["A-B"]` is one of them, and a loop gives their names.

    Example:
        >>> from jaxsfs import Spectra, Spectrum
        >>> Spectra({"chrX": Spectrum([0, 30, 15, 10, 0]), "autosomes": Spectrum([0, 60, 30, 20, 0])}).x_linked
        ('chrX',)
    """

    by_name: dict[str, Spectrum]
    x_linked: tuple[str, ...]

    def __init__(self, by_name: Mapping[str, Spectrum], x_linked: Iterable[str] | None = None) -> None:
        is_mapping = isinstance(by_name, Mapping) and by_name
        if not is_mapping or not all(isinstance(spectrum, Spectrum) for spectrum in by_name.values()):
            raise ValueError('Spectra takes each Spectrum by name, as in {"A-B": spectrum}. For a folder, use read.')
        for name in by_name:
            if not isinstance(name, str) or not name or not name.isprintable():
                raise ValueError(f"The name of a spectrum, {name!r}, must be printable text on one line.")
        _check_labels(by_name)
        x_linked = _x_linked_among(by_name, x_linked)
        # θ and N0 are those of the first spectrum, which must then be of autosomes.
        names = sorted(by_name, key=x_linked.__contains__)
        vars(self).update(by_name={name: by_name[name] for name in names}, x_linked=x_linked)

    @classmethod
    def read(cls, folder: str | os.PathLike[str], *, x_linked: Iterable[str] | None = None, **hints: Any) -> "Spectra":
        r"""Read a folder's `.fs`, `.sfs` and `.obs` files. If fastsimcoal2's pairs are among them, only those are.

        The other keywords are those of `Dataset.read`. Here `names` has a name for each of all the `populations`, and
        `population` keeps the spectra that are of no others.

        Returns:
            The spectra, named after their files. Each knows its own bootstraps, as one from `Spectrum.read` does.

        Example:
            >>> from pathlib import Path
            >>> from jaxsfs import Spectra
            >>> Path("samples").mkdir()
            >>> _ = Path("samples/old.fs").write_text('5 unfolded "A@500"\n0 31 17 12 0\n')
            >>> _ = Path("samples/new.fs").write_text('5 unfolded "A"\n0 40 17 12 0\n')
            >>> Spectra.read("samples").populations
            ('A', 'A@500')
        """
        spectra, doubts = read_folder(Path(folder), Hints(**hints), x_linked)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        return spectra

    @classmethod
    def from_vcf(cls, files: Any, **options: Any) -> "Spectra":
        r"""The spectrum of every pair of populations, as `jaxsfs vcf --pairs` makes them.

        The arguments are those of `Spectrum.from_vcf`. Without `population`, all those in `populations` are used.

        Returns:
            Spectra with names such as "A-B", whose bootstraps are drawn from the same blocks.

        Example:
            >>> from pathlib import Path
            >>> header = "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c\n"
            >>> records = "1 10 . A T . . . GT 0/1 0/0 0/1\n1 20 . C G . . . GT 0/0 0/1 0/0\n"
            >>> _ = Path("calls.vcf").write_text((header + records).replace(" ", "\t"))
            >>> _ = Path("popmap.txt").write_text("a A\nb B\nc C\n")
            >>> from jaxsfs import Spectra
            >>> list(Spectra.from_vcf("calls.vcf", populations="popmap.txt", fold=True, bootstraps=0))
            ['A-B', 'A-C', 'B-C']
        """
        return cls(Spectrum._made_from_vcf(files, options | {"pairs": True}), x_linked=())

    def __getitem__(self, name: str) -> Spectrum:
        return self.by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_name)

    def __len__(self) -> int:
        return len(self.by_name)

    @property
    def populations(self) -> tuple[str | None, ...]:
        """The labels of all the spectra, each once, in the order that their axes have."""
        return populations_among(self.by_name.values())

    @property
    def length(self) -> float | None:
        """The sites surveyed for the first spectrum, to which θ belongs."""
        return next(iter(self.by_name.values())).length

    def fold(self) -> Self:
        """Each spectrum folded, as `Spectrum.fold` does it.

        Returns:
            Spectra of the same names.

        Example:
            >>> from jaxsfs import Spectra, Spectrum
            >>> Spectra({"chr1": Spectrum([0, 40, 17, 12, 0])}).fold()["chr1"].counts.tolist()
            [0.0, 52.0, 17.0, 0.0, 0.0]
        """
        return self._changed(Spectrum.fold)

    def project(self, n: int | Sequence[int]) -> Self:
        """Each spectrum projected to `n` chromosomes: a number for each of the `populations`, or one for all.

        Returns:
            Spectra of the same names.

        Example:
            >>> from jaxsfs import Spectra, Spectrum
            >>> Spectra({"chr1": Spectrum([0, 40, 17, 12, 0])}).project(3)["chr1"].n
            3
        """
        sizes = list(n) if isinstance(n, Iterable) else [n]
        if len(sizes) == 1 or not all(self.populations):
            return self._changed(lambda spectrum: spectrum.project(sizes))
        if len(sizes) != len(self.populations):
            raise ValueError(f"Give a number of chromosomes for each of {_listed(self.populations)}, or one for all.")
        by_label = dict(zip(self.populations, sizes, strict=True))
        return self._changed(lambda spectrum: spectrum.project([by_label[label] for label in spectrum.labels]))

    def _changed(self, change: Callable[[Spectrum], Spectrum]) -> Self:
        changed = {}
        for name, spectrum in self.by_name.items():
            try:
                changed[name] = change(spectrum)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return type(self)(changed, self.x_linked)


def populations_among(spectra: Iterable[Spectrum]) -> tuple[str | None, ...]:
    """The labels of these spectra. One that follows more of the others along the axes comes later."""
    earlier: dict[str | None, set[str | None]] = {}
    for spectrum in spectra:
        if not all(spectrum.labels):
            return spectrum.labels
        for axis, label in enumerate(spectrum.labels):
            earlier.setdefault(label, set()).update(spectrum.labels[:axis])
    return tuple(sorted(earlier, key=lambda label: len(earlier[label])))


def _check_labels(by_name: Mapping[str, Spectrum]) -> None:
    """Spectra with no labels can only be of the same populations."""
    unlabelled = [name for name, spectrum in by_name.items() if not all(spectrum.labels)]
    dimensions = {spectrum.counts.ndim for spectrum in by_name.values()}
    if unlabelled and (len(unlabelled) < len(by_name) or len(dimensions) > 1):
        raise ValueError(
            f"The spectrum {unlabelled[0]} does not name its populations, so it cannot be matched with the others. "
            "Give it labels, as the header of a .fs file does."
        )


def _x_linked_among(by_name: Mapping[str, Spectrum], given: Iterable[str] | None) -> tuple[str, ...]:
    if given is None:
        found = []
        for name, spectrum in by_name.items():
            match = _SEX_CHROMOSOME.fullmatch(name)
            if match and match["name"] not in spectrum.labels:
                found.append(name)
        return tuple(found) if len(found) < len(by_name) else ()

    names = [given] if isinstance(given, str) else list(given)
    for name in names:
        if name not in by_name:
            raise ValueError(f"--x-linked (x_linked=) names {name!r}, but the spectra are: {_listed(by_name)}.")
    if set(names) == set(by_name):
        raise ValueError("An X chromosome's ratios are to the autosomes, so one spectrum must be of those.")
    return tuple(name for name in by_name if name in names)


def _listed(names: Iterable[str | None]) -> str:
    return ", ".join(map(str, names))


def read_folder(folder: Path, hints: Hints, x_linked: Iterable[str] | None) -> tuple[Spectra, list[str]]:
    """The spectra of a folder, and the doubts about its files. Each doubt that several files share is told once."""
    paths = spectrum_files_in(folder)
    doubts: dict[str, str] = {}

    def read(path: Path, its_hints: Hints) -> Spectrum:
        contents, notes = load(path, its_hints)
        for note in notes:
            doubts.setdefault(note.replace(str(path), ""), note)
        return as_dataset(contents, path, its_hints).neutral

    for name, path in paths.items():
        if _SELECTED_SITES.search(name):
            raise ValueError(
                f"{path}: by its name it holds sites under selection, but a folder's spectra are all taken as neutral. "
                "Name the neutral file as the data, and give this one to --selected."
            )
    plain = replace(hints, names=None, population=None)
    by_name = {name: read(path, plain) for name, path in paths.items()}
    _check_labels(by_name)
    populations = populations_among(by_name.values())

    if len({spectrum.labels for spectrum in by_name.values()}) == 1:
        if hints != plain:
            by_name = {name: read(path, hints) for name, path in paths.items()}
        return Spectra(by_name, x_linked), list(doubts.values())

    if hints.names:
        # Read again, so that each spectrum's replicates are given the same names.
        new_names = _new_names(populations, hints.listed_names(), folder)
        for name, path in paths.items():
            by_name[name] = read(path, replace(plain, names=[new_names[label] for label in by_name[name].labels]))
        populations = tuple(new_names.values())
    if hints.population is not None:
        by_name = _of_populations(by_name, populations, hints.population, folder)
    return Spectra(by_name, x_linked), list(doubts.values())


def _new_names(populations: Sequence[str | None], names: list[str], folder: Path) -> dict[str | None, str]:
    """One name for all says that the spectra, each of one population, are all of the same one."""
    if len(names) == 1:
        names = names * len(populations)
    if len(names) != len(populations):
        raise ValueError(f"{folder}: --names (names=) needs a name for each of {_listed(populations)}, in that order.")
    return dict(zip(populations, names, strict=True))


def _of_populations(
    by_name: Mapping[str, Spectrum], populations: Sequence[str | None], wanted: Any, folder: Path
) -> dict[str, Spectrum]:
    """The spectra that have only the `wanted` populations, with their axes in that order."""
    chosen = [str(name) for name in (wanted if isinstance(wanted, list | tuple) else [wanted])]
    kept = {}
    for name, spectrum in by_name.items():
        if set(spectrum.labels) <= set(chosen):
            kept[name] = spectrum.reorder(*(label for label in chosen if label in spectrum.labels))
    if set(populations_among(kept.values())) != set(chosen):
        raise ValueError(
            f"{folder}: no spectra are of just {_listed(chosen)}. Choose from {_listed(populations)}, or name one file."
        )
    return kept
