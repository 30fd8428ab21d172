"""Keeps a variable's grid and coordinates, so that results can be laid out as the input was."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from ....data.geography import Geography, Grid, GridCoordinate
from .coordinates import geographic_names, numeric_over

# Others, such as `bounds`, may name variables that are not kept.
_KEPT_ATTRIBUTES = ("standard_name", "long_name", "units", "axis")


def _grid_coordinate(coordinate: xr.DataArray) -> GridCoordinate:
    attrs = {name: str(text) for name, text in coordinate.attrs.items() if name in _KEPT_ATTRIBUTES}
    return GridCoordinate(list(map(str, coordinate.dims)), coordinate.values, attrs)


def _across_seam(lon: np.ndarray, used: np.ndarray) -> np.ndarray | None:
    """Gives a region's columns from west to east, if the seam of a global grid parts them."""
    width = np.median(np.abs(np.diff(lon))) if len(lon) > 1 else 0
    n_around = round(360 / width) if width else len(lon) + 1
    if n_around > len(lon):
        return None
    used = np.unique(used % n_around)
    gaps = np.diff(used, append=used[0] + n_around)
    if gaps[-1] == gaps.max():
        return None
    widest = np.argmax(gaps)
    return np.r_[used[widest + 1] : n_around, : used[widest] + 1]


def _cut_out(
    array: xr.DataArray, space: list[Hashable], wanted: np.ndarray, cells: np.ndarray
) -> tuple[xr.DataArray, dict[Hashable, np.ndarray]]:
    """Gives the rectangle around the wanted cells, and the positions of its sides in the grid."""
    shape = [array.sizes[dim] for dim in space]
    used = dict(zip(space, map(np.unique, np.unravel_index(wanted, shape)), strict=True))
    sides = {dim: np.arange(along[0], along[-1] + 1) for dim, along in used.items()}
    geographic = geographic_names(array, numeric_over(array, space))
    if len(space) != 2 or not geographic or array[geographic[0]].ndim != 1:
        return array.isel(sides), sides

    lon = array[geographic[0]]
    (dim,) = lon.dims
    columns = _across_seam(lon.values, used[dim])
    # A site may lie in a last column that repeats the first, if the first is masked.
    site_columns = np.unravel_index(cells, shape)[space.index(dim)]
    if columns is None or not np.isin(site_columns, columns).all():
        return array.isel(sides), sides
    sides[dim] = columns
    unbroken = np.unwrap(lon.values[columns], period=360)
    unbroken -= 360 * (unbroken.max() >= 360)
    return array.isel(sides).assign_coords({lon.name: (dim, unbroken, lon.attrs)}), sides


def laid_out(
    geography: Geography,
    array: xr.DataArray,
    space: list[Hashable],
    wanted: np.ndarray,
    cells: np.ndarray,
) -> Geography:
    """Adds a variable's numeric coordinates and any grid, to the geography of some of its cells.

    `space` holds its dimensions of space. `cells` holds the positions of the sites in it, and
    `wanted` those of all the cells that the grid is to show.
    """
    shape = [array.sizes[dim] for dim in space]
    array, sides = _cut_out(array, space, wanted, cells)
    numbers = np.arange(np.prod(shape)).reshape(shape)[np.ix_(*sides.values())].ravel()
    order = np.argsort(numbers)
    in_rectangle = order[np.searchsorted(numbers, cells, sorter=order)]

    sizes = {dim: array.sizes[dim] for dim in space}
    coordinates = {
        str(name): array[name] for name in numeric_over(array, space) if array[name].dims
    }
    columns = {
        name: coordinate.variable.set_dims(sizes).values.ravel()[in_rectangle].astype(float)
        for name, coordinate in coordinates.items()
    }
    grid = None
    if len(space) == 2:
        kept = {name: _grid_coordinate(coordinate) for name, coordinate in coordinates.items()}
        grid = Grid(list(map(str, space)), list(sizes.values()), in_rectangle, kept)
    return replace(geography, columns=columns | geography.columns, grid=grid)
