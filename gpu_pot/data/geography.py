"""The sites as the input describes them, so that answers can go back on the user's own map."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ..dependence.coordinates import table_axes, table_places, to_distances
from ..dependence.sites import Names, check_sites, host_numbers

if TYPE_CHECKING:
    import pandas as pd

# Where a table that was read as text keeps the numbers of its columns, in its `attrs`.
NUMBERS = "gpu_pot_numbers"

_SEAM_SLACK = 20  # degrees: a global grid is about as wide wherever its seam is put


@dataclass(frozen=True, eq=False)
class GridCoordinate:
    """One of a grid's coordinate variables, as its file had it."""

    dims: list[str]
    values: np.ndarray
    attrs: dict[str, str]


@dataclass(frozen=True, eq=False)
class Grid:
    """The rectangle of cells among which the sites lie."""

    dims: list[str]
    shape: list[int]
    cells: np.ndarray  # each site's position, when the rectangle is flattened row by row
    coordinates: dict[str, GridCoordinate]


@dataclass(frozen=True, eq=False)
class Geography:
    """Each site's own coordinates, all else that is known of it, and any grid."""

    places: np.ndarray  # with shape (I, k)
    unit: str | None  # "degrees", "m", "km", or None if it is unknown
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # of numbers or of text
    grid: Grid | None = None

    @classmethod
    def of_array(cls, sites: object) -> Geography:
        """Describes sites of which only the coordinates are known."""
        if sites is None:
            check_sites(sites)
        places = host_numbers(sites, "sites")
        return cls(places[:, None] if places.ndim == 1 else places, None)

    @classmethod
    def of_table(cls, table: pd.DataFrame, rows: Sequence[int] | None = None) -> Geography:
        """Describes the sites in a data frame, or in these rows of it."""
        chosen = np.arange(len(table)) if rows is None else np.array(rows, dtype=int)
        places, unit = table_places(table.iloc[chosen])
        columns = table_columns(table, but=table_axes(table)[0])
        return cls(places, unit, {name: values[chosen] for name, values in columns.items()})

    def take(self, sites: np.ndarray) -> Geography:
        """Gives the geography of the sites at these positions."""
        columns = {name: values[sites] for name, values in self.columns.items()}
        grid = None if self.grid is None else replace(self.grid, cells=self.grid.cells[sites])
        return Geography(self.places[sites], self.unit, columns, grid)

    def distances(self, names: Names, least: int = 2) -> tuple[np.ndarray, str | None]:
        """Gives checked coordinates between which distances can be measured, and their unit."""
        return to_distances(self.places, self.unit, names, least)

    @property
    def axes(self) -> dict[str, np.ndarray]:
        """The first two coordinates, as lon and lat or else as x and y."""
        names = ("lon", "lat") if self.unit == "degrees" else ("x", "y")
        return dict(zip(names, self.places.T, strict=False))

    @property
    def unbroken_axes(self) -> dict[str, np.ndarray]:
        """The same, with any longitudes running on across 0 or 180 degrees, as a map needs them."""
        axes = self.axes
        if self.unit != "degrees":
            return axes
        from_zero = axes["lon"] % 360
        from_west = np.where(from_zero >= 180, from_zero - 360, from_zero)
        # The input's own way of counting stays, unless another is far more compact.
        narrowest = min(from_zero, from_west, key=np.ptp)
        return (
            axes | {"lon": narrowest}
            if np.ptp(axes["lon"]) > np.ptp(narrowest) + _SEAM_SLACK
            else axes
        )


def table_columns(table: pd.DataFrame, but: Sequence[Hashable] = ()) -> dict[str, np.ndarray]:
    """Gives the columns of a data frame by their headings, each as floats or as text."""
    numbers = table.attrs.get(NUMBERS, {})
    columns = {}
    for heading, column in table.items():
        if heading in but:
            continue
        if heading in numbers:
            values = np.array(numbers[heading], dtype=float)
        elif column.dtype.kind in "biuf":
            values = column.to_numpy(float, na_value=np.nan)
        else:
            values = column.to_numpy(object, na_value="").astype(str)
        columns[str(heading)] = values
    return columns
