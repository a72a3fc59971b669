"""Profile likelihoods by brute force: scipy's optimiser and root finder, on `log_likelihood` alone."""

import numpy as np
from scipy import optimize, stats

DROP = stats.chi2.ppf(0.95, 1) / 2


def _maximum(function, start):
    simplex = np.log(start) + 0.1 * np.eye(len(start) + 1, len(start), -1)
    options = {"xatol": 1e-4, "fatol": 1e-6, "initial_simplex": simplex}
    found = optimize.minimize(lambda x: -float(function(np.exp(x))), simplex[0], method="Nelder-Mead", options=options)
    return -found.fun, np.exp(found.x)


def profile_ends(log_likelihood, guess):
    """The values of the first argument at which the best over the others has fallen by 1.92. All are positive."""
    best, (estimate, *others) = _maximum(lambda values: log_likelihood(*values), guess)

    def margin(held):
        return _maximum(lambda rest: log_likelihood(held, *rest), others)[0] - best + DROP

    def end(factor):
        inside = estimate
        while margin(inside * factor) > 0:
            inside *= factor
        return optimize.brentq(margin, inside, inside * factor, rtol=1e-5)

    return end(1 / 1.5), end(1.5)


def ends_of(row):
    """The interval, or the limits that stand for one, of a size, time or rate."""
    low, high = row.interval or row.limits or (None, None)
    return low or 0.0, high or np.inf
