"""What the steps of reading a VCF hand to each other, from a record to a batch of counted sites."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from itertools import permutations
from operator import ge
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

Variant = Any
"""A record as cyvcf2 gives it, or a `Rewritten` one that stands in for it."""
Records = Iterator[tuple[str, Variant]]
"""Each record with its chromosome."""
Alleles = tuple[str, str]
"""REF and ALT."""
Classify = Callable[[str, int, Variant], str | None]
"""From a SNP's chromosome, offset and record to its class of sites."""

BASES = frozenset("ACGT")
PLAIN_SNPS = {pair: number for number, pair in enumerate(permutations("ACGT", 2), start=1)}
"""A number for each REF and ALT that are two different bases."""
PLACEHOLDERS = ("<NON_REF>", "<*>", "<X>")
"""Callers add one of these to ALT, to stand for any allele that they have not seen."""
SPANNING_DELETION = "*"
_ALLELES_OF_ONE_SITE = BASES | {SPANNING_DELETION}

# In cyvcf2's array of genotypes: an allele that is written as `.`, and one that a call of lower ploidy lacks.
MISSING_ALLELE = -1
NO_ALLELE = -2

NO_CHROMOSOME = ("", ".", "0", "un", "unknown")
"""What PLINK, Stacks and others write as the CHROM of a variant that was never mapped."""
NO_LOCUS = -1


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
    too_few_reads = "too few reads of the rarer allele"
    too_few_calls = "too few chromosomes called"
    thinned = "thinned out"


class Fate(IntEnum):
    """What became of a site, as far as the length is concerned."""

    usable = 0
    unpolarised = 1
    multiallelic = 2
    filtered = 3
    invariant = 4
    invariant_filtered = 5


class Place(NamedTuple):
    """Where a site is and of what kind, which is kept when its record has gone."""

    chromosome: str
    offset: int
    """From 0, or -1 if it is not known."""
    locus: int = NO_LOCUS
    """The number of the RAD locus that ID names."""
    mutation: int = 0
    """Tells apart a simulation's mutations at one position. It is 0 in real data."""
    site_class: str | None = None
    alleles: int = 0
    """The number of REF and ALT in PLAIN_SNPS, or 0 if they are not two bases."""


class Site(NamedTuple):
    """A record whose calls are to be counted."""

    place: Place
    variant: Variant
    keys: list[str]
    """The keys of FORMAT, which cyvcf2 is slow to list."""
    alt_is_ancestral: bool


class SiteBatch(NamedTuple):
    """An entry for each site. `called` and `derived` count chromosomes, with a column for each population."""

    places: list[Place]
    called: np.ndarray
    derived: np.ndarray
    fates: np.ndarray
    checksums: np.ndarray
    """A digest of the calls as written, to tell a repeat of a record from one that disagrees with it."""
    heterozygous: np.ndarray | int = 0
    """The heterozygous calls, with a column for each population."""
    reads: tuple[np.ndarray, np.ndarray] | None = None
    """While reads are being kept: each site's QUAL, and the reads by site, sample and allele, the ancestral first."""


class CountedSite(NamedTuple):
    """A site of a file that has counts and no genotypes. The lists have an entry for each population."""

    place: Place
    called: list[int]
    derived: list[int]
    fate: Fate = Fate.usable


def batch_of_counts(sites: list[CountedSite]) -> SiteBatch:
    """A batch of sites that have no genotypes, so that their counts are all that can tell them apart."""
    called = np.array([site.called for site in sites])
    derived = np.array([site.derived for site in sites])
    counts = np.hstack([called, derived])
    return SiteBatch(
        places=[site.place for site in sites],
        called=called,
        derived=derived,
        fates=np.array([site.fate for site in sites]),
        checksums=counts @ np.random.default_rng(0).integers(2**31, size=counts.shape[1]),
    )


class AlleleCounter(Protocol):
    """Counts alleles. It takes what it needs of each record, which may be too large to hold, and counts a batch."""

    batch_size: int

    def can_count(self, keys: list[str]) -> bool:
        """Whether a record with these keys in FORMAT has anything to count."""

    def carried(self, variant: Variant) -> set[int] | None:
        """The numbers of the alleles that the chosen samples have, if that can be told."""

    def extract(self, path: Path, site: Site) -> Any:
        """What `count` needs of a record. `path` is for messages."""

    def count(self, path: Path, sites: list[Any]) -> SiteBatch:
        """The counts of sites that `extract` has given."""


class SampledPopulation(NamedTuple):
    """A population as the files have it. A table of counts does not tell its number of samples."""

    name: str | None
    samples: int | None
    chromosomes: int


@dataclass
class Inventory:
    """What a pass through the files has met, apart from the SNPs themselves.

    Attributes:
        populations: the populations that were counted.
        dropped: the records that gave no site, by the reason. Sites with too few calls are not yet among them.
        sites_by_called: the usable sites, by the chromosomes that are called in each population.
        most_called: the most chromosomes called at any site, for each population.
        class_values: the values of the INFO field of classes, as the keys, in the order met.
        warnings: what the user should check.
        notes: what was mended on the way.
        added_snps: the SNPs beyond the first, in records that hold several.
        loci_in_id: whether ID names loci that CHROM does not.
        has_stacked_mutations: whether a simulation has given each of one position's mutations its own record.
    """

    populations: list[SampledPopulation] = field(default_factory=list)
    dropped: Counter[Dropped] = field(default_factory=Counter)
    sites_by_called: Counter[tuple[int, ...]] = field(default_factory=Counter)
    most_called: list[int] = field(default_factory=list)
    class_values: dict[str, None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    added_snps: int = 0
    loci_in_id: bool = False
    has_stacked_mutations: bool = False

    @property
    def usable_sites(self) -> int:
        return self.sites_by_called.total()

    def add(self, called: np.ndarray, capped: np.ndarray) -> None:
        """Note usable sites. `capped` leaves out the calls beyond n, of which there are too many patterns to hold."""
        self.most_called = np.maximum(self.most_called or 0, called.max(axis=0)).tolist()
        self.sites_by_called.update(map(tuple, capped.tolist()))

    def sites_with(self, *choices: list[int]) -> int:
        """How many usable sites have at least the chromosomes called of any one of these lists of sizes."""
        total = 0
        for called, sites in self.sites_by_called.items():
            if any(has_enough(called, sizes) for sizes in choices):
                total += sites
        return total


def has_enough(called: Sequence[int], sizes: Sequence[int]) -> bool:
    """Whether every population has at least its size of chromosomes called."""
    return all(map(ge, called, sizes))


def called_alleles(variant: Variant) -> np.ndarray | None:
    """Each sample's alleles, with a negative number where there is none. None if they cannot be read."""
    if "GT" not in variant.FORMAT:
        return None
    try:
        return variant.genotype.array()[:, :-1]
    except Exception:  # cyvcf2 raises nothing more specific, and the fault is named when the calls are counted
        return None


def has_failed(variant: Variant) -> bool:
    """Whether FILTER names a filter. cyvcf2 gives None for `.` and for PASS in capitals."""
    failure = variant.FILTER
    return bool(failure) and failure.upper() != "PASS"


def alleles_of(variant: Variant) -> Alleles | Dropped | None:
    """A SNP's two alleles, None if it has more, or why it is no SNP."""
    written = variant.ALT
    if not written:
        return Dropped.invariant
    reference = variant.REF.upper()
    alternatives = [allele.upper() for allele in written]
    if alternatives[-1] in PLACEHOLDERS:
        alternatives.pop()
    if alternatives in ([], ["."], [reference]):
        return Dropped.invariant
    if reference not in BASES or _ALLELES_OF_ONE_SITE.isdisjoint(alternatives):
        return Dropped.not_snp
    if len(alternatives) > 1:
        return None
    return reference, alternatives[0]


def place_of(path: Path, chromosome: str, offset: int) -> str:
    """A file and a site in it, to start a message."""
    site = f"{chromosome[:60]}:{offset + 1}"
    return f"{path}, site {site!r}"


def unreadable_genotypes(place: str) -> ValueError:
    return ValueError(f"{place}: the genotypes cannot be read. Mend or remove the record.")


def shared_site(place: str, earlier: Path) -> ValueError:
    return ValueError(
        f"{place}: {earlier} has this site too. Give each site once; `bcftools concat -a -D` joins files that overlap."
    )


def no_ancestral_alleles(path: Path | str, evidence: str) -> ValueError:
    return ValueError(
        f"{path}: {evidence}, so derived alleles cannot be told. "
        "Add --fold for a folded spectrum, or give the ancestral genome with --ancestral, samples of another species "
        "with --outgroup, or --ref-is-ancestral."
    )
