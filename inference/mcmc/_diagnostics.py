"""Summaries of draws, and whether their chains mixed.

A run has converged when no draw diverged, and every parameter has a small enough R-hat and a large enough effective
sample size. Both statistics and both limits are those of Vehtari et al. (2021), and are computed from ranks.
"""

from collections.abc import Mapping

import numpy as np
from numpyro import diagnostics
from scipy.special import ndtri

from ..uncertainty._rows import Marginal

TAIL = 0.025
"""The share of the draws that lies beyond each end of an interval."""
_LARGEST_R_HAT = 1.01
_SMALLEST_ESS = 400


def marginal(draws: np.ndarray, prior: str | None = None, determined: bool = True) -> Marginal:
    """Summarise the draws of one quantity, which have the axes (chain, draw)."""
    ordered = np.sort(draws, axis=None)
    # The ends are draws themselves, so that a function of one parameter has the image of that one's interval.
    rank = round(TAIL * (draws.size - 1))
    ess, r_hat = _ess_and_r_hat(draws)
    return Marginal(
        estimate=float(np.median(ordered)),
        sd=float(draws.std(ddof=1)),
        interval=(float(ordered[rank]), float(ordered[-1 - rank])),
        ess=ess,
        r_hat=r_hat,
        prior=prior,
        determined=determined,
    )


def _ess_and_r_hat(draws: np.ndarray) -> tuple[float | None, float | None]:
    """The bulk effective sample size, and the larger of the bulk and the folded split R-hat. None if a chain stuck."""
    has_moved = np.ptp(draws, axis=1) != 0
    if not has_moved.all():
        return None, None

    bulk = _normal_scores(draws)
    folded = _normal_scores(np.abs(draws - np.median(draws)))
    with np.errstate(divide="ignore", invalid="ignore"):
        ess = diagnostics.effective_sample_size(bulk)
        r_hat = np.maximum(diagnostics.split_gelman_rubin(bulk), diagnostics.split_gelman_rubin(folded))
    if not (np.isfinite(ess) and np.isfinite(r_hat)):
        return None, None

    # On short antithetic chains the estimate can be huge or negative. The paper caps it at N·log10(N).
    cap = draws.size * np.log10(draws.size)
    if not 0 < ess < cap:
        ess = cap
    return float(ess), float(r_hat)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantile of each value's rank among them all, with Blom's offset of 3/8."""
    # Equal values share the mean of their ranks. SciPy's `rankdata` would take a third of a second to load.
    _, which_distinct, counts = np.unique(values, return_inverse=True, return_counts=True)
    mean_ranks = counts.cumsum() - (counts - 1) / 2
    ranks = mean_ranks[which_distinct].reshape(values.shape)
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))


def faults(marginals: Mapping[str, Marginal], divergences: int) -> list[str]:
    """A sentence for each respect in which the chains have not converged."""
    unmixed = []
    scarce = []
    for name, summary in marginals.items():
        if summary.r_hat is None or summary.r_hat > _LARGEST_R_HAT:
            unmixed.append(name)
        if summary.ess is None or summary.ess < _SMALLEST_ESS:
            scarce.append(name)

    messages = []
    if unmixed:
        messages.append(
            f"The chains disagree on {', '.join(unmixed)} (R-hat above {_LARGEST_R_HAT}). Take more draws; "
            "if that does not help, the posterior may have several modes."
        )
    if scarce:
        messages.append(f"The effective sample size of {', '.join(scarce)} is under {_SMALLEST_ESS}. Take more draws.")
    if divergences:
        messages.append(
            f"{divergences} of the draws diverged, so part of the posterior may be missing. "
            "Give narrower priors, or fix a parameter."
        )
    return messages
