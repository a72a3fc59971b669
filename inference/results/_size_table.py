"""Sizes through time as the rows of a table."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ._results import Result
from ._subjects import (
    central_history,
    generation_time,
    history_names,
    is_arbitrary,
    loose_history,
    populations_of,
    unit_of_sizes,
)

Cells = dict[str, Any]
_ENDS = ("low", "high")


def size_rows(result: Result) -> list[Cells]:
    """From the present back, for each population in turn. None stands for a number that is not known."""
    return list(_of_a_curve(result) if result.sizes else _of_a_demography(result))


def _real_times(result: Result, N0: float) -> dict[str, float]:
    years = generation_time(result)
    return {"generations": 2 * N0} | ({"years": 2 * N0 * years} if years else {})


def _of_a_curve(result: Result) -> Iterator[Cells]:
    assert result.sizes
    curve, N0, is_loose = result.sizes, unit_of_sizes(result), is_arbitrary(result)
    name, has_band, units = populations_of(result)[0], result.checked or not is_loose, _real_times(result, N0 or 1)
    for time, size, *ends in zip(
        *(own.tolist() for own in (curve.times, curve.estimate, curve.low, curve.high)), strict=True
    ):
        band = dict(zip(_ENDS, ends if has_band else [None, None], strict=True))
        row = {"population": name, "time": time, "size": size, **band}
        row |= {"seen": curve.seen[0] <= time <= curve.seen[1], "determined": not is_loose}
        if N0:
            row |= {unit: time * factor for unit, factor in units.items()} | {"individuals": size * N0}
            row |= {f"individuals_{key}": end and end * N0 for key, end in band.items()}
        yield row


def _of_a_demography(result: Result) -> Iterator[Cells]:
    """Each end of each epoch. A size that is a row of the result has that row's interval, and no other has one."""
    N0, epochs = unit_of_sizes(result), central_history(result)._course().epochs
    parameters = {name: result.parameters[name] for name in history_names(result)}
    individuals = {name: row for name, row in result.real_units.items() if name.endswith("_individuals")}
    is_sure, units = not loose_history(result), _real_times(result, N0 or 1)
    for population in dict.fromkeys(epoch.name for epoch in reversed(epochs)):
        for epoch in (epoch for epoch in reversed(epochs) if epoch.name == population):
            for time, size in ((epoch.end_time, epoch.end_size), (epoch.start_time, epoch.start_size)):
                if math.isinf(time := float(time)):
                    continue
                size, is_root = float(size), epoch is epochs[0]
                name = None if result.graph or is_root else _holding(size, parameters)
                ends = dict.fromkeys(_ENDS, 1.0) if is_root else _ends(parameters.get(name or ""))
                row = {"population": population, "time": time, "size": size, **ends, "determined": is_sure}
                if N0:
                    named = result.real_units.get("N0" if is_root else f"{name}_individuals")
                    among = parameters if result.graph else individuals
                    real = named or among.get(_holding(size * N0, among) or "")
                    row |= {unit: time * factor for unit, factor in units.items()}
                    row |= {"individuals": _individuals(real, size * N0)}
                    row |= {f"individuals_{key}": end for key, end in _ends(real).items()}
                yield row


def _individuals(row: Any, otherwise: float) -> float | None:
    """The estimate of a size's own row, if it has one. Where a search merely stopped is no estimate."""
    if row is None:
        return otherwise
    return row.estimate if row.fixed or row.interval else None


def _holding(value: float, rows: Mapping[str, Any]) -> str | None:
    """The name of the row whose estimate this is, unless rows with different intervals have it."""
    names = [name for name, row in rows.items() if math.isclose(row.estimate, value, rel_tol=1e-9)]
    return names[0] if names and all(rows[name].interval == rows[names[0]].interval for name in names) else None


def _ends(row: Any) -> Cells:
    ends = (row.estimate,) * 2 if row and row.fixed else (row and row.interval) or (None, None)
    return dict(zip(_ENDS, ends, strict=True))
