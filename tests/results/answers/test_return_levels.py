import numpy as np
import pytest
from scipy import stats

import gpu_pot as gp
from tests import records
from tests.records import DAYS_A_YEAR, NAMES, SITES, fit_to, rain, true_levels
from tests.truth import grid


def test_levels_are_those_of_scipys_fit():
    values = rain()
    table = records.fit().return_levels([2, 100])
    assert table.attrs["counted"] == "steps"
    for site in NAMES:
        threshold = values[site].quantile(0.95)
        excess = values[site][values[site] > threshold] - threshold
        tail = stats.genpareto(*stats.genpareto.fit(excess, floc=0))
        for years in (2, 100):
            level = threshold + tail.isf(40 / (years * len(excess)))
            assert table.value[years, site] == pytest.approx(level, rel=0.003)


@pytest.mark.parametrize("shape", [-0.1, 0.1, 0.3])
@pytest.mark.parametrize("mean_length", [1, 2])
def test_intervals_cover_from_a_short_record(shape, mean_length):
    """Each of 500 independent sites has 90 storms above its threshold, in 30 years."""
    generator = np.random.default_rng(0)
    steps = 1800 * mean_length
    storm_of_step = np.cumsum(generator.random((steps, 500)) < 1 / mean_length, axis=0)
    storms = stats.genpareto.rvs(shape, size=(steps + 1, 500), random_state=generator)
    values = np.take_along_axis(storms, storm_of_step, axis=0)
    options = {"margins": "gpd", "fixed": records.MODEL.params, "steps_per_year": steps / 30}
    fit = gp.fit(values, grid(25, 20), records.MODEL, "composite", **options)
    for years in (10, 100):
        table = fit.return_levels(years)
        truth = stats.genpareto.isf(30 / (years * steps), shape)
        assert 0.003 < np.mean(table.high < truth) < 0.07
        assert 0.003 < np.mean(table.low > truth) < 0.05


def test_a_season_has_fewer_steps_in_its_year():
    values = rain()
    summers = fit_to(values[values.index.month.isin([6, 7, 8])])
    assert summers.steps_per_year == 92
    expected = true_levels(2 * 92 / DAYS_A_YEAR)
    np.testing.assert_allclose(summers.return_levels(2).value, expected, rtol=0.08)


def test_gaps_do_not_shorten_the_year():
    values = rain()
    values.iloc[:7000, 0] = np.nan
    holed = fit_to(values.sample(frac=0.8, random_state=0).sort_index())
    np.testing.assert_allclose(holed.return_levels(1).value, true_levels(1), rtol=0.08)


def test_storms_that_last_three_steps_are_a_third_as_common():
    values = np.repeat(rain().to_numpy(), 3, axis=0)
    fit = fit_to(values, steps_per_year=3 * DAYS_A_YEAR)
    by_storms = fit.return_levels(10, storms=True)
    once = records.fit().return_levels(10)
    assert by_storms.attrs["counted"] == "storms"
    np.testing.assert_allclose(by_storms.value, once.value, rtol=0.01)
    np.testing.assert_allclose(fit.return_levels(10 / 3).value, once.value, rtol=0.01)
    # Three copies of a record say no more than one does.
    widths = (by_storms.high - by_storms.low) / (once.high - once.low).to_numpy()
    assert widths.mean() == pytest.approx(1, abs=0.2)


def test_sliding_durations_count_storms_and_lie_above_fixed_ones(tmp_path):
    values = rain()
    values.to_csv(tmp_path / "rain.csv")
    fits = [
        gp.fit(data, None, records.MODEL, "composite", margins=gp.GPD(0.97))
        for sliding in (False, True)
        for data in [gp.read(tmp_path / "rain.csv", SITES, aggregate="4d", sliding=sliding)]
    ]
    fixed, sliding = (fit.return_levels(1) for fit in fits)
    assert (fixed.attrs["counted"], sliding.attrs["counted"]) == ("steps", "storms")
    assert (sliding.value / fixed.value).mean() > 1.05
    above = values.rolling(4).sum() > sliding.value
    storms = above & (above.shift(1, fill_value=False).rolling(4, min_periods=1).sum() == 0)
    assert storms.sum().mean() == pytest.approx(40, rel=0.15)


def test_a_record_without_dates_must_be_told_its_year():
    fit = fit_to(rain(10).to_numpy())
    assert fit.steps_per_year is None
    with pytest.raises(ValueError, match="no dates that span a year: give steps_per_year"):
        fit.return_levels(10)
    np.testing.assert_allclose(
        fit.return_levels(10, steps_per_year=100), fit.return_levels(5, steps_per_year=200)
    )


def test_rank_margins_answer_only_within_the_record():
    values = rain(10)
    fit = fit_to(values, margins="ranks")
    np.testing.assert_allclose((values > fit.return_levels(0.5).value).sum(), 20, atol=2)
    with pytest.warns(gp.AccuracyWarning, match="few largest values"):
        fit.return_levels(5)
    with pytest.raises(ValueError, match="rank margins end with the record"):
        fit.return_levels(50)


def test_a_period_far_beyond_the_record_warns():
    with pytest.warns(gp.AccuracyWarning, match="over 20 times the record's 40"):
        records.fit().return_levels(1000)


@pytest.mark.parametrize(
    ("periods", "options", "message"),
    [
        (0, {}, "positive numbers of years"),
        ([], {}, "positive numbers of years"),
        ([10, np.nan], {}, "positive numbers of years"),
        (0.001, {}, "no longer than one time step"),
        (10, {"steps_per_year": -1}, "steps_per_year"),
        (10, {"storms": "1h"}, "storms"),
    ],
    ids=str,
)
def test_refusals(periods, options, message):
    with pytest.raises(ValueError, match=message):
        records.fit().return_levels(periods, **options)
