"""Several neutral spectra under one history: how they stand to one another, and their replicates.

Each is a class of sites with no selection. θ belongs to the first, and another's is that times the ratio of their
lengths. Where a length is unknown, a population that two spectra share must have the same diversity at each site in
both, which gives the ratio. Failing that too, the ratio is fitted.

Spectra of different populations are made from the same sites, so the sum of their log-likelihoods is a composite one.
Replicates from the same blocks measure how they vary together. Without any, only a bound is known: the variance of a
sum of k scores is at most k times the sum of their variances.
"""

import itertools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxsfs._counts import fold_entries
from jaxsfs._spectra import Spectra, populations_among
from jaxsfs._spectrum import Spectrum

from ._forward import Portion, population_names
from ._replicates import Replicates, as_spectra, beside, look_for_replicates, refuse_if_stale
from ._resampling import ONE_SET_OF_BLOCKS

X_SIZE, X_MUTATION = "X.size_ratio", "X.mutation_ratio"
# One population's diversity in two spectra of the same sites correlates nearly perfectly among paired replicates.
_LEAST_CORRELATION = 0.5


def sample_of_classes(spectra: Mapping[str, Spectrum], are_several: bool) -> dict[str, int]:
    """Return, for each population by name, the most chromosomes that any of the spectra has of it.

    Neutral and selected classes have the populations of the first, since a lone label often names only the class.
    """
    first = next(iter(spectra.values()))
    sample = dict.fromkeys(population_names(populations_among(spectra.values()) if are_several else first.labels), 0)
    for spectrum in spectra.values():
        labels = spectrum.labels if are_several else first.labels
        for name, n in zip(population_names(labels), spectrum._true_sizes, strict=True):
            sample[name] = max(sample[name], n)
    return sample


def numbers_of(data: Spectrum, spectra: Mapping[str, Spectrum]) -> tuple[int, ...]:
    """Return the number from 1 that each of one spectrum's populations has among all, unless it has all in order."""
    populations = populations_among(spectra.values())
    if data.labels == populations:
        return ()
    if data._is_from_reads and data.ascertainment.includes:
        raise ValueError(
            f"The spectrum of {data.label} is from shallow reads of inbred samples, and can be fitted only with others "
            "of the same populations."
        )
    return tuple(populations.index(label) + 1 for label in data.labels)


def overlap_of(spectra: Mapping[str, Spectrum]) -> int:
    """Return the most spectra that one site can be in. Two of the same populations are of different sites."""
    return len({frozenset(spectrum.labels) for spectrum in spectra.values()})


def refuse_repeats(spectra: Mapping[str, Spectrum]) -> None:
    """Refuse two spectra of the same populations and counts, as a file and its folded copy are."""
    for (name, one), (other_name, other) in itertools.combinations(spectra.items(), 2):
        if one.labels != other.labels or one.counts.shape != other.counts.shape:
            continue
        if np.allclose(fold_entries(one.counts * ~one.mask), fold_entries(other.counts * ~other.mask)):
            raise ValueError(f"{name} and {other_name} hold the same sites, which would count twice. Keep one.")


# How much of the genome each stands for.


def portions_of(spectra: Mapping[str, Spectrum], x_linked: tuple[str, ...]) -> tuple[dict[str, Portion], list[str]]:
    """Return how each spectrum stands to the first, and a line for each thing that had to be assumed."""
    first_name, *waiting = spectra
    first_length = spectra[first_name].length
    portions = {first_name: Portion(1.0)}
    by_diversity = []

    def size_ratio_of(name: str) -> str:
        return X_SIZE if name in x_linked else ""

    def place_next() -> tuple[str, Portion]:
        """One whose ratio follows from those already placed goes first, so that as few as possible are fitted."""
        for name in waiting:
            length = spectra[name].length
            if length and first_length:
                return name, Portion(length / first_length, X_MUTATION if name in x_linked else "", size_ratio_of(name))
            if alike := _by_diversity(name, spectra, portions, size_ratio_of(name)):
                by_diversity.append(name)
                return name, alike
        name = waiting[0]
        return name, Portion(1.0, f"{name}.theta_ratio", size_ratio_of(name))

    while waiting:
        name, portion = place_next()
        portions[name] = portion
        waiting.remove(name)

    lines = [f"theta is that of {first_name}."]
    if any(abs(portions[name].length - 1) > 1e-3 for name in by_diversity):
        lines.append("With no lengths, the spectra are scaled to agree in the diversity of each population.")
    if fitted := [name for name, portion in portions.items() if portion.theta_ratio == f"{name}.theta_ratio"]:
        lines.append(
            f"With no lengths, the theta of {', '.join(fitted)} over that is fitted. If the sequence is the same, give "
            f"--fix {fitted[0]}.theta_ratio=1."
        )
    if x_linked:
        lines.append(f"Taken as X-linked: {', '.join(x_linked)}. --x-linked none declines.")
    return {name: portions[name] for name in spectra}, [" ".join(lines)]


def _by_diversity(
    name: str, spectra: Mapping[str, Spectrum], placed: Mapping[str, Portion], size_ratio: str
) -> Portion | None:
    """The portion of a spectrum that has a population in common with another of the same chromosomes, if any."""
    data = spectra[name]
    for other_name, portion in placed.items():
        other = spectra[other_name]
        if portion.size_ratio != size_ratio:
            continue
        for label in _shared_populations(data, other):
            diversities = [each.counts.ravel() @ _diversity_weights(each, label) for each in (data, other)]
            if min(diversities) > 0:
                length = portion.length * diversities[0] / diversities[1]
                return Portion(float(length), portion.theta_ratio, size_ratio)
    return None


def _shared_populations(one: Spectrum, other: Spectrum) -> Iterator[str | None]:
    """Yield those whose diversity both spectra show, if the two are taken to be of the same sites."""
    if set(one.labels) == set(other.labels) or one._is_from_reads or other._is_from_reads:
        return
    for label, n in zip(one.labels, one.sample_sizes, strict=True):
        if label in other.labels and min(n, other.sample_sizes[other.labels.index(label)]) > 1:
            yield label


def _diversity_weights(data: Spectrum, label: str | None) -> np.ndarray:
    """The weight of each flat entry in one population's π, which folding does not change."""
    axis = data.labels.index(label)
    n = data.sample_sizes[axis]
    copies = np.indices(data.counts.shape)[axis]
    return (2 * copies * (n - copies) / (n * (n - 1)) * ~data.mask).ravel()


# Their replicates.


class ReplicatesOfEach(dict[str, Replicates]):
    """The replicates of several spectra, by name."""

    @property
    def files(self) -> list[Path]:
        return [file for replicates in self.values() for file in replicates.files]

    @property
    def found_in(self) -> str | None:
        """Where they are, if nobody asked for them."""
        places = [replicates.found_in for replicates in self.values()]
        if not all(places):
            return None
        return places[0] if len(set(places)) == 1 else f"{places[0]} and {len(places) - 1} more"


def replicates_of_each(data: Spectra, given: Any, seed: int) -> ReplicatesOfEach | None:
    """Read the replicates that were given, or else those that lie with the spectra. All must have some, or none.

    `given` has each spectrum's by its name, or is a folder that holds bootstrap-NAME for each.
    """
    if isinstance(given, ReplicatesOfEach):
        return given
    if isinstance(given, str | os.PathLike):
        given = {name: beside(Path(given) / name, name) for name in data}
    if not isinstance(given, Mapping | None) or (given and set(given) != set(data)):
        raise ValueError("For several spectra, bootstraps takes the replicates of each by its name, or one folder.")

    found = ReplicatesOfEach()
    for name, spectrum in data.by_name.items():
        replicates: list[Spectrum] | None
        if given:
            refuse_if_stale(given[name], spectrum)
            replicates = as_spectra(given[name], spectrum)
        else:
            replicates = look_for_replicates(spectrum, seed)
        if replicates:
            found[name] = replicates if isinstance(replicates, Replicates) else Replicates(replicates)
    if not found:
        return None

    first_name, first = next(iter(found.items()))
    for name in data:
        if _described(found.get(name)) != _described(first):
            raise ValueError(
                f"The spectra's replicates do not match: {first_name} has {_described(first)}, but {name} has "
                f"{_described(found.get(name))}. {ONE_SET_OF_BLOCKS} Or give --unlinked (unlinked=True) to use none."
            )
    return found


def _described(replicates: Replicates | None) -> str:
    if replicates is None:
        return "none"
    return f"{len(replicates):,} replicates"


def refuse_if_unpaired(spectra: Mapping[str, Spectrum], rows: Mapping[str, np.ndarray]) -> None:
    """Refuse replicates of the same sites that were not drawn from the same blocks. They would hide the overlap."""
    earlier: list[str] = []
    for name, data in spectra.items():
        for other in earlier:
            label = next(_shared_populations(data, spectra[other]), None)
            if label is None:
                continue
            diversities = [rows[each] @ _diversity_weights(spectra[each], label) for each in (name, other)]
            if min(map(np.ptp, diversities)) > 0 and np.corrcoef(diversities)[0, 1] < _LEAST_CORRELATION:
                raise ValueError(
                    f"The spectra's replicates do not match: the diversity of {label} does not rise and fall together "
                    f"in those of {other} and of {name}. {ONE_SET_OF_BLOCKS}"
                )
            break
        earlier.append(name)
