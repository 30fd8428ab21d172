"""Objectives, fits and simulation: pytest bench/test_fits.py"""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gpu_pot as gp
from gpu_pot.compat import Objective

from .common import best_time, grid, in_child, threads
from .peers import installed, run_r

MODEL = gp.BrownResnick(gp.Power(50, 1))
needs_mvpot = pytest.mark.skipif(not installed("mvPot"), reason="mvPot is not installed")


def censored_part(g, x, u):
    """The limits and covariance of an event's sites below u, given those above it."""
    k = x.argmax()
    cov, above, below = g[k, :, None] + g[k] - g, (x > u) & (x < x[k]), x <= u
    z = np.log(np.maximum(x, u) / x[k]) + g[k]
    gain = np.linalg.solve(cov[above][:, above], cov[above][:, below]).T
    return z[below] - gain @ z[above], cov[below][:, below] - gain @ cov[above][:, below]


def mvpot_noise(sites, x):
    """One evaluation takes minutes, so its noise is put together from the errors that mvPot states
    for a sample of its integrals: 12 terms of the exponent measure, and every third event."""
    g, flat = cdist(sites, sites) / 50, np.ones((len(sites),) * 2) + 1e-9 * np.eye(len(sites))

    def value_and_error(event, u):
        upper, cov = censored_part(g, event, u)
        return run_r("mvPot", 0, upper=upper, cov=cov)[0, 1:] if len(upper) > 1 else (1, 0)

    chosen = np.random.default_rng(0).choice(len(sites), 12, replace=False)
    terms = np.array([value_and_error(flat[k], 1) for k in chosen])
    events = np.array([value_and_error(event, 10) for event in x[::3]])
    measure = len(sites) * np.mean(terms[:, 1] ** 2) / gp.exponent_measure(1, sites, MODEL) ** 2
    return np.sqrt(len(x) ** 2 * measure + len(x) * np.mean((events[:, 1] / events[:, 0]) ** 2))


@needs_mvpot
def test_censored(benchmark, record):
    sites = grid(20, 15)
    x = 10 * gp.simulate(MODEL, sites, 100, "max")
    with threads(1):
        benchmark.pedantic(gp.censored_nll, (x, sites, MODEL, 10), {"backend": "native"}, rounds=3)
    values = [
        gp.censored_nll(x, sites, MODEL, 10, seed=seed, backend="native") for seed in range(10)
    ]
    with threads(2):
        fit = best_time(
            lambda: gp.fit(x, sites, threshold=10, margins="pareto", backend="native"), 2
        )
    ((peer, value, _),) = run_r("censored", 0, sites=sites, events=x)
    noise = mvpot_noise(sites, x)
    assert abs(np.mean(values) - (100 + np.sum(x > 10)) * np.log(10) - value) < 1
    ours = benchmark.stats["min"]
    row = {
        "mvPot s": peer,
        "mvPot's noise": noise,
        "ours s": ours,
        "our noise": np.std(values, ddof=1),
    }
    record(
        row
        | {
            "ratio": peer / ours,
            "whole fit s, two threads": fit,
            "fit / mvPot evaluation": fit / peer,
        }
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
    peer = run_r("max_stable", 0, sites=sites)[0, 0]
    with threads(1):
        benchmark.pedantic(gp.simulate_max_stable, (MODEL, sites, 10_000), rounds=1)
    record({"mvPot, 5 fields s": peer, "ours, 10,000 fields s": benchmark.stats["min"]})
