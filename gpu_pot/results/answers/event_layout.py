"""Lays events out as the input was: on its grid, or at its stations, by the CF conventions."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ...data.geography import Geography
from ..record import FitRecord

if TYPE_CHECKING:
    import xarray as xr

_DEGREES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}


def on_map(geography: Geography, values: np.ndarray) -> np.ndarray:
    """Gives values (n, I) on the input's grid, if it had one. A cell that is no site is NaN."""
    grid = geography.grid
    if grid is None:
        return values
    cells = np.full((len(values), math.prod(grid.shape)), np.nan, dtype=values.dtype)
    cells[:, grid.cells] = values
    return cells.reshape(len(values), *grid.shape)


def _map_coordinates(fit: FitRecord) -> tuple[list[str], dict[str, tuple]]:
    geography = fit._geography
    if geography.grid is not None:
        coordinates = geography.grid.coordinates.items()
        return geography.grid.dims, {name: (c.dims, c.values, c.attrs) for name, c in coordinates}
    length = {"units": geography.unit} if geography.unit else {}
    at_stations: dict[str, tuple] = {
        name: ("site", values, _DEGREES.get(name, length))
        for name, values in geography.axes.items()
    }
    labels = np.array(fit.site_names, dtype=object) if fit.site_names else np.arange(len(fit.sites))
    return ["site"], {"site": ("site", labels), **at_stations}


def as_dataset(
    fit: FitRecord,
    years: np.ndarray,
    mapped: np.ndarray,
    rate: float,
    thresholds: np.ndarray,
    attributes: Mapping[str, object],
) -> "xr.Dataset":
    """Gives the events, whose values come from `on_map`, as `Fit.event_set` describes them."""
    import xarray as xr

    dims, coordinates = _map_coordinates(fit)
    unit = {"units": fit.settings["value_unit"]} if fit.settings["value_unit"] else {}
    count = len(years)
    coordinates |= {
        "event": ("event", np.arange(1, count + 1), {"long_name": "number of the event"}),
        "year": ("event", years, {"long_name": "simulated year, from 1"}),
        "rate": ("event", np.full(count, rate), {"long_name": "annual rate", "units": "year-1"}),
        "threshold": (
            dims,
            on_map(fit._geography, thresholds[None])[0],
            {"long_name": "value above which the set holds every event", **unit},
        ),
    }
    value = (["event", *dims], mapped, {"long_name": "simulated value", **unit})
    return xr.Dataset({"value": value}, coordinates, dict(attributes))
