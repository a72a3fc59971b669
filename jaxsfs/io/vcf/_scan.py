"""One pass through the files, from records to a ledger of SNPs."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .._variants import is_snp_table
from ._fasta import Fasta
from ._found import Batch, Fate, Found
from ._genotypes import Genotypes
from ._ledger import Ledger
from ._length import Extent
from ._request import Request
from ._rows import plain_chromosome, some_of
from ._size import check_size
from ._snp_table import SnpTable
from ._streams import open_whole, size_of, unpacked_start

_NOT_AUTOSOMES = {"x", "y", "z", "w", "m", "mt"}
_BYTES_TO_JUDGE_BY = 1 << 16


class Scan(NamedTuple):
    found: Found
    extent: Extent
    ledger: Ledger


@contextmanager
def scanned(request: Request, progress: Callable[[int, int], None], preview: bool = False) -> Iterator[Scan]:
    """What the files hold, while the ledger lasts. `progress` is told the bytes read, and the bytes in all."""
    with tempfile.TemporaryFile() as scratch:
        found, ledger = Found(), Ledger(request.files, scratch)
        reader = _read(request, found, ledger, progress, preview)
        found.dropped += ledger.settle_repeats()
        classes = np.array(ledger.classes, object)
        numbers: set[int] = set()
        for sites in ledger.chunks():
            reader.extent.add(classes[sites["site_class"]].tolist(), sites["fate"], sites["called"], sites["derived"])
            if len(usable := sites[sites["fate"] == Fate.usable]):
                numbers.update(np.unique(usable["chromosome"]).tolist())
                called = usable["called"].astype(int)
                found.add(called, called if preview else request.capped(called))
        reader.extent.chromosomes.update(ledger.chromosomes)
        reader.finish()

        used = [ledger.chromosomes[number] for number in numbers]
        others = [name for name in used if plain_chromosome(name) in _NOT_AUTOSOMES]
        if 0 < len(others) < len(used):
            found.warnings.append(
                f"Sites on {some_of(sorted(others))} are among those read. If these are not autosomes, "
                "their effective size differs: leave them out with --regions."
            )
        yield Scan(found, reader.extent, ledger)


def _read(
    request: Request, found: Found, ledger: Ledger, progress: Callable[[int, int], None], preview: bool
) -> SnpTable | Genotypes:
    sizes = [size_of(path) for path in request.files]
    reader = None

    def keep(index: int, batch: Batch) -> None:
        usable = ledger.add(index, batch)
        # A spectrum that is too large is refused now, and not at the end of a long file.
        if len(usable) and not preview:
            most_called = request.capped(usable["called"].astype(int)).max(axis=0).tolist()
            check_size(most_called, 1, request.bootstraps or 0)

    with ExitStack() as stack:
        for index, path in enumerate(request.files):
            with open_whole(path) as file:

                def report(before: int = sum(sizes[:index])) -> None:
                    progress(done := before + file.tell(), max(sum(sizes), done))

                reader = reader or _reader(request, file, found, stack)
                reader.read(path, file, report, partial(keep, index))
    assert reader is not None
    return reader


def _reader(request: Request, first: BinaryIO, found: Found, stack: ExitStack) -> SnpTable | Genotypes:
    def read_fasta(paths: list[Path]) -> Fasta:
        return Fasta(paths, stack.enter_context(tempfile.TemporaryFile()))

    if is_snp_table(unpacked_start(request.files[0], first, _BYTES_TO_JUDGE_BY)):
        return SnpTable(request, found)
    return Genotypes(request, found, read_fasta)
