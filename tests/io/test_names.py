"""Wherever sites have names, each value must go to the site that was meant."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_pot as gp

XY = np.array([[0, 0], [3, 1], [1, 7], [9, 5.5]])
MODEL = gp.BrownResnick(gp.Power(8, 1))
Z = gp.simulate_max_stable(MODEL, XY, 400)
TIME = pd.date_range("2001-01-01", periods=len(Z), name="date")
SHUFFLE = [2, 0, 3, 1]


def site_table(heading, labels):
    return pd.DataFrame({heading: labels, "x": XY[:, 0], "y": XY[:, 1]}).iloc[SHUFFLE]


def stations(**labels):
    coords = {name: ("station", values) for name, values in labels.items()}
    return xr.DataArray(Z, {"time": TIME.values} | coords, ("time", "station"), "flow")


def fit(data, sites, **options):
    return gp.fit(data, sites, method="score", margins="pareto", threshold=20, **options)


@pytest.mark.parametrize(
    "labels",
    [
        {"station_id": [11, 12, 13, 14]},
        {"station": [11.0, 12.0, 13.0, 14.0]},
        {"station": [0, 1, 2, 3], "river": list("abcd"), "gauge_no": [11, 12, 13, 14]},
    ],
    ids=["integer", "float", "among others"],
)
def test_stations_are_matched_by_the_labels_that_the_table_has(labels):
    data = gp.read(stations(**labels), site_table("id", [11, 12, 13, 14]))
    assert data.names == ("11", "12", "13", "14")
    np.testing.assert_array_equal(data.sites, XY)


def test_files_with_stations_in_another_order_are_not_joined(tmp_path):
    whole = stations(station_id=[11, 12, 13, 14])
    whole[:200].to_netcdf(tmp_path / "a.nc")
    whole[200:, ::-1].to_netcdf(tmp_path / "b.nc")
    for sites in (site_table("id", [11, 12, 13, 14]), XY):
        with pytest.raises(ValueError, match="cells are not those"):
            gp.read(tmp_path / "*.nc", sites)


def test_position_is_not_used_in_silence():
    frame = pd.DataFrame(Z, columns=[f"Q_{i}" for i in range(4)])
    with pytest.raises(ValueError, match="'Q_0' and 3 more of the values cannot be found"):
        fit(frame, site_table("STAID", range(4)))
    with pytest.warns(
        gp.AccuracyWarning, match="by position.*'Q_0' is the row with '2' under 'key'"
    ):
        fit(frame, site_table("key", range(4)))


def test_a_pivot_on_numbers_from_zero():
    frame = pd.DataFrame(Z).rename_axis(columns="id")
    np.testing.assert_array_equal(fit(frame, site_table("id", range(4))).sites, XY)


@pytest.mark.parametrize("heading", ["site_no", "STAID", "Station Number", "basin"])
def test_the_site_column_of_a_long_table(heading, tmp_path):
    wide = pd.DataFrame(Z, TIME, pd.Index([11, 12, 13, 14], name=heading))
    wide.stack().rename("flow").to_csv(tmp_path / "long.csv")
    data = gp.read(tmp_path / "long.csv", site_table(heading, wide.columns))
    np.testing.assert_allclose(data.values, Z[:, SHUFFLE])
    np.testing.assert_array_equal(data.sites, XY[SHUFFLE])


def test_a_number_is_never_a_position_among_numbered_sites(tmp_path):
    frame = pd.DataFrame(Z, columns=["001", "002", "004", "005"])
    found = fit(frame, XY, risk=gp.Site(2))
    assert found.risk.weights == (0, 1, 0, 0)
    assert found.simulate(1, given={4: 500})[0, 2] == 500
    with pytest.raises(ValueError, match="no site 3: give a name such as '001'"):
        found.probability({3: 50})
    with pytest.raises(ValueError, match="no site -1"):
        found.probability({-1: 50})
    found.save(tmp_path / "fit.json")
    for each in (found, gp.load(tmp_path / "fit.json")):
        assert "value at site '002'" in str(each)


def test_margins_refuse_sites_in_another_order():
    frame = pd.DataFrame(Z, columns=list("abcd"))
    margins = gp.fit(frame, XY, method="score").margins
    np.testing.assert_array_equal(margins.to_pareto(frame), margins.to_pareto(Z))
    for values in (frame[list("badc")], frame.iloc[0, ::-1]):
        with pytest.raises(ValueError, match="in the order of"):
            margins.to_pareto(values)


def test_every_function_reads_a_table_of_sites_as_fit_does():
    table = pd.DataFrame({"id": [7, 8, 9, 10], "lon": 8 + XY[:, 0] / 99, "lat": 47 + XY[:, 1] / 99})
    places, levels = gp.lonlat(table.lon, table.lat), pd.Series([20, 30, 40, 50], table.id)
    for function in (gp.simulate, gp.simulate_max_stable):
        np.testing.assert_array_equal(function(MODEL, table, 3), function(MODEL, places, 3))
    assert gp.simulate(MODEL, table, 1, given={9: 50.0})[0, 2] == pytest.approx(50)
    for function in (gp.exponent_measure, gp.exceedance_probability):
        assert function(levels[::-1], table, MODEL) == function(levels.values, places, MODEL)
    frame = pd.DataFrame(Z, columns=table.id)
    for function in (gp.censored_nll, gp.gradient_score):
        assert function(frame, table[::-1], MODEL, levels[::-1]) == pytest.approx(
            function(Z, places, MODEL, levels.values), rel=1e-9
        )
    with pytest.raises(ValueError, match="the sites have no names"):
        gp.exponent_measure(levels, places, MODEL)


def test_simulated_columns_take_the_names_of_any_column(run, tmp_path):
    site_table("nr", range(4)).to_csv(tmp_path / "sites.csv", index=False)
    model = "--param", "scale=8", "--param", "shape=1"
    printed = run("simulate", "--sites", tmp_path / "sites.csv", *model, "--given", "3=77").out
    draws = pd.read_csv(io.StringIO(printed))
    assert draws.columns.tolist() == ["2", "0", "3", "1"]
    np.testing.assert_allclose(draws["3"], 77)
