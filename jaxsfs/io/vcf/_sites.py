"""From records to usable sites, counting those that are dropped by the first reason that applies.

The sieve is a chain of generators, each of which takes what the one before it lets through:

1. `_one_base_each` sets apart the SNPs within long alleles.
2. `_snps` drops what is outside the regions, has failed a filter, or is no SNP.
3. `_biallelic` looks at the records of one position together, and drops repeats and third alleles.
4. `sites` finds each SNP's class and its ancestral allele.

Every record of the file passes through here, so the common case is tested first, and travels as a plain tuple.
"""

import hashlib
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._fasta import Fasta
from ._records import (
    BASES,
    NO_CHROMOSOME,
    NO_LOCUS,
    PLACEHOLDERS,
    PLAIN_SNPS,
    SPANNING_DELETION,
    AlleleCounter,
    Alleles,
    Classify,
    Dropped,
    Place,
    Records,
    Site,
    Variant,
    alleles_of,
    has_failed,
    no_ancestral_alleles,
    place_of,
)
from ._regions import Regions
from ._request import VcfRequest
from ._rewriting import Rewritten, by_base, is_snp
from ._unused import UnusedRecords

# A file that has shown no ancestral allele after so many SNPs is refused. Reading on would only put that off.
_SNPS_TO_WAIT_FOR_AA = 100_000
_MOST_AT_ONE_POSITION = 10_000
# In a simulation each record is a mutation of its own, even where it shares a position.
_SIMULATOR = re.compile(r"##source=(?:SLiM|tskit)|##INFO=<ID=MID,", re.IGNORECASE)

# As ID, Stacks 2 writes locus:column or locus:column:strand, Stacks 1 locus_column, and ipyrad loc12_pos34.
_LOCUS_AND_COLUMN = re.compile(r"(?:loc)?([0-9]{1,15})(?:[:_][0-9]+(?::[-+])?|_pos[0-9]+.*)")
# Early versions of Stacks wrote only the locus, but from any other program a bare number names the SNP.
_LOCUS_ALONE = re.compile(r"([0-9]{1,15})(?:_[0-9]+)?")
_EARLY_STACKS = re.compile(r'##source="?Stacks v[01]\.', re.IGNORECASE)

_Position = tuple[str, int]
"""A chromosome and an offset."""
_Snp = tuple[_Position, Variant, Alleles | None]
"""The alleles are None for a record of more than two."""


class Polarity(NamedTuple):
    """Where ancestral alleles come from: the FASTA if there is one, or else the field AA."""

    fasta: Fasta | None
    is_aa_declared: bool


class Sieve:
    """Lets through the usable sites of one file. What it drops is counted in `dropped`, and shown to `unused`.

    Attributes:
        long_records: the records whose SNPs came with other bases.
        added_snps: the SNPs beyond the first in those records.
        loci_in_id: whether ID has named a locus that CHROM did not.
        has_stacked_mutations: whether any position has had several mutations of a simulation.
    """

    def __init__(
        self,
        path: Path,
        request: VcfRequest,
        declarations: list[str],
        counter: AlleleCounter,
        dropped: Counter[Dropped],
        unused: UnusedRecords,
    ) -> None:
        self._path = path
        self._request = request
        self._counter = counter
        self._dropped = dropped
        self._unused = unused
        self._is_simulated = any(map(_SIMULATOR.match, declarations))
        self._locus_pattern = _LOCUS_ALONE if any(map(_EARLY_STACKS.match, declarations)) else _LOCUS_AND_COLUMN
        self._is_stacked = False
        """Whether the latest position has several mutations of a simulation."""
        self.long_records = 0
        self.added_snps = 0
        self.loci_in_id = False
        self.has_stacked_mutations = False

    def sites(
        self, records: Records, regions: Regions | None, classify: Classify | None, polarity: Polarity | None
    ) -> Iterator[Site]:
        """The usable sites among the records. With no `polarity`, REF stands as the ancestral allele."""
        may_lack_aa = polarity == Polarity(fasta=None, is_aa_declared=False)
        snps = self._biallelic(self._snps(records, regions))
        for seen, ((chromosome, offset), variant, alleles) in enumerate(snps):
            keys = variant.FORMAT
            if not self._counter.can_count(keys):
                self._dropped[Dropped.no_genotypes] += 1
                continue

            site_class = None
            if classify:
                try:
                    site_class = classify(chromosome, offset, variant)
                except ValueError as error:
                    raise ValueError(f"{place_of(self._path, chromosome, offset)}: {error}") from None
                if site_class is None:
                    self._dropped[Dropped.no_class] += 1
                    continue

            alt_is_ancestral = False
            if polarity:
                ancestral = _ancestral_allele(polarity.fasta, chromosome, offset, variant, alleles)
                if isinstance(ancestral, Dropped):
                    self._drop(ancestral, chromosome, offset, variant)
                    if may_lack_aa and seen >= _SNPS_TO_WAIT_FOR_AA:
                        evidence = f"neither the header nor the first {seen:,} SNPs have the field AA"
                        raise no_ancestral_alleles(self._path, evidence)
                    continue
                may_lack_aa = False
                alt_is_ancestral = ancestral == alleles[1]

            yield Site(self._place(chromosome, offset, variant, site_class, alleles), variant, keys, alt_is_ancestral)

    def _place(self, chromosome: str, offset: int, variant: Variant, site_class: str | None, alleles: Alleles) -> Place:
        mutation = 0
        if self._is_simulated or self._is_stacked:
            mutation = zlib.crc32(repr(_mutation_name(variant)).encode())
        locus = NO_LOCUS
        if chromosome in NO_CHROMOSOME:
            locus = self._locus(chromosome, variant)
            if locus != NO_LOCUS:
                # All that is known of the linkage of an unmapped SNP is its locus.
                chromosome = f"{chromosome}, locus {locus}"
        elif self._request.thin == "locus":
            locus = self._locus(chromosome, variant)
        return Place(chromosome, offset, locus, mutation, site_class, PLAIN_SNPS[alleles])

    def _locus(self, chromosome: str, variant: Variant) -> int:
        """The number of the RAD locus that a record's ID names, or NO_LOCUS."""
        match = self._locus_pattern.fullmatch(variant.ID or "")
        if match is None:
            return NO_LOCUS
        if not chromosome.endswith(match[1]):
            self.loci_in_id = True
        return int(match[1])

    def _drop(self, reason: Dropped, chromosome: str, offset: int, variant: Variant) -> None:
        self._dropped[reason] += 1
        self._unused.note(reason, chromosome, offset, variant)

    def _one_base_each(self, records: Records) -> Iterator[tuple[str, Variant, Alleles | None]]:
        """The records with their SNPs set apart, and the alleles of those that are plainly a SNP."""
        # A SNP inside a long allele waits for the records that start before it, so that a sorted file stays sorted.
        waiting: list[Rewritten] = []
        long_chromosome = ""
        long_start = 0
        for chromosome, variant in records:
            while waiting:
                starts_before_them = chromosome == long_chromosome and long_start <= variant.start < waiting[0].start
                if starts_before_them:
                    break
                yield long_chromosome, waiting.pop(0), None

            written = (variant.REF, *variant.ALT)
            if written in PLAIN_SNPS:
                yield chromosome, variant, written
                continue
            is_invariant = len(written) == 1 or written[1] in PLACEHOLDERS
            snps = [] if is_invariant else self._snps_within(chromosome, variant)
            if snps:
                waiting = sorted(waiting + snps, key=attrgetter("start"))
                long_chromosome = chromosome
                long_start = variant.start
            else:
                yield chromosome, variant, None
        for snp in waiting:
            yield long_chromosome, snp, None

    def _snps_within(self, chromosome: str, variant: Variant) -> list[Rewritten]:
        """A record for each SNP that a record of long or many alleles holds. Its other bases count in the length."""
        snps = []
        for record in by_base(variant, self._counter, keep_reference=self._request.ref_is_ancestral):
            if is_snp(record):
                snps.append(record)
            else:
                self._unused.note_flank(chromosome, record)
        if snps and len(variant.REF) > 1:
            self.long_records += 1
            self.added_snps += len(snps) - 1
        return snps

    def _snps(self, records: Records, regions: Regions | None) -> Iterator[_Snp]:
        """The SNPs that are in the regions and have passed their filters."""
        for chromosome, variant, plain_alleles in self._one_base_each(records):
            # cyvcf2's POS overflows past 2³¹, and its start does not.
            offset = variant.start
            if regions is not None and not regions.covers(chromosome, offset):
                self._drop(Dropped.outside_regions, chromosome, offset, variant)
                continue
            if variant.FILTER and has_failed(variant):
                self._drop(Dropped.failed_filter, chromosome, offset, variant)
                continue
            alleles = plain_alleles or alleles_of(variant)
            if isinstance(alleles, Dropped):
                self._drop(alleles, chromosome, offset, variant)
            else:
                yield (chromosome, offset), variant, alleles

    def _biallelic(self, snps: Iterator[_Snp]) -> Iterator[tuple[_Position, Variant, Alleles]]:
        """The SNPs that have two alleles, even when all the neighbouring records of their position are heard."""
        for sites in _by_position(snps):
            if len(sites) > 1:
                sites = self._settle_position(sites)
            self._is_stacked = len(sites) > 1
            self.has_stacked_mutations |= self._is_stacked
            for position, variant, alleles in sites:
                if alleles is None:
                    self._drop(Dropped.multiallelic, *position, variant)
                elif alleles[1] == SPANNING_DELETION:
                    self._drop(Dropped.not_snp, *position, variant)
                else:
                    yield position, variant, alleles

    def _settle_position(self, snps: list[_Snp]) -> list[_Snp]:
        """The sites among several records of one position. The other records are dropped."""
        chromosome, offset = snps[0][0]
        if len(snps) > _MOST_AT_ONE_POSITION:
            raise ValueError(
                f"{place_of(self._path, chromosome, offset)}: over {_MOST_AT_ONE_POSITION:,} records have this "
                "position. Give each its own, or 0 if it is not known."
            )

        distinct: dict[tuple[object, ...], _Snp] = {}
        names = set()
        for snp in snps:
            _, variant, alleles = snp
            name = _mutation_name(variant) if self._is_simulated else variant.INFO.get("MID")
            names.add(name)
            distinct.setdefault((name, alleles, _digest_of_genotypes(variant)), snp)
        sites = list(distinct.values())
        self._dropped[Dropped.repeated] += len(snps) - len(sites)
        # SLiM's records show by their MID that they are different mutations, even if the header is lost.
        are_all_named = None not in names and len(names) == len(sites)
        if self._is_simulated or are_all_named:
            return sites

        # A site of three alleles is often split into two records, each of which shows the third allele as REF.
        if len(_kinds_of_alleles(sites)) > 1:
            carried = [snp for snp in sites if self._may_have_alternative(snp[1])] or sites[:1]
            self._dropped[Dropped.not_carried] += len(sites) - len(carried)
            sites = carried
        if len(sites) == 1:
            return sites

        # If the alleles agree, either each line holds some of the carriers or two callers differ. No line tells which.
        kinds = _kinds_of_alleles(sites)
        reason = Dropped.multiallelic if len(kinds) > 1 or None in kinds else Dropped.conflicting
        for _, variant, _ in sites:
            self._drop(reason, chromosome, offset, variant)
        return []

    def _may_have_alternative(self, variant: Variant) -> bool:
        """Whether a chosen sample has an allele other than REF, or that cannot be told."""
        carried = self._counter.carried(variant)
        return carried is None or bool(carried - {0})


def _by_position(snps: Iterator[_Snp]) -> Iterator[list[_Snp]]:
    """The SNPs in groups of neighbours that share a position."""
    group: list[_Snp] = []
    previous = None
    for snp in snps:
        position = snp[0]
        # Variants that were never mapped all have the offset -1, and each stands alone.
        if group and (position != previous or position[1] < 0 or len(group) > _MOST_AT_ONE_POSITION):
            yield group
            group = []
        group.append(snp)
        previous = position
    if group:
        yield group


def _kinds_of_alleles(snps: list[_Snp]) -> set[Alleles | None]:
    return {alleles for _, _, alleles in snps}


def _mutation_name(variant: Variant) -> tuple[object, object]:
    """What tells a simulation's mutations apart: tskit numbers them in ID, and SLiM in MID."""
    return variant.ID, variant.INFO.get("MID")


def _digest_of_genotypes(variant: Variant) -> bytes:
    """A digest in which 0/1 and 1/0 are alike, but not 0|1 and 1|0."""
    if "GT" not in variant.FORMAT:
        return repr((variant.INFO.get("AC"), variant.INFO.get("AN"))).encode()
    try:
        calls = variant.genotype.array()
    except Exception:  # cyvcf2 raises nothing more specific, and the fault is named when the calls are counted
        return b""
    alleles = calls[:, :-1]
    is_phased = calls[:, -1:]
    ordered = np.where(is_phased, alleles, np.sort(alleles, axis=1))
    return hashlib.blake2b(ordered.tobytes(), digest_size=16).digest()


def _ancestral_allele(
    fasta: Fasta | None, chromosome: str, offset: int, variant: Variant, alleles: Alleles
) -> str | Dropped:
    """Which of a SNP's alleles is ancestral, or why that is not known."""
    if fasta is None:
        written = variant.INFO.get("AA")
        if written in alleles:
            return written
        # 1000 Genomes writes `a|||`: lower case for low confidence, and three more parts that describe indels.
        letter = str(written).partition("|")[0].strip().upper()
    else:
        base = fasta.base(chromosome, offset)
        if base is None:
            return Dropped.not_in_fasta
        letter = base.upper()

    if letter in alleles:
        return letter
    if letter in BASES:
        return Dropped.ancestral_mismatch
    return Dropped.ancestral_unknown
