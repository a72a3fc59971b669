"""Arrays of counts with one axis for each population: checking, folding, summing over axes and projecting."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from .io._printable import printable

# An int is an axis, from 0. Text is a name first.
Populations = str | int | Sequence[str | int]
_MOST_LISTED = 8


def fold_entries(entries: Any) -> Any:
    """Add each entry above half of all the chromosomes to its mirror image, leaving 0. Takes NumPy and JAX arrays.

    Every axis is a population. At exactly half neither allele is the minor one, so mirror images are averaged.
    """
    excess = 2 * copies(entries.shape) - (sum(entries.shape) - entries.ndim)
    both = entries + entries[(slice(None, None, -1),) * entries.ndim]
    return both * (excess < 0) + both * (excess == 0) / 2


def copies(shape: tuple[int, ...]) -> np.ndarray:
    """The allele's count at each entry, over all populations together."""
    return np.asarray(sum(np.indices(shape, sparse=True)))


def frequencies(shape: tuple[int, ...]) -> np.ndarray:
    """The allele's frequency at each entry, over all populations together."""
    return copies(shape) / (sum(shape) - len(shape))


def by_copies(counts: np.ndarray) -> np.ndarray:
    """The spectrum of all the populations taken as one."""
    return np.bincount(copies(counts.shape).ravel(), counts.ravel())


def always_masked(shape: tuple[int, ...], folded: bool) -> np.ndarray:
    """The entries whose sites do not segregate, and those that folding empties."""
    frequency = frequencies(shape)
    return (frequency == 0) | (frequency > 0.5 if folded else frequency == 1)


# A batch makes many spectra of one shape.
@lru_cache(maxsize=2)
def _never_used(shape: tuple[int, ...], folded: bool) -> tuple[np.ndarray, np.ndarray]:
    return always_masked(shape, False), (frequencies(shape) > 0.5) & folded


def checked(counts: np.ndarray, mask: np.ndarray, folded: bool) -> tuple[np.ndarray, np.ndarray]:
    """New counts with no filler under the mask, and the full mask. Impossible counts are refused."""
    fixed, emptied = _never_used(counts.shape, folded)
    unused = mask | fixed
    # Other programs leave NaN, infinity or -1 where an entry is masked or folded away.
    kept = np.where(np.isfinite(counts) & (counts > 0) & ~emptied, counts, 0.0)
    if np.count_nonzero(kept != counts):
        _refuse_impossible(counts, ~unused, emptied)
    return kept, unused | emptied


def _refuse_impossible(counts: np.ndarray, used: np.ndarray, emptied: np.ndarray) -> None:
    finite = np.isfinite(counts)
    faults = {
        "but a folded spectrum is empty above n / 2. If these count derived alleles, mark it as unfolded": (
            emptied & finite & (counts > 0)
        ),
        "which is negative. Correct the count, or mask the entry": ~emptied & (counts < 0),
        "which is not a finite number. Correct the count, or mask the entry": ~emptied & ~finite,
    }
    for fault, found in faults.items():
        if np.count_nonzero(found := found & used):
            wrong = np.argwhere(found)
            raise ValueError(f"Entry {', '.join(map(str, wrong[0]))} is {counts[tuple(wrong[0])]:g}, {fault}.")


def is_fractional(counts: np.ndarray, mask: np.ndarray, folded: bool) -> bool:
    """Whether a count in use is not whole, but for the halves that folding a joint spectrum makes."""
    if folded and counts.ndim > 1:
        counts = np.where(frequencies(counts.shape) == 0.5, counts + np.flip(counts), counts)
    return bool(np.count_nonzero(abs(counts - np.rint(counts))[~mask] > 1e-6))


def marginal(counts: np.ndarray, mask: np.ndarray, folded: bool, axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The counts and mask of some populations, in the order of `axes`. An entry is masked if any of its parts was."""
    others = tuple(other for other in range(counts.ndim) if other not in axes)
    if not others:
        return counts.transpose(axes), mask.transpose(axes)
    order = np.argsort(np.argsort(axes))
    summed = counts.sum(axis=others).transpose(order)
    missing = (mask & ~always_masked(counts.shape, folded)).any(axis=others).transpose(order)
    # The allele that is rarer over all populations may be the commoner in these.
    return (fold_entries(summed), missing | np.flip(missing)) if folded else (summed, missing)


def positions(choices: Populations, names: Sequence[str | None]) -> list[int]:
    """The axes of one population or several, each chosen as `position` takes it."""
    listed = as_choices(choices, names)
    axes = [position(choice, names, "population") for choice in listed]
    if not axes:
        raise ValueError(f"No population is chosen. Choose from {listing(names)}.")
    for index, axis in enumerate(axes):
        if axis in axes[:index]:
            raise ValueError(f"The population {names[axis] or axis!r} is chosen twice. Name each once.")
    return axes


def as_choices(choices: Populations, names: Sequence[str | None]) -> list[str | int]:
    """One population or several as a list. Text that is none of `names` may be several, with commas between."""
    if not isinstance(choices, str):
        return list(choices) if isinstance(choices, Iterable) else [choices]
    if choices.strip().casefold() in [name.casefold() for name in names if name]:
        return [choices]
    return [*choices.split(",")]


def position(choice: str | int, names: Sequence[str | None], kind: str) -> int:
    """Where a choice is among `names`. An int is always a position from 0. Text is a name first, and else a position.

    Where every name is a number, text is only ever a name: whoever asks for deme "0" must not be given deme "1".
    """
    if isinstance(choice, Integral) and not isinstance(choice, bool):
        if 0 <= choice < len(names):
            return int(choice)
        advice = " A name that is a number is given as text." if _numbered(names) else ""
        raise ValueError(f"There is no {kind} {choice}: the {len(names)} are counted from 0.{advice}")
    wanted = str(choice).strip()
    index = named(wanted, names)
    if index is not None:
        return index
    if not _numbered(names) and wanted in map(str, range(len(names))):
        return int(wanted)
    raise ValueError(f"There is no {kind} {wanted!r}. Choose from {listing(names)}.")


def named(wanted: str, names: Sequence[str | None]) -> int | None:
    """The position of the only one of `names` that is this text, as it is spelt or else in any letter case."""
    for spell in (str, str.casefold):
        matches = [index for index, name in enumerate(names) if name and spell(name) == spell(wanted.strip())]
        if len(matches) == 1:
            return matches[0]
    return None


def listing(names: Sequence[str | None]) -> str:
    """The text that `position` takes for each of `names`, for a message."""
    shown = []
    for index, name in enumerate(names[:_MOST_LISTED]):
        if not name:
            shown.append(str(index))
        elif _numbered(names) or named(str(index), names) is not None:
            shown.append(name)
        else:
            shown.append(f"{index} ({name})")
    rest = f" and so on to {len(names) - 1}" if len(names) > len(shown) else ""
    return printable(", ".join(shown)) + rest


def _numbered(names: Sequence[str | None]) -> bool:
    """Whether the names are different numbers, which would be mistaken for positions."""
    return all(name and name.isdecimal() for name in names) and len(set(names)) == len(names)


def projected(counts: np.ndarray, missing: np.ndarray, sizes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The expected counts among `sizes` chromosomes drawn without replacement, and the entries that lack a part."""
    for size in sizes:
        # Each axis comes first in its turn, and the last turn restores their order.
        counts, missing = (np.moveaxis(array, 0, -1) for array in _project_first_axis(counts, missing, size))
    return counts, missing


def _project_first_axis(counts: np.ndarray, missing: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    n = len(counts) - 1
    log_factorial = np.array([math.lgamma(k + 1) for k in range(n + 1)])
    result, lacking = np.zeros((size + 1, *counts.shape[1:])), np.zeros((size + 1, *counts.shape[1:]), bool)
    # By Hoeffding's bound, draws further than this from their mean have a probability under 1e-21.
    reach = math.ceil(5 * math.sqrt(min(size, n - size))) + 1
    for i in np.flatnonzero(((counts > 0) | missing).reshape(n + 1, -1).any(axis=1)).tolist():
        fewest, most, mean = max(0, size - (n - i)), min(i, size), i * size // n
        lacking[fewest : most + 1] |= missing[i]
        j = np.arange(max(fewest, mean - reach), min(most, mean + reach) + 1)
        logs = -(log_factorial[j] + log_factorial[i - j] + log_factorial[size - j] + log_factorial[n - i - size + j])
        weights = np.exp(logs - logs.max())
        result[j] += np.multiply.outer(weights, counts[i]) / weights.sum()
    return result, lacking
