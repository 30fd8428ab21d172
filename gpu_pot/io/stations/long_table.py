"""Reads a long table of values, which has a row for each site and time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...data.site_matching import is_data_frame, known_names
from ...dependence.coordinates import axis_labels
from ...dependence.names import ID_COLUMNS, match_names, plain_name
from ...hints import SitesLike
from ..options import Options
from ..tables.numerals import looks_missing, looks_numeric, tidy
from ..tables.site_table import coordinate_columns, read_coordinates
from ..tables.table import Table
from ..tables.time_columns import read_times
from .layouts import SAMPLE_ROWS, TableValues, check_table_memory, read_columns, refuse_repeats

if TYPE_CHECKING:
    import pandas as pd

_BYTES_A_VALUE = 16  # in the matrix (time, sites), and in one working copy of it


def _shared_name_column(
    header: list[str], free: list[int], sample: np.ndarray, sites: pd.DataFrame
) -> int | None:
    """Gives a column whose heading and entries are those of a column of names among the sites."""
    axes = axis_labels(sites.columns)
    names_by_heading = {
        plain_name(heading): sites[heading].tolist()
        for heading in sites.columns
        if heading not in axes and sites[heading].is_unique
    }
    for column in free:
        known = names_by_heading.get(plain_name(header[column]))
        if known is None:
            continue
        labels = list({tidy(cell) for cell in sample[:, column]})
        if None not in match_names(labels, known):
            return column
    return None


def find_site_column(
    header: list[str], free: list[int], sample: np.ndarray, sites: SitesLike | None
) -> int | None:
    """Gives the one among the `free` columns that names each row's site, if the table is long.

    It has a usual heading, or else one that the table of sites shares.
    """
    for heading in ID_COLUMNS:
        for column in free:
            if plain_name(header[column]) == heading:
                return column
    if is_data_frame(sites):
        return _shared_name_column(header, free, sample, sites)
    return None


def _may_hold_values(sample: np.ndarray) -> bool:
    """Says whether a column that starts with these cells may hold the values."""
    if any(map(looks_numeric, sample)):
        return True
    # A column that starts with nothing but gaps may have numbers further down.
    return len(sample) == SAMPLE_ROWS and all(map(looks_missing, sample))


def _find_value_column(
    header: list[str], free: list[int], sample: np.ndarray, variable: str | None
) -> int:
    """Gives the one among the `free` columns that is `variable`, or else the only likely one."""
    wanted = ("value", "values") if variable is None else (plain_name(variable),)
    candidates = [column for column in free if plain_name(header[column]) in wanted]
    if variable is None and not candidates:
        candidates = [
            column for column in free if header[column] and _may_hold_values(sample[:, column])
        ]
    if len(candidates) != 1:
        listed = ", ".join(header[column] for column in free)
        raise ValueError(f"say which column holds the values, with --variable: {listed}")
    return candidates[0]


def _number_sites(
    table: Table, lines: np.ndarray, cells: np.ndarray, column: int
) -> tuple[np.ndarray, list[str]]:
    """Gives the number of each row's site, and the sites' names, from the column that has them."""
    import pandas as pd

    # Each spelling is tidied once, after which several may turn out to be the same name.
    spelling_of_row, spellings = pd.factorize(cells)
    tidied = np.array([tidy(spelling) for spelling in spellings], dtype=object)
    site_of_spelling, distinct = pd.factorize(tidied)
    site_of_row = site_of_spelling[spelling_of_row]
    names = list(distinct)
    if "" in names:
        row = np.argmax(site_of_row == names.index(""))
        raise ValueError(f"{table.place(lines[row], column)}: the site is empty")
    return site_of_row, names


def _own_sites(
    table: Table, lines: np.ndarray, cells: np.ndarray, axes: list[int], row_names: np.ndarray
) -> pd.DataFrame:
    """Gives a table of sites from each row's name, and its cells in the coordinate columns."""
    import pandas as pd

    places = read_coordinates(table, lines, cells, axes)
    sites = pd.DataFrame(places, columns=[table.headings[column] for column in axes])
    return sites.assign(site=row_names).drop_duplicates()


def _site_order(names: list[str], sites: SitesLike | None) -> np.ndarray:
    """Gives the order of the names in the table of sites, or else their alphabetical order."""
    for known in known_names(sites):
        positions = match_names(names, known)
        if None not in positions:
            return np.argsort(np.array(positions))
    return np.argsort(np.array(names))


def read_long(
    table: Table,
    options: Options,
    time_columns: list[int],
    site_column: int,
    sample: np.ndarray,
    sites: SitesLike | None,
) -> TableValues:
    """Gives the values by time and site, with NaN for any pair that has no row."""
    axes = coordinate_columns(table.headings)
    key_columns = [site_column, *axes, *time_columns]
    free = [column for column in range(table.width) if column not in key_columns]
    value_column = _find_value_column(table.headings, free, sample, options.variable)
    lines, cells, numbers = read_columns(table, key_columns, [value_column])
    name_cells, axis_cells, time_cells = np.split(cells, [1, 1 + len(axes)], axis=1)

    site_of_row, names = _number_sites(table, lines, name_cells[:, 0], site_column)
    own_sites = None
    if sites is None and axes:
        row_names = np.array(names, dtype=object)[site_of_row]
        own_sites = _own_sites(table, lines, axis_cells, axes, row_names)
        sites = own_sites
    # The sites are sorted, so that the order of the rows does not matter.
    order = _site_order(names, sites)
    names = [names[site] for site in order]
    site_of_row = np.argsort(order)[site_of_row]

    row_times = read_times(table, lines, time_cells, time_columns, options.date_order)
    _, first_rows, step_of_row = np.unique(
        row_times.seconds, return_index=True, return_inverse=True
    )

    def describe(row: int) -> str:
        return f"site {names[site_of_row[row]]!r} at {row_times.label(row)}"

    refuse_repeats(step_of_row * len(names) + site_of_row, lines, describe)
    n_values = len(first_rows) * len(names)
    check_table_memory(_BYTES_A_VALUE * n_values, "its sites must share their times")
    values = np.full((len(first_rows), len(names)), np.nan)
    values[step_of_row, site_of_row] = numbers[:, 0]

    def place(step: int, site: int) -> str:
        row = np.argmax((step_of_row == step) & (site_of_row == site))
        return table.place(lines[row], value_column)

    return TableValues(values, tuple(names), row_times[first_rows], place, own_sites)
