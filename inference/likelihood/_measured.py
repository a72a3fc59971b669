"""What a fit takes from a spectrum's `Genotyping`, and how counts from shallow reads are shown in a result.

F is fitted wherever the heterozygotes showed it to be evident. They tell it far better than a spectrum does, above all
one that lacks its rarest entries, so the value that they gave counts as one more observation.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxsfs._counts import fold_entries, unpolarised
from jaxsfs._genotyping import Inbreeding
from jaxsfs._spectrum import Spectrum

from ._binding import Mentions
from ._observation import steps_for
from ._ratios import NormalPrior
from ._several import numbers_of


def measured_inbreeding(spectra: Mapping[str, Spectrum], are_several: bool) -> dict[str, Inbreeding]:
    """What was measured of each population's F, by that parameter's name. Selected classes add nothing to the first."""
    first_name = next(iter(spectra))
    found: dict[str, Inbreeding] = {}
    for name, data in spectra.items():
        if data.genotyping is None or not (are_several or name == first_name):
            continue
        numbers = numbers_of(data, spectra) if are_several else ()
        names = [step.name for step in steps_for(data.counts.ndim, numbers=numbers) if step.flag == "--inbreeding"]
        for coefficient, measured in zip(names, data.genotyping.inbreeding, strict=False):
            if measured:
                found.setdefault(coefficient, measured)
    return found


class KnownOfF(NamedTuple):
    """The user's mentions, with the range of each F that reads allow; and the measurements of those that are free."""

    mentions: Mentions
    priors: tuple[NormalPrior, ...]


def known_of_F(data: Spectrum, measurements: Mapping[str, Inbreeding], mentions: Mentions) -> KnownOfF:
    """What the genotypes add to the fit of each F."""
    free = set(mentions.switched) - set(mentions.fixed)
    priors = []
    for name, measured in measurements.items():
        if name in free:
            priors.append(NormalPrior(name, measured.F, measured.error, logarithmic=False))
    if not data._is_from_reads:
        return KnownOfF(mentions, tuple(priors))

    bounds = dict(mentions.bounds)
    for name, (low, high, _) in zip(data.ascertainment.includes, data.ascertainment.inbreeding.tolist(), strict=False):
        given = [mentions.fixed[name]] if name in mentions.fixed else bounds.get(name, ())
        if not all(low <= value <= high for value in np.asarray(given, float)):
            raise ValueError(
                f"The reads put {name} between {low:.2g} and {high:.2g}, and the spectrum holds their chances only "
                "there. For a fit with no inbreeding, make it again with `jaxsfs vcf --outbred`."
            )
        if name in free:
            bounds.setdefault(name, (low, high))
    return KnownOfF(replace(mentions, bounds=bounds), tuple(priors))


def notes_of(spectra: Mapping[str, Spectrum]) -> Iterator[str]:
    """What was found and done when the spectra were made. Classes that were made together say it once."""
    yield from dict.fromkeys(note for spectrum in spectra.values() for note in spectrum.notes)


def by_entry(observed: Spectrum, values: np.ndarray) -> np.ndarray:
    """Numbers of sites whose last axes are laid out as `observed`, summed into the entries of a spectrum.

    Only the cells of shallow reads change. Data and means both go through this, so they are drawn on one footing.
    """
    if not observed._is_from_reads:
        return values
    pooled = observed.ascertainment.pooled(np.where(observed.mask, 0.0, values))
    if not observed.folded:
        return pooled
    # A cell just below half may be nearest to an entry just above it.
    shape = observed.ascertainment.true_shape
    return np.array([fold_entries(each) for each in pooled.reshape(-1, *shape)]).reshape(pooled.shape)


def presented(observed: Spectrum) -> Spectrum:
    """The counts by entry. Those from reads keep their cells, so that a result's data can be fitted again."""
    if not observed._is_from_reads or observed.genotyping is None:
        return observed
    cells = observed.counts
    if observed.folded:
        cells = unpolarised(cells)
    return replace(
        observed,
        counts=by_entry(observed, observed.counts),
        mask=by_entry(observed, np.ones(cells.shape)) == 0,
        ascertainment=None,
        genotyping=observed.genotyping._replace(cells=cells),
    )
