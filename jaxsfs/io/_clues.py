"""What bare numbers reveal about which entry is which.

These rest on the usual form of a spectrum. The monomorphic sites far outnumber all others. From the singletons on, the
counts fall about as 1 / i, or faster after growth and under selection. Folding empties the upper half.
"""

import numpy as np

from .._counts import by_copies, chromosomes, frequencies

SURELY_MISSING = 10
"""Where this many sites are expected, there are none about once in 20,000 times."""
MONOMORPHIC_EXCESS = 10
"""Monomorphic sites are at least this many times those of any other entry."""
# Among a handful of sites any ratio can arise.
_FEWEST_MONOMORPHIC = 100
# Singletons are 2 times the doubletons at constant size, and seldom over this many times after growth.
_USUAL_SINGLETON_EXCESS = 6
# A column of allele counts may have a spoilt or a repeated row, so only this share of it must look right.
_MOSTLY = 0.8
# Times its copies, the top quarter of an unfolded spectrum kept over 0.38 of the level of its second, in simulated
# pairs of populations.
_THIN_TOP = 0.3
# The last entry of a folded spectrum is about half of the one before, which shows only among enough sites.
_ABOUT_HALF = (0.35, 0.65)
_FEWEST_TO_SHOW_HALVING = 20


def sites(values: np.ndarray) -> np.ndarray:
    """The values, with 0 for the filler that stands for no count."""
    return np.where(np.isfinite(values) & (values > 0), values, 0.0)


def is_whole(values: np.ndarray) -> np.ndarray:
    """Which of the values are whole numbers, from 0 up."""
    return np.isfinite(values) & (values == np.abs(np.round(values)))


def starts_monomorphic(values: np.ndarray) -> bool:
    """Whether the first value is too large for singletons."""
    counts = sites(values)
    # The last may be the fixed differences.
    largest_segregating = counts[1:-1].max(initial=0)
    return bool(counts[0] >= max(_FEWEST_MONOMORPHIC, MONOMORPHIC_EXCESS * largest_segregating))


def starts_like_singletons(values: np.ndarray) -> bool:
    """Whether the first two values could be the singletons and the doubletons."""
    counts = sites(values)
    return len(counts) < 3 or 0 < counts[1] <= counts[0] <= _USUAL_SINGLETON_EXCESS * counts[1]


def is_allele_counts(values: np.ndarray) -> bool:
    """Whether these number the entries. They rise as no spectrum does, but for a spoilt or repeated row."""
    whole = values[is_whole(values)]
    if len(whole) < max(3, _MOSTLY * len(values)):
        return False
    steps = np.diff(whole)
    mostly_rises = np.mean(steps > 0) >= _MOSTLY
    never_falls = steps.min() >= 0 and np.count_nonzero(steps) >= 3
    return bool(mostly_rises or never_falls)


def is_mask(row: np.ndarray, above: np.ndarray) -> bool:
    """Whether a row is dadi's mask of the counts above it: only 0 and 1, with entry 0 left out."""
    return bool(row.flat[0] == 1 and np.isin(row, (0, 1)).all() and sites(above).max() > 1)


def upper_half_is_empty(counts: np.ndarray) -> bool:
    """Whether there are entries between the frequencies 1/2 and 1, and no sites in them."""
    frequency = frequencies(counts.shape)
    upper = (frequency > 0.5) & (frequency < 1)
    return bool(upper.any() and not sites(counts)[upper].any())


def free_to_pass_half(counts: np.ndarray) -> np.ndarray:
    """The counts, less those of alleles private to populations that hold no more than half of the chromosomes."""
    sample_sizes = np.array(counts.shape) - 1
    has_allele = np.indices(counts.shape) > 0
    chromosomes_of_carriers = np.tensordot(sample_sizes, has_allele, axes=1)
    return counts * (2 * chromosomes_of_carriers > chromosomes(counts.shape))


def stops_at_half(counts: np.ndarray) -> bool:
    """Whether the upper half is empty, and too many sites lie just below it for that to be chance.

    An unfolded spectrum has about as many sites above a frequency of 1/2 as between 1/4 and 1/2.
    """
    if not upper_half_is_empty(counts):
        return False
    frequency = frequencies(counts.shape)
    below = free_to_pass_half(sites(counts))[(frequency > 0.25) & (frequency <= 0.5)]
    # Fractional counts are projections or estimates, which chance does not leave at exactly 0.
    return bool(below.sum() >= SURELY_MISSING or (below % 1).any())


def sites_to_follow(counts: np.ndarray, entries: int) -> float:
    """A low estimate of the sites in the `entries` that would follow these, were the fall to go on as it has.

    Selection makes a spectrum fall about geometrically, and no history makes it fall faster. So the last two windows
    of counts predict the next. Windows of several widths are tried, and the largest prediction holds.
    """
    most = 0.0
    for width in (1, 2, 4, 8, 16, 32, 64):
        if width > min(entries, len(counts) // 2):
            break
        before = float(counts[-2 * width : -width].sum())
        last = float(counts[-width:].sum())
        # A standard error off the last sum allows for its noise, and the half for the steeper fall near entry n.
        last = max(last - last**0.5, 0)
        fall = min(last / max(before, 1), 1)
        most = max(most, last * fall / 2)
    return most


def ends_like_folded(counts: np.ndarray) -> bool:
    """Whether entries 0 to m level off and then halve, as the lower half of a folded spectrum of 2m does.

    Entry m halves because it has no mirror image to be added to it.
    """
    m = len(counts) - 1
    if m < 4 or counts[-2] < _FEWEST_TO_SHOW_HALVING:
        return False
    if not _ABOUT_HALF[0] * counts[-2] < counts[-1] < _ABOUT_HALF[1] * counts[-2]:
        return False

    # From the middle to entry m − 1, the counts must fall more nearly as a folded spectrum's than as 1 / i.
    middle = (m + 1) // 2
    i = np.array([middle, m - 1])
    unfolded = 1 / i
    folded = 1 / i + 1 / (2 * m - i)
    steepest_fall = np.sqrt(unfolded[1] / unfolded[0] * folded[1] / folded[0])
    noise = np.sqrt(abs(counts[middle]))
    return bool(steepest_fall * counts[middle] < counts[-2] <= counts[middle] + 2 * noise)


def thins_out_like_minor(counts: np.ndarray) -> bool:
    """Whether alleles near fixation are too few for derived ones, as minor alleles of a larger sample are.

    Times its copies, an unfolded neutral spectrum is about level, so its second quarter predicts its top one.
    """
    pooled = by_copies(free_to_pass_half(sites(counts)))
    n = len(pooled) - 1
    copies = np.arange(n + 1)
    second_quarter = (4 * copies > n) & (2 * copies <= n)
    top_quarter = (4 * copies >= 3 * n) & (copies < n)
    if not second_quarter.any():
        return False
    level = np.mean((copies * pooled)[second_quarter])
    expected = level * np.sum(1 / copies[top_quarter])
    return bool(expected >= SURELY_MISSING and pooled[top_quarter].sum() < _THIN_TOP * expected)
