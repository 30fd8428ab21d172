"""Reads a table of values: wide, with a column a site, or long, with a row a value."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...data.dataset import Dataset
from ...data.site_matching import align, known_names
from ...data.store import Store
from ...dependence.coordinates import to_distances
from ...dependence.names import ID_COLUMNS, match_names, plain_name
from ...dependence.sites import host_numbers
from .. import subsets
from ..missing_codes import blank_codes, refuse_codes
from ..options import Options
from ..read_errors import naming
from .dates import looks_dated
from .layouts import SAMPLE_ROWS
from .long_table import find_site_column, read_long
from .numerals import looks_numeric, missing_numbers
from .table import Table
from .time_columns import find_time_columns, is_time_heading
from .wide_table import find_value_columns, read_wide


def _which_are_sites(names: list[str], known: list[list[Any]]) -> list[bool]:
    matches = [[row is not None for row in match_names(names, column)] for column in known]
    best = max(matches, key=sum, default=[False] * len(names))
    return [found and bool(name) for found, name in zip(best, names, strict=True)]


def _header_score(known: list[list[Any]]) -> Callable[[list[str]], int]:
    def score(cells: list[str]) -> int:
        if any(looks_dated(cell) and not looks_numeric(cell) for cell in cells[:3]):
            return 0
        sites = sum(_which_are_sites(cells, known))
        many = sites >= 2 and 2 * sites > len(cells) - 2 and len(set(cells)) >= sites
        words = sum(
            is_time_heading(c) or plain_name(c) in (*ID_COLUMNS, "value", "year") for c in cells
        )
        return sites * many + words

    return score


def read_values(path: Path, sites: Any, options: Options, sheet: str | None) -> tuple[Any, ...]:
    """The values, the sites' names, the times, and the sites, which a long table may hold."""
    known = known_names(sites)
    table = Table(path, options, sheet, _header_score(known))
    header, sample = table.header or [""] * table.width, next(table.blocks())[1][:SAMPLE_ROWS]
    is_site = _which_are_sites(header, known)
    timing = find_time_columns(header, sample[0], is_site)
    free = [i for i in range(table.width) if not is_site[i] and i not in timing]
    naming = find_site_column(header, free, sample, sites) if timing and sum(is_site) < 2 else None
    if naming is not None:
        values, names, times, place, sites = read_long(
            table, options, timing, sample, naming, sites
        )
    elif options.variable is not None:
        raise ValueError(
            "--variable applies to a grid, or to a long table with columns for the time and the "
            "site"
        )
    else:
        values, names, times, place = read_wide(
            table, options, timing, find_value_columns(table, timing, sample, is_site)
        )
    if values.shape[1] < 2:
        raise ValueError(f"at least 2 sites are needed, and the table has {values.shape[1]}")
    blank_codes(values, missing_numbers(options.missing))
    if "none" not in options.missing:
        refuse_codes(Store.around(values), place)
    return values, names, times, sites


def from_table(path: Path, sites: Any, options: Options, sheet: str | None) -> Dataset:
    with naming(path):
        values, names, times, sites = read_values(path, sites, options, sheet)
        if sites is None:
            raise ValueError("a table of values needs the sites' coordinates: give --sites")
        if options.cell_size is not None:
            raise ValueError("--cell-size applies to grids")
    places, unit = align(sites, names, values.shape[1], options.notes)
    if options.months is not None:
        rows = np.flatnonzero(
            subsets.in_season(times, options.months, len(values), options.running_totals)
        )
        if not len(rows):
            raise ValueError("no time step falls in the season")
        values, times = values[rows], times[rows]
    if options.region is not None:
        places = host_numbers(places, "sites").reshape(len(places), -1)
        kept = np.flatnonzero(
            subsets.check_region(subsets.inside(places, unit == "degrees", options.region), places)
        )
        values, places, names = (
            values[:, kept],
            places[kept],
            names and tuple(names[i] for i in kept),
        )
    places, unit = to_distances(places, unit, names)
    return Dataset(
        Store.around(values), places, names, times, unit, notes=tuple(dict.fromkeys(options.notes))
    )
