import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_pot as gp

pytestmark = pytest.mark.usefixtures("staging")

TIME = pd.date_range("2001-05-30", periods=48, freq="3h")
VALUES = np.random.default_rng(0).gamma(1, 3, (48, 4, 5)).round(2)
LON, LAT = np.arange(5) - 2.0, 50 - np.arange(4.0)
PLACES = gp.lonlat(*np.meshgrid(LON, LAT))


def rain(values=VALUES, **coords):
    coords = {"time": TIME} | (coords or {"lat": ("y", LAT), "lon": ("x", LON)})
    return xr.DataArray(values.copy(), coords, ("time", "y", "x"), "rain", {"units": "mm"})


@pytest.fixture
def read(tmp_path):
    def call(data, stored=None, **options):
        data.to_netcdf(tmp_path / "rain.nc", encoding={"rain": stored or {}})
        return gp.read(tmp_path / "rain.nc", **options)

    return call


def assert_right(data, values=VALUES, places=PLACES):
    np.testing.assert_allclose(data.values, values.reshape(len(values), -1), atol=1e-6)
    np.testing.assert_allclose(data.sites, places, atol=1e-9)


def test_longitude_and_latitude(read):
    data = read(rain())
    assert_right(data)
    assert (data.distance_unit, data.value_unit, data.names[6]) == ("km", "mm", "y1_x1")
    assert np.array_equal(data.times, TIME)
    assert_right(read(rain(lat=("y", LAT), lon=("x", LON % 360)).transpose("y", "x", "time")))
    lon, lat = (
        xr.Variable(("y", "x"), v, {"units": u})
        for v, u in zip(np.meshgrid(LON, LAT), ("degrees_east", "degrees_N"), strict=True)
    )
    assert_right(read(rain(a=lon, b=lat).expand_dims("level", 1)))
    assert_right(
        read(
            rain().reset_coords().assign(crs=0, height=rain()[0].drop_vars(["time", "lon", "lat"]))
        )
    )


def test_projected_coordinates(read):
    x, y = 2000.0 * np.arange(5), -2000.0 * np.arange(4)
    km = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2) / 1000
    assert_right(read(rain(x=("x", x, {"units": "metres"}), y=y)), places=km)
    assert read(rain(x=x, y=y)).distance_unit is None
    inferred = read(rain(x=x, y=y, lon=("x", x / 111_000), lat=("y", y / 111_000)))
    assert_right(inferred, places=km)
    assert_right(read(rain(), cell_size=2), places=np.abs(km))


def test_empty_units_do_not_mark_a_projected_coordinate(read):
    no_unit = {"units": ""}
    places = np.column_stack([LON, LON**2])
    coords = {"time": TIME, "x": ("station", LON, no_unit), "y": ("station", LON**2, no_unit)}
    stations = xr.DataArray(VALUES[:, 0], coords, ("time", "station"), "rain")
    assert_right(read(stations), VALUES[:, 0], places)
    assert_right(read(rain().assign_coords(member=((), 0, no_unit))))


def test_fill_values_and_masked_cells(read):
    values = VALUES.copy()
    values[:, 0, 0], values[:, 0, 1], values[5, 2, 2] = np.nan, 0, np.nan
    packed = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -9999, "chunksizes": (48, 1, 2)}
    data = read(rain(values), packed)
    np.testing.assert_allclose(data.values, values.reshape(48, -1)[:, 2:])
    assert data.notes == ("1 masked cells were left out.", "1 constant cells were left out.")
    coded = rain(np.nan_to_num(values, nan=-999))
    with pytest.raises(ValueError, match="-999 looks like a code"):
        read(coded)
    for found in (read(coded, missing=-999), read(coded.assign_attrs(valid_min=0.0))):
        np.testing.assert_allclose(found.values, data.values)


def test_an_array_that_was_opened_packed():
    packed = rain(np.where(VALUES > 9, -1, 100 * VALUES).round().astype("int16"))
    data = gp.read(packed.assign_attrs(scale_factor=0.01, _FillValue=-1))
    assert_right(data, np.where(VALUES > 9, np.nan, VALUES))


def test_many_files_and_zarr(tmp_path):
    for name, rows in (("b", slice(20)), ("a", slice(20, None, 2)), ("c", slice(21, None, 2))):
        rain()[rows].to_netcdf(tmp_path / f"{name}.nc")
    assert_right(gp.read(tmp_path / "*.nc"))
    rain().to_zarr(tmp_path / "rain.zarr", consolidated=False)
    assert_right(gp.read(tmp_path / "rain.zarr"))
    for odd, message in (
        (rain(), "occurs twice"),
        (rain()[:, :3], "cells are not those"),
        (rain().assign_attrs(units="m"), "its units"),
    ):
        odd.to_netcdf(tmp_path / "d.nc")
        with pytest.raises(ValueError, match=message):
            gp.read(tmp_path / "*.nc")


def test_season_region_and_aggregation(read):
    data = read(
        rain(lat=("y", LAT), lon=("x", LON % 360)),
        season="JJA",
        region=(-1, 0.5, 47.5, 49),
        aggregate="1d",
    )
    daily = VALUES[16:, 1:3, 1:3].reshape(4, 8, 4)
    np.testing.assert_allclose(data.values, daily.sum(axis=1), rtol=1e-6)
    assert data.times[0] == np.datetime64("2001-06-01")
    gappy = rain().drop_isel(time=3)
    gappy[9, 0, 0] = np.nan
    data = read(gappy, aggregate=8, statistic="max")
    assert (data.shape, data.notes) == ((5, 20), ("1 incomplete periods of 8 were left out.",))
    assert np.isnan(data.values).sum() == 1
    with pytest.raises(ValueError, match="whole number of the data's time steps"):
        read(rain(), aggregate="4h")


def test_stations_and_other_calendars(read):
    days = xr.date_range("2001-02-25", periods=48, calendar="360_day", use_cftime=True)
    coords = {
        "time": days,
        "station": list("abcde"),
        "lon": ("station", LON),
        "lat": ("station", LON),
    }
    data = read(xr.DataArray(VALUES[:, 0], coords, ("time", "station"), "rain"), season=[2])
    assert (data.names, data.shape) == (tuple("abcde"), (6, 5))


def test_fit_takes_a_data_array():
    z = gp.simulate_max_stable(gp.BrownResnick(gp.Power(200, 1)), PLACES, 48)
    from_array = gp.fit(z, PLACES, method="score", margins=gp.GPD(0.5))
    for sites in (None, PLACES):
        fit = gp.fit(rain(z.reshape(48, 4, 5)), sites, method="score", margins=gp.GPD(0.5))
        assert fit.params == pytest.approx(from_array.params, rel=1e-6)


def test_refusals(read, tmp_path):
    with pytest.raises(ValueError, match=r"--variable\. The file has: rain, snow"):
        read(xr.Dataset({"rain": rain(), "snow": rain()}))
    with pytest.raises(ValueError, match="no variable 'hail'"):
        read(rain(), variable="hail")
    with pytest.raises(ValueError, match="dimension 'level' besides time and space"):
        read(rain().expand_dims(level=2, axis=1))
    with pytest.raises(ValueError, match="give --cell-size or --sites"):
        read(rain().drop_vars(["lon", "lat"]))
    (tmp_path / "cut.nc").write_bytes((tmp_path / "rain.nc").read_bytes()[:3000])
    with pytest.raises(ValueError, match=r"cut\.nc: the file is damaged"):
        gp.read(tmp_path / "cut.nc")
