"""How much the counts vary, and so how much the gap in log-likelihood between two fits does.

Between fits with the means μ and μ′, the part of that gap that depends on the counts x is Σ xᵢ log(μ′ᵢ / μᵢ). It is
linear in the counts, so their covariance gives its variance however far apart the fits lie. That carries the Godambe
correction of `_curvature`, which holds only near the optimum, to the ends of profiles and to other peaks.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ..likelihood._linear import Linear
from ..likelihood._poisson import SMALLEST_MEAN
from ..likelihood._problem import Problem
from ._curvature import Curvature, curvature_at, log_slopes

# The 95% point of the standard normal distribution.
_Z_ONE_SIDED_95 = 1.645


class FitChanges(NamedTuple):
    """How several fits differ from the best: in the logarithm of each mean, and in each penalty. Each fit has a row."""

    log_means: np.ndarray
    penalties: np.ndarray

    @classmethod
    def between(cls, used: np.ndarray, best: Linear, others: Linear) -> Self:
        """The exact changes from `best` to each of `others`."""
        ratios = np.maximum(others.means, SMALLEST_MEAN) / np.maximum(best.means, SMALLEST_MEAN)
        return cls(log_means=used * np.log(ratios), penalties=others.penalties - best.penalties)

    @classmethod
    def along(cls, used: np.ndarray, best: Linear, moves: np.ndarray) -> Self:
        """The changes to first order, for each row of `moves` in the parameters' coordinates."""
        return cls(log_means=moves @ log_slopes(used, best).T, penalties=moves @ best.penalty_jacobian.T)


class Noise(NamedTuple):
    """The covariance of the counts: `deviations.T @ deviations`, plus that of Poisson counts if `has_poisson`.

    Replicates hold the Poisson part themselves. The error that an earlier step carries into a later one does not.
    Where one site is in as many as `overlap` spectra, the Poisson part is taken as that many times as large.
    """

    deviations: np.ndarray
    has_poisson: bool
    overlap: int = 1

    @classmethod
    def of_replicates(cls, replicates: np.ndarray) -> Self:
        """The sample covariance of bootstrap replicates, which have a row each."""
        deviations = (replicates - replicates.mean(axis=0)) / np.sqrt(len(replicates) - 1)
        return cls(deviations, has_poisson=False)

    def variance(self, weights: np.ndarray, means: np.ndarray) -> np.ndarray:
        """The variance of the weighted sum of the counts, for each row of `weights`."""
        variance = ((weights @ self.deviations.T) ** 2).sum(axis=-1)
        if self.has_poisson:
            variance += self.overlap * weights**2 @ means
        return variance

    def excess(self, used: np.ndarray, linear: Linear) -> np.ndarray:
        """The covariance of the score, less that which Poisson counts alone would give it."""
        slopes = log_slopes(used, linear)
        scores = self.deviations @ slopes
        poisson_parts = self.overlap if self.has_poisson else 0
        return scores.T @ scores + (poisson_parts - 1) * linear.jacobian.T @ slopes

    def inflation(self, changes: FitChanges, means: np.ndarray, total_weight: float) -> np.ndarray:
        """For each change of fit, the variance of its loss under this noise over that for Poisson counts.

        For a small change along a profile this is the Godambe variance over the Fisher one. Unlike that ratio it holds
        for a change of any size, and does not depend on how the model is parametrised. It is 0 where nothing changes.

        Args:
            changes: from the best fit.
            means: of the best fit, with 0 for the masked entries.
            total_weight: the weight in the loss of the part that compares the total count.
        """
        total_changes = changes.log_means @ means / means.sum()
        shape_changes = changes.log_means - total_changes[:, None]
        penalty_variance = (changes.penalties**2).sum(axis=1)

        weights = (shape_changes + total_weight * total_changes[:, None]) * (means > 0)
        actual = self.variance(weights, means) + penalty_variance
        poisson = shape_changes**2 @ means + total_weight * total_changes**2 * means.sum() + penalty_variance
        is_defined = np.isfinite(actual) & (poisson > 0)
        return np.divide(actual, poisson, out=np.zeros(len(poisson)), where=is_defined)


def curvature_with_noise(
    problem: Problem, point: np.ndarray, linear: Linear, replicates: np.ndarray | None, noise: Noise | None
) -> Curvature:
    """The curvature at an optimum. Without replicates, any other noise adds to its covariance."""
    curvature = curvature_at(problem, point, linear, replicates)
    if replicates is not None or noise is None:
        return curvature
    inverse = curvature.fisher_covariance
    excess = noise.excess(problem.used, linear)
    return curvature._replace(
        covariance=inverse + inverse @ excess @ inverse, complexity=noise.overlap * curvature.complexity
    )


def is_tied(gaps: Any, spreads: Any, unlinked: Any) -> Any:
    """Whether the data cannot tell each fit from the best. All three arguments are in log-likelihood.

    A fit is tied within AIC's price of one parameter, or within 1.645 standard deviations of its gap, as in Vuong's
    test of models that are not nested.

    Args:
        gaps: how far each fit lies below the best.
        spreads: the standard deviation of each gap.
        unlinked: what that would be for unlinked sites.
    """
    # Linkage raises the price of a parameter as it does the variance of the gap.
    prices = np.maximum(spreads / np.maximum(unlinked, 1e-12), 1.0) ** 2
    return gaps <= np.maximum(prices, _Z_ONE_SIDED_95 * spreads)
