"""Reads the observations in one table, after telling whether it is wide or long."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...data.site_matching import NameColumns
from ...dependence.names import ID_COLUMNS, match_names, plain_name
from ..formats import kind_of
from ..missing_codes import blank_codes
from ..options import Options
from ..tables.dates import looks_dated
from ..tables.numerals import looks_numeric, missing_numbers
from ..tables.site_table import coordinate_columns
from ..tables.table import Table
from ..tables.text_files import TextRows, open_text
from ..tables.time_columns import find_time_columns, is_time_heading
from .file_names import FileNames, stem
from .layouts import SAMPLE_ROWS, TableValues, member_columns, named_column
from .long_table import LongLayout, find_site_column, read_long
from .monthly_lines import has_monthly_lines, read_monthly_lines
from .wide_table import find_value_columns, read_wide

_USUAL_HEADINGS = (*ID_COLUMNS, "value", "year")  # besides those of times and the sites' names
_NAMED_BY_FILES = "The stations were taken from the files' names"
_LEADING_CELLS = 3  # a date among this many first cells shows a row of data


@dataclass(frozen=True)
class TableFile:
    """A file of observations, and what the user's other files say of it."""

    path: Path
    sheet: str | None
    known: NameColumns | None  # the names among the user's sites, or None if no sites were given
    names: FileNames | None  # of all the files, if there are several


def _which_are_sites(headings: list[str], known: NameColumns) -> list[bool]:
    """Says which headings name sites, by the column of `known` names that matches most of them."""
    matches = [[row is not None for row in names.match(headings)] for _, names in known]
    best = max(matches, key=sum, default=[False] * len(headings))
    return [matched and bool(heading) for matched, heading in zip(best, headings, strict=True)]


def _header_score(known: NameColumns, cells: list[str]) -> int:
    """Scores a row as the header, by counting its usual headings and its names of sites."""
    is_site = _which_are_sites(cells, known)
    # Stations too may be numbered like 20010112.
    for cell, is_name in zip(cells[:_LEADING_CELLS], is_site, strict=False):
        could_be_site = looks_numeric(cell) and (is_name or not known)
        if looks_dated(cell) and not could_be_site:
            return 0
    n_usual = sum(is_time_heading(cell) or plain_name(cell) in _USUAL_HEADINGS for cell in cells)
    n_sites = sum(is_site)
    # Values may match numbered sites by chance, so these count only if they are many and distinct.
    are_many = n_sites >= 2 and 2 * n_sites > len(cells) - 2
    are_distinct = len(set(cells)) >= n_sites
    return n_usual + n_sites if are_many and are_distinct else n_usual


def _only_site(
    file: TableFile, table: Table, free: list[int], is_site: list[bool], options: Options
) -> str | None:
    """Gives the name of the one station whose series a table holds, if it seems to be such."""
    named = [heading for heading, flag in zip(table.headings, is_site, strict=True) if flag]
    if file.names is None or len(named) > 1:
        return None
    station = file.names.station(file.path)
    # A variable may share its name with some other place, such as the town of Rain.
    if named and (station is None or match_names(named, [station]) == [0]):
        return None
    has_one_series = options.variable or len(free) == 1 or coordinate_columns(table.headings)
    if not (station or has_one_series):
        return None
    name = station or stem(file.path)
    if not any(note.startswith(_NAMED_BY_FILES) for note in options.notes):
        options.notes.append(f"{_NAMED_BY_FILES}: {file.path} is site {name!r}.")
    return name


def _read_either_layout(file: TableFile, text: TextRows | None, options: Options) -> TableValues:
    """Reads the table as long if it has times and tells each row's site, and else as wide."""
    known = file.known or []
    table = Table(
        file.path, options, file.sheet, functools.partial(_header_score, known), text=text
    )
    sample = table.sample(SAMPLE_ROWS)
    chosen = member_columns(table, options)
    for name, wanted in options.select.items():
        chosen.append(named_column(table, name, "--select"))
        table.keep_rows(chosen[-1], wanted)
    is_site = _which_are_sites(table.headings, known)
    time_columns = find_time_columns(table.headings, sample[0], is_site)
    free = [column for column in range(table.width) if column not in time_columns + chosen]
    unknown = [column for column in free if not is_site[column]]

    if time_columns:
        candidates = sorted({*unknown, *chosen} - {*member_columns(table, options)})
        site: int | str | None = find_site_column(table.headings, candidates, sample, known)
        # An archive's variables, such as TN and TG, may be the codes of countries among the sites.
        is_wide = sum(is_site) >= 2 and 2 * sum(is_site) > len(free) - 2
        if site is None:
            site = _only_site(file, table, free, is_site, options)
        if site is not None and not is_wide:
            return read_long(
                table, options, LongLayout(time_columns, site, free, sample), file.known
            )

    if options.variable is not None:
        raise ValueError(
            "--variable applies to a grid, or to a long table with columns for the time and the "
            "site. The site's is headed site, station or id, or as in the table of sites"
        )
    value_columns = find_value_columns(table, time_columns + chosen, sample, is_site, options.notes)
    return read_wide(table, options, time_columns, value_columns, unknown + chosen)


def _without_codes(table: TableValues, options: Options) -> TableValues:
    """Puts NaN for the user's codes and the table's own, and 0 for its traces, in place."""
    values = blank_codes(table.values, missing_numbers(options.missing))
    meaning = table.meaning
    blank_codes(values, meaning.missing)
    if meaning.trace is not None and np.any(values == meaning.trace):
        values[values == meaning.trace] = 0
        options.notes.append(f"The code {meaning.trace:g} marks a trace, and was read as 0.")
    return table


def read_table_file(file: TableFile, options: Options) -> TableValues:
    """Gives the observations in a table of any layout."""
    text = open_text(file.path, options) if kind_of(file.path) == "text" else None
    if text is not None and has_monthly_lines(text):
        return _without_codes(read_monthly_lines(text, options, file.known or []), options)
    return _without_codes(_read_either_layout(file, text, options), options)
