"""The likelihoods of the fading models, which count every row."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpu_pot as gp
from gpu_pot.backends import get_backend
from gpu_pot.data.events import select
from gpu_pot.data.gap_patterns import Coverage
from gpu_pot.data.store import Store
from gpu_pot.estimators.censored.estimator import Censored, Composite
from gpu_pot.processes.risks import Max
from tests.truth import grid

SITES = np.array([[0, 0], [2, 0], [0, 3], [5, 4]])
VARIOGRAM = gp.Nugget(gp.Anisotropic(gp.Power(9, 1.1), 0.4, 1.3), 0.05)
INVERTED = gp.InvertedBrownResnick(VARIOGRAM)
GAUSSIAN = gp.GaussianCopula(VARIOGRAM)
THRESHOLD = np.array([4, 6, 5, 8])
CASES = [(INVERTED, Composite()), (GAUSSIAN, Composite()), (GAUSSIAN, Censored())]
CASES += [(GAUSSIAN, Composite(group_size=3))]
every_case = pytest.mark.parametrize(("model", "estimator"), CASES, ids=lambda x: type(x).__name__)
both_models = pytest.mark.parametrize("kind", [gp.InvertedBrownResnick, gp.GaussianCopula])
normal = stats.norm


def record(model, rows=60):
    x = gp.simulate(model, SITES, rows, backend="numpy")
    x[::7, 0] = x[::5, 2] = x[3, 1:] = np.nan
    return x


def events_of(x, model, estimator):
    design = estimator.design(model, SITES, len(x))
    logs = Store.around(np.log(x))
    kept = design.quiet_rows == "kept"
    events = select(logs, SITES, design.groups, Max(), np.log(THRESHOLD), keep_quiet=kept)
    return events if kept else replace(events, coverage=Coverage.of(logs))


def objective_of(events, model, estimator, backend, points=251):
    objective = estimator.objective(get_backend(backend), events, model)
    if objective.sampled:
        objective.single_precision = False
        objective.use_points(points, 1, 0)
    return objective


def inverted_contribution(g, x, u):
    above = x > u
    order = np.argsort(~above, kind="stable")
    y1, y2 = np.log(np.maximum(x, u))[order]
    a = np.sqrt(2 * g[0, 1])
    w = a / 2 + np.log(y1 / y2) / a
    survival = np.exp(-y1 * normal.cdf(w) - y2 * normal.cdf(a - w))
    in_logs = [
        1 - np.exp(-y1) - np.exp(-y2) + survival,
        np.exp(-y1) - survival * normal.cdf(w),
        survival * (normal.cdf(w) * normal.cdf(a - w) + normal.pdf(w) / (a * y2)),
    ]
    return in_logs[above.sum()] / np.prod(x[above])


def gaussian_contribution(g, x, u):
    above, cov = x > u, np.exp(-g)
    z = normal.isf(1 / np.maximum(x, u))
    value = 1.0
    regression = cov[~above][:, above] @ np.linalg.inv(cov[above][:, above])
    if above.any():
        value = stats.multivariate_normal.pdf(z[above], cov=cov[above][:, above])
        value /= np.prod(normal.pdf(z[above]) * x[above] ** 2)
    if not above.all():
        rest = cov[~above][:, ~above] - regression @ cov[above][:, ~above]
        value *= stats.multivariate_normal.cdf(z[~above], regression @ z[above], rest, rng=0)
    return value


def true_total(x, model, groups):
    contribution = inverted_contribution if model is INVERTED else gaussian_contribution
    matrix = model.variogram.between(SITES[:, None], SITES[None])
    total = 0
    for row, group in itertools.product(x, groups):
        seen = group[~np.isnan(row[group])]
        if len(seen) > 1:
            total -= np.log(contribution(matrix[np.ix_(seen, seen)], row[seen], THRESHOLD[seen]))
    return total


@every_case
def test_the_total_is_a_sum_over_every_row_and_group(model, estimator, backend):
    x = record(model, 30)
    events = events_of(x, model, estimator)
    total = objective_of(events, model, estimator, backend, 4093).evaluate(model).total
    assert total == pytest.approx(true_total(x, model, events.groups), abs=2e-3)


def test_censored_nll_takes_the_gaussian_copula():
    x = np.nan_to_num(record(GAUSSIAN, 30), nan=2)
    true = true_total(x, GAUSSIAN, [np.arange(4)])
    assert gp.censored_nll(x, SITES, GAUSSIAN, THRESHOLD) == pytest.approx(true, abs=2e-3)


@every_case
def test_gradients_match_differences(model, estimator, backend):
    events = events_of(record(model), model, estimator)
    objective = objective_of(events, model, estimator, backend)
    objective.renew_plan(model, 0, 60)
    gradient = objective.evaluate(model, list(model.params)).gradient
    for slope, (name, value) in zip(gradient, model.params.items(), strict=True):
        after, before = (
            objective.evaluate(model.replace(**{name: value + s})) for s in (1e-6, -1e-6)
        )
        assert slope == pytest.approx((after.total - before.total) / 2e-6, rel=1e-5, abs=1e-5)


@every_case
def test_leaving_rows_out_is_fitting_without_them(model, estimator):
    x = record(model)
    kept = np.arange(len(x)) % 3 > 0
    weighted = events_of(x, model, estimator).only_in_rows(kept)
    one, other = (
        objective_of(events, model, estimator, "native", 8191).evaluate(model, ["scale"])
        for events in (weighted, events_of(x[kept], model, estimator))
    )
    assert [one.total, *one.gradient] == pytest.approx([other.total, *other.gradient], abs=2e-3)


@every_case
def test_sensitivities_to_the_margins_are_derivatives(model, estimator, backend):
    events = events_of(record(model), model, estimator)
    models = (model, model.replace(scale=4))

    def change_of_total(by):
        y = events.y + by * np.sin(events.groups[events.group] + events.y)
        log_u = events.log_threshold + by * np.sin(np.arange(4) + events.log_threshold)
        objective = objective_of(
            replace(events, y=y, log_threshold=log_u), model, estimator, backend
        )
        return np.diff([objective.evaluate(each).total for each in models])

    def predicted(each):
        parts = objective_of(events, model, estimator, backend).margin_sensitivities(each).parts
        return sum(np.nansum(part.derivative * np.sin(part.site + part.level)) for part in parts)

    true = (change_of_total(1e-5) - change_of_total(-1e-5)) / 2e-5
    assert np.diff([predicted(each) for each in models]) == pytest.approx(true, rel=1e-4)


@both_models
@pytest.mark.parametrize(
    "variogram",
    [
        gp.Anisotropic(gp.Power(30, 1.2), 0.5, 2),
        gp.Nugget(gp.Power(25, 1.5), 0.1),
        gp.Stable(8, 1, 0.5),
    ],
    ids=lambda variogram: type(variogram).__name__,
)
@pytest.mark.extended
def test_recovery_from_rounded_rain_with_gaps(kind, variogram):
    truth, sites = kind(variogram), grid(4, side=20)
    rain = np.maximum(np.log(gp.simulate(truth, sites, 4000)) - 1, 0) * 8
    rain[np.random.default_rng(0).random(rain.shape) < 0.1] = np.nan
    blank = truth.replace(**dict.fromkeys(truth.params))
    fit = gp.fit(rain.round(1), sites, blank, threshold=20)
    assert (fit.converged, fit.method, fit.notes) == (True, "composite", ())
    for name, error in fit.stderr.items():
        assert fit.params[name] == pytest.approx(truth.params[name], abs=3.5 * error)


@pytest.mark.extended
def test_the_full_gaussian_likelihood_is_sharper_than_its_pairs():
    truth, sites = gp.GaussianCopula(gp.Power(30, 1)), grid(4, side=20)
    x = gp.simulate(truth, sites, 1500)
    options = {"model": gp.GaussianCopula(), "threshold": 20, "margins": "pareto"}
    full = gp.fit(x, sites, method="censored", points=100, **options)
    assert full.converged
    assert full.stderr["shape"] < gp.fit(x, sites, **options).stderr["shape"]
    for name, error in full.stderr.items():
        assert full.params[name] == pytest.approx(truth.params[name], abs=3 * error)
        assert full.mc_error[name] < 0.25 * error


@both_models
@pytest.mark.extended
def test_the_jackknife_and_blocks_agree_with_the_sandwich(kind):
    x = gp.simulate(kind(gp.Power(20, 1)), SITES, 6000)
    plain = gp.fit(x, SITES, kind(), threshold=20)
    jackknife = gp.fit(x, SITES, kind(), threshold=20, stderr="jackknife", jackknife_blocks=60)
    assert jackknife.stderr == pytest.approx(plain.stderr, rel=0.25)
    thrice = gp.fit(np.repeat(x, 3, axis=0), SITES, kind(), threshold=20, block=3)
    assert thrice.stderr == pytest.approx(plain.stderr, rel=0.05)
    higher = gp.fit(x, SITES, kind(), threshold=60)
    assert plain.stability([1, 3]).scale[1] == pytest.approx(higher.params["scale"], rel=0.01)


@both_models
def test_a_whole_fit_on_every_backend(kind, backend):
    x = gp.simulate(kind(gp.Power(20, 1)), SITES, 500, backend="numpy")
    here, there = (gp.fit(x, SITES, kind(), backend=name) for name in ("numpy", backend))
    assert there.backend == backend
    assert there.params == pytest.approx(here.params, rel=1e-6)
    assert there.stderr == pytest.approx(here.stderr, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": gp.InvertedBrownResnick(), "method": "censored"}, "only for pairs"),
        ({"model": gp.InvertedBrownResnick(), "group_size": 3}, "only for pairs"),
        ({"method": "score"}, "fitted by a censored likelihood"),
        ({"risk": "sum"}, "with the max risk"),
        ({"decluster": 2}, "counts every row"),
        ({"likelihood": "poisson"}, "has one likelihood"),
        ({"margins": "pareto"}, "needs every time step"),
    ],
    ids=str,
)
def test_refusals(options, message):
    events_alone = gp.simulate(gp.BrownResnick(gp.Power(5, 1)), SITES, 500, "max")
    with pytest.raises(ValueError, match=message):
        gp.fit(events_alone, SITES, **{"model": gp.GaussianCopula()} | options)
