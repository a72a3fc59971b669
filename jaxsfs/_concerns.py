"""Signs that a spectrum is not what the models assume. Each must stand well clear of Poisson noise."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ._counts import by_copies, marginal
from ._spectrum import Spectrum
from .io._clues import SURELY_MISSING, sites_to_follow

# In standard errors. Several splits of the rare entries are tried, so that test needs more.
_CLEAR, _CLEAR_AMONG_MANY = 3.4, 3.7


class Concern(NamedTuple):
    """`kind` is empty, proportions, shifted, homozygous, singletons, filtered, padded or misid.

    `emptied` has the numbers of copies whose sites a filter has removed outright. Entries that are only thin are not
    among them: low coverage and inbreeding thin them too, and each cause has its own cure.
    """

    kind: str
    text: str
    emptied: tuple[int, ...] = ()
    spoils_any_fit: bool = False


class _Entries(NamedTuple):
    """The unmasked entries: their allele counts, ascending, and their sites. Short lists beat arrays for speed."""

    copies: list[int]
    sites: list[float]
    n: int
    folded: bool

    @property
    def last(self) -> int:
        return self.n // 2 if self.folded else self.n - 1


def concerns(spectrum: Spectrum) -> Iterator[Concern]:
    """What looks wrong with a spectrum of any number of populations, each with its way out."""
    counts, sizes = spectrum.counts, spectrum.sample_sizes
    if not counts[~spectrum.mask].any():
        yield Concern("empty", "There are no segregating sites, so nothing can be fitted.")
        return
    if math.isclose(counts.sum(), 1, abs_tol=1e-3) and (counts % 1).any():
        text = "The entries sum to 1, but a fit needs numbers of sites. Give --total-sites."
        yield Concern("proportions", text, spoils_any_fit=True)
    entries = _pooled(spectrum)
    if len(sizes) == 1:
        # Empty odd entries would set off every other test.
        if homozygous := _homozygous(entries):
            yield homozygous
            return
        shifted = None if counts[0] else _shifted(entries)
        rare = shifted or _filtered(entries, sizes[0] // 2) or _padded(entries, can_mask=True)
        yield from filter(None, (rare, _upturn(entries, 3 * sizes[0] // 4)))
    elif any(entries.sites):
        yield from _of_joint(spectrum, entries)


def _of_joint(joint: Spectrum, pooled: _Entries) -> Iterator[Concern]:
    sizes = joint.sample_sizes
    alone: dict[int, _Entries] = {}
    for axis in (axis for axis, n in enumerate(sizes) if n > 3):
        entries = _pooled(Spectrum(*marginal(joint.counts, joint.mask, joint.folded, [axis]), joint.folded))
        alone |= {axis: entries} if any(entries.sites) else {}
    faults = {axis: _homozygous(entries) or _padded(entries, can_mask=False) for axis, entries in alone.items()}
    for axis, fault in faults.items():
        if fault:
            yield fault._replace(text=f"Population {joint.labels[axis] or axis}: {fault.text}")
    if any(faults.values()):
        return
    # Alleles fixed in one population pile up at its n, so the pooled counts surely fall only well short of that.
    rarest = next(i for i, sites in zip(pooled.copies, pooled.sites, strict=True) if sites)
    reach = min(max(min(sizes) // 2, rarest + 1 if rarest > pooled.copies[0] else 0), pooled.n // 2)
    yield from filter(None, [_filtered(pooled, reach)])
    # Migrants can turn up the pooled counts, or those of each population, but seldom all of these.
    if len(alone) == len(sizes) and all(_upturn(entries, entries.n, clear=2) for entries in alone.values()):
        yield from filter(None, [_upturn(pooled, pooled.n)])


def _pooled(spectrum: Spectrum) -> _Entries:
    """By copies in all the populations. A number of copies is left out if any of its entries is."""
    counts, mask, n = spectrum.counts, spectrum.mask, sum(spectrum.sample_sizes)
    if counts.ndim > 1:
        counts, mask = by_copies(counts), by_copies(mask) > 0
    return _Entries(np.flatnonzero(~mask).tolist(), counts[~mask].tolist(), n, spectrum.folded)


def _shifted(entries: _Entries) -> Concern | None:
    if entries.copies[:3] != [1, 2, 3]:
        return None
    first, second, third = entries.sites[:3]
    # Fast growth gives 20 singletons for each doubleton. Strong selection gives more, but goes on falling as fast.
    if first < 40 * max(5, *entries.sites[1:]) or first * (third - math.sqrt(third)) <= 8 * second**2:
        return None
    return Concern(
        "shifted",
        "Entry 1 is over 40 times any other. If it is the monomorphic count, the spectrum is shifted by one: correct "
        "the file, or read it with --first-entry 0.",
    )


def _homozygous(entries: _Entries) -> Concern | None:
    """Odd entries that lie below both their neighbours. Lost singletons alone must not count."""
    sites = dict(zip(entries.copies, entries.sites, strict=True))
    # Estimates from genotype likelihoods zigzag too, but keep their singletons.
    if sites.get(1, 0) > sites.get(2, math.inf):
        return None
    odd = even = 0.0
    for i in range(3, entries.last, 2):
        if i - 1 in sites and i in sites and i + 1 in sites:
            odd, even = odd + sites[i], even + min(sites[i - 1], sites[i + 1])
    others = [count for i, count in sites.items() if i % 2]
    if len(others) > 1 and not any(others):
        even = sum(entries.sites)
    if odd >= 0.8 * even or _rise(odd, 1, even, 1) < _CLEAR:
        return None
    return Concern(
        "homozygous",
        f"The odd entries are {'far below the even ones' if odd else 'empty'}, as when haploid or inbred samples are "
        "counted as diploids. Make the spectrum again with one allele from each sample: `jaxsfs vcf --haploid`."
        + " Diploids that are only partly inbred can be fitted as they are, with --inbreeding."
        * bool(odd),
        spoils_any_fit=not odd,
    )


def _filtered(entries: _Entries, reach: int) -> Concern | None:
    """Rare alleles that are fewer than commoner ones of up to `reach` copies, which no history gives."""
    lower = bisect_right(entries.copies, reach)
    lost = 0
    # Repeated, so that what is left once the advice is followed passes this same test.
    # A filter that missing calls or a projection have blurred has no sharp edge, so its fringe needs less proof.
    while more := _depleted(entries.sites[lost:lower], 2.5 if any(entries.sites[:lost]) else _CLEAR_AMONG_MANY):
        lost += more
    if not lost:
        return None
    rarest = entries.copies[lost - 1]
    flagged = entries.copies[:lost] + _mirrored(entries, rarest)
    sites = dict(zip(entries.copies, entries.sites, strict=True))
    emptied = tuple(copies for copies in flagged if not sites[copies])
    if len(emptied) == len(flagged):
        flag = "--mask-singletons" if flagged == [1] else _mask_flag(entries, flagged)
        advice = f"A fit leaves them out, as {flag} does."
    elif flagged == [1]:
        advice = "Leave them out with --mask-singletons."
    else:
        flag = _mask_flag(entries, flagged)
        advice = f"Leave out their entries with {flag}, or make the spectrum again without the filter."
    if flagged == [1]:
        fault = "There are fewer singletons than doubletons, as after a frequency filter or at low coverage."
        return Concern("singletons", f"{fault} {advice}", emptied)
    return Concern(
        "filtered",
        f"The rarest alleles{' at both ends' * (len(flagged) > lost)} are "
        f"{'too few' if any(entries.sites[:lost]) else 'missing'}, as after a frequency filter. {advice}",
        emptied,
    )


def _depleted(sites: list[float], clear: float) -> int:
    """How many of the first entries fall clearly short of those after them."""
    if len(sites) < 2 or sites[0] >= max(sites):
        return 0
    sums = np.cumsum([0, *sites]).tolist()
    best, split = clear, 0
    for k in range(1, min(sites.index(max(sites)) + 1, len(sites))):
        for width in {min(width, len(sites) - k) for width in (1, 2, 4, 8, 4 * k)}:
            after = sums[k + width] - sums[k]
            # Linked sites are noisier than Poisson, so a slight rise is no sign however many sites there are.
            if sums[k] / k < 0.9 * after / width and (rise := _rise(sums[k], k, after, width)) > best:
                best, split = rise, k
    return split


def _mirrored(entries: _Entries, rarest: int) -> list[int]:
    """The entries at the top that a filter on the minor allele has thinned too."""
    top = [] if entries.folded else [i for i in entries.copies if i >= entries.n - rarest and 2 * i > entries.n]
    if not top:
        return []
    # Times its count, an entry is about level.
    level = [i * count for i, count in zip(entries.copies, entries.sites, strict=True)]
    within, before = level[-len(top) :], level[-len(top) - max(len(top), 3) : -len(top)]
    return top if sum(within) / len(within) <= 0.7 * sum(before) / len(before) else []


def _padded(entries: _Entries, can_mask: bool) -> Concern | None:
    """Last entries that are empty, too suddenly for chance."""
    filled = len(entries.sites)
    while not entries.sites[filled - 1]:
        filled -= 1
    empty, last = entries.copies[filled:], entries.copies[filled - 1]
    if not empty or sites_to_follow(np.array(entries.sites[:filled]), len(empty)) < SURELY_MISSING:
        return None
    if entries.folded:
        cause = f"n (a blueprint's nseq) may be {2 * last} or {2 * last + 1}, with zeros as padding"
    else:
        cause = f"n (a blueprint's nseq) may be {last + 1}, with zeros as padding"
        cause += ", or the spectrum may be folded" * (last == entries.n // 2)
    span = f"Entries {empty[0]} to {empty[-1]} are" if len(empty) > 1 else f"Entry {empty[0]} is"
    return Concern(
        "padded",
        f"{span} empty, after {entries.sites[filled - 1]:,.0f} sites in entry {last}. So {cause}: then correct the "
        "file." + f" If a frequency filter is the cause, give {_mask_flag(entries, empty)}." * can_mask,
    )


def _upturn(entries: _Entries, shoulder: int, clear: float = _CLEAR) -> Concern | None:
    """In one neutral population, whatever its history, the expected counts fall all the way to entry n - 1."""
    n = entries.n
    if n <= 4 or entries.copies[-1] != n - 1:
        return None
    start = min(shoulder, n - 3)
    *before, top = entries.sites[-sum(i >= start for i in entries.copies) :]
    if not before or _rise(sum(before), len(before), top, 1) < clear:
        return None
    return Concern(
        "misid",
        f"The spectrum turns up at high frequencies: {top:,.0f} sites have {n - 1} derived copies, after about "
        f"{sum(before) / len(before):,.0f} for each count before. Ancestral alleles may be misidentified. "
        "A fit adds --misid if that mends its model; --fold avoids the question.",
    )


def _rise(first: float, first_entries: int, second: float, second_entries: int) -> float:
    """By how many standard errors the second sum's mean exceeds the first's: the root of the Poisson deviance."""
    if second * first_entries <= first * second_entries:
        return 0
    mean = (first + second) / (first_entries + second_entries)
    sums = ((first, first_entries), (second, second_entries))
    return math.sqrt(max(2 * sum(sites * math.log(sites / (mean * among)) for sites, among in sums if sites), 0))


def _mask_flag(entries: _Entries, flagged: list[int]) -> str:
    """It names the entries that are masked already too, since a second --mask replaces the first."""
    kept = set(entries.copies) - set(flagged)
    return f"--mask {spans_of([i for i in range(1, entries.last + 1) if i not in kept])}"


def spans_of(entries: list[int]) -> str:
    """Ascending numbers as --mask takes them, such as "1-3,17"."""
    runs = [[entry for _, entry in run] for _, run in groupby(enumerate(entries), lambda pair: pair[1] - pair[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
