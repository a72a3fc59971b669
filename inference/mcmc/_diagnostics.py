"""Summaries of draws, and whether their chains mixed."""

from collections.abc import Mapping

import numpy as np
from numpyro import diagnostics
from scipy.special import ndtri

from ..uncertainty._rows import Marginal

_LARGEST_R_HAT = 1.01
_SMALLEST_ESS = 400


def marginal(draws: np.ndarray, prior: str | None = None, determined: bool = True) -> Marginal:
    # The ends are draws themselves, so that a function of one parameter has the image of that one's interval.
    ordered, rank = np.sort(draws, axis=None), round(0.025 * (draws.size - 1))
    spread = float(draws.std(ddof=1)), (float(ordered[rank]), float(ordered[-1 - rank]))
    return Marginal(float(np.median(ordered)), *spread, *_ess_and_r_hat(draws), prior, determined=determined)


def _ess_and_r_hat(draws: np.ndarray) -> tuple[float | None, float | None]:
    """The bulk effective sample size and split R-hat on ranks (Vehtari et al. 2021); None if nothing moved."""
    if not np.ptp(draws, axis=1).all():
        return None, None

    def normal_scores(values: np.ndarray) -> np.ndarray:
        # Ties share the mean of their ranks. SciPy's own `rankdata` would take a third of a second to load.
        _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        ranks = (counts.cumsum() - (counts - 1) / 2)[places].reshape(values.shape)
        return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))

    bulk, tails = normal_scores(draws), normal_scores(np.abs(draws - np.median(draws)))
    with np.errstate(divide="ignore", invalid="ignore"):
        ess = diagnostics.effective_sample_size(bulk)
        r_hat = np.maximum(diagnostics.split_gelman_rubin(bulk), diagnostics.split_gelman_rubin(tails))
    if not np.isfinite(ess + r_hat):
        return None, None
    # On short antithetic chains the estimate can be huge or negative; the paper caps it at N log10 N.
    most = draws.size * np.log10(draws.size)
    return float(ess if 0 < ess < most else most), float(r_hat)


def faults(marginals: Mapping[str, Marginal], divergences: int) -> list[str]:
    faults = []
    if unmixed := [name for name, m in marginals.items() if m.r_hat is None or m.r_hat > _LARGEST_R_HAT]:
        faults.append(
            f"The chains disagree on {', '.join(unmixed)} (R-hat above {_LARGEST_R_HAT}). Take more draws; "
            "if that does not help, the posterior may have several modes."
        )
    if scarce := [name for name, m in marginals.items() if m.ess is None or m.ess < _SMALLEST_ESS]:
        faults.append(f"The effective sample size of {', '.join(scarce)} is under {_SMALLEST_ESS}. Take more draws.")
    if divergences:
        faults.append(
            f"{divergences} of the draws diverged, so part of the posterior may be missing. "
            "Give narrower priors, or fix a parameter."
        )
    return faults
