"""Each output holds what its name says, and names the scale of its numbers."""

import gzip
import io
import json
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import gpu_pot as gp

NAMES = ["Zürich", "=1+1", "a,b"]
PLACES = np.array([[0, 0], [1, 0], [0, 1.0]])
MODEL = gp.BrownResnick(gp.Power(2, 1))
DRAW = "simulate", "--sites", "sites.csv", "--param", "scale=2", "--param", "shape=1", "-n", 5


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(PLACES, NAMES, ["x_km", "y_km"]).to_csv("sites.csv", index_label="site")


def _grid(path, engine):
    with xr.open_dataset(path, engine=engine) as data:
        assert data.value.long_name == "simulated values on the unit Pareto scale"
        np.testing.assert_array_equal(np.column_stack([data.x, data.y]), PLACES)
        return data.value.to_pandas()


def _json(path):
    with open(path) as stream:
        content = json.load(stream)
    return pd.DataFrame(content["values"], columns=content["sites"])


@pytest.mark.filterwarnings("ignore:Failed to open Zarr store with consolidated")
@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("e.nc", lambda path: _grid(path, "netcdf4")),
        ("E.NC4", lambda path: _grid(path, "netcdf4")),
        ("e.zarr", lambda path: _grid(path, "zarr")),
        ("e.parquet", pd.read_parquet),
        ("e.xlsx", pd.read_excel),
        (
            "e.xlsx.gz",
            lambda path: pd.read_excel(io.BytesIO(gzip.decompress(Path(path).read_bytes()))),
        ),
        ("e.json", _json),
        ("e.npy", lambda path: pd.DataFrame(np.load(path), columns=NAMES)),
        ("e.npz", lambda path: pd.DataFrame(np.load(path)["values"], None, np.load(path)["sites"])),
        ("e.tsv", pd.read_table),
        ("e.tsv.xz", pd.read_table),
        *((name, pd.read_csv) for name in ("e.csv.gz", "e.csv.bz2", "e.zip", "e.txt", "e")),
    ],
)
def test_draws_are_written_as_the_name_says(name, read, run):
    printed = run(*DRAW, "--out", name)
    assert printed.err == "drew 5 events, on the unit Pareto scale\n"
    table = read(name)
    assert [column.lstrip("'") for column in table.columns] == NAMES
    np.testing.assert_allclose(table, gp.simulate(MODEL, PLACES, 5), rtol=1e-8)


def test_a_name_stays_text_in_a_workbook(run):
    run(*DRAW, "--out", "e.xlsx")
    cell = openpyxl.load_workbook("e.xlsx").active["B1"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_missing_extra_is_named_before_the_work(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    assert "needs gpu-pot's extra `netcdf`" in run(*DRAW, "--out", "e.nc", status=2).err


@pytest.fixture
def rain():
    z = gp.simulate_max_stable(MODEL, PLACES, 2000)
    coords = {"time": pd.date_range("2001", periods=2000), "site": NAMES}
    coords |= {"x": ("site", PLACES[:, 0]), "y": ("site", PLACES[:, 1])}
    array = xr.DataArray(10 * z**0.1, coords, ("time", "site"), "rain", {"units": "mm"})
    array.to_netcdf("rain.nc")
    return array


def test_a_fits_draws_keep_their_unit_and_can_be_read_back(rain, run):
    run("fit", "rain.nc", "--margins", "gpd", "--out", "fit.json")
    assert run("simulate", "fit.json", "--out", "e.nc").err.endswith("drew 100 events, in mm\n")
    draws = gp.read("e.nc")
    assert (draws.names, draws.value_unit) == (tuple(NAMES), "mm")
    np.testing.assert_array_equal(draws.values, gp.load("fit.json").simulate(100))
    assert "log of the unit Pareto" in run("simulate", "fit.json", "--units", "log-pareto").err
    assert "unit Frechet" in run("simulate", "fit.json", "--max-stable").err


@pytest.mark.extended
def test_a_name_that_promises_another_format_warns(rain, run):
    assert "e.grib holds CSV, whatever its name says" in run(*DRAW, "--out", "e.grib").err
    printed = run("fit", "rain.nc", "--method", "score", "--out", "fit.nc", "--report", "fit.pdf")
    assert "fit.nc holds JSON" in printed.err
    assert "fit.pdf holds HTML" in printed.err
    assert "holds" not in run("fit", "rain.nc", "--method", "score", "--out", "rain.fit").err


def test_a_printed_threshold_names_its_scale(rain, run):
    def events(*options):
        return " ".join(run("fit", "rain.nc", *options).out.split())

    fit = json.loads(run("fit", "rain.nc", "--threshold", 50, "--json").out)
    low, high = fit["threshold_in_data_units"]
    quantiles = rain.quantile(1 - 1 / 50, "time")
    assert (low, high) == pytest.approx((float(quantiles.min()), float(quantiles.max())), rel=0.01)
    assert (fit["threshold_scale"], fit["value_unit"]) == ("unit Pareto", "mm")

    level = f"the 1-in-50-step level ({low:.4g} to {high:.4g} mm, by site)"
    assert f"max above {level}" in events("--threshold", 50)
    assert "margins: ranks, steps of 1 d" in events("--threshold", 50)
    assert f"sum above 150 on the unit Pareto scale, as when every site is at {level}" in events(
        "--threshold", 150, "--risk", "sum"
    )
