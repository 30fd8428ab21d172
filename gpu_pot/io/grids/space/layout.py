"""Keeps a variable's grid and coordinates, so that results can be laid out as the input was."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ....data.geography import Geography, Grid, GridCoordinate

if TYPE_CHECKING:
    import xarray as xr

# Others, such as `bounds`, may name variables that are not kept.
_KEPT_ATTRIBUTES = ("standard_name", "long_name", "units", "axis")


def _grid_coordinate(coordinate: xr.DataArray) -> GridCoordinate:
    attrs = {name: str(text) for name, text in coordinate.attrs.items() if name in _KEPT_ATTRIBUTES}
    return GridCoordinate(list(map(str, coordinate.dims)), coordinate.values, attrs)


def laid_out(
    geography: Geography, array: xr.DataArray, space: list[Hashable], cells: np.ndarray
) -> Geography:
    """Adds a variable's numeric coordinates and any grid, to the geography of some of its cells.

    `space` holds its dimensions of space, and `cells` the positions of those cells in it.
    """
    sizes = {dim: array.sizes[dim] for dim in space}
    coordinates = {
        str(name): coordinate
        for name, coordinate in array.coords.items()
        if coordinate.dims and set(coordinate.dims) <= set(space) and coordinate.dtype.kind in "iuf"
    }
    columns = {
        name: coordinate.variable.set_dims(sizes).values.ravel()[cells].astype(float)
        for name, coordinate in coordinates.items()
    }
    grid = None
    if len(space) == 2:
        kept = {name: _grid_coordinate(coordinate) for name, coordinate in coordinates.items()}
        grid = Grid(list(map(str, space)), list(sizes.values()), cells, kept)
    return replace(geography, columns=columns | geography.columns, grid=grid)
