"""An observed site frequency spectrum."""

import math
import os
from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass, fields, replace
from itertools import repeat
from numbers import Integral, Real
from pathlib import Path
from typing import Any, ClassVar, Self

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
from ._origin import Origin
from .io import _fs as fs
from .io._files import write_whole
from .io._hints import Hints
from .io._load import load_and_warn
from .io._tally import TOTALS, Tally
from .io._tree_sequence import count_mutations


class _JointLabel(str):
    """The names of several populations as one text. It carries them through `dataclasses.replace`."""

    labels: tuple[str | None, ...]


@dataclass(frozen=True, init=False, eq=False)
class Spectrum:
    """Numbers of sites by derived-allele count, 0 to n, or by minor-allele count if `folded`.

    `counts` is an array with an axis of n + 1 entries for each population, where n counts chromosomes, or a dadi or
    moments spectrum. They may be fractional. `mask` is True where an entry is left out of fits. It always covers the
    first and last entries, whose sites do not segregate, and the upper half of a folded spectrum. `labels` names the
    populations, and `label` a lone one. Where they are known, `length` is the number of sites surveyed, and
    `divergence` the number of fixed differences from an outgroup in `divergence_length` sites.
    `length_source` says in words where the length came from. `projected` is whether the sample was projected over
    chromosomes, which parts the two of an individual; fractional counts imply it. `kept_share` is the share of the
    surveyed sites' SNPs that the spectrum holds, where `jaxsfs vcf` dropped some. `length` already allows for it.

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
    label: str | None
    length: float | None
    divergence: float | None
    divergence_length: float | None
    length_source: str | None
    projected: bool
    kept_share: float | None
    # No field, so that `dataclasses.replace`, which may change the counts, makes a spectrum without replicates.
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
    ) -> None:
        values, left_out, folded, names = _unpack(counts, folded)
        if values.size < 3 or min(values.shape) < 2:
            raise ValueError(
                "A spectrum has n + 1 counts along the axis of each population, with n of 2 or more for a lone one, "
                f"but these have shape {values.shape}."
            )
        if mask is not None:
            if np.shape(mask) != values.shape:
                raise ValueError(f"The mask has shape {np.shape(mask)} but the counts have shape {values.shape}.")
            left_out = left_out | np.asarray(mask, dtype=bool)
        values, left_out = checked(values, left_out, folded)
        # `labels` comes first, since dataclasses.replace passes the old label beside new labels.
        if labels is None and isinstance(label, _JointLabel) and values.ndim > 1:
            labels = label.labels
        elif labels is None:
            labels = names if label is None else [label]
        values.flags.writeable = left_out.flags.writeable = False
        vars(self).update(counts=values, mask=left_out, folded=folded, label=_joined(_as_labels(labels, values.ndim)))
        for name, total in zip(TOTALS, (length, divergence, divergence_length), strict=True):
            vars(self)[name] = _as_total(name, total)
        if length_source is not None and not (isinstance(length_source, str) and length_source.isprintable()):
            raise ValueError(f"The length_source {length_source!r} must be printable text on one line.")
        vars(self)["length_source"] = length_source if length_source and self.length else None
        vars(self)["projected"] = bool(projected) or is_fractional(values, left_out, folded)
        vars(self)["kept_share"] = _as_share(kept_share)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An older pickle lacks the newer fields.
        Spectrum.__init__(self, **{field.name: state[field.name] for field in fields(Spectrum) if field.name in state})
        vars(self).update(state | vars(self))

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
        contents = load_and_warn(path, hints)
        origin = Origin(Path(path).absolute(), Hints(**hints), contents)
        return as_spectrum(next(iter(contents.whole.values())), origin)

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
        of nodes, gives a joint spectrum. Neither is needed if all the samples are from one population. Each age of a
        population's samples gets its own axis, and intervals where a sample is missing are left out. Both warn.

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
        return cls(counts, labels=labels, length=length, length_source="the bases that have trees")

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
    def labels(self) -> tuple[str | None, ...]:
        """Each population's name, or None. For a joint spectrum, `label` is all the names with commas between."""
        return self.label.labels if isinstance(self.label, _JointLabel) else (self.label,) * self.counts.ndim

    @property
    def segregating_sites(self) -> float:
        """The number of sites in the entries that are not masked."""
        return float(self.counts[~self.mask].sum())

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
        return self._made(folded, "fold")

    def project(self, n: int | Sequence[int]) -> Self:
        """The expected spectrum of `n` of the chromosomes: a number for each population, or one for all.

        Returns:
            The smaller spectrum, in fractional sites. An entry is masked if a masked one contributes to it.

        Example:
            >>> from jaxsfs import Spectrum
            >>> Spectrum([0, 12, 6, 4, 0]).project(3).counts.round(6).tolist()
            [3.0, 12.0, 6.0, 1.0]
        """
        own, least = self.sample_sizes, 1 if self.counts.ndim > 1 else 2
        sizes: list[Any] = list(n) if isinstance(n, Iterable) and not isinstance(n, str) else [n]
        sizes *= len(own) if len(sizes) == 1 else 1
        if len(sizes) != len(own) or not all(map(_is_whole, sizes, [least] * len(own), own)):
            raise ValueError(
                f"A spectrum of {' and '.join(map(str, own))} chromosomes cannot be projected to {n!r}. Give a whole "
                f"number {' and one '.join(f'from {least} to {most}' for most in own)}."
            )
        # Drawing chromosomes treats both alleles alike, so minor alleles can stand in for derived ones.
        counts, mask = projected(self.counts, self._gaps(), [int(size) for size in sizes])
        smaller = replace(self, counts=counts, mask=mask, folded=False, projected=self.projected or tuple(sizes) != own)
        return self._made(smaller.fold() if self.folded else smaller, "project", tuple(sizes))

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
        sizes, totals = self.sample_sizes, []
        named = np.zeros_like(self.mask)
        for entry in entries:
            if _is_whole(entry, 0, sum(sizes)):
                totals.append(entry)
            elif isinstance(entry, tuple) and len(entry) == len(sizes) and all(map(_is_whole, entry, repeat(0), sizes)):
                named[entry] = True
            else:
                joint = f", or a count for each population, up to {sizes}" * (len(sizes) > 1)
                raise ValueError(
                    f"There is no entry {entry!r} to mask. Give whole numbers from 0 to {sum(sizes)}{joint}."
                )
        named |= np.isin(copies(named.shape), totals)
        return self._made(replace(self, mask=self.mask | named | (np.flip(named) & self.folded)), "masked", *entries)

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
        axes = positions(populations, self.labels)
        counts, mask = marginal(self.counts, self.mask, self.folded, axes)
        label = _joined(tuple(self.labels[axis] for axis in axes))
        return self._made(replace(self, counts=counts, mask=mask, label=label), "marginal", *axes)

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
        """Theta from the number of segregating sites of one population. It allows for masked entries.

        Returns:
            An estimate of 4 N mu, with mu summed over sites.

        Example:
            >>> from jaxsfs import Spectrum
            >>> round(Spectrum([0, 12, 6, 4, 0]).watterson_theta(), 6)
            12.0
        """
        self._require_one_population("Watterson's theta")
        return statistics.theta(self.counts, self.mask, self.folded, np.ones_like)

    def pi(self) -> float:
        """The mean number of differences between two chromosomes of one population. It allows for masked entries.

        Returns:
            A number of differences, summed over sites. Divide by `length` for one site's.

        Example:
            >>> from jaxsfs import Spectrum
            >>> round(Spectrum([0, 12, 6, 4, 0]).pi(), 6)
            12.0
        """
        self._require_one_population("pi")
        return statistics.theta(self.counts, self.mask, self.folded, lambda i: i * (self.n - i))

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
        return self.pi() - statistics.theta(self.counts, self.mask, False, np.square)

    def _made(self, changed: Self, method: str, *arguments: Any) -> Self:
        """A spectrum that a method has just made of this one. Its replicates are this one's, changed likewise."""
        if changed.divergence and changed.counts.ndim == self.counts.ndim:
            vars(changed)["_counted_sizes"] = self._counted_sizes or self.sample_sizes
        return with_origin(changed, self._origin.after(method, *arguments) if self._origin else None)

    def _gaps(self) -> np.ndarray:
        return self.mask & ~always_masked(self.counts.shape, self.folded)

    def _require_one_population(self, what: str, advice: str = "Take") -> None:
        if self.counts.ndim > 1:
            raise ValueError(
                f"This is a joint spectrum of {self.counts.ndim} populations, and {what} is that of one. {advice} "
                f"one with marginal(NAME) or --population NAME, from {listing(self.labels)}."
            )


def with_origin(spectrum: Any, origin: Origin | None) -> Any:
    """Tell a spectrum that has just been made where it came from."""
    if origin:
        vars(spectrum)["_origin"] = origin
    return spectrum


def as_spectrum(tally: Tally, origin: Origin | None = None) -> Spectrum:
    # A file gives a length of 0 where it knows none.
    totals = {name: total for name, total in tally.totals.items() if total or name == "divergence"}
    made: dict[str, Any] = {"length_source": tally.length_source, "projected": tally.projected, **totals}
    made["kept_share"] = tally.kept_share
    return with_origin(Spectrum(tally.counts, tally.mask, tally.folded, labels=tally.labels, **made), origin)


def as_bytes(spectrum: Spectrum) -> bytes:
    """The content of its `.fs` file."""
    totals = {name: total for name in TOTALS if (total := getattr(spectrum, name)) is not None}
    made = spectrum.length_source, spectrum.projected, spectrum.kept_share
    return fs.encode(Tally(spectrum.counts, spectrum.mask, spectrum.folded, spectrum.labels, totals, *made))


def _is_whole(value: Any, least: int, most: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most


def _as_labels(labels: Sequence[str | None], populations: int) -> tuple[str | None, ...]:
    if isinstance(labels, str) or not isinstance(labels, Sized) or len(labels) != populations:
        raise ValueError(f"The labels are {labels!r}. Give labels= a list of {populations}: one for each population.")
    for label in labels:
        if label is not None and not (isinstance(label, str) and label.isprintable()):
            raise ValueError(f"The label {label!r} must be printable text on one line.")
    return tuple(label and str(label) for label in labels)


def _joined(labels: tuple[str | None, ...]) -> str | None:
    if len(labels) == 1:
        return labels[0]
    label = _JointLabel(", ".join(filter(None, labels)))
    label.labels = labels
    return label or None


def _unpack(counts: ArrayLike, folded: bool) -> tuple[np.ndarray, np.ndarray, bool, list[str | None]]:
    """dadi's and moments' spectra are masked arrays that know their folding and their populations."""
    try:
        values = np.array(counts, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError("The counts must be a list of numbers. For a file, use Spectrum.read.") from None
    names = getattr(counts, "pop_ids", None)
    return (
        values,
        np.zeros(values.shape, bool) if type(counts) is np.ndarray else np.ma.getmaskarray(np.ma.asarray(counts)),
        bool(folded or getattr(counts, "folded", False)),
        [None] * values.ndim if names is None or len(names) != values.ndim else [str(name) for name in names],
    )


def _as_share(share: float | None) -> float | None:
    if share is not None and not (isinstance(share, Real) and 0 < share <= 1):
        raise ValueError(f"The kept_share is {share!r}. Give a share above 0 and at most 1, or None.")
    return None if share is None else float(share)


def _as_total(name: str, total: float | None) -> float | None:
    if total is None:
        return None
    try:
        value = float(total)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not 0 <= value < math.inf or (value == 0 and name != "divergence"):
        raise ValueError(f"The {name} is {total!r}. Give a positive number of sites, or None.")
    return value
