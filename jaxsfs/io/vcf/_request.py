"""What was asked for, checked before any file is read."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ._streams import STANDARD_INPUT

MOST_BOOTSTRAPS = 10_000
DEFAULT_BOOTSTRAPS = 100
FOURFOLD, ZEROFOLD = "4-fold", "0-fold"


@dataclass(frozen=True)
class Request:
    """The fields are the options of `jaxsfs vcf`, in whose terms the errors speak."""

    files: list[Path]
    populations: Path | None
    population: list[str]
    project: list[int]
    fold: bool
    ancestral: list[Path]
    regions: Path | None
    class_field: str | None
    classes: list[str]
    min_depth: int
    haploid: bool
    missing_as_ref: bool | None
    bootstraps: int | None
    block_size: int | None
    seed: int
    subsample: list[int]
    thin: str | None
    length: float | None
    callable: Path | None
    outgroup: list[str]
    ref_is_ancestral: bool
    annotation: Path | None
    reference: Path | None

    def __post_init__(self) -> None:
        faults = {
            "--project counts chromosomes, and must be 2 or more: 20 for ten diploids.": (
                min(self.project, default=1) < 1 or (self.project == [1] and len(self.population) < 2)
            ),
            "A folded spectrum has no use for --ancestral. Drop it, or drop --fold.": self.fold and self.ancestral,
            "--class needs --class-field, the INFO field that holds the classes.": self.classes
            and not self.class_field,
            "--class-field needs the name of an INFO field, such as CSQ.": self.class_field == "",
            "--min-depth must be 0 or more.": self.min_depth < 0,
            f"--bootstraps is the number of replicates, from 2 to {MOST_BOOTSTRAPS:,}, or 0 for none.": (
                self.bootstraps and not 2 <= self.bootstraps <= MOST_BOOTSTRAPS
            ),
            "--block-size is in base pairs, and must be 1 or more.": _below(self.block_size, 1),
            "--block-size is for bootstraps, and --bootstraps 0 asks for none. Drop one.": (
                self.block_size and not self.replicates
            ),
            "--seed must be 0 or more.": self.seed < 0,
            "--subsample counts individuals, and must give 2 or more chromosomes: 10 for ten diploids.": (
                min(self.subsample, default=1) < 1
                or (self.subsample == [1] and self.haploid and len(self.population) < 2)
            ),
            "--subsample and --project each set the size of the sample. Drop one.": self.subsample and self.project,
            "--thin is `locus`, `chrom`, or the bases in a window, as in --thin 10000.": (
                self.thin is not None and not re.fullmatch("locus|chrom|[1-9][0-9]{0,14}", self.thin)
            ),
            "--length is a number of sites, and must be 1 or more.": (
                self.length is not None and not 1 <= self.length < math.inf
            ),
            "--length and --callable each give the length. Drop one.": self.length and self.callable,
            "--length cannot be shared out among classes of site. Drop it; --annotation counts the sites of each.": (
                self.length and self.has_classes
            ),
            "The classes of --class-field have no known lengths. Give the BED as --regions, or use --annotation.": (
                self.callable and self.class_field
            ),
            "--ancestral, --outgroup and --ref-is-ancestral each tell the ancestral allele. Keep one.": (
                bool(self.ancestral) + bool(self.outgroup) + self.ref_is_ancestral > 1
            ),
            "--annotation and --reference go together: the GFF3 of genes, and the FASTA that REF comes from.": (
                bool(self.annotation) != bool(self.reference)
            ),
            "--annotation and --class-field each make classes of site. Drop one.": self.annotation and self.class_field,
            "Standard input (-) can be read only once. Name it once.": (
                sum(path is STANDARD_INPUT for path in self.files) > 1
            ),
        }
        for message, applies in faults.items():
            if applies:
                raise ValueError(message)

    def sizes(self, populations: int) -> list[int]:
        """The chromosomes to take from each population, or nothing if all are taken."""
        chromosomes = [individuals * (1 if self.haploid else 2) for individuals in self.individuals(populations)]
        return chromosomes or _for_each("--project", self.project, populations)

    def individuals(self, populations: int) -> list[int]:
        return _for_each("--subsample", self.subsample, populations)

    def capped(self, called: Any) -> Any:
        """An array of the chromosomes called at sites, by population, with none counted beyond those taken."""
        sizes = self.sizes(called.shape[1])
        return called.clip(max=[min(n, 1 << 62) for n in sizes]) if sizes else called

    def refuse_without_genotypes(self, reason: str) -> None:
        options = {
            "--populations": self.populations,
            "--haploid": self.haploid,
            "--missing-as-ref": self.missing_as_ref,
            "--min-depth": self.min_depth > 1,
            "--subsample": self.subsample,
            "--outgroup": self.outgroup,
        }
        if given := [flag for flag, value in options.items() if value]:
            raise ValueError(f"{reason}, and {given[0]} is for a VCF with genotypes. Drop it.")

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
        return int(self.thin) if self.thin and self.thin.isdecimal() else None

    @property
    def class_names(self) -> list[str | None]:
        """Those that are known before any file is read."""
        if self.annotation:
            return [FOURFOLD, ZEROFOLD]
        return [*dict.fromkeys(self.classes)] if self.class_field else [None]

    @property
    def inputs(self) -> list[Path]:
        return [
            path
            for path in (
                *self.files,
                self.populations,
                self.regions,
                *self.ancestral,
                self.callable,
                self.annotation,
                self.reference,
            )
            if path
        ]

    @property
    def replicates(self) -> int:
        """How many bootstraps to write, where they can be made."""
        return DEFAULT_BOOTSTRAPS if self.bootstraps is None else self.bootstraps

    @property
    def insists_on_bootstraps(self) -> bool:
        """Whether they were asked for, so that to go on without them would be no answer."""
        return bool(self.bootstraps or self.block_size)


def _for_each(flag: str, numbers: list[int], populations: int) -> list[int]:
    if len(numbers) not in (0, 1, populations):
        raise ValueError(
            f"{flag} has {len(numbers)} numbers, for {populations} population{'s' * (populations > 1)}. "
            "Give one for each --population in its order, or one for all."
        )
    return numbers * populations if len(numbers) == 1 else numbers


def _below(value: int | None, least: int) -> bool:
    return value is not None and value < least
