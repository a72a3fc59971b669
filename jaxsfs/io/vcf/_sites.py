"""From records to usable sites, counting those that are dropped by the first reason that applies."""

import hashlib
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from itertools import permutations
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from ._fasta import Fasta
from ._htslib import Variant
from ._loci import NO_CHROMOSOME, NO_LOCUS, Loci
from ._regions import Regions
from ._request import Request
from ._rewriting import PLACEHOLDERS, Carried, Rewritten, by_base, is_snp

_BASES = frozenset("ACGT")
PLAIN_SNPS = {pair: number for number, pair in enumerate(permutations("ACGT", 2), start=1)}
# `*` is a deletion that spans the site.
_ALLELES_OF_ONE_SITE = _BASES | {"*"}
_PATIENCE, _MOST_AT_ONE_POSITION = 100_000, 10_000
_SIMULATOR = re.compile(r"##source=(?:SLiM|tskit)|##INFO=<ID=MID,", re.IGNORECASE)


class Dropped(Enum):
    """Reasons, in the order in which they are tried. A name is a key in JSON, and a value is shown to people."""

    outside_regions = "outside the regions"
    failed_filter = "failed a filter"
    invariant = "no alternative allele"
    not_snp = "not a SNP"
    multiallelic = "more than two alleles"
    not_carried = "a third allele that no chosen sample carries"
    repeated = "repeats an earlier record"
    conflicting = "shares its position and alleles with a record of other genotypes"
    no_genotypes = "no genotypes"
    no_class = "in none of the classes"
    not_in_fasta = "chromosome not in the FASTA"
    ancestral_unknown = "ancestral allele unknown"
    ancestral_mismatch = "ancestral allele is neither REF nor ALT"
    too_few_calls = "too few chromosomes called"
    thinned = "thinned out"


class Place(NamedTuple):
    """Where a site is and of what kind, which is kept when its record has gone."""

    chromosome: str
    offset: int
    """From 0, or -1 if it is not known."""
    locus: int = NO_LOCUS
    """The number that ID gives it."""
    mutation: int = 0
    """Tells apart a simulation's mutations at one position. It is 0 in real data."""
    site_class: str | None = None
    alleles: int = 0
    """A number for REF and ALT, or 0 if they are not two bases."""


class Site(NamedTuple):
    place: Place
    variant: Variant
    keys: list[str]
    """Those of FORMAT, which cyvcf2 is slow to list."""
    alt_is_ancestral: bool


class Polarity(NamedTuple):
    """Where ancestral alleles come from: the FASTA if there is one, or else the field AA."""

    fasta: Fasta | None
    declared: bool


Classify = Callable[[str, int, Variant], str | None]
"""From a SNP's chromosome, offset and record to its class."""

# Plain tuples, since one of each is made for every record.
_Place = tuple[str, int]  # the chromosome and the offset
_Alleles = tuple[str, str]  # REF and ALT
_Snp = tuple[_Place, Variant, _Alleles | None]  # None for a record of more than two alleles


def no_ancestral_alleles(path: Path | str, evidence: str) -> ValueError:
    return ValueError(
        f"{path}: {evidence}, so derived alleles cannot be told. "
        "Add --fold for a folded spectrum, or give the ancestral genome with --ancestral, samples of another species "
        "with --outgroup, or --ref-is-ancestral."
    )


def is_simulated(declarations: list[str]) -> bool:
    """Whether each record is a mutation of its own, even where it shares a position."""
    return any(map(_SIMULATOR.match, declarations))


def place_of(path: Path, chromosome: str, offset: int) -> str:
    return f"{path}, site {f'{chromosome[:60]}:{offset + 1}'!r}"


def shared_site(place: str, earlier: Path) -> ValueError:
    return ValueError(
        f"{place}: {earlier} has this site too. Give each site once; `bcftools concat -a -D` joins files that overlap."
    )


def has_failed(variant: Variant) -> bool:
    return bool(failure := variant.FILTER) and failure.upper() != "PASS"


def alleles_of(variant: Variant) -> _Alleles | Dropped | None:
    """A SNP's two alleles, None if it has more, or why it is no SNP."""
    if not (alternatives := variant.ALT):
        return Dropped.invariant
    reference, *others = (allele.upper() for allele in (variant.REF, *alternatives))
    if others[-1] in PLACEHOLDERS:
        others.pop()
    if not others or others in (["."], [reference]):
        return Dropped.invariant
    if reference not in _BASES or _ALLELES_OF_ONE_SITE.isdisjoint(others):
        return Dropped.not_snp
    return (reference, others[0]) if len(others) == 1 else None


class Calls(Protocol):
    """What the sieve asks about a record's calls."""

    def can_count(self, keys: list[str]) -> bool:
        """Whether a record with these keys in FORMAT has anything to count."""

    def carried(self, variant: Variant) -> set[int] | None:
        """The numbers of the alleles that the chosen samples have, if that can be told."""


class Remainder(Protocol):
    """Takes the records that give no site, since they bear on the length."""

    def note(self, reason: Dropped, chromosome: str, offset: int, variant: Variant) -> None: ...

    def note_flank(self, chromosome: str, variant: Variant) -> None: ...


class Sieve:
    """Records that it drops are counted in `dropped`, and shown to `remainder`."""

    def __init__(
        self,
        path: Path,
        request: Request,
        declarations: list[str],
        calls: Calls,
        dropped: Counter[Dropped],
        remainder: Remainder,
    ) -> None:
        self.path, self.dropped = path, dropped
        self._request, self._calls, self._remainder = request, calls, remainder
        self._simulated = is_simulated(declarations)
        self._stacked = False
        """Whether the latest position has several mutations of a simulation."""
        self.loci = Loci(declarations)
        self.long_records = 0
        """Those whose SNPs came with other bases."""
        self.added_snps = 0

    def sites(
        self,
        records: Iterable[tuple[str, Variant]],
        regions: Regions | None,
        classify: Classify | None,
        polarity: Polarity | None,
    ) -> Iterator[Site]:
        path, polarised = self.path, False
        by_locus = self._request.thin == "locus"
        for seen, ((chromosome, offset), variant, alleles) in enumerate(self._biallelic(self._snps(records, regions))):
            if not self._calls.can_count(keys := variant.FORMAT):
                self.dropped[Dropped.no_genotypes] += 1
                continue
            try:
                site_class = classify(chromosome, offset, variant) if classify else None
            except ValueError as error:
                raise ValueError(f"{place_of(path, chromosome, offset)}: {error}") from None
            if classify and site_class is None:
                self.dropped[Dropped.no_class] += 1
                continue
            ancestral = _ancestral(polarity.fasta, chromosome, offset, variant, alleles) if polarity else alleles[0]
            if isinstance(ancestral, Dropped):
                self._drop(ancestral, chromosome, offset, variant)
                # Reading on through a large file would only put off the refusal.
                if seen >= _PATIENCE and not polarised and polarity == Polarity(fasta=None, declared=False):
                    raise no_ancestral_alleles(
                        path, f"neither the header nor the first {seen:,} SNPs have the field AA"
                    )
                continue
            polarised = True
            mutation = zlib.crc32(repr(_name(variant)).encode()) if self._simulated or self._stacked else 0
            unmapped = chromosome in NO_CHROMOSOME
            locus = self.loci.of(chromosome, variant) if by_locus or unmapped else NO_LOCUS
            if unmapped and locus != NO_LOCUS:
                chromosome = f"{chromosome}, locus {locus}"
            place = Place(chromosome, offset, locus, mutation, site_class, PLAIN_SNPS[alleles])
            yield Site(place, variant, keys, ancestral == alleles[1])

    def _drop(self, reason: Dropped, chromosome: str, offset: int, variant: Variant) -> None:
        self.dropped[reason] += 1
        self._remainder.note(reason, chromosome, offset, variant)

    def _snps(self, records: Iterable[tuple[str, Variant]], regions: Regions | None) -> Iterator[_Snp]:
        for chromosome, variant, plain in self._one_base_each(records):
            # cyvcf2's POS overflows past 2³¹, and its start does not.
            offset = variant.start
            if regions is not None and not regions.covers(chromosome, offset):
                self._drop(Dropped.outside_regions, chromosome, offset, variant)
            elif variant.FILTER and has_failed(variant):
                self._drop(Dropped.failed_filter, chromosome, offset, variant)
            elif isinstance(alleles := plain or alleles_of(variant), Dropped):
                self._drop(alleles, chromosome, offset, variant)
            else:
                yield (chromosome, offset), variant, alleles

    def _one_base_each(self, records: Iterable[tuple[str, Variant]]) -> Iterator[tuple[str, Variant, _Alleles | None]]:
        """The records with their SNPs set apart, and the alleles of those that are plainly a SNP."""
        # A SNP inside a long allele waits for the records that start before it, so that a sorted file stays sorted.
        waiting: list[Rewritten] = []
        origin: _Place = ("", 0)
        for chromosome, variant in records:
            while waiting and (chromosome != origin[0] or not origin[1] <= variant.start < waiting[0].start):
                yield origin[0], waiting.pop(0), None
            # Nearly every record passes one of the first two tests, which are quick.
            if (written := (variant.REF, *variant.ALT)) in PLAIN_SNPS:
                yield chromosome, variant, written
            elif len(written) == 1 or written[1] in PLACEHOLDERS:
                yield chromosome, variant, None
            elif snps := self._snps_within(chromosome, variant):
                waiting = sorted([*waiting, *snps], key=attrgetter("start"))
                origin = chromosome, variant.start
            else:
                yield chromosome, variant, None
        for snp in waiting:
            yield origin[0], snp, None

    def _snps_within(self, chromosome: str, variant: Variant) -> list[Rewritten]:
        snps = []
        for record in by_base(variant, self._calls.carried, self._request.ref_is_ancestral):
            if is_snp(record):
                snps.append(record)
            else:
                self._remainder.note_flank(chromosome, record)
        if snps and len(variant.REF) > 1:
            self.long_records += 1
            self.added_snps += len(snps) - 1
        return snps

    def _biallelic(self, snps: Iterator[_Snp]) -> Iterator[tuple[_Place, Variant, _Alleles]]:
        for records in _by_position(snps):
            sites = records if len(records) == 1 else self._one_position(records)
            self._stacked = len(sites) > 1
            for place, variant, alleles in sites:
                if alleles is None or alleles[1] == "*":
                    self._drop(Dropped.not_snp if alleles else Dropped.multiallelic, *place, variant)
                else:
                    yield place, variant, alleles

    def _one_position(self, snps: list[_Snp]) -> list[_Snp]:
        """The sites among several records of one position. The other records are dropped."""
        if len(snps) > _MOST_AT_ONE_POSITION:
            raise ValueError(
                f"{place_of(self.path, *snps[0][0])}: over {_MOST_AT_ONE_POSITION:,} records have this position. "
                "Give each its own, or 0 if it is not known."
            )
        distinct: dict[tuple[object, ...], _Snp] = {}
        for snp in snps:
            _, variant, alleles = snp
            name = _name(variant) if self._simulated else variant.INFO.get("MID")
            distinct.setdefault((name, alleles, _genotypes(variant)), snp)
        names = {name for name, _, _ in distinct}
        sites = list(distinct.values())
        self.dropped[Dropped.repeated] += len(snps) - len(sites)
        if self._simulated or (None not in names and len(names) == len(sites)):
            return sites

        # A site of three alleles is often split into two records, each of which shows the third allele as REF.
        if len({alleles for _, _, alleles in sites}) > 1:
            carried = [snp for snp in sites if _has_alternative(self._calls.carried, snp[1])] or sites[:1]
            self.dropped[Dropped.not_carried] += len(sites) - len(carried)
            sites = carried
        if len(sites) == 1:
            return sites
        # If the alleles agree, either each line holds some of the carriers or two callers differ. No line tells which.
        kinds = {alleles for _, _, alleles in sites}
        reason = Dropped.multiallelic if len(kinds) > 1 or None in kinds else Dropped.conflicting
        for place, variant, _ in sites:
            self._drop(reason, *place, variant)
        return []


def _has_alternative(carried: Carried, variant: Variant) -> bool:
    alleles = carried(variant)
    return alleles is None or bool(alleles - {0})


def _by_position(snps: Iterator[_Snp]) -> Iterator[list[_Snp]]:
    records: list[_Snp] = []
    for snp in snps:
        # Variants that were never mapped all have the position 0, and each stands alone.
        if records and (snp[0] != records[0][0] or snp[0][1] < 0 or len(records) > _MOST_AT_ONE_POSITION):
            yield records
            records = []
        records.append(snp)
    if records:
        yield records


def _name(variant: Variant) -> tuple[object, object]:
    """tskit numbers its sites in ID, and SLiM its mutations in MID."""
    return variant.ID, variant.INFO.get("MID")


def _genotypes(variant: Variant) -> bytes:
    """A digest in which 0/1 and 1/0 are alike, but not 0|1 and 1|0."""
    if "GT" not in variant.FORMAT:
        return repr((variant.INFO.get("AC"), variant.INFO.get("AN"))).encode()
    try:
        calls = variant.genotype.array()
    except Exception:  # cyvcf2 raises nothing more specific, and the fault is named when the calls are counted
        return b""
    alleles, phased = calls[:, :-1], calls[:, -1:]
    return hashlib.blake2b(np.where(phased, alleles, np.sort(alleles, axis=1)).tobytes(), digest_size=16).digest()


def _ancestral(fasta: Fasta | None, chromosome: str, offset: int, variant: Variant, alleles: _Alleles) -> str | Dropped:
    if fasta is None:
        # 1000 Genomes writes `a|||`: lower case for low confidence, and three more parts that describe indels.
        written = variant.INFO.get("AA")
        letter = written if written in alleles else str(written).partition("|")[0].strip().upper()
    elif (found := fasta.base(chromosome, offset)) is None:
        return Dropped.not_in_fasta
    else:
        letter = found.upper()
    if letter in alleles:
        return letter
    return Dropped.ancestral_mismatch if letter in _BASES else Dropped.ancestral_unknown
