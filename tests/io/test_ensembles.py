"""Levels that are selected, and members that are pooled as further years."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_pot as gp
from gpu_pot.data.years import Years
from gpu_pot.estimators.selection import time_blocks
from tests.io.twins import assert_twins, days, follow, grid, showers

pytestmark = pytest.mark.usefixtures("here")

RAIN = showers(3, 40, 3, 4)
MEMBERS = [grid(days(40), rain) for rain in RAIN]
SITES = pd.DataFrame({"site": ["A", "B"], "x": [0, 1], "y": [0, 0]})


def stacked(name, entries, members=MEMBERS, **attrs):
    return xr.concat(members, xr.DataArray(entries, dims=name, attrs=attrs))


def assert_pooled(data, values=RAIN):
    np.testing.assert_array_equal(data.values, values.reshape(120, -1))
    assert data.times.tolist() == 3 * days(40).tolist()
    assert pd.factorize(data.members)[0].tolist() == np.repeat(range(3), 40).tolist()


@pytest.mark.usefixtures("staging")
def test_a_level_is_selected_by_its_value():
    levels = stacked("lev", np.array([0.85, 0.5, 0.3], "f4"), positive="down")
    levels.transpose("time", ...).to_netcdf("a.nc")
    cause = "dimension 'lev' besides time and space, with the entries 0.85, 0.5, 0.3"
    assert_twins(follow("--select lev=0.85", cause, "a.nc"), MEMBERS[0])
    for select in ({"level": 0.3}, {"LEV": "3e-1"}, {"lev": "0.2..0.4"}):
        assert_twins(gp.read("a.nc", select=select), MEMBERS[2])
    assert_twins(gp.read(levels.drop_vars("lev"), select={"lev": 1}), MEMBERS[1])
    assert_twins(gp.read("a.nc", select={"lev": 0.5, "time": "2001-02"}), MEMBERS[1][31:])
    for options, message in (
        ({"select": {"lev": 0.7}}, "lev has no entry 0.7. It has: 0.85, 0.5, 0.3"),
        ({"select": {"height": 2}}, "no dimension or coordinate 'height'. It has: time, lev"),
        ({"select": "lev=1"}, "select must be a mapping"),
        ({"pool": 3}, "pool must be a name"),
        ({"cell_size": 1}, "dimension 'lev' besides"),
        ({"sites": np.arange(12)}, "dimension 'lev' besides"),
    ):
        with pytest.raises(ValueError, match=message):
            gp.read("a.nc", **options)


@pytest.mark.usefixtures("staging")
def test_members_along_a_dimension():
    names = ["r1i1p1f1", "r2i1p1f1", "r10i1p1f1"]
    stacked("realization", names).transpose("time", "lat", ..., "lon").to_netcdf("a.nc")
    assert_pooled(follow("--pool realization", "dimension 'realization'", "a.nc"))
    assert gp.read("a.nc", pool="member").members[-1] == "member r10i1p1f1"
    assert_twins(gp.read("a.nc", select={"member": "R2i1p1f1"}), MEMBERS[1])
    two = gp.read("a.nc", select={"member": "r1i1p1f1,r10i1p1f1"}, pool="member", season=[2])
    np.testing.assert_array_equal(two.values, RAIN[::2, 31:].reshape(18, -1))


@pytest.mark.usefixtures("staging")
@pytest.mark.parametrize("label", ["number", "variant_label"])
def test_members_in_files_of_their_own(label):
    for number, member in enumerate(MEMBERS):
        member = member.expand_dims(number=[number]).to_dataset()
        member.attrs["variant_label"] = f"r{number}"
        member.isel(time=slice(25)).to_netcdf(f"early{number}.nc")
        member.isel(time=slice(25, None)).to_netcdf(f"after{number}.nc")
    assert_pooled(gp.read("*.nc", pool=label))
    assert_pooled(follow("--pool number", "for different number", "*.nc"))
    assert_twins(gp.read("*.nc", select={label: "1,r1"}), MEMBERS[1])


def test_files_as_members():
    for number, member in enumerate(MEMBERS):
        member.to_netcdf(f"{number}.nc")
        pd.DataFrame(RAIN[number, :, 0, :2], days(40), ["A", "B"]).to_csv(f"{number}.csv")
    assert_pooled(follow("--pool file", "occurs twice", "*.nc"))
    assert_pooled(follow("--pool file", "occurs twice", "*.csv", SITES), RAIN[:, :, 0, :2])


def test_members_in_a_column():
    values = RAIN[:, :, 0, :2]
    index = pd.MultiIndex.from_product([[7, 8, 9], days(40)], names=["member", "date"])
    wide = pd.DataFrame(values.reshape(120, 2), index, pd.Index(["A", "B"], name="site"))
    wide = wide.sort_index(level="date")
    for frame in (wide, wide.stack().rename("value")):
        frame.to_csv("a.csv")
        assert_pooled(follow("--pool member", "both give", "a.csv", SITES), values)
        one = follow("--select member=7", "both give", "a.csv", SITES)
        np.testing.assert_array_equal(one.values, values[0])


@pytest.mark.parametrize("has_dates", [True, False])
def test_nothing_spans_two_members(has_dates):
    ensemble = stacked("member", range(3))
    ensemble = ensemble if has_dates else ensemble.drop_vars("time")
    data = gp.read(ensemble, pool="member")
    for block in (7, 1000, np.zeros(120), *(["3d", "500w"] if has_dates else [])):
        members_of_block = pd.Series(data.members).groupby(time_blocks(data, block)).nunique()
        assert members_of_block.max() == 1

    weekly = gp.read(ensemble, pool="member", aggregate=7)
    np.testing.assert_allclose(weekly.values, RAIN[:, :35].reshape(15, 7, -1).sum(axis=1), 1e-6)
    sliding = gp.read(ensemble, pool="member", aggregate=2, sliding=True)
    np.testing.assert_allclose(sliding.values, (RAIN[:, 1:] + RAIN[:, :-1]).reshape(117, -1), 1e-6)


def test_running_totals_start_again_in_each_member():
    rain = showers(3, 100, 3, 4)
    members = [grid(days(100), each.cumsum(axis=0)) for each in rain]
    amounts = gp.read(stacked("member", range(3), members), pool="member", running_totals=True)
    rain[:, 0] = np.nan
    np.testing.assert_allclose(amounts.values, rain.reshape(300, -1), atol=1e-9)


def test_members_are_further_years():
    n_members, n_days = 6, 1461
    places = gp.lonlat(*np.meshgrid(MEMBERS[0].lon, MEMBERS[0].lat))
    z = gp.simulate_max_stable(gp.BrownResnick(gp.Power(40, 1)), places, n_members * n_days)
    values = np.log(z).reshape(n_members, n_days, 3, 4)
    # One storm ends the first member, and another starts the second.
    values[0, -1] = values[1, 0] = 14 + showers(3, 4) / 99
    ensemble = stacked("member", range(n_members), [grid(days(n_days), each) for each in values])
    data = gp.read(ensemble, pool="member")
    assert np.bincount(Years.of(data, None).parts(np.arange(len(z)))).size == 24

    options = {"method": "score", "margins": "gpd"}
    pooled = gp.fit(data, **options)
    end_to_end = gp.fit(grid(days(len(z)), values.reshape(-1, 3, 4)), **options)
    assert pooled.steps_per_year == 365.25
    assert pooled.params == pytest.approx(end_to_end.params)
    np.testing.assert_allclose(pooled.return_levels(20).value, end_to_end.return_levels(20).value)

    pooled.save("fit.json")
    for fit, n_storms in ((gp.load("fit.json"), 2), (end_to_end, 1)):
        period = fit.return_period(13.9, "all", storms="3d")
        assert (period.observed, period.record_years) == (n_storms, 24)
    # Declustering by a span longer than the record leaves one event of each member.
    assert gp.fit(data, method="spectral", decluster="999w", stderr=None).n_events == n_members

    with pytest.raises(ValueError, match=r"6 time steps match.*'2001-01-01 00:00:00 \(member 0\)'"):
        pooled.period_of_day("2001-01-01")
    assert pooled.period_of_day("2001-01-01 (member 1)").observed == 2
