"""What the values stand for: their periods, whether they accumulate, and their unit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_pot as gp
from tests.truth import real_data

pytestmark = pytest.mark.filterwarnings("error::gpu_pot.AccuracyWarning")


def showers(steps, wet=0.3):
    """Gives amounts at six cells, in tenths."""
    rng = np.random.default_rng(0)
    return (rng.gamma(0.8, 3, (steps, 6)) * (rng.random((steps, 6)) < wet)).round(1)


def grid(times, values, starts=None, ends=None, **attrs):
    coords = {"time": times, "lat": [50.0, 51.0], "lon": [5.0, 6.0, 7.0]}
    data = xr.Dataset({"pr": (("time", "lat", "lon"), values.reshape(-1, 2, 3), attrs)}, coords)
    if starts is not None:
        data["time_bnds"] = ("time", "nv"), np.column_stack([starts, ends])
        data.time.attrs["bounds"] = "time_bnds"
        data.time.encoding["units"] = "minutes since 1980-01-01"
    return data


def hours(count, start="2024-01-01"):
    return pd.date_range(start, periods=count, freq="h")


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_season_goes_by_the_bounds(stamp, calendar, tmp_path):
    edges = xr.date_range("1980-01-01", periods=37, freq="MS", calendar=calendar)
    starts, ends = edges[:-1], edges[1:]
    months = np.asarray(starts.month)[:, None] + np.random.default_rng(0).random((36, 6))
    data = grid(starts if stamp == "start" else ends, months, starts, ends)
    data.isel(time=slice(18)).to_netcdf(tmp_path / "a.nc")
    data.isel(time=slice(18, None)).to_netcdf(tmp_path / "b.nc")
    for source in (data, tmp_path / "*.nc"):
        summer = gp.read(source, season="JJA")
        assert summer.values[:, 0].astype(int).tolist() == [6, 7, 8] * 3
        assert str(summer.times[0]).startswith("1980-06-01")


@pytest.mark.parametrize("offset", ["0min", "30min", "60min"])
def test_totals_go_by_the_bounds(offset, tmp_path):
    rain, edges = showers(96), hours(97)
    grid(edges[:-1] + pd.Timedelta(offset), rain, edges[:-1], edges[1:]).to_netcdf(tmp_path / "a")
    with xr.open_dataset(tmp_path / "a", decode_coords="all", engine="netcdf4") as opened:
        for source in (tmp_path / "a", opened):
            daily = gp.read(source, aggregate="1d")
            np.testing.assert_allclose(daily.values, rain.reshape(4, 24, 6).sum(axis=1), 1e-6)
            assert daily.notes == ()


def test_bounds_that_were_left_behind():
    edges = hours(97)
    array = grid(edges[1:], showers(96), edges[:-1], edges[1:]).pr
    assert gp.read(array).notes == ()
    assert "'time_bnds', are missing" in gp.read(array, aggregate="1d").notes[0]


def accumulated(amounts, period):
    return amounts.reshape(-1, period, 6).cumsum(axis=1).reshape(-1, 6)


@pytest.mark.parametrize("kind", ["f4", "f8"])
@pytest.mark.parametrize(("period", "wet"), [(24, 1), (24, 0.03), (4, 0.3), (2, 0.6)])
def test_marked_running_totals_become_amounts(period, wet, kind):
    rain = showers(960, wet)
    totals = accumulated(rain, period).astype(kind)
    data = grid(hours(961)[1:], totals, GRIB_stepType="accum", units="mm")
    with pytest.warns(gp.AccuracyWarning, match=f"running totals that restart every {period} "):
        hourly, daily = gp.read(data), gp.read(data, aggregate="1d")
    np.testing.assert_array_equal(hourly.values, rain)  # exactly, so that ties stay ties
    np.testing.assert_allclose(daily.values, rain.reshape(40, 24, 6).sum(axis=1), rtol=1e-6)
    assert daily.times[0] == np.datetime64("2024-01-01")
    np.testing.assert_array_equal(gp.read(data, running_totals=False).values, totals)


def test_running_totals_by_their_bounds_and_with_gaps():
    rain, edges = showers(240), hours(241)
    totals = accumulated(rain, 24)
    totals[30, 0] = np.nan
    data = grid(edges[1:], totals, edges[:-1].floor("D"), edges[1:]).drop_isel(time=[100, 119])
    with pytest.warns(gp.AccuracyWarning, match="turned into the amount of each step"):
        amounts = gp.read(data).values
    rain[30:32, 0] = rain[101] = np.nan
    np.testing.assert_array_equal(amounts, np.delete(rain, [100, 119], axis=0))


@pytest.mark.parametrize("period", [24, 480])
def test_unmarked_running_totals_warn_wherever_they_come_from(period, tmp_path, run):
    rain, sites = showers(480), pd.DataFrame({"x": range(6), "y": 0}, list("ABCDEF"))
    frame = pd.DataFrame(accumulated(rain, period), hours(481)[1:], sites.index)
    frame.to_csv(tmp_path / "rain.csv", index_label="time")
    sites.to_csv(tmp_path / "sites.csv", index_label="site")
    with pytest.warns(gp.AccuracyWarning, match="look like running totals"):
        np.testing.assert_allclose(gp.read(tmp_path / "rain.csv", sites).values, frame)
    with pytest.warns(gp.AccuracyWarning) as said:
        gp.fit(frame, sites, method="composite", stderr=None)
    assert any("look like running totals" in str(warning.message) for warning in said)

    amounts = gp.read(tmp_path / "rain.csv", sites, running_totals=True)
    np.testing.assert_array_equal(amounts.values[1:], rain[1:])
    command = "fit", tmp_path / "rain.csv", "--sites", tmp_path / "sites.csv", "--method", "score"
    assert run(*command).err.count("look like running totals") == 1
    assert "running totals" not in run(*command, "--running-totals").err


@pytest.mark.parametrize(
    "values",
    [
        showers(480),
        np.repeat(showers(40), 12, axis=0),
        285 + showers(480) + 8 * np.sin(np.arange(480) / 24 * 2 * np.pi)[:, None],
        showers(480) / 9 + np.resize([5, 15], 480)[:, None],
    ],
    ids=["amounts", "amounts held for 12 steps", "a daily cycle", "night and day"],
)
def test_other_values_are_left_alone(values):
    data = gp.read(grid(hours(480), values))
    np.testing.assert_array_equal(data.values, values)


@pytest.mark.parametrize("period", [24, 960])
@pytest.mark.parametrize("fault", ["a dip", "a negative value"])
def test_a_fault_in_a_running_total_spoils_only_its_own_steps(fault, period):
    rain = showers(960)
    totals = accumulated(rain, period)
    totals[117, 0] = totals[116, 0] - 0.1 if fault == "a dip" else -1.5
    with pytest.warns(gp.AccuracyWarning, match="turned into the amount of each step"):
        amounts = gp.read(grid(hours(961)[1:], totals, long_name="accumulated rain")).values
    rain[117:119, 0] = np.nan
    np.testing.assert_array_equal(amounts[1:], rain[1:])


def test_a_season_keeps_the_total_that_ends_it():
    rain = showers(960)
    data = grid(hours(961)[1:], accumulated(rain, 24), GRIB_stepType="accum")
    with pytest.warns(gp.AccuracyWarning, match="running totals"):
        january = gp.read(data, season=[1], aggregate="1d")
    np.testing.assert_allclose(january.values, rain[:744].reshape(31, 24, 6).sum(axis=1), 1e-6)
    amounts = grid(hours(960), rain, GRIB_stepType="accum")
    np.testing.assert_array_equal(gp.read(amounts, season=[1]).values, rain[:744])


def test_sunshine_by_the_step_is_doubted_but_not_changed():
    sun = (1 + showers(480) / 100) * np.resize([0, 3, 7, 0], 480)[:, None]
    with pytest.warns(gp.AccuracyWarning, match="but were taken as amounts"):
        data = gp.read(grid(hours(480), sun, GRIB_stepType="accum"))
    np.testing.assert_array_equal(data.values, sun)


def test_bounds_that_are_not_those_of_single_steps_are_passed_over():
    days = hours(96).floor("D")
    data = grid(hours(96), showers(96), days, days + pd.Timedelta("1D"))
    np.testing.assert_array_equal(gp.read(data).times, hours(96))
    assert "cannot be used" in gp.read(data, aggregate="1d").notes[0]


def test_accumulations_over_one_step_are_amounts_already():
    data = grid(hours(480), showers(480), GRIB_stepType="accum")
    np.testing.assert_array_equal(gp.read(data).values, showers(480))
    with pytest.warns(gp.AccuracyWarning, match="they do not look like them"):
        gp.read(data, running_totals=True)


@pytest.mark.parametrize("name", ["colorado_rain", "snowdonia_rain", "aus_heat"])
@pytest.mark.extended
def test_real_records_are_told_from_their_running_totals(name):
    data = gp.read(real_data(name) / "values.csv", real_data(name) / "sites.csv")
    totals = np.cumsum(np.abs(data.values[:3600]).reshape(-1, 6, data.shape[1]), axis=1)
    stations = xr.DataArray(totals.reshape(3600, -1), dims=("time", "station"))
    with pytest.warns(gp.AccuracyWarning, match="running totals that restart every 6 steps"):
        gp.read(stations, data.sites)


@pytest.mark.parametrize(
    ("rate", "amount", "factor"),
    [
        ("mm/h", "mm", 1),
        ("mm hr-1", "mm", 1),
        ("mm h\u207b\u00b9", "mm", 1),
        ("mm per day", "mm", 1 / 24),
        ("mm/5min", "mm", 12),
        ("kg m-2 s-1", "kg m-2", 3600),
        ("kg m**-2 s**-1", "kg m**-2", 3600),
        ("kg/m^2/s", "kg/m^2", 3600),
        ("kg/(m2 s)", "kg/(m2)", 3600),
        ("kgm-2s-1", "kgm-2", 3600),
        ("kg/(s m2)", "kg/(m2)", 3600),
        ("mm_per_hour", "mm", 1),
        ("mm/0.5h", "mm", 2),
        ("W m-2", "J m-2", 3600),
        ("kWm-2", "kJm-2", 3600),
        ("watt/m^2", "J/m^2", 3600),
        ("kg/m2", "kg/m2", 1),
        ("mm", "mm", 1),
        ("kg m-2", "kg m-2", 1),
        ("m of water equivalent", "m of water equivalent", 1),
    ],
)
def test_a_sum_of_rates_is_an_amount(rate, amount, factor):
    rain = showers(48).reshape(2, 24, 6)
    data = grid(hours(48), rain, units=rate)
    for span in ("1d", 24):
        totals = gp.read(data, aggregate=span)
        assert totals.value_unit == amount
        np.testing.assert_allclose(totals.values, factor * rain.sum(axis=1), rtol=1e-6)
    means = gp.read(data, aggregate="1d", statistic="mean")
    assert means.value_unit == rate
    np.testing.assert_allclose(means.values, rain.mean(axis=1), rtol=1e-6)


@pytest.mark.parametrize(
    ("unit", "times"),
    [
        ("K", hours(48)),
        ("m/s2", hours(48)),
        ("m2 s-2", hours(48)),
        ("mm/month", hours(48)),
        ("mm/h", np.arange(48)),
        ("mm/day", pd.date_range("2001", periods=48, freq="MS")),
    ],
)
def test_a_sum_that_is_no_total_says_so(unit, times):
    with pytest.warns(gp.AccuracyWarning, match="their sum is not a total"):
        data = gp.read(grid(times, showers(48), units=unit), aggregate=12)
    assert data.value_unit == f"{unit}, summed over 12 steps"


def test_hourly_totals_of_the_radar():
    path = real_data("openmrg_radar") / "radar.nc"
    data = gp.read(path, aggregate="1h")
    with xr.open_dataset(path) as radar:
        right = float(radar.R.resample(time="1h").mean(skipna=False).max())
    assert (data.value_unit, np.nanmax(data.values)) == ("mm", pytest.approx(right))
