"""Reads a long table of values, which has a row for each site and time."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...data.site_matching import NameColumns, known_names
from ...dependence.names import ID_COLUMNS, plain_name
from ..choices import NothingToReadError, list_entries
from ..options import Options
from ..tables.numerals import looks_missing, looks_numeric, tidy, tidy_whole
from ..tables.site_table import coordinate_columns, read_coordinates
from ..tables.table import Table
from ..tables.time_columns import counts_hours_from_one
from .archives import Flags, archive_meaning, find_flags
from .layouts import (
    SAMPLE_ROWS,
    TableValues,
    about_series,
    member_columns,
    read_columns,
    read_steps,
)
from .legends import sites_in_preamble, with_legend
from .records import Records

if TYPE_CHECKING:
    import pandas as pd

# Headings, as `plain_name` gives them.
_VALUE_HEADINGS = ("value", "values", "datavalue")
_ELEMENT_HEADINGS = ("element", "datatype", "parameter", "variable")  # name each row's variable


class LongLayout(NamedTuple):
    """What is known of a long table before its values are looked for."""

    time_columns: list[int]
    site: int | str  # the column that names each row's site, or the name of the file's only site
    free: list[int]  # the columns that have no other use so far
    sample: np.ndarray  # the cells of the first rows


def _shared_name_column(
    header: list[str], free: list[int], sample: np.ndarray, known: NameColumns
) -> int | None:
    """Gives a column whose heading and entries are those of a column of names among the sites."""
    names_by_heading = {
        heading: names for heading, names in known if heading and names.are_distinct
    }
    for column in free:
        names = names_by_heading.get(plain_name(header[column]))
        if names is None:
            continue
        labels = list({tidy(cell) for cell in sample[:, column]})
        if None not in names.match(labels):
            return column
    return None


def find_site_column(
    header: list[str], free: list[int], sample: np.ndarray, known: NameColumns
) -> int | None:
    """Gives the one among the `free` columns that names each row's site, if the table is long.

    It has a usual heading, or else one that the table of sites shares.
    """
    headings = {plain_name(header[column]): column for column in reversed(free)}
    for heading in ID_COLUMNS:
        if heading in headings:
            return headings[heading]
    return _shared_name_column(header, free, sample, known)


def _may_hold_values(sample: np.ndarray) -> bool:
    """Says whether a column that starts with these cells may hold the values."""
    if any(map(looks_numeric, sample)):
        return True
    # A column that starts with nothing but gaps may have numbers further down.
    return len(sample) == SAMPLE_ROWS and all(map(looks_missing, sample))


def _element_column(headings: list[str], sample: np.ndarray) -> int | None:
    """Gives the column that names each row's variable, if the table has one."""
    for column, heading in enumerate(headings):
        if heading in _ELEMENT_HEADINGS and not looks_numeric(sample[0, column]):
            return column
    return None


def _find_value_column(
    table: Table, free: list[int], sample: np.ndarray, variable: str | None
) -> int:
    """Gives the one among the `free` columns that is `variable`, or else the only likely one."""
    header = table.headings
    headings = list(map(plain_name, header))
    numeric = [column for column in free if header[column] and _may_hold_values(sample[:, column])]
    listed = ", ".join(header[column] for column in free if header[column])
    if variable is not None:
        likeliest = [[column for column in free if headings[column] == plain_name(variable)]]
        if not likeliest[0]:
            raise NothingToReadError(f"there is no column {variable!r} for --variable: {listed}")
    else:
        likeliest = [
            [column for column in free if headings[column] in _VALUE_HEADINGS],
            [column for column in free if find_flags(headings, column)],
            numeric,
        ]
    for candidates in likeliest:
        if len(candidates) == 1:
            return candidates[0]
    raise ValueError(f"say which column holds the values, with --variable: {listed}")


def only_element(elements: np.ndarray, heading: str) -> str:
    """Gives the variable that all the rows hold, or fails if they hold several."""
    import pandas as pd

    names = list(dict.fromkeys(map(tidy, pd.unique(elements))))
    if len(names) > 1:
        raise ValueError(
            f"the rows hold several variables, by their {heading}: {list_entries(names)}. Give "
            f"one, as --variable {names[0]}"
        )
    return names[0]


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


def _are_flagged(flags: Flags, cells: np.ndarray) -> np.ndarray:
    """Says which of the cells in a column of flags mark a failed check."""
    import pandas as pd

    flag_of_row, distinct = pd.factorize(cells)
    return np.array([flags.has_failed(tidy_whole(flag)) for flag in distinct])[flag_of_row]


def read_long(
    table: Table, options: Options, layout: LongLayout, known: NameColumns | None
) -> TableValues:
    """Gives one variable by time and site. With no `known` sites, the table's own are read."""
    headings = list(map(plain_name, table.headings))
    axes = coordinate_columns(table.headings)
    free = [column for column in layout.free if column not in (layout.site, *axes)]
    element = _element_column(headings, layout.sample)
    variable = options.variable
    if element is not None and variable and table.column_named(variable) is None:
        table.keep_rows(element, variable)
        variable = None
    value_column = _find_value_column(table, free, layout.sample, variable)
    flags = find_flags(headings, value_column)

    step_columns = [*layout.time_columns, *member_columns(table, options)]
    others = [layout.site, element, flags and flags.column]
    columns = [*step_columns, *axes, *(each for each in others if isinstance(each, int))]
    lines, cells, numbers = read_columns(table, columns, [value_column])

    def cells_in(wanted: list[int]) -> np.ndarray:
        return cells[:, [columns.index(column) for column in wanted]]

    variable = table.headings[value_column]
    if element is not None:
        variable = only_element(cells_in([element])[:, 0], table.headings[element])
    meaning = with_legend(archive_meaning(headings, variable), table.preamble, variable)

    site_of_row, names = np.zeros(len(lines), dtype=int), [str(layout.site)]
    if isinstance(layout.site, int):
        site_of_row, names = _number_sites(table, lines, cells_in([layout.site])[:, 0], layout.site)
    own_sites = None
    if known is None and axes:
        row_names = np.array(names, dtype=object)[site_of_row]
        own_sites = _own_sites(table, lines, cells_in(axes), axes, row_names)
    elif known is None:
        own_sites = sites_in_preamble(table.preamble)

    values = numbers[:, 0]
    is_flagged = np.zeros(len(lines), dtype=bool)
    if flags is not None:
        is_value = ~np.isnan(values) & ~np.isin(values, meaning.missing)
        is_flagged = is_value & _are_flagged(flags, cells_in([flags.column])[:, 0])
    records = Records(
        values,
        is_flagged,
        read_steps(table, lines, cells_in(step_columns), layout.time_columns, options),
        site_of_row,
        names,
        lines,
        place=functools.partial(table.place, column=value_column),
        advise=functools.partial(about_series, table, [c for c in free if c != value_column]),
    )
    return replace(
        records.as_matrix(known or known_names(own_sites), options),
        own_sites=own_sites,
        variable=variable,
        meaning=meaning,
        stamps_end_steps=counts_hours_from_one(cells_in(layout.time_columns)),
    )
