"""Objectives, fits and simulation: pytest bench/test_fits.py"""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import norm

import gpu_pot as gp
from gpu_pot.compat import Objective
from gpu_pot.probability.neighbours import max_min_order

from .common import best_time, grid, in_child, median_time, threads
from .fairness import points_for_error, true_error
from .peers import installed, run_r

MODEL = gp.BrownResnick(gp.Power(50, 1))
needs_mvpot = pytest.mark.skipif(not installed("mvPot"), reason="mvPot is not installed")


@needs_mvpot
def test_censored(benchmark, record):
    """The objective at 100 sites and 100 events, at the true spread of mvPot's values."""
    sites = grid(10, 10)
    x = 10 * gp.simulate(MODEL, sites, 120, "max")
    x = x[np.sum(x <= 10, axis=1) != 1][:100]  # mvPot is wrong where one site alone is censored

    def value(points, seed=0):
        return gp.censored_nll(x, sites, MODEL, 10, points, seed=seed, backend="native")

    right = value(32749)
    runs = run_r("censored", 10, sites=sites, events=x)
    theirs = runs[:, 1] + (100 + np.sum(x > 10)) * np.log(10)  # on our constant
    assert abs(theirs.mean() - right) < 1
    # Any bias would be a fault of the peer's, and must not count in our favour.
    error = theirs.std(ddof=1)

    def error_at(points):
        return true_error(np.array([value(points, seed) for seed in range(1, 25)]), right)

    points = points_for_error(error_at, (61, 127, 251, 509))(error)
    with threads(1):
        benchmark.pedantic(value, (points,), rounds=7)
        fit = median_time(
            lambda: gp.fit(x, sites, threshold=10, margins="pareto", backend="native"), 3
        )
    peer, ours = np.median(runs[:, 0]), benchmark.stats["median"]
    record(
        {"mvPot s": peer, "its error": error, "its bias": theirs.mean() - right, "points": points}
        | {"ours s": ours, "ratio": peer / ours, "whole fit s": fit}
    )


@pytest.mark.skipif(not installed("VeccTMVN"), reason="VeccTMVN is not installed")
def test_gaussian_copula(benchmark, record):
    """A whole fit of 1,000 rows at 300 sites, beside the peer's value of one of its rows."""
    sites, model, threshold = grid(20, 15), gp.GaussianCopula(gp.Power(50, 1)), 200
    sites = sites[max_min_order(sites)]  # in a grid's own order, the peer is far more biased
    x = gp.simulate(model, sites, 1000)
    row = x[np.argmax(np.sum(x > threshold, axis=1) >= 5)]
    scores, above = norm.isf(1 / row), row > threshold
    # The peer's density is that of the scores, and ours is that of the Pareto values.
    jacobian = np.sum(norm.logpdf(scores[above]) + 2 * np.log(row[above]))

    def value(points, seed=0):
        return jacobian - gp.censored_nll(row, sites, model, threshold, points, seed=seed)

    right = value(32749)
    runs = run_r("censored_row", 5, sites=sites, scores=scores, limit=norm.isf(1 / threshold))
    with threads(1):
        ours = median_time(lambda: value(1021), 5)
        arguments = (x, sites, gp.GaussianCopula(), "censored")
        options = {"threshold": threshold, "margins": "pareto"}
        fit = benchmark.pedantic(gp.fit, arguments, options, rounds=1)
    record(
        {"peer, one row s": np.median(runs[:, 0]), "its error": true_error(runs[:, 1], right)}
        | {"ours, one row s": ours}
        | {"our error": true_error(np.array([value(1021, seed) for seed in range(1, 11)]), right)}
        | {
            "whole fit s": benchmark.stats["min"],
            "events": fit.n_events,
            "converged": fit.converged,
        }
        | {name: f"{fit.params[name]:.3g} ({fit.stderr[name]:.2g})" for name in fit.params}
    )


@pytest.mark.parametrize("method", ["spectral", "score", "censored"])
def test_gradient_cost(method, benchmark, record):
    sites = grid(20, 15) if method == "censored" else grid(40, 25)
    x, row = gp.simulate(MODEL, sites, 100, "max"), {"method": method}
    for model in (
        MODEL,
        gp.BrownResnick(gp.Nugget(gp.Anisotropic(MODEL.variogram, 0.3, 1.2), 0.01)),
    ):
        objective = Objective(method, x, sites, model, 1, points=500, precision="float32")
        with threads(1):
            value = best_time(lambda f=objective: f(f.start), 3)
            both = best_time(lambda f=objective: f.value_and_gradient(f.start), 3)
        row[f"gradient / value, {len(model.params)} parameters"] = both / value
    benchmark.pedantic(objective, (objective.start,), rounds=1)
    record(row)


SCORE = """
sites = grid(60, 60, 118)
model = gp.BrownResnick(gp.Anisotropic(gp.Power(25.6, 0.81), 0, 1.06))
x = np.load({path!r})
blank, steps = model.replace(**dict.fromkeys(model.params)), []
start = time.perf_counter()
fit = gp.fit(x, sites, blank, "score", threshold=1, margins="pareto", progress=steps.append)
out |= {{"events": len(x), "seconds": time.perf_counter() - start, "converged": fit.converged}}
out["evaluations"] = sum("evaluation" in step for step in steps)
"""


@pytest.mark.parametrize("events", [59, 590])
def test_score_fit(events, benchmark, record, tmp_path):
    from scipy.linalg import lapack

    sites = grid(60, 60, 118)
    model = gp.BrownResnick(gp.Anisotropic(gp.Power(25.6, 0.81), 0, 1.06))
    np.save(tmp_path / "x.npy", gp.simulate(model, sites, events))
    found = benchmark.pedantic(in_child, (SCORE.format(path=str(tmp_path / "x.npy")),), rounds=1)
    matrix = np.asfortranarray(np.exp(-cdist(sites, sites) / 20))
    with threads(2):
        cholesky = best_time(lambda: lapack.dpotrf(matrix, lower=True, clean=False))
    record(found | {"Cholesky s": cholesky, "Choleskys": found["seconds"] / cholesky})


@needs_mvpot
def test_max_stable(benchmark, record):
    sites = grid(20, 15)
    peer = run_r("max_stable", 1, sites=sites)[0, 0]
    with threads(1):
        benchmark.pedantic(gp.simulate_max_stable, (MODEL, sites, 10_000), rounds=1)
    record({"mvPot, 5 fields s": peer, "ours, 10,000 fields s": benchmark.stats["min"]})
