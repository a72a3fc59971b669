"""An observed site frequency spectrum, and the record of the file that it came from.

The arithmetic on its arrays is in `_counts.py` and `_statistics.py`, and the file formats are in `io/`.
"""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Sequence, Sized
from dataclasses import dataclass, replace
from numbers import Real
from operator import methodcaller
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _statistics as statistics
from ._counts import (
    Populations,
    always_masked,
    checked,
    copies,
    fold_entries,
    is_fractional,
    listing,
    marginal,
    positions,
    projected,
)
from ._genotyping import LARGE_SAMPLE, Genotyping
from .io import _fs as fs
from .io._files import write_whole
from .io._hints import Hints, is_integer_between
from .io._load import ChosenData, load_and_warn
from .io._tally import NEUTRAL, TOTALS, Tally
from .io._tree_sequence import count_mutations


class Origin(NamedTuple):
    """How a spectrum came from a file, so that a fit can find its bootstrap replicates and treat them alike.

    Attributes:
        path: the file. It is absolute, since the working folder may change before the fit.
        hints: how the file was read.
        contents: all that was read, with any replicates or blocks.
        place: the index of the spectrum's class of sites among the file's.
        changes: the methods that have been called since, such as `project` and `fold`, in their order.
    """

    path: Path
    hints: Hints
    contents: ChosenData
    place: int = 0
    changes: tuple[Callable[[Any], Any], ...] = ()

    def after(self, method: str, *arguments: Any) -> "Origin":
        """The origin of the spectrum that this method of `Spectrum` returns."""
        return self._replace(changes=(*self.changes, methodcaller(method, *arguments)))


@dataclass(frozen=True, init=False, eq=False)
class Spectrum:
    """Numbers of sites by derived-allele count, 0 to n, or by minor-allele count if `folded`.

    Args:
        counts: an array with an axis of n + 1 entries for each population, where n counts chromosomes, or a dadi or
            moments spectrum. The counts may be fractional.
        mask: True where an entry is left out of fits. It always covers the first and last entries, whose sites do not
            segregate, and the upper half of a folded spectrum.
        folded: whether the counts are of minor alleles.
        label: the name of a lone population. It takes the place of `labels`.
        labels: a name, or None, for each population.
        length: the number of sites surveyed.
        divergence: the number of fixed differences from an outgroup.
        divergence_length: the number of sites in which `divergence` was counted.
        length_source: where the length came from, in words.
        projected: whether the sample was projected over chromosomes, which parts the two of an individual. Fractional
            counts imply it.
        kept_share: the share of the surveyed sites' SNPs that the spectrum holds, where `jaxsfs vcf` dropped some.
            `length` already allows for it.
        ascertainment: how the counts arose from the true spectrum, if not by perfect genotyping. A fit models it.
        genotyping: what `jaxsfs vcf` or `jaxsfs saf` found, such as low depth or inbreeding. A fit acts on it.

    Returns:
        An immutable spectrum. Its methods give new ones.

    Example:
        >>> from jaxsfs import Spectrum
        >>> Spectrum([9000, 40, 17, 12, 6], label="YRI").n
        4
        >>> Spectrum([[0, 30, 9, 2], [25, 6, 4, 3], [8, 5, 7, 0]], labels=["YRI", "CEU"]).sample_sizes
        (2, 3)
    """

    counts: np.ndarray
    mask: np.ndarray
    folded: bool
    labels: tuple[str | None, ...]
    length: float | None
    divergence: float | None
    divergence_length: float | None
    length_source: str | None
    projected: bool
    kept_share: float | None
    ascertainment: Any = None
    genotyping: Genotyping | None = None
    # Not a field, so that `dataclasses.replace`, which may change the counts, makes a spectrum without replicates.
    _origin: ClassVar[Origin | None] = None
    # The sample sizes at which `divergence` was counted, where the spectrum has been projected since.
    _counted_sizes: ClassVar[tuple[int, ...] | None] = None

    def __init__(
        self,
        counts: ArrayLike,
        mask: ArrayLike | None = None,
        folded: bool = False,
        label: str | None = None,
        *,
        labels: Sequence[str | None] | None = None,
        length: float | None = None,
        divergence: float | None = None,
        divergence_length: float | None = None,
        length_source: str | None = None,
        projected: bool = False,
        kept_share: float | None = None,
        ascertainment: Any = None,
        genotyping: Genotyping | None = None,
    ) -> None:
        values = _as_counts(counts)
        # dadi's and moments' spectra know their folding and their populations.
        folded = bool(folded or getattr(counts, "folded", False))
        if label is not None:
            labels = [label]
        elif labels is None:
            labels = _population_ids(counts, values.ndim)

        values, full_mask = checked(values, _as_mask(mask, counts, values.shape), folded)
        values.flags.writeable = False
        full_mask.flags.writeable = False

        # Counts from reads are fractional because they are estimates.
        is_from_reads = ascertainment is not None or (genotyping is not None and genotyping.sequencing is not None)

        # A frozen dataclass refuses plain assignment.
        vars(self).update(
            counts=values,
            mask=full_mask,
            folded=folded,
            labels=_as_labels(labels, values.ndim),
            length=_as_total("length", length),
            divergence=_as_total("divergence", divergence),
            divergence_length=_as_total("divergence_length", divergence_length),
            length_source=_as_length_source(length_source, length),
            projected=bool(projected) or (not is_from_reads and is_fractional(values, full_mask, folded)),
            kept_share=_as_share(kept_share),
            ascertainment=ascertainment,
            genotyping=genotyping,
        )

    @classmethod
    def read(cls, path: str | os.PathLike[str], **hints: Any) -> "Spectrum":
        r"""Read a file in any known format. Of several classes of site, this is the neutral one.

        The keywords settle what a file cannot, and are those of `Dataset.read`. The spectrum knows the bootstrap
        replicates in its file, or in the folder `bootstrap-NAME` beside it, and so does one that its methods make.

        Returns:
            The spectrum in numbers of sites, with all its populations unless `population` chooses some.

        Example:
            >>> from pathlib import Path
            >>> from jaxsfs import Spectrum
            >>> _ = Path("pop.fs").write_text("5 unfolded\n9000 40 17 12 6\n")
            >>> Spectrum.read("pop.fs").segregating_sites
            69.0
        """
        checked_hints = Hints(**hints)
        contents = load_and_warn(Path(path), checked_hints)
        origin = Origin(Path(path).absolute(), checked_hints, contents)
        neutral = next(iter(contents.whole.values()))
        return as_spectrum(neutral, origin)

    @classmethod
    def from_joint(cls, joint: ArrayLike, population: Populations, *, folded: bool = False) -> Self:
        """Some populations, by name or by axis, of a dadi or moments spectrum or an array with an axis for each.

        Returns:
            Their spectrum in numbers of sites, as `marginal` gives it.

        Example:
            >>> from jaxsfs import Spectrum
            >>> Spectrum.from_joint([[0, 30, 9, 2], [25, 6, 4, 3], [8, 5, 7, 0]], 1).counts.tolist()
            [33.0, 41.0, 20.0, 5.0]
        """
        whole = cls(joint, folded=folded)
        return whole.marginal(*positions(population, whole.labels))

    @classmethod
    def from_tree_sequence(
        cls,
        tree_sequence: Any,
        population: Populations | None = None,
        *,
        samples: Sequence[int] | Sequence[Sequence[int]] | None = None,
    ) -> Self:
        """The unfolded spectrum of a tskit tree sequence's mutations.

        It is that of a `population`, by name or id, or of the nodes in `samples`. A list of populations, or of lists
        of nodes, gives a joint spectrum. Neither is needed if all the samples are from one population.

        Each age of a population's samples gets its own axis, up to five in all. Ages are pooled if that adds under 2%
        to the singletons. Intervals where a sample is missing are left out. Both changes warn.

        Returns:
            The spectrum in numbers of sites. If the genome is discrete, its `length` is the bases that have trees.

        Example:
            >>> import msprime
            >>> from jaxsfs import Spectrum
            >>> trees = msprime.sim_ancestry(5, population_size=1000, sequence_length=10_000, random_seed=1)
            >>> spectrum = Spectrum.from_tree_sequence(msprime.sim_mutations(trees, rate=1e-6, random_seed=1))
            >>> spectrum.n, spectrum.length
            (10, 10000.0)
        """
        counts, labels, length = count_mutations(tree_sequence, population, samples)
        spectrum = cls(counts, labels=labels, length=length, length_source="the bases that have trees")
        # Each mutation is counted by itself, even where a site has several.
        return spectrum.with_infinite_sites() if sum(spectrum.sample_sizes) >= LARGE_SAMPLE else spectrum

    @classmethod
    def from_vcf(cls, files: Any, **options: Any) -> "Spectrum":
        r"""Count the genotypes of a VCF, a BCF or a table of SNPs, or of a list of them, as `jaxsfs vcf` does.

        Each of its options is a keyword, as in `populations="popmap.txt", population=["A", "B"], project=16`.
        `--no-auto-mask` is `auto_mask=False`, and `--class` is `classes`. With `output`, the files are written too.

        Returns:
            The spectrum, which knows its bootstraps. Of several classes it is the first: `Dataset.from_vcf` has all.

        Example:
            >>> from pathlib import Path
            >>> header = "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c\n"
            >>> records = "1 10 . A T . . . GT 0/1 0/0 0/1\n1 20 . C G . . . GT 0/0 0/1 0/0\n"
            >>> _ = Path("calls.vcf").write_text((header + records).replace(" ", "\t"))
            >>> from jaxsfs import Spectrum
            >>> Spectrum.from_vcf("calls.vcf", fold=True, bootstraps=0).counts.tolist()
            [0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0]
        """
        if options.get("pairs"):
            raise ValueError("For the spectrum of every pair, call Spectra.from_vcf.")
        return next(iter(cls._made_from_vcf(files, options).values()))

    @classmethod
    def _made_from_vcf(cls, files: Any, options: dict[str, Any]) -> dict[str, "Spectrum"]:
        """Every spectrum by its name. Each knows its replicates, as if they had been in its file."""
        from .io.vcf._making import made_for_python  # Only now, since it loads htslib.

        path, classes, doubts = made_for_python(files, options, cls)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=3)
        spectra = {}
        for made in classes:
            name = made.name or NEUTRAL
            replicates = [{name: replicate._tally()} for replicate in made.replicates]
            contents = ChosenData({name: made.spectrum._tally()}, replicates, blocks=[], rates={})
            spectra[name] = with_origin(made.spectrum, Origin(path.absolute(), Hints(), contents))
        return spectra

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a `.fs` file that dadi and moments read, with every digit kept.

        Returns:
            Nothing. The file is written whole or not at all.

        Example:
            >>> from pathlib import Path
            >>> from jaxsfs import Spectrum
            >>> Spectrum([0, 40, 17, 12, 0], label="YRI").write("yri.fs")
            >>> Path("yri.fs").read_text().splitlines()
            ['5 unfolded "YRI"', '0 40 17 12 0', '1 0 0 0 1']
        """
        write_whole({Path(path): as_bytes(self)})

    @property
    def sample_sizes(self) -> tuple[int, ...]:
        """The number of sampled chromosomes in each population."""
        return tuple(entries - 1 for entries in self.counts.shape)

    @property
    def n(self) -> int:
        """The number of sampled chromosomes of a lone population. A joint spectrum has `sample_sizes`."""
        self._require_one_population("n", "Use sample_sizes, or take")
        return len(self.counts) - 1

    @property
    def label(self) -> str | None:
        """A lone population's name. For a joint spectrum, it is all the `labels` with commas between."""
        if len(self.labels) == 1:
            return self.labels[0]
        return ", ".join(filter(None, self.labels)) or None

    @property
    def segregating_sites(self) -> float:
        """The number of sites in the entries that are not masked."""
        return float(self.counts[~self.mask].sum())

    @property
    def notes(self) -> tuple[str, ...]:
        """What was found and done when the spectrum was made: about its depth, its filters and its inbreeding."""
        return self.genotyping.notes if self.genotyping else ()

    @property
    def observed(self) -> "Spectrum":
        """The counts that a likelihood is of. That is the spectrum itself, unless it was estimated from shallow reads.

        Then they are the sites by what their reads show, folded and masked as the spectrum is.
        """
        genotyping = self.genotyping
        if genotyping and genotyping.obstacle:
            raise ValueError(f"This spectrum cannot be fitted: {genotyping.obstacle}")
        if genotyping is None or genotyping.cells is None or genotyping.sequencing is None:
            return self
        gaps = self._gaps()
        mask = genotyping.sequencing.cells_of(gaps | np.flip(gaps) if self.folded else gaps)
        cells = genotyping.cells
        if self.folded:
            # A cell that reads cannot reach is empty, so its mirror image is not the worse for it.
            cells, mask = fold_entries(cells), mask & np.flip(mask)
        observed = replace(
            self,
            counts=cells,
            mask=mask,
            ascertainment=genotyping.sequencing,
            genotyping=genotyping._replace(cells=None),
        )
        return with_origin(observed, self._origin)

    def with_infinite_sites(self) -> Self:
        """The same spectrum, to be fitted as if no site had mutated twice.

        Returns:
            A spectrum for which a fit neither models recurrent mutation nor asks for a length.

        Example:
            >>> from jaxsfs import Spectrum
            >>> Spectrum([0, 40, 17, 12, 0]).with_infinite_sites().segregating_sites
            69.0
        """
        genotyping = (self.genotyping or Genotyping())._replace(targets=math.inf)
        return self._derived(replace(self, genotyping=genotyping), "with_infinite_sites")

    def fold(self) -> Self:
        """The spectrum by the count of the allele that is the minor one over all populations, as in dadi.

        An entry at exactly half of all the chromosomes is averaged with its mirror image.

        Returns:
            The folded spectrum, of the same shape. An entry is masked if either of its two parts was.

        Example:
            >>> from jaxsfs import Spectrum
            >>> Spectrum([0, 40, 17, 12, 0]).fold().counts.tolist()
            [0.0, 52.0, 17.0, 0.0, 0.0]
        """
        # Folding again changes nothing, but for the entries at half, which realSFS leaves unaveraged.
        gaps = self._gaps()
        folded = replace(self, counts=fold_entries(self.counts), mask=gaps | np.flip(gaps), folded=True)
        return self._derived(folded, "fold")

    def project(self, n: int | Sequence[int]) -> Self:
        """The expected spectrum of `n` of the chromosomes: a number for each population, or one for all.

        Returns:
            The smaller spectrum, in fractional sites. An entry is masked if a masked one contributes to it.

        Example:
            >>> from jaxsfs import Spectrum
            >>> Spectrum([0, 12, 6, 4, 0]).project(3).counts.round(6).tolist()
            [3.0, 12.0, 6.0, 1.0]
        """
        self._require_perfect_genotypes()
        sizes = _projection_sizes(n, self.sample_sizes)
        # Drawing chromosomes treats both alleles alike, so minor alleles can stand in for derived ones.
        counts, mask = projected(self.counts, self._gaps(), sizes)
        is_smaller = sizes != self.sample_sizes
        smaller = replace(
            self,
            counts=counts,
            mask=mask,
            folded=False,
            projected=self.projected or is_smaller,
            genotyping=self.genotyping.projected() if self.genotyping and is_smaller else self.genotyping,
        )
        if self.folded:
            smaller = smaller.fold()
        return self._derived(smaller, "project", sizes)

    def masked(self, *entries: int | tuple[int, ...]) -> Self:
        """The spectrum with these entries left out too.

        A number stands for every entry with that many copies in all, so `masked(1)` leaves out the singletons.
        A tuple, with a count for each population, is one entry.

        Returns:
            The spectrum with the same counts and a wider mask.

        Example:
            >>> from jaxsfs import Spectrum
            >>> joint = Spectrum([[0, 30, 9], [25, 6, 4], [8, 5, 0]])
            >>> joint.masked(1).segregating_sites, joint.masked((0, 1)).segregating_sites
            (32.0, 57.0)
        """
        sizes = self.sample_sizes
        total_copies = []
        chosen = np.zeros_like(self.mask)
        for entry in entries:
            if is_integer_between(entry, 0, sum(sizes)):
                total_copies.append(entry)
            elif isinstance(entry, tuple) and _fits_within(entry, 0, sizes):
                chosen[entry] = True
            else:
                advice = f"Give whole numbers from 0 to {sum(sizes)}"
                if len(sizes) > 1:
                    advice += f", or a count for each population, up to {sizes}"
                raise ValueError(f"There is no entry {entry!r} to mask. {advice}.")
        chosen |= np.isin(copies(chosen.shape), total_copies)
        if self.folded:
            chosen = chosen | np.flip(chosen)
        return self._derived(replace(self, mask=self.mask | chosen), "masked", *entries)

    def marginal(self, *populations: str | int) -> Self:
        """The spectrum of these populations, summed over the others. An int is an axis, and text is a name first.

        Returns:
            A spectrum whose axes are in the order given. An entry is masked if any of its parts was.

        Example:
            >>> from jaxsfs import Spectrum
            >>> joint = Spectrum([[0, 30, 9, 2], [25, 6, 4, 3], [8, 5, 7, 0]], labels=["YRI", "CEU"])
            >>> joint.marginal("CEU").counts.tolist()
            [33.0, 41.0, 20.0, 5.0]
        """
        self._require_perfect_genotypes()
        axes = positions(populations, self.labels)
        counts, mask = marginal(self.counts, self.mask, self.folded, axes)
        labels = tuple(self.labels[axis] for axis in axes)
        genotyping = self.genotyping and self.genotyping.of_populations(axes)
        chosen = replace(self, counts=counts, mask=mask, labels=labels, genotyping=genotyping)
        return self._derived(chosen, "marginal", *axes)

    def reorder(self, *populations: str | int) -> Self:
        """The same spectrum with its populations, by name or by axis, in this order.

        Returns:
            A spectrum with the same entries, and its axes exchanged.

        Example:
            >>> from jaxsfs import Spectrum
            >>> joint = Spectrum([[0, 30, 9, 2], [25, 6, 4, 3], [8, 5, 7, 0]], labels=["YRI", "CEU"])
            >>> joint.reorder("CEU", "YRI").sample_sizes
            (3, 2)
        """
        if len(populations) != self.counts.ndim:
            raise ValueError(f"Name each population once, from {listing(self.labels)}. To drop some, use marginal.")
        return self.marginal(*populations)

    def __add__(self, other: "Spectrum") -> "Spectrum":
        """The spectrum of the sites of both, such as two chromosomes of one sample. `sum` takes a list of them.

        An entry is masked if it is in either. A length or a divergence is kept if both have it. Bootstraps are not.
        """
        if not isinstance(other, Spectrum):
            return NotImplemented
        are_named_apart = self.counts.ndim > 1 and all(self.labels + other.labels) and self.labels != other.labels
        if self.counts.shape != other.counts.shape or self.folded != other.folded or are_named_apart:
            raise ValueError("Spectra can be added only if they have the same populations, sample sizes and folding.")
        if any(part.ascertainment is not None or part.genotyping is not None for part in (self, other)):
            raise ValueError(
                "These spectra hold what was found of their reads, filters or inbreeding, which cannot be added. Give "
                "all their files to one `jaxsfs vcf`."
            )
        totals = {}
        for name in TOTALS:
            first, second = getattr(self, name), getattr(other, name)
            totals[name] = None if first is None or second is None else first + second
        kept_share = None
        if self.kept_share or other.kept_share:
            surveyed = sum(part.segregating_sites / (part.kept_share or 1) for part in (self, other))
            kept_share = min((self.segregating_sites + other.segregating_sites) / surveyed, 1.0) if surveyed else None
        return Spectrum(
            self.counts + other.counts,
            self.mask | other.mask,
            self.folded,
            labels=self.labels if any(self.labels) else other.labels,
            projected=self.projected or other.projected,
            kept_share=kept_share,
            **totals,
        )

    def __radd__(self, other: object) -> "Spectrum":
        # `sum` starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def fst(self) -> float:
        """Weir and Cockerham's F_ST among all the populations, over the unmasked entries, as in dadi and moments.

        Returns:
            The share of the variance in allele frequency that lies between populations.

        Example:
            >>> from jaxsfs import Spectrum
            >>> Spectrum([[0, 0, 7], [0, 0, 0], [5, 0, 0]]).fst()  # nothing but fixed differences
            1.0
        """
        if self.counts.ndim < 2 or max(self.sample_sizes) < 2 or not self.segregating_sites:
            raise ValueError("F_ST needs a joint spectrum with a segregating site, and 2 chromosomes in a population.")
        return statistics.fst(self.counts * ~self.mask)

    def watterson_theta(self) -> float:
        """Theta from the number of segregating sites of one population.

        It is scaled up for masked entries, by their share in a constant population. dadi and moments do not do so.

        Returns:
            An estimate of 4 N mu, with mu summed over sites.

        Example:
            >>> from jaxsfs import Spectrum
            >>> round(Spectrum([0, 12, 6, 4, 0]).watterson_theta(), 6)
            12.0
        """
        self._require_one_population("Watterson's theta")
        return statistics.theta(self.counts, self.mask, self.folded, weight=np.ones_like)

    def pi(self) -> float:
        """The mean number of differences between two chromosomes of one population.

        It is scaled up for masked entries, by their share in a constant population. dadi and moments do not do so.

        Returns:
            A number of differences, summed over sites. Divide by `length` for one site's.

        Example:
            >>> from jaxsfs import Spectrum
            >>> round(Spectrum([0, 12, 6, 4, 0]).pi(), 6)
            12.0
        """
        self._require_one_population("pi")
        return statistics.theta(self.counts, self.mask, self.folded, weight=lambda i: i * (self.n - i))

    def tajima_d(self) -> float:
        """Tajima's D of one population, which is negative when rare alleles are in excess.

        Returns:
            pi minus Watterson's theta, in standard deviations.

        Example:
            >>> from jaxsfs import Spectrum
            >>> round(Spectrum([0, 30, 6, 4, 0]).tajima_d(), 2)
            -0.39
        """
        self._require_one_population("Tajima's D")
        if self._gaps().any():
            raise ValueError("Tajima's D needs every entry, but some are masked.")
        if self.n < 4 or self.segregating_sites < 1:
            raise ValueError("Tajima's D needs 4 or more chromosomes and a segregating site.")
        variance = statistics.tajima_variance(self.n, self.segregating_sites)
        return (self.pi() - self.watterson_theta()) / math.sqrt(variance)

    def fay_wu_h(self) -> float:
        """Fay and Wu's H of one population, which is negative when common derived alleles are in excess.

        Returns:
            pi minus theta_H, summed over sites and not normalised.

        Example:
            >>> from jaxsfs import Spectrum
            >>> round(Spectrum([0, 0, 0, 1, 0]).fay_wu_h(), 6)
            -1.0
        """
        self._require_one_population("Fay and Wu's H")
        if self.folded:
            raise ValueError("Fay and Wu's H needs an unfolded spectrum.")
        theta_h = statistics.theta(self.counts, self.mask, folded=False, weight=np.square)
        return self.pi() - theta_h

    def _tally(self) -> Tally:
        """The spectrum as a file holds it."""
        totals = {name: getattr(self, name) for name in TOTALS}
        return Tally(
            counts=self.counts,
            mask=self.mask,
            folded=self.folded,
            labels=self.labels,
            totals={name: total for name, total in totals.items() if total is not None},
            length_source=self.length_source,
            projected=self.projected,
            kept_share=self.kept_share,
            genotyping=self.genotyping,
        )

    def _derived(self, changed: Self, method: str, *arguments: Any) -> Self:
        """Pass on to a spectrum that `method` has just made what is not in the fields, and return it."""
        if changed.divergence and changed.counts.ndim == self.counts.ndim:
            vars(changed)["_counted_sizes"] = self._counted_sizes or self.sample_sizes
        if self._origin is None:
            return changed
        return with_origin(changed, self._origin.after(method, *arguments))

    @property
    def _is_from_reads(self) -> bool:
        """Whether the counts are an estimate from shallow reads, or the cells behind one."""
        return self.genotyping is not None and self.genotyping.sequencing is not None

    @property
    def _true_sizes(self) -> tuple[int, ...]:
        """The chromosomes that were sampled, which an `ascertainment` may make other than those of the counts."""
        return self.sample_sizes if self.ascertainment is None else tuple(self.ascertainment.sample_sizes)

    def _gaps(self) -> np.ndarray:
        """The masked entries that could have been used."""
        return self.mask & ~always_masked(self.counts.shape, self.folded)

    def _require_one_population(self, what: str, advice: str = "Take") -> None:
        if self.counts.ndim > 1:
            raise ValueError(
                f"This is a joint spectrum of {self.counts.ndim} populations, and {what} is that of one. {advice} "
                f"one with marginal(NAME) or --population NAME, from {listing(self.labels)}."
            )

    def _require_perfect_genotypes(self) -> None:
        if self.ascertainment is not None:
            raise ValueError(
                "This spectrum was counted in a way that holds only for its own sample, so it cannot be projected or "
                "summed over populations. Make it again at the size you want."
            )


def with_origin(spectrum: Any, origin: Origin | None) -> Any:
    """Tell a spectrum that has just been made where it came from, and return it."""
    if origin:
        vars(spectrum)["_origin"] = origin
    return spectrum


def as_spectrum(tally: Tally, origin: Origin | None = None) -> Spectrum:
    """The spectrum that a file's reader has given."""
    spectrum = Spectrum(
        tally.counts,
        tally.mask,
        tally.folded,
        labels=tally.labels,
        # A file gives a length of 0 where it knows none.
        length=tally.totals.get("length") or None,
        divergence=tally.totals.get("divergence"),
        divergence_length=tally.totals.get("divergence_length") or None,
        length_source=tally.length_source,
        projected=tally.projected,
        kept_share=tally.kept_share,
        genotyping=tally.genotyping,
    )
    return with_origin(spectrum, origin)


def as_bytes(spectrum: Spectrum) -> bytes:
    """The content of a spectrum's `.fs` file."""
    return fs.encode(spectrum._tally())


def _projection_sizes(n: Any, sample_sizes: tuple[int, ...]) -> tuple[int, ...]:
    """The argument of `project` as a checked number of chromosomes for each population."""
    sizes = [n]
    if isinstance(n, Iterable) and not isinstance(n, str):
        sizes = list(n)
    if len(sizes) == 1:
        sizes *= len(sample_sizes)

    # One chromosome cannot segregate alone, but can beside another population.
    least = 1 if len(sample_sizes) > 1 else 2
    if not _fits_within(sizes, least, sample_sizes):
        ranges = " and one ".join(f"from {least} to {most}" for most in sample_sizes)
        raise ValueError(
            f"A spectrum of {' and '.join(map(str, sample_sizes))} chromosomes cannot be projected to {n!r}. "
            f"Give a whole number {ranges}."
        )
    return tuple(map(int, sizes))


def _fits_within(numbers: Sequence[Any], least: int, sample_sizes: Sequence[int]) -> bool:
    """Whether there is an integer for each population, from `least` to its sample size."""
    if len(numbers) != len(sample_sizes):
        return False
    return all(is_integer_between(number, least, n) for number, n in zip(numbers, sample_sizes, strict=True))


def _as_counts(counts: ArrayLike) -> np.ndarray:
    try:
        values = np.array(counts, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError("The counts must be a list of numbers. For a file, use Spectrum.read.") from None
    if values.size < 3 or min(values.shape) < 2:
        raise ValueError(
            "A spectrum has n + 1 counts along the axis of each population, with n of 2 or more for a lone one, "
            f"but these have shape {values.shape}."
        )
    return values


def _as_mask(mask: ArrayLike | None, counts: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """The entries that `mask` leaves out, and those that `counts` does if it is a masked array, as dadi's are."""
    left_out = np.zeros(shape, bool)
    # A batch makes thousands of spectra from plain arrays, and numpy.ma is slow.
    if type(counts) is not np.ndarray:
        left_out = np.ma.getmaskarray(np.ma.asarray(counts))
    if mask is None:
        return left_out
    if np.shape(mask) != shape:
        raise ValueError(f"The mask has shape {np.shape(mask)} but the counts have shape {shape}.")
    return left_out | np.asarray(mask, dtype=bool)


def _population_ids(counts: ArrayLike, populations: int) -> Sequence[str | None]:
    """The names that a dadi or moments spectrum carries, or None for each population."""
    names = getattr(counts, "pop_ids", None)
    if names is None or len(names) != populations:
        return [None] * populations
    return [str(name) for name in names]


def _as_labels(labels: Sequence[str | None], populations: int) -> tuple[str | None, ...]:
    if isinstance(labels, str) or not isinstance(labels, Sized) or len(labels) != populations:
        raise ValueError(f"The labels are {labels!r}. Give labels= a list of {populations}: one for each population.")
    for label in labels:
        if label is not None and not _is_printable_text(label):
            raise ValueError(f"The label {label!r} must be printable text on one line.")
    if populations > 1 and not any(labels):
        return (None,) * populations
    # str() turns NumPy's strings into Python's.
    return tuple(label and str(label) for label in labels)


def _as_total(name: str, total: float | None) -> float | None:
    """A checked number of sites. Only a divergence may be 0."""
    if total is None:
        return None
    try:
        value = float(total)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not 0 <= value < math.inf or (value == 0 and name != "divergence"):
        raise ValueError(f"The {name} is {total!r}. Give a positive number of sites, or None.")
    return value


def _as_length_source(source: str | None, length: float | None) -> str | None:
    if source is not None and not _is_printable_text(source):
        raise ValueError(f"The length_source {source!r} must be printable text on one line.")
    if length is None:
        return None
    return source or None


def _as_share(share: float | None) -> float | None:
    if share is None:
        return None
    if not (isinstance(share, Real) and 0 < share <= 1):
        raise ValueError(f"The kept_share is {share!r}. Give a share above 0 and at most 1, or None.")
    return float(share)


def _is_printable_text(value: object) -> bool:
    return isinstance(value, str) and value.isprintable()
