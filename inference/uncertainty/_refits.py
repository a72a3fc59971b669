"""Intervals from the replicates' own estimates."""

import numpy as np

from ..runtime._progress import track_part
from ..runtime._work import Work, together
from ..search._descent import descend
from ..search._starts import ranked
from ._intervals import Spans
from ._region import Region


def with_refits(region: Region, found: Spans, replicates: np.ndarray) -> Work[tuple[Spans, int]]:
    """Percentiles in place of the ends, and the number of refits that did not converge."""
    problem, space = region.problem, region.problem.space
    # On a flat ridge a refit would stay where it starts, so it starts from the ends of loose intervals too.
    is_far = np.abs(found.far - region.points[0]).max(axis=1, initial=0) > 1
    starts = np.vstack([region.points[:1], np.unique(found.far[is_far], axis=0)])
    refits = (descend(problem.with_counts(np.maximum(row, 0)), starts) for row in replicates)
    with track_part("Refitting the bootstraps", len(replicates)):
        fits = list(map(ranked, (yield from together(refits))))
    points = np.array([fit.points[0] for fit in fits])
    values, parameters = region.measure(points), space.values(points)
    # Of the usual definitions, Weibull's covers at the stated rate with few replicates.
    rank, share = divmod(max(0.025 * (len(points) + 1) - 1, 0.0), 1)
    columns, order, ends = np.arange(values.shape[1]), np.argsort(values, axis=0), []
    for outer, inner in (order[int(rank) :][:2], order[::-1][int(rank) :][:2]):
        # Between the two replicates' parameters, so that a function of one has the image of that one's interval.
        between = region.measure(space.points((1 - share) * parameters[outer] + share * parameters[inner]))
        ends.append(np.clip(between.diagonal(), *np.sort([values[outer, columns], values[inner, columns]], axis=0)))
    errors = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0, ddof=1), 0.0)
    # What the likelihood leaves open keeps the limit that it gives.
    is_open = found.is_open.any(axis=0)
    refitted = found._replace(
        ends=np.where(is_open, found.ends, ends), errors=errors, is_profiled=found.is_profiled & is_open
    )
    return refitted, sum(not fit.converged[0] for fit in fits)
