"""`gpu-pot inspect` says what was understood, beside what the files were written from."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

from tests.io import archive_files
from tests.io.twins import days, grid, showers


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_grid(run):
    dates = xr.date_range("2001-01-01", periods=720, calendar="360_day", use_cftime=True)
    rain = showers(720, 3, 4)
    rain[:400, 1, 2] = np.nan
    rain[500, 2, 3] = 123.5
    clean = grid(dates, rain, units="mm", long_name="rain\x1b[2J").drop_isel(time=[450, 451, 600])
    clean.to_netcdf("a.nc")
    facts = json.loads(run("inspect", "a.nc", "--json").out)
    assert facts | {"doubts": None} == {
        "variable": "pr (rain\x1b[2J)",
        "unit": "mm",
        "steps": 717,
        "steps_per_year": 360,
        "first": "2001-01-01",
        "last": "2002-12-30",
        "step": "1 d",
        "calendar": "360_day",
        "members": None,
        "breaks": 2,
        "absent_steps": 3,
        "sites": 12,
        "grid": [3, 4],
        "extent": {"lon": [5, 5.75], "lat": [50, 50.5]},
        "coordinate_unit": "degrees",
        "spacing": pytest.approx(0.25 * 111.195 * np.cos(np.radians(50.25)), 1e-4),
        "distance_unit": "km",
        "lowest": 0,
        "highest": 123.5,
        "highest_at": "row 498 (2002-05-21), site 'lat2_lon3'",
        "zero_share": pytest.approx(np.sum(clean.values == 0) / int(clean.count())),
        "missing_share": pytest.approx(400 / 717 / 12),
        "doubts": None,
    }
    assert "Most values are missing at site 'lat1_lon2'." in facts["doubts"]

    printed = run("inspect", "a.nc", "--map", "map.png")
    for words in ("717 of 1 d, from 2001-01-01", "360 steps a year", "3 x 4 grid", "2 breaks"):
        assert words in " ".join(printed.out.split())
    assert "\x1b" not in printed.out
    assert printed.err == ""
    assert imread("map.png")[..., :3].std() > 0.1


def test_an_ensemble_within_an_outline(run):
    xr.concat([grid(days(30))] * 3, "member").to_netcdf("a.nc")
    assert "--pool member" in run("inspect", "a.nc", status=2).err
    ring = [[4, 49], [5.3, 49], [5.3, 51], [4, 51], [4, 49]]
    Path("b.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    options = "--pool", "member", "--select", "member=1,2", "--outline", "b.json"
    facts = json.loads(run("inspect", "a.nc", *options, "--json", "--map", "map.svg").out)
    assert (facts["members"], facts["sites"], facts["breaks"]) == (["member 1", "member 2"], 6, 0)
    assert "d1495b" in Path("map.svg").read_text()  # the outline's colour


def test_tables_with_no_sites(run):
    command = "inspect", *archive_files.ecad_series()
    printed = run(*command).out
    for words in ("and 2 more files", "RR", "0.1 mm", "quality checks", "give --sites"):
        assert words in printed
    assert "a map needs the sites" in run(*command, "--map", "map.png", status=2).err
    assert "end map.doc in one of .png" in run(*command, "--map", "map.doc", status=2).err
    assert "NAME=VALUE" in run(*command, "--select", "Q_RR", status=2).err


def test_a_table_with_no_times(run):
    Path("a.csv").write_text("A,B\n1,2\n1,4\n")
    Path("sites.csv").write_text("site,x,y\nA,0,0\nB,3,4\n")
    printed = run("inspect", "a.csv", "--sites", "sites.csv").out
    for words in ("there are no dates", "5 units apart", "never vary at site 'A'"):
        assert words in printed
