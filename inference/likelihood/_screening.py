"""What a fit does about faults that show in the counts alone: it mends those that it can, and refuses the hopeless."""

from collections.abc import Mapping
from typing import NamedTuple

from jaxsfs._concerns import concerns, spans_of
from jaxsfs._counts import by_copies
from jaxsfs._spectrum import Spectrum

_DECLINE = "--no-auto-mask declines"


class Screened(NamedTuple):
    """The spectra by class, a line for each mend, and a warning for each mend that may not be the whole cure."""

    spectra: dict[str, Spectrum]
    mends: list[str]
    doubts: list[str]


def screened(spectra: Mapping[str, Spectrum], auto_mask: bool, is_inbred: bool) -> Screened:
    """The spectra without the entries that a filter has depleted.

    The classes come from the same calls, so what the first has lost is left out of all that have its shape.
    """
    result, first = Screened(dict(spectra), [], []), next(iter(spectra.values()))
    depleted = {name: _depleted_entries(name, spectrum, is_inbred) for name, spectrum in spectra.items()}
    lost_by_all = next(iter(depleted.values()))
    for name, spectrum in spectra.items():
        is_like_first = (spectrum.counts.shape, spectrum.folded) == (first.counts.shape, first.folded)
        entries = sorted(depleted[name] | lost_by_all if is_like_first else depleted[name])
        if not entries or not auto_mask:
            continue
        alleles = f"alleles with {spans_of(entries)} {'copy' if entries == [1] else 'copies'}"
        if len(spectra) > 1:
            alleles += f" at the {name} sites"
        if not by_copies(spectrum.counts)[entries].any():
            result.mends.append(f"The {alleles} are left out, since a filter has removed them. {_DECLINE}.")
        elif is_inbred:
            continue  # Inbreeding thins the rarest alleles too, and they are what tells F.
        else:
            result.doubts.append(
                f"There are too few {alleles} for any history, so they are left out ({_DECLINE}). If the cause is "
                "low coverage, inbreeding, or a filter before projection, it has bent the other entries too: make "
                "the spectrum without the filter, or try --inbreeding."
            )
        result.spectra[name] = spectrum.masked(*entries)
    return result


def has_faults(spectrum: Spectrum) -> bool:
    """Whether `screened` may change or refuse it."""
    return any(concern.depleted or concern.spoils_any_fit for concern in concerns(spectrum))


def _depleted_entries(name: str, spectrum: Spectrum, is_inbred: bool) -> set[int]:
    entries: set[int] = set()
    for concern in concerns(spectrum):
        if concern.spoils_any_fit and not (is_inbred and concern.kind == "homozygous"):
            raise ValueError(f"The {name} spectrum cannot be fitted. {concern.text}")
        entries.update(concern.depleted)
    return entries
