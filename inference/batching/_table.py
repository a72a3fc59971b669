"""The results of a batch: a `Row` for each input, and the `Batch` that shows those as one table."""

import math
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np

import jaxsfs

from ..storage._csv import csv_of
from ..uncertainty._rows import Estimate
from ..verbs._assembly import Outcome

# The columns that are not numbers, in the order in which `Row.cells` supplies them.
_NOT_NUMBERS = ("file", "label", "converged", "error", "warnings", "undetermined", "mends")
_WHOLE_NUMBERS = {"n", "starts", "starts_at_best", "divergences"}


class Row(NamedTuple):
    """The outcome of one input, small enough to keep a million of.

    Attributes:
        converged: whether its fit did, or its chains.
        error: why it has no result, if it has none.
        warnings: all of them, in one text.
        undetermined: the names of the quantities that the data do not determine, in one text.
        estimate_count: how many of the first `names` are those of quantities. The rest are their errors and the ends of
            their intervals, and then totals such as the log-likelihood.
        names: the columns in which it has a number.
        numbers: one for each name, or NaN where there is none.
        mends: what was done about its data unasked, in one text.
    """

    converged: bool = False
    error: str = ""
    warnings: str = ""
    undetermined: str = ""
    estimate_count: int = 0
    names: tuple[str, ...] = ()
    numbers: array = array("d")
    mends: str = ""

    @classmethod
    def of(cls, outcome: Outcome, totals: Mapping[str, float]) -> Self:
        """The row of a fit or a posterior."""
        estimates = outcome.parameters | outcome.derived
        for class_name, summary in outcome.summaries.items():
            for name, estimate in summary.items():
                estimates[f"{class_name}.{name}"] = estimate
        estimates |= outcome.real_units

        names, numbers = _names_and_numbers(estimates, totals)
        undetermined = [name for name, estimate in estimates.items() if not estimate.determined]
        return cls(
            converged=outcome.converged,
            warnings=" ".join(outcome.warnings),
            undetermined=" ".join(undetermined),
            estimate_count=len(estimates),
            names=names,
            numbers=array("d", [math.nan if number is None else number for number in numbers]),
            mends=" ".join(outcome.mends),
        )

    @classmethod
    def of_columns(
        cls, estimates: Mapping[str, Estimate], totals: Mapping[str, Any], warnings: Iterable[Iterable[str]]
    ) -> list[Self]:
        """The rows of many fits that converged and determine everything.

        Each number in `estimates` and `totals` is an array with an entry for each fit, or is the same for all.
        """
        names, columns = _names_and_numbers(estimates, totals)
        table = np.stack(np.broadcast_arrays(*columns), axis=1, dtype=float).tolist()
        rows = []
        for lines, numbers in zip(warnings, table, strict=True):
            row = cls(
                converged=True,
                warnings=" ".join(dict.fromkeys(lines)),
                estimate_count=len(estimates),
                names=names,
                numbers=array("d", numbers),
            )
            rows.append(row)
        return rows

    @classmethod
    def failed(cls, error: BaseException) -> Self:
        """The row of an input that raised this error."""
        return cls(error=in_one_line(error))

    def as_stored(self) -> list[Any]:
        """The row as a chunk's JSON holds it. The numbers go as text, since JSON has no NaN or infinity."""
        return [
            self.converged,
            self.error,
            self.warnings,
            self.undetermined,
            self.estimate_count,
            self.names,
            [repr(number) for number in self.numbers],
            self.mends,
        ]

    @classmethod
    def from_stored(cls, stored: list[Any]) -> Self:
        """The inverse of `as_stored`."""
        converged, error, warnings, undetermined, estimate_count, names, texts = stored[:7]
        # The rows of jaxsfs 0.2 have no mends.
        mends = stored[7] if len(stored) > 7 else ""
        if len(texts) != len(names):
            raise ValueError("A stored row must have one number for each name.")
        numbers = array("d", map(float, texts))
        return cls(converged, error, warnings, undetermined, estimate_count, _interned(tuple(names)), numbers, mends)

    def number(self, column: str) -> float:
        """The row's number in a column, or NaN."""
        if column not in self.names:
            return math.nan
        return self.numbers[self.names.index(column)]

    def cells(self, columns: tuple[str, ...], file: str, label: str) -> tuple[Any, ...]:
        """A cell for each of the table's columns. None stands for no number."""
        layout = _layout(self.names, columns)
        numbers: list[Any] = self.numbers.tolist()
        # Most rows have no NaN, which one sum tells.
        if math.isnan(sum(numbers)):
            numbers = [None if math.isnan(number) else number for number in numbers]
        for k in layout.whole_numbers:
            if numbers[k] is not None:
                numbers[k] = int(numbers[k])
        others = [file, label, self.converged, self.error, self.warnings, self.undetermined, self.mends]
        return layout.arrange([*numbers, *others, None])


def in_one_line(error: BaseException) -> str:
    """An error's message on one line. Unless it is a refusal by jaxsfs, which explains itself, its type comes first."""
    is_explained = type(error) is ValueError or type(error).__module__.startswith("jaxsfs")
    message = str(error) if is_explained else f"{type(error).__name__}: {error}"
    return " ".join(message.split())


def _names_and_numbers(
    estimates: Mapping[str, Any], totals: Mapping[str, Any]
) -> tuple[tuple[str, ...], tuple[Any, ...]]:
    """The estimates, then the error and the interval of each that is not fixed, and then the totals."""
    cells = [(name, quantity.estimate) for name, quantity in estimates.items()]
    for name, quantity in estimates.items():
        if quantity.fixed:
            continue
        is_sampled = hasattr(quantity, "sd")
        if is_sampled:
            cells.append((f"{name}_sd", quantity.sd))
        else:
            cells.append((f"{name}_se", quantity.se))
        low, high = quantity.interval or (None, None)
        cells += [(f"{name}_low", low), (f"{name}_high", high)]
        if is_sampled:
            cells += [(f"{name}_ess", quantity.ess), (f"{name}_r_hat", quantity.r_hat)]
    cells += totals.items()
    names, numbers = zip(*cells, strict=True)
    return _interned(names), numbers


@lru_cache(maxsize=1024)
def _interned(names: tuple[str, ...]) -> tuple[str, ...]:
    """One copy of these names for all the rows that have them. They are checked once, too."""
    columns = [*names, *_NOT_NUMBERS]
    for name in names:
        if columns.count(name) > 1:
            raise ValueError(f"The parameter {name} has the name of another column of the results. Rename it.")
    return names


class _ColumnsFilled(NamedTuple):
    """How the rows with some names fill some columns.

    Attributes:
        whole_numbers: the places, among the names, of the numbers that are integers.
        arrange: takes a row's numbers, then its `_NOT_NUMBERS`, and last what to put in a column that it lacks. It
            gives them in the columns' order.
    """

    whole_numbers: list[int]
    arrange: Callable[[list[Any]], tuple[Any, ...]]


@lru_cache(maxsize=1024)
def _layout(names: tuple[str, ...], columns: tuple[str, ...]) -> _ColumnsFilled:
    places = {name: k for k, name in enumerate((*names, *_NOT_NUMBERS))}
    whole_numbers = [places[name] for name in _WHOLE_NUMBERS.intersection(names)]
    sources = [places.get(column, -1) for column in columns]
    return _ColumnsFilled(whole_numbers, arrange=itemgetter(*sources))


def _columns_of(rows: list[Row], has_labels: bool) -> tuple[str, ...]:
    """Every column that any row has. All the estimates come before any of their errors."""
    estimates: list[str] = []
    others: list[str] = []
    for names, estimate_count in dict.fromkeys((row.names, row.estimate_count) for row in rows):
        estimates += names[:estimate_count]
        others += names[estimate_count:]

    columns = ["file", "label"] if has_labels else ["file"]
    columns += ["converged", "log_likelihood", "error", *estimates, *others, "undetermined", "warnings"]
    if any(row.mends for row in rows):
        columns.append("mends")
    return tuple(dict.fromkeys(columns))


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
        # `labels` are by the number of the row, and `resumed` counts rows by the version of jaxsfs that made them.
        self._files = files
        self._labels = labels
        self._rows = rows
        self._notes = list(notes)
        self._earlier_versions = {version: n for version, n in resumed.items() if version != jaxsfs.__version__}

        self.columns: tuple[str, ...] = _columns_of(rows, has_labels=bool(labels))
        self.converged: bool = all(row.converged for row in rows)
        self.devices: tuple[str, ...] = devices
        self.resumed: int = resumed.total()

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for cells in self._cells():
            yield dict(zip(self.columns, cells, strict=True))

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise KeyError(f"There is no column {column!r}. There are: {', '.join(self.columns)}.")
        if column == "file":
            return np.array(self._files, object)
        if column == "label":
            return np.array([self._labels.get(number, "") for number in range(len(self))], object)
        if column == "converged":
            return np.array([row.converged for row in self._rows], bool)
        if column in _NOT_NUMBERS:
            return np.array([getattr(row, column) for row in self._rows], object)
        return np.array([row.number(column) for row in self._rows])

    def __repr__(self) -> str:
        converged = sum(row.converged for row in self._rows)
        return f"Batch({len(self)} rows, {converged} converged)"

    def _cells(self) -> Iterator[tuple[Any, ...]]:
        for number, (file, row) in enumerate(zip(self._files, self._rows, strict=True)):
            yield row.cells(self.columns, file, self._labels.get(number, ""))

    def _csv(self) -> bytes:
        return csv_of(self.columns, self._cells())
