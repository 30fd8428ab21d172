"""Makes a dataset from one or several tables of values."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...data.dataset import Dataset
from ...data.site_matching import NameColumns, align, known_names
from ...data.store import Store
from ...dependence.coordinates import table_places
from ...hints import SitesLike
from .. import subsets
from ..choices import NothingToReadError, note_passed_over
from ..missing_codes import refuse_codes
from ..options import Options
from ..read_errors import NoSitesError, naming
from ..regions.region import Positions, sites_inside
from ..units import is_fraction
from .file_names import FileNames
from .joining import all_names, join
from .layouts import Tables
from .table_file import TableFile, read_table_file


def _read_tables(
    paths: list[Path], known: NameColumns | None, options: Options, sheet: str | None
) -> Tables:
    """Reads each file that has the wanted variable."""
    stations = FileNames(paths, known or [])
    tables = []
    faults: list[ValueError] = []
    for path in paths:
        file = TableFile(path, sheet, known, stations if len(paths) > 1 else None)
        try:
            with naming(path):
                tables.append((path, read_table_file(file, options)))
        except NothingToReadError as fault:
            faults.append(fault)
    note_passed_over(faults, len(paths), options.notes)
    return tables


def _own_sites(tables: Tables, n_sites: int) -> SitesLike:
    """Gives the coordinates that the tables hold themselves."""
    import pandas as pd

    frames = []
    for path, table in tables:
        if table.own_sites is None:
            message = f"{path}: a table of values needs the sites' coordinates: give --sites"
            raise NoSitesError(message, n_sites)
        frames.append(table.own_sites)
    if len({table_places(frame)[1] for frame in frames}) > 1:
        raise ValueError("the files differ in the kind of their coordinates: give --sites")
    headings = frames[0].columns
    sites = pd.concat([frame.set_axis(headings, axis=1) for frame in frames], ignore_index=True)
    # A row that leaves out its coordinates says nothing against those that have them.
    is_located = sites.notna().all(axis=1)
    sites = sites[is_located | ~sites.site.isin(sites.site[is_located])].drop_duplicates()
    if sites.site.duplicated().any():
        moved = sites.site[sites.site.duplicated()].iloc[0]
        raise ValueError(f"site {moved!r} is listed twice, at different places: give --sites")
    return sites


def _shared_variable(tables: Tables) -> str | None:
    """Gives what all the tables hold."""
    first_path, first = tables[0]
    holds = {path: table.variable or "a column for each site" for path, table in tables}
    for path, variable in holds.items():
        if variable.casefold() != holds[first_path].casefold():
            raise ValueError(
                f"{path} holds {variable}, and {first_path} holds {holds[first_path]}: give files "
                "of one kind, or --variable"
            )
    return first.variable


def _shared_unit(tables: Tables, notes: list[str]) -> str | None:
    """Gives the unit that the tables' legends or archives tell, if they agree."""
    if all(table.meaning.unit is None for _, table in tables):
        return None
    examples: dict[str | None, Path] = {}
    # A table of gaps and zeros fits any unit.
    telling = [(path, table) for path, table in tables if np.any(np.abs(table.values) > 0)]
    for path, table in telling:
        unit = table.meaning.unit
        # Tenths are whole numbers, so a table with fractions has been converted already.
        if is_fraction(unit) and np.any(table.values % 1 > 0):
            notes.append(f"Values with fractions are not in {unit}, so --unit only labels them.")
            unit = None
        examples[unit] = path
    stated = [unit for unit in examples if unit is not None]
    if len(stated) > 1 or (len(examples) > 1 and is_fraction(stated[0])):
        other = next(unit for unit in examples if unit != stated[0])
        raise ValueError(
            f"{examples[stated[0]]} is in {stated[0]}, and {examples[other]} is "
            f"{'not known to be' if other is None else f'in {other}'}: give files of one unit"
        )
    return next(iter(stated), None)


def _note_flags(tables: Tables, options: Options) -> None:
    n_flagged = sum(table.n_flagged for _, table in tables)
    if n_flagged and not options.keep_flagged:
        options.doubts.append(
            f"{n_flagged:,} values failed their archive's quality checks, and were taken as "
            "missing. A true extreme can fail them too: keep_flagged=True (--keep-flagged) keeps "
            "them."
        )


def from_tables(
    paths: list[Path], sites: SitesLike | None, options: Options, sheet: str | None
) -> Dataset:
    """Gives the dataset in some tables of values, within any season and region."""
    if options.cell_size is not None:
        raise ValueError("--cell-size applies to grids")
    known = None if sites is None else known_names(sites)
    tables = _read_tables(paths, known, options, sheet)
    variable = _shared_variable(tables)
    value_unit = _shared_unit(tables, options.notes)
    names = all_names(tables, known or [])
    n_sites = tables[0][1].values.shape[1] if names is None else len(names)
    if n_sites < 2:
        has = f"{paths[0]}: at least 2 sites are needed, and the table has {n_sites}"
        raise ValueError(f"{has}. With a file for each station, give them all")
    if sites is None:
        sites = _own_sites(tables, n_sites)
    geography = align(sites, names, n_sites, options.notes)

    kept = np.arange(n_sites)
    if options.regions:
        kept = np.flatnonzero(sites_inside(options.regions, Positions.of(geography), options.notes))
    values, times, place = join(tables, names, kept, options)
    if not options.codes_are_real:
        refuse_codes(Store.around(values), place)
    _note_flags(tables, options)
    # The tables are let go, so that memory does not hold all their values beside a subset of them.
    del tables, place

    if options.months is not None:
        are_totals = bool(options.running_totals)
        in_season = subsets.in_season(times, options.months, len(values), are_totals)
        if not in_season.any():
            raise ValueError("no time step falls in the season")
        assert times is not None  # else `in_season` has failed
        values = values[in_season]
        times = times[in_season]

    geography = geography.take(kept)
    names = None if names is None else tuple(names[site] for site in kept)
    places, unit = geography.distances(names)
    return Dataset(
        Store.around(values),
        places,
        names,
        times,
        distance_unit=unit,
        value_unit=value_unit,
        notes=options.distinct_notes(),
        _geography=geography,
        _variable=variable,
        _unit_is_inferred=True,
    )
