"""Grids as models write them: WRF, a file for each step, ERA5's experiments, and forecasts."""

import gzip
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_pot as gp
from tests.io.twins import LAT, LON, STRICT, assert_twins, follow, grid, hours, showers

pytestmark = [STRICT, pytest.mark.usefixtures("here", "staging")]

CLEAN = grid(hours(48))


def wrf(times, **fields):
    """Gives the fields as wrfout has them."""
    dims = ("Time", "south_north", "west_east")
    lon, lat = (np.broadcast_to(each, (len(times), 3, 4)) for each in np.meshgrid(LON, LAT))
    minutes = ((times - hours(1)[0]) / pd.Timedelta("1min")).to_numpy("f4")
    coords = {
        "XTIME": ("Time", minutes, {"units": "minutes since 2001-05-31 00:00:00"}),
        "XLAT": (dims, lat.astype("f4"), {"units": "degree_north"}),
        "XLONG": (dims, lon.astype("f4"), {"units": "degree_east"}),
    }
    variables = {name: (dims, values, {"units": "mm"}) for name, values in fields.items()}
    variables["Times"] = "Time", times.strftime("%Y-%m-%d_%H:%M:%S").to_numpy().astype("S19")
    return xr.Dataset(variables, coords, {"SIMULATION_START_DATE": "2001-05-31_00:00:00"})


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data,
        lambda data: data.drop_vars("XTIME"),
        lambda data: data.drop_vars("Times"),
        lambda data: data.reset_coords(),
    ],
    ids=["whole", "Times alone", "XTIME alone", "no coordinates attribute"],
)
def test_wrf(change):
    change(wrf(hours(48), T2=CLEAN.values)).to_netcdf("a.nc")
    assert_twins(gp.read("a.nc"), CLEAN)
    assert_twins(gp.read("a.nc", season="JJA", region=(5.2, 6, 0, 90)), CLEAN[24:, :, 1:])


def test_the_rain_of_wrf():
    convective, resolved = showers(48, 3, 4, seed=1), showers(48, 3, 4, seed=2)
    totals = [np.cumsum([0 * rain[0], *rain], axis=0) for rain in (convective, resolved)]
    buckets, rest = np.divmod(totals[1], 10)
    data = wrf(hours(49), RAINC=totals[0], RAINNC=rest, I_RAINC=0 * buckets, I_RAINNC=buckets)
    data.attrs["BUCKET_MM"] = 10.0
    for step in range(49):
        data.isel(Time=[step]).to_netcdf(f"wrfout_{step}")
    with pytest.warns(gp.AccuracyWarning, match="running totals"):
        assert_twins(
            gp.read("wrfout_*", variable="RAINC+RAINNC"),
            CLEAN.copy(data=convective + resolved),
            1e-9,
        )
    with pytest.warns(gp.AccuracyWarning, match="only one part.*RAINC\\+RAINNC"):
        june = gp.read(data, variable="RAINNC", season="JJA", aggregate="1d", running_totals=True)
    np.testing.assert_allclose(june.values, resolved[24:].reshape(1, 24, 12).sum(axis=1), 1e-6)
    with pytest.raises(ValueError, match="lacks I_RAINNC"):
        gp.read(data.drop_vars("I_RAINNC"), variable="RAINNC")


def test_a_nest_that_moves_is_refused():
    data = wrf(hours(48), T2=CLEAN.values)
    with pytest.raises(ValueError, match="moving nest"):
        gp.read(data.assign_coords(XLAT=data.XLAT + data.XTIME / 999))


def test_files_that_overlap():
    CLEAN[:30].to_netcdf("z_first.nc")
    (CLEAN[20:] + 1).to_netcdf("a_last.nc")
    for which, first_changed in (("first", 30), ("last", 20)):
        data = follow(
            f"--overlap {which}", "20:00 occurs twice, in z_first.nc and a_last.nc", "*.nc"
        )
        assert_twins(data, CLEAN + (np.arange(48) >= first_changed)[:, None, None])


def time_apart(field):
    return field.drop_vars("time").to_dataset().assign_coords(time=[field.time.values])


def time_in_attribute(field):
    return (
        field.drop_vars("time")
        .to_dataset()
        .assign_attrs(time_coverage_start=f"{field.time.values}Z")
    )


@pytest.mark.parametrize(
    "form",
    [
        lambda field: field,
        lambda field: field.expand_dims("time"),
        lambda field: field.reset_coords("time"),
        lambda field: field.rename(time="valid_time").assign_coords(reftime=hours(1)[0]),
        time_apart,
        time_in_attribute,
    ],
)
def test_a_file_for_each_step(form):
    for step in range(12):
        form(CLEAN[step] + 0.1 * step).to_netcdf(f"step{step}.nc")
    data = gp.read("step*.nc")
    assert_twins(data, CLEAN[:12] + 0.1 * np.arange(12)[:, None, None])
    assert len(data._store.edges) <= 3  # the steps share tiles, or a pass by sites would crawl


def test_single_fields_with_bounds_or_with_no_time():
    for step, end in enumerate(hours(49)[1:]):
        field = CLEAN[step].assign_coords(time=((), end, {"bounds": "period"})).to_dataset()
        field["period"] = "ends", [end - pd.Timedelta("1h"), end]
        field.to_netcdf(f"dated{step}.nc", encoding={"time": {"units": "hours since 2000-1-1"}})
        CLEAN[step].drop_vars("time").to_netcdf(f"undated{step:02d}.nc")
    assert_twins(gp.read("dated*.nc", season=[5]), CLEAN[:24])
    undated = gp.read("undated*.nc")
    np.testing.assert_array_equal(undated.values, CLEAN.values.reshape(48, -1))
    assert "joined in the order given" in undated.notes[0]


def test_compressed_files_and_files_that_lack_the_variable():
    CLEAN[:24].to_netcdf("a")
    Path("1.nc.gz").write_bytes(gzip.compress(Path("a").read_bytes()))
    CLEAN[24:].to_netcdf("a")
    with zipfile.ZipFile("2.nc.zip", "w") as archive:
        archive.write("a")
    CLEAN.rename("tas").to_netcdf("3.nc")
    data = gp.read("*.nc*", variable="pr")
    assert_twins(data, CLEAN)
    assert "1 of the 3 files were passed over. 3.nc: there is no variable 'pr'" in data.notes[0]


@pytest.mark.parametrize("packed", [{}, {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -32767}])
def test_the_two_experiments_of_era5(packed):
    final = CLEAN.where(CLEAN.time < hours(48)[30])
    provisional = CLEAN.where(CLEAN.time >= hours(48)[25]) + (CLEAN.time < hours(48)[30])
    both = xr.concat([provisional, final], pd.Index([5, 1], name="expver")).rename("tp")
    both.transpose("time", ...).to_netcdf("old.nc", encoding={"tp": packed})
    assert_twins(gp.read("old.nc"), CLEAN, 1e-6)
    assert np.isnan(gp.read("old.nc", select={"expver": 1}).values[30:]).all()

    # The newer files have it along time, and one may be fetched again once its data is final.
    for name, part in (("0001", final[:30]), ("0005", provisional[25:])):
        part = part.assign_coords(number=0, expver=("time", [name] * len(part)))
        part.rename(time="valid_time").to_netcdf(f"new{name}.nc")
    assert_twins(gp.read("new*.nc"), CLEAN)


def forecasts(values, every, leads, **attrs):
    """Gives runs (run, step, lat, lon) as cfgrib lays them out."""
    runs = hours(len(values), step=every)
    steps = pd.to_timedelta(leads, "h")
    coords = {
        "time": ("time", runs, {"standard_name": "forecast_reference_time"}),
        "step": steps,
        "valid_time": (("time", "step"), runs.values[:, None] + steps.values),
        "lat": LAT,
        "lon": LON,
    }
    return xr.DataArray(values, coords, ("time", "step", "lat", "lon"), "tp", attrs)


@pytest.mark.parametrize("steps", [4, 12, 48])
@pytest.mark.parametrize("has_valid_time", [True, False])
def test_runs_and_steps_make_one_series(has_valid_time, steps):
    runs = forecasts(CLEAN.values.reshape(-1, steps, 3, 4), steps, range(steps))
    (runs if has_valid_time else runs.drop_vars("valid_time")).to_netcdf("a.nc")
    assert_twins(gp.read("a.nc"), CLEAN)


def test_forecasts_that_overlap():
    values = showers(4, 18, 3, 4)
    runs = forecasts(values, 12, range(18))
    latest = follow("--overlap last", "the forecasts overlap", runs)
    assert_twins(latest, grid(hours(54), np.concatenate([*values[:, :12], values[-1, 12:]])))
    every = follow("--pool run", "the forecasts overlap", runs)
    np.testing.assert_array_equal(every.values, values.reshape(72, -1))
    assert every.members[18] == "run 2001-05-31 12:00"
    later = gp.read(runs, select={"step": "6h..17h"})
    assert_twins(later, grid(hours(54)[6:], values[:, 6:].reshape(48, 3, 4)))


@pytest.mark.parametrize("first_step", [0, 1])
def test_forecasts_that_accumulate_from_their_start(first_step):
    rain = CLEAN.values.reshape(4, 12, 3, 4)
    totals = np.cumsum(np.concatenate([0 * rain[:, :1], rain], axis=1), axis=1)[:, first_step:]
    runs = forecasts(totals, 12, range(first_step, 13), GRIB_stepType="accum")
    with pytest.warns(gp.AccuracyWarning, match="turned into the amount of each step"):
        assert_twins(gp.read(runs), CLEAN)
    assert_twins(gp.read(runs.drop_attrs(deep=False), running_totals=True), CLEAN)
    amounts = forecasts(rain, 12, range(1, 13), GRIB_stepType="accum")
    np.testing.assert_array_equal(gp.read(amounts).values, rain.reshape(48, -1))


def test_a_unit_of_length_is_converted():
    metres = (CLEAN / 1000).assign_attrs(units="m")
    data = gp.read(metres, unit="mm")
    assert_twins(data, CLEAN, 1e-12)
    assert data.value_unit == "mm"
    with pytest.raises(ValueError, match="does not convert them to K"):
        gp.read(metres, unit="K")


def test_no_file_is_left_open():
    CLEAN[:24].to_netcdf("0.nc")
    CLEAN[24:].to_netcdf("1.nc")
    data = gp.read("*.nc")
    CLEAN[9].to_netcdf("1.nc")  # HDF5 refuses this while the file is open
    assert_twins(data, CLEAN)


def test_a_file_of_strings_that_the_user_has_open():
    CLEAN.assign_coords(expver=("time", ["0001"] * 48)).to_netcdf("a.nc")
    script = "import gpu_pot, xarray; kept = xarray.open_dataset('a.nc')\n"
    script += "for _ in range(4): gpu_pot.read('a.nc')"
    subprocess.run([sys.executable, "-c", script], check=True)  # a crash would end this process too


def test_a_lead_in_days():
    values = showers(2, 30, 3, 4)
    runs = (
        forecasts(values, 24 * 30, 24 * np.arange(30)).drop_vars("valid_time").rename(step="lead")
    )
    runs.assign_coords(lead=("lead", np.arange(30), {"units": "days"})).to_netcdf("a.nc")
    for select in ({"lead": "10..29"}, {"step": "240h..29d"}):
        data = gp.read("a.nc", select=select)
        np.testing.assert_array_equal(data.values, values[:, 10:].reshape(40, -1))


def test_totals_of_two_steps_that_are_not_called_so():
    runs = forecasts(CLEAN.values.reshape(24, 2, 3, 4).cumsum(axis=1), 2, [1, 2], units="m")
    with pytest.warns(gp.AccuracyWarning, match="look like running totals from the start"):
        gp.read(runs)


def with_bounds(array, starts, ends):
    dataset = array.to_dataset().assign(period=(("time", "ends"), np.column_stack([starts, ends])))
    return dataset.assign_coords(time=dataset.time.assign_attrs(bounds="period"))


@pytest.mark.parametrize("attrs", [{"units": "K"}, {"cell_methods": "time: point"}])
def test_a_state_beside_the_bounds_of_totals(attrs):
    since_start = with_bounds(CLEAN.assign_attrs(attrs), hours(1).repeat(48), hours(48))
    assert_twins(gp.read(since_start), CLEAN)
    for step in range(24):
        field = since_start.isel(time=[step])
        field.to_netcdf(f"{step}.nc", encoding={"time": {"units": "hours since 2001-01-01"}})
    assert_twins(gp.read("*.nc"), CLEAN[:24])


def test_times_that_were_shifted_without_their_bounds():
    local = CLEAN.assign_coords(time=hours(58)[10:])
    with pytest.warns(gp.AccuracyWarning, match="outside their bounds"):
        assert_twins(gp.read(with_bounds(local, hours(48), hours(49)[1:])), local)


def test_runs_of_wrf_that_overlap():
    for day in (0, 1):
        run = wrf(hours(72)[24 * day :][:48], T2=CLEAN.values + day)
        run.assign_attrs(
            SIMULATION_START_DATE=f"{hours(72)[24 * day]:%Y-%m-%d_%H:%M:%S}"
        ).to_netcdf(f"{day}.nc")
    data = follow("--pool run", "the forecasts overlap", "*.nc")
    np.testing.assert_array_equal(data.values, np.r_[CLEAN, CLEAN + 1].reshape(96, -1))


def test_files_of_two_variables():
    CLEAN.to_netcdf("a.nc")
    CLEAN.rename("snow").to_netcdf("b.nc")
    with pytest.raises(ValueError, match="which hold pr and snow: give --variable"):
        gp.read("*.nc")


def test_falls_in_stated_totals_are_counted():
    totals = (CLEAN + 1).cumsum("time").assign_coords(time=hours(49)[1:])
    totals[5, 0, 0] = 0
    with pytest.warns(gp.AccuracyWarning, match="The totals fall 1 times"):
        data = gp.read(with_bounds(totals, hours(1).repeat(48), hours(49)[1:]), running_totals=True)
    assert np.argwhere(np.isnan(data.values))[:, 0].tolist() == [5, 6]


def test_a_conversion_keeps_the_ties_among_amounts():
    totals = (CLEAN.cumsum("time") / 1000).astype("f4").assign_attrs(units="m")
    amounts = gp.read(totals, unit="mm", running_totals=True).values[1:]
    assert len(np.unique(amounts)) == len(np.unique(CLEAN[1:]))
