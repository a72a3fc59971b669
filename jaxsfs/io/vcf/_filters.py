"""A filter on allele counts or frequencies, seen in the raw counts, and the entries of a spectrum that it touches.

The threshold shows over all the samples of a file. Projection, or the choice of some populations, makes rare alleles
out of commoner ones, so the spectrum itself no longer shows it.

A site whose rarer allele has c copies in the spectrum's sample has at least c in the file. So if only sites with under
c copies were removed, the entries from c on are whole.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._counts import copies
from ..._depletion import count_depleted
from ._records import PLAIN_SNPS, Records, Variant, called_alleles, has_failed

# The raw counts of so many SNPs are enough, or of as many as hold so many calls.
_MOST_SNPS, _MOST_CALLS, _FEWEST_SNPS = 10_000, 4_000_000, 1000
# Singletons that outnumber doubletons by so many standard errors show that there is no filter.
_CLEARLY_UNFILTERED = 3.0
# With fewer different counts than this, there is no spectrum in which an edge could show.
_FEWEST_COUNTS = 4
# A filter on frequency removes the most copies at the sites with the most calls, which this quantile stands for.
_WELL_CALLED = 0.9
# An entry is left in if the filter took less than this share of it.
_NEGLIGIBLE_SHARE = 0.005


class AlleleFilter(NamedTuple):
    """The fewest copies that no site was removed for having, and whether none is left with fewer than some number."""

    fewest_copies: int
    is_sharp: bool


class RawCounts:
    """The copies of the rarer allele at a file's first SNPs, over all the samples that are read."""

    def __init__(self) -> None:
        self._by_copies: Counter[int] = Counter()
        self._by_carriers: Counter[int] = Counter()
        self._called: list[int] = []
        self._least_frequency = 1.0
        self._calls = 0

    @property
    def has_enough(self) -> bool:
        snps = len(self._called)
        singletons, doubletons = self._by_copies[1], self._by_copies[2]
        if singletons - doubletons > _CLEARLY_UNFILTERED * math.sqrt(singletons + doubletons):
            return True
        return snps >= _MOST_SNPS or (self._calls >= _MOST_CALLS and snps >= _FEWEST_SNPS)

    def watching(self, records: Records) -> Records:
        """The same records, whose counts are taken on the way until there are enough."""
        for chromosome, variant in records:
            if (variant.REF, *variant.ALT) in PLAIN_SNPS and not has_failed(variant):
                self._add_genotypes(variant)
            yield chromosome, variant
            if self.has_enough:
                break
        yield from records

    def add(self, called: int, of_one_allele: int, carriers: int | None = None) -> None:
        """Note a site. `carriers` is the samples that have its rarer allele, if that is known."""
        rarer = min(of_one_allele, called - of_one_allele)
        if not rarer:
            return
        self._by_copies[rarer] += 1
        self._by_carriers[rarer if carriers is None else carriers] += 1
        self._called.append(called)
        self._least_frequency = min(self._least_frequency, rarer / called)

    def _add_genotypes(self, variant: Variant) -> None:
        alleles = called_alleles(variant)
        if alleles is None:
            return
        self._calls += len(alleles)
        is_reference, is_alternative = alleles == 0, alleles == 1
        reference, alternative = int(np.count_nonzero(is_reference)), int(np.count_nonzero(is_alternative))
        is_rarer = is_alternative if alternative <= reference else is_reference
        self.add(reference + alternative, alternative, carriers=int(np.count_nonzero(is_rarer.any(axis=1))))

    def filter(self) -> AlleleFilter | None:
        """The filter that these counts show, if they show one."""
        if len(+self._by_copies) < _FEWEST_COUNTS or self._by_copies[1] > self._by_copies[2]:
            return None
        well_called = float(np.quantile(self._called, _WELL_CALLED))
        # Alleles that differ between populations pile up at higher counts, so only the rarer ones are judged.
        rare = range(1, max(int(well_called / 4), min(+self._by_copies) + 1) + 1)
        depleted = count_depleted([self._by_copies[number] for number in rare])
        # Inbreeding also thins the singletons, but leaves alleles with one carrier the commonest.
        if not depleted or not count_depleted([self._by_carriers[number] for number in rare]):
            return None
        # The count is rounded first, so that a frequency of exactly c / n gives c.
        by_frequency = math.ceil(round(self._least_frequency * well_called, 6))
        return AlleleFilter(max(depleted + 1, by_frequency), is_sharp=by_frequency > 1)


def most_copies_touched(fewest_copies: int, share_taken: float) -> int:
    """The most copies that an entry has from which a filter took sites, if so large a share of the sample is taken.

    Sites with i copies are about as many as 1 / i, and a binomial number j of those copies is taken. Entry j then
    holds 1 / j in all.
    """
    from scipy.special import betainc

    taken = np.arange(1, fewest_copies)
    # The share of entry j that comes from under c copies is the chance of j or more in c − 1 binomial trials.
    lost = betainc(taken, fewest_copies - taken, min(share_taken, 1.0))
    return int(np.count_nonzero(lost > _NEGLIGIBLE_SHARE))


def entries_with_at_most(most_copies: int, shape: tuple[int, ...]) -> np.ndarray:
    """The mask of the entries in which either allele has no more than these copies, over all the populations."""
    total = copies(shape)
    return np.minimum(total, total.max() - total) <= most_copies
