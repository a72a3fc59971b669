"""Everything that one file holds about one sample."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ._spectrum import Origin, Spectrum, as_spectrum
from .io._hints import Hints
from .io._load import ChosenData, load_and_warn
from .io._tally import Classes


@dataclass(frozen=True, eq=False)
class Dataset:
    """A neutral spectrum, with the selected classes and the resamplings that came with it.

    Each of `replicates` is as large as the whole, like a bootstrap. `blocks` are parts that sum to the whole.
    `selected` holds a spectrum for each class of sites, by name. All counts are numbers of sites.
    Where the file gives them, `mutation_rate` is for each site and generation, and `generation_time` is in years.

    Returns:
        An immutable record. `Dataset.read` makes one from a file.

    Example:
        >>> from jaxsfs import Dataset, Spectrum
        >>> data = Dataset(Spectrum([0, 40, 17, 12, 0]), {"missense": Spectrum([0, 52, 16, 8, 0])})
        >>> data.selected["missense"].segregating_sites
        76.0
    """

    neutral: Spectrum
    selected: dict[str, Spectrum] = field(default_factory=dict)
    replicates: tuple["Dataset", ...] = ()
    blocks: tuple["Dataset", ...] = ()
    mutation_rate: float | None = None
    generation_time: float | None = None

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        format: str | None = None,
        n: int | None = None,
        folded: bool | None = None,
        first_entry: int | None = None,
        shape: Sequence[int] | None = None,
        population: str | int | Sequence[str | int] | None = None,
        spectrum: str | int | None = None,
        rows: Literal["replicates", "blocks"] | None = None,
        total_sites: float | None = None,
        decimal: Literal["point", "comma"] | None = None,
        names: str | Sequence[str] | None = None,
    ) -> "Dataset":
        r"""Read a file in any known format. A file that needs a keyword is refused with its name.

        Args:
            format: fs, fastsimcoal, angsd, winsfs, polydfe, dfe-alpha, multidfe, dofe, stairway or table.
            n: the number of sampled chromosomes.
            folded: whether the file counts minor alleles.
            first_entry: 0 if bare counts start with the monomorphic sites, 1 if with the singletons.
            shape: n + 1 for each population of a joint spectrum that has no header.
            population: one of a joint spectrum's populations, by name or by number from 0, or a list of them.
            spectrum: which of several spectra is the neutral data, by name or by number from 0.
            rows: whether several spectra are the data and its replicates, or blocks to be summed.
            total_sites: the number of sites surveyed, which turns proportions or their logarithms into counts.
            decimal: the decimal mark, where 1,234 or 1.234 could be read both ways.
            names: a name for each of the file's populations, in its order, or for each that `population` chooses.

        Returns:
            The file's spectra, in numbers of sites. A fault raises `ValueError`, and a doubt is a warning.

        Example:
            >>> from pathlib import Path
            >>> from jaxsfs import Dataset
            >>> _ = Path("classes.csv").write_text("neutral,selected\n9000,20921\n40,52\n17,16\n12,8\n6,3\n")
            >>> data = Dataset.read("classes.csv")
            >>> data.neutral.n, data.neutral.length, data.selected["selected"].divergence
            (4, 9075.0, 3.0)
        """
        hints = Hints(
            format=format,
            n=n,
            folded=folded,
            first_entry=first_entry,
            shape=shape,
            population=population,
            spectrum=spectrum,
            rows=rows,
            total_sites=total_sites,
            decimal=decimal,
            names=names,
        )
        return as_dataset(load_and_warn(Path(path), hints), Path(path), hints)

    @classmethod
    def from_vcf(cls, files: Any, **options: Any) -> "Dataset":
        r"""Every class of sites that `Spectrum.from_vcf` makes with these arguments. The first is taken as neutral.

        Returns:
            Spectra that know their bootstraps, which are drawn from the same blocks.

        Example:
            >>> from pathlib import Path
            >>> header = "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c\n"
            >>> records = "1 10 . A T . . K=syn GT 0/1 0/0 0/1\n1 20 . C G . . K=mis GT 0/0 0/1 0/0\n"
            >>> _ = Path("calls.vcf").write_text((header + records).replace(" ", "\t"))
            >>> from jaxsfs import Dataset
            >>> data = Dataset.from_vcf("calls.vcf", fold=True, class_field="K", classes=["syn", "mis"], bootstraps=0)
            >>> list(data.selected)
            ['mis']
        """
        spectra = Spectrum._made_from_vcf(files, options)
        neutral = spectra.pop(next(iter(spectra)))
        return cls(neutral, spectra)


def as_dataset(data: ChosenData, path: Path, hints: Hints) -> Dataset:
    """The dataset that was read from `path` with these hints. Its spectra know that, and so find their replicates."""
    spectra = {}
    for place, (name, tally) in enumerate(data.whole.items()):
        spectra[name] = as_spectrum(tally, Origin(path.absolute(), hints, data, place))
    neutral = spectra.pop(next(iter(spectra)))
    return Dataset(
        neutral=neutral,
        selected=spectra,
        replicates=tuple(map(_as_part, data.replicates)),
        blocks=tuple(map(_as_part, data.blocks)),
        mutation_rate=data.rates.get("mutation_rate"),
        generation_time=data.rates.get("generation_time"),
    )


def _as_part(classes: Classes) -> Dataset:
    """One replicate or block. The first of its classes is the neutral one."""
    spectra = {name: as_spectrum(tally) for name, tally in classes.items()}
    neutral = spectra.pop(next(iter(spectra)))
    return Dataset(neutral=neutral, selected=spectra)
