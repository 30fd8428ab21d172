"""Chooses the cells of a grid that become sites."""

import math

import numpy as np

from ....data.float_error import coordinate_slack
from ...options import Options
from ...regions.region import sites_inside
from .axes import Axes

# A rectangle of cells, as a slice along each dimension of space.
Box = list[slice]

_WIDEST_CELL = 90  # degrees, on a grid that goes round the Earth
_NEAR_POLE = 89.999
_LEAST_SLACK = 1e-9  # degrees, by which the rounding of a projection may part equal places


def count_cells(box: Box) -> int:
    return math.prod(side.stop - side.start for side in box)


def wanted_cells(axes: Axes, options: Options) -> np.ndarray:
    """Says which cells lie in the user's regions."""
    if not options.regions:
        return np.ones(len(axes.places), dtype=bool)
    return sites_inside(options.regions, axes.positions, options.notes)


def bounding_box(wanted: np.ndarray, shape: list[int]) -> tuple[Box, np.ndarray]:
    """Gives the smallest box around the wanted cells, and their positions within it."""
    on_grid = wanted.reshape(shape)
    box = [slice(int(along.min()), int(along.max()) + 1) for along in np.nonzero(on_grid)]
    return box, np.flatnonzero(on_grid[tuple(box)])


def _repeats_a_place(degrees: np.ndarray) -> np.ndarray:
    """Says which cells lie where an earlier one does, as on a global grid's seam and poles."""
    slack = max(min(coordinate_slack(axis, degrees=True) for axis in degrees.T), _LEAST_SLACK)
    lon, lat = degrees.T
    lon = np.where(np.abs(lat) >= 90 - slack, 0, lon)
    # This unit divides 360, so that both sides of the seam round alike.
    unit = 10.0 ** math.ceil(math.log10(slack))
    keys = np.rint(lon / unit) % round(360 / unit) + 1j * np.rint(lat / unit)
    is_repeat = np.ones(len(keys), dtype=bool)
    is_repeat[np.unique(keys, return_index=True)[1]] = False
    return is_repeat


def _refuse_rounded(axes: Axes, repeated: np.ndarray) -> None:
    """Fails if some places are repeated, on a grid that has neither a seam nor a pole there."""
    lon = np.unique(axes.places[:, 0] % 360)
    lon = lon[np.isfinite(lon)]
    goes_round = np.diff(lon, append=lon[0] + 360).max() <= _WIDEST_CELL
    if not goes_round and np.any(np.abs(repeated[:, 1]) < _NEAR_POLE):
        raise ValueError(
            f"{len(repeated):,} cells are at the same place as others, so their longitudes and "
            "latitudes may have been rounded: give --cell-size"
        )


def usable_cells(axes: Axes, cells: np.ndarray, ranges: np.ndarray, notes: list[str]) -> np.ndarray:
    """Says which of these cells can be sites, given the ranges of their values, and notes why."""
    places = axes.places[cells]
    faults = {
        "masked cells": np.isnan(ranges),
        "constant cells": ranges == 0,
        "cells with no coordinates": ~np.isfinite(places).all(axis=1) & (ranges > 0),
    }
    is_usable = ~np.any(list(faults.values()), axis=0)
    if axes.unit == "degrees":
        is_repeat = np.zeros(len(cells), dtype=bool)
        is_repeat[is_usable] = _repeats_a_place(places[is_usable])
        if is_repeat.any():
            _refuse_rounded(axes, places[is_repeat])
        faults["cells that repeat the place of another, as at a seam or a pole,"] = is_repeat
        is_usable &= ~is_repeat
    notes += [f"{has.sum():,} {what} were left out." for what, has in faults.items() if has.any()]
    return is_usable
