"""Whether a fit that an earlier release stored is still a fit of the model that is asked for."""

from collections.abc import Mapping

from ..likelihood._poisson import log_likelihood_of
from ..likelihood._request import Request
from ..search._optimise import means_at

# In log-likelihood. A fit's resolution leaves an error of up to 0.005.
_SAME_LIKELIHOOD = 0.02


def gives_likelihood(request: Request, estimates: Mapping[str, float], log_likelihood: float) -> bool:
    """Whether the request's model has this likelihood at these estimates, at any of its resolutions."""
    problem = request.problem
    if not set(problem.names) <= set(estimates):
        return False
    point = problem.space.point_of(estimates)
    for level in range(problem.levels):
        means = means_at(problem.at_level(level), point)
        if abs(log_likelihood_of(means, problem.counts, problem.used) - log_likelihood) < _SAME_LIKELIHOOD:
            return True
    return False
