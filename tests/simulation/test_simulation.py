"""Draws against closed forms. Tolerances are about four standard errors."""

import numpy as np
import pytest
from scipy import stats

import gpu_pot as gp
from tests.truth import grid

SITES = np.array([[0, 0], [1, 0], [0, 3], [6, 5], [2, 2.0]])
DISTANCE = np.linalg.norm(SITES[1:], axis=1)
MODELS = [gp.BrownResnick(gp.Power(3, 1.2)), gp.ExtremalT(gp.Power(6, 1.2), 2.5)]
both_models = pytest.mark.parametrize("model", MODELS, ids=["BR", "t"])


def pair_coefficient(model, distance):
    g = (distance / model.params["scale"]) ** model.params["shape"]
    if "df" not in model.params:
        return 2 * stats.norm.cdf(np.sqrt(g / 2))
    df, rho = model.df + 1, np.exp(-g)
    return 2 * stats.t.cdf(np.sqrt(df * (1 - rho) / (1 + rho)), df)


def norm_2(x):
    return np.linalg.norm(x, axis=-1)


RISKS = [
    ("sum", lambda x: x.sum(1)),
    ("mean", lambda x: x.mean(1)),
    ("max", lambda x: x.max(1)),
    ("min", lambda x: x.min(1)),
    (gp.Lp(20), lambda x: (x**20).sum(1) ** 0.05),
    (gp.Lp(0.3), lambda x: (x**0.3).sum(1) ** (1 / 0.3)),
    (gp.WeightedSum([1, 0, 2, 0, 0.5]), lambda x: x @ [1, 0, 2, 0, 0.5]),
    (gp.Site(0), lambda x: x[:, 0]),
    (norm_2, norm_2),
]


@both_models
@pytest.mark.parametrize(("risk", "measure"), RISKS, ids=[str(r)[:12] for r, _ in RISKS])
@pytest.mark.extended
def test_pareto_draws(model, risk, measure):
    x = gp.simulate(model, SITES, 4000 if risk is norm_2 else 40_000, risk)
    assert stats.kstest(1 / measure(x), "uniform").pvalue > 1e-3
    # Any risk's events are those of the sum risk that it would select, far enough out.
    pool = gp.simulate(model, SITES, 400_000, seed=1)
    level = 1.0001 * np.max(measure(pool) / pool.sum(1))
    chosen = pool[measure(pool) > level]
    for site in (0, 3):
        assert stats.ks_2samp(x[:, site] / x.sum(1), chosen[:, site] / chosen.sum(1)).pvalue > 1e-3


@both_models
@pytest.mark.parametrize("risk", ["sum", "max"])
def test_pareto_margins_and_pairs(model, risk):
    x = gp.simulate(model, SITES, 200_000, risk)
    rate = 5 if risk == "sum" else gp.exponent_measure(1, SITES, model)
    np.testing.assert_allclose((x > 2).mean(0), 1 / 2 / rate, atol=0.004)
    coefficients = 2 - (x[x[:, 0] > 1, 1:] > 1).mean(0)
    np.testing.assert_allclose(coefficients, pair_coefficient(model, DISTANCE), atol=0.01)
    np.testing.assert_allclose(
        model.extremal_coefficient(DISTANCE), pair_coefficient(model, DISTANCE)
    )


@both_models
def test_max_stable_margins_and_coefficients(model):
    sites = grid(4, side=6)
    z = gp.simulate_max_stable(model, sites, 30_000)
    for site in (0, 7, 15):
        assert stats.kstest(1 / z[:, site], "expon").pvalue > 1e-3
    for site in (0, 15):
        others = np.delete(np.arange(16), site)
        found = 1 / np.mean(1 / np.maximum(z[:, [site]], z[:, others]), axis=0)
        exact = pair_coefficient(model, np.linalg.norm(sites[others] - sites[site], axis=1))
        np.testing.assert_allclose(found, exact, rtol=0.025)
    assert 1 / np.mean(1 / z.max(1)) == pytest.approx(
        gp.exponent_measure(1, sites, model), rel=0.025
    )


@both_models
def test_any_and_all_against_counts(model):
    x, levels = gp.simulate(model, SITES, 400_000), np.array([4, 2, 3, 2, 5])
    for of, count in (("any", np.any), ("all", np.all)):
        found = gp.exceedance_probability(100 * levels, SITES, model, of=of)
        assert 100 * found.value == pytest.approx(5 * count(x > levels, axis=1).mean(), rel=0.03)
        assert 0 < found.rel_error < 1e-3
    pair = gp.exceedance_probability(50, SITES[:2], model, of="all").value
    assert pair == pytest.approx((2 - pair_coefficient(model, 1)) / 50, rel=1e-12)
    assert gp.exceedance_probability(50, SITES[:1], model).value == pytest.approx(0.02)


@both_models
def test_draws_given_some_sites(model):
    """Against unconditional draws that happen to fall near the given values."""
    found = gp.simulate(model, SITES, 20_000, given={1: 10.0, 2: 4.0})
    np.testing.assert_allclose(found[:, 1:3], np.tile([10, 4], (20_000, 1)))
    pool = gp.simulate(model, SITES, 600_000, gp.Site(1), seed=1)
    near = pool[np.abs(pool[:, 2] / pool[:, 1] - 0.4) < 0.01]
    for site in (0, 3, 4):
        assert stats.ks_2samp(found[:, site] / 10, near[:, site] / near[:, 1]).pvalue > 1e-3


def test_a_chosen_intensity():
    x = gp.simulate(MODELS[0], SITES, 3, "max", intensity=[5, 50, 500])
    np.testing.assert_allclose(x.max(1), [5, 50, 500])


def test_logs_do_not_underflow():
    y = gp.simulate(gp.BrownResnick(gp.Power(2, 1.8)), grid(10), 50, log=True)
    assert np.isfinite(y).all()
    assert y.min() < -800


def test_approximate_draws_are_labelled_and_close():
    sites = grid(15, side=14)
    with pytest.warns(gp.AccuracyWarning, match="approximate"):
        y = gp.simulate(MODELS[0], sites, 6000, gp.Site(0), log=True, neighbors=20)
    exact = (np.linalg.norm(sites[1:], axis=1) / 3) ** 1.2
    np.testing.assert_allclose(np.var(y[:, 1:] - y[:, :1], axis=0) / 2, exact, rtol=0.12)
    assert np.abs(np.mean(y[:, 1:] - y[:, :1], axis=0) + exact).max() < 0.25


def test_seeds():
    first, again, other = (gp.simulate(MODELS[0], SITES, 4, seed=s) for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.any(first == other)
    assert gp.simulate(MODELS[0], SITES, 0).shape == (0, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": "min", "model": gp.BrownResnick(gp.Power(0.02, 1))}, "would take too long"),
        ({"risk": lambda x: np.sum(x**2)}, "not homogeneous of order 1"),
        ({"risk": lambda x: 9 * np.ptp(x) + x.mean()}, "does not fall"),
        ({"risk": "median"}, "unknown risk"),
        ({"risk": gp.WeightedSum([1, 2])}, "2 weights for 5 sites"),
        ({"risk": gp.Site(5)}, "no site 5"),
        ({"n": -1}, "n must be"),
        ({"n": 10**11}, "GB of memory"),
        ({"given": {0: -1}}, "must be positive"),
        ({"intensity": [1, 2]}, "intensity must be"),
        ({"model": gp.BrownResnick(gp.Custom(lambda h: h**3))}, "not positive definite"),
        ({"sites": np.random.default_rng(0).random((200_000, 2))}, "GB of memory.*neighbors"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        gp.simulate(**{"model": MODELS[0], "sites": SITES, "n": 100, **options})
