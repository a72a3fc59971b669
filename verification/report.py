"""The lines of the verification table, and the measures in them."""

from typing import NamedTuple

import numpy as np

HEADER = "| against | work | measure | found | limit | |\n| --- | --- | --- | --- | --- | --- |"


class Check(NamedTuple):
    against: str
    work: str
    measure: str
    found: float
    limit: float

    @property
    def passed(self):
        return bool(self.found <= self.limit)

    def __str__(self):
        cells = [*self[:3], f"{self.found:.2g}", f"{self.limit:.2g}", "pass" if self.passed else "FAIL"]
        return f"| {' | '.join(cells)} |"


def simulation_checks(against, work, replicates, truth, precision):
    """The mean of `replicates` must meet `truth`, with standard errors small enough for that to mean something."""
    replicates, truth = np.asarray(replicates)[:, 1:-1], np.asarray(truth)[1:-1]
    se = replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates))
    yield Check(against, work, "largest gap in standard errors", np.max(abs(replicates.mean(axis=0) - truth) / se), 4)
    yield Check(against, work, "largest relative standard error", np.max(se / truth), precision)
