"""Finds the columns of a table that hold its times, and reads them."""

import re

import numpy as np

from ...data.times import Times
from ...dependence.names import plain_name
from ..options import Options
from ..times.calendars import STANDARD
from ..times.units import gives_dates, to_dates
from .cells import Cell
from .dates import join_parts, looks_dated, part_columns, punctuate, read_dates
from .numerals import looks_numeric, tidy, tidy_whole
from .table import Table

# The usual headings of a column of times, as `plain_name` gives them.
_DIGITS_HEADING = (
    r"(yyyymmdd|yearmonthday|aaaammjj|jjjjmmtt)(hh(mm|mn)?)?"  # in English, French and German
)
_TIME_HEADING = (
    r"(obs|valid|local|mess)?(dates?|datetime|times?|timestamp|datum|fecha|data|zeit|day|t)"
    rf"(utc|gmt|local|beginn)?|{_DIGITS_HEADING}"
)
# Part of a heading that promises dates, and not any count of steps.
_DATE_HEADING = f"dat|fecha|{_DIGITS_HEADING}"

_LEAST_UNIX_TIME = 6e7  # the end of 1971 in seconds: smaller numbers may count steps
_MOST_UNIX_SECONDS = 5e9  # the year 2128: larger numbers are milliseconds
_MOST_UNIX_MILLISECONDS = 5e12  # the same year

_EXCEL_ORIGIN = np.datetime64("1899-12-30")  # Excel counts days from here
_LEAST_EXCEL_DAY = 3000  # the year 1908: smaller numbers may be years
_MOST_EXCEL_DAY = 80_000  # the year 2119
_MOST_EXCEL_DIGITS = 5  # with leading zeros, a longer number is no count of days
_SECONDS_A_DAY = 86400


def is_time_heading(heading: str) -> bool:
    """Says whether a heading is a usual one for times, whatever follows it in brackets."""
    before_brackets = re.sub(r"[(\[].*", "", heading)
    return bool(re.fullmatch(_TIME_HEADING, plain_name(before_brackets))) or gives_dates(heading)


def _is_written_date(heading: str, cell: Cell) -> bool:
    """Says whether a cell is a date. One such as 20010112 could be a value, but for its heading."""
    if not looks_dated(cell):
        return False
    has_two_points = bool(re.search(r"\d\.\d+\.\d", str(cell)))
    return not looks_numeric(cell) or is_time_heading(heading) or has_two_points


def _hour_beside(header: list[str], date: int, free: list[int]) -> list[int]:
    """Gives the column after one headed YYYYMMDD if it is headed H, which might else be a site."""
    headings = [plain_name(heading) for heading in header[date : date + 2]]
    return [date + 1] if headings == ["yyyymmdd", "h"] and date + 1 in free else []


def find_time_columns(header: list[str], first_row: np.ndarray, is_site: list[bool]) -> list[int]:
    """Gives the columns that together hold the times, or none if the table has no times.

    They are a date and any time of day, or a year, a month and so on, or one column of numbers.
    """
    free = [column for column in range(len(header)) if not is_site[column]]
    parts = part_columns(header, free)
    dates = [column for column in free if _is_written_date(header[column], first_row[column])]
    if dates:
        clocks = [
            column for column in free if re.fullmatch(r"\d\d?:\d\d.*", tidy(first_row[column]))
        ]
        time_of_day = clocks[:1] or parts.of_clock() or _hour_beside(header, dates[0], free)
        return [dates[0], *time_of_day]
    if date_parts := parts.of_date():
        return date_parts
    headed = [column for column in free if is_time_heading(header[column])]
    return headed[:1]


def _all_between(numbers: np.ndarray, low: float, high: float) -> bool:
    return bool(np.all((numbers > low) & (numbers < high)))


def _times_from_numbers(numbers: np.ndarray, may_be_excel_days: bool) -> Times:
    """Gives dates if the numbers are Unix times or Excel's days, and else plain times."""
    if _all_between(numbers, _LEAST_UNIX_TIME, _MOST_UNIX_MILLISECONDS):
        are_seconds = numbers.max() < _MOST_UNIX_SECONDS
        milliseconds = 1000 * numbers if are_seconds else numbers
        return Times.dated(milliseconds.astype("M8[ms]"))
    if may_be_excel_days and _all_between(numbers, _LEAST_EXCEL_DAY, _MOST_EXCEL_DAY):
        seconds = np.rint(numbers * _SECONDS_A_DAY).astype("m8[s]")
        return Times.dated(_EXCEL_ORIGIN + seconds)
    return Times.plain(numbers)


def _join_date_and_clock(row: np.ndarray) -> str:
    """Gives one text from a date and then a time of day, an hour, or an hour and a minute."""
    # A spreadsheet stores a date as its midnight.
    date = tidy_whole(row[0]).removesuffix("T00:00:00")
    clock = ":".join(tidy_whole(part).zfill(2) for part in row[1:])
    if ":" not in clock:
        clock += ":00"
    return f"{date} {clock}"


def _read_numbers(table: Table, lines: np.ndarray, cells: np.ndarray, column: int) -> np.ndarray:
    numbers = table.numbers(lines, cells[:, None], [column])[:, 0]
    empty_rows = np.flatnonzero(np.isnan(numbers))
    if len(empty_rows):
        raise ValueError(f"{table.place(lines[empty_rows[0]], column)}: the time is empty")
    return numbers


def _as_digits(table: Table, cells: np.ndarray) -> np.ndarray:
    """Gives back the digits of dates that a spreadsheet has shown as 20,010,112 or 2.0010112E7."""
    try:
        numbers = table.numbers_apart(cells)
    except ValueError:
        return cells
    digits = np.char.mod("%.0f", numbers).astype(object)
    are_dates = np.all(numbers % 1 == 0) and looks_dated(digits[0])
    return digits if are_dates else cells


def _read_one_column(
    table: Table, lines: np.ndarray, cells: np.ndarray, column: int, options: Options
) -> Times:
    """Gives the times in a single column of cells, which are dates or numbers."""

    def place(row: int) -> str:
        return table.place(lines[row], column)

    first = tidy_whole(cells[0])
    heading = table.headings[column]
    units = f"{heading} {table.units[column]}"
    if gives_dates(units) and looks_numeric(first):
        numbers = _read_numbers(table, lines, cells, column)
        return Times.of_dates(to_dates(numbers, units, options.calendar or STANDARD))

    promises_dates = bool(re.search(_DATE_HEADING, plain_name(heading)))
    if promises_dates and looks_numeric(first) and not tidy(cells[0]).isdecimal():
        cells = _as_digits(table, cells)
        first = tidy_whole(cells[0])
    if promises_dates and first.isdecimal():
        punctuated = punctuate([tidy_whole(cell) for cell in cells], options.calendar)
        if punctuated:
            cells = np.array(punctuated, dtype=object)
            first = punctuated[0]

    if looks_dated(first) or not looks_numeric(first):
        # A spreadsheet stores a date such as 20010112 as a number.
        texts = [cell if isinstance(cell, str) else f"{cell:.0f}" for cell in cells]
        return Times.of_dates(read_dates(texts, options.date_order, place, options.calendar))

    whole_part, _, _ = first.partition(".")
    may_be_excel_days = promises_dates and len(whole_part) <= _MOST_EXCEL_DIGITS
    return _times_from_numbers(_read_numbers(table, lines, cells, column), may_be_excel_days)


def read_times(
    table: Table, lines: np.ndarray, cells: np.ndarray, columns: list[int], options: Options
) -> Times:
    """Gives the time of each row, from the cells (lines, columns) of the table's time columns."""
    if len(columns) == 1:
        return _read_one_column(table, lines, cells[:, 0], columns[0], options)
    if looks_dated(tidy_whole(cells[0, 0])):
        texts = [_join_date_and_clock(row) for row in cells]
    else:
        texts = join_parts(cells)

    def place(row: int) -> str:
        return table.place(lines[row], columns[0])

    return Times.of_dates(read_dates(texts, options.date_order, place, options.calendar))


def outer_hours(cells: np.ndarray) -> set[int] | None:
    """Gives which of the hours 0 and 24 occur, if the last of the time columns holds hours."""
    n_columns = cells.shape[1]
    follows_date = n_columns == 2 and looks_dated(tidy_whole(cells[0, 0]))
    if not follows_date and n_columns != len(["year", "month", "day", "hour"]):
        return None
    hours = {re.sub(r"(:00)+$", "", tidy_whole(cell)) for cell in set(cells[:, -1])}
    return {int(hour) for hour in hours & {"0", "00", "24"}}
