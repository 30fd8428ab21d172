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
from ..tables.time_columns import outer_hours
from .archives import Flags, Meaning, archive_meaning, find_flags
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


def _names_sites(cells: np.ndarray, known: NameColumns) -> bool:
    """Says whether some column of names among the sites has all the entries in these cells."""
    labels = list({tidy(cell) for cell in cells})
    return any(None not in names.match(labels) for _, names in known)


def find_site_column(
    header: list[str], free: list[int], sample: np.ndarray, known: NameColumns
) -> int | None:
    """Gives the one among the `free` columns that names each row's site, if the table is long.

    It has a usual heading, or else one that the table of sites shares.
    """
    headings = {plain_name(header[column]): column for column in reversed(free)}
    usual = [heading for heading in ID_COLUMNS if heading in headings]
    for heading in usual:
        # A station's number must not be looked up among its sources' numbers, say.
        comparable = [each for each in known if each[0] == heading or each[0] not in headings]
        if _names_sites(sample[:, headings[heading]], comparable):
            return headings[heading]
    for heading, names in known:
        is_shared = heading and heading in headings and names.are_distinct
        if is_shared and _names_sites(sample[:, headings[heading]], [(heading, names)]):
            return headings[heading]
    return headings[usual[0]] if usual else None


def _may_hold_values(sample: np.ndarray) -> bool:
    """Says whether a column that starts with these cells may hold the values."""
    if any(map(looks_numeric, sample)):
        return True
    # A column that starts with nothing but gaps may have numbers further down.
    return len(sample) == SAMPLE_ROWS and all(map(looks_missing, sample))


def _element_column(headings: list[str], layout: LongLayout) -> int | None:
    """Gives the column that names each row's variable, if the table has one."""
    for column, heading in enumerate(headings):
        is_text = not looks_numeric(layout.sample[0, column])
        if heading in _ELEMENT_HEADINGS and is_text and column != layout.site:
            return column
    return None


def _find_value_column(
    table: Table, free: list[int], sample: np.ndarray, variable: str | None
) -> int:
    """Gives the one among the `free` columns that is `variable`, or else the only likely one."""
    header = table.headings
    headings = list(map(plain_name, header))
    listed = ", ".join(header[column] for column in free if header[column])
    if variable is not None:
        likeliest = [[column for column in free if headings[column] == plain_name(variable)]]
        if not likeliest[0]:
            raise NothingToReadError(f"there is no column {variable!r} for --variable: {listed}")
    else:
        named = [column for column in free if header[column] or not table.header]
        numeric = [column for column in named if _may_hold_values(sample[:, column])]
        likeliest = [
            [column for column in free if headings[column] in _VALUE_HEADINGS],
            [column for column in free if find_flags(headings, column)],
            numeric,
        ]
    for candidates in likeliest:
        if len(candidates) == 1:
            return candidates[0]
    raise ValueError(f"say which column holds the values, with --variable: {listed}")


def distinct_elements(elements: np.ndarray) -> list[str]:
    """Gives the variables that some rows hold, in order of appearance."""
    import pandas as pd

    names = list(map(tidy, pd.unique(elements)))
    first_spellings = {name.casefold(): name for name in reversed(names)}
    return [name for name in dict.fromkeys(names) if first_spellings[name.casefold()] == name]


def several_elements(names: list[str], heading: str) -> ValueError:
    """Gives the error for rows of several variables."""
    return ValueError(
        f"the rows hold several variables, by their {heading}: {list_entries(names)}. Give one, as "
        f"--variable {names[0]}"
    )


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


class _Rows(NamedTuple):
    """The rows of a long table: their line numbers, their values, and their cells by column."""

    lines: np.ndarray
    values: np.ndarray
    by_column: dict[int, np.ndarray]

    @classmethod
    def read(cls, table: Table, value_column: int, columns: list[int]) -> _Rows:
        lines, cells, numbers = read_columns(table, columns, [value_column])
        return cls(lines, numbers[:, 0], dict(zip(columns, cells.T, strict=True)))

    def cells(self, columns: list[int]) -> np.ndarray:
        return np.column_stack([self.by_column[column] for column in columns])


def _are_flagged(rows: _Rows, flags: Flags | None, meaning: Meaning) -> np.ndarray:
    """Says which rows hold a value that has failed a check."""
    import pandas as pd

    if flags is None:
        return np.zeros(len(rows.lines), dtype=bool)
    flag_of_row, distinct = pd.factorize(rows.by_column[flags.column])
    has_failed = np.array([flags.has_failed(tidy_whole(flag)) for flag in distinct])[flag_of_row]
    return has_failed & ~np.isnan(rows.values) & ~np.isin(rows.values, meaning.missing)


def _sites_of_rows(table: Table, rows: _Rows, site: int | str) -> tuple[np.ndarray, list[str]]:
    """Gives the number of each row's site, and the sites' names."""
    if isinstance(site, str):
        return np.zeros(len(rows.lines), dtype=int), [site]
    return _number_sites(table, rows.lines, rows.by_column[site], site)


def read_long(
    table: Table, options: Options, layout: LongLayout, known: NameColumns | None
) -> TableValues:
    """Gives one variable by time and site. With no `known` sites, the table's own are read."""
    headings = list(map(plain_name, table.headings))
    axes = coordinate_columns(table.headings)
    element = _element_column(headings, layout)
    wanted = options.variable
    if element is not None and wanted and table.column_named(wanted) is None:
        table.keep_rows(element, wanted)
        wanted = None
    free = [column for column in layout.free if column not in (layout.site, *axes)]
    value_column = _find_value_column(table, free, layout.sample, wanted)
    flags = find_flags(headings, value_column)

    step_columns = [*layout.time_columns, *member_columns(table, options)]
    others = [
        each for each in (layout.site, element, flags and flags.column) if isinstance(each, int)
    ]
    rows = _Rows.read(table, value_column, [*step_columns, *axes, *others])
    elements = [] if element is None else distinct_elements(rows.by_column[element])
    variable = elements[0] if len(elements) == 1 else table.headings[value_column]
    meaning = with_legend(archive_meaning(headings, variable), table.preamble, variable)

    site_of_row, names = _sites_of_rows(table, rows, layout.site)
    own_sites = None
    if known is None and axes:
        row_names = np.array(names, dtype=object)[site_of_row]
        own_sites = _own_sites(table, rows.lines, rows.cells(axes), axes, row_names)
    elif known is None:
        own_sites = sites_in_preamble(table.preamble)

    # Entries such as "observed" and "estimated" do no harm until they meet at one time.
    mixed = table.headings[element] if element is not None and len(elements) > 1 else None
    if mixed:
        options.notes.append(
            f"Rows were read alike whatever their {mixed}: {list_entries(elements)}."
        )

    def advise(lines: tuple[int, int]) -> str:
        if mixed:
            raise several_elements(elements, mixed)
        columns = set(range(table.width)) - {value_column, *layout.time_columns}
        return about_series(table, sorted(columns), lines)

    records = Records(
        rows.values,
        _are_flagged(rows, flags, meaning),
        read_steps(table, rows.lines, rows.cells(step_columns), layout.time_columns, options),
        site_of_row,
        names,
        rows.lines,
        place=functools.partial(table.place, column=value_column),
        advise=advise,
    )
    return replace(
        records.as_matrix(known or known_names(own_sites), options),
        own_sites=own_sites,
        variable=variable,
        meaning=meaning,
        outer_hours=outer_hours(rows.cells(layout.time_columns)),
    )
