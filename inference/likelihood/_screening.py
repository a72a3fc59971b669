"""The spectra of a request, checked before any model sees them.

The classes of sites must have distinct names and the same populations. Some faults show in the counts alone, and
`jaxsfs._concerns` finds those. A fit masks the entries that a filter has emptied, and refuses hopeless spectra.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from jaxsfs._concerns import concerns
from jaxsfs._depletion import spans_of
from jaxsfs._genotyping import LARGE_SAMPLE
from jaxsfs._spectra import Spectra
from jaxsfs._spectrum import Spectrum
from jaxsfs.io._printable import some_of

from ..models._selection import Selected
from ._forward import NEUTRAL
from ._poisson import require_spectrum
from ._several import refuse_repeats


def selected_by_name(selected: Iterable[Selected]) -> dict[str, Selected]:
    """Check the `selected=` of a verb, and return its classes by name."""
    if not isinstance(selected, Iterable):
        selected = [selected]
    by_name: dict[str, Selected] = {}
    for choice in selected:
        if not isinstance(choice, Selected) or not isinstance(choice.name, str):
            raise ValueError('selected takes a list such as [Selected("missense", spectrum, theta_ratio=2.31)].')
        if not choice.name or not choice.name.isprintable():
            raise ValueError(f"The name of a selected class, {choice.name!r}, must be printable text on one line.")
        if choice.name == NEUTRAL:
            raise ValueError(f"A selected class cannot be named {NEUTRAL}. Rename it (on the command line, its file).")
        if choice.name in by_name:
            raise ValueError(
                f"Two selected classes are named {choice.name}, so their parameters would be too. Rename one "
                "(on the command line, its file)."
            )
        by_name[choice.name] = choice
    return by_name


def spectra_by_class(data: Any, selected: Mapping[str, Selected]) -> dict[str, Spectrum]:
    """Return each class's observed counts, with the neutral `data` first. Selected classes can do without it."""
    if isinstance(data, Spectra):
        if selected:
            raise ValueError(
                "Selected classes go with one neutral spectrum, and not with several. Name one as the data."
            )
        refuse_repeats(data.by_name)
        return {name: evenly_folded(spectrum).observed for name, spectrum in data.by_name.items()}

    spectra = {}
    if data is not None or not selected:
        spectra[NEUTRAL] = data
    for name, choice in selected.items():
        spectra[name] = choice.data
    for spectrum in spectra.values():
        require_spectrum(spectrum)

    first = next(iter(spectra.values()))
    for name, spectrum in spectra.items():
        if not _has_the_same_axes(spectrum, first):
            raise ValueError(
                f"The {name} sites are of other populations than the first class, or in another order. Give every "
                "class the same axes, with --population."
            )
    return {name: evenly_folded(spectrum).observed for name, spectrum in spectra.items()}


def _has_the_same_axes(spectrum: Spectrum, other: Spectrum) -> bool:
    if spectrum.counts.ndim != other.counts.ndim:
        return False
    # The label of a lone population often names the class of sites, so only those of joint spectra are compared.
    are_named = spectrum.counts.ndim > 1 and all(spectrum.labels) and all(other.labels)
    return not are_named or spectrum.labels == other.labels


def evenly_folded(spectrum: Spectrum) -> Spectrum:
    """Average a folded joint spectrum's entries at exactly half, as the model's are. Some programs do not."""
    if spectrum.folded and spectrum.counts.ndim > 1:
        return spectrum.fold()
    return spectrum


def screened(
    spectra: Mapping[str, Spectrum], auto_mask: bool, is_inbred: bool, are_several: bool
) -> tuple[dict[str, Spectrum], list[str]]:
    """Mask the entries that a filter has emptied. Return the spectra by class, and a line for each that lost some."""
    emptied = {name: _emptied_entries(name, spectrum, is_inbred) for name, spectrum in spectra.items()}
    masked = dict(spectra)
    mends: list[str] = []
    if not auto_mask:
        return masked, mends

    first_name, first = next(iter(spectra.items()))
    for name, spectrum in spectra.items():
        lost = emptied[name]
        if not are_several and spectrum.counts.shape == first.counts.shape and spectrum.folded == first.folded:
            # The classes come from the same calls, so they went through the same filter as the first.
            lost = lost | emptied[first_name]
        if not lost:
            continue
        entries = sorted(lost)
        masked[name] = spectrum.masked(*entries)
        copies = "copy" if entries == [1] else "copies"
        alleles = f"alleles with {spans_of(entries)} {copies}"
        if are_several:
            alike = [other for other in spectra if emptied[other] == lost]
            alleles += f" in {some_of(alike, 3)}"
        elif len(spectra) > 1:
            alleles += f" at the {name} sites"
        mends.append(f"The {alleles} are left out, since a filter has removed them. --no-auto-mask declines.")
    return masked, list(dict.fromkeys(mends))


def has_faults(spectrum: Spectrum) -> bool:
    """Whether a request must do more with the spectrum than take its counts."""
    if spectrum.genotyping is not None or sum(spectrum.sample_sizes) >= LARGE_SAMPLE:
        return True
    return any(concern.emptied or concern.spoils_any_fit for concern in concerns(spectrum))


def _emptied_entries(name: str, spectrum: Spectrum, is_inbred: bool) -> set[int]:
    """Return the numbers of copies at which a filter has removed the sites, or refuse a hopeless spectrum."""
    entries: set[int] = set()
    for concern in concerns(spectrum):
        is_modelled = is_inbred and concern.kind == "homozygous"
        if concern.spoils_any_fit and not is_modelled:
            raise ValueError(f"The {name} spectrum cannot be fitted. {concern.text}")
        entries.update(concern.emptied)
    return entries
