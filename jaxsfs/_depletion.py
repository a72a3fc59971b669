"""Whether the first entries of a spectrum hold too few sites, as after a filter on allele counts."""

import math
from itertools import accumulate

# In standard errors. Several splits of the rare entries are tried, so a rise must stand well clear.
_CLEAR_AMONG_MANY = 3.7
# A filter that missing calls or a projection have blurred has no sharp edge, so its fringe needs less.
_CLEAR_AT_A_FRINGE = 2.5
# Linked sites are noisier than Poisson, so entries must also fall below this share of the level of those after them.
_DIP_OF_RARE_ENTRIES = 0.9


def count_depleted(sites: list[float]) -> int:
    """How many of the first entries fall clearly short of those after them.

    The test is repeated on the rest, so that what is left once the advice is followed passes it.
    """
    depleted = 0
    while True:
        is_blurred = any(sites[:depleted])
        more = _clearest_rise(sites[depleted:], _CLEAR_AT_A_FRINGE if is_blurred else _CLEAR_AMONG_MANY)
        if not more:
            return depleted
        depleted += more


def _clearest_rise(sites: list[float], clear: float) -> int:
    """The number of entries before the clearest step up, or 0 if none is of over `clear` standard errors."""
    if len(sites) < 2 or sites[0] >= max(sites):
        return 0
    peak = sites.index(max(sites))
    cumulative = list(accumulate(sites, initial=0.0))
    best_rise = clear
    best_split = 0
    for split in range(1, peak + 1):
        before = cumulative[split]
        # A narrow window shows a sharp edge, and a wide one gathers enough sites where they are few.
        for window in (1, 2, 4, 8, 4 * split):
            width = min(window, len(sites) - split)
            after = cumulative[split + width] - before
            if before / split >= _DIP_OF_RARE_ENTRIES * after / width:
                continue
            rise = rise_between(before, split, after, width)
            if rise > best_rise:
                best_rise = rise
                best_split = split
    return best_split


def rise_between(first_sites: float, first_entries: int, second_sites: float, second_entries: int) -> float:
    """By how many standard errors the second group's mean exceeds the first's, or 0 if it does not.

    That is the root of the Poisson deviance of one mean for both groups.
    """
    if second_sites * first_entries <= first_sites * second_entries:
        return 0
    mean = (first_sites + second_sites) / (first_entries + second_entries)
    log_ratio = 0.0
    for sites, entries in ((first_sites, first_entries), (second_sites, second_entries)):
        if sites:
            log_ratio += sites * math.log(sites / (mean * entries))
    return math.sqrt(max(2 * log_ratio, 0))


def spans_of(entries: list[int]) -> str:
    """Ascending numbers as --mask takes them, such as "1-3,17"."""
    runs: list[list[int]] = []
    for entry in entries:
        if runs and entry == runs[-1][-1] + 1:
            runs[-1].append(entry)
        else:
            runs.append([entry])
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
