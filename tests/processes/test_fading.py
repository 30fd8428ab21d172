"""The laws of the fading models, against formulas that are written out again here."""

import mpmath
import numpy as np
import pytest
from scipy import stats

import gpu_pot as gp
from gpu_pot.backends import get_backend

INVERTED = gp.InvertedBrownResnick(gp.Power(10, 1))
GAUSSIAN = gp.GaussianCopula(gp.Power(10, 1))
SITES = np.array([[0, 0], [2, 0], [0, 3], [5, 4]])
both_models = pytest.mark.parametrize("model", [INVERTED, GAUSSIAN], ids=["inverted", "gaussian"])


def inverted_survival(g, y1, y2):
    a = mpmath.sqrt(2 * g)
    w = a / 2 + mpmath.log(y1 / y2) / a
    return mpmath.exp(-y1 * mpmath.ncdf(w) - y2 * mpmath.ncdf(a - w))


def score(y):
    return -mpmath.sqrt(2) * mpmath.erfinv(2 * mpmath.exp(-y) - 1)


def gaussian_given_first(g, z1, z2):
    rho = mpmath.exp(-g)
    return mpmath.ncdf((z2 - rho * z1) / mpmath.sqrt(1 - rho**2))


def gaussian_survival(g, y1, y2):
    z1, z2 = score(y1), score(y2)
    ends = [z1, *(z for z in [z2 * mpmath.exp(g)] if z > z1), mpmath.inf]
    return mpmath.quad(lambda z: mpmath.npdf(z) * (1 - gaussian_given_first(g, z, z2)), ends)


def inverted_below(g, y1, y2):
    return 1 + mpmath.diff(lambda y: inverted_survival(g, y, y2), y1) * mpmath.exp(y1)


def gaussian_below(g, y1, y2):
    return gaussian_given_first(g, score(y1), score(y2))


def true_terms(model):
    is_inverted = model is INVERTED
    below = inverted_below if is_inverted else gaussian_below
    return {
        "both_above": inverted_survival if is_inverted else gaussian_survival,
        "second_below": below,
        "both_at": lambda g, y1, y2: mpmath.diff(lambda y: below(g, y1, y), y2) * mpmath.exp(y2),
    }


def our_term(model, name, point, backend="numpy"):
    engine = get_backend(backend)
    law = model.pair_law(engine)
    g, y1, y2 = (engine.asarray([value]) for value in point)
    with engine.quiet():
        term = getattr(law, name)(g, law.to_scale(y1), law.to_scale(y2))
        d_first, d_second = term.d_levels()
        values = [
            term.log,
            term.d_semivariogram,
            d_first * law.d_scale(y1),
            d_second * law.d_scale(y2),
        ]
    return [engine.to_host(value)[0] for value in values]


@both_models
@pytest.mark.parametrize("name", ["both_above", "second_below", "both_at"])
@pytest.mark.parametrize("point", [(0.3, 4.0, 3.0), (0.02, 3.0, 3.5), (6.0, 9.0, 2.0)], ids=str)
def test_each_term_and_its_derivatives(model, name, point, backend):
    with mpmath.workdps(25):
        true = float(mpmath.log(true_terms(model)[name](*map(mpmath.mpf, point))))
    log, *derivatives = our_term(model, name, point, backend)
    assert log == pytest.approx(true, abs=1e-8)
    for step, derivative in zip(1e-6 * np.eye(3), derivatives, strict=True):
        after, before = (our_term(model, name, point + sign * step)[0] for sign in (1, -1))
        assert derivative == pytest.approx((after - before) / 2e-6, rel=1e-5, abs=1e-7)


@pytest.mark.extended
def test_a_lone_peak_beside_a_very_close_site_keeps_its_digits():
    """Every part of the plain formula underflows here."""
    point = (2e-4, 9.0, 3.0)
    with mpmath.workdps(800):
        true = float(mpmath.log(inverted_below(*map(mpmath.mpf, point))))
    log, d_semivariogram, *_ = our_term(INVERTED, "second_below", point)
    assert true < -1000
    assert log == pytest.approx(true, rel=1e-10)
    moved = our_term(INVERTED, "second_below", (2e-4 + 1e-11, 9.0, 3.0))[0]
    assert d_semivariogram == pytest.approx((moved - log) / 1e-11, rel=1e-5)


@pytest.mark.parametrize("level", [2, 20, 400, 1e6])
def test_conditional_exceedance(level):
    lags = np.array([0, 0.01, 2, 40])
    expected = level ** (1 - 2 * stats.norm.cdf(np.sqrt(lags / 20)))
    np.testing.assert_allclose(INVERTED.conditional_exceedance(lags, level=level), expected)
    y = mpmath.log(level)
    expected = [1, *(float(level * gaussian_survival(lag / 10, y, y)) for lag in lags[1:])]
    np.testing.assert_allclose(GAUSSIAN.conditional_exceedance(lags, level), expected, rtol=1e-7)


def test_the_level_matters_only_where_dependence_fades():
    for model in (gp.BrownResnick(gp.Power(10, 1)), gp.ExtremalT(gp.Power(10, 1), 3)):
        assert model.conditional_exceedance(5, level=400) == model.conditional_exceedance(5)
    with pytest.raises(ValueError, match="give a level"):
        GAUSSIAN.conditional_exceedance(5)
    with pytest.raises(ValueError, match="above 1"):
        INVERTED.conditional_exceedance(5, level=0.99)


@both_models
@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.extended
def test_chances_are_the_shares_of_draws(model, count, backend):
    levels = np.array([10, 20, 8, 15])[:count]
    passes = gp.simulate(model, SITES[:count], 200_000, backend="numpy") > levels
    for of, share in (("any", passes.any(axis=1).mean()), ("all", passes.all(axis=1).mean())):
        chance = gp.exceedance_probability(levels, SITES[:count], model, of=of, backend=backend)
        assert chance.value == pytest.approx(share, abs=4 * np.sqrt(share / len(passes)))
        assert chance.rel_error < 0.002


def test_any_of_three_sites_far_beyond_the_reach_of_plain_draws():
    levels = np.array([1e7, 3e7, 2e6])

    def all_of(*sites):
        at = list(sites)
        return gp.exceedance_probability(levels[at], SITES[at], INVERTED, of="all").value

    true = np.sum(1 / levels) - all_of(0, 1) - all_of(0, 2) - all_of(1, 2) + all_of(0, 1, 2)
    chance = gp.exceedance_probability(levels, SITES[:3], INVERTED)
    assert chance.value == pytest.approx(true, rel=4 * chance.rel_error)


@both_models
def test_what_only_a_pareto_process_has_is_refused(model):
    with pytest.raises(ValueError, match="only an r-Pareto process has an exponent measure"):
        gp.exponent_measure(10, SITES, model)
    with pytest.raises(ValueError, match="only an r-Pareto process has max-stable fields"):
        gp.simulate_max_stable(model, SITES, 1)
    with pytest.raises(ValueError, match="fitted by a censored likelihood"):
        gp.spectral_nll(np.ones((1, 4)), SITES, model)
