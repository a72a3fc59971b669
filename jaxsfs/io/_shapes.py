"""The shape of a joint spectrum, from its entries in one line.

Each shape that the number of entries allows is fitted with a mixture of simple spectra: of alleles that are private to
a population, shared by some, or fixed in some. The right shape puts each population's singletons where the line leaps,
and so leaves a far smaller Poisson deviance than a wrong one. One population is fitted by isotonic regression, since
its expected counts fall whatever its history. `verification/shapes.py` measures how often the answers are wrong.
"""

import math
from collections.abc import Iterator
from itertools import combinations, pairwise, permutations

import numpy as np

from ._clues import sites

Shape = tuple[int, ...]

_MOST_AXES = 5
# One diploid. A smaller axis would take the zigzag of inbred samples for a population.
_LEAST_SIZE = 3
# A long line is judged by its first entries and its largest, and only its likeliest strides are combined.
_FIRST_ENTRIES = 1500
_LARGEST_ENTRIES = 500
_MOST_STRIDES = 8

# A component falls with the allele's copies as one of these powers: not at all, as at constant size, as after growth.
_FALLS = (0, 1, 3)
# Powers of the hypergeometric chance that copies lie as they do among populations: well mixed, and drifted apart.
_MIXINGS = (1.0, 0.25)
_EM_STEPS = 30

# The gain in deviance that is clear of noise, in units of the dispersion.
_CLEAR_GAIN = 12
# Factors on the deviance of a fit that has more freedom: for each further axis, and for odd and even entries apart.
_AXIS_HANDICAP = 1.3
_ZIGZAG_HANDICAP = 2.0
# Factors on the deviance of a shape that would overrule the user's flag, or the file's header.
_HANDICAP_AGAINST_FLAG = 1.5
_HANDICAP_AGAINST_HEADER = 3.0
# In simulations, cutting a true axis in two divided the deviance by no more than this.
_MOST_GAIN_BY_CUTTING = 3.5
# Estimates from genotype likelihoods leave specks below this. They are no sites, and their ratios may underflow.
_SPECK = 1e-9


def joint_shape(values: np.ndarray) -> Shape | None:
    """The shape of the joint spectrum that these entries clearly are, or None if they may be of one population."""
    flat = _FlatSpectrum(values)
    if not flat.strides:
        return None
    as_one_population = _one_population_deviance(flat.counts)
    if as_one_population <= _CLEAR_GAIN:
        return None
    shape = flat.best_shape()
    if flat.is_clear_gain(worse=as_one_population, better=flat.deviance(shape)):
        return shape
    return None


def better_shape(counts: np.ndarray) -> Shape | None:
    """A shape that clearly suits the entries of this joint spectrum better than its own does, if there is one."""
    if not 2 <= counts.ndim <= _MOST_AXES:
        return None
    flat = _FlatSpectrum(counts.ravel())
    rivals = set(permutations(counts.shape))
    if flat.strides:
        rivals.add(flat.best_shape())
    return flat.overruling(counts.shape, rivals, _HANDICAP_AGAINST_FLAG)


def better_order(counts: np.ndarray) -> Shape | None:
    """An order of this spectrum's sizes that suits its entries better, with enough proof to overrule a header."""
    if not 2 <= counts.ndim <= _MOST_AXES or min(counts.shape) < _LEAST_SIZE:
        return None
    flat = _FlatSpectrum(counts.ravel())
    return flat.overruling(counts.shape, set(permutations(counts.shape)), _HANDICAP_AGAINST_HEADER)


class _FlatSpectrum:
    """A spectrum in one line, the last population varying fastest, to which shapes are fitted.

    Attributes:
        size: the number of entries in the line.
        entries: the indices of the segregating entries that it is judged by.
        counts: the sites in those entries.
        strides: the distances along the line that could lie between neighbours on an axis other than the last.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.size = len(values)
        self._sites = sites(values)
        segregating = self._sites[1:-1]
        first = np.arange(min(len(segregating), _FIRST_ENTRIES))
        largest = np.argsort(-segregating, kind="stable")[:_LARGEST_ENTRIES]
        self.entries = 1 + np.union1d(first, largest)
        self.counts = self._sites[self.entries]
        candidates = np.arange(_LEAST_SIZE, self.size // _LEAST_SIZE + 1)
        self.strides: list[int] = candidates[self.size % candidates == 0].tolist()
        # Any bare row comes here, and importing SciPy's gammaln would slow the start of `jaxsfs show`.
        self._log_factorials = np.concatenate([[0], np.cumsum(np.log(np.arange(1, self.size)))])
        self._deviances: dict[Shape, float] = {}

    def best_shape(self) -> Shape:
        """The joint shape of the least deviance, among those made of the strides that do best as two populations."""
        likeliest = sorted(self.strides, key=lambda stride: self.deviance((self.size // stride, stride)))
        shapes = _shapes(self.size, likeliest[:_MOST_STRIDES])
        return self._with_needed_axes(min(shapes, key=self.handicapped_deviance))

    def _with_needed_axes(self, shape: Shape) -> Shape:
        """The shape with any two axes made one whose entries, as a line, may be of one population.

        Cutting a true axis in two gives the mixture more components, and so may lower its deviance.
        """
        if len(shape) == 2:
            return shape
        for axis in range(len(shape) - 1):
            before = shape[:axis]
            pair = shape[axis : axis + 2]
            after = shape[axis + 2 :]
            merged = (*before, math.prod(pair), *after)
            if self.deviance(merged) >= _MOST_GAIN_BY_CUTTING * self.deviance(shape):
                continue
            counts = self._sites.reshape(math.prod(before), math.prod(pair), -1)
            # The sums over the other axes have the most sites, but folding distorts them more than the private ones.
            summed = _FlatSpectrum(counts.sum(axis=(0, 2)))
            private = _FlatSpectrum(counts[0, :, 0])
            if summed.gain_over_one(pair) <= _CLEAR_GAIN and private.gain_over_one(pair) <= _CLEAR_GAIN:
                return self._with_needed_axes(merged)
        return shape

    def gain_over_one(self, shape: Shape) -> float:
        """By how much the shape's deviance is below that of one population."""
        return _one_population_deviance(self.counts) - self.deviance(shape)

    def overruling(self, stated: Shape, rivals: set[Shape], handicap: float) -> Shape | None:
        """The best of the rivals, if it clearly beats the stated shape even with its deviance times `handicap`."""
        rival = min(sorted(rivals - {stated}), key=self.handicapped_deviance, default=None)
        if rival is None:
            return None
        further_axes = max(0, len(rival) - len(stated))
        handicap *= _AXIS_HANDICAP**further_axes
        if self.is_clear_gain(worse=self.deviance(stated), better=handicap * self.deviance(rival)):
            return rival
        return None

    def handicapped_deviance(self, shape: Shape) -> float:
        return self.deviance(shape) * _AXIS_HANDICAP ** len(shape)

    def is_clear_gain(self, worse: float, better: float) -> bool:
        """A quasi-likelihood test of two deviances. Linkage, and genotype likelihoods, add to Poisson's noise."""
        filled_entries = max(1, int(np.count_nonzero(self.counts)))
        dispersion = max(1.0, better / filled_entries)
        return worse - better > _CLEAR_GAIN * dispersion

    def deviance(self, shape: Shape) -> float:
        """The deviance of the best mixture of the shape's components, whose weights are found by EM."""
        if shape not in self._deviances:
            components = self._components(shape)
            weights = np.ones(len(components))
            for _ in range(_EM_STEPS):
                means = np.maximum(weights @ components, np.finfo(float).tiny)
                weights *= components @ (self.counts / means)
            self._deviances[shape] = deviance(self.counts, weights @ components)
        return self._deviances[shape]

    def _components(self, shape: Shape) -> np.ndarray:
        """Simple spectra at the entries, as rows that sum to 1. They are folded if the counts seem to be."""
        sizes = np.array(shape)[:, None] - 1
        copies = np.array(np.unravel_index(self.entries, shape))
        derived = self._simple_spectra(copies, sizes)
        mirrored = self._simple_spectra(sizes - copies, sizes)
        excess_over_half = 2 * copies.sum(axis=0) - sizes.sum()
        if self.counts[excess_over_half > 0].any():
            # The mirror images stand for misidentified alleles.
            spectra = np.vstack([derived, mirrored])
        else:
            # The factor is 1 below half, 1/2 at half, and 0 above.
            spectra = (derived + mirrored) * (1 - np.sign(excess_over_half)) / 2
        uniform = np.ones(len(self.entries))
        spectra = np.vstack([spectra, uniform])
        spectra = spectra[spectra.sum(axis=1) > 0]
        return np.asarray(spectra / spectra.sum(axis=1, keepdims=True))

    def _simple_spectra(self, copies: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Spectra of alleles confined to each set of populations. `copies` has a row for each population."""
        total = copies.sum(axis=0)
        log_arrangements = self._log_choose(sizes, copies)
        spectra = []
        for carriers in _subsets(len(sizes)):
            n = sizes[carriers].sum()
            is_confined = copies[carriers].sum(axis=0) == total
            is_fixed = is_confined & (total == n)
            spectra.append(is_fixed.astype(float))

            # The hypergeometric chance that the copies lie among the carriers as they do.
            log_chance = log_arrangements[carriers].sum(axis=0) - self._log_choose(n, np.minimum(total, n))
            log_chance = np.where(is_confined, log_chance, -np.inf)
            mixings = _MIXINGS if len(carriers) > 1 else _MIXINGS[:1]
            for mixing in mixings:
                chance = np.exp(mixing * log_chance)
                for fall in _FALLS:
                    spectra.append(chance / total.astype(float) ** fall)
        return np.array(spectra)

    def _log_choose(self, n: np.ndarray, k: np.ndarray) -> np.ndarray:
        return np.asarray(self._log_factorials[n] - self._log_factorials[k] - self._log_factorials[n - k])


def _subsets(axes: int) -> Iterator[list[int]]:
    """Every set of the axes but the empty one."""
    for count in range(1, axes + 1):
        yield from map(list, combinations(range(axes), count))


def _shapes(size: int, strides: list[int]) -> Iterator[Shape]:
    """The joint shapes of `size` entries that have only these strides."""
    for count in range(1, _MOST_AXES):
        for chosen in combinations(sorted(strides, reverse=True), count):
            shape = tuple(outer // inner for outer, inner in pairwise([size, *chosen, 1]))
            if math.prod(shape) == size and min(shape) >= _LEAST_SIZE:
                yield shape


def _one_population_deviance(counts: np.ndarray) -> float:
    """The deviance of means that fall, as one population's do.

    They may start after a filter's zeros, zigzag with inbreeding, and turn up within their last eighth.
    """
    counts = np.trim_zeros(counts, "f")
    if len(counts) == 0:
        return 0.0
    tail = max(2, len(counts) // 8)
    turn = len(counts) - int(np.argmin(counts[::-1][:tail]))
    falling = counts[:turn]
    rising = counts[turn:]
    smooth = _falling_deviance(falling)
    zigzag = _falling_deviance(falling[::2]) + _falling_deviance(falling[1::2])
    return min(smooth, _ZIGZAG_HANDICAP * zigzag) + _falling_deviance(rising[::-1])


def _falling_deviance(counts: np.ndarray) -> float:
    """The deviance of the best means that never rise, by pooling adjacent violators.

    Importing SciPy's isotonic regression would slow the start of `jaxsfs show`.
    """
    sums: list[float] = []
    widths: list[int] = []
    for count in counts.tolist():
        total = count
        width = 1
        while sums and sums[-1] / widths[-1] < total / width:
            total += sums.pop()
            width += widths.pop()
        sums.append(total)
        widths.append(width)
    means = np.repeat(np.divide(sums, widths), widths)
    return deviance(counts, means)


def deviance(counts: np.ndarray, means: np.ndarray) -> float:
    """The Poisson deviance, 2 Σ count · log(count / mean), of means that have the same sum as the counts."""
    seen = counts > _SPECK
    return 2 * float(counts[seen] @ np.log(counts[seen] / means[seen]))
