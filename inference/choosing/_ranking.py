"""The ranking of fitted models by AIC, and which of them the data cannot tell from the best.

Two models are tied if the gap between their criteria is small beside its standard deviation. For unlinked sites the
difference in log-likelihood is Σ k·(log m − log m′) plus a constant, over Poisson counts k, so its variance is
Σ k·(log m − log m′)². With bootstraps that deviation is measured instead: each replicate scores the fits as they stand,
without refitting, which is the RELL bootstrap of Kishino, Miyata and Hasegawa (1990).
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

import numpy as np

from ..likelihood._poisson import SMALLEST_MEAN
from ..results._results import FORMAT_VERSION
from ..results._subjects import classes_of
from ..results._wording import bootstraps_text
from ..storage._stored import Fit
from ..uncertainty._advice import listed
from ..uncertainty._goodness import VERY_POOR
from ..uncertainty._nesting import RatioTest
from ..uncertainty._noise import is_tied

# Without replicates, linkage is taken to add as much as Poisson's variance for each so many segregating sites, up to
# so many times that variance in all.
_SITES_PER_FOLD = 200
_MOST_LINKAGE = 100.0
# A warning names the models that are tied with the best if there are no more than this, and otherwise counts them.
_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare`. Criteria and statistics are in twice the log-likelihood.

    Attributes:
        fits: each model's `Fit` by its label, the lowest `aic` first.
        tests: the likelihood-ratio tests, each with its `null`, `alternative`, `statistic` and `p_value`.
        leaders: the best model, and then those that the data cannot tell from it.
        wins: with bootstraps, the share of them in which each model has the lowest criterion.
        failures: the error of each model that could not be fitted.
        warnings: about the comparison itself. Each fit has its own.

    Returns:
        Plain data, with `converged` and `to_json()`.

    Example:
        >>> Comparison({}, ()).converged
        True
    """

    fits: dict[str, Fit]
    tests: tuple[RatioTest, ...]
    leaders: tuple[str, ...] = ()
    wins: dict[str, float] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        """Whether every model was fitted, and every fit converged."""
        return not self.failures and all(fit.converged for fit in self.fits.values())

    @property
    def criterion(self) -> str:
        """The name of what ranks them."""
        return "composite AIC" if any(fit.bootstraps for fit in self.fits.values()) else "AIC"

    def to_json(self) -> str:
        """The object that `--json` prints."""
        gaps = aic_gaps(self.fits)
        models = {}
        for label, fit in self.fits.items():
            models[label] = {"delta_aic": gaps[label], "wins": self.wins.get(label)} | json.loads(fit.to_json())
        record = {
            "format_version": FORMAT_VERSION,
            "converged": self.converged,
            "criterion": self.criterion,
            "leaders": self.leaders,
            "models": models,
            "tests": [asdict(test) for test in self.tests],
            "failures": self.failures,
            "warnings": self.warnings,
        }
        return json.dumps(record, indent=2, allow_nan=False)


def aic_gaps(fits: Mapping[str, Fit]) -> dict[str, float]:
    """How far each model's AIC lies above the least."""
    least = min((fit.aic for fit in fits.values()), default=0.0)
    return {label: fit.aic - least for label, fit in fits.items()}


def means_of(fit: Fit) -> np.ndarray:
    """The fitted mean of every entry, of each class in turn."""
    return np.concatenate([observed.expected.ravel() for observed in classes_of(fit).values()])


def simplest(fits: Mapping[str, Fit], labels: tuple[str, ...]) -> str:
    """The first of these models that has the fewest free parameters."""
    return min(labels, key=lambda label: len(fits[label].covariance))


def possible_linkage(fit: Fit) -> float:
    """The most by which linkage is taken to raise a variance, where no replicates tell."""
    sites = sum(observed.data.segregating_sites for observed in classes_of(fit).values())
    sites /= fit.options.get("overlap", 1)
    return min(1 + sites / _SITES_PER_FOLD, _MOST_LINKAGE)


def rank(
    fits: Mapping[str, Fit], failures: Mapping[str, str], replicates: np.ndarray | None, may_be_linked: bool = False
) -> Comparison:
    """Rank fits of the same data, and find those that are tied with the best.

    Args:
        fits: by their labels.
        failures: the error of each model that has no fit.
        replicates: a row of counts for each bootstrap, laid out as `means_of` is.
        may_be_linked: without replicates, whether a model is tied with the best if linkage could have put it behind.
    """
    # Rounded, so that the labels order the models whose fits are the same but for their last digits.
    labels = sorted(fits, key=lambda label: (round(fits[label].aic, 6), label))
    ordered = {label: fits[label] for label in labels}
    best = ordered[labels[0]]
    gaps = np.array([fit.aic - best.aic for fit in ordered.values()])

    spectra = [observed.data for observed in classes_of(best).values()]
    is_used = ~np.concatenate([spectrum.mask.ravel() for spectrum in spectra])
    counts = np.concatenate([spectrum.counts.ravel() for spectrum in spectra])
    means = np.array([means_of(fit)[is_used] for fit in ordered.values()])
    log_means = np.log(np.maximum(means, SMALLEST_MEAN))
    log_ratios = log_means - log_means[0]

    # The standard deviation of each gap. Like the criteria, these are in twice the log-likelihood.
    unlinked_deviations = 2 * np.sqrt(log_ratios**2 @ counts[is_used])
    wins = {}
    if replicates is not None:
        departures = replicates - replicates.mean(axis=0)
        replicated_gaps = gaps - 2 * departures[:, is_used] @ log_ratios.T
        deviations = replicated_gaps.std(axis=0, ddof=1)
        winners = replicated_gaps.argmin(axis=1)
        wins = {label: float(np.mean(winners == k)) for k, label in enumerate(labels)}
    else:
        linkage = possible_linkage(best) if may_be_linked else 1.0
        deviations = unlinked_deviations * np.sqrt(linkage * best.options.get("overlap", 1))

    are_tied = is_tied(gaps / 2, deviations / 2, unlinked_deviations / 2)
    leaders = tuple(labels[k] for k in np.flatnonzero(are_tied))

    warnings = [f"{label} could not be fitted: {error}" for label, error in failures.items()]
    if len(leaders) > 1:
        warnings.append(_of_the_ties(ordered, leaders, is_linkage_assumed=replicates is None and may_be_linked))
    if any(test.p_value < VERY_POOR for test in best.goodness.values()):
        warnings.append(
            f"Even the best model, {labels[0]}, fits poorly, so the ranking is among models that are all wrong."
        )
    return Comparison(ordered, tests=(), leaders=leaders, wins=wins, failures=dict(failures), warnings=tuple(warnings))


def _of_the_ties(fits: Mapping[str, Fit], leaders: tuple[str, ...], is_linkage_assumed: bool) -> str:
    """The warning that some models are tied with the best."""
    best, tied = leaders[0], leaders[1:]
    subject = "Without bootstraps, the data" if is_linkage_assumed else "The data"
    others = listed(tied) if len(tied) <= _MOST_NAMED else f"{len(tied)} other models"
    sentence = f"{subject} cannot tell {best} from {others}."

    simplest_leader = simplest(fits, leaders)
    if simplest_leader == best:
        return f"{sentence} It is also the simplest."
    return f"{sentence} The simplest of these is {simplest_leader}."


def assumption(comparison: Comparison) -> str:
    """The lines under a ranking: what was mended in the data, and how the ranking treats linkage."""
    best = next(iter(comparison.fits.values()))
    if best.bootstraps:
        linkage = f"The criterion, the ties and any test allow for linkage, from {bootstraps_text(best)}."
    elif best.options.get("unlinked"):
        linkage = "The ranking takes the sites as unlinked. Linkage would make it favour richer models."
    else:
        linkage = (
            "There are no bootstraps, so the order and any test favour richer models if sites are linked. The ties "
            f"allow for up to {possible_linkage(best):.3g} times the variance of unlinked sites; --unlinked declines."
        )
    return "\n".join([*best.options.get("mends", ()), linkage])
