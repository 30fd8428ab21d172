"""Standard errors that count the margins. bench/coverage.py has the full study."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_pot as gp
from gpu_pot.backends import get_backend
from gpu_pot.data.margins import gpd
from gpu_pot.data.margins.influence import TailInfluence
from gpu_pot.data.standardising import standardise
from gpu_pot.estimators.censored.estimator import Censored, Composite
from gpu_pot.estimators.given_events import given_events
from gpu_pot.estimators.score import Score
from gpu_pot.estimators.spectral import Spectral
from gpu_pot.io.frames import from_array
from gpu_pot.optimise.progress import Progress
from gpu_pot.optimise.refits import runner_for
from gpu_pot.uncertainty.margin_errors import row_influence

SITES = np.array([[0, 0], [1, 0], [0, 1.5], [2, 2], [3, 0.5]])
BR, T = gp.BrownResnick(gp.Power(2, 1)), gp.ExtremalT(gp.Power(3, 1), 3)


def _error(site, level):
    """Some smooth error of the margins, and its derivative."""
    return np.sin(site + level), np.cos(site + level)


def _predicted(objective, model):
    parts = objective.margin_sensitivities(model).parts
    return sum(np.nansum(p.derivative * _error(p.site, p.level)[p.to_slope]) for p in parts)


@pytest.mark.parametrize(
    ("method", "model", "size"),
    [
        (Censored(), BR, 5),
        (Censored(), T, 5),
        (Censored(likelihood="poisson"), BR, 5),
        (Censored(likelihood="binomial"), T, 5),
        (Composite(), BR, 2),
    ],
    ids=str,
)
def test_censored_sensitivities_are_derivatives(method, model, size, backend):
    x = gp.simulate(model, SITES[:size], 12, "max", backend="numpy") * 4
    x[:3, 2:3] = np.nan
    u, step = np.linspace(5, 7, size), 1e-5
    events = given_events(
        x, SITES[:size], "max", u, keep_quiet=method.uses_quiet_rows(model), zeros=model.has_zeros
    )

    def moved(by):
        y, log_u = (
            v + by * _error(np.arange(size), v)[0] for v in (events.y, events.log_threshold)
        )
        changed = replace(events, y=y, log_threshold=log_u)
        objective = method.objective(get_backend(backend), changed, model, mirror=False)
        if size > 2:
            objective.single_precision = False
            objective.use_points(61, 1, 0)
        return objective

    # Only differences between models count.
    models, (before, here, after) = (model, model.replace(scale=4)), map(moved, (-step, 0, step))
    right = np.diff(
        [(after.evaluate(m).total - before.evaluate(m).total) / (2 * step) for m in models]
    )
    assert np.diff([_predicted(here, m) for m in models]) == pytest.approx(right, rel=1e-4)


@pytest.mark.parametrize("method", [Spectral(), Score(weights="w2")], ids=str)
def test_vecchia_with_every_neighbour_has_the_dense_sensitivities(method, backend):
    x = gp.simulate(BR, SITES, 30, backend="numpy")
    x[::4, 1] = x[::5, 3] = np.nan
    events, found = given_events(x, SITES, "sum", 0.5), []
    for neighbors in (None, 4):
        objective = replace(method, neighbors=neighbors).objective(get_backend(backend), events, BR)
        found.append(np.diff([_predicted(objective, m) for m in (BR, BR.replace(scale=4))]))
    assert found[1] == pytest.approx(found[0], rel=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "spectral", "threshold": 100},
        {"method": "score", "threshold": 100, "weights": "w2"},
        {"method": "composite", "threshold": 20},
    ],
    ids=str,
)
@pytest.mark.extended
def test_standard_errors_are_the_scatter_of_the_estimates(options):
    """At a dependence this strong, the margins more than double the scale's variance."""
    sets = gp.simulate_max_stable(BR, SITES, 100 * 3000).reshape(100, 3000, 5)
    fits = [gp.fit(z, SITES, BR, **options) for z in sets]
    scatter = np.std([np.log(fit.params["scale"]) for fit in fits])
    stated = np.mean([fit.stderr["scale"] / fit.params["scale"] for fit in fits])
    assert stated == pytest.approx(scatter, rel=0.2)


def test_the_jackknife_is_that_of_ranking_again():
    z = gp.simulate_max_stable(BR, SITES, 40_000)
    options = {"model": BR, "method": "score", "threshold": 100}
    fit = gp.fit(z, SITES, **options, stderr="jackknife", jackknife_blocks=8)
    rows = fit._problem.events.row
    edges = [0, *rows[-(-np.arange(1, 8) * len(rows) // 8) - 1] + 1, len(z)]
    scales = [
        gp.fit(np.delete(z, slice(*edges[i : i + 2]), 0), SITES, **options).params["scale"]
        for i in range(8)
    ]
    assert fit.stderr["scale"] == pytest.approx(np.sqrt(7) * np.std(scales), rel=0.1)


def test_blocks_undo_repeated_rows_in_the_margins_too():
    z, options = gp.simulate_max_stable(BR, SITES, 30_000), {"method": "composite", "threshold": 20}
    once = gp.fit(z, SITES, **options)
    thrice = gp.fit(np.repeat(z, 3, axis=0), SITES, block=3, **options)
    assert thrice.stderr == pytest.approx(once.stderr, rel=0.03)
    assert once.stability([1, 2]).scale_stderr[0] == pytest.approx(once.stderr["scale"])


@pytest.mark.parametrize("common_shape", [False, True])
def test_influence_on_tails_is_that_of_fitting_them_again(common_shape):
    rain = gp.simulate_max_stable(BR, SITES, 40_000) ** 0.2
    rain[:9000, 0] = np.nan
    values = standardise(from_array(rain, SITES), gp.GPD(0.9, common_shape))
    tails = TailInfluence(values.margins, values.observed, common_shape)
    shares = tails.of_rows(values.logs.load()[-400:])

    excess = np.nan_to_num(np.maximum(rain[:-400] - values.margins.quantiles[-1], 0)).T
    scale, shape = (gpd.fit_common if common_shape else gpd.fit_each)(excess)
    rate = np.count_nonzero(excess, axis=1) / (values.observed - 400)
    changes = (
        -np.log(rate * values.margins.top),
        np.log(values.margins.scale / scale),
        values.margins.shape - shape,
    )
    for share, change in zip(shares, changes, strict=True):
        np.testing.assert_allclose(share.sum(axis=0), change, atol=0.15 * np.abs(change).max())


@pytest.mark.extended
def test_errors_through_tails_are_those_of_fitting_the_tails_again():
    """Far above the tails' threshold, three parameters vary much less than ranks would."""
    rain = gp.simulate_max_stable(BR, SITES, 20_000) ** 0.2
    options = {"model": BR, "method": "spectral", "threshold": 1000, "margins": gp.GPD(0.9)}
    fit = gp.fit(rain, SITES, **options)
    values = standardise(from_array(rain, SITES), options["margins"])
    runner = runner_for(fit._problem, fit.settings["run"], Progress(False), None, None)

    # The events stay as they are, and only their margins come from less of the record.
    events = rain[fit._problem.events.row]
    changes = []
    for part in np.split(np.arange(len(rain)), 20):
        margins = standardise(from_array(np.delete(rain, part, 0), SITES), gp.GPD(0.9)).margins
        again = gp.fit(
            margins.levels_of(events), SITES, BR, "spectral", threshold=1e-9, margins="pareto"
        )
        changes.append(fit.params["scale"] - again.params["scale"])

    def misfit(values):
        shares = row_influence(runner, fit._estimate, values).through_margins[:, 0]
        return np.std(shares.reshape(20, -1).sum(axis=1) - changes) / np.std(changes)

    assert misfit(values) < 0.25
    # Taken as ranks, the misfit is 0.4 to 0.9 from one record to another.
    assert misfit(replace(values, tails=None)) > max(0.25, 3 * misfit(values))
