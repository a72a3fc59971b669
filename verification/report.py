"""One line of the verification table."""

from typing import NamedTuple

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
