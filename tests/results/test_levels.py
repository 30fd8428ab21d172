"""Every function that takes or gives a level, at and beyond both ends of its range."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_pot as gp
from gpu_pot.data.margins import gpd
from tests.truth import HERE, grid, real_data

pytestmark = pytest.mark.filterwarnings("error::gpu_pot.AccuracyWarning")

SITES, TRUE = grid(4, 3, side=10), gp.BrownResnick(gp.Power(30, 1))
NAMES = list("abcdefghijkl")
# Site a has an upper end of 20, and the others have none.
LAW = stats.genpareto(np.r_[-0.25, np.full(11, 0.1)], scale=5)
QUICK = {"method": "composite", "stderr": None}


@contextlib.contextmanager
def said():
    """Collects the texts of all warnings."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield texts
    texts += [str(warning.message) for warning in caught]


def warns(match):
    return pytest.warns(gp.AccuracyWarning, match=match)


@pytest.fixture(scope="module")
def values():
    z = gp.simulate_max_stable(TRUE, SITES, 10_000)
    return pd.DataFrame(LAW.ppf(np.exp(-1 / z)), columns=NAMES)


@pytest.fixture(scope="module")
def fit(values):
    return gp.fit(values, SITES, margins=gp.GPD(0.9), threshold=50, **QUICK)


@pytest.fixture(scope="module")
def ranked(values):
    return gp.fit(values, SITES, threshold=50, **QUICK)


@pytest.mark.parametrize("of", ["any", "all"])
def test_a_joint_level_under_the_threshold(of, fit):
    at_threshold = fit.margins.from_pareto(np.full(12, 50.0))
    assert 0 < fit.probability(at_threshold, of=of).value < 0.1
    with warns(r"site 'c' is under the fit's threshold \(the 1-in-50-step level, 2\d\.\d+ in"):
        fit.probability({"b": 40, "c": 20}, of=of)
    with warns("under the fit's threshold"):
        fit.probability(49, of=of, units="pareto")


def test_a_sums_threshold_counts_by_site(values):
    fit = gp.fit(values, SITES, risk="sum", threshold=600, stderr=None)
    fit.probability(50, units="pareto")
    with warns("1-in-50-step level"):
        fit.probability(49, units="pareto")


def test_one_site_needs_only_its_margin(fit, values):
    assert fit.probability({"b": 5}).value == pytest.approx(np.mean(values.b > 5), rel=0.01)
    assert fit.probability({"b": -1}).value == 1


def test_a_level_among_the_dry_days(values):
    fit = gp.fit(np.maximum(values - 8, 0), SITES, **QUICK)
    with warns("site 'b' is at or near a lowest value that many steps share"):
        fit.probability({"b": 0})
    assert fit.probability({"b": 5}).value == pytest.approx(np.mean(values.b > 13), rel=0.03)


def test_a_site_beyond_its_upper_end_adds_nothing(fit):
    others = fit.probability(dict.fromkeys(NAMES[1:], 60))
    assert fit.probability(60) == others
    with warns("upper end at site 'a'"):
        assert fit.probability({"a": 60, "b": 60}).value == fit.probability({"b": 60}).value
    for levels, of in (({"a": 60}, "any"), ({"a": 60, "b": 60}, "all")):
        with warns("its chance counts as 0"):
            chance = fit.probability(levels, of=of)
        assert (chance.value, chance.log) == (0, -np.inf)
    with pytest.raises(ValueError, match="60 at site 'a' is beyond its fitted upper end"):
        fit.simulate(1, given={"a": 60})


def test_rank_margins_at_both_ends(ranked, values):
    margins, highest = ranked.margins, values.max().to_numpy()
    np.testing.assert_allclose(margins.from_pareto(margins.to_pareto(highest)), highest)
    np.testing.assert_array_equal(margins.from_pareto(np.ones(12)), values.min())
    with warns("1-in-10,001-step level. Beyond it, site 'a', site 'b', site 'c' and 9 more"):
        np.testing.assert_allclose(margins.from_pareto(np.full((2, 12), 20_000)), [highest] * 2)
    with warns("infinite at site 'b', since the value is beyond the largest observed"):
        margins.to_pareto(highest + (np.arange(12) == 1))
    with warns("x is under 1"):
        margins.from_pareto(np.full(12, 0.01))
    assert np.isnan(margins.from_pareto(margins.to_pareto(np.full(12, np.nan)))).all()


def test_fitted_tails_at_infinity(fit):
    ends = fit.margins.from_pareto(np.full(12, np.inf))
    assert ends[0] == pytest.approx(20, rel=0.15)
    assert np.all(ends[fit.margins.shape > 0] == np.inf)
    with warns("infinite at site 'a', since the value is beyond the fitted tail's upper end"):
        fit.margins.to_pareto(np.full(12, 60))


def test_draws_that_are_asked_under_the_threshold(fit):
    for options, words in (
        ({"given": {"b": 15}}, "site 'b' is under the fit's threshold"),
        ({"intensity": 0.5}, "an intensity under 1"),
    ):
        with said() as texts:
            fit.simulate(5, **options)
        assert any(words in text for text in texts)
    fit.simulate(5, units="pareto", given={"b": 50}, intensity=None)


def test_rates_at_both_ends():
    with warns("passed in 6\\d% of the time steps"):
        gp.exceedance_probability(2, SITES[:2], TRUE)
    assert gp.exceedance_probability(2, SITES[:1], TRUE).value == pytest.approx(0.5)
    coefficient = gp.exponent_measure(1, SITES[:2], TRUE)
    assert gp.exceedance_probability(1e300, SITES[:2], TRUE).value * 1e300 == pytest.approx(
        coefficient
    )
    assert gp.exponent_measure(1e-320, SITES[:2], TRUE) == np.inf


def test_thresholds_at_both_ends_of_the_record(values, fit):
    for threshold, words in ((1.5, "only the 1-in-1.5-step level"), (2000, "passes only 5 times")):
        with said() as texts:
            gp.fit(values, SITES, threshold=threshold, **QUICK)
        assert any(words in text for text in texts)
    with warns("too few events pass 1000 times the threshold"):
        assert fit.stability([1, 1000]).threshold.tolist() == [50]


@pytest.mark.parametrize(
    ("spoil", "bound"),
    [
        (lambda x: np.minimum(x, np.quantile(x, 0.93)) + 1e-9 * np.arange(len(x)), "lower"),
        (lambda x: (1 + x / 50) ** 35, "upper"),
    ],
    ids=["a cap", "wild values"],
)
def test_a_tail_on_a_bound_is_named(spoil, bound, values, tmp_path):
    spoilt = values.assign(d=spoil(values.d))
    with warns(f"tail at site 'd' ended with its shape on the {bound} bound"):
        fit = gp.fit(spoilt, SITES, margins=gp.GPD(0.9), **QUICK)
    assert not fit.converged
    fit.save(tmp_path / "fit.json")
    loaded = gp.load(tmp_path / "fit.json")
    with warns("on a bound at site 'd'"):
        level = loaded.margins.from_pareto(np.full(12, 500))
    with warns("on a bound at site 'd'"):
        loaded.probability({"d": level[3]})
    loaded.probability({"b": level[1]})


def test_a_tail_that_is_no_maximum_is_named(values, monkeypatch):
    real = gpd.fit_each

    def stopped_early(excess):
        scale, shape = real(excess)
        return scale * np.where(np.arange(12) == 4, 1.2, 1), shape

    monkeypatch.setattr(gpd, "fit_each", stopped_early)
    with warns("tail at site 'e' did not converge"):
        assert not gp.fit(values, SITES, margins="gpd", **QUICK).converged


@pytest.mark.parametrize("risk", ["max", "sum", gp.Lp(0.5), gp.Site(3)], ids=str)
def test_draws_of_a_true_model_raise_no_alarm(risk, backend):
    x = gp.simulate(TRUE, SITES, 2000, risk, seed=1, backend="numpy")
    options = {"risk": risk, "threshold": 1, "margins": "pareto", "stderr": None}
    method = "composite" if risk == "max" else "score"
    gp.fit(x, SITES, method=method, backend="numpy", **options).simulate(1, backend=backend)


@pytest.mark.parametrize("scale", [0.5, 3000])
def test_draws_of_the_wrong_extent(scale, values, tmp_path):
    fixed = {"scale": scale, "shape": 1}
    with warns("record contradicts the model"):
        fit = gp.fit(values, SITES, threshold=50, fixed=fixed, **QUICK)
    fit.save(tmp_path / "fit.json")
    with said() as texts:
        gp.load(tmp_path / "fit.json").simulate(1, units="pareto")
    rate = float(texts[0].split("They imply ")[1].split()[0])
    assert rate == pytest.approx(gp.exponent_measure(50, SITES, fit.model), rel=0.06)
    assert f"and it has {fit.n_events / 10_000:.2g}." in texts[0]


def test_an_earlier_saved_fit_says_that_its_draws_are_unchecked():
    with said() as texts:
        gp.load(HERE / "formats" / "fit-1.json").simulate(1)
    assert "not checked against the record" in texts[0]


@pytest.fixture(scope="module")
def colorado():
    folder = real_data("colorado_rain")
    data = gp.read(folder / "values.csv", folder / "sites.csv")
    with warns("Dependence fades"):
        return data.values, gp.fit(data, margins="gpd", **QUICK)


def test_colorados_draws_are_too_dry_and_say_so(colorado):
    rain, fit = colorado
    with said() as texts:
        draws = fit.simulate(5000)
    events = rain[np.any(fit.margins.to_pareto(rain) > fit.threshold, axis=1)]
    drawn, observed = np.mean(draws > 0), np.sum(events > 0) / np.sum(events >= 0)
    (text,) = (text for text in texts if "too low or dry" in text)
    stated = [float(word.strip("%")) / 100 for word in text.split() if word.endswith("%")]
    assert stated == pytest.approx([drawn, observed], abs=0.02)


def test_colorados_days_over_100_mm(colorado):
    rain, fit = colorado
    assert np.any(fit.margins.from_pareto(np.full(64, np.inf)) < 100)
    low, high = stats.poisson.interval(0.95, fit.probability(100).value * len(rain))
    assert low <= np.sum(np.any(rain > 100, axis=1)) <= high


@pytest.mark.extended
def test_the_radars_draws_imply_more_events_than_steps():
    data = gp.read(real_data("openmrg_radar") / "radar.nc")
    with said() as texts:
        gp.fit(data, stderr=None).simulate(1, units="pareto")
    assert any("They imply 2." in text and "it has 0.43" in text for text in texts)
