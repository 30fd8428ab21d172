"""The check by level that every fit makes, and the choice among models."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import gpu_pot as gp
from tests.truth import HERE, grid, real_data

SITES = grid(4, side=30)
STABLE = gp.BrownResnick(gp.Power(20, 1))
INVERTED = gp.InvertedBrownResnick(gp.Power(100, 1))
GAUSSIAN = gp.GaussianCopula(gp.Power(35, 1))


def record(model, rows=8000):
    return (gp.simulate if model.fades else gp.simulate_max_stable)(model, SITES, rows)


def test_the_table_by_level_is_the_records_own_count():
    x = record(GAUSSIAN, 3000)
    x[np.random.default_rng(0).random(x.shape) < 0.2] = np.nan
    fit = gp.fit(x, SITES, GAUSSIAN)
    seen = ~np.isnan(x)
    pareto = 1 / (1 - pd.DataFrame(x).rank().to_numpy() / (seen.sum(axis=0) + 1))
    apart = ~np.eye(len(SITES), dtype=bool)
    for row in fit.joint_table().itertuples():
        above = (pareto > row.level * (1 + 1e-12)) * 1.0
        single = (above.T @ seen)[apart]
        chances = fit.model.exceedance_between(SITES[:, None], SITES[None], row.level)[apart]
        assert row.observed == pytest.approx(
            (above.T @ above)[apart].sum() / single.sum(), rel=5e-3
        )
        assert row.fitted == pytest.approx(np.average(chances, weights=single), rel=1e-3)
        assert row.low < row.observed < row.high


def test_repeated_rows_do_not_narrow_the_intervals():
    x = record(GAUSSIAN, 4000)
    tables = [gp.fit(z, SITES, GAUSSIAN).joint_table() for z in (x, np.repeat(x, 4, axis=0))]
    once, repeated = (table.high[0] - table.low[0] for table in tables)
    assert repeated == pytest.approx(once, rel=0.1)


@pytest.mark.parametrize("truth", [INVERTED, GAUSSIAN], ids=["inverted", "gaussian"])
def test_a_pareto_fit_of_fading_data_says_by_how_much(truth):
    with pytest.warns(gp.AccuracyWarning, match=r"Dependence fades.* overstates.* model='auto'"):
        fit = gp.fit(record(truth), SITES, method="composite", threshold=20)
    table = fit.joint_table()
    level, factor = re.search(r"1-in-(\d+)-step .* ([\d.]+) times", fit.notes[0]).groups()
    (row,) = table[table.level == int(level)].itertuples()
    assert float(factor) == pytest.approx(row.fitted / row.observed, abs=0.05)
    assert gp.fit(record(truth), SITES, truth).notes == ()


@pytest.mark.extended
def test_a_fading_fit_of_stable_data_is_contradicted():
    with pytest.warns(gp.AccuracyWarning, match=r"fades more slowly .* understates"):
        gp.fit(record(STABLE, 30_000), SITES, gp.InvertedBrownResnick(), threshold=10)


def test_a_wrong_variogram_is_contradicted_at_the_threshold_too():
    with pytest.warns(gp.AccuracyWarning, match=r"contradicts the model.* overstates"):
        gp.fit(
            record(STABLE),
            SITES,
            method="composite",
            threshold=20,
            fixed={"scale": 200, "shape": 1},
        )


@pytest.mark.extended
def test_radar_rain_fades_faster_than_any_of_the_models():
    with pytest.warns(gp.AccuracyWarning, match=r"fades faster .* overstates"):
        gp.fit(gp.demo_data(), model=gp.InvertedBrownResnick(), block="3h", stderr=None)


def test_true_pareto_fits_do_not_warn():
    assert gp.fit(record(STABLE), SITES, method="composite").notes == ()
    events = gp.simulate(STABLE, SITES, 3000)
    fit = gp.fit(events, SITES, method="spectral", threshold=1, margins="pareto")
    assert fit.notes == ()


def test_a_record_in_few_long_blocks_is_still_checked():
    with pytest.warns(gp.AccuracyWarning, match="Dependence fades"):
        gp.fit(record(INVERTED), SITES, method="composite", threshold=20, block=1600)


def test_models_of_one_process_are_named_by_their_variograms():
    models = [gp.GaussianCopula(gp.Power()), gp.GaussianCopula(gp.Nugget(gp.Power()))]
    x = record(gp.GaussianCopula(gp.Nugget(gp.Power(35, 1), 0.2)), 2000)
    assert "gaussian-copula Nugget Power " in str(gp.fit(x[:, :8], SITES[:8], models))


def test_a_short_record_has_no_check_and_no_choice():
    x = record(STABLE, 200)
    with pytest.raises(ValueError, match="no check by level"):
        gp.fit(x, SITES, method="composite").joint_table()
    with pytest.raises(ValueError, match="too short to compare models"):
        gp.fit(x, SITES, "auto")


@pytest.mark.parametrize("truth", [STABLE, INVERTED, GAUSSIAN], ids=lambda model: model.title)
@pytest.mark.extended
def test_auto_finds_the_class_and_is_then_that_models_own_fit(truth, tmp_path):
    x = record(truth)
    fit = gp.fit(x, SITES, "auto", "composite")
    assert fit.model.fades == truth.fades
    assert fit.params == gp.fit(x, SITES, type(fit.model)(), "composite").params
    assert "held-out loss" in str(fit)
    assert "held-out parts" in str(fit)
    fit.save(tmp_path / "fit.json")
    loaded = gp.load(tmp_path / "fit.json")
    assert (str(loaded), loaded.model) == (str(fit), fit.model)
    assert loaded.joint_table().equals(fit.joint_table())


def test_a_saved_choice_keeps_opening():
    fit = gp.load(HERE / "formats" / "fit-1-auto.json")
    saved = json.loads((HERE / "formats" / "fit-1-auto.json").read_text())
    assert fit.model == gp.InvertedBrownResnick(gp.Power(**saved["params"]))
    assert fit.joint_table().observed.tolist() == saved["checks"]["ladder"]["observed"]
    assert "held-out loss" in str(fit)
    assert fit.simulate(3).shape == (3, 6)


def test_a_record_that_cannot_decide_says_how_far_the_answers_differ():
    with pytest.warns(gp.AccuracyWarning, match=r"cannot tell .* times as likely"):
        gp.fit(record(GAUSSIAN, 500)[:, :4], SITES[:4], "auto", "composite")


@pytest.mark.extended
def test_a_list_of_models_with_an_executor():
    models = [kind(gp.Anisotropic(gp.Power())) for kind in (gp.BrownResnick, gp.GaussianCopula)]
    x = record(GAUSSIAN, 4000)
    here = gp.fit(x, SITES, models, fixed={"shape": 1})
    assert (type(here.model), list(here.stderr)) == (gp.GaussianCopula, ["scale", "angle", "ratio"])
    with ThreadPoolExecutor(2) as pool:
        assert str(gp.fit(x, SITES, models, fixed={"shape": 1}, executor=pool)) == str(here)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "auto", "risk": "sum"}, "do not suit every model"),
        ({"model": "auto", "decluster": 2}, "counts every row"),
        ({"model": "best"}, "unknown model 'best': choose from auto, brown-resnick"),
        ({"model": []}, "empty"),
    ],
    ids=str,
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        gp.fit(record(STABLE, 500), SITES, **options)


@pytest.mark.extended
def test_from_the_command_line_to_a_report_and_draws(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"s{i}" for i in range(len(SITES))]
    pd.DataFrame(np.log(record(INVERTED, 4000)), columns=names).to_csv("x.csv", index=False)
    pd.DataFrame({"site": names, "x": SITES[:, 0], "y": SITES[:, 1]}).to_csv("s.csv", index=False)
    options = ["--model", "auto", "--nugget", "--margins", "gpd", "--workers", 2, "--json"]
    outputs = ["--out", "fit.json", "--report", "page.html", "--checkpoint", "job.json"]
    printed = json.loads(run("fit", "x.csv", "--sites", "s.csv", *options, *outputs).out)
    assert printed["model_name"] == printed["comparison"]["models"][0]["name"] != "brown-resnick"
    page = (tmp_path / "page.html").read_text()
    assert page.index("<img") < page.index("held-out loss") < page.index("Estimates")
    assert "Not available" not in page
    drawn = run("simulate", "fit.json", "-n", 5, "--given", "s3=6")
    assert [line.split(",")[3] for line in drawn.out.splitlines()] == ["s3", *["6"] * 5]


def read_stations(name):
    return gp.read(real_data(name) / "values.csv", real_data(name) / "sites.csv")


@pytest.mark.extended
@pytest.mark.parametrize(
    ("model", "scale", "shape"),
    [(gp.InvertedBrownResnick(), 111.9, 1.405), (gp.GaussianCopula(), 126.2, 1.081)],
    ids=["inverted", "gaussian"],
)
def test_snowdonia_as_an_independent_implementation_fits_it(model, scale, shape):
    fit = gp.fit(read_stations("snowdonia_rain"), model=model, threshold=20, stderr=None)
    assert fit.params == pytest.approx({"scale": scale, "shape": shape}, rel=0.005)


@pytest.mark.extended
def test_australian_heat_fades_and_the_choice_follows_it():
    data = read_stations("aus_heat")
    assert gp.fit(data).notes[0].startswith("Dependence fades")
    fit = gp.fit(data, model="auto")
    top = fit.joint_table().iloc[-1]
    assert isinstance(fit.model, gp.GaussianCopula)
    assert 0.75 < top.fitted / top.observed < 1.35
