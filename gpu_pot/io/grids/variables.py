"""Makes a dataset from the gridded or station variables of one or several files."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from ...data.dataset import Accumulation, Dataset
from ...data.geography import Geography
from ...dependence.sites import site_name
from ...hints import FilePath, SitesLike
from ..choices import NothingToReadError, note_passed_over
from ..missing_codes import refuse_codes
from ..options import Options
from ..read_errors import naming
from .choosing import choose_variable, lone_variable
from .dimensions import split_into_series
from .fields import list_fields
from .locating import Located
from .opening import open_variable
from .source import Source
from .space.cells import bounding_box, usable_cells, wanted_cells
from .space.layout import laid_out
from .staging import stage
from .timeline import plan_timeline
from .totals import find_totals, is_called_accumulated, stated_totals


def _described(array: xr.DataArray) -> str | None:
    """Gives a variable's name, and any words that the file has for it."""
    words = array.attrs.get("long_name") or array.attrs.get("description")
    if array.name is None or not words or words == array.name:
        return None if array.name is None else str(array.name)
    return f"{array.name} ({words})"


def _sites_among(
    cells: Located, wanted: np.ndarray, ranges: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Gives the positions of the sites among the wanted cells, whose values have these ranges."""
    kept = np.arange(len(wanted))
    if cells.are_of_grid:
        kept = np.flatnonzero(usable_cells(cells.axes, wanted, ranges, notes))
    if len(kept) < 2:
        raise ValueError(
            f"{len(kept)} of the cells have values that vary, and at least 2 are needed"
        )
    return kept


def _from_sources(sources: list[Source], cells: Located, options: Options) -> Dataset:
    """Gives the dataset of some series that all have these cells."""
    axes = cells.axes
    first = cells.source
    in_region = wanted_cells(axes, options)
    wanted = np.flatnonzero(in_region)
    box, in_box = bounding_box(in_region, first.space_shape)

    fields = list_fields(sources, options)

    def read_field(field: int) -> np.ndarray:
        source = fields.source_of(field)
        with naming(source.label):
            return source.read(fields.row[field : field + 1], box)

    totals = find_totals(fields, read_field, options)
    timeline = plan_timeline(fields, totals, options)
    store, lowest, highest = stage(timeline.reads(fields), box, in_box, options)

    # A single field cannot show which cells vary.
    ranges = highest - lowest + (len(timeline.staged) == 1)
    kept = _sites_among(cells, wanted, ranges, options.notes)
    store = store.keep(kept)
    names = cells.names(wanted[kept])

    def place(row: int, site: int) -> str:
        return f"{fields.where(timeline.staged[row])}, {site_name(site, names)}"

    extremes = np.r_[lowest[kept], highest[kept]]
    if not options.codes_are_real:
        refuse_codes(store, place, extremes)
    limits = np.fmin.reduce(extremes), np.fmax.reduce(extremes)
    store = timeline.rows_from(store, limits, options.doubts)

    geography = Geography(axes.places, axes.unit, axes.columns).take(wanted[kept])
    geography = laid_out(geography, cells.array, first.space, wanted, wanted[kept])
    places, distance_unit = geography.distances(names)
    times = timeline.times
    units = first.array.attrs.get("units")
    accumulation: Accumulation = "by name" if is_called_accumulated(first.array) else None
    if totals or stated_totals(fields):
        accumulation = "by its periods"
    return Dataset(
        store,
        places,
        names,
        times if times.are_dates or options.pool else None,
        distance_unit=distance_unit,
        value_unit=None if units is None else str(units),
        notes=options.distinct_notes(),
        _accumulation=accumulation,
        _geography=geography,
        _variable=_described(first.array),
    )


def _series(label: FilePath, array: xr.DataArray, options: Options) -> list[Source]:
    return [Source(label, series, time) for series, time in split_into_series(array, options)]


def from_xarray(
    values: xr.Dataset | xr.DataArray, sites: SitesLike | None, options: Options
) -> Dataset:
    """Gives the dataset in an xarray object."""
    label = "the data"
    if isinstance(values, xr.Dataset):
        array = choose_variable(values, options)
    else:
        array = lone_variable(values, options)
    with naming(label):
        sources = _series(label, array, options)
        cells = Located(sources[0], sites, options)
    return _from_sources(sources, cells, options)


def from_grid_files(paths: Sequence[Path], sites: SitesLike | None, options: Options) -> Dataset:
    """Gives the dataset in those of some files that have the wanted variable."""
    sources: list[Source] = []
    cells = None
    faults: list[ValueError] = []
    with contextlib.ExitStack() as until_read:
        for path in paths:
            try:
                with naming(path), open_variable(path, options, until_read) as array:
                    series = _series(path, array, options)
                    if cells is None:
                        cells = Located(series[0], sites, options)
                    else:
                        cells.check_alike(series[0])
                sources += series
            except NothingToReadError as fault:
                faults.append(fault)
        note_passed_over(faults, len(paths), options.notes)
        assert cells is not None  # else every file was passed over, which has failed
        return _from_sources(sources, cells, options)
