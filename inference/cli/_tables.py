"""Results as tables for the terminal."""

from collections.abc import Mapping

import rich.box
import rich.table
from rich.console import Console

from jaxsfs.io._printable import printable

from ..results._meanings import Table, tables_of
from ..results._results import Result
from ..results._wording import cells, footer, headings, outline, outline_of_the_data, ratio_text

# In characters. A narrow terminal may wrap the lines, but must not cut digits.
_LEAST_WIDTH = 200


def print_result(result: Result, source: str, truth: Mapping[str, float] | None) -> None:
    """Print the data, each table and the footer. `source` names the data, and `truth` has the simulated parameters."""
    console = _console()
    console.print(printable(f"{source}: {outline_of_the_data(result)}, {result.model} model"))
    for name, selected in result.selected.items():
        console.print(f"{name}: {outline(selected.data)}, {selected.dfe}, theta ratio {ratio_text(result, name)}")

    for table in tables_of(result):
        is_of_parameters = table.rows is result.parameters
        print_table(_text_rows(result, table, truth if is_of_parameters else None))
    for line in footer(result):
        console.print(printable(line))


def print_table(rows: list[list[str]], is_text: bool = False) -> None:
    """Print rows of which the first has the headings. Numbers are aligned to the right, and text to the left."""
    first_heading, *other_headings = rows[0]
    table = rich.table.Table(first_heading, box=rich.box.SIMPLE_HEAD)
    for heading in other_headings:
        table.add_column(heading, justify="left" if is_text else "right")
    for row in rows[1:]:
        table.add_row(*map(printable, row))
    _console().print(table)


def _text_rows(result: Result, table: Table, truth: Mapping[str, float] | None) -> list[list[str]]:
    """The headings of one of the result's tables, and then its rows."""
    heading_row = [table.title]
    if table.periods:
        heading_row.append("when")
    if truth:
        heading_row.append("truth")
    rows = [heading_row + headings(result)]

    for name, row in table.rows.items():
        texts = [name]
        if table.periods:
            texts.append(table.periods.get(name, ""))
        if truth:
            texts.append(f"{truth[name]:,g}")
        rows.append(texts + cells(result, row))
    return rows


def _console() -> Console:
    """A console that takes nothing in a label for markup."""
    console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
    console.width = max(console.width, _LEAST_WIDTH)
    return console
