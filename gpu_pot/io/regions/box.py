"""A region between two meridians and two parallels, or a rectangle on a map."""

import os
from collections.abc import Sequence

import numpy as np

from ...data.float_error import coordinate_slack
from ...dependence.sites import host_numbers
from .region import IN_DEGREES, ON_MAP, Positions, Region


def _between(values: np.ndarray, one_end: float, other_end: float, slack: float) -> np.ndarray:
    """Says which values lie between two ends, which may come in either order."""
    low = min(one_end, other_end) - slack
    high = max(one_end, other_end) + slack
    return (low <= values) & (values <= high)


def _between_meridians(lon: np.ndarray, west: float, east: float, slack: float) -> np.ndarray:
    """Says which longitudes are passed on the way eastwards from `west` to `east`."""
    width = 360 if east - west >= 360 else (east - west) % 360
    return (lon - west + slack) % 360 <= width + 2 * slack


class Box(Region):
    """The region (west, east, south, north), in the `coordinates` that the user names, if any."""

    def __init__(self, edges: Sequence[float], coordinates: str | None) -> None:
        if isinstance(edges, str | os.PathLike):
            raise ValueError(
                "region takes four numbers: give a GeoJSON file as outline (--outline)"
            )
        if np.shape(edges) != (4,) or not np.isfinite(host_numbers(edges, "region")).all():
            raise ValueError(
                f"region must be four numbers, west, east, south and north, not {edges!r}"
            )
        self._edges = tuple(map(float, edges))
        self._coordinates = coordinates

    def __str__(self) -> str:
        return "from {:g} to {:g} and {:g} to {:g}".format(*self._edges)

    def _inside(self, places: np.ndarray, are_angles: bool) -> np.ndarray:
        """Longitudes go round, so a box may cross the antimeridian, and count from -180 or 0."""
        west, east, south, north = self._edges
        x = places[:, 0]
        y = places[:, 1] if places.shape[1] > 1 else x
        # A cell whose centre is on an edge is inside, however its coordinates were rounded.
        across = _between_meridians if are_angles else _between
        x_inside = across(x, west, east, coordinate_slack(x, are_angles))
        return x_inside & _between(y, south, north, coordinate_slack(y, are_angles))

    def holds(self, sites: Positions, notes: list[str]) -> np.ndarray:
        sites = sites.only(self._coordinates)
        readings = []
        if sites.on_map is not None:
            readings.append(self._inside(sites.on_map, sites.is_rotated))
        if sites.degrees is not None:
            readings.append(self._inside(sites.degrees, are_angles=True))
        own, other = readings[0], readings[-1]
        if not own.any():
            return other
        if other.any() and not np.array_equal(own, other):
            notes.append(
                f"The region was taken in the grid's own coordinates, where it holds {own.sum():,} "
                f"cells. As longitude and latitude it holds {other.sum():,}: give --region-in "
                f"{IN_DEGREES} for those, or --region-in {ON_MAP} to confirm."
            )
        return own
