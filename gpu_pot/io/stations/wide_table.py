"""Reads a wide table of values, which has a column for each site."""

import functools
from collections.abc import Sequence

import numpy as np

from ...data.site_matching import check_distinct
from ...dependence.names import plain_name
from ..options import Options
from ..tables.headers import is_figure
from ..tables.numerals import looks_numeric, tidy
from ..tables.table import Table
from ..tables.time_columns import outer_hours
from .archives import Meaning
from .layouts import (
    TableValues,
    about_series,
    member_columns,
    read_columns,
    read_steps,
    refuse_repeats,
)
from .legends import missing_codes_in

# The usual headings of a column that only counts the rows, as `plain_name` gives them.
_COUNTER_HEADINGS = (
    *("unnamed0", "index", "row", "rownames", "x", "1"),
    *("no", "n", "id", "event", "step", "obs", "year"),
)
_MOST_ROW_NAME_COLUMNS = 2  # besides the times, before the first site


def _counts_upwards(texts: list[str]) -> bool:
    """Says whether these are whole numbers in increasing order."""
    if not all(text.isdecimal() for text in texts):
        return False
    return bool(np.all(np.diff([int(text) for text in texts]) > 0))


def _holds_row_names(heading: str, texts: list[str]) -> bool:
    """Says whether a column has no heading, or has that of a counter and does count."""
    name = plain_name(heading)
    return not name or (name in _COUNTER_HEADINGS and _counts_upwards(texts))


def _refuse_summary_rows(row_names: list[str]) -> None:
    """Fails if a row has a name such as "Total", where others have numbers or dates."""
    are_figures = [is_figure(name) for name in row_names]
    if any(are_figures) and not all(are_figures):
        odd_name = row_names[are_figures.index(False)]
        raise ValueError(f"the row named {odd_name!r} does not look like data")


def find_value_columns(
    table: Table, key_columns: list[int], sample: np.ndarray, is_site: list[bool], notes: list[str]
) -> list[int]:
    """Gives all the columns but the keys, such as times, and those of row names and remarks.

    `sample` holds the cells of the first rows, and `is_site` says which headings are known sites.
    """
    columns = [column for column in range(table.width) if column not in key_columns]
    header = table.header
    if not header:
        return columns

    leading = [column for column in columns if column < _MOST_ROW_NAME_COLUMNS + len(key_columns)]
    for column in leading:
        texts = [tidy(cell) for cell in sample[:, column]]
        if is_site[column] or not _holds_row_names(header[column], texts):
            break
        _refuse_summary_rows(texts)
        columns.remove(column)

    # Remarks can be told from sites only where some of the sites are known by name.
    if any(is_site):
        unknown = [column for column in columns if header[column] and not is_site[column]]
        for column in unknown:
            if not any(map(looks_numeric, sample[:, column])):
                notes.append(f"Column {header[column]!r} is not a site, and was left out.")
                columns.remove(column)
    return columns


def _are_padding(table: Table, columns: list[int], values: np.ndarray) -> np.ndarray:
    """Says which of these columns come only from spare delimiters, and are not sites."""
    is_empty = np.isnan(values).all(axis=0)
    if not table.header:
        # Sites go by position, so an empty column is one too, unless it ends the lines.
        is_last = np.arange(len(columns)) == len(columns) - 1
        return is_empty & is_last
    is_unnamed = np.array([not table.header[column] for column in columns], dtype=bool)
    stray = np.flatnonzero(is_unnamed & ~is_empty)
    if len(stray):
        raise ValueError(f"column {columns[stray[0]] + 1} has values, but no name in the header")
    return is_unnamed


def read_wide(
    table: Table,
    options: Options,
    time_columns: list[int],
    value_columns: list[int],
    unknown: Sequence[int] = (),
) -> TableValues:
    """Gives the values in these columns, with the rows in order of any members and times.

    The `unknown` columns are not known as sites, so they might tell repeated times apart.
    """
    step_columns = [*time_columns, *member_columns(table, options)]
    lines, step_cells, values = read_columns(table, step_columns, value_columns)
    kept = np.flatnonzero(~_are_padding(table, value_columns, values))
    values = values[:, kept]
    site_columns = [value_columns[position] for position in kept]
    names = None
    if table.header:
        names = tuple(table.header[column] for column in site_columns)
        check_distinct(names)

    times = None
    if step_columns:
        row_times = read_steps(table, lines, step_cells, time_columns, options)
        times, step_of_row = row_times.distinct()
        advise = functools.partial(about_series, table, list(unknown))
        refuse_repeats(step_of_row, lines, lambda row: f"the time {row_times.label(row)}", advise)
        order = np.argsort(step_of_row)
        values = values[order]
        lines = lines[order]

    def place(row: int, site: int) -> str:
        return table.place(lines[row], site_columns[site])

    return TableValues(
        values,
        names,
        times,
        place,
        meaning=Meaning(missing=missing_codes_in(table.preamble)),
        outer_hours=outer_hours(step_cells[:, : len(time_columns)]),
    )
