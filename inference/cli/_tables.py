"""Results as tables for the terminal."""

from collections.abc import Iterable, Mapping

from rich import box
from rich.console import Console
from rich.table import Table

from jaxsfs.io._printable import printable

from ..results._meanings import tables_of
from ..results._wording import cells, footer, headings, outline, ratio_text
from ..storage._stored import Fit, Posterior


def _console() -> Console:
    console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
    # A narrow terminal may wrap the lines, but must not cut digits.
    console.width = max(console.width, 200)
    return console


def _table(columns: list[str], rows: Iterable[list[str]], is_text: bool = False) -> Table:
    table = Table(columns[0], box=box.SIMPLE_HEAD)
    for heading in columns[1:]:
        table.add_column(heading, justify="left" if is_text else "right")
    for row in rows:
        table.add_row(*map(printable, row))
    return table


def print_result(result: Fit | Posterior, source: str, truth: Mapping[str, float] | None) -> None:
    console = _console()

    assert result.data is not None
    console.print(f"{printable(source)}: {outline(result.data)}, {result.model} model")
    for name, own in result.selected.items():
        console.print(f"{name}: {outline(own.data)}, {own.dfe}, theta ratio {ratio_text(result, name)}")
    for table in tables_of(result):
        known = truth if table.rows is result.parameters else None
        columns = [table.title, *["when"] * bool(table.periods), *["truth"] * bool(known), *headings(result)]
        lines = (
            [
                name,
                *[table.periods.get(name, "")] * bool(table.periods),
                *([f"{known[name]:,g}"] if known else []),
                *cells(result, row),
            ]
            for name, row in table.rows.items()
        )
        console.print(_table(columns, lines))
    for line in footer(result):
        console.print(printable(line))


def print_table(rows: list[list[str]], is_text: bool = False) -> None:
    """The first row has the headings."""
    _console().print(_table(rows[0], rows[1:], is_text))
