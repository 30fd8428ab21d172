"""Makes a dataset from a table of values, after telling whether it is wide or long."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np

from ...data.dataset import Dataset
from ...data.site_matching import align, known_names
from ...data.store import Store
from ...dependence.names import ID_COLUMNS, match_names, plain_name
from ...hints import SitesLike
from .. import subsets
from ..missing_codes import blank_codes, refuse_codes
from ..options import Options
from ..read_errors import naming
from ..tables.dates import looks_dated
from ..tables.numerals import looks_numeric, missing_numbers
from ..tables.table import Table
from ..tables.time_columns import find_time_columns, is_time_heading
from .layouts import SAMPLE_ROWS, TableValues
from .long_table import find_site_column, read_long
from .wide_table import find_value_columns, read_wide

_USUAL_HEADINGS = (*ID_COLUMNS, "value", "year")  # besides those of times and the sites' names
_LEADING_CELLS = 3  # a date among this many first cells shows a row of data


def _which_are_sites(headings: list[str], known: list[list[object]]) -> list[bool]:
    """Says which headings name sites, by the column of `known` names that matches most of them."""
    matches = [[row is not None for row in match_names(headings, names)] for names in known]
    best = max(matches, key=sum, default=[False] * len(headings))
    return [matched and bool(heading) for matched, heading in zip(best, headings, strict=True)]


def _header_score(known: list[list[object]], cells: list[str]) -> int:
    """Scores a row as the header, by counting its usual headings and its names of sites."""
    if any(looks_dated(cell) and not looks_numeric(cell) for cell in cells[:_LEADING_CELLS]):
        return 0
    n_usual = sum(is_time_heading(cell) or plain_name(cell) in _USUAL_HEADINGS for cell in cells)
    n_sites = sum(_which_are_sites(cells, known))
    # Values may match numbered sites by chance, so these count only if they are many and distinct.
    are_many = n_sites >= 2 and 2 * n_sites > len(cells) - 2
    are_distinct = len(set(cells)) >= n_sites
    return n_usual + n_sites if are_many and are_distinct else n_usual


def _read_either_layout(
    path: Path, sites: SitesLike | None, options: Options, sheet: str | None
) -> TableValues:
    """Reads the table as long if it has columns for the time and the site, and else as wide."""
    known = known_names(sites)
    table = Table(path, options, sheet, functools.partial(_header_score, known))
    _, first_block = next(table.blocks())
    sample = first_block[:SAMPLE_ROWS]
    is_site = _which_are_sites(table.headings, known)
    time_columns = find_time_columns(table.headings, sample[0], is_site)

    if time_columns and sum(is_site) < 2:
        others = [column for column in range(table.width) if column not in time_columns]
        free = [column for column in others if not is_site[column]]
        site_column = find_site_column(table.headings, free, sample, sites)
        if site_column is not None:
            return read_long(table, options, time_columns, site_column, sample, sites)

    if options.variable is not None:
        raise ValueError(
            "--variable applies to a grid, or to a long table with columns for the time and the "
            "site"
        )
    value_columns = find_value_columns(table, time_columns, sample, is_site, options.notes)
    return read_wide(table, options, time_columns, value_columns)


def _read_values(
    path: Path, sites: SitesLike | None, options: Options, sheet: str | None
) -> TableValues:
    """Gives the table's values, with NaN for the user's codes, and refuses any other code."""
    table = _read_either_layout(path, sites, options, sheet)
    n_sites = table.values.shape[1]
    if n_sites < 2:
        raise ValueError(f"at least 2 sites are needed, and the table has {n_sites}")
    blank_codes(table.values, missing_numbers(options.missing))
    if not options.codes_are_real:
        refuse_codes(Store.around(table.values), table.place)
    return table


def from_table(path: Path, sites: SitesLike | None, options: Options, sheet: str | None) -> Dataset:
    """Gives the dataset in a table of values, within any season and region."""
    with naming(path):
        table = _read_values(path, sites, options, sheet)
        if sites is None:
            sites = table.own_sites
        if sites is None:
            raise ValueError("a table of values needs the sites' coordinates: give --sites")
        if options.cell_size is not None:
            raise ValueError("--cell-size applies to grids")
    values = table.values
    names = table.names
    times = table.times
    # The table is let go, so that memory does not hold all its values beside a subset of them.
    del table
    geography = align(sites, names, values.shape[1], options.notes)

    if options.months is not None:
        in_season = subsets.in_season(times, options.months, len(values), options.running_totals)
        if not in_season.any():
            raise ValueError("no time step falls in the season")
        assert times is not None  # else `in_season` has failed
        values = values[in_season]
        times = times[in_season]

    if options.region is not None:
        in_region = subsets.inside(geography.places, geography.unit == "degrees", options.region)
        kept = np.flatnonzero(subsets.check_region(in_region, geography.places))
        values = values[:, kept]
        geography = geography.take(kept)
        if names is not None:
            names = tuple(names[site] for site in kept)

    places, unit = geography.distances(names)
    return Dataset(
        Store.around(values),
        places,
        names,
        times,
        distance_unit=unit,
        notes=options.distinct_notes(),
        _geography=geography,
    )
