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
_FIRST_ENTRIES, _LARGEST_ENTRIES, _MOST_STRIDES = 1500, 500, 8

# A component falls with the allele's copies as one of these powers: not at all, as at constant size, as after growth.
_FALLS = (0, 1, 3)
# Powers of the hypergeometric chance that copies lie as they do among populations: well mixed, and drifted apart.
_MIXINGS = (1.0, 0.25)
_EM_STEPS = 30

# The gain in deviance that is clear of noise, in units of the dispersion.
_CLEAR_GAIN = 12
# Factors on the deviance, for each further axis's components, for fitting odd and even entries apart, and for
# overruling a shape that was stated.
_AXIS_HANDICAP, _ZIGZAG_HANDICAP = 1.3, 2.0
_HANDICAP_AGAINST_FLAG, _HANDICAP_AGAINST_HEADER = 1.5, 3.0
# In simulations, cutting a true axis in two divided the deviance by no more than this.
_MOST_GAIN_BY_CUTTING = 3.5


def joint_shape(values: np.ndarray) -> Shape | None:
    """The shape of the joint spectrum that these entries clearly are, or None if they may be of one population."""
    line = _Line(values)
    if not line.strides:
        return None
    alone = _one_population_deviance(line.counts)
    if alone <= _CLEAR_GAIN:
        return None
    shape = line.best_shape()
    return shape if line.is_clear_gain(alone, line.deviance(shape)) else None


def better_shape(counts: np.ndarray) -> Shape | None:
    """A shape that clearly suits the entries of this joint spectrum better than its own does, if there is one."""
    if not 2 <= counts.ndim <= _MOST_AXES:
        return None
    line = _Line(counts.ravel())
    rivals = set(permutations(counts.shape))
    if line.strides:
        rivals.add(line.best_shape())
    return line.overruling(counts.shape, rivals, _HANDICAP_AGAINST_FLAG)


def better_order(counts: np.ndarray) -> Shape | None:
    """As `better_shape`, of the same sizes in another order. It asks for more proof, being meant for a header."""
    if not 2 <= counts.ndim <= _MOST_AXES or min(counts.shape) < _LEAST_SIZE:
        return None
    return _Line(counts.ravel()).overruling(counts.shape, set(permutations(counts.shape)), _HANDICAP_AGAINST_HEADER)


class _Line:
    """The segregating entries of a flattened spectrum, the last population varying fastest."""

    def __init__(self, values: np.ndarray) -> None:
        self.size = len(values)
        self._sites = sites(values)
        segregating = self._sites[1:-1]
        first = np.arange(min(len(segregating), _FIRST_ENTRIES))
        largest = np.argsort(-segregating, kind="stable")[:_LARGEST_ENTRIES]
        self.entries = 1 + np.union1d(first, largest)
        self.counts = segregating[self.entries - 1]
        # A stride is the distance along the line between neighbours on an axis other than the last.
        steps = np.arange(_LEAST_SIZE, self.size // _LEAST_SIZE + 1)
        self.strides: list[int] = steps[self.size % steps == 0].tolist()
        self._log_factorials = np.concatenate([[0], np.cumsum(np.log(np.arange(1, self.size)))])
        self._deviances: dict[Shape, float] = {}

    def best_shape(self) -> Shape:
        likeliest = sorted(self.strides, key=lambda stride: self.deviance((self.size // stride, stride)))
        return self._with_needed_axes(min(_shapes(self.size, likeliest[:_MOST_STRIDES]), key=self.handicapped_deviance))

    def _with_needed_axes(self, shape: Shape) -> Shape:
        """The shape with any two axes made one whose entries, as a line, may be of one population.

        Cutting a true axis in two gives the mixture more components, and so may lower its deviance.
        """
        if len(shape) == 2:
            return shape
        for axis in range(len(shape) - 1):
            pair = shape[axis : axis + 2]
            merged = (*shape[:axis], math.prod(pair), *shape[axis + 2 :])
            counts = self._sites.reshape(math.prod(shape[:axis]), math.prod(pair), -1)
            # The sums over the other axes have the most sites, but folding distorts them more than the private ones.
            lines = (_Line(counts.sum(axis=(0, 2))), _Line(counts[0, :, 0]))
            gains_little = self.deviance(merged) < _MOST_GAIN_BY_CUTTING * self.deviance(shape)
            if gains_little and all(line.gain_over_one(pair) <= _CLEAR_GAIN for line in lines):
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
        handicap *= _AXIS_HANDICAP ** max(0, len(rival) - len(stated))
        return rival if self.is_clear_gain(self.deviance(stated), handicap * self.deviance(rival)) else None

    def handicapped_deviance(self, shape: Shape) -> float:
        return self.deviance(shape) * _AXIS_HANDICAP ** len(shape)

    def is_clear_gain(self, worse: float, better: float) -> bool:
        """A quasi-likelihood test: linkage, and estimation from genotype likelihoods, add to Poisson's noise."""
        dispersion = max(1.0, better / max(1, int(np.count_nonzero(self.counts))))
        return worse - better > _CLEAR_GAIN * dispersion

    def deviance(self, shape: Shape) -> float:
        """That of the best mixture of the shape's components, whose weights are found by EM."""
        if shape not in self._deviances:
            components = self._components(shape)
            weights = np.ones(len(components))
            for _ in range(_EM_STEPS):
                weights *= components @ (self.counts / np.maximum(weights @ components, np.finfo(float).tiny))
            self._deviances[shape] = deviance(self.counts, weights @ components)
        return self._deviances[shape]

    def _components(self, shape: Shape) -> np.ndarray:
        """Simple spectra at the entries, as rows that sum to 1. They are folded if the counts seem to be."""
        sizes = np.array(shape)[:, None] - 1
        copies = np.array(np.unravel_index(self.entries, shape))
        derived = np.array([*self._simple_spectra(copies, sizes)])
        mirrored = np.array([*self._simple_spectra(sizes - copies, sizes)])
        excess = 2 * copies.sum(axis=0) - sizes.sum()
        if self.counts[excess > 0].any():
            # The mirror images stand for misidentified alleles.
            spectra = np.vstack([derived, mirrored])
        else:
            spectra = (derived + mirrored) * (1 - np.sign(excess)) / 2
        spectra = np.vstack([spectra, np.ones(len(self.entries))])
        spectra = spectra[spectra.sum(axis=1) > 0]
        return np.asarray(spectra / spectra.sum(axis=1, keepdims=True))

    def _simple_spectra(self, copies: np.ndarray, sizes: np.ndarray) -> Iterator[np.ndarray]:
        """For each set of populations, those of alleles that no other has. `copies` has a row for each population."""
        total = copies.sum(axis=0)
        log_ways = self._log_choose(sizes, copies)
        for carriers in _subsets(len(sizes)):
            n = sizes[carriers].sum()
            confined = copies[carriers].sum(axis=0) == total
            yield 1.0 * (confined & (total == n))
            log_chance = log_ways[carriers].sum(axis=0) - self._log_choose(n, np.minimum(total, n))
            for mixing in _MIXINGS if len(carriers) > 1 else _MIXINGS[:1]:
                spread = np.exp(mixing * np.where(confined, log_chance, -np.inf))
                for fall in _FALLS:
                    yield spread / total.astype(float) ** fall

    def _log_choose(self, n: np.ndarray, k: np.ndarray) -> np.ndarray:
        return np.asarray(self._log_factorials[n] - self._log_factorials[k] - self._log_factorials[n - k])


def _subsets(axes: int) -> Iterator[list[int]]:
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
    """The counts fall, but may start after a filter's zeros, zigzag with inbreeding, and turn up at the end."""
    counts = np.trim_zeros(counts, "f")
    if len(counts) == 0:
        return 0.0
    tail = max(2, len(counts) // 8)
    turn = len(counts) - int(np.argmin(counts[::-1][:tail]))
    falling, rising = counts[:turn], counts[turn:]
    zigzag = _falling_deviance(falling[::2]) + _falling_deviance(falling[1::2])
    return min(_falling_deviance(falling), _ZIGZAG_HANDICAP * zigzag) + _falling_deviance(rising[::-1])


def _falling_deviance(counts: np.ndarray) -> float:
    """That of the best means that never rise, by pooling adjacent violators. SciPy's would slow `show`'s start."""
    sums: list[float] = []
    widths: list[int] = []
    for count in counts.tolist():
        total, width = count, 1
        while sums and sums[-1] / widths[-1] < total / width:
            total += sums.pop()
            width += widths.pop()
        sums.append(total)
        widths.append(width)
    return deviance(counts, np.repeat(np.divide(sums, widths), widths))


def deviance(counts: np.ndarray, means: np.ndarray) -> float:
    """Poisson's, for means with the same sum as the counts."""
    # Specks that EM on genotype likelihoods leaves are no sites, and their ratios may underflow.
    seen = counts > 1e-9
    return 2 * float(counts[seen] @ np.log(counts[seen] / means[seen]))
