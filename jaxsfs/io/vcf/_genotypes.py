"""Reading VCF and BCF files: choosing their samples, and leading their records through the sieve to the counter.

The counts come from the genotypes, or from AC and AN where a file has no samples.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._printable import some_of
from ._annotation import Annotation
from ._calls import OUTGROUP, GenotypeCounter
from ._classes import Classifier
from ._fasta import Fasta
from ._filters import RawCounts
from ._info_counts import InfoCounter, populations_in
from ._length import Extent
from ._plausibility import ReferenceAsAncestral, lack_of_heterozygotes, refuse_merged_samples
from ._populations import Population, read_outgroup, read_populations
from ._records import AlleleCounter, Classify, Dropped, Inventory, Records, SampledPopulation, Site, SiteBatch
from ._reference_blocks import OpenBlocks, may_have_lengths
from ._regions import Regions
from ._request import VcfRequest
from ._rows import plain_name
from ._sites import Polarity, Sieve
from ._sources import VariantSource, load_cyvcf2, open_source
from ._streams import STANDARD_INPUT, open_stream
from ._unused import UnusedRecords


class VcfReader:
    """Reads the files of one request in turn. The first settles the samples, and `finish` judges the whole."""

    _counter: AlleleCounter
    _counter_of_unused: AlleleCounter

    def __init__(self, request: VcfRequest, inventory: Inventory, read_fasta: Callable[[list[Path]], Fasta]) -> None:
        # If cyvcf2 is missing, say so before a genome is read.
        load_cyvcf2()
        self._request = request
        self._inventory = inventory
        self.populations: list[Population] = []
        self.samples: list[str] = []
        """The samples of the populations and of the outgroup, in the files' order."""
        self._long_records = 0
        self.raw_counts = RawCounts()

        bed_files = [path for path in (request.regions, request.callable) if path]
        self._regions = Regions(bed_files) if bed_files else None
        self._ancestral_genome = read_fasta(request.ancestral) if request.ancestral else None
        self._annotation = None
        if request.annotation and request.reference:
            genome = read_fasta([request.reference])
            self._annotation = Annotation(request.annotation, request.reference, genome)
            # The genome says which allele is the reference, wherever REF has been swapped with ALT.
            if request.ref_is_ancestral:
                self._ancestral_genome = genome
        self._evidence_on_ref = None
        if request.ref_is_ancestral and self._ancestral_genome is None:
            self._evidence_on_ref = ReferenceAsAncestral()
        self.extent = Extent(request, self._regions, self._annotation)

    @property
    def genotype_counter(self) -> GenotypeCounter | None:
        """The counter of the usable SNPs, unless the files have no samples."""
        return self._counter if isinstance(self._counter, GenotypeCounter) else None

    def read(self, path: Path, file: BinaryIO, report: Callable[[], None], keep: Callable[[SiteBatch], None]) -> None:
        """Give every SNP of a file to `keep`, a batch at a time. `report` is called to show the progress."""
        request = self._request
        inventory = self._inventory
        source = open_source(path, file, report)
        if not self.populations:
            self._choose_samples(path, source)
        columns = self._columns(path, source)

        classify: Classify | None = self._annotation
        classify_dropped = None
        if request.class_field:
            classify = Classifier(request.class_field, request.classes, source.declarations, inventory.class_values)
            classify_dropped = classify.of_dropped
        unused = UnusedRecords(path, self._counter_of_unused, self.extent, classify_dropped, keep)
        open_blocks = OpenBlocks(path, len(columns), unused.note_invariant)
        sieve = Sieve(path, request, source.declarations, self._counter, inventory.dropped, unused)

        records = source.records(columns)
        if columns and may_have_lengths(source.declarations):
            records = open_blocks.records(records)
        records = self._gather_evidence_on_ref(path, source, columns, records)
        records = self._gather_raw_counts(path, source, columns, records)
        self._count(path, sieve.sites(records, self._regions, classify, self._polarity(source)), keep)
        unused.flush()

        inventory.dropped[Dropped.invariant] += open_blocks.blocks_read
        inventory.added_snps += sieve.added_snps
        inventory.loci_in_id |= sieve.loci_in_id
        inventory.has_stacked_mutations |= sieve.has_stacked_mutations
        inventory.warnings += source.warnings
        self._long_records += sieve.long_records

    def _count(self, path: Path, sites: Iterator[Site], keep: Callable[[SiteBatch], None]) -> None:
        extracts = (self._counter.extract(path, site) for site in sites)
        while several := list(islice(extracts, self._counter.batch_size)):
            batch = self._counter.count(path, several)
            # The only fate that counting can give, but for usable, is that an outgroup could not polarise a site.
            self._inventory.dropped[Dropped.ancestral_unknown] += int(np.count_nonzero(batch.fates))
            keep(batch)

    def _choose_samples(self, path: Path, source: VariantSource) -> None:
        """Settle the populations, their samples and the counters, from the first file."""
        request = self._request
        if not source.samples:
            names = populations_in(path, source.declarations, request)
            request.check_populations(len(names))
            self.populations = [Population(name, samples=[]) for name in names]
            self._counter = InfoCounter(names, of_snps=True)
            self._counter_of_unused = InfoCounter(names, of_snps=False)
            return

        if request.population and request.populations is None:
            raise ValueError("--population needs --populations, the file that says which samples are in it.")
        outgroup = read_outgroup(path, request.outgroup, request.populations, source.samples)
        if request.populations:
            self.populations, warnings = read_populations(
                request.populations, request.population, source.samples, outgroup, takes_all=request.pairs
            )
            self._inventory.warnings += warnings
        else:
            ingroup = [sample for sample in source.samples if sample not in outgroup]
            self.populations = [Population(name=None, samples=ingroup)]
        request.check_populations(len(self.populations))

        population_of = dict.fromkeys(outgroup, OUTGROUP)
        for number, population in enumerate(self.populations):
            population_of.update(dict.fromkeys(population.samples, number))
        self.samples = [sample for sample in source.samples if sample in population_of]
        population_numbers = np.array([population_of[sample] for sample in self.samples])
        self._stated_ploidies = self._ploidies_in_request(path)
        counter = GenotypeCounter(population_numbers, self._stated_ploidies, request)
        self._counter = counter
        self._counter_of_unused = GenotypeCounter(population_numbers, self._stated_ploidies, request, of_snps=counter)

    def _ploidies_in_request(self, path: Path) -> np.ndarray:
        """The ploidy that the request states for each sample, or 0. A sample's own outranks its population's."""
        stated = dict.fromkeys(self.samples, int(self._request.haploid))
        groups = {population.name: population.samples for population in self.populations if population.name}
        for name, ploidy in sorted(self._request.ploidy.items(), key=lambda pair: pair[0] in stated):
            alike = [samples for group, samples in groups.items() if plain_name(group) == plain_name(name)]
            if name not in stated and not alike:
                raise ValueError(
                    f"{path}: --ploidy names {name!r}, which is none of the chosen populations or samples. "
                    f"Those are {some_of([*groups, *self.samples])}."
                )
            stated |= dict.fromkeys([name] if name in stated else groups.get(name, alike[0]), ploidy)
        return np.array(list(stated.values()))

    def _columns(self, path: Path, source: VariantSource) -> list[int]:
        """The indices of the chosen samples among a file's, if it has them as the first file does."""
        columns = list(range(len(source.samples)))
        if self._request.populations:
            chosen = set(self.samples)
            columns = [column for column in columns if source.samples[column] in chosen]
        names = [source.samples[column] for column in columns]
        repeated = [name for name, times in Counter(names).items() if times > 1]
        if repeated:
            raise ValueError(
                f"{path}: more than one column is named {some_of(repeated)}. Rename or remove all but one."
            )
        if names != self.samples:
            raise ValueError(
                f"{path}: the samples, or their order, differ from those of {self._request.files[0]}. "
                "The files must be parts of one genome, for the same samples."
            )
        return columns

    def _polarity(self, source: VariantSource) -> Polarity | None:
        """Where the ancestral alleles are looked up, or None if REF is to stand for them."""
        request = self._request
        # An outgroup's alleles are known only once the calls are counted.
        if request.outgroup:
            return None
        if (request.fold or request.ref_is_ancestral) and self._ancestral_genome is None:
            return None
        is_aa_declared = any(line.startswith("##INFO=<ID=AA,") for line in source.declarations)
        return Polarity(self._ancestral_genome, is_aa_declared)

    def _gather_evidence_on_ref(
        self, path: Path, source: VariantSource, columns: list[int], records: Records
    ) -> Records:
        """The same records. If REF is said to be ancestral, the evidence against that is taken from the file."""
        evidence = self._evidence_on_ref
        if evidence is None:
            return records
        has_all_samples = len(columns) == len(source.samples)
        if has_all_samples or path is STANDARD_INPUT:
            evidence.is_of_all_samples &= has_all_samples
            return evidence.watching(records, source.declarations)

        # The commoner allele would have been chosen among all the samples, so the file is read again with them.
        with open_stream(path) as file:
            whole = open_source(path, file, report=lambda: None)
            all_columns = list(range(len(whole.samples)))
            for _ in evidence.watching(whole.records(all_columns), whole.declarations):
                if evidence.is_clear:
                    break
        return records

    def _gather_raw_counts(self, path: Path, source: VariantSource, columns: list[int], records: Records) -> Records:
        """The same records. The counts in which a filter would show are taken from the file, over all its samples."""
        if self.raw_counts.has_enough or not (columns and self._request.auto_mask):
            return records
        if len(columns) == len(source.samples) or path is STANDARD_INPUT:
            return self.raw_counts.watching(records)
        # A fault in another sample's calls is no reason to stop.
        with open_stream(path) as file, suppress(ValueError):
            whole = open_source(path, file, report=lambda: None)
            for _ in self.raw_counts.watching(whole.records(list(range(len(whole.samples))))):
                if self.raw_counts.has_enough:
                    break
        return records

    def finish(self, are_calls_used: bool) -> None:
        """Refuse what only all the files together could show, and complete the inventory.

        Unless the calls are used as they are, what is wrong with them has been dealt with, and earns no warning.
        """
        request = self._request
        inventory = self._inventory
        counter = self._counter
        if self._annotation:
            self._annotation.check_reference()
        if isinstance(counter, GenotypeCounter):
            refuse_merged_samples(request.files[0], request, counter)
            self._check_stated_ploidies(counter)
        if self._evidence_on_ref:
            self._evidence_on_ref.refuse_if_unfounded(request.files[0])

        inventory.notes += self._notes()
        if self._regions:
            inventory.warnings += self._regions.warnings
        if self._annotation:
            inventory.warnings += self._annotation.warnings

        if isinstance(counter, GenotypeCounter):
            inventory.warnings += self._warnings_about_calls(counter, are_calls_used)
            for population, columns in zip(self.populations, counter.members, strict=True):
                chromosomes = int(counter.ploidies[columns].sum())
                inventory.populations.append(SampledPopulation(population.name, len(population.samples), chromosomes))
        else:
            # With no usable site, nothing is known of the chromosomes.
            for population, chromosomes in zip(self.populations, inventory.most_called, strict=False):
                inventory.populations.append(SampledPopulation(population.name, None, chromosomes))

    def _check_stated_ploidies(self, counter: GenotypeCounter) -> None:
        for sample, stated, found in zip(self.samples, self._stated_ploidies, counter.ploidies, strict=True):
            if stated and found and stated != found:
                raise ValueError(
                    f"--ploidy gives {sample!r} a ploidy of {stated}, but its calls have {found} alleles. Only a "
                    "ploidy of 1 can differ from the calls', and takes one allele from each."
                )

    def _notes(self) -> Iterator[str]:
        """What was mended on the way."""
        if self._long_records:
            yield f"SNPs were taken base by base from {self._long_records:,} records with longer alleles."
        if self._annotation and self._annotation.swapped:
            yield (
                f"At {self._annotation.swapped:,} SNPs the base in {self._request.reference} is ALT and not REF, "
                "as after PLINK."
            )
        if self._inventory.loci_in_id and self._request.thin == "locus":
            yield "The loci to thin were read from ID. --thin chrom goes by CHROM instead."
        if isinstance(self._counter, GenotypeCounter) and self._counter.filled_calls:
            yield f"{self._counter.filled_calls:,} missing calls were taken as REF."

    def _warnings_about_calls(self, counter: GenotypeCounter, are_calls_used: bool) -> Iterator[str]:
        if counter.shallow_calls and are_calls_used:
            yield (
                f"Calls with a depth (DP) below {self._request.min_depth} were taken as missing: "
                f"{counter.shallow_calls:,} of them. If they were imputed, keep them with --min-depth 0."
            )
        if counter.failed_calls:
            yield (
                f"Calls that failed a filter of their own (FT) were taken as missing: {counter.failed_calls:,} of "
                "them. To keep them, remove the field with `bcftools annotate -x FORMAT/FT`."
            )
        if are_calls_used and not self._request.subsample:
            yield from lack_of_heterozygotes([population.name for population in self.populations], counter)
        uncalled = [sample for sample, ploidy in zip(self.samples, counter.ploidies, strict=True) if ploidy == 0]
        if uncalled:
            yield f"These samples have no call at any site, and add nothing to n: {some_of(uncalled)}."
