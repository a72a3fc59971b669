"""How much the counts vary, and so how much the gap in log-likelihood between two fits does."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..likelihood._linear import Linear
from ..likelihood._poisson import SMALLEST_MEAN
from ..likelihood._problem import Problem
from ._curvature import Curvature, curvature_at

_Z_ONE_SIDED_95 = 1.645


class Noise(NamedTuple):
    """The covariance of the counts: `deviations.T @ deviations`, plus that of Poisson counts if `has_poisson`.

    Replicates hold the Poisson part themselves. The error that an earlier step carries into a later one does not.
    """

    deviations: np.ndarray
    has_poisson: bool

    @classmethod
    def of_replicates(cls, replicates: np.ndarray) -> Self:
        return cls((replicates - replicates.mean(axis=0)) / np.sqrt(len(replicates) - 1), has_poisson=False)

    def variance(self, weights: np.ndarray, means: np.ndarray) -> np.ndarray:
        """The variance of the weighted sum of the counts, for each row of `weights`."""
        variance = ((weights @ self.deviations.T) ** 2).sum(axis=-1)
        if self.has_poisson:
            variance += weights**2 @ means
        return variance

    def excess(self, used: np.ndarray, linear: Linear) -> np.ndarray:
        """The covariance of the score, less that which Poisson counts alone would give it."""
        weights = log_slopes(used, linear)
        scores = self.deviations @ weights
        if self.has_poisson:
            return scores.T @ scores
        return scores.T @ scores - linear.jacobian.T @ weights

    def factors(self, changes: "Changes", means: np.ndarray, total_weight: float) -> np.ndarray:
        """For each change of fit, the factor by which this noise multiplies the loss that chance can give it.

        For a small change along a profile this is the Godambe variance over the Fisher one. Unlike that ratio it holds
        for a change of any size, and does not depend on how the model is parametrised.

        Args:
            changes: from the best fit.
            means: of the best fit, with 0 for the masked entries.
            total_weight: the weight in the loss of the part that compares the total count.
        """
        of_total = changes.log_means @ means / means.sum()
        of_shape = changes.log_means - of_total[:, None]
        of_penalties = (changes.penalties**2).sum(axis=1)
        noisy = self.variance((of_shape + total_weight * of_total[:, None]) * (means > 0), means) + of_penalties
        plain = of_shape**2 @ means + total_weight * of_total**2 * means.sum() + of_penalties
        is_defined = np.isfinite(noisy) & (plain > 0)
        return np.divide(noisy, plain, out=np.zeros(len(plain)), where=is_defined)


class Changes(NamedTuple):
    """How several fits differ from the best: in the logarithm of each mean, and in each penalty. Each has a row."""

    log_means: np.ndarray
    penalties: np.ndarray

    @classmethod
    def between(cls, used: np.ndarray, best: Linear, others: Linear) -> Self:
        ratios = np.maximum(others.means, SMALLEST_MEAN) / np.maximum(best.means, SMALLEST_MEAN)
        return cls(used * np.log(ratios), others.penalties - best.penalties)

    @classmethod
    def along(cls, used: np.ndarray, best: Linear, moves: np.ndarray) -> Self:
        """To first order, for each row of `moves` in the parameters' coordinates."""
        return cls(moves @ log_slopes(used, best).T, moves @ best.penalty_jacobian.T)


def log_slopes(used: np.ndarray, linear: Linear) -> np.ndarray:
    """The slope of the logarithm of each unmasked mean, in each coordinate."""
    return linear.jacobian * (used / np.maximum(linear.means, SMALLEST_MEAN))[:, None]


def curvature_with(
    problem: Problem, point: np.ndarray, linear: Linear, replicates: np.ndarray | None, noise: Noise | None
) -> Curvature:
    """The curvature at an optimum. Without replicates, the noise of an earlier step adds to its covariance."""
    curvature = curvature_at(problem, point, linear, replicates)
    if replicates is not None or noise is None:
        return curvature
    inverse = curvature.inverse
    return curvature._replace(covariance=inverse + inverse @ noise.excess(problem.used, linear) @ inverse)


def is_tied(gaps: Any, spreads: Any, unlinked: Any) -> Any:
    """Whether the data cannot tell each fit from the best. All three arguments are in log-likelihood.

    A fit is tied within the price of one parameter, or within 1.645 standard deviations of its gap.

    Args:
        gaps: how far each lies below the best.
        spreads: the standard deviation of each gap.
        unlinked: what that would be for unlinked sites.
    """
    # Linkage raises the price of a parameter as it does the variance of the gap.
    prices = np.maximum(spreads / np.maximum(unlinked, 1e-12), 1.0) ** 2
    return gaps <= np.maximum(prices, _Z_ONE_SIDED_95 * spreads)
