"""A region within an outline, such as a catchment's."""

from __future__ import annotations

import contextlib
import os
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...data.float_error import coordinate_slack
from ..choices import list_entries
from ..read_errors import naming
from .geojson import read_polygons
from .region import Positions, Region, extent

if TYPE_CHECKING:
    import shapely

_PIECES = 200  # into which the width of an outline is cut, since edges bend in other coordinates


class Overlay(NamedTuple):
    """An outline and some sites, in the same coordinates."""

    area: shapely.Geometry
    places: np.ndarray
    are_degrees: bool

    def rings(self) -> list[np.ndarray]:
        """Gives the points (n, 2) along each outer edge and each hole."""
        return _rings(self.area)


def _rings(area: shapely.Geometry) -> list[np.ndarray]:
    import shapely

    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(area))]


def _in_degrees(area: shapely.Geometry, crs: str) -> shapely.Geometry:
    """Gives an area of the named coordinate system in longitude and latitude."""
    import pyproj
    import shapely

    try:
        system = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        raise ValueError(f"the outline's coordinate system, {crs!r}, is not known") from None
    if system.is_geographic:
        return area
    to_degrees = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    west, _, east, _ = area.bounds
    centre, _ = to_degrees.transform(*area.centroid.coords[0])

    def transform(points: np.ndarray) -> np.ndarray:
        lon, lat = to_degrees.transform(*points.T)
        return np.column_stack([near_meridian(lon, centre), lat])

    return shapely.transform(shapely.segmentize(area, (east - west) / _PIECES), transform)


def near_meridian(lon: np.ndarray, centre: float) -> np.ndarray:
    """Gives the same longitudes, within half a turn of a central one."""
    return lon - 360 * np.rint((lon - centre) / 360)


def _refuse_uncut(area: shapely.Geometry) -> None:
    """Fails if an edge jumps across the antimeridian, since it would go the long way round."""
    for ring in _rings(area):
        lengths = np.abs(np.diff(ring[:, 0]))
        if np.any((lengths > 270) & (lengths < 360)):
            raise ValueError(
                "an edge of the outline goes most of the way round the Earth. If it should cross "
                "180 degrees, write -170 as 190. If not, give the edge a point in its middle"
            )


class Outline(Region):
    """The area of some polygons, in the `coordinates` that the user names, if any.

    GeoJSON is in longitude and latitude, unless it names another system or cannot be degrees.
    """

    def __init__(self, source: object, coordinates: str | None = None) -> None:
        is_file = isinstance(source, str | os.PathLike)
        with naming(str(source)) if is_file else contextlib.nullcontext():
            self._polygons = read_polygons(source)
        self._coordinates = coordinates

    def __str__(self) -> str:
        return extent(np.reshape(self._polygons.area.bounds, (2, 2)))

    def overlay(self, sites: Positions, notes: list[str]) -> Overlay:
        """Puts the outline and the sites in the same coordinates."""
        area, crs, names = self._polygons
        if len(names) > 1:
            notes.append(
                f"The outline joins {len(names):,} features: {list_entries(names)}. For one of "
                "them, add #NAME to the file's name."
            )
        sites = sites.only(self._coordinates)
        may_be_degrees = np.all(np.abs(area.bounds) <= [360, 90, 360, 90])
        if sites.degrees is not None and (crs or may_be_degrees):
            area = _in_degrees(area, crs) if crs else area
            _refuse_uncut(area)
            return Overlay(area, sites.degrees, are_degrees=True)
        if sites.on_map is None or sites.on_map.shape[1] < 2:
            raise ValueError(
                f"the outline runs {self}, which cannot be placed among the sites: save it in "
                "longitude and latitude, or with its crs"
            )
        if self._coordinates is None:
            notes.append("The outline was taken to be in the sites' own x and y.")
        return Overlay(area, sites.on_map[:, :2], are_degrees=False)

    def holds(self, sites: Positions, notes: list[str]) -> np.ndarray:
        import shapely

        area, places, are_degrees = self.overlay(sites, notes)
        x, y = places.T
        # A site on an edge is inside, however its coordinates were rounded.
        slack = min(coordinate_slack(axis, are_degrees) for axis in (x, y))
        area = area.buffer(slack, join_style="mitre")
        shapely.prepare(area)
        turns = (-360, 0, 360) if are_degrees else (0,)
        return np.any([shapely.intersects_xy(area, x + turn, y) for turn in turns], axis=0)
