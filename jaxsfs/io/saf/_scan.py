"""One pass through SAF files, from their sites to counts of cells."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..vcf._regions import FARTHEST, Regions
from ._cells import CountsAlongTheGenome, PopulationCells, cells_for
from ._files import SafFile, shared_contigs, shared_sites

_MOST_CELLS = 300_000

Progress = Callable[[int, int], None]
"""Is told the first population's sites that have been read, and its sites in all."""


class SharedSites(NamedTuple):
    """The sites that all the populations have, within any regions."""

    files: list[SafFile]
    regions: Regions | None

    @property
    def sizes(self) -> list[int]:
        return [file.n for file in self.files]

    def chunks(self, progress: Progress) -> Iterator[tuple[str, list[np.ndarray]]]:
        """Some sites' contig, and each population's likelihoods there, by site and copies."""
        names = shared_contigs(self.files)
        if self.regions:
            names = [name for name in names if self.regions.within(name, 0, FARTHEST)]
        total = sum(self.files[0].contigs[name].sites for name in names)
        done = 0

        def report(sites: int) -> None:
            nonlocal done
            done += sites
            progress(done, total)

        for name in names:
            for logs in shared_sites(self.files, name, self.regions, report):
                yield name, [np.exp(each) for each in logs]


class SortedSites(NamedTuple):
    """The cells of each population, the counts of their joint cells, and how many contigs gave sites."""

    populations: list[PopulationCells]
    counts: CountsAlongTheGenome
    contigs: int


def sort_into_cells(sites: SharedSites, is_polarised: bool, progress: Progress) -> SortedSites:
    first = sites.files[0].path
    if sum(sites.sizes) < 2:
        raise ValueError(f"{first}: it has one chromosome, in which nothing can vary.")
    populations = cells_for(sites.sizes, is_polarised)
    shape = tuple(len(cells.entries) for cells in populations)
    if math.prod(shape) > _MOST_CELLS:
        raise ValueError(
            f"A spectrum of {' x '.join(map(str, sites.sizes))} chromosomes is too large. Give fewer populations, or "
            "run ANGSD on fewer individuals."
        )

    counts = CountsAlongTheGenome(shape)
    contigs = set()
    for contig, likelihoods in sites.chunks(progress):
        contigs.add(contig)
        counts.add([cells.add(each) for cells, each in zip(populations, likelihoods, strict=True)])
    if not counts.sites:
        where = " of the regions" if sites.regions else ""
        raise ValueError(f"{first}: no site{where} is in every population's file. Check that all are of one genome.")
    return SortedSites(populations, counts, len(contigs))
