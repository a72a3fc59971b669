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
from ._populations import Population, read_outgroup, read_populations
from ._regions import Regions
from ._request import Request
from ._rows import some_of
from ._sites import Classify, Dropped, Polarity, Sieve, is_simulated
from ._streams import unpacked_start
from ._text import TextVcf
from ._unused import Unused

_SHARE_OF_INBRED_LINES, _HETEROZYGOTES_TO_JUDGE_BY = 0.25, 7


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
            self._annotation = Annotation(request.annotation, request.reference, read_fasta([request.reference]))
        self.extent = Extent(request, self._regions, self._annotation)
        self._populations: list[Population] = []
        self._samples: list[str] = []

    def read(self, path: Path, file: BinaryIO, report: Callable[[], None], keep: Callable[[Batch], None]) -> None:
        request, found = self._request, self._found
        source = (Bcf if unpacked_start(path, file).startswith(b"BCF") else TextVcf)(path, file, report)
        if not self._populations:
            self._start(path, source)
        records = source.records(self._columns(path, source))
        classify: Classify | None = self._annotation
        classify_dropped = None
        if request.class_field:
            classify = Classifier(request.class_field, request.classes, source.declarations, found.class_values)
            classify_dropped = classify.of_dropped
        declared = any("<ID=AA," in line for line in source.declarations)
        # An outgroup's alleles are known only once the calls are counted. Until then REF stands as ancestral.
        by_ref = request.fold or request.outgroup or request.ref_is_ancestral
        polarity = None if by_ref else Polarity(self._fasta, declared)
        unused = Unused(path, self._unused_calls, self.extent, classify_dropped, keep)
        sieve = Sieve(path, is_simulated(source.declarations), self._calls.can_count, found.dropped, unused.note)
        held = (self._calls.extract(path, site) for site in sieve.sites(records, self._regions, classify, polarity))
        while sites := list(islice(held, self._calls.batch_size)):
            batch = self._calls.count(path, sites)
            found.dropped[Dropped.ancestral_unknown] += int(np.count_nonzero(batch.fates))
            keep(batch)
        unused.flush()
        found.warnings += source.warnings

    def finish(self) -> None:
        found, calls = self._found, self._calls
        if self._annotation:
            self._annotation.check_reference()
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
        self._calls, self._unused_calls = (CallCounter(numbered, request, strict) for strict in (True, False))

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
        for (name, _), seen, expected in zip(self._populations, *calls.heterozygotes.T, strict=True):
            if not self._request.subsample and seen < _SHARE_OF_INBRED_LINES * (expected - _HETEROZYGOTES_TO_JUDGE_BY):
                yield (
                    f"{f'Only {seen:,.0f} calls are' if seen else 'No call is'} heterozygous"
                    f"{f' in {name!r}' if name else ''}, where random mating would give {expected:,.0f}. "
                    "The samples may be haploid or inbred: take one allele from each with --haploid."
                )
        if uncalled := [name for name, most in zip(self._samples, calls.ploidies, strict=True) if not most]:
            yield f"These samples have no call at any site, and add nothing to n: {some_of(uncalled)}."
