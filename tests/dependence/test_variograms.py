import dataclasses
import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gpu_pot as gp
from gpu_pot.backends import get_backend
from gpu_pot.dependence.lags import SemivariogramMatrices
from tests.truth import grid

H = np.array([0, 0.01, 1, 3, 40])


def branching(h, reach, sill=2.0):
    return sill * min(h / reach, math.tanh(h / reach))


@pytest.mark.parametrize(
    ("variogram", "exact"),
    [
        (gp.Power(3, 0.5), np.sqrt(H / 3)),
        (gp.Stable(3, 2, 5), 5 * (1 - np.exp(-H * H / 9))),
        (gp.Matern(3, 0.5, 5), 5 * (1 - np.exp(-H / 3))),
        (gp.Matern(3, 1.5, 5), 5 * (1 - (1 + H / 3) * np.exp(-H / 3))),
        (gp.SchlatherMoreva(3, 1.2, 1.2), (H / 3) ** 1.2),
        (gp.SchlatherMoreva(3, 1, 0), np.log2(1 + H / 3)),
        (gp.SchlatherMoreva(3, 1, -1), 2 * H / (3 + H)),
        (gp.Nugget(gp.Power(3, 1), 0.2), H / 3 + 0.2 * (H > 0)),
        (gp.Custom(branching, reach=3), 2 * np.tanh(H / 3)),
        (gp.Custom(lambda h, a: h**a, a=0.5), np.sqrt(H)),
    ],
    ids=lambda x: str(x)[:30],
)
def test_closed_forms(variogram, exact):
    np.testing.assert_allclose(variogram(H), exact, rtol=1e-9)


def test_anisotropy():
    variogram = gp.Anisotropic(gp.Power(2, 1), angle=0.3, ratio=4)
    along, across = [np.cos(0.3), -np.sin(0.3), 0], [np.sin(0.3), np.cos(0.3), 0]
    np.testing.assert_allclose(variogram([along, across, [0, 0, 1]]), [0.5, 2, 0.5])


def test_the_reported_form_is_the_same_model():
    model, lags = gp.BrownResnick(gp.Anisotropic(gp.Power(2, 1), 7.0, 0.25)), grid(3)
    reported = model.canonical()
    assert reported.params == pytest.approx(
        {"scale": 8, "shape": 1, "angle": 7 - 2.5 * np.pi, "ratio": 4}
    )
    np.testing.assert_allclose(reported.variogram(lags), model.variogram(lags))
    assert model.canonical(["scale"]).params["ratio"] == 0.25


@pytest.mark.parametrize("scatter", [0, 1e-4])
def test_each_lag_of_a_grid_is_held_once(scatter):
    sites = grid(12, 9) + scatter * np.random.default_rng(0).normal(size=(108, 2))
    lags = SemivariogramMatrices(get_backend("numpy"), gp.Power(), sites)
    np.testing.assert_allclose(lags.at(gp.Power(1, 1))[0], cdist(sites, sites), rtol=1e-12)
    assert lags.pairs.shape[0] == (108 * 107 // 2 if scatter else 23 * 17 // 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gp.Power(1, 2), r"shape must lie in \(0, 2\), not 2"),
        (lambda: gp.Power(0, 1), "scale must lie in"),
        (lambda: gp.Power(np.nan, 1), "scale must lie in"),
        (lambda: gp.Power("1", 1), "scale must be a number"),
        (lambda: gp.Anisotropic(gp.Power(), ratio=-1), "ratio must lie in"),
        (lambda: gp.Nugget(gp.Nugget(gp.Power())), "has its own nugget"),
        (lambda: gp.ExtremalT(df=0), "df must lie in"),
        (lambda: gp.BrownResnick(len), "expected a variogram"),
        (lambda: gp.Custom(branching, range=1), "unknown parameter 'range'"),
        (lambda: gp.Custom(branching, reach=5, bounds={"reach": (0, 1)}), "reach must lie in"),
        (lambda: gp.Power(1)(H), "needs a value for shape"),
        (lambda: gp.Lp(0), "p must lie in"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_models_are_immutable():
    model = gp.BrownResnick(gp.Power(1, 1))
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.variogram.scale = 2
    assert model.replace(scale=2) == gp.BrownResnick(gp.Power(2, 1)) != model


def test_lonlat_gives_chords_in_km():
    lon, lat = np.array([179.5, -179.5, 180.5, 170]), np.array([10, 10, 11, -20])
    sites, (a, b) = gp.lonlat(lon, lat), np.radians([lon, lat])
    half = np.sin((b - b[0]) / 2) ** 2 + np.cos(b) * np.cos(b[0]) * np.sin((a - a[0]) / 2) ** 2
    np.testing.assert_allclose(cdist(sites[:1], sites)[0], 2 * 6371.0088 * np.sqrt(half), atol=1e-8)
    east, north = (
        gp.lonlat([0, 0.01, 0], [60, 60, 60.01])[1:] - gp.lonlat([0, 0.01, 0], [60, 60, 60.01])[0]
    )
    np.testing.assert_allclose([east, north], [[0.556, 0, 0], [0, 1.112, 0]], atol=1e-3)
    with pytest.raises(ValueError, match="latitude of site 1 is 100"):
        gp.lonlat([0, 1], [0, 100])
