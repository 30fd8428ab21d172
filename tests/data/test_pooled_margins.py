"""Margins with covariates, and `Fit.at`."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import gpu_pot as gp
from tests import records
from tests.records import DAYS_A_YEAR, SHAPE, SITES, fit_to, rain, scale_at, true_levels

NEW = pd.DataFrame({"site": ["p", "q"], "x_km": [20, 70], "y_km": [50, 50], "height": [0.1, 0.8]})


def test_the_tail_maximises_scipys_likelihood():
    values = rain()
    excess = (values - values.quantile(0.95)).to_numpy()
    row, site = np.nonzero(excess > 0)
    height = SITES.height.to_numpy()[site]
    year = values.index.year.to_numpy()[row] - 2000

    def loss(b):
        scale = np.exp(b[0] + b[1] * height + b[2] * year / 100)
        return -stats.genpareto.logpdf(excess[row, site], b[3] + b[4] * height, scale=scale).mean()

    best = optimize.minimize(loss, [2, 0, 0, 0.1, 0], options={"gtol": 1e-7}).x
    margins = gp.GPD(scale="~ height + I((year - 2000) / 100)", shape="~ height")
    table = fit_to(values, margins=margins).margin_table()
    np.testing.assert_allclose(table.estimate, best, atol=0.004)


def test_the_threshold_is_a_quantile_regression():
    table = records.pooled_fit().margin_table().estimate["threshold"]
    thresholds = table["intercept"] + table["height"] * SITES.height.to_numpy()
    is_above = rain().to_numpy() > thresholds
    # These are the two equations that the check loss has at its minimum.
    assert is_above.mean() == pytest.approx(0.05, abs=3e-4)
    assert np.average(is_above.mean(axis=0), weights=SITES.height) == pytest.approx(0.05, abs=3e-4)


@pytest.mark.parametrize("quantile", [0.94, 0.945, 0.95, 0.955])
def test_rounding_does_not_swing_the_tail(quantile):
    alike = 6 * rain() / scale_at(SITES.height)
    margins = gp.GPD(quantile, threshold="~ 1", scale="~ 1")
    exact, rounded = (
        fit_to(each, margins=margins) for each in (alike, (alike / 2.54).round() * 2.54)
    )
    np.testing.assert_allclose(rounded.margins.shape, exact.margins.shape, atol=0.015)
    levels = [fit.return_levels(100).value for fit in (rounded, exact)]
    np.testing.assert_allclose(*levels, rtol=0.03)


def test_errors_allow_for_dependence_between_sites():
    def stderr_of_shape(values):
        fit = fit_to(values, margins=gp.GPD(scale="~ 1"), fixed=records.MODEL.params)
        return fit.margin_table().stderr["shape"].item()

    alike = rain() / scale_at(SITES.height)
    apart = alike.apply(np.random.default_rng(0).permutation)
    copies = alike.apply(lambda column: alike.a * (1 + 1e-3 * np.tanh(column)))
    one_site = (1 + SHAPE) / np.sqrt(0.05 * len(alike))
    assert stderr_of_shape(apart) == pytest.approx(one_site / np.sqrt(6), rel=0.3)
    assert stderr_of_shape(copies) == pytest.approx(one_site, rel=0.3)


def test_places_with_no_gauge():
    there = records.pooled_fit().at(NEW)
    table = there.return_levels(20)
    truth = true_levels(20, NEW.height)
    assert table.index.tolist() == ["p", "q"]
    np.testing.assert_allclose(table.value, truth, rtol=0.06)
    assert np.all((table.low < truth) & (truth < table.high))

    period = there.return_period(true_levels(1, NEW.height), "all")
    score = stats.norm.ppf(1 / DAYS_A_YEAR)
    rho = np.exp(-50 / 200)
    both = stats.multivariate_normal(cov=[[1, rho], [rho, 1]], abseps=1e-9).cdf([score, score])
    assert period.low < 1 / (both * DAYS_A_YEAR) < period.high < 2 * period.low
    assert period.observed is None
    events = there.event_set(3000)
    np.testing.assert_allclose((events.value > table.value.values).sum("event"), 150, rtol=0.25)


def test_a_new_place_beside_a_gauge_has_its_levels():
    fit = records.pooled_fit()
    beside = fit.at(SITES.assign(x_km=SITES.x_km + 1e-3)).return_levels([0.02, 20])
    np.testing.assert_allclose(beside.value, fit.return_levels([0.02, 20]).value, rtol=1e-3)
    assert np.isfinite(beside.to_numpy()).all()


def test_some_of_the_fits_own_sites_keep_their_record():
    fit = records.fit()
    some = fit.at(SITES.iloc[[4, 1]])
    pd.testing.assert_frame_equal(some.return_levels(10), fit.return_levels(10).iloc[[4, 1]])
    assert some.return_period(30, "all").observed == (rain()[["e", "b"]] > 30).all(axis=1).sum()


@functools.cache
def warming():
    """Gives a record that grows by half in 40 years and is wettest in summer, and its fit."""
    values = rain()
    trend = 1 + 0.5 * (values.index.year - 1981) / 40
    season = np.exp(-0.4 * np.cos(2 * np.pi * values.index.day_of_year / DAYS_A_YEAR))
    values = values.mul(trend * season, axis=0)
    margins = gp.GPD(
        threshold="~ height * year * harmonics(season)", scale="~ height + year + harmonics(season)"
    )
    return values, fit_to(values, margins=margins)


def test_other_years_and_seasons():
    values, fit = warming()
    np.testing.assert_allclose(
        fit.at(year=2020, season=0.5).return_levels(1).value,
        1.49 * np.exp(0.4) * true_levels(1),
        rtol=0.07,
    )
    early, late = (fit.at(year=year).return_levels(10).value for year in (1985, 2016))
    np.testing.assert_allclose(late / early, (1 + 35 / 80) / (1 + 4 / 80), rtol=0.1)  # two errors
    assert (values > fit.return_levels(0.5).value).sum().mean() == pytest.approx(80, rel=0.12)
    with pytest.warns(gp.AccuracyWarning, match="year"):
        fit.at(year=2100)


def test_a_season_that_all_sites_share_is_not_taken_for_dependence():
    values = rain()
    values = values.mul(np.exp(np.cos(2 * np.pi * values.index.day_of_year / DAYS_A_YEAR)), axis=0)
    margins = gp.GPD(
        threshold="~ height * harmonics(season, 2)", scale="~ height + harmonics(season)"
    )
    chi = records.fit().model.conditional_exceedance(140, 100)
    seasonal, steady = (fit_to(values, margins=each).model for each in (margins, "gpd"))
    assert seasonal.conditional_exceedance(140, 100) == pytest.approx(chi, rel=0.08)
    assert steady.conditional_exceedance(140, 100) > 1.2 * chi


def test_a_covariate_of_ones_own():
    values = rain()
    index = pd.Series(np.random.default_rng(1).standard_normal(len(values)), values.index)
    margins = gp.GPD(threshold="~ height * nao", scale="~ height + nao")
    fit = fit_to(
        values.mul(np.exp(0.1 * index), axis=0), margins=margins, covariates={"nao": index}
    )
    row = fit.margin_table().loc["log scale", "nao"]
    assert row.estimate == pytest.approx(0.1, abs=3 * row.stderr)
    assert row.stderr < 0.03


def test_a_saved_fit_goes_elsewhere_as_the_original_does(tmp_path):
    fit = warming()[1]
    fit.save(tmp_path / "fit.json")
    gp.load(tmp_path / "fit.json").at(NEW, year=2010).save(tmp_path / "moved.json")
    pd.testing.assert_frame_equal(
        gp.load(tmp_path / "moved.json").return_levels(50),
        fit.at(NEW, year=2010).return_levels(50),
        rtol=1e-5,
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ altitude", "altitude"),
        ("rain ~ height", "one side"),
        ("~ height +", "not valid"),
        ("~ open('x')", "cannot use"),
        ("~ I(height.__class__)", "cannot use"),
        ("~ log(height)", "not finite"),
        ("~ s(height, k=50)", "k must be from 3 to 6"),
    ],
    ids=str,
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        fit_to(rain(2), margins=gp.GPD(scale=formula))


def test_refusals_of_at():
    fit = records.pooled_fit()
    with pytest.raises(ValueError, match="formula"):
        records.fit().at(NEW)
    with pytest.raises(ValueError, match="height"):
        fit.at(NEW.drop(columns="height"))
    with pytest.raises(ValueError, match="do not depend on year"):
        fit.at(year=2050)
    with pytest.raises(ValueError, match="as the fit's were given"):
        fit.at(NEW.rename(columns={"x_km": "lon", "y_km": "lat"}))
    with pytest.warns(gp.AccuracyWarning, match="far outside its region"):
        fit.at(NEW.assign(x_km=[20, 900]))
