"""Whether a spectrum is folded, in a file that may not say, or may say wrongly.

A folded spectrum has no sites above half of the chromosomes. A sparse unfolded one can have none by chance, so the
evidence is weighed by how many sites the lower half leads one to expect there.
"""

from collections.abc import Sequence

import numpy as np

from .._counts import always_masked, by_copies, chromosomes, fold_entries, frequencies
from ._clues import SURELY_MISSING, free_to_pass_half, sites, sites_to_follow, stops_at_half, upper_half_is_empty
from ._hints import Hints
from ._refusal import EITHER_FOLDING, Refusal, flag
from ._tally import Contents, Tally
from ._text import Text


def is_folded(
    spectra: Sequence[np.ndarray], text: Text, suggested: bool | None = None, usual: bool | None = None
) -> bool:
    """Whether spectra of one shape are folded: as the user says, as a name suggests, or as their upper half shows.

    Weak evidence earns a note. With next to none, the answer is what is `usual` in the format, or else a refusal.
    """
    pooled = np.sum([sites(counts) for counts in spectra], axis=0)
    if pooled.size < 3:
        return False
    stated = suggested if text.hints.folded is None else bool(text.hints.folded)
    if stated:
        _refuse_sites_above_half(pooled)
    if stated is not None:
        return stated
    if not upper_half_is_empty(pooled) or not pooled.flat[1:-1].any():
        return False

    # Folding empties entry n too, unless a program keeps the fixed differences there.
    has_fixed_sites = pooled.flat[-1] > 0
    if all(map(_upper_half_is_filler, spectra)) or (not has_fixed_sites and _upper_half_is_missed(pooled)):
        return True

    stops = stops_at_half(pooled)
    if stops and not has_fixed_sites:
        folded = True
    elif has_fixed_sites and not stops:
        folded = False
    elif usual is not None:
        folded = usual
    else:
        raise Refusal(f"there are no sites above n / 2, but nothing says whether it is folded. Give {EITHER_FOLDING}.")
    text.notes.append(
        f"There are no sites above n / 2, which may be chance. The counts were read as {folding_word(folded)}: "
        f"give {flag('folded', folded)} to confirm it, or give {flag('folded', not folded)}."
    )
    return folded


def folding_word(folded: bool) -> str:
    return "folded" if folded else "unfolded"


def stated_folding(stated: bool, hints: Hints, line: int) -> bool:
    """The folding that a file states on this line, unless the user has said otherwise."""
    if hints.folded is None or hints.folded == stated:
        return stated
    message = f"the file says that it is {folding_word(stated)}. Correct it, or drop {flag('folded', hints.folded)}."
    if not stated:
        message += " To fold a spectrum, use --fold."
    raise Refusal(message, line)


def folded_despite_its_label(contents: Contents, hints: Hints) -> Contents:
    """Take spectra as folded if their header or name says otherwise, but their counts leave no doubt.

    That comes of typing a header above realSFS's line, or of a VCF whose REF is always the commoner allele.
    """
    if hints.folded is not None or not _are_surely_folded(contents.spectra):
        return contents
    parts = []
    for part in contents.parts:
        parts.append({name: _fold(spectrum) for name, spectrum in part.items()})
    note = (
        "The file says that it is unfolded, but it has no sites above n / 2, which cannot be chance. It was read as "
        f"folded: give {flag('folded', False)} if it is not."
    )
    return contents._replace(parts=parts, notes=[*contents.notes, note])


def _are_surely_folded(spectra: list[Tally]) -> bool:
    """Whether these are of one shape and all marked as unfolded, but cannot be."""
    shape = spectra[0].counts.shape
    if any(spectrum.folded or spectrum.counts.shape != shape for spectrum in spectra):
        return False
    pooled = np.sum([spectrum.counts for spectrum in spectra], axis=0)
    if not upper_half_is_empty(pooled) or pooled.flat[-1] > 0:
        return False
    # Entries that are masked, or that pad a smaller sample, are empty for another reason.
    upper = always_masked(shape, folded=True) & ~always_masked(shape, folded=False)
    if any(spectrum.mask[upper].any() for spectrum in spectra):
        return False
    reaches_half = by_copies(pooled)[chromosomes(shape) // 2] > 0
    return reaches_half and _upper_half_is_missed(pooled)


def _fold(spectrum: Tally) -> Tally:
    mask = spectrum.mask | np.flip(spectrum.mask) | always_masked(spectrum.counts.shape, folded=True)
    return spectrum._replace(counts=fold_entries(spectrum.counts), mask=mask, folded=True)


def _refuse_sites_above_half(counts: np.ndarray) -> None:
    frequency = frequencies(counts.shape)
    if counts[(frequency > 0.5) & (frequency < 1)].any():
        raise Refusal(
            "the spectrum is said to be folded, but there are sites above n / 2. If the allele counted is the minor "
            "one over more populations than these, give both --unfolded and --fold, to fold it again. If it is the "
            f"derived one, give {flag('folded', False)}. If the upper half is absent, give {flag('n', 'N')}."
        )


def _upper_half_is_filler(counts: np.ndarray) -> bool:
    """Whether the upper half holds NaN, infinity or -1, which some programs write where they have folded."""
    upper = counts[frequencies(counts.shape) > 0.5]
    return bool((~np.isfinite(upper) | (upper == -1)).all())


def _upper_half_is_missed(counts: np.ndarray) -> bool:
    """Whether an unfolded spectrum with this lower half would surely have sites in its upper one."""
    n = chromosomes(counts.shape)
    lower = by_copies(free_to_pass_half(counts))[1 : n // 2 + 1]
    return sites_to_follow(lower, entries=n - 1 - len(lower)) >= SURELY_MISSING
