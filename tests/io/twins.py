"""Clean grids and tables, and the check that an awkward file reads as its clean twin does."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import pdist

import gpu_pot as gp
from gpu_pot.cli.reading import inspect_files, take_reading_options

RADIUS = 6371.0088  # km
LON, LAT = np.array([5.0, 5.25, 5.5, 5.75]), np.array([50.0, 50.25, 50.5])
STRICT = pytest.mark.filterwarnings("error::gpu_pot.AccuracyWarning")


def showers(*shape, seed=0):
    """Gives rain in tenths, of which half is 0."""
    rng = np.random.default_rng(seed)
    return (rng.gamma(0.8, 4, shape) * (rng.random(shape) < 0.5)).round(1)


def hours(count, start="2001-05-31", step=1):
    return pd.date_range(start, periods=count, freq=f"{step}h")


def days(count, start="2001-01-01"):
    return pd.date_range(start, periods=count)


def grid(times, values=None, lon=LON, lat=LAT, **attrs):
    """Gives a plain variable over time, latitude and longitude."""
    values = showers(len(times), len(lat), len(lon)) if values is None else values
    coords = {"time": times, "lat": lat, "lon": lon}
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "pr", attrs)


def chords(lon, lat):
    """Gives the km between all pairs of places, by the haversine formula."""
    lon, lat = (np.radians(np.ravel(angles)) for angles in (lon, lat))
    one, other = np.triu_indices(len(lon), 1)
    along = np.sin((lat[one] - lat[other]) / 2) ** 2
    across = np.cos(lat[one]) * np.cos(lat[other]) * np.sin((lon[one] - lon[other]) / 2) ** 2
    return 2 * RADIUS * np.sqrt(along + across)


def assert_twins(data, clean, atol=0):
    """Checks the values, times and distances against those of a variable over lat and lon."""
    np.testing.assert_allclose(data.values, clean.values.reshape(len(clean), -1), 0, atol)
    assert data.times.tolist() == clean.time.values.astype(data.times.dtype).tolist()
    np.testing.assert_allclose(pdist(data.sites), chords(*np.meshgrid(clean.lon, clean.lat)), 1e-4)


def follow(advice, cause, *files, **options):
    """Reads files that are refused for a cause, again with the option that the error advises."""
    with pytest.raises(ValueError, match=cause) as refusal:
        gp.read(*files, **options)
    assert re.search(rf"{re.escape(advice)}(?![\w=])", str(refusal.value)), refusal.value
    given = inspect_files.make_context("inspect", ["file", *shlex.split(advice)]).params
    unset = inspect_files.make_context("inspect", ["file"]).params
    advised = {name: value for name, value in given.items() if value != unset[name]}
    return gp.read(*files, **options | take_reading_options(advised))
