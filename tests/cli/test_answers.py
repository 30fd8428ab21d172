import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_pot as gp
from tests import records
from tests.records import SITES, rain
from tests.truth import HERE


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records.fit().save("fit.json")
    return records.fit()


def test_from_files_to_levels_at_other_places(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rain().to_csv("rain.csv")
    SITES.to_csv("sites.csv", index=False)
    new = pd.DataFrame({"site": ["=1+1", "q"], "x_km": 50, "y_km": [20, 70], "height": 0.5})
    new.to_csv("new.csv", index=False)
    fitting = "fit rain.csv --sites sites.csv --model gaussian-copula --unit mm --out fit.json"
    run(*fitting.split(), "--tail-threshold", "~ height", "--tail-scale", "~ height")
    printed = run("levels", "fit.json", 10, 100, "--at", "new.csv", "--out", "levels.csv")
    assert "in mm" in printed.out
    table = pd.read_csv("levels.csv")
    assert table.site.tolist() == ["'=1+1", "q"] * 2
    assert table.y.tolist() == [20, 70] * 2
    expected = records.pooled_fit().at(new).return_levels([10, 100])
    np.testing.assert_allclose(table[["value", "low", "high"]], expected, rtol=1e-4)


def test_levels_as_json(saved, run):
    answer = json.loads(run("levels", "fit.json", 1000, "--site", "c", "--json").out)
    (row,) = answer["levels"]
    assert (row["site"], row["period"], answer["counted"]) == ("c", 1000, "steps")
    assert row["value"] == pytest.approx(saved.return_levels(1000).value["c"])
    assert any("over 20 times the record" in warning for warning in answer["warnings"])


def test_the_weighted_mean(saved, run):
    pd.DataFrame({"site": ["f", "a"], "area": [3, 1]}).to_csv("areas.csv", index=False)
    answer = json.loads(
        run(*["levels", "fit.json", "5", "--mean", "--weights", "areas.csv", "--json"]).out
    )
    expected = saved.mean_levels(5, weights={"f": 3, "a": 1})
    assert answer["levels"][0]["value"] == pytest.approx(expected.value[5], rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "ask"),
    [
        ("--level 40 --of 3", lambda fit: fit.return_period(40, 3)),
        ("--level a=40 --level d=50", lambda fit: fit.return_period({"a": 40, "d": 50})),
        ("--site-period 2 --of all", lambda fit: fit.return_period(fit.return_levels(2), "all")),
        ("--level 40 --of mean --storms 3d", lambda fit: fit.return_period(40, "mean", storms=3)),
        ("--day 1990-05-17 --site b", lambda fit: fit.period_of_day("1990-05-17", sites="b")),
    ],
    ids=["k", "by site", "site period", "storms", "day"],
)
def test_periods(arguments, ask, saved, run):
    expected = ask(saved)
    assert run("period", "fit.json", *arguments.split()).out == f"{expected}\n"
    answer = json.loads(run("period", "fit.json", *arguments.split(), "--json").out)
    assert (answer["years"], answer["low"]) == pytest.approx((expected.years, expected.low), 1e-4)


def test_events(saved, run):
    printed = run(*["events", "fit.json", "--years", "30", "--seed", "4", "--out", "set.nc"])
    assert "It leaves out" in printed.out
    xr.testing.assert_allclose(xr.load_dataset("set.nc"), saved.event_set(30, 4))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("period fit.json", "give one of --level"),
        ("period fit.json --level 3 --level 4", "as SITE=VALUE"),
        ("period fit.json --level a=3 --level a=4", "given twice"),
        ("period fit.json --day 1990-05-17 --of 3", "takes no --of"),
        ("levels fit.json 10 --site z", "no site 'z'"),
        ("levels fit.json 10 --out fit.json", "fit.json"),
        ("levels fit.json 10 --set year=2050", "formula"),
        ("events fit.json --years 5 --out set.txt", "NetCDF or Parquet"),
    ],
)
def test_refusals(command, message, saved, run):
    assert message in run(*command.split(), status=2).err
    assert gp.load("fit.json").params == saved.params


def test_a_fit_of_the_first_format_says_what_to_supply(run):
    path = HERE / "formats" / "fit-1.json"
    assert "--steps-per-year" in run("levels", path, 10, status=2).err
    printed = run("levels", path, 10, "--steps-per-year", 100, "--json")
    assert "no interval and no count beside it: fit again" in " ".join(printed.err.split())
    row = json.loads(printed.out)["levels"][0]
    assert (row["low"], row["high"]) == (None, None)
    assert gp.load(path).probability({"a": row["value"]}).value == pytest.approx(1 / 1000)
    storms = run(
        "period", path, "--level", 30, "--steps-per-year", 100, "--storms", "yes", status=2
    )
    assert "fit again, or count steps" in " ".join(storms.err.split())
