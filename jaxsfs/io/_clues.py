"""What bare numbers reveal about which entry is which."""

import numpy as np

from .._counts import by_copies, frequencies

# Where this many sites are expected, there are none about once in 20,000 times.
SURELY_MISSING = 10
_THIN_TOP = 0.3


def sites(values: np.ndarray) -> np.ndarray:
    """The values, with 0 for the filler that stands for no count."""
    return np.where(np.isfinite(values) & (values > 0), values, 0.0)


def starts_monomorphic(values: np.ndarray) -> bool:
    """Whether the first value is too large for singletons, which are 2 to 6 times the doubletons."""
    first, *_ = counts = sites(values)
    # The last may be the fixed differences, and among a handful of sites any ratio can arise.
    return bool(first >= max(100, 10 * counts[1:-1].max(initial=0)))


def starts_like_singletons(values: np.ndarray) -> bool:
    counts = sites(values)
    return len(counts) < 3 or 0 < counts[1] <= counts[0] <= 6 * counts[1]


def is_allele_counts(values: np.ndarray) -> bool:
    """Whether these number the entries. They rise as no spectrum does, but for a spoilt or repeated row."""
    whole = values[is_whole(values)]
    if len(whole) < max(3, 0.8 * len(values)):
        return False
    steps = np.diff(whole)
    return bool(np.mean(steps > 0) >= 0.8 or (steps.min() >= 0 and np.count_nonzero(steps) >= 3))


def is_whole(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) & (values == np.abs(np.round(values)))


def upper_half_is_empty(counts: np.ndarray) -> bool:
    frequency = frequencies(counts.shape)
    upper = (frequency > 0.5) & (frequency < 1)
    return bool(upper.any() and not sites(counts)[upper].any())


def free_to_pass_half(counts: np.ndarray) -> np.ndarray:
    """The counts, less those of alleles private to populations that hold no more than half of the chromosomes."""
    reach = np.tensordot(np.array(counts.shape) - 1, np.indices(counts.shape) > 0, 1)
    return counts * (2 * reach > sum(counts.shape) - counts.ndim)


def stops_at_half(counts: np.ndarray) -> bool:
    """Whether the upper half is empty, and too many sites lie just below it for that to be chance.

    An unfolded spectrum has about as many sites above a frequency of 1/2 as between 1/4 and 1/2.
    """
    frequency = frequencies(counts.shape)
    below = free_to_pass_half(sites(counts))[(frequency > 0.25) & (frequency <= 0.5)]
    return upper_half_is_empty(counts) and bool(below.sum() >= 10 or (below % 1).any())


def sites_to_follow(counts: np.ndarray, entries: int) -> float:
    """A low estimate of the sites in the `entries` that would follow these, were the fall to go on as it has.

    Selection makes a spectrum fall about geometrically, and no history makes it fall faster.
    """
    widths = [width for width in (1, 2, 4, 8, 16, 32, 64) if width <= min(entries, len(counts) // 2)]
    sums = [(float(counts[-2 * width : -width].sum()), float(counts[-width:].sum())) for width in widths]
    # A standard error off the last sum allows for its noise, and the half for the steeper fall near entry n.
    lowered = [(before, max(last - last**0.5, 0)) for before, last in sums]
    return max((last * min(last / max(before, 1), 1) / 2 for before, last in lowered), default=0)


def ends_like_folded(counts: np.ndarray) -> bool:
    """Whether entries 0 to m level off and then halve, as the lower half of a folded spectrum does.

    Its last entry has no mirror image to be added to it.
    """
    m = len(counts) - 1
    middle = (m + 1) // 2
    if m < 4 or not 0.35 * counts[-2] < counts[-1] < 0.65 * counts[-2]:
        return False
    i = np.array([middle, m - 1])
    unfolded, folded = 1 / i, 1 / i + 1 / (2 * m - i)
    between = np.sqrt(unfolded[1] / unfolded[0] * folded[1] / folded[0])
    noise = np.sqrt(abs(counts[middle]))
    return bool(counts[-2] >= 20 and between * counts[middle] < counts[-2] <= counts[middle] + 2 * noise)


def thins_out_like_minor(counts: np.ndarray) -> bool:
    """Whether alleles near fixation are too few for derived ones, as minor alleles of a larger sample are.

    Times its copies, an unfolded neutral spectrum is about level. In simulated pairs of populations its top quarter
    kept over 0.38 of the level of its second.
    """
    pooled = by_copies(free_to_pass_half(sites(counts)))
    n = len(pooled) - 1
    copies = np.arange(n + 1)
    second, top = (4 * copies > n) & (2 * copies <= n), (4 * copies >= 3 * n) & (copies < n)
    if not second.any():
        return False
    expected = np.mean((copies * pooled)[second]) * np.sum(1 / copies[top])
    return bool(expected >= SURELY_MISSING and pooled[top].sum() < _THIN_TOP * expected)


def is_mask(row: np.ndarray, above: np.ndarray) -> bool:
    """Whether a row is dadi's mask of the counts above it: only 0 and 1, with entry 0 left out."""
    return bool(row.flat[0] == 1 and np.isin(row, (0, 1)).all() and sites(above).max() > 1)
