import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_pot as gp
from gpu_pot.data.years import Years
from gpu_pot.io.reading import as_dataset

SITES = [[0, 0], [1, 0], [0, 1]]
DAYS = pd.date_range("1990-01-01", "2009-12-31")
HOURS = pd.date_range("1990-01-01", "1992-12-31 23:00", freq="h")


def frame_at(times):
    return pd.DataFrame(np.random.default_rng(0).random((len(times), 3)), times)


def years_of(frame, steps=None):
    return Years.of(as_dataset(frame, SITES), steps)


@pytest.mark.parametrize(
    ("times", "steps"),
    [
        (DAYS, 365.25),
        (DAYS[DAYS.month.isin(range(4, 11))], 214),
        (DAYS[DAYS.month.isin([12, 1, 2])], 90.25),
        (DAYS[~DAYS.year.isin([1995, 1996, 2003])], 365.25),
        (DAYS[np.random.default_rng(1).random(len(DAYS)) < 0.9], 365.25),
        (DAYS[100:700], 365.25),
        (DAYS[::7], 365.25 / 7),
        (HOURS, 8766),
        (HOURS[HOURS.hour.isin(range(6, 18))], 4383),
        (pd.date_range("1900", periods=600, freq="MS"), 12),
        (pd.date_range("1900", periods=90, freq="YS"), 1),
        (DAYS[:200], None),
    ],
)
def test_steps_a_year_allow_for_seasons_and_gaps(times, steps):
    years = years_of(frame_at(times))
    assert years.steps_per_year == pytest.approx(steps)
    assert years.doubts == []


@pytest.mark.parametrize(
    ("calendar", "days"), [("360_day", 360), ("noleap", 365), ("julian", 365.25)]
)
def test_other_calendars(calendar, days):
    times = cftime.num2date(np.arange(4000), "days since 2001-01-01", calendar)
    values = np.random.default_rng(0).random((4000, 2, 2))
    coords = {"time": times, "y": [0.0, 1.0], "x": [0.0, 1.0]}
    years = Years.of(gp.read(xr.DataArray(values, coords, ("time", "y", "x"))), None)
    assert years.steps_per_year == days
    assert years.covariates()["year"][[0, -1]].tolist() == [2001, times[-1].year]


def test_a_season_that_is_blank_is_no_part_of_the_year():
    frame = frame_at(DAYS)
    frame[~DAYS.month.isin([6, 7, 8])] = np.nan
    assert years_of(frame).steps_per_year == 92


def test_doubts():
    wet_days = DAYS[np.random.default_rng(1).random(len(DAYS)) < 0.55]
    assert "left out for being dry" in years_of(frame_at(wet_days)).doubts[0]
    frozen = frame_at(DAYS)
    frozen.loc[DAYS.month < 3, 1] = np.nan
    assert "far less often observed than others at site 1" in years_of(frozen).doubts[0]
    years = years_of(frame_at(DAYS), 180)
    assert years.steps_per_year == 180
    assert "the dates show 365.25" in years.doubts[0]


def test_parts_are_whole_winters():
    winters = DAYS[DAYS.month.isin([12, 1, 2])][59:-31]
    parts = years_of(frame_at(winters)).parts(np.arange(len(winters)))
    assert parts.tolist() == (winters.year + (winters.month == 12) - 1991).tolist()
