"""Arrays of counts with one axis for each population: checking, folding, projecting, and choosing among the axes.

An axis has n + 1 entries, for 0 to n copies of the allele among that population's n sampled chromosomes.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from .io._printable import printable

Populations = str | int | Sequence[str | int]
"""One population or several. An int is an axis, from 0. Text is a name first, and else an axis."""

# A message lists no more populations than this.
_MOST_LISTED = 8
# A count that is this near to a whole number is one, but for rounding.
_ROUNDING = 1e-6


def copies(shape: tuple[int, ...]) -> np.ndarray:
    """The allele's count at each entry, over all populations together."""
    return np.asarray(sum(np.indices(shape, sparse=True)))


def chromosomes(shape: tuple[int, ...]) -> int:
    """The sample size of all populations together."""
    return sum(shape) - len(shape)


def frequencies(shape: tuple[int, ...]) -> np.ndarray:
    """The allele's frequency at each entry, over all populations together."""
    return copies(shape) / chromosomes(shape)


def by_copies(counts: np.ndarray) -> np.ndarray:
    """The spectrum of all the populations taken as one."""
    return np.bincount(copies(counts.shape).ravel(), weights=counts.ravel())


def always_masked(shape: tuple[int, ...], folded: bool) -> np.ndarray:
    """The entries whose sites do not segregate, and those that folding empties."""
    frequency = frequencies(shape)
    if folded:
        return (frequency == 0) | (frequency > 0.5)
    return (frequency == 0) | (frequency == 1)


def checked(counts: np.ndarray, mask: np.ndarray, folded: bool) -> tuple[np.ndarray, np.ndarray]:
    """New counts with no filler under the mask, and the full mask. Impossible counts are refused."""
    monomorphic, folded_away = _unusable_entries(counts.shape, folded)
    unused = mask | monomorphic
    # Other programs leave NaN, infinity or -1 where an entry is masked or folded away.
    is_count = np.isfinite(counts) & (counts > 0) & ~folded_away
    cleaned = np.where(is_count, counts, 0.0)
    if np.count_nonzero(cleaned != counts):
        _refuse_impossible(counts, ~unused, folded_away)
    return cleaned, unused | folded_away


@lru_cache(maxsize=2)  # a batch makes many spectra of one shape
def _unusable_entries(shape: tuple[int, ...], folded: bool) -> tuple[np.ndarray, np.ndarray]:
    """The entries whose sites do not segregate, and those that are empty if the spectrum is folded."""
    monomorphic = always_masked(shape, folded=False)
    folded_away = (frequencies(shape) > 0.5) & folded
    return monomorphic, folded_away


def _refuse_impossible(counts: np.ndarray, used: np.ndarray, folded_away: np.ndarray) -> None:
    def refuse_any(is_wrong: np.ndarray, fault: str) -> None:
        wrong = np.argwhere(is_wrong & used)
        if len(wrong):
            entry = tuple(wrong[0])
            raise ValueError(f"Entry {', '.join(map(str, entry))} is {counts[entry]:g}, {fault}.")

    finite = np.isfinite(counts)
    refuse_any(
        folded_away & finite & (counts > 0),
        "but a folded spectrum is empty above n / 2. If these count derived alleles, mark it as unfolded",
    )
    refuse_any(~folded_away & (counts < 0), "which is negative. Correct the count, or mask the entry")
    refuse_any(~folded_away & ~finite, "which is not a finite number. Correct the count, or mask the entry")


def is_fractional(counts: np.ndarray, mask: np.ndarray, folded: bool) -> bool:
    """Whether a count in use is not whole, but for the halves that folding a joint spectrum makes."""
    if folded and counts.ndim > 1:
        at_half = frequencies(counts.shape) == 0.5
        counts = np.where(at_half, counts + np.flip(counts), counts)
    remainders = abs(counts - np.rint(counts))
    return bool(np.count_nonzero(remainders[~mask] > _ROUNDING))


def mirrored(entries: Any) -> Any:
    """The same entries with the two alleles exchanged. Takes NumPy and JAX arrays."""
    return entries[(slice(None, None, -1),) * entries.ndim]


def unpolarised(entries: np.ndarray) -> np.ndarray:
    """The mean of each entry and its mirror image, as if either allele were as likely to be the one counted."""
    return (entries + mirrored(entries)) / 2


def fold_entries(entries: Any) -> Any:
    """Add each entry above half of all the chromosomes to its mirror image, leaving 0. Takes NumPy and JAX arrays.

    Every axis is a population. At exactly half neither allele is the minor one, so mirror images are averaged.
    """
    excess_over_half = 2 * copies(entries.shape) - chromosomes(entries.shape)
    both = entries + mirrored(entries)
    return both * (excess_over_half < 0) + both * (excess_over_half == 0) / 2


def marginal(counts: np.ndarray, mask: np.ndarray, folded: bool, axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The counts and mask of some populations, in the order of `axes`. An entry is masked if any of its parts was."""
    others = tuple(axis for axis in range(counts.ndim) if axis not in axes)
    if not others:
        return counts.transpose(axes), mask.transpose(axes)

    # Summing leaves the chosen axes in ascending order, so each is now at its rank among them.
    ranks = np.argsort(np.argsort(axes)).tolist()
    summed = counts.sum(axis=others).transpose(ranks)
    gaps = mask & ~always_masked(counts.shape, folded)
    missing = gaps.any(axis=others).transpose(ranks)
    if folded:
        # The allele that is rarer over all populations may be the commoner in these.
        return fold_entries(summed), missing | np.flip(missing)
    return summed, missing


def projected(counts: np.ndarray, missing: np.ndarray, sizes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The expected counts among `sizes` chromosomes drawn without replacement, and the entries that lack a part."""
    for size in sizes:
        counts, missing = _project_first_axis(counts, missing, size)
        # Each axis comes first in its turn, and the last turn restores their order.
        counts = np.moveaxis(counts, 0, -1)
        missing = np.moveaxis(missing, 0, -1)
    return counts, missing


def _project_first_axis(counts: np.ndarray, missing: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Spread each entry i over j copies by the hypergeometric law, C(i, j) C(n − i, size − j) / C(n, size)."""
    from scipy.special import gammaln

    n = len(counts) - 1
    log_factorial = gammaln(np.arange(n + 1) + 1)
    # By Hoeffding's bound, draws further than this from their mean have a probability under 1e-21.
    reach = math.ceil(5 * math.sqrt(min(size, n - size))) + 1

    shape = (size + 1, *counts.shape[1:])
    new_counts = np.zeros(shape)
    new_missing = np.zeros(shape, bool)
    contributes = ((counts > 0) | missing).reshape(n + 1, -1).any(axis=1)
    for i in np.flatnonzero(contributes).tolist():
        fewest = max(0, size - (n - i))
        most = min(i, size)
        new_missing[fewest : most + 1] |= missing[i]

        mean = i * size // n
        j = np.arange(max(fewest, mean - reach), min(most, mean + reach) + 1)
        # The factorials that do not depend on j cancel when the weights are normalised.
        logs = -(log_factorial[j] + log_factorial[i - j] + log_factorial[size - j] + log_factorial[n - i - size + j])
        weights = np.exp(logs - logs.max())
        new_counts[j] += np.multiply.outer(weights, counts[i]) / weights.sum()
    return new_counts, new_missing


def positions(choices: Populations, names: Sequence[str | None]) -> list[int]:
    """The axes of one population or several, each chosen as `position` takes it."""
    axes = [position(choice, names, "population") for choice in as_choices(choices, names)]
    if not axes:
        raise ValueError(f"No population is chosen. Choose from {listing(names)}.")
    for index, axis in enumerate(axes):
        if axis in axes[:index]:
            raise ValueError(f"The population {names[axis] or axis!r} is chosen twice. Name each once.")
    return axes


def as_choices(choices: Populations, names: Sequence[str | None]) -> list[str | int]:
    """One population or several as a list. Text that is none of `names` may be several, with commas between."""
    if isinstance(choices, str):
        wanted = choices.strip().casefold()
        if any(name and name.casefold() == wanted for name in names):
            return [choices]
        return list(choices.split(","))
    if isinstance(choices, Iterable):
        return list(choices)
    return [choices]


def position(choice: str | int, names: Sequence[str | None], kind: str) -> int:
    """Where a choice is among `names`. An int is always a position from 0. Text is a name first, and else a position.

    Where every name is a number, text is only ever a name: whoever asks for deme "0" must not be given deme "1".
    `kind` is what a message calls the things named.
    """
    if isinstance(choice, Integral) and not isinstance(choice, bool):
        if 0 <= choice < len(names):
            return int(choice)
        message = f"There is no {kind} {choice}: the {len(names)} are counted from 0."
        if _are_numbers(names):
            message += " A name that is a number is given as text."
        raise ValueError(message)

    wanted = str(choice).strip()
    index = named(wanted, names)
    if index is not None:
        return index
    if not _are_numbers(names) and wanted in map(str, range(len(names))):
        return int(wanted)
    raise ValueError(f"There is no {kind} {wanted!r}. Choose from {listing(names)}.")


def named(wanted: str, names: Sequence[str | None]) -> int | None:
    """The position of the only one of `names` that is this text, as it is spelt or else in any letter case."""
    wanted = wanted.strip()
    exact = []
    in_any_case = []
    for index, name in enumerate(names):
        if name and name.casefold() == wanted.casefold():
            in_any_case.append(index)
            if name == wanted:
                exact.append(index)
    for matches in (exact, in_any_case):
        if len(matches) == 1:
            return matches[0]
    return None


def listing(names: Sequence[str | None]) -> str:
    """The text that `position` takes for each of `names`, for a message."""
    shown = []
    for index, name in enumerate(names[:_MOST_LISTED]):
        if not name:
            shown.append(str(index))
        elif _are_numbers(names) or named(str(index), names) is not None:
            # The position would be taken for a name.
            shown.append(name)
        else:
            shown.append(f"{index} ({name})")
    text = printable(", ".join(shown))
    if len(names) > len(shown):
        text += f" and so on to {len(names) - 1}"
    return text


def _are_numbers(names: Sequence[str | None]) -> bool:
    """Whether the names are different numbers, which would be mistaken for positions."""
    return all(name and name.isdecimal() for name in names) and len(set(names)) == len(names)
