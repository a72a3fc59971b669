"""What `jaxsfs vcf` was asked for, checked before any file is read."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ._streams import STANDARD_INPUT

MOST_BOOTSTRAPS = 10_000
DEFAULT_BOOTSTRAPS = 100
FOURFOLD = "4-fold"
ZEROFOLD = "0-fold"
_THINNING = re.compile("locus|chrom|[1-9][0-9]{0,14}")
# NumPy's integers hold no larger number of chromosomes.
_LARGEST_SIZE = 2**62


@dataclass(frozen=True, kw_only=True)
class BootstrapOptions:
    """The options for bootstraps, which `jaxsfs saf` has too."""

    bootstraps: int | None = None
    block_size: int | None = None
    seed: int = 0

    def _check_bootstraps(self) -> None:
        if self.bootstraps and not 2 <= self.bootstraps <= MOST_BOOTSTRAPS:
            raise ValueError(f"--bootstraps is the number of replicates, from 2 to {MOST_BOOTSTRAPS:,}, or 0 for none.")
        if self.block_size is not None and self.block_size < 1:
            raise ValueError("--block-size is in base pairs, and must be 1 or more.")
        if self.block_size and not self.replicates:
            raise ValueError("--block-size is for bootstraps, and --bootstraps 0 asks for none. Drop one.")
        if self.seed < 0:
            raise ValueError("--seed must be 0 or more.")

    @property
    def replicates(self) -> int:
        """How many bootstraps to write, where they can be made."""
        return DEFAULT_BOOTSTRAPS if self.bootstraps is None else self.bootstraps

    @property
    def insists_on_bootstraps(self) -> bool:
        """Whether they were asked for, so that to go on without them would be no answer."""
        return bool(self.bootstraps or self.block_size)


@dataclass(frozen=True)
class VcfRequest(BootstrapOptions):
    """The fields are the options of `jaxsfs vcf`, in whose terms the errors speak. The last two are not options.

    Attributes:
        ploidy: that of some populations or samples, by name.
        keeps_reads: whether to keep the reads even if the first SNPs are deep.
        chooses_sizes: whether to project to the sizes that keep the most SNPs.
    """

    files: list[Path]
    populations: Path | None = None
    population: list[str] = field(default_factory=list)
    project: list[int] = field(default_factory=list)
    fold: bool = False
    ancestral: list[Path] = field(default_factory=list)
    regions: Path | None = None
    class_field: str | None = None
    classes: list[str] = field(default_factory=list)
    min_depth: int = 1
    haploid: bool = False
    missing_as_ref: bool | None = None
    subsample: list[int] = field(default_factory=list)
    thin: str | None = None
    length: float | None = None
    callable: Path | None = None
    outgroup: list[str] = field(default_factory=list)
    ref_is_ancestral: bool = False
    annotation: Path | None = None
    reference: Path | None = None
    ploidy: dict[str, int] = field(default_factory=dict)
    trust_calls: bool = False
    outbred: bool = False
    auto_mask: bool = True
    pairs: bool = False
    keeps_reads: bool = False
    chooses_sizes: bool = False

    command = "vcf"

    def __post_init__(self) -> None:
        self._check_sample_sizes()
        self._check_bootstraps()
        self._check_ancestral_alleles()
        self._check_classes()
        self._check_length()
        if self.pairs and self.has_classes:
            raise ValueError("--pairs makes spectra of neutral sites, and not of classes. Choose those with --regions.")
        if self.haploid and self.ploidy:
            raise ValueError("--haploid gives every sample a ploidy of 1. Drop it, or drop --ploidy.")
        if min(self.ploidy.values(), default=1) < 1:
            raise ValueError("--ploidy is the number of alleles in a call, 1 or more, as in --ploidy ancient=1.")
        if self.min_depth < 0:
            raise ValueError("--min-depth must be 0 or more.")
        if self.thin is not None and not _THINNING.fullmatch(self.thin):
            raise ValueError("--thin is `locus`, `chrom`, or the bases in a window, as in --thin 10000.")
        if sum(path is STANDARD_INPUT for path in self.files) > 1:
            raise ValueError("Standard input (-) can be read only once. Name it once.")

    def _check_sample_sizes(self) -> None:
        # One chromosome cannot segregate alone, but can beside another population.
        is_joint = len(self.population) > 1 or self.pairs
        if min(self.project, default=1) < 1 or (self.project == [1] and not is_joint):
            raise ValueError("--project counts chromosomes, and must be 2 or more: 20 for ten diploids.")
        if min(self.subsample, default=1) < 1 or (self.subsample == [1] and self.haploid and not is_joint):
            raise ValueError(
                "--subsample counts individuals, and must give 2 or more chromosomes: 10 for ten diploids."
            )
        if self.subsample and self.project:
            raise ValueError("--subsample and --project each set the size of the sample. Drop one.")

    def _check_ancestral_alleles(self) -> None:
        if self.fold and self.ancestral:
            raise ValueError("A folded spectrum has no use for --ancestral. Drop it, or drop --fold.")
        sources = [source for source in (self.ancestral, self.outgroup, self.ref_is_ancestral) if source]
        if len(sources) > 1:
            raise ValueError("--ancestral, --outgroup and --ref-is-ancestral each tell the ancestral allele. Keep one.")

    def _check_classes(self) -> None:
        if self.classes and not self.class_field:
            raise ValueError("--class needs --class-field, the INFO field that holds the classes.")
        if self.class_field == "":
            raise ValueError("--class-field needs the name of an INFO field, such as CSQ.")
        if bool(self.annotation) != bool(self.reference):
            raise ValueError(
                "--annotation and --reference go together: the GFF3 of genes, and the FASTA that REF comes from."
            )
        if self.annotation and self.class_field:
            raise ValueError("--annotation and --class-field each make classes of site. Drop one.")

    def _check_length(self) -> None:
        if self.length is not None and not 1 <= self.length < math.inf:
            raise ValueError("--length is a number of sites, and must be 1 or more.")
        if self.length and self.callable:
            raise ValueError("--length and --callable each give the length. Drop one.")
        if self.length and self.has_classes:
            raise ValueError(
                "--length cannot be shared out among classes of site. Drop it; --annotation counts the sites of each."
            )
        if self.callable and self.class_field:
            raise ValueError(
                "The classes of --class-field have no known lengths. Give the BED as --regions, or use --annotation."
            )

    def check_populations(self, populations: int) -> None:
        """Refuse sizes that do not suit so many populations, which is known only once a header is read."""
        if self.pairs and populations < 2:
            raise ValueError("--pairs needs two or more populations. Give --populations, the file that names them.")
        self.sizes(populations)

    def groups(self, populations: int) -> list[tuple[int, ...]]:
        """The numbers of the populations of each spectrum: all of them together, or every pair."""
        return list(itertools.combinations(range(populations), 2 if self.pairs else populations))

    def sizes(self, populations: int) -> list[int]:
        """The chromosomes to take from each population, or nothing if all are taken."""
        if not self.subsample:
            return _for_each("--project", self.project, populations)
        pairs = zip(self.subsampled_ploidies(populations), self.individuals(populations), strict=True)
        return [ploidy * individuals for ploidy, individuals in pairs]

    def subsampled_ploidies(self, populations: int) -> list[int]:
        """The alleles that a call needs, in each population, for --subsample to draw it."""
        if self.haploid:
            return [1] * populations
        if len(self.population) == populations:
            return [1 if self.ploidy.get(name) == 1 else 2 for name in self.population]
        return [2] * populations

    def individuals(self, populations: int) -> list[int]:
        """The individuals to draw from each population, or nothing if there is no subsample."""
        return _for_each("--subsample", self.subsample, populations)

    def capped(self, called: Any) -> Any:
        """An array of the chromosomes called at sites, by population, with none counted beyond those taken."""
        called = called.astype(int)
        sizes = self.sizes(populations=called.shape[1])
        if not sizes:
            return called
        return called.clip(max=[min(n, _LARGEST_SIZE) for n in sizes])

    def refuse_without_genotypes(self, reason: str) -> None:
        """Refuse the options that need genotypes. `reason` says why there are none, and starts the message."""
        options = {
            "--populations": self.populations,
            "--haploid": self.haploid,
            "--ploidy": self.ploidy,
            "--missing-as-ref": self.missing_as_ref,
            "--min-depth": self.min_depth > 1,
            "--subsample": self.subsample,
            "--outgroup": self.outgroup,
        }
        for flag, value in options.items():
            if value:
                raise ValueError(f"{reason}, and {flag} is for a VCF with genotypes. Drop it.")

    @property
    def has_classes(self) -> bool:
        return bool(self.class_field or self.annotation)

    @property
    def has_outgroup(self) -> bool:
        """Whether the ancestral allele is that of a genome which the VCF shows every difference from."""
        return bool(self.outgroup or self.ref_is_ancestral)

    @property
    def window(self) -> int | None:
        """The bases from which thinning takes one SNP, unless it is the whole locus."""
        if self.thin and self.thin.isdecimal():
            return int(self.thin)
        return None

    @property
    def class_names(self) -> list[str | None]:
        """The classes that are known before any file is read. With no classes, all sites are of the class None."""
        if self.annotation:
            return [FOURFOLD, ZEROFOLD]
        if self.class_field:
            return list(dict.fromkeys(self.classes))
        return [None]

    @property
    def inputs(self) -> list[Path]:
        """Every file that is read."""
        optional = [self.populations, self.regions, self.callable, self.annotation, self.reference]
        return self.files + self.ancestral + [path for path in optional if path]


def calls_needed_by(group: Sequence[int], sizes: Sequence[int]) -> list[int]:
    """The chromosomes that a site must have called for the spectrum of some populations. The others need none."""
    return [n if number in group else 0 for number, n in enumerate(sizes)]


def _for_each(flag: str, numbers: list[int], populations: int) -> list[int]:
    """A flag's number for each population, where one may stand for all, or none if it was not given."""
    if len(numbers) == 1:
        return numbers * populations
    if len(numbers) not in (0, populations):
        noun = "populations" if populations > 1 else "population"
        raise ValueError(
            f"{flag} has {len(numbers)} numbers, for {populations} {noun}. "
            "Give one for each --population in its order, or one for all."
        )
    return numbers
