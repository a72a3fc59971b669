"""The ranking of fitted models, and which of them the data cannot tell from the best."""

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

# Without replicates, linkage is taken to add as much as Poisson's variance for each so many sites, up to a limit.
_SITES_PER_FOLD, _MOST_LINKAGE = 200, 100.0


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
        least = min((fit.aic for fit in self.fits.values()), default=0.0)
        record = {
            "format_version": FORMAT_VERSION,
            "converged": self.converged,
            "criterion": self.criterion,
            "leaders": self.leaders,
            "models": {
                label: {"delta_aic": fit.aic - least, "wins": self.wins.get(label)} | json.loads(fit.to_json())
                for label, fit in self.fits.items()
            },
            "tests": [asdict(test) for test in self.tests],
            "failures": self.failures,
            "warnings": self.warnings,
        }
        return json.dumps(record, indent=2, allow_nan=False)


def means_of(fit: Fit) -> np.ndarray:
    return np.concatenate([own.expected.ravel() for own in classes_of(fit).values()])


def simplest(fits: Mapping[str, Fit], labels: tuple[str, ...]) -> str:
    return min(labels, key=lambda label: len(fits[label].covariance))


def possible_linkage(fit: Fit) -> float:
    """The most by which linkage is taken to raise a variance, where no replicates tell."""
    sites = sum(observed.data.segregating_sites for observed in classes_of(fit).values())
    return min(1 + sites / _SITES_PER_FOLD, _MOST_LINKAGE)


def rank(
    fits: Mapping[str, Fit], failures: Mapping[str, str], replicates: np.ndarray | None, may_be_linked: bool = False
) -> Comparison:
    """Each replicate scores the fits as they stand, which is the RELL bootstrap of Kishino, Miyata and Hasegawa.

    With none, and sites that `may_be_linked`, a model is tied with the best if linkage could have put it behind.
    """
    ordered = dict(sorted(fits.items(), key=lambda item: (round(item[1].aic, 6), item[0])))
    labels, best = list(ordered), next(iter(ordered.values()))
    spectra = [own.data for own in classes_of(best).values()]
    used, counts = (
        ~np.concatenate([own.mask.ravel() for own in spectra]),
        np.concatenate([own.counts.ravel() for own in spectra]),
    )
    logs = np.log(np.maximum([means_of(fit)[used] for fit in ordered.values()], SMALLEST_MEAN))
    gaps, wins = np.array([fit.aic - best.aic for fit in ordered.values()]), {}
    spreads = unlinked = 2 * np.sqrt((logs - logs[0]) ** 2 @ counts[used])
    if replicates is not None:
        criteria = gaps - 2 * (replicates - replicates.mean(axis=0))[:, used] @ (logs - logs[0]).T
        spreads, winners = criteria.std(axis=0, ddof=1), criteria.argmin(axis=1)
        wins = {label: float(np.mean(winners == k)) for k, label in enumerate(labels)}
    elif may_be_linked:
        spreads = unlinked * np.sqrt(possible_linkage(best))
    # Criteria are in twice the log-likelihood.
    ties = is_tied(gaps / 2, spreads / 2, unlinked / 2)
    leaders = tuple(label for label, tied in zip(labels, ties, strict=True) if tied)

    notes = [f"{label} could not be fitted: {error}" for label, error in failures.items()]
    if len(leaders) > 1:
        plainest = simplest(ordered, leaders)
        which = "It is also the simplest" if plainest == leaders[0] else f"The simplest of these is {plainest}"
        others = listed(leaders[1:]) if len(leaders) <= 4 else f"{len(leaders) - 1} other models"
        subject = "Without bootstraps, the data" if replicates is None and may_be_linked else "The data"
        notes.append(f"{subject} cannot tell {leaders[0]} from {others}. {which}.")
    if any(test.p_value < VERY_POOR for test in best.goodness.values()):
        notes.append(
            f"Even the best model, {labels[0]}, fits poorly, so the ranking is among models that are all wrong."
        )
    return Comparison(ordered, (), leaders, wins, dict(failures), tuple(notes))


def assumption(comparison: Comparison) -> str:
    """What was mended in the data, and how the ranking treats linkage."""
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
