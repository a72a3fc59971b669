"""The Fisher information at an optimum and, with replicates, the Godambe information."""

from typing import NamedTuple

import numpy as np

from ..likelihood._linear import Linear
from ..likelihood._poisson import SMALLEST_MEAN
from ..likelihood._problem import Problem

Z_95 = 1.959963984540054
# In log-likelihood, for a 95% interval.
DROP_95 = Z_95**2 / 2
# A direction without information gets this many e-folds of error, and not a singular matrix.
_ERROR_WITHOUT_INFORMATION = 100.0
_RIDGE_CORRELATION = 0.995


class Curvature(NamedTuple):
    """In the parameters' coordinates. `inverse` is that of the `information`, and `covariance` allows for linkage.

    Blocks differ in how many sites they hold far more than in the shape of their spectrum. So a profile gives the
    total count only `total_weight`, and `profiled` is the inverse information with that weight. `complexity` is what
    AIC charges for.
    """

    point: np.ndarray
    linear: Linear
    information: np.ndarray
    inverse: np.ndarray
    covariance: np.ndarray
    total_weight: float
    profiled: np.ndarray
    complexity: float

    def influence(self, problem: Problem, counts: np.ndarray) -> np.ndarray:
        """How far the optimum moves for each row of changes to the counts."""
        return counts @ _weighted(problem.used, self.linear) @ self.inverse

    def inflation(self, directions: np.ndarray) -> np.ndarray:
        """For each row, the factor by which linkage multiplies the loss that ends an interval."""
        if self.covariance is self.profiled:
            return np.ones(len(directions))
        linked, plain = (
            ((directions @ matrix) * directions).sum(axis=1) for matrix in (self.covariance, self.profiled)
        )
        return np.abs(np.divide(linked, plain, out=np.ones(len(plain)), where=plain > 0))

    def ridges(self, names: list[str]) -> list[tuple[str, ...]]:
        """Groups of parameters that trade off."""
        is_tied = tied_pairs(self.inverse)
        if np.count_nonzero(is_tied) == len(names):
            return []
        reaches = np.linalg.matrix_power(is_tied.astype(float), len(names)) > 0
        return list(dict.fromkeys(tuple(np.compress(row, names)) for row in reaches if row.sum() > 1))


def tied_pairs(inverse: np.ndarray) -> np.ndarray:
    deviations = np.sqrt(np.abs(np.diagonal(inverse, 0, -2, -1)))
    return np.abs(inverse) >= _RIDGE_CORRELATION * deviations[..., None] * deviations[..., None, :]


def _weighted(used: np.ndarray, linear: Linear) -> np.ndarray:
    return linear.jacobian * (used / np.maximum(linear.means, SMALLEST_MEAN))[..., None]


def information_of(used: np.ndarray, linear: Linear) -> np.ndarray:
    """That of the data alone."""
    return linear.jacobian.mT @ _weighted(used, linear)


def excess_variance(problem: Problem, linear: Linear, replicates: np.ndarray) -> np.ndarray:
    """The covariance of the score among replicates, less that which unlinked sites would have."""
    weighted = _weighted(problem.used, linear)
    scores = (replicates - replicates.mean(axis=0)) @ weighted
    unlinked = linear.jacobian.T @ weighted
    excess = scores.T @ scores / (len(replicates) - 1) - unlinked
    return _at_least_poisson(problem, excess, unlinked + linear.penalty_jacobian.T @ linear.penalty_jacobian)


def _at_least_poisson(problem: Problem, excess: np.ndarray, information: np.ndarray) -> np.ndarray:
    """The excess variance, raised where the replicates vary less than the counts alone must.

    Given the genealogies, whole counts are Poisson, so linkage can only add to their variance, in any direction.
    Projected counts are averages, whose shape does vary less. But their total does not, and so neither may θ.
    """
    inverse = inverse_of(information)
    if not (2 * problem.counts[problem.used] % 1).any():
        # In coordinates in which the information is the identity.
        variances, axes = np.linalg.eigh(inverse)
        roots = np.sqrt(np.abs(variances))
        added, directions = np.linalg.eigh((axes * roots).T @ excess @ (axes * roots))
        lacking = (axes / roots) @ directions * np.sqrt(np.maximum(-added, 0.0))
        return excess + lacking @ lacking.T
    if "theta" not in problem.names:
        return excess
    k = problem.names.index("theta")
    lacking = max(-inverse[k] @ excess @ inverse[k], 0.0)
    return excess + lacking * np.outer(information[k], information[k])


def inverse_of(information: np.ndarray) -> np.ndarray:
    return np.linalg.inv(
        information + np.eye(information.shape[-1]) * (_ERROR_WITHOUT_INFORMATION**-2 + 1e-15 * information)
    )


def curvature_at(problem: Problem, point: np.ndarray, linear: Linear, replicates: np.ndarray | None) -> Curvature:
    from_data = information_of(problem.used, linear)
    information = from_data + linear.penalty_jacobian.T @ linear.penalty_jacobian
    inverse = inverse_of(information)
    # A parameter that the data cannot see at this optimum was still free to help the fit.
    complexity = np.trace(inverse @ from_data) if problem.penalty else len(point)
    if replicates is None:
        return Curvature(point, linear, information, inverse, inverse, 1.0, inverse, float(complexity))

    excess = excess_variance(problem, linear, replicates)
    seen, added, weight, profiled = np.trace(inverse @ from_data), np.trace(inverse @ excess), 1.0, inverse
    total, slopes = linear.means @ problem.used, problem.used @ linear.jacobian
    # The weight would move an optimum at which the total is not met, as with θ held.
    if seen > 1.5 and abs(total - problem.counts @ problem.used) < 1e-3 * np.sqrt(total):
        of_total = max(np.var(replicates @ problem.used, ddof=1) / total, 1.0)
        weight = float(np.clip((seen + added - of_total) / (seen - 1) / of_total, 1e-6, 1.0))
        profiled = inverse_of(information - (1 - weight) * np.outer(slopes, slopes) / total)
    covariance = inverse + inverse @ excess @ inverse
    return Curvature(point, linear, information, inverse, covariance, weight, profiled, float(complexity + added))
