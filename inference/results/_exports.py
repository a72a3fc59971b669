"""A result in the forms that other programs read: a pandas data frame, a demes graph, and a table of sizes.

None of them gives a number that the printed table withholds. Where the data do not determine a parameter, its
estimate is only the place where the search stopped.
"""

import math
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxsfs._demography import Demography
from jaxsfs._history import History

from ..uncertainty._rows import Estimate, Marginal
from ..uncertainty._sizes import Sizes
from ._meanings import tables_of
from ._results import Result
from ._subjects import (
    central_history,
    generation_time,
    history_parameters,
    is_arbitrary,
    populations_of,
    undetermined_history,
    unit_of_sizes,
)

if TYPE_CHECKING:
    import demes

# One line of the table of sizes, by the headings of its columns.
Cells = dict[str, Any]


def frame_of(result: Result) -> Any:
    """Every row of the result's tables, as one pandas data frame."""
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise ImportError(
            "A data frame needs pandas. Install it with `pip install pandas`, or use to_json()."
        ) from None

    names = []
    records = []
    for table in tables_of(result):
        for name, row in table.rows.items():
            if table.class_name:
                names.append(f"{table.class_name}.{name}")
            else:
                names.append(name)
            phrases = filter(None, [table.meanings.get(name), table.periods.get(name)])
            record = _numeric_columns(row)
            record.update(fixed=row.fixed, determined=row.determined, meaning=", ".join(phrases))
            records.append(record)
    return pandas.DataFrame(records, pandas.Index(names, name="name"))


def _numeric_columns(row: Estimate | Marginal) -> dict[str, Any]:
    """A row's numbers, with NaN for those that it lacks."""
    estimate = _reported_estimate(row)
    if isinstance(row, Estimate):
        low, high = row.interval or row.limits or (None, None)
        numbers = {"estimate": estimate, "se": row.se, "low": low, "high": high}
    else:
        low, high = row.interval or (None, None)
        numbers = {"estimate": estimate, "sd": row.sd, "low": low, "high": high, "ess": row.ess, "r_hat": row.r_hat}
    return {column: math.nan if number is None else number for column, number in numbers.items()}


def _reported_estimate(row: Estimate | Marginal) -> float | None:
    if row.fixed or row.interval:
        return row.estimate
    return None


def graph_of(
    history: History | Demography, N0: float, generation_time: float | None, label: str | None = None
) -> "demes.Graph":
    """A history as a demes graph. `label` names the one population of a `History`.

    A population whose name demes forbids gets the nearest name that it allows, and keeps the first as its description.
    """
    # Imported here, since it loads demes.
    from jaxsfs.io._demes_writing import allowed_name

    if isinstance(history, History):
        name = allowed_name(label or "pop")
        graph = history.to_demes(N0, generation_time, name=name)
        graph[name].description = label if label and label != name else ""
        return graph

    # The names that are allowed are claimed first, so that none of them has to change.
    deme_names = {name: name for name in history.populations if name.isidentifier()}
    for name in history.populations:
        if name not in deme_names:
            nearest = allowed_name(name)
            while nearest in deme_names.values():
                nearest += "_"
            deme_names[name] = nearest

    graph = history._renamed(deme_names).to_demes(N0, generation_time)
    for name, deme_name in deme_names.items():
        graph[deme_name].description = "" if name == deme_name else name
    return graph


def size_rows(result: Result) -> list[Cells]:
    """The lines of sizes.csv: from the present back, for each population in turn. None stands for an unknown number.

    Times are in 2·N0 generations and sizes are relative to N0. If the data determine real units, each line has
    those too.
    """
    if result.sizes:
        return _points_of_curve(result, result.sizes)
    return _ends_of_epochs(result)


def _points_of_curve(result: Result, curve: Sizes) -> list[Cells]:
    """A line for each time of one population's curve of sizes, with the pointwise 95% band."""
    population = populations_of(result)[0]
    N0 = unit_of_sizes(result)
    years = generation_time(result)
    is_determined = not is_arbitrary(result)
    has_band = result.checked or is_determined
    first_seen, last_seen = curve.seen

    lines = []
    points = zip(curve.times.tolist(), curve.estimate.tolist(), curve.low.tolist(), curve.high.tolist(), strict=True)
    for time, size, low, high in points:
        if not has_band:
            low = high = None
        line = {
            "population": population,
            "time": time,
            "size": size,
            "low": low,
            "high": high,
            "seen": first_seen <= time <= last_seen,
            "determined": is_determined,
        }
        if N0:
            line.update(_real_times(time, N0, years))
            line["individuals"] = size * N0
            line["individuals_low"] = low * N0 if has_band else None
            line["individuals_high"] = high * N0 if has_band else None
        lines.append(line)
    return lines


def _ends_of_epochs(result: Result) -> list[Cells]:
    """A line for each end of each epoch of several populations.

    A size has an interval only if it is a row of the result, and then it has that row's.
    """
    N0 = unit_of_sizes(result)
    years = generation_time(result)
    parameters = history_parameters(result)
    is_determined = not undetermined_history(result)

    epochs = central_history(result)._course().epochs
    latest_first: dict[str, list[Any]] = {}
    for epoch in reversed(epochs):
        latest_first.setdefault(epoch.name, []).append(epoch)

    def line_of(epoch: Any, time: float, size: float) -> Cells:
        is_ancestral = epoch is epochs[0]
        # A demes graph's parameters are in individuals, so none of them is a relative size.
        name = None if is_ancestral or result.graph else _name_with_estimate(size, parameters)
        low, high = (1.0, 1.0) if is_ancestral else _interval(parameters.get(name or ""))
        line = {
            "population": epoch.name,
            "time": time,
            "size": size,
            "low": low,
            "high": high,
            "determined": is_determined,
        }
        if N0:
            real_name = "N0" if is_ancestral else f"{name}_individuals"
            real_row = result.real_units.get(real_name) or _row_of_individuals(result, size * N0)
            line.update(_real_times(time, N0, years))
            line["individuals"] = _reported_estimate(real_row) if real_row else size * N0
            line["individuals_low"], line["individuals_high"] = _interval(real_row)
        return line

    lines = []
    for population_epochs in latest_first.values():
        for epoch in population_epochs:
            for time, size in [(epoch.end_time, epoch.end_size), (epoch.start_time, epoch.start_size)]:
                if not math.isinf(time):
                    lines.append(line_of(epoch, float(time), float(size)))
    return lines


def _real_times(time: float, N0: float, years_per_generation: float | None) -> Cells:
    """A time in 2·N0 generations as generations, and as years if those are known."""
    cells = {"generations": time * (2 * N0)}
    if years_per_generation:
        cells["years"] = time * (2 * N0 * years_per_generation)
    return cells


def _row_of_individuals(result: Result, individuals: float) -> Estimate | Marginal | None:
    """The row of the result that is a size of so many individuals, if there is one."""
    if result.graph:
        rows = history_parameters(result)
    else:
        rows = {name: row for name, row in result.real_units.items() if name.endswith("_individuals")}
    return rows.get(_name_with_estimate(individuals, rows) or "")


def _name_with_estimate(value: float, rows: Mapping[str, Estimate | Marginal]) -> str | None:
    """The name of the row whose estimate is `value`, or None if no row has it or rows with different intervals do."""
    names = [name for name, row in rows.items() if math.isclose(row.estimate, value, rel_tol=1e-9)]
    if names and all(rows[name].interval == rows[names[0]].interval for name in names):
        return names[0]
    return None


def _interval(row: Estimate | Marginal | None) -> tuple[float | None, float | None]:
    if row is None:
        return None, None
    if row.fixed:
        return row.estimate, row.estimate
    return row.interval or (None, None)
