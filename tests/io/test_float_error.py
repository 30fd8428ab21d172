"""Coordinates and times that are stored as floats stand for round ones."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_pot as gp

STEPS = np.arange(8)


def field(time, x=(5.0, 5.5), y=(50.0, 50.5), axes=("lon", "lat")):
    values = np.random.default_rng(0).gamma(0.6, 3, (len(time), len(y), len(x)))
    coords = {"time": time, axes[0]: np.asarray(x), axes[1]: np.asarray(y)}
    return xr.DataArray(values, coords, ("time", *axes[::-1]), "rain")


@pytest.mark.parametrize(
    ("lon", "west"),
    [
        ((5 + 0.1 * STEPS).astype("f4"), 5.1),
        (np.arange(5, 5.75, 0.1), 5.1),
        ((355 + 0.1 * STEPS).astype("f4"), -4.9),
        ((355 + 0.1 * STEPS).astype("f4") - np.float32(360), -4.9),
        ((179.7 + 0.1 * STEPS).astype("f4"), 179.8),
    ],
    ids=["float32", "arange", "from 0", "shifted", "antimeridian"],
)
def test_cells_on_a_regions_edge_are_inside(lon, west):
    rain = field(STEPS, lon, (50 + 0.1 * STEPS).astype(lon.dtype))
    assert gp.read(rain, region=(west, west + 0.3, 50.1, 50.4)).shape[1] == 16
    assert gp.read(rain, region=(west + 0.001, west + 0.299, 50.101, 50.399)).shape[1] == 4


def test_projected_coordinates_and_stations(tmp_path):
    x = (500.1 + 0.1 * STEPS).astype("f4")
    assert gp.read(field(STEPS, x, x, "xy"), region=(500.2, 500.5, 500.2, 500.5)).shape[1] == 16
    metres = 6e6 + STEPS  # float32 would be too coarse for these, so the slack must shrink
    fine = field(STEPS, metres, metres, "xy")
    assert gp.read(fine, region=(6e6 + 1, 6e6 + 4) * 2).shape[1] == 16

    (tmp_path / "values.csv").write_text("A,B,C\n1,2,3\n4,6,5\n")
    sites = pd.DataFrame({"lon": 5.0, "lat": [50.099998, 50.400002, 50.4002]}, list("ABC"))
    assert gp.read(tmp_path / "values.csv", sites, region=(5, 6, 50.1, 50.4)).names == ("A", "B")


def test_files_that_store_the_same_cells_differently(tmp_path):
    days, lon = pd.date_range("2001", periods=6), np.array([-0.1, 0.1])
    field(days[:3], lon).to_netcdf(tmp_path / "a.nc")
    field(days[3:], (lon + 360).astype("f4") - np.float32(360)).to_netcdf(tmp_path / "b.nc")
    assert gp.read(tmp_path / "*.nc").shape == (6, 4)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("kind", ["f4", "f8"])
@pytest.mark.parametrize(("minutes", "origin"), [(60, 1900), (10, 1970)])
def test_times_in_fractions_of_a_day(minutes, origin, kind, calendar, tmp_path):
    each_day = 1440 // minutes
    first = xr.date_range("2019-05-30", periods=1, calendar=calendar, use_cftime=True)[0]
    start = (first - first.replace(year=origin, month=1, day=1)).days
    days = (start + np.cumsum(np.full(4 * each_day, 1 / each_day)) - 1 / each_day).astype(kind)
    rain = field(days)
    rain.time.attrs.update(units=f"days since {origin}-01-01", calendar=calendar)
    rain.to_netcdf(tmp_path / "rain.nc")

    hourly = gp.read(tmp_path / "rain.nc", season="JJA", aggregate="1h")
    right = rain.values[2 * each_day :].reshape(48, -1, 4).sum(axis=1)
    np.testing.assert_allclose(hourly.values, right, rtol=1e-6)
    assert hourly.notes == ()
    assert str(hourly.times[7]).replace("T", " ").startswith("2019-06-01 07:00:00")


def test_a_spreadsheets_times(tmp_path):
    stamps = pd.date_range("2001", periods=48, freq="h") - pd.to_timedelta(np.arange(48) % 3, "ms")
    frame = pd.DataFrame({"A": 1.0, "B": np.arange(48) % 2}, stamps.shift(-1, "ms"))
    frame.to_csv(tmp_path / "values.csv", index_label="time")
    data = gp.read(tmp_path / "values.csv", [[0, 0], [1, 1]], aggregate="1d")
    assert data.values.tolist() == [[24, 12], [24, 12]]


@pytest.mark.parametrize(
    "stamps",
    [
        pd.date_range("2001-01-01 00:02:01", periods=30, freq="h"),
        pd.date_range("2001", periods=30, freq="7s"),
        pd.date_range("2001", periods=30, freq="250ms"),
        pd.date_range("2001-03-20", periods=30, tz="Europe/London").tz_convert(None),
    ],
    ids=["a steady offset", "seconds", "under a second", "summer time"],
)
def test_exact_times_stay_as_they_are(stamps):
    np.testing.assert_array_equal(gp.read(field(stamps)).times, stamps.to_numpy())
