"""The outcome of one input, small enough to keep a million of."""

import math
from array import array
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np

from ..uncertainty._rows import Estimate
from ..verbs._assembly import Outcome

_WHOLE = {"n", "starts", "starts_at_best", "divergences"}
_NOT_NUMBERS = "file", "label", "converged", "error", "warnings", "undetermined", "mends"


class Row(NamedTuple):
    """`numbers` has one for each of `names`, NaN where there is none. The first `estimates` are of quantities."""

    converged: bool = False
    error: str = ""
    warnings: str = ""
    undetermined: str = ""
    estimates: int = 0
    names: tuple[str, ...] = ()
    numbers: array = array("d")
    mends: str = ""

    @classmethod
    def of(cls, outcome: Outcome, totals: Mapping[str, float]) -> Self:
        summaries = {f"{name}.{key}": row for name, own in outcome.summaries.items() for key, row in own.items()}
        rows = outcome.parameters | outcome.derived | summaries | outcome.real_units
        names, numbers = _named_numbers(rows, totals)
        return cls(
            outcome.converged,
            "",
            " ".join(outcome.warnings),
            " ".join(name for name, row in rows.items() if not row.determined),
            len(rows),
            names,
            array("d", [math.nan if number is None else number for number in numbers]),
            " ".join(outcome.mends),
        )

    @classmethod
    def of_columns(
        cls, estimates: Mapping[str, Estimate], totals: Mapping[str, Any], warnings: Iterable[Iterable[str]]
    ) -> list[Self]:
        """Of fits that converged and determine everything. Each number is an array, or is the same for all."""
        names, columns = _named_numbers(estimates, totals)
        table = np.stack(np.broadcast_arrays(*columns), axis=1, dtype=float).tolist()
        return [
            cls(True, "", " ".join(dict.fromkeys(own)), "", len(estimates), names, array("d", numbers))
            for own, numbers in zip(warnings, table, strict=True)
        ]

    @classmethod
    def failed(cls, error: BaseException) -> Self:
        is_explained = type(error).__module__.startswith("jaxsfs") or type(error) is ValueError
        return cls(error=" ".join(f"{'' if is_explained else f'{type(error).__name__}: '}{error}".split()))

    def as_stored(self) -> list[Any]:
        return [*self[:-2], list(map(repr, self.numbers)), self.mends]

    @classmethod
    def from_stored(cls, stored: list[Any]) -> Self:
        converged, error, warnings, undetermined, estimates, names, numbers = stored[:7]
        mends = stored[7] if len(stored) > 7 else ""  # Rows of jaxsfs 0.2 have none.
        values = array("d", (float(number) for number, _ in zip(numbers, names, strict=True)))
        return cls(converged, error, warnings, undetermined, estimates, _shared(tuple(names)), values, mends)

    def cells(self, columns: tuple[str, ...], file: str, label: str) -> tuple[Any, ...]:
        """One for each of the columns. None stands for no number."""
        wholes, in_order = _layout(self.names, columns)
        numbers: list[Any] = self.numbers.tolist()
        if math.isnan(sum(numbers)):
            numbers = [None if math.isnan(number) else number for number in numbers]
        for k in wholes:
            numbers[k] = None if numbers[k] is None else int(numbers[k])
        texts = self.error, self.warnings, self.undetermined, self.mends
        return in_order([*numbers, file, label, self.converged, *texts, None])


@lru_cache(maxsize=1024)
def _layout(names: tuple[str, ...], columns: tuple[str, ...]) -> tuple[list[int], Callable[..., tuple[Any, ...]]]:
    """Where the whole numbers are, and what puts cells in the columns' order. A lacking column gets the last cell."""
    places = {name: k for k, name in enumerate((*names, *_NOT_NUMBERS))}
    return [places[name] for name in _WHOLE & set(names)], itemgetter(*(places.get(name, -1) for name in columns))


def _named_numbers(rows: Mapping[str, Any], totals: Mapping[str, Any]) -> tuple[tuple[str, ...], tuple[Any, ...]]:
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
    return _shared(names), numbers


@lru_cache(maxsize=1024)
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    """One copy for all the rows that have them."""
    taken = [*names, *_NOT_NUMBERS]
    if clash := [name for name in names if taken.count(name) > 1]:
        raise ValueError(f"The parameter {clash[0]} has the name of another column of the results. Rename it.")
    return names
