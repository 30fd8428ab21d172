"""One data set of the study, and its fits."""

import time
from typing import Any

import numpy as np
from scipy.special import logsumexp

import gpu_pot as gp
from gpu_pot.backends import get_backend
from gpu_pot.simulation.fields import exact_field
from gpu_pot.simulation.max_stable import draw_max_stable

from ..common import grid

GRIDS, KAPPAS, TAU = ((10, 10), (20, 10), (20, 15)), (0.5, 1.0, 1.3, 1.8), 2.5
DRAWS, EVENTS = 10_000, 100
ESTIMATORS: dict[str, dict[str, Any]] = {
    "spectral": {"method": "spectral"},
    "censored": {"method": "censored", "points": 100},
    "w1": {"method": "score"},
    "w2": {"method": "score", "weights": "w2"},
}
Replicate = dict[str, list[float]]  # for each estimator: kappa, tau, seconds, whether it converged


def top_max_stable(model: Any, sites: np.ndarray, seed: int) -> np.ndarray:
    """The logs of those of 10,000 exact max-stable fields that can be in the top 1%.

    A field is the larger of two independent ones: that of its functions which pass a level
    somewhere, which are few, and that of the rest, which stays below the level. So the second is
    needed only where the first leaves the row a chance.
    """
    level, rng = 40.0, np.random.default_rng(seed)
    rows = rng.integers(DRAWS, size=rng.poisson(DRAWS * len(sites) / level))
    functions = np.log(level) + gp.simulate(model, sites, len(rows), seed=rng, log=True)
    passing, y = functions.max(axis=1) > np.log(level), np.full((DRAWS, len(sites)), -np.inf)
    np.maximum.at(y, rows[passing], functions[passing])
    sums, tops = logsumexp(y, axis=1), y.max(axis=1)
    most = logsumexp(np.maximum(y, np.log(level)), axis=1)
    chosen = (most >= np.sort(sums)[-EVENTS - 1]) | (tops >= np.sort(tops)[-EVENTS - 1])
    assert np.sort(tops)[-EVENTS - 1] > np.log(level)
    field = exact_field(get_backend("numpy"), model, sites)
    return np.maximum(y[chosen], draw_max_stable(field, int(chosen.sum()), rng, np.log(level)))


def setting(shape: int, kappa: float) -> tuple[np.ndarray, gp.BrownResnick]:
    """The sites, and the model with the semivariogram (h / tau)^kappa / 2."""
    return grid(*GRIDS[shape]), gp.BrownResnick(gp.Power(TAU * 2 ** (1 / kappa), kappa))


def replicate(table: int, shape: int, kappa: float, number: int) -> Replicate:
    sites, model = setting(shape, kappa)
    seed, found = int(f"{table}{shape}{10 * kappa:02.0f}{number}"), {}
    y = (
        gp.simulate(model, sites, DRAWS, seed=seed, log=True)
        if table == 1
        else top_max_stable(model, sites, seed)
    )
    for name, options in ESTIMATORS.items():
        risk = y.max(axis=1) if name == "censored" else logsumexp(y, axis=1)
        threshold, start = np.sort(risk)[-EVENTS - 1] + 1e-9, time.perf_counter()
        fit = gp.fit(
            y[risk > threshold],
            sites,
            threshold=np.exp(threshold),
            margins="log-pareto",
            seed=seed,
            **options,
        )
        tau = fit.params["scale"] / 2 ** (1 / fit.params["shape"])
        found[name] = [fit.params["shape"], tau, time.perf_counter() - start, fit.converged]
    return found


def limits(shape: int, kappa: float) -> dict[str, list[float]]:
    """The efficiencies of Table 1 for kappa and tau, as ratios of standard errors in large samples.

    A likelihood's is from its curvature, so the censored one is the Cramér-Rao bound.
    """
    (sites, model), errors = setting(shape, kappa), {}
    for name, risk, count in (
        ("spectral", "sum", 6000),
        ("w1", "sum", 6000),
        ("censored", "max", 1500),
    ):
        y = gp.simulate(model, sites, count, risk, log=True)
        fit = gp.fit(y, sites, model, threshold=1, margins="log-pareto", **ESTIMATORS[name])
        scale, power = fit.params.values()
        slopes = np.array([[0, 1], [1 / scale, np.log(2) / power**2]])  # of kappa and log tau
        covariance = fit.covariance if name == "w1" else fit._estimate.inverse_hessian
        errors[name] = np.sqrt(count * np.diag(slopes @ covariance @ slopes.T))
    return {name: (100 * errors["spectral"] / errors[name]).tolist() for name in ("censored", "w1")}
