"""What `batch` returns."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import jaxsfs

from ..storage._csv import csv_of
from ._row import Row

_FIRST, _LAST = ("converged", "log_likelihood", "error"), ("undetermined", "warnings")
_TEXT = ("file", "label", "error", *_LAST, "mends")


class Batch:
    """The result of `batch`: a table with a row for each input, in their order.

    `result["nu"]` is a column, as an array with NaN where a row has no such number. Iterating gives each row as
    a dict, with None there, so `pandas.DataFrame(result)` takes it.

    Attributes:
        columns: their names, as in results.csv.
        converged: whether every row did.
        devices: what ran the rows that were computed.
        resumed: how many rows came from an earlier run.

    Returns:
        A table in the units of `fit`.

    Example:
        >>> from jaxsfs import Spectrum
        >>> from jaxsfs.inference import batch
        >>> table = batch([Spectrum([0, 60, 30, 20, 0])], "constant")
        >>> [(row["converged"], round(row["theta"])) for row in table]
        [(True, 60)]
    """

    def __init__(
        self,
        files: list[str],
        labels: dict[int, str],
        rows: list[Row],
        devices: tuple[str, ...],
        resumed: Counter[str],
        notes: Sequence[str] = (),
    ) -> None:
        self._files, self._labels, self._rows = files, labels, rows
        layouts = dict.fromkeys((row.names, row.estimates) for row in rows)
        estimates = [name for names, count in layouts for name in names[:count]]
        others = [name for names, count in layouts for name in names[count:]]
        leading = ("file", "label") if labels else ("file",)
        last = (*_LAST, "mends") if any(row.mends for row in rows) else _LAST
        self.columns: tuple[str, ...] = tuple(dict.fromkeys([*leading, *_FIRST, *estimates, *others, *last]))
        self.converged: bool = all(row.converged for row in rows)
        self.devices: tuple[str, ...] = devices
        self.resumed: int = resumed.total()
        self._notes = list(notes)
        self._versions = {version: count for version, count in resumed.items() if version != jaxsfs.__version__}

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, cells, strict=True)) for cells in self._cells())

    def _cells(self) -> Iterator[tuple[Any, ...]]:
        for number, (file, row) in enumerate(zip(self._files, self._rows, strict=True)):
            yield row.cells(self.columns, file, self._labels.get(number, ""))

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise KeyError(f"There is no column {column!r}. There are: {', '.join(self.columns)}.")
        if column in ("file", "label"):
            labels = (self._labels.get(number, "") for number in range(len(self)))
            return np.array(self._files if column == "file" else list(labels), object)
        if column in (*_TEXT, "converged"):
            return np.array([getattr(row, column) for row in self._rows], object if column in _TEXT else bool)
        return np.array([row.numbers[row.names.index(column)] if column in row.names else np.nan for row in self._rows])

    def __repr__(self) -> str:
        return f"Batch({len(self)} rows, {sum(row.converged for row in self._rows)} converged)"

    def _csv(self) -> bytes:
        return csv_of(self.columns, self._cells())
