"""Tables of sites: the usual names of their coordinates, and longitude and latitude as km."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .names import ID_COLUMNS, plain_name
from .sites import Names, check_sites, host_numbers, site_name

if TYPE_CHECKING:
    import pandas as pd

EARTH_RADIUS = 6371.0088  # km, the mean

# What each coordinate is called, as `plain_name` gives it.
_AXIS_NAMES = {
    "lon": "lon|long|lng|longitude|longitudes|lons|navlon|xlong|longitudex|laenge|länge",
    "lat": "lat|latitude|latitudes|lats|navlat|xlat|latitudey|breite",
    "x": "x|easting|eastings|east|utmx|utme|xcoord|coordx|xc|projx",
    "y": "y|northing|northings|north|utmy|utmn|ycoord|coordy|yc|projy",
}
# What may stand before and after such a name, as in station_lon_deg.
_PREFIX = "(station|site|gauge|geo|geogr|decimal|stationcoordinateswgs84)?"
_SUFFIX = r"(dd|dms|decimal|wgs84|m|km|(deg|degree|degrees)?(e|n|east|north)?)"
# Headings that only number the coordinates, such as V1 or x2.
_NUMBERED_AXIS = r"x|(var|[a-z])?\d"

Label = TypeVar("Label", bound=Hashable)


class AxisLabels(NamedTuple, Generic[Label]):
    """The labels of two coordinates, and whether they are longitude and latitude."""

    x: Label
    y: Label
    are_degrees: bool


def _labels_of_axis(labels: list[Label], axis: str) -> list[Label]:
    pattern = f"{_PREFIX}({_AXIS_NAMES[axis]}){_SUFFIX}"
    return [label for label in labels if re.fullmatch(pattern, plain_name(label))]


def find_axes(labels: Iterable[Label]) -> AxisLabels[Label] | None:
    """Finds the labels of longitude and latitude, or else those of x and y."""
    labels = list(labels)
    for x_axis, y_axis in (("lon", "lat"), ("x", "y")):
        x_labels = _labels_of_axis(labels, x_axis)
        y_labels = _labels_of_axis(labels, y_axis)
        if not (x_labels and y_labels):
            continue
        for same in (x_labels, y_labels):
            if len(same) > 1:
                raise ValueError(f"{same[0]!r} and {same[1]!r} name the same coordinate: keep one")
        return AxisLabels(x_labels[0], y_labels[0], are_degrees=x_axis == "lon")
    return None


def axis_labels(labels: Iterable[Label]) -> tuple[Label, ...]:
    """Gives the two labels that `find_axes` finds, or an empty tuple."""
    axes = find_axes(labels)
    return () if axes is None else (axes.x, axes.y)


def _check_degrees(degrees: np.ndarray, coordinate: str, limit: int, names: Names) -> None:
    """Fails unless every site's longitude or latitude lies from -limit to limit."""
    outside = np.flatnonzero(~(np.abs(degrees) <= limit))
    if len(outside):
        site = outside[0]
        fault = f"the {coordinate} of {site_name(site, names)} is {degrees[site]:g}"
        fault = fault.replace("is nan", "is NaN")
        raise ValueError(f"{fault}: it must be in degrees, from -{limit} to {limit}")


def _on_unit_sphere(lon: np.ndarray, lat: np.ndarray) -> list[np.ndarray]:
    """Gives the x, y and z on the unit sphere of these angles in radians."""
    return [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def project(
    lon: ArrayLike, lat: ArrayLike, names: Names = None, around: np.ndarray | None = None
) -> np.ndarray:
    """Does the work of `lonlat`, and calls the sites by these names in an error.

    The centre is that of the sites, or else of the longitudes and latitudes (I, 2) in `around`.
    """
    lon = host_numbers(lon, "lon")
    lat = host_numbers(lat, "lat")
    if lon.shape != lat.shape or not lon.size:
        raise ValueError(
            f"lon and lat must have one shape, and not be empty: {lon.shape}, {lat.shape}"
        )
    lon = lon.ravel()
    lat = lat.ravel()
    _check_degrees(lon, "longitude", 360, names)
    _check_degrees(lat, "latitude", 90, names)
    points = np.column_stack(_on_unit_sphere(np.radians(lon % 360), np.radians(lat)))

    central = points
    if around is not None:
        central = np.column_stack(_on_unit_sphere(*np.radians(around.T)))
    x, y, z = central.mean(axis=0)
    centre_lon = np.arctan2(y, x)
    centre_lat = np.arctan2(z, np.hypot(x, y))
    east = np.array([-np.sin(centre_lon), np.cos(centre_lon), 0])
    up = np.array(_on_unit_sphere(centre_lon, centre_lat))
    north = np.cross(up, east)
    return EARTH_RADIUS * (points - up) @ np.column_stack([east, north, up])


def lonlat(lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
    """Turns longitudes and latitudes into sites in km.

    Distance is then the chord through the Earth, with which every variogram here is valid.
    Great-circle distance is not valid above shape 1.

    Parameters
    ----------
    lon : array_like
        The longitude of each of the I sites, in degrees east, from -360 to 360. An array with
        several dimensions, such as a grid, is flattened row by row.
    lat : array_like
        The latitude of each site, in degrees north, from -90 to 90, with the shape of `lon`.

    Returns
    -------
    numpy.ndarray
        The sites, with shape (I, 3): km to the east, to the north and up from their centre.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> sites = gp.lonlat([8.0, 8.0], [47.0, 48.0])
    >>> sites.shape
    (2, 3)
    >>> print(sites[:, 1].round(1))
    [-55.6  55.6]
    """
    return project(lon, lat)


def table_axes(table: pd.DataFrame) -> tuple[tuple[Hashable, ...], bool]:
    """Gives the coordinate columns of a data frame of sites, and whether they are degrees."""
    if axes := find_axes(table.columns):
        return (axes.x, axes.y), axes.are_degrees
    numeric = table.select_dtypes("number").columns
    columns = [column for column in numeric if plain_name(column) not in ID_COLUMNS]
    # Columns with other names might be degrees, identifiers or heights.
    only_numbered = all(re.fullmatch(_NUMBERED_AXIS, plain_name(column)) for column in columns)
    if not columns or not only_numbered:
        listed = ", ".join(map(str, table.columns))
        raise ValueError(
            f"the sites need columns named lon and lat, or x and y, and have: {listed}"
        )
    return tuple(columns), False


def _unit_in_heading(heading: Hashable) -> str | None:
    """Gives the unit that ends a heading such as x_km or "easting (m)"."""
    match = re.search(r"[\W_](k?m)\W*$", str(heading).lower())
    return match[1] if match else None


def table_places(table: pd.DataFrame) -> tuple[np.ndarray, str | None]:
    """Gives the coordinates (I, k) in a data frame of sites, and their unit where it is known."""
    axes, are_degrees = table_axes(table)
    unit = "degrees" if are_degrees else _unit_in_heading(axes[0])
    return table[list(axes)].to_numpy(float, na_value=np.nan), unit


def to_distances(
    sites: np.ndarray, unit: str | None, names: Names, least: int = 2
) -> tuple[np.ndarray, str | None]:
    """Gives checked sites and their unit, which is km if it was degrees or metres."""
    if unit == "degrees":
        sites = project(sites[:, 0], sites[:, 1], names)
        unit = "km"
    elif unit == "m":
        sites = sites / 1000
        unit = "km"
    return check_sites(sites, names, least), unit


def index_names_sites(table: pd.DataFrame) -> bool:
    """Says whether a data frame's index names its sites. Unnamed integers only count the rows."""
    return table.index.name is not None or table.index.dtype.kind not in "iu"


def names_in_table(table: pd.DataFrame) -> Names:
    """Gives the sites' names from the likeliest column that has no repeats, or from the index."""
    candidates = [
        table[column]
        for heading in ID_COLUMNS
        for column in table.columns
        if plain_name(column) == heading
    ]
    if index_names_sites(table):
        candidates.append(table.index)
    for labels in candidates:
        if labels.is_unique:
            return [str(label).strip() for label in labels]
    return None


def named_sites(sites: object) -> tuple[np.ndarray, Names]:
    """Gives checked sites (I, k) and any names, from an array or a data frame in its own order."""
    if not hasattr(sites, "columns"):
        return check_sites(sites), None
    names = names_in_table(sites)
    places, unit = table_places(sites)
    places, _ = to_distances(places, unit, names, least=1)
    return places, names
