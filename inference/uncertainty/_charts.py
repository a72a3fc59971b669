"""What to do where joint means that were corrected at the optimum are a little out at the ends of the intervals.

A finer resolution would cost several times as much at every step of every profile. But the coarse one has already shown
where the ends are. So the means are corrected at each of those too, and the profiles go on from there, with each
descent taking the correction that is nearest to its start. The new ends face the same check as the old.
"""

import numpy as np

from ..runtime._work import Work, together
from ..search._optimise import Optima, refined_for
from ..search._resolution import RESOLVED_FAR_OUT, chart_of, resolves
from ._region import ConfidenceRegion

# In log-likelihood. A resolution with more error than this, far out, may have missed a part of the region.
_NEARLY_RESOLVED = 0.35


def resolved_far_out(optima: Optima, region: ConfidenceRegion, far_points: np.ndarray) -> Work[Optima | None]:
    """The optima from which to seek the intervals again, or None if the means hold at their `far_points` already."""
    problem = region.problem
    inflation = max(region.inflation(np.eye(len(problem.free))).min(), 1.0)
    tolerance = inflation * RESOLVED_FAR_OUT
    if region.chart:
        verdicts = yield from together(
            resolves(region.chart.nearest(point), point[None], tolerance) for point in far_points
        )
        if all(verdicts):
            return None
    elif problem.is_joint and not problem.has_selection and problem.level + 1 < problem.levels:
        if (yield from resolves(problem, far_points, tolerance)):
            return None
        if (yield from resolves(problem, far_points, inflation * _NEARLY_RESOLVED)):
            return optima._replace(chart=(yield from chart_of(problem, region.outline())))

    uncharted = optima._replace(chart=None)
    refined = yield from refined_for(uncharted, far_points, inflation)
    return None if refined is uncharted else refined
