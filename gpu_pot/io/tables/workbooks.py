"""Reads the rows of cells in a sheet of an xlsx workbook."""

import datetime
import io
from pathlib import Path

from ..formats import open_bytes
from .cells import Cell, Row

# The rows of a sheet as openpyxl gives them, with None for an empty cell.
_Sheet = list[tuple[object, ...]]


def _as_cell(value: object) -> Cell:
    """Keeps a number as it is, and gives anything else as the text that a CSV file would have."""
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return str(value)


def _sheet_names(content: bytes, wanted: str | None) -> list[str]:
    """Gives the names of the visible sheets, and of the wanted one even if it is hidden."""
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    except Exception as error:
        raise ValueError(f"this is not a readable xlsx workbook ({error})") from None
    return [
        sheet.title
        for sheet in book.worksheets
        if sheet.sheet_state == "visible" or sheet.title == wanted
    ]


def _load_sheet(content: bytes, name: str, *, formula_results: bool) -> _Sheet:
    """Gives a sheet with either the text of its formulas or their stored results."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=formula_results)
    sheet = book[name]
    sheet.reset_dimensions()  # some programs write a wrong size
    return list(sheet.iter_rows(values_only=True))


def _sheet_values(content: bytes, name: str) -> _Sheet:
    """Gives a sheet's values. Formulas that were never worked out must not pass for gaps."""
    rows = _load_sheet(content, name, formula_results=False)
    formulas = [
        (row, column)
        for row, values in enumerate(rows)
        for column, value in enumerate(values)
        if str(value).startswith("=")
    ]
    if not formulas:
        return rows
    rows = _load_sheet(content, name, formula_results=True)
    if all(rows[row][column] is None for row, column in formulas):
        first_row, _ = formulas[0]
        raise ValueError(
            f"line {first_row + 1} has a formula with no stored value: open and save the file"
        )
    return rows


def _numbered_rows(sheet: _Sheet) -> list[Row]:
    """Gives a sheet's rows with their numbers, all filled up to the same width."""
    width = max(map(len, sheet))
    rows: list[Row] = []
    for line, values in enumerate(sheet, start=1):
        padding = [""] * (width - len(values))
        rows.append((line, [*map(_as_cell, values), *padding]))
    return rows


def sheet_rows(path: Path, sheet: str | None, notes: list[str]) -> list[Row]:
    """Gives the rows of the named sheet, or else of the first that has anything in it."""
    with open_bytes(path) as stream:
        content = stream.read()
    names = _sheet_names(content, sheet)
    if sheet is not None:
        if sheet not in names:
            raise ValueError(f"there is no sheet {sheet!r}: the workbook has {', '.join(names)}")
        names = [sheet]

    for name in names:
        rows = _sheet_values(content, name)
        if all(value is None for values in rows for value in values):
            continue
        if len(names) > 1:
            notes.append(
                f"Sheet {name!r} of {path.name} was read: --sheet and --sites-sheet name others."
            )
        return _numbered_rows(rows)
    raise ValueError("the workbook is empty")
