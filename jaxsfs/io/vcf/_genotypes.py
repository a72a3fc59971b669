"""Sites from VCF and BCF files: from their genotypes, or from AC and AN where they have no samples."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ._annotation import Annotation
from ._bcf import Bcf
from ._calls import CallCounter
from ._classes import Classifier
from ._fasta import Fasta
from ._found import AlleleCounter, Batch, Found, Sampled
from ._htslib import Source, load_cyvcf2
from ._info_counts import InfoCounter, populations_in
from ._length import Extent
from ._plausibility import ReferenceAsAncestral, lack_of_heterozygotes, refuse_merged_samples
from ._populations import Population, read_outgroup, read_populations
from ._reference_blocks import OpenBlocks, may_have_lengths
from ._regions import Regions
from ._request import Request
from ._rows import some_of
from ._sites import Classify, Dropped, Polarity, Sieve
from ._streams import STANDARD_INPUT, open_whole, unpacked_start
from ._text import TextVcf
from ._unused import Unused


class Genotypes:
    """The first file settles the samples."""

    _calls: AlleleCounter
    _unused_calls: AlleleCounter

    def __init__(self, request: Request, found: Found, read_fasta: Callable[[list[Path]], Fasta]) -> None:
        load_cyvcf2()
        self._request, self._found = request, found
        self._regions = Regions(beds) if (beds := [bed for bed in (request.regions, request.callable) if bed]) else None
        self._fasta = read_fasta(request.ancestral) if request.ancestral else None
        self._annotation = None
        if request.annotation and request.reference:
            genome = read_fasta([request.reference])
            self._annotation = Annotation(request.annotation, request.reference, genome)
            # The genome says which allele is the reference, wherever REF has been swapped with ALT.
            if request.ref_is_ancestral:
                self._fasta = genome
        self._evidence = ReferenceAsAncestral() if request.ref_is_ancestral and self._fasta is None else None
        self._long_records = 0
        self.extent = Extent(request, self._regions, self._annotation)
        self._populations: list[Population] = []
        self._samples: list[str] = []

    def read(self, path: Path, file: BinaryIO, report: Callable[[], None], keep: Callable[[Batch], None]) -> None:
        request, found = self._request, self._found
        source = _open(path, file, report)
        if not self._populations:
            self._start(path, source)
        columns = self._columns(path, source)
        records = source.records(columns)
        classify: Classify | None = self._annotation
        classify_dropped = None
        if request.class_field:
            classify = Classifier(request.class_field, request.classes, source.declarations, found.class_values)
            classify_dropped = classify.of_dropped
        unused = Unused(path, self._unused_calls, self.extent, classify_dropped, keep)
        open_blocks = OpenBlocks(path, len(columns), unused.note_invariant)
        if columns and may_have_lengths(source.declarations):
            records = open_blocks.records(records)
        if self._evidence and len(columns) < len(source.samples) and path is not STANDARD_INPUT:
            _watch_all_samples(path, self._evidence)
        elif self._evidence:
            self._evidence.all_samples &= len(columns) == len(source.samples)
            records = self._evidence.watching(records, source.declarations)
        polarity = self._polarity(source)
        sieve = Sieve(path, request, source.declarations, self._calls, found.dropped, unused)
        held = (self._calls.extract(path, site) for site in sieve.sites(records, self._regions, classify, polarity))
        while sites := list(islice(held, self._calls.batch_size)):
            batch = self._calls.count(path, sites)
            found.dropped[Dropped.ancestral_unknown] += int(np.count_nonzero(batch.fates))
            keep(batch)
        unused.flush()
        found.dropped[Dropped.invariant] += open_blocks.blocks_read
        found.added_snps += sieve.added_snps
        found.loci_in_id |= sieve.loci.differ_from_chromosomes
        found.warnings += source.warnings
        self._long_records += sieve.long_records

    def _polarity(self, source: Source) -> Polarity | None:
        """Where the ancestral alleles are looked up, if they are not REF."""
        request = self._request
        # An outgroup's alleles are known only once the calls are counted. Until then REF stands as ancestral.
        if request.outgroup or ((request.fold or request.ref_is_ancestral) and self._fasta is None):
            return None
        return Polarity(self._fasta, any(line.startswith("##INFO=<ID=AA,") for line in source.declarations))

    def finish(self) -> None:
        found, calls = self._found, self._calls
        if self._annotation:
            self._annotation.check_reference()
        if isinstance(calls, CallCounter):
            refuse_merged_samples(self._request.files[0], self._request, calls)
        if self._evidence:
            self._evidence.refuse_if_unfounded(self._request.files[0])
        found.notes += self._mended()
        found.warnings += [text for own in (self._regions, self._annotation) if own for text in own.warnings]
        if not isinstance(calls, CallCounter):
            named = zip(self._populations, found.most_called, strict=False)
            found.populations = [Sampled(own.name, None, most) for own, most in named]
            return
        found.populations = [
            Sampled(name, len(samples), int(calls.ploidies[group].sum()))
            for (name, samples), group in zip(self._populations, calls.groups, strict=True)
        ]
        found.warnings += self._doubts(calls)

    def _start(self, path: Path, source: Source) -> None:
        request = self._request
        if not source.samples:
            names = populations_in(path, source.declarations, request)
            self._populations = [Population(name, []) for name in names]
            self._calls, self._unused_calls = (InfoCounter(names, strict) for strict in (True, False))
            request.sizes(len(names))
            return
        if request.population and request.populations is None:
            raise ValueError("--population needs --populations, the file that says which samples are in it.")
        outgroup = read_outgroup(path, request.outgroup, request.populations, source.samples)
        self._populations = [Population(None, [name for name in source.samples if name not in outgroup])]
        if request.populations:
            self._populations, warnings = read_populations(
                request.populations, request.population, source.samples, outgroup
            )
            self._found.warnings += warnings
        request.sizes(len(self._populations))
        homes = {sample: index for index, own in enumerate(self._populations) for sample in own.samples}
        homes |= dict.fromkeys(outgroup, -1)
        self._samples = [sample for sample in source.samples if sample in homes]
        numbered = np.array([homes[sample] for sample in self._samples])
        self._calls = of_snps = CallCounter(numbered, request)
        self._unused_calls = CallCounter(numbered, request, of_snps)

    def _columns(self, path: Path, source: Source) -> list[int]:
        members, request = set(self._samples), self._request
        columns = [index for index, name in enumerate(source.samples) if name in members or not request.populations]
        names = [source.samples[index] for index in columns]
        if twice := [name for name, times in Counter(names).items() if times > 1]:
            raise ValueError(f"{path}: more than one column is named {some_of(twice)}. Rename or remove all but one.")
        if names != self._samples:
            raise ValueError(
                f"{path}: the samples, or their order, differ from those of {request.files[0]}. "
                "The files must be parts of one genome, for the same samples."
            )
        return columns

    def _mended(self) -> Iterator[str]:
        if self._long_records:
            yield f"SNPs were taken base by base from {self._long_records:,} records with longer alleles."
        if self._annotation and (swapped := self._annotation.swapped):
            yield f"At {swapped:,} SNPs the base in {self._request.reference} is ALT and not REF, as after PLINK."
        if self._found.loci_in_id and self._request.thin == "locus":
            yield "The loci to thin were read from ID. --thin chrom goes by CHROM instead."
        if isinstance(self._calls, CallCounter) and self._calls.filled_calls:
            yield f"{self._calls.filled_calls:,} missing calls were taken as REF."

    def _doubts(self, calls: CallCounter) -> Iterator[str]:
        if calls.shallow_calls:
            yield (
                f"Calls with a depth (DP) below {self._request.min_depth} were taken as missing: "
                f"{calls.shallow_calls:,} of them. If they were imputed, keep them with --min-depth 0."
            )
        if calls.failed_calls:
            yield (
                f"Calls that failed a filter of their own (FT) were taken as missing: {calls.failed_calls:,} of them. "
                "To keep them, remove the field with `bcftools annotate -x FORMAT/FT`."
            )
        yield from lack_of_heterozygotes(self._request, [name for name, _ in self._populations], calls)
        if uncalled := [name for name, most in zip(self._samples, calls.ploidies, strict=True) if not most]:
            yield f"These samples have no call at any site, and add nothing to n: {some_of(uncalled)}."


def _open(path: Path, file: BinaryIO, report: Callable[[], None]) -> Source:
    kind = Bcf if unpacked_start(path, file).startswith(b"BCF") else TextVcf
    return kind(path, file, report)


def _watch_all_samples(path: Path, evidence: ReferenceAsAncestral) -> None:
    """Read a file with all its samples, for as long as the evidence needs."""
    with open_whole(path) as file:
        source = _open(path, file, lambda: None)
        for _ in evidence.watching(source.records(list(range(len(source.samples)))), source.declarations):
            if evidence.is_clear:
                return
