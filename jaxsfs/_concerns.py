"""Signs that a spectrum is not what the models assume.

In one neutral population, whatever its history, the expected counts fall from the singletons to entry n − 1. Each
test here looks for one way in which the making of a spectrum breaks that:

- rare alleles that are too few, after a frequency filter or at low coverage;
- odd entries that are too few, when haploid or inbred samples are counted as diploids;
- a first entry that is far too large, when it is the monomorphic count;
- last entries that are suddenly empty, when zeros pad a smaller sample;
- a rise at the end, when ancestral alleles are misidentified.

A sign must stand well clear of Poisson noise. `verification/concerns.py` measures how often each is a false alarm.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ._counts import by_copies, marginal
from ._depletion import count_depleted, rise_between, spans_of
from ._spectrum import Spectrum
from .io._clues import SURELY_MISSING, sites_to_follow

# How far a sign must stand clear of noise, in standard errors.
_CLEAR = 3.4
# Every population must turn up, and so must their sum, so each alone needs less.
_CLEAR_IN_EACH_POPULATION = 2

# Linked sites are noisier than Poisson, so a slight dip is no sign however many sites there are.
# These are the shares of their neighbours' level that entries must fall below.
_DIP_OF_ODD_ENTRIES = 0.8
_DIP_OF_TOP_ENTRIES = 0.7

# Fast growth gives 20 singletons for each doubleton, so twice that is no history's doing.
_MOST_SINGLETON_EXCESS = 40
# Among fewer sites than this, any ratio can arise.
_HANDFUL = 5
# Strong selection gives a larger excess, but its second fall is at most this many times gentler than its first.
_MOST_SLOWING_OF_THE_FALL = 8


class Concern(NamedTuple):
    """One sign of trouble, with its way out.

    Attributes:
        kind: empty, proportions, shifted, homozygous, singletons, filtered, padded or misid.
        text: the sign, its likely cause and the cure.
        emptied: the numbers of copies whose sites a filter has removed outright. Entries that are only thin are not
            among them: low coverage and inbreeding thin them too, and each cause has its own cure.
        spoils_any_fit: whether no model could make sense of such counts.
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
        """The most copies that a segregating site can have."""
        return self.n // 2 if self.folded else self.n - 1

    def sites_by_copies(self) -> dict[int, float]:
        return dict(zip(self.copies, self.sites, strict=True))


def concerns(spectrum: Spectrum) -> Iterator[Concern]:
    """What looks wrong with a spectrum of any number of populations."""
    counts = spectrum.counts
    if not counts[~spectrum.mask].any():
        yield Concern("empty", "There are no segregating sites, so nothing can be fitted.")
        return
    if spectrum.ascertainment is not None or spectrum._is_from_reads:
        # Its counts are not of true allele frequencies, and a fit knows how they differ.
        return
    if math.isclose(counts.sum(), 1, abs_tol=1e-3) and (counts % 1).any():
        text = "The entries sum to 1, but a fit needs numbers of sites. Give --total-sites."
        yield Concern("proportions", text, spoils_any_fit=True)

    entries = _pooled(spectrum)
    if counts.ndim == 1:
        yield from _of_one_population(entries, has_monomorphic_sites=counts[0] > 0)
    elif any(entries.sites):
        yield from _of_joint(spectrum, entries)


def _of_one_population(entries: _Entries, has_monomorphic_sites: bool) -> Iterator[Concern]:
    homozygous = _homozygous(entries)
    if homozygous:
        # Empty odd entries would set off every other test.
        yield homozygous
        return

    shifted = None if has_monomorphic_sites else _shifted(entries)
    concern = shifted or _filtered(entries, most_copies=entries.n // 2) or _padded(entries, can_mask=True)
    if concern:
        yield concern
    upturn = _upturn(entries, shoulder=3 * entries.n // 4)
    if upturn:
        yield upturn


def _of_joint(joint: Spectrum, pooled: _Entries) -> Iterator[Concern]:
    marginals = _marginals(joint)
    has_faulty_population = False
    for axis, entries in marginals.items():
        fault = _homozygous(entries) or _padded(entries, can_mask=False)
        if fault:
            has_faulty_population = True
            yield fault._replace(text=f"Population {joint.labels[axis] or axis}: {fault.text}")
    if has_faulty_population:
        return

    # Alleles fixed in one population pile up at its n, so the pooled counts surely fall only well short of that.
    most_copies = min(joint.sample_sizes) // 2
    rarest = next(copies for copies, sites in pooled.sites_by_copies().items() if sites)
    if rarest > pooled.copies[0]:
        # Entries that are quite empty are a sign however far they go.
        most_copies = max(most_copies, rarest + 1)
    filtered = _filtered(pooled, min(most_copies, pooled.n // 2))
    if filtered:
        yield filtered

    # Migrants can turn up the pooled counts, or those of each population, but seldom all of these.
    if len(marginals) < joint.counts.ndim:
        return
    for entries in marginals.values():
        if not _upturn(entries, shoulder=entries.n, clear=_CLEAR_IN_EACH_POPULATION):
            return
    upturn = _upturn(pooled, shoulder=pooled.n)
    if upturn:
        yield upturn


def _marginals(joint: Spectrum) -> dict[int, _Entries]:
    """The entries of each population that is large enough to judge and has sites, by its axis."""
    marginals = {}
    for axis, n in enumerate(joint.sample_sizes):
        if n > 3:
            counts, mask = marginal(joint.counts, joint.mask, joint.folded, [axis])
            entries = _pooled(Spectrum(counts, mask, joint.folded))
            if any(entries.sites):
                marginals[axis] = entries
    return marginals


def _pooled(spectrum: Spectrum) -> _Entries:
    """The entries by copies in all the populations. A number of copies is left out if any of its entries is."""
    counts = spectrum.counts
    mask = spectrum.mask
    if counts.ndim > 1:
        counts = by_copies(counts)
        mask = by_copies(mask) > 0
    return _Entries(
        copies=np.flatnonzero(~mask).tolist(),
        sites=counts[~mask].tolist(),
        n=sum(spectrum.sample_sizes),
        folded=spectrum.folded,
    )


def _shifted(entries: _Entries) -> Concern | None:
    """An entry 1 that is too large for singletons."""
    if entries.copies[:3] != [1, 2, 3]:
        return None
    first, second, third = entries.sites[:3]
    if first < _MOST_SINGLETON_EXCESS * max(_HANDFUL, *entries.sites[1:]):
        return None
    # This compares first / second with second / third, with a standard error off the third.
    if first * (third - math.sqrt(third)) <= _MOST_SLOWING_OF_THE_FALL * second**2:
        return None
    return Concern(
        "shifted",
        f"Entry 1 is over {_MOST_SINGLETON_EXCESS} times any other. If it is the monomorphic count, the spectrum is "
        "shifted by one: correct the file, or read it with --first-entry 0.",
    )


def _homozygous(entries: _Entries) -> Concern | None:
    """Odd entries that lie below both their neighbours. Lost singletons alone must not count."""
    sites = entries.sites_by_copies()
    # Estimates from genotype likelihoods zigzag too, but keep their singletons.
    if sites.get(1, 0) > sites.get(2, math.inf):
        return None

    odd = 0.0
    even = 0.0
    for i in range(3, entries.last, 2):
        if i - 1 in sites and i in sites and i + 1 in sites:
            odd += sites[i]
            even += min(sites[i - 1], sites[i + 1])
    odd_entries = [count for i, count in sites.items() if i % 2]
    if len(odd_entries) > 1 and not any(odd_entries):
        # With no odd entry at all, every site is evidence.
        even = sum(entries.sites)
    if odd >= _DIP_OF_ODD_ENTRIES * even or rise_between(odd, 1, even, 1) < _CLEAR:
        return None

    state = "far below the even ones" if odd else "empty"
    text = (
        f"The odd entries are {state}, as when haploid or inbred samples are counted as diploids. "
        "Make the spectrum again with one allele from each sample: `jaxsfs vcf --haploid`."
    )
    if odd:
        text += " Diploids that are only partly inbred can be fitted as they are, with --inbreeding."
    return Concern("homozygous", text, spoils_any_fit=not odd)


def _filtered(entries: _Entries, most_copies: int) -> Concern | None:
    """Rare alleles that are fewer than commoner ones of up to `most_copies` copies, which no history gives."""
    depleted = count_depleted(entries.sites[: bisect_right(entries.copies, most_copies)])
    if not depleted:
        return None
    rare = entries.copies[:depleted]
    top = _thinned_at_the_top(entries, cutoff=rare[-1])
    flagged = rare + top
    sites = entries.sites_by_copies()
    emptied = tuple(copies for copies in flagged if not sites[copies])
    are_all_empty = len(emptied) == len(flagged)

    if flagged == [1]:
        fault = "There are fewer singletons than doubletons, as after a frequency filter or at low coverage."
        if are_all_empty:
            advice = "A fit leaves them out, as --mask-singletons does."
        else:
            advice = "Leave them out with --mask-singletons."
        return Concern("singletons", f"{fault} {advice}", emptied)

    flag = _mask_flag(entries, flagged)
    if are_all_empty:
        advice = f"A fit leaves them out, as {flag} does."
    else:
        advice = f"Leave out their entries with {flag}, or make the spectrum again without the filter."
    alleles = "The rarest alleles at both ends" if top else "The rarest alleles"
    state = "too few" if any(entries.sites[:depleted]) else "missing"
    return Concern("filtered", f"{alleles} are {state}, as after a frequency filter. {advice}", emptied)


def _thinned_at_the_top(entries: _Entries, cutoff: int) -> list[int]:
    """The entries near n that a filter on minor alleles of up to `cutoff` copies has thinned too."""
    if entries.folded:
        return []
    top = [i for i in entries.copies if i >= entries.n - cutoff and 2 * i > entries.n]
    if not top:
        return []
    # Times its copies, an entry is about level.
    levels = [i * count for i, count in entries.sites_by_copies().items()]
    within = levels[-len(top) :]
    before = levels[: -len(top)][-max(len(top), 3) :]
    if sum(within) / len(within) <= _DIP_OF_TOP_ENTRIES * sum(before) / len(before):
        return top
    return []


def _padded(entries: _Entries, can_mask: bool) -> Concern | None:
    """Last entries that are empty, too suddenly for chance."""
    filled = len(entries.sites)
    while not entries.sites[filled - 1]:
        filled -= 1
    empty = entries.copies[filled:]
    if not empty or sites_to_follow(np.array(entries.sites[:filled]), len(empty)) < SURELY_MISSING:
        return None

    last = entries.copies[filled - 1]
    if entries.folded:
        cause = f"n (a blueprint's nseq) may be {2 * last} or {2 * last + 1}, with zeros as padding"
    else:
        cause = f"n (a blueprint's nseq) may be {last + 1}, with zeros as padding"
        if last == entries.n // 2:
            cause += ", or the spectrum may be folded"
    span = f"Entries {empty[0]} to {empty[-1]} are" if len(empty) > 1 else f"Entry {empty[0]} is"
    text = f"{span} empty, after {entries.sites[filled - 1]:,.0f} sites in entry {last}. "
    text += f"So {cause}: then correct the file."
    if can_mask:
        text += f" If a frequency filter is the cause, give {_mask_flag(entries, empty)}."
    return Concern("padded", text)


def _upturn(entries: _Entries, shoulder: int, clear: float = _CLEAR) -> Concern | None:
    """An entry n − 1 that is above the mean of those before it, from `shoulder` copies or else from n − 3."""
    n = entries.n
    if n <= 4 or entries.copies[-1] != n - 1:
        return None
    start = bisect_left(entries.copies, min(shoulder, n - 3))
    before = entries.sites[start:-1]
    top = entries.sites[-1]
    if not before or rise_between(sum(before), len(before), top, 1) < clear:
        return None
    return Concern(
        "misid",
        f"The spectrum turns up at high frequencies: {top:,.0f} sites have {n - 1} derived copies, after about "
        f"{sum(before) / len(before):,.0f} for each count before. Ancestral alleles may be misidentified. "
        "A fit adds --misid if that mends its model; --fold avoids the question.",
    )


def _mask_flag(entries: _Entries, flagged: list[int]) -> str:
    """The flag that masks these entries. It names those masked already too, as a second --mask replaces the first."""
    kept = set(entries.copies) - set(flagged)
    masked = [i for i in range(1, entries.last + 1) if i not in kept]
    return f"--mask {spans_of(masked)}"
