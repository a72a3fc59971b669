"""How shallow sequencing turns a true spectrum into counts of sites that can be observed.

At low depth a site's allele count is not known. So sites are sorted into **cells** by what their reads show, with an
axis of cells for each population. A site with k copies of the derived allele lands in each cell with a known chance.
The cells' counts are therefore Poisson, like a spectrum's, and their means are a linear function of the true spectrum.
A fit needs nothing else, and bootstraps, tests of fit and posteriors work as they do for true genotypes.

The reads of different populations are independent, so each has its own matrix of chances. Two things tie them:

- A site is kept only if its rarer allele has enough **evidence**, in reads, over all the populations together.
- Depth may rise and fall in all populations at once, so there are matrices for a few **strata** of depth.

`_read_model.py` works out the chances for a VCF's reads, and `io/saf/` for ANGSD's likelihoods.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._counts import always_masked, copies, frequencies, mirrored

# EM gets about so many multiplications, and never more steps than this.
_WORK_FOR_AN_ESTIMATE = 1e10
_MOST_STEPS = 3000
# A cell's mean is never taken as less than this, which keeps its logarithm finite.
_LEAST_MEAN = 1e-300


class Sequencing(NamedTuple):
    """The chances that take a true spectrum to the means of its cells. It is an `Ascertainment`, and a pytree.

    Attributes:
        chances: for each population, by end of F's range, stratum, evidence, cell and true copies. The evidence is that
            for the derived allele, and its last level stands for enough or more. With one level, every site is kept.
        shares: the share of all sites that lie in each stratum.
        inbreeding: a row for each population: the two ends of F's range, and the F to take if none is given.
        weights: a factor on each cell's mean. A cell whose factor is 0 is not fitted.
        entries: for each population, the entry of the spectrum that each cell is nearest to.
    """

    chances: tuple[Any, ...]
    shares: Any
    inbreeding: Any
    weights: Any
    entries: tuple[Any, ...]

    @property
    def sample_sizes(self) -> tuple[int, ...]:
        return tuple(chances.shape[-1] - 1 for chances in self.chances)

    @property
    def true_shape(self) -> tuple[int, ...]:
        return tuple(n + 1 for n in self.sample_sizes)

    @property
    def includes(self) -> tuple[str, ...]:
        """The inbreeding coefficients, if the chances depend on them."""
        return inbreeding_names(len(self.chances)) if self.chances[0].shape[-5] > 1 else ()

    def apply(self, spectrum: Any, values: Mapping[str, Any]) -> Any:
        """The mean of each cell. It takes NumPy and JAX arrays."""
        matrices = self._matrices(values)
        means = _kept(matrices, self.shares, spectrum)
        if self._has_threshold:
            # Where the ancestral allele is the rarer, the evidence is for that. Reads treat both alleles alike.
            of_ancestral = mirrored(_kept(matrices, self.shares, mirrored(spectrum)))
            lower = _share_in_lower_half(means.shape)
            means = lower * means + (1 - lower) * of_ancestral
        return self.weights * means

    def averaged(self, values_of_cells: np.ndarray) -> np.ndarray:
        """The transpose of `apply`: for each true entry, the mean of a value over the cells that its sites land in."""
        matrices = [matrix.swapaxes(-1, -2) for matrix in self._matrices({})]
        weighted = self.weights * values_of_cells
        if not self._has_threshold:
            return _kept(matrices, self.shares, weighted)
        lower = _share_in_lower_half(weighted.shape)
        of_ancestral = mirrored(_kept(matrices, self.shares, mirrored((1 - lower) * weighted)))
        return _kept(matrices, self.shares, lower * weighted) + of_ancestral

    def chance_of_being_seen(self) -> np.ndarray:
        """For each true entry, the share of its sites that land in a cell which is fitted."""
        return self.averaged(np.ones(self.weights.shape))

    def best_estimate(
        self, counts: np.ndarray, start: np.ndarray, tolerance: float, share_of_work: float = 1.0
    ) -> np.ndarray:
        """The true spectrum that makes the cells' counts most likely, under no model, by expectation–maximisation.

        It stops once a step gains less than `tolerance` in log-likelihood. Entries that are 0 at the `start` stay so.
        """
        counts = np.where(self.weights > 0, counts, 0.0)
        seen = self.chance_of_being_seen()
        spectrum = start
        log_likelihood = -np.inf
        for _ in range(math.ceil(share_of_work * min(_WORK_FOR_AN_ESTIMATE / self._work, _MOST_STEPS))):
            means = np.maximum(self.apply(spectrum, {}), _LEAST_MEAN)
            previous, log_likelihood = log_likelihood, np.sum(counts * np.log(means) - means)
            if log_likelihood - previous < tolerance:
                break
            spectrum = spectrum * self.averaged(counts / means) / np.maximum(seen, _LEAST_MEAN)
        return spectrum

    def pooled(self, values_of_cells: np.ndarray) -> np.ndarray:
        """The sums over the cells that are nearest to each entry, along the last axes."""
        for place, (entries, n) in enumerate(zip(self.entries, self.sample_sizes, strict=True)):
            axis = place - len(self.entries)
            belongs = entries[:, None] == np.arange(n + 1)
            values_of_cells = np.moveaxis(np.moveaxis(values_of_cells, axis, -1) @ belongs, -1, axis)
        return values_of_cells

    def cells_of(self, gaps: np.ndarray) -> np.ndarray:
        """The mask of the cells, given the entries of the spectrum that are left out."""
        # Cells that are nearest to no copy at all, or to no other allele, hold only singletons that reads barely show.
        gaps = gaps.copy()
        total = copies(gaps.shape)
        gaps.flat[0] = gaps[total == 1].any()
        gaps.flat[-1] = gaps[total == total.max() - 1].any()
        return gaps[np.ix_(*self.entries)] | (self.weights == 0)

    def reordered(self, axes: Sequence[int]) -> "Sequencing":
        """The same for the populations in another order."""
        return self._replace(
            chances=tuple(self.chances[axis] for axis in axes),
            inbreeding=self.inbreeding[list(axes)],
            weights=self.weights.transpose(axes),
            entries=tuple(self.entries[axis] for axis in axes),
        )

    @property
    def _has_threshold(self) -> bool:
        return bool(self.chances[0].shape[-3] > 1)

    @property
    def _work(self) -> float:
        """About how many multiplications a step of EM takes, with a floor for its overhead."""
        _, strata, levels, _, _ = self.chances[0].shape
        return 1e6 + 4.0 * strata * levels**2 * self.weights.size * sum(self.true_shape)

    def _matrices(self, values: Mapping[str, Any]) -> list[Any]:
        """Each population's chances at its F, by stratum, evidence, cell and true copies. F's range is narrow."""
        if not self.includes:
            return [chances[0] for chances in self.chances]
        matrices = []
        for name, chances, (low, high, usual) in zip(self.includes, self.chances, self.inbreeding, strict=True):
            share = (values.get(name, usual) - low) / (high - low)
            matrices.append((1 - share) * chances[0] + share * chances[1])
        return matrices


def inbreeding_names(populations: int) -> tuple[str, ...]:
    """The name of each population's inbreeding coefficient."""
    return ("F",) if populations == 1 else tuple(f"F{axis + 1}" for axis in range(populations))


def rough_spectrum(shape: tuple[int, ...]) -> np.ndarray:
    """A smooth spectrum from which EM can start: that of a constant size, were the populations one."""
    total = copies(shape)
    entries_with_total = np.bincount(total.ravel())[total]
    return ~always_masked(shape, folded=False) / (np.maximum(total, 1) * entries_with_total)


def _kept(matrices: Sequence[Any], shares: Any, spectrum: Any) -> Any:
    """The means of the sites that have enough evidence for the derived allele.

    The populations are taken in turn. The state is by stratum, by the evidence so far, and by all the other axes, of
    which the first is turned from copies into cells and becomes the last.
    """
    state = spectrum.reshape(1, 1, -1)
    for matrix in matrices:
        strata, levels, _, entries = matrix.shape
        levels_so_far = state.shape[1]
        by_copies = state.reshape(-1, levels_so_far, 1, entries, state.shape[2] // entries)
        pairs = by_copies.swapaxes(-1, -2) @ matrix.swapaxes(-1, -2)[:, None]
        sums = np.add.outer(np.arange(levels_so_far), np.arange(levels)).clip(max=levels - 1)
        is_sum = (np.arange(levels)[:, None] == sums.ravel()).astype(float)
        state = is_sum @ pairs.reshape(strata, levels_so_far * levels, -1)
    return (shares @ state[:, -1]).reshape([matrix.shape[-2] for matrix in matrices])


def _share_in_lower_half(shape: tuple[int, ...]) -> np.ndarray:
    """1 for the cells in which the derived allele is the rarer, and ½ where the two are level."""
    return np.heaviside(0.5 - frequencies(shape), 0.5)
