"""Counts of alleles from the INFO fields AC and AN, for a VCF that has no samples."""

import re
from pathlib import Path
from typing import NamedTuple

from .._limits import MAX_ENTRIES
from ._found import Batch, Fate, batch_of_counts
from ._htslib import Variant
from ._populations import choose_among
from ._request import Request
from ._rewriting import counts_in
from ._sites import Place, Site, place_of

_DECLARED = re.compile(r"##INFO=<ID=A([CN])(?:_([^,>]+))?,")


class _Counts(NamedTuple):
    place: Place
    called: list[int]
    derived: list[int]


def populations_in(path: Path, declarations: list[str], request: Request) -> list[str | None]:
    """Those asked for, each of which has fields such as AC_afr and AN_afr. Otherwise all the samples, as one."""
    request.refuse_without_genotypes(f"{path} has no samples")
    declared = dict.fromkeys(match.groups() for match in map(_DECLARED.match, declarations) if match)
    names = [name for kind, name in declared if kind == "C" and ("N", name) in declared]
    if not request.population:
        if None not in names:
            raise ValueError(
                f"{path}: the file has no samples, and its header does not declare the INFO fields AC and AN. "
                "A spectrum needs genotypes or those counts, not only a list of sites."
            )
        return [None]
    if not any(names):
        raise ValueError(
            f"{path}: the file has no samples, and its header declares no counts by population, such as AC_afr and "
            "AN_afr. Drop --population."
        )
    return [*choose_among(path, request.population, [name for name in names if name])]


class InfoCounter:
    """If it is not `strict`, a record may have any number of alternative alleles, which are taken together."""

    batch_size = 4096

    def __init__(self, populations: list[str | None], strict: bool) -> None:
        self._suffixes, self._strict = [f"_{name}" if name else "" for name in populations], strict

    def can_count(self, keys: list[str]) -> bool:
        return True

    def carried(self, variant: Variant) -> set[int] | None:
        alleles = set()
        for suffix in self._suffixes:
            total, carriers = (counts_in(variant.INFO.get(key + suffix)) for key in ("AN", "AC"))
            if total is None or carriers is None or len(carriers) != len(variant.ALT):
                return None
            alleles |= {number for number, copies in enumerate([total[0] - sum(carriers), *carriers]) if copies}
        return alleles

    def extract(self, path: Path, site: Site) -> _Counts:
        called, derived = [], []
        for suffix in self._suffixes:
            total, carriers = (self._numbers(path, site, key + suffix) for key in ("AN", "AC"))
            # With either field absent, the population has no calls, unless there is no allele to count.
            known = total and (carriers or not site.variant.ALT or site.variant.ALT[0].startswith("<"))
            if known and not sum(carriers) <= total[0] < MAX_ENTRIES:
                raise ValueError(
                    f"{place_of(path, *site.place[:2])}: AC{suffix} is {sum(carriers):,} and AN{suffix} "
                    f"is {total[0]:,}. AN must be at least AC, and below {MAX_ENTRIES:,}. Mend or remove the record."
                )
            # After a SNP's one allele, any count is that of a placeholder such as <NON_REF>.
            copies, unknown = (sum(carriers[:1]), sum(carriers[1:])) if self._strict else (sum(carriers), 0)
            called.append(total[0] - unknown if known else 0)
            derived.append(0 if not known else called[-1] - copies if site.alt_is_ancestral else copies)
        return _Counts(site.place, called, derived)

    def count(self, path: Path, sites: list[_Counts]) -> Batch:
        places, called, derived = map(list, zip(*sites, strict=True))
        return batch_of_counts(places, called, derived, [Fate.usable] * len(sites))

    def _numbers(self, path: Path, site: Site, key: str) -> list[int]:
        value = site.variant.INFO.get(key)
        words = [str(item) for item in value] if isinstance(value, tuple) else str(value).split(",")
        if words[0] in (".", "None"):
            return []
        if (counts := counts_in(value)) is None:
            raise ValueError(
                f"{place_of(path, *site.place[:2])}: {key} is {','.join(words)[:40]!r}, which is not a "
                "count of chromosomes. Mend or remove the record."
            )
        return counts
