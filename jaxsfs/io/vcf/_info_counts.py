"""Counts of alleles from the INFO fields AC and AN, for a VCF that has no samples.

AN is the number of chromosomes called, and AC has the copies of each ALT. Populations have fields of their own, as in
gnomAD's AC_afr and AN_afr.
"""

import re
from pathlib import Path

from .._refusal import MAX_ENTRIES
from ._populations import choose_among
from ._records import CountedSite, Site, SiteBatch, Variant, batch_of_counts, place_of
from ._request import VcfRequest
from ._rewriting import counts_in, words_in

_DECLARATION = re.compile(r"##INFO=<ID=(?P<field>AC|AN)(?:_(?P<population>[^,>]+))?,")


def populations_in(path: Path, declarations: list[str], request: VcfRequest) -> list[str | None]:
    """The populations that were asked for, or else None, for all the samples as one."""
    request.refuse_without_genotypes(f"{path} has no samples")
    declared: dict[str, list[str | None]] = {"AC": [], "AN": []}
    for line in declarations:
        match = _DECLARATION.match(line)
        if match:
            declared[match["field"]].append(match["population"])
    with_both = [name for name in dict.fromkeys(declared["AC"]) if name in declared["AN"]]

    if not request.population:
        if None not in with_both:
            raise ValueError(
                f"{path}: the file has no samples, and its header does not declare the INFO fields AC and AN. "
                "A spectrum needs genotypes or those counts, not only a list of sites."
            )
        return [None]
    names = [name for name in with_both if name]
    if not names:
        raise ValueError(
            f"{path}: the file has no samples, and its header declares no counts by population, such as AC_afr and "
            "AN_afr. Drop --population."
        )
    return list(choose_among(path, request.population, names))


class InfoCounter:
    """An `AlleleCounter` for files with no samples.

    Unless it is `of_snps`, a record may have any number of alternative alleles, which are taken together.
    """

    batch_size = 4096

    def __init__(self, populations: list[str | None], of_snps: bool) -> None:
        self._suffixes = [f"_{name}" if name else "" for name in populations]
        self._is_of_snps = of_snps

    def can_count(self, keys: list[str]) -> bool:
        return True

    def carried(self, variant: Variant) -> set[int] | None:
        alleles = set()
        for suffix in self._suffixes:
            total = counts_in(variant.INFO.get("AN" + suffix))
            alternatives = counts_in(variant.INFO.get("AC" + suffix))
            if total is None or alternatives is None or len(alternatives) != len(variant.ALT):
                return None
            reference = total[0] - sum(alternatives)
            for number, copies in enumerate([reference, *alternatives]):
                if copies:
                    alleles.add(number)
        return alleles

    def extract(self, path: Path, site: Site) -> CountedSite:
        counted = CountedSite(site.place, called=[], derived=[])
        for suffix in self._suffixes:
            called, alternative = self._of_population(path, site, suffix)
            counted.called.append(called)
            counted.derived.append(called - alternative if site.alt_is_ancestral else alternative)
        return counted

    def count(self, path: Path, sites: list[CountedSite]) -> SiteBatch:
        return batch_of_counts(sites)

    def _of_population(self, path: Path, site: Site, suffix: str) -> tuple[int, int]:
        """The chromosomes that are called, and those of them that have ALT."""
        totals = _read_counts(path, site, "AN" + suffix)
        alternatives = _read_counts(path, site, "AC" + suffix)
        # With either field absent, the population has no calls, unless there is no allele to count.
        if not totals or (not alternatives and _has_alternative(site.variant)):
            return 0, 0
        total = totals[0]
        if not sum(alternatives) <= total < MAX_ENTRIES:
            raise ValueError(
                f"{place_of(path, site.place.chromosome, site.place.offset)}: AC{suffix} is {sum(alternatives):,} and "
                f"AN{suffix} is {total:,}. AN must be at least AC, and below {MAX_ENTRIES:,}. "
                "Mend or remove the record."
            )
        if not self._is_of_snps:
            return total, sum(alternatives)
        # After a SNP's one allele, any count is that of a placeholder such as <NON_REF>, and so is not known.
        return total - sum(alternatives[1:]), sum(alternatives[:1])


def _has_alternative(variant: Variant) -> bool:
    return bool(variant.ALT) and not variant.ALT[0].startswith("<")


def _read_counts(path: Path, site: Site, key: str) -> list[int]:
    """The numbers in an INFO field, or none if it is absent."""
    value = site.variant.INFO.get(key)
    words = words_in(value)
    if words[0] in (".", "None"):
        return []
    counts = counts_in(value)
    if counts is None:
        raise ValueError(
            f"{place_of(path, site.place.chromosome, site.place.offset)}: {key} is {','.join(words)[:40]!r}, which is "
            "not a count of chromosomes. Mend or remove the record."
        )
    return counts
