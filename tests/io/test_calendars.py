"""CF's calendars and units of time, in grids and in tables, and series that mix them."""

from pathlib import Path

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_pot as gp
from tests.io.twins import STRICT, assert_twins, days, follow, grid, hours, showers

pytestmark = [STRICT, pytest.mark.usefixtures("here")]

SITES = pd.DataFrame({"site": ["A", "B"], "x": [0, 1], "y": [0, 0]})


def written(path, numbers, values=None, **attrs):
    array = grid(np.asarray(numbers), values)
    array.assign_coords(time=array.time.assign_attrs(attrs)).to_netcdf(path)
    return path


def model_days(calendar, start, count):
    return xr.date_range(start, periods=count, calendar=calendar, use_cftime=True)


def as_text(times):
    return [str(time).replace("T", " ")[:16] for time in times]


@pytest.mark.parametrize(
    ("units", "calendar", "numbers", "right"),
    [
        ("hr since 2001-1-1 6", "Gregorian", [0, 3], ["2001-01-01 06:00", "2001-01-01 09:00"]),
        ("d after 2001-01-01T00:00Z", "utc", [1, 1.5], ["2001-01-02 00:00", "2001-01-02 12:00"]),
        ("min since 2001-1-1 0:0 -6:00", "tai", [0, 5], ["2001-01-01 06:00", "2001-01-01 06:05"]),
        ("weeks since 2001", "standard", [0, 5], ["2001-01-01 00:00", "2001-02-05 00:00"]),
        ("days since 2299-12-31", "standard", [0, 1], ["2299-12-31 00:00", "2300-01-01 00:00"]),
        ("months since 1960-1-1", "standard", [1, 14], ["1960-02-01 00:00", "1961-03-01 00:00"]),
        ("months since 1960-1-31", "standard", [1, 2], ["1960-02-29 00:00", "1960-03-31 00:00"]),
        ("months since 1960-1-1", "360", [0.5, 1.5], ["1960-01-16 00:00", "1960-02-16 00:00"]),
        ("years since 1850-7-1", "NOLEAP", [0, 150], ["1850-07-01 00:00", "2000-07-01 00:00"]),
        ("days since 0000-1-1", "365_day", [58, 59], ["0000-02-28 00:00", "0000-03-01 00:00"]),
        ("days since 2001-2-28", "366_day", [1, 2], ["2001-02-29 00:00", "2001-03-01 00:00"]),
        ("days since 1900-2-28", "julian", [1, 2], ["1900-02-29 00:00", "1900-03-01 00:00"]),
        ("days since 1582-10-4", "standard", [0, 1], ["1582-10-04 00:00", "1582-10-15 00:00"]),
        (
            "days since 1582-10-4",
            "proleptic_gregorian",
            [0, 1],
            ["1582-10-04 00:00", "1582-10-05 00:00"],
        ),
        # NCEP's reanalysis starts in 1948, and counts from a Julian date.
        (
            "hours since 1-1-1 00:00:0.0",
            "standard",
            [17067072, 17067078],
            ["1948-01-01 00:00", "1948-01-01 06:00"],
        ),
        (
            "day as %Y%m%d.%f",
            "360_day",
            [20010230.5, 20010301.25],
            ["2001-02-30 12:00", "2001-03-01 06:00"],
        ),
    ],
)
def test_units_of_time(units, calendar, numbers, right):
    values = np.arange(24.0).reshape(2, 3, 4)
    path = written("a.nc", numbers, values, units=units, calendar=calendar)
    assert as_text(gp.read(path).times) == right
    with xr.open_dataset(path, decode_times=False) as undecoded:
        assert as_text(gp.read(undecoded.pr).times) == right


def test_calendars_that_a_file_defines_or_lacks():
    units = "days since 2001-02-25"
    thirty = gp.read(written("a.nc", np.arange(20), units=units, month_lengths=[30] * 12))
    assert thirty.times[5] == cftime.Datetime360Day(2001, 2, 30)
    unstated = gp.read(written("b.nc", np.arange(20), units=units), calendar="360_day")
    assert unstated.times.tolist() == thirty.times.tolist()
    for attrs in ({"calendar": "none"}, {"month_lengths": [34, 31, 32, 30] * 3}):
        counted = gp.read(written("c.nc", np.arange(20), units=units, **attrs))
        assert counted.times is None
        assert "only counted" in counted.notes[0]
    with pytest.raises(ValueError, match="not dates of the noleap calendar"):
        gp.read(written("d.nc", np.arange(20), units="days since 2000-02-29", calendar="noleap"))


def test_files_that_differ_in_their_units_of_time():
    clean = grid(days(60, "2262-03-15"))  # where nanoseconds since 1970 run out
    written("a.nc", np.arange(20), clean[:20], units="days since 2262-03-15", calendar="gregorian")
    later = 24 * np.arange(40, dtype="f4")
    attrs = {"units": "hours since 2262-04-04", "calendar": "proleptic_gregorian"}
    written("b.nc", later, clean[20:], **attrs)
    data = gp.read("*.nc")
    assert_twins(data, clean)
    assert data.notes == ()


def test_files_that_differ_in_their_calendars():
    rain = showers(730, 3, 4)
    grid(days(365, "2003-01-01"), rain[:365]).to_netcdf("a.nc")
    grid(model_days("noleap", "2004-01-01", 365), rain[365:]).to_netcdf("b.nc")
    data = gp.read("*.nc")
    assert_twins(data, grid(days(731, "2003-01-01").drop("2004-02-29"), rain))
    assert data.notes == ("Dates of the noleap calendar were taken as dates of the standard one.",)

    grid(model_days("360_day", "2004-01-01", 360), rain[365:725]).to_netcdf("b.nc")
    data = follow("--calendar standard", "calendars standard and 360_day", "*.nc")
    np.testing.assert_array_equal(data.values, rain[:725].reshape(725, -1))
    assert as_text(data.times[[365, -1]]) == ["2004-01-01 00:00", "2004-12-31 00:00"]
    assert set(np.diff(data.times).astype("m8[D]").astype(int)) == {1, 2}
    with pytest.raises(ValueError, match=r"no room.*--calendar standard"):
        gp.read("*.nc", calendar="360_day")


def test_files_that_differ_in_their_step():
    grid(hours(100)).to_netcdf("a.nc")
    grid(hours(30, "2001-07-01", step=3)).to_netcdf("b.nc")
    assert "mostly 1 h, but from 2001-07-01 it is 3 h" in gp.read("*.nc").notes[0]


def table(heading, labels, path="a.csv"):
    values = showers(len(labels), 2)
    rows = [f"{label},{a},{b}" for label, (a, b) in zip(labels, values, strict=True)]
    Path(path).write_text("\n".join([f"{heading},A,B", *rows]))
    return values


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("date", "%Y-%m-%d"),
        ("date", "%d/%m/%Y"),
        ("date", "%Y%m%d"),
        ("time", "%Y-%m-%d %H:%M:%S"),
        ("year,month,day", "%Y,%m,%d"),
    ],
)
def test_a_table_with_months_of_30_days(heading, form):
    dates = model_days("360_day", "2003-12-01", 720)
    values = table(heading, dates.strftime(form))
    data = gp.read("a.csv", SITES)
    np.testing.assert_array_equal(data.values, values)
    assert data.times.tolist() == list(dates)
    assert "360_day calendar" in data.notes[0]
    assert gp.read("a.csv", SITES, season="DJF", aggregate="30d").shape == (6, 2)


def test_tables_whose_calendar_must_be_given():
    dates = model_days("all_leap", "2001-01-01", 400)
    table("date", dates.strftime("%Y-%m-%d"))
    data = follow("--calendar all_leap", "'2001-02-29' is not a date", "a.csv", SITES)
    assert data.times.tolist() == list(dates)

    summer = model_days("360_day", "2001-07-01", 90)
    table("date", summer.strftime("%Y-%m-%d"))
    assert "--calendar 360_day" in gp.read("a.csv", SITES).notes[0]
    assert gp.read("a.csv", SITES, calendar="360_day").times.tolist() == list(summer)

    dates = model_days("noleap", "2004-01-01", 365)
    table("date", dates.strftime("%Y%j"))
    assert gp.read("a.csv", SITES, calendar="365_day").times.tolist() == list(dates)
    with pytest.raises(ValueError, match="calendar must be one of"):
        gp.read("a.csv", SITES, calendar="lunar")


def test_a_table_for_each_month_of_30_days():
    dates = model_days("360_day", "2001-01-01", 90)
    for month in range(3):
        table("date", dates[30 * month : 30 * month + 30].strftime("%Y-%m-%d"), f"{month}.csv")
    assert gp.read("*.csv", SITES).times.tolist() == list(dates)


@pytest.mark.parametrize(
    "heading", ["time (days since 2001-02-01)", "time,A,B\ndays since 2001-2-1"]
)
def test_a_table_that_counts_its_times_from_a_date(heading):
    table(heading, np.arange(40))
    assert gp.read("a.csv", SITES).times.tolist() == days(40, "2001-02-01").tolist()
    in_model = gp.read("a.csv", SITES, calendar="360_day")
    assert in_model.times.tolist() == list(model_days("360_day", "2001-02-01", 40))


@pytest.mark.filterwarnings("ignore::gpu_pot.AccuracyWarning")
def test_a_fit_counts_the_years_of_a_model():
    dates = model_days("360_day", "2001-01-01", 1800)
    sites = np.random.default_rng(0).uniform(0, 9, (4, 2))
    z = gp.simulate_max_stable(gp.BrownResnick(gp.Power(5, 1)), sites, len(dates))
    trend = pd.DataFrame({"warming": np.arange(len(dates)) / 999}, dates)
    margins = gp.GPD(0.9, scale="~ warming")
    for index in (dates, dates.strftime("%Y-%m-%d")):
        frame = pd.DataFrame(np.log(z), index)
        fit = gp.fit(frame, sites, method="score", margins=margins, covariates=trend[::-1])
        assert fit.steps_per_year == 360


@pytest.mark.parametrize(
    "origin",
    [
        "2000/06/15",
        "2000.06.15",
        "2000-Jun-15",
        "15.06.2000",
        "15-Jun-2000",
        "06-15-2000",
        "20000615",
        "Jun 15 2000",
        "2000-06-14, 23:00 -01:00",
        "2000-06-15 00:00:00 0:00",
        "2000-06-15 (noon)",
    ],
)
def test_an_origin_that_is_not_written_as_cf_asks(origin):
    data = gp.read(written("a.nc", np.arange(20), units=f"days since {origin}"))
    assert data.times.tolist() == days(20, "2000-06-15").tolist()


@pytest.mark.parametrize("origin", ["01-02-2000", "2000-06-15 at teatime"])
def test_an_origin_that_is_in_doubt_is_refused(origin):
    with pytest.raises(ValueError, match=f"since {origin}' are not dates"):
        gp.read(written("a.nc", np.arange(20), units=f"days since {origin}"))


def test_times_in_memory_with_a_zone_or_a_gap():
    clean = grid(hours(30))
    in_zone = hours(30).tz_localize("UTC").tz_convert("Asia/Tokyo")
    assert_twins(gp.read(clean.assign_coords(time=in_zone)), clean)
    gappy = gp.read(clean.assign_coords(time=hours(30).where(np.arange(30) != 4)))
    assert "missing in places" in gappy.notes[0]


@pytest.mark.parametrize(
    "wanted",
    [
        "2001-01-05T00:00:00..2001-01-25T00:00:00",
        slice(pd.Timestamp("2001-01-05"), "2001-01-25"),
        days(40)[4:25],
    ],
)
def test_ways_to_select_times(wanted):
    clean = grid(days(40))
    assert_twins(gp.read(clean, select={"time": wanted}), clean[4:25])
