"""Tables for spreadsheets."""

import csv
import io
from collections.abc import Iterable
from typing import Any

# A spreadsheet runs a cell as a formula if it starts with one of these, or with their full-width forms.
_FORMULA_MARKS = tuple("=+-@＝＋－＠")


def csv_of(columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> bytes:
    """A table as CSV in UTF-8, in which no text can run as a formula."""
    text = io.StringIO(newline="")
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    for row in rows:
        # A batch has millions of floats, which are spared the call.
        writer.writerow([value if type(value) is float else _cell(value) for value in row])
    # A cell may hold a file's name, which need not be valid Unicode.
    return text.getvalue().encode("utf-8", "backslashreplace")


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and _may_run_as_formula(value):
        return f"'{value}"
    return value


def _may_run_as_formula(text: str) -> bool:
    return text.lstrip().startswith(_FORMULA_MARKS) or text.startswith(("\t", "\r"))
