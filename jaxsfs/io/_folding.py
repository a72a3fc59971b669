"""Whether a spectrum is folded, in a file that may not say."""

from collections.abc import Sequence

import numpy as np

from .._counts import always_masked, by_copies, fold_entries, frequencies
from ._clues import SURELY_MISSING, free_to_pass_half, sites, sites_to_follow, stops_at_half, upper_half_is_empty
from ._hints import Hints
from ._refusal import EITHER_FOLDING, Refusal, flag
from ._tally import Contents, Tally
from ._text import Text


def is_folded(
    spectra: Sequence[np.ndarray], text: Text, suggested: bool | None = None, lean: bool | None = None
) -> bool:
    """Whether spectra of one shape are folded: as the user says, as a name suggests, or as their upper half shows.

    A sparse spectrum can have an empty upper half by chance, so weak evidence earns a note. With next to none, the
    answer is `lean`, which is what the format usually holds, or else a refusal.
    """
    pooled = np.sum([sites(counts) for counts in spectra], axis=0)
    if pooled.size < 3:
        return False
    frequency = frequencies(pooled.shape)
    upper = (frequency > 0.5) & (frequency < 1)
    said = suggested if text.hints.folded is None else bool(text.hints.folded)
    if said and pooled[upper].any():
        raise Refusal(
            "the spectrum is said to be folded, but there are sites above n / 2. If the allele counted is the minor "
            "one over more populations than these, give both --unfolded and --fold, to fold it again. If it is the "
            f"derived one, give {flag('folded', False)}. If the upper half is absent, give {flag('n', 'N')}."
        )
    if said is not None:
        return said
    if not upper_half_is_empty(pooled) or not pooled.flat[1:-1].any():
        return False
    fixed, stops = pooled.flat[-1] > 0, stops_at_half(pooled)
    filler = all((~np.isfinite(counts) | (counts == -1))[frequency > 0.5].all() for counts in spectra)
    if filler or (not fixed and _upper_half_is_missed(pooled)):
        return True
    # Folding empties entry n too, unless a program keeps the fixed differences there.
    folded = stops if stops != fixed else lean
    if folded is None:
        raise Refusal(f"there are no sites above n / 2, but nothing says whether it is folded. Give {EITHER_FOLDING}.")
    text.notes.append(
        f"There are no sites above n / 2, which may be chance. The counts were read as {'un' * (not folded)}folded: "
        f"give {flag('folded', folded)} to confirm it, or give {flag('folded', not folded)}."
    )
    return folded


def folded_despite_its_label(contents: Contents, hints: Hints) -> Contents:
    """Take spectra as folded if their header or name says otherwise, but their counts leave no doubt.

    That comes of typing a header above realSFS's line, or of a VCF whose REF is always the commoner allele.
    """
    spectra = [one for part in contents.parts for one in part.values()]
    if hints.folded is not None or any(one.folded or one.counts.shape != spectra[0].counts.shape for one in spectra):
        return contents
    pooled = np.sum([one.counts for one in spectra], axis=0)
    if not upper_half_is_empty(pooled) or pooled.flat[-1] > 0:
        return contents
    # Entries that are masked, or that pad a smaller sample, are empty for another reason.
    upper = always_masked(pooled.shape, True) & ~always_masked(pooled.shape, False)
    has_gaps = any(one.mask[upper].any() for one in spectra)
    reaches_half = by_copies(pooled)[(sum(pooled.shape) - pooled.ndim) // 2] > 0
    if has_gaps or not reaches_half or not _upper_half_is_missed(pooled):
        return contents

    def fold(one: Tally) -> Tally:
        mask = one.mask | np.flip(one.mask) | always_masked(pooled.shape, True)
        return one._replace(counts=fold_entries(one.counts), mask=mask, folded=True)

    note = (
        "The file says that it is unfolded, but it has no sites above n / 2, which cannot be chance. It was read as "
        f"folded: give {flag('folded', False)} if it is not."
    )
    parts = [{name: fold(one) for name, one in part.items()} for part in contents.parts]
    return contents._replace(parts=parts, notes=[*contents.notes, note])


def _upper_half_is_missed(counts: np.ndarray) -> bool:
    """Whether an unfolded spectrum with this lower half would surely have sites in its upper one."""
    n = sum(counts.shape) - counts.ndim
    lower = by_copies(free_to_pass_half(counts))[1 : n // 2 + 1]
    return sites_to_follow(lower, n - 1 - len(lower)) >= SURELY_MISSING


def stated_folding(stated: bool, hints: Hints, line: int) -> bool:
    if hints.folded is not None and hints.folded != stated:
        raise Refusal(
            f"the file says that it is {'folded' if stated else 'unfolded'}. Correct it, or drop "
            f"{flag('folded', hints.folded)}.{'' if stated else ' To fold a spectrum, use --fold.'}",
            line,
        )
    return stated
