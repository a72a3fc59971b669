"""π, Tajima's D and F_ST of the neutral sites, in the data and under the fit.

They are of the entries that were fitted, and no allowance is made for any others, so the two can be held side by side.
Each is the same for an allele as for its mirror image, and so needs no unfolding.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxsfs import _statistics as statistics
from jaxsfs._spectrum import Spectrum

from ..likelihood._forward import population_names
from ..likelihood._request import Request

_FEWEST_FOR_TAJIMA = 4


@dataclass(frozen=True)
class Statistic:
    """One statistic. Its `spread` is the standard deviation among the bootstraps, if there are any."""

    observed: float
    predicted: float
    spread: float | None


def statistics_of(request: Request, means: Sequence[np.ndarray]) -> dict[str, Statistic]:
    """The statistics of a request's neutral sites, given the flat means of each class.

    Of several spectra, the first that has a population speaks for it. Those of other chromosomes go by their own names.
    """
    found: dict[str, Statistic] = {}
    seen = set()
    for sites, its_means in zip(request.problem.classes, means, strict=True):
        name = sites.forward.name
        if sites.forward.selection:
            continue
        data = request.spectra[name]
        is_named = sites.forward.portion and (data.labels in seen or data.counts.ndim == 1)
        seen.add(data.labels)
        for key, statistic in summary_statistics(data, its_means, request.replicates.get(name)).items():
            found.setdefault(f"{name}.{key}" if is_named else key, statistic)
    return dict(sorted(found.items(), key=lambda item: item[0].endswith("fst")))


def summary_statistics(data: Spectrum, means: np.ndarray, replicates: np.ndarray | None) -> dict[str, Statistic]:
    """The statistics by name. Counts of reads have none, since they are no counts of alleles."""
    if data._is_from_reads:
        return {}
    rows = np.vstack([data.counts.ravel(), means, *([] if replicates is None else replicates)])
    spectra = rows.reshape(-1, *data.counts.shape) * ~data.mask
    names = population_names(data.labels)

    def summed_to(*axes: int) -> np.ndarray:
        return spectra.sum(axis=tuple(1 + other for other in range(len(names)) if other not in axes))

    columns = {}
    with np.errstate(all="ignore"):
        for axis, (name, n) in enumerate(zip(names, data.sample_sizes, strict=True)):
            prefix = f"{name}." if len(names) > 1 else ""
            alone, copies = summed_to(axis), np.arange(n + 1)
            columns[f"{prefix}pi"] = pi = alone @ (2 * copies * (n - copies)) / (n * (n - 1))
            if n >= _FEWEST_FOR_TAJIMA:
                sites = alone[:, 1:-1].sum(axis=1)
                watterson = sites / np.sum(1 / copies[1:-1])
                columns[f"{prefix}tajima_d"] = (pi - watterson) / np.sqrt(statistics.tajima_variance(n, sites))
        for first, second in itertools.combinations(range(len(names)), 2):
            columns[f"{names[first]}:{names[second]}.fst"] = np.array(
                list(map(statistics.fst, summed_to(first, second)))
            )

    found = {}
    for name, column in columns.items():
        if np.isfinite(column).all():
            observed, predicted, *resampled = column.tolist()
            found[name] = Statistic(observed, predicted, float(np.std(resampled, ddof=1)) if resampled else None)
    return found
