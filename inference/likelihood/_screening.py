"""What a fit does about faults that show in the counts alone: it mends those that it can, and refuses the hopeless."""

from collections.abc import Mapping

from jaxsfs._concerns import concerns, spans_of
from jaxsfs._spectrum import Spectrum


def screened(
    spectra: Mapping[str, Spectrum], auto_mask: bool, is_inbred: bool
) -> tuple[dict[str, Spectrum], list[str]]:
    """The spectra by class without the entries that a filter has emptied, and a line for each that lost some.

    The classes come from the same calls, so what the first has lost is left out of all that have its shape.
    """
    masked, mends, first = dict(spectra), [], next(iter(spectra.values()))
    emptied = {name: _emptied_entries(name, spectrum, is_inbred) for name, spectrum in spectra.items()}
    lost_by_all = next(iter(emptied.values()))
    for name, spectrum in spectra.items():
        is_like_first = (spectrum.counts.shape, spectrum.folded) == (first.counts.shape, first.folded)
        entries = sorted(emptied[name] | lost_by_all if is_like_first else emptied[name])
        if entries and auto_mask:
            masked[name] = spectrum.masked(*entries)
            alleles = f"alleles with {spans_of(entries)} {'copy' if entries == [1] else 'copies'}"
            if len(spectra) > 1:
                alleles += f" at the {name} sites"
            mends.append(f"The {alleles} are left out, since a filter has removed them. --no-auto-mask declines.")
    return masked, mends


def has_faults(spectrum: Spectrum) -> bool:
    """Whether `screened` may change or refuse it."""
    return any(concern.emptied or concern.spoils_any_fit for concern in concerns(spectrum))


def _emptied_entries(name: str, spectrum: Spectrum, is_inbred: bool) -> set[int]:
    entries: set[int] = set()
    for concern in concerns(spectrum):
        if concern.spoils_any_fit and not (is_inbred and concern.kind == "homozygous"):
            raise ValueError(f"The {name} spectrum cannot be fitted. {concern.text}")
        entries.update(concern.emptied)
    return entries
