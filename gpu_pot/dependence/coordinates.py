"""Tables of sites: the usual names of their coordinates, and longitude and latitude as km."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .names import ID_COLUMNS, plain_name
from .sites import Names, check_sites, host_numbers, site_name

EARTH_RADIUS = 6371.0088  # km, the mean

_NAMES = {
    "lon": (
        "lon",
        "long",
        "lng",
        "longitude",
        "longitudes",
        "lons",
        "navlon",
        "xlong",
        "laenge",
        "länge",
    ),
    "lat": ("lat", "latitude", "latitudes", "lats", "navlat", "xlat", "breite"),
    "x": ("x", "easting", "eastings", "east", "utmx", "utme", "xcoord", "coordx", "xc", "projx"),
    "y": ("y", "northing", "northings", "north", "utmy", "utmn", "ycoord", "coordy", "yc", "projy"),
}
_OWNERS = "(station|site|gauge|geo|decimal)?"
_UNITS = r"(deg|degree|degrees|dd|decimal|wgs84|degreeseast|degreesnorth|dege|degn|e|n|m|km)?"


def find_axes(labels: Iterable[Any]) -> tuple[Any, Any, bool] | None:
    """The labels of the two coordinates, and whether they are longitude and latitude."""
    labels = list(labels)
    found = {
        axis: [
            x
            for x in labels
            if re.fullmatch(f"{_OWNERS}({'|'.join(names)}){_UNITS}", plain_name(x))
        ]
        for axis, names in _NAMES.items()
    }
    for first, second in (("lon", "lat"), ("x", "y")):
        if found[first] and found[second]:
            for many in (found[axis] for axis in (first, second) if len(found[axis]) > 1):
                raise ValueError(f"{many[0]!r} and {many[1]!r} name the same coordinate: keep one")
            return found[first][0], found[second][0], first == "lon"
    return None


def project(lon: Any, lat: Any, names: Names = None) -> np.ndarray:
    lon, lat = host_numbers(lon, "lon"), host_numbers(lat, "lat")
    if lon.shape != lat.shape or not lon.size:
        raise ValueError(
            f"lon and lat must have one shape, and not be empty: {lon.shape}, {lat.shape}"
        )
    for label, degrees, limit in (("longitude", lon.ravel(), 360), ("latitude", lat.ravel(), 90)):
        for bad in np.flatnonzero(~(np.abs(degrees) <= limit))[:1]:
            raise ValueError(
                f"the {label} of {site_name(bad, names)} is {degrees[bad]:g}".replace(
                    "is nan", "is NaN"
                )
                + f": it must be in degrees, from -{limit} to {limit}"
            )
    lon, lat = np.radians(lon.ravel() % 360), np.radians(lat.ravel())
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = points.mean(axis=0)
    lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return EARTH_RADIUS * (points - up) @ np.column_stack([east, np.cross(up, east), up])


def lonlat(lon: Any, lat: Any) -> np.ndarray:
    """Sites (I, 3) in km from degrees: east, north and up, at the sites' centre.

    Distance is then the chord through the Earth, with which every variogram here is valid.
    Great-circle distance is not valid above shape 1.
    """
    return project(lon, lat)


def table_axes(table: Any) -> tuple[tuple[Any, ...], bool]:
    """The coordinate columns of a data frame of sites, and whether they are degrees."""
    if found := find_axes(table.columns):
        return found[:2], found[2]
    numeric = [c for c in table.select_dtypes("number").columns if plain_name(c) not in ID_COLUMNS]
    # Columns with other names might be degrees, identifiers or heights.
    if not numeric or not all(re.fullmatch(r"x|(var|[a-z])?\d", plain_name(c)) for c in numeric):
        listed = ", ".join(map(str, table.columns))
        raise ValueError(
            f"the sites need columns named lon and lat, or x and y, and have: {listed}"
        )
    return tuple(numeric), False


def table_places(table: Any) -> tuple[np.ndarray, str | None]:
    """The coordinates in a data frame of sites, and their unit where that is known."""
    axes, degrees = table_axes(table)
    found = re.search(r"[\W_](k?m)\W*$", str(axes[0]).lower())
    unit = "degrees" if degrees else found[1] if found else None
    return table[list(axes)].to_numpy(float, na_value=np.nan), unit


def to_distances(
    sites: Any, unit: str | None, names: Names, least: int = 2
) -> tuple[np.ndarray, str | None]:
    """Checked sites, in km where their unit is degrees or metres."""
    if unit == "degrees":
        sites, unit = project(sites[:, 0], sites[:, 1], names), "km"
    elif unit == "m":
        sites, unit = sites / 1000, "km"
    return check_sites(sites, names, least), unit


def named_sites(sites: Any) -> tuple[np.ndarray, Names]:
    """Checked sites from an array, or from a data frame in its own order, and any names."""
    if not hasattr(sites, "columns"):
        return check_sites(sites), None
    labels = [sites[c] for name in ID_COLUMNS for c in sites.columns if plain_name(c) == name]
    labels += [sites.index] * (sites.index.name is not None or sites.index.dtype.kind not in "iu")
    names = next(([str(x).strip() for x in label] for label in labels if label.is_unique), None)
    return to_distances(*table_places(sites), names, least=1)[0], names
