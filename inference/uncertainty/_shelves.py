"""Shelves: where the likelihood levels off behind the end of an interval, all the way to 0 or infinity.

If the truth lies on a shelf, one sample in forty still closes the interval on that side, and nearly every interval so
closed misses the truth. So an end counts as closed only if the data reject the shelf behind it at 1%, which
leaves a fifth as many. A stricter level withholds many intervals that are right, and hardly any more that are wrong.
"""

import numpy as np

from ..runtime._work import Work
from ._curvature import DROP_95
from ._profiles import is_open, scout
from ._region import Region

# In log-likelihood, for unlinked sites: half the chi-square with one degree of freedom that has a chance of 1%.
SHELF_DROP = 6.635 / 2
# A shelf is sought up to this multiple of that loss, since the walk is rough and linkage may matter more out there.
_SCOUTING_MARGIN = 1.5


def find_shelf(region: Region, column: int, sign: int, end: int, drop: float) -> Work[int | None]:
    """The number of a point on the shelf behind that end, if one is low enough to matter. The end loses `drop`."""
    farthest = _SCOUTING_MARGIN * SHELF_DROP * drop / DROP_95
    reached = yield from scout(region, column, sign, end, farthest)
    if not is_open(region, column, sign, reached):
        return None
    is_pinned = region.is_at_a_limit(reached.point).any(axis=0)
    if column in region.columns or not is_pinned.any():
        return reached.point
    # Past the bound, the stride moved the quantity by forcing other parameters, which lose more than the shelf does.
    space, start = region.problem.space, region.points[[reached.point]]
    lower, upper = np.where(is_pinned, start, space.lower), np.where(is_pinned, start, space.upper)
    stops = {"tolerance": region.effort.stride_tolerance, "most_steps": region.effort.stride_steps}
    fit = yield from region.descend(start, lower=lower, upper=upper, **stops)
    relaxed = region.add(fit.points, fit.misfits)
    is_still_beyond = sign * region.values[relaxed, column] > sign * region.values[end, column]
    return relaxed if is_still_beyond else reached.point
