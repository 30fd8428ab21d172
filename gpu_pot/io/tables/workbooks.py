"""The rows of cells in a sheet of an xlsx workbook."""

import datetime
import io
from pathlib import Path
from typing import Any

from ..formats import open_bytes
from .cells import Row


def _cell(value: Any) -> Any:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else value if type(value) in (int, float) else str(value)


def sheet_rows(path: Path, sheet: str | None, notes: list[str]) -> list[Row]:
    """The named sheet, or the first that has anything in it."""
    import openpyxl

    with open_bytes(path) as stream:
        content = stream.read()

    def read(name: str, stored: bool) -> list[tuple[Any, ...]]:
        page = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored)[name]
        page.reset_dimensions()  # some programs write a wrong size
        return list(page.iter_rows(values_only=True))

    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    except Exception as error:
        raise ValueError(f"this is not a readable xlsx workbook ({error})") from None
    names = [
        page.title
        for page in book.worksheets
        if page.sheet_state == "visible" or page.title == sheet
    ]
    if sheet is not None and sheet not in names:
        raise ValueError(f"there is no sheet {sheet!r}: the workbook has {', '.join(names)}")
    for name in names if sheet is None else [sheet]:
        rows = read(name, stored=False)
        formulas = [
            (i, j) for i, row in enumerate(rows) for j, x in enumerate(row) if str(x)[:1] == "="
        ]
        rows = read(name, stored=True) if formulas else rows
        if formulas and all(rows[i][j] is None for i, j in formulas):
            raise ValueError(
                f"line {formulas[0][0] + 1} has a formula with no stored value: open and save the "
                "file"
            )
        if any(x is not None for row in rows for x in row):
            if sheet is None and len(names) > 1:
                notes.append(
                    f"Sheet {name!r} of {path.name} was read: --sheet and --sites-sheet name "
                    "others."
                )
            width = max(map(len, rows))
            return [
                (i, [*map(_cell, row), *[""] * (width - len(row))]) for i, row in enumerate(rows, 1)
            ]
    raise ValueError("the workbook is empty")
