"""Gives longitude and latitude to a grid that has only a CF grid mapping."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from .coordinates import (
    geographic_names,
    map_names,
    metres_in,
    numeric_over,
    rotated_names,
    with_role,
)

_MAPPING_ATTRIBUTES = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
_LARGEST_IN_KM = 20_000  # no coordinate on a map of the Earth is larger


def grid_mapping(array: xr.DataArray) -> dict[str, object] | None:
    """Gives the attributes of a variable's projection or rotation, if it has one."""
    named = [name for names in array.cf.grid_mapping_names.values() for name in names]
    others = [
        name
        for name, each in array.coords.variables.items()
        if _MAPPING_ATTRIBUTES & set(each.attrs)
    ]
    # A file with several mappings must say which is the variable's.
    mappings = [dict(array[name].attrs) for name in (others if len(others) == 1 else named)]
    # Plain longitude and latitude may stand beside a projection, and then say less.
    return min(
        mappings,
        key=lambda each: each.get("grid_mapping_name") == "latitude_longitude",
        default=None,
    )


def _metres_a_unit(x: xr.DataArray, y: xr.DataArray, mapping: dict[str, object]) -> float | None:
    """Gives the metres on the map for each unit of its coordinates, if they are known."""
    if str(x.attrs.get("units")).startswith("rad") and "perspective_point_height" in mapping:
        return float(np.asarray(mapping["perspective_point_height"]))  # a satellite's angles
    is_large = max(np.abs(x).max(), np.abs(y).max()) > _LARGEST_IN_KM
    return metres_in(x) or (1 if is_large and "units" not in x.attrs else None)


def _to_degrees(
    x: xr.DataArray, y: xr.DataArray, mapping: dict[str, object]
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the longitudes and latitudes of the places (x, y). A fault gives a ValueError."""
    try:
        import pyproj
    except ImportError:
        raise ValueError("it needs pyproj, of gpu-pot's extra `netcdf`") from None

    metres = _metres_a_unit(x, y, mapping)
    # CF gives the false origin in the unit of the coordinates, and PROJ takes it in metres.
    names = [name for name in ("false_easting", "false_northing") if name in mapping]
    offsets = {name: float(np.asarray(mapping[name]).item()) for name in names}
    are_metres = metres == 1000 and any(abs(offset) > _LARGEST_IN_KM for offset in offsets.values())
    in_metres = {
        name: offset * (1 if are_metres else metres or 1) for name, offset in offsets.items()
    }
    try:
        system = pyproj.CRS.from_cf(mapping | in_metres)
        transformer = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except (KeyError, pyproj.exceptions.ProjError) as error:
        raise ValueError(f"it is not complete or not known: {error}") from None
    factor = 1.0
    if not system.is_projected and (metres or np.abs(y).max() > 90):
        raise ValueError(f"it is for angles, and {y.name} is not one")
    if system.is_projected:
        if metres is None:
            raise ValueError(f"{x.name} has no unit of length")
        factor = metres / system.axis_info[0].unit_conversion_factor
    lon, lat = transformer.transform(*(factor * each.values.astype(float) for each in (x, y)))
    # Places off the Earth, as at the corners of a satellite's disc, come back infinite.
    is_on_earth = np.isfinite(lon) & np.isfinite(lat)
    return np.where(is_on_earth, lon, np.nan), np.where(is_on_earth, lat, np.nan)


def _with_rotated_angles_marked(array: xr.DataArray, names: list[Hashable]) -> xr.DataArray:
    """Marks the axes of a rotated grid that are called lon and lat, but do not claim to be true."""
    pair = geographic_names(array, names)
    are_axes = bool(pair) and all(name in array.dims for name in pair)
    if not are_axes or "longitude" in with_role(array, pair):
        return array
    marks = zip(pair, ("grid_longitude", "grid_latitude"), strict=True)
    return array.assign_coords(
        {name: array[name].assign_attrs(standard_name=mark) for name, mark in marks}
    )


def with_degrees(array: xr.DataArray, space: list[Hashable], notes: list[str]) -> xr.DataArray:
    """Adds the coordinates lon and lat, if the variable lacks them and its mapping tells them."""
    names = numeric_over(array, space)
    mapping = grid_mapping(array)
    if mapping is not None and mapping.get("grid_mapping_name") == "rotated_latitude_longitude":
        array = _with_rotated_angles_marked(array, names)
    if mapping is None or geographic_names(array, names):
        return array
    own = rotated_names(array, names) or map_names(array, names, has_mapping=True)
    if not own:
        return array
    x, y = xr.broadcast(*(array[name].reset_coords(drop=True) for name in own))
    try:
        lon, lat = _to_degrees(x, y, mapping)
    except ValueError as error:
        notes.append(f"The grid mapping was not used, since {error}.")
        return array
    # A rotated grid's own angles may have taken the usual names.
    lon_name, lat_name = ("true_lon", "true_lat") if "lon" in own else ("lon", "lat")
    return array.assign_coords(
        {
            lon_name: (x.dims, lon, {"standard_name": "longitude", "units": "degrees_east"}),
            lat_name: (x.dims, lat, {"standard_name": "latitude", "units": "degrees_north"}),
        }
    )
