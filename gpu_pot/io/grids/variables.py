"""Makes a dataset from the gridded or station variables of one or several files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...data.dataset import Dataset
from ...data.float_error import coordinate_slack
from ...data.geography import Geography
from ...data.site_matching import align, known_names
from ...data.store import Store
from ...data.times import Times
from ...hints import FilePath, SitesLike
from .. import subsets
from ..missing_codes import refuse_codes
from ..options import Options
from ..read_errors import naming
from . import periods
from .source import Box, Source
from .space.axes import Axes, find_cells
from .space.cell_names import cell_names
from .space.layout import laid_out
from .staging import stage

if TYPE_CHECKING:
    import xarray as xr

_PLACE_TOLERANCE = 1e-6  # the relative difference that two files' coordinates may have


def _locate_cells(
    source: Source, sites: SitesLike | None, options: Options
) -> tuple[Axes, list[str] | None]:
    """Gives the cells' coordinates, from the user's sites or else from the file, and any names."""
    names = cell_names(source.array, source.space, known_names(sites))
    if sites is None:
        return find_cells(source.array, source.space, options.cell_size), names
    # The names of a grid's cells are ours, so its sites go by position.
    station_names = names if len(source.space) == 1 else None
    given = align(sites, station_names, math.prod(source.space_shape), options.notes)
    return Axes(given.places.reshape(len(given.places), -1), given.unit, None, given.columns), names


def _same_places(one: Axes, other: Axes) -> bool:
    """Says whether two files have the same cells, however their coordinates were rounded."""
    if one.places.shape != other.places.shape:
        return False
    for axis, other_axis in zip(one.places.T, other.places.T, strict=True):
        slack = coordinate_slack(axis, one.unit == "degrees")
        if not np.allclose(axis, other_axis, rtol=_PLACE_TOLERANCE, atol=slack, equal_nan=True):
            return False
    return True


def _matching_sources(
    variables: Sequence[tuple[FilePath, xr.DataArray]], sites: SitesLike | None, options: Options
) -> tuple[list[Source], Axes, list[str] | None]:
    """Gives a source for each variable, and the coordinates and names that all must share."""
    first_label, first_array = variables[0]
    with naming(first_label):
        first = Source.of(first_label, first_array, options)
        axes, names = _locate_cells(first, sites, options)

    sources = [first]
    for label, array in variables[1:]:
        with naming(label):
            source = Source.of(label, array, options)
            own_axes, own_names = _locate_cells(source, sites, options)
            # Sites that go by position are the same for every file, so only names can tell.
            other_stations = sites is not None and len(source.space) == 1 and own_names != names
            if other_stations or not _same_places(own_axes, axes):
                raise ValueError(f"its cells are not those of {first_label}")
            units = array.attrs.get("units")
            if units != first.array.attrs.get("units"):
                raise ValueError(f"its units, {units}, are not those of {first_label}")
        sources.append(source)
    return sources, axes, names


def _first_time(source: Source) -> float:
    """Gives the seconds of a source's first time, or 0 if it has no times."""
    if source.times is None or not len(source.times.seconds):
        return 0
    return source.times.seconds[0]


def _cells_in_region(axes: Axes, region: tuple[float, ...] | None) -> np.ndarray:
    """Says which cells are in the region, in the file's own coordinates or else in degrees."""
    if region is None:
        return np.ones(len(axes.places), dtype=bool)
    chosen = subsets.inside(axes.places, axes.unit == "degrees", region)
    if not chosen.any() and axes.degrees is not None:
        chosen = subsets.inside(axes.degrees, degrees=True, region=region)
    return subsets.check_region(chosen, axes.places)


def _bounding_box(chosen: np.ndarray, shape: list[int]) -> tuple[Box, np.ndarray]:
    """Gives the smallest box around the chosen cells of a grid, and the numbers of its cells."""
    indices_by_dim = np.nonzero(chosen.reshape(shape))
    box = [slice(int(indices.min()), int(indices.max()) + 1) for indices in indices_by_dim]
    cell_numbers = np.arange(chosen.size).reshape(shape)
    return box, cell_numbers[tuple(box)].ravel()


def _varying_cells(wanted: np.ndarray, ranges: np.ndarray, notes: list[str]) -> np.ndarray:
    """Says which of a grid's wanted cells have values that vary, and notes the others."""
    n_masked = np.sum(wanted & np.isnan(ranges))
    if n_masked:
        notes.append(f"{n_masked:,} masked cells were left out.")
    n_constant = np.sum(wanted & (ranges == 0))
    if n_constant:
        notes.append(f"{n_constant:,} constant cells were left out.")
    return wanted & (ranges > 0)


def _in_time_order(sources: list[Source], store: Store) -> tuple[Store, Times | None]:
    """Gives the sources' staged values in order of time, and the times if every source has them."""
    parts = [source.times[source.rows] for source in sources if source.times is not None]
    if len(parts) < len(sources):
        return store, None
    times = Times(
        np.concatenate([part.seconds for part in parts]),
        np.concatenate([part.months for part in parts]),
        np.concatenate([part.stamps for part in parts]),
        are_periods=all(part.are_periods for part in parts),
    )
    order = np.argsort(times.seconds, kind="stable")
    times = times[order]
    repeats = np.flatnonzero(np.diff(times.seconds) == 0)
    if len(repeats):
        raise ValueError(f"the time {times.label(repeats[0])} occurs twice: do the files overlap?")
    if np.any(np.diff(order) < 0):
        store = store.map_columns(len(order), lambda _, block: block[:, order])
    return store, times


def from_variables(
    variables: Sequence[tuple[FilePath, xr.DataArray]], sites: SitesLike | None, options: Options
) -> Dataset:
    """Gives the dataset of variables that share their cells, and follow each other in time.

    Each variable comes after a label, by which a message calls its file.
    """
    sources, axes, names = _matching_sources(variables, sites, options)
    located = sources[0]
    shape = sources[-1].space_shape
    sources.sort(key=_first_time)

    in_region = _cells_in_region(axes, options.region)
    box, box_cells = _bounding_box(in_region, shape)
    store, lowest, highest = stage(sources, box, options)
    kept = in_region[box_cells]
    is_grid = len(shape) > 1
    if is_grid:
        kept = _varying_cells(kept, highest - lowest, options.notes)
    if kept.sum() < 2:
        raise ValueError(
            f"{kept.sum()} of the cells have values that vary, and at least 2 are needed"
        )
    store, times = _in_time_order(sources, store.keep(np.flatnonzero(kept)))

    cells = box_cells[kept]
    site_names = None if names is None else tuple(names[cell] for cell in cells)
    in_box = located.array.isel(dict(zip(located.space, box, strict=True)))
    geography = Geography(axes.places, axes.unit, axes.columns).take(cells)
    geography = laid_out(geography, in_box, located.space, np.flatnonzero(kept))
    places, distance_unit = geography.distances(site_names)
    earliest = sources[0].array
    units = earliest.attrs.get("units")
    data = Dataset(
        store,
        places,
        site_names,
        times,
        distance_unit=distance_unit,
        value_unit=None if units is None else str(units),
        notes=options.distinct_notes(),
        _accumulation=periods.accumulation(earliest),
        _geography=geography,
    )
    if not options.codes_are_real:
        refuse_codes(store, data._place, np.r_[lowest[kept], highest[kept]])
    return data
