"""Estimates from an independent implementation, which are good to about 1%."""

import numpy as np
import pandas as pd
import pytest

import gpu_pot as gp
from tests.truth import real_data

pytestmark = pytest.mark.extended


@pytest.mark.parametrize(
    ("options", "events", "scale", "shape"),
    [
        ({"method": "censored", "threshold": 100, "points": 2000}, 456, 3.00, 0.341),
        ({"method": "spectral", "threshold": 1280}, 182, 7.84, 0.255),
        ({"method": "score", "threshold": 1280}, 182, 5.26, 0.257),
        ({"method": "score", "threshold": 1280, "weights": "w2"}, 182, 4.36, 0.342),
    ],
    ids=str,
)
def test_colorado_on_its_complete_days(options, events, scale, shape):
    folder = real_data("colorado_rain")
    days = pd.read_csv(folder / "values.csv", index_col="date").dropna()
    fit = gp.fit(days, pd.read_csv(folder / "sites.csv"), **options)
    assert (fit.n_events, fit.converged) == (events, True)
    assert fit.params == pytest.approx({"scale": scale, "shape": shape}, rel=0.01)


@pytest.fixture(scope="module")
def radar():
    return gp.read(real_data("openmrg_radar") / "radar.nc")


@pytest.mark.parametrize(
    ("options", "scale", "shape"),
    [
        ({"risk": "sum"}, 26.3, 0.790),
        ({"risk": gp.Lp(20)}, 25.3, 0.737),
        ({"risk": gp.Lp(0.114)}, 32.8, 0.818),
        ({"risk": "sum", "neighbors": 30}, 26.3, 0.790),
    ],
    ids=str,
)
def test_openmrg_by_the_score(radar, options, scale, shape):
    complete = radar.values[~np.isnan(radar.values).any(axis=1)]
    fit = gp.fit(complete, radar.sites, method="score", quantile=0.97, **options)
    assert (fit.n_events, radar.distance_unit) == (69, "km")
    assert fit.params == pytest.approx(
        {"scale": scale, "shape": shape}, rel=0.03 if "neighbors" in options else 0.01
    )


def test_openmrg_by_the_composite_likelihood(radar):
    table = gp.fit(radar, method="composite", threshold=50).exceedance_table()
    near = table[(table.distance > 2.01) & (table.distance < 41)]
    assert len(near) > 8
    assert (near.fitted - near.empirical).abs().max() < 0.1
    # Adjacent cells are 0.108 off, and no layout of groups can mend that. A separate maximisation
    # of the censored likelihood of the adjacent pairs alone gives 0.562, against 0.665 in the data.
    assert (table.distance[0], table.empirical[0]) == pytest.approx((2, 0.665), abs=0.003)
    assert table.fitted[0] == pytest.approx(0.562, abs=0.01)


def test_the_demo():
    fit = gp.fit(gp.demo_data(), threshold=100)
    assert (fit.method, fit.n_events) == ("censored", 350)
    assert fit.params == pytest.approx({"scale": 1.9, "shape": 0.63}, rel=0.02)
