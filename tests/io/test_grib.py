"""GRIB 1 and 2, beside the arrays from which the files were written."""

import bz2
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import gpu_pot as gp
from tests.io.grib_files import BOX, message, total
from tests.io.twins import LAT, LON, STRICT, assert_twins, chords, follow, grid, hours, showers

pytestmark = [STRICT, pytest.mark.usefixtures("here")]

CLEAN = grid(hours(24, step=3), showers(24, 3, 4) + 0.0)
RAIN = CLEAN.values
PACKING = 2e-4  # the error of float32 totals


@pytest.fixture(params=[1, 2], ids=["GRIB 1", "GRIB 2"])
def edition(request):
    return request.param


def write(messages, path="a.grib"):
    Path(path).write_bytes(b"".join(messages))
    return path


def analyses(edition, values=RAIN, **keys):
    return [message(edition, *pair, **keys) for pair in zip(hours(24, step=3), values, strict=True)]


@pytest.mark.usefixtures("staging")
def test_analyses_in_any_order_and_with_gaps(edition):
    clean = CLEAN.copy()
    clean[5, 1, 2] = np.nan
    data = gp.read(write(analyses(edition, clean.values)[::-1]))
    assert_twins(data, clean, PACKING)
    assert (data.value_unit, data.notes, os.listdir()) == ("K", (), ["a.grib"])
    assert_twins(
        gp.read("a.grib", season="JJA", region=(5.2, 6, 50.1, 51)), clean[8:, 1:, 1:], PACKING
    )


def flipped(axis):
    ends = [f"{axis}Of{end}GridPointInDegrees" for end in ("First", "Last")]
    return dict(zip(ends, [BOX[key] for key in ends[::-1]], strict=True))


def snaking(values):
    return np.where(np.arange(3)[:, None] % 2, values[..., ::-1], values)


@pytest.mark.parametrize(
    ("keys", "store"),
    [
        ({"jScansPositively": 0, **flipped("latitude")}, lambda values: values[:, ::-1]),
        ({"iScansNegatively": 1, **flipped("longitude")}, lambda values: values[:, :, ::-1]),
        ({"jPointsAreConsecutive": 1}, lambda values: values.transpose(0, 2, 1)),
        ({"alternativeRowScanning": 1}, snaking),
    ],
    ids=["from the north", "from the east", "by columns", "to and fro"],
)
def test_each_value_keeps_its_place_in_every_order_of_scanning(keys, store):
    data = gp.read(write(analyses(2, store(RAIN), cells=BOX | keys)))
    lon, lat = data._geography.places.T
    right = RAIN[:, np.searchsorted(LAT, lat - 0.01), np.searchsorted(LON, lon - 0.01)]
    np.testing.assert_allclose(data.values, right, atol=PACKING)
    assert data.shape == (24, 12)


def test_rotated_and_reduced_grids(edition):
    pole = {"latitudeOfSouthernPoleInDegrees": -40.0, "longitudeOfSouthernPoleInDegrees": 10.0}
    data = gp.read(write(analyses(edition, template="rotated_ll_sfc", cells=BOX | pole)))
    np.testing.assert_allclose(pdist(data.sites), chords(*np.meshgrid(LON, LAT)), 1e-4)
    assert data._geography.places[:, 1].min() > 75

    values = showers(24, 6114)
    values[:, 0] = np.nan
    data = gp.read(write(analyses(edition, values, template="reduced_gg_pl_32", cells={})))
    np.testing.assert_allclose(data.values, values[:, 1:], atol=PACKING)


def test_variables_levels_and_members(edition):
    def fields(name, level, number, added):
        ensemble = {"productDefinitionTemplateNumber": 1} if edition == 2 else {}
        keys = ensemble | {"typeOfLevel": "isobaricInhPa", "level": level, "number": number}
        return analyses(edition, RAIN + added, template="regular_ll_pl", shortName=name, **keys)

    kinds = [("t", 850, 1, 0), ("t", 850, 2, 1), ("t", 500, 1, 2), ("u", 850, 1, 3)]
    by_time = zip(*(fields(*kind) for kind in kinds), strict=True)
    path = write(field for step in by_time for field in step)
    with pytest.raises(ValueError, match=r"--variable\. The file has: t, u"):
        gp.read(path)
    assert_twins(gp.read(path, variable="u"), CLEAN + 3, PACKING)
    for name in ("level", "isobaricInhPa"):
        assert_twins(gp.read(path, variable="t", select={name: 500}), CLEAN + 2, PACKING)
    data = follow("--select level=850", "level: 850, 500", path, variable="t", overlap="first")
    assert_twins(data, CLEAN, PACKING)
    data = follow(
        "--pool number", "for different number", path, variable="t", select={"level": 850}
    )
    np.testing.assert_allclose(data.values, np.r_[RAIN, RAIN + 1].reshape(48, -1), atol=PACKING)
    with pytest.raises(ValueError, match=r"level has no entry 700\. It has: 850, 500"):
        gp.read(path, variable="t", select={"level": 700})


def forecast_totals(edition, restart, first=3):
    """Gives three forecasts of a day, whose totals start again after so many hours."""
    messages = []
    for day, run in enumerate(hours(3, step=24)):
        for end in range(first, 25, 3):
            start = max(end - 1, 0) // restart * restart
            rain = RAIN[8 * day + start // 3 : 8 * day + end // 3].sum(axis=0)
            messages.append(total(edition, run, rain, start, end))
    return messages


@pytest.mark.usefixtures("staging")
@pytest.mark.parametrize("first", [0, 3])
@pytest.mark.parametrize("restart", [3, 6, 24], ids=["each step", "in buckets", "from the start"])
def test_accumulations(restart, first, edition):
    path = write(forecast_totals(edition, restart, first))
    if restart == 3:
        assert_twins(gp.read(path), CLEAN, PACKING)
    else:
        with pytest.warns(gp.AccuracyWarning, match="turned into the amount of each step"):
            assert_twins(gp.read(path), CLEAN, PACKING)
    june = gp.read(path, season="JJA", aggregate="1d", running_totals=restart > 3)
    np.testing.assert_allclose(
        june.values, RAIN[8:].reshape(2, 8, -1).sum(axis=1), atol=8 * PACKING
    )


def test_a_compressed_file_for_each_step_of_a_forecast():
    for step, field in enumerate(forecast_totals(2, 24)):
        write([bz2.compress(b"BULLETIN\r\n" + field)], f"step{step}.grib2.bz2")
    assert_twins(gp.read("*.bz2", running_totals=True), CLEAN, PACKING)
    os.remove("step3.grib2.bz2")
    data = gp.read("*.bz2", running_totals=True)
    assert_twins(data, CLEAN.where(CLEAN.time != CLEAN.time[4]).drop_isel(time=3), PACKING)
    assert "1 steps are missing" in data.notes[0]


def test_totals_in_buckets_beside_totals_from_the_start():
    data = gp.read(write(forecast_totals(2, 24) + forecast_totals(2, 6)), running_totals=True)
    assert_twins(data, CLEAN, PACKING)


def test_choosing_steps_of_totals():
    path = write(forecast_totals(2, 24))
    daily = gp.read(path, select={"step": "24h"})
    assert_twins(daily, grid(hours(3, step=24), RAIN.reshape(3, 8, 3, 4).sum(axis=1)), PACKING)


def test_totals_from_the_start_that_are_labelled_as_of_one_step():
    totals = RAIN.reshape(3, 8, 3, 4).cumsum(axis=1)
    messages = [
        total(1, run, totals[day, step], 3 * step, 3 * step + 3)
        for day, run in enumerate(hours(3, step=24))
        for step in range(8)
    ]
    with pytest.warns(gp.AccuracyWarning, match="running totals"):
        assert_twins(gp.read(write(messages)), CLEAN, PACKING)


def test_means_and_maxima_since_the_start():
    run = hours(1)[0]
    ends = range(1, 25)
    flux = RAIN - 2
    means = [total(2, run, flux[:end].mean(axis=0), 0, 3 * end, "avg") for end in ends]
    with pytest.warns(gp.AccuracyWarning, match="running means"):
        assert_twins(gp.read(write(means)), CLEAN - 2, PACKING)
    maxima = [total(2, run, RAIN[:end].max(axis=0), 0, 3 * end, "max") for end in ends]
    with pytest.warns(gp.AccuracyWarning, match="one event counts in several steps"):
        gp.read(write(maxima))


def test_steps_in_minutes():
    run = hours(1)[0]
    keys = {"indicatorOfUnitOfTimeRange": 0}
    fields = [message(2, run, RAIN[step], **keys, forecastTime=15 * step) for step in range(24)]
    assert_twins(gp.read(write(fields)), grid(hours(24, step=0.25), RAIN), PACKING)


def test_a_file_that_is_cut_short(edition):
    with pytest.raises(ValueError, match=r"a\.grib: the file is damaged or cut short"):
        gp.read(write([b"".join(analyses(edition))[:-30]]))


def test_grib_and_projections_in_one_process():
    # The wheels of ecCodes and of pyproj each bring a PROJ, which can crash Python as it exits.
    script = "import gpu_pot, sys; gpu_pot.read('a.grib'); import pyproj; pyproj.CRS(2056).to_cf()"
    write(analyses(2))
    subprocess.run([sys.executable, "-c", script], check=True)
