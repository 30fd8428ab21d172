import errno
import json
import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_pot as gp
from tests.truth import HERE, grid

SITES, TRUE = grid(3, 2, side=10), gp.BrownResnick(gp.Power(8, 1))
NAMES = list("abcdef")
LAW = stats.genpareto(0.1, scale=5)


@pytest.fixture(scope="module")
def rain():
    z = gp.simulate_max_stable(TRUE, SITES, 20_000)
    return pd.DataFrame(LAW.ppf(np.exp(-1 / z)), columns=NAMES)


@pytest.fixture(scope="module")
def fit(rain):
    return gp.fit(rain, SITES, margins=gp.GPD(0.9, common_shape=True), threshold=100)


def test_answers_in_the_units_of_the_data(fit):
    level = LAW.isf(1 / 300)
    alone = [fit.probability({site: level}).value for site in "ab"]
    assert alone == pytest.approx([1 / 300] * 2, rel=0.25)
    both, either = (fit.probability({"a": level, "b": level}, of=of).value for of in ("all", "any"))
    assert both + either == pytest.approx(sum(alone))
    assert both / np.mean(alone) == pytest.approx(2 * stats.norm.sf(np.sqrt(10 / 16)), abs=0.04)
    assert fit.probability(300, units="pareto").value == pytest.approx(
        gp.exponent_measure(300, SITES, fit.model), rel=1e-3
    )
    drawn = fit.simulate(20_000)
    rate = gp.exponent_measure(100, SITES, fit.model)
    assert np.mean(drawn.max(axis=1) > level) * rate == pytest.approx(
        fit.probability(level).value, rel=0.03
    )
    assert fit.simulate(5, units="pareto").max(axis=1).min() > 100
    assert np.all(fit.simulate(5, given={"b": 60.0})[:, 1] == 60)
    with pytest.raises(ValueError, match="no site 'z'"):
        fit.probability({"z": 1})


@pytest.mark.parametrize("risk", ["max", "sum"])
def test_draws_above_thresholds_that_differ_by_site(risk):
    u, r = np.array([10, 10, 100, 30, 10, 60.0]), getattr(np, risk)
    pool = gp.simulate(TRUE, SITES, 400_000) * 10
    events = pool[r(pool / u, axis=1) > 1]
    fit = gp.fit(
        pool[:500], SITES, TRUE, risk=risk, threshold=u, margins="pareto", fixed=TRUE.params
    )
    draws = fit.simulate(50_000)
    np.testing.assert_allclose(np.mean(draws > u, axis=0), np.mean(events > u, axis=0), atol=0.008)
    # Given one site, another's log has the mean -G.
    ratios = np.log(fit.simulate(20_000, given={0: 200})[:, 2] / 200)
    assert ratios.mean() == pytest.approx(-np.linalg.norm(SITES[2] - SITES[0]) / 8, abs=0.03)


def test_rank_margins_do_not_extrapolate(rain):
    fit = gp.fit(rain[:2000], SITES, method="score")
    with pytest.raises(ValueError, match="site 'a' is beyond its largest observed value"):
        fit.probability({"a": 1e4})
    with pytest.warns(gp.AccuracyWarning, match="cap the draws"):
        assert np.all(fit.simulate(3000).max(axis=0) <= rain[:2000].max())


def test_draws_at_a_record_low_are_flagged_unless_it_is_common(rain, recwarn):
    options = {"method": "composite", "margins": "gpd", "threshold": 20}
    gp.fit(np.maximum(rain[:2000] - 3, 0), SITES, **options).simulate(500)
    assert not recwarn
    with pytest.warns(gp.AccuracyWarning, match="at their site's record low"):
        gp.fit(rain[:2000], SITES, **options).simulate(500)


def test_coarse_rounding_is_flagged(rain):
    fine, coarse = (gp.fit((rain / step).round(), SITES, method="composite") for step in (0.5, 8))
    assert fine.notes == ()
    assert "rounded so coarsely" in coarse.notes[0]


def test_weights_are_matched_to_the_sites(rain):
    def weights(given, frame=rain):
        return gp.fit(
            frame[:500], SITES, method="spectral", risk=gp.WeightedSum(given)
        ).risk.weights

    assert weights(pd.Series([1, 2, 3, 4, 5, 6], NAMES[::-1])) == (6, 5, 4, 3, 2, 1)
    assert weights({"e": 2, "b": 1}) == (0, 1, 0, 0, 2, 0)
    numbered = rain.set_axis([6, 5, 4, 3, 2, 1], axis=1)
    assert weights({6: 1, 1: 2}, numbered) == (1, 0, 0, 0, 0, 2)
    assert weights(pd.Series([1, 2, 3, 4, 5, 6]), numbered) == (1, 2, 3, 4, 5, 6)
    with pytest.raises(ValueError, match="no site 'z'"):
        weights({"z": 1})


def assert_same(loaded, fit):
    assert str(loaded) == str(fit)
    assert (loaded.params, loaded.mc_error, loaded.settings) == (
        fit.params,
        fit.mc_error,
        fit.settings,
    )
    np.testing.assert_array_equal(loaded.covariance, fit.covariance)
    np.testing.assert_array_equal(loaded.simulate(20), fit.simulate(20))


def test_round_trip(fit, tmp_path):
    table = fit.stability([1, 2])
    fit.save(tmp_path / "fit.json")
    loaded = gp.load(tmp_path / "fit.json")
    assert_same(loaded, fit)
    pd.testing.assert_frame_equal(loaded.stability(), table)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "fit.json").read_text()


@pytest.mark.parametrize(
    "options",
    [
        {
            "model": gp.BrownResnick(gp.Nugget(gp.Anisotropic(gp.Matern()))),
            "risk": gp.Lp(3),
            "fixed": {"shape": 1, "sill": 4},
        },
        {
            "model": gp.ExtremalT(gp.Power()),
            "threshold": np.arange(50, 56),
            "fixed": {"df": 5},
            "seed": None,
        },
        {"risk": "mean", "stderr": None, "margins": "log-pareto"},
    ],
    ids=["Matern", "extremal-t", "mean"],
)
def test_round_trip_of_other_fits(options, rain, tmp_path):
    fit = gp.fit(rain[:1500].to_numpy() / 5, SITES, **options)
    fit.save(tmp_path / "fit.json")
    assert_same(gp.load(tmp_path / "fit.json"), fit)


def test_a_users_functions_are_named_and_not_stored(rain, tmp_path):
    def linear(h, slope):
        return slope * h

    def total(x):
        return x.sum()

    fit = gp.fit(rain[:1500], SITES, gp.BrownResnick(gp.Custom(linear)), risk=total)
    fit.save(tmp_path / "fit.json")
    assert gp.load(tmp_path / "fit.json").confint() == fit.confint()
    with pytest.raises(ValueError, match=r"load\(path, variogram=linear\)"):
        gp.load(tmp_path / "fit.json", risk=total).simulate(1)
    assert_same(gp.load(tmp_path / "fit.json", variogram=linear, risk=total), fit)


def test_format_version_1_opens(tmp_path):
    path = HERE / "formats" / "fit-1.json"
    loaded, saved = gp.load(path), json.loads(path.read_text())
    assert (loaded.params, loaded.stderr["scale"], loaded.site_names) == (
        saved["params"],
        saved["stderr"]["scale"],
        tuple(NAMES),
    )
    assert loaded.probability({"a": 20, "b": 20}, of="all").value == pytest.approx(
        0.015027484602401707, rel=1e-9
    )
    assert loaded.simulate(3).shape == (3, 6)
    assert len(loaded.stability()) == 2
    gp.report.write_report(loaded, tmp_path / "page.html")
    assert "Not available" not in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("name", ["fit-2", "fit-2-formulas"])
def test_format_version_2_opens(name, tmp_path):
    loaded = gp.load(HERE / "formats" / f"{name}.json")
    expected = json.loads((HERE / "formats" / "fit-2-answers.json").read_text())[name]
    table = loaded.return_levels(20)
    np.testing.assert_allclose(table.value, expected["levels"], rtol=1e-6)
    assert np.all((table.low < table.value) & (table.value < table.high))
    period = loaded.return_period(25, "all", storms=True)
    assert (period.years, period.observed) == pytest.approx(expected["all above 25"], rel=0.01)
    assert loaded.period_of_day("1982-03-04").observed == expected["days as wet"]
    assert loaded.event_set(2).value.units == "mm"
    gp.report.write_report(loaded, tmp_path / "page.html")


def test_saved_formulas_still_reach_other_places():
    loaded = gp.load(HERE / "formats" / "fit-2-formulas.json")
    there = loaded.at(pd.DataFrame({"x_km": [30], "y_km": [40], "height": [0.5]}), year=1982)
    expected = json.loads((HERE / "formats" / "fit-2-answers.json").read_text())["elsewhere"]
    assert there.return_levels(20).value.item() == pytest.approx(expected, rel=1e-6)


def test_a_fit_saved_without_its_record_still_has_intervals(fit, tmp_path):
    fit.save(tmp_path / "fit.json", record=False)
    loaded = gp.load(tmp_path / "fit.json")
    periods = [each.return_period(40, 3, steps_per_year=100) for each in (fit, loaded)]
    assert periods[1].low == pytest.approx(periods[0].low, rel=0.01)
    assert periods[0].observed > 0
    assert periods[1].observed is None


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda t: t[: len(t) // 2], "is damaged"),
        (lambda t: "", "is damaged"),
        (lambda t: "[1]", "not a fit saved by gpu-pot"),
        (lambda t: t.replace('"n_events": ', '"n_events": 1'), "does not match its checksum"),
        (lambda t: t.replace('"format_version": 1', '"format_version": 3'), "newer gpu-pot"),
        (lambda t: t.replace('"format_version": 1', '"format_version": "x"'), "is damaged"),
    ],
)
def test_damaged_and_newer_files(damage, message, tmp_path):
    (tmp_path / "fit.json").write_text(damage((HERE / "formats" / "fit-1.json").read_text()))
    with pytest.raises(ValueError, match=message):
        gp.load(tmp_path / "fit.json")


@pytest.mark.parametrize(
    "fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()], ids=repr
)
def test_a_failed_write_leaves_the_earlier_file_whole(fault, fit, tmp_path, monkeypatch):
    def fail(descriptor):
        raise fault

    (tmp_path / "fit.json").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(fault)):
        fit.save(tmp_path / "fit.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
