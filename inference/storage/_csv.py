"""Tables for spreadsheets."""

import csv
import io
from collections.abc import Iterable
from typing import Any

_FORMULA_MARKS = tuple("=+-@＝＋－＠")


def csv_of(columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> bytes:
    # A file's name need not be valid Unicode.
    text = io.TextIOWrapper(raw := io.BytesIO(), "utf-8", "backslashreplace", newline="")
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows([value if type(value) is float else _cell(value) for value in row] for row in rows)
    text.flush()
    return raw.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # The apostrophe stops a spreadsheet from running the text as a formula.
        return f"'{value}" if value.lstrip().startswith(_FORMULA_MARKS) or value.startswith(("\t", "\r")) else value
    return str(value).lower() if isinstance(value, bool) else value
