"""The options that name selected classes, and the spectra that they and DATA lead to."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from ._errors import warn
from ._options import SELECTION, assignments, option
from ._reading import Reading

if TYPE_CHECKING:
    from jaxsfs import Dataset, Spectrum


class Source(NamedTuple):
    """A class's spectrum, and the file that it came from. `key` is its name there, unless it is the first."""

    name: str
    path: Path
    dataset: "Dataset"
    key: str | None

    def pick(self, dataset: "Dataset") -> "Spectrum":
        return dataset.neutral if self.key is None else dataset.selected[self.key]


@dataclass(frozen=True)
class Classes:
    selected: Annotated[
        list[Path] | None, option("--selected", "FILE", "A class of selected sites. May be repeated.", SELECTION)
    ] = None
    theta_ratio: Annotated[
        list[str] | None,
        option(
            "--theta-ratio",
            "X",
            "For each class in turn: its θ over the neutral θ. A number, a range such as 2:2.6, a prior such as "
            "'lognormal(0.84, 0.05)', or 'free'.",
            SELECTION,
        ),
    ] = None
    dfe: Annotated[
        list[str] | None,
        option(
            "--dfe",
            "NAME",
            "gamma (the default), lognormal, exponential or bins, with any of +neutral, +lethal and +beneficial; "
            "or single or changing. Once for all classes, or for each.",
            SELECTION,
        ),
    ] = None
    dominance: Annotated[
        list[str] | None,
        option("--dominance", "H", "A number (0.5 by default), 'free' or 'inverse'. Once, or for each.", SELECTION),
    ] = None
    divergence: Annotated[
        list[float] | None,
        option("--divergence", "D", "Fixed differences from an outgroup: for DATA, then for each class.", SELECTION),
    ] = None
    masses: Annotated[
        list[str] | None,
        option(
            "--masses",
            "UNIT=EDGES",
            "Give masses in these bins of S, 4Ns or s, as in 4Ns=-100,-10,-1. May be repeated.",
            SELECTION,
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        def edges(text: str) -> list[float]:
            return [float(word) for word in text.split(",")]

        return {"masses": assignments("--masses", self.masses, edges, "4Ns=-100,-10,-1") or None}

    def sources(self, path: Path, reading: Reading) -> list[Source]:
        """The neutral class, and then the selected ones."""
        dataset = reading.load(path)
        found = [Source("neutral", path, dataset, None)]
        if dataset.selected and not self.selected and (self.dfe or self.theta_ratio or self.dominance):
            return found + [Source(name, path, dataset, name) for name in dataset.selected]
        if dataset.selected and not self.selected:
            names = ", ".join(map(repr, dataset.selected))
            warn(f"{path} also holds selected sites ({names}). Add --dfe gamma to fit them too.", "Note")
        for own in self.selected or []:
            dataset = replace(reading, spectrum=None).load(own)
            if len(dataset.selected) > 1:
                raise ValueError(f"{own} holds several selected classes. Give it as DATA with --dfe, or split it.")
            found.append(
                Source(Path(own.name.removesuffix(".gz")).stem, own, dataset, next(iter(dataset.selected), None))
            )
        return found

    def spectra(self, sources: list[Source]) -> list["Spectrum"]:
        spectra = [source.pick(source.dataset) for source in sources]
        if not self.divergence:
            return spectra
        if len(self.divergence) != len(sources) or len(sources) == 1 or not min(self.divergence) > 0:
            raise ValueError("--divergence takes a count above 0 for DATA, and then again for each selected class.")
        from jaxsfs._spectrum import with_origin

        return [
            with_origin(replace(s, divergence=count, divergence_length=None), s._origin)
            for s, count in zip(spectra, self.divergence, strict=True)
        ]

    def choices(self, count: int) -> list[dict[str, Any]]:
        """For each of `count` selected classes, the arguments of `Selected` but for its data."""
        ratios = self.theta_ratio or []
        if not count and (ratios or self.dfe or self.dominance):
            raise ValueError("--theta-ratio, --dfe and --dominance describe selected sites. Add --selected FILE.")
        if ratios and len(ratios) != count:
            raise ValueError(
                f"There are {count} selected classes and {len(ratios)} of --theta-ratio. Give one for each."
            )
        columns: tuple[list[Any], ...] = (
            [_number_or_word(word) for word in ratios] or [None] * count,
            _for_each("--dfe", self.dfe or ["gamma"], count),
            [_number_or_word(word) for word in _for_each("--dominance", self.dominance or ["0.5"], count)],
        )
        return [dict(zip(("theta_ratio", "dfe", "dominance"), row, strict=True)) for row in zip(*columns, strict=True)]


def _for_each(flag: str, words: list[str], count: int) -> list[str]:
    if len(words) not in (1, count):
        raise ValueError(f"There are {count} selected classes and {len(words)} of {flag}. Give one, or one for each.")
    return words * count if len(words) == 1 else words


def _number_or_word(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word
