"""From the files' records to a ledger of SNPs: in one pass, or in another if the calls prove to need other options."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .._not_spectra import is_snp_table
from .._printable import some_of
from ._depths import ReadStore
from ._fasta import Fasta
from ._findings import Findings, Note, SecondRequest, mend, second_request
from ._genotypes import VcfReader
from ._ledger import Ledger
from ._length import Extent
from ._records import Fate, Inventory, SiteBatch
from ._request import VcfRequest
from ._resampling import check_size
from ._rows import plain_chromosome
from ._snp_table import SnpTableReader
from ._streams import STANDARD_INPUT, open_stream, size_of, unpacked_start

_NOT_AUTOSOMES = {"x", "y", "z", "w", "m", "mt"}
_BYTES_TO_JUDGE_BY = 2**16

Progress = Callable[[int, int], None]
"""Is told the bytes read, and the bytes in all."""


class Scan(NamedTuple):
    """What the files hold.

    Attributes:
        request: the one with which they were last read, which may be the user's with some options added.
        inventory: what became of their records.
        extent: how much sequence they cover.
        ledger: their SNPs.
        findings: what was wrong with their calls, and has been dealt with.
    """

    request: VcfRequest
    inventory: Inventory
    extent: Extent
    ledger: Ledger
    findings: Findings

    @property
    def found(self) -> Inventory:
        return self.inventory


@contextmanager
def scanned(request: VcfRequest, progress: Progress, preview: bool = False) -> Iterator[Scan]:
    """Read the files. The ledger lasts as long as the context. A `preview` keeps what every projection needs."""
    notes: list[Note] = []
    with ExitStack() as scratch:
        while True:
            inventory = Inventory()
            ledger = Ledger(request.files, scratch.enter_context(tempfile.TemporaryFile()))
            store = ReadStore(scratch.enter_context(tempfile.TemporaryFile()))
            reader = _read_files(request, inventory, ledger, store, progress, preview)
            vcf_reader = reader if isinstance(reader, VcfReader) else None
            second = second_request(request, vcf_reader, len(ledger)) if vcf_reader else None
            if second is None:
                break
            _refuse_to_read_a_pipe_again(second)
            request = second.request
            notes += filter(None, [second.note])
            scratch.close()

        inventory.dropped += ledger.settle_repeats()
        findings = Findings() if preview else mend(request, vcf_reader, ledger, store, inventory)
        findings.notes[:0] = notes
        inventory.notes += [" ".join(note) for note in findings.notes]
        scan = Scan(request, inventory, reader.extent, ledger, findings)
        chromosomes = _sum_ledger(request, scan, preview)
        if isinstance(reader, VcfReader):
            reader.finish(are_calls_used=not (findings.sequencing or request.chooses_sizes))
        else:
            reader.finish()

        not_autosomes = [name for name in chromosomes if plain_chromosome(name) in _NOT_AUTOSOMES]
        if 0 < len(not_autosomes) < len(chromosomes):
            inventory.warnings.append(
                f"Sites on {some_of(sorted(not_autosomes))} are among those read. If these are not autosomes, "
                "their effective size differs: leave them out with --regions."
            )
        yield scan


def _refuse_to_read_a_pipe_again(second: SecondRequest) -> None:
    if not any(path is STANDARD_INPUT for path in second.request.files):
        return
    reason = second.note.text if second.note else "Its first SNPs are deep, but the rest need their reads."
    raise ValueError(
        f"standard input would have to be read twice. {reason} Save it as a file and name that, or give "
        f"{second.options}."
    )


def _read_files(
    request: VcfRequest, inventory: Inventory, ledger: Ledger, store: ReadStore, progress: Progress, preview: bool
) -> SnpTableReader | VcfReader:
    """Fill the ledger and the store, and return the reader that the first file called for."""
    sizes = [size_of(path) for path in request.files]

    def keep(index: int, batch: SiteBatch) -> None:
        usable = ledger.add(index, batch)
        if batch.reads:
            store.add(*batch.reads)
        # A spectrum that is too large is refused now, and not at the end of a long file.
        if len(usable) and not preview:
            most_called = request.capped(usable["called"]).max(axis=0).tolist()
            largest = sorted(most_called)[-2:] if request.pairs else most_called
            check_size(largest, replicates=request.bootstraps or 0)

    def report(index: int, file: BinaryIO) -> None:
        done = sum(sizes[:index]) + file.tell()
        # The size of standard input is not known.
        progress(done, max(sum(sizes), done))

    reader = None
    with ExitStack() as temporary_files:
        for index, path in enumerate(request.files):
            with open_stream(path) as file:
                if reader is None:
                    reader = _choose_reader(request, file, inventory, temporary_files)
                reader.read(path, file, partial(report, index, file), partial(keep, index))
    assert reader is not None
    return reader


def _choose_reader(
    request: VcfRequest, first_file: BinaryIO, inventory: Inventory, temporary_files: ExitStack
) -> SnpTableReader | VcfReader:
    def read_fasta(paths: list[Path]) -> Fasta:
        return Fasta(paths, scratch=temporary_files.enter_context(tempfile.TemporaryFile()))

    if is_snp_table(unpacked_start(request.files[0], first_file, _BYTES_TO_JUDGE_BY)):
        return SnpTableReader(request, inventory)
    return VcfReader(request, inventory, read_fasta)


def _sum_ledger(request: VcfRequest, scan: Scan, preview: bool) -> list[str]:
    """Add the SNPs to the extent and the inventory, now that their fates are final. Returns the chromosomes in use."""
    ledger = scan.ledger
    class_names = np.array(ledger.classes, object)
    numbers_in_use: set[int] = set()
    for sites in ledger.chunks():
        classes = class_names[sites["site_class"]].tolist()
        scan.extent.add(classes, sites["fate"], sites["called"], sites["derived"])
        usable = sites[sites["fate"] == Fate.usable]
        if len(usable):
            numbers_in_use.update(np.unique(usable["chromosome"]).tolist())
            called = usable["called"]
            scan.inventory.add(called, capped=called if preview else request.capped(called))
    scan.extent.chromosomes.update(ledger.chromosomes)
    return [ledger.chromosomes[number] for number in numbers_in_use]
