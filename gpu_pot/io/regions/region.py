"""What every kind of region provides, and the coordinates that it may go by."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.geography import Geography

# The coordinates in which a user may say that a region is given.
IN_DEGREES = "lonlat"
ON_MAP = "grid"


@dataclass(frozen=True)
class Positions:
    """Where some sites lie, in one or both of two sets of coordinates. Each has a row a site."""

    degrees: np.ndarray | None  # longitude and latitude
    on_map: np.ndarray | None  # x and y, or the angles of a rotated grid
    is_rotated: bool = False

    @classmethod
    def of(cls, geography: Geography) -> "Positions":
        """Gives the sites' own coordinates, and any longitude and latitude beside them."""
        if geography.unit == "degrees":
            return cls(geography.places, None)
        columns = [geography.columns.get(name) for name in ("lon", "lat")]
        known = [each for each in columns if each is not None and each.dtype.kind == "f"]
        return cls(np.column_stack(known) if len(known) == 2 else None, geography.places)

    def only(self, coordinates: str | None) -> "Positions":
        """Keeps the set of coordinates that the user has named, if any."""
        if coordinates == IN_DEGREES:
            if self.degrees is None:
                raise ValueError("the sites have no longitude and latitude: leave out --region-in")
            return Positions(self.degrees, None)
        if coordinates == ON_MAP and self.on_map is not None:
            return Positions(None, self.on_map, self.is_rotated)
        return self

    def __str__(self) -> str:
        sets = {"": self.on_map, "longitude and latitude ": self.degrees}
        extents = [name + extent(places) for name, places in sets.items() if places is not None]
        return ", or in ".join(extents).removeprefix("longitude and latitude ")


def extent(places: np.ndarray) -> str:
    """Gives the range of the first two coordinates in words."""
    ranges = [f"{np.nanmin(axis):.6g} to {np.nanmax(axis):.6g}" for axis in places.T[:2]]
    return f"from {' and '.join(ranges)}"


class Region(ABC):
    """A part of the Earth or of a map."""

    @abstractmethod
    def holds(self, sites: Positions, notes: list[str]) -> np.ndarray:
        """Says which sites lie in the region or on its edge, and notes anything that it assumes."""


def sites_inside(
    regions: Sequence[Region], sites: Positions, notes: list[str], least: int = 2
) -> np.ndarray:
    """Says which sites lie in all of one or more regions, or fails if they are too few."""
    chosen = np.all([region.holds(sites, notes) for region in regions], axis=0)
    if chosen.sum() < least:
        raise ValueError(
            f"the region holds {chosen.sum()} sites. Their coordinates run {sites}. The region "
            f"runs {' and '.join(map(str, regions))}"
        )
    return chosen
