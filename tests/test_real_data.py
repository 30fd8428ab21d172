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


@pytest.fixture(scope="module")
def colorado():
    folder = real_data("colorado_rain")
    return gp.read(folder / "values.csv", folder / "sites.csv")


def test_colorados_levels_are_those_of_pyextremes(colorado):
    # From pyextremes 2.6.1, at the same thresholds and with years of 214 days.
    expected = {
        "USC00050263": [43.442, 74.056],
        "USC00050454": [43.052, 57.999],
        "USC00050848": [81.788, 146.982],
    }
    fit = gp.fit(colorado, model=gp.GaussianCopula(), margins="gpd")
    table = fit.return_levels([10, 100]).value.unstack()
    for site, levels in expected.items():
        assert table[site].tolist() == pytest.approx(levels, rel=0.002)


def test_colorados_tail_by_elevation_is_that_of_evgam(colorado):
    # From evgam 1.0.0, on the excesses over each site's own threshold.
    by_height = "~ I(elev_m / 1000)"
    margins = gp.GPD(scale=by_height, shape=by_height)
    table = gp.fit(colorado, model=gp.GaussianCopula(), margins=margins).margin_table()
    np.testing.assert_allclose(table.estimate, [2.42909, -0.19652, 0.18348, -0.02554], atol=1e-4)

    # With its asymmetric Laplace threshold, on values that were jittered within their rounding.
    margins = gp.GPD(threshold=by_height, scale=by_height, shape=by_height)
    places = pd.DataFrame(
        {"lon": [-105, -105.1, -105.2], "lat": 39.5, "elev_m": [1600, 2400, 3200]}
    )
    there = gp.fit(colorado, model=gp.GaussianCopula(), margins=margins).at(places)
    expected = [63.76, 55.15, 48.24, 105.91, 89.07, 75.53]
    np.testing.assert_allclose(there.return_levels([10, 100]).value, expected, rtol=0.015)


def test_colorados_joint_events_come_as_often_as_in_its_record(colorado):
    fit = gp.fit(colorado, model="auto", margins="gpd")
    for levels, of in ((fit.return_levels(1), "any"), (fit.return_levels(1), 5), (14, "mean")):
        period = fit.return_period(levels, of)
        assert period.observed >= 20
        assert period.expected == pytest.approx(period.observed, rel=0.3)
