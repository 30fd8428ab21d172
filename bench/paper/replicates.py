"""One data set of the study, and its fits."""

import time
from typing import Any

import numpy as np
from scipy.special import logsumexp

import gpu_pot as gp
from gpu_pot.backends import get_backend
from gpu_pot.models.fields import make_field
from gpu_pot.models.max_stable import draw_max_stable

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
    field = make_field(get_backend("numpy"), model, sites, None)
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


def censored_bound(shape: int, kappa: float) -> list[float]:
    """The Cramér-Rao bound on the censored likelihood's efficiency in Table 1, for kappa and tau.

    It is the ratio of the two likelihoods' standard errors at equal numbers of events, here from a
    sample so large that its curvature is near the Fisher information.
    """
    (sites, model), errors = setting(shape, kappa), []
    for name, risk in (("spectral", "sum"), ("censored", "max")):
        y = gp.simulate(model, sites, 15 * EVENTS, risk, log=True)
        fit = gp.fit(y, sites, model, threshold=1, margins="log-pareto", **ESTIMATORS[name])
        scale, power = fit.params.values()
        slopes = np.array([[0, 1], [1 / scale, np.log(2) / power**2]])  # of kappa and log tau
        errors.append(np.sqrt(np.diag(slopes @ fit._estimate.inverse_hessian @ slopes.T)))
    return (100 * errors[0] / errors[1]).tolist()
