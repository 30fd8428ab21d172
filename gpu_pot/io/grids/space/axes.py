"""Gives the coordinates between which the distances of a variable's cells are measured."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ....dependence.coordinates import project
from ....dependence.names import plain_name
from ...options import Options
from ...read_errors import NoSitesError
from ...regions.region import Positions
from .coordinates import (
    NamePair,
    geographic_names,
    map_names,
    metres_in,
    numeric_over,
    rotated_names,
)
from .mappings import grid_mapping

_X_NAMES = ("x", "lon", "longitude", "rlon", "westeast")  # of a dimension that runs eastwards

_LEAST_MAP_SCALE = 0.8  # a projection shrinks distances to no less than this share
_MOST_MAP_SCALE = 1.25  # and stretches them by no more than this factor
_MOST_DISTORTION = 0.1  # of a projection whose x and y still serve for distances
_ABSURD_DISTORTION = 20  # beyond which it is the mapping that is wrong
_LEAST_NOTED = 0.03  # of the distortions that get a word
_SAMPLED_CELLS = 1000  # at which a map's scale is measured
_NEIGHBOURS = 4  # of each


@dataclass(frozen=True)
class Axes:
    """The coordinates of a variable's cells, with a row for each in the order of storage."""

    places: np.ndarray  # with shape (cells, k)
    unit: str | None  # "degrees", "m", "km", or None if it is unknown
    positions: Positions  # in the file's own coordinates, by which a region chooses cells
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # what else is known of them
    names: NamePair = ()  # of all the file's coordinates that were used


def _cell_coordinates(
    array: xr.DataArray, names: NamePair, space: list[Hashable]
) -> np.ndarray | None:
    """Gives these two coordinates at every cell, as (cells, 2), or None if they are lacking."""
    if not names:
        return None
    sizes = {dim: array.sizes[dim] for dim in space}
    on_grid = [array[name].variable.set_dims(sizes).values for name in names]
    return np.column_stack([values.astype(float).ravel() for values in on_grid])


def _map_scales(on_map: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Gives the units on the map for each km on the Earth, between many pairs of nearby cells."""
    located = np.flatnonzero(np.isfinite(degrees).all(axis=1) & np.isfinite(on_map).all(axis=1))
    some = np.random.default_rng(0).permutation(located)[:_SAMPLED_CELLS]
    if len(some) < 2:
        return np.array([np.nan])
    on_earth = project(*degrees[some].T)
    ranks = list(range(2, min(len(some), _NEIGHBOURS + 1) + 1))
    km, nearby = KDTree(on_earth).query(on_earth, ranks)
    lengths = np.linalg.norm(on_map[some][nearby] - on_map[some][:, None], axis=2)
    return lengths[km > 0] / km[km > 0] if km.any() else np.array([np.nan])


def _metres_from_scale(units_a_km: float) -> float | None:
    """Tells metres from km, by a map's typical scale."""
    for metres in (1, 1000):
        if _LEAST_MAP_SCALE < units_a_km * metres / 1000 < _MOST_MAP_SCALE:
            return metres
    return None


def _true_metres(
    array: xr.DataArray, x: Hashable, positions: Positions, notes: list[str]
) -> float | None:
    """Gives the metres in a unit of a map that also has degrees, or None if those serve better."""
    assert positions.on_map is not None
    assert positions.degrees is not None
    scales = _map_scales(positions.on_map, positions.degrees)
    metres = metres_in(array[x]) or _metres_from_scale(float(np.median(scales)))
    if metres is None:
        return None
    error = np.quantile(np.abs(scales * metres / 1000 - 1), 0.9)
    if grid_mapping(array) is not None and _MOST_DISTORTION < error < _ABSURD_DISTORTION:
        notes.append(
            f"The projection distorts distances by up to {error:.0%}, so they were measured on the "
            "Earth."
        )
        return None
    if error > _LEAST_NOTED:
        notes.append(
            f"Distances are those of the map's x and y. By longitude and latitude they differ by "
            f"up to {error:.0%}."
        )
    return metres


def _regular_cells(array: xr.DataArray, space: list[Hashable], cell_size: float) -> Axes:
    """Puts a grid's cells that many km apart, by their stored rows and columns."""
    if len(space) != 2:
        raise ValueError(
            f"--cell-size needs a grid with two dimensions of space, and this has {len(space)}"
        )
    rows, columns = np.indices([array.sizes[dim] for dim in space]).reshape(2, -1)
    x_comes_first = plain_name(space[0]) in _X_NAMES
    places = cell_size * np.column_stack([rows, columns] if x_comes_first else [columns, rows])
    return Axes(places, "km", Positions(None, places))


def find_cells(array: xr.DataArray, space: list[Hashable], options: Options) -> Axes:
    """Gives the coordinates of a variable's cells, over these dimensions of space.

    A map's x and y are preferred where they give true distances, and else longitude and latitude.
    """
    if options.cell_size is not None:
        return _regular_cells(array, space, options.cell_size)
    names = numeric_over(array, space)
    geographic = geographic_names(array, names)
    rotated = rotated_names(array, names)
    others = [name for name in names if name not in geographic]
    own = rotated or map_names(array, others, has_mapping=grid_mapping(array) is not None)
    degrees = _cell_coordinates(array, geographic, space)
    if degrees is not None and str(array[geographic[0]].attrs.get("units")).startswith("rad"):
        degrees = np.degrees(degrees)
    on_map = _cell_coordinates(array, own, space)
    are_angles = bool(rotated) or any(
        "degree" in str(array[name].attrs.get("units")) for name in own
    )
    positions = Positions(degrees, on_map, are_angles)
    used = (*geographic, *own)

    if on_map is None:
        if degrees is None:
            fault = "the variable has no coordinates such as lon and lat, or x and y"
            count = int(np.prod([array.sizes[dim] for dim in space]))
            raise NoSitesError(f"{fault}: give --cell-size or --sites", count)
        return Axes(degrees, "degrees", positions, names=used)
    if degrees is None and are_angles:
        options.notes.append(
            "The grid's angles are not known to be true longitudes and latitudes. Distances are "
            "right all the same, but north and any outline may not be."
        )
        return Axes(on_map, "degrees", positions, names=used)

    metres = metres_in(array[own[0]])
    columns = {}
    if degrees is not None:
        metres = None if are_angles else _true_metres(array, own[0], positions, options.notes)
        if metres is None:
            return Axes(degrees, "degrees", positions, names=used)
        columns = {"lon": degrees[:, 0], "lat": degrees[:, 1]}
    if metres is None or metres == 1000:
        return Axes(on_map, "km" if metres else None, positions, columns, used)
    return Axes(on_map * metres, "m", positions, columns, used)
