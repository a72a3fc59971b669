"""The outcome of one input, small enough to keep a million of."""

import math
from array import array
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Self

from ..verbs._assembly import Outcome

_WHOLE = {"n", "starts", "starts_at_best", "divergences"}


class Row(NamedTuple):
    """`numbers` has one for each of `names`, NaN where there is none. The first `estimates` are of quantities."""

    converged: bool = False
    error: str = ""
    warnings: str = ""
    undetermined: str = ""
    estimates: int = 0
    names: tuple[str, ...] = ()
    numbers: array = array("d")

    @classmethod
    def of(cls, outcome: Outcome, totals: Mapping[str, float]) -> Self:
        summaries = {f"{name}.{key}": row for name, own in outcome.summaries.items() for key, row in own.items()}
        rows = outcome.parameters | summaries | outcome.real_units
        cells = [(name, row.estimate) for name, row in rows.items()]
        for name, row in rows.items():
            if row.fixed:
                continue
            is_sampled = hasattr(row, "sd")
            low, high = row.interval or (None, None)
            cells += [(f"{name}_sd", row.sd) if is_sampled else (f"{name}_se", row.se)]
            cells += [(f"{name}_low", low), (f"{name}_high", high)]
            cells += [(f"{name}_ess", row.ess), (f"{name}_r_hat", row.r_hat)] if is_sampled else []
        names, numbers = zip(*cells, *totals.items(), strict=True)
        return cls(
            outcome.converged,
            "",
            " ".join(outcome.warnings),
            " ".join(name for name, row in rows.items() if not row.determined),
            len(rows),
            _shared(names),
            array("d", [math.nan if number is None else number for number in numbers]),
        )

    @classmethod
    def failed(cls, error: BaseException) -> Self:
        is_explained = type(error).__module__.startswith("jaxsfs") or type(error) is ValueError
        return cls(error=" ".join(f"{'' if is_explained else f'{type(error).__name__}: '}{error}".split()))

    def as_stored(self) -> list[Any]:
        return [*self[:-1], list(map(repr, self.numbers))]

    @classmethod
    def from_stored(cls, stored: list[Any]) -> Self:
        converged, error, warnings, undetermined, estimates, names, numbers = stored
        values = array("d", (float(number) for number, _ in zip(numbers, names, strict=True)))
        return cls(converged, error, warnings, undetermined, estimates, _shared(tuple(names)), values)

    def cells(self) -> dict[str, Any]:
        """None stands for no number."""
        cells: dict[str, Any] = {
            name: None if math.isnan(number) else int(number) if name in _WHOLE else number
            for name, number in zip(self.names, self.numbers, strict=True)
        }
        cells.update(converged=self.converged, error=self.error, warnings=self.warnings, undetermined=self.undetermined)
        return cells


@lru_cache(maxsize=1024)
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    """One copy for all the rows that have them."""
    taken = [*names, "file", "label", "converged", "error", "warnings", "undetermined"]
    if clash := [name for name in names if taken.count(name) > 1]:
        raise ValueError(f"The parameter {clash[0]} has the name of another column of the results. Rename it.")
    return names
