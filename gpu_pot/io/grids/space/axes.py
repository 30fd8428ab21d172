"""Finds a variable's axis of time and its coordinates in space, by CF conventions and by name."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ....data.times import Times
from ....dependence.coordinates import find_axes, project
from ....dependence.names import plain_name

if TYPE_CHECKING:
    import xarray as xr

_TIME_NAMES = ("time", "t", "times", "date", "validtime")  # as `plain_name` gives them
_X_NAMES = ("x", "lon", "longitude")  # of a dimension that runs from west to east

# The units by which CF marks longitude and latitude, in lower case.
_DEGREES_EAST = "degrees?_?e(ast)?"
_DEGREES_NORTH = "degrees?_?n(orth)?"

# Our name for each unit of length, by its spelling in the singular.
_LENGTH_UNITS = {
    **dict.fromkeys(("m", "meter", "metre"), "m"),
    **dict.fromkeys(("km", "kilometer", "kilometre"), "km"),
}
_LEAST_MAP_SCALE = 0.8  # a projection shrinks distances to no less than this share
_MOST_MAP_SCALE = 1.25  # and stretches them by no more than this factor

# The names of a variable's x and y coordinates, with None for one that it lacks.
_NamePair = tuple[Hashable | None, Hashable | None]


@dataclass(frozen=True)
class Axes:
    """The coordinates of a variable's cells, with a row for each in the order of storage."""

    places: np.ndarray  # with shape (cells, k)
    unit: str | None  # "degrees", "m", "km", or None if it is unknown
    degrees: np.ndarray | None = None  # longitude and latitude, if the file has them besides
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # others, in a table of sites


def holds_dates(coordinate: xr.DataArray) -> bool:
    """Says whether a coordinate holds dates, in any calendar."""
    return Times.of(coordinate.values[:1]) is not None


def time_dimension(array: xr.DataArray) -> Hashable:
    """Gives the dimension that is marked, dated or named as time, or else the first one."""
    for dim in array.dims:
        if dim in array.coords:
            coordinate = array.coords[dim]
            if coordinate.attrs.get("axis") == "T" or holds_dates(coordinate):
                return dim
        if plain_name(dim) in _TIME_NAMES:
            return dim
    return array.dims[0]


def _units_of(coordinate: xr.DataArray) -> str:
    return str(coordinate.attrs.get("units", ""))


def _by_attribute(
    array: xr.DataArray, names: list[Hashable], standard_name: str, units: str | None = None
) -> Hashable | None:
    """Gives the first of these coordinates with that standard name, or with matching units."""
    for name in names:
        coordinate = array[name]
        if coordinate.attrs.get("standard_name") == standard_name:
            return name
        if units is not None and re.fullmatch(units, _units_of(coordinate).lower()):
            return name
    return None


def _geographic_names(array: xr.DataArray, names: list[Hashable]) -> _NamePair:
    """Finds longitude and latitude among these coordinates, by attribute or else by name."""
    by_name = find_axes(names)
    lon = _by_attribute(array, names, "longitude", _DEGREES_EAST)
    lat = _by_attribute(array, names, "latitude", _DEGREES_NORTH)
    if None in (lon, lat) and by_name is not None and by_name.are_degrees:
        return by_name.x, by_name.y
    return lon, lat


def _projected_names(array: xr.DataArray, names: list[Hashable]) -> _NamePair:
    """Finds x and y on a map among these coordinates, by attribute or else by name."""
    # The x and y of a rotated grid are angles, and not lengths.
    names = [name for name in names if "degree" not in _units_of(array[name])]
    x = _by_attribute(array, names, "projection_x_coordinate")
    y = _by_attribute(array, names, "projection_y_coordinate")
    if None in (x, y) and (by_name := find_axes(names)):
        return by_name.x, by_name.y
    return x, y


def _cell_coordinates(
    array: xr.DataArray, names: _NamePair, space: list[Hashable]
) -> np.ndarray | None:
    """Gives these two coordinates at every cell, as (cells, 2), or None if one is lacking."""
    if None in names:
        return None
    coordinates = [array[name].variable for name in names]
    for dim in space:
        if not any(dim in coordinate.dims for coordinate in coordinates):
            raise ValueError(
                f"the variable has the dimension {dim!r} besides time and space: select one of its "
                f"{array.sizes[dim]} entries first"
            )
    sizes = {dim: array.sizes[dim] for dim in space}
    on_grid = [coordinate.set_dims(sizes).values for coordinate in coordinates]
    return np.column_stack([values.astype(float).ravel() for values in on_grid])


def _unit_from_degrees(projected: np.ndarray, degrees: np.ndarray) -> str | None:
    """Tells metres from km, by comparing the cells' spread on the map with that on the Earth."""
    located = np.isfinite(degrees).all(axis=1)
    lon, lat = degrees[located].T
    variance_on_map = projected[located].var(axis=0).sum()
    variance_in_km = project(lon, lat).var(axis=0).sum()
    units_a_km = np.sqrt(variance_on_map / variance_in_km)
    if 1000 * _LEAST_MAP_SCALE < units_a_km < 1000 * _MOST_MAP_SCALE:
        return "m"
    if _LEAST_MAP_SCALE < units_a_km < _MOST_MAP_SCALE:
        return "km"
    return None


def _regular_cells(array: xr.DataArray, space: list[Hashable], cell_size: float) -> Axes:
    """Puts a grid's cells that many km apart, by their stored rows and columns."""
    if len(space) != 2:
        raise ValueError(
            f"--cell-size needs a grid with two dimensions of space, and this has {len(space)}"
        )
    rows, columns = np.indices([array.sizes[dim] for dim in space]).reshape(2, -1)
    x_comes_first = plain_name(space[0]) in _X_NAMES
    x_and_y = [rows, columns] if x_comes_first else [columns, rows]
    return Axes(cell_size * np.column_stack(x_and_y), "km")


def find_cells(array: xr.DataArray, space: list[Hashable], cell_size: float | None) -> Axes:
    """Gives the coordinates of a variable's cells, over these dimensions of space.

    Projected x and y are preferred where their unit is known, and longitude and latitude otherwise.
    """
    if cell_size is not None:
        return _regular_cells(array, space, cell_size)
    names = [
        name
        for name, coordinate in array.coords.items()
        if set(coordinate.dims) <= set(space) and coordinate.dtype.kind in "iuf"
    ]
    geographic_names = _geographic_names(array, names)
    other_names = [name for name in names if name not in geographic_names]
    projected_names = _projected_names(array, other_names)
    degrees = _cell_coordinates(array, geographic_names, space)
    projected = _cell_coordinates(array, projected_names, space)

    if projected is not None:
        stated_unit = _units_of(array[projected_names[0]])
        unit = _LENGTH_UNITS.get(stated_unit.lower().removesuffix("s"))
        if unit is None and degrees is not None:
            unit = _unit_from_degrees(projected, degrees)
        if unit is not None or degrees is None:
            return Axes(projected, unit, degrees)
    if degrees is None:
        raise ValueError(
            "the variable has no coordinates such as lon and lat, or x and y: give --cell-size or "
            "--sites"
        )
    return Axes(degrees, "degrees")
