"""Locates the cells of a file, and checks that any other files have the same."""

from __future__ import annotations

import math

import numpy as np

from ...data.float_error import coordinate_slack
from ...data.site_matching import align, known_names
from ...hints import SitesLike
from ..options import Options
from ..regions.region import Positions
from .source import Source
from .space.axes import Axes, find_cells
from .space.cell_names import cell_names, station_names
from .space.mappings import grid_mapping, with_degrees

_PLACE_TOLERANCE = 1e-6  # the relative difference that two files' coordinates may have


class Located:
    """Where one file's cells lie, by the user's sites or else by the file."""

    def __init__(self, source: Source, sites: SitesLike | None, options: Options) -> None:
        self._sites = sites
        self._options = options
        self.source = source
        self.array = source.array
        known = known_names(sites) if len(source.space) == 1 else []
        # The names of a grid's cells are ours, so its sites go by position.
        self.stations = (
            station_names(self.array, source.space, known) if len(source.space) == 1 else None
        )
        if sites is None:
            if options.cell_size is None:
                self.array = with_degrees(self.array, source.space, options.notes)
            self.axes = find_cells(self.array, source.space, options)
        else:
            given = align(sites, self.stations, math.prod(source.space_shape), options.notes)
            places = given.places.reshape(len(given.places), -1)
            self.axes = Axes(places, given.unit, Positions.of(given), given.columns)

    @property
    def are_of_grid(self) -> bool:
        """Whether these are a grid's cells, which GRIB and CF may list as stations are."""
        space = self.source.space
        is_gathered = "compress" in self.array[space[0]].attrs
        return len(space) > 1 or is_gathered or "GRIB_stepType" in self.array.attrs

    def _are_stored_alike(self, other: Source) -> bool:
        """Says whether another file's grid is stored as this one is, which spares locating it."""
        own = self.source
        if len(own.space) != 2 or (own.space, own.space_shape) != (other.space, other.space_shape):
            return False
        theirs = other.array.coords.variables
        stored = [name for name in self.axes.names if name in own.array.coords]
        same_values = all(
            name in theirs and theirs[name].identical(own.array[name].variable) for name in stored
        )
        return same_values and str(grid_mapping(own.array)) == str(grid_mapping(other.array))

    def _lie_as(self, other: Located) -> bool:
        """Says whether two files have the same cells, however their coordinates were rounded."""
        axes = self.axes
        if self.source.space_shape != other.source.space_shape or axes.unit != other.axes.unit:
            return False
        are_degrees = axes.unit == "degrees"
        for axis, other_axis in zip(axes.places.T, other.axes.places.T, strict=True):
            # Longitudes may count from 0 in one file, and from -180 in the next.
            turns = 360 * np.rint((other_axis - axis) / 360) if are_degrees else 0
            slack = coordinate_slack(axis, are_degrees)
            if not np.allclose(axis, other_axis - turns, _PLACE_TOLERANCE, slack, equal_nan=True):
                return False
        return True

    def check_alike(self, source: Source) -> None:
        """Fails unless another file has these cells, and the same unit."""
        first = self.source
        if not self._are_stored_alike(source):
            other = Located(source, self._sites, self._options)
            # Sites that go by position are the same for every file, so only names can tell.
            other_stations = self._sites is not None and other.stations != self.stations
            if other_stations or not self._lie_as(other):
                raise ValueError(f"its cells are not those of {first.label}")
        units = source.array.attrs.get("units")
        if units != first.array.attrs.get("units"):
            raise ValueError(f"its units, {units}, are not those of {first.label}")
        if source.array.name != first.array.name:
            self._options.notes.append(
                f"{first.array.name} and {source.array.name} were read as one."
            )

    def names(self, cells: np.ndarray) -> tuple[str, ...] | None:
        """Gives the names of the cells at these positions, or None if they have none."""
        if len(self.source.space) == 2:
            return tuple(cell_names(self.array, self.source.space, cells))
        return None if self.stations is None else tuple(self.stations[cell] for cell in cells)
