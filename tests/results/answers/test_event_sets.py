import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_pot as gp
from gpu_pot.results.answers import event_sets
from tests import records
from tests.records import DAYS_A_YEAR, NAMES, fit_to, rain

MODELS = [
    records.MODEL,
    gp.InvertedBrownResnick(gp.Power(200, 1)),
    gp.BrownResnick(gp.Power(50, 1)),
    gp.ExtremalT(gp.Power(300, 1), df=3),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_set_has_the_rates_of_return_period(model):
    fit = fit_to(rain(model=model), model, fixed=model.params)
    events = fit.event_set(5000)
    levels = fit.return_levels(0.5)
    is_above = events.value.to_numpy() > levels.value.to_numpy()
    np.testing.assert_allclose(events.rate.to_numpy() @ is_above, 2, rtol=0.04)
    for k in (1, 3):
        rate = events.rate[is_above.sum(axis=1) >= k].sum()
        assert rate == pytest.approx(fit.return_period(levels, k).rate, rel=0.08)
    rate = events.rate[events.value.mean("site") > 50].sum()
    assert rate == pytest.approx(fit.return_period(50, "mean").rate, rel=0.12)


def test_a_set_says_what_it_holds(backend):
    fit = records.fit()
    events = fit.event_set(400, above=1, backend=backend)
    np.testing.assert_allclose(events.threshold, fit.return_levels(1).value, rtol=1e-5)
    assert (events.value >= events.threshold * (1 - 1e-6)).any("site").all()
    assert "1-year level" in events.holds
    assert "every site under its threshold" in events.leaves_out
    assert events.site.to_numpy().tolist() == NAMES
    assert (events.rate == 1 / 400).all()

    # Events arrive as a Poisson process does.
    counts = np.bincount(events.year, minlength=401)[1:]
    assert len(counts) == 400
    assert counts.mean() == pytest.approx(fit.return_period(events.threshold.values).rate, rel=0.08)
    assert counts.var() == pytest.approx(counts.mean(), rel=0.25)


def test_a_seed_repeats_a_set_and_a_fresh_one_is_recorded():
    fit = records.fit()
    fresh = fit.event_set(20, None)
    assert fresh.identical(fit.event_set(20, int(fresh.seed)))
    assert not fresh.equals(fit.event_set(20, None))


def test_counting_storms_lowers_each_events_rate():
    fit = fit_to(np.repeat(rain().to_numpy(), 2, axis=0), steps_per_year=2 * DAYS_A_YEAR)
    events = fit.event_set(100, storms=True)
    assert (events.counted, events.rate[0]) == ("storms", pytest.approx(0.5 / 100, rel=0.03))


def test_files_hold_the_same_events(tmp_path, monkeypatch):
    monkeypatch.setattr(event_sets, "_VALUES_AT_ONCE", 600)
    fit = records.fit()
    events = fit.event_set(50)
    assert fit.write_event_set(tmp_path / "set.nc", 50)["events"] == events.sizes["event"] > 300
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "set.nc"), events)

    fit.write_event_set(tmp_path / "set.parquet", 50)
    table = pd.read_parquet(tmp_path / "set.parquet")
    np.testing.assert_array_equal(table.pivot(index="event", columns="site").value, events.value)
    np.testing.assert_array_equal(table.groupby("event").year.first(), events.year)
    assert table.attrs["holds"] == events.holds


def test_a_set_lies_on_the_grid_that_was_read(tmp_path):
    values = rain(10)
    cells = np.full((len(values), 2, 4), np.nan)
    cells[:, :, 1:] = values.to_numpy().reshape(-1, 3, 2).transpose(0, 2, 1)
    cells[:, 0, 3] *= 10
    axes = {"time": values.index.to_numpy(), "lat": [47.0, 46.0], "lon": [7.0, 7.5, 8.0, 8.5]}
    field = xr.DataArray(cells, axes, name="rain", attrs={"units": "mm"})
    gp.fit(field, model=records.MODEL, margins="gpd").save(tmp_path / "fit.json")
    gp.load(tmp_path / "fit.json").write_event_set(tmp_path / "set.nc", 100)
    value = xr.load_dataset(tmp_path / "set.nc").value
    assert (value.dims, value.units) == (("event", "lat", "lon"), "mm")
    assert (value.lat.values.tolist(), value.lon.values.tolist()) == (axes["lat"], axes["lon"])
    assert value.sel(lon=7).isnull().all()
    assert value.sel(lon=8.5, lat=47).mean() > 5 * value.sel(lon=8.5, lat=46).mean()


@pytest.mark.parametrize("name", ["set.nc", "set.parquet"])
def test_memory_does_not_grow_with_the_years(name, tmp_path, monkeypatch):
    monkeypatch.setattr(event_sets, "_VALUES_AT_ONCE", 20_000)
    fit = records.fit()
    peaks = []
    for years in (1, 500, 5000):
        tracemalloc.start()
        fit.write_event_set(tmp_path / name, years)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_an_interrupted_set_leaves_the_earlier_file_whole(tmp_path):
    def interrupt(*report):
        raise KeyboardInterrupt

    (tmp_path / "set.nc").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        records.fit().write_event_set(tmp_path / "set.nc", 100, progress=interrupt)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_refusals(tmp_path):
    fit = records.fit()
    for years in (0, 2.5, "many"):
        with pytest.raises(ValueError, match="years"):
            fit.event_set(years)
    with pytest.raises(ValueError, match="above is a period of years"):
        fit.event_set(10, above=0.001)
    with pytest.raises(ValueError, match="NetCDF or Parquet"):
        fit.write_event_set(tmp_path / "set.csv", 10)
