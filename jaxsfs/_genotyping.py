"""What is known of how a spectrum's sites were genotyped, beyond its counts. Every verb acts on it with no option."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._sequencing import Sequencing

_MAKE_AGAIN = "Make it again, of the populations and at the size that you want."
_HOLDS_READS = f"its reads hold only for its own sample, and it has been projected or summed since. {_MAKE_AGAIN}"
_IS_INBRED = (
    "its samples are inbred, and it has been projected since, which parts the two chromosomes of an individual. "
    + _MAKE_AGAIN
)

# Recurrent mutation is modelled as for rare alleles, which most alleles are only in a sample of at least this size.
LARGE_SAMPLE = 1000
# The work of modelling inbreeding grows as a population's n times the number of entries.
MOST_INBRED_CHROMOSOMES = 1000


class Inbreeding(NamedTuple):
    """What the heterozygotes of one population's diploids tell.

    Attributes:
        F: the mean of the sampled individuals' inbreeding coefficients.
        error: the standard error of that, for these individuals.
        spread: the standard error that is added by their being a sample of the population, whose members differ.
        is_evident: whether heterozygotes are so clearly too few that a fit must allow for it.
    """

    F: float
    error: float
    spread: float
    is_evident: bool


class Genotyping(NamedTuple):
    """The findings of `jaxsfs vcf`, `saf` or `simulate` about one spectrum.

    Attributes:
        notes: a sentence for each thing that was found and done.
        inbreeding: that of each population, or None where it was not measured. It is empty if it was in none.
        targets: the number of other alleles that a site can mutate to. With infinitely many, no mutation recurs.
        cells: at low depth, the sites by what their reads show. They are never folded.
        sequencing: the chances that go with the cells.
        obstacle: why the spectrum can no longer be fitted, if so.
    """

    notes: tuple[str, ...] = ()
    inbreeding: tuple[Inbreeding | None, ...] = ()
    targets: float = 1.0
    cells: np.ndarray | None = None
    sequencing: Sequencing | None = None
    obstacle: str | None = None

    @property
    def is_inbred(self) -> bool:
        return any(measured and measured.is_evident for measured in self.inbreeding)

    @property
    def has_infinite_sites(self) -> bool:
        return math.isinf(self.targets)

    def projected(self) -> "Genotyping":
        """What still holds for a smaller sample of chromosomes."""
        obstacle = _IS_INBRED if self.is_inbred else self.obstacle
        return self._replace(inbreeding=(), obstacle=obstacle)._without_reads()

    def of_populations(self, axes: Sequence[int]) -> "Genotyping":
        """What still holds for these populations, in this order."""
        chosen = self._replace(inbreeding=tuple(self.inbreeding[axis] for axis in axes) if self.inbreeding else ())
        if self.cells is None or self.sequencing is None or len(axes) < self.cells.ndim:
            return chosen._without_reads()
        return chosen._replace(cells=self.cells.transpose(axes), sequencing=self.sequencing.reordered(axes))

    def _without_reads(self) -> "Genotyping":
        if self.sequencing is None:
            return self
        return self._replace(cells=None, sequencing=None, obstacle=_HOLDS_READS)
