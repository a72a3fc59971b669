"""The curvature of the log-likelihood at an optimum, and the covariance of the estimates that follows from it.

For Poisson counts whose means μ have the Jacobian J, the Fisher information is H = Jᵀ diag(1/μ) J, and the estimates
have the covariance H⁻¹. With linked sites the likelihood is a composite one, and the score has a variance V that is
larger than H. Bootstrap replicates measure V. The covariance is then the sandwich H⁻¹ V H⁻¹, the inverse of the Godambe
information. It is computed as H⁻¹ + H⁻¹ (V − H) H⁻¹, from the *excess* V − H.

All is in the parameters' coordinates. The plain functions of matrices also take stacks of them, one for each fit.
"""

from typing import NamedTuple

import numpy as np

from ..likelihood._linear import Linear
from ..likelihood._poisson import SMALLEST_MEAN
from ..likelihood._problem import Problem

# The 97.5% point of the standard normal distribution.
Z_95 = 1.959963984540054
# The loss of log-likelihood at each end of a 95% interval, for unlinked sites: 1.92.
CUTOFF_95 = Z_95**2 / 2

# A direction without information gets this many e-folds of error, and not a singular matrix.
_ERROR_WITHOUT_INFORMATION = 100.0
# Two parameters whose correlation is stronger than this lie on a ridge.
_RIDGE_CORRELATION = 0.995
# The total count keeps at least this weight, so that θ keeps some curvature.
_LEAST_TOTAL_WEIGHT = 1e-6


class Curvature(NamedTuple):
    """The quadratic approximation of the log-likelihood at an optimum.

    Attributes:
        point: the optimum.
        linear: the means and the penalties there, with their Jacobians.
        information: the Fisher information H, with that of the penalties.
        fisher_covariance: its inverse.
        covariance: that of the estimates. It allows for linkage, and for the error of an earlier step.
        total_weight: the weight that profiles give to the part of the log-likelihood that compares the total count.
            It is 1 without replicates. See `_total_weight`.
        profile_covariance: the inverse information of the log-likelihood with that weight.
        complexity: the effective number of parameters, for which AIC charges.
    """

    point: np.ndarray
    linear: Linear
    information: np.ndarray
    fisher_covariance: np.ndarray
    covariance: np.ndarray
    total_weight: float
    profile_covariance: np.ndarray
    complexity: float

    def influence(self, problem: Problem, changes: np.ndarray) -> np.ndarray:
        """How far the optimum moves, to first order, for each row of changes to the counts."""
        return changes @ log_slopes(problem.used, self.linear) @ self.fisher_covariance

    def godambe_ratios(self, directions: np.ndarray) -> np.ndarray:
        """For each row, the variance of the estimates in that direction over the variance that a profile implies."""
        if self.covariance is self.profile_covariance:
            return np.ones(len(directions))
        actual = quadratic_form(self.covariance, directions)
        implied = quadratic_form(self.profile_covariance, directions)
        return np.abs(np.divide(actual, implied, out=np.ones(len(implied)), where=implied > 0))

    def ridges(self, names: list[str]) -> list[tuple[str, ...]]:
        """The groups of parameters that trade off: the connected components of the pairs that lie on a ridge."""
        is_pair = _pairs_on_a_ridge(self.fisher_covariance)
        is_connected = np.linalg.matrix_power(is_pair.astype(float), len(names)) > 0
        groups = []
        for row in is_connected:
            group = tuple(np.compress(row, names))
            if len(group) > 1 and group not in groups:
                groups.append(group)
        return groups


def curvature_at(problem: Problem, point: np.ndarray, linear: Linear, replicates: np.ndarray | None) -> Curvature:
    """The curvature at the optimum `point`. `replicates` has a row of counts for each bootstrap, if there are any."""
    data_information = information_of(problem.used, linear)
    information = data_information + linear.penalty_jacobian.T @ linear.penalty_jacobian
    inverse = inverse_of(information)
    parameters_seen = np.trace(inverse @ data_information)
    # Only a penalty lowers the count. A parameter that the data cannot see at this optimum was still free to help.
    complexity = parameters_seen if problem.penalty else len(point)
    unlinked = Curvature(
        point=point,
        linear=linear,
        information=information,
        fisher_covariance=inverse,
        covariance=inverse,
        total_weight=1.0,
        profile_covariance=inverse,
        complexity=float(complexity),
    )
    if replicates is None:
        return unlinked

    excess = _excess_score_variance(problem, linear, replicates)
    parameters_added = np.trace(inverse @ excess)
    linked = unlinked._replace(
        covariance=inverse + inverse @ excess @ inverse,
        complexity=float(complexity + parameters_added),
    )

    total = linear.means @ problem.used
    # A weight would move an optimum at which the total is not met, as with θ held.
    is_total_met = abs(total - problem.counts @ problem.used) < 1e-3 * np.sqrt(total)
    sees_more_than_theta = parameters_seen > 1.5
    if not (is_total_met and sees_more_than_theta):
        return linked
    total_inflation = max(np.var(replicates @ problem.used, ddof=1) / total, 1.0)
    weight = _total_weight(parameters_seen, parameters_added, total_inflation)
    total_slopes = problem.used @ linear.jacobian
    reweighted = information - (1 - weight) * np.outer(total_slopes, total_slopes) / total
    return linked._replace(total_weight=weight, profile_covariance=inverse_of(reweighted))


def _total_weight(parameters_seen: float, parameters_added: float, total_inflation: float) -> float:
    """The weight of the total count at which linkage inflates its part of the loss as much as that of the shape.

    Blocks differ in how many sites they hold far more than in the shape of their spectrum. Without a weight, noise in
    the total would loosen the profiles of the sizes and times too.

    Args:
        parameters_seen: tr(H⁻¹ H), without the penalties in the second H.
        parameters_added: tr(H⁻¹ (V − H)). The sum of the two is that of the inflations of all the directions.
        total_inflation: the variance of the total count among the replicates, over that of a Poisson count.
    """
    shape_inflation = (parameters_seen + parameters_added - total_inflation) / (parameters_seen - 1)
    return float(np.clip(shape_inflation / total_inflation, _LEAST_TOTAL_WEIGHT, 1.0))


def _excess_score_variance(problem: Problem, linear: Linear, replicates: np.ndarray) -> np.ndarray:
    """V − H: the covariance of the score among the replicates, less that which unlinked sites would have."""
    slopes = log_slopes(problem.used, linear)
    scores = (replicates - replicates.mean(axis=0)) @ slopes
    unlinked = linear.jacobian.T @ slopes
    excess = scores.T @ scores / (len(replicates) - 1) - unlinked
    information = unlinked + linear.penalty_jacobian.T @ linear.penalty_jacobian
    return _at_least_poisson(problem, excess, information)


def _at_least_poisson(problem: Problem, excess: np.ndarray, information: np.ndarray) -> np.ndarray:
    """The excess variance of the score, raised where the replicates vary less than the counts alone must.

    Given the genealogies, whole counts are Poisson, so linkage can only add to their variance, in any direction.
    Projected counts are averages, whose shape does vary less. But their total does not, and so neither may θ.
    """
    inverse = inverse_of(information)
    # Folding may leave halves of whole counts.
    is_projected = (2 * problem.counts[problem.used] % 1).any()
    if not is_projected:
        # Raise the negative eigenvalues to 0, in coordinates in which the information is the identity.
        variances, axes = np.linalg.eigh(inverse)
        deviations = np.sqrt(np.abs(variances))
        whitening = axes * deviations
        eigenvalues, directions = np.linalg.eigh(whitening.T @ excess @ whitening)
        shortfall_root = (axes / deviations) @ directions * np.sqrt(np.maximum(-eigenvalues, 0.0))
        return excess + shortfall_root @ shortfall_root.T
    if "theta" not in problem.names:
        return excess
    theta = problem.names.index("theta")
    shortfall = max(-inverse[theta] @ excess @ inverse[theta], 0.0)
    # Raising θ's own score moves the other estimates with θ. On a ridge, θ moving alone would be a vast misfit.
    raised = excess.copy()
    raised[theta, theta] += shortfall / inverse[theta, theta] ** 2
    return raised


def poisson_weights(used: np.ndarray, linear: Linear) -> np.ndarray:
    """The inverse Poisson variance of each entry, or 0 if it is masked."""
    return used / np.maximum(linear.means, SMALLEST_MEAN)


def log_slopes(used: np.ndarray, linear: Linear) -> np.ndarray:
    """The slope of the logarithm of each unmasked mean, by entry and coordinate."""
    return linear.jacobian * poisson_weights(used, linear)[..., None]


def information_of(used: np.ndarray, linear: Linear) -> np.ndarray:
    """The Fisher information of the unmasked counts, without that of the penalties."""
    return linear.jacobian.mT @ log_slopes(used, linear)


def inverse_of(information: np.ndarray) -> np.ndarray:
    """The inverse of an information matrix, which may be singular."""
    # The second term keeps the first from being lost in rounding beside a large diagonal.
    floor = _ERROR_WITHOUT_INFORMATION**-2 + 1e-15 * information
    return np.linalg.inv(information + np.eye(information.shape[-1]) * floor)


def quadratic_form(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """xᵀ M x for each row x."""
    return ((rows @ matrix) * rows).sum(axis=-1)


def standard_errors(covariance: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The delta method: the standard error of each quantity whose gradient is a row of `slopes`."""
    return np.sqrt(np.abs(quadratic_form(covariance, slopes)))


def has_ridge(covariance: np.ndarray) -> np.ndarray:
    """Whether any two parameters are so strongly correlated that they trade off."""
    # Each parameter is a pair with itself.
    return _pairs_on_a_ridge(covariance).sum(axis=(-2, -1)) != covariance.shape[-1]


def _pairs_on_a_ridge(covariance: np.ndarray) -> np.ndarray:
    deviations = np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1)))
    return np.abs(covariance) >= _RIDGE_CORRELATION * deviations[..., None] * deviations[..., None, :]
