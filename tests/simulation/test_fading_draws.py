"""Draws of the fading models, against their closed forms and against plain rejection."""

import re

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree

import gpu_pot as gp
from gpu_pot.processes.risk import relative_to
from gpu_pot.processes.risks import Max
from gpu_pot.simulation import inverted_at_scale
from tests.truth import grid

SITES = np.array([[0, 0], [2, 0], [0, 3], [5, 4], [3, 2]])
both_kinds = pytest.mark.parametrize("kind", [gp.InvertedBrownResnick, gp.GaussianCopula])


def assert_same_law(one, other):
    for summary in (*np.eye(one.shape[1]), np.ones(one.shape[1])):
        assert stats.ks_2samp(one @ summary, other @ summary).pvalue > 1e-3


def pooled_chance(x, first, second, level):
    return np.mean((x[:, first] > level) & (x[:, second] > level)) * level


@both_kinds
def test_margins_and_pairs(kind):
    model = kind(gp.Power(10, 1))
    x = gp.simulate(model, SITES, 200_000)
    assert stats.kstest(1 / x[:, 3], "uniform").pvalue > 1e-3
    for level in (5, 100):
        true = model.conditional_exceedance(2, level)
        assert pooled_chance(x, 0, 1, level) == pytest.approx(
            true, rel=4 * np.sqrt(level / true / len(x))
        )


@both_kinds
@pytest.mark.parametrize(
    "threshold", [[2, 3, 2, 4, 3], [20, 40, 15, 30, 60]], ids=["common", "rare"]
)
def test_events_are_the_steps_that_pass(kind, threshold):
    model = kind(gp.Power(10, 1))
    steps = gp.simulate(model, SITES, 100_000, log=True)
    events = gp.simulate(model, SITES, 10_000, relative_to(Max(), threshold), seed=1, log=True)
    assert_same_law(events, steps[np.any(steps > np.log(threshold), axis=1)])


@both_kinds
@pytest.mark.extended
def test_an_intensity_is_the_steps_at_that_level(kind):
    model = kind(gp.Power(10, 1))
    steps = gp.simulate(model, SITES, 400_000, log=True)
    near = steps[np.abs(steps.max(axis=1) - np.log(10)) < 0.02]
    events = gp.simulate(model, SITES, 5000, "max", seed=1, log=True, intensity=10)
    np.testing.assert_allclose(events.max(axis=1), np.log(10))
    assert_same_law(np.minimum(events, 2.2), np.minimum(near, 2.2))
    each = gp.simulate(model, SITES, 3, "max", intensity=[30, 5, 30])
    np.testing.assert_allclose(each.max(axis=1), [30, 5, 30])


@both_kinds
@pytest.mark.parametrize(
    ("logs", "window"),
    [({3: 2.5}, 0.01), ({0: 1, 3: 0.5}, 0.05), ({1: 0.8, 2: 0.5, 3: 1.1}, 0.12)],
    ids=str,
)
@pytest.mark.extended
def test_given_values_are_the_steps_that_nearly_have_them(kind, logs, window):
    model = kind(gp.Power(6, 1))
    steps = gp.simulate(model, SITES, 600_000, log=True)
    given, free = list(logs), [site for site in range(5) if site not in logs]
    near = steps[np.all(np.abs(np.log(steps[:, given] / list(logs.values()))) < window, axis=1)]
    drawn = gp.simulate(
        model, SITES, 5000, seed=1, log=True, given={k: np.exp(y) for k, y in logs.items()}
    )
    assert len(near) > 400
    np.testing.assert_allclose(drawn[:, given], np.tile(list(logs.values()), (5000, 1)))
    assert_same_law(drawn[:, free], near[:, free])


def test_discordant_given_values_still_draw():
    model = gp.InvertedBrownResnick(gp.Power(300, 1.5))
    x = gp.simulate(model, SITES, 200, given={0: 1e4, 1: 1.5, 2: 30, 3: 2})
    assert np.all(np.isfinite(x) & (x >= 1))


@both_kinds
@pytest.mark.parametrize(
    "options",
    [{}, {"given": {0: 9, 2: 3}}, {"risk": "max", "intensity": 50}, {"neighbors": 2}],
    ids=str,
)
def test_every_backend_draws_alike(kind, options, backend):
    model = kind(gp.Power(10, 1))
    here, there = (gp.simulate(model, SITES, 20, backend=b, **options) for b in ("numpy", backend))
    np.testing.assert_allclose(there, here, rtol=1e-6)


@pytest.mark.parametrize("neighbors", [2, 30])
def test_approximate_gaussian_draws_state_their_error(neighbors):
    model, sites = gp.GaussianCopula(gp.Power(10, 1.5)), grid(8, side=14)
    with pytest.warns(gp.AccuracyWarning, match="changes a correlation by up to") as caught:
        x = gp.simulate(model, sites, 40_000, neighbors=neighbors)
    stated = float(str(caught[0].message).split()[-1])
    true = np.exp(-model.variogram.between(sites[:, None], sites[None]))
    error = np.abs(np.cov(stats.norm.isf(1 / x).T) - true).max()
    assert stated == pytest.approx(error, abs=0.025, rel=0.3)
    assert (stated > 0.1) == (neighbors == 2)


@pytest.mark.extended
@pytest.mark.parametrize("variogram", [gp.Power(60, 1), gp.Power(25, 1.6)], ids=str)
def test_approximate_inverted_draws_keep_their_margins_and_state_their_error(
    variogram, monkeypatch
):
    monkeypatch.setattr(inverted_at_scale, "ANCHORS", 25)
    model, sites = gp.InvertedBrownResnick(variogram), grid(12, side=12)
    with pytest.warns(gp.AccuracyWarning, match="too seldom") as caught:
        x = gp.simulate(model, sites, 6000, neighbors=20)
    share = float(re.search(r"([\d.]+)% of", str(caught[0].message))[1]) / 100
    assert np.log(x).mean() == pytest.approx(1, abs=0.035)

    # Against each site's own count, most of the noise cancels.
    distance, nearest = (each[:, 1] for each in KDTree(sites).query(sites, k=2))
    observed = pooled_chance(x, np.arange(144), nearest, 10) / (10 * np.mean(x > 10))
    true = model.conditional_exceedance(distance[0], 10)
    assert true * 10**-share - 0.01 < observed < true + 0.01


def test_approximate_inverted_draws_take_given_values_on_every_backend(monkeypatch, backend):
    monkeypatch.setattr(inverted_at_scale, "ANCHORS", 10)
    model, sites = gp.InvertedBrownResnick(gp.Power(60, 1)), grid(4, side=4)
    options = {"given": {0: 400, 15: 30}, "log": True}
    drawn = gp.simulate(model, sites, 300, neighbors=8, backend=backend, **options)
    exact = gp.simulate(model, sites, 3000, backend="numpy", **options)
    np.testing.assert_allclose(drawn.mean(axis=0), exact.mean(axis=0), rtol=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": {0: 0.5}}, "no values of 1 or less"),
        ({"intensity": 5}, "for the max only"),
        ({"given": dict.fromkeys(range(11), 5)}, "at most 10 values"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        gp.simulate(gp.InvertedBrownResnick(gp.Power(10, 1)), grid(4), 5, **options)
