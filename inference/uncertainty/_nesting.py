"""Likelihood-ratio tests between nested models, with the null distribution simulated.

No chi-square serves here. The null of a richer history lies on a boundary, where an epoch has no length, and its
size then has no meaning. A parametric bootstrap allows for both, and with replicates for linkage too: data are
simulated from the null's best fit, and both models are fitted to each set. That is costly, so it stops as soon as the
p-value is known well enough.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..likelihood._request import Request
from ..likelihood._resampling import simulate_counts
from ..runtime._progress import Report
from ..runtime._work import run
from ..search._optimise import optimise

# Besag and Clifford's rule: a p-value is known well enough once this many simulations pass the statistic.
_ENOUGH_EXCEEDANCES = 10
# The outcome is beyond doubt if the statistic is this many times the largest of the first simulations, and at least
# this large. Under a null with an exponential tail, that befalls at most 1 test in 2,925.
_TIMES_THE_LARGEST, _LEAST_BEYOND_DOUBT = 3.0, 20.0
# The first simulations are at least so many, which gives p = 0.04, and at least this share of those allowed.
_FEWEST_SIMULATIONS, _FIRST_SHARE = 24, 0.1
# In log-likelihood. Bounds can keep a richer model this far from matching a simpler one.
_MATCHED = 0.01
# A simulated statistic this close to the observed one equals it, as when both are 0 but for rounding.
_SAME_STATISTIC = 1e-6


@dataclass(frozen=True)
class RatioTest:
    """The likelihood-ratio test of one model against a richer one.

    Attributes:
        null: the name of the simpler model.
        alternative: that of the richer.
        statistic: twice the gain in log-likelihood.
        p_value: the chance of so large a gain under the null. It is at least 1 / (`simulations` + 1).
        simulations: how many data sets were simulated.

    Returns:
        Plain data: one of the `tests` of a `Comparison`.

    Example:
        >>> RatioTest("constant", "two-epoch", statistic=31.0, p_value=0.04, simulations=24).p_value
        0.04
    """

    null: str
    alternative: str
    statistic: float
    p_value: float
    simulations: int


def _least_misfit(request: Request, counts: np.ndarray) -> float:
    """The misfit of the best fit of a request's model to other counts."""
    problem = request.problem.part(request.problem.classes, {}).with_counts(counts)
    optima = run(optimise(problem, request.starts, request.seed, optimizer=request.optimizer))
    return float(optima.ends.misfits[0])


def can_match(alternative: Request, null: Request, means: np.ndarray) -> bool:
    """Whether the alternative has more parameters than the null, and can give its fitted `means`."""
    is_richer = len(alternative.problem.free) > len(null.problem.free)
    return is_richer and not alternative.problem.penalty and _least_misfit(alternative, means) < _MATCHED


def simulated_p_value(
    statistic: float, null: Request, alternative: Request, means: np.ndarray, most: int, report: Report
) -> tuple[float, int]:
    """The p-value, and the number of data sets that were simulated from the null's `means` and fitted by both."""
    rng = np.random.default_rng(null.seed)
    replicates = null.replicates_of(null.problem)

    def simulated_statistics() -> Iterator[float]:
        for done in range(most):
            report(done, most)
            counts = simulate_counts(means, replicates, rng)
            gain = _least_misfit(null, counts) - _least_misfit(alternative, counts)
            yield 2 * max(gain, 0.0)

    return sequential_p_value(statistic, simulated_statistics(), most)


def sequential_p_value(statistic: float, simulated: Iterator[float], most: int) -> tuple[float, int]:
    """A Monte Carlo p-value from as few of the `most` statistics as will do, and the number that it took.

    A test that stops because its outcome is beyond doubt gives only the bound that its simulations so far support,
    1 / (their number + 1). So it rejects at no level at which the whole run would not almost surely have rejected.
    """
    first_round = max(_FEWEST_SIMULATIONS, int(_FIRST_SHARE * most))
    exceedances = 0
    largest = 0.0
    for done in range(1, most + 1):
        value = next(simulated)
        if value >= statistic - _SAME_STATISTIC:
            exceedances += 1
        largest = max(largest, value)
        if exceedances == _ENOUGH_EXCEEDANCES:
            return exceedances / done, done
        if done == first_round and statistic >= max(_TIMES_THE_LARGEST * largest, _LEAST_BEYOND_DOUBT):
            return 1 / (done + 1), done
    return (exceedances + 1) / (most + 1), most
