import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import gpu_pot as gp
from gpu_pot.backends import NotPositiveDefiniteError
from gpu_pot.estimators import choice
from gpu_pot.estimators.precisions import gaps
from gpu_pot.optimise import search
from tests.truth import grid

SITES = grid(5, 4, side=20)
TRUE = gp.BrownResnick(gp.Power(12, 0.9))
PARETO = {"threshold": 1, "margins": "pareto"}


def assert_recovers(found, model, most=0.3):
    assert found.converged
    for name, error in found.stderr.items():
        assert abs(found.params[name] - model.params[name]) < 3.5 * error
        assert error < most * abs(model.params[name])


@pytest.fixture(scope="module")
def fields():
    return gp.simulate_max_stable(TRUE, SITES, 2000)


METHODS = [
    {"method": "spectral"},
    {"method": "score"},
    {"method": "score", "weights": "w2"},
    {"method": "score", "neighbors": 15},
    {"method": "censored"},
    {"method": "composite"},
    {"method": "composite", "group_size": 6},
]


@pytest.mark.parametrize("options", METHODS, ids=str)
@pytest.mark.extended
def test_recovery_with_a_third_missing(options):
    censors = options["method"] in ("censored", "composite")
    x = gp.simulate(TRUE, SITES, 400 if censors else 1500, "max" if censors else "sum")
    x[np.random.default_rng(0).random(x.shape) < 1 / 3] = np.nan
    # Four times the level of the draws, so that no row that a gap lets in was left undrawn.
    assert_recovers(
        gp.fit(x, SITES, threshold=1 if censors else 4, margins="pareto", **options), TRUE
    )


@pytest.mark.parametrize("options", METHODS, ids=str)
def test_recovery_at_shape_1_8(options):
    censors = options["method"] in ("censored", "composite")
    model, sites = (
        TRUE.replace(scale=2.5 * 2 ** (1 / 1.8), shape=1.8),
        np.r_[grid(5), grid(4, side=9) + 3],
    )
    options = options | {"neighbors": 30} if "neighbors" in options else options  # it is smooth
    y = gp.simulate(
        model,
        sites,
        4000 if options == {"method": "composite"} else 400,
        "max" if censors else "sum",
        log=True,
    )
    assert y.min() < -745  # where x underflows
    assert_recovers(gp.fit(y, sites, threshold=1, margins="log-pareto", **options), model)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (gp.BrownResnick(gp.Anisotropic(gp.Power(12, 1.2), -1.2, 2)), {"method": "score"}),
        (gp.BrownResnick(gp.Anisotropic(gp.Power(12, 1.2), 0.6, 2)), {"method": "censored"}),
        (gp.BrownResnick(gp.Nugget(gp.Power(12, 1.4), 0.3)), {"method": "spectral"}),
        (gp.BrownResnick(gp.Stable(9, 1.5, 3)), {"method": "spectral"}),
        (gp.BrownResnick(gp.Matern(4, 1.2, 3)), {"method": "spectral"}),
        (gp.BrownResnick(gp.SchlatherMoreva(6, 1.6, -1)), {"method": "spectral"}),
        (
            gp.BrownResnick(gp.Custom(lambda h, a, b: b * h / (a + h), a=15, b=4)),
            {"method": "score"},
        ),
        (gp.ExtremalT(gp.Power(30, 1), 3), {"method": "censored"}),
        (gp.ExtremalT(gp.Power(30, 1), 3), {"method": "composite", "group_size": 10}),
        (TRUE, {"risk": gp.Lp(0.114)}),
        (TRUE, {"risk": "min"}),
        (TRUE, {"risk": gp.Site(3), "method": "spectral"}),
    ],
    ids=lambda x: str(x)[:50],
)
@pytest.mark.extended
def test_recovery_of_each_model_with_no_starting_values(model, options):
    censors = options.get("method") in ("censored", "composite")
    x = gp.simulate(model, SITES, 400, options.get("risk", "max" if censors else "sum"))
    blank = model.replace(**dict.fromkeys(model.params))
    assert_recovers(
        gp.fit(np.maximum(x, 1e-300), SITES, blank, **PARETO, **options), model, most=0.6
    )


def test_the_estimate_is_the_minimum_and_its_error_the_sandwich():
    x = gp.simulate(TRUE, SITES, 60)
    fit = gp.fit(x, SITES, method="score", **PARETO)

    def scores(theta):
        model = TRUE.replace(scale=theta[0], shape=theta[1])
        return np.array([gp.gradient_score(row, SITES, model, 1) for row in x])

    def total(theta):
        return 60 * gp.gradient_score(x, SITES, TRUE.replace(scale=theta[0], shape=theta[1]), 1)

    best = minimize(total, [12, 0.9], method="Nelder-Mead", options={"xatol": 1e-7}).x
    np.testing.assert_allclose(list(fit.params.values()), best, rtol=1e-4)
    assert fit.objective == pytest.approx(total(best), abs=1e-3)
    steps = 1e-3 * np.diag(best)
    slopes = np.array([(scores(best + s) - scores(best - s)) / (2 * s.sum()) for s in steps])
    bends = [
        [
            (total(best + s + t) - total(best + s - t) - total(best - s + t) + total(best - s - t))
            / (4 * s.sum() * t.sum())
            for s in steps
        ]
        for t in steps
    ]
    inverse = np.linalg.inv(bends)
    np.testing.assert_allclose(
        fit.covariance, inverse @ slopes @ slopes.T @ inverse * 60 / 58, rtol=0.01
    )


def test_monte_carlo_error_is_honest_and_under_a_fifth(monkeypatch):
    sites, model = grid(6, side=20), gp.BrownResnick(gp.Power(40, 1.5))
    x = gp.simulate(model, sites, 25, "max")
    fits = [
        gp.fit(x, sites, method="censored", points=100, seed=seed, **PARETO) for seed in range(16)
    ]
    for name in model.params:
        stated = np.sqrt(np.mean([f.mc_error[name] ** 2 for f in fits]))
        assert 0.55 < np.std([f.params[name] for f in fits], ddof=1) / stated < 1.6
        assert all(f.mc_error[name] < 0.2 * f.stderr[name] for f in fits)
    monkeypatch.setattr(search, "MC_SHARE", 0.005)
    exacting = gp.fit(x, sites, method="censored", points=100, **PARETO)
    assert exacting.settings["points"] > 5 * fits[0].settings["points"]
    assert all(exacting.mc_error[name] < 0.005 * exacting.stderr[name] for name in model.params)


def test_defaults(fields):
    fit = gp.fit(fields, SITES)
    assert (fit.method, fit.n_events, str(fit.risk)) == (
        "censored",
        pytest.approx(110, abs=25),
        "max",
    )
    text = str(fit)
    assert all(
        word in text
        for word in ("chosen because", "scale", "std. error", "MC error", "converged  yes")
    )
    assert fit.model == TRUE.replace(**fit.params)
    assert gp.fit(fields, SITES, risk="sum", quantile=0.9).n_events == 200


@pytest.mark.parametrize(
    ("dry", "options", "expected"),
    [
        (0, {}, "gradient score (w1)"),
        (0.6, {}, "composite censored likelihood"),
        (0, {"risk": "max"}, "composite censored likelihood"),
        (0, {"neighbors": 4}, "gradient score (w1), Vecchia with 4 neighbours"),
    ],
)
def test_auto_beyond_the_censored_limit(dry, options, expected, fields, monkeypatch):
    monkeypatch.setattr(choice, "PRACTICAL_SITES", 10)
    fit = gp.fit(np.maximum(fields, np.quantile(fields, dry)), SITES, **options)
    assert fit.settings["description"] == expected
    assert ("ties" in fit.settings["reason"]) == bool(dry)


def test_auto_takes_vecchia_among_many_sites(fields, monkeypatch):
    monkeypatch.setattr(choice, "DENSE_SITES", 10)
    assert "Vecchia" in gp.fit(fields, SITES, risk="sum").settings["reason"]


@pytest.mark.parametrize("method", ["censored", "composite"])
def test_the_threshold_stays_above_the_dry_days(method):
    sites = SITES[::3]
    z = gp.simulate_max_stable(TRUE, sites, 20_000)
    rain = np.maximum(z - np.r_[50, np.full(6, 300)], 0)
    fit = gp.fit(rain, sites, method=method)
    assert_recovers(fit, TRUE)
    assert fit.notes == ()
    np.testing.assert_allclose(fit.threshold[1:], 20_001 / (np.sum(rain > 0, axis=0)[1:] + 1))
    for threshold in (1.5, 100):  # below the dry days' mean rank, and above it
        assert_recovers(gp.fit(rain, sites, method=method, threshold=threshold), TRUE)


def test_rounded_values_are_censored_at_the_edge_of_their_ties():
    sites, options = SITES[::4], {"method": "composite", "model": TRUE.replace(scale=30)}
    y = np.log(gp.simulate_max_stable(options["model"], sites, 100_000))
    rounded = np.round(4 * y) / 4
    fit = gp.fit(rounded, sites, threshold=44, **options)
    assert fit.threshold == 44
    scales = fit.stability([1, 1.07, 1.14, 1.21, 1.28]).scale
    right = gp.fit(y, sites, threshold=50, **options)
    assert np.abs(scales - right.params["scale"]).max() < right.stderr["scale"]


def test_ties_and_storms_are_warned_of(fields):
    with pytest.warns(gp.AccuracyWarning, match="ties.*use the censored or the composite"):
        gp.fit(np.maximum(fields, 15), SITES, method="score")
    with pytest.warns(gp.AccuracyWarning, match="storms span several rows"):
        gp.fit(np.repeat(fields, 3, axis=0), SITES, method="score")
    assert gp.fit(fields, SITES, method="score").notes == ()


def test_fixed():
    x = gp.simulate(TRUE, SITES, 100)
    by_value = gp.fit(x, SITES, method="spectral", fixed={"shape": 0.9}, **PARETO)
    by_name = gp.fit(x, SITES, TRUE, method="spectral", fixed=["shape"], **PARETO)
    assert by_value.params == pytest.approx(by_name.params, rel=1e-4)
    assert (by_value.params["shape"], list(by_value.stderr)) == (0.9, ["scale"])
    assert "fixed" in str(by_value)
    for method in ("spectral", "censored"):
        held = gp.fit(x, SITES, TRUE, method=method, fixed=TRUE.params, **PARETO)
        assert (held.params, held.stderr, held.converged) == (TRUE.params, {}, True)
    assert held.objective == pytest.approx(gp.censored_nll(x, SITES, TRUE, 1), abs=0.3)


@pytest.mark.parametrize("start", [(1e-3, 1.99), (1e6, 0.01), (1e5, 1.9999)])
@pytest.mark.parametrize("method", ["spectral", "score", "censored"])
@pytest.mark.extended
def test_wild_starts(start, method):
    x = gp.simulate(TRUE, SITES, 100, "max")
    found, best = (
        gp.fit(x, SITES, m, method, **PARETO) for m in (gp.BrownResnick(gp.Power(*start)), None)
    )
    assert found.converged
    assert found.params == pytest.approx(best.params, rel=0.01)


def test_several_starts():
    x = gp.simulate(TRUE, SITES, 100)
    stages = []
    fit = gp.fit(x, SITES, method="score", starts=3, progress=stages.append, **PARETO)
    assert fit.params == pytest.approx(gp.fit(x, SITES, method="score", **PARETO).params, rel=1e-3)
    assert "start 3" in stages


def test_a_failed_trial_point_does_not_end_the_fit(monkeypatch):
    x, real, calls = gp.simulate(TRUE, SITES, 100), gaps.precision_matrix, []
    best = gp.fit(x, SITES, method="spectral", **PARETO)

    def failing(*arguments):
        calls.append(None)
        if len(calls) in (2, 5, 6, 8):
            raise NotPositiveDefiniteError
        return real(*arguments)

    monkeypatch.setattr(gaps, "precision_matrix", failing)
    fit = gp.fit(x, SITES, TRUE.replace(scale=40), method="spectral", **PARETO)
    assert fit.converged
    assert fit.params == pytest.approx(best.params, rel=1e-3)


def test_a_fit_that_ends_on_a_bound_says_so():
    x = gp.simulate(gp.BrownResnick(gp.Power(12, 1.99999)), SITES, 100)
    with pytest.warns(gp.AccuracyWarning, match="shape ended on a bound"):
        fit = gp.fit(x, SITES, method="spectral", **PARETO)
    assert not fit.converged
    assert np.isnan(fit.stderr["shape"])
    assert "on a bound" in str(fit)


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    x = gp.simulate(TRUE, SITES, 100)
    twice = gp.BrownResnick(gp.Custom(lambda h, a, b: h / (a * b)))
    with pytest.warns(gp.AccuracyWarning, match="does not identify every parameter"):
        assert not gp.fit(x, SITES, twice, method="spectral", **PARETO).converged
    monkeypatch.setattr(search, "_MOST_ROUNDS", 1)
    with pytest.warns(gp.AccuracyWarning, match="did not converge"):
        assert "converged  NO" in str(
            gp.fit(x, SITES, TRUE.replace(scale=3), method="spectral", **PARETO)
        )


def test_isotropy_leaves_the_angle_unidentified():
    x = gp.simulate(TRUE, SITES, 300)
    fit = gp.fit(x, SITES, gp.BrownResnick(gp.Anisotropic(gp.Power())), "spectral", **PARETO)
    assert fit.converged
    assert 1 <= fit.params["ratio"] < 1.1
    assert np.isnan(fit.stderr["angle"])
    assert "not identified" in str(fit)


def test_thresholds_by_site_and_the_counting_likelihoods(fields):
    frame = pd.DataFrame(1 / -np.expm1(-1 / fields), columns=[f"s{i}" for i in range(20)])
    levels = pd.Series(np.linspace(40, 90, 20), frame.columns)
    for likelihood in ("conditional", "poisson", "binomial"):
        fit = gp.fit(frame, SITES, threshold=levels[::-1], margins="pareto", likelihood=likelihood)
        assert fit.n_events == (frame > levels).any(axis=1).sum()
        assert_recovers(fit, TRUE)


def test_data_frames_are_matched_by_name(fields):
    frame = pd.DataFrame(fields, columns=[f"s{i}" for i in range(20)])
    table = pd.DataFrame({"station": frame.columns, "x": SITES[:, 0], "y": SITES[:, 1]})
    plain = gp.fit(fields, SITES, method="score")
    for sites in (table.sample(frac=1, random_state=0), table.set_index("station")[::-1]):
        assert gp.fit(frame, sites, method="score").params == plain.params
    days = pd.date_range("2000-01-01", periods=len(frame)).strftime("%Y-%m-%d")
    dated = gp.fit(frame.assign(date=days)[::-1], table, method="score", block="1d")
    assert dated.stderr == plain.stderr
    with pytest.raises(ValueError, match="site 's19' of the values cannot be found"):
        gp.fit(frame, table[:19])


def test_whole_numbers_can_be_names(fields):
    frame, plain = (
        pd.DataFrame(fields, columns=range(1, 21)),
        gp.fit(fields, SITES, threshold=np.arange(40, 60)),
    )
    table = pd.DataFrame(SITES, frame.columns, ["station_x", "station_y"])[::-1]
    fit = gp.fit(frame, table, threshold=pd.Series(np.arange(40, 60), frame.columns)[::-1])
    assert fit.params == plain.params
    assert fit.probability({1: 30, 5: 30}).value == plain.probability({0: 30, 4: 30}).value
    with pytest.raises(ValueError, match="need columns named lon and lat"):
        gp.fit(frame, table.set_axis(["height", "depth"], axis=1))


def test_block_labels_follow_their_rows(fields):
    frame = pd.DataFrame(np.repeat(fields[:500], 4, axis=0), pd.date_range("2000", periods=2000))
    labels, shuffle = np.arange(2000) // 4, np.random.default_rng(0).permutation(2000)
    plain = gp.fit(frame, SITES, method="score", block=labels)
    assert (
        gp.fit(frame.iloc[shuffle], SITES, method="score", block=labels[shuffle]).stderr
        == plain.stderr
    )


@pytest.mark.parametrize("method", ["censored", "composite"])
def test_empty_rows_do_not_move_the_default_threshold(method, fields):
    padded = np.vstack([fields[:400], np.full((5000, 20), np.nan)])
    assert (
        gp.fit(padded, SITES, method=method).threshold
        == gp.fit(fields[:400], SITES, method=method).threshold
    )


def test_a_likely_code_in_an_array_is_warned_of(fields):
    with pytest.warns(gp.AccuracyWarning, match="-9999 at row 2000, site 0 looks like a code"):
        gp.fit(np.vstack([fields, np.full(20, -9999)]), SITES, method="score")


def _with(column, value):
    x = np.random.default_rng(0).pareto(1, (200, 20)) + 1
    x[column] = value
    return x


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sites": SITES[:19]}, "20 columns.*19 sites"),
        ({"sites": None}, "sites are needed"),
        ({"data": np.ones(20)}, r"shape \(time, sites\)"),
        ({"sites": np.r_[SITES[:19], [[np.nan, 0]]]}, "site 19 has a NaN"),
        ({"sites": np.r_[SITES[:19], SITES[4:5]]}, "site 4 and site 19 are at the same place"),
        ({"data": _with(np.s_[:, 3], np.nan)}, "site 3 is empty"),
        ({"data": _with(np.s_[:, 5], 2)}, "site 5 is constant"),
        ({"data": _with(np.s_[7, 2], np.inf)}, "row 7, site 2 is infinite"),
        ({"data": _with(np.s_[9, 1], 0), "margins": "pareto"}, "row 9, site 1 is not positive"),
        ({"threshold": 1e6}, "no exceedances"),
        ({"quantile": 0.99, "risk": "sum"}, "too few events: 2"),
        ({"threshold": 0.95}, "every row is above.*quantile"),
        ({"fixed": True}, "fixed must name"),
        ({"block": ["a"] * 199 + [None]}, "no label for row 199"),
        ({"quantile": 1}, "quantile must lie"),
        ({"quantile": 0.9, "threshold": 5}, "not both"),
        ({"method": "censored", "risk": "sum"}, "takes the max risk only"),
        ({"method": "score", "risk": "max"}, "cannot take the max risk"),
        ({"method": "spectral", "risk": gp.Lp(2)}, "takes a sum"),
        ({"risk": "sum", "model": gp.ExtremalT()}, "with the max risk only"),
        ({"jackknife_blocks": 5}, "applies to stderr='jackknife'"),
        ({"model": gp.BrownResnick(gp.Anisotropic(gp.Power(), 45))}, "45 looks like degrees"),
        ({"method": "score", "model": gp.ExtremalT()}, "cannot fit the extremal-t"),
        ({"method": "censored", "neighbors": 5}, "neighbors applies"),
        ({"method": "score", "replicates": 3}, "apply to censored"),
        ({"method": "newton"}, "unknown method"),
        ({"margins": "normal"}, "unknown margins"),
        ({"weights": "w3"}, "unknown weights"),
        ({"fixed": ["range"]}, "unknown parameter 'range'"),
        ({"fixed": "shape"}, "shape is fixed but has no value"),
        ({"fixed": {"shape": 2}}, "shape must lie in"),
        ({"block": "3d"}, "has no dates"),
        ({"block": 100}, "only 2 blocks of time"),
        ({"model": gp.BrownResnick(gp.Custom(lambda h, a: a * h**3))}, "not positive definite"),
        ({"data": _with(0, 1)[:, :2], "sites": SITES[:2]}, "2 sites cannot identify 2"),
        (
            {"data": np.ones((3, 200_000)), "sites": np.arange(200_000), "method": "score"},
            "GB.*neighbors=30",
        ),
        (
            {"data": np.ones((3, 200_000)), "sites": np.arange(200_000), "method": "censored"},
            "GB.*composite",
        ),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        gp.fit(**{"data": _with(0, 1.5), "sites": SITES, **change})
