import functools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import gpu_pot as gp
from tests import records
from tests.records import DAYS_A_YEAR, NAMES, PLACES, fit_to, rain, true_levels

MODELS = {
    "gaussian": records.MODEL,
    "inverted": gp.InvertedBrownResnick(gp.Power(200, 1)),
    "brown-resnick": gp.BrownResnick(gp.Power(50, 1)),
}


@functools.cache
def fit_of(name):
    return fit_to(rain(model=MODELS[name]), MODELS[name])


def plain_steps(fit, count):
    """Whole time steps from the fitted model, by a route that the answers do not take."""
    if fit.model.fades:
        return gp.simulate(fit.model, PLACES, count, seed=1)
    return -1 / np.expm1(-1 / gp.simulate_max_stable(fit.model, PLACES, count, seed=1))


def test_one_site_inverts_its_return_level():
    fit = records.fit()
    period = fit.return_period({"c": fit.return_levels(50).value["c"]})
    assert (float(period), period.method) == (pytest.approx(50), "margins")
    assert period.low < 50 < period.high


def test_any_and_all_are_scipys_normal_probabilities(backend):
    fit = records.fit()
    correlation = np.exp(-fit.model.variogram(cdist(PLACES[:3], PLACES[:3])))
    law = stats.multivariate_normal(cov=correlation, abseps=1e-8, seed=0)
    scores = np.full(3, stats.norm.isf(1 / (2 * DAYS_A_YEAR)))
    levels = fit.return_levels(2)
    for of, chance in (("any", 1 - law.cdf(scores)), ("all", law.cdf(-scores))):
        period = fit.return_period(levels, of, sites=NAMES[:3], backend=backend)
        assert period.rate == pytest.approx(chance * DAYS_A_YEAR, rel=0.01)
        assert period.method == "engine"


@pytest.mark.parametrize("name", MODELS)
def test_at_least_k_is_the_count_in_plain_draws(name):
    fit = fit_of(name)
    above = np.sum(plain_steps(fit, 1_000_000) > DAYS_A_YEAR / 2, axis=1)
    for k in (1, 2, 4, 6):
        period = fit.return_period(fit.return_levels(0.5), k)
        count = np.sum(above >= k)
        tolerance = 3 * math.hypot(period.mc_error, count**-0.5)
        assert period.rate == pytest.approx(count / 1e6 * DAYS_A_YEAR, rel=tolerance)


@pytest.mark.parametrize("name", ["gaussian", "inverted"])
def test_a_weighted_mean_is_that_of_plain_draws(name):
    fit = fit_of(name)
    weights = {"f": 5, "a": 1, "c": 2}
    means = fit.margins.from_pareto(plain_steps(fit, 1_000_000))[:, [5, 0, 2]] @ [5, 1, 2] / 8
    level = np.quantile(means, 1 - 1 / (2 * DAYS_A_YEAR))
    assert fit.return_period(level, "mean", weights=weights).years == pytest.approx(2, rel=0.1)
    assert fit.mean_levels(2, weights=weights).value[2] == pytest.approx(level, rel=0.015)


def test_the_mean_there_and_back_far_beyond_the_record():
    fit = records.fit()
    row = fit.mean_levels([10, 500]).loc[500]
    period = fit.return_period(row.value, "mean")
    assert period.years == pytest.approx(500, rel=0.1)
    # The two intervals are one band, read across and read upwards.
    assert fit.return_period(row.high, "mean").low == pytest.approx(500, rel=0.4)


def test_the_records_own_count_stands_beside_the_answer():
    values = rain()
    fit = records.fit()
    period = fit.return_period(30, 3)
    is_event = (values > 30).sum(axis=1) >= 3
    assert (period.observed, period.counted) == (is_event.sum(), "steps")
    assert (period.record_years, period.expected) == pytest.approx((40, 40 * period.rate))
    assert f"The record has {is_event.sum()} in 40 years" in str(period)

    gaps = np.diff(np.flatnonzero(is_event), prepend=-10)
    assert fit.return_period(30, 3, storms="5d").observed == np.sum(gaps > 5) < is_event.sum()
    table = fit.mean_levels(1)
    assert table.observed[1] == np.sum(values.mean(axis=1) > table.value[1])


def test_gaps_hide_events_from_the_record_but_not_from_the_answer():
    values = rain().mask(np.random.default_rng(0).random((14610, 6)) < 0.3)
    period = fit_to(values).return_period(20, 4)
    assert period.rate == pytest.approx(records.fit().return_period(20, 4).rate, rel=0.15)
    assert period.observed == pytest.approx(period.expected, rel=0.15)
    assert period.expected < 0.6 * 40 * period.rate


@pytest.mark.parametrize("of", [3, "mean"])
def test_storms_that_last_two_steps_are_half_as_common(of):
    fit = fit_to(np.repeat(rain().to_numpy(), 2, axis=0), steps_per_year=2 * DAYS_A_YEAR)
    by_steps, by_storms = (fit.return_period(45, of, storms=storms) for storms in (False, True))
    assert by_storms.years == pytest.approx(2 * by_steps.years, rel=0.03)
    assert by_storms.years == pytest.approx(records.fit().return_period(45, of).years, rel=0.1)


def test_an_observed_day():
    values = rain()
    day = values.mean(axis=1).nlargest(20).index[-1]
    fit = records.fit()
    period = fit.period_of_day(f"{day:%Y-%m-%d}")
    assert period.observed == 20
    assert period.low < 2 < period.high
    for same in (day, day.date(), values.index.get_loc(day), values.loc[day][::-1]):
        assert fit.period_of_day(same).years == pytest.approx(period.years, rel=0.01)
    with pytest.raises(ValueError, match="1900-01-01 is not in the record"):
        fit.period_of_day("1900-01-01")


def test_a_model_that_the_record_contradicts_warns():
    wrong = fit_to(rain(), gp.GaussianCopula(gp.Power(20, 1)), fixed={"scale": 20, "shape": 1})
    with pytest.warns(gp.AccuracyWarning, match="makes such events too rare"):
        wrong.return_period(true_levels(0.2), 4)


def test_a_level_beyond_a_bounded_tail_never_comes():
    uniform = rain(10).rank(pct=True) ** 0.5
    fit = fit_to(1 - (1 - uniform) ** 0.4)
    with pytest.warns(gp.AccuracyWarning, match="upper end"):
        period = fit.return_period(5, "all")
    assert (period.years, period.rate) == (math.inf, 0)
    assert "never" in str(period)


def test_levels_go_by_name_whatever_their_order():
    fit = records.fit()
    levels = pd.Series(true_levels(1), NAMES)
    years = fit.return_period(levels.to_numpy(), 2).years
    assert fit.return_period(levels[::-1], 2).years == pytest.approx(years, rel=0.08)
    some = fit.return_period(levels[["b", "e"]], "all")
    assert fit.return_period(levels, "all", sites=["b", "e"]) == some
    assert fit.return_period(levels, "all", sites=levels.index.isin(["b", "e"])) == some


@pytest.mark.parametrize(
    ("levels", "of", "options", "message"),
    [
        (40, 7, {}, "from 1 to the 6 sites"),
        (40, 2.5, {}, "of must be 'any'"),
        (40, "most", {}, "of must be 'any'"),
        ([40, 41], "any", {}, "one for each of the 6 sites"),
        ({"z": 40}, "any", {}, "no site 'z'"),
        ({"a": 40}, "any", {"sites": ["b"]}, "have no levels"),
        (40, "any", {"sites": []}, "no site was chosen"),
        (40, "any", {"weights": 1}, "weights apply to of='mean'"),
        ([40] * 6, "mean", {}, "takes one level"),
        (np.nan, "mean", {}, "must be finite"),
        (40, "mean", {"weights": [1, -1, 1, 1, 1, 1]}, "none negative"),
    ],
    ids=str,
)
def test_refusals(levels, of, options, message):
    with pytest.raises(ValueError, match=message):
        records.fit().return_period(levels, of, **options)
